# mypy: allow-untyped-defs, allow-untyped-calls
"""scipy's filters, root finders, matrix functions and interpolators, written again in the subset.

They are translated and never run, and take any sequence of numbers, so they have no annotations.
"""

import math

import numpy as np

from cosim.export.translate import numpy_substitutes
from cosim.export.translate.substitutes import added, bisect_left, bisect_right

# scipy.signal


def _padded(coefficients, size):
    result = np.zeros(size)
    result[: len(coefficients)] = coefficients
    return result


def lfilter(b, a, x, *, zi=None):
    """In the transposed direct form II."""
    top, bottom = np.atleast_1d(b), np.atleast_1d(a)
    size = max(len(top), len(bottom))
    if bottom[0] == 0 or np.ndim(x) != 1 or (zi is not None and np.shape(zi) != (size - 1,)):
        raise ValueError("lfilter: a[0] is zero, or the shapes do not fit")
    forward, back = _padded(top, size) / bottom[0], _padded(bottom, size) / bottom[0]
    y, z = np.zeros(len(x)), np.zeros(size) if zi is None else _padded(zi, size)
    for k in range(len(x)):
        y[k] = z[0] + forward[0] * x[k]
        for i in range(1, size):
            z[i - 1] = z[i] + x[k] * forward[i] - y[k] * back[i]
    return y if zi is None else (y, z[:-1].copy())


def sosfilt(sos, x, *, zi=None):
    sections, y = np.array(sos, dtype=float), np.array(x, dtype=float)
    z = np.zeros((len(sections), 2)) if zi is None else np.array(zi, dtype=float)
    if y.ndim != 1 or z.shape != (len(sections), 2) or np.any(sections[:, 3] != 1):
        raise ValueError("sosfilt: the sections are not normalised, or the shapes do not fit")
    for k in range(len(y)):
        for s in range(len(sections)):
            b0, b1, b2, _, a1, a2 = sections[s]
            given = y[k]
            y[k] = b0 * given + z[s, 0]
            z[s, 0] = b1 * given - a1 * y[k] + z[s, 1]
            z[s, 1] = b2 * given - a2 * y[k]
    return y if zi is None else (y, z)


# scipy.optimize. These take the same steps as scipy's own, so they give the same bits.

_LEAST_RTOL = 4 * 2.0**-52


def _value(f, x, args):
    value = float(f(x, *args) if isinstance(args, tuple) else f(x, args))
    if math.isnan(value):
        raise ValueError(f"the function's value at {x} is NaN")
    return value


def _bracket(f, a, b, args, xtol, rtol, maxiter):
    if xtol <= 0 or rtol < _LEAST_RTOL or maxiter < 0:
        raise ValueError("xtol, rtol or maxiter is too small")
    f_a, f_b = _value(f, a, args), _value(f, b, args)
    if f_a != 0 and f_b != 0 and (f_a < 0) == (f_b < 0):
        raise ValueError("f(a) and f(b) must have different signs")
    return f_a, f_b


def brentq(f, a, b, args=(), xtol=2e-12, rtol=_LEAST_RTOL, maxiter=100):
    """Brent 1973. `x` is the best guess, `old` the one before, and the root lies between `x` and `far`."""
    old, x = float(a), float(b)
    f_old, f_x = _bracket(f, old, x, args, xtol, rtol, maxiter)
    if f_old == 0 or f_x == 0:
        return old if f_old == 0 else x
    far = f_far = old_step = step = 0.0
    for _ in range(maxiter):
        if f_old != 0 and f_x != 0 and (f_old < 0) != (f_x < 0):
            far, f_far = old, f_old
            old_step = step = x - old
        if abs(f_far) < abs(f_x):
            old, x, far = x, far, x
            f_old, f_x, f_far = f_x, f_far, f_x
        tolerance, half = (xtol + rtol * abs(x)) / 2, (far - x) / 2
        if f_x == 0 or abs(half) < tolerance:
            return x
        trial = math.inf
        if abs(old_step) > tolerance and abs(f_x) < abs(f_old):
            trial = _interpolated(old, x, far, f_old, f_x, f_far)
        if 2 * abs(trial) < min(abs(old_step), 3 * abs(half) - tolerance):
            old_step, step = step, trial
        else:
            old_step = step = half
        old, f_old = x, f_x
        x += step if abs(step) > tolerance else tolerance if half > 0 else -tolerance
        f_x = _value(f, x, args)
    raise RuntimeError("brentq failed to converge")


def _interpolated(old, x, far, f_old, f_x, f_far):
    if old == far:
        return float(np.divide(-f_x * (x - old), f_x - f_old))
    near, wide = np.divide(f_old - f_x, old - x), np.divide(f_far - f_x, far - x)
    return float(np.divide(-f_x * (f_far * wide - f_old * near), wide * near * (f_far - f_old)))


def bisect(f, a, b, args=(), xtol=2e-12, rtol=_LEAST_RTOL, maxiter=100):
    low, width = float(a), float(b) - float(a)
    f_a, f_b = _bracket(f, low, float(b), args, xtol, rtol, maxiter)
    if f_a == 0 or f_b == 0:
        return low if f_a == 0 else float(b)
    for _ in range(maxiter):
        width /= 2
        x = low + width
        f_x = _value(f, x, args)
        if f_x == 0 or abs(width) < xtol + rtol * abs(x):
            return x
        low = x if (f_x < 0) == (f_a < 0) else low
    raise RuntimeError("bisect failed to converge")


def newton(func, x0, fprime=None, args=(), tol=1.48e-8, maxiter=50, *, x1=None, rtol=0.0):
    """Newton's method, or without a derivative the secant method."""
    if tol <= 0 or maxiter < 1 or (fprime is None and x1 is not None and x1 == x0):
        raise ValueError("tol or maxiter is too small, or x1 equals x0")
    old = x = np.float64(x0)
    f_old = f_x = 0.0
    if fprime is None:
        x = x * 1.0001 + (1e-4 if x >= 0 else -1e-4) if x1 is None else x1
        f_old, f_x = func(old, *args), func(x, *args)
        if abs(f_x) < abs(f_old):
            old, x, f_old, f_x = x, old, f_x, f_old
    for _ in range(maxiter):
        if fprime is not None:
            if (f_x := func(x, *args)) == 0:
                return x
            if (slope := fprime(x, *args)) == 0:
                break
            new = x - np.divide(f_x, slope)
        elif f_x == f_old:
            if x == old:
                return (x + old) / 2
            break
        elif abs(f_x) > abs(f_old):
            new = _secant(x, old, f_old / f_x)
        else:
            new = _secant(old, x, f_x / f_old)
        if np.isclose(new, x, rtol, tol):
            return new
        old, f_old, x = x, f_x, new
        if fprime is None:
            f_x = func(x, *args)
    raise RuntimeError("newton failed to converge")


def _secant(worse, better, ratio):
    return np.divide(-ratio * worse + better, 1 - ratio)


# scipy.special and scipy.integrate


def _each(function, x):
    return (
        np.array([function(one) for one in np.ravel(x)]).reshape(np.shape(x)) if np.ndim(x) else function(x)
    )


def erf(x):
    return _each(math.erf, x)


def erfc(x):
    return _each(math.erfc, x)


def expit(x):
    return np.divide(1, 1 + np.exp(np.negative(x)))


trapezoid = numpy_substitutes.trapezoid

# scipy.linalg


def _finite(a):
    if not np.all(np.isfinite(a)):
        raise ValueError("an array must not hold infinity or NaN")
    return a


def solve(a, b):
    return np.linalg.solve(_finite(a), _finite(b))


def inv(a):
    return np.linalg.inv(_finite(a))


def solve_banded(l_and_u, ab, b):
    (below, above), bands, matrix = l_and_u, np.asarray(_finite(ab)), np.zeros((len(b), len(b)))
    if bands.shape != (below + above + 1, len(b)):
        raise ValueError("solve_banded: the shapes do not fit")
    for j in range(len(b)):
        for i in range(max(j - above, 0), min(j + below + 1, len(b))):
            matrix[i, j] = bands[above + i - j, j]
    return np.linalg.solve(matrix, _finite(b))


_DEGREES = (
    (3, 1.495585217958292e-2),
    (5, 2.539398330063230e-1),
    (7, 9.504178996162932e-1),
    (9, 2.097847961257068),
)


def _root_of_norm(matrix, power):
    return np.max(np.sum(np.abs(matrix), axis=0)) ** (1 / power)


def _more_squarings(a, degree):
    """How many it takes to bring the backward error of a Padé approximant down to rounding."""
    sums, size, error = np.ones(len(a)), np.abs(a), 2.0**53 / (2 * degree + 1)
    for k in range(1, 2 * degree + 2):
        sums[:] = sums @ size
        error *= (k / (degree + k)) ** 2 / k**2 if k <= degree else 1.0
    error *= np.max(sums) / _root_of_norm(a, 1)
    return math.ceil(math.log2(error) / (2 * degree)) if 1 < error < math.inf else 0


def expm(A):
    """A Padé approximant with scaling and squaring (Al-Mohy and Higham 2009)."""
    a = np.array(A, dtype=float)
    is_upper, is_lower = not np.any(np.tril(a, -1)), not np.any(np.triu(a, 1))
    if is_upper and is_lower:
        return np.diag(np.exp(np.diag(a)))
    square = a @ a
    fourth = square @ square
    d4, d6 = _root_of_norm(fourth, 4), _root_of_norm(fourth @ square, 6)
    d8, d10 = _root_of_norm(fourth @ fourth, 8), _root_of_norm(fourth @ fourth @ square, 10)
    degree, squarings, size = 13, 0, min(max(d6, d8), max(d8, d10))
    for low, limit in _DEGREES:
        if degree == 13 and max(d6, d4 if low < 7 else d8) < limit and not _more_squarings(a, low):
            degree = low
    if not math.isfinite(size):
        return a * math.nan
    if degree == 13:
        squarings = math.ceil(math.log2(size / 4.25)) if size > 4.25 else 0
        squarings += _more_squarings(a / 2.0**squarings, 13)
    scaled, term = a / 2.0**squarings, np.eye(len(a))
    even, odd = np.eye(len(a)), np.zeros(a.shape)
    for k in range(1, degree + 1):
        term[:] = term @ scaled * ((degree + 1 - k) / (k * (2 * degree + 1 - k)))
        if k % 2:
            odd += term
        else:
            even += term
    result = np.linalg.solve(even - odd, 2 * odd) + np.eye(len(a))
    for left in range(squarings, -1, -1):
        if left < squarings:
            result[:] = result @ result
        if squarings and (is_upper or is_lower):
            _mend_triangle(result, a / 2.0**left, left < squarings)
    if is_upper or is_lower:
        result[:] = np.triu(result) if is_upper else np.tril(result)
    return result


def _mend_triangle(result, a, also_beside):
    """The diagonal of a triangular matrix's exponential has a closed form, and so have its neighbours."""
    for i in range(len(a)):
        result[i, i] = np.exp(a[i, i])
        if i and also_beside:
            gap, rise = a[i, i] - a[i - 1, i - 1], result[i, i] - result[i - 1, i - 1]
            slope = rise / gap if gap else result[i, i]
            result[i - 1, i], result[i, i - 1] = slope * a[i - 1, i], slope * a[i, i - 1]


# scipy.interpolate


def _basis(knots, degree, x):
    """The first B-spline that is not zero at x, and the values of all those (de Boor 1972)."""
    span = min(max(bisect_right(knots, x) - 1, degree), len(knots) - degree - 2)
    values = [1.0] + [0.0] * degree
    for j in range(1, degree + 1):
        carried = 0.0
        for i in range(j):
            left, right = knots[span + i + 1 - j], knots[span + i + 1]
            share = values[i] / (right - left) if right != left else 0.0
            values[i], carried = carried + share * (right - x), share * (x - left)
        values[j] = carried
    return span - degree, values


def spline(knots, coefficients, degree, x):
    first, weights = _basis(knots, degree, x)
    return x if math.isnan(x) else added([coefficients[first + i] * w for i, w in enumerate(weights)])


def on_spline(xs, ys, coefficients, x_degree, y_degree, x, y):
    first, weights = _basis(xs, x_degree, np.clip(x, xs[0], xs[-1]))
    within = np.clip(y, ys[0], ys[-1])
    return added([spline(ys, coefficients[first + i], y_degree, within) * w for i, w in enumerate(weights)])


def piecewise(xs, coefficients, extrapolate, x):
    if not extrapolate and (x < xs[0] or x > xs[-1]):
        return math.nan
    i = min(max(bisect_right(xs, x) - 1, 0), len(xs) - 2)
    total, power = 0.0, 1.0
    for k in range(len(coefficients) - 1, -1, -1):
        total += coefficients[k, i] * power
        power *= x - xs[i]
    return total


def interp1d(xs, ys, kind, bounds_error, below, above, x):
    """`below` is None where it extrapolates. `kind` is a text, or what `spline` takes."""
    if x < xs[0] or x > xs[-1]:
        if bounds_error:
            raise ValueError(f"{x} is outside the range of the interpolation")
        if below is not None:
            return below if x < xs[0] else above
    if isinstance(kind, tuple):
        return spline(kind[0], kind[1], kind[2], x)
    high = len(xs) - 1 if math.isnan(x) else min(max(bisect_left(xs, x), 1), len(xs) - 1)
    if kind == "linear":
        width = xs[high] - xs[high - 1]
        return (x - xs[high - 1]) / width * ys[high] + (xs[high] - x) / width * ys[high - 1]
    if kind == "nearest":
        return ys[high - (x <= xs[high - 1] / 2 + xs[high] / 2)]
    return ys[high - (x < xs[high] if kind == "previous" else x <= xs[high - 1])]


def _multilinear(grid, values, point):
    axis, x = grid[0], point[0]
    i = min(max(bisect_right(axis, x) - 1, 0), len(axis) - 2)
    share = (x - axis[i]) / (axis[i + 1] - axis[i])
    ends = [values[k] if len(grid) == 1 else _multilinear(grid[1:], values[k], point[1:]) for k in (i, i + 1)]
    return ends[0] * (1 - share) + ends[1] * share


def on_grid(grid, values, bounds_error, fill_value, point):
    is_inside = all(axis[0] <= x <= axis[-1] for axis, x in zip(grid, point, strict=True))
    if bounds_error and not is_inside:
        raise ValueError("the point is outside the grid of the interpolation")
    if fill_value is not None and not is_inside and not any(math.isnan(x) for x in point):
        return float(fill_value)
    return _multilinear(grid, values, point)
