"""From a grid to series: the one path that every format takes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cosim.series.axis import Axis, AxisBuilder, stated_zone
from cosim.series.cells import Cells, Rows
from cosim.series.grid import Grid
from cosim.series.headers import Heading, headings
from cosim.series.layout import Kind, kind_of
from cosim.series.options import ReadOptions
from cosim.series.spelling import key
from cosim.series.timecolumns import Time, TimeFinder, counts_rows
from cosim.series.values import ValueReader, Values

_MOST_GROUPS = 500


@dataclass(frozen=True)
class Entry:
    """A column as it was read, with all the names that it answers to."""

    name: str
    values: Values
    axis: Axis | None = None
    header: str = ""
    other_names: tuple[str, ...] = ()  # looser ones: its stem, its number


@dataclass(frozen=True)
class Reading:
    grid: Grid
    entries: list[Entry]
    time_names: list[str] = field(default_factory=list)


def read_plain(grid: Grid, options: ReadOptions) -> Reading:
    """Every column in the file's order of rows, with no time axis."""
    names = headings(grid)
    reader = ValueReader(grid, names, options)
    return Reading(
        grid, [_entry(grid, n, names[n], reader.read(n)) for n in range(len(names)) if _exists(grid, n)]
    )


def read_timed(grid: Grid, options: ReadOptions) -> Reading:
    grid = _with_days_unfolded(grid)
    names = headings(grid)
    reader = ValueReader(grid, names, options)
    finder = TimeFinder(grid, names, options, reader.plain)
    time = finder.find()
    others = [
        n for n in range(len(names)) if n not in (*time.columns, *finder.stamp_columns) and _exists(grid, n)
    ]
    read = {column: reader.read(column) for column in others}
    numbers = [
        values.numbers
        for column, values in read.items()
        if values.numbers is not None and not counts_rows(grid, column, values.numbers)
    ]
    builder = AxisBuilder(
        grid, time, numbers, options, stated_zone(grid, time, [name.legend for name in names])
    )
    entries = []
    by, groups = _groups(grid, time, read, names)
    for group, rows in groups:
        axis = builder.build(rows)
        for column, values in read.items():
            if column == by or (values.numbers is not None and counts_rows(grid, column, values.numbers)):
                continue
            own = replace(values, numbers=None if values.numbers is None else values.numbers[axis.rows])
            entry = replace(_entry(grid, column, names[column], own), axis=axis)
            if group and own.numbers is not None:
                entry = replace(
                    entry,
                    name=f"{entry.name} {group}",
                    header="",
                    other_names=(group, f"{names[column].stem} {group}"),
                )
            if own.numbers is not None or group == groups[0][0]:
                entries.append(entry)
    return Reading(grid, entries, [names[column].name for column in time.columns])


def _entry(grid: Grid, column: int, heading: Heading, values: Values) -> Entry:
    numbered = (str(column + 1), f"column{column + 1}", *([] if grid.headers[column] else [f"C{column + 1}"]))
    return Entry(heading.name, values, None, grid.headers[column], (heading.stem, *numbered))


def _exists(grid: Grid, column: int) -> bool:
    """A separator at the end of each line makes no column."""
    cells = grid.columns[column]
    return bool(grid.headers[column]) or not (isinstance(cells, Cells) and cells.empty().all())


def _groups(
    grid: Grid, time: Time, read: dict[int, Values], names: list[Heading]
) -> tuple[int | None, list[tuple[str, Rows]]]:
    """The rows by region, station or the like, where a file has a row for each at every time."""
    wall = time.stamps.wall
    everything = (None, [("", np.arange(len(wall)))])
    if not time.stamps.has_date or (np.diff(wall) > 0).all() or len(np.unique(wall)) > 0.75 * len(wall):
        return everything
    moments = np.unique(wall, return_inverse=True)[1]
    for column, texts, codes in _labels(grid, read, names):
        if 1 < len(texts) <= min(_MOST_GROUPS, len(wall) / 2):
            repeats = len(wall) - len(np.unique(moments * len(texts) + codes))
            if repeats <= 0.05 * len(wall):  # a repeated hour makes a few
                return column, [
                    (text or "(empty)", np.flatnonzero(codes == code)) for code, text in enumerate(texts)
                ]
    return everything


def _labels(
    grid: Grid, read: dict[int, Values], names: list[Heading]
) -> Iterator[tuple[int, list[str], Rows]]:
    for column in sorted(read, key=lambda column: not read[column].is_text):
        cells = grid.columns[column]
        is_label = read[column].numbers is None or re.search(
            r"id$|^stn$|station|^code", key(names[column].name)
        )
        if isinstance(cells, Cells) and is_label:
            texts, codes = cells.distinct()
            yield column, texts, codes.astype(np.intp)


def _with_days_unfolded(grid: Grid) -> Grid:
    """A row for each day with a column for each time of day, as meters export, made into one column."""
    clocks = [n for n, header in enumerate(grid.headers) if kind_of(header) == Kind.STAMP and ":" in header]
    hours = [
        re.fullmatch(r"(?:h|he|hr|hour|hora)?[ _]?([0-9]{1,2})h?", header.lower()) for header in grid.headers
    ]
    numbered = {n: hour[1] for n, hour in enumerate(hours) if hour}
    is_hours = [int(hour) for hour in numbered.values()] in (
        list(range(24)),
        list(range(1, 25)),
        list(range(1, 26)),
    )
    times = {n: grid.headers[n] for n in clocks} if len(clocks) >= 24 else numbered if is_hours else {}
    texts = [cells for n, cells in enumerate(grid.columns) if n in times and isinstance(cells, Cells)]
    rest = [n for n, cells in enumerate(grid.columns) if n not in times and isinstance(cells, Cells)]
    samples = {n: cells.sample(5) for n in rest if isinstance(cells := grid.columns[n], Cells)}
    dates = [cell for sample in samples.values() for cell in sample if kind_of(cell) == Kind.STAMP]
    if (
        not times
        or len(texts) < len(times)
        or not dates
        or any(re.search(r"[1-9]0?:|:[0-9]?[1-9]", d) for d in dates)
    ):
        return grid
    kept = [n for n in rest if all(kind_of(cell) != Kind.NUMBER for cell in samples[n])]
    labels = list(times.values())
    if not is_hours and re.fullmatch(r"0?0:00(:00)?", labels[-1]):
        labels[-1] = "24:00"
    values = [cell for day in zip(*(cells.texts() for cells in texts), strict=True) for cell in day]
    rows = np.repeat(np.arange(len(grid.lines)), len(times))
    columns = [
        *(grid.columns[n].take(rows) for n in kept),
        Cells.of(labels * len(grid.lines)),
        Cells.of(values),
    ]
    headers = [*(grid.headers[n] for n in kept), "hour", "value"]
    unfolded = replace(
        grid,
        headers=headers,
        columns=columns,
        lines=grid.lines[rows],
        units={},
        form=f"{grid.form}, a row for each day",
    )
    return unfolded.take(np.flatnonzero([bool(cell) for cell in values])) if any(values) else grid
