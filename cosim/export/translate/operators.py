"""Python's operators on numbers, with Python's meaning."""

import ast
import enum
import operator
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import partial
from types import BuiltinFunctionType, FunctionType
from typing import Any

from cosim.export.translate import dates, forms, places
from cosim.export.translate.frame import Frame
from cosim.export.translate.values import (
    AND,
    ANY_TEXT,
    ATOM,
    C_TYPES,
    CHOICE,
    COMPARISON,
    FALSE,
    NONE,
    OR,
    PRODUCT,
    SUM,
    TRUE,
    UNARY,
    Array,
    Boxed,
    Closure,
    ComplexArray,
    Const,
    Either,
    Group,
    Instance,
    Maybe,
    Method,
    Picked,
    Queue,
    Refusal,
    Scalar,
    Text,
    Unusable,
    Value,
    Vector,
    boxed,
    derived,
    described,
    is_plain,
    is_real,
    is_symbol,
    kind_of,
    number_kind,
    scalar,
    widest,
)

# operator: (what Python does, C's symbol, the runtime's function for whole numbers)
BINARY: dict[type, tuple[Callable[..., Any], str, str]] = {
    ast.Add: (operator.add, "+", "py_add"),
    ast.Sub: (operator.sub, "-", "py_subtract"),
    ast.Mult: (operator.mul, "*", "py_multiply"),
    ast.Div: (operator.truediv, "/", ""),
    ast.FloorDiv: (operator.floordiv, "//", ""),
    ast.Mod: (operator.mod, "%", ""),
    ast.Pow: (operator.pow, "**", "py_power_int"),
    ast.LShift: (operator.lshift, "<<", "py_shift_left"),
    ast.RShift: (operator.rshift, ">>", "py_shift_right"),
    ast.BitAnd: (operator.and_, "&", ""),
    ast.BitOr: (operator.or_, "|", ""),
    ast.BitXor: (operator.xor, "^", ""),
}
_ON_FLOATS = {"/": "divide", "//": "floor_divide", "%": "modulo", "**": "pow"}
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
    return derived(_binary(frame, op, left, right), left, right)


def _binary(frame: Frame, op: ast.operator, left: Value, right: Value) -> Value:
    if type(op) not in BINARY:
        raise Refusal("the @ operator needs numpy arrays. Wrap a list in np.array().")
    function, symbol, on_ints = BINARY[type(op)]
    if constant := folded(function, left, right):
        return constant
    kind = widest(number_kind(left), number_kind(right))
    if symbol in ("&", "|", "^", "<<", ">>") and kind is float:
        raise Refusal(f"{symbol} needs whole numbers, and one side can be a float.")
    if symbol in ("&", "|", "^"):
        return Scalar(f"({scalar(left).within(UNARY)} {symbol} {scalar(right).within(UNARY)})", kind)
    if kind is bool and not (is_plain(left) and is_plain(right)):
        frame.note_unlike_numpy(f"{symbol} between two truth values", "Wrap them in int().")
    if frame.on_zero_division and symbol in _ON_FLOATS:
        left, right = _caught(frame, symbol, left, right)
    may_be_numpy = frame.tracks_numpy and not (is_plain(left) and is_plain(right))
    family = "np" if may_be_numpy else "py"
    if kind is float:
        result = _on_floats(frame, family, symbol, scalar(left, float), scalar(right, float), right)
        return replace(result, real=symbol == "/" or is_real(left) or is_real(right))
    if symbol == "/":
        return _on_floats(
            frame, family, symbol, frame.exactly(left, float), frame.exactly(right, float), right
        )
    if symbol == "**" and not (isinstance(right, Const) and right.value >= 0):
        return frame.checked("py_power_any", float, scalar(left, int), scalar(right, int))
    if symbol in ("//", "%"):
        on_ints = f"{family}_{_ON_FLOATS[symbol]}_int"
    return frame.checked(on_ints, int, scalar(left, int), scalar(right, int))


def _caught(frame: Frame, symbol: str, left: Value, right: Value) -> tuple[Value, Value]:
    """Go to the `except` clause, where Python would raise ZeroDivisionError."""
    handler, (a, b) = frame.on_zero_division, (frame.pinned(scalar(side)) for side in (left, right))
    assert handler
    if not (is_plain(left) and is_plain(right)):
        frame.note_unlike_numpy("a division by zero", "Test the divisor with `if`.")
    x, y = scalar(a).within(SUM), scalar(b).within(SUM)
    test = f"{x} == 0 && {y} < 0 && {y} > -INFINITY" if symbol == "**" else f"{y} == 0"
    frame.branch(Scalar(test, bool, AND), lambda: frame.leave(handler, "break"), lambda: None)
    return a, right if isinstance(right, Const) else b


def _on_floats(frame: Frame, family: str, symbol: str, a: Scalar, b: Scalar, right: Value) -> Scalar:
    cannot_fail = symbol == "/" and isinstance(right, Const) and right.value != 0
    if symbol in _ON_FLOATS and not cannot_fail:
        return frame.checked(f"{family}_{_ON_FLOATS[symbol]}", float, a, b)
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
        return Scalar(f"-{scalar(value).within(ATOM)}", float, UNARY, plain=is_plain(value))
    return derived(frame.checked("py_negate", int, scalar(value, int)), value)


def compare(frame: Frame, op: ast.cmpop, left: Value, right: Value) -> Value:
    if isinstance(op, ast.IsNot):
        return negated(compare(frame, ast.Is(), left, right))
    if isinstance(op, ast.Is):
        return _identical(frame, left, right)
    if isinstance(op, ast.Eq | ast.NotEq) and (equal := _equal(frame, left, right)):
        return equal if isinstance(op, ast.Eq) else negated(equal)
    function, symbol = _COMPARISONS[type(op)]
    if isinstance(op, ast.Lt | ast.Gt) and (order := _ordered(frame, op, left, right)):
        return order
    if constant := folded(function, left, right):
        return constant
    kind = widest(number_kind(left), number_kind(right))
    a, b = (frame.exactly(side, kind).within(SUM) for side in (left, right))
    return derived(Scalar(f"{a} {symbol} {b}", bool, COMPARISON), left, right)


def _ordered(frame: Frame, op: ast.cmpop, left: Value, right: Value) -> Value | None:
    """< or > for tuples and texts. None for numbers."""
    if isinstance(left, Boxed) and not left.kind:
        return for_each_symbol(frame, left, lambda one: compare(frame, op, one, right))
    if isinstance(right, Boxed) and not right.kind:
        return for_each_symbol(frame, right, lambda one: compare(frame, op, left, one))
    a, b = forms.opened(left), forms.opened(right)
    if not (isinstance(a, Group) and isinstance(b, Group) and a.sort is b.sort is tuple):
        return None
    if not a.items or not b.items:
        return compare(frame, op, Const(len(a.items)), Const(len(b.items)))
    x, y = frame.pinned(a.items[0]), frame.pinned(b.items[0])
    return choose(
        frame,
        compare(frame, ast.Eq(), x, y),
        lambda: compare(frame, op, Group(a.items[1:]), Group(b.items[1:])),
        lambda: compare(frame, op, x, y),
    )


def _identical(frame: Frame, left: Value, right: Value) -> Value:
    classes = {type(x.value) if isinstance(x, Const) else getattr(x, "enum", None) for x in (left, right)}
    if len(classes) == 1 and (cls := classes.pop()) and issubclass(cls, enum.IntEnum):
        return compare(frame, ast.Eq(), left, right)

    def is_unique(value: Value) -> bool:
        symbols = value.symbols if isinstance(value, Boxed) and not value.kind else [value]
        return all(is_symbol(one) and type(getattr(one, "value", "")) is not str for one in symbols)

    if (isinstance(left, Const) and is_unique(left)) or not is_unique(right):
        left, right = right, left
    if not is_unique(right):
        raise Refusal("`is` can only test for None or a member of an Enum. Use == for numbers and text.")
    if isinstance(left, Maybe) and right == NONE:
        return negated(left.flag)
    if isinstance(left, Boxed):
        return _same(left, right)
    if isinstance(right, Boxed) or isinstance(left, Maybe | Unusable):
        raise Refusal("`is` has no translation between these. Use ==.")
    frame.discard(left)
    return Const(left == right)


def _same(left: Value, right: Value) -> Scalar:
    return Scalar(f"py_same({boxed(left)}, {boxed(right)})", bool)


def _equal(frame: Frame, left: Value, right: Value) -> Value | None:
    """== for symbols and tuples. None for numbers."""
    if isinstance(right, Boxed) and not isinstance(left, Boxed):
        left, right = right, left
    if any(getattr(forms.opened(side), "sort", None) in (tuple, dates.Day) for side in (left, right)):
        a, b = (frame.pinned(forms.opened(side)) for side in (left, right))
        if not (isinstance(a, Group) and isinstance(b, Group) and a.sort is b.sort):
            return None
        same: Value = Const(len(a.items) == len(b.items))
        for x, y in zip(a.items, b.items, strict=False):
            same = choose(frame, same, lambda: compare(frame, ast.Eq(), x, y), lambda: FALSE)  # noqa: B023
        return same
    if not all(isinstance(side, Boxed) or is_symbol(side) or kind_of(side) for side in (left, right)):
        return None
    if isinstance(left, Boxed) and isinstance(right, Boxed):
        if any(
            isinstance(one.value, enum.Enum) and isinstance(one.value, str)
            for one in left.symbols + right.symbols
        ):
            return for_each_symbol(frame, left, lambda one: compare(frame, ast.Eq(), one, right))
        return Scalar(f"py_equal({left.code}, {right.code})", bool)
    if isinstance(left, Boxed) and isinstance(right, Const) and is_symbol(right):
        equals = [one for one in left.symbols if one.value == right.value]
        if ANY_TEXT in left.symbols and isinstance(right.value, str):
            equals = list(dict.fromkeys([*equals, Const(str.__str__(right.value))]))
            frame.shared.note_text(equals[-1])
        tests = [_same(left, one).code for one in equals]
        return Scalar(" || ".join(tests), bool, OR if tests[1:] else ATOM) if tests else FALSE
    if isinstance(left, Boxed):
        return Scalar(f"{left.code} == {frame.exactly(right, float).within(SUM)}", bool, COMPARISON)
    if isinstance(left, Const) and isinstance(right, Const):
        return Const(bool(left.value == right.value))
    if is_symbol(left) or is_symbol(right):
        frame.discard(left)
        frame.discard(right)
        return FALSE
    return None


def for_each_symbol(frame: Frame, value: Boxed, action: Callable[[Const], Value]) -> Value:
    """What `action` gives for the symbol that the value is at run time."""
    if value.kind or ANY_TEXT in value.symbols:
        raise Refusal("this can be any text or a number, so it can only be compared. Declare its choices.")
    pinned = frame.pinned(value)
    cases = [(_same(pinned, one), partial(action, one)) for one in value.symbols if one != NONE]
    return select(frame, cases, "this is None, or not one of the choices")


def select(frame: Frame, cases: Sequence[tuple[Value, Callable[[], Value]]], failure: str) -> Value:
    """The first case that holds. It is an error if none does."""
    cases = [case for case in cases if case[0] != FALSE]
    if not cases:
        raise Refusal(f"{failure}.")
    (condition, action), others = cases[0], cases[1:]
    if others:
        return choose(frame, condition, action, lambda: select(frame, others, failure))
    if not isinstance(condition, Const):
        frame.fail_if(scalar(negated(condition)).code, failure)
    return action()


def truth(value: Value) -> Value:
    if isinstance(value, Boxed):
        empty = [one for one in value.symbols if not one.value] + [Const("")] * (ANY_TEXT in value.symbols)
        tests = [f"!{_same(value, one).code}" for one in empty]
        return Scalar(" && ".join([f"{value.code} != 0", *tests]), bool, AND)
    if isinstance(value, Queue) and value.sort is not Vector:
        return truth(value.count)
    if isinstance(value, Group) and value.sort is Picked:
        return truth(value.items[0])
    if isinstance(value, Const) and is_symbol(value):
        return Const(bool(value.value))
    if isinstance(value, Scalar):
        return value if value.kind is bool else Scalar(f"{value.within(SUM)} != 0", bool, COMPARISON)
    if isinstance(value, Const) and (kind_of(value) or isinstance(value.value, str | tuple | list | None)):
        return Const(bool(value.value))
    if isinstance(value, Group) and value.sort not in (complex, dates.Span, ComplexArray, Text):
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
        return derived(Scalar(f"{test.within(OR)} ? {first.within(OR)} : {second.code}", kind, CHOICE), a, b)
    result = _either(frame, a, b, a_lines, b_lines)
    frame.emit_if(test, a_lines, b_lines)
    return derived(result, a, b)


def _either(frame: Frame, a: Value, b: Value, a_lines: list[str], b_lines: list[str]) -> Value:
    """A new variable, which the two paths set to `a` and to `b`."""
    if isinstance(a, Const) and a == b:
        return a
    if _is_function(a) and _is_function(b):
        return Group((_either(frame, TRUE, FALSE, a_lines, b_lines), a, b), Either)
    if isinstance(a, Instance) and isinstance(b, Instance):
        frame.shared.layout.make_alike([a.struct, b.struct])
    result: Value
    a, b = _comparable(frame, a, b), _comparable(frame, b, a)
    if kind_of(a) and kind_of(b):
        result = frame.temporary(widest(number_kind(a), number_kind(b)))
        name, codes = result.code, [frame.exactly(side, result.kind).code for side in (a, b)]
    elif isinstance(a, Group) and isinstance(b, Group) and _are_alike(a, b):
        pairs = zip(a.items, b.items, strict=True)
        return replace(a, items=tuple(_either(frame, x, y, a_lines, b_lines) for x, y in pairs))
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
        return places.either(frame, [(a, a_lines), (b, b_lines)])
    a_lines.append(f"{name} = {codes[0]};")
    b_lines.append(f"{name} = {codes[1]};")
    return result


def _is_function(value: Value) -> bool:
    if isinstance(value, Const):
        return isinstance(value.value, FunctionType | BuiltinFunctionType)
    return isinstance(value, Method | Closure) or (isinstance(value, Group) and value.sort is Either)


def _are_alike(a: Group, b: Group) -> bool:
    return (a.sort, a.keys, len(a.items)) == (b.sort, b.keys, len(b.items)) and not a.home and not b.home


def _comparable(frame: Frame, value: Value, other: Value) -> Value:
    if isinstance(value, Const) and is_dataclass(value.value) and not isinstance(value.value, type):
        names = tuple(Const(one.name) for one in fields(value.value))  # settings, chosen at run time
        return Group(tuple(frame.attribute(value, name.value) for name in names), type(value.value), names)
    if isinstance(value, Const) and isinstance(value.value, tuple | list):
        is_tuple = isinstance(value.value, tuple) and not isinstance(other, Array)
        return forms.opened(value) if is_tuple else frame.shared.table(value)
    return value
