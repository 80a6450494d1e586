"""Repeating a series before and after its data: by the calendar, by the local clock, or by its length."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cosim.base.duration import format_duration
from cosim.base.errors import SetupError
from cosim.series.gaps import end_of_rows, usual_step
from cosim.series.series import Series
from cosim.series.sheet.cells import Floats, Mask, Rows
from cosim.series.sheet.dates import DAY
from cosim.series.timeaxis.daylight_saving import Clock

log = logging.getLogger("cosim.series")
MAX_REPEATED = 100_000_000  # values and stamps, of 8 bytes each
_HOUR, _YEAR = 3600.0, 365 * DAY
_EARLIEST, _LATEST = -11e9, 13e9  # about the years 1620 and 2380


@dataclass(frozen=True)
class Cycle:
    """What repeats. If it is whole `days` or `years` of dated rows, it is measured on the local clock."""

    first: float
    length: float
    covered: float  # by the rows, which may be a little more or less than the cycle
    step: float  # 0 for breakpoints
    dated: bool
    zone: str
    days: int = 0
    years: int = 0

    @classmethod
    def of(cls, label: str, axes: Sequence[Floats], dated: bool, zone: str | None) -> "Cycle":
        """For the stamps of the columns of one file."""
        step = max(usual_step(stamps, dated) or 0.0 for stamps in axes)
        spans = np.array([(stamps[0], end_of_rows(stamps, dated)) for stamps in axes])
        first, length, longest = spans.min(), np.ptp(spans), np.diff(spans).max()
        length = float(longest if length - longest < step else length)  # sensors are read one after another
        if not length:
            raise SetupError(f"{label}: has only one time, so there is nothing to repeat. Add a row.")
        cycle = cls(float(first), length, length, step, dated, zone or "UTC")
        ends = np.array([first, first + length])
        wall = ends + Clock.of(cycle.zone, ends).offset_at(ends) if dated else ends
        covered = float(wall[1] - wall[0])
        if dated and (years := round(covered / _YEAR)):
            whole = float(_years_later(wall[:1], years)[0] - wall[0])
            if abs(covered - whole) <= max(DAY, step / 2):
                return replace(cycle, length=whole, covered=covered, years=years)
        days = round(covered / DAY)
        is_closed = step < DAY / 2 and abs(covered - step - days * DAY) < 1e-3  # rows from 00:00 to 24:00
        if days and (is_closed or abs(covered - days * DAY) <= (min(step / 10, 60) if dated else 0) + 1e-6):
            return replace(cycle, length=days * DAY, covered=covered, days=days)
        return cycle

    def rows_over(self, stamps: Floats, begin: float, end: float) -> tuple[Floats, Rows]:
        """Stamps from a cycle before `begin` to one after `end`, and the row that each repeats."""
        begin, end = begin - self.length, end + self.length
        if self.dated and (self.days or self.years):
            return self._on_the_clock(stamps, begin, end)
        turns = np.arange((begin - self.first) // self.length, (end - self.first) // self.length + 1)
        rows = np.arange(
            np.searchsorted(stamps, self.first + self.length - 1e-3)
            if self.covered > self.length + 1e-3
            else len(stamps)
        )
        seconds = (stamps[rows] + self.length * turns[:, None]).ravel()
        seconds = np.round(seconds, 6 if self.dated else 9) if self.length > 1e-3 else seconds
        return np.maximum.accumulate(seconds), np.tile(rows, len(turns))

    def years_at(self, seconds: Floats) -> Floats:
        """The whole years from the first row to each of these ascending times."""
        if self.dated:
            clock = Clock.of(self.zone, np.array([self.first, seconds[0], seconds[-1]]))
            return _years_since(self._wall(clock), seconds + clock.offset_at(seconds))
        years = round(self.length / _YEAR)
        year = self.length / years if self._is_years() else _YEAR
        return np.floor((seconds - self.first) / year + 1e-12)

    def report(self, label: str) -> None:
        length = format_duration(round(self.length, 9))
        if self.years:
            every = "year" if self.years == 1 else f"{self.years} years"
            text = f"repeats every {every} on the same dates, so its weekdays shift."
        else:
            text = f"repeats every {length}."
        if self.step <= DAY and abs(rest := self.covered - self.length) > self.step / 2:
            size = format_duration(round(abs(rest), 6))
            text += (
                f" Its last {size} belongs to the next round, and is left out."
                if rest > 0
                else f" It lacks the last {size} of that, which is taken from the day before."
            )
        log.info("%s: %s", label, text)
        drifts = []
        if self.length > DAY / 2 and not (self.days or self.years):
            drifts.append("days, so its times of day drift")
        if self.length > 14 * DAY and not self._is_years():
            drifts.append("years, so its seasons drift")
        if drifts:
            log.warning(
                "%s: repeats every %s. That is not whole %s.", label, length, ", nor whole ".join(drifts)
            )

    def _is_years(self) -> bool:
        years = round(self.length / _YEAR)
        return bool(
            self.years or (years and not self.dated and 0 <= self.length - years * _YEAR <= years * DAY)
        )

    def _wall(self, clock: Clock) -> float:
        return self.first + float(clock.offset_at(np.array([self.first]))[0])

    def _on_the_clock(self, stamps: Floats, begin: float, end: float) -> tuple[Floats, Rows]:
        """Each hour takes the rows of the hour in the data that has its date and its local time."""
        clock = Clock.of(self.zone, np.array([begin, end, stamps[0], stamps[-1]]))
        first, wall = self._wall(clock), stamps + clock.offset_at(stamps)
        is_coarse = self.step > _HOUR  # then no row is skipped or doubled where the clocks change
        if self.step > DAY:  # nor is a month's row lost with 29 February
            wall = np.maximum.accumulate(wall - DAY * _is_leap_day(wall))
        start = first if is_coarse else self.first
        hours = start + _HOUR * np.arange((begin - start) // _HOUR, (end - start) // _HOUR + 1)
        offsets = 0.0 if is_coarse else clock.offset_at(hours)
        source = self._in_the_data(hours + offsets, first, wall)
        if not is_coarse:
            source -= clock.offset_at(source - offsets)
        shifts = np.round(hours - source)
        starts = np.flatnonzero(np.diff(shifts, prepend=np.inf))
        edges, shifts = np.append(hours[starts], hours[-1] + _HOUR), shifts[starts]
        own = np.maximum.accumulate(wall) if is_coarse else stamps
        firsts, afters = (np.searchsorted(own, side - shifts - 1e-4) for side in (edges[:-1], edges[1:]))
        counts = afters - firsts
        rows = np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)
        seconds = own[rows] + np.repeat(shifts, counts)
        return (np.maximum.accumulate(clock.to_utc(seconds)[0]) if is_coarse else seconds), rows

    def _in_the_data(self, wall: Floats, first: float, rows: Floats) -> Floats:
        """The local times in the data that these repeat."""
        if not self.years:
            return wall - np.floor((wall - first + 1e-4) / self.length) * self.length
        back = _years_since(first, wall) // self.years * self.years
        source = _years_later(wall, -back)
        leap_days = np.unique(rows[_is_leap_day(rows)] // DAY)
        source -= DAY * (_is_leap_day(wall) & ~np.isin(source // DAY, leap_days))
        source -= DAY * (source > first + self.covered - 1e-4)
        return np.asarray(source + DAY * (source < first - 1e-4))


def repeated(
    label: str, columns: Sequence[Series], cycle: Cycle, growth: Mapping[str, float], begin: float, end: float
) -> list[Series]:
    """Columns of one cycle, from before `begin` to after `end`."""
    if not (math.isfinite(begin) and math.isfinite(end)):
        raise SetupError(f"{label}: repeats without end, so the run needs a `stop`.")
    if cycle.dated and not _EARLIEST < begin - cycle.length <= end + cycle.length < _LATEST:
        raise SetupError(
            f"{label}: cannot be repeated beyond the years 1620 to 2380. Check `start` and `stop`."
        )
    axes = {id(one.seconds): one.seconds for one in columns}
    rounds = (end - begin) / cycle.length + 3
    size = rounds * (sum(map(len, axes.values())) + sum(len(one.values) for one in columns))
    if size > MAX_REPEATED:
        raise SetupError(
            f"{label}: repeated over {format_duration(round(end - begin, 9))} it has {size:,.0f} values; the "
            f"limit is {MAX_REPEATED:,}. Keep fewer `columns`, give it a longer step, or shorten the run."
        )
    tiled = {key: cycle.rows_over(stamps, begin, end) for key, stamps in axes.items()}
    found = []
    for one in columns:
        seconds, rows = tiled[id(one.seconds)]
        values = one.values[rows]
        if rate := growth.get(one.name):
            factors = (1 + rate) ** (cycle.years_at(seconds) - cycle.years_at(one.seconds)[rows])
            values *= factors
            first, last = np.searchsorted(seconds, begin, "right"), np.searchsorted(seconds, end)
            log.info(
                "%s: grows by %.4g %% a year from %s, so the run has %.4g to %.4g times its values.",
                *(one.source or one.name, 100 * rate, one.moment(cycle.first)),
                *(factors[first - 1], factors[max(first, last) - 1]),
            )
        shared = one._shared and replace(one._shared, blank=None)
        found.append(replace(one, seconds=seconds, values=values, _shared=shared))
    return found


def _months(wall: Floats) -> tuple[Rows, Floats]:
    """The months since 1970, and the seconds into each."""
    months = (wall // DAY).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    return months.astype(np.int64), wall - months.astype("datetime64[s]").astype(np.int64)


def _years_later(wall: Floats, years: Floats | int) -> Floats:
    """The same dates and times. In a year that has no 29 February, that becomes 1 March."""
    months, within = _months(wall)
    later = (months + 12 * np.asarray(years, np.int64)).astype("datetime64[M]")
    return np.asarray(later.astype("datetime64[s]").astype(np.int64) + within)


def _years_since(first: float, wall: Floats) -> Floats:
    years = np.arange((wall.min() - first) // _YEAR - 2, (wall.max() - first) // _YEAR + 3)
    return years[np.searchsorted(_years_later(np.array([first]), years), wall + 1e-4, "right") - 1]


def _is_leap_day(wall: Floats) -> Mask:
    months, within = _months(wall)
    return np.asarray((months % 12 == 1) & (within >= 28 * DAY))
