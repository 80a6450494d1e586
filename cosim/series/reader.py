"""From a grid to series: the one path that every format takes."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cosim.series.options import MAX_CELLS_AS_TEXT, ReadOptions
from cosim.series.sheet.cells import Cells, Floats
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.labels import picked
from cosim.series.sheet.reshape import with_days_unfolded
from cosim.series.sheet.splitting import Splitter
from cosim.series.sheet.values import Sheet, Values
from cosim.series.timeaxis.axis import Axis, AxisBuilder
from cosim.series.timeaxis.columns import TimeFinder, counts_rows
from cosim.series.timeaxis.daylight_saving import is_repeated_hour
from cosim.series.timeaxis.statements import stated_zone


@dataclass(frozen=True)
class Entry:
    """A column as it was read, with all the names that it answers to."""

    name: str
    values: Values
    axis: Axis | None = None
    header: str = ""
    other_names: tuple[str, ...] = ()  # looser ones: its stem, its number
    cells: Cells | None = None  # as written, in the grid's order, for inputs that take more than a number
    stem: str = ""  # its name less an ending such as _kw

    @property
    def is_worded(self) -> bool:
        return self.cells is not None and (self.values.is_text or self.values.may_be_text)


@dataclass(frozen=True)
class Reading:
    grid: Grid
    entries: list[Entry]
    time_names: list[str] = field(default_factory=list)
    stamp_entries: list[Entry] = field(default_factory=list)  # other dates and times, which may serve as text


def read_plain(grid: Grid, options: ReadOptions) -> Reading:
    """Every column in the file's order of rows, with no time axis."""
    sheet = Sheet(grid := picked(grid, options.conditions()), options)
    rows, columns = np.arange(len(grid.lines)), [n for n in range(len(grid.columns)) if _exists(grid, n)]
    return Reading(grid, [_entry(sheet, n, sheet.of_rows(n, sheet.read(n), rows)) for n in columns])


def read_timed(grid: Grid, options: ReadOptions) -> Reading:
    grid = picked(grid, options.conditions())
    sheet = Sheet(grid := grid if options.time_column else with_days_unfolded(grid), options)
    names, finder = sheet.headings, TimeFinder(sheet)
    time = finder.find()
    others = set(range(len(names))) - {*time.columns, *finder.stamp_columns}
    read = {column: sheet.read(column) for column in sorted(others) if _exists(grid, column)}
    numbers = {column: values.numbers for column, values in read.items() if values.numbers is not None}
    unread = [column for column in read if column not in numbers]
    if 0 in numbers and counts_rows(grid, 0, numbers[0]):
        del numbers[0]
    zone = stated_zone(sheet, time)
    builder = AxisBuilder(grid, time, list(numbers.values()) or _text_codes(grid, unread), options, zone)
    repeats = partial(is_repeated_hour, [name for name in (zone, options.timezone) if name])
    splitter = Splitter(grid, names, time.stamps, unread, numbers, sheet.unit_columns, repeats)
    places = splitter.series(options.split_by)
    entries = []
    is_small = len(grid.lines) * len(names) <= MAX_CELLS_AS_TEXT

    def with_cells(column: int, values: Values, axis: Axis) -> Entry:
        cells = grid.columns[column]
        is_kept = not splitter.columns and (is_small or values.numbers is None or values.is_switch)
        entry = _entry(sheet, column, values)
        return replace(entry, axis=axis, cells=cells if is_kept and isinstance(cells, Cells) else None)

    for place, rows in places.items():
        axis = builder.build(rows)
        for column in (column for column in numbers if column not in splitter.columns):
            entry = with_cells(column, sheet.of_rows(column, read[column], axis.rows), axis)
            if place:
                name, stem = f"{entry.name} {place}", f"{entry.stem} {place}"
                entry = replace(entry, name=name, header="", other_names=(place, stem), stem=stem)
            entries.append(entry)
    used = {*splitter.columns, *sheet.unit_columns}
    entries += [with_cells(column, read[column], axis) for column in unread if column not in used]
    stamps = [
        with_cells(n, Values(None, is_text=True), axis) for n in finder.stamp_columns if n not in time.columns
    ]
    return Reading(grid, entries, [names[column].name for column in time.columns], stamps)


def _text_codes(grid: Grid, columns: list[int]) -> list[Floats]:
    """Numbers that tell empty and repeated rows, in a table that has only text."""
    found = [cells for column in columns if isinstance(cells := grid.columns[column], Cells)]
    return [np.where(cells.empty(), np.nan, cells.distinct()[1]) for cells in found]


def _entry(sheet: Sheet, column: int, values: Values) -> Entry:
    grid, heading = sheet.grid, sheet.headings[column]
    numbered = (str(column + 1), f"column{column + 1}", *([] if grid.headers[column] else [f"C{column + 1}"]))
    return Entry(
        heading.name, values, None, grid.headers[column], (heading.stem, *numbered), stem=heading.stem
    )


def _exists(grid: Grid, column: int) -> bool:
    """A separator at the end of each line makes no column."""
    cells = grid.columns[column]
    return bool(grid.headers[column]) or not (isinstance(cells, Cells) and cells.empty().all())
