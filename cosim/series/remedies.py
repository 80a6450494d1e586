"""When a file is refused, finding the options with which it would be read."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from cosim.base.errors import SetupError
from cosim.series.options import ReadOptions
from cosim.series.reader import Reading, read_timed
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.headers import names_time
from cosim.series.timeaxis.axis import ClockFault

_MOST_CELLS = 2_000_000  # each trial reads the table again
Change = dict[str, Any]


def read_or_advise(grid: Grid, options: ReadOptions) -> Reading:
    """`read_timed`, whose refusal names only such options as were tried and found to work."""

    def reads(change: Change) -> bool:
        try:
            reading = read_timed(replace(grid, notes=[]), replace(options, **change))
        except SetupError:
            return False
        return any(entry.values.numbers is not None for entry in reading.entries)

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
    zones = fault.zones if isinstance(fault, ClockFault) else ()
    ends: list[Change] = [] if options.stamps else [{"stamps": "end"}]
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
    for parts in () if any(grid.headers) else ("1,2,3", "1,2,3,4", "1,2,3,4,5", "1,2,3,4,5,6"):
        yield [*filter(reads, [{"time_column": parts}])]
