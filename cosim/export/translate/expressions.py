"""Python expressions as C."""

import ast
import builtins
import enum
import inspect
import itertools
import operator
import sys
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date, time, timedelta
from functools import cached_property
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

from cosim.export.translate import (
    arrays,
    columns,
    complex_arrays,
    complexes,
    cvxpy_calls,
    date_calls,
    forms,
    lists,
    loops,
    messages,
    queues,
    reductions,
    sequences,
    source,
    substitutes,
)
from cosim.export.translate.frame import Frame, Learned, Shared
from cosim.export.translate.layout import field_of
from cosim.export.translate.operators import choose, compare, folded, for_each_symbol, negated, truth, unary
from cosim.export.translate.values import (
    ABSENT,
    FALSE,
    NONE,
    TRUE,
    Array,
    Boxed,
    Closure,
    Const,
    Group,
    Instance,
    Maybe,
    Method,
    Queue,
    Refusal,
    Scalar,
    Tensor,
    Unusable,
    Value,
    Vector,
    described,
    from_numpy,
    is_ndarray,
    is_vector,
    kind_of,
    scalar,
    sure_array,
)

_MISSING = object()


def outside_subset(node: ast.AST) -> Refusal:
    code = ast.unparse(node).splitlines()[0]
    return Refusal(f"`{code if len(code) < 60 else code[:57] + '...'}` is outside the subset that becomes C.")


def _constant_index(index: Value) -> Any:
    if not isinstance(index, Group):
        return (
            index.value if isinstance(index, Const) and (index == NONE or kind_of(index) is int) else _MISSING
        )
    entries = tuple(map(_constant_index, index.items))
    if _MISSING in entries or index.sort not in (tuple, slice):
        return _MISSING
    return slice(*entries) if index.sort is slice else entries


def _joiner(container: Value) -> Any:
    """The substitute for np.r_[...] or np.c_[...], if this is one of them."""
    for name in ("r_", "c_") if isinstance(container, Const) else ():
        if container == Const(getattr(sys.modules.get("numpy"), name, _MISSING)):
            from cosim.export.translate import numpy_substitutes

            return getattr(numpy_substitutes, name)
    return None


class Expressions(Frame):
    def __init__(self, shared: Shared, learned: Learned, file: str, function: FunctionType) -> None:
        super().__init__(shared, learned, file)
        self.function = function
        self.local_names: set[str] = set()
        self.scope: dict[str, str] = {}  # a comprehension's variables, and their keys among the names
        self.first_parameter = ""
        self.definition: source.Definition
        self.fixed_line = 0  # within a library function, the line of its call

    @abstractmethod
    def call(self, node: ast.Call) -> Value: ...

    @abstractmethod
    def set_attribute(self, owner: Value, name: str, value: Value) -> None: ...

    @abstractmethod
    def change_local(self, name: ast.Name, old: Value, new: Value) -> None: ...

    def evaluate(self, node: ast.expr) -> Value:
        outer, self.line = self.line, self.fixed_line or node.lineno
        value = self._evaluate(node)
        if isinstance(value, Const) and from_numpy(value.value) and not callable(value.value):
            self.shared.note_numpy()
        if isinstance(value, Const):
            self.shared.changes.check(value.value, None, value.label)
            self.shared.layout.check_constant(value.value)
            if isinstance(value.value, complex | date | time | timedelta) or is_ndarray(value.value):
                value = forms.opened(value)
        if isinstance(value, Boxed):
            value = replace(value, line=self.line)
        self.line = outer  # not restored on a refusal, which reports the innermost line
        return value

    def _evaluate(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant():
                return Const(node.value)
            case ast.Name():
                return self.name(node.id)
            case ast.Attribute():
                return self.attribute(self.evaluate(node.value), node.attr)
            case ast.BinOp():
                return self.operated(node, node.op, *self.in_order([node.left, node.right]))
            case ast.UnaryOp(op=ast.Not()):
                return negated(self.test(node.operand))
            case ast.UnaryOp():
                return self._unary(node.op, self.present(self.evaluate(node.operand)))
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
                return self.call(node)
            case ast.Slice():
                return Group(tuple(self.in_order(self.bounds(node))), slice)
            case ast.Subscript():
                container, position = self.in_order([node.value, node.slice])
                return self.item(node, self.present(container), position)
            case ast.Tuple():
                return Group(tuple(map(self.pinned, self.spread(node.elts))))
            case ast.Dict() if all(node.keys):
                return self._dict(node)
            case ast.Set():
                return Group(tuple(map(self.copied, self.spread(node.elts))), frozenset)
            case ast.DictComp():
                return self.dict_of(node, self.evaluate(source.as_pairs(node)))
            case ast.Lambda():
                return self.closure(node)
            case ast.JoinedStr():
                return messages.of(self, node)
            case ast.List():
                values = self.spread(node.elts)
                if all(map(kind_of, values)):
                    return loops.list_of(self, node, values)
                return lists.group_list(node, [self.copied(value) for value in values])
            case ast.ListComp():
                return queues.comprehension(self, node)
            case ast.NamedExpr():
                self.assign(node.target, self.evaluate(node.value))
                return self.copied(self.name(node.target.id))
        raise outside_subset(node)

    def operated(self, node: ast.AST, op: ast.operator, left: Value, right: Value) -> Value:
        left, right = self.present(left), self.present(right)
        if isinstance(op, ast.Add) and messages.is_text(left) and messages.is_text(right):
            return messages.joined([(self.copied(left), ""), (self.copied(right), "")])
        if isinstance(op, ast.Mod) and isinstance(left, Const) and messages.is_text(left):
            values = right.items if isinstance(right, Group) and right.sort is tuple else (right,)
            return folded(operator.mod, left, right) or messages.substituted(self, left.value, values)
        if complex_arrays.is_needed(left, right):
            return complex_arrays.binary(self, op, left, right)
        if date_calls.is_time(left):
            return date_calls.operated(self, op, left, right)
        if arrays.is_numpy(left) or arrays.is_numpy(right):
            return arrays.binary(self, op, left, right)
        if complexes.is_complex(left) or complexes.is_complex(right):
            return complexes.binary(self, op, left, right)
        for pattern, times in ((left, right), (right, left)) if isinstance(op, ast.Mult) else ():
            is_single = isinstance(pattern, Array) and pattern.writable and len(pattern) == 1
            if is_single and isinstance(times, Scalar) and self.shared.layout.facts.allows_growth():
                return queues.repeated(self, sequences.index(self, pattern, Const(0)), times)
        return lists.combined(self, node, op, left, right)

    def _unary(self, op: ast.unaryop, value: Value) -> Value:
        if isinstance(value, Group) and value.sort is complex:
            return replace(value, items=tuple(self.pinned(unary(self, op, part)) for part in value.items))
        if isinstance(value, Group) and complex_arrays.is_one(value):
            return replace(value, items=tuple(self._unary(op, part) for part in value.items))
        if not arrays.is_numpy(value):
            return unary(self, op, value)
        is_not = isinstance(op, ast.Invert) and arrays.element_kind(self, value) is bool
        return arrays.mapped(self, lambda x: negated(x) if is_not else unary(self, op, x), value)

    def item(self, node: ast.AST, container: Value, position: Value) -> Value:
        bounds = position.items if isinstance(position, Group) and position.sort is slice else None
        if complex_arrays.is_one(container):
            return complex_arrays.item(self, container, position)
        if joiner := _joiner(container):
            given = position.items if isinstance(position, Group) and position.sort is tuple else (position,)
            return self.inline(joiner, [Group(given)], {})
        if found := columns.item(self, container, position) or cvxpy_calls.item(
            container, _constant_index(position)
        ):
            return found
        if arrays.is_numpy(container) and arrays.is_mask(self, position):
            return arrays.selected(self, container, position)
        if is_vector(container) and not bounds and arrays.is_scattered(position):
            return arrays.mapped(self, lambda i: sequences.index(self, container, i), position)
        if arrays.is_array(container):
            if isinstance(container, Const) and (known := _constant_index(position)) is not _MISSING:
                with suppress(IndexError, TypeError):
                    return Const(container.value[known], container.label * bool(bounds))
            if isinstance(container, Const) and kind_of(position) is int and container.value.ndim == 1:
                return sequences.index(self, container, position)
            array = arrays.as_array(self, container)
            if not bounds or all(isinstance(bound, Const) for bound in bounds):
                return arrays.subscript(self, array, position)
            return arrays.sliced(self, array, bounds, self._longest_slice(node, bounds))
        if bounds and isinstance(container, Queue):
            return queues.sliced(self, container, bounds, self._longest_slice(node, bounds))
        if bounds:
            return lists.sliced(self, node, container, bounds, self._longest_slice(node, bounds))
        return sequences.index(self, container, position)

    def _longest_slice(self, node: ast.AST, bounds: tuple[Value, ...]) -> int | None:
        """The n of x[-n:] or x[i : i + n], if it is known before the run."""
        size: Value = Const(-bounds[0].value) if isinstance(bounds[0], Const) and kind_of(bounds[0]) else NONE
        match getattr(node, "slice", None):
            case ast.Slice(ast.expr() as start, ast.BinOp(same, ast.Add(), width)) if (
                ast.dump(start) == ast.dump(same)
                and not source.has_calls(start)
                and not source.has_calls(width)
            ):
                size = self.captured(lambda: self.evaluate(width))[1]
        return size.value if isinstance(size, Const) and kind_of(size) is int and size.value > 0 else None

    def _dict(self, node: ast.Dict) -> Value:
        values = self.in_order(
            part for pair in zip(node.keys, node.values, strict=True) for part in pair if part
        )
        return self.dict_of(node, Group(tuple(map(Group, zip(values[::2], values[1::2], strict=True)))))

    def dict_of(self, node: ast.AST, pairs: Value) -> Group:
        found = [sequences.items(self, pair) for pair in sequences.items(self, pairs)]
        keys = tuple(key for key, _ in found if isinstance(key, Const) and key.value.__hash__)
        if len({key.value for key in keys}) < len(found):
            raise Refusal("the keys of a dict must be different constants.")
        return Group(tuple(self.copied(value) for _, value in found), dict, keys, f"#dict at {id(node)}")

    def closure(self, node: source.Definition) -> Value:
        if getattr(node, "decorator_list", None) or node.args.kwonlyargs:
            raise outside_subset(node)
        names = [argument.arg for argument in (*node.args.posonlyargs, *node.args.args)][::-1]
        defaults = [self.copied(value) for value in self.in_order(node.args.defaults)][::-1]
        if not all(isinstance(value, Const | Scalar) for value in defaults):
            raise Refusal("the default of a nested function must be a number. Pass the others.")
        scope = {name: name for name in self.local_names} | self.scope
        return Closure(self.function, node, scope, tuple(zip(names, defaults, strict=False)))

    def test(self, node: ast.expr) -> Value:
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node.op, node.values, as_test=True)
        return self.truth(self.evaluate(node))

    def truth(self, value: Value) -> Value:
        return truth(self.hook(value, "__bool__") or self.hook(value, "__len__") or value)

    def bounds(self, node: ast.Slice) -> list[ast.expr]:
        absent = ast.Constant(None, lineno=self.line, col_offset=0)
        return [bound or absent for bound in (node.lower, node.upper, node.step)]

    @contextmanager
    def own_scope(self, targets: Iterable[ast.expr]) -> Iterator[None]:
        names = [node for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]
        site = self.scope.get("return", "").removeprefix("return")  # of an inlined function
        own = {node.id: f"{node.id}#at{node.lineno}:{node.col_offset}{site}" for node in names}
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

    def is_local(self, name: str) -> bool:
        return name in self.scope or name in self.local_names

    def name(self, name: str) -> Value:
        if self.is_local(name):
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
        owner, name = self.present(owner), self.mangled(name)
        if isinstance(owner, Instance):
            return self._of_model(owner, name)
        if not isinstance(owner, Const):
            return self._of_variable(owner, name)
        if part := columns.attribute(self, owner, name) or cvxpy_calls.attribute(self, owner, name):
            return part
        if name == "get" and (mapping := sequences.as_dict(owner)):
            return self._of_variable(mapping, name)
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

    def _of_variable(self, owner: Value, name: str) -> Value:
        if part := columns.attribute(self, owner, name):
            return part
        match owner, name:
            case Boxed(kind=None), _:
                return for_each_symbol(self, owner, lambda one: self.attribute(one, name))
            case Group(), _ if complex_arrays.is_one(owner):
                return complex_arrays.attribute(self, owner, name)
            case Tensor(), "T":
                return arrays.transposed(sure_array(owner))
            case Tensor(), "shape" | "size" | "ndim":
                return Const({"shape": owner.shape, "size": owner.size, "ndim": len(owner.shape)}[name])
            case Queue(), "size" | "shape" | "ndim" if owner.sort is Vector:
                return {"size": owner.count, "shape": Group((owner.count,)), "ndim": Const(1)}[name]
            case Queue(), "maxlen":
                return owner.maxlen or Const(owner.limit)
            case _, "real" | "imag" if complexes.is_complex(owner) or kind_of(owner) is float:
                return complexes.call(self, name, [owner])
            case Scalar(), "value" if owner.kind is int:  # an IntEnum
                return owner
            case Group(), "get" if owner.sort is dict:
                return Method(substitutes.dict_get, owner)
            case Group(), _ if owner.sort is not dict and Const(name) in owner.keys:
                return owner.items[owner.keys.index(Const(name))]
            case Group(), _:
                found = inspect.getattr_static(owner.sort, name, None)
                if isinstance(found, property):
                    return self.shared.call(self, found.fget, [owner], {})
                if isinstance(found, FunctionType):
                    return Method(found, owner)
        raise Refusal(f".{name} of {described(owner)} has no translation to C.")

    def use_undeclared(self) -> None:
        facts = self.shared.layout.facts
        if facts.as_declared:
            raise Refusal("it keeps Python objects from step to step.")
        facts.outdated |= not facts.uses_undeclared
        facts.uses_undeclared = True

    def class_attribute(self, owner: Instance, name: str) -> Any:
        """What the class holds under a name that is not a declared variable."""
        cls = owner.struct.cls
        bases = cls.__mro__[cls.__mro__.index(owner.after) + 1 :] if owner.after else cls.__mro__
        for base in bases:
            self.shared.changes.check(base, name, name)
        found = next((vars(base)[name] for base in bases if name in vars(base)), _MISSING)
        hidden = name in owner.struct.undeclared and not owner.after and not isinstance(found, property)
        if found is _MISSING or hidden:
            self.use_undeclared()
            if source.is_substitute(cls.__mro__[-2]):
                raise Refusal(f".{name} of this generator, set or dict has no translation to C.")
            raise Refusal(f"{cls.__name__}.{name} is never set. Declare it as a State or a Parameter.")
        return found

    def _fill_cache(self, owner: Instance, name: str, cached: "cached_property[Any]") -> None:
        """A cached property is an attribute that is set when it is first read."""
        self.use_undeclared()
        member = field_of(owner, owner.struct.members.get(name, ABSENT))

        def compute() -> None:
            self.set_attribute(owner, name, self.shared.call(self, cached.func, [owner], {}))

        if member == ABSENT:
            compute()
        elif isinstance(member, Maybe) and member.otherwise == ABSENT:
            self.branch(negated(member.flag), compute, lambda: None)

    def _of_model(self, owner: Instance, name: str) -> Value:
        cached = inspect.getattr_static(owner.struct.cls, name, None)
        if type(cached) is cached_property and not owner.after:
            self._fill_cache(owner, name, cached)
        member = None if owner.after else owner.struct.members.get(name)
        if member is not None and member != ABSENT:
            for base in owner.struct.cls.__mro__ if name not in owner.struct.declared else ():
                self.shared.changes.check(base, name, name)
            value = field_of(owner, member)
            if isinstance(value, Unusable):
                raise Refusal(f"{owner.struct.cls.__name__}.{name} {value.reason}.")
            value = self.present(value) if isinstance(value, Maybe) and value.otherwise == ABSENT else value
            key = self.shared.layout.key(owner.struct.cls, name)
            if isinstance(value, Scalar):
                value = replace(value, plain=self.shared.layout.holds_plain(key))
            if isinstance(value, Scalar) and value.kind is int and name not in owner.struct.declared:
                return replace(value, enum=self.shared.layout.facts.enums.get(key))
            return value
        found, receiver = self.class_attribute(owner, name), replace(owner, after=None)
        if isinstance(found, FunctionType) or cvxpy_calls.is_builder(found):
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
        if isinstance(first, Boxed) and first.symbols == (NONE,) and first.kind and not is_and:
            decided = Scalar(first.code, float) if first.kind is float else scalar(first)  # it is not None
        sides = [lambda: self._short_circuit(op, nodes[1:], as_test), lambda: decided]
        return choose(self, truth(first), *(sides if is_and else reversed(sides)))

    def _chain(self, node: ast.Compare, position: int, left: Value) -> Value:
        op, other = node.ops[position], node.comparators[position]
        is_last, is_search = position + 1 == len(node.ops), isinstance(op, ast.In | ast.NotIn)
        if is_search and isinstance(other, ast.Set | ast.List):
            other = ast.copy_location(ast.Tuple(other.elts, ast.Load()), other)
        left, right = self.in_order([other], [left])
        if isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
            left, right = self.present(left), self.present(right)
        if not is_last:
            right = self.pinned(right)
        if is_search:
            found = reductions.contains(self, node, self.present(right), left)
            holds = found if isinstance(op, ast.In) else negated(found)
        elif isinstance(op, ast.Is | ast.IsNot):
            holds = compare(self, op, left, right)
        elif date_calls.is_time(left) and date_calls.is_time(right):
            holds = date_calls.operated(self, op, left, right)
        elif arrays.is_numpy(left) or arrays.is_numpy(right):
            sides = [sure_array(side) if isinstance(side, Tensor) else side for side in (left, right)]
            holds = arrays.mapped(self, lambda a, b: compare(self, op, a, b), *sides)
        elif isinstance(op, ast.Eq | ast.NotEq) and (
            complexes.is_complex(left) or complexes.is_complex(right)
        ):
            holds = complexes.equal(self, left, right)
            holds = holds if isinstance(op, ast.Eq) else negated(holds)
        else:
            holds = compare(self, op, left, right)
        return (
            holds
            if is_last
            else choose(self, truth(holds), lambda: self._chain(node, position + 1, right), lambda: FALSE)
        )

    def spread(self, nodes: list[ast.expr], first: Iterable[Value] = ()) -> list[Value]:
        values = list(first)
        for node in nodes:
            if isinstance(node, ast.Starred):
                inner = source.as_list(node.value) if isinstance(node.value, ast.GeneratorExp) else node.value
                values = [self.pinned(value) for value in values]
                values += sequences.items(self, self.in_order([inner], values)[-1])
            else:
                values = self.in_order([node], values)
        return values
