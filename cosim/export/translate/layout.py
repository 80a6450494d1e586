"""A model's variables as a C struct. Every field is 8 bytes, so the struct is also one block of slots.

Attributes that are not declared get fields too, once the model is seen to use one. They stay constants
until the model is seen to assign them, except for floats, so that one build serves a whole sweep.
"""

import enum
import inspect
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import FunctionType, MethodType, SimpleNamespace
from typing import Any

from cosim.export.translate import forms, source, stand_ins, text
from cosim.export.translate.python_generators import Bits
from cosim.export.translate.values import (
    ABSENT,
    ANY_TEXT,
    C_TYPES,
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
    Struct,
    Tensor,
    Text,
    Unusable,
    Value,
    dtype_kind,
    from_numpy,
    is_ndarray,
    is_plain,
    is_symbol,
    kind_of,
    kind_of_all,
    symbol_bits,
)
from cosim.model.declaration import Declaration, Model, members
from cosim.model.origin import ORIGIN

_LONGEST_VARIABLE = 256  # a longer list or array is a constant table, unless it is changed


@dataclass
class Facts:
    """What earlier passes over the whole model have found."""

    frozen: frozenset[str] = frozenset()  # the parameters that are taken as constants, by flat name
    floats_are_constant: bool = False
    as_declared: bool = False  # it may use no other attributes
    may_grow: bool = False  # a new list or deque may have a size that is known only during the run
    wants_growth: bool = False
    uses_undeclared: bool = False
    forms: dict[str, Value] = field(default_factory=dict)  # by "Class.attribute"
    maybe_whole: set[str] = field(default_factory=set)  # lists and arrays of floats that may be given ints
    lengths: dict[str, int] = field(default_factory=dict)  # the longest with which each list starts
    given_arrays: set[str] = field(default_factory=set)  # declared lists that are assigned numpy arrays
    enums: dict[str, type | None] = field(default_factory=dict)  # the IntEnum of all that an attribute holds
    maybe_numpy: set[str] = field(default_factory=set)  # attributes that may hold one of numpy's numbers
    unkept: set[str] = field(default_factory=set)  # attributes that are given text made during the run
    uses_numpy: bool = False
    outdated: bool = False

    def allows_growth(self) -> bool:
        self.wants_growth = True
        return self.may_grow

    def note_enum(self, key: str, value: Value) -> None:
        cls = type(value.value) if isinstance(value, Const) else getattr(value, "enum", None)
        cls = cls if cls and issubclass(cls, enum.IntEnum) else None
        if value != ABSENT and self.enums.setdefault(key, cls) not in (cls, None):
            self.enums[key], self.outdated = None, True

    def note_length(self, key: str, length: int) -> None:
        self.outdated |= length > self.lengths.get(key, 0)
        self.lengths[key] = max(length, self.lengths.get(key, 0))

    def learn(self, key: str, form: Value) -> None:
        grown = forms.joined(self.forms.get(key, form), form)
        self.outdated |= self.forms.get(key) != grown
        self.forms[key] = grown


class Layout:
    def __init__(self, model: Model, symbols: text.Namer, facts: Facts) -> None:
        self.facts = facts
        self.typedefs: list[str] = []
        self.slots: list[str | None] = []  # flat names; None for a slot that no declared variable has
        self.starts: dict[int, float | int] = {}  # of those other slots
        self.adjustable: list[int] = []  # the floats among them that a run sets for itself
        self.declared_lists: set[str] = set()
        self.aliased: set[str] = set()  # lists and arrays of which C has two, where Python has one
        self.shared_classes: set[type] = set()  # the same for objects
        self.objects: dict[Struct, list[Any]] = {}
        self.uses_numpy = facts.uses_numpy
        self._symbols = symbols
        self._structs: dict[object, Struct] = {}
        self._names: dict[type, str] = {}
        self._declared: set[int] = set()
        self._open: set[int] = set()
        self._seen: dict[int, str] = {}  # the key under which each container or object was laid out
        self._kept: list[object] = []  # so that their ids stay their own
        self._tables: dict[int, tuple[str, Any]] = {}
        self._stand_ins: dict[int, object | None] = {}
        self._read_as_plain: set[str] = set()
        self.model = model
        self._note_declared(model)
        self.root = self.struct(model, "")
        self.root_size = len(self.slots)

    def key(self, cls: type, name: str) -> str:
        """Every object of a class has the same storage for an attribute, so they can share C functions."""
        namesakes = sum(other.__name__ == cls.__name__ for other in self._names)
        return self._names.setdefault(cls, cls.__name__ + "'" * namesakes) + f".{name}"

    def note_origin(self, key: str, value: Value) -> None:
        if not is_plain(value) and key not in self.facts.maybe_numpy:
            self.facts.maybe_numpy.add(key)
            self.facts.outdated |= key in self._read_as_plain

    def is_unkept(self, key: str, value: Value) -> bool:
        """Whether C drops what this attribute is assigned. The code then cannot read it."""
        if isinstance(value, Group) and value.sort is Text and key not in self.facts.unkept:
            self.facts.unkept.add(key)
            self.facts.outdated = True
        return key in self.facts.unkept

    def stand_in(self, key: str, thing: object) -> object | None:
        if id(thing) not in self._stand_ins:
            self._stand_ins[id(thing)] = stand_ins.made_for(thing, text.identifier(key))
            self._kept.append(thing)
        return self._stand_ins[id(thing)]

    def holds_plain(self, key: str) -> bool:
        """Whether an attribute never holds one of numpy's numbers."""
        if self.uses_numpy:
            self._read_as_plain.add(key)
        return self.uses_numpy and key not in self.facts.maybe_numpy

    def check_constant(self, thing: object) -> None:
        """The code reaches this object as a global or from a closure, and not through its model."""
        if id(thing) in self._declared:
            raise Refusal("this is a part of the model, but it is not reached through self. Use self.")
        self.note_second_name(thing)

    def note_second_name(self, thing: object) -> None:
        parts = [stand_in] if (stand_in := self._stand_ins.get(id(thing))) is not None else []
        for part in parts:  # which grows
            parts += getattr(part, "__dict__", {}).values()
            if isinstance(part, list):
                self.note_second_name(part)
        if key := self._seen.get(id(_owner_of(thing))):
            self.aliased.add(key)
            self.shared_classes.add(type(thing))

    def make_variable(self, thing: object) -> None:
        """The code changes a constant. If that is a long attribute, the next pass gives it fields."""
        if found := self._tables.get(id(_owner_of(thing))):
            self.facts.learn(found[0], forms.variable_form(Const(found[1])))

    def make_alike(self, structs: list[Struct]) -> None:
        """One of these is chosen during the run, so the next pass has variables where they differ."""
        first = structs[0]
        for other in (one for one in structs if one.cls is first.cls and one is not first):
            for name in sorted(first.undeclared & other.undeclared & first.members.keys()):
                pair = first.members[name], other.members[name]
                if all(kind_of(one) or is_symbol(one) for one in pair):
                    a, b = map(forms.form_of, pair)
                    if a != b:
                        self.facts.learn(self.key(first.cls, name), forms.joined(a, b))

    def _note_declared(self, model: Model) -> None:
        self._declared.add(id(model))
        for name in members(model):
            value = vars(model).get(name)
            if (isinstance(value, Model | list) or is_ndarray(value)) and id(value) in self._declared:
                label = f"{type(model).__name__}.{name}"
                raise Refusal(f"{label} is shared with another variable. Give each its own copy.")
            if isinstance(value, Model):
                self._note_declared(value)
            elif isinstance(value, list) or is_ndarray(value):
                self._declared |= {id(value), id(_owner_of(value))}

    def struct(self, thing: Any, prefix: str | None) -> Struct:
        """`prefix` starts the flat names of a declared model's variables. Other objects have None."""
        cls, fields = type(thing), _Fields(self, thing)
        if source.overrides(cls, "__getattribute__"):
            raise Refusal(f"{cls.__name__} defines __getattribute__. Use plain variables and properties.")
        self._open.add(id(thing))
        found: dict[str, Value] = {}
        declared = {} if prefix is None else members(thing)
        if prefix is not None and source.overrides(cls, "__setattr__"):
            raise Refusal(f"{cls.__name__} defines __setattr__. Use plain variables and properties.")
        for name, value in _attributes(thing).items():
            self.note_origin(self.key(cls, name), Const(value))
        for name, member in declared.items():
            self.uses_numpy |= from_numpy(vars(thing).get(name)) and not is_ndarray(vars(thing)[name])
            found[name] = fields.declared(name, member, f"{prefix}{name}")
        if self.facts.uses_undeclared:
            start = self.key(cls, "")
            assigned = [key.removeprefix(start) for key in self.facts.forms if key.startswith(start)]
            for name in dict.fromkeys([*_attributes(thing), *filter(str.isidentifier, assigned)]):
                is_property = isinstance(inspect.getattr_static(cls, name, None), property)
                if name not in found and name != "_members" and not is_property:
                    value = _attributes(thing).get(name, inspect.getattr_static(cls, name, ABSENT.value))
                    value = ABSENT.value if isinstance(value, cached_property) else value
                    if name not in _attributes(thing):  # the class's own, which all its objects share
                        self.aliased |= {start + name} if hasattr(value, "__setitem__") else set()
                    self.facts.note_enum(start + name, Const(value))
                    self.note_origin(start + name, Const(value))
                    found[name] = forms.allocated(fields, start + name, Const(value), value)
                    if name not in _attributes(thing) and self._stand_ins.get(id(value)) is not None:
                        self.note_second_name(value)
            for name in (
                key.removeprefix(start) for key in sorted(self.facts.unkept) if key.startswith(start)
            ):
                found[name] = Unusable("is given text that is made during the run, so C cannot read it")
        if not fields.lines:
            fields.field("py_unused", float, None, [])
        self._open.remove(id(thing))
        undeclared = frozenset(_attributes(thing)) - frozenset(declared)
        key = (cls, tuple(found.items()), tuple(fields.lines), undeclared)
        if key not in self._structs:
            name = self._symbols.symbol(cls.__name__, "variables")
            self._structs[key] = Struct(name, cls, found, frozenset(declared), undeclared)
            self.typedefs.append("\n".join(["typedef struct {", *text.indented(fields.lines), f"}} {name};"]))
        self.objects.setdefault(self._structs[key], []).append(thing)
        return self._structs[key]


class _Fields:
    """The fields of one struct, while it is laid out. Their code is relative to the struct."""

    def __init__(self, layout: Layout, owner: Any) -> None:
        self.lines: list[str] = []
        self._layout, self._owner, self._namer = layout, owner, text.Namer()
        self._inner: dict[int, Value] = {}  # the objects in it, which two of its attributes may name

    def declared(self, name: str, member: Declaration | Model, label: str) -> Value:
        layout, value, code = self._layout, _value(self._owner, name, member), self._namer.variable(name)
        if isinstance(member, Model):
            return self._nested(value, code, f"{label}.")
        kind, size = member.type if member.type in C_TYPES else float, ""
        found: Value
        if isinstance(value, list) or is_ndarray(value):
            found = Array(
                code, kind, (len(value),), identity=frozenset([name]), real=self.is_real(name, value)
            )
            if is_ndarray(value) or layout.key(type(self._owner), name) in layout.facts.given_arrays:
                found = replace(Tensor.over(found, found.shape), may_be_list=not is_ndarray(value))
            layout.declared_lists.add(name)
            for item in filter(from_numpy, value):
                layout.note_origin(name, Const(item))
            layout.slots += [f"{label}[{i}]" for i in range(len(value))]
            size = f"[{len(value)}]"
        else:
            found = Scalar(code, kind, real=kind is float and member.causality in ("parameter", "input"))
            layout.slots.append(label)
        if member.type is str:
            found = Boxed(code, None, tuple(map(Const, sorted(member.choices))) or (ANY_TEXT,))
        elif member.type is Path:
            found = Unusable("is a path, which C cannot open. Read the file in initialize()", code)
        if size != "[0]":
            note = f"{member.causality} [{member.unit or 1}] {member.description}"
            self.lines.append(f"{C_TYPES[kind]} {code}{size}; {text.comment(note)}")
        return Const(value, name) if label in layout.facts.frozen else found

    def _nested(self, thing: Any, code: str, prefix: str | None) -> Value:
        struct = self._layout.struct(thing, prefix)
        self.lines.append(f"{struct.name} {code};")
        return self._inner.setdefault(id(thing), Instance(code, struct))

    def grown(self, key: str, form: Value) -> Value:
        if isinstance(form, Const) and self._layout.stand_in(key, form.value) is not None:
            return form  # it can only be emptied, which `set_attribute` sees to
        return forms.joined(form, self._layout.facts.forms.get(key, form))

    def field(self, key: str, kind: type, size: int | None, starts: list[Any], boxed: bool = False) -> str:
        layout, code = self._layout, self._code(key)
        count = 1 if size is None else max(size, 1)
        layout.uses_numpy |= any(map(from_numpy, starts[:1]))
        for start in starts + [0] * (count - len(starts)):
            is_bits = boxed and is_symbol(Const(start))
            if type(start) is int and abs(start) > 2 ** (53 if kind is float else 62):
                raise Refusal(f"{key} is too large a whole number for C. Write it as a float.")
            number = symbol_bits(start) if is_bits else float(start) if kind is float else int(start)
            layout.starts[len(layout.slots)] = number
            if (
                kind is float
                and starts
                and not boxed
                and count <= _LONGEST_VARIABLE
                and math.isfinite(number)
            ):
                layout.adjustable.append(len(layout.slots))
            layout.slots.append(None)
        self.lines.append(
            f"{'py_boxed' if boxed else C_TYPES[kind]} {code}{'' if size is None else f'[{count}]'};"
        )
        return code

    def _code(self, key: str) -> str:
        words = text.identifier(key.partition(".")[2] or key).split("_")
        return self._namer.variable("_".join(filter(None, words)))

    def is_real(self, key: str, start: Any) -> bool:
        numbers = start.flat[:1] if is_ndarray(start) else start if isinstance(start, list) else [0.0]
        return key not in self._layout.facts.maybe_whole and any(isinstance(x, float) for x in numbers)

    def note(self, key: str, thing: Any) -> None:
        layout = self._layout
        layout.facts.lengths[key] = max(len(thing), layout.facts.lengths.get(key, 0))
        if id(_owner_of(thing)) in layout._declared:
            layout.aliased.add(key)
            layout.declared_lists.add(key)
        elif (earlier := layout._seen.get(id(_owner_of(thing)))) is not None:
            layout.aliased |= {earlier, key}
        elif layout._tables.get(id(_owner_of(thing)), (key,))[0] != key:
            layout.aliased.add(key)
        layout._seen[id(_owner_of(thing))] = key
        layout._kept.append(thing)

    def constant(self, key: str, form: Const, start: Any) -> Value:
        """What the model never assigns. It may still change what is inside."""
        layout, thing = self._layout, form.value
        named = replace(form, label=key.partition(".")[2])
        if thing is not start or form == ABSENT:
            return named
        if isinstance(thing, MethodType) and thing.__self__ is self._owner:
            return Method(thing.__func__, _OWNER)
        if isinstance(thing, FunctionType) and (name := _cell_holding(thing, self._owner)):
            return Closure(thing, source.definition(thing), {}, ((name, _OWNER),))
        if id(thing) in self._inner:
            return self._inner[id(thing)]
        if id(thing) in layout._declared or id(thing) in layout._open:
            return Unusable("is a second name for a part of the model. Pass that part as an argument")
        if (stand_in := layout.stand_in(key, thing)) is not None:
            return self._nested(stand_in, self._code(key), None)
        if _is_plain_object(thing):
            # A run in Python may share such an object with the program around it.
            if getattr(type(thing), "__deepcopy__", Model.__deepcopy__) is not Model.__deepcopy__:
                return Unusable("decides how it is copied, so C cannot hold it. Use a plain object")
            if id(thing) in layout._seen:
                layout.shared_classes.add(type(thing))
            layout._seen[id(thing)] = key
            return self._nested(thing, self._code(key), None)
        size = thing.size if is_ndarray(thing) else len(thing) if type(thing) in (list, tuple, dict) else 0
        is_long = size > _LONGEST_VARIABLE and not (type(thing) is list and _is_plain_object(thing[0]))
        is_long &= not isinstance(self._owner, Bits)
        if is_long or (type(thing) is tuple and size > 4 and kind_of_all(thing)):
            if id(_owner_of(thing)) in layout._seen:
                layout.aliased.add(layout._seen[id(_owner_of(thing))])
            layout._tables[id(_owner_of(thing))] = key, thing
            return named
        variable = forms.variable_form(form)
        if isinstance(variable, Const | Boxed) and (
            kind_of(form) is not float or layout.facts.floats_are_constant
        ):
            return named
        return forms.allocated(self, key, variable, start)


_OWNER = Unusable("stands for the object whose attribute this is")


def _value(model: Model, name: str, member: Declaration | Model) -> Any:
    label = f"{type(model).__name__}.{name}"
    attribute = inspect.getattr_static(type(model), name, None)
    is_computed = inspect.isdatadescriptor(attribute) and not hasattr(attribute, "keeps_the_value")
    if name not in vars(model) or is_computed:
        raise Refusal(f"{label} is not a plain variable. Does __init__ call super().__init__()?")
    value = vars(model)[name]
    expected = Model if isinstance(member, Model) else list if member.is_array else None
    if isinstance(member, Declaration) and member.is_array and member.type not in C_TYPES:
        raise Refusal(f"{label} is a list of text, which C models cannot hold. Use one variable for each.")
    if expected is None and isinstance(value, list):
        raise Refusal(f"{label} is declared as one number but holds a list.")
    is_vector = expected is list and is_ndarray(value) and value.ndim == 1 and dtype_kind(value) is float
    if (
        expected
        and not isinstance(value, expected)
        and not (is_vector and getattr(member, "type", None) is float)
    ):
        raise Refusal(f"{label} must hold a {expected.__name__}, not a {type(value).__name__}.")
    return value


def _attributes(thing: Any) -> dict[str, Any]:
    slots = [name for cls in type(thing).__mro__ for name in vars(cls).get("__slots__", ())]
    filled = {name: getattr(thing, name) for name in slots if name[:2] != "__" and hasattr(thing, name)}
    return filled | {name: value for name, value in getattr(thing, "__dict__", {}).items() if name != ORIGIN}


def _is_plain_object(thing: Any) -> bool:
    """A model, or an object of a Python class that does not come from a library."""
    cls = type(thing)
    if isinstance(thing, Model) or cls is SimpleNamespace or isinstance(thing, Bits):
        return True
    return (
        not isinstance(thing, type | enum.Enum)
        and all(base.__module__ == "abc" or not source.is_library(base) for base in cls.__mro__[:-1])
        and cls is not object
    )


def _cell_holding(function: FunctionType, thing: object) -> str:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            if cell.cell_contents is thing:
                return name
    return ""


def _owner_of(thing: Any) -> object:
    """The array whose memory a view uses."""
    while is_ndarray(thing) and is_ndarray(thing.base):
        thing = thing.base
    return thing


def field_of(owner: Instance, member: Value) -> Value:
    """A member of a struct, as it is reached from this pointer."""

    def moved(part: Any) -> Any:
        return field_of(owner, part)

    match member:
        case Array() if not len(member):  # C has no empty arrays, so it may have no field
            return replace(member, code=f"({C_TYPES[member.kind]}[1]){{0}}")
        case Scalar() | Boxed() | Array():
            return replace(member, code=owner.prefix + member.code)
        case Instance():
            return replace(member, pointer=f"&{owner.prefix}{member.pointer}")
        case Tensor():
            return replace(member, data=moved(member.data))
        case Queue():
            ring = {name: moved(getattr(member, name)) for name in ("data", "first", "count", "maxlen")}
            return replace(member, spill=tuple(map(moved, member.spill)), **ring)
        case Maybe():
            return replace(member, flag=moved(member.flag), inner=moved(member.inner))
        case Group():
            return replace(member, items=tuple(map(moved, member.items)))
        case Method():
            return replace(member, receiver=moved(member.receiver))
        case Closure():
            return replace(member, given=tuple((name, moved(value)) for name, value in member.given))
    return owner if member is _OWNER else member
