"""Complex numbers as pairs of floats, with the arithmetic of CPython."""

import ast
import math
from typing import Any

from cosim.export.translate import operators
from cosim.export.translate.frame import Frame
from cosim.export.translate.values import FALSE, Const, Group, Refusal, Value, number_kind, scalar

Pair = tuple[float, float]


def is_complex(value: Value) -> bool:
    return isinstance(value, Group) and value.sort is complex


def pair(frame: Frame, value: Value) -> list[Value]:
    if isinstance(value, Group) and is_complex(value):
        return list(value.items)
    number_kind(value)
    return [
        Const(float(value.value)) if isinstance(value, Const) else frame.pinned(scalar(value, float)),
        Const(0.0),
    ]


def _made(frame: Frame, function: Any, *args: Value) -> Value:
    result = frame.inline(function, list(args), {})
    return Group(result.items, complex) if isinstance(result, Group) else result


def binary(frame: Frame, op: ast.operator, left: Value, right: Value) -> Value:
    a, b = pair(frame, frame.pinned(left)), pair(frame, frame.pinned(right))
    if isinstance(op, ast.Add | ast.Sub):
        return frame.pinned(
            Group(tuple(operators.binary(frame, op, *xy) for xy in zip(a, b, strict=True)), complex)
        )
    if isinstance(op, ast.Mult | ast.Div):
        return _made(frame, _product if isinstance(op, ast.Mult) else _quotient, *a, *b)
    if isinstance(op, ast.Pow) and isinstance(right, Const) and right.value in range(101):
        return _made(frame, _power, *a, Const(int(right.value)))
    raise Refusal("complex numbers have + - * / in C, and ** with a small whole number.")


def equal(frame: Frame, left: Value, right: Value) -> Value:
    (a, b), (c, d) = pair(frame, left), pair(frame, right)
    same = operators.compare(frame, ast.Eq(), a, c)
    return operators.choose(frame, same, lambda: operators.compare(frame, ast.Eq(), b, d), lambda: FALSE)


def call(frame: Frame, name: str, args: list[Value]) -> Value:
    """A function of cmath, or one of Python or numpy on a complex number."""
    if name in ("complex", "rect") and len(args) == 2:
        parts = [pair(frame, arg)[0] for arg in args if number_kind(arg)]
        return Group(tuple(parts), complex) if name == "complex" else _made(frame, _rect, *parts)
    if len(args) != 1 or (name not in _FUNCTIONS and name not in ("complex", "polar", "real", "imag")):
        raise Refusal(f"{name}() has no translation to C for these complex numbers.")
    parts = pair(frame, args[0])
    if name == "polar":
        return Group((_made(frame, _modulus, *parts), _made(frame, _phase, *parts)))
    if name in ("real", "imag"):
        return parts[name == "imag"]
    return Group(tuple(parts), complex) if name == "complex" else _made(frame, _FUNCTIONS[name], *parts)


# The rest is translated, and never run.


def _product(a: float, b: float, c: float, d: float) -> Pair:
    return a * c - b * d, a * d + b * c


def _quotient(a: float, b: float, c: float, d: float) -> Pair:
    if c == 0 and d == 0:  # an error for Python's numbers, and infinity or NaN for numpy's
        return a / abs(c), b / abs(d)
    if abs(c) >= abs(d):
        ratio = d / c
        size = c + d * ratio
        return (a + b * ratio) / size, (b - a * ratio) / size
    ratio = c / d
    size = c * ratio + d
    return (a * ratio + b) / size, (b * ratio - a) / size


def _power(a: float, b: float, exponent: int) -> Pair:
    x, y, mask = 1.0, 0.0, 1
    while mask <= exponent:
        if exponent & mask:
            x, y = _product(x, y, a, b)
        a, b = _product(a, b, a, b)
        mask <<= 1
    return x, y


def _modulus(a: float, b: float) -> float:
    return math.hypot(a, b)


def _phase(a: float, b: float) -> float:
    return math.atan2(b, a)


def _rect(size: float, angle: float) -> Pair:
    return size * math.cos(angle), size * math.sin(angle)


def _exp(a: float, b: float) -> Pair:
    return _rect(math.exp(a), b)


def _conjugate(a: float, b: float) -> Pair:
    return a, -b


def _sqrt(a: float, b: float) -> Pair:
    if a == 0 and b == 0:
        return 0.0, b
    root = 2 * math.sqrt(abs(a) / 8 + math.hypot(a / 8, b / 8))
    other = abs(b) / (2 * root)
    return (root, math.copysign(other, b)) if a >= 0 else (other, math.copysign(root, b))


def _cosh(a: float, b: float) -> Pair:
    return math.cosh(a) * math.cos(b), math.sinh(a) * math.sin(b)


def _sinh(a: float, b: float) -> Pair:
    return math.sinh(a) * math.cos(b), math.cosh(a) * math.sin(b)


_FUNCTIONS = {"abs": _modulus, "absolute": _modulus, "phase": _phase, "angle": _phase}
_FUNCTIONS |= {"exp": _exp, "conjugate": _conjugate, "sqrt": _sqrt, "cosh": _cosh, "sinh": _sinh}  # type: ignore[dict-item]
