"""The storage that an attribute or a local needs, to hold all that it is ever given.

A form is a value without C code. Forms only grow, so translating again until none grows comes to an end.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Protocol

from cosim.export.translate import dates
from cosim.export.translate.values import (
    ABSENT,
    NONE,
    UNBOUNDED,
    UNKEPT,
    Array,
    Boxed,
    ComplexArray,
    Const,
    Group,
    Maybe,
    Queue,
    Refusal,
    Scalar,
    Single,
    Tensor,
    Value,
    described,
    dtype_kind,
    is_ndarray,
    is_symbol,
    kind_of,
    kind_of_all,
    widest,
)

_NO_FLAG = Scalar("", bool)


class Storage(Protocol):
    def field(self, key: str, kind: type, size: int | None, starts: list[Any], boxed: bool = False) -> str:
        """The C name of a new variable, or with a size an array."""

    def constant(self, key: str, form: Const, start: Any) -> Value: ...
    def grown(self, key: str, form: Value) -> Value: ...
    def note(self, key: str, thing: Any) -> None: ...
    def is_real(self, key: str, start: Any) -> bool: ...


def form_of(value: Value) -> Value:
    match value:
        case Const():
            return Const(value.value)
        case Scalar():
            return Boxed("", value.kind, ())
        case Boxed():
            return replace(value, code="")
        case Array() if len(value.shape) == 1:
            return Array("", value.kind, value.shape, value.writable)
        case Tensor():
            return replace(
                Tensor.over(Array("", value.kind, (value.size,)), value.shape), may_be_list=value.may_be_list
            )
        case Queue():
            if len(value.data) == UNBOUNDED:
                return growing(queue_form(value.data.kind, 1, value.sort), False)
            form = queue_form(value.data.kind, len(value.data), value.sort, value.limit, value.is_full)
            form = replace(form, row=value.row)
            return growing(form, bool(value.maxlen)) if value.grows else form
        case Group():
            return replace(value, items=tuple(map(form_of, value.items)), home="")
        case Maybe():
            return Maybe(_NO_FLAG, form_of(value.inner), value.otherwise)
    raise Refusal(f"{described(value)} cannot be kept here. Set it once, in __init__.")


def queue_form(kind: type, room: int, sort: type, limit: int | None = None, is_full: bool = False) -> Queue:
    count = Const(room) if is_full else Scalar("", int)
    return Queue(Array("", kind, (max(room, 1),)), Scalar("", int), count, sort, limit)


def row_of(item: Value) -> Group | None:
    """The form in which a queue keeps this item. None for a number."""

    def cell(part: Value) -> Value:
        is_kept = kind_of(part) or is_symbol(part) or isinstance(part, Boxed)
        return variable_form(form_of(part)) if is_kept else UNKEPT

    row = opened(item)
    if isinstance(row, Group) and issubclass(row.sort, tuple) and row.items:
        return replace(row, items=tuple(map(cell, row.items)))
    return None if kind_of(item) else Group((cell(item),), Single)


def queue_of(items: Sequence[Value], sort: type, limit: int | None = None) -> Queue:
    """The form of a queue that starts with these items, which are not all numbers."""
    rows = (row_of(item) or Group((Boxed("", kind_of(item), ()),), Single) for item in items)
    return reduce(with_row, rows, queue_form(float, limit or len(items), sort, limit))


def _cells(row: Group, items: Any) -> list[Any]:
    """What the cells of a queue start as."""
    rows = [[item] if row.sort is Single else item for item in items]
    return [0.0 if form == UNKEPT else x for one in rows for form, x in zip(row.items, one, strict=True)]


def with_row(form: Queue, row: Group | None) -> Queue:
    """The form of a queue that also holds such items."""
    if row is None:
        return form
    old = form.row or row
    if (old.sort, len(old.items)) == (row.sort, len(row.items)):
        pairs = zip(old.items, row.items, strict=True)
        grown = replace(row, items=tuple(UNKEPT if UNKEPT in pair else joined(*pair) for pair in pairs))
    else:
        grown = Group((UNKEPT,), Single)
    return replace(form, data=replace(form.data, kind=float), row=grown)


def growing(form: Queue, has_maxlen: bool) -> Queue:
    """The form of a queue that can move to the heap."""
    number = Scalar("", int)
    return replace(form, count=number, spill=(number, number), maxlen=number if has_maxlen else None)


def _is_complex_array(thing: Any) -> bool:
    return is_ndarray(thing) and thing.dtype.name == "complex128"


def opened(value: Value) -> Value:
    """A constant tuple, list, dict, complex number or date as the group of its parts."""
    thing: Any = value.value if isinstance(value, Const) else None
    if isinstance(thing, complex) and type(thing).__name__ in ("complex", "complex128"):
        return Group((Const(float(thing.real)), Const(float(thing.imag))), complex)
    if _is_complex_array(thing):  # its first part is a view, by which a second name for it is found
        return Group((Const(thing.real), Const(thing.imag.copy())), ComplexArray)
    if time := dates.counted(thing):
        return Group((Const(time[1]),), time[0], (Const("_micro"),))
    if type(thing) is dict:
        return Group(tuple(map(Const, thing.values())), dict, tuple(map(Const, thing)))
    if type(thing) in (tuple, list) or (isinstance(thing, tuple) and hasattr(thing, "_fields")):
        assert thing is not None
        return Group(tuple(map(Const, thing)), type(thing), tuple(map(Const, getattr(thing, "_fields", ()))))
    return value


def variable_form(form: Value) -> Value:
    """The form of a variable that can hold this constant, and others like it."""
    if not isinstance(form, Const):
        return form
    thing = form.value
    if kind := kind_of(form):
        return Boxed("", kind, ())
    if is_symbol(form):
        return Boxed("", None, (Const(thing),))
    if is_ndarray(thing) and (kind := dtype_kind(thing)):
        return Tensor.over(Array("", kind, (thing.size,)), thing.shape)
    if _is_complex_array(thing):
        return Group((variable_form(Const(thing.real)),) * 2, ComplexArray)
    if type(thing) is list and (kind := kind_of_all(thing)):
        return Array("", kind, (len(thing),))
    if type(thing) is deque and (kind := kind_of_all(thing)) and thing.maxlen != 0:
        return queue_form(kind, thing.maxlen or len(thing), deque, thing.maxlen, len(thing) == thing.maxlen)
    if type(thing) is deque and thing:
        return queue_of([Const(item) for item in thing], deque, thing.maxlen)
    return opened(form)


def joined(a: Value, b: Value) -> Value:
    """The least form that holds both."""
    if a == b:
        return a
    if isinstance(b, Maybe) or b == ABSENT:
        a, b = b, a
    if a == ABSENT:
        return Maybe(_NO_FLAG, b, ABSENT)
    if isinstance(a, Maybe):
        if isinstance(b, Maybe) and b.otherwise == ABSENT != a.otherwise:
            return joined(b, a)
        if isinstance(b, Maybe) and b.otherwise == a.otherwise:
            b = b.inner
        return a if b == a.otherwise else replace(a, inner=joined(a.inner, b))
    wide, other = variable_form(a), variable_form(b)
    if NONE in (a, b) and not (isinstance(wide, Boxed) and isinstance(other, Boxed)):
        return Maybe(_NO_FLAG, other if a == NONE else wide, NONE)
    if found := _joined(wide, other) or _joined(other, wide):
        return found
    raise Refusal(f"this holds {described(a)} at one time and {described(b)} at another. Keep to one shape.")


def _joined(a: Value, b: Value) -> Value | None:
    match a, b:
        case Boxed(), Boxed():
            kinds = [kind for kind in (a.kind, b.kind) if kind]
            symbols = sorted({*a.symbols, *b.symbols}, key=lambda symbol: repr(symbol.value))
            return Boxed("", widest(*kinds) if kinds else None, tuple(symbols))
        case Tensor(), Tensor() if a.shape == b.shape and (a.kind is bool) == (b.kind is bool):
            data = replace(a.data, kind=widest(a.kind, b.kind))
            return replace(a, data=data, may_be_list=a.may_be_list or b.may_be_list)
        case Tensor(), Array(writable=True) if a.shape == b.shape and widest(a.kind, b.kind) is float:
            return _joined(a, replace(Tensor.over(b, b.shape), may_be_list=True))
        case Array(), Array() if a.shape == b.shape and a.writable == b.writable:
            return replace(a, kind=widest(a.kind, b.kind))
        case Array(writable=True), Array(writable=True):
            return queue_form(widest(a.kind, b.kind), max(len(a), len(b)), list)
        case Queue(), Array(writable=True) if a.sort is list:
            return _joined(a, queue_form(b.kind, len(b), list))
        case Queue(), Group() if a.sort is b.sort is list:
            return _joined(a, queue_of(b.items, list))
        case Queue(), Queue() if (a.sort, a.limit, a.maxlen) == (b.sort, b.limit, b.maxlen):
            kind, room = widest(a.data.kind, b.data.kind), max(len(a.data), len(b.data))
            form = queue_form(kind, room, a.sort, a.limit, a.is_full and b.is_full)
            form = with_row(with_row(form, a.row), b.row)
            return growing(form, bool(a.maxlen)) if a.grows or b.grows else form
        case Group(), Group() if (a.sort, a.keys, len(a.items)) == (b.sort, b.keys, len(b.items)):
            return replace(a, items=tuple(map(joined, a.items, b.items)))
        case Group(), Boxed(symbols=()) if a.sort is complex:
            return _joined(a, Group((Boxed("", float, ()), Const(0.0)), complex))
    return None


def item_key(key: str, group: Group, position: int) -> str:
    return f"{key}[{group.keys[position].value if group.keys else position!r}]"


def allocated(storage: Storage, key: str, form: Value, start: Any = ABSENT.value) -> Value:
    """Variables of this form. `start` is the Python object that they hold at first, if there is one."""
    form, is_given = storage.grown(key, form), start is not ABSENT.value

    is_container = hasattr(start, "__setitem__") and not _is_complex_array(start)  # its parts are noted
    if is_given and isinstance(form, Array | Tensor | Queue | Group) and is_container:
        storage.note(key, start)

    def array(kind: type, size: int, numbers: Any, writable: bool = True) -> Array:
        starts = list(numbers) if is_given else []
        code = storage.field(
            key, kind, size, starts, any(is_symbol(Const(x)) for x in starts if type(x) is not float)
        )
        return Array(code, kind, (size,), writable, frozenset([key]), real=storage.is_real(key, start))

    def number(part: str, kind: type, first: Any) -> Scalar:
        return Scalar(storage.field(key + part, kind, None, [first] * is_given), kind)

    match form:
        case Const():
            return storage.constant(key, form, start)
        case Boxed(symbols=()):
            return number("", form.kind or bool, start)
        case Boxed():
            return replace(form, code=storage.field(key, float, None, [start] * is_given, boxed=True))
        case Array():
            return array(form.kind, len(form), start, form.writable)
        case Tensor():
            return replace(form, data=array(form.kind, form.size, getattr(start, "flat", start)))
        case Queue():
            count = form.count if form.is_full else number(" count", int, is_given and len(start))
            cells = _cells(form.row, start) if form.row and is_given else start
            data = replace(array(form.data.kind, len(form.data) * form.width, cells), shape=form.data.shape)
            if form.grows and key[0] == "#":
                raise Refusal("a list of unknown length can be kept only in an attribute. Assign it to one.")
            spill = (number(" place", int, 0), number(" room", int, 0)) if form.spill else ()
            maxlen = form.maxlen and number(" maxlen", int, 0)
            return replace(
                form, data=data, first=number(" first", int, 0), count=count, spill=spill, maxlen=maxlen
            )
        case Maybe():
            is_set = is_given and start is not form.otherwise.value
            inner = allocated(_Inner(storage, key), key, form.inner, start if is_set else ABSENT.value)
            return replace(form, flag=number(" is set", bool, is_set), inner=inner)
    assert isinstance(form, Group)
    given = opened(Const(complex(start) if form.sort is complex else start)) if is_given else None
    starts = given.items if isinstance(given, Group) else [ABSENT] * len(form.items)
    items = [
        allocated(storage, item_key(key, form, i), item, first.value)  # type: ignore[union-attr]
        for i, (item, first) in enumerate(zip(form.items, starts, strict=True))
    ]
    return replace(form, items=tuple(items), home=key if form.sort in (list, dict) else "")


class _Inner:
    """What is inside a Maybe has the same key, and its form has grown already."""

    def __init__(self, storage: Storage, key: str) -> None:
        self._storage, self._key = storage, key
        self.field, self.constant, self.note = storage.field, storage.constant, storage.note
        self.is_real = storage.is_real

    def grown(self, key: str, form: Value) -> Value:
        return form if key == self._key else self._storage.grown(key, form)
