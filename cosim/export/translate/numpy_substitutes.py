# mypy: allow-untyped-defs, allow-untyped-calls
"""numpy's functions on arrays, written again in the subset. `sum_of` is np.sum along one axis.

They are translated and never run, and take any sequence of numbers, so they have no annotations.
"""

import functools
import math

import numpy as np

from cosim.export.translate.substitutes import added, bisect_left, bisect_right, maximum, minimum, refuse

# Reductions of one axis


def sum_of(a):
    return added(a)


def prod_of(a):
    return math.prod(a)


def mean_of(a):
    return np.divide(sum_of(a), len(a))


def average_of(a, weights=None):
    if weights is None:
        return mean_of(a)
    return float(np.dot(a, weights)) / float(np.sum(weights))  # numpy raises an error here too


def var_of(a, ddof=0):
    mean, total = mean_of(a), 0.0
    for x in a:
        total += (x - mean) * (x - mean)
    return np.divide(total, max(len(a) - ddof, 0))


def std_of(a, ddof=0):
    return np.sqrt(var_of(a, ddof))


def norm_of(a, ord=None):
    if ord is not None and ord != 2:
        return {1: sum_of, math.inf: max_of}[ord](np.abs(a)) * 1.0
    total = 0.0
    for x in a:
        total += float(x) * x
    return np.sqrt(total)


def min_of(a):
    best = a[0]
    for x in a:
        best = minimum(best, x)
    return best


def max_of(a):
    best = a[0]
    for x in a:
        best = maximum(best, x)
    return best


def ptp_of(a):
    return max_of(a) - min_of(a)


def argmin_of(a):
    best, place = a[0], 0
    for i, x in enumerate(a):
        if not math.isnan(best) and not x >= best:
            best, place = x, i
    return place


def argmax_of(a):
    best, place = a[0], 0
    for i, x in enumerate(a):
        if not math.isnan(best) and not x <= best:
            best, place = x, i
    return place


def any_of(a):
    return any(a)


def all_of(a):
    return all(a)


def count_nonzero_of(a):
    return sum(1 for x in a if x)


def median_of(a):
    if len(a) == 0 or any(math.isnan(x) for x in a):
        return math.nan
    ordered, half = _ordered(list(a)), len(a) // 2
    return float(ordered[half]) if len(a) % 2 else (ordered[half - 1] + ordered[half]) / 2


def quantile_of(a, q):
    if np.ndim(q):
        return np.array([quantile_of(a, one) for one in _vector(q)])
    if not 0 <= q <= 1:
        raise ValueError("a quantile must be from 0 to 1, and a percentile from 0 to 100")
    ordered, place = _ordered(list(a)), (len(a) - 1) * q
    low, high = ordered[int(place)], ordered[min(int(place) + 1, len(a) - 1)]
    part = place - int(place)
    between = low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part)
    return math.nan if math.isnan(ordered[-1]) else float(between)


def percentile_of(a, q):
    return quantile_of(a, np.divide(q, 100))


def nansum_of(a):
    return sum_of([x for x in a if not math.isnan(x)])


def nanmean_of(a):
    return mean_of([x for x in a if not math.isnan(x)])


def nanmin_of(a):
    return functools.reduce(np.fmin, a)


def nanmax_of(a):
    return functools.reduce(np.fmax, a)


# New arrays


def _vector(a):
    if np.ndim(a) != 1:
        refuse("in C, this function takes an array of one axis. Call it on each row.")
    return np.asarray(a)


def _last(a, axis):
    """A view of one or two axes, with this one last. It undoes itself."""
    if np.ndim(a) > 2 or not -np.ndim(a) <= axis < np.ndim(a):
        refuse("in C, this function takes one of the axes of a vector or a matrix.")
    return np.transpose(a) if np.ndim(a) == 2 and axis % 2 == 0 else np.asarray(a)


def atleast_1d(a):
    return np.asarray([a] if np.ndim(a) == 0 else a)


def atleast_2d(a):
    return np.reshape(atleast_1d(a), (1, -1)) if np.ndim(a) < 2 else np.asarray(a)


def expand_dims(a, axis):
    return _vector(a)[None] if {0: True, 1: False, -1: False}[axis] else _vector(a)[:, None]


def arange(start, stop=None, step=1):
    """Where its length is known only during the run."""
    first, end = (0, start) if stop is None else (start, stop)
    gap = (first + step) - first
    return np.array([first + i * gap for i in range(math.ceil((end - first) / step))])


def linspace(start, stop, num=50, endpoint=True):
    result = np.arange(num) * ((stop - start) / (num - 1 if endpoint else num)) + start
    if endpoint:
        result[-1] = stop
    return result


def inner(a, b):
    return _vector(a) @ _vector(b)


def kron(a, b):
    (m, n), (p, q) = np.shape(a), np.shape(b)
    return (np.asarray(a)[:, None, :, None] * np.asarray(b)[None, :, None, :]).reshape(m * p, n * q)


def tril(m, k=0):
    return np.where(np.arange(np.shape(m)[1]) - np.arange(len(m))[:, None] <= k, m, False)


def triu(m, k=0):
    return np.where(np.arange(np.shape(m)[1]) - np.arange(len(m))[:, None] >= k, m, False)


def fill_diagonal(a, val):
    rows, columns = a.shape
    for i, value in enumerate(np.zeros(min(rows, columns), dtype=int) + val):
        a[i, i] = value


def outer(a, b):
    return np.ravel(a)[:, None] * np.ravel(b)[None, :]


def trace(a):
    return np.sum([a[i, i] for i in range(min(a.shape[0], a.shape[1]))])


def diag(v, k=0):
    if np.ndim(v) == 2:
        part = np.asarray(v)[max(-k, 0) :, max(k, 0) :]
        return np.array([part[i, i] for i in range(min(part.shape[0], part.shape[1]))])
    return np.where(np.eye(len(v) + abs(k), k=k), pad(v, (max(k, 0), max(-k, 0))), False)


def diff(a, n=1, axis=-1, prepend=None, append=None):
    front = a if prepend is None else np.append(prepend, _vector(a))
    whole = front if append is None else np.append(_vector(front), append)
    lower = _last(whole if n == 1 else diff(whole, {2: 1, 3: 2, 4: 3}[n], axis), axis)
    return lower[1:] - lower[:-1] if np.ndim(a) == 1 else _last(lower[:, 1:] - lower[:, :-1], axis)


def gradient(f, dx=1.0, /):
    y, step = _vector(f) * 1.0, float(dx)
    return np.concatenate(
        ((y[1:2] - y[:1]) / step, (y[2:] - y[:-2]) / (2 * step), (y[-1:] - y[-2:-1]) / step)
    )


def cumsum(a, axis=None):
    if np.ndim(a) == 2 and axis is not None:
        return _last(np.array([_running(row, np.add) for row in _last(a, axis)]), axis)
    return _running(np.ravel(a) if axis is None else _last(a, axis), np.add)


def cumprod(a):
    return _running(np.ravel(a), np.multiply)


def ufunc_reduce(function, a):
    return functools.reduce(function, np.array(a))


def ufunc_accumulate(function, a):
    return _running(_vector(a), function)


def _running(a, function):
    values = (a * 1).tolist()
    for i in range(1, len(values)):
        values[i] = function(values[i - 1], values[i])
    return np.array(values)


def convolve(a, v, mode="full"):
    x, y = _vector(a), _vector(v)
    size, short = len(x) + len(y) - 1, min(len(x), len(y))
    full = [
        added([x[i] * y[k - i] if 0 <= k - i < len(y) else 0 for i in range(len(x))]) for k in range(size)
    ]
    start = {"full": 0, "same": (short - 1) // 2, "valid": short - 1}[mode]
    return np.array(full)[start : size - {"full": 0, "same": short // 2, "valid": short - 1}[mode]]


def roll(a, shift, axis=None):
    if np.ndim(a) == 1 and axis in (None, 0, -1):
        return _vector(a)[(np.arange(len(a)) - shift) % len(a)]
    if axis is None:
        return np.array(a).ravel()[(np.arange(np.size(a)) - shift) % np.size(a)].reshape(np.shape(a))
    return _last(np.array([roll(row, shift) for row in _last(a, axis)]), axis)


def flip(m):
    return _vector(m)[::-1]


def flipud(m):
    return np.asarray(m)[::-1]


def take(a, indices):
    return np.ravel(a)[indices]


def tile(A, reps):
    return _vector(atleast_1d(A))[np.arange(np.size(A) * reps) % np.size(A)]


def repeat(a, repeats):
    return np.ravel(atleast_1d(a))[np.arange(np.size(a) * repeats) // repeats]


def pad(array, pad_width, mode="constant", constant_values=0):
    if np.ndim(array) == 2 and np.ndim(pad_width) == 0:
        tall = np.array([pad(column, pad_width, mode, constant_values) for column in np.transpose(array)])
        return np.array([pad(row, pad_width, mode, constant_values) for row in tall.T])
    a = _vector(array)
    before = pad_width if np.ndim(pad_width) == 0 else pad_width[0]
    after = pad_width if np.ndim(pad_width) == 0 else pad_width[-1]
    if before < 0 or after < 0:
        raise ValueError("pad: a width is negative")
    places = np.arange(before + len(a) + after) - before
    result = a[places % len(a) if mode == "wrap" else np.clip(places, 0, len(a) - 1)]
    if {"constant": True, "edge": False, "wrap": False}[mode]:
        low, high = (constant_values, constant_values) if np.ndim(constant_values) == 0 else constant_values
        result[places < 0], result[places >= len(a)] = low, high
    return result


def insert(arr, obj, values):
    a = _vector(arr)
    if not -len(a) <= obj <= len(a):
        raise IndexError("insert: the index is out of range")
    at, places = obj + len(a) if obj < 0 else obj, np.arange(len(a) + 1)
    result = a[places - (places >= max(at, 1))]
    result[at] = values
    return result


def delete(arr, obj):
    places = np.arange(len(arr) - 1)
    return _vector(arr)[places + (places >= np.arange(len(arr))[int(obj)])]


def split(ary, indices_or_sections):
    rows = _vector(ary).reshape(indices_or_sections, -1)
    return [row for row in rows]  # noqa: C416


def append(arr, values):
    return np.concatenate((np.ravel(atleast_1d(arr)), np.ravel(atleast_1d(values))))


def r_(parts):
    return np.concatenate([atleast_1d(part) for part in parts])


def hstack(tup):
    return np.concatenate([atleast_1d(part) for part in tup], axis=1 if np.ndim(tup[0]) > 1 else 0)


def vstack(tup):
    return np.concatenate([atleast_2d(part) for part in tup])


def stack(arrays, axis=0):
    return np.array(arrays) if axis == 0 else _last(np.array(arrays), {1: 0, -1: 0}[axis])


def column_stack(tup):
    return np.concatenate([_column(atleast_1d(part)) for part in tup], axis=1)


def _column(a):
    return _vector(a)[:, None] if a.ndim != 2 else a


c_ = column_stack


def block(arrays):
    if not isinstance(arrays[0], list):
        return np.concatenate([atleast_1d(part) for part in arrays], axis=-1)
    return np.concatenate([np.concatenate([_part(part) for part in row], axis=1) for row in arrays])


def _part(part):
    if isinstance(part, list) or np.ndim(part) > 2:
        refuse("in C, np.block() takes a list of rows of numbers and matrices.")
    return atleast_2d(part)


def scatter(a, index, values):
    """a[index] = values, where the elements are chosen during the run."""
    places = np.arange(a.size).reshape(a.shape)[index]
    if np.ndim(places) != 1 or np.ndim(values) > 1:
        refuse("in C, an assignment can choose elements, but not rows. Use a loop.")
    given = np.where(places >= 0, values, False)
    if len(given) != len(places):
        raise ValueError("the lengths of these arrays differ")
    elements = a.reshape(-1)
    for place, value in zip(places, given):  # noqa: B905
        elements[place] = value


def flatnonzero(a):
    return np.array([i for i, x in enumerate(np.ravel(a)) if x], dtype=int)


def nonzero(a):
    return (flatnonzero(_vector(a)),)


def select(condlist, choicelist, default=0):
    result = np.where(condlist[-1], choicelist[-1], default)
    if len(condlist) != len(choicelist):
        raise ValueError("select: there must be as many choices as conditions")
    return result if len(condlist) == 1 else select(condlist[:-1], choicelist[:-1], result)


def isin(element, test_elements):
    return np.any(np.ravel(test_elements) == float(element))


def array_equal(a1, a2):
    return np.shape(a1) == np.shape(a2) and np.all(np.asarray(a1) == np.asarray(a2))


def digitize(x, bins):
    if np.any(diff(bins) < 0):
        return len(bins) - searchsorted(flip(bins), x, "right")
    return searchsorted(bins, x, "right")


def cross(a, b):
    (ax, ay, az), (bx, by, bz) = _vector(a), _vector(b)
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def polyval(p, x):
    y = np.zeros_like(x) if np.ndim(x) else 0
    for coefficient in _vector(p):
        y = y * x + coefficient
    return y


def polyfit(x, y, deg):
    """A straight line. Through points with one x, numpy gives the least that fits, in its own scaling."""
    if deg != 1:
        refuse("in C, np.polyfit() fits only a straight line.")
    xs, ys = _vector(x) * 1.0, _vector(y) * 1.0
    if len(xs) != len(ys) or not np.any(xs) or not np.all(np.isfinite(xs)):
        raise np.linalg.LinAlgError("polyfit: x and y differ in length, or x is all zero or not finite")
    if np.all(xs == xs[0]):
        return np.array([np.mean(ys) / (2 * xs[0]), np.mean(ys) / 2])
    apart = xs - np.mean(xs)
    slope = apart @ (ys - np.mean(ys)) / (apart @ apart)
    return np.array([slope, np.mean(ys) - slope * np.mean(xs)])


def polyder(p):
    return _vector(p)[:-1] * np.arange(len(p) - 1, 0, -1)


def trapezoid(y, x=None, dx=1.0):
    return np.sum((dx if x is None else diff(x)) * (_vector(y)[1:] + _vector(y)[:-1]) / 2.0)


def isclose(a, b, rtol=1e-5, atol=1e-8):
    is_near = np.abs(np.subtract(a, b)) <= atol + rtol * np.abs(b)
    return (is_near & np.isfinite(b)) | (np.multiply(a, 1) == np.multiply(b, 1))


def allclose(a, b, rtol=1e-5, atol=1e-8):
    return np.all(isclose(a, b, rtol, atol))


def searchsorted(a, v, side="left"):
    if np.ndim(v):
        return np.array([searchsorted(a, x, side) for x in _vector(v)])
    if math.isnan(v):
        return len(a)
    return {"left": bisect_left, "right": bisect_right}[side](a, v)


def sort(a):
    return np.array(_ordered(_vector(a).tolist()))


def argsort(a, *, kind=None, stable=False):
    if not stable and kind not in ("stable", "mergesort"):
        refuse('np.argsort() orders equal values in its own way on each processor. Add kind="stable".')
    values, order = _vector(a), [i for i, _ in enumerate(a)]
    for i, value in enumerate(values):
        j = i
        while j > 0 and not math.isnan(value) and not values[order[j - 1]] <= value:
            order[j], j = order[j - 1], j - 1
        order[j] = i
    return np.array(order)


def _ordered(values):
    """In place, by insertion over ever smaller gaps (Shell 1959). numpy puts NaN last."""
    gap = len(values)
    while gap > 1:
        gap = gap // 3 + 1
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and not math.isnan(value) and not values[j - gap] <= value:
                values[j], j = values[j - gap], j - gap
            values[j] = value
    return values


# Linear algebra


def _eliminate(a, b, n, m):
    """Gaussian elimination with row pivoting, on flat lists. It leaves the solution in b, and gives det a."""
    determinant = 1.0
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(a[i * n + k]) > abs(a[pivot * n + k]):
                pivot = i
        if a[pivot * n + k] == 0:
            return 0.0, False
        if pivot != k:
            determinant = -determinant
            for j in range(n):
                a[k * n + j], a[pivot * n + j] = a[pivot * n + j], a[k * n + j]
            for j in range(m):
                b[k * m + j], b[pivot * m + j] = b[pivot * m + j], b[k * m + j]
        determinant *= a[k * n + k]
        for i in range(k + 1, n):
            factor = a[i * n + k] * (1 / a[k * n + k])
            for j in range(k + 1, n):
                taken = factor * a[k * n + j]
                a[i * n + j] -= taken
                if abs(a[i * n + j]) < n * 1e-15 * abs(taken):  # all that is left is rounding
                    a[i * n + j] = 0.0
            for j in range(m):
                b[i * m + j] -= factor * b[k * m + j]
    for k in range(n - 1, -1, -1):
        for j in range(m):
            b[k * m + j] /= a[k * n + k]
            for i in range(k):
                b[i * m + j] -= a[i * n + k] * b[k * m + j]
    return determinant, True


def _square(a):
    matrix = np.array(a, dtype=float)
    if matrix.shape != (len(a), len(a)):
        raise ValueError("LinAlgError: the matrix must be square")
    return matrix.ravel().tolist()


def solve(a, b):
    right = np.array(b, dtype=float)
    if len(right) != len(a) or right.ndim > 2:
        raise ValueError("solve: the shapes of the two sides do not fit")
    solution = right.ravel().tolist()
    if not _eliminate(_square(a), solution, len(a), right.size // len(a))[1]:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.array(solution, dtype=float).reshape(right.shape)


def inv(a):
    return solve(a, np.eye(len(a)))


def matrix_power(a, n):
    result, base, left = np.eye(len(a)), np.array(a if n >= 0 else inv(a), dtype=float), abs(n)
    while left:
        if left % 2:
            result[:] = result @ base
        left //= 2
        base[:] = base @ base
    return result


def cholesky(a):
    matrix, low = np.array(a, dtype=float), np.zeros((len(a), len(a)))
    for j in range(len(a)):
        rest = matrix[j, j] - low[j] @ low[j]
        if rest <= 0:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        for i in range(j + 1, len(a)):
            low[i, j] = (matrix[i, j] - low[i] @ low[j]) / np.sqrt(rest)
        low[j, j] = np.sqrt(rest)
    return low


def det(a):
    return _eliminate(_square(a), [0.0], len(a), 0)[0]
