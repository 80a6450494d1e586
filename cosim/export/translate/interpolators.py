"""scipy's interpolators and numpy's polynomials, where the model has them as constants."""

import ast
from typing import Any

from cosim.export.translate import arrays, forms, sequences
from cosim.export.translate.frame import Frame, Names
from cosim.export.translate.values import (
    FALSE,
    Const,
    Group,
    Refusal,
    Value,
    dtype_kind,
    is_ndarray,
    kind_of,
)

_PIECEWISE = ("PchipInterpolator", "CubicSpline", "CubicHermiteSpline", "Akima1DInterpolator", "PPoly")


def call(frame: Frame, thing: Any, method: str, args: list[Value], keywords: Names) -> Value | None:
    """None if this is not one of them."""
    is_polynomial = type(thing).__module__.startswith("numpy") and type(thing).__name__ in (
        "poly1d",
        "Polynomial",
    )
    if not is_polynomial and not type(thing).__module__.startswith("scipy.interpolate"):
        return None
    from cosim.export.translate import scipy_substitutes as written
    from cosim.export.translate.numpy_substitutes import polyval

    frame.shared.note_numpy()
    name, shared = type(thing).__name__, frame.shared
    match name, method, args:
        case "poly1d", "__call__", [x] if not keywords:
            shared.layout.check_constant(thing.coeffs)
            return frame.inline(polyval, [Const(thing.coeffs), x], {})
        case "Polynomial", "__call__", [x] if not keywords:
            shared.layout.check_constant(thing.coef)
            offset, scale = (Const(float(part)) for part in thing.mapparms())
            mapped = arrays.binary(frame, ast.Add(), offset, arrays.binary(frame, ast.Mult(), scale, x))
            return frame.inline(polyval, [Const(thing.coef[::-1]), mapped], {})
        case _, "__call__", [x] if not keywords and (curve := _curve(thing)):
            function, parts = getattr(written, curve[0]), [Const(part) for part in curve[1:]]
            return arrays.mapped(frame, lambda v: frame.inline(function, [*parts, v], {}), x)
        case "RegularGridInterpolator", "__call__", [point] if _is_multilinear(thing) and not keywords:
            fill = None if thing.fill_value is None else float(thing.fill_value)
            settings = map(Const, (tuple(thing.grid), thing.values, bool(thing.bounds_error), fill))
            given = forms.opened(point)
            is_tuple = isinstance(given, Group) and given.sort is tuple
            if not is_tuple:
                given = arrays.reshaped(frame, arrays.as_array(frame, point), [len(thing.grid)])
            if is_tuple or len(arrays.as_array(frame, point).shape) <= 2:
                value = frame.inline(
                    written.on_grid, [*settings, Group(tuple(sequences.items(frame, given)))], {}
                )
                return value if is_tuple else arrays.stacked(frame, [value])
        case "RectBivariateSpline", "__call__" | "ev", [x, y] if kind_of(x) and kind_of(y):
            (xs, ys), degrees = thing.get_knots(), [int(degree) for degree in thing.degrees]
            coefficients = thing.get_coeffs().reshape(len(xs) - degrees[0] - 1, -1)
            value = frame.inline(written.on_spline, [*map(Const, (xs, ys, coefficients, *degrees)), x, y], {})
            if (method, keywords) in (("ev", {}), ("__call__", {"grid": FALSE})):
                return value
            if not keywords:
                return arrays.reshaped(frame, arrays.stacked(frame, [value]), [1, 1])
    raise Refusal(f"this {name} has no translation to C. Call it at one point, with no other arguments.")


def _curve(thing: Any) -> tuple[Any, ...] | None:
    """For an interpolator of one curve, the name of its substitute, and the arguments that precede x."""
    name = type(thing).__name__
    if name in _PIECEWISE and _is_one_curve(thing):
        return "piecewise", thing.x, thing.c, bool(thing.extrapolate)
    if name == "BSpline" and thing.c.ndim == 1 and thing.extrapolate is True:
        return "spline", thing.t, thing.c, int(thing.k)
    if name.endswith("UnivariateSpline") and thing.ext == 0:
        return "spline", *thing._eval_args[:2], int(thing._eval_args[2])
    if name != "interp1d" or not (thing.y.ndim == 1 and dtype_kind(thing.y) is float and dtype_kind(thing.x)):
        return None
    kind = thing._kind
    if kind == "spline":
        kind = thing._spline.t, thing._spline.c.ravel(), int(thing._spline.k)
    ends = () if thing._extrapolate else (thing._fill_value_below, thing._fill_value_above)
    fills = [float(end.item()) for end in ends] or [None, None]  # type: ignore[list-item]
    is_known = kind in ("linear", "nearest", "previous", "next") if isinstance(kind, str) else True
    is_rising = len(thing.x) > 1 and (thing.x[1:] > thing.x[:-1]).all()
    return (
        ("interp1d", thing.x, thing.y, kind, bool(thing.bounds_error), *fills)
        if is_known and is_rising
        else None
    )


def _is_one_curve(curve: Any) -> bool:
    is_table = curve.c.ndim == 2 and dtype_kind(curve.c) is float
    return bool(is_table and curve.extrapolate != "periodic" and (curve.x[1:] > curve.x[:-1]).all())


def _is_multilinear(grid: Any) -> bool:
    is_table = is_ndarray(grid.values) and grid.values.ndim == len(grid.grid) <= 4
    return (
        is_table
        and grid.method == "linear"
        and dtype_kind(grid.values) is float
        and min(grid.values.shape) > 1
    )
