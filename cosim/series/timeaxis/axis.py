"""From the stamps as a file gives them to ascending seconds, each at the start of its interval."""

import re
from dataclasses import dataclass

import numpy as np

from cosim.base.duration import format_duration
from cosim.base.errors import SetupError
from cosim.series.gaps import usual_step
from cosim.series.options import ReadOptions
from cosim.series.sheet.cells import Floats, Mask, Rows
from cosim.series.sheet.dates import DAY
from cosim.series.sheet.grid import Grid
from cosim.series.timeaxis.daylight_saving import Clock, unzoned_change, zone_with, zones_changing
from cosim.series.timeaxis.daytime import past_midnight
from cosim.series.timeaxis.hours import Time
from cosim.series.timeaxis.statements import ends_said
from cosim.series.timeaxis.typical import in_one_year
from cosim.series.zones import fixed_zone, format_moment

_EARLIEST, _LATEST = -11.6e9, 13.5e9  # the years 1600 and 2400


class TimeGoesBack(SetupError):
    """The file is no time series, but may be several recordings."""


class ClockFault(SetupError):
    """Stamps that do not fit their zone."""

    zones: tuple[str, ...] = ()  # in which they might
    may_be_ends = True
    advice = ""  # for when no option is found that makes the file read


@dataclass(frozen=True)
class Axis:
    rows: Rows  # of the grid, in the order of time
    seconds: Floats
    dated: bool = False
    timezone: str | None = None  # that days are local to
    zoned: bool = False  # whether the stamps are known in UTC, and not just taken as such
    zone_text: str = ""
    stamps_text: str = ""


class AxisBuilder:
    """For some `rows` of a grid. `values` are its columns of numbers, which tell empty and repeated rows."""

    def __init__(
        self, grid: Grid, time: Time, values: list[Floats], options: ReadOptions, zone: str | None
    ) -> None:
        self._grid, self._time, self._values, self._options, self._stated = grid, time, values, options, zone
        self._stamps = time.stamps
        self._said_ends, self._may_say_ends = ends_said(grid)
        self._empty = np.ones(len(grid.lines), bool)
        for column in values:
            self._empty &= np.isnan(column)

    def build(self, rows: Rows) -> Axis:
        rows = self._with_stamps(rows)
        wall = self._stamps.wall[rows]
        turns = np.diff(wall)
        if (turns < 0).sum() > (turns > 0).sum():
            rows, wall = rows[::-1], wall[::-1]
        step = self._time.period or usual_step(wall, dated=True) or 0.0
        stamps, given = self._stamps, self._options.stamps
        rolled = past_midnight(wall, step, stamps.has_date) if stamps.has_clock else None
        wall = wall if rolled is None else rolled
        closes_days = rolled is not None and stamps.has_date  # their 00:00 is 24:00
        ending = (
            given == "end" if given else closes_days or stamps.ending or self._grid.ending or self._said_ends
        )
        shift = step if ending and self._time.numbers is None and not stamps.interval else 0.0
        meaning = (
            "the start of each interval" if stamps.interval else "points in time, or starts of intervals"
        )
        if shift or self._time.numbers is not None:
            meaning = (
                f"each marks the end of its {format_duration(step)} in the file, and is moved to the start"
            )
            self._grid.note(f"stamps: {meaning}.")
        if not stamps.has_date:
            self._check_ascending(rows, wall)
            if stamps.has_clock and self._options.timezone:
                self._grid.warn("no dates are found, so `timezone` is not used. `time_column` can name them.")
            return Axis(rows, wall - shift, stamps_text=meaning)
        if not shift and not given and not stamps.interval and not self._time.has_ends:
            self._hint_at_ends(wall, step)
        if moved := in_one_year(self._grid, wall - shift, self._stamps.has_year, self._options.typical_year):
            rows, wall = rows[moved[0]], moved[1] + shift
        rows, seconds, zone, zone_text = self._in_utc(rows, wall, step, shift)
        rows, seconds = self._in_order(rows, seconds, step)
        local = self._options.timezone or (None if zone == "UTC" else zone)
        return Axis(rows, seconds, True, local, zone is not None, zone_text, meaning)

    def _clock_fault(self, text: str, row: int, advice: str, *zones: str) -> ClockFault:
        fault = ClockFault(*self._grid.fault(text, row).faults)
        fault.zones, fault.advice = (*zones_changing(self._stamps.wall[row]), *zones), advice
        fault.may_be_ends = not self._time.has_ends
        return fault

    def _shown(self, row: int) -> str:
        wall = self._stamps.wall[row]
        return format_moment(wall, None) if self._stamps.has_date else f"{wall:.12g} s"

    def _with_stamps(self, rows: Rows) -> Rows:
        wall = self._stamps.wall[rows]
        valid = (wall > _EARLIEST) & (wall < _LATEST) if self._stamps.has_date else ~np.isnan(wall)
        for row in rows[~valid].tolist() if not valid.all() else ():
            cells = [self._grid.cell(column, row) for column in self._time.columns]
            blank = all(cell == "an empty cell" for cell in cells)
            if valid.any() and blank and self._empty[row]:
                continue
            if valid.any() and row == rows[-1] and not re.search(r"[0-9]", cells[0]):
                self._grid.warn(f"skipped {self._grid.place(row)}, which has no time.")
                continue
            raise self._grid.fault(
                f"{' with '.join(cells)} in {self._grid.title(self._time.columns[0])} is not a valid time. "
                "Fix the row, or give `date_order` or `time_column` if the file is misunderstood.",
                row,
            )
        return rows[valid]

    def _check_ascending(self, rows: Rows, seconds: Floats) -> None:
        if (back := np.diff(seconds) < 0).any():
            before, row = rows[back.argmax()], rows[back.argmax() + 1]
            raise TimeGoesBack(
                f"{self._grid.label}, {self._grid.place(row)}: the time goes back from {self._shown(before)} "
                f"to {self._shown(row)}. A run's table holds one recording: sort its rows, split the file, "
                "or name the right `time_column`. (`cosim fit` takes such a file as it is.)"
            )
        if len(seconds) > 3 * len(np.unique(seconds)) or (len(seconds) > 2 and seconds[0] == seconds[-1]):
            raise self._grid.fault(
                f"{self._grid.title(self._time.columns[0])} does not advance in most rows. Name the "
                "columns that tell the time, as in time_column='Date,Hour'."
            )

    def _hint_at_ends(self, wall: Floats, step: float) -> None:
        fix = "If their stamps mark the ends of intervals, give stamps='end'."
        if self._may_say_ends and self._time.numbers is None and self._stamps.has_clock:
            self._grid.warn(
                f"{self._may_say_ends} may speak of the rows' times. {fix} If not, give stamps='start'."
            )
        elif 60 <= step < DAY and self._stamps.offset.any():
            for span, name in ((DAY, "midnight"), (3600, "a full hour"))[: 1 + (step <= 900)]:
                is_closed = wall[-1] % span == 0 or (span == DAY and step < 3600)
                if wall[0] % span == step and is_closed:
                    self._grid.warn(
                        f"the rows begin one step after {name}. {fix} If not, give stamps='start'."
                    )
                    break

    def _in_utc(
        self, rows: Rows, wall: Floats, step: float, shift: float
    ) -> tuple[Rows, Floats, str | None, str]:
        offset, given = self._stamps.offset[rows], self._options.timezone
        if (np.abs(offset) > 15 * 3600).any():
            row = int(rows[np.argmax(np.abs(offset) > 15 * 3600)])
            raise self._grid.fault(
                f"{self._grid.cell(self._time.columns[0], row)} has no real offset from UTC.", row
            )
        if not np.isnan(offset).any():
            utc = wall - offset
            zone = self._stamps.zone or zone_with(utc, offset) or "UTC"
            return rows, utc - shift, zone, f"as each stamp states; shown in {given or zone}"
        stated = None if given and self._options.time_column else self._stated
        if stated or given:
            rows, utc, zone = self._best_localised(rows, wall, [z for z in (stated, given) if z], step, shift)
            if given and zone != given:
                self._grid.note(
                    f"its stamps are in {zone}, as the file states; {given} only sets local days."
                )
            return rows, utc, zone, f"{zone}, {'as given' if zone == given else 'as the file states'}"
        self._refuse_unzoned(rows, wall - shift, step)
        if self._stamps.has_clock:
            self._grid.note("its stamps state no zone, and are taken as UTC. `timezone` names theirs.")
        return rows, wall - shift, None, "none stated, so taken as UTC"

    def _best_localised(
        self, rows: Rows, wall: Floats, zones: list[str], step: float, shift: float
    ) -> tuple[Rows, Floats, str]:
        """In the first zone that leaves the fewest odd steps."""
        fits, faults = [], []
        for zone in zones:
            # Some files stamp an end by the clock of its start, others by the clock of that instant.
            for early in dict.fromkeys((shift, 0.0)):
                try:
                    kept, utc = self._localised(rows, wall - early, zone, step)
                    fits.append((kept, utc - (shift - early), zone))
                except SetupError as fault:
                    faults.append(fault)
        if not fits:
            raise faults[-1]
        return min(fits, key=lambda fit: int(np.sum(np.diff(fit[1]) != step)) if step < DAY else 0)

    def _refuse_unzoned(self, rows: Rows, wall: Floats, step: float) -> None:
        numbers = self._time.numbers
        if not (naive := np.isnan(self._stamps.offset[rows])).all():
            row = int(rows[naive.argmax()])
            raise self._grid.fault("this stamp states no zone, but others do. Give its `timezone`.", row)
        change = unzoned_change(wall, self._empty[rows], step, numbers is not None)
        if numbers is not None and (late := numbers[rows] * step > DAY).any():
            change = max(int(late.argmax()) - 1, 0), "a 25th hour follows"
        if change:
            row, seen = int(rows[change[0]]), change[1]
            zones = ", ".join(f"timezone={zone!r}" for zone in zones_changing(self._stamps.wall[row]))
            gap = " If it is only a gap, give timezone='UTC'." if "skipped" in seen else ""
            year = "" if self._stamps.has_year else ", and `typical_year`"
            raise self._clock_fault(
                f"{seen} at {self._shown(row)}, as when clocks change.{gap} The file cannot show its time "
                f"zone, so give the `timezone` of the place that it comes from{year}.",
                row,
                f"Among those that changed then are {zones}." if zones else "",
            )

    def _localised(self, rows: Rows, wall: Floats, zone: str, step: float) -> tuple[Rows, Floats]:
        clock = Clock.of(zone, wall)
        utc, skipped = clock.to_utc(wall)
        if self._time.numbers is not None:
            self._count_through_changes(clock, self._time.numbers[rows], wall, utc, skipped, step)
        offset = self._stamps.offset[rows]
        utc, skipped = (
            np.where(np.isnan(offset), utc, wall - offset),
            skipped & np.isnan(offset) & (step < DAY),
        )
        filled = np.flatnonzero(skipped & ~self._empty[rows])
        if filled.size and not self._are_fillers(rows, filled, round(3600 / (step or 3600))):
            row, standard = int(rows[filled[0]]), fixed_zone(clock.offsets.min())
            raise self._clock_fault(
                f"{format_moment(wall[filled[0]], None)} has values, but the clocks of {zone} skipped "
                "that hour.",
                row,
                f"If the file keeps standard time all year, give timezone={standard!r}.",
                standard,
            )
        if filled.size:
            self._grid.note(f"dropped {filled.size} filler rows in the hour that the clocks skipped.")
        return rows[~skipped], utc[~skipped]

    def _count_through_changes(
        self, clock: Clock, numbers: Floats, wall: Floats, utc: Floats, skipped: Mask, step: float
    ) -> None:
        """Hours numbered 1 to 23 or 1 to 25 count from midnight, whatever the clock does."""
        days = wall - (numbers - 1) * step
        for begin, _, is_short in clock.odd_hours():
            day = np.flatnonzero(days == begin // DAY * DAY)
            if not day.size:
                continue
            last = numbers[day].max() * step
            if last < DAY if is_short else last > DAY:
                order = numbers[day]
                if not is_short and len(day) * step == DAY + 3600 and numbers[day[-1]] * step == DAY:
                    order = np.arange(
                        1.0, len(day) + 1
                    )  # the extra hour is called 25, but stands in its place
                utc[day] = clock.to_utc(days[day[:1]])[0] + (order - 1) * step
                skipped[day] = False

    def _are_fillers(self, rows: Rows, places: Rows, hour: int) -> bool:
        """Whether rows only copy a neighbouring row or hour, as where every day must have 24 hours."""

        def copies(others: Rows) -> bool:
            inside = rows[np.clip(others, 0, len(rows) - 1)]
            return (
                others.min() >= 0
                and others.max() < len(rows)
                and bool(self._same(rows[places], inside).all())
            )

        outside = np.setdiff1d(np.arange(len(rows)), places)
        after = np.searchsorted(outside, places)
        neighbours = [outside[np.clip(after + side, 0, len(outside) - 1)] for side in (-1, 0) if outside.size]
        # A series that stands still at night, as solar power does, copies its neighbours by nature.
        stands_still = all(copies(others) for others in neighbours)
        return not stands_still and any(
            copies(others) for others in (places - hour, places + hour, *neighbours)
        )

    def _same(self, rows: Rows, others: Rows) -> Mask:
        same = np.ones(len(rows), bool)
        for column in self._values:
            same &= (column[rows] == column[others]) | (np.isnan(column[rows]) & np.isnan(column[others]))
        return same

    def _in_order(self, rows: Rows, seconds: Floats, step: float) -> tuple[Rows, Floats]:
        if not rows.size:
            raise self._grid.fault("has no rows at times that exist. Check `timezone`.")
        if (np.diff(seconds) > 0).all():
            return rows, seconds
        order = np.lexsort((self._empty[rows], seconds))
        back = np.diff(seconds) < 0
        first_back = int(rows[back.argmax() + 1])
        rows, seconds = rows[order], seconds[order]
        again = np.flatnonzero(np.diff(seconds) == 0) + 1
        differ = again[~self._same(rows[again], rows[again - 1]) & ~self._empty[rows[again]]]
        # A logger writes two rows in a second when its state changes. Slower files repeat by mistake.
        is_log = self._time.is_log or step < 300 or (step < 3600 and np.mean(seconds % 60 != 0) > 0.5)
        if differ.size and is_log and not back.any() and len(differ) <= len(rows) / 3:
            self._grid.warn(
                f"{self._grid.place(rows[differ[0]])} has the time of the row before, with other values. "
                f"That is read as a jump ({len(differ)} in all)."
            )
            again = np.setdiff1d(again, differ)
        elif differ.size:
            row, other = rows[differ[0]], rows[differ[0] - 1]
            raise self._clock_fault(
                f"{self._shown(row)} is also the time of {self._grid.place(other)}, with other values.",
                row,
                "Keep one row for each time, or pick rows with `where`. If the clocks changed there, give "
                "the right `timezone`; if another column has the time of day, name both: "
                "time_column='Date,Hour'.",
            )
        if again.size:
            self._grid.note(
                f"dropped {again.size} repeated rows, the first at {self._grid.place(rows[again[0]])}."
            )
        elif back.any():
            self._grid.note(
                f"the rows are out of order, first at {self._grid.place(first_back)}, and are sorted."
            )
        return np.delete(rows, again), np.delete(seconds, again)
