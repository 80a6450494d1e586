"""A column of numbers that tells the time of day beside a date: hours, periods or a clock's digits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.base.spelling import key
from cosim.series.options import unit_length
from cosim.series.sheet.cells import Cells, Floats
from cosim.series.sheet.dates import DAY
from cosim.series.sheet.grid import Stamps
from cosim.series.sheet.headers import header_words
from cosim.series.sheet.values import Sheet
from cosim.series.timeaxis.daytime import seconds_of_day
from cosim.series.timeaxis.elapsed import SECONDS

END_WORDS = {*"end ending endtime ende endzeit to bis until fin tot he hasta stop".split()}  # noqa: SIM905
START_WORDS = {"start", "begin", "beginning", "from", "von", "debut", "van", "desde"}


@dataclass(frozen=True)
class Time:
    """The stamp of each row, as the file gives it."""

    stamps: Stamps
    columns: tuple[int, ...]
    numbers: Floats | None = None  # of each row's hour or period in its day, from 1, if they are numbered
    period: float | None = None  # the length of those
    has_ends: bool = False  # another column holds the end of each row, so these are starts
    is_log: bool = False  # a running time beside the stamps shows that rows of one stamp follow each other

    def changed(self, *columns: int, **stamps: Any) -> "Time":
        """With other stamps, and the further columns that gave them."""
        return replace(self, stamps=replace(self.stamps, **stamps), columns=(*self.columns, *columns))


class HourReader:
    """`parts` are the columns of "hour", "minute" ..."""

    def __init__(self, sheet: Sheet, parts: Mapping[str, int]) -> None:
        self._grid, self._headings, self._options = sheet.grid, sheet.headings, sheet.options
        self._numbers, self._parts = sheet.plain, parts

    def added(self, dates: Stamps, date_columns: tuple[int, ...], column: int) -> Time | None:
        """The dates with that column's times of day. None if it holds something else."""
        count = self._count(column)
        if count is None or np.isnan(count).all():
            return None
        repeats = np.any(dates.wall[1:] == dates.wall[:-1])
        if not repeats and not (len(count) == 2 and abs(count[1] - count[0]) == 23):  # two rows at midnight
            return None
        within, finer = self._within_hours(count)
        columns = (*date_columns, column, *finer)
        known = np.unique(count[~np.isnan(count)])
        low, high = known[0], known[-1]
        is_period = column == self._parts.get("period")
        names_hours = column == self._parts.get("hour")
        if not (is_period or names_hours or finer) and (length := self._stated_length(column)):
            return _timed(dates, np.round(count * length, 6), columns)
        counts = not (known % 1).any() and (len(known) < 3 or np.diff(known).min() == 1)
        has_digits = high >= 100 and not (known % 100 >= 60).any()  # 0, 30, 100, 130 ... 2330
        if has_digits or not (counts or is_period or finer):
            return _timed(dates, seconds_of_day(self._grid, column, count, dates.wall, names_hours), columns)
        is_hour = high <= 25 and not (is_period and high < 23)
        if is_hour and (low == 0 or within.any() or not self._hours_end(column, high)):
            of_day = count * 3600 + within
            in_24th_hour = low >= 1 and np.nanmax(of_day, initial=0) > DAY  # as hour 24, minute 30 is
            return _timed(dates, of_day - 3600 * in_24th_hour, columns)
        count = count + (low == 0)
        period = 3600.0 if is_hour else self._period(column, high + (low == 0))
        return Time(replace(dates, wall=dates.wall + (count - 1) * period), columns, count, period)

    def _count(self, column: int) -> Floats | None:
        count, cells = self._numbers(column), self._grid.columns[column]
        if count is None and isinstance(cells, Cells):  # the hour that repeats is 3A and 3B, or 3*
            count = Cells.of([cell.rstrip("ABab* ") for cell in cells.texts()]).plain_numbers()
        return None if count is None else np.where((count >= 0) & (count < 1e9), count, np.nan)

    def _stated_length(self, column: int) -> float | None:
        given = self._options.time_unit
        if given and given not in ("unix", "excel") and not given[0].isdigit():  # "15min" numbers periods
            return unit_length(given)
        unit = self._headings[column].unit
        return None if unit == "h" else SECONDS.get(unit)  # hours may be 1-24

    def _within_hours(self, hours: Floats) -> tuple[Floats, tuple[int, ...]]:
        """The seconds past each hour, and their columns. In hourly rows, "min" is a minimum."""
        seconds, columns = np.zeros(len(hours)), []
        divided = np.mean(hours[1:] == hours[:-1]) > 0.3
        for part, length in (("minute", 60), ("second", 1)):
            column = self._parts.get(part)
            if column is None or (values := self._numbers(column)) is None:
                continue
            if divided or len(key(self._headings[column].name)) > 3 or np.all(values == values[0]):
                seconds += np.where((values >= 0) & (values <= 60), values, np.nan) * length
                columns.append(column)
        if divided and not columns and {"hour", "period"} <= {*self._parts}:
            periods = self._numbers(self._parts["period"])
            if periods is not None and (most := periods.max()) in (2, 4, 6, 12) and periods.min() == 1:
                return (periods - 1) * 3600 / most, (self._parts["period"],)
        return seconds, tuple(columns)

    def _hours_end(self, column: int, highest: float) -> bool:
        """Whether hours with no 0 among them are numbered 1 to 24."""
        names = {*header_words(self._grid.headers[column])}
        if self._options.stamps:
            return self._options.stamps == "end"
        if highest >= 24 or names & (END_WORDS | START_WORDS):
            return bool(highest >= 24 or names & END_WORDS)
        raise self._grid.fault(
            f"{self._grid.title(column)} has neither an hour 0 nor an hour 24, so hour 1 may begin or end at "
            "01:00. Give stamps='start' or stamps='end'."
        )

    def _period(self, column: int, highest: float) -> float:
        if self._options.time_unit not in (None, "unix", "excel"):
            return unit_length(self._options.time_unit or "")
        for length in (1800.0, 900.0, 600.0, 300.0, 60.0):
            if round(highest * length / 3600, 6) in (23, 24, 25):
                return length
        raise self._grid.fault(
            f"{self._grid.title(column)} counts to {highest:g}, which does not show how long a period is. "
            "Give it, as in time_unit='30min'."
        )


def _timed(dates: Stamps, of_day: Floats, columns: tuple[int, ...]) -> Time:
    ending = bool(np.nanmax(of_day, initial=0) == DAY and np.nanmin(of_day, initial=DAY) > 0)
    return Time(replace(dates, wall=dates.wall + of_day, ending=ending), columns)
