"""Assignment to an attribute, or to a local that holds different things on different paths.

Python points a name at an object, and C copies the object into the name's storage. The two agree if
nothing else can still reach the object, or if it is never changed in place.
`Frame.check_copies` sees to that.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cosim.export.translate import forms, loops, text
from cosim.export.translate.frame import Frame
from cosim.export.translate.values import (
    ABSENT,
    C_TYPES,
    UNBOUNDED,
    Array,
    Boxed,
    Const,
    Group,
    Maybe,
    Queue,
    Refusal,
    Scalar,
    Tensor,
    Value,
    Vector,
    boxed,
    identities,
    is_ndarray,
    kind_of,
    kind_of_all,
    parts,
    scalar,
)


class Locals:
    """Storage among a function's C variables."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame

    def field(self, key: str, kind: type, size: int | None, starts: list[Any], boxed: bool = False) -> str:
        if (size or 0) > loops.LONGEST_LOCAL_LIST:
            raise Refusal(f"a local list can hold {loops.LONGEST_LOCAL_LIST} numbers. Make it an attribute.")
        hint = text.identifier(key.lstrip("#=").partition("#")[0])
        return self._frame.declare(C_TYPES[kind], hint, size)

    def constant(self, key: str, form: Const, start: Any) -> Value:
        return form

    def grown(self, key: str, form: Value) -> Value:
        return form

    def note(self, key: str, thing: Any) -> None:
        pass

    def is_real(self, key: str, start: Any) -> bool:
        return key.startswith("#=") and key not in self._frame.learned.maybe_whole


def bind_owned(frame: Frame, name: str, value: Value) -> Value:
    """Copy a value into the storage of a local that has its own."""
    if (
        isinstance(value, Group)
        and value.sort is list
        and not value.is_live
        and all(map(kind_of, value.items))
    ):
        frame.forget_lists([value.home])
        value = loops.list_of(frame, None, value.items)
    size = len(value) if isinstance(value, Array) else UNBOUNDED
    most, turns = frame.lengths.get(f"#={name}", (size, frame.turns))
    frame.lengths[f"#={name}"] = max(most, size), min(turns, frame.turns)
    known, form = frame.learned.forms.get(name), forms.form_of(value)
    grown = frame.learned.forms[name] = forms.joined(known or form, form)
    if known != grown:
        frame.outdated |= name in frame.storage
        frame.storage.pop(name, None)
    if name not in frame.storage:
        frame.storage[name] = forms.allocated(Locals(frame), f"#={name}", grown)
    assign(frame, frame.storage[name], value)
    return frame.storage[name]


def either(frame: Frame, sides: list[tuple[Value, list[str]]]) -> Value:
    """New variables, which each path sets to its own value."""
    form = forms.joined(*(forms.form_of(value) for value, _ in sides))
    place = forms.allocated(Locals(frame), f"#{frame.fresh('either')}", form)
    if isinstance(place, Tensor):
        real = all(isinstance(v, Tensor) and v.kind is float and v.data.real for v, _ in sides)
        place = replace(place, data=replace(place.data, real=real))
    for value, lines in sides:
        if _is_temporary(value) and not frame.is_held(value):
            frame.forget_lists(identities(value))
        else:
            frame.note_copies(identities(value) | identities(place))
        lines += frame.captured(lambda value=value: write(frame, place, value))[0]  # type: ignore[misc]
    return place


def snapshot(frame: Frame, value: Value) -> Value:
    """A copy that outlasts an assignment to the original."""
    copy = forms.allocated(Locals(frame), f"#={frame.fresh('old')}", forms.form_of(value))
    frame.note_copies(identities(value) | identities(copy))
    write(frame, copy, value)
    return copy


def assign_attribute(frame: Frame, key: str, place: Value, value: Value) -> None:
    if isinstance(place, Array | Queue | Tensor) and isinstance(value, Group) and value.sort is list:
        with frame.holding(place):
            value = loops.list_of(frame, None, value.items) if all(map(kind_of, value.items)) else value
    facts, given = frame.shared.layout.facts, forms.variable_form(forms.form_of(value))
    facts.note_enum(key, value)
    if isinstance(given, Array) or (isinstance(given, Queue) and not identities(value) & identities(place)):
        facts.note_length(key, len(given) if isinstance(given, Array) else _known_length(given))
    if identities(value) & frame.shared.layout.declared_lists:  # the master can set its items
        raise Refusal(f"{key} needs a list of its own. Wrap this in list(), or add .copy().")
    form = forms.form_of(place)
    if (needed := forms.joined(form, forms.form_of(value))) != form:
        facts.learn(key, needed)
        raise Refusal(f"{key} cannot hold this. Give it one shape throughout.")
    frame.has_effects = True
    if isinstance(place, Maybe) and place.otherwise == ABSENT:
        write(frame, place.flag, Const(True))
        place = place.inner
    assign(frame, place, value)
    frame.replaced |= identities(place)


def _known_length(queue: Queue) -> int:
    return len(queue.data) if queue.sort is not list else 0  # a list of changing length is a slice or a copy


def assign(frame: Frame, place: Value, value: Value) -> None:
    if place == value:
        return
    own, given = identities(place), identities(value)
    is_moved = _is_temporary(value)
    if not is_moved:
        frame.note_copies(own | given)
    if own & given:
        value = snapshot(frame, value)
    write(frame, place, frame.copied(value) if isinstance(value, Group) else value)
    if is_moved and given:
        heirs = [name for name, held in frame.names.items() if held == value and name not in frame.storage]
        frame.forget_lists(own | given)
        if isinstance(place, type(value)) and (not isinstance(place, Group) or place.is_live):
            frame.names |= dict.fromkeys(heirs, place)
    else:
        frame.forget_lists(own)


def _is_temporary(value: Value) -> bool:
    """Whether all that can change in it was made in this function, and occurs in it once."""
    found = [part for part in parts(value) if isinstance(part, Array | Const)]
    arrays = [part.identity for part in found if isinstance(part, Array)]
    return (
        all(name[0] == "#" and name[1] != "=" for name in identities(value))
        and all(arrays)
        and len(set(arrays)) == len(arrays)
        and not any(isinstance(part, Const) and _is_mutable(part.value) for part in found)
    )


def _is_mutable(thing: object) -> bool:
    return any(map(_is_mutable, thing)) if isinstance(thing, tuple) else hasattr(thing, "__setitem__")


def write(frame: Frame, place: Value, value: Value) -> None:
    """Copy a value into storage whose form holds it."""
    if isinstance(value, Array) and value.writable and not value.identity:
        raise Refusal("this list belongs to the caller. Wrap it in list().")
    match place:
        case Maybe() if isinstance(value, Maybe) and value.otherwise == place.otherwise:
            write(frame, place.inner, value.inner)
            write(frame, place.flag, value.flag)
        case Maybe():
            if value != place.otherwise:
                write(frame, place.inner, value)
            write(frame, place.flag, Const(value != place.otherwise))
        case Scalar():
            frame.emit(f"{place.code} = {frame.exactly(value, place.kind).code};")
        case Boxed():
            frame.emit(f"{place.code} = {boxed(frame.exactly(value, float) if kind_of(value) else value)};")
            frame.shared.note_text(value)
        case Tensor():
            source = loops.table(frame, value) if isinstance(value, Const) else value
            source = Tensor.over(source, source.shape) if isinstance(source, Array) else source
            assert isinstance(source, Tensor)
            if not (source.kind is float and source.data.real):
                frame.note_whole(place.data)
            loops.fill(frame, place, source.at)
        case Array():
            if forms.variable_form(forms.form_of(value)) != forms.form_of(place):
                frame.note_whole(place)
            loops.fill(frame, Tensor.over(place, place.shape), lambda i: _reader(frame, value)(*i))
        case Queue():
            _write_queue(frame, place, value)
        case Group():
            given = forms.opened(value)
            items = given.items if isinstance(given, Group) else (value, Const(0.0))  # a real number
            for inner, item in zip(place.items, items, strict=True):
                write(frame, inner, item)


def _reader(frame: Frame, value: Value) -> Callable[[Value], Value]:
    if isinstance(value, Queue):
        return value.at
    if isinstance(value, Const):
        assert is_ndarray(value.value) or kind_of_all(value.value)
        value = frame.shared.table(Const(list(value.value), value.label))
    assert isinstance(value, Array)
    return lambda i: Scalar(f"{value.code}[{scalar(i).code}]", value.kind)


def _write_queue(frame: Frame, place: Queue, value: Value) -> None:
    size = value.count if isinstance(value, Queue) else Const(len(getattr(value, "value", value)))  # type: ignore[arg-type]
    if place.row and size != Const(0):
        raise Refusal("in C, a queue of tuples or texts cannot be assigned whole. Use clear() and append().")
    read, flat = _reader(frame, value), Tensor.over(place.data, place.data.shape)
    if (
        place.sort is Vector
        and isinstance(value, Queue)
        and not (value.data.real and value.data.kind is float)
    ):
        frame.note_whole(place.data)
    if place.spill:
        frame.emit(place.reserve(scalar(size).code), f"{place.first.code} = 0;")
        size = scalar(frame.copied(Scalar(f"py_min_int({scalar(size).code}, {place.room})", int)))
    if place.maxlen and isinstance(value, Queue) and value.maxlen:
        write(frame, place.maxlen, value.maxlen)
    loops.nest(frame, [size], lambda i: write(frame, place.at(*i) if place.spill else flat.at(i), read(*i)))
    write(frame, place.first, Const(0))
    write(frame, place.count, size)
