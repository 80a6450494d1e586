"""Python statements as C."""

import ast
import sys
from collections.abc import Sequence
from functools import partial
from types import FunctionType

from cosim.export.translate import cvxpy_calls, forms, lists, messages, queues, sequences, source
from cosim.export.translate.assignments import Assignments
from cosim.export.translate.expressions import outside_subset
from cosim.export.translate.frame import Learned, Loop, Names, Shared
from cosim.export.translate.operators import choose, compare, negated
from cosim.export.translate.values import (
    AND,
    C_TYPES,
    FALSE,
    NONE,
    TRUE,
    Const,
    Group,
    NotTranslatable,
    Queue,
    Refusal,
    Scalar,
    Unusable,
    Value,
    described,
    identities,
    is_plain,
    kind_of,
    number_kind,
    scalar,
)

_HARMLESS_IMPORTS = {"bisect", "cmath", "statistics", "numpy", "scipy.integrate", "scipy.linalg"}
_HARMLESS_IMPORTS |= {"scipy.optimize", "scipy.signal"}
_CAUSES = {
    "ValueError": ["DOMAIN_ERROR", '"ValueError"', '"LinAlgError"'],
    "LinAlgError": ['"LinAlgError"'],
    "ZeroDivisionError": ["ZERO_DIVISION", '"ZeroDivisionError"'],
    "OverflowError": ["RANGE_ERROR", '"OverflowError"'],
    "RuntimeError": ['"RuntimeError"'],
    "KeyError": ['"KeyError"'],
    "IndexError": ['"index out of range"', '"pop from an empty list"', '"IndexError"'],
}


class Statements(Assignments):
    def __init__(self, shared: Shared, learned: Learned, file: str, function: FunctionType) -> None:
        super().__init__(shared, learned, file, function)
        self.refusal = ""  # the first, with its file and line
        self.loops: list[Loop] = []
        self.gives_plain = True  # none of its results can be one of numpy's numbers
        self._has_abandoned = False

    def block(self, nodes: Sequence[ast.stmt]) -> None:
        waiting = list(nodes)
        while waiting and self.reachable:
            node, before = waiting.pop(0), self.names
            self.line = self.fixed_line or node.lineno
            try:
                if waiting and (shift := queues.as_shift(node, waiting[0], self)):
                    self.scope = self.scope | {"py_new": "new#item"}
                    node, *waiting = *shift, *waiting[1:]
                self._statement(node)
            except (Refusal, NotTranslatable) as refusal:
                if self.fixed_line:
                    raise
                self._pass_over(node, refusal, before)

    def _pass_over(self, node: ast.stmt, refusal: Exception, names: Names) -> None:
        """Go on after a refusal: a later line may tell what an attribute holds, and so put this one right."""
        self.refusal = self.refusal or getattr(refusal, "reason", f"{self.where}: {refusal}")
        stored = [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
        self.names = names | {self.scope.get(name, name): Unusable("has no translation") for name in stored}
        self.reachable = not isinstance(node, ast.Return)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Pass() | ast.AnnAssign(value=None):
                pass
            case ast.Expr():
                self.discard(self.evaluate(node.value))
            case ast.Assign([target], ast.ListComp() as made) if queue := self._rewritten(target, made):
                queues.rewrite(self, queue, made)
            case ast.Assign():
                is_unpacked = isinstance(node.value, ast.GeneratorExp) and all(
                    isinstance(one, ast.Tuple) for one in node.targets
                )
                given = source.as_list(node.value) if is_unpacked and not node.targets[1:] else node.value
                self._assign_all(node.targets, self.evaluate(given))
            case ast.AnnAssign(value=ast.expr() as given):
                self.assign(node.target, self.evaluate(given))
            case ast.AugAssign():
                self.update(node)
            case ast.If():
                self.branch(
                    self.test(node.test), lambda: self.block(node.body), lambda: self.block(node.orelse)
                )
            case ast.FunctionDef():
                self.bind(self.scope.get(node.name, node.name), self.closure(node))
            case ast.Try(handlers=[ast.ExceptHandler(ast.expr() as error)], finalbody=[]) if self.evaluate(
                error
            ) == Const(ZeroDivisionError):
                self._try(node)
            case ast.Try(handlers=[ast.ExceptHandler(ast.expr() as error)], finalbody=[]) if (
                cvxpy_calls.is_solver_error(self.evaluate(error))
            ):
                self._try(node, jump="on_solver_error")
            case ast.Try(handlers=[ast.ExceptHandler(ast.expr() as error)], finalbody=[]):
                self._try(node, self._causes(self.evaluate(error)))
            case ast.Delete([ast.Subscript(value, ast.Constant(0))]):
                self.block(source.parsed_at(node.lineno, f"{ast.unparse(value)}.pop(0)"))
            case ast.Delete([ast.Subscript(value, ast.Slice() as part)]):
                owner, *ends = self.in_order([value, *self.bounds(part)])
                queues.delete(self, self.present(owner), ends)
            case ast.Delete([ast.Subscript(value, key)]):
                owner, index = self.in_order([value, key])
                if not self.hook(owner, "__delitem__", index):
                    raise Refusal("C can delete the first item or a slice of a list. Write del x[i : i + 1].")
            case ast.With([ast.withitem(ast.Call(func, [], keywords), None)]) if self.evaluate(func) == Const(
                getattr(sys.modules.get("numpy"), "errstate", self)
            ) and all(getattr(one.value, "value", None) in ("ignore", "warn") for one in keywords):
                self.block(node.body)
            case ast.Import() | ast.ImportFrom(level=0):
                for alias in node.names:
                    name = alias.asname or alias.name.partition(".")[0]
                    self.bind(self.scope.get(name, name), self._imported(node, alias), keep_constant=True)
            case ast.Match():
                self._match(self.copied(self.evaluate(node.subject)), node.cases)
            case ast.For() | ast.While():
                self._loop(node)
            case ast.Break() | ast.Continue():
                self.leave(self.loops[-1], "break" if isinstance(node, ast.Break) else "continue")
            case ast.Return():
                self.give(self.evaluate(node.value) if node.value else NONE)
            case ast.Raise(exc=ast.expr() as error):
                call = error if isinstance(error, ast.Call) else ast.Call(error, [], [])
                self._raise(ast.unparse(call.func).rpartition(".")[2], call.args)
            case ast.Assert():
                message = [node.msg or ast.copy_location(ast.Constant(ast.unparse(node.test)), node)]
                failed = negated(self.test(node.test)) if __debug__ else FALSE
                self.branch(failed, lambda: self._raise("AssertionError", message), lambda: None)
            case _:
                raise outside_subset(node)

    def _assign_all(self, targets: list[ast.expr], value: Value) -> None:
        value = self.copied(value) if targets[1:] else value
        with self.holding(*[value] * (len(targets) > 1)):
            for target in targets:
                self.assign(target, value)

    def _rewritten(self, target: ast.expr, node: ast.ListComp) -> Queue | None:
        """The attribute, if it is a list that grows and the comprehension reads it only as its source."""
        if not isinstance(target, ast.Attribute) or source.has_calls(target) or len(node.generators) > 1:
            return None
        nodes = list(ast.walk(node))
        is_apart = sum(getattr(inner, "attr", "") == target.attr for inner in nodes) == 1 and all(
            isinstance(inner.func, ast.Name) and inner.func.id in ("abs", "min", "max")
            for inner in nodes
            if isinstance(inner, ast.Call)
        )
        if not is_apart or ast.unparse(target) != ast.unparse(node.generators[0].iter):
            return None
        owner = self.evaluate(target)
        return owner if isinstance(owner, Queue) and owner.spill and owner.sort is list else None

    def _imported(self, node: ast.Import | ast.ImportFrom, alias: ast.alias) -> Value:
        path = node.module or "" if isinstance(node, ast.ImportFrom) else alias.name
        if path in _HARMLESS_IMPORTS:
            __import__(path)
        if path not in sys.modules:  # importing it now would run its code before Python does
            raise Refusal(f"{path} has not been imported yet. Import it at the top of the file.")
        if isinstance(node, ast.ImportFrom):
            return self.attribute(Const(sys.modules[path], path), alias.name)
        return Const(sys.modules[path if alias.asname else path.partition(".")[0]], path)

    # Control flow

    def _loop(self, node: ast.For | ast.While) -> None:
        loop = Loop(self.fresh("done") if node.orelse else "")
        self.loops.append(loop)

        def turn(item: Value) -> None:
            assert isinstance(node, ast.For)
            self.line = self.fixed_line or node.lineno
            self.assign(node.target, item, keep_constant=True)
            self.block(node.body)

        try:
            if isinstance(node, ast.For):
                lists.each(self, node, self.evaluate(node.iter), loop, turn)
            else:
                self._while(node, loop)
        finally:
            self.loops.pop()
        self.block(node.orelse)
        self.land(loop.break_label, loop.breaks)

    def _causes(self, error: Value) -> list[str]:
        """How the messages of the faults start that an `except` clause catches."""
        classes = sequences.items(self, error) if isinstance(forms.opened(error), Group) else [error]
        names = [
            one.value.__name__
            if isinstance(one, Const) and isinstance(one.value, type) and source.is_library(one.value)
            else ""
            for one in classes
        ]
        if not set(names) <= _CAUSES.keys():
            raise Refusal(f"C can catch only {', '.join(_CAUSES)}. Name one of those, or test with `if`.")
        if {"ZeroDivisionError", "OverflowError"} & set(names):
            self.note_unlike_numpy("this error", "Test with `if`.")
        return [cause for name in names for cause in _CAUSES[name]]

    def _attempt(self, node: ast.stmt, handler: Loop, causes: list[str]) -> None:
        """C goes on after a fault, so a value is assigned only once it is known that there was none."""
        is_simple = isinstance(node, ast.Assign) and all(map(source.is_name, node.targets))
        if not (is_simple or isinstance(node, ast.Return)) or not (given := getattr(node, "value", None)):
            raise Refusal("in C, this `try` can hold only `return` and assignments to names and attributes.")
        self.line = self.fixed_line or node.lineno
        self.emit(f"if (fault->cause) {self.abandon()}")
        outer, before = (
            (self.on_fault, self.has_effects, self.mutated),
            identities(Group(tuple(self.names.values()))),
        )
        self.on_fault, self.has_effects, self.mutated = Loop(self.fresh("raised")), False, set()
        label = self.on_fault.break_label
        try:
            value = self.copied(self.evaluate(given))
            if (
                self.has_effects
                or self.mutated & before
                or any(isinstance(n, ast.NamedExpr) for n in ast.walk(given))
            ):
                raise Refusal(
                    "a call inside this `try` changes something, and C cannot stop it halfway. Use `if`."
                )
        finally:
            self.on_fault, self.has_effects, self.mutated = outer[0], outer[1], outer[2] | self.mutated
        self.emit(*[f"{label}:;"] * any(f"goto {label};" in line for line in self.lines))
        caught = Scalar(" || ".join(f"py_caught(fault, {cause})" for cause in causes), bool)
        self.branch(caught, lambda: self.leave(handler, "break"), lambda: None)
        if isinstance(node, ast.Assign):
            self._assign_all(node.targets, value)
        else:
            self.give(value)

    def _try(self, node: ast.Try, causes: list[str] | None = None, jump: str = "on_zero_division") -> None:
        """Without `causes`, each division by zero or failed solve in the body jumps to the handler."""
        outer, handler, done = getattr(self, jump), Loop(self.fresh("except")), Loop(self.fresh("done"))
        setattr(self, jump, outer if causes else handler)
        if causes and outer:
            raise Refusal("this `try` is inside another. Test with `if`.")
        try:
            for statement in node.body if causes else ():
                self._attempt(statement, handler, causes or [])
            self.block(() if causes else node.body)
        finally:
            setattr(self, jump, outer)
        self.block(node.orelse)
        if self.reachable:
            self.leave(done, "break")
        self.land(handler.break_label, handler.breaks)
        if name := node.handlers[0].name:
            self.scope = self.scope | {name: f"{name}#error"}
            self.names[f"{name}#error"] = Unusable("is an exception, which C does not have")
        self.block(node.handlers[0].body)
        self.land(done.break_label, done.breaks)

    def _while(self, node: ast.While, loop: Loop) -> None:
        ended = Loop()
        head = ["!fault->cause"]  # after a fault the numbers mean nothing, and the loop might never end

        def turn() -> None:
            lines, condition = self.captured(lambda: self.test(node.test))
            self.emit(*lines)
            if lines or isinstance(condition, Const):
                self.branch(negated(condition), lambda: self.leave(ended, "break"), lambda: None)
            else:
                head.insert(0, scalar(condition).within(AND))
                ended.breaks.append(dict(self.names))
            self.block(node.body)

        lines = self.repeated(node, loop, turn)
        self.emit_block(f"while ({' && '.join(head)})", lines)
        if not ended.breaks:  # `while True`, which a fault ends too
            self.emit(f"if (fault->cause) {self.abandon()}" if loop.breaks else self.abandon())
        self.join(ended.breaks)

    def _match(self, subject: Value, cases: list[ast.match_case]) -> None:
        if not cases:
            return
        case = cases[0]
        matches = self._matches(subject, case.pattern)
        if guard := case.guard:
            matches = choose(self, matches, lambda: self.test(guard), lambda: FALSE)
        self.branch(matches, lambda: self.block(case.body), lambda: self._match(subject, cases[1:]))

    def _matches(self, subject: Value, pattern: ast.pattern) -> Value:
        self.line = pattern.lineno
        is_sure = is_plain(subject) or not self.tracks_numpy  # numpy's True is not True
        match pattern:
            case ast.MatchSingleton(None):
                return compare(self, ast.Is(), subject, NONE)
            case ast.MatchValue():
                return compare(self, ast.Eq(), subject, self.evaluate(pattern.value))
            case ast.MatchSingleton(bool() as wanted) if kind_of(subject) is bool and is_sure:
                return compare(self, ast.Eq(), subject, Const(wanted))
            case ast.MatchAs(pattern=None, name=None):
                return TRUE
            case ast.MatchSequence(parts) if (
                isinstance(subject, Group)
                and subject.sort is tuple
                and not any(isinstance(part, ast.MatchStar) for part in parts)
            ):
                found: Value = Const(len(parts) == len(subject.items))
                for item, part in zip(subject.items, parts, strict=False):
                    found = choose(self, found, partial(self._matches, item, part), lambda: FALSE)
                return found
            case ast.MatchOr(patterns=[first, *others]):
                rest = others[0] if len(others) == 1 else ast.copy_location(ast.MatchOr(others), pattern)
                return choose(
                    self, self._matches(subject, first), lambda: TRUE, lambda: self._matches(subject, rest)
                )
        raise outside_subset(pattern)

    # Leaving the function

    def give(self, value: Value) -> None:
        if isinstance(value, Const) and type(value.value) is tuple and value.value:
            value = Group(tuple(map(Const, value.value)))
        items = value.items if isinstance(value, Group) and value.sort is tuple else (value,)
        shape: Const | int
        if items and all(map(kind_of, items)):
            shape = len(items) if isinstance(value, Group) else 0
        elif isinstance(value, Const):
            shape = value
        else:
            raise Refusal(f"a function can return numbers or a tuple of them, not {described(value)}.")
        if self.learned.result not in (None, shape):
            raise Refusal(f"{self.function.__name__}() must return the same sort of value on every path.")
        self.outdated |= self._has_abandoned and self.learned.result is None and not isinstance(shape, Const)
        self.learned.result = shape
        self.gives_plain &= all(map(is_plain, items))
        self.reachable = False
        if isinstance(shape, Const):
            self.emit("return;")
            return
        codes = [self.exactly(v, self.kind(("result", i), number_kind(v))).code for i, v in enumerate(items)]
        self.emit(f"return ({self.result_type()}){{{', '.join(codes)}}};" if shape else f"return {codes[0]};")

    def result_kinds(self) -> list[type]:
        shape = self.learned.result
        return [self.kind(("result", i)) for i in range(max(shape, 1))] if isinstance(shape, int) else []

    def result_type(self) -> str:
        kinds = self.result_kinds()
        return (
            self.shared.tuple_type(kinds)
            if self.learned.result and kinds
            else C_TYPES[kinds[0]]
            if kinds
            else "void"
        )

    def abandon(self) -> str:
        if self.on_fault:
            return f"goto {self.on_fault.break_label};"
        self._has_abandoned = True
        if not self.result_kinds():
            return "return;"
        return f"return ({self.result_type()}){{0}};" if self.learned.result else "return 0;"

    def _raise(self, error: str, message: Sequence[ast.expr]) -> None:
        if (self.on_zero_division or self.on_solver_error) and error not in (
            "ValueError",
            "AssertionError",
            "RuntimeError",
        ):
            raise Refusal(f"raising {error} inside `try` has no translation to C. Use `if`.")
        line, words = self.line, [(messages.of(self, one, must_run=False), "") for one in message[:1]]
        arguments = messages.printf_arguments(
            messages.joined([(Const(error + ": " * len(words)), ""), *words])
        )
        self.emit(f"py_raise(AT({line}), {arguments});", self.abandon())
        self.reachable = False
