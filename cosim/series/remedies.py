"""Finding the options with which a file is read: from the files that it is joined to, or by trying them."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, permutations
from typing import Any

import numpy as np

from cosim.base.errors import SetupError
from cosim.series.gaps import usual_step
from cosim.series.options import ReadOptions
from cosim.series.reader import Reading, read_timed
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.headers import names_time
from cosim.series.timeaxis.axis import ClockFault

_MOST_CELLS = 2_000_000  # each trial reads the table again
Change = dict[str, Any]


def read_together(grids: Sequence[Grid], options: ReadOptions) -> list[Reading]:
    """What one file leaves in doubt is settled by those with its header and form of dates, if they agree."""
    readings: dict[int, Reading] = {}
    for place, grid in enumerate(grids if grids[1:] else ()):
        with suppress(SetupError):
            readings[place] = read_timed(replace(grid, notes=[*grid.notes]), options)
    kinds = [
        (g.headers, [re.findall(r"[-/.]", g.cell(c, 0))[:2] for c in _dates(g)]) for g in grids if grids[1:]
    ]
    for place, grid in enumerate(grids):
        settled: Change = {}
        for name in (name for name, value in grid.shown.items() if not (value or getattr(options, name))):
            shown = {g.shown.get(name) for n, g in enumerate(grids) if kinds[n] == kinds[place]} - {None}
            settled |= {name: shown.pop()} if len(shown) == 1 else {}
        if settled or place not in readings:
            readings[place] = read_or_advise(replace(grid, shown={}), replace(options, **settled))
    return [readings[place] for place in range(len(grids))]


def read_or_advise(grid: Grid, options: ReadOptions) -> Reading:
    """`read_timed`, whose refusal names only such options as were tried and gave a plausible result."""

    def reads(change: Change) -> bool:
        try:
            reading = read_timed(replace(grid, notes=[]), replace(options, **change))
        except SetupError:
            return False
        axis = next((entry.axis for entry in reading.entries if entry.values.numbers is not None), None)
        if axis is None or (listed := change.get("time_column")) is None:
            return axis is not None
        if listed in grid.headers:  # a clock alone would drop the dates
            return axis.dated or not (_dates(grid) and ":" in grid.cell(grid.headers.index(listed), 0))
        steps, step = np.diff(axis.seconds), usual_step(axis.seconds, dated=True)
        is_even = step and np.mean(np.abs(steps - step) < 0.11 * step) > 0.5  # months differ by a tenth
        return bool(is_even and axis.dated and len(reading.time_names) == listed.count(",") + 1)

    try:
        return read_timed(grid, options)
    except SetupError as fault:
        is_small = len(grid.lines) * len(grid.columns) <= _MOST_CELLS
        found = next(filter(None, _remedies(grid, options, fault, reads)), []) if is_small else []
        spelled = [" and ".join(f"{name}={value!r}" for name, value in change.items()) for change in found]
        if spelled := [text for text in spelled if text not in str(fault)]:
            advice = f"It can be read with {', or with '.join(spelled)}."
        else:
            advice = fault.advice if isinstance(fault, ClockFault) else ""
        raise type(fault)(f"{fault} {advice}".strip()) from None


def _remedies(
    grid: Grid, options: ReadOptions, fault: SetupError, reads: Callable[[Change], bool]
) -> Iterator[list[Change]]:
    """Those that work, of one kind after another."""
    zones, may_be_ends = (fault.zones, fault.may_be_ends) if isinstance(fault, ClockFault) else ((), True)
    ends: list[Change] = [{"stamps": "end"}] if may_be_ends and not options.stamps else []
    if options.timezone or not zones:  # with no zone, moving the stamps would only hide a clock change
        yield [change for change in ends if reads(change)]
    plain = [{"timezone": zone} for zone in zones if reads({"timezone": zone})]
    moved = [{"timezone": zone, **end} for zone in zones for end in ends if {"timezone": zone} not in plain]
    yield [*plain, *filter(reads, moved)]
    if zones:
        return
    yield [*filter(reads, ({"date_order": order} for order in ("dmy", "mdy", "ymd")))]
    if options.time_column:
        return
    named = [header for header in grid.headers if names_time(header)]
    yield [*filter(reads, ({"time_column": header} for header in named[:6]))]
    pairs = [f"{a},{b}" for a, b in permutations(named[:4], 2) if grid.headers.index(a) in _dates(grid)]
    yield [*filter(reads, ({"time_column": pair} for pair in pairs))]
    found: list[Change] = []
    for first in sorted({*_dates(grid), *([] if any(grid.headers) else [0])})[:3]:
        sizes = range(3 if re.fullmatch(r"'?\d{1,4}'?", grid.cell(first, 0)) else 2, 7)
        runs = (",".join(str(first + n + 1) for n in range(size)) for size in sizes)
        found += islice(filter(reads, ({"time_column": run} for run in runs)), 1)  # the fewest that do
    yield found


def _dates(grid: Grid) -> list[int]:
    """The columns that begin with a year or a date."""
    pattern = re.compile(r"'?((19|20)\d\d(?![.,]\d+'?$)|\d\d?([-/.])\w+\3\d\d)")
    return [column for column in range(len(grid.columns)) if pattern.match(grid.cell(column, 0))]
