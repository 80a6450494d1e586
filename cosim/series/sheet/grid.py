"""What every file format is first read into: headed columns, and whatever else the file says."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cosim.base.errors import SetupError
from cosim.series.sheet.cells import Cells, Floats, Rows


@dataclass(frozen=True)
class Stamps:
    """A column of dates or times of day. NaN where a cell is neither."""

    wall: Floats  # what the clock showed, in seconds since 1970 or since midnight
    offset: Floats  # of that clock from UTC; NaN where the cell does not say
    has_date: bool = True
    has_clock: bool = True
    has_year: bool = True
    interval: bool = False  # the cells are "from - to", and these are the "from"
    ending: bool = False  # days run to 24:00 rather than from 00:00
    zone: str | None = None

    @classmethod
    def local(cls, wall: Floats, **kind: Any) -> "Stamps":
        """Stamps that state no offset."""
        return cls(wall, np.full(len(wall), np.nan), **kind)

    def __len__(self) -> int:
        return len(self.wall)

    def take(self, rows: Rows) -> "Stamps":
        return replace(self, wall=self.wall[rows], offset=self.offset[rows])


Column = Cells | Floats | Stamps


@dataclass
class Grid:
    label: str  # the file, for messages
    headers: list[str]  # "" where a column has none
    columns: list[Column]
    lines: Rows  # where each row is in the file
    form: str = ""  # how the file was read, for people
    line_word: str = "line"
    units: Mapping[int, str] = field(default_factory=dict)  # by column, from a row of units
    prose: list[str] = field(default_factory=list)  # the lines above and below the table
    decimal: str | None = None  # the mark to assume where the numbers leave it open
    typed: frozenset[int] = frozenset()  # columns whose decimal points are ours, and not the file's
    zone: str | None = None
    ending: bool = False  # the format stamps the ends of intervals
    typical: bool = False  # the format holds a typical year
    measured: bool = True  # may hold codes such as -999
    literal: bool = False  # the first column is the time, and names and units need no interpreting
    labels: int | None = None  # the column that names each row's series, if the format has one
    missing: tuple[float, ...] = ()
    aliases: Callable[[], Mapping[str, str]] = dict  # header -> its usual name; slow, so asked for late
    shown: dict[str, str | None] = field(default_factory=dict)  # date_order and decimal; None if in doubt
    notes: list[tuple[int, str]] = field(default_factory=list)  # logging level and text

    def fault(self, text: str, row: int | None = None) -> SetupError:
        return SetupError(f"{self.label}{'' if row is None else ', ' + self.place(row)}: {text}")

    def note(self, text: str) -> None:
        self.notes.append((logging.INFO, text))

    def warn(self, text: str) -> None:
        self.notes.append((logging.WARNING, text))

    def place(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    def title(self, column: int) -> str:
        return repr(self.headers[column]) if self.headers[column] else f"column {column + 1}"

    def cell(self, column: int, row: int) -> str:
        cells = self.columns[column]
        if isinstance(cells, Cells):
            return quoted(cells[row])
        value = cells.wall[row] if isinstance(cells, Stamps) else cells[row]
        return "an empty cell" if np.isnan(value) else f"{value:.15g}"

    def take(self, rows: Rows) -> "Grid":
        return replace(self, columns=[column.take(rows) for column in self.columns], lines=self.lines[rows])


def quoted(text: str) -> str:
    """A cell or line as a message shows it."""
    return repr(text if len(text) <= 60 else text[:57] + "...") if text else "an empty cell"
