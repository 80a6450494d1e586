"""A time column of plain numbers: a running time, Unix time or a spreadsheet's days."""

import re

import numpy as np

from cosim.base.spelling import key
from cosim.series.options import unit_length
from cosim.series.sheet.cells import Floats
from cosim.series.sheet.dates import DAY, on_the_minute
from cosim.series.sheet.grid import Grid, Stamps

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": DAY}
_DATE_NAMES = r"date|datum|fecha|datetime"
_DATED = {"unix": "Unix time", "excel": "a spreadsheet's dates"}
_EXCEL_1970 = 25569
_UNIX_1989, _UNIX_2103 = 6e8, 4.2e9


def numbers_as_stamps(grid: Grid, column: int, values: Floats, stated: str, given: str | None) -> Stamps:
    """`stated` is the unit that the header has, and `given` the option time_unit."""
    low, high = np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)
    scales = [s for s in (1.0, 1e3, 1e6, 1e9) if low > _UNIX_1989 * s and high < _UNIX_2103 * s]
    unit = given or _unit(grid, column, values, stated, bool(scales))
    if not given and unit in _DATED:
        grid.note(f"{grid.title(column)} is read as {_DATED[unit]}. time_unit='s' overrules that.")
    if unit == "unix":
        return Stamps(values / (scales or [1.0])[0], np.zeros(len(values)))
    if unit == "excel":
        return Stamps.local(on_the_minute((values - _EXCEL_1970) * DAY, 0))
    length = unit_length(unit)
    seconds = values if length == 1 else np.round(values * length, 9 if length < 60 else 6)
    named_hour = length == 3600 and "time" not in grid.headers[column].lower()
    numbered_from_1 = named_hour and low == 1 and bool(np.all(np.abs(np.diff(values)) == 1))
    return Stamps.local(seconds, has_date=False, has_clock=False, ending=numbered_from_1)


def _unit(grid: Grid, column: int, values: Floats, stated: str, may_be_unix: bool) -> str:
    """The time_unit that the column shows. Numbers that may be dates are never just taken as seconds."""
    if stated and stated not in SECONDS:
        raise grid.fault(f"{grid.title(column)} is in {stated}, which is not a time unit. Give `time_unit`.")
    known, header = values[~np.isnan(values)], grid.headers[column].lower()
    is_short = not stated and _may_be_short_dates(known)
    if may_be_unix and not is_short and SECONDS.get(stated, 1) <= 1:
        return "unix"
    if stated or not known.size:
        return stated or "s"
    doubt = ""
    if 29000 < known.min() <= known.max() < 62000:
        step = float(np.median(np.abs(np.diff(known)))) if known.size > 1 else 1.0
        whole_minutes = 1e-4 < step <= 1 and abs(step * 1440 - round(step * 1440)) < 0.05
        is_odd = abs(step * 1000 - round(step * 1000)) > 0.01  # as seconds
        if re.search(r"dat[eau]|fecha", header) or (whole_minutes and is_odd):
            return "excel"
        if step <= 1:
            doubt = "may be seconds or a spreadsheet's date. Give time_unit='s' or time_unit='excel'."
    elif known.min() >= 10000 and re.fullmatch(_DATE_NAMES, key(header)):
        doubt = (
            "is not a date that can be read. Write dates such as 2024-01-31 or 20240131, or give "
            "time_unit='s' if these are seconds."
        )
    elif is_short:
        doubt = (
            "may be seconds, or a date whose year has two digits. Write the year in full, or give "
            "time_unit='s' or time_unit='unix'."
        )
    if doubt:
        raise grid.fault(f"{grid.cell(column, 0)} in {grid.title(column)} {doubt}", 0)
    return "s"


def _may_be_short_dates(values: Floats) -> bool:
    """Whether all read as yymmdd, yymmddhh or yymmddhhmm. Ten digits that begin with 1 are Unix time."""
    day, hour = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", r"([01]\d|2[0-4])"
    pattern = re.compile(rf"\d\d{day}{hour}?|[2-9]\d{day}{hour}[0-5]\d")
    return len(values) > 1 and all(pattern.fullmatch(f"{value:.15g}") for value in values)
