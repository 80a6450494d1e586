"""Finding the columns that tell the time, and joining them into one stamp for each row."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cosim.errors import SetupError, suggest
from cosim.series.cells import Cells, Floats
from cosim.series.dates import DAY, YEARLESS, full_year, midnights, read_stamps
from cosim.series.grid import Grid, Stamps
from cosim.series.headers import TIME_WORDS, Heading, key, words
from cosim.series.layout import Kind, kind_of
from cosim.series.options import ReadOptions, unit_length
from cosim.series.zones import zone_in

_PARTS = {
    "year": "year yr yyyy yy jahr annee an ano anno jaar ar",
    "month": "month mo mon mm monat mois mes mese maand",
    "day": "day dy dd tag jour dia giorno dag",
    "day of year": "doy dayofyear yday jday julianday",
    "hour": "hour hours hr hh h he hourending hourbeginning hourofday deliveryhour oprhr stunde heure heures hora ora "
    "uur timme godzina",
    "minute": "minute minutes min mi mn minuto minuut",
    "second": "second seconds sec ss sekunde",
    "period": "period settlementperiod tradingperiod sp periodo periode interval quarterhour halfhour ptu isp",
}
_PART_OF = {word: part for part, names in _PARTS.items() for word in names.split()}
_END_WORDS = {"end", "ending", "ende", "to", "bis", "until", "fin", "tot", "he", "hasta", "stop"}
_START_WORDS = {"start", "begin", "beginning", "from", "von", "debut", "van", "desde"}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": DAY}
_EXCEL_1970 = 25569


@dataclass(frozen=True)
class Time:
    """The stamp of each row, as the file gives it."""

    stamps: Stamps
    columns: tuple[int, ...]
    numbers: Floats | None = None  # of each row's hour or period in its day, from 1, if they are numbered
    period: float | None = None  # the length of those


class TimeFinder:
    def __init__(
        self,
        grid: Grid,
        headings: list[Heading],
        options: ReadOptions,
        numbers: Callable[[int], Floats | None],
    ) -> None:
        self._grid, self._headings, self._options, self._numbers = grid, headings, options, numbers
        self._candidates = self._named() if options.time_column else list(range(len(headings)))
        self.stamp_columns = [column for column in range(len(headings)) if self._holds_stamps(column)]
        self._parts: dict[str, int] = {}
        for column in self._candidates:
            name = re.sub(r"(utc|gmt|lst|cet|local)$", "", key(re.split(r"[(\[]", headings[column].name)[0]))
            part = "minute" if name == "mm" and "hour" in self._parts else _PART_OF.get(name)
            if part and column not in self.stamp_columns and not (name == "h" and headings[column].unit):
                self._parts.setdefault(part, column)

    def find(self) -> Time:
        time = self._from_stamps() or self._from_parts() or self._from_numbers()
        names = {word for column in time.columns for word in self._words(column)}
        if (
            names & _END_WORDS
            and not names & _START_WORDS
            and not time.stamps.interval
            and time.numbers is None
        ):
            return replace(time, stamps=replace(time.stamps, ending=True))
        return time

    def _named(self) -> list[int]:
        wanted = self._options.time_column or ""
        known = {key(self._grid.headers[n]): n for n in range(len(self._headings))}
        known |= {str(n + 1): n for n in range(len(self._headings))}
        known |= {key(heading.name): n for n, heading in enumerate(self._headings)}
        names = (
            [wanted] if key(wanted) in known and not re.fullmatch(r"[\d, ]+", wanted) else wanted.split(",")
        )
        for name in names:
            if key(name) not in known:
                hint = suggest(name, [heading.name for heading in self._headings])
                raise self._grid.fault(f"--time-column: there is no column {name!r}. {hint}")
        return [known[key(name)] for name in names]

    def _words(self, column: int) -> list[str]:
        header = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self._grid.headers[column])
        return words(
            re.sub(
                r"(?i)(ending|endtime|starttime)", lambda m: f" {m[0].lower().removesuffix('time')} ", header
            )
        )

    def _is_time_name(self, column: int) -> bool:
        heading = self._headings[column]
        names = (key(heading.stem), *self._words(column)[:1])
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
        named = (
            self._is_time_name(column)
            or key(heading.name).startswith("yyyy")
            or key(heading.name) in _PART_OF
        )
        if (
            self._options.time_unit
            or heading.unit
            or not (named or (column < 2 and not self._grid.headers[column]))
        ):
            return False
        sample = (
            cells.sample(50) if isinstance(cells, Cells) else [f"{v:.15g}" for v in np.asarray(cells)[:50]]
        )
        pattern = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?"
        return bool(sample) and all(re.fullmatch(pattern, cell) for cell in sample)

    def _from_stamps(self) -> Time | None:
        columns = [c for c in self._candidates if c in self.stamp_columns or self._is_compact_date(c)]
        self.stamp_columns = sorted({*self.stamp_columns, *columns})
        found: dict[int, Stamps] = {}
        faults: list[SetupError] = []
        for column in columns[:8]:
            try:
                found[column] = self._stamps(column)
            except SetupError as fault:
                faults.append(fault)

        def merit(column: int) -> tuple[bool, ...]:
            stamps = found[column]
            zoned = not np.isnan(stamps.offset).all() or zone_in(self._grid.headers[column]) == "UTC"
            moves = np.mean(stamps.wall[1:] != stamps.wall[:-1]) if len(stamps) > 1 else 1.0
            return (
                moves > 0,
                bool(moves > 0.5),
                not _END_WORDS & {*self._words(column)},
                stamps.has_clock,
                zoned,
            )

        dates = sorted((c for c in found if found[c].has_date), key=merit, reverse=True)
        clocks = sorted((c for c in found if not found[c].has_date), key=merit, reverse=True)
        if faults and not (dates and all(merit(dates[0])[:4])):
            raise faults[0]
        if not dates:
            if "day" in self._parts or "day of year" in self._parts:
                return self._from_parts((clocks[0], found[clocks[0]]) if clocks else None)
            return Time(found[clocks[0]], (clocks[0],)) if clocks and not self._elapsed_columns() else None
        date = Time(found[dates[0]], (dates[0],))
        if np.nansum(date.stamps.wall % DAY) == 0 and not date.stamps.ending:
            date = self._within_days(date, (clocks[0], found[clocks[0]]) if clocks else None)
        if (
            len(date.stamps) > 1
            and np.all(date.stamps.wall == date.stamps.wall[0])
            and self._elapsed_columns()
        ):
            return None  # the date of a test, beside its running time
        return date

    def _from_parts(self, clock: tuple[int, Stamps] | None = None) -> Time | None:
        names = ("year", "month", "day", "day of year")
        values = {
            n: v for n in names if n in self._parts and (v := self._numbers(self._parts[n])) is not None
        }
        if not ({"month", "day"} <= {*values} or "day of year" in values or {"year", "month"} <= {*values}):
            return None
        ones = np.ones(len(self._grid.lines))
        year = full_year(values.get("year", ones * YEARLESS))
        if "month" in values and ("day" in values or "day of year" not in values):
            wall = midnights(year, values["month"], values.get("day", ones))
        else:
            year = year if "year" in values else ones * (YEARLESS + 1)
            valid = (values["day of year"] >= 1) & (values["day of year"] < 367)
            wall = midnights(year, ones, ones) + (np.where(valid, values["day of year"], np.nan) - 1) * DAY
        stamps = Stamps(wall, ones * np.nan, has_clock=False, has_year="year" in values)
        return self._within_days(Time(stamps, tuple(self._parts[name] for name in values)), clock)

    def _within_days(self, date: Time, clock: tuple[int, Stamps] | None) -> Time:
        """Add the time of day to dates, from a column of clock times or of numbered hours or periods."""
        stamps = replace(date.stamps, has_clock=True)
        if clock:
            time = clock[1]
            wall = stamps.wall + np.where(time.wall <= DAY + 3600, time.wall, np.nan)
            return Time(
                replace(stamps, wall=wall, ending=time.ending, interval=time.interval),
                (*date.columns, clock[0]),
            )
        others = [c for c in self._candidates if c not in (*date.columns, *self.stamp_columns)]
        named = [self._parts[part] for part in ("hour", "period") if part in self._parts]
        named += [
            c for c in others if self._options.time_column or key(self._headings[c].name) in ("time", "hhmm")
        ]
        repeats = bool(np.any(stamps.wall[1:] == stamps.wall[:-1]))
        if not named or not repeats or (count := self._numbers(named[0])) is None or np.isnan(count).all():
            return date
        column, columns = named[0], (*date.columns, named[0])
        count = np.where((count >= 0) & (count <= 2500), count, np.nan)
        low, high = np.nanmin(count, initial=np.inf), np.nanmax(count, initial=0)
        extra = np.zeros(len(count))
        for part, length in (("minute", 60), ("second", 1)):
            if part in self._parts and (values := self._numbers(self._parts[part])) is not None:
                extra += np.where((values >= 0) & (values <= 60), values, np.nan) * length
                columns += (self._parts[part],)
        if high >= 100 and not (count % 100 >= 60).any():  # 0, 30, 100, 130 ... 2330
            count, extra = count // 100, count % 100 * 60
            low, high = np.nanmin(count), np.nanmax(count)
        is_hour = high <= 25 and not (column == self._parts.get("period") and high < 23)
        if is_hour and (low == 0 or extra.any() or np.nansum(count % 1) or not self._hours_end(column, high)):
            of_day = count * 3600 + extra
            if low >= 1 and high == 24 and np.nanmax(of_day) > DAY:  # hour 24, minute 30 is in the 24th hour
                of_day -= 3600
            ending = bool(np.nanmax(of_day, initial=0) == DAY and np.nanmin(of_day, initial=DAY) > 0)
            return Time(replace(stamps, wall=stamps.wall + of_day, ending=ending), columns)
        count = count + (low == 0)
        period = 3600.0 if is_hour else self._period(column, high + (low == 0))
        return Time(replace(stamps, wall=stamps.wall + (count - 1) * period), columns, count, period)

    def _hours_end(self, column: int, highest: float) -> bool:
        """Whether hours with no 0 among them are numbered 1 to 24."""
        names = {*self._words(column)}
        if self._options.stamps or highest >= 24 or names & (_END_WORDS | _START_WORDS):
            stated = self._options.stamps
            return stated == "end" if stated else bool(highest >= 24 or names & _END_WORDS)
        raise self._grid.fault(
            f"{self._grid.title(column)} has neither an hour 0 nor an hour 24, so hour 1 may begin or end at "
            "01:00. Give --stamps start or --stamps end."
        )

    def _period(self, column: int, highest: float) -> float:
        if self._options.time_unit not in (None, "unix", "excel"):
            return unit_length(self._options.time_unit or "")
        for length in (1800.0, 900.0, 600.0, 300.0, 60.0):
            if round(highest * length / 3600, 6) in (23, 24, 25):
                return length
        raise self._grid.fault(
            f"{self._grid.title(column)} counts to {highest:g}, which does not show how long a period is. "
            "Give it, as in --time-unit 30min."
        )

    def _elapsed_columns(self) -> list[int]:
        """The columns of numbers that may be a running time, the likeliest first."""
        plain = [c for c in self._candidates if c not in self.stamp_columns]
        named = [c for c in plain if self._is_time_name(c) and self._headings[c].unit in ("", *_SECONDS)]
        named.sort(
            key=lambda c: (self._grid.headers[c] == "T", key(self._headings[c].stem) not in ("time", "t"))
        )
        named += [self._parts[part] for part in ("second", "minute", "hour", "day") if part in self._parts]
        first = [
            c
            for c in plain[:1]
            if c == 0
            and (self._headings[0].unit in _SECONDS or self._options.time_unit or not any(self._grid.headers))
        ]
        return [*named, *first]

    def _from_numbers(self) -> Time:
        grid = self._grid
        columns = self._elapsed_columns() or ([0] if not grid.headers[0] and self._is_not_a_count(0) else [])
        if not columns:
            names = ", ".join(repr(heading.name) for heading in self._headings[:8])
            raise grid.fault(
                f"no time column is found among {names}. Call it 'time', with dates or seconds in it, or name "
                "it with --time-column (and --time-unit, if it counts something else than seconds)."
            )
        column = columns[0]
        values = self._numbers(column)
        if values is None or np.isnan(values).all():
            cells = grid.columns[column]
            odd = (
                [row for row, cell in enumerate(cells.texts()[:100_000]) if kind_of(cell) != Kind.NUMBER]
                if isinstance(cells, Cells)
                else []
            )
            raise grid.fault(
                f"{grid.cell(column, odd[0] if odd else 0)} in {grid.title(column)} is not a time. Write dates "
                "such as 2024-01-31 13:00, or seconds; or name the time column with --time-column.",
                odd[0] if odd else 0,
            )
        return Time(self._elapsed(column, np.where(np.abs(values) < 1e20, values, np.nan)), (column,))

    def _is_not_a_count(self, column: int) -> bool:
        values = self._numbers(column)
        return values is not None and not np.all(np.diff(values) == 1)

    def _elapsed(self, column: int, values: Floats) -> Stamps:
        grid, heading, unit = self._grid, self._headings[column], self._options.time_unit
        part = next((part for part, place in self._parts.items() if place == column), "")
        stated = heading.unit or {"second": "s", "minute": "min", "hour": "h", "day": "d"}.get(part, "")
        low, high = np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)
        unknown = values * np.nan
        scale = next(
            (scale for scale in (1.0, 1e3, 1e6, 1e9) if low > 6e8 * scale and high < 4.2e9 * scale), None
        )
        if unit == "unix" or (not unit and scale and stated in ("", "s", "ms", "us")):
            if not unit:
                grid.notes.append(
                    (
                        logging.INFO,
                        f"{grid.title(column)} is read as Unix time. --time-unit s overrules that.",
                    )
                )
            return Stamps(values / (scale or 1.0), np.zeros(len(values)))
        if unit == "excel" or (not unit and not stated and self._is_excel(column, values, low, high)):
            wall = (values - _EXCEL_1970) * DAY
            minutes = np.round(wall / 60) * 60
            whole = np.nanmax(np.abs(wall - minutes), initial=0) < 5 and len(np.unique(minutes)) == len(
                np.unique(wall)
            )
            return Stamps(minutes if whole else np.round(wall), unknown)
        length = unit_length(unit) if unit else _SECONDS.get(stated, 1.0) * heading.factor
        if not unit and stated not in ("", *_SECONDS):
            raise grid.fault(
                f"{grid.title(column)} is in {stated}, which is no unit of time. Give --time-unit."
            )
        counted = (
            length >= 3600 and low == 1 and bool(np.all(np.abs(np.diff(values)) == 1)) and bool(part or unit)
        )
        seconds = values if length == 1 else np.round(values * length, 9 if length < 60 else 6)
        return Stamps(seconds, unknown, has_date=False, has_clock=False, ending=counted)

    def _is_excel(self, column: int, values: Floats, low: float, high: float) -> bool:
        """Whether numbers around 45000 are a spreadsheet's days since 1900 rather than seconds."""
        spacing = np.abs(np.diff(values[~np.isnan(values)]))
        step = float(np.median(spacing)) if spacing.size else 1.0
        dated = re.search(r"dat[eau]|fecha", key(self._headings[column].name))
        if not (low > 29000 and high < 62000 and (step <= 1 or dated)):
            return False
        if dated or (
            abs(step * 1440 - round(step * 1440)) < 0.05 and abs(step * 1000 - round(step * 1000)) > 0.01
        ):
            text = f"{self._grid.title(column)} is read as spreadsheet dates. --time-unit s overrules that."
            self._grid.notes.append((logging.INFO, text))
            return True
        raise self._grid.fault(
            f"{self._grid.cell(column, 0)} in {self._grid.title(column)} may be seconds or a spreadsheet's date. "
            "Give --time-unit s or --time-unit excel.",
            0,
        )
