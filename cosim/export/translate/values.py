"""What the translator knows of a Python value: the value itself, or the C code that will hold it."""

import ast
import enum
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from types import FunctionType
from typing import Any

from cosim.base.errors import SetupError
from cosim.export.translate import text

C_TYPES: dict[type, str] = {bool: "py_bool", int: "py_int", float: "double"}
UNBOUNDED = 2**40  # stands for a length that has no known limit
_KINDS = list(C_TYPES)  # each holds the ones before it

# How tightly C code binds, so that brackets appear only where they are needed.
CHOICE, OR, AND, COMPARISON, SUM, PRODUCT, UNARY, ATOM = range(8)


class NotTranslatable(SetupError):
    """The model is outside the subset of Python that becomes C. `reason` says where and why."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f"{reason} Or keep the model in Python: use native=False, or export it with --python."
        )
        self.reason = reason
        self.args = (reason,)


class Refusal(Exception):
    """The reason for a NotTranslatable, before the file and line are added."""


class Advice(Refusal):
    """A refusal from inside a library function that is worded for its caller."""


@dataclass(frozen=True, eq=False)
class Const:
    """Any Python object that is known before the run: a number, a module, a function ..."""

    value: Any
    label: str = ""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Const) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> object:
        return repr(self.value) if kind_of(self) or isinstance(self.value, str) else id(self.value)


@dataclass(frozen=True)
class Scalar:
    """A C expression. It may record a fault, but it changes no variable."""

    code: str
    kind: type = field(compare=False)  # a local's may widen while its function is translated
    binding: int = ATOM
    stable: bool = False  # a name whose value the rest of the statement cannot change
    real: bool = field(default=False, compare=False)  # Python is sure to have a float here, and no int
    enum: type | None = field(default=None, compare=False)  # it is sure to be a member of this IntEnum
    plain: bool = field(default=False, compare=False)  # it is sure to be Python's own number, not numpy's

    def within(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


@dataclass(frozen=True)
class Array:
    code: str
    kind: type
    shape: tuple[int, ...]  # only constant tables have more than one dimension
    writable: bool = True  # a list, as opposed to a tuple or a constant
    identity: frozenset[str] = frozenset()  # which lists this may be, to find two names for one list
    storage: object = None  # for a list made in this function, the key of its elements' kind
    real: bool = field(default=False, compare=False)
    plain: bool = field(default=False, compare=False)  # a constant table without any of numpy's numbers

    def __len__(self) -> int:
        return self.shape[0]


@dataclass(frozen=True)
class Boxed:
    """A number, or a symbol: None, a text or a member of an Enum. C has a symbol as a NaN with a mark."""

    code: str
    kind: type | None  # of the numbers that it can be
    symbols: tuple[Const, ...]
    line: int = field(default=0, compare=False)  # where it is used


@dataclass(frozen=True)
class Tensor:
    """A numpy array. Its views share its `data`."""

    data: Array
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    offset: tuple["Value", ...] = ()  # the terms of a sum
    may_be_list: bool = False  # an attribute that is a list at one time and an array at another

    @classmethod
    def over(cls, data: Array, shape: tuple[int, ...]) -> "Tensor":
        return cls(data, shape, tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape))))

    @property
    def kind(self) -> type:
        return self.data.kind

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def at(self, indices: Sequence["Value"]) -> Scalar:
        terms = [*((term, 1) for term in self.offset), *zip(indices, self.strides, strict=True)]
        fixed = sum(i.value * stride for i, stride in terms if isinstance(i, Const))
        codes = [
            i.within(PRODUCT) + (f" * {stride}" if stride != 1 else "")
            for i, stride in terms
            if isinstance(i, Scalar) and stride
        ]
        position = " + ".join([*codes, str(fixed)] if fixed or not codes else codes)
        return Scalar(f"{self.data.code}[{position}]", self.kind, real=self.data.real and self.kind is float)


@dataclass(frozen=True)
class Queue:
    """A deque, or a list whose length changes: a ring in `data`."""

    data: Array
    first: Scalar
    count: Scalar | Const  # a constant for a deque that is always full
    sort: type
    limit: int | None = None  # maxlen, or the greatest length of a view
    maxlen: Scalar | None = None  # one that is known only during the run
    spill: tuple[Scalar, ...] = ()  # where on the heap its items are, and the room there: 0 while in `data`
    is_repeated: bool = False  # all its items are data[0]
    row: "Group | None" = None  # the form of its items unless they are numbers. C keeps them as floats

    @property
    def width(self) -> int:
        return len(self.row.items) if self.row else 1

    @property
    def grows(self) -> bool:
        """Whether its greatest length is unknown."""
        return bool(self.spill or self.maxlen or self.is_repeated)

    @property
    def longest(self) -> int:
        """The room that a copy needs."""
        return UNBOUNDED if self.grows else self.limit or len(self.data)

    @property
    def room(self) -> str:
        return f"py_room({self.spill[1].code}, {len(self.data)})" if self.spill else str(len(self.data))

    def reserve(self, count: str) -> str:
        """The C statement that makes room for so many items."""
        fields = ", ".join(f"&{one.code}" for one in (*self.spill, self.first))
        return f"py_reserve({count}, {self.data.code}, {len(self.data)}, {self.width}, {fields}, fault);"

    @property
    def is_full(self) -> bool:
        return isinstance(self.count, Const)

    def at(self, position: "Value") -> "Value":
        cells = self.cells(position)
        if not self.row:
            return cells[0]
        items = tuple(map(_in_cell, self.row.items, cells))
        return items[0] if self.row.sort is Single else replace(self.row, items=items)

    def cells(self, position: "Value") -> list[Scalar]:
        """The C variables that hold an item."""
        if self.is_repeated:  # the position may still fail
            return [Scalar(f"{self.data.code}[0 * {scalar(position).within(ATOM)}]", self.data.kind)]
        ring, items = f"py_ring({self.first.code}, {scalar(position).code}, {self.room})", self.data.code
        if self.spill:
            items = f"PY_ITEMS({C_TYPES[self.data.kind]}, {items}, {self.spill[0].code})"
        places = [f"{ring} * {self.width} + {k}" for k in range(self.width)] if self.row else [ring]
        real = self.sort is Vector and self.data.real and self.data.kind is float
        return [Scalar(f"{items}[{place}]", self.data.kind, real=real) for place in places]


def _in_cell(form: "Value", cell: Scalar) -> "Value":
    if not isinstance(form, Boxed):
        return form
    if form.symbols or not form.kind:
        return replace(form, code=cell.code)
    return cell if form.kind is float else Scalar(f"({C_TYPES[form.kind]}){cell.code}", form.kind, UNARY)


@dataclass(frozen=True)
class Maybe:
    """An attribute that may not exist yet, or an array or the like that may be None."""

    flag: Scalar
    inner: "Value"
    otherwise: Const


@dataclass(frozen=True)
class Group:
    """A tuple, a dict, a complex number or a list of things, which exists only while translating."""

    items: tuple["Value", ...]
    sort: type = tuple
    keys: tuple[Const, ...] = ()
    home: str = ""  # which list or dict this is. That of a local one starts with #

    @property
    def is_live(self) -> bool:
        """Whether its items are the model's own variables, and no copies."""
        return self.home[:1] not in ("", "#")


@dataclass(frozen=True, eq=False)
class Struct:
    """The C type of a model or a helper object. Those of one class and equal shapes share it."""

    name: str
    cls: type
    members: dict[str, "Value"]  # a variable's `code` is its field
    declared: frozenset[str]
    undeclared: frozenset[str]


@dataclass(frozen=True)
class Instance:
    """The model, or an object within it."""

    pointer: str
    struct: Struct
    after: type | None = None  # for super(), the class after which names are looked up

    @property
    def home(self) -> str:
        """Which set or dict this stands in for, if any."""
        return getattr(self.struct.cls, "py_home", "")

    @property
    def prefix(self) -> str:
        return f"{self.pointer[1:]}." if self.pointer.startswith("&") else f"{self.pointer}->"


@dataclass(frozen=True)
class Method:
    function: Any
    receiver: "Value"


@dataclass(frozen=True, eq=False)
class Closure:
    """A function that is translated where it is called, so that it can read the locals around it."""

    function: FunctionType  # itself, or the one around it
    node: ast.FunctionDef | ast.Lambda
    scope: dict[str, str]
    given: tuple[tuple[str, "Value"], ...] = ()


class Either:
    """The sort of a group that is one of two functions. It holds whether it is the first, and the two."""


class ComplexArray:
    """The sort of a group that holds the real and the imaginary part of an array."""


class Text:
    """The sort of a group that is text made during the run. Its keys are the formats of its pieces."""


class Single:
    """The sort of a queue's row that is one item, and no tuple."""


class Picked:
    """The sort of a group that is some of a list's objects. It holds a queue of positions, and them all."""


class Vector:
    """The sort of a queue that is a numpy array, of a length that is known only during the run."""


@dataclass(frozen=True)
class View:
    """Something to loop over: range(), zip() and the like."""

    length: "Value"
    at: Callable[["Value"], "Value"]
    unrolled: bool = False  # its items differ in type, so `at` needs a constant
    arrays: tuple["Value", ...] = field(default=())  # the lists that it reads as it goes
    most: int = UNBOUNDED  # the greatest length, where that varies

    @property
    def longest(self) -> int:
        return int(self.length.value) if isinstance(self.length, Const) else self.most


@dataclass(frozen=True)
class Unusable:
    """What a local name holds when that depends on the path taken."""

    reason: str
    code: str = ""


Value = (
    Const
    | Scalar
    | Boxed
    | Array
    | Tensor
    | Queue
    | Maybe
    | Group
    | Instance
    | Method
    | Closure
    | View
    | Unusable
)
NONE, TRUE, FALSE = Const(None), Const(True), Const(False)
UNKEPT = Unusable("is in a list of which C keeps only the length, as it holds more than numbers and tuples")
ABSENT = Const(object())  # an attribute that does not exist
ANY_TEXT = Const(...)  # among the symbols of a text variable that has no choices
_DTYPES: dict[str, type] = {"bool": bool, "int64": int, "float64": float}


def from_numpy(thing: object) -> bool:
    return type(thing).__module__ == "numpy"


def is_ndarray(thing: object) -> bool:
    return from_numpy(thing) and type(thing).__name__ == "ndarray" and getattr(thing, "ndim", 0) > 0


def dtype_kind(array: Any) -> type | None:
    return _DTYPES.get(array.dtype.name)


def is_symbol(value: Value) -> bool:
    if not isinstance(value, Const) or kind_of(value):
        return False
    is_member = isinstance(value.value, enum.Enum) and not isinstance(value.value, enum.Flag | int | float)
    return value.value is None or type(value.value) is str or is_member


def symbol_bits(thing: object) -> int:
    """As py_symbol and py_text make them: a quiet NaN that holds a hash (FNV-1a)."""
    name = f"\0{type(thing).__qualname__}.{thing.name}" if isinstance(thing, enum.Enum) else thing
    state = 0xCBF29CE484222325
    for byte in str(name).encode("utf-8", "replace"):
        state = (state ^ byte) * 0x100000001B3 % 2**64
    return 0x7FFC << 48 | (0 if thing is None else state % 2**48)


def boxed(value: Value) -> str:
    """The C code of a symbol or a float, as a py_boxed."""
    if not isinstance(value, Const):
        assert isinstance(value, Boxed | Scalar)
        return value.code
    if value.value is None:
        return "PY_NONE"
    name = (
        repr(value.value) if type(value.value) is str else f"{type(value.value).__name__}.{value.value.name}"
    )
    return f"py_symbol({symbol_bits(value.value) % 2**48:#x} {text.comment(name)})"


def sure_array(value: Tensor) -> Tensor:
    """For an operation that has another meaning on a list."""
    if value.may_be_list:
        raise Refusal("this is a list at first and a numpy array later. Wrap it in np.array().")
    return value


def is_vector(value: Value) -> bool:
    return isinstance(value, Queue) and value.sort is Vector


def varies(value: Value) -> bool:
    """Whether this is a list or an array whose length is known only during the run."""
    return isinstance(value, Queue) and not value.is_full


def is_real(value: Value) -> bool:
    return value.real if isinstance(value, Scalar) else kind_of(value) is float


def is_plain(value: Value) -> bool:
    """Whether this is sure to be none of numpy's numbers, which go on where Python's raise an error."""
    if isinstance(value, Const):
        return not from_numpy(value.value)
    return isinstance(value, Scalar) and value.plain


def derived(result: Value, *operands: Value) -> Value:
    """A result is one of numpy's numbers if any operand is."""
    return replace(result, plain=all(map(is_plain, operands))) if isinstance(result, Scalar) else result


def kind_of_all(things: Iterable[object]) -> type | None:
    """The widest kind, if all are numbers. It is quick on a long list."""
    things = things if isinstance(things, list | tuple) else list(things)
    kinds = [kind_of(Const(next(x for x in things if type(x) is cls))) for cls in set(map(type, things))]
    return widest(*filter(None, kinds)) if all(kinds) else None


def kind_of(value: Value) -> type | None:
    """bool, int or float for a number; None for anything else."""
    if isinstance(value, Scalar):
        return value.kind
    if not isinstance(value, Const):
        return None
    if type(value.value) in C_TYPES:
        return type(value.value)
    if isinstance(value.value, enum.IntEnum):
        return int
    return _DTYPES.get(type(value.value).__name__) if from_numpy(value.value) else None


def number_kind(value: Value) -> type:
    kind = value.kind if isinstance(value, Boxed) else kind_of(value)
    if kind is None:
        is_member = isinstance(value, Const) and isinstance(value.value, enum.Enum)
        fix = " Derive it from IntEnum." if is_member else ""
        fix += " Work on one number at a time, as in a for loop." * isinstance(value, Tensor | Array | Queue)
        raise Refusal(f"a number is needed here, not {described(value)}.{fix}")
    return kind


def widest(*kinds: type) -> type:
    return max(kinds, key=_KINDS.index, default=bool)


def scalar(value: Value, kind: type | None = None) -> Scalar:
    """A number as C code of its own kind, or of a wider one."""
    own = number_kind(value)
    kind = kind or own
    if isinstance(value, Boxed):
        code = f"py_number({value.code}, AT({value.line}))"
        return Scalar(code, float) if kind is float else Scalar(f"(py_int){code}", kind, UNARY)
    if isinstance(value, Scalar):
        if kind is float and own is not float:
            return Scalar(f"(double){value.within(UNARY)}", float, UNARY, plain=value.plain)
        return Scalar(value.code, kind, value.binding, value.stable, value.real, plain=value.plain)
    assert isinstance(value, Const)
    if own is int and not (abs(value.value) < 2**1023 if kind is float else -(2**63) <= value.value < 2**63):
        raise Refusal("this whole number does not fit in 64 bits. Write it as a float.")
    code = text.number(kind(value.value))
    label = f" {text.comment(value.label)}" if value.label else ""
    return Scalar(
        code + label, kind, UNARY if code.startswith("-") else ATOM, True, own is float, plain=is_plain(value)
    )


def parts(value: Value) -> Iterator[Value]:
    """The value, or everything inside it."""
    if isinstance(value, Group | View):
        for item in value.items if isinstance(value, Group) else value.arrays:
            yield from parts(item)
    elif isinstance(value, Maybe):
        yield from parts(value.inner)
    yield value.data if isinstance(value, Tensor | Queue) else value


def identities(value: Value) -> frozenset[str]:
    """Which lists, arrays and dicts this may be or hold."""
    found = [p.identity if isinstance(p, Array) else [getattr(p, "home", "")] for p in parts(value)]
    return frozenset().union(*found) - {""}


def described(value: Value) -> str:
    if kind_of(value):
        return "a number"
    if isinstance(value, Const):
        return "None" if value.value is None else f"a value of type {type(value.value).__name__}"
    if isinstance(value, Boxed):
        return "a text, an Enum or None" if value.symbols else "a number"
    if isinstance(value, Tensor):
        return f"an array of shape {value.shape}"
    if isinstance(value, Unusable):
        return f"something that {value.reason}"
    if isinstance(value, Group) and value.sort is Text:
        return "a text that is made during the run"
    if is_vector(value):
        return "an array whose length varies"
    if isinstance(value, Group | Queue):
        return "a complex number" if value.sort is complex else f"a {value.sort.__name__}"
    names = {Array: "a list", Instance: "an object", Method: "a method", Closure: "a function"}
    names |= {Maybe: "something that may be None"}
    return names.get(type(value), "a sequence that can only be looped over")
