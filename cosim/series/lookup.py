"""Finding a column by the name that a person gives it."""

import logging
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cosim.base.errors import SetupError, suggest
from cosim.base.spelling import key, unit_named
from cosim.series.options import ReadOptions
from cosim.series.series import Series
from cosim.series.sheet.headers import split_header

if TYPE_CHECKING:
    from cosim.series.reader import Reading

log = logging.getLogger("cosim.series")


@dataclass
class Lookup:
    label: str
    headers: Mapping[str, str]  # by name, for every column
    other_names: Mapping[str, Sequence[str]]
    units: Mapping[str, str]
    faults: Mapping[str, str] = field(default_factory=dict)  # why a column has no numbers
    damaged: Sequence[str] = ()  # those of them that are not plain text
    ambiguous: Sequence[str] = ()
    aliases: Callable[[], Mapping[str, str]] = dict
    worded: Collection[str] = ()  # those without numbers that an input may still read, as text
    chosen: Sequence[str] = ()
    is_narrowed: bool = False

    @classmethod
    def of_reading(cls, reading: "Reading") -> "Lookup":
        entries = reading.entries
        return cls(
            reading.grid.label,
            {entry.name: entry.header for entry in entries},
            {entry.name: entry.other_names for entry in entries},
            {entry.name: entry.values.unit for entry in entries},
            {entry.name: entry.values.fault for entry in entries if entry.values.fault},
            [entry.name for entry in entries if entry.values.fault and not entry.values.is_text],
            [entry.name for entry in entries if entry.values.is_ambiguous],
            reading.grid.aliases,
            {entry.name for entry in (*entries, *reading.stamp_entries) if entry.is_worded},
        )

    @classmethod
    def of_series(cls, series: Sequence[Series]) -> "Lookup":
        names = [one.name for one in series]
        if twice := [name for name in set(names) if names.count(name) > 1]:
            raise SetupError(f"Two series of the table are named {twice[0]!r}. Rename one.")
        stems = {name: [split_header(name).stem or split_header(name).name] for name in names}
        return cls("the table", dict.fromkeys(names, ""), stems, {one.name: one.unit for one in series})

    def choose(self, options: ReadOptions, column: str) -> dict[str, str]:
        """Narrow the table to the columns that are asked for. Gives the units that are stated for them."""
        units = {self.require(name, among_all=True): unit for name, unit in options.units.items()}
        stated = re.fullmatch(r"(.*?)\s*\[([^\[\]]+)\]", column, re.DOTALL)
        if stated and (stated[2] == "1" or not stated[2].isdigit()) and not self._matches(column, exact=True):
            column = stated[1] or self._only()
            units[self.require(column, among_all=True)] = stated[2]
        wanted = [column] if column else options.columns
        self.is_narrowed = wanted is not None
        if wanted is None:
            self.chosen = [name for name in self.headers if self._is_usable(name)]
            if self.ambiguous:
                raise SetupError(f"{self.label}: {self.faults[self.ambiguous[0]]}")
        else:
            self.chosen = list(dict.fromkeys(self.require(name, among_all=True) for name in wanted))
        if not self.chosen and (self.is_narrowed or not self.worded):
            raise self.no_values()
        units = {name: unit_named(unit) or unit for name, unit in units.items()}
        for name, unit in units.items():
            if self.units[name] not in ("", unit):
                log.warning(
                    "%s#%s: is read in %s as asked, though the file says %s.",
                    self.label,
                    name,
                    unit,
                    self.units[name],
                )
        return units

    def no_values(self) -> SetupError:
        if self.is_narrowed and self.chosen:
            return SetupError(f"{self.label}: {self.faults[self.chosen[0]]}")
        reasons = [self.faults[name] for name in [*self.damaged, *self.faults]] or ["Add one."]
        return SetupError(f"{self.label}: has no column of values. {reasons[0]}")

    def candidates(self, name: str, among_all: bool = False) -> list[str]:
        """The columns that a name may mean. Those with numbers go before the others."""
        matches = [
            match
            for match in self._matches(name)
            if among_all or match in self.chosen or match in self.faults
        ]
        return [match for match in matches if match not in self.faults] or matches

    def find(self, name: str, among_all: bool = False) -> str | None:
        """A chosen column of numbers or, `among_all`, any that can be used."""
        matches = self.candidates(name, among_all)
        if len(matches) > 1:
            raise SetupError(
                f"{self.label}: {name!r} may be {' or '.join(map(repr, matches[:6]))}. Name one in full."
            )
        if matches and matches[0] in self.faults and not (among_all and self._is_usable(matches[0])):
            raise SetupError(f"{self.label}: {self.faults[matches[0]]}")
        return matches[0] if matches else None

    def require(self, name: str, among_all: bool = False) -> str:
        if found := self.find(name, among_all):
            return found
        known = [other for other in (self.headers if among_all else self.chosen) if other not in self.faults]
        holding = [other for other in known if key(name) and key(name) in key(other)]
        hint = f"Did you mean {' or '.join(map(repr, holding[:3]))}?" if holding else suggest(name, known)
        raise SetupError(f"{self.label}: has no column {name!r}. {hint}")

    def _is_usable(self, name: str) -> bool:
        return name not in self.faults or name in self.worded

    def _only(self) -> str:
        names = [name for name in self.headers if name not in self.faults]
        if len(names) != 1:
            raise SetupError(f"{self.label}: name the column before its unit. {suggest('', names)}")
        return names[0]

    def _matches(self, name: str, exact: bool = False) -> list[str]:
        """The columns that fit by the strictest rule that any fits by."""
        if name in self.headers:
            return [name]
        wanted = loose(name)
        rules: list[Callable[[str], bool]] = [
            lambda other: name == self.headers[other],
            lambda other: name.casefold().strip() in (other.casefold(), self.headers[other].casefold()),
            lambda other: wanted in (loose(other), loose(self.headers[other])),
            lambda other: wanted in map(loose, self.other_names[other]),
            lambda other: wanted == loose(self.aliases().get(self.headers[other], "")),
        ]
        for rule in rules[: 2 if exact else None] if wanted else ():
            if found := [other for other in self.headers if rule(other)]:
                return found
        return []


def loose(name: str) -> str:
    """Its key, with the marks that make another quantity of it, as in V-, -u, x', x[-1] and x[1,2]."""
    marks = re.findall(r"^[-+]|[-+']+$|(?<=[\[(,])-(?=\d)|(?<=\d),(?= ?\d)", name.strip())
    return key(name) and key(name) + "".join(marks)
