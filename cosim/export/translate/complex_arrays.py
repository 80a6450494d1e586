"""Arrays of complex numbers, as two arrays of floats."""

import ast
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cosim.export.translate import arrays, complexes, forms, loops, sequences
from cosim.export.translate.frame import Frame, Names
from cosim.export.translate.values import ComplexArray, Const, Group, Refusal, Tensor, Value

_MAKERS = ("zeros", "empty", "ones")
_ON_EACH_PART = ("sum", "mean", "cumsum", "diff", "roll", "flip", "copy", "array", "trace", "diag")


def is_one(value: Value) -> bool:
    return isinstance(value, Group) and value.sort is ComplexArray


def holds_complex(value: Value) -> bool:
    if isinstance(value, Const) and isinstance(value.value, list | tuple):
        return len(value.value) <= loops.LARGEST_ARRAY and any(holds_complex(Const(x)) for x in value.value)
    value = forms.opened(value)
    if isinstance(value, Group) and value.sort in (list, tuple):
        return any(map(holds_complex, value.items))
    return is_one(value) or complexes.is_complex(value)


def is_needed(*operands: Value) -> bool:
    """Whether an operator on these gives or takes such an array."""
    has_array = any(is_one(x) or arrays.is_array(x) for x in operands)
    return has_array and any(map(holds_complex, operands))


def _joined(frame: Frame, parts: Any) -> Value:
    real, imaginary = parts.items if isinstance(parts, Group) else parts
    if arrays.is_array(real):
        return Group((real, imaginary), ComplexArray)
    return frame.copied(Group((real, imaginary), complex))


def _parts(frame: Frame, value: Value) -> list[Value]:
    frame.shared.note_numpy()
    value = forms.opened(value) if holds_complex(value) else value
    if isinstance(value, Group) and is_one(value):
        return [arrays.as_array(frame, part) for part in value.items]
    if not arrays.is_array_like(value):
        return complexes.pair(frame, frame.pinned(value))
    if holds_complex(value):
        rows = [_parts(frame, row) for row in sequences.items(frame, value)]
        return [_floats(frame, arrays.stacked(frame, part)) for part in zip(*rows, strict=True)]
    real = _floats(frame, arrays.as_array(frame, value))
    return [real, loops.built(frame, real.shape, lambda _: Const(0.0))]


def _floats(frame: Frame, array: Tensor) -> Tensor:
    return loops.built(frame, array.shape, lambda i: arrays.converted(frame, array.at(i), float))


def _each(frame: Frame, value: Value, action: Callable[[Any], Value]) -> Value:
    return _joined(frame, [action(part) for part in _parts(frame, value)])


def binary(frame: Frame, op: ast.operator, left: Value, right: Value) -> Value:
    from cosim.export.translate import complex_substitutes as written

    functions = {ast.Mult: written.multiply, ast.Div: written.divide, ast.MatMult: written.dot}
    a, b = _parts(frame, left), _parts(frame, right)
    if isinstance(op, ast.Add | ast.Sub):
        return _joined(frame, [arrays.binary(frame, op, x, y) for x, y in zip(a, b, strict=True)])
    if type(op) not in functions:
        raise Refusal("arrays of complex numbers have + - * / and @ in C.")
    return _joined(frame, frame.inline(functions[type(op)], [*a, *b], {}))


def item(frame: Frame, array: Value, index: Value) -> Value:
    index = frame.pinned(index)
    return _each(frame, array, lambda part: arrays.subscript(frame, part, index))


def store(frame: Frame, array: Value, index: Value, value: Value) -> None:
    if arrays.is_array(index):
        raise Refusal("an assignment to chosen elements has no translation to C. Use a loop.")
    index, given = frame.pinned(index), [frame.copied(part) for part in _parts(frame, value)]
    for place, part in zip(_parts(frame, array), given, strict=True):
        assert isinstance(place, Tensor)
        arrays.store(frame, place, index, part)


def attribute(frame: Frame, array: Value, name: str) -> Value:
    real, imaginary = (arrays.as_array(frame, part) for part in _parts(frame, array))
    if name in ("real", "imag"):  # the two parts may only be changed together
        part = real if name == "real" else imaginary
        return replace(part, data=replace(part.data, writable=False))
    if name == "T":
        return _each(frame, array, arrays.transposed)
    if name in ("shape", "size", "ndim"):
        return frame.attribute(real, name)
    raise Refusal(f".{name} of an array of complex numbers has no translation to C.")


def call(frame: Frame, node: ast.AST, function: Any, args: list[Value], keywords: Names) -> Value | None:
    """A function of numpy, or abs(). None if no such array goes in or comes out."""
    name, options = function.__name__, dict(keywords)
    if name in (*_MAKERS, "array") and args[1:] == [Const(complex)]:
        args, options["dtype"] = args[:1], args[1]
    is_asked = options.get("dtype") == Const(complex)
    is_given = any(holds_complex(arg) and not complexes.is_complex(arg) for arg in args)
    if not args or not (is_asked or is_given):
        return None
    from cosim.export.translate import complex_substitutes as written

    if is_asked:
        del options["dtype"]
    if name in _MAKERS and len(args) == 1 and not options:
        return _joined(frame, _parts(frame, frame.apply(node, Const(function), args, {})))
    others = [*args[1:], *options.values()]
    is_linear = name in _ON_EACH_PART and "dtype" not in options and not (name == "array" and others)
    if is_linear and not any(map(holds_complex, others)):
        rest = [frame.pinned(arg) for arg in args[1:]]
        return _each(frame, args[0], lambda part: frame.apply(node, Const(function), [part, *rest], options))
    if name in ("real", "imag") and not others:
        return attribute(frame, args[0], name)
    name = {"abs": "absolute", "matmul": "dot"}.get(name, name)
    if (
        written.TAKES.get(name) == len(args)
        and not keywords
        and all(is_one(x) or arrays.is_array_like(x) for x in args)
    ):
        result = frame.inline(
            getattr(written, name), [part for arg in args for part in _parts(frame, arg)], {}
        )
        return _joined(frame, result) if isinstance(result, Group) else result
    raise Refusal(f"{name}() has no translation to C for these complex numbers.")
