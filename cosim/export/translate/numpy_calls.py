"""numpy's functions on whole arrays. Those that can be written in the subset are in `numpy_substitutes`."""

import ast
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cosim.export.translate import arrays, forms, loops, numpy_substitutes, operators, queues, sequences
from cosim.export.translate.arrays import as_array, is_array_like, mapped
from cosim.export.translate.frame import Frame, Names
from cosim.export.translate.values import (
    NONE,
    Const,
    Group,
    Queue,
    Refusal,
    Scalar,
    Tensor,
    Value,
    Vector,
    View,
    identities,
    is_ndarray,
    is_vector,
    number_kind,
    scalar,
    varies,
    widest,
)

_ON_CONSTANTS = "arange linspace logspace geomspace eye identity loadtxt genfromtxt"  # run while translating
_ON_CONSTANTS += " hanning hamming blackman bartlett kaiser"
_OPERATORS = {"add": ast.Add, "subtract": ast.Sub, "multiply": ast.Mult, "divide": ast.Div, "power": ast.Pow}
_OPERATORS |= {"remainder": ast.Mod, "floor_divide": ast.FloorDiv}
_DTYPES: dict[Any, type] = {
    float: float,
    int: int,
    bool: bool,
    np.float64: float,
    np.int64: int,
    np.bool_: bool,
}
_DTYPES |= {"float": float, "float64": float, "int": int, "int64": int}


def call(frame: Frame, name: str, args: list[Value], keywords: Names) -> Value | None:
    """None if the function is not one of these."""
    name = {"amin": "min", "amax": "max"}.get(name, name)
    given = [*args, *keywords.values()]
    if name in _ON_CONSTANTS.split() and all(isinstance(value, Const) for value in given):
        return _evaluated(frame, name, args, keywords)
    if getattr(written := vars(numpy_substitutes).get(name), "__module__", "") == numpy_substitutes.__name__:
        return frame.inline(written, args, keywords)
    handler = partial(_reduced, name) if f"{name}_of" in vars(numpy_substitutes) else _HANDLERS.get(name)
    return handler and frame.handle(name, handler, args, keywords)


def method(frame: Frame, array: Tensor, name: str, args: list[Value], keywords: Names) -> Value | None:
    """None if it is the function of the same name, with the array as its first argument."""
    match name, args:
        case "reshape", [_, _, *_]:
            return call(frame, name, [array, Group(tuple(args))], keywords)
        case "flatten", [] if not keywords:
            return arrays.reshaped(frame, arrays.copy_of(frame, array), [-1])
        case "astype", [dtype] if not keywords:
            return _array(frame, array, dtype)
        case "item", [] if array.size == 1:
            return array.at([Const(0)] * len(array.shape))
        case "fill", [value]:
            arrays.overwrite(frame, array, value)
            return NONE
        case "sort", [] if not keywords:
            arrays.overwrite(frame, array, frame.inline(numpy_substitutes.sort, [array], {}))
            return NONE
    if name in ("sort", "fill", "resize", "put", "partition") or not hasattr(np.ndarray, name):
        raise Refusal(f".{name}() of an array has no translation to C.")
    return None


def _evaluated(frame: Frame, name: str, args: list[Value], keywords: Names) -> Value:
    values = {key: value.value for key, value in keywords.items() if isinstance(value, Const)}
    try:
        result = getattr(np, name)(*(value.value for value in args if isinstance(value, Const)), **values)
    except (OSError, ValueError, TypeError) as error:
        raise Refusal(f"{name}() fails: {error}.") from None
    if not is_ndarray(result):
        raise Refusal(f"{name}() has no translation to C with these arguments.")
    return arrays.copy_of(frame, loops.table(frame, Const(result, name)))


def _kind(dtype: Value, otherwise: type) -> type:
    if dtype != NONE and not (isinstance(dtype, Const) and dtype.value in _DTYPES):
        raise Refusal("this dtype has no translation to C. Use float, int or bool.")
    return _DTYPES[dtype.value] if isinstance(dtype, Const) and dtype != NONE else otherwise


def _shape(frame: Frame, shape: Value) -> list[int]:
    sizes = sequences.items(frame, forms.opened(shape)) if is_array_like(shape) else [shape]
    return [sequences.fixed(size, "the shape of an array") for size in sizes]


def _array(frame: Frame, object: Value, dtype: Value = NONE) -> Value:
    if varies(object):
        return mapped(frame, lambda x: arrays.converted(frame, x, _kind(dtype, number_kind(x))), object)
    source = as_array(frame, object)
    if dtype == NONE:
        return arrays.copy_of(frame, source)
    return loops.built(
        frame, source.shape, lambda i: arrays.converted(frame, source.at(i), _kind(dtype, float))
    )


def _asarray(frame: Frame, a: Value, dtype: Value = NONE) -> Value:
    if is_vector(a) and dtype == NONE:
        return a
    if not arrays.is_array(a):
        return _array(frame, a, dtype)
    array = as_array(frame, a)
    if array.may_be_list:  # numpy then gives the array itself or a copy, so neither may change
        copy = _array(frame, a, dtype)
        frame.note_copies(identities(array) | identities(copy))
        return copy
    return array if _kind(dtype, array.kind) is array.kind else _array(frame, a, dtype)


def _full(frame: Frame, shape: Value, fill_value: Value, dtype: Value = NONE) -> Value:
    value = fill_value if dtype == NONE else arrays.converted(frame, fill_value, _kind(dtype, float))
    value = frame.pinned(value)
    if isinstance(shape, Scalar) and frame.shared.layout.facts.allows_growth():
        frame.fail_if(f"{scalar(shape := frame.pinned(shape)).code} < 0", "ValueError: a negative length")
        return queues.repeated(frame, value, shape, Vector)
    return loops.built(frame, _shape(frame, shape), lambda _: value)


def _full_like(frame: Frame, a: Value, fill_value: Value, dtype: Value = NONE) -> Value:
    if varies(a):
        return mapped(frame, lambda x: arrays.converted(frame, fill_value, _kind(dtype, number_kind(x))), a)
    like = as_array(frame, a)
    result = _full(frame, Const(like.shape), fill_value, Const(_kind(dtype, like.kind)))
    assert isinstance(result, Tensor)
    if dtype != NONE:
        return result
    return replace(result, data=replace(result.data, real=like.data.real))


def _concatenate(frame: Frame, parts: Value, /, axis: Value = Const(0)) -> Value:  # noqa: B008
    blocks = [as_array(frame, part) for part in sequences.items(frame, forms.opened(parts))]
    along = sequences.fixed(axis, "the axis") % len(blocks[0].shape)
    if len({(block.shape[:along], block.shape[along + 1 :]) for block in blocks}) > 1:
        raise Refusal("these arrays cannot be joined, as their shapes differ.")
    shape = list(blocks[0].shape)
    shape[along] = sum(block.shape[along] for block in blocks)
    real = any(block.data.real and block.kind is float for block in blocks)
    result, start = loops.new_array(frame, shape, widest(*(block.kind for block in blocks)), real), 0
    for block in blocks:
        part = replace(result, shape=block.shape, offset=(Const(start * result.strides[along]),))
        loops.fill(frame, part, block.at)
        start += block.shape[along]
    return result


def _reduced(name: str, frame: Frame, a: Value, *more: Value, axis: Value = NONE, **options: Value) -> Value:
    function = getattr(numpy_substitutes, f"{name}_of")
    if more and (second := {"norm": "ord", "percentile": "q", "quantile": "q"}.get(name)):
        options[second], more = more[0], more[1:]
    axis, *more = more or [axis]  # type: ignore[assignment]
    if more or (options.get("ord", NONE) != NONE and axis == NONE and _ndim(frame, a) != Const(1)):
        raise Refusal(f"{name}() has no translation to C with these arguments.")
    if isinstance(a, Queue | View) and axis == NONE:
        return frame.inline(function, [a], options)
    array = as_array(frame, a) if is_array_like(a) else arrays.stacked(frame, [a])
    if axis == NONE:
        return frame.inline(function, [arrays.flat(frame, array)], options)
    along = sequences.fixed(axis, "the axis")
    if not -len(array.shape) <= along < len(array.shape):
        raise Refusal(f"this array has no axis {along}.")
    along %= len(array.shape)

    def one(indices: loops.Indices) -> Value:
        entries = [*indices[:along], arrays.WHOLE, *indices[along:]]
        return frame.inline(function, [arrays.subscript(frame, array, Group(tuple(entries)))], options)

    shape = array.shape[:along] + array.shape[along + 1 :]
    return loops.built(frame, shape, one) if shape else one([])


def _where(frame: Frame, condition: Value, x: Value | None = None, y: Value = NONE, /) -> Value:
    if x is None:
        return frame.inline(numpy_substitutes.nonzero, [condition], {})

    def pick(test: Value, a: Value, b: Value) -> Value:
        kind = widest(number_kind(a), number_kind(b))
        first, second = (arrays.converted(frame, side, kind) for side in (a, b))
        return operators.choose(frame, operators.truth(test), lambda: first, lambda: second)

    return mapped(frame, pick, condition, x, y)


def _operator(op: type[ast.operator], frame: Frame, a: Value, b: Value, /) -> Value:
    return arrays.binary(frame, op(), a, b)


def _dot(frame: Frame, a: Value, b: Value, /) -> Value:
    return arrays.binary(frame, ast.MatMult() if is_array_like(a) and is_array_like(b) else ast.Mult(), a, b)


def _logical(op: type[ast.operator], frame: Frame, x: Value, y: Value, /) -> Value:
    return mapped(frame, lambda *xy: operators.binary(frame, op(), *map(operators.truth, xy)), x, y)


def _squeeze(frame: Frame, a: Value) -> Value:
    array = as_array(frame, a)
    entries = (Const(0) if n == 1 else arrays.WHOLE for n in array.shape)
    return arrays.subscript(frame, array, Group(tuple(entries)))


def _ndim(frame: Frame, a: Value) -> Value:
    return Const(1 if varies(a) else len(as_array(frame, a).shape) if is_array_like(a) else 0)


def _viewed(frame: Frame, a: Value) -> Tensor:
    return as_array(frame, _asarray(frame, a))


_HANDLERS: dict[str, Callable[..., Value]] = {
    "array": _array,
    "asarray": _asarray,
    "copy": lambda frame, a: _array(frame, a),
    "full": _full,
    "full_like": _full_like,
    "ones": lambda frame, shape, dtype=NONE: _full(frame, shape, Const(1.0), dtype),
    "zeros": lambda frame, shape, dtype=NONE: _full(frame, shape, Const(0.0), dtype),
    "empty": lambda frame, shape, dtype=NONE: _full(frame, shape, Const(0.0), dtype),
    "ones_like": lambda frame, a, dtype=NONE: _full_like(frame, a, Const(1), dtype),
    "zeros_like": lambda frame, a, dtype=NONE: _full_like(frame, a, Const(0), dtype),
    "empty_like": lambda frame, a, dtype=NONE: _full_like(frame, a, Const(0), dtype),
    "concatenate": _concatenate,
    "reshape": lambda frame, a, shape: arrays.reshaped(frame, _viewed(frame, a), _shape(frame, shape)),
    "ravel": lambda frame, a: (
        _asarray(frame, a) if varies(a) else arrays.reshaped(frame, _viewed(frame, a), [-1])
    ),
    "transpose": lambda frame, a: arrays.transposed(_viewed(frame, a)),
    "squeeze": _squeeze,
    "ndim": _ndim,
    "size": lambda frame, a: (
        a.count if varies(a) else Const(as_array(frame, a).size if is_array_like(a) else 1)
    ),
    "shape": lambda frame, a: Const(as_array(frame, a).shape if is_array_like(a) else ()),
    "where": _where,
    "dot": _dot,
    "matmul": partial(_operator, ast.MatMult),
    "float64": lambda frame, x, /: arrays.converted(frame, x, float),
    "logical_and": partial(_logical, ast.BitAnd),
    "logical_xor": partial(_logical, ast.BitXor),
    "logical_or": partial(_logical, ast.BitOr),
    "logical_not": lambda frame, x, /: mapped(frame, lambda v: operators.negated(operators.truth(v)), x),
    **{name: partial(_operator, op) for name, op in _OPERATORS.items()},
}
