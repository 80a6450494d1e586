"""Tables with a row for each day and a column for each time of day."""

import re
from dataclasses import replace

import numpy as np

from cosim.series.sheet.cells import Cells
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.layout import Kind, kind_of

_HOUR = re.compile(r"(?:h|he|hr|hour|hora)?[ _]?([0-9]{1,2})h?", re.IGNORECASE)
_WHOLE_DAYS = ([*range(24)], [*range(1, 25)], [*range(1, 26)])


def with_days_unfolded(grid: Grid) -> Grid:
    """A row for each day with a column for each time of day, as meters export, made into one column."""
    times = _times_of_day(grid.headers)
    columns = {n: cells for n, cells in enumerate(grid.columns) if isinstance(cells, Cells)}
    if not times or len(columns) < len(grid.columns):
        return grid
    samples = {n: cells.sample(5) for n, cells in columns.items() if n not in times}
    dates = [cell for sample in samples.values() for cell in sample if kind_of(cell) == Kind.STAMP]
    values = [cell for day in zip(*(columns[n].texts() for n in times), strict=True) for cell in day]
    if not dates or any(re.search(r"[1-9]0?:|:[0-9]?[1-9]", date) for date in dates) or not any(values):
        return grid
    kept = [n for n, sample in samples.items() if Kind.NUMBER not in map(kind_of, sample)]
    rows = np.repeat(np.arange(len(grid.lines)), len(times))
    clock = Cells.of([*times.values()] * len(grid.lines))
    grid.note("each row is read as a day, in one series. `time_column` overrules that.")
    unfolded = replace(
        grid,
        headers=[*(grid.headers[n] for n in kept), "hour", "value"],
        columns=[*(columns[n].take(rows) for n in kept), clock, Cells.of(values)],
        lines=grid.lines[rows],
        units={},
    )
    return unfolded.take(np.flatnonzero([bool(cell) for cell in values]))


def _times_of_day(headers: list[str]) -> dict[int, str]:
    clocks = {
        n: header for n, header in enumerate(headers) if ":" in header and kind_of(header) == Kind.STAMP
    }
    if len(clocks) >= 24:
        last = max(clocks)
        return clocks | {last: re.sub(r"^0?0:00(:00)?$", "24:00", clocks[last])}
    hours = {n: hour[1] for n, header in enumerate(headers) if (hour := _HOUR.fullmatch(header))}
    return hours if [int(hour) for hour in hours.values()] in _WHOLE_DAYS else {}
