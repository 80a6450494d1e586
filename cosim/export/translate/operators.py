"""Python's operators on numbers, with Python's meaning."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from cosim.export.translate.frame import Frame
from cosim.export.translate.values import (
    AND,
    ATOM,
    C_TYPES,
    CHOICE,
    COMPARISON,
    FALSE,
    OR,
    PRODUCT,
    SUM,
    TRUE,
    UNARY,
    Array,
    Const,
    Group,
    Instance,
    Refusal,
    Scalar,
    Value,
    described,
    kind_of,
    number_kind,
    scalar,
    widest,
)

# operator: (what Python does, C's symbol, the runtime's function for whole numbers)
_BINARY: dict[type, tuple[Callable[..., Any], str, str]] = {
    ast.Add: (operator.add, "+", "py_add"),
    ast.Sub: (operator.sub, "-", "py_subtract"),
    ast.Mult: (operator.mul, "*", "py_multiply"),
    ast.Div: (operator.truediv, "/", ""),
    ast.FloorDiv: (operator.floordiv, "//", "py_floor_divide_int"),
    ast.Mod: (operator.mod, "%", "py_modulo_int"),
    ast.Pow: (operator.pow, "**", "py_power_int"),
    ast.LShift: (operator.lshift, "<<", "py_shift_left"),
    ast.RShift: (operator.rshift, ">>", "py_shift_right"),
    ast.BitAnd: (operator.and_, "&", ""),
    ast.BitOr: (operator.or_, "|", ""),
    ast.BitXor: (operator.xor, "^", ""),
}
_ON_FLOATS = {"/": "py_divide", "//": "py_floor_divide", "%": "py_modulo", "**": "py_pow"}
_COMPARISONS: dict[type, tuple[Callable[..., Any], str]] = {
    ast.Eq: (operator.eq, "=="),
    ast.NotEq: (operator.ne, "!="),
    ast.Lt: (operator.lt, "<"),
    ast.LtE: (operator.le, "<="),
    ast.Gt: (operator.gt, ">"),
    ast.GtE: (operator.ge, ">="),
}


def folded(function: Callable[..., Any], *values: Value) -> Const | None:
    """Python's own answer for constants. None if it fails: that must happen at run time, if ever."""
    if not all(isinstance(v, Const) and (kind_of(v) or isinstance(v.value, str)) for v in values):
        return None
    try:
        result = Const(function(*(value.value for value in values if isinstance(value, Const))))
    except (ArithmeticError, ValueError, TypeError):
        return None
    return result if kind_of(result) or isinstance(result.value, str) else None


def binary(frame: Frame, op: ast.operator, left: Value, right: Value) -> Value:
    if type(op) not in _BINARY:
        raise Refusal("the @ operator has no translation. Write the sum as a loop.")
    function, symbol, on_ints = _BINARY[type(op)]
    if constant := folded(function, left, right):
        return constant
    kind = widest(number_kind(left), number_kind(right))
    if symbol in ("&", "|", "^", "<<", ">>") and kind is float:
        raise Refusal(f"{symbol} needs whole numbers, and one side can be a float.")
    if symbol in ("&", "|", "^"):
        return Scalar(f"({scalar(left).within(UNARY)} {symbol} {scalar(right).within(UNARY)})", kind)
    if kind is bool:
        frame.shared.note_unlike_numpy(f"{frame.file}:{frame.line}", f"{symbol} between two truth values")
    if kind is float:
        return _on_floats(frame, symbol, scalar(left, float), scalar(right, float), right)
    if symbol == "/":
        return _on_floats(frame, symbol, frame.exactly(left, float), frame.exactly(right, float), right)
    if symbol == "**" and not (isinstance(right, Const) and right.value >= 0):
        return frame.checked("py_power_any", float, scalar(left, int), scalar(right, int))
    return frame.checked(on_ints, int, scalar(left, int), scalar(right, int))


def _on_floats(frame: Frame, symbol: str, a: Scalar, b: Scalar, right: Value) -> Scalar:
    cannot_fail = symbol == "/" and isinstance(right, Const) and right.value != 0
    if symbol in _ON_FLOATS and not cannot_fail:
        return frame.checked(_ON_FLOATS[symbol], float, a, b)
    binding = SUM if symbol in "+-" else PRODUCT
    return Scalar(f"{a.within(binding)} {symbol} {b.within(binding + 1)}", float, binding)


def unary(frame: Frame, op: ast.unaryop, value: Value) -> Value:
    function = {ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Invert: operator.inv}[type(op)]
    if constant := folded(function, value):  # type: ignore[arg-type]
        return constant
    kind = number_kind(value)
    if isinstance(op, ast.UAdd):
        return scalar(value, widest(kind, int))
    if isinstance(op, ast.Invert):
        if kind is not int:
            raise Refusal("~ needs a whole number. For a truth value, write `not`.")
        return Scalar(f"~{scalar(value).within(ATOM)}", int, UNARY)
    if kind is float:
        return Scalar(f"-{scalar(value).within(ATOM)}", float, UNARY)
    return frame.checked("py_negate", int, scalar(value, int))


def compare(frame: Frame, op: ast.cmpop, left: Value, right: Value) -> Value:
    if isinstance(op, ast.Is | ast.IsNot):
        if not any(isinstance(side, Const) and side.value is None for side in (left, right)):
            raise Refusal("`is` can only test for None. Use == for numbers.")
        frame.discard(left)
        frame.discard(right)
        return Const((left == right) == isinstance(op, ast.Is))
    function, symbol = _COMPARISONS[type(op)]
    if constant := folded(function, left, right):
        return constant
    kind = widest(number_kind(left), number_kind(right))
    a, b = (frame.exactly(side, kind).within(SUM) for side in (left, right))
    return Scalar(f"{a} {symbol} {b}", bool, COMPARISON)


def truth(value: Value) -> Value:
    if isinstance(value, Scalar):
        return value if value.kind is bool else Scalar(f"{value.within(SUM)} != 0", bool, COMPARISON)
    if isinstance(value, Const) and (kind_of(value) or isinstance(value.value, str | tuple | list | None)):
        return Const(bool(value.value))
    if isinstance(value, Group):
        return Const(bool(value.items))
    if isinstance(value, Array) and value.writable:
        return Const(len(value) > 0)
    raise Refusal(f"{described(value)} cannot be a condition.")


def negated(condition: Value) -> Value:
    if isinstance(condition, Const):
        return Const(not condition.value)
    return Scalar(f"!{scalar(condition).within(ATOM)}", bool, UNARY)


def choose(
    frame: Frame, condition: Value, then: Callable[[], Value], otherwise: Callable[[], Value]
) -> Value:
    """`then() if condition else otherwise()`. Only the chosen side runs."""
    if isinstance(condition, Const):
        return then() if condition.value else otherwise()
    test = scalar(condition)
    (a_lines, a, a_ends), (b_lines, b, b_ends) = frame.path(then), frame.path(otherwise)
    frame.join(a_ends + b_ends)
    if not a_lines and not b_lines and kind_of(a) and kind_of(b):
        kind = widest(number_kind(a), number_kind(b))
        first, second = frame.exactly(a, kind), frame.exactly(b, kind)
        if kind is bool and b == FALSE:
            return Scalar(f"{test.within(AND)} && {first.within(AND)}", bool, AND)
        if kind is bool and a == TRUE:
            sides = (side.code if side.binding == OR else side.within(COMPARISON) for side in (test, second))
            return Scalar(" || ".join(sides), bool, OR)
        return Scalar(f"{test.within(OR)} ? {first.within(OR)} : {second.code}", kind, CHOICE)
    result = _either(frame, a, b, a_lines, b_lines)
    frame.emit_if(test, a_lines, b_lines)
    return result


def _either(frame: Frame, a: Value, b: Value, a_lines: list[str], b_lines: list[str]) -> Value:
    """A new variable, which the two paths set to `a` and to `b`."""
    if isinstance(a, Const) and a == b:
        return a
    result: Value
    a, b = _comparable(frame, a, b), _comparable(frame, b, a)
    if kind_of(a) and kind_of(b):
        result = frame.temporary(widest(number_kind(a), number_kind(b)))
        name, codes = result.code, [frame.exactly(side, result.kind).code for side in (a, b)]
    elif isinstance(a, Group) and isinstance(b, Group) and len(a.items) == len(b.items):
        pairs = zip(a.items, b.items, strict=True)
        return Group(tuple(_either(frame, x, y, a_lines, b_lines) for x, y in pairs))
    elif (
        isinstance(a, Array) and isinstance(b, Array) and a.shape == b.shape == (len(a),) and a.kind is b.kind
    ):
        writable = a.writable and b.writable
        name, codes = frame.declare(f"{'' if writable else 'const '}{C_TYPES[a.kind]} *"), [a.code, b.code]
        result = Array(name, a.kind, a.shape, writable, a.identity | b.identity)
    elif isinstance(a, Instance) and isinstance(b, Instance) and (a.struct, a.after) == (b.struct, b.after):
        name, codes = frame.declare(f"{a.struct.name} *"), [a.pointer, b.pointer]
        result = Instance(name, a.struct, a.after)
    else:
        raise Refusal(f"this is {described(a)} on one path and {described(b)} of another shape on the other.")
    a_lines.append(f"{name} = {codes[0]};")
    b_lines.append(f"{name} = {codes[1]};")
    return result


def _comparable(frame: Frame, value: Value, other: Value) -> Value:
    if isinstance(value, Const) and isinstance(value.value, tuple | list):
        is_tuple = isinstance(value.value, tuple) and not isinstance(other, Array)
        return Group(tuple(map(Const, value.value))) if is_tuple else frame.shared.table(value)
    return value
