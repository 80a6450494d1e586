"""The columns to which a unit belongs that is stated elsewhere: in a column of units, or in a title."""

import re
from collections.abc import Collection, Sequence
from itertools import takewhile

from cosim.base.spelling import key, words
from cosim.series.sheet.cells import Cells
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.headers import Heading, names_time
from cosim.series.sheet.prose import title_unit
from cosim.series.sheet.quantities import quantity_named, suits
from cosim.series.sheet.row_units import UNIT_HEADER, RowUnits, stated_units

_VALUE = re.compile(r"value|val|state|reading|wert|messwert|valeur|valor|waarde")
_STATISTIC = re.compile(r"(min(imum)?|max(imum)?|avg|average|mean|median|mittel)(value|wert)?")
_FILLERS = {"in", "of", "the", "and", "for", "per", "at", "a", "all", "values"}


def unit_columns(
    grid: Grid, headings: Sequence[Heading], numeric: Collection[int]
) -> dict[int, tuple[int, RowUnits]]:
    """For each column of numbers that has a column of units: that column, and what it says."""
    stating = {c: units for c in range(len(headings)) if (units := stated_units(grid, c, numeric))}
    found: dict[int, tuple[int, RowUnits]] = {}
    for column, units in stating.items():
        free = [c for c in numeric if c not in found and c not in stating and not is_serial(grid, c)]
        owners = _owners(grid, headings, column, [name for name in units.names if name], free)
        found |= dict.fromkeys(owners, (column, units))
    return found


def _owners(
    grid: Grid, headings: Sequence[Heading], column: int, units: list[str], free: list[int]
) -> list[int]:
    keys = {c: key(grid.headers[c]) for c in free}
    stem = UNIT_HEADER.sub("", key(grid.headers[column]))  # as in "Power unit"
    if named := [c for c in free if stem and keys[c] == stem]:
        return named[:1]
    beside = _beside(headings, column, units, [c for c in free if c > 0 and not _tells_time(headings[c])])
    statistics = [c for c in beside if _STATISTIC.fullmatch(keys[c])]
    if values := [c for c in (column - 1, *free) if c in free and _VALUE.fullmatch(keys[c])]:
        return [values[0], *statistics]
    if not beside or headings[beside[0]].unit:
        return beside[:1] or [c for c in (column - 1, column + 1) if c in free and c > 0][:1]
    verdicts = {c: c in statistics or _suits_any(headings[c], units) for c in beside if not headings[c].unit}
    sure, unknown = ([c for c in verdicts if verdicts[c] is verdict] for verdict in (True, None))
    # Flats and generating units are called A or C too, and such a name stands before its values.
    may_be_name = {*units} <= {"A", "degC", "degF"} and _is_lettered(grid, column)
    if may_be_name and not sure and (column < beside[0] or not unknown):
        return []
    owners = sorted([*sure, *(c for c in unknown if not sure or c == beside[0])]) or beside[:1]
    if unknown and len(sure) + len(unknown) > 1:
        text = f"{grid.title(column)} is taken as the unit of {', '.join(map(grid.title, owners))} only."
        grid.warn(f"{text} If that is wrong, give each its own column 'NAME unit'.")
    return owners


def _suits_any(heading: Heading, units: list[str]) -> bool | None:
    verdicts = {suits(heading.name, unit) for unit in units}
    return None if None in verdicts else any(verdicts)


def _beside(headings: Sequence[Heading], column: int, units: list[str], numeric: list[int]) -> list[int]:
    """The unbroken run of columns before this one, or else after it, or else all; the nearest first."""
    before, after = range(column - 1, -1, -1), range(column + 1, len(headings))
    runs = [run for side in (before, after) if (run := [*takewhile(numeric.__contains__, side)])] or [numeric]
    return next(
        (run for run in runs if any(_suits_any(headings[c], units) is not False for c in run)), runs[0]
    )


def _is_lettered(grid: Grid, column: int) -> bool:
    return re.fullmatch(r"'[A-Z]'", grid.cell(column, 0)) is not None


def is_serial(grid: Grid, column: int) -> bool:
    """Whether it is one long number throughout, as a meter's is."""
    cells = grid.columns[column]
    return (
        isinstance(cells, Cells) and bool(re.fullmatch(r"\d{10,}", cells[0])) and not cells.distinct()[0][1:]
    )


def described_unit(grid: Grid) -> tuple[str, str] | None:
    """As `title_unit`, from a column whose every cell is a title such as "Import (kW)"."""
    for cells in grid.columns:
        labels = cells.distinct()[0] if isinstance(cells, Cells) and cells[0].endswith((")", "]")) else []
        if 0 < len(labels) <= 10 and all(quantity_named(label) and title_unit([label]) for label in labels):
            return title_unit(labels)
    return None


def _tells_time(heading: Heading) -> bool:
    return names_time(heading.name) or key(heading.name) in ("hour", "hours")


def titled_columns(headings: Sequence[Heading], unit: str, title: str) -> set[str]:
    """The names of the columns that a title such as "Load in MW" speaks of."""
    names = [heading.name for heading in headings if not _tells_time(heading)]
    said = {word.removesuffix("s") for word in {*words(title)} - _FILLERS - {*words(unit)}}
    subject = next((quantity_named(word) for word in words(title) if suits(word, unit)), None)
    fitting = {
        n
        for n in names
        if suits(n, unit) is not False and (not subject or quantity_named(n) in (None, subject))
    }
    named = {n for n in fitting if said & {word.removesuffix("s") for word in words(n)}}
    akin = {n for n in fitting if subject and quantity_named(n)}
    # "Load of North and South in MW" names no column by its quantity, so it singles out none.
    return named | akin if named and (akin or not subject) else fitting
