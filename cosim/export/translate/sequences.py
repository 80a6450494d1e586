"""Arrays, tuples and constant tables: indexing them, looping over them and building them."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import replace

from cosim.export.translate.frame import Frame, Loop
from cosim.export.translate.operators import binary
from cosim.export.translate.values import (
    C_TYPES,
    SUM,
    Array,
    Const,
    Group,
    Refusal,
    Scalar,
    Value,
    View,
    described,
    from_numpy,
    kind_of,
    number_kind,
    scalar,
    widest,
)

Comprehension = ast.ListComp | ast.GeneratorExp
_LONGEST_LOCAL_LIST = 10_000  # it lives on the stack
_LONGEST_UNROLLED = 256


def is_table(value: Value) -> bool:
    if not isinstance(value, Const):
        return False
    return type(value.value) in (list, range) or isinstance(value.value, tuple) or _is_ndarray(value.value)


def _is_ndarray(thing: object) -> bool:
    return from_numpy(thing) and type(thing).__name__ == "ndarray" and getattr(thing, "ndim", 0) > 0


def is_list(value: Value) -> bool:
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


def view(frame: Frame, value: Value) -> View:
    if isinstance(value, View):
        return value
    if isinstance(value, Array):
        return View(Const(len(value)), lambda i: _element(frame, value, scalar(i, int)), arrays=(value,))
    if isinstance(value, Group):
        group = frame.copied(value)
        assert isinstance(group, Group)
        return View(Const(len(group.items)), lambda i: group.items[fixed(i, "")], True, (group,))
    if isinstance(value, Const) and is_table(value):
        numbers = len(value.value) > 0 and all(kind_of(Const(item)) for item in value.value)
        return View(Const(len(value.value)), lambda i: index(frame, value, i, True), not numbers)
    raise Refusal(f"a sequence is needed here, not {described(value)}.")


def items(frame: Frame, value: Value) -> list[Value]:
    """Every item, each safe from later assignments."""
    sequence = view(frame, value)
    found = [sequence.at(Const(i)) for i in range(fixed(sequence.length, "the number of items"))]
    return found if isinstance(value, Group) else [frame.copied(item) for item in found]


def index(frame: Frame, container: Value, position: Value, in_range: bool = False) -> Value:
    if isinstance(container, Const) and type(container.value) is dict:
        if not isinstance(position, Const) or is_list(position) or position.value not in container.value:
            raise Refusal("a dict can only be read with a constant key that it has. Use a tuple.")
        return Const(container.value[position.value])
    if not (isinstance(container, Array | Group) or is_table(container)):
        raise Refusal(f"{described(container)} cannot be indexed.")
    if isinstance(position, Group) and isinstance(container, Const) and _is_ndarray(container.value):
        for part in position.items:
            container = index(frame, container, part)
        return container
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


def _element(frame: Frame, array: Array, position: Scalar) -> Value:
    if len(array.shape) == 1:
        return Scalar(f"{array.code}[{position.code}]", array.kind)
    return replace(array, code=f"{array.code}[{scalar(frame.copied(position)).code}]", shape=array.shape[1:])


def length(value: Value) -> Value:
    if isinstance(value, Array | Group):
        return Const(len(value.items if isinstance(value, Group) else value))
    if isinstance(value, Const) and is_table(value):
        return Const(len(value.value))
    raise Refusal(f"{described(value)} has no length here.")


def sliced(frame: Frame, node: ast.AST, container: Value, bounds: Sequence[Value]) -> Value:
    size = fixed(length(container), "")
    if all(isinstance(bound, Const) for bound in bounds):
        chosen = constant_slice(bounds)
        if isinstance(container, Group):
            return Group(container.items[chosen])
        if isinstance(container, Const) and not is_list(container):
            return Const(container.value[chosen])
        positions = range(size)[chosen]
        picked = picking(frame, container, Const(positions.start), positions.step, Const(len(positions)))
        return replace(collect(frame, node, picked), writable=is_list(container))
    if bounds[2] != Const(None):
        raise Refusal("a slice with a step needs constant bounds.")
    start, stop = (
        Const(default)
        if bound == Const(None)
        else frame.copied(Scalar(f"py_slice_bound({whole(bound, 'a bound').code}, {size})", int))
        for bound, default in zip(bounds, (0, size), strict=False)
    )
    count = frame.copied(Scalar(f"py_max_int(0, {scalar(stop).code} - {scalar(start).code})", int))
    if isinstance(container, Group):
        container = list_of(frame, None, container.items)
    picked = replace(picking(frame, container, start, 1, count), unrolled=False)
    return replace(view(frame, collect(frame, node, picked, size)), length=count)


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


def each(frame: Frame, node: ast.AST, source: Value, loop: Loop, body: Callable[[Value], object]) -> None:
    """Emit a loop that gives each item to `body`. The caller lands the breaks."""
    sequence = view(frame, source)
    with frame.holding(sequence):
        if not sequence.unrolled:
            i = Scalar(frame.fresh("i"), int, stable=True)
            lines = frame.repeated(node, loop, lambda: body(sequence.at(i)))
            # After a fault the numbers mean nothing, so a long loop might never find its break.
            is_short = isinstance(sequence.length, Const) and sequence.length.value <= _LONGEST_LOCAL_LIST
            guard = "" if is_short else " && !fault->cause"
            test = f"{i.code} < {scalar(sequence.length).code}{guard}"
            frame.emit_block(f"for (py_int {i.code} = 0; {test}; {i.code}++)", lines)
            return
        count = fixed(sequence.length, "the length of a loop over a tuple")
        if count > _LONGEST_UNROLLED:
            raise Refusal("this tuple is too long to loop over. Loop over its indices instead.")
        loop.break_label = loop.break_label or frame.fresh("done")
        for position in range(count):
            if frame.reachable:
                loop.continue_label, loop.continues = frame.fresh("next"), []
                body(sequence.at(Const(position)))
                frame.land(loop.continue_label, loop.continues)


def generate(
    frame: Frame, node: Comprehension, first: Value, loop: Loop, body: Callable[[Value], object]
) -> None:
    """Like `each`, for a comprehension whose first sequence has been evaluated."""
    loop.break_label = frame.fresh("done")

    def level(depth: int, source: Value) -> None:
        clause = node.generators[depth]

        def filtered(conditions: list[ast.expr]) -> None:
            if conditions:
                frame.branch(frame.test(conditions[0]), lambda: filtered(conditions[1:]), lambda: None)
            elif depth + 1 < len(node.generators):
                level(depth + 1, frame.evaluate(node.generators[depth + 1].iter))
            else:
                body(frame.evaluate(node.elt))

        def turn(item: Value) -> None:
            frame.assign(clause.target, item)
            filtered(clause.ifs)

        each(frame, clause, source, Loop(), turn)

    with frame.own_scope(clause.target for clause in node.generators):
        level(0, first)


def new_list(frame: Frame, key: object, size: int, kind: type = bool) -> Array:
    """Storage for a list that is made here. `key` names the place, for the kind of its elements."""
    if size > _LONGEST_LOCAL_LIST:
        raise Refusal(f"a local list can hold {_LONGEST_LOCAL_LIST} numbers. Declare this one as a State.")
    kind = kind if key is None else frame.kind(key, kind)
    code = frame.declare(C_TYPES[kind], "list", size)
    if not size:
        frame.emit(f"{code}[0] = 0;")  # where a bad index lands
    return Array(code, kind, (size,), identity=frozenset([f"#{code}"]), storage=key)


def list_of(frame: Frame, key: object, values: Sequence[Value]) -> Array:
    array = new_list(frame, key, len(values), widest(*map(number_kind, values)))
    for position, value in enumerate(values):
        frame.emit(f"{array.code}[{position}] = {frame.exactly(value, array.kind).code};")
    return array


def store(frame: Frame, array: Array, position: Scalar, value: Value) -> None:
    if array.storage is None:
        frame.has_effects = True
        source = fitted(frame, value, array.kind, "this list")
    else:
        source = frame.exactly(value, frame.kind(array.storage, number_kind(value)))
    frame.emit(f"{array.code}[{position.code}] = {source.code};")


def fitted(frame: Frame, value: Value, kind: type, place: str) -> Scalar:
    """A number for a place of a declared kind, which Python would not convert it to."""
    if kind is bool and value in (Const(0), Const(1)):
        return scalar(value, bool)
    if widest(kind, number_kind(value)) is not kind:
        given, wanted = number_kind(value).__name__, kind.__name__
        raise Refusal(
            f"{place} holds {wanted}, and this can be {given}. Wrap it in {wanted}(), or hold {given}."
        )
    return frame.exactly(value, kind)


def copy_into(frame: Frame, node: object, target: Array, positions: range, source: Value) -> None:
    sequence = view(frame, source)
    if sequence.length != Const(len(positions)):
        raise Refusal(f"a list keeps its length in C, so exactly {len(positions)} items are needed here.")
    _fill(frame, node, target, Const(positions.start), positions.step, sequence)


def _fill(frame: Frame, node: object, target: Array, start: Value, step: int, source: View) -> None:
    def put(i: Value) -> None:
        store(frame, target, scalar(progression(start, Const(step), i)), source.at(i))

    each(frame, node, replace(source, at=lambda i: i), Loop(), put)  # type: ignore[arg-type]


def collect(frame: Frame, node: ast.AST, source: Value, size: int | None = None) -> Array:
    """A new list of these items."""
    sequence = view(frame, source)
    array = new_list(frame, node, fixed(sequence.length, "a list's length") if size is None else size)
    _fill(frame, node, array, Const(0), 1, sequence)
    return array


def comprehension(frame: Frame, node: Comprehension) -> Array:
    if len(node.generators) > 1 or node.generators[0].ifs:
        raise Refusal("a list's length must be known before the run, so it can have one `for` and no `if`.")
    source = view(frame, frame.evaluate(node.generators[0].iter))
    array = new_list(frame, node, fixed(source.length, "a list's length"))
    position = frame.temporary(int, "n")
    frame.emit(f"{position.code} = 0;")
    generate(
        frame,
        node,
        source,
        Loop(),
        lambda item: store(frame, array, replace(position, code=f"{position.code}++"), item),
    )
    return array


def combined(frame: Frame, node: ast.BinOp, left: Value, right: Value) -> Value:
    """list + list, list * count, or else arithmetic."""
    if isinstance(node.op, ast.Add) and is_list(left) and is_list(right):
        sizes = [fixed(length(side), "") for side in (left, right)]
        array = new_list(frame, node, sum(sizes))
        copy_into(frame, node, array, range(sizes[0]), left)
        copy_into(frame, node, array, range(sizes[0], sum(sizes)), right)
        return array
    if isinstance(node.op, ast.Mult) and (is_list(left) or is_list(right)):
        pattern, times = (left, right) if is_list(left) else (right, left)
        inner, size = view(frame, pattern), length(pattern)
        count = Const(fixed(size, "") * max(fixed(times, "a list's length"), 0))
        repeated = View(
            count, lambda i: inner.at(Const(0) if size == Const(1) else binary(frame, ast.Mod(), i, size))
        )
        return collect(frame, node, repeated)
    return binary(frame, node.op, left, right)
