"""The functions of Python, math and numpy that a native model may call."""

import ast
import bisect
import builtins
import inspect
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from cosim.export.translate import reductions, sequences, substitutes
from cosim.export.translate.frame import Frame, Names
from cosim.export.translate.operators import binary, folded, truth
from cosim.export.translate.values import (
    NONE,
    Const,
    Group,
    Refusal,
    Scalar,
    Value,
    View,
    number_kind,
    scalar,
)

Handler = Callable[..., Value]  # takes the frame, then the call's own arguments

_CHECKED = "sqrt exp exp2 expm1 log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_NUMPY_NAMES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_NUMPY_PLAIN = "sqrt exp expm1 log log2 log10 log1p sin cos tan sinh cosh tanh fabs arcsin arccos arctan"


def call(frame: Frame, node: ast.Call, function: Any, args: list[Value], keywords: Names) -> Value | None:
    """The result of a library function; None if it is not one."""
    home, name = _identify(function)
    if home is None:
        return None
    if home == "numpy":
        frame.shared.note_numpy()
    is_pure = home == "math" or (home == "builtins" and (home, name) in _HANDLERS)
    if is_pure and not keywords and (constant := folded(function, *args)):
        return constant
    if home == "builtins" and name in reductions.NAMES:
        return reductions.call(frame, node, name, args, keywords)
    if substitute := _SUBSTITUTES.get((home, name)):
        return frame.shared.call(frame, substitute, args, keywords)
    handler = partial(_list, node) if (home, name) == ("builtins", "list") else _HANDLERS.get((home, name))
    if handler is None:
        raise Refusal(
            f"{home.replace('builtins', 'the built-in')} function {name}() has no translation to C."
        )
    try:
        inspect.signature(handler).bind(frame, *args, **keywords)
    except TypeError:
        raise Refusal(f"{name}() has no translation to C with these arguments.") from None
    return handler(frame, *args, **keywords)


def _identify(function: Any) -> tuple[str | None, str]:
    name = getattr(function, "__name__", "")
    for module in (builtins, math, bisect, sys.modules.get("numpy")):
        if module and isinstance(name, str) and vars(module).get(name) is function:
            return module.__name__, name
    return None, name


def _plain(name: str, kind: type, *values: Value) -> Scalar:
    return Scalar(f"{name}({', '.join(scalar(value, float).code for value in values)})", kind)


def _plain_1(name: str, frame: Frame, x: Value, /) -> Value:
    return _plain(name, float, x)


def _plain_2(name: str, frame: Frame, x: Value, y: Value, /) -> Value:
    return _plain(name, float, x, y)


def _checked_1(name: str, frame: Frame, x: Value, /) -> Value:
    return frame.checked(f"py_{name}", float, scalar(x, float))


def _checked_2(name: str, frame: Frame, x: Value, y: Value, /) -> Value:
    return frame.checked(f"py_{name}", float, scalar(x, float), scalar(y, float))


def _classify(name: str, frame: Frame, x: Value, /) -> Value:
    return truth(_plain(name, int, x))


def _log(frame: Frame, x: Value, base: Value | None = None, /) -> Value:
    if base is None:
        return _checked_1("log", frame, x)
    return binary(frame, ast.Div(), _log(frame, x), folded(math.log, base) or _log(frame, base))


def _to_int(rounding: str, frame: Frame, x: Value, /) -> Value:
    if number_kind(x) is not float:
        return scalar(x, int)
    return frame.checked("py_to_int", int, _plain(rounding, float, x) if rounding else scalar(x))


def _numpy_rounding(name: str, frame: Frame, x: Value, /) -> Value:
    return _plain(name, float, x) if number_kind(x) is float else x


def _round(frame: Frame, number: Value, ndigits: Value = NONE) -> Value:
    if ndigits == NONE:
        return _to_int("nearbyint", frame, number)
    digits = sequences.fixed(ndigits, "the number of digits")
    if not 0 <= digits <= 30:
        raise Refusal("round() can keep 0 to 30 digits.")
    if number_kind(number) is not float:
        return scalar(number, int)
    frame.shared.note_unlike_numpy(f"{frame.file}:{frame.line}", "round() to a number of digits")
    return Scalar(f"py_round({scalar(number).code}, {digits})", float)


def _abs(frame: Frame, x: Value, /) -> Value:
    if number_kind(x) is float:
        return _plain("fabs", float, x)
    return frame.checked("py_abs_int", int, scalar(x, int))


def _divmod(frame: Frame, a: Value, b: Value, /) -> Value:
    a, b = frame.pinned(a), frame.pinned(b)
    return Group(tuple(frame.pinned(binary(frame, op, a, b)) for op in (ast.FloorDiv(), ast.Mod())))


def _range(frame: Frame, first: Value, second: Value | None = None, step: Value = Const(1), /) -> Value:  # noqa: B008
    bounds = (Const(0), first, step) if second is None else (first, second, step)
    for bound in bounds:
        sequences.whole(bound, "an argument of range()")
    start, stop, step = map(frame.copied, bounds)
    count = folded(lambda *given: len(range(*given)), start, stop, step) or frame.copied(
        frame.checked("py_range_length", int, *(scalar(bound, int) for bound in (start, stop, step)))
    )
    return View(count, lambda i: sequences.progression(start, step, i))


def _enumerate(frame: Frame, iterable: Value, start: Value = Const(0)) -> Value:  # noqa: B008
    sequences.whole(start, "the start of enumerate()")
    first, inner = frame.copied(start), sequences.view(frame, iterable)

    def at(i: Value) -> Value:
        return Group((i if first == Const(0) else binary(frame, ast.Add(), first, i), inner.at(i)))

    return replace(inner, at=at)


def _zip(frame: Frame, first: Value, /, *others: Value, strict: Value = Const(False)) -> Value:  # noqa: B008
    views = [sequences.view(frame, value) for value in (first, *others)]
    lengths = [inner.length for inner in views]
    if truth(strict) != Const(False) and len(set(lengths)) > 1:
        raise Refusal("a strict zip() needs sequences whose lengths are fixed and equal.")
    return View(
        frame.copied(reductions.extreme_of(frame, "min", lengths)),
        lambda i: Group(tuple(inner.at(i) for inner in views)),
        any(inner.unrolled for inner in views),
        tuple(views),
    )


def _reversed(frame: Frame, sequence: Value, /) -> Value:
    inner = sequences.view(frame, sequence)
    last = frame.copied(binary(frame, ast.Sub(), inner.length, Const(1)))
    return sequences.picking(frame, inner, last, -1, inner.length)


def _list(node: ast.AST, frame: Frame, iterable: Value, /) -> Value:
    return sequences.collect(frame, node, iterable)


_HANDLERS: dict[tuple[str, str], Handler] = {
    ("builtins", "abs"): _abs,
    ("builtins", "bool"): lambda frame, x, /: truth(x),
    ("builtins", "divmod"): _divmod,
    ("builtins", "enumerate"): _enumerate,
    ("builtins", "float"): lambda frame, x, /: scalar(x, float),
    ("builtins", "int"): partial(_to_int, ""),
    ("builtins", "len"): lambda frame, x, /: sequences.length(x),
    ("builtins", "pow"): lambda frame, base, exp: binary(frame, ast.Pow(), base, exp),
    ("builtins", "range"): _range,
    ("builtins", "reversed"): _reversed,
    ("builtins", "round"): _round,
    ("builtins", "tuple"): lambda frame, x, /: Group(tuple(sequences.items(frame, x))),
    ("builtins", "zip"): _zip,
    ("math", "log"): _log,
    ("math", "fabs"): partial(_plain_1, "fabs"),
    ("math", "trunc"): partial(_to_int, ""),
    ("numpy", "absolute"): _abs,
    ("numpy", "arctan2"): partial(_plain_2, "atan2"),
    ("numpy", "rint"): partial(_plain_1, "nearbyint"),
    **{("math", f): partial(_checked_1, f) for f in (*_CHECKED.split(), "cbrt", "erf", "erfc", "gamma")},
    **{("math", f): partial(_checked_2, f) for f in ("pow", "fmod")},
    **{("math", f): partial(_plain_2, f) for f in ("atan2", "copysign", "hypot")},
    **{("math", f): partial(_to_int, f) for f in ("floor", "ceil")},
    **{
        (home, f): partial(_classify, f) for home in ("math", "numpy") for f in ("isnan", "isinf", "isfinite")
    },
    # numpy gives NaN or infinity where math raises, which is what C does unchecked.
    **{("numpy", f): partial(_plain_1, _NUMPY_NAMES.get(f, f)) for f in _NUMPY_PLAIN.split()},
    **{("numpy", f): partial(_plain_2, f) for f in ("copysign", "hypot")},
    **{("numpy", f): partial(_numpy_rounding, f) for f in ("floor", "ceil", "trunc")},
}
_SUBSTITUTES = {
    (home, name): getattr(substitutes, name)
    for home, names in {
        "math": "isclose radians degrees",
        "bisect": "bisect_left bisect_right",
        "numpy": "minimum maximum clip sign square interp radians degrees",
    }.items()
    for name in names.split()
} | {("numpy", "deg2rad"): substitutes.radians, ("numpy", "rad2deg"): substitutes.degrees}
