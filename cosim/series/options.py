"""The options that settle how a file is read, and the limits on what is read."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from cosim.base.duration import Duration, positive_seconds, seconds
from cosim.base.errors import SetupError, suggest
from cosim.series.zones import zone_named

MAX_GAP = "4h"
MAX_BYTES = 2**30  # of a file, and of what a compressed one unpacks to
MAX_VALUES = 200_000_000
MAX_COLUMNS = 20_000
MAX_CELLS_AS_TEXT = 2_000_000  # in a larger table, a column of numbers does not keep its text


def _option(default: Any, kind: type, metavar: str, text: str, choices: Sequence[str] = ()) -> Any:
    return field(
        default=default, metadata={"kind": kind, "metavar": metavar, "help": text, "choices": choices}
    )


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `Table`, which are also a scenario's keys. Those with a help text are flags too."""

    columns: Sequence[str] | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    hold: Sequence[str] | bool = False
    timezone: str | None = _option(
        None, str, "ZONE", "The zone of stamps that state none, and of local days: Europe/Berlin, UTC+01:00."
    )
    max_gap: Duration = _option(  # noqa: RUF009 (it is a field)
        MAX_GAP, str, "DURATION", f"The longest gap that is filled (default {MAX_GAP})."
    )
    date_order: str | None = _option(
        None, str, "dmy|mdy|ymd", "The order of day, month and year in dates.", ("dmy", "mdy", "ymd")
    )
    decimal: str | None = _option(None, str, ".|,", "The decimal mark.", (".", ","))
    stamps: str | None = _option(
        None, str, "start|end", "Which end of its interval a row's stamp marks.", ("start", "end")
    )
    time_column: str | None = _option(None, str, "NAME", "The time column, or several: 'Date,Hour'.")
    time_unit: str | None = _option(
        None, str, "UNIT", "What a time column of numbers counts: s, min, h, 15min ..., unix or excel."
    )
    missing: Sequence[str | float] = _option((), list, "TEXT", "A cell that means no value, such as -99.")
    typical_year: int | None = _option(None, int, "YEAR", "The year in which a typical year is placed.")
    where: str | Sequence[str] | Mapping[str, Any] = _option(
        (), list, "COLUMN=VALUE", "Read only the rows with this value, such as region=NSW1."
    )
    split_by: str | None = _option(
        None, str, "NAME", "The column whose values each get a series, or several, or none for one series."
    )
    encoding: str | None = _option(None, str, "NAME", "The text encoding, such as cp1250.")
    delimiter: str | None = _option(
        None, str, "CHARACTER", "What separates the cells: a character, tab or space."
    )
    header_line: int | None = _option(None, int, "N", "The line with the column names; 0 if there is none.")
    sheet: str | None = _option(
        None, str, "NAME", "The sheet of a workbook, or the table of a Modelica or MAT file."
    )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """From keywords or a scenario's keys, all checked. None leaves an option at its default."""
        known = [option.name for option in fields(cls)]
        if unknown := [name for name in options if name not in known]:
            raise SetupError(
                *(f"{name!r} is not a reading option. {suggest(name, known)}" for name in unknown)
            )
        return cls(**{name: value for name, value in options.items() if value is not None})

    def __post_init__(self) -> None:
        for name in ("columns", "hold", "missing", "where"):
            value = getattr(self, name)
            if isinstance(value, str) or (name == "missing" and isinstance(value, int | float)):
                object.__setattr__(self, name, (value,))
        if faults := [*self._wrong_kinds()] or [*self._wrong_values()]:
            raise SetupError(*faults)
        seconds(self.max_gap, "max_gap")
        zone_named(self.timezone)
        self.conditions()

    def conditions(self) -> dict[str, list[str]]:
        """`where`, as the values that each column may have."""
        if isinstance(self.where, Mapping):
            return {
                str(name): [str(one) for one in (value if isinstance(value, list | tuple) else [value])]
                for name, value in self.where.items()
            }
        found: dict[str, list[str]] = {}
        for condition in self.where:
            parts = re.fullmatch(r"([^=]*[^=!<>\s])\s*==?(.*)", condition)
            if not parts:
                raise SetupError(f"where: give a column and its value, as in region=NSW1, not {condition!r}.")
            found.setdefault(parts[1].strip(), []).append(parts[2].strip().strip("'\""))
        return found

    def _wrong_kinds(self) -> list[str]:
        def holds(value: object, kinds: Any) -> bool:
            return isinstance(value, list | tuple | set) and all(isinstance(item, kinds) for item in value)

        right = {
            "columns": (self.columns is None or holds(self.columns, str), "a list of names"),
            "hold": (isinstance(self.hold, bool) or holds(self.hold, str), "a list of names, or true"),
            "missing": (holds(self.missing, str | int | float), "a list of texts or numbers"),
            "where": (isinstance(self.where, Mapping) or holds(self.where, str), "text such as region=NSW1"),
            "units": (
                isinstance(self.units, Mapping) and holds([*self.units, *self.units.values()], str),
                'a unit for each name, such as {"load": "kW"}',
            ),
        }
        for option in fields(self):
            value, kind = getattr(self, option.name), option.metadata.get("kind")
            if kind in (str, int) and value is not None and option.name != "max_gap":
                choices = option.metadata["choices"]
                wanted = " or ".join(map(repr, choices)) or ("text" if kind is str else "a whole number")
                right[option.name] = (isinstance(value, kind) and (not choices or value in choices), wanted)
        return [
            f"{name}: give {wanted}, not {getattr(self, name)!r}."
            for name, (ok, wanted) in right.items()
            if not ok
        ]

    def _wrong_values(self) -> list[str]:
        faults = []
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                faults.append(
                    f"encoding: {self.encoding!r} is not known. Try utf-8, utf-16, cp1252 or cp1250."
                )
        if self.delimiter is not None and not (
            self.delimiter in ("tab", "space", "\\t")
            or (len(self.delimiter) == 1 and self.delimiter.isascii() and self.delimiter not in '"\r\n\0')
        ):
            faults.append(f"delimiter: give one character, 'tab' or 'space', not {self.delimiter!r}.")
        if self.header_line is not None and self.header_line < 0:
            faults.append("header_line: lines count from 1; give 0 if there is no header.")
        if self.typical_year is not None and not 1700 <= self.typical_year <= 2200:
            faults.append(f"typical_year: give a year from 1700 to 2200, not {self.typical_year}.")
        if self.time_unit is not None and self.time_unit not in ("unix", "excel"):
            try:
                unit_length(self.time_unit)
            except SetupError:
                faults.append(
                    f"time_unit: give s, h, a step such as 15min, unix or excel, not {self.time_unit!r}."
                )
        return faults


@dataclass(frozen=True)
class HeaderUnit:
    """A unit that was read from a header. For an input of just that name, it is part of the name."""

    header: str
    unit: str
    is_ending: bool = False  # as in T_c, where it may well be a subscript
    factor: float = 1.0  # by which the header scaled the values
    other: str = ""  # the unit that the file states elsewhere, if that differs


def unit_length(unit: str) -> float:
    """The seconds in "h" or in "15min"."""
    return float(positive_seconds(unit if unit[:1].isdigit() else f"1{unit}", "time_unit"))


def check_size(label: str, cells: int) -> None:
    if cells > MAX_VALUES:
        raise SetupError(
            f"{label}: has {cells:,} cells; the limit is {MAX_VALUES:,}. Keep only the columns and the span "
            "that the run needs."
        )
