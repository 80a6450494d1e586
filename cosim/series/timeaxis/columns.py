"""Finding the columns that tell the time, and joining them into one stamp for each row."""

import re
from dataclasses import replace

import numpy as np

from cosim.base.errors import SetupError
from cosim.base.spelling import key
from cosim.series.sheet.cells import Cells, Floats
from cosim.series.sheet.dates import DAY, YEARLESS, full_year, midnights, on_the_minute, read_stamps
from cosim.series.sheet.grid import Grid, Stamps
from cosim.series.sheet.headers import TIME_WORDS, column_named, header_words
from cosim.series.sheet.layout import Kind, kind_of
from cosim.series.sheet.values import Sheet
from cosim.series.timeaxis.clock_cells import with_half_days, with_milliseconds
from cosim.series.timeaxis.daytime import dates_carried_down
from cosim.series.timeaxis.elapsed import SECONDS, numbers_as_stamps
from cosim.series.timeaxis.hours import END_WORDS, START_WORDS, HourReader, Time
from cosim.series.timeaxis.parts import PART_OF, date_among, parts_by_name, parts_by_order
from cosim.series.timeaxis.rivals import beside_rivals, likeliest_first
from cosim.series.timeaxis.statements import with_zone_column

_PART_UNITS = {"second": "s", "minute": "min", "hour": "h", "day": "d"}
_CLOCK_NAME = re.compile(r"time|hhmm(ss)?|(uhr)?zeit|tijd|tid|utc|gmt|cet|[lecmp]st")


class TimeFinder:
    def __init__(self, sheet: Sheet) -> None:
        grid, headings, options = sheet.grid, sheet.headings, sheet.options
        self._sheet, self._grid, self._headings, self._options = sheet, grid, headings, options
        self._candidates = (
            self._named() if options.time_column else [*range(1 if grid.literal else len(headings))]
        )
        self.stamp_columns = [column for column in range(len(headings)) if self._holds_stamps(column)]
        self._clock: Time | None = None  # a column of times of day
        self._told = bool(options.time_column or options.time_unit)
        self._plain = plain = [column for column in self._candidates if column not in self.stamp_columns]
        self._parts = parts_by_name(headings, plain)
        if options.time_column and len(plain) > 1 and len(self._parts) < min(len(plain), 2):
            clock = [column for column in plain if not self._is_compact_date(column)]
            stamped = [column for column in self._candidates if column in self.stamp_columns]
            dated = len(clock) < len(plain) or any(self._stamps(column).has_date for column in stamped)
            self._parts = parts_by_order(sheet, clock, dated) or self._parts

    def find(self) -> Time:
        time = self._from_stamps() or self._from_parts() or self._from_numbers()
        if time.stamps.has_clock:
            listed = self._candidates if self._options.time_column else []
            time = with_milliseconds(self._sheet, with_half_days(self._grid, time), listed)
        unused = [column for column in self._candidates if column not in (*time.columns, *self.stamp_columns)]
        if self._options.time_column and unused and not time.stamps.has_date:
            raise self._grid.fault(
                f"`time_column`: {self._grid.title(unused[0])} is not understood as a part of the time. List "
                "the year, month, day, hour and minute in that order, or name a single column."
            )
        if not (self._options.timezone and self._options.time_column):
            time = with_zone_column(self._grid, time)
        names = {word for column in time.columns for word in header_words(self._grid.headers[column])}
        ends, starts = bool(names & END_WORDS), bool(names & START_WORDS)
        is_settled = time.stamps.interval or time.stamps.ending or (ends and time.numbers is not None)
        return time if is_settled or ends == starts else time.changed(ending=ends, interval=starts)

    def _named(self) -> list[int]:
        wanted = self._options.time_column or ""
        known = {key(text) for text in (*self._grid.headers, *(heading.name for heading in self._headings))}
        is_one = key(wanted) in known and not re.fullmatch(r"[\d, ]+", wanted)  # a name may hold a comma
        names = [wanted] if is_one else wanted.split(",")
        return [column_named(self._grid, self._headings, name, "time_column") for name in names]

    def _is_time_name(self, column: int) -> bool:
        heading = self._headings[column]
        names = (key(heading.stem), *header_words(self._grid.headers[column])[:1])
        return bool(self._options.time_column) or any(
            TIME_WORDS.search(name) and (len(name) > 4 or name == names[0] or name in ("time", "date"))
            for name in names
        )

    def _holds_stamps(self, column: int) -> bool:
        cells = self._grid.columns[column]
        if not isinstance(cells, Cells):
            return isinstance(cells, Stamps)
        kinds = [kind_of(cell) for cell in cells.sample(30)]
        return kinds.count(Kind.STAMP) > (len(kinds) - kinds.count(Kind.EMPTY)) / 2

    def _stamps(self, column: int) -> Stamps:
        cells = self._grid.columns[column]
        if isinstance(cells, Stamps):
            return cells
        if not isinstance(cells, Cells):
            cells = Cells.of([f"{value:.0f}" for value in cells])
        return read_stamps(self._grid, column, cells, self._options.date_order)

    def _is_compact_date(self, column: int) -> bool:
        """Whether a column of numbers is dates such as 20240131 or 2024013123."""
        heading, cells = self._headings[column], self._grid.columns[column]
        name = key(self._grid.headers[column])
        named = self._is_time_name(column) or "yyyy" in name or name in PART_OF or column == 0
        if self._options.time_unit in ("s", "unix") or heading.unit or not named:
            return False
        sample = (
            cells.sample(50) if isinstance(cells, Cells) else [f"{v:.15g}" for v in np.asarray(cells)[:50]]
        )
        pattern = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?"
        return sum(bool(re.fullmatch(pattern, cell)) for cell in sample) > 0.6 * len(sample)

    def _from_stamps(self) -> Time | None:
        columns = [c for c in self._candidates if c in self.stamp_columns or self._is_compact_date(c)]
        self.stamp_columns = sorted({*self.stamp_columns, *columns})
        found: list[Time] = []
        faults: list[SetupError] = []
        for column in columns[:8]:
            try:
                found.append(Time(self._stamps(column), (column,)))
            except SetupError as fault:
                faults.append(fault)

        hours = [time.stamps.wall for time in found if not time.stamps.has_date]
        numbered = (
            self._sheet.plain(self._parts[part]) for part in ("hour", "period") if part in self._parts
        )
        hours += [values for values in numbered if values is not None] if found[1:] else []
        found, is_sound = likeliest_first(self._grid, found, hours)
        dates, clocks = ([time for time in found if time.stamps.has_date == dated] for dated in (True, False))
        if faults and not is_sound:
            raise faults[0]
        self._clock = next(iter(clocks), None)
        if not dates:
            if "year" not in self._parts and (clocks or {"month", "day"} & {*self._parts}):
                self._find_date_by_values()
            has_days = {"day", "day of year"} & {*self._parts}
            return self._clock if clocks and not (has_days or self._elapsed_columns()) else None
        date = self._within_days(beside_rivals(self._grid, dates[0], dates[1:]))
        wall = date.stamps.wall
        if len(wall) > 1 and np.all(wall == wall[0]) and self._elapsed_columns():
            return None  # the date of a test, beside its running time
        return self._refined(date, [clock.stamps.wall for clock in clocks])

    def _find_date_by_values(self) -> None:
        """For a year, a month and a day under headers that are not known."""
        if trio := date_among(self._sheet, self._plain):
            listed = self._plain[self._plain.index(trio[0]) :] if self._options.time_column else trio
            found = parts_by_order(self._sheet, listed, dated=False)
            if all(self._parts.get(part, column) == column for part, column in found.items()):
                self._parts |= found
                self._grid.note(f"{', '.join(map(self._grid.title, trio))} are read as the date.")

    def _refined(self, date: Time, clocks: list[Floats]) -> Time:
        """Rows that share a second are told apart by a running time that keeps pace with their stamps."""
        wall = date.stamps.wall
        shared = np.diff(wall) == 0
        if not shared.any() or np.any(np.diff(wall) < 0):
            return date
        for column in self._elapsed_columns():
            if (values := self._sheet.plain(column)) is not None:
                clocks = [*clocks, values * SECONDS.get(self._headings[column].unit, 1.0)]
        for clock in clocks:
            fine = wall[0] + clock - clock[0]
            keeps_pace = np.all(np.abs(fine - wall) <= 1.5 + 1e-4 * (wall - wall[0]))
            if keeps_pace and np.all(np.diff(fine) >= 0):
                date = replace(date, is_log=True)
                if np.diff(fine)[shared].any():
                    return date.changed(wall=fine)
        return date

    def _from_parts(self) -> Time | None:
        names = ("year", "month", "day", "day of year")
        values = {
            n: v for n in names if n in self._parts and (v := self._sheet.plain(self._parts[n])) is not None
        }
        if not ({"month", "day"} <= {*values} or "day of year" in values or {"year", "month"} <= {*values}):
            return self._from_days()
        ones = np.ones(len(self._grid.lines))
        year = full_year(values.get("year", ones * YEARLESS))
        if "month" in values and ("day" in values or "day of year" not in values):
            wall = midnights(year, values["month"], values.get("day", ones))
        else:
            year = year if "year" in values else ones * (YEARLESS + 1)
            valid = (values["day of year"] >= 1) & (values["day of year"] < 367)
            wall = midnights(year, ones, ones) + (np.where(valid, values["day of year"], np.nan) - 1) * DAY
        stamps = Stamps.local(
            on_the_minute(wall), has_clock=bool(np.nansum(wall % DAY)), has_year="year" in values
        )
        return self._within_days(Time(stamps, tuple(self._parts[name] for name in values)))

    def _from_days(self) -> Time | None:
        """Days, hours and minutes of a run, with no calendar."""
        start = Time(Stamps.local(np.zeros(len(self._grid.lines)), has_date=False), ())
        if "day" in self._parts and (days := self._sheet.plain(self._parts["day"])) is not None:
            days = np.where(np.abs(days) < 1e9, days, np.nan)
            start = start.changed(self._parts["day"], wall=(days - (np.nanmin(days, initial=1) > 0)) * DAY)
        elif not {"hour", "minute"} <= {*self._parts}:
            return None
        time = self._within_days(start)
        return None if time is start else time

    def _within_days(self, date: Time) -> Time:
        """Add the time of day to dates, from a column of clock times or of numbered hours or periods."""
        if np.nansum(date.stamps.wall % DAY) or date.stamps.ending:
            return date
        stamps = replace(date.stamps, has_clock=True)
        if len(date.columns) == 1:
            stamps = dates_carried_down(self._grid, date.columns[0], stamps)
        if self._clock and date.columns:
            time = self._clock.stamps
            wall = stamps.wall + np.where(time.wall <= DAY + 3600, time.wall, np.nan)
            joined = replace(time, wall=wall, has_date=stamps.has_date, has_year=stamps.has_year)
            return Time(joined, (*date.columns, *self._clock.columns))
        others = [c for c in self._candidates if c not in (*date.columns, *self.stamp_columns)]
        named = [self._parts[part] for part in ("hour", "period") if part in self._parts]
        is_listed = self._options.time_column
        named += [c for c in others if is_listed or _CLOCK_NAME.fullmatch(key(self._headings[c].name))]
        return (named and HourReader(self._sheet, self._parts).added(stamps, date.columns, named[0])) or date

    def _elapsed_columns(self) -> list[int]:
        """The columns of numbers that may be a running time, the likeliest first."""
        plain = [c for c in self._candidates if c not in self.stamp_columns]
        named = [c for c in plain if self._is_time_name(c) and self._headings[c].unit in ("", "1", *SECONDS)]
        named += [self._parts[part] for part in _PART_UNITS if part in self._parts]
        first = self._grid.columns[0]
        is_nameless = not self._grid.headers[0] and not (isinstance(first, Cells) and first.empty().all())
        if 0 in plain and (self._headings[0].unit in SECONDS or self._options.time_unit or is_nameless):
            named.append(0)

        def merit(column: int) -> tuple[bool, ...]:
            values, name = self._sheet.plain(column), key(self._headings[column].stem)
            turns = np.diff(values) if values is not None else np.zeros(1)
            steady = bool((np.all(turns >= 0) or np.all(turns <= 0)) and turns.any())
            return name == "time", steady, bool(name), self._grid.headers[column] != "T"

        return sorted(named, key=merit, reverse=True) if len({*named}) > 1 else named

    def _from_numbers(self) -> Time:
        grid, columns = self._grid, self._elapsed_columns()
        values = self._sheet.plain(columns[0]) if columns else None
        if not columns or (values is not None and counts_rows(grid, columns[0], values) and not self._told):
            names = ", ".join(repr(heading.name) for heading in self._headings[:8])
            raise grid.fault(
                f"no time column is found among {names}. Call it 'time', with dates or seconds in it, or "
                "name it with `time_column` (and `time_unit`, if it counts something other than seconds)."
                + ("" if any(grid.headers) else " If the file has a header, give its `header_line`.")
            )
        column, heading = columns[0], self._headings[columns[0]]
        if values is None or np.isnan(values).all():
            cells = grid.columns[column]
            texts = cells.texts() if isinstance(cells, Cells) else []
            row = next((row for row, cell in enumerate(texts) if kind_of(cell) == Kind.TEXT), 0)
            raise grid.fault(
                f"{grid.cell(column, row)} in {grid.title(column)} is not a time. Write dates such as "
                "2024-01-31 13:00, or seconds; or name the time column with `time_column`.",
                row,
            )
        if (
            not self._told
            and not any(grid.headers)
            and grid.headers[3:]
            and date_among(self._sheet, range(3))
        ):
            raise grid.fault(
                "its first columns may be the parts of a date, or the first may be seconds. List the parts "
                "with `time_column`, or give time_unit='s'."
            )
        part = next((part for part, place in self._parts.items() if place == column), "")
        stated = _PART_UNITS.get(part, "") if heading.unit in ("", "1") else heading.unit
        values = np.where(np.abs(values) < 1e20, values, np.nan) * heading.factor
        time = Time(numbers_as_stamps(grid, column, values, stated, self._options.time_unit), (column,))
        return self._within_days(time) if time.stamps.has_date else time


def counts_rows(grid: Grid, column: int, numbers: Floats) -> bool:
    """Whether this is the nameless index that pandas and R put first."""
    nameless = column == 0 and grid.headers[0] in ("", "Unnamed: 0") and any(grid.headers)
    return nameless and bool(np.all(np.diff(numbers) == 1))
