"""Finding and filling what is missing in a series: empty cells and absent rows."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def usual_step(seconds: Floats, dated: bool) -> float | None:
    """The median spacing. Rows in seconds have one only if they are samples rather than breakpoints."""
    spacing = np.abs(np.diff(seconds))
    apart = spacing[spacing > 0]
    if not apart.size:
        return None
    middle = (apart.size - 1) // 2
    step = float(np.partition(apart, middle)[middle])
    if dated:
        return round(step, 6) or None
    even = np.mean(np.abs(spacing - step) <= 0.01 * step)
    return float(f"{step:.9g}") if spacing.size >= 2 and even >= 0.9 else None


def length_of_row(seconds: Floats, row: int, step: float | None) -> float:
    """How long a row counts for if no value follows it."""
    if step is None:
        return 0.0
    before = np.diff(seconds[max(row - 3, 0) : row + 1])
    if before.size == 3 and before[0] > 0 and np.ptp(before) == 0 and abs(before[0] / step - 1) > 0.25:
        return float(before[0])  # the resolution changed on the way
    return step


def end_of_rows(seconds: Floats, dated: bool) -> float:
    """Where the last row's interval ends, whether or not it has a value."""
    return float(seconds[-1]) + length_of_row(seconds, len(seconds) - 1, usual_step(seconds, dated))


class Gaps:
    """The gaps of a series. `seconds` and `values` are its rows, with the absent ones added as NaN."""

    def __init__(self, seconds: Floats, values: Floats, step: float | None) -> None:
        self.seconds, self.values = _with_absent_rows(seconds, values, step)
        self._missing = np.isnan(self.values)
        edges = np.flatnonzero(np.diff(self._missing, prepend=False, append=False))
        self._first, self._after = edges[::2], edges[1::2]
        self.begins = self.seconds[self._first]
        self.ends = self.seconds[np.minimum(self._after, len(self.seconds) - 1)]
        if self._missing[-1]:
            self.ends[-1] += step or 0.0
        self.lengths = self.ends - self.begins

    def fill(self, chosen: NDArray[np.bool_], hold: bool) -> Floats:
        """The values, with the chosen gaps bridged. At either end of the data the nearest value holds."""
        if not chosen.any() or self._missing.all():
            return self.values
        sizes = self._after - self._first
        picked = np.repeat(chosen, sizes)
        rows = np.flatnonzero(self._missing)[picked]
        left, right = np.repeat(self._first - 1, sizes)[picked], np.repeat(self._after, sizes)[picked]
        left, right = np.where(left < 0, right, left), np.where(right == len(self.values), left, right)
        values = self.values.copy()
        values[rows] = values[left]
        if not hold:
            width = self.seconds[right] - self.seconds[left]
            share = (self.seconds[rows] - self.seconds[left]) / np.where(width > 0, width, np.inf)
            values[rows] += share * (values[right] - values[left])
        return values


def _with_absent_rows(seconds: Floats, values: Floats, step: float | None) -> tuple[Floats, Floats]:
    if step is None:
        return seconds, values
    spacing = np.diff(seconds)
    holes = spacing > 1.5 * step
    if not holes.any():
        return seconds, values
    # Many equal spacings in a row are a coarser stretch of the file, such as hours before quarter-hours.
    runs = np.cumsum(np.diff(spacing, prepend=0.0) != 0)
    before = np.flatnonzero(holes & (np.bincount(runs)[runs] < 12))
    counts = np.maximum(np.round(spacing[before] / step) - 1, 1)
    most = max(200_000, 10 * len(seconds))
    if counts.sum() > most:  # a few rows mark a hole just as well
        counts = np.minimum(counts, max(most // len(counts), 1))
    sizes = counts.astype(np.intp)
    rows = np.repeat(before, sizes)
    places = np.arange(len(rows)) - np.repeat(np.cumsum(sizes) - sizes, sizes) + 1
    return np.insert(seconds, rows + 1, seconds[rows] + places * step), np.insert(values, rows + 1, np.nan)
