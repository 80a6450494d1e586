"""Times of day that stand beside their dates: as numbers, or past midnight."""

import numpy as np

from cosim.series.sheet.cells import Cells, Floats
from cosim.series.sheet.dates import DAY, on_the_minute
from cosim.series.sheet.grid import Grid, Stamps


def seconds_of_day(grid: Grid, column: int, numbers: Floats, days: Floats, is_hour: bool) -> Floats:
    """From numbers that do not just count rows: 1330, 133000, 13.30, 13.5, or a share of the day."""
    known = np.unique(numbers[~np.isnan(numbers)])
    high, is_whole = known[-1], not (known % 1).any()
    if is_whole and 100 <= high <= 240000 and (known % 100 < 60).all() and (known // 100 % 100 < 60).all():
        digits = numbers * 100 if high <= 2500 else numbers
        return digits // 10000 * 3600 + digits // 100 % 100 * 60 + digits % 100
    minutes = np.round(known % 1 * 100, 6)
    if not is_whole and high <= 25 and ((minutes < 60) & (minutes % 1 == 0)).all():
        as_clock = known // 1 * 60 + minutes
        if _kinds_of_step(as_clock) < _kinds_of_step(known):
            return numbers // 1 * 3600 + np.round(numbers % 1 * 100) * 60
    if high <= 25 and (is_hour or is_whole):
        return on_the_minute(numbers * 3600)
    # In one day's rows, the numbers may as well be the running time of a test.
    least = DAY / 2 if np.nanmax(days) > np.nanmin(days) else DAY * 0.99
    step = np.diff(known).min(initial=high)
    for length, name in ((DAY, "shares"), (3600, "hours"), (60, "minutes"), (1, "seconds")):
        if (high + step) * length >= least and high * length <= DAY:
            grid.note(f"{grid.title(column)} is read as {name} of the day. `time_unit` overrules that.")
            return on_the_minute(numbers * length)
    raise grid.fault(
        f"{grid.title(column)} runs to {high:g}, which shows no unit. Give `time_unit`: s, min, h or d."
    )


def _kinds_of_step(ascending: Floats) -> int:
    return len(np.unique(np.round(np.diff(ascending), 6)))


def dates_carried_down(grid: Grid, column: int, dates: Stamps) -> Stamps:
    """For a date that is written only on the first row of its day."""
    cells = grid.columns[column]
    blank = cells.empty() if isinstance(cells, Cells) else np.isnan(dates.wall)
    if not blank.any() or len(np.unique(dates.wall[~blank])) < np.sum(~blank):
        return dates
    return dates.take(np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank)))))


def past_midnight(wall: Floats, step: float, has_date: bool) -> Floats | None:
    """The stamps, if the clock goes round to 00:00 while their date stays or they have none."""
    goes_round = np.abs(np.diff(wall, prepend=np.nan) + DAY - step) < step / 2
    if not goes_round.any() or step > DAY / 8:
        return None
    if not has_date:
        return wall + DAY * np.cumsum(goes_round)
    return wall + DAY * goes_round if np.array_equal(goes_round, wall % DAY == 0) else None
