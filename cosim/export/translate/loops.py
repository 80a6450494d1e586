"""New lists and arrays, and the plain C loops that fill them."""

import ast
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from cosim.export.translate.frame import Frame
from cosim.export.translate.values import (
    C_TYPES,
    UNBOUNDED,
    Array,
    Const,
    Queue,
    Refusal,
    Scalar,
    Tensor,
    Value,
    dtype_kind,
    is_real,
    number_kind,
    scalar,
    widest,
)

Indices = Sequence[Value]
LONGEST_LOCAL_LIST = 10_000  # it lives on the stack
LARGEST_ARRAY = 2_500  # every intermediate result does too, and numpy is fast on larger ones


def new_list(frame: Frame, key: object, size: int, kind: type = bool, count: Value | None = None) -> Array:
    """Storage for a list that is made here. `key` names the place, for the kind of its elements.

    `count` bounds the length of a list that varies. A long one then gets its memory during the run.
    """
    key = f"{id(key)}{frame.site}" if isinstance(key, ast.AST) else key
    if size > LONGEST_LOCAL_LIST and isinstance(count, Scalar) and frame.shared.layout.facts.allows_growth():
        kind = kind if key is None else frame.kind(key, kind)
        code = frame.declare(f"{C_TYPES[kind]} *", "list")
        frame.emit(f"{code} = py_scratch({next(frame.shared.sites)}, {count.code}, AT({frame.line}));")
        frame.emit(f"if (!{code}) {frame.abandon()}")
        return Array(code, kind, (UNBOUNDED,), identity=frozenset([f"#{code}"]), storage=key)
    if size > LONGEST_LOCAL_LIST:
        raise Refusal(f"a local list can hold {LONGEST_LOCAL_LIST} numbers. Declare this one as a State.")
    kind = kind if key is None else frame.kind(key, kind)
    code = frame.declare(C_TYPES[kind], "list", size)
    if not size:
        frame.emit(f"{code}[0] = 0;")  # where a bad index lands
    return Array(code, kind, (size,), identity=frozenset([f"#{code}"]), storage=key)


def list_of(frame: Frame, key: object, values: Sequence[Value]) -> Array:
    array = new_list(frame, key, len(values), widest(*map(number_kind, values)))
    for position, value in enumerate(values):
        frame.emit(f"{array.code}[{position}] = {frame.exactly(value, array.kind).code};")
    return replace(array, real=any(map(is_real, values)))


def new_array(frame: Frame, shape: Sequence[int], kind: type, real: bool = True) -> Tensor:
    size = math.prod(shape)
    if size > LARGEST_ARRAY or min(shape, default=0) < 0 or not shape:
        raise Refusal(f"a new array in C has 1 or more axes and up to {LARGEST_ARRAY} numbers. Use a loop.")
    frame.shared.note_numpy()
    code = frame.declare(C_TYPES[kind], "array", size)
    return Tensor.over(Array(code, kind, (size,), identity=frozenset([f"#{code}"]), real=real), tuple(shape))


def table(frame: Frame, constant: Const) -> Tensor:
    """A constant numpy array, or list of numbers."""
    if type(constant.value) is list:
        return Tensor.over(frame.shared.table(constant), (len(constant.value),))
    if not dtype_kind(constant.value):
        raise Refusal(f"an array of {constant.value.dtype} has no translation. Use float64, int64 or bool.")
    frame.shared.note_numpy()
    return Tensor.over(frame.shared.table(constant, flat=True), constant.value.shape)


def nest(frame: Frame, sizes: Sequence[int | Value], body: Callable[[Indices], object]) -> None:
    """A loop for each size. The body must not assign any Python name that outlives it."""
    limits = [Const(size) if isinstance(size, int) else size for size in sizes]
    if Const(0) in limits:
        return
    indices = [Const(0) if n == Const(1) else Scalar(frame.fresh("i"), int, stable=True) for n in limits]
    lines, _ = frame.captured(lambda: body(indices))
    for i, limit in zip(reversed(indices), reversed(limits), strict=True):
        if isinstance(i, Scalar):
            head = f"for (py_int {i.code} = 0; {i.code} < {scalar(limit).code}; {i.code}++)"
            lines, _ = frame.captured(lambda head=head, lines=lines: frame.emit_block(head, lines))  # type: ignore[misc]
    frame.emit(*lines)


def fill(frame: Frame, target: Tensor, element: Callable[[Indices], Value]) -> None:
    def put(indices: Indices) -> None:
        frame.emit(f"{target.at(indices).code} = {frame.exactly(element(indices), target.kind).code};")

    nest(frame, target.shape, put)


def built(frame: Frame, shape: Sequence[int], element: Callable[[Indices], Value]) -> Tensor:
    """A new array. Its type is that of its elements."""
    if 0 in shape:
        raise Refusal("this array is empty. Give it at least one element.")
    made: list[Tensor] = []

    def put(indices: Indices) -> None:
        value = element(indices)
        made.append(new_array(frame, shape, number_kind(value), is_real(value)))
        frame.emit(f"{made[0].at(indices).code} = {scalar(value).code};")

    nest(frame, shape, put)
    return made[0]


def filled(frame: Frame, data: Array, count: Value, sort: type) -> Queue:
    """The first so many items of new storage."""
    first, size = (replace(scalar(frame.copied(scalar(one))), stable=False) for one in (Const(0), count))
    return Queue(replace(data, writable=sort is list), first, size, sort)
