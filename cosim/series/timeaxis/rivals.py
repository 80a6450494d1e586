"""Choosing among several columns of dates, and saying so where they disagree."""

import re
from dataclasses import replace

import numpy as np

from cosim.base.spelling import key
from cosim.series.gaps import usual_step
from cosim.series.sheet.cells import Floats
from cosim.series.sheet.dates import DAY
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.headers import header_words
from cosim.series.timeaxis.hours import END_WORDS, START_WORDS, Time
from cosim.series.zones import zone_in

# When a row was written, rather than when its values held.
_OF_RECORD = re.compile(r"publi[sc]|revis|creat|updat|modif|changed|issue|insert|upload|download|receiv")


def likeliest_first(grid: Grid, found: list[Time], hours: list[Floats]) -> tuple[list[Time], bool]:
    """And whether the first date tells the time by itself. Each of `hours` may complete a day."""
    readings = [time.stamps.wall for time in found if time.stamps.has_date and not _is_of_record(grid, time)]

    def merit(time: Time) -> tuple[bool, ...]:
        wall, words = time.stamps.wall, _words(grid, time)
        moves = float(np.mean(wall[1:] != wall[:-1])) if len(wall) > 1 else 1.0
        gives_way = _is_of_record(grid, time) and any(
            _is_as_fine(other + hour, wall)
            for other in readings
            for hour in (0, *(hours if _is_daily(other) and np.any(other != wall // DAY * DAY) else ()))
        )
        sound = not gives_way, moves > 0, moves > 0.5, not END_WORDS & words, time.stamps.has_clock
        return *sound, _is_zoned(grid, time), bool(START_WORDS & words)

    ranked = sorted(found, key=merit, reverse=True)
    return ranked, next((all(merit(time)[:5]) for time in ranked if time.stamps.has_date), False)


def beside_rivals(grid: Grid, time: Time, others: list[Time]) -> Time:
    """Tells of a column that is as complete as the chosen one, and is neither its end nor another zone's."""
    wall = time.stamps.wall
    for other in others:
        apart, is_record = other.stamps.wall - wall, _is_of_record(grid, other)
        is_alike = is_record or _is_daily(other.stamps.wall) == _is_daily(wall)
        if not (is_alike and np.any(np.abs(apart) > 1) and _is_as_fine(other.stamps.wall, wall)):
            continue
        zones = {(zone_in(grid.headers[t.columns[0]]), str(t.stamps.offset[0])) for t in (time, other)}
        if not is_record and len(zones) > 1 and not np.any((apart % 900 > 0) | (np.abs(apart) > 15 * 3600)):
            continue
        if not is_record and np.mean(apart == usual_step(wall, dated=True)) > 0.5:
            time = replace(time, has_ends=True)
        elif not END_WORDS & _words(grid, other):
            tell = grid.note if is_record or START_WORDS & _words(grid, time) else grid.warn
            taken, left = (grid.title(one.columns[0]) for one in (time, other))
            tell(f"the time is taken from {taken}, not from {left}. `time_column` overrules that.")
    return time


def _words(grid: Grid, time: Time) -> set[str]:
    return {*header_words(grid.headers[time.columns[0]])}


def _is_of_record(grid: Grid, time: Time) -> bool:
    return _OF_RECORD.search(key(grid.headers[time.columns[0]])) is not None


def _is_zoned(grid: Grid, time: Time) -> bool:
    return not np.isnan(time.stamps.offset).all() or zone_in(grid.headers[time.columns[0]]) == "UTC"


def _is_daily(wall: Floats) -> bool:
    return not np.nansum(wall % DAY)


def _is_as_fine(wall: Floats, other: Floats) -> bool:
    return len(np.unique(wall)) >= 0.9 * len(np.unique(other))
