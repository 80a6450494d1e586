"""Python statements as C."""

import ast
import re
from collections.abc import Sequence
from types import FunctionType

from cosim.export.translate import sequences, text
from cosim.export.translate.expressions import Expressions, outside_subset
from cosim.export.translate.frame import Learned, Loop, Shared
from cosim.export.translate.operators import binary, choose, compare, negated
from cosim.export.translate.values import (
    AND,
    C_TYPES,
    FALSE,
    NONE,
    TRUE,
    Array,
    Const,
    Group,
    Instance,
    NotTranslatable,
    Refusal,
    Scalar,
    Value,
    described,
    kind_of,
    number_kind,
    scalar,
)


class Statements(Expressions):
    def __init__(self, shared: Shared, learned: Learned, file: str, function: FunctionType) -> None:
        super().__init__(shared, learned, file, function)
        self.assigned_once: set[str] = set()
        self._loops: list[Loop] = []
        self._has_abandoned = False

    def block(self, nodes: Sequence[ast.stmt]) -> None:
        for node in nodes:
            if self.reachable:
                self.line = node.lineno
                self._statement(node)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Pass() | ast.AnnAssign(value=None):
                pass
            case ast.Expr():
                self.discard(self.evaluate(node.value))
            case ast.Assign():
                value = self.evaluate(node.value)
                if len(node.targets) > 1:
                    value = self.copied(value)
                with self.holding(*[value] * (len(node.targets) > 1)):
                    for target in node.targets:
                        self.assign(target, value)
            case ast.AnnAssign(value=ast.expr() as source):
                self.assign(node.target, self.evaluate(source))
            case ast.AugAssign():
                self._update(node)
            case ast.If():
                self.branch(
                    self.test(node.test), lambda: self.block(node.body), lambda: self.block(node.orelse)
                )
            case ast.Match():
                self._match(self.copied(self.evaluate(node.subject)), node.cases)
            case ast.For() | ast.While():
                self._loop(node)
            case ast.Break() | ast.Continue():
                self.leave(self._loops[-1], "break" if isinstance(node, ast.Break) else "continue")
            case ast.Return():
                self.give(self.evaluate(node.value) if node.value else NONE)
            case ast.Raise(exc=ast.expr() as error):
                call = error if isinstance(error, ast.Call) else ast.Call(error, [], [])
                self._raise(ast.unparse(call.func), call.args)
            case ast.Assert():
                message = [node.msg or ast.copy_location(ast.Constant(ast.unparse(node.test)), node)]
                failed = negated(self.test(node.test)) if __debug__ else FALSE
                self.branch(failed, lambda: self._raise("AssertionError", message), lambda: None)
            case _:
                raise outside_subset(node)

    # Assignment

    def assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name():
                value = self.copied(value) if isinstance(value, Group) else value
                self.bind(self.scope.get(target.id, target.id), value, target.id in self.assigned_once)
            case ast.Tuple() | ast.List():
                values = sequences.items(self, value)
                if any(isinstance(inner, ast.Starred) for inner in target.elts):
                    raise outside_subset(target)
                if len(values) != len(target.elts):
                    raise Refusal(f"{len(values)} values cannot be unpacked into {len(target.elts)} names.")
                for position, inner in enumerate(target.elts):
                    with self.holding(*values[position + 1 :]):
                        self.assign(inner, values[position])
            case ast.Attribute():
                value, owner = self.in_order([target.value], [value])
                self._set_attribute(target, owner, value)
            case ast.Subscript(slice=ast.Slice() as bounds):
                value, container, *limits = self.in_order([target.value, *self.bounds(bounds)], [value])
                array = self._writable(container)
                positions = range(len(array))[sequences.constant_slice(limits)]
                if not (isinstance(value, Array) and value.storage and not value.identity & array.identity):
                    value = sequences.collect(self, target, value)  # the two may overlap
                sequences.copy_into(self, target, array, positions, value)
            case ast.Subscript():
                value, container, index = self.in_order([target.value, target.slice], [value])
                array = self._writable(container)
                sequences.store(self, array, self._position(array, index), value)
            case _:
                raise outside_subset(target)

    def _update(self, node: ast.AugAssign) -> None:
        def updated(old: Value) -> Value:
            return binary(self, node.op, *self.in_order([node.value], [old]))

        match target := node.target:
            case ast.Name():
                self.assign(target, updated(self.evaluate(target)))
            case ast.Attribute():
                owner = self.evaluate(target.value)
                self._set_attribute(target, owner, updated(self.attribute(owner, target.attr)))
            case ast.Subscript():
                container, given = self.in_order([target.value, target.slice])
                array = self._writable(container)
                position = scalar(self.pinned(self._position(array, given)))
                with self.holding(array):
                    value = updated(Scalar(f"{array.code}[{position.code}]", array.kind))
                sequences.store(self, array, position, value)

    def _writable(self, container: Value) -> Array:
        if not isinstance(container, Array) or not container.writable:
            raise Refusal("only a declared or local list can be changed. Declare this one as a State.")
        return container

    def _position(self, array: Array, position: Value) -> Scalar:
        code = sequences.whole(position, "an index")
        if isinstance(position, Const) and -len(array) <= position.value < len(array):
            return scalar(Const(position.value % len(array)))
        return self.checked("py_index", int, code, scalar(Const(len(array))))

    def _set_attribute(self, node: ast.Attribute, owner: Value, value: Value) -> None:
        name = self.mangled(node.attr)
        if not isinstance(owner, Instance) or owner.after:
            raise Refusal(f"only a model's variables can be assigned. Declare {name!r} as a State.")
        label = f"{owner.struct.cls.__name__}.{name}"
        if name not in owner.struct.members:
            found = self.class_attribute(owner, name)
            if not isinstance(found, property) or found.fset is None:
                raise Refusal(f"{label} cannot be assigned. Declare it as a State.")
            self.discard(self.shared.call(self, found.fset, [owner, value], {}))
            return
        place = self.attribute(owner, name)
        self.has_effects = True
        if isinstance(place, Scalar):
            self.emit(f"{place.code} = {sequences.fitted(self, value, place.kind, label).code};")
        elif not isinstance(place, Array):
            raise Refusal(f"{label} is a nested model, which cannot be replaced. Assign its variables.")
        elif isinstance(value, Array) and value.writable and value.storage is not None:
            sequences.copy_into(self, node, place, range(len(place)), value)
            self.replaced |= place.identity
            self.forget_lists(place.identity | value.identity)
        else:
            raise Refusal(f"{label} needs a list of its own. Wrap this in list().")

    # Control flow

    def _loop(self, node: ast.For | ast.While) -> None:
        loop = Loop(self.fresh("done") if node.orelse else "")
        self._loops.append(loop)
        if isinstance(node, ast.For):

            def turn(item: Value) -> None:
                self.line = node.lineno
                self.assign(node.target, item)
                self.block(node.body)

            sequences.each(self, node, self.evaluate(node.iter), loop, turn)
        else:
            self._while(node, loop)
        self._loops.pop()
        self.block(node.orelse)
        self.land(loop.break_label, loop.breaks)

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
            self.emit(f"if (fault->cause) {self._abandon()}" if loop.breaks else self._abandon())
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
        match pattern:
            case ast.MatchValue():
                return compare(self, ast.Eq(), subject, self.evaluate(pattern.value))
            case ast.MatchAs(pattern=None, name=None):
                return TRUE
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
        items = value.items if isinstance(value, Group) else (value,)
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

    def _abandon(self) -> str:
        """The statement that leaves the function after a fault."""
        self._has_abandoned = True
        if not self.result_kinds():
            return "return;"
        return f"return ({self.result_type()}){{0}};" if self.learned.result else "return 0;"

    def _raise(self, error: str, message: Sequence[ast.expr]) -> None:
        line, template, numbers = self.line, f"{error}: " if message else error, []
        for part in message[0].values if message and isinstance(message[0], ast.JoinedStr) else message[:1]:
            words, number = self._message_part(part)
            template += words
            numbers += number
        arguments = ", ".join([f"AT({line})", text.string(template), *numbers])
        self.emit(f"py_raise({arguments});", self._abandon())
        self.reachable = False

    def _message_part(self, part: ast.expr) -> tuple[str, list[str]]:
        """A piece of a printf format, and its argument. What C cannot compute is shown as its source."""
        inner = part.value if isinstance(part, ast.FormattedValue) else part
        try:
            lines, value, _ = self.path(lambda: self.evaluate(inner))
        except (Refusal, NotTranslatable):
            lines, value = [], Const(f"{{{ast.unparse(inner)}}}")
        if not kind_of(value):
            words = value.value if isinstance(value, Const) else f"{{{ast.unparse(inner)}}}"
            return str(words).replace("%", "%%"), []
        self.emit(*lines)
        spec = getattr(part, "format_spec", None)
        digits = re.fullmatch(r"f'(\.\d{1,2}[efg]|[efg])'", ast.unparse(spec)) if spec else None
        return f"%{digits[1] if digits else '.15g'}", [scalar(self.pinned(value), float).code]
