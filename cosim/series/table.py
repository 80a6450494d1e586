"""Tables of time series, from files, frames or series."""

import copy
import logging
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim.base.duration import Duration
from cosim.base.errors import SetupError, suggest
from cosim.series.options import ReadOptions
from cosim.series.series import Series, SharedGaps, TextSeries, series_fields

if TYPE_CHECKING:
    import pandas as pd

    from cosim.series.reader import Entry, Reading
    from cosim.series.sheet.grid import Grid

File: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = "File | Iterable[File] | pd.DataFrame | pd.Series | Series | Iterable[Series]"
log = logging.getLogger("cosim.series")


class Table:
    """Named time series. As a component of a system, each is an output.

    `source` is a file, "FILE#COLUMN", "FILE#COLUMN[UNIT]", a list of files that are joined in time, a pandas
    frame or some Series. With `repeat`, the data starts again where it ends, on the same dates if it covers
    whole years. `growth` is then its yearly rate, such as 0.02, or a rate for each column that grows.

    The options are `columns` (those to keep), `units` (by column), `hold` (columns that are held rather than
    interpolated, or True for all) and those that settle how a file is read: `timezone`, `max_gap`,
    `date_order`, `decimal`, `stamps`, `time_column`, `time_unit`, `missing`, `where`, `split_by`,
    `typical_year`, `encoding`, `delimiter`, `header_line` and `sheet`.
    """

    def __init__(
        self,
        source: Source,
        *,
        repeat: bool = False,
        growth: float | Mapping[str, float] | None = None,
        **options: Any,
    ) -> None:
        from cosim.series.formats.delimited import GUESSED
        from cosim.series.joining import joined
        from cosim.series.lookup import Lookup
        from cosim.series.remedies import read_together

        self.options = ReadOptions.of(options)
        self.details: Mapping[str, str] = {}  # how the file was understood, for people
        self.zoned = True  # False if the stamps state no zone and none was given
        self._worded: dict[str, Entry] = {}  # the columns that have kept their cells
        self._time_names: list[str] = []
        self._guessed_encoding = False
        self._span: tuple[float, float] | None = None  # over which it has been repeated
        self._axes: list[NDArray[np.float64]] = []  # the stamps of a file's columns, which repeat as one
        items = _items(source)
        self._files = [split_source(item)[0] for item in items if isinstance(item, str | os.PathLike)]
        if given := [item for item in items if isinstance(item, Series)]:
            self._lookup, found = Lookup.of_series(given), {one.name: self._localised(one) for one in given}
            units = self._lookup.choose(self.options, "")
        else:
            grids, columns = zip(*(_opened(item, self.options) for item in items), strict=True)
            files = [*zip(read_together(grids, self.options), columns, strict=True)]
            reading, column = (joined(files, self.options), "") if files[1:] else files[0]
            self._axes = [*{id(e.axis.seconds): e.axis.seconds for e in reading.entries if e.axis}.values()]
            self._lookup = Lookup.of_reading(reading)
            units = self._lookup.choose(self.options, column)
            found = self._series_of(reading)
            _report(reading, self._lookup.chosen)
            chosen = set(self._lookup.chosen if self._lookup.is_narrowed else self._lookup.entries)
            entries = [*reading.stamp_entries, *(entry for entry in reading.entries if entry.name in chosen)]
            self._worded = {entry.name: entry for entry in entries if entry.cells is not None}
            self._time_names, self._guessed_encoding = reading.time_names, GUESSED in reading.grid.form
        hold = self.options.hold
        self._units = units
        self._held = (
            {*found, *self._worded}
            if hold is True
            else {self._lookup.require(name, among_all=True) for name in hold or ()}
        )
        self._numbers = {name: self._as_asked(found[name]) for name in self._lookup.chosen if name in found}
        if not isinstance(repeat, bool):
            raise SetupError(f"repeat: give true or false, not {repeat!r}.")
        self.repeats = repeat
        self._growth = {} if growth is None else self._rates(growth)

    @cached_property
    def series(self) -> Mapping[str, Series]:
        """The columns of numbers. A table with none is refused only here, since its text can feed inputs."""
        if not self._numbers:
            raise self._lookup.no_values()
        return self._numbers

    @property
    def max_gap(self) -> Duration:
        return self.options.max_gap

    @property
    def unread(self) -> Mapping[str, str]:
        """The columns that give no series, with the reason."""
        return self._lookup.faults

    def find(self, name: str) -> Series | None:
        """By name, whatever its case, spaces or unit: `load` finds `Load_kW`. Refuses a column of text."""
        found = self._lookup.find(name)
        return None if found is None else self.series[found]

    def __getitem__(self, name: str) -> Series:
        return self.series[self._lookup.require(name)]

    def __repr__(self) -> str:
        return f"<Table {self._lookup.label}: {', '.join(self._lookup.chosen)}>"

    def _rates(self, growth: Any) -> dict[str, float]:
        label = self._lookup.label
        if not self.repeats:
            raise SetupError(f"{label}: `growth` applies to repeated data. Set `repeat` as well.")
        for rate in growth.values() if isinstance(growth, Mapping) else [growth]:
            if isinstance(rate, bool) or not isinstance(rate, Real) or not -1 < float(rate) < 1:
                raise SetupError(
                    f"growth: give a yearly rate above -1 and below 1, as 0.02 for 2 %, not {rate!r}."
                )
        if not isinstance(growth, Mapping):
            if len(self.series) > 1 and growth:
                raise SetupError(
                    f"{label}: has several columns, so say which of them grow, as in "
                    f"growth={{{next(iter(self.series))!r}: {growth}}}. They are {listed([*self.series])}."
                )
            growth = dict.fromkeys(self.series, growth)
        rates = {self._lookup.require(str(name)): float(rate) for name, rate in growth.items()}
        for name, rate in rates.items():
            if rate and self[name].unit in ("degC", "degF"):
                raise SetupError(f"{label}: {name} is in {self[name].unit}, which cannot grow by a factor.")
        return rates

    def _as_asked(self, series: Series) -> Series:
        if series.name in self._units:
            series = replace(series, unit=self._units[series.name], _guess=None)
        return replace(series, interpolation="hold") if series.name in self._held else series

    def _localised(self, series: Series) -> Series:
        zone = self.options.timezone
        return replace(series, timezone=zone) if series.dated and zone else series

    def _series_of(self, reading: "Reading") -> dict[str, Series]:
        found = {}
        for entry in reading.entries:
            if (axis := entry.axis) and entry.values.numbers is not None:
                found[entry.name] = _series(self._lookup.label, entry, entry.values.numbers)
                self.zoned = axis.zoned
                self.details = {
                    "format": reading.grid.form,
                    "time": ", ".join(reading.time_names) + ("" if axis.dated else ", as seconds of the run"),
                    "zone": axis.zone_text,
                    "stamps": axis.stamps_text,
                }
        return _sharing_gaps(reading.grid.label, found)


def _series(label: str, entry: "Entry", numbers: NDArray[np.float64]) -> Series:
    axis, values = entry.axis, entry.values
    assert axis
    rows = (entry.name, axis.seconds, numbers, values.unit, axis.dated, axis.timezone)
    return Series(
        *rows, "hold" if values.is_switch else "linear", f"{label}#{entry.name}", _guess=values.guess
    )


def _sharing_gaps(label: str, found: dict[str, Series]) -> dict[str, Series]:
    """Tells each series which others have its gaps, so that they report them in the same words."""
    empty = {name: np.isnan(one.values) for name, one in found.items()}
    alike: dict[tuple[int, int], list[str]] = {}
    for name, one in found.items():
        alike.setdefault((id(one.seconds), hash(empty[name].tobytes())), []).append(name)
    blank = None
    if len(found) > 1 and len({axis for axis, _ in alike}) == 1:
        blank = next(iter(found.values())).seconds[np.logical_and.reduce([*empty.values()])]
    for names in alike.values():
        shared = SharedGaps(f"{label}#{listed(names)}", label, blank)
        for name in names:
            object.__setattr__(found[name], "_shared", shared)  # a copy would check the stamps again
    return found


def listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def numeric_columns(table: Table) -> Mapping[str, Series]:
    """Like `table.series`, but empty for a table that has only text."""
    return table._numbers


def column_names(table: Table) -> list[str]:
    """Those of text too."""
    return list(dict.fromkeys([*table._lookup.chosen, *table._worded]))


def column_headers(table: Table) -> dict[str, str]:
    """The names of the columns, by their headers as they are written."""
    entries = table._lookup.entries
    return {entries[n].header or n if n in entries else n: n for n in reversed(column_names(table))}


def time_columns(table: Table) -> list[str]:
    return table._time_names


def columns_named(table: Table, name: str) -> list[str]:
    """The columns, of text too, that fit a name by the strictest rule that any fits by."""
    return [name] if name in table._worded else table._lookup.candidates(name)


def text_column(table: Table, name: str) -> TextSeries | None:
    """A column's cells as they are written. None if the name does not lead to one that has kept them."""
    names = columns_named(table, name)
    entry = table._worded.get(names[0]) if len(names) == 1 else None
    if entry is None or entry.cells is None or (axis := entry.axis) is None:
        return None
    present = axis.rows >= 0  # the others are a gap between joined files
    codes = np.full(len(present), np.nan)
    texts, codes[present] = entry.cells.take(axis.rows[present]).distinct_as_written()
    series = table._as_asked(_series(table._lookup.label, entry, codes))
    if table._guessed_encoding and (odd := next((text for text in texts if not text.isascii()), "")):
        log.warning("%s: is read as cp1252. If %r looks wrong, give `encoding`.", series.source, odd[:60])
    if table._span:
        (series,) = _repeated(table, [series], {}, *table._span)
    own = series_fields(series, interpolation="hold")
    return TextSeries(**own, texts=tuple(texts), is_stepwise=entry.name in table._held)


def growth_of(table: object, column: str) -> float:
    """Its yearly rate."""
    return table._growth.get(column, 0.0) if isinstance(table, Table) else 0.0


def source_files(table: Table) -> list[Path]:
    return list(table._files)


def covering(table: Table, begin: float, end: float) -> Table:
    """A repeating table, written out as a plain one from before `begin` to after `end`. Others as they are.

    The times are in the seconds of its series.
    """
    if not table.repeats:
        return table
    longer = copy.copy(table)
    longer._numbers = covering_columns(table, table._numbers, begin, end)
    longer.repeats, longer._span = False, (begin, end)
    vars(longer).pop("series", None)
    return longer


def covering_columns(
    table: Table, columns: Mapping[str, Series], begin: float, end: float
) -> dict[str, Series]:
    """Like `covering`, for series that were taken from the table, such as a column read as text."""
    if not table.repeats:
        return dict(columns)
    if len({one.dated for one in columns.values()}) > 1:
        raise SetupError(
            f"{table._lookup.label}: repeats series with dates and without. Give each kind a table."
        )
    groups: dict[str | None, list[str]] = {}
    for name, one in columns.items():
        groups.setdefault(None if _is_own(table, one) else name, []).append(name)
    found: dict[str, Series] = {}
    for names in groups.values():
        longer = _repeated(table, [columns[name] for name in names], table._growth, begin, end)
        found.update(zip(names, longer, strict=True))
    return {name: found[name] for name in columns}


def _is_own(table: Table, series: Series) -> bool:
    """Whether it is a column of the table's file, and not a series with a span of its own."""
    return any(series.seconds is stamps for stamps in table._axes)


def _repeated(
    table: Table, columns: list[Series], growth: Mapping[str, float], begin: float, end: float
) -> list[Series]:
    from cosim.series.repeating import Cycle, repeated

    one = columns[0]
    label, axes = (
        (table._lookup.label, table._axes) if _is_own(table, one) else (one.source or one.name, [one.seconds])
    )
    cycle = Cycle.of(label, axes, one.dated, one.timezone)
    numbers = [series.name for series in columns if not isinstance(series, TextSeries)]
    longer = repeated(label, columns, cycle, {n: growth[n] for n in numbers if n in growth}, begin, end)
    if begin < cycle.first or end > cycle.first + min(cycle.length, cycle.covered):
        cycle.report(label)
    return longer


def with_column(table: Table, series: Series) -> Table:
    """A copy in which the series stands in for the column of its name."""
    changed = copy.copy(table)
    changed.series = changed._numbers = {**table.series, series.name: series}
    changed._worded = {name: entry for name, entry in table._worded.items() if name != series.name}
    return changed


def read_series(source: Source, **options: Any) -> Series:
    """The series that "FILE#COLUMN" names, or a file's only one. Takes the options of `Table`."""
    ReadOptions.of(options)  # a series has no `repeat`
    table = Table(source, **options)
    filled = [series for series in table.series.values() if not np.isnan(series.values).all()]
    damaged = [name for name in table._lookup.damaged if not table._lookup.is_narrowed]
    if len(filled) + len(damaged) > 1:
        names = [*(series.name for series in filled), *damaged]
        label = table._lookup.label
        raise SetupError(
            f"{label}: has several columns. Name one, as in '{label}#{names[0]}'. {suggest('', names)}"
        )
    return (filled or list(table.series.values()))[0]


def read_columns(source: Source, **options: Any) -> dict[str, tuple[NDArray[np.float64], str]]:
    """Each column of numbers as (values, unit), in the file's order of rows. Needs no time column."""
    from cosim.series.lookup import Lookup
    from cosim.series.reader import read_plain

    checked = ReadOptions.of(options)
    grid, column = _opened(source, checked)
    reading = read_plain(grid, checked)
    lookup = Lookup.of_reading(reading)
    units = lookup.choose(checked, column)
    _report(reading, lookup.chosen)
    for name in () if lookup.is_narrowed else lookup.damaged:
        log.warning("%s: %s", lookup.label, lookup.faults[name])
    values = {entry.name: entry.values for entry in reading.entries}
    return {
        name: (numbers, units.get(name, values[name].unit))
        for name in lookup.chosen
        if (numbers := values[name].numbers) is not None
    }


def split_source(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """The file and the column of "FILE#COLUMN". Either may have a # of its own."""
    text = os.fspath(source)
    cuts = [len(text), *(mark.start() for mark in re.finditer("#", text))]
    cut = next((cut for cut in cuts if cut and os.path.exists(text[:cut])), cuts[-1])  # noqa: PTH110 (never raises)
    return Path(text[:cut]), text[cut + 1 :]


def _items(source: Source) -> list[Any]:
    """One frame, some files, or some series."""
    if isinstance(source, str | os.PathLike) or hasattr(source, "iloc"):
        return [source]
    items: list[Any] = (
        list(source) if isinstance(source, Iterable) and not isinstance(source, Mapping) else [source]
    )
    if not any(items and all(isinstance(one, kind) for one in items) for kind in (Series, str | os.PathLike)):
        raise SetupError(
            f"A table is made from a file, a list of files, a pandas frame or some Series, not from "
            f"{source!r:.60}."
        )
    return items


def _opened(source: Any, options: ReadOptions) -> tuple["Grid", str]:
    from cosim.series.formats.detect import read_file
    from cosim.series.formats.frame import read_frame

    if isinstance(source, str | os.PathLike):
        path, column = split_source(source)
        return read_file(path, options), column
    frame = source.to_frame("value" if source.name is None else source.name) if source.ndim == 1 else source
    return read_frame("the frame", frame), ""


def _report(reading: "Reading", chosen: Iterable[str]) -> None:
    """Log what the file's reading took, and what that of the chosen columns did."""
    for level, text in dict.fromkeys(reading.grid.notes):
        log.log(level, "%s: %s", reading.grid.label, text)
    wanted = set(chosen)
    names_by_note: dict[tuple[int, str], list[str]] = {}
    for entry in reading.entries:
        for note in entry.values.notes if entry.name in wanted else ():
            names_by_note.setdefault(note, []).append(entry.name)
    for (level, text), names in names_by_note.items():
        log.log(level, "%s#%s: %s", reading.grid.label, ", ".join(names), text)
