"""Finding a column by the name that a person gives it."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence

from cosim.base.errors import SetupError, suggest
from cosim.base.spelling import key, unit_named
from cosim.series.options import ReadOptions
from cosim.series.reader import Entry, Reading
from cosim.series.series import Series
from cosim.series.sheet.headers import split_header
from cosim.series.sheet.values import Values

log = logging.getLogger("cosim.series")


class Lookup:
    def __init__(
        self,
        label: str,
        entries: Sequence[Entry],
        stamps: Sequence[Entry] = (),
        aliases: Callable[[], Mapping[str, str]] = dict,
    ) -> None:
        self.label, self.entries, self._aliases = label, {entry.name: entry for entry in entries}, aliases
        self.faults = {entry.name: entry.values.fault for entry in entries if entry.values.fault}
        self.damaged = [name for name in self.faults if not self.entries[name].values.is_text]
        self._worded = {entry.name for entry in (*entries, *stamps) if entry.is_worded}
        self.chosen: list[str] = []
        self.is_narrowed = False

    @classmethod
    def of_reading(cls, reading: Reading) -> "Lookup":
        return cls(reading.grid.label, reading.entries, reading.stamp_entries, reading.grid.aliases)

    @classmethod
    def of_series(cls, series: Sequence[Series]) -> "Lookup":
        names = [one.name for one in series]
        if twice := [name for name in set(names) if names.count(name) > 1]:
            raise SetupError(f"Two series of the table are named {twice[0]!r}. Rename one.")
        stems = {name: (split_header(name).stem or split_header(name).name,) for name in names}
        return cls(
            "the table", [Entry(s.name, Values(s.values, s.unit), None, "", stems[s.name]) for s in series]
        )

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
            self.chosen = [name for name in self.entries if self._is_usable(name)]
            if ambiguous := [name for name in self.faults if self.entries[name].values.is_ambiguous]:
                raise SetupError(f"{self.label}: {self.faults[ambiguous[0]]}")
        else:
            self.chosen = list(dict.fromkeys(self.require(name, among_all=True) for name in wanted))
        if not self.chosen and (self.is_narrowed or not self._worded):
            raise self.no_values()
        units = {name: unit_named(unit) or unit for name, unit in units.items()}
        for name, unit in units.items():
            if (own := self.entries[name].values.unit) not in ("", unit):
                guess = self.entries[name].values.guess
                if not (guess and guess.is_ending and not name[-2:].isalnum()):  # T_c states nothing
                    text = "%s#%s: is read in %s as asked, though the file says %s."
                    log.warning(text, self.label, name, unit, own)
        return units

    def no_values(self) -> SetupError:
        if self.is_narrowed and self.chosen:
            return SetupError(f"{self.label}: {self.faults[self.chosen[0]]}")
        reasons = [self.faults[name] for name in [*self.damaged, *self.faults]] or ["Add one."]
        return SetupError(f"{self.label}: has no column of values. {reasons[0]}")

    def candidates(self, name: str, among_all: bool = False) -> list[str]:
        """The columns that a name may mean. Those with numbers go before the others."""
        matches = [
            one for one in self._matches(name) if among_all or one in self.chosen or one in self.faults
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
        known = [other for other in (self.entries if among_all else self.chosen) if other not in self.faults]
        holding = [other for other in known if key(name) and key(name) in key(other)]
        hint = f"Did you mean {' or '.join(map(repr, holding[:3]))}?" if holding else suggest(name, known)
        raise SetupError(f"{self.label}: has no column {name!r}. {hint}")

    def _is_usable(self, name: str) -> bool:
        return name not in self.faults or name in self._worded

    def _only(self) -> str:
        names = [name for name in self.entries if name not in self.faults]
        if len(names) != 1:
            raise SetupError(f"{self.label}: name the column before its unit. {suggest('', names)}")
        return names[0]

    def _matches(self, name: str, exact: bool = False) -> list[str]:
        """The columns that fit by the strictest rule that any fits by."""
        if name in self.entries:
            return [name]
        wanted = loose(name)
        rules: list[Callable[[Entry], bool]] = [
            lambda entry: name == entry.header,
            lambda entry: name.casefold().strip() in (entry.name.casefold(), entry.header.casefold()),
            lambda entry: wanted in (loose(entry.name), loose(entry.header)),
            lambda entry: wanted in map(loose, entry.other_names),
            lambda entry: wanted == loose(self._aliases().get(entry.header, "")),
        ]
        for rule in rules[: 2 if exact else None] if wanted else ():
            if found := [entry.name for entry in self.entries.values() if rule(entry)]:
                return found
        return []


def loose(name: str) -> str:
    """Its key, with the marks that make another quantity of it, as in V-, -u, x', x[-1] and x[1,2]."""
    marks = re.findall(r"^[-+]|[-+']+$|(?<=[\[(,])-(?=\d)|(?<=\d),(?= ?\d)", name.strip())
    return key(name) and key(name) + "".join(marks)
