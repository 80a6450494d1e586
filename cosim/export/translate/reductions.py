"""sum, min, max, any, all and `in`: loops that give one number."""

import ast
import sys
from collections.abc import Callable, Sequence

from cosim.export.translate import forms, lists, queues, sequences, substitutes, text
from cosim.export.translate.frame import Frame, Loop, Names
from cosim.export.translate.operators import binary, choose, compare, folded, negated, truth
from cosim.export.translate.values import (
    FALSE,
    TRUE,
    Const,
    Group,
    Refusal,
    Scalar,
    Tensor,
    Value,
    derived,
    is_real,
    number_kind,
    scalar,
    widest,
)

NAMES = ("sum", "min", "max", "any", "all")
Each = Callable[[Loop, Callable[[Value], object]], None]  # emits a loop that gives each item to a function

_SUM_IS_COMPENSATED = sys.version_info >= (3, 12)  # as the Python that translates adds floats


def call(frame: Frame, node: ast.AST, name: str, args: list[Value], keywords: Names) -> Value:
    """A generator expression comes as its first sequence, which is all that Python evaluates at once."""
    if name in ("min", "max") and len(args) > 1 and not keywords:
        return extreme_of(frame, name, args)
    if name in ("min", "max") and args and list(keywords) == ["key"]:
        values = Group(tuple(args)) if args[1:] else queues.listed(frame, node, args[0])
        return frame.inline(substitutes.least, [values, keywords["key"], Const(name == "max")], {})
    extras = [*args[1:], *keywords.values()]
    allowed = {"sum": "start", "min": "default", "max": "default"}.get(name)
    if not args or len(extras) > bool(allowed) or set(keywords) - {allowed}:
        raise Refusal(f"{name}() has no translation to C with these arguments.")
    first = node.args[0] if isinstance(node, ast.Call) and node.args else None
    if name == "sum" and node in frame.learned.unrolled:  # its items are not plain numbers
        terms = (
            queues.comprehension(frame, first, args[0]) if isinstance(first, ast.GeneratorExp) else args[0]
        )
        return frame.inline(substitutes.total, [terms, (*extras, Const(0))[0]], {})

    if name in ("min", "max") and node in frame.learned.unrolled and not extras:
        terms = (
            queues.comprehension(frame, first, args[0]) if isinstance(first, ast.GeneratorExp) else args[0]
        )
        return frame.inline(substitutes.least, [terms, Const(substitutes.itself), Const(name == "max")], {})

    def each(loop: Loop, body: Callable[[Value], object]) -> None:
        if isinstance(first, ast.GeneratorExp):
            lists.generate(frame, first, args[0], loop, body)
        else:
            lists.each(frame, node, args[0], loop, body)
        frame.land(loop.break_label, loop.breaks)

    if name == "sum":
        return _sum(frame, node, each, extras[0] if extras else Const(0))
    if name in ("min", "max"):
        return _extreme(frame, node, each, name, extras[0] if extras else None)
    if name == "any":
        return _any(frame, each, truth)
    return negated(_any(frame, each, lambda item: negated(truth(item))))


def extreme_of(frame: Frame, name: str, values: Sequence[Value]) -> Value:
    kind = widest(*map(number_kind, values))
    if constant := folded(lambda *given: (min if name == "min" else max)(given), *values):
        return constant
    function = f"py_{name}" if kind is float else f"py_{name}_int"
    code = frame.exactly(values[0], kind).code
    for value in values[1:]:
        code = f"{function}({code}, {frame.exactly(value, kind).code})"
    return (
        derived(Scalar(code, kind, real=all(map(is_real, values))), *values) if len(values) > 1 else values[0]
    )


def contains(frame: Frame, node: ast.AST, container: Value, wanted: Value) -> Value:
    wanted = frame.pinned(wanted)
    if answer := frame.hook(container, "__contains__", wanted):
        return truth(answer)
    if mapping := sequences.as_dict(container):
        container = Group(mapping.keys)
    options: Sequence[Value] | None = None
    if isinstance(container, Group) and issubclass(container.sort, tuple | list | frozenset):
        options = container.items
    if isinstance(container, Const) and isinstance(container.value, set | frozenset):
        options = [Const(item) for item in sorted(container.value, key=repr)]
    elif isinstance(container, Const) and isinstance(container.value, tuple) and len(container.value) < 16:
        options = [Const(item) for item in container.value]
    if options is None:

        def each(loop: Loop, body: Callable[[Value], object]) -> None:
            lists.each(frame, node, container, loop, body)
            frame.land(loop.break_label, loop.breaks)

        return _any(frame, each, lambda item: compare(frame, ast.Eq(), wanted, item))
    found: Value = FALSE
    for option in options:
        found = choose(frame, found, lambda: TRUE, lambda: compare(frame, ast.Eq(), wanted, option))  # noqa: B023
    return found


def first(frame: Frame, node: ast.GeneratorExp, source: Value, default: Value | None = None) -> Value:
    """next() of a generator expression."""
    name, loop = f"next#{id(node)}", Loop()

    def found(item: Value) -> None:
        frame.bind(name, item)
        frame.leave(loop, "break")

    default = default and frame.copied(default)
    lists.generate(frame, node, source, loop, found)
    if frame.reachable:
        if default is None:
            frame.fail_if("true", "StopIteration: no item fits")
        frame.bind(name, default or FALSE)
    frame.land(loop.break_label, loop.breaks)
    return frame.copied(frame.read(name))


def _note_objects(frame: Frame, node: ast.AST, item: Value) -> None:
    if isinstance(forms.opened(item), Group | Tensor):
        frame.outdated |= node not in frame.learned.unrolled
        frame.learned.unrolled.add(node)


def _sum(frame: Frame, node: ast.AST, each: Each, start: Value) -> Value:
    key = (node, "total")
    total = frame.temporary(frame.kind(key, widest(int, number_kind(start))), "total")
    frame.emit(f"{total.code} = {frame.exactly(start, total.kind).code};")
    lost = frame.temporary(float, "lost") if total.kind is float and _SUM_IS_COMPENSATED else None

    def add(item: Value) -> None:
        _note_objects(frame, node, item)
        frame.kind(key, number_kind(item))
        if lost:
            frame.emit(f"py_add_compensated(&{total.code}, &{lost.code}, {scalar(item, float).code});")
        else:
            frame.emit(f"{total.code} = {scalar(binary(frame, ast.Add(), total, item)).code};")

    if lost:
        frame.note_unlike_numpy("sum()", "Use np.sum().")
        frame.emit(f"{lost.code} = 0.0;")
    each(Loop(), add)
    if lost:
        frame.emit(f"if ({lost.code} != 0 && isfinite({lost.code})) {total.code} += {lost.code};")
    return total


def _extreme(frame: Frame, node: ast.AST, each: Each, name: str, default: Value | None) -> Value:
    key = (node, "best")
    best = frame.temporary(frame.kind(key, number_kind(default or FALSE)), "best")
    seen = frame.temporary(bool, "seen")
    frame.emit(f"{seen.code} = false;")
    if default is not None:
        frame.emit(f"{best.code} = {frame.exactly(default, best.kind).code};")

    def consider(item: Value) -> None:
        _note_objects(frame, node, item)
        value = frame.pinned(frame.exactly(item, frame.kind(key, number_kind(item))))
        better = scalar(extreme_of(frame, name, [best, value]))
        frame.emit(
            f"{best.code} = {seen.code} ? {better.code} : {scalar(value).code};", f"{seen.code} = true;"
        )

    each(Loop(), consider)
    if default is None:
        message = text.string(f"{name}() of an empty sequence")
        frame.emit(f"if (!{seen.code}) py_fail({message}, AT({frame.line}));")
    return best


def _any(frame: Frame, each: Each, condition: Callable[[Value], Value]) -> Value:
    found, loop = frame.temporary(bool, "found"), Loop()

    def stop() -> None:
        frame.emit(f"{found.code} = true;")
        frame.leave(loop, "break")

    frame.emit(f"{found.code} = false;")
    each(loop, lambda item: frame.branch(condition(item), stop, lambda: None))
    return found
