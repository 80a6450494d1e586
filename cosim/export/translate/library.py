"""The functions of Python, math and numpy that a native model may call."""

import ast
import itertools
import math
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

from cosim.export.translate import (
    arrays,
    columns,
    complex_arrays,
    complexes,
    curves,
    messages,
    queues,
    reductions,
    sequences,
    substitutes,
)
from cosim.export.translate.frame import Frame, Names
from cosim.export.translate.operators import binary, folded, truth
from cosim.export.translate.values import (
    FALSE,
    NONE,
    TRUE,
    UNBOUNDED,
    Array,
    Const,
    Group,
    Queue,
    Refusal,
    Scalar,
    Tensor,
    Value,
    View,
    derived,
    is_plain,
    number_kind,
    scalar,
)

Handler = Callable[..., Value]  # takes the frame, then the call's own arguments

_CHECKED = "sqrt exp exp2 expm1 log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
# Python sorts a longer list by merging, and from 3.13 on it starts in another way. NaN then lands elsewhere.
_LONGEST_SORTED = 63 if sys.version_info < (3, 13) else 2
_NUMPY_PLAIN = "sqrt exp expm1 log log2 log10 log1p sin cos tan sinh cosh tanh fabs arcsin arccos arctan"
_NUMPY_PLAIN += " arcsinh arccosh arctanh cbrt exp2"


def has(function: Any) -> bool:
    return _identify(function)[0] is not None


def check(function: Any) -> None:
    """Refuse one of scipy's before its arguments, as no change to those would help."""
    if str(getattr(function, "__module__", "")).startswith("scipy"):
        home, name = _identify(function)
        if home:
            _check(home, name)


def call(frame: Frame, node: ast.AST, function: Any, args: list[Value], keywords: Names) -> Value | None:
    """The result of a library function; None if it is not one."""
    home, name = _identify(function)
    if home is None:
        return None
    result = _call(frame, node, function, args, keywords)
    if home in ("functools", "itertools", "heapq") or name in ("brentq", "bisect"):
        return result
    if (home == "math" and name != "prod") or (home == "builtins" and name in ("float", "int", "len")):
        return derived(result)
    if home == "builtins":
        return derived(result, *args) if name in ("abs", "round") else result
    return result if home == "cmath" else _as_numpy(result)


def _as_numpy(result: Value) -> Value:
    """A number that may be numpy's own, even if it is known before the run."""
    if isinstance(result, Group) and result.sort is complex:
        return replace(result, items=tuple(map(_as_numpy, result.items)))
    is_float = isinstance(result, Const) and type(result.value) is float
    return replace(scalar(result), plain=False) if is_float or isinstance(result, Scalar) else result


def _call(frame: Frame, node: ast.AST, function: Any, args: list[Value], keywords: Names) -> Value:
    home, name = _identify(function)
    assert home
    is_pure = home == "math" or (home == "builtins" and (home, name) in _HANDLERS)
    if is_pure and not keywords and (constant := folded(function, *args)):
        return constant
    if home.startswith(("numpy", "scipy")):
        frame.shared.note_numpy()
    if home.startswith("scipy"):
        from cosim.export.translate import scipy_substitutes

        substitute = _substitute(scipy_substitutes, home, name)
        if not frame.shared.is_stepping or frame.shared.layout.facts.as_declared:
            raise Refusal(f"{name}() has no translation to C here.")  # scipy itself can run at set-up
        return frame.inline(substitute, args, keywords)
    if (home.startswith("numpy") or function is abs) and (
        found := complex_arrays.call(frame, node, function, args, keywords)
    ):
        return found
    is_complex = home == "cmath" or name in ("complex", "angle") or any(map(complexes.is_complex, args[:1]))
    if name == "angle" and keywords == {"deg": TRUE}:
        return _on_numbers(frame, "math", "degrees", [complexes.call(frame, name, args)], {})
    if is_complex and not keywords:
        return complexes.call(frame, name, args)
    if home == "builtins" and name in reductions.NAMES:
        return reductions.call(frame, node, name, args, keywords)
    if home in ("builtins", "itertools") and name in _MAKERS:
        return frame.handle(name, partial(_MAKERS[name], node), args, keywords)
    if home.startswith("numpy"):
        return _of_numpy(frame, home, name, args, keywords)
    if function is abs and any(map(arrays.is_numpy, args)):
        return _of_numpy(frame, "numpy", "absolute", args, keywords)
    return _on_numbers(frame, home, name, args, keywords)


def _of_numpy(frame: Frame, home: str, name: str, args: list[Value], keywords: Names) -> Value:
    from cosim.export.translate import numpy_calls

    if isinstance(out := keywords.get("out"), Tensor):
        result = _of_numpy(frame, home, name, args, {key: keywords[key] for key in keywords if key != "out"})
        arrays.replace_elements(frame, out, result)
        return out
    if name == "interp":
        args = [*args[:1], *(columns.numbers(frame, arg) or arg for arg in args[1:])]
        return frame.handle(name, _interp, args, keywords)
    if found := numpy_calls.call(frame, name, args, keywords):
        return found
    if (home, name) not in _HANDLERS:
        _check(home, name)

    def one(*numbers: Value) -> Value:
        named = dict(zip(keywords, numbers[len(args) :], strict=True))
        return _on_numbers(frame, home, name, list(numbers[: len(args)]), named)

    given = [*args, *keywords.values()]
    return arrays.mapped(frame, one, *given) if any(map(arrays.is_array_like, given)) else one(*given)


def _substitute(module: Any, home: str, name: str) -> Any:
    _check(home, name)
    return getattr(module, name)


def _check(home: str, name: str) -> None:
    if name not in _SUBSTITUTES.get(home, "").split():
        fix = _INSTEAD.get(name, "")
        raise Refusal(f"{'' if home == 'builtins' else f'{home}.'}{name}() has no translation to C.{fix}")


def _on_numbers(frame: Frame, home: str, name: str, args: list[Value], keywords: Names) -> Value:
    if (home, name) in _HANDLERS:
        return frame.handle(name, _HANDLERS[home, name], args, keywords)
    substitute = _substitute(substitutes, home, name)
    if home in ("itertools", "heapq"):
        return frame.inline(substitute, args, keywords)
    return frame.shared.call(frame, substitute, [_plain_list(frame, arg) for arg in args], keywords)


def _identify(function: Any) -> tuple[str | None, str]:
    name = getattr(function, "__name__", "")
    for home in _SUBSTITUTES if isinstance(name, str) else ():
        if home in sys.modules and vars(sys.modules[home]).get(name, home) is function:
            return home, name
    return None, name


def _plain_list(frame: Frame, value: Value) -> Value:
    """An array of one axis as a C function takes it."""
    return arrays.flat(frame, value) if isinstance(value, Tensor) and len(value.shape) == 1 else value


def _points(frame: Frame, value: Value) -> Value:
    return value if isinstance(value, Queue) else _plain_list(frame, arrays.as_array(frame, value))


def _interp(frame: Frame, x: Value, xp: Value, fp: Value, left: Value = NONE, right: Value = NONE) -> Value:
    if isinstance(xp, Const) and sequences.is_table(xp):
        curves.check_increasing(xp.value, frame.where)
    else:
        xp = _points(frame, xp)
        frame.inline(substitutes.check_increasing, [xp], {})
    tables = [xp, fp if isinstance(fp, Const) else _points(frame, fp), left, right]
    result = arrays.mapped(
        frame, lambda at: frame.shared.call(frame, substitutes.interp, [at, *tables], {}), x
    )
    return replace(result, real=True) if isinstance(result, Scalar) else result


def _plain(name: str, kind: type, *values: Value) -> Scalar:
    return Scalar(
        f"{name}({', '.join(scalar(value, float).code for value in values)})", kind, real=kind is float
    )


def _plain_1(name: str, frame: Frame, x: Value, /) -> Value:
    return _plain(name, float, x)


def _hypot(frame: Frame, x: Value, y: Value, /, *others: Value) -> Value:
    return reduce(partial(_plain, "hypot", float), others, _plain("hypot", float, x, y))


def _plain_2(name: str, frame: Frame, x: Value, y: Value, /) -> Value:
    return _plain(name, float, x, y)


def _checked_1(name: str, frame: Frame, x: Value, /) -> Value:
    return replace(frame.checked(f"py_{name}", float, scalar(x, float)), real=True)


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
    if not 0 <= digits <= 22:
        raise Refusal("round() can keep 0 to 22 digits.")
    if not is_plain(number):  # numpy's numbers scale, round and scale back
        frame.note_unlike_numpy(
            "round() to a number of digits", "Wrap the number in float(), or use np.round()."
        )
    if number_kind(number) is not float:
        return scalar(number, int)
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
    width = re.fullmatch(
        rf"py_add\({re.escape(scalar(first).code)}, (\d+)( /\* \w+ \*/)?, AT\(\d+\)\)", scalar(bounds[1]).code
    )
    most = int(width[1]) if width and second and step == Const(1) else UNBOUNDED  # as in range(i, i + 24)
    return View(count, lambda i: derived(sequences.progression(start, step, i)), most=most)


def _enumerate(frame: Frame, iterable: Value, start: Value = Const(0)) -> Value:  # noqa: B008
    sequences.whole(start, "the start of enumerate()")
    first, inner = frame.copied(start), sequences.view(frame, iterable)

    def at(i: Value) -> Value:
        return Group((derived(i) if first == Const(0) else binary(frame, ast.Add(), first, i), inner.at(i)))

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
        min(inner.longest for inner in views),
    )


def _reversed(frame: Frame, sequence: Value, /) -> Value:
    inner = sequences.view(frame, sequence)
    last = frame.copied(binary(frame, ast.Sub(), inner.length, Const(1)))
    return sequences.picking(frame, inner, last, -1, inner.length)


def _float(frame: Frame, x: Value, /) -> Value:
    if isinstance(x, Tensor):
        raise Refusal("float() of an array is an error in new versions of numpy. Use .item().")
    return replace(scalar(x, float), real=True)


def _product(node: ast.AST, frame: Frame, *sources: Value, repeat: Value = Const(1)) -> Value:  # noqa: B008
    rows = [sequences.items(frame, one) for one in sources] * sequences.fixed(repeat, "repeat")
    if math.prod(map(len, rows)) > sequences.LONGEST_UNROLLED:
        raise Refusal("this product has too many items for C. Nest the loops.")
    found = [Group(row) for row in itertools.product(*rows)]
    return View(Const(len(found)), lambda i: found[sequences.fixed(i, "")], True, tuple(found))


def _sorted(
    node: ast.AST, frame: Frame, iterable: Value, /, *, key: Value = NONE, reverse: Value = FALSE
) -> Value:
    result = queues.listed(frame, node, iterable)
    if isinstance(result, Group):
        picks = sequences.picked(result)
        if len(picks[1].items if picks else result.items) > _LONGEST_SORTED:
            raise Refusal(f"C can sort {_LONGEST_SORTED} objects. Use np.argsort().")
        key = Const(substitutes.itself) if key == NONE else key
        if picks:
            frame.inline(substitutes.sort_positions, [*picks, key, reverse], {})
            return result
        return frame.inline(substitutes.sorted_objects, [result, key, reverse], {})
    data = result.data if isinstance(result, Queue) else result
    assert isinstance(data, Array)
    if (data.kind is float or key != NONE) and len(data) > _LONGEST_SORTED:
        raise Refusal(
            f"C sorts at most {_LONGEST_SORTED} floats in Python's way. Use np.sort() or np.median()."
            + " Or give the parameter that bounds the list a min and a max." * (len(data) == UNBOUNDED)
        )
    if key == NONE:
        frame.inline(substitutes.sort, [result, NONE, reverse], {})
        return result
    return frame.inline(substitutes.sorted_objects, [result, key, reverse], {})


def _numpy_round(frame: Frame, a: Value, decimals: Value = Const(0)) -> Value:  # noqa: B008
    if not 0 <= (digits := sequences.fixed(decimals, "the number of digits")) <= 22:
        raise Refusal("round() can keep 0 to 22 digits.")
    if number_kind(a) is not float:
        return a
    scale = Const(10.0**digits)
    return binary(frame, ast.Div(), _plain("nearbyint", float, binary(frame, ast.Mult(), a, scale)), scale)


_INSTEAD = {
    **dict.fromkeys(("solve_ivp", "odeint"), " Write a fixed-step method, such as RK4."),
    **dict.fromkeys(("fsolve", "root", "root_scalar"), " For one unknown, use brentq() or newton()."),
    **dict.fromkeys(("fft", "rfft"), " Build the DFT's matrix in initialize(), and apply it with @."),
    **dict.fromkeys(("pinv", "lstsq"), " Use np.linalg.solve()."),
}
_MAKERS: dict[str, Handler] = {
    "list": lambda node, frame, iterable, /: queues.listed(frame, node, iterable),
    "sorted": _sorted,
    "product": _product,
}

_HANDLERS: dict[tuple[str, str], Handler] = {
    ("builtins", "abs"): _abs,
    ("builtins", "bool"): lambda frame, x, /: frame.truth(x),
    ("builtins", "divmod"): _divmod,
    ("builtins", "enumerate"): _enumerate,
    ("builtins", "float"): _float,
    ("builtins", "int"): partial(_to_int, ""),
    ("builtins", "iter"): lambda frame, x, /: sequences.view(frame, x),
    ("builtins", "set"): lambda frame: Group((), frozenset),
    ("builtins", "str"): lambda frame, x, /: messages.joined([(x, "")]),
    ("builtins", "len"): lambda frame, x, /: (
        columns.length(x) or frame.hook(x, "__len__") or sequences.length(frame.present(x))
    ),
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
    ("numpy", "round"): _numpy_round,
    ("numpy", "around"): _numpy_round,
    ("math", "hypot"): _hypot,
    ("numpy", "arctan2"): partial(_plain_2, "atan2"),
    ("numpy", "nextafter"): partial(_plain_2, "nextafter"),
    ("numpy", "rint"): partial(_plain_1, "nearbyint"),
    **{
        ("math", f): partial(_checked_1, f)
        for f in (*_CHECKED.split(), "cbrt", "erf", "erfc", "gamma", "lgamma")
    },
    ("math", "pow"): partial(_checked_2, "math_pow"),
    ("math", "fmod"): partial(_checked_2, "fmod"),
    **{("math", f): partial(_plain_2, f) for f in ("atan2", "copysign")},
    **{("math", f): partial(_to_int, f) for f in ("floor", "ceil")},
    **{
        (home, f): partial(_classify, f) for home in ("math", "numpy") for f in ("isnan", "isinf", "isfinite")
    },
    # numpy gives NaN or infinity where math raises, which is what C does unchecked.
    **{("numpy", f): partial(_plain_1, f.replace("arc", "a")) for f in _NUMPY_PLAIN.split()},
    **{("numpy", f): partial(_plain_2, f) for f in ("copysign", "hypot", "fmod")},
    **{("numpy", f): partial(_numpy_rounding, f) for f in ("floor", "ceil", "trunc")},
}
# Those that are written again in `substitutes`, or for scipy in `scipy_substitutes`.
_SUBSTITUTES = {
    "builtins": "",
    "math": "isclose radians degrees prod dist modf",
    "cmath": "",
    "bisect": "bisect_left bisect_right",
    "functools": "reduce",
    "itertools": "accumulate pairwise",
    "heapq": "heappush heappop",
    "statistics": "fmean mean median variance pvariance stdev pstdev",
    "numpy": """minimum maximum fmin fmax clip sign square radians degrees deg2rad rad2deg heaviside negative
        nan_to_num sinc""",
    "numpy.linalg": "",
    "scipy.signal": "lfilter sosfilt",
    "scipy.optimize": "brentq bisect newton",
    "scipy.integrate": "trapezoid",
    "scipy.special": "erf erfc expit",
    "scipy.linalg": "solve inv solve_banded expm",
}
