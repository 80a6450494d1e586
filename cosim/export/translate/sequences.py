"""Arrays, tuples and constant tables: viewing and indexing them."""

import ast
import enum
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from cosim.export.translate import forms
from cosim.export.translate.frame import Frame
from cosim.export.translate.loops import list_of
from cosim.export.translate.operators import compare, select
from cosim.export.translate.values import (
    C_TYPES,
    SUM,
    TRUE,
    Array,
    ComplexArray,
    Const,
    Group,
    Instance,
    Picked,
    Queue,
    Refusal,
    Scalar,
    Tensor,
    Value,
    View,
    described,
    dtype_kind,
    identities,
    is_ndarray,
    kind_of,
    kind_of_all,
    number_kind,
    scalar,
)

LONGEST_UNROLLED = 256
ANY_LIST = "a list that is an argument"


def is_table(value: Value) -> bool:
    if not isinstance(value, Const):
        return False
    return type(value.value) in (list, range) or isinstance(value.value, tuple) or is_ndarray(value.value)


def is_list(value: Value) -> bool:
    if isinstance(value, Group):
        return value.sort is list
    return (
        value.writable if isinstance(value, Array) else isinstance(value, Const) and type(value.value) is list
    )


def whole(value: Value, purpose: str) -> Scalar:
    if number_kind(value) is float:
        raise Refusal(f"{purpose} must be a whole number, and this can be a float. Wrap it in int().")
    return scalar(value, int)


def fixed(value: Value, purpose: str) -> int:
    if not isinstance(value, Const) or number_kind(value) is float:
        raise Refusal(f"{purpose} must be known before the run: use a constant, or len() of an array.")
    return int(value.value)


def as_dict(value: Value) -> Group | None:
    if isinstance(value, Const) and type(value.value) is dict:
        value = forms.opened(value)
    return value if isinstance(value, Group) and value.sort is dict else None


def _is_indexed(group: Group) -> bool:
    return issubclass(group.sort, tuple | list)


def picked(value: Value) -> tuple[Queue, Group] | None:
    match value:
        case Group([Queue() as positions, Group() as objects]) if value.sort is Picked:
            return positions, objects
    return None


def stays_in_place(value: Value) -> bool:
    """Whether this is an object that can be named later, whatever is assigned in between."""
    if isinstance(value, Instance):
        return value.pointer.startswith("&")
    return not kind_of(value) and (isinstance(value, Const) or (isinstance(value, Group) and value.is_live))


def span(frame: Frame, size: Value, bounds: Sequence[Value]) -> tuple[Value, Scalar]:
    """The start and the length of a slice whose bounds are known only during the run."""
    if bounds[2] != Const(None):
        raise Refusal("a slice with a step needs constant bounds.")
    start, stop = (
        default
        if bound == Const(None)
        else frame.copied(Scalar(f"py_slice_bound({whole(bound, 'a bound').code}, {scalar(size).code})", int))
        for bound, default in zip(bounds, (Const(0), size), strict=False)
    )
    count = frame.copied(Scalar(f"py_max_int(0, {scalar(stop).code} - {scalar(start).code})", int))
    return start, scalar(count)


def view(frame: Frame, value: Value) -> View:
    value = frame.hook(value, "__iter__") or frame.present(value)
    if mapping := as_dict(value):
        value = Group(mapping.keys)
    if isinstance(value, Tensor):
        return View(Const(value.shape[0]), partial(row, frame, value), arrays=(value,))
    if picks := picked(value):
        positions, objects = picks
        inner = view(frame, positions)
        return replace(inner, at=lambda i: index(frame, objects, inner.at(i)))
    if isinstance(value, Const) and type(value.value) is str:
        value = Const(tuple(value.value))
    if isinstance(value, Queue):
        return View(frame.copied(value.count), value.at, arrays=(value,), most=value.longest)
    if isinstance(value, Const) and isinstance(value.value, enum.EnumType):
        value = Const(tuple(value.value))
    if isinstance(value, View):
        return value
    if isinstance(value, Array):
        return View(Const(len(value)), lambda i: _element(frame, value, scalar(i, int)), arrays=(value,))
    if isinstance(value, Group) and _is_indexed(value):
        group = frame.copied(value)
        assert isinstance(group, Group)
        return View(Const(len(group.items)), lambda i: group.items[fixed(i, "")], True, (group,))
    if isinstance(value, Const) and is_table(value):
        thing = value.value
        kind = thing.ndim == 1 and dtype_kind(thing) if is_ndarray(thing) else kind_of_all(thing)
        numbers = len(thing) > 0 and bool(kind)
        return View(Const(len(value.value)), lambda i: index(frame, value, i, True), not numbers)
    raise Refusal(f"a sequence is needed here, not {described(value)}.")


def items(frame: Frame, value: Value) -> list[Value]:
    """Every item, each safe from later assignments."""
    sequence = view(frame, value)
    found = [sequence.at(Const(i)) for i in range(fixed(sequence.length, "the number of items"))]
    return found if isinstance(value, Group) and not value.is_live else [frame.copied(x) for x in found]


def row(frame: Frame, array: Tensor, position: Value) -> Value:
    """An item along the first axis, at a position that is known to be in range."""
    if len(array.shape) == 1:
        return array.at([position])
    if isinstance(position, Const):
        start: Value = Const(position.value * array.strides[0])
    else:
        start = frame.copied(Scalar(f"{scalar(position).within(SUM + 1)} * {array.strides[0]}", int))
    return Tensor(array.data, array.shape[1:], array.strides[1:], (*array.offset, start))


def position_in(frame: Frame, size: Value, position: Value) -> Value:
    """An index as it counts from the start, checked."""
    code = whole(position, "an index")
    if isinstance(position, Const) and isinstance(size, Const) and -size.value <= position.value < size.value:
        return Const(int(position.value) % size.value)
    return frame.checked("py_index", int, code, scalar(size))


def choose_item(
    frame: Frame, group: Group, key: Value, action: Callable[[int], Value], default: Value | None = None
) -> Value:
    """What `action` gives for the position that a key or an index has at run time."""
    if group.sort is not dict:
        key = position_in(frame, Const(len(group.items)), key)
    key = frame.pinned(key)
    keys = group.keys if group.sort is dict else map(Const, range(len(group.items)))
    cases: list[tuple[Value, Callable[[], Value]]] = []
    for position, one in enumerate(keys):
        cases.append((compare(frame, ast.Eq(), key, one), partial(action, position)))
        if cases[-1][0] == TRUE:
            break
    if default is not None:
        cases.append((TRUE, lambda: default))
    if not cases:
        raise Refusal(
            "a dict keeps its keys in C, and this one starts with none. Give it all its keys at first."
        )
    return select(frame, cases, "KeyError: the dict does not have this key")


def _pointed_at(frame: Frame, group: Group, position: Value) -> Value | None:
    """One of several objects or lists that have the same C type."""
    first, objects = group.items[0], [x.struct for x in group.items if isinstance(x, Instance)]
    if objects:
        frame.shared.layout.make_alike(objects)
    if isinstance(first, Instance) and all(getattr(x, "struct", None) is first.struct for x in group.items):
        c_type, codes = f"{first.struct.name} *", [x.pointer for x in group.items if isinstance(x, Instance)]
    elif isinstance(first, Array) and first.writable and len({forms.form_of(x) for x in group.items}) == 1:
        c_type, codes = f"{C_TYPES[first.kind]} *", [x.code for x in group.items if isinstance(x, Array)]
    else:
        return None
    name, chosen = frame.declare(c_type), scalar(position_in(frame, Const(len(codes)), position))
    frame.emit(f"{name} = ({c_type}[]){{{', '.join(codes)}}}[{chosen.code}];")
    if isinstance(first, Instance):
        return replace(first, pointer=name)
    keys = tuple(x.storage for x in group.items if isinstance(x, Array) and x.storage is not None)
    return replace(first, code=name, identity=identities(replace(group, home="")), storage=keys or None)


def index(frame: Frame, container: Value, position: Value, in_range: bool = False) -> Value:
    if mapping := as_dict(container):
        return choose_item(frame, mapping, position, mapping.items.__getitem__)
    if found := frame.hook(container, "__getitem__", position):
        return found
    if picks := picked(container):
        return index(frame, picks[1], index(frame, picks[0], position))
    if isinstance(container, Const) and isinstance(container.value, enum.EnumType):
        return index(frame, Const(dict(container.value.__members__)), position)
    if isinstance(container, Queue):
        return container.at(position_in(frame, container.count, position))
    if isinstance(container, Const) and not isinstance(position, Const) and _holds_objects(container.value):
        container = forms.opened(container)
    if isinstance(container, Group) and _is_indexed(container) and not all(map(kind_of, container.items)):
        pointed = None if isinstance(position, Const) else _pointed_at(frame, container, position)
        return pointed or choose_item(frame, container, position, container.items.__getitem__)
    if not (
        isinstance(container, Array)
        or is_table(container)
        or (isinstance(container, Group) and _is_indexed(container))
    ):
        raise Refusal(f"{described(container)} cannot be indexed.")
    code = whole(position, "an index")
    size = fixed(length(container), "")
    if isinstance(position, Const) and -size <= position.value < size:
        if isinstance(container, Const):
            return Const(container.value[int(position.value)])
        if isinstance(container, Group):
            return container.items[int(position.value)]
        code, in_range = Scalar(str(position.value % size), int, stable=True), True
    if isinstance(container, Group):
        container = list_of(frame, None, container.items)
    array = frame.shared.table(container) if isinstance(container, Const) else container
    assert isinstance(array, Array)
    return _element(
        frame, array, code if in_range else frame.checked("py_index", int, code, scalar(Const(size)))
    )


def _holds_objects(thing: object) -> bool:
    """Whether this is a short sequence that cannot be a table of numbers."""
    if not isinstance(thing, tuple | list) or len(thing) > LONGEST_UNROLLED or kind_of_all(thing):
        return False
    return any(type(item) not in (tuple, list) or _holds_objects(item) for item in thing)


def _holds_plain(frame: Frame, array: Array) -> bool:
    """Whether this is a declared list or a table that has none of numpy's numbers."""
    layout = frame.shared.layout
    if array.identity and array.identity <= layout.declared_lists:
        return all(map(layout.holds_plain, [*array.identity, ANY_LIST]))
    return array.plain


def _element(frame: Frame, array: Array, position: Scalar) -> Value:
    if len(array.shape) == 1:
        real, plain = array.real and array.kind is float, _holds_plain(frame, array)
        return Scalar(f"{array.code}[{position.code}]", array.kind, real=real, plain=plain)
    return replace(array, code=f"{array.code}[{scalar(frame.copied(position)).code}]", shape=array.shape[1:])


def length(value: Value) -> Value:
    value = as_dict(value) or value
    if isinstance(value, Tensor | Queue):
        return value.count if isinstance(value, Queue) else Const(value.shape[0])
    if isinstance(value, Group) and value.sort in (ComplexArray, Picked):
        return length(value.items[0])
    if isinstance(value, Array) or (isinstance(value, Group) and (value.sort is dict or _is_indexed(value))):
        return Const(len(value.items if isinstance(value, Group) else value))
    if isinstance(value, Const) and is_table(value):
        return Const(len(value.value))
    raise Refusal(f"{described(value)} has no length here.")


def constant_slice(bounds: Sequence[Value]) -> slice:
    chosen = slice(*(None if bound == Const(None) else fixed(bound, "a slice's bound") for bound in bounds))
    if chosen.step == 0:
        raise Refusal("a slice's step cannot be zero.")
    return chosen


def progression(start: Value, step: Value, i: Value) -> Value:
    """start + step * i, where that is known not to overflow."""
    if isinstance(start, Const) and isinstance(step, Const) and isinstance(i, Const):
        return Const(int(start.value) + int(step.value) * i.value)
    first, stride, count = scalar(start, int), scalar(step, int), scalar(i, int)
    if step == Const(1):
        return (
            count if start == Const(0) else Scalar(f"{first.within(SUM)} + {count.within(SUM + 1)}", int, SUM)
        )
    return Scalar(f"py_nth({first.code}, {stride.code}, {count.code})", int)


def picking(frame: Frame, source: Value, start: Value, step: int, count: Value) -> View:
    inner = view(frame, source)
    return replace(inner, length=count, at=lambda i: inner.at(progression(start, Const(step), i)))
