"""Spreadsheets: xlsx, xlsb, xls and ods."""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from cosim.base.errors import SetupError
from cosim.series.formats.frame import as_text
from cosim.series.formats.opening import chosen, damage
from cosim.series.options import ReadOptions, check_size
from cosim.series.sheet.cells import Cells
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.layout import find_layout, table_grid


def read_workbook(label: str, data: bytes, options: ReadOptions) -> Grid:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with damage(label, "a workbook without a password"):
        _check_extent(label, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if options.sheet is not None:
            titles = [chosen(label, "sheet", options.sheet, titles)]
        sheets = {title: book.get_sheet_by_name(title) for title in titles}
        header = None if options.header_line is None else options.header_line - 1
        heads = {
            title: [[*map(_text, row)] for row in _rows(label, sheet, 300 + (header or 0))]
            for title, sheet in sheets.items()
        }
        layouts = {title: layout for title, rows in heads.items() if (layout := find_layout(rows, header))}
        if not layouts:
            raise SetupError(
                f"{label}: no rows of numbers in {', '.join(map(repr, sheets))}. If the cells are formulas, "
                "open and save the workbook so that it holds their results."
            )
        # A cover sheet may hold a few numbers too.
        lengths = {title: len(heads[title]) - layout.first for title, layout in layouts.items()}
        title, *others = [title for title in layouts if lengths[title] >= max(lengths.values()) / 2]
        layout = layouts[title]
        body = _rows(label, sheets[title], None)[layout.first :]
    columns = [_column(cells) for cells in zip(*body, strict=True)]
    layout = replace(layout, headers=[*layout.headers, *[""] * (len(columns) - len(layout.headers))])
    lines = np.arange(len(body)) + layout.first + 1
    grid = table_grid(label, layout, [cells for cells, _ in columns], lines, {}, "row")
    grid.prose[:0] = [",".join(row) for row in heads[title][: layout.first]]
    grid.form = f"workbook, sheet {title!r}"
    grid.typed = frozenset(column for column, (_, has_numbers) in enumerate(columns) if has_numbers)
    if others:
        grid.warn(f"sheet {title!r} is read. `sheet` picks another: {', '.join(map(repr, others))}.")
    return grid


def _check_extent(label: str, data: bytes) -> None:
    """The library holds a sheet as one rectangle, so a stray cell far out would exhaust the memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as sheet:
                last = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"', sheet.read(4000))
            if last:
                width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last[1])))
                check_size(label, width * int(last[2]))


def _rows(label: str, sheet: Any, count: int | None) -> list[list[Any]]:
    check_size(label, sheet.total_height * sheet.total_width)
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False, nrows=count) if sheet.height else []
    while rows and all(cell == "" for cell in rows[-1]):
        rows.pop()
    return rows


def _column(cells: Sequence[Any]) -> tuple[Cells, bool]:
    """The cells as text, and whether any is a real fraction."""
    kinds = {*map(type, cells)}
    if kinds == {float} or (kinds == {float, str} and not any(isinstance(c, str) and c for c in cells)):
        numbers = np.array([np.nan if cell == "" else cell for cell in cells])
        # Arrow would write a date such as 202401311200 with an exponent.
        if np.nanmax(np.abs(numbers)) < 1e10:
            return Cells.of_numbers(numbers), bool(np.nansum(numbers % 1))
    has_fractions = any(isinstance(cell, float) and not cell.is_integer() for cell in cells)
    return Cells.of([*map(_text, cells)]), has_fractions


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):  # the library gives whole numbers as floats too
        return f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e19 else as_text(cell)
    if not isinstance(cell, date):
        return as_text(cell)
    moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    if moment.year <= 1900 and moment < datetime(1900, 1, 2):  # a time of day, as 24:00 is stored
        return moment.time().isoformat()
    # A column of dates made by adding 1/24 again and again drifts by some milliseconds.
    if moment.microsecond and abs((moment.second * 10**6 + moment.microsecond + 30e6) % 60e6 - 30e6) < 9000:
        moment = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
    return moment.isoformat()
