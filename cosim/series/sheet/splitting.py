"""Telling apart the series of a long table, by a column of labels or by the quantity of its units."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import combinations

import numpy as np

from cosim.base.spelling import key
from cosim.series.sheet.cells import Cells, Floats, Rows, shape_of
from cosim.series.sheet.grid import Grid, Stamps
from cosim.series.sheet.headers import Heading, column_named, header_words
from cosim.series.sheet.labels import labels_in
from cosim.series.sheet.row_units import RowUnits
from cosim.series.sheet.turns import Turns, is_even

_MOST_LABELS = 500
# A header's last word tells whether its column says what was measured, or only in which state that was.
_IDENTITY = re.compile(
    r"id|stn|station|site|location|region|area|node|bus|sensor|device|entity|meter|inverter|turbine|plant"
    r"|asset|serial|channel|tag|tagname|topic|series|signal|var|variable|parameter|quantity|metric|measurement|field"
)
_NUMBERED = re.compile(r"id$|^stn$|station|^code|^(sensor|device|channel|inverter|turbine|site)(no|nr)?$")
_STATE = re.compile(
    r"stat(e|us)|mode|flag|quality|tariff|direction|step|day|season|weather|condition|comment|note|event|alarm"
    r"|period|shift|month"
)
_STATES = re.compile(
    r"|ok|fault|error|good|bad|on|off|yes|no|true|false|open|closed|start|stop|running|standby|idle|rest"
    r"|(dis)?charg(e|ing)|day|night|(on|off)?peak|am|pm|summer|winter"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)
_Verdict = IntEnum("_Verdict", "ONE DOUBTFUL LIKELY SURE")  # that labels mark several series
Labelled = Mapping[int, tuple[list[str], Rows]]


@dataclass
class Splitter:
    """Finds the columns, such as a region or a sensor, that tell one series' rows from another's."""

    _grid: Grid
    _headings: Sequence[Heading]
    _stamps: Stamps
    _texts: Sequence[int]
    _numbers: Mapping[int, Floats]
    _units: Mapping[int, RowUnits]  # by the column that states them
    _is_repeated_hour: Callable[[float, float], bool]
    columns: set[int] = field(default_factory=set)  # those that it has split by

    def series(self, split_by: str | None) -> dict[str, Rows]:
        """The rows of each series, by its labels. A table of one series has the label ""."""
        grid, rows = self._grid, np.arange(len(self._grid.lines))
        if grid.labels is not None:
            return self._split(rows, {grid.labels: labels_in(grid, grid.labels)}, [grid.labels])
        if split_by == "none":
            return {"": rows}
        if split_by:
            asked = [column_named(grid, self._headings, name, "split_by") for name in split_by.split(",")]
            labelled = {column: labels_in(grid, column) for column in asked}
            if many := [column for column in asked if len(labelled[column][0]) > _MOST_LABELS]:
                raise grid.fault(
                    f"`split_by`: {grid.title(many[0])} has over {_MOST_LABELS} values. Use `where`."
                )
            return self._split(rows, labelled, asked)
        labelled = {column: labels_in(grid, column) for column in self._candidates()}
        few = {column: found for column, found in labelled.items() if 1 < len(found[0]) <= _MOST_LABELS}
        return self._split(rows, few, None)

    def _candidates(self) -> list[int]:
        texts = [c for c in self._texts if isinstance(self._grid.columns[c], Cells)]
        named = [c for c in self._numbers if self._is_numbered(c)]
        if len(self._numbers) < 2 or not self._stamps.has_date or is_even(self._stamps.wall[:1000]):
            return texts + named
        return texts + named + [c for c in self._numbers if c not in named and self._may_be_ids(c)]

    def _is_numbered(self, column: int) -> bool:
        return _NUMBERED.search(key(self._grid.headers[column])) is not None

    def _may_be_ids(self, column: int) -> bool:
        head = self._numbers[column][:1000]
        are_whole = not self._headings[column].unit and bool(np.all((head > 0) & (head % 1 == 0)))
        if not are_whole or not 1 < len(np.unique(head)) <= len(head) / 4:
            return False
        if self._names_identity(column):
            return True
        # The first rows rule out most counts and levels, which spares a long file their study.
        turns = Turns(self._stamps.wall[:1000], np.unique(head, return_inverse=True)[1])
        others = [values[:1000] for other, values in self._numbers.items() if other != column]
        return not turns.follow_each_other() and (turns.are_polled() or turns.zigzag(others, any_one=False))

    def _split(self, rows: Rows, labelled: Labelled, asked: list[int] | None) -> dict[str, Rows]:
        column = self._parting(rows, labelled) if asked is None else next(iter(asked), None)
        if column is None:
            return self._by_quantity(self._without_markers(rows, labelled) if asked is None else rows)
        labels, codes = labelled[column][0], labelled[column][1][rows]
        self.columns.add(column)
        self._warn_of_lookalikes(column, labels)
        return {
            f"{labels[code] or '(empty)'} {inner}".strip(): part
            for code in np.unique(codes)
            for inner, part in self._split(rows[codes == code], labelled, asked and asked[1:]).items()
        }

    def _without_markers(self, rows: Rows, labelled: Labelled) -> Rows:
        """Less the rows that a logger adds under a name of its own: at the end, or marked as in $OFF$."""
        for column in (c for c in labelled if c in self._texts and self._names_identity(c)):
            labels, codes = labelled[column][0], labelled[column][1][rows]
            usual = labels[np.bincount(codes).argmax()]
            odd = np.array([bool(re.match(r"[$*<#@]+\w", label)) for label in labels])[codes]
            odd[-1] |= codes[-1] not in codes[:-1] and shape_of(key(labels[codes[-1]])) not in (
                "",
                shape_of(key(usual)),
            )
            if 0 < odd.mean() <= 0.1 and usual and not _STATES.fullmatch(key(usual)):
                self._grid.warn(
                    f"{self._grid.place(rows[odd][0])} is of {labels[codes[odd][0]]!r}, not of {usual!r}, "
                    f"and is left out ({odd.sum()} in all). split_by='none' keeps such rows."
                )
                return np.delete(rows, odd)
        return rows

    def _by_quantity(self, rows: Rows) -> dict[str, Rows]:
        """Rows in kW and rows in kvar are two series. A single odd row is a mistake, and is refused later."""
        for column, units in self._units.items() if len(self._units) == 1 else ():
            parts = units.by_quantity(rows)
            if len(parts) > 1 and "" not in parts and min(map(len, parts.values())) > 1:
                self.columns.add(column)
                self._grid.note(f"has a series for each quantity in {self._grid.title(column)}.")
                return parts
        return {"": rows}

    def _warn_of_lookalikes(self, column: int, labels: list[str]) -> None:
        seen: dict[str, str] = {}
        for label in labels:
            if (other := seen.setdefault(key(label), label)) != label:
                text = f"{other!r} and {label!r} in {self._grid.title(column)} are read as two series."
                self._grid.warn(f"{text} If they are one, spell them alike.")

    def _parting(self, rows: Rows, labelled: Labelled) -> int | None:
        if not labelled:
            return None
        wall = self._stamps.wall[rows] - np.nan_to_num(self._stamps.offset[rows])
        advances = bool((np.diff(wall) > 0).all())
        turns = {
            column: Turns(wall, codes[rows])
            for column, (labels, codes) in labelled.items()
            if not (advances and self._is_state(column, labels))
            and 1 < np.count_nonzero(np.bincount(codes[rows])) <= len(rows) / 2
        }
        if turns and not advances:
            turns = {column: found for column, found in turns.items() if not self._marks_summer_time(found)}
            if (column := self._parting_shared_times(wall, turns)) is not None:
                return column
        verdicts = {c: self._judge(c, labelled[c][0], rows, found) for c, found in turns.items()}
        for column in (c for c in verdicts if verdicts[c] >= _Verdict.LIKELY):
            tell = self._grid.note if verdicts[column] is _Verdict.SURE else self._grid.warn
            title = self._grid.title(column)
            tell(f"has a series for each value of {title}. If they are one, give split_by='none'.")
            return column
        for name in [self._headings[c].name for c in verdicts if verdicts[c] is _Verdict.DOUBTFUL][:1]:
            self._grid.warn(
                f"the values of {name!r} take turns, but the rows are read as one series. Give "
                f"split_by={name!r} for a series each, or split_by='none' if they are one."
            )
        return None

    def _marks_summer_time(self, turns: Turns) -> bool:
        """Whether the labels meet only in the hour that the clocks repeat, as CEST and CET do."""
        first, last = turns.meeting()
        is_brief = 0 <= last - first < 3600 <= turns.span and self._stamps.has_date
        return is_brief and self._is_repeated_hour(first, last)

    def _parting_shared_times(self, wall: Floats, turns: Mapping[int, Turns]) -> int | None:
        times, moments = np.unique(wall, return_inverse=True)
        # In seconds, two rows of one time are a jump unless a header says otherwise.
        named = [c for c in turns if self._stamps.has_date or self._names_identity(c)]
        named = [c for c in named if c in self._texts or self._is_numbered(c) or self._names_identity(c)]
        keys = [*combinations(named, 1), *combinations(named[:6], 2)]
        for columns in keys if len(times) <= 0.75 * len(wall) else ():
            joint = moments
            for column in columns:
                joint = joint * _MOST_LABELS + turns[column].codes
            if len(np.unique(joint)) >= 0.95 * len(wall):
                return columns[0]
        return None

    def _judge(self, column: int, labels: list[str], rows: Rows, turns: Turns) -> _Verdict:
        """For labels with stamps of their own. It is sure only if the header and the timing agree."""
        is_named, is_text = self._names_identity(column), column not in self._numbers
        if self._is_state(column, labels) or not (self._stamps.has_date or (is_named and is_text)):
            return _Verdict.ONE
        if turns.follow_each_other():  # as when a meter is replaced
            return _Verdict.ONE
        is_label, share_a_clock = is_named or is_text, turns.share_a_clock()
        split = _Verdict.SURE if is_named else _Verdict.LIKELY
        if turns.are_polled() or (is_label and turns.in_blocks()):
            return split
        # States last for some rows, or are logged just when they change.
        like_states = not turns.alternate() if share_a_clock else not turns.are_mixed() or turns.log_changes()
        if is_named and is_text and not (like_states and share_a_clock):
            return split if turns.are_mixed(0.8) and not like_states else _Verdict.LIKELY
        if not turns.are_mixed() or (share_a_clock and not is_label):
            return _Verdict.ONE
        others = [values[rows] for other, values in self._numbers.items() if other != column]
        is_cycle = share_a_clock and len(labels) > 3 and not is_named  # such as the quarters of a year
        if turns.zigzag(others, any_one=is_named):
            return split if is_label and not like_states and not is_cycle else _Verdict.DOUBTFUL
        may_be_sensors = not share_a_clock or (turns.alternate(0.95) and not is_cycle)
        return _Verdict.DOUBTFUL if is_label and may_be_sensors else _Verdict.ONE

    def _is_state(self, column: int, labels: list[str]) -> bool:
        is_named = column in self._units or _STATE.search(key(self._grid.headers[column])) is not None
        return is_named or all(_STATES.fullmatch(key(label)) for label in labels)

    def _names_identity(self, column: int) -> bool:
        words = header_words(self._grid.headers[column])
        names = [word for word in words if word not in ("name", "no", "nr", "number", "code")]
        return bool(_IDENTITY.fullmatch(names[-1])) if names else words == ["name"] and self._stamps.has_date
