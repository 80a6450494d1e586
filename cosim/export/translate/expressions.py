"""Python expressions as C."""

import ast
import builtins
import enum
import inspect
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

from cosim.export.translate import library, reductions, sequences
from cosim.export.translate.frame import Frame, Learned, Shared
from cosim.export.translate.layout import field_of
from cosim.export.translate.operators import choose, compare, negated, truth, unary
from cosim.export.translate.values import (
    FALSE,
    TRUE,
    Array,
    Const,
    Group,
    Instance,
    Method,
    Refusal,
    Struct,
    Value,
    described,
    from_numpy,
    kind_of,
)

_MISSING = object()


def outside_subset(node: ast.AST) -> Refusal:
    code = ast.unparse(node).splitlines()[0]
    return Refusal(f"`{code if len(code) < 60 else code[:57] + '...'}` is outside the subset that becomes C.")


class Expressions(Frame):
    def __init__(self, shared: Shared, learned: Learned, file: str, function: FunctionType) -> None:
        super().__init__(shared, learned, file)
        self.function = function
        self.local_names: set[str] = set()
        self.scope: dict[str, str] = {}  # a comprehension's variables, and their keys among the names
        self.first_parameter = ""

    def evaluate(self, node: ast.expr) -> Value:
        outer, self.line = self.line, node.lineno
        value = self._evaluate(node)
        if isinstance(value, Const) and from_numpy(value.value) and not callable(value.value):
            self.shared.note_numpy()
        if isinstance(value, Const):
            self.shared.changes.check(value.value, None, value.label)
        self.line = outer  # not restored on a refusal, which reports the innermost line
        return value

    def _evaluate(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant():
                return Const(node.value)
            case ast.Name():
                return self._name(node.id)
            case ast.Attribute():
                return self.attribute(self.evaluate(node.value), node.attr)
            case ast.BinOp():
                return sequences.combined(self, node, *self.in_order([node.left, node.right]))
            case ast.UnaryOp(op=ast.Not()):
                return negated(self.test(node.operand))
            case ast.UnaryOp():
                return unary(self, node.op, self.evaluate(node.operand))
            case ast.BoolOp():
                return self._short_circuit(node.op, node.values, as_test=False)
            case ast.Compare():
                return self._chain(node, 0, self.evaluate(node.left))
            case ast.IfExp():
                condition = self.test(node.test)
                return choose(
                    self, condition, lambda: self.evaluate(node.body), lambda: self.evaluate(node.orelse)
                )
            case ast.Call():
                return self._call(node)
            case ast.Subscript(slice=ast.Slice() as bounds):
                container, *limits = self.in_order([node.value, *self.bounds(bounds)])
                return sequences.sliced(self, node, container, limits)
            case ast.Subscript():
                container, position = self.in_order([node.value, node.slice])
                return sequences.index(self, container, position)
            case ast.Tuple():
                return self._tuple(node.elts)
            case ast.List():
                values = self._spread(node.elts)
                if all(map(kind_of, values)):
                    return sequences.list_of(self, node, values)
                if any(isinstance(value, Array) for value in values):
                    raise Refusal("a list of lists must be a constant. Use one flat list.")
                return Group(tuple(map(self.pinned, values)))
            case ast.ListComp():
                return sequences.comprehension(self, node)
            case ast.NamedExpr():
                self.assign(node.target, self.evaluate(node.value))
                return self.copied(self._name(node.target.id))
        raise outside_subset(node)

    def test(self, node: ast.expr) -> Value:
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node.op, node.values, as_test=True)
        return truth(self.evaluate(node))

    def bounds(self, node: ast.Slice) -> list[ast.expr]:
        absent = ast.Constant(None, lineno=self.line, col_offset=0)
        return [bound or absent for bound in (node.lower, node.upper, node.step)]

    @contextmanager
    def own_scope(self, targets: Iterable[ast.expr]) -> Iterator[None]:
        names = [node for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]
        own = {node.id: f"{node.id}#at{node.lineno}:{node.col_offset}" for node in names}
        outer, self.scope = self.scope, self.scope | own
        try:
            yield
        finally:
            self.scope = outer
        self.names = {name: value for name, value in self.names.items() if name not in own.values()}

    def mangled(self, name: str) -> str:
        """Inside a class, Python reads __x as _Class__x."""
        path = self.function.__code__.co_qualname.split(".")
        classes = [part for part, after in itertools.pairwise(path) if "<locals>" not in (part, after)]
        if classes and name.startswith("__") and not name.endswith("__"):
            return f"_{classes[-1].lstrip('_')}{name}"
        return name

    def _name(self, name: str) -> Value:
        if name in self.scope or name in self.local_names:
            return self.read(self.scope.get(name, name))
        name = self.mangled(name)
        cells = dict(zip(self.function.__code__.co_freevars, self.function.__closure__ or (), strict=True))
        try:
            if name in cells:
                return Const(cells[name].cell_contents, name)
            self.shared.changes.check(self.function.__globals__, name, name)
            found = self.function.__globals__.get(name, _MISSING)
            return Const(vars(builtins)[name] if found is _MISSING else found, name)
        except (KeyError, ValueError):
            raise Refusal(f"the name {name!r} is not defined.") from None

    def attribute(self, owner: Value, name: str) -> Value:
        name = self.mangled(name)
        if isinstance(owner, Instance):
            return self._of_model(owner, name)
        if not isinstance(owner, Const):
            raise Refusal(f".{name} of {described(owner)} has no translation to C.")
        thing = owner.value
        for holder in (thing, *(thing if isinstance(thing, type) else type(thing)).__mro__):
            self.shared.changes.check(holder, name, name)
        found = inspect.getattr_static(thing, name, _MISSING)
        if isinstance(found, property) and not isinstance(thing, type):
            return self.shared.call(self, found.fget, [owner], {})
        computed = hasattr(type(found), "__get__") and not callable(found)
        plain = isinstance(thing, ModuleType | enum.Enum | tuple) or from_numpy(thing)
        if (
            computed
            and not plain
            and not isinstance(found, classmethod | MemberDescriptorType | enum.property)
        ):
            raise Refusal(f".{name} is computed in a way that has no translation to C.")
        if (found is _MISSING and not isinstance(thing, ModuleType | enum.EnumType)) or not hasattr(
            thing, name
        ):
            raise Refusal(f"{owner.label or described(owner)} has no attribute {name!r}.")
        value = getattr(thing, name)
        if isinstance(value, MethodType):
            return Method(value.__func__, Const(value.__self__))
        return Const(value, f"{owner.label}.{name}".lstrip("."))

    def class_attribute(self, owner: Instance, name: str) -> Any:
        """What the class holds under a name that is not a declared variable."""
        cls = owner.struct.cls
        bases = cls.__mro__[cls.__mro__.index(owner.after) + 1 :] if owner.after else cls.__mro__
        for base in bases:
            self.shared.changes.check(base, name, name)
        found = next((vars(base)[name] for base in bases if name in vars(base)), _MISSING)
        hidden = name in owner.struct.undeclared and not owner.after and not isinstance(found, property)
        if found is _MISSING or hidden:
            raise Refusal(f"{cls.__name__}.{name} is not declared. Declare it as a State or a Parameter.")
        return found

    def _of_model(self, owner: Instance, name: str) -> Value:
        member = None if owner.after else owner.struct.members.get(name)
        if isinstance(member, Struct):
            return Instance(f"&{owner.prefix}{owner.struct.fields[name]}", member)
        if member is not None:
            return field_of(owner.prefix, member)
        found, receiver = self.class_attribute(owner, name), replace(owner, after=None)
        if isinstance(found, FunctionType):
            return Method(found, receiver)
        if isinstance(found, staticmethod):
            return Const(found.__func__)
        if isinstance(found, classmethod):
            return Method(found.__func__, Const(owner.struct.cls))
        if isinstance(found, property):
            return self.shared.call(self, found.fget, [receiver], {})
        if hasattr(type(found), "__get__"):
            raise Refusal(f"{name} is a {type(found).__name__}. Use a plain method or property.")
        return Const(found, name)

    def _short_circuit(self, op: ast.boolop, nodes: list[ast.expr], as_test: bool) -> Value:
        first = self.test(nodes[0]) if as_test else self.evaluate(nodes[0])
        if len(nodes) == 1:
            return first
        is_and = isinstance(op, ast.And)
        if kind_of(first) is bool:
            decided: Value = FALSE if is_and else TRUE
        else:
            first = decided = self.pinned(first)
        sides = [lambda: self._short_circuit(op, nodes[1:], as_test), lambda: decided]
        return choose(self, truth(first), *(sides if is_and else reversed(sides)))

    def _chain(self, node: ast.Compare, position: int, left: Value) -> Value:
        op, other = node.ops[position], node.comparators[position]
        is_last, is_search = position + 1 == len(node.ops), isinstance(op, ast.In | ast.NotIn)
        if is_search and isinstance(other, ast.Set | ast.List):
            other = ast.copy_location(ast.Tuple(other.elts, ast.Load()), other)
        left, right = self.in_order([other], [left])
        if not is_last:
            right = self.pinned(right)
        if is_search:
            found = reductions.contains(self, node, right, left)
            holds = found if isinstance(op, ast.In) else negated(found)
        else:
            holds = compare(self, op, left, right)
        return (
            holds
            if is_last
            else choose(self, holds, lambda: self._chain(node, position + 1, right), lambda: FALSE)
        )

    def _tuple(self, nodes: list[ast.expr]) -> Value:
        return Group(tuple(map(self.pinned, self._spread(nodes))))

    def _spread(self, nodes: list[ast.expr], first: Iterable[Value] = ()) -> list[Value]:
        values = list(first)
        for node in nodes:
            if isinstance(node, ast.Starred):
                values = [self.pinned(value) for value in values]
                values += sequences.items(self, self.in_order([node.value], values)[-1])
            else:
                values = self.in_order([node], values)
        return values

    def _call(self, node: ast.Call) -> Value:
        if isinstance(node.func, ast.Attribute) and node.func.attr == "copy" and not node.args:
            owner = self.evaluate(node.func.value)
            if sequences.is_list(owner):
                return sequences.collect(self, node, owner)
            callee = self.attribute(owner, "copy")
        else:
            callee = self.evaluate(node.func)
        if isinstance(callee, Instance):
            callee = self.attribute(callee, "__call__")
        function = callee.function if isinstance(callee, Method) else getattr(callee, "value", None)
        nodes = list(node.args)
        if nodes and isinstance(nodes[0], ast.GeneratorExp):
            if function in (list, tuple) and len(nodes) == 1:
                made = sequences.comprehension(self, nodes[0])
                return replace(made, writable=function is list)
            if function is sum or (function in (min, max, any, all) and len(nodes) == 1):
                nodes[0] = nodes[0].generators[0].iter
        if any(keyword.arg is None for keyword in node.keywords):
            raise Refusal("** in a call has no translation to C. Name each argument.")
        args = self._spread(nodes, [callee.receiver] if isinstance(callee, Method) else [])
        values = self.in_order([keyword.value for keyword in node.keywords], args)
        args = values[: len(args)]
        keywords = {str(k.arg): value for k, value in zip(node.keywords, values[len(args) :], strict=True)}
        if function is super:
            return self._super(args)
        if function is type and len(args) == 1 and isinstance(args[0], Instance):
            return Const(args[0].struct.cls)
        if (result := library.call(self, node, function, args, keywords)) is not None:
            return result
        if isinstance(bound := function, MethodType):
            function, args = bound.__func__, [Const(bound.__self__), *args]
        if not isinstance(function, FunctionType):
            raise Refusal(f"{ast.unparse(node.func)}() has no translation to C.")
        return self.shared.call(self, function, args, keywords)

    def _super(self, args: list[Value]) -> Value:
        if not args and self.first_parameter:
            args = [self._name("__class__"), self._name(self.first_parameter)]
        match args:
            case [Const(value=type() as cls), Instance() as model] if cls in model.struct.cls.__mro__:
                return replace(model, after=cls)
        raise Refusal("super() can only be used in a model's methods.")
