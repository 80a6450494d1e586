"""Local days of 23, 24 or 25 hours, and series as one row of clock slots a day."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np
from numpy.typing import NDArray

from cosim import Series, SetupError
from cosim.series.zones import zone_named

Array = NDArray[np.float64]
DAY = 86400
HOUR = 3600


@dataclass(frozen=True, eq=False)
class Day:
    """A local day's intervals. When the clocks change, a slot is skipped or used twice."""

    date: date
    starts: Array  # Unix time
    end: float
    slots: NDArray[np.intp]  # each interval's place on the clock
    utc_offset: float  # at noon, in seconds


@dataclass(frozen=True)
class Calendar:
    timezone: str
    step: int

    def __post_init__(self) -> None:
        zone_named(self.timezone)

    @property
    def slots(self) -> int:
        return DAY // self.step

    def date_of(self, instant: float) -> date:
        return datetime.fromtimestamp(instant, zone_named(self.timezone)).date()

    def day(self, when: date) -> Day:
        zone = zone_named(self.timezone)
        begin, end = (datetime.combine(when + timedelta(n), time(), zone).timestamp() for n in (0, 1))
        starts = np.arange(begin, end, self.step, dtype=float)
        slots = np.arange(len(starts))
        if end - begin != DAY:
            clocks = [datetime.fromtimestamp(start, zone) for start in starts]
            slots = np.array([(c.hour * HOUR + c.minute * 60) // self.step for c in clocks], dtype=np.intp)
        offset = datetime.combine(when, time(12), zone).utcoffset() or timedelta()
        return Day(when, starts, end, slots, offset.total_seconds())

    def days(self, first: date, last: date) -> list[Day]:
        return [self.day(first + timedelta(n)) for n in range((last - first).days + 1)]

    def row(self, day: Day, values: Array) -> Array:
        """A day's values by clock slot. A repeated hour is averaged; a skipped one is a gap."""
        return _means(day.slots, values, self.slots)

    def means(self, series: Series, days: list[Day]) -> list[Array]:
        """For each day, the mean of the samples stamped in each interval, or NaN.

        Samples are never interpolated: that would carry the first value of a day into the day before.
        """
        seconds, values = _held(dated(series), self.step)
        if not days:
            return []
        edges = np.concatenate([*(day.starts for day in days), [days[-1].end]])
        inside = (seconds >= edges[0]) & (seconds < edges[-1])
        interval = np.searchsorted(edges, seconds[inside], side="right") - 1
        means = _means(interval, values[inside], len(edges) - 1)
        return np.split(means, np.cumsum([len(day.starts) for day in days[:-1]], dtype=int))


def dated(series: Series) -> Series:
    if not series.dated:
        raise SetupError(
            f"{series.source or series.name} has no dates, and a day-ahead forecast needs them. "
            "Give it a time column with dates."
        )
    return series


def _held(series: Series, step: int) -> tuple[Array, Array]:
    """The samples, repeated at `step` if they are further apart, such as hourly ones for quarter hours."""
    repeats = round((series.step or step) / step)
    if repeats <= 1:
        return series.seconds, series.values
    seconds = series.seconds[:, None] + step * np.arange(repeats)
    before_next = seconds < np.append(series.seconds[1:], np.inf)[:, None]
    return seconds[before_next], np.repeat(series.values[:, None], repeats, axis=1)[before_next]


def _means(groups: NDArray[np.intp], values: Array, count: int) -> Array:
    present = np.isfinite(values)
    totals = np.bincount(groups[present], values[present], count)
    samples = np.bincount(groups[present], minlength=count)
    return np.where(samples > 0, totals / np.maximum(samples, 1), np.nan)
