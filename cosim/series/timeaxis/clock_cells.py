"""Parts of a clock's reading that stand in cells of their own: AM or PM, and milliseconds."""

import re
from collections.abc import Collection

import numpy as np

from cosim.base.spelling import key
from cosim.series.sheet.cells import Cells
from cosim.series.sheet.dates import DAY
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.values import Sheet
from cosim.series.timeaxis.hours import Time

_MILLISECONDS = re.compile(r"ms|msecs?|millis?|millitm|millisec(ond)?s?|millisekunden?")


def with_half_days(grid: Grid, time: Time) -> Time:
    """The time by a column of AM and PM, if its hours run from 1 to 12."""
    for column, cells in enumerate(grid.columns):
        if column in time.columns or not isinstance(cells, Cells) or not _holds_halves(cells):
            continue
        if time.numbers is not None and np.nanmax(time.numbers) <= 12:
            raise grid.fault(f"{grid.title(column)} shows that hours are a clock's. Give stamps='start'.")
        hours = time.stamps.wall % DAY // 3600
        if np.any((hours < 1) | (hours > 12)):
            break
        late, early = cells.matches("(?i)^p"), cells.matches("(?i)^a")
        moved = np.where(late | early, hours % 12 + 12 * late - hours, np.nan) * 3600
        return time.changed(column, wall=time.stamps.wall + moved)
    return time


def _holds_halves(cells: Cells) -> bool:
    return key(cells[0][:9]) in ("am", "pm") and {*map(key, cells.sample())} <= {"am", "pm"}


def with_milliseconds(sheet: Sheet, time: Time, listed: Collection[int]) -> Time:
    """The time with a column of milliseconds that is `listed`, or that tells rows of one second apart."""
    wall = time.stamps.wall
    for column, header in enumerate(sheet.grid.headers):
        if column in time.columns or not _MILLISECONDS.fullmatch(key(header)):
            continue
        values = sheet.plain(column)
        if values is None or np.any((values < 0) | (values >= 1000)) or np.nansum(wall % 1):
            continue
        if column in listed or (np.any(np.diff(wall) == 0) and np.all(np.diff(wall + values / 1000) > 0)):
            return time.changed(column, wall=wall + values / 1000)
    return time
