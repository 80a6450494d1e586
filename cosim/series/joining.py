"""Joining several files in time, into the reading that one long file would give."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from cosim.base.errors import SetupError
from cosim.base.spelling import unit_named
from cosim.base.units import conversion
from cosim.series.gaps import Gaps, end_of_rows, usual_step
from cosim.series.lookup import Lookup, loose
from cosim.series.options import ReadOptions, check_size
from cosim.series.reader import Entry, Reading
from cosim.series.sheet.cells import Cells, Floats, Mask, Rows
from cosim.series.sheet.quantities import same_quantity
from cosim.series.sheet.values import Values
from cosim.series.timeaxis.axis import Axis
from cosim.series.timeaxis.daylight_saving import Clock, zone_with
from cosim.series.zones import format_moment

Note = tuple[int, str]


@dataclass(frozen=True)
class _Part:
    """A column of one file."""

    file: str
    entry: Entry
    asked: str = ""  # the unit that the option `units` gives it

    @property
    def axis(self) -> Axis:
        assert self.entry.axis
        return self.entry.axis

    @property
    def unit(self) -> str:
        return self.entry.values.unit


class _Clash(Exception):
    """Why the files' columns do not make one."""


def joined(files: Sequence[tuple[Reading, str]], options: ReadOptions) -> Reading:
    """Each file comes with the column that its name singles out, if any. The earliest names the columns."""
    if len({bool(column) for _, column in files}) > 1:
        raise SetupError("Name a column for each of the files to be joined, as FILE#COLUMN, or for none.")
    readings = sorted((_narrowed(*file) for file in files), key=lambda r: (_stamps(r)[0], r.grid.label))
    labels = [reading.grid.label for reading in readings]
    others = [Path(one).name for one in labels[1:]] if len(labels) < 4 else [f"{len(labels) - 1} more files"]
    label = " + ".join([labels[0], *others])
    zone = _common_zone(readings)
    spans = {reading.grid.label: _stamps(reading) for reading in readings}
    parts = [_parts(reading, reading.entries, options) for reading in readings]
    columns = [[own[0] for own in parts]] if files[0][1] else _matched(parts)
    check_size(label, sum(map(len, spans.values())) * len(columns))
    stamps = _matched(_parts(reading, reading.stamp_entries, options) for reading in readings)
    grid = replace(
        readings[0].grid,
        label=label,
        form="; ".join(dict.fromkeys(reading.grid.form for reading in readings)),
        notes=_notes([(reading.grid.label, reading.grid.notes) for reading in readings]),
    )
    axes: list[Floats] = []  # columns with equal stamps share them

    def entry(column: list[_Part]) -> Entry:
        one = _joined_column(column, spans)
        assert one.axis
        seconds = next((known for known in axes if np.array_equal(known, one.axis.seconds)), None)
        if seconds is None:
            axes.append(seconds := one.axis.seconds)
        return replace(one, axis=replace(one.axis, seconds=seconds, timezone=zone))

    return Reading(grid, [*map(entry, columns)], readings[0].time_names, [*map(entry, stamps)])


def _narrowed(reading: Reading, column: str) -> Reading:
    lookup = Lookup.of_reading(reading)
    if not reading.entries:
        raise lookup.no_values()
    if not column:
        return reading
    units = lookup.choose(ReadOptions(), column)
    entry = next(entry for entry in reading.entries if entry.name in lookup.chosen)
    if units:
        entry = replace(entry, values=replace(entry.values, unit=units[entry.name], guess=None))
    return replace(reading, entries=[entry], stamp_entries=[])


def _stamps(reading: Reading) -> Floats:
    axes = {id(entry.axis.seconds): entry.axis.seconds for entry in reading.entries if entry.axis}
    return np.unique(np.concatenate([*axes.values()]))


def _common_zone(readings: list[Reading]) -> str | None:
    """That of local days. A winter's file in UTC+01:00 and a summer's in UTC+02:00 show one zone together."""
    axes = {r.grid.label: axis for r in readings if (axis := r.entries[0].axis)}
    for (file, axis), (other, theirs) in combinations(axes.items(), 2):
        if axis.dated != theirs.dated:
            dated, plain = (file, other) if axis.dated else (other, file)
            raise SetupError(f"{dated} has dates, but {plain} has only seconds, so they cannot be joined.")
        if axis.zoned != theirs.zoned:
            zoned, plain = (file, other) if axis.zoned else (other, file)
            raise SetupError(f"{zoned} states its time zone, but {plain} does not. Give its `timezone`.")
    zones = list(dict.fromkeys(axis.timezone for axis in axes.values() if axis.timezone))
    if len(zones) < 2:
        return next(iter(zones), None)
    local = [(axis.timezone, axis.seconds) for axis in axes.values() if axis.timezone]
    offsets = np.concatenate([Clock.of(zone, seconds).offset_at(seconds) for zone, seconds in local])
    return zone_with(np.concatenate([seconds for _, seconds in local]), offsets, zones) or zones[0]


def _parts(reading: Reading, entries: list[Entry], options: ReadOptions) -> list[_Part]:
    lookup = Lookup.of_reading(reading)
    asked = {
        column: unit_named(unit) or unit
        for name, unit in options.units.items()
        for column in lookup.candidates(name, among_all=True)
    }
    return [_Part(reading.grid.label, entry, asked.get(entry.name, "")) for entry in entries]


def _matched(files: Iterable[list[_Part]]) -> list[list[_Part]]:
    """The parts of each column. Two belong together by the strictest rule that pairs just these two."""

    def same_stem(one: _Part, other: _Part) -> bool:
        fit = not (one.unit and other.unit) or same_quantity(one.unit, other.unit)
        return fit and loose(one.entry.stem) == loose(other.entry.stem) != ""

    rules: list[Callable[[_Part, _Part], bool]] = [
        lambda one, other: one.entry.name == other.entry.name,
        lambda one, other: loose(one.entry.name) == loose(other.entry.name) != "",
        same_stem,
    ]
    columns: list[list[_Part]] = []
    for parts in files:
        free, left = dict(enumerate(columns)), dict(enumerate(parts))
        for rule in rules:
            pairs = [(c, p) for c in free for p in left if any(rule(known, left[p]) for known in free[c])]
            for c, p in pairs:
                if sum(c == column or p == part for column, part in pairs) == 1:
                    free.pop(c).append(left.pop(p))
        columns += [[part] for part in left.values()]
    return columns


def _notes(by_file: list[tuple[str, list[Note]]]) -> list[Note]:
    """What holds for every file is said once."""
    common = set.intersection(*({*notes} for _, notes in by_file))
    return [
        (level, text if (level, text) in common else f"in {file}: {text}")
        for file, notes in by_file
        for level, text in notes
    ]


def _joined_column(parts: list[_Part], spans: dict[str, Floats]) -> Entry:
    first = parts[0].entry
    names = [name for part in parts for name in (part.entry.name, part.entry.header, part.entry.stem) if name]
    numbered = first.other_names if parts[0].file == next(iter(spans)) else ()  # as in the earliest file
    entry = replace(first, other_names=tuple(dict.fromkeys([*numbered, *names])), cells=None)
    own = [part.entry.cells.take(part.axis.rows) for part in parts if part.entry.cells is not None]
    cells = Cells.joined(own) if len(own) == len(parts) and len({p.unit for p in parts}) == 1 else None
    codes = np.zeros(0)  # by which texts are compared
    if unread := [part for part in parts if part.entry.values.numbers is None]:
        part = min(unread, key=lambda part: (part.entry.is_worded, not part.entry.values.is_ambiguous))
        values = replace(part.entry.values, fault=f"in {part.file}: {part.entry.values.fault}")
        values.is_text &= len(unread) == len(parts)
        values.may_be_text |= part.entry.is_worded
        if cells is None:
            return replace(entry, values=values)
        codes = np.where(cells.empty(), np.nan, cells.distinct()[1])
    try:
        values = values if unread else _in_one_unit(parts)
        seconds, rows = _merged(parts, codes if values.numbers is None else values.numbers, cells)
    except _Clash as clash:
        fault = Values(None, fault=f"{first.name!r} {clash}", is_text=bool(unread), is_ambiguous=not unread)
        return replace(entry, values=fault)
    lacking = [file for file in spans if all(part.file != file for part in parts)]
    seconds, rows = _with_gaps(parts, seconds, rows, [spans[file] for file in lacking])
    if values.numbers is not None:
        values.numbers = np.append(values.numbers, np.nan)[rows]
    if lacking:
        values.notes = [*values.notes, (logging.WARNING, f"is not in {', '.join(lacking)}, so it has a gap.")]
    return replace(entry, values=values, axis=replace(parts[0].axis, rows=rows, seconds=seconds), cells=cells)


def _in_one_unit(parts: list[_Part]) -> Values:
    """The numbers of all parts, one after another."""
    columns = [(part, numbers) for part in parts if (numbers := part.entry.values.numbers) is not None]
    filled = [part for part, numbers in columns if not np.isnan(numbers).all()] or parts
    stated = {part.unit for part in filled} - {""}
    differ = len({part.unit for part in filled}) > 1
    asked = next((part.asked for part in parts if part.asked), "") if differ else ""
    lead = next((part for part in filled if part.unit), filled[0])
    unit, converted = asked or lead.unit, []
    notes = _notes([(part.file, part.entry.values.notes) for part in parts])
    for part, numbers in columns:
        if part.entry.name != parts[0].entry.name:
            notes.append((logging.INFO, f"is called {part.entry.name!r} in {part.file}."))
        if part.unit == unit or all(part is not other for other in filled) or (asked and not part.unit):
            converted.append(numbers)
        elif not part.unit and len(stated) == 1:
            text = f"states no unit in {part.file}, and is taken to be in {unit}. `units` gives another."
            notes.append((logging.WARNING, text))
            converted.append(numbers)
        elif not part.unit:
            raise _Clash(f"has several units, but none in {part.file}. Give that one with `units`.")
        elif same_quantity(part.unit, unit):
            gain, offset = conversion(part.unit, unit)
            notes.append((logging.INFO, f"is in {part.unit} in {part.file}, and is converted to {unit}."))
            converted.append(numbers * gain + offset)
        else:
            where = "by `units`" if asked else f"in {lead.file}"
            raise _Clash(f"is in {unit} {where}, but in {part.unit} in {part.file}. Correct one.")
    is_guess = not differ and all(part.entry.values.guess for part in filled)
    return Values(
        np.concatenate(converted),
        unit,
        is_switch=any(part.entry.values.is_switch for part in parts),
        guess=lead.entry.values.guess if is_guess else None,
        notes=notes,
    )


def _merged(parts: list[_Part], values: Floats, cells: Cells | None) -> tuple[Floats, Rows]:
    """The stamps in order, each once, and their places among the rows of all parts."""
    stamps = [part.axis.seconds for part in parts]
    starts = np.cumsum([0, *map(len, stamps)])
    owners = np.repeat(np.arange(len(parts)), np.diff(starts))
    seconds = np.concatenate(stamps)
    turns = np.concatenate([np.arange(len(own)) - np.searchsorted(own, own) for own in stamps])  # in a jump
    order = np.lexsort((np.isnan(values), turns, seconds))
    again = np.append(False, (np.diff(seconds[order]) == 0) & (np.diff(turns[order]) == 0))
    rows, others = order[np.flatnonzero(again) - 1], order[again]
    tolerance = 1e-12 * np.nanmax(np.abs(values), initial=0)  # for the rounding of a conversion
    if (differ := np.abs(values[rows] - values[others]) > tolerance).any():
        one, other = (
            f"{f'{values[row]:.10g}' if cells is None else cells[row][:40]} in {parts[owners[row]].file}"
            for row in (rows[differ][0], others[differ][0])
        )
        raise _Clash(
            f"is {one}, but {other}, at {_moment(parts[0], seconds[rows[differ][0]])} ({differ.sum()} such "
            "rows in all). Remove the overlap from one file, or keep other `columns`."
        )
    kept = order[~again]
    for place, part in enumerate(parts):
        inside = _is_between(part, values[starts[place] : starts[place + 1]], seconds[kept])
        if (clashing := kept[inside & ~np.isnan(values[kept])]).size:
            raise _Clash(
                f"has rows at different times where {part.file} and {parts[owners[clashing[0]]].file} "
                f"overlap, first at {_moment(part, seconds[clashing[0]])}. Remove the overlap from one file."
            )
        kept = kept[~inside]
    return seconds[kept], kept


def _is_between(part: _Part, values: Floats, times: Floats) -> Mask:
    """Which times lie between the part's rows, where it has data of its own."""
    stamps = part.axis.seconds
    found = Gaps(stamps, values, usual_step(stamps, part.axis.dated))
    rows = np.searchsorted(found.seconds, times, "right") - 1
    inside = (times > stamps[0]) & (times < stamps[-1])
    return np.asarray(inside & (found.seconds[rows] != times) & ~np.isnan(found.values[rows]))


def _with_gaps(parts: list[_Part], seconds: Floats, rows: Rows, lacking: list[Floats]) -> tuple[Floats, Rows]:
    """With empty rows, numbered -1, where a file lacks the column, and between files that have no step."""
    spans = [(part.axis.seconds[0], end_of_rows(part.axis.seconds, part.axis.dated)) for part in parts]
    empty = np.unique(np.concatenate([[], *lacking]))
    for begin, end in spans:
        empty = empty[(empty < begin) | (empty >= end)]
    empty = np.setdiff1d(empty, seconds)
    if not parts[0].axis.dated and usual_step(seconds, False) is None:
        ends = [end for _, end in spans if not any(a <= end + 1e-9 * abs(end) < b for a, b in spans)]
        empty = np.union1d(empty, [end for end in ends if end < seconds[-1]])
    places = np.searchsorted(seconds, empty, "right")
    return np.insert(seconds, places, empty), np.insert(rows, places, -1)


def _moment(part: _Part, stamp: float) -> str:
    return format_moment(stamp, part.axis.timezone) if part.axis.dated else f"{stamp:.12g} s"
