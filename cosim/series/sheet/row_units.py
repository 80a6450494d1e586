"""Units that are stated row by row: in each cell, or in a column of units."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from cosim.base.spelling import key, scaled_unit
from cosim.base.units import conversion
from cosim.series.sheet.cells import Cells, Floats, Rows
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.quantities import same_quantity

UNIT_HEADER = re.compile(r"(units?(ofmeasure(ment)?)?|uom|einheit|unite|unidad|eenheid)$")
_POWER = re.compile(r"[kKMG]W[hH]?|Wh?")  # which is a unit under any header
_COUPLING = re.compile(r"(?<=[VAW])[ _]?(?i:dc|ac|rms)$")  # as a multimeter writes it
_PREFIXES = ("n", "u", "µ", "μ", "m", "k", "M", "G")


@dataclass(frozen=True)
class RowUnits:
    names: list[str]  # "" where a row states none
    codes: Rows  # for each row of the grid, a place in `names`
    factors: Mapping[int, float] = field(default_factory=dict)  # by that place: 0.1 for "0.1 m/s"

    def in_one(self, grid: Grid, numbers: Floats, rows: Rows, stated: str) -> tuple[Floats, str, list[str]]:
        """The numbers of these rows in the `stated` unit or the first row's, that unit, and the others.

        A ValueError says which row cannot be converted.
        """
        codes, known = self.codes[rows], ~np.isnan(numbers)
        found, firsts = np.unique(codes[known], return_index=True)
        order = np.argsort(firsts)
        present = [*zip(found[order], rows[known][firsts[order]], strict=True)]
        unit = stated or next((self.names[code] for code, _ in present if self.names[code]), "")
        others = sorted({self.names[code] for code, _ in present} - {unit, ""})
        numbers = numbers.copy()
        for place, factor in self.factors.items():
            numbers[codes == place] = scaled(numbers[codes == place], factor)
        for code, row in present if others else ():
            if not (name := self.names[code] or stated):
                raise ValueError(f"has several units, but none at {grid.place(row)}. Write it there.")
            if not same_quantity(name, unit):
                raise ValueError(
                    f"is in {unit}, but in {name} at {grid.place(row)}. Pick the rows of one quantity "
                    "with `where`, or correct that unit."
                )
            gain, offset = conversion(name, unit)
            numbers[codes == code] = numbers[codes == code] * gain + offset
        return numbers, unit, others

    def by_quantity(self, rows: Rows) -> dict[str, Rows]:
        """These rows, grouped under one unit of each quantity that they have."""
        codes, groups = self.codes[rows], dict[str, list[int]]()
        for code in np.unique(codes).tolist():
            name = self.names[code]
            first = next((unit for unit in groups if unit and name and same_quantity(name, unit)), name)
            groups.setdefault(first, []).append(code)
        return {unit: rows[np.isin(codes, group)] for unit, group in groups.items()}


def scaled(numbers: Floats, factor: float) -> Floats:
    # Dividing gives the nearest float to 1.3 for 13 tenths; multiplying by 0.1 does not.
    return numbers / round(1 / factor) if factor < 1 else numbers * factor


def stated_units(grid: Grid, column: int, numeric: Collection[int]) -> RowUnits | None:
    """What a column says, if it is one of units."""
    cells = grid.columns[column]
    if not isinstance(cells, Cells) or not _may_hold_units(grid.headers[column], cells, column, numeric):
        return None
    texts, codes = cells.distinct()
    texts = [text.strip("-") for text in texts]  # a dash may just fill the cell
    couplings = {key(found[0]) for text in texts if (found := _COUPLING.search(text))}
    if len(couplings) == 1:  # V DC and V AC are two quantities
        texts = [_COUPLING.sub("", text) for text in texts]
    stated = [scaled_unit(text.strip("[]()")) for text in texts]
    units = [
        one[0] if one else text[1:-1] * (text[:1] == "[") for one, text in zip(stated, texts, strict=True)
    ]
    # Generating units are called A, B, C or 1, 2, 3.
    are_names = max(map(len, texts)) == 1 and any(t and not u for t, u in zip(texts, units, strict=True))
    are_known = any(unit and not text.isdigit() for text, unit in zip(texts, units, strict=True))
    if are_names or not (are_known or len(couplings) > 1 or _differ_by_prefix(texts)):
        return None
    names = [unit or text for text, unit in zip(texts, units, strict=True)]
    factors = {place: one[1] for place, one in enumerate(stated) if one and one[1] != 1}
    return RowUnits(names, codes.astype(np.intp), factors)


def _differ_by_prefix(texts: list[str]) -> bool:
    """As mS/cm and µS/cm do, which shows that they are units, known or not."""
    stems = [text[1:] if text.startswith(_PREFIXES) else text for text in texts if text]
    has_small = any(text.startswith(_PREFIXES) and text[0].islower() for text in texts)  # GT, MT are names
    return has_small and len(stems) > 1 and len({*stems}) == 1 and re.fullmatch(r"\D.*", stems[0]) is not None


def _may_hold_units(header: str, cells: Cells, column: int, numeric: Collection[int]) -> bool:
    if UNIT_HEADER.fullmatch(key(header)):
        return True
    if column in numeric:
        return False
    texts = cells.sample(30)
    if UNIT_HEADER.search(key(header)):  # "Power unit", but not "Business unit"
        return all(map(scaled_unit, texts))
    is_west = {*texts} <= {"W"}
    return (
        all(map(_POWER.fullmatch, texts)) and not is_west and (column - 1 in numeric or "h" in key(texts[0]))
    )
