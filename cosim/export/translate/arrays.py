"""numpy arrays of fixed shape: views, broadcasting and products, all as plain loops."""

import ast
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from cosim.export.translate import forms, lists, loops, operators, sequences, substitutes
from cosim.export.translate.frame import Frame
from cosim.export.translate.loops import Indices
from cosim.export.translate.values import (
    NONE,
    PRODUCT,
    Array,
    Const,
    Group,
    Queue,
    Refusal,
    Scalar,
    Tensor,
    Value,
    Vector,
    View,
    described,
    is_ndarray,
    is_real,
    is_vector,
    kind_of,
    kind_of_all,
    number_kind,
    scalar,
    sure_array,
    varies,
    widest,
)

CANNOT_HOLD = "numpy cannot put this result in the array. Make the array with dtype=float."
WHOLE = Group((NONE, NONE, NONE), slice)


def is_array(value: Value) -> bool:
    return isinstance(value, Tensor) or (isinstance(value, Const) and is_ndarray(value.value))


def is_numpy(value: Value) -> bool:
    """Also if its length varies."""
    return is_array(value) or is_vector(value)


def is_array_like(value: Value) -> bool:
    if isinstance(value, Group):
        return issubclass(value.sort, tuple | list)
    return isinstance(value, Tensor | Array | Queue | View) or sequences.is_table(value)


def as_array(frame: Frame, value: Value) -> Tensor:
    """For reading. That of a list may share the list's storage, which numpy's would not."""
    value = frame.present(value)
    if isinstance(value, Tensor):
        return value
    frame.shared.note_numpy()
    if isinstance(value, Const) and is_ndarray(value.value):
        return loops.table(frame, value)
    if isinstance(value, Const) and sequences.is_table(value) and kind_of_all(value.value):
        value = frame.shared.table(value)
    if isinstance(value, Array) and len(value.shape) == 1:
        return Tensor.over(value, value.shape)
    if not is_array_like(value):
        raise Refusal(f"an array is needed here, not {described(value)}.")
    if varies(value):
        raise Refusal("this needs an array whose length is fixed. Fill it from the start, as with [0.0] * n.")
    sequence = sequences.view(frame, forms.opened(value))
    size = sequences.fixed(sequence.length, "the length of an array")
    if isinstance(value, Queue):
        return loops.built(frame, [size], lambda i: sequence.at(*i))
    rows = [sequence.at(Const(i)) for i in range(min(size, loops.LARGEST_ARRAY + 1))]
    return stacked(frame, [as_array(frame, row) if is_array_like(row) else row for row in rows])


def stacked(frame: Frame, rows: Sequence[Value]) -> Tensor:
    shapes = {row.shape if isinstance(row, Tensor) else () for row in rows}
    if len(shapes) != 1:
        raise Refusal("the rows of an array must have one length.")
    kind = widest(*(row.kind if isinstance(row, Tensor) else number_kind(row) for row in rows))
    real = any(
        row.data.real and row.kind is float if isinstance(row, Tensor) else is_real(row) for row in rows
    )
    result = loops.new_array(frame, (len(rows), *shapes.pop()), kind, real)
    for position, row in enumerate(rows):
        place = sequences.row(frame, result, Const(position))
        if isinstance(place, Tensor) and isinstance(row, Tensor):
            loops.fill(frame, place, row.at)
        else:
            frame.emit(f"{scalar(place).code} = {frame.exactly(row, kind).code};")
    return result


def copy_of(frame: Frame, array: Tensor) -> Tensor:
    return loops.built(frame, array.shape, array.at)


def is_contiguous(array: Tensor) -> bool:
    plain = Tensor.over(array.data, array.shape)
    return all(n == 1 or a == b for n, a, b in zip(array.shape, array.strides, plain.strides, strict=True))


def flat(frame: Frame, array: Tensor) -> Array:
    """Its elements in a row, as a C function takes them."""
    array = array if is_contiguous(array) else copy_of(frame, array)
    code = f"(&{array.at([Const(0)] * len(array.shape)).code})" if array.offset else array.data.code
    return replace(array.data, code=code, shape=(array.size,))


def reshaped(frame: Frame, array: Tensor, shape: Sequence[int]) -> Tensor:
    known = math.prod(n for n in shape if n != -1)
    shape = tuple(array.size // max(known, 1) if n == -1 else n for n in shape)
    if math.prod(shape) != array.size or min(shape, default=-1) < 0:
        raise Refusal(f"{described(array)} cannot take the shape {shape}.")
    if not is_contiguous(array):  # numpy then gives a view or a copy, so neither may change
        copy = copy_of(frame, array)
        frame.note_copies(array.data.identity | copy.data.identity)
        array = copy
    return replace(Tensor.over(array.data, shape), offset=array.offset)


def transposed(array: Tensor) -> Tensor:
    return replace(array, shape=array.shape[::-1], strides=array.strides[::-1])


def subscript(frame: Frame, array: Tensor, index: Value) -> Value:
    """An element, or a view. A slice comes as a group of its three bounds."""
    index = forms.opened(index) if isinstance(index, Const) and type(index.value) is tuple else index
    entries = list(index.items) if isinstance(index, Group) and index.sort is tuple else [index]
    if len(entries) == 1 and is_array_like(entries[0]):
        if len(array.shape) == 1:
            return mapped(frame, lambda i: subscript(frame, sure_array(array), i), entries[0])
        rows = sequences.items(frame, as_array(frame, entries[0]))
        return stacked(frame, [subscript(frame, array, row) for row in rows])
    if Const(...) in entries:
        at, named = entries.index(Const(...)), sum(entry != NONE for entry in entries) - 1
        entries[at : at + 1] = [WHOLE] * (len(array.shape) - named)
    if array.may_be_list and not kind_of(index):
        sure_array(array)
    if sum(entry != NONE for entry in entries) > len(array.shape):
        raise Refusal(f"these are too many indices for {described(array)}.")
    axes, kept, offset = list(zip(array.shape, array.strides, strict=True)), [], list(array.offset)
    for entry in entries:
        size, stride = (1, 0) if entry == NONE else axes.pop(0)
        if entry == NONE:
            kept.append((size, stride))
        elif isinstance(entry, Group) and entry.sort is slice:
            positions_ = range(size)[sequences.constant_slice(entry.items)]
            kept.append((len(positions_), stride * positions_.step))
            offset += [Const(positions_.start * stride)] if positions_.start else []
        elif number_kind(entry) is bool:
            raise Refusal("numpy takes a truth value as a mask, and not as an index. Wrap it in int().")
        elif isinstance(position := sequences.position_in(frame, Const(size), entry), Const):
            offset.append(Const(position.value * stride))
        else:
            code = scalar(position).code + (f" * {stride}" if stride != 1 else "")
            offset.append(frame.copied(Scalar(code, int)))
    kept += axes
    result = Tensor(array.data, tuple(n for n, _ in kept), tuple(step for _, step in kept), tuple(offset))
    return result if kept else result.at([])


def _broadcast(array: Tensor, shape: tuple[int, ...]) -> Tensor:
    extra = len(shape) - len(array.shape)
    if extra < 0 or any(own not in (1, n) for own, n in zip(array.shape, shape[extra:], strict=True)):
        raise Refusal(f"{described(array)} does not fit the shape {shape}.")
    strides = (0 if n == 1 else stride for n, stride in zip(array.shape, array.strides, strict=True))
    return replace(array, shape=shape, strides=(0,) * extra + tuple(strides))


def mapped(frame: Frame, function: Callable[..., Value], *operands: Value) -> Value:
    """The function of each element, with numpy's broadcasting."""
    if any(map(varies, operands)):
        return _mapped_on_vectors(frame, function, operands)
    given = [as_array(frame, x) if is_array_like(x) else frame.pinned(x) for x in operands]
    shapes = [x.shape for x in given if isinstance(x, Tensor)]
    if not shapes:
        return function(*given)
    axes = range(-max(map(len, shapes)), 0)
    shape = tuple(max(one[axis] for one in shapes if len(one) >= -axis) for axis in axes)
    given = [_broadcast(x, shape) if isinstance(x, Tensor) else x for x in given]
    real = any(x.data.real and x.kind is float if isinstance(x, Tensor) else is_real(x) for x in given)

    def element(indices: Indices) -> Value:
        value = function(*(x.at(indices) if isinstance(x, Tensor) else x for x in given))
        return replace(value, real=True) if real and isinstance(value, Scalar) else value

    return loops.built(frame, shape, element)


def _row(frame: Frame, value: Value) -> View:
    array = value if isinstance(value, Queue) else as_array(frame, value)
    if array.row if isinstance(array, Queue) else len(array.shape) > 1:
        raise Refusal("an array whose length varies can have one axis in C.")
    return sequences.view(frame, array)


def _mapped_on_vectors(frame: Frame, function: Callable[..., Value], operands: Sequence[Value]) -> Queue:
    frame.shared.note_numpy()
    given = [_row(frame, x) if is_array_like(x) else frame.pinned(x) for x in operands]
    room = max(x.longest for x in given if isinstance(x, View))
    count, *others = (scalar(x.length) for x in given if isinstance(x, View))
    for other in others:
        count = scalar(frame.copied(frame.checked("np_broadcast", int, count, other)))
    made: list[Array] = []
    before: list[str] = []

    def item(x: View, i: Value) -> Value:
        return x.at(Scalar(f"({scalar(x.length).code} == 1 ? 0 : {scalar(i).code})", int) if others else i)

    def put(indices: Indices) -> None:
        value = function(*(item(x, *indices) if isinstance(x, View) else x for x in given))
        before[:], data = frame.captured(lambda: loops.new_list(frame, None, room, number_kind(value), count))
        made.append(replace(data, real=is_real(value)))
        frame.emit(f"{data.code}[{scalar(indices[0]).code}] = {scalar(value).code};")

    lines, _ = frame.captured(lambda: loops.nest(frame, [count], put))
    frame.emit(*before, *lines)
    return loops.filled(frame, made[0], count, Vector)


def selected(frame: Frame, array: Value, mask: Value) -> Queue:
    """array[mask]"""
    if is_array(array) and is_array(mask):
        array, mask = sure_array(as_array(frame, array)), as_array(frame, mask)
        if mask.shape != array.shape:
            raise Refusal("a mask must have the shape of its array.")
        array, mask = (Tensor.over(flat(frame, one), (one.size,)) for one in (array, mask))
    items, flags = _row(frame, array), _row(frame, mask)
    size = same_length(frame, items, flags)
    data = loops.new_list(frame, None, max(items.longest, 1), element_kind(frame, array), items.length)
    count = frame.temporary(int, "count")
    frame.emit(f"{count.code} = 0;")

    def keep(i: Indices) -> None:
        frame.emit(
            f"if ({scalar(flags.at(*i)).code}) {data.code}[{count.code}++] = {scalar(items.at(*i)).code};"
        )

    loops.nest(frame, [size], keep)
    return loops.filled(frame, data, count, Vector)


def same_length(frame: Frame, a: View, b: View) -> Value:
    if a.length == b.length:
        return a.length
    x, y = scalar(a.length).code, scalar(b.length).code
    frame.fail_if(f"{x} != {y}", "the lengths of these arrays differ")
    return frame.copied(Scalar(f"py_min_int({x}, {y})", int))


def element_kind(frame: Frame, array: Value) -> type:
    return (
        array.data.kind
        if isinstance(array, Queue)
        else frame.captured(lambda: as_array(frame, array))[1].kind
    )


def sliced(frame: Frame, array: Tensor, bounds: Sequence[Value], most: int | None) -> Queue:
    """A view whose bounds are known only during the run."""
    if len(sure_array(array).shape) > 1 or not is_contiguous(array):
        raise Refusal("this slice must have bounds that are known before the run. Use a loop.")
    start, count = sequences.span(frame, Const(array.size), bounds)
    return Queue(replace(flat(frame, array), writable=False), scalar(start), count, Vector, most)


def arithmetic(frame: Frame, op: ast.operator, left: Value, right: Value) -> Value:
    """One of numpy's operators on two numbers. It gives infinity or NaN where Python's raises."""
    a, b = scalar(left, float), scalar(right, float)
    if isinstance(op, ast.Div):
        return Scalar(f"{a.within(PRODUCT)} / {b.within(PRODUCT + 1)}", float, PRODUCT, real=True)
    if isinstance(op, ast.Pow) and float in (number_kind(left), number_kind(right)):
        exponent = right.value if isinstance(right, Const) else None
        if exponent == 2:
            return operators.binary(frame, ast.Mult(), a, a)
        return Scalar(f"sqrt({a.code})" if exponent == 0.5 else f"pow({a.code}, {b.code})", float)
    if isinstance(op, ast.Pow):
        frame.fail_if(f"{b.code} < 0", "numpy has no negative powers of whole numbers")
        return frame.checked("py_power_int", int, scalar(left, int), scalar(right, int))
    if isinstance(op, ast.Mod | ast.FloorDiv) and float in (number_kind(left), number_kind(right)):
        return Scalar(
            f"py_array_{'modulo' if isinstance(op, ast.Mod) else 'floor_divide'}({a.code}, {b.code})", float
        )
    return operators.binary(frame, op, left, right)


def binary(frame: Frame, op: ast.operator, left: Value, right: Value) -> Value:
    if isinstance(op, ast.MatMult) and (varies(left) or varies(right)):
        same_length(frame, _row(frame, left), _row(frame, right))
        return frame.inline(substitutes.added, [binary(frame, ast.Mult(), left, right)], {})
    if isinstance(op, ast.MatMult):
        return product(frame, as_array(frame, left), as_array(frame, right))
    for side, other in ((left, right), (right, left)):
        is_joined = isinstance(op, ast.Add) and (
            sequences.is_list(other)
            or getattr(other, "may_be_list", False)
            or getattr(other, "sort", 0) is list
        )
        is_repeated = (
            isinstance(op, ast.Mult) and not is_array_like(other) and number_kind(other) is not float
        )
        if isinstance(side, Tensor) and (is_joined or is_repeated):
            sure_array(side)
    return mapped(frame, lambda a, b: arithmetic(frame, op, a, b), left, right)


def product(frame: Frame, a: Tensor, b: Tensor) -> Value:
    kind, rows = widest(a.kind, b.kind), len(a.shape) - 1
    if max(len(a.shape), len(b.shape)) > 2 or a.shape[-1] != b.shape[0] or kind is bool:
        raise Refusal(f"{described(a)} cannot be multiplied by {described(b)}.")

    def element(indices: Indices) -> Value:
        total = frame.temporary(kind, "total")

        def add(k: Indices) -> None:
            term = operators.binary(
                frame, ast.Mult(), a.at([*indices[:rows], *k]), b.at([*k, *indices[rows:]])
            )
            frame.emit(f"{total.code} = {scalar(operators.binary(frame, ast.Add(), total, term)).code};")

        frame.emit(f"{total.code} = 0;")
        loops.nest(frame, b.shape[:1], add)
        return replace(total, real=any(x.data.real and x.kind is float for x in (a, b)))

    shape = a.shape[:-1] + b.shape[1:]
    return loops.built(frame, shape, element) if shape else element([])


def is_mask(frame: Frame, index: Value) -> bool:
    is_tuple = isinstance(forms.opened(index), Group) and not sequences.is_list(index)
    return is_array_like(index) and not is_tuple and element_kind(frame, index) is bool


def is_scattered(index: Value) -> bool:
    """Whether an index chooses elements that are known only during the run."""
    if isinstance(index, Group) and index.sort is slice:
        return not all(isinstance(bound, Const) for bound in index.items)
    return is_numpy(index) or isinstance(index, Queue) or sequences.is_list(index)


def store_masked(frame: Frame, array: Tensor, index: Value, change: Callable[[Value], Value]) -> None:
    mask = as_array(frame, index)
    if mask.shape != array.shape:
        raise Refusal("a mask must have the shape of its array.")

    def pick(is_chosen: Value, old: Value) -> Value:
        return operators.choose(frame, is_chosen, lambda: change(old), lambda: old)

    overwrite(frame, array, mapped(frame, pick, mask, array), array)


def store(frame: Frame, array: Tensor, index: Value, value: Value) -> None:
    """array[index] = value"""
    if is_mask(frame, index) and not is_array_like(value):
        new = frame.pinned(value)
        return store_masked(frame, array, index, lambda _: new)
    value = frame.pinned(value)
    if is_scattered(index):
        from cosim.export.translate.numpy_substitutes import scatter

        frame.inline(scatter, [sure_array(array), index, value], {})
        return None
    return overwrite(frame, array, value, subscript(frame, array, index))


def replace_elements(frame: Frame, array: Tensor, result: Value) -> None:
    """As `+=` and `out=` do, which never round."""
    fits = isinstance(result, Tensor) and (result.kind, result.shape) == (array.kind, array.shape)
    if array.data.writable and not fits:
        raise Refusal(CANNOT_HOLD)
    overwrite(frame, sure_array(array), result)


def overwrite(frame: Frame, array: Tensor, value: Value, part: Value | None = None) -> None:
    """Change an array in place, or a part of it. It keeps its type, so numpy may round."""
    lists.note_change(frame, array.data)
    place, source = part or array, as_array(frame, value) if is_array_like(value) else frame.pinned(value)
    given = source.kind if isinstance(source, Tensor) else number_kind(source)
    if array.kind is given is float and not array.data.real and part is not None:
        raise Refusal(
            "this array may hold whole numbers, and numpy would then round. Make it with dtype=float."
        )
    if not isinstance(place, Tensor):
        frame.emit(f"{scalar(place).code} = {converted(frame, source, array.kind).code};")
    elif isinstance(source, Tensor):
        apart = copy_of(frame, source) if source.data.identity & array.data.identity else source
        loops.fill(frame, place, lambda i: converted(frame, _broadcast(apart, place.shape).at(i), array.kind))
    else:
        loops.fill(frame, place, lambda _: converted(frame, source, array.kind))


def converted(frame: Frame, value: Value, kind: type) -> Scalar:
    if kind is bool:
        return scalar(operators.truth(value if kind_of(value) else scalar(value)))
    if kind is int and number_kind(value) is float:
        return frame.checked("py_to_int", int, scalar(value))
    return replace(scalar(value, kind), real=kind is float)
