"""Building lists and storing into them, with the loop over a sequence that fills them."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

from cosim.export.translate.frame import Frame, Loop
from cosim.export.translate.loops import LONGEST_LOCAL_LIST, filled, list_of, new_list
from cosim.export.translate.operators import binary
from cosim.export.translate.sequences import (
    ANY_LIST,
    LONGEST_UNROLLED,
    constant_slice,
    fixed,
    is_list,
    items,
    length,
    picking,
    progression,
    span,
    view,
)
from cosim.export.translate.values import (
    Array,
    Const,
    Group,
    Refusal,
    Scalar,
    Tensor,
    Value,
    View,
    is_real,
    kind_of,
    number_kind,
    scalar,
    widest,
)

Comprehension = ast.ListComp | ast.GeneratorExp


def each(frame: Frame, node: ast.AST, source: Value, loop: Loop, body: Callable[[Value], object]) -> None:
    """Emit a loop that gives each item to `body`. The caller lands the breaks."""
    sequence = view(frame, source)
    is_few = isinstance(sequence.length, Const) and sequence.length.value <= LONGEST_UNROLLED
    with frame.holding(sequence):
        if not sequence.unrolled and not (is_few and _needs_constants(node)):
            i = Scalar(frame.fresh("i"), int, stable=True)
            lines = frame.repeated(node, loop, lambda: body(sequence.at(i)), sequence.longest)
            # After a fault the numbers mean nothing, so a long loop might never find its break.
            is_short = isinstance(sequence.length, Const) and sequence.length.value <= LONGEST_LOCAL_LIST
            guard = "" if is_short else " && !fault->cause"
            test = f"{i.code} < {scalar(sequence.length).code}{guard}"
            frame.emit_block(f"for (py_int {i.code} = 0; {test}; {i.code}++)", lines)
            return
        count = fixed(sequence.length, "the length of a loop over a tuple")
        if count > LONGEST_UNROLLED:
            raise Refusal("this tuple is too long to loop over. Loop over its indices instead.")
        loop.break_label = loop.break_label or frame.fresh("done")
        for position in range(count):
            if frame.reachable:
                loop.continue_label, loop.continues = frame.fresh("next"), []
                body(sequence.at(Const(position)))
                frame.land(loop.continue_label, loop.continues)


@lru_cache(maxsize=2048)
def _needs_constants(node: ast.AST) -> bool:
    """Whether a loop computes the names of attributes, or builds a local list. It is then unrolled."""
    for inner in ast.walk(node) if isinstance(node, ast.For | Comprehension) else ():
        match inner:
            case ast.Call(func=ast.Name(id="getattr" | "setattr") | ast.Attribute(ast.Name(), "append")):
                return True
    return False


def group_list(node: ast.AST, values: Sequence[Value]) -> Group:
    """A list whose items C keeps apart."""
    return Group(tuple(values), list, home=f"#list at {id(node)}")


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
            frame.assign(clause.target, item, keep_constant=True)
            filtered(clause.ifs)

        each(frame, node if _needs_constants(node) else clause, source, Loop(), turn)

    with frame.own_scope(clause.target for clause in node.generators):
        level(0, first)


def store(frame: Frame, array: Array, position: Scalar, value: Value) -> None:
    for key in array.identity or [ANY_LIST]:
        frame.shared.layout.note_origin(key, value)
    if array.storage is None:
        frame.has_effects = True
        widen(frame, array, value)
        source = fitted(frame, value, array.kind, "this list")
    else:
        keys = array.storage if type(array.storage) is tuple else (array.storage,)  # one of several rows
        source = frame.exactly(value, widest(*(frame.kind(key, number_kind(value)) for key in keys)))
    frame.emit(f"{array.code}[{position.code}] = {source.code};")


def note_change(frame: Frame, array: Array) -> None:
    if not array.writable:
        frame.shared.make_variable(array)
        raise Refusal("only a list or array of the model's own can be changed. Declare this one as a State.")
    frame.mutated |= array.identity
    frame.has_effects |= not array.identity or any(key[0] != "#" for key in array.identity)


def widen(frame: Frame, array: Array, value: Value) -> None:
    """A list that is an attribute holds the widest kind of number that it is ever given."""
    if number_kind(value) is not float:
        frame.note_whole(array)
    if widest(array.kind, number_kind(value)) is not array.kind:
        wider = Array("", number_kind(value), array.shape)
        for key in array.identity:
            if key.startswith("#=") and isinstance(frame.learned.forms.get(key[2:]), Array):
                frame.learned.forms[key[2:]], frame.outdated = wider, True
            elif "." in key and key[0] != "#":
                frame.shared.layout.facts.learn(key, wider)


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
    size = fixed(sequence.length, "a list's length") if size is None else size
    array = new_list(frame, node, size, count=sequence.length)
    _fill(frame, node, array, Const(0), 1, sequence)
    return replace(array, real=_holds_floats(source))


def _holds_floats(source: Value) -> bool:
    array = source.data if isinstance(source, Tensor) else source
    return isinstance(array, Array) and array.kind is float and array.real


def listed(frame: Frame, node: ast.AST, source: Value) -> Value:
    """list(source), whatever its items are."""
    sequence = view(frame, source)
    if sequence.length != Const(0) and isinstance(sequence.length, Const):
        count = sequence.length.value if sequence.unrolled else 1
        _, firsts = frame.captured(lambda: [sequence.at(Const(i)) for i in range(count)])
        if not all(map(kind_of, firsts)) and sequence.length.value <= LONGEST_UNROLLED:
            return group_list(node, items(frame, sequence))
    return collect(frame, node, source if isinstance(source, Tensor) else sequence)


def comprehension(frame: Frame, node: Comprehension, source: View) -> Array | Group:
    """One that has as many items as its source."""
    if len(node.generators) > 1:
        raise Refusal("a list in C can be made with one `for`. Nest two lists, or sum over a generator.")
    size = fixed(source.length, "a list's length")
    if node in frame.learned.unrolled:
        found: list[Value] = []
        for position in range(size):
            one = View(Const(1), lambda _: source.at(Const(position)), True, (source, *found))  # noqa: B023
            generate(frame, node, one, Loop(), lambda item: found.append(frame.copied(item)))
        return group_list(node, found)
    array, count = new_list(frame, node, size), frame.temporary(int, "n")

    reals: list[bool] = []

    def put(item: Value) -> None:
        reals.append(is_real(item))
        if not kind_of(item) and size <= LONGEST_UNROLLED:
            frame.learned.unrolled.add(node)
            frame.outdated = True
        store(frame, array, replace(count, code=f"{count.code}++"), item)

    frame.emit(f"{count.code} = 0;")
    generate(frame, node, source, Loop(), put)
    return replace(array, real=any(reals))


def combined(frame: Frame, node: ast.AST, op: ast.operator, left: Value, right: Value) -> Value:
    """list + list, list * count, or else arithmetic."""
    if isinstance(op, ast.Add) and all(isinstance(x, Group) and x.sort is tuple for x in (left, right)):
        return Group((*items(frame, left), *items(frame, right)))
    if isinstance(op, ast.Add) and is_list(left) and is_list(right):
        sizes = [fixed(length(side), "") for side in (left, right)]
        array = new_list(frame, node, sum(sizes))
        copy_into(frame, node, array, range(sizes[0]), left)
        copy_into(frame, node, array, range(sizes[0], sum(sizes)), right)
        return array
    if isinstance(op, ast.Mult) and (is_list(left) or is_list(right)):
        pattern, times = (left, right) if is_list(left) else (right, left)
        if isinstance(pattern, Group) and {getattr(x, "sort", None) for x in pattern.items} == {complex}:
            return group_list(node, items(frame, pattern) * fixed(times, "a list's length"))
        inner, size = view(frame, pattern), length(pattern)
        count = Const(fixed(size, "") * max(fixed(times, "a list's length"), 0))
        repeated = View(
            count, lambda i: inner.at(Const(0) if size == Const(1) else binary(frame, ast.Mod(), i, size))
        )
        return replace(collect(frame, node, repeated), real=_holds_floats(pattern))
    return binary(frame, op, left, right)


def sliced(frame: Frame, node: ast.AST, container: Value, bounds: Sequence[Value], most: int | None) -> Value:
    size = fixed(length(container), "")
    if all(isinstance(bound, Const) for bound in bounds):
        chosen = constant_slice(bounds)
        if isinstance(container, Group):
            picks = tuple(map(frame.copied, container.items[chosen]))
            return group_list(node, picks) if container.sort is list else Group(picks)
        if isinstance(container, Const) and not is_list(container):
            return Const(container.value[chosen])
        positions = range(size)[chosen]
        picked = picking(frame, container, Const(positions.start), positions.step, Const(len(positions)))
        return replace(collect(frame, node, picked), writable=is_list(container))
    start, count = span(frame, Const(size), bounds)
    if isinstance(container, Group):
        container = list_of(frame, None, container.items)
    picked = replace(picking(frame, container, start, 1, count), unrolled=False)
    return filled(frame, collect(frame, node, picked, max(min(most or size, size), 1)), count, list)
