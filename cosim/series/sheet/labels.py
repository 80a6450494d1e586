"""Columns that label rows, and picking rows by a label."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.base.errors import suggest
from cosim.series.sheet.cells import Cells, Rows
from cosim.series.sheet.grid import Grid, Stamps
from cosim.series.sheet.headers import column_named, headings_of


def picked(grid: Grid, wanted: Mapping[str, Sequence[str]]) -> Grid:
    """The rows that have, in each of these columns, one of these labels."""
    if not wanted:
        return grid
    keep, headings = np.ones(len(grid.lines), bool), headings_of(grid)
    for name, asked in wanted.items():
        column = column_named(grid, headings, name, "where")
        labels, codes = labels_in(grid, column)
        chosen = []
        for label in asked:
            fits = [n for n, text in enumerate(labels) if text == label]
            if not (fits := fits or [n for n, text in enumerate(labels) if _is_alike(text, label)]):
                raise grid.fault(f"no row has {label!r} in {grid.title(column)}. {suggest(label, labels)}")
            chosen += fits
        keep &= np.isin(codes, chosen)
    if not keep.any():
        raise grid.fault("no row meets all the conditions of `where`. Give fewer.")
    return grid.take(np.flatnonzero(keep))


def _is_alike(text: str, label: str) -> bool:
    try:
        return float(text) == float(label)
    except ValueError:
        return text.casefold() == label.casefold()


def labels_in(grid: Grid, column: int) -> tuple[list[str], Rows]:
    cells = grid.columns[column]
    if isinstance(cells, Stamps):
        raise grid.fault(f"{grid.title(column)} holds dates. Name a column of text or numbers.")
    if isinstance(cells, Cells):
        texts, codes = cells.distinct()
        return texts, codes.astype(np.intp)
    values, places = np.unique(cells, return_inverse=True)
    return [f"{value:.15g}" for value in values], places
