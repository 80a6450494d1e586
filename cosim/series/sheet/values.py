"""The columns of a grid as numbers: decimal marks, factors such as tenths, and codes for no value."""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from cosim.series.options import HeaderUnit, ReadOptions
from cosim.series.sheet.cells import Cells, Floats, Rows, shape_of
from cosim.series.sheet.grid import Grid, Stamps
from cosim.series.sheet.headers import Heading, headings_of
from cosim.series.sheet.numbers import Numbers, is_flag, number_form
from cosim.series.sheet.prose import missing_codes, title_unit
from cosim.series.sheet.row_units import RowUnits, scaled
from cosim.series.sheet.unit_owners import described_unit, is_serial, titled_columns, unit_columns

_USUAL_CODES = (-999.0, -999.9, -999.99, -6999.0, -7999.0, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
_NINES = re.compile(r"-?99+(\.9+)?")
_LIKELY_CODES = (-8888, 6999, 7999, -32768, -32767, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1)


@dataclass
class Values:
    """A column's numbers, or why it has none."""

    numbers: Floats | None
    unit: str = ""
    fault: str = ""
    is_text: bool = False
    is_ambiguous: bool = False
    is_switch: bool = False
    may_be_text: bool = False  # its fault need not be damage: it may hold words, bytes or arrays
    guess: HeaderUnit | None = None
    row_units: RowUnits | None = None  # where rows differ in their unit; `Sheet.of_rows` settles it
    notes: list[tuple[int, str]] = field(default_factory=list)


class Sheet:
    """A grid with the names of its columns and the options that it is read with."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        headings = headings_of(grid)
        self.grid, self.headings, self.options = grid, headings, options
        texts = {str(code).strip() for code in options.missing}
        self._studied = {
            n: Numbers(cells, texts) for n, cells in enumerate(grid.columns) if isinstance(cells, Cells)
        }
        written = [numbers for n, numbers in self._studied.items() if n not in grid.typed]
        self._marks = {mark for numbers in written if numbers.odd_row is None for mark in numbers.proof}
        grid.shown |= {"decimal": min(self._marks)} if len(self._marks) == 1 else {}
        self._codes = [*grid.missing, *missing_codes(grid.prose)]
        for text in texts:
            with suppress(ValueError):
                self._codes.append(float(text.replace(",", ".")))
        numeric = [
            n
            for n, cells in enumerate(grid.columns)
            if not isinstance(cells, Stamps) and not (n in self._studied and self._studied[n].is_text)
        ]
        self._beside = unit_columns(grid, headings, numeric)
        self.unit_columns = dict(self._beside.values())
        has_units = self._beside or any(heading.unit not in ("", "s", "min", "h") for heading in headings)
        self._title = None if has_units else title_unit(grid.prose) or described_unit(grid)
        measured = [h for n, h in enumerate(headings) if self._title and not is_serial(grid, n)]
        self._under_title = titled_columns(measured, *self._title) if self._title else set()

    def plain(self, column: int) -> Floats | None:
        """The numbers as they are written, for a column that tells the time."""
        values = self._written(column)
        if values.is_ambiguous:
            raise self.grid.fault(values.fault)
        return None if values.row_units else values.numbers

    def read(self, column: int) -> Values:
        heading, values = self.headings[column], self._written(column)
        values.guess = None if values.unit else heading.guess
        if values.numbers is None:
            return replace(values, unit=heading.unit)
        if heading.unit and values.unit not in ("", heading.unit, heading.unit.partition("/")[0]):
            return Values(
                None,
                fault=f"{heading.name!r} is in {heading.unit}, but its cells say {values.unit}. Correct one.",
            )
        if column in self._beside and not values.row_units:
            values.row_units = self._beside[column][1]
        values.unit = (
            heading.unit or values.unit or ("" if values.row_units else self._titled(heading, values))
        )
        numbers = self._without_codes(heading, values, values.numbers)
        if heading.factor != 1:
            numbers = scaled(numbers, heading.factor)
            text = f"is written in units of {heading.factor:g}, and is scaled to whole ones."
            values.notes.append((logging.INFO, text))
        values.numbers = numbers + 0.0  # turns -0.0 into 0.0
        return values

    def of_rows(self, column: int, values: Values, rows: Rows) -> Values:
        """What `read` gave, for the rows of one series and in one unit."""
        if values.numbers is None:
            return values
        if values.row_units is None:
            return replace(values, numbers=values.numbers[rows])
        heading, written = self.headings[column], {*values.row_units.names} - {""}
        if values.unit and len(written) == 1 and values.unit not in written:
            text = (
                f"is read in {values.unit}, though {min(written)!r} stands beside it. See FILE#COLUMN[UNIT]."
            )
            fits = written < {*values.unit.split("/")}  # as EUR does beside a price in EUR/MWh
            notes = values.notes if fits else [*values.notes, (logging.WARNING, text)]
            guess = values.guess and not fits and replace(values.guess, other=min(written))
            return replace(values, numbers=values.numbers[rows], notes=notes, guess=guess or None)
        try:
            numbers, unit, others = values.row_units.in_one(
                self.grid, values.numbers[rows], rows, values.unit
            )
        except ValueError as error:
            return Values(None, fault=f"{heading.name!r} {error}")
        converted = (
            [(logging.INFO, f"rows in {', '.join(others)} are converted to {unit}.")] if others else []
        )
        return Values(numbers, unit, is_switch=values.is_switch, notes=[*values.notes, *converted])

    def _titled(self, heading: Heading, values: Values) -> str:
        if self._title is None or values.is_switch:
            return ""
        unit, title = self._title
        if heading.name not in self._under_title:
            values.notes.append(
                (logging.INFO, f"has no unit, as the title {title!r} does not seem to mean it.")
            )
            return ""
        values.notes.append((logging.INFO, f"is taken to be in {unit}, as the title {title!r} says."))
        return unit

    def _written(self, column: int) -> Values:
        grid, cells, name = self.grid, self.grid.columns[column], repr(self.headings[column].name)
        if isinstance(cells, Stamps):
            return Values(None, fault=f"{name} holds dates, not numbers.", is_text=True)
        if not isinstance(cells, Cells):
            return Values(np.where(np.isinf(cells), np.nan, cells))
        numbers = self._studied[column]

        def at(row: int) -> str:
            return f"{grid.cell(column, row)} at {grid.place(row)}"

        if numbers.is_text:
            return Values(
                None, fault=f"{name} holds text, such as {at(int(cells.empty().argmin()))}.", is_text=True
            )
        if (row := numbers.odd_row) is not None:
            fix = f"Fix the cell, or give missing={cells[row][:300]!r} if it means no value."
            fault = f"{name} has {at(row)}, which is not a number. {fix}"
            return Values(None, fault=fault, may_be_text=_may_be_text(cells.sample()))
        if len(numbers.proof) > 1:
            both = " and ".join(at(row) for row in numbers.proof.values())
            return Values(None, fault=f"{name} mixes decimal points and commas: {both}. Write all alike.")
        # A column that proves its mark keeps it, since one `decimal` may serve several files.
        assumed = self._assumed_mark(cells, numbers.open_row)
        mark = next(iter(numbers.proof), None) or self.options.decimal or assumed
        if mark is None:
            grid.shown["decimal"] = None
            fault = (
                f"{name} has {at(numbers.open_row or 0)}, which is ambiguous: no number in the file "
                "shows whether that mark is for decimals or thousands. Name the decimal mark: "
                "decimal='.' or decimal=','"
            )
            return Values(None, fault=fault, is_ambiguous=True)
        values = Values(numbers.values(mark), is_switch=numbers.is_switch)
        if len(numbers.units) > 1:
            values.row_units = numbers.row_units()
        else:
            values.unit = min(numbers.units, default="")
        if not numbers.proof and (row := numbers.open_row) is not None and assumed not in (mark, None):
            text = f"{at(row)} is read with decimal='{mark}' against the look of the file."
            values.notes.append((logging.WARNING, text))
        return values

    def _assumed_mark(self, cells: Cells, open_row: int | None) -> str | None:
        if open_row is None:
            return "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        return self.grid.decimal if self.grid.decimal and self.grid.decimal in cells[open_row] else None

    def _without_codes(self, heading: Heading, values: Values, numbers: Floats) -> Floats:
        codes = list(self._codes)
        if values.unit:  # as in "wind direction (in degrees; 990=variable)"
            codes += [float(code) for code in re.findall(r"\b(99+0?) ?=", heading.legend)]
        if codes:
            numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
        if trace := re.search(r"(-[0-9]+) (?:for|=) ?<", heading.legend):  # as in "-1 for <0.05 mm"
            numbers = np.where(numbers == float(trace[1]), 0.0, numbers)
        return self._without_usual_codes(values, numbers) if self.grid.measured else numbers

    def _without_usual_codes(self, values: Values, numbers: Floats) -> Floats:
        """A code is told from a value by lying far from all the values, however often it occurs."""
        low, high = np.nanmin(numbers, initial=0), np.nanmax(numbers, initial=0)
        usual = [code for code in _USUAL_CODES if code >= low and (numbers == code).any()]
        likely = [code for code in (low, high) if code in _LIKELY_CODES or _NINES.fullmatch(f"{code:.10g}")]
        others = numbers[~np.isin(numbers, usual)] if usual else numbers
        for code in dict.fromkeys((*usual, *likely)):
            coded = numbers == code
            nearest = np.nanmax(others[others != code] / code, initial=0)  # as a share of the code
            where = f"{code:.10g} at {self.grid.place(int(coded.argmax()))}"
            if code in usual and nearest < 0.25:
                numbers = np.where(coded, np.nan, numbers)
                text = f"{where} is taken as a code for no value ({coded.sum()} in all)."
                values.notes.append((logging.WARNING, text))
            elif nearest < (0.75 if code in usual else 0.25) and not coded.all():
                text = f"{where} is read as a value. If it means none, give missing={code:.10g}."
                values.notes.append((logging.WARNING, text))
        return numbers


def _may_be_text(sample: list[str]) -> bool:
    """Whether cells that are partly numbers look like words, hexadecimal bytes or arrays."""
    numbers = [cell for cell in sample if number_form(shape_of(cell)) and not is_flag(cell)]
    return 2 * len(numbers) <= len(sample) or any(
        all(re.fullmatch(pattern, cell) for cell in sample)
        for pattern in (r"([0-9a-fA-F]{2})+", r"[-+.0-9eE]+( +[-+.0-9eE]+)+")
    )
