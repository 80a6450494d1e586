"""Typical years, which take each month from another year or name no year at all."""

import calendar

import numpy as np

from cosim.series.sheet.cells import Floats, Rows
from cosim.series.sheet.dates import DAY, midnights
from cosim.series.sheet.grid import Grid

_UNNAMED_YEAR = 2001


def in_one_year(grid: Grid, starts: Floats, has_year: bool, given: int | None) -> tuple[Rows, Floats] | None:
    """Which of these stamps to keep, and where each goes. None if they are not of a typical year."""
    declared = grid.typical or not has_year
    leaps = np.flatnonzero(np.abs(np.diff(starts)) > 300 * DAY)
    if not declared and not 1 <= leaps.size <= 11:
        return None
    days = (starts // DAY).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    count = months.astype(np.int64)
    year, month = count // 12 + 1970, (count % 12 + 1).astype(np.float64)
    day = (days - months).astype(float) + 1
    turns = np.diff(month, prepend=month[0])
    seamless = np.all((turns[leaps + 1] == 1) & (day[leaps + 1] == 1) & (day[leaps] > 27))
    if (has_year and np.any(turns < 0)) or not (declared or seamless):
        return None
    has_leap_day = bool(np.any((month == 2) & (day == 29)))
    lacks_leap_day = not has_leap_day and month[0] <= 2 < month.max()
    target = given or (int(year[0]) if has_year else _UNNAMED_YEAR)
    while not given and (lacks_leap_day if calendar.isleap(target) else has_leap_day):
        target += 1
    moved = midnights(np.add(target, np.cumsum(turns == -11), dtype=np.float64), month, day) + starts % DAY
    if not has_year or np.any(year != target):
        grid.note(f"is a typical year, placed in {target}. `typical_year` chooses another.")
    kept = np.flatnonzero(~np.isnan(moved))
    if not kept.size:
        raise grid.fault(f"has only a 29 February, which {target} lacks. Give another `typical_year`.")
    again = np.flatnonzero((month == 2) & (day == 28))
    if lacks_leap_day and calendar.isleap(target) and again.size:
        grid.note("29 February repeats the day before.")
        return np.insert(kept, again[-1] + 1, again), np.insert(
            moved[kept], again[-1] + 1, moved[again] + DAY
        )
    return kept, moved[kept]
