"""Library functions whose own source is not Python, written again in the subset."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

_HUGE = sys.float_info.max


def refuse(reason: str) -> None:
    """The translator refuses a call that can reach this."""


def is_number(value: object) -> bool:
    """The translator answers this itself, and says no where that is not known before the run."""
    return isinstance(value, float | int)


def isclose(a: float, b: float, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    if rel_tol < 0 or abs_tol < 0:
        raise ValueError("tolerances must be non-negative")
    if a == b or math.isinf(a) or math.isinf(b):
        return a == b
    gap = abs(float(b) - float(a))
    return gap <= abs(rel_tol * b) or gap <= abs(rel_tol * a) or gap <= abs_tol


def radians(x: float, /) -> float:
    return x * (math.pi / 180)


def degrees(x: float, /) -> float:
    return x * (180 / math.pi)


deg2rad, rad2deg = radians, degrees


def dist(p: Sequence[float], q: Sequence[float], /) -> float:
    return math.hypot(*[a - b for a, b in zip(p, q, strict=True)])


def modf(x: float, /) -> tuple[float, float]:
    part = 0.0 if math.isinf(x) else math.fmod(x, 1.0)
    return math.copysign(part, x), math.copysign(x - part, x)


def bisect_right(a: Sequence[float], x: float) -> int:
    low, high = 0, len(a)
    while low < high:
        middle = (low + high) // 2
        if x < a[middle]:
            high = middle
        else:
            low = middle + 1
    return low


def bisect_left(a: Sequence[float], x: float) -> int:
    low, high = 0, len(a)
    while low < high:
        middle = (low + high) // 2
        if a[middle] < x:
            low = middle + 1
        else:
            high = middle
    return low


def prod(values: Sequence[float], /) -> float:
    result: float = 1
    for value in values:
        result *= value
    return result


def fmean(data: Sequence[float]) -> float:
    return float(sum(data)) / len(data)


def mean(data: Sequence[float]) -> float:
    """Python's is exact. A second pass at least gives equal numbers their own value."""
    rough = fmean(data)
    rest = 0.0
    for x in data:
        rest += x - rough
    return rough + rest / len(data) if math.isfinite(rest) else rough


def median(data: Sequence[float]) -> float:
    ordered, half = sorted(data), len(data) // 2
    return ordered[half] if len(data) % 2 else (ordered[half - 1] + ordered[half]) / 2


def _spread(data: Sequence[float], lost: int) -> float:
    if len(data) <= lost:
        raise ValueError("StatisticsError: there are too few data points")
    shifted = [float(x) - data[0] for x in data]  # so that equal numbers give exactly 0
    middle = fmean(shifted)
    return added([(x - middle) * (x - middle) for x in shifted]) / (len(data) - lost)


def variance(data: Sequence[float]) -> float:
    return _spread(data, 1)


def pvariance(data: Sequence[float]) -> float:
    return _spread(data, 0)


def stdev(data: Sequence[float]) -> float:
    return math.sqrt(_spread(data, 1))


def pstdev(data: Sequence[float]) -> float:
    return math.sqrt(_spread(data, 0))


def reduce(function: Callable[[Any, Any], Any], values: Sequence[Any], first: Any = None, /) -> Any:
    result = values[0] if first is None else first
    for i in range(first is None, len(values)):
        result = function(result, values[i])
    return result


def accumulate(values: Sequence[float]) -> Any:
    sums = list(values)
    for i in range(1, len(sums)):
        sums[i] += sums[i - 1]
    return iter(sums)


def pairwise(values: Iterable[Any]) -> Any:
    items = list(values)
    return zip(items, items[1:])  # noqa: B905, RUF007


def attrgetter(name: str, owner: object) -> Any:
    return getattr(owner, name)


def itemgetter(key: Any, owner: Any) -> Any:
    return owner[key]


def heappush(heap: list[Any], item: Any) -> None:
    heap.append(item)
    _lift(heap, len(heap) - 1)


def heappop(heap: list[Any]) -> Any:
    """The gap sinks to the bottom, and the last item rises from there. That gives Python's own order."""
    least, place, size = heap[0], 0, len(heap) - 1
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and not heap[child] < heap[child + 1]
        heap[place], place = heap[child], child
    heap[place] = heap[size]
    heap.pop()
    if size:
        _lift(heap, place)
    return least


def _lift(heap: list[Any], place: int) -> None:
    while place and heap[place] < heap[parent := (place - 1) >> 1]:
        heap[place], heap[parent] = heap[parent], heap[place]
        place = parent


# Methods of lists, deques and dicts


def dict_get(mapping: dict[Any, Any], key: Any, default: Any = None) -> Any:
    return mapping.get(key, default)


def update(mapping: dict[Any, Any], given: dict[Any, Any]) -> None:
    for key, value in given.items():
        mapping[key] = value


def list_sort(values: list[Any], *, key: Any = None, reverse: bool = False) -> None:
    for i, value in enumerate(sorted(values, key=key, reverse=reverse)):
        values[i] = value


def list_reverse(values: list[Any]) -> None:
    flip(values, len(values))


def list_extend(values: list[Any], more: Iterable[Any]) -> None:
    for value in list(more):
        values.append(value)


def list_rotate(values: Any, n: int = 1) -> None:
    for i, value in enumerate(list(values)):
        values[(i + n) % len(values)] = value


def list_count(values: Sequence[Any], wanted: Any) -> int:
    return sum(1 for value in values if value == wanted)


def list_index(values: Sequence[float], wanted: float) -> int:
    for position, value in enumerate(values):
        if value == wanted:
            return position
    raise ValueError("the value is not in the list")


def delete(values: list[float], start: int | None, stop: int | None) -> None:
    """del values[start:stop]"""
    size = len(values)
    low = 0 if start is None else max(start + size, 0) if start < 0 else min(start, size)
    high = size if stop is None else max(stop + size, 0) if stop < 0 else min(stop, size)
    count = max(high - low, 0)
    for i in range(low, size - count):
        values[i] = values[i + count]
    for _ in range(count):
        values.pop()


def itself(value: Any) -> Any:
    return value


def sort(order: list[Any], keys: Sequence[Any] | None, reverse: bool) -> None:
    """Sort numbers, or else positions by their keys.

    It makes the comparisons that CPython makes on a short list, so that NaN lands in the same place.
    """

    def precedes(a: Any, b: Any) -> Any:
        return a < b if keys is None else keys[a] < keys[b]

    count = len(order)
    if count < 2:
        return
    if reverse:
        flip(order, count)
    run, falls = 2, precedes(order[1], order[0])
    while run < count and precedes(order[run], order[run - 1]) == falls:
        run += 1
    if falls:
        flip(order, run)
    for i in range(run, count):
        value, low, high = order[i], 0, i
        while low < high:
            middle = (low + high) >> 1
            if precedes(value, order[middle]):
                high = middle
            else:
                low = middle + 1
        for j in range(i, low, -1):
            order[j] = order[j - 1]
        order[low] = value
    if reverse:
        flip(order, count)


def flip(values: list[Any], count: int) -> None:
    for i in range(count >> 1):
        values[i], values[count - 1 - i] = values[count - 1 - i], values[i]


def sorted_objects(values: Sequence[Any], key: Callable[[Any], Any], reverse: bool) -> list[Any]:
    order = [i for i, _ in enumerate(values)]
    sort(order, [key(value) for value in values], reverse)
    return [values[i] for i in order]


def sort_positions(order: list[int], values: Sequence[Any], key: Callable[[Any], Any], reverse: bool) -> None:
    for place, i in enumerate(sorted_objects(list(order), lambda i: key(values[i]), reverse)):
        order[place] = i


def least(values: Sequence[Any], key: Callable[[Any], Any], is_max: bool) -> Any:
    """min() or max() with a key."""
    keys, best = [key(value) for value in values], 0
    for i in range(1, len(keys)):
        if keys[i] > keys[best] if is_max else keys[i] < keys[best]:
            best = i
    return values[best]


def total(values: Sequence[float], start: float) -> float:
    """sum() of arrays or complex numbers."""
    result = start + values[0]
    for value in values[1:]:
        result = result + value
    return result


def check_increasing(xp: Sequence[float]) -> None:
    for i in range(1, len(xp)):
        if not xp[i - 1] <= xp[i]:
            raise AssertionError("np.interp needs its xp in increasing order. Sort the points by xp")


# numpy's, for single numbers. Unlike min and max, they pass NaN on.


def minimum(a: float, b: float, /) -> float:
    return a if a < b or math.isnan(a) else b


def maximum(a: float, b: float, /) -> float:
    return a if a > b or math.isnan(a) else b


def fmin(a: float, b: float, /) -> float:
    return a if a <= b or math.isnan(b) else b


def fmax(a: float, b: float, /) -> float:
    return a if a >= b or math.isnan(b) else b


def clip(a: float, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> float:
    return _clipped(a, min if a_min is None else a_min, max if a_max is None else a_max)


def _clipped(a: float, low: float | None, high: float | None) -> float:
    raised = a if low is None else maximum(a, low)
    return raised if high is None else minimum(raised, high)


def heaviside(x: float, at_zero: float, /) -> float:
    return 1.0 if x > 0 else 0.0 if x < 0 else float(at_zero if x == 0 else x)


def negative(x: float, /) -> float:
    return -x


def nan_to_num(x: float, *, nan: float = 0, posinf: float = _HUGE, neginf: float = -_HUGE) -> float:
    return nan if math.isnan(x) else posinf if x == math.inf else neginf if x == -math.inf else x


def sinc(x: float, /) -> float:
    angle = math.pi * x
    return math.nan if math.isinf(angle) else math.sin(angle) / angle if angle else 1.0


def sign(x: float, /) -> float:
    return 1 if x > 0 else -1 if x < 0 else abs(x)


def square(x: float, /) -> float:
    return x * x


def interp(
    x: float, xp: Sequence[float], fp: Sequence[float], left: float | None = None, right: float | None = None
) -> float:
    if len(xp) != len(fp) or len(xp) == 0:
        raise ValueError("interp needs xp and fp of one length")
    if math.isnan(x) and len(xp) > 1:
        return float(x)
    if x < xp[0]:
        return float(fp[0] if left is None else left)
    if x > xp[-1]:
        return float(fp[-1] if right is None else right)
    i = bisect_right(xp, x) - 1
    if i == len(xp) - 1 or x == xp[i]:
        return float(fp[i])
    slope = (float(fp[i + 1]) - fp[i]) / (float(xp[i + 1]) - xp[i])
    y = slope * (float(x) - xp[i]) + fp[i]
    if math.isnan(y):  # from an infinite point: try from the other end
        y = slope * (float(x) - xp[i + 1]) + fp[i + 1]
    return float(fp[i]) if math.isnan(y) and fp[i] == fp[i + 1] else y


def added(values: Sequence[float]) -> float:
    """From left to right, where sum() may carry what rounding loses."""
    result: float = 0
    for value in values:
        result += value
    return result
