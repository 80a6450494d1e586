"""Calls: of methods on arrays, lists, dicts and text, of library functions, and of the model's own code."""

import ast
import copy
import dataclasses
import enum
import inspect
import logging
import operator
import sys
import warnings
from collections import deque
from dataclasses import replace
from functools import cache, cached_property, partial
from types import BuiltinMethodType, FunctionType, MethodType
from typing import Any

from cosim.export.translate import (
    arrays,
    bounds,
    classes,
    columns,
    complexes,
    cvxpy_calls,
    date_calls,
    forms,
    interpolators,
    library,
    lists,
    loops,
    messages,
    queues,
    reductions,
    sequences,
    source,
    substitutes,
)
from cosim.export.translate.expressions import Expressions
from cosim.export.translate.frame import Names
from cosim.export.translate.operators import choose, folded, for_each_symbol
from cosim.export.translate.values import (
    ABSENT,
    NONE,
    TRUE,
    Advice,
    Array,
    Boxed,
    Closure,
    ComplexArray,
    Const,
    Either,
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
    View,
    derived,
    described,
    identities,
    is_ndarray,
    kind_of,
    sure_array,
)
from cosim.model.generators import is_generator

_LAZY = (Const(map), Const(filter))
_HANDLERS = {id(print): messages.show, id(warnings.warn): messages.warn, id(deque): queues.new}
_CACHED = type(cache(abs))
_ALSO_FUNCTIONS = "sum prod mean std var min max argmin argmax any all clip cumsum conj conjugate copy dot"
_TAKE_LISTS = "list tuple sorted deque prod min max dict mean fmean median"  # in place of generators


class Calls(Expressions):
    def call(self, node: ast.Call) -> Value:
        if not isinstance(node.func, ast.Attribute):
            callee = self.evaluate(node.func)
        else:
            owner, name = self.present(self.evaluate(node.func.value)), node.func.attr
            is_logger = isinstance(owner, Const) and isinstance(owner.value, logging.Logger)
            if is_logger or (owner == Const(logging) and name != "getLogger"):
                return messages.log(self, name, node)
            if not node.args + node.keywords and (found := columns.method(self, owner, name)):
                return found
            if name == "_replace" and not node.args:
                return self._replaced(self.copied(owner), self._with_keywords(node, [])[1])
            if _has_plain_methods(owner):
                owner, *args = self.spread(node.args, [owner])
                return self._method(node, owner, name, *self._with_keywords(node, args))
            callee = self.attribute(owner, name)
        if node.args and source.is_mapping(node.args[0]) and self.evaluate(node.args[0].func) in _LAZY:
            node = source.with_generator(node)
        function, nodes = getattr(callee, "value", None), list(node.args)
        library.check(function)
        if nodes and isinstance(generator := nodes[0], ast.GeneratorExp):
            if (
                function is sum
                or function is next
                or (any(function is f for f in (min, max, any, all)) and len(nodes) == 1)
            ):
                nodes[0] = generator.generators[0].iter
            if nodes[0] is generator or any(keyword.arg == "key" for keyword in node.keywords):
                nodes[0] = self._as_list(generator, function)
        with self.holding(callee):
            args, keywords = self._with_keywords(node, self.spread(nodes))
        if function is next and node.args and isinstance(node.args[0], ast.GeneratorExp):
            return reductions.first(self, node.args[0], *args)
        return self.apply(node, callee, args, keywords)

    def _as_list(self, generator: ast.GeneratorExp, function: Any) -> ast.expr:
        if getattr(function, "__name__", "") not in _TAKE_LISTS.split():
            raise Refusal("a generator has no translation to C here. Write a list, in square brackets.")
        return source.as_list(generator)

    def _with_keywords(self, node: ast.Call, args: list[Value]) -> tuple[list[Value], Names]:
        if any(keyword.arg is None for keyword in node.keywords):
            raise Refusal("** in a call has no translation to C. Name each argument.")
        values = self.in_order([keyword.value for keyword in node.keywords], args)
        names = [str(keyword.arg) for keyword in node.keywords]
        return values[: len(args)], dict(zip(names, values[len(args) :], strict=True))

    def apply(self, node: ast.AST, callee: Value, args: list[Value], keywords: Names) -> Value:
        callee = self.present(callee)
        if isinstance(callee, Instance):
            callee = self.attribute(callee, "__call__")
        if isinstance(callee, Group) and callee.sort is Either:
            is_first, first, second = callee.items
            return choose(
                self,
                is_first,
                lambda: self.apply(node, first, args, keywords),
                lambda: self.apply(node, second, args, keywords),
            )
        if isinstance(callee, Closure):
            return self.inline(callee, args, keywords)
        function = callee.function if isinstance(callee, Method) else getattr(callee, "value", None)
        args = [callee.receiver, *args] if isinstance(callee, Method) else args
        if isinstance(bound := function, MethodType):
            function, args = bound.__func__, [Const(bound.__self__), *args]
        if found := cvxpy_calls.call(self, function, args, keywords):
            return found
        if found := self._special(node, function, args, keywords) or date_calls.call(
            self, function, args, keywords
        ):
            return found
        if isinstance(function, FunctionType) and not library.has(function):
            return self.shared.call(self, function, args, keywords)
        result = (
            self._reflection(node, function, args)
            or library.call(self, node, function, [self.present(arg) for arg in args], keywords)
            or interpolators.call(self, function, "__call__", args, keywords)
            or self._record(function, args, keywords)
        )
        if result is None:
            raise Refusal(f"{ast.unparse(getattr(node, 'func', node))}() has no translation to C.")
        return result

    def _special(self, node: ast.AST, function: Any, args: list[Value], keywords: Names) -> Value | None:
        """What makes or wraps functions and containers. None for anything else."""
        owner: Any = getattr(function, "__self__", None)
        if is_generator(owner) or any(is_generator(getattr(first, "value", None)) for first in args[:1]):
            raise Refusal(
                "C cannot draw from a generator that others may share. Make one in initialize(), as in "
                "self.rng = np.random.default_rng(1)."
            )
        match args:
            case _ if id(function) in _HANDLERS:
                return self.handle(function.__name__, _HANDLERS[id(function)], args, keywords)  # type: ignore[arg-type]
            case _ if function is super:
                return self._super(args)
            case _ if function is logging.getLogger and all(isinstance(arg, Const) for arg in args):
                return Const(logging.root)  # all go to the FMU's logger
            case _ if type(function) is partial:
                given = {name: Const(value) for name, value in function.keywords.items()} | keywords
                return self.apply(node, Const(function.func), [*map(Const, function.args), *args], given)
            case _ if isinstance(function, _CACHED) and all(map(kind_of, [*args, *keywords.values()])):
                result = self.apply(node, Const(function.__wrapped__), args, keywords)
                return result if kind_of(result) else None  # Python's callers would share any other result
            case [] | [_] if function is dict:
                pairs = [self._of_container(node, one, "items", []) or one for one in args]
                named = [Group((Const(name), value)) for name, value in keywords.items()]
                return self.dict_of(
                    node, Group((*(x for one in pairs for x in sequences.items(self, one)), *named))
                )
            case [Const(reason)] if function is substitutes.refuse:
                raise Advice(reason)
            case [value] if function is substitutes.is_number:
                return Const(bool(kind_of(value)))
            case [value] if isinstance(function, enum.EnumType) and not issubclass(function, enum.Flag):
                by_value = Const({member.value: member for member in vars(function)["_member_map_"].values()})
                return sequences.index(self, by_value, value)
            case [key] if function is operator.attrgetter or function is operator.itemgetter:
                return Method(getattr(substitutes, function.__name__), self.copied(key))
            case [record] if function is dataclasses.replace:
                return self._replaced(record, keywords)
            case [Tensor() | Array() as array] if function is copy.copy or function is copy.deepcopy:
                return self._method(node, array, "copy", [], {})
            case [array] if type(owner).__name__ == "ufunc" and owner.__name__ in ("minimum", "maximum"):
                from cosim.export.translate import numpy_substitutes

                written = getattr(numpy_substitutes, f"ufunc_{function.__name__}", None)
                return written and self.inline(written, [Const(owner), array], keywords)
        return None

    def _reflection(self, node: ast.AST, function: Any, args: list[Value]) -> Value | None:
        match args:
            case [value, wanted] if function is isinstance:
                return classes.is_instance(self, value, wanted)
            case [Instance() as owner, Const(str() as name), *_] if function is not setattr and isinstance(
                inspect.getattr_static(owner.struct.cls, name, None), cached_property
            ):
                return None
            case [Instance() as owner, Boxed() | Group() as word, *rest] if function in (
                getattr,
                setattr,
                hasattr,
            ):
                if isinstance(choice := messages.settled(self, word), Boxed):
                    return for_each_symbol(
                        self, choice, lambda one: self.apply(node, Const(function), [owner, one, *rest], {})
                    )
            case [Instance() as owner] if function is type:
                return Const(owner.struct.cls)
            case [Instance() as owner, Const(str() as name), value] if function is setattr:
                self.set_attribute(owner, name, value)
                return NONE
            case [Instance() | Const() as owner, Const(str() as name)] if function is getattr:
                return self.attribute(owner, name)
            case [Instance() as owner, Const(str() as name), *default] if function in (getattr, hasattr):
                self.use_undeclared()
                member = owner.struct.members.get(name, TRUE if hasattr(owner.struct.cls, name) else ABSENT)
                if isinstance(member, Unusable):
                    return self.attribute(owner, name)
                exists: Value = Const(member != ABSENT)
                if isinstance(member, Maybe) and member.otherwise == ABSENT:
                    exists = replace(member.flag, code=owner.prefix + member.flag.code)
                if function is hasattr:
                    return exists
                return choose(self, exists, lambda: self.attribute(owner, name), lambda: default[0])
        return None

    def _record(self, cls: Any, args: list[Value], keywords: Names) -> Value | None:
        """A new named tuple, or a dataclass that only holds its arguments."""
        if not isinstance(cls, type):
            return None
        is_plain = dataclasses.is_dataclass(cls) and not hasattr(cls, "__post_init__")
        is_plain = is_plain and cls.__init__.__code__.co_filename == "<string>"  # type: ignore[misc]
        if not is_plain and not (
            issubclass(cls, tuple) and "__new__" in vars(cls) and "_fields" in vars(cls)
        ):
            return None
        try:
            bound = inspect.signature(cls).bind(*args, **keywords)
        except TypeError as error:
            raise Refusal(f"{cls.__name__}(): {error}.") from None
        parameters = bound.signature.parameters
        items = [
            self.copied(bound.arguments.get(name, Const(one.default))) for name, one in parameters.items()
        ]
        can_change = is_plain and not source.is_substitute(cls) and not source.overrides(cls, "__setattr__")
        return Group(
            tuple(items),
            cls,
            tuple(map(Const, parameters)),
            f"#a {self.fresh('record')}" if can_change else "",
        )

    def _replaced(self, record: Value, changes: Names) -> Value:
        """A named tuple or a dataclass like another."""
        cls = (
            record.struct.cls
            if isinstance(record, Instance)
            else getattr(record, "sort", type(getattr(record, "value", None)))
        )
        is_record = dataclasses.is_dataclass(cls) or hasattr(cls, "_fields")
        names = inspect.signature(cls).parameters if is_record else ()
        kept = {name: self.copied(self.attribute(record, name)) for name in names if name not in changes}
        if not is_record or not (made := self._record(cls, [], kept | changes)):
            raise Refusal("C can replace the fields of a named tuple or a plain dataclass.")
        return made

    def _method(self, node: ast.AST, owner: Value, name: str, args: list[Value], keywords: Names) -> Value:
        if name == "format" and isinstance(owner, Const) and type(owner.value) is str:
            return messages.formatted(self, owner.value, args, keywords)
        if isinstance(owner, Boxed) and not owner.kind:
            return for_each_symbol(
                self, owner, lambda one: self._of_constant(node, one, name, args, keywords)
            )
        if getattr(owner, "sort", None) in (Vector, ComplexArray):
            if name == "tolist" and isinstance(owner, Queue):
                return queues.listed(self, node, owner)
            if name not in _ALSO_FUNCTIONS.split():
                raise Refusal(f".{name}() of this array has no translation to C.")
            return self.apply(node, Const(getattr(sys.modules["numpy"], name)), [owner, *args], keywords)
        if arrays.is_array(owner):
            return self._of_array(node, owner, name, args, keywords)
        if isinstance(owner, Const) and not (sequences.as_dict(owner) or sequences.is_table(owner)):
            return self._of_constant(node, owner, name, args, keywords)
        if name == "sort" and isinstance(owner, Group) and (local := _local_list(node, owner)):
            self.change_local(local, owner, self.apply(node, Const(sorted), [owner, *args], keywords))
            return NONE
        if name == "update" and sequences.as_dict(owner):
            return self.inline(substitutes.update, [owner, self.apply(node, Const(dict), args, keywords)], {})
        if name in ("sort", "reverse", "extend", "rotate", "count", "index") and not sequences.as_dict(owner):
            return self.inline(getattr(substitutes, f"list_{name}"), [owner, *args], keywords)
        result = None if keywords else self._of_container(node, owner, name, args)
        if result is None:
            raise Refusal(f".{name}() of {described(owner)} has no translation to C.")
        return result

    def _of_constant(
        self, node: ast.AST, owner: Const, name: str, args: list[Value], keywords: Names
    ) -> Value:
        if found := interpolators.call(self, owner.value, name, args, keywords):
            return found
        method = getattr(owner.value, name, None)
        if isinstance(method, BuiltinMethodType) and not keywords and (found := folded(method, *args)):
            return found
        return self.apply(node, self.attribute(owner, name), args, keywords)

    def _of_array(self, node: ast.AST, owner: Value, name: str, args: list[Value], keywords: Names) -> Value:
        from cosim.export.translate import numpy_calls

        if isinstance(owner, Const) and name in ("fill", "sort"):
            self.shared.layout.make_variable(owner.value)
        array = arrays.as_array(self, owner)
        if name == "copy" and array.may_be_list:
            return replace(arrays.copy_of(self, array), may_be_list=True)
        sure_array(array)
        if name == "tolist" and len(array.shape) == 1:
            return lists.collect(self, node, array)
        function = Const(getattr(sys.modules["numpy"], name, None))
        return numpy_calls.method(self, array, name, args, keywords) or self.apply(
            node, function, [array, *args], keywords
        )

    def _of_container(self, node: ast.AST, owner: Value, name: str, args: list[Value]) -> Value | None:
        mapping = sequences.as_dict(owner)
        match name, args:
            case "item", [] if kind_of(owner):
                return derived(owner)
            case "conjugate" | "conj", [] if complexes.is_complex(owner):
                return complexes.call(self, "conjugate", [owner])
            case "get", [key, *default] if mapping:
                fallback = self.pinned((*default, NONE)[0])
                return sequences.choose_item(self, mapping, key, mapping.items.__getitem__, fallback)
            case "keys", [] if mapping:
                return Group(mapping.keys)
            case "values" | "items", [] if mapping:
                pairs = tuple(Group(pair) for pair in zip(mapping.keys, mapping.items, strict=True))
                values = pairs if name == "items" else mapping.items
                return View(
                    Const(len(values)),
                    lambda i: self.copied(values[sequences.fixed(i, "")]),
                    True,
                    (mapping,),
                )
            case "copy", [] if mapping:
                return replace(
                    mapping, items=tuple(map(self.copied, mapping.items)), home=f"#dict at {id(node)}"
                )
            case "copy", [] if sequences.is_list(owner) or getattr(owner, "sort", None) is list:
                return queues.listed(self, node, owner)
        if name not in bounds.METHODS:
            return None
        assert isinstance(node, ast.Call)
        if name == "append" and (local := _local_list(node, owner)):
            items = [*sequences.items(self, owner), *map(self.copied, args)]
            self.change_local(local, owner, lists.group_list(node, items))
            return NONE
        if isinstance(owner, Const):
            self.shared.layout.make_variable(owner.value)
        if isinstance(owner, Group) and owner.sort is list and owner.is_live:
            self.shared.layout.facts.learn(owner.home, forms.queue_of(owner.items, list))
        if isinstance(owner, Queue) or (isinstance(owner, Array) and owner.writable):
            return queues.change(self, owner, name, args, self._room(node, owner))
        return None

    def _room(self, node: ast.Call, owner: Array | Queue) -> int | None:
        if (key := min(identities(owner), default="")) in self.lengths:  # a local list
            most, turns = self.lengths[key]
            self.lengths[key] = most, _ = most + max(self.turns // turns, 1), turns
            return most if most <= loops.LONGEST_LOCAL_LIST else None
        layout, model = self.shared.layout, self.names.get(self.scope.get("self", "self"))
        if not isinstance(model, Instance) or (isinstance(owner, Queue) and owner.limit):
            return None
        scope = {name: value for name, value in self.function.__globals__.items() if not self.is_local(name)}
        length = layout.facts.lengths.get(key, 0)
        limits = [bounds.Limits(layout, thing, scope) for thing in layout.objects[model.struct]]
        return bounds.room_for(self.definition, node, length, limits)

    def _super(self, args: list[Value]) -> Value:
        if not args and self.first_parameter:
            args = [self.name("__class__"), self.name(self.first_parameter)]
        match args:
            case [Const(value=type() as cls), Instance() as model] if cls in model.struct.cls.__mro__:
                return replace(model, after=cls)
        raise Refusal("super() can only be used in a model's methods.")


def _local_list(node: ast.AST, owner: Value) -> ast.Name | None:
    """The name of a list that is made in this function, if the node calls a method on that name."""
    own = {owner.home or "?"} if isinstance(owner, Group) else identities(owner) or {"?"}
    is_local = sequences.is_list(owner) and all(key[0] == "#" for key in own)
    name = getattr(getattr(node, "func", None), "value", None)
    return name if is_local and isinstance(name, ast.Name) else None


def _has_plain_methods(owner: Value) -> bool:
    """Whether its methods are Python's or a library's, and so are translated by their names."""
    if isinstance(owner, Const):
        thing = owner.value
        is_scipy = type(thing).__module__.startswith("scipy.interpolate")
        return type(thing) in (dict, list, tuple, str) or is_ndarray(thing) or is_scipy
    if isinstance(owner, Group):
        return owner.sort in (tuple, list, dict, complex, ComplexArray)
    return isinstance(owner, Scalar | Boxed | Array | Tensor | Queue)
