"""Finding the table among titles, preambles, rows of units and footers."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from cosim.base.errors import SetupError
from cosim.base.spelling import key, scaled_unit
from cosim.series.sheet.cells import Cells, Rows, shape_of
from cosim.series.sheet.dates import date_form
from cosim.series.sheet.grid import Grid, quoted
from cosim.series.sheet.headers import names_time
from cosim.series.sheet.numbers import is_missing, number_form

Row = Sequence[str]
Kind = Enum("Kind", "EMPTY NUMBER STAMP TEXT")
VALUES = (Kind.NUMBER, Kind.STAMP)
_MOST_REMARKS = 4  # such as a total, a mean, a minimum and a maximum, which a short table may have
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?])|//|%|!|```)")  # but not #N/A or #DIV/0!


def kind_of(cell: str) -> Kind:
    return _kind(shape_of(cell[:200]))


@lru_cache(maxsize=8192)
def _kind(shape: str) -> Kind:
    if number_form(shape):
        return Kind.NUMBER
    if date_form(shape):
        return Kind.STAMP
    return Kind.EMPTY if is_missing(shape) else Kind.TEXT


class Earlier(NamedTuple):
    """Rows of data above the table's header, under another one."""

    header: int  # the row at which the table's own header begins
    is_apart: bool  # a blank line or a title ends them, so they may be a table of their own


@dataclass(frozen=True)
class Layout:
    """Where the table is in the first rows of a file."""

    first: int  # its first row of data
    top: int  # its first row of header
    kinds: Mapping[int, Kind]  # of the columns that hold numbers or stamps
    width: int  # the usual number of cells in a row
    headers: list[str]
    units: dict[int, str]
    header_rows: list[list[str]]
    earlier: "Earlier | None" = None

    @property
    def anchor(self) -> int:
        return _anchor(self.kinds)


def find_layout(rows: Sequence[Row], header: int | None = None) -> Layout | None:
    """`header` is the place of the names among the rows, if it is known; -1 if there are none."""
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    block = _main_block(rows, kinds, header)
    if not block:
        return None
    width = Counter(len(rows[row]) for row in reversed(block)).most_common(1)[0][0]
    profile = {}
    for column in range(width):
        seen = Counter(kinds[row][column] for row in reversed(block) if column < len(kinds[row]))
        blanks = seen.pop(Kind.EMPTY, 0)
        if 0 < seen[Kind.STAMP] <= blanks:  # as a date on each day's first row: no sign of a row of data
            continue
        if +seen and seen.most_common(1)[0][0] in VALUES:
            profile[column] = seen.most_common(1)[0][0]
    if not profile:
        return None
    fitting = [row for row in block if _fits(kinds[row], profile)]
    first = _first_row(rows, kinds, profile, fitting[0], header)
    above = _header_rows(rows, kinds, profile, first, header)
    texts = [[" ".join(cell.replace("\0", "").split()).strip('"') for cell in rows[row]] for row in above]
    headers, units = _names_and_units(texts, profile, named_first=header is not None)
    units = units or _units_above(rows[: min(above, default=0)], headers)
    earlier = _earlier_rows(rows, kinds, profile, first) if header is None else None
    return Layout(first, min(above, default=first), profile, width, headers, units, texts, earlier)


def _earlier_rows(
    rows: Sequence[Row], kinds: list[list[Kind]], profile: Mapping[int, Kind], first: int
) -> Earlier | None:
    anchor = _anchor(profile)
    data = [r for r in range(first) if _fits(kinds[r], profile) and not _COMMENT.match(rows[r][0])]
    data = [r for r in data if sum(kind in VALUES for kind in kinds[r]) > 1]
    names = {r: rows[r][anchor] for r in range(first) if kinds[r][anchor : anchor + 1] == [Kind.TEXT]}
    below = [r for r in names if data and r > data[-1] and _is_header(rows[r], profile)]
    if not below:
        return None
    above = {name for r, name in names.items() if r < data[0]}
    header = next((r for r in below if names[r] in above), None)
    if header is not None:
        return Earlier(header, header > data[-1] + 1 or len(data) == 1)  # one row may be a site's details
    # A site's details have numbers and a stamp or two, but no run of stamps.
    return Earlier(below[0], True) if profile[anchor] == Kind.STAMP and len(data) > 2 else None


def _anchor(profile: Mapping[int, Kind]) -> int:
    """The column by which a row of data is known: the first of stamps, else the first of numbers."""
    return min(profile, key=lambda column: (profile[column] != Kind.STAMP, column))


def _main_block(rows: Sequence[Row], kinds: list[list[Kind]], header: int | None) -> list[int]:
    """The unbroken run of rows with the most values. Stamps weigh most, as a site's details have none."""
    start = 0 if header is None else header + 1
    filled = [row for row in range(start, len(rows)) if set(kinds[row]) - {Kind.EMPTY}]
    runs = groupby(
        filled, lambda row: any(k in VALUES for k in kinds[row]) and not _COMMENT.match(rows[row][0])
    )
    blocks = [_without_remarks(list(run), kinds) for has_values, run in runs if has_values]
    if header is not None and header >= 0:
        return blocks[0] if blocks else []

    def weight(block: list[int]) -> int:
        values = sum(kinds[row].count(Kind.NUMBER) + 5 * kinds[row].count(Kind.STAMP) for row in block)
        above = rows[max(block[0] - 2, 0) : block[0]]
        is_headed = any(names_time(*row[:1]) and sum(map(bool, row)) > 1 for row in above)
        is_details = all(
            kinds[row][0] == Kind.TEXT and len(kinds[row]) - kinds[row].count(Kind.EMPTY) == 2
            for row in block
        )  # such as "Latitude, 52.1"
        return 1 if is_details else values * len(block) * (5 if is_headed and len(block) > 1 else 1)

    return max(reversed(blocks), key=weight, default=[])


def _without_remarks(block: list[int], kinds: list[list[Kind]]) -> list[int]:
    """Less the rows with a word where the others have stamps, which in a short file may outnumber them."""
    stamps = Counter(kinds[row].index(Kind.STAMP) for row in block if Kind.STAMP in kinds[row])
    column, count = stamps.most_common(1)[0] if stamps else (0, 0)
    return [row for row in block if count < 2 or kinds[row][column : column + 1] != [Kind.TEXT]]


def _fits(kinds: Sequence[Kind], profile: Mapping[int, Kind]) -> bool:
    anchor = _anchor(profile)
    return anchor < len(kinds) and kinds[anchor] == profile[anchor]


def _is_header(row: Row, profile: Mapping[int, Kind]) -> bool:
    """Whether a row has words above most columns of values."""
    named = [column for column in profile if column < len(row) and re.search(r"\w", row[column])]
    return len(named) > len(profile) / 2 or (named == [1] and len(profile) == len(row) == 2)


def _first_row(
    rows: Sequence[Row], kinds: list[list[Kind]], profile: Mapping[int, Kind], first: int, header: int | None
) -> int:
    """Go up past comments, damaged rows and repeats of the header, to where the data really begins."""
    stop = -1 if header is None else header
    for row in range(first - 1, stop, -1):
        own = [kinds[row][column] for column in profile if column < len(kinds[row])]
        below_names = row == stop + 1 > 0 or any(
            _is_header(rows[above], profile)
            and len(rows[above]) >= len(rows[row]) - 1
            and Kind.NUMBER not in kinds[above]
            for above in range(max(row - 1, stop + 1), row)
        )
        if _fits(kinds[row], profile):
            if len(rows[row]) <= len(rows[first]) / 2 and not below_names:
                break
            first = row
        elif Kind.NUMBER in own and own.count(Kind.TEXT) <= 1 and not _COMMENT.match(rows[row][0]):
            # Numbers beside a word or a blank: a damaged row of data, or names such as "time,10,20".
            below_data = row > stop + 1 and Kind.NUMBER in kinds[row - 1] and Kind.TEXT not in own
            if names_time(*rows[row]) or not (below_names or below_data):
                break
            first = row
        elif _is_header(rows[row], profile) and rows[row] not in rows[:row]:
            between_data = (
                row > 0 and len(rows[row - 1]) == len(rows[first]) and _fits(kinds[row - 1], profile)
            )
            if not (between_data and _COMMENT.match(rows[row][0])):
                break
    return first


def _header_rows(
    rows: Sequence[Row], kinds: list[list[Kind]], profile: Mapping[int, Kind], first: int, header: int | None
) -> list[int]:
    if header is not None:
        return [row for row in range(header, min(first, header + 4)) if header >= 0 and any(rows[row])]
    for lowest in range(first - 1, max(first - 12, -1), -1):
        if _is_header(rows[lowest], profile) or _is_units(rows[lowest], profile):
            above = [lowest]
            for row in range(lowest - 1, max(lowest - 4, -1), -1):
                if (
                    not any(rows[row][1:])
                    or Kind.STAMP in kinds[row]
                    or (_COMMENT.match(rows[row][0]) and len(rows[row]) != len(rows[lowest]))
                ):
                    break
                above.insert(0, row)
            return above
    return []


def _is_units(row: Row, profile: Mapping[int, Kind]) -> bool:
    cells = [row[c].strip() for c, kind in profile.items() if kind == Kind.NUMBER and c < len(row)]
    cells = [cell for cell in cells if cell]
    units = [
        cell for cell in cells if scaled_unit(cell) or re.fullmatch(r"\[.*\]|\(.*\)|#?(yr|mo|dy|mn)", cell)
    ]
    has_numbers = any(kind_of(cell) == Kind.NUMBER for cell in cells if cell != "1")
    return len(units) >= len(cells) / 2 and not has_numbers and not all(cell == "1" for cell in units)


def _names_and_units(
    rows: list[list[str]], profile: Mapping[int, Kind], named_first: bool
) -> tuple[list[str], dict[int, str]]:
    if not rows:
        return [], {}
    unit_rows = [
        row
        for row in range(1, len(rows))
        if _is_units(rows[row], profile)
        and _is_header(rows[row - 1], profile)
        and names_time(*rows[row]) <= names_time(*rows[row - 1])
        and not any(kind_of(cell) == Kind.NUMBER for cell in rows[row - 1][:2])
    ]
    place = 0 if named_first else unit_rows[0] - 1 if unit_rows else len(rows) - 1
    names = list(rows[place])
    names[0] = re.sub(r"^(#+|//|%|!)\s*", "", names[0])
    for groups in reversed(rows[:place]):  # group names above matter only where the names need them
        counts, group = Counter(names), ""
        for column, name in enumerate(names):
            own = groups[column] if column < len(groups) else ""
            group = own or group
            if name and counts[name] > 1:
                names[column] = f"{group} {name}".strip()
            elif not name and len(groups) == len(names):
                names[column] = own
    return names, dict(enumerate(rows[unit_rows[0]])) if unit_rows else {}


def _units_above(rows: Sequence[Row], headers: list[str]) -> dict[int, str]:
    """From a preamble's row with a unit for each column, or its "Unit: m" below the name of a column."""
    units = {}
    for before, row in pairwise([[""], *filter(None, rows)]):
        if (own := re.fullmatch(r"(?i)unit ?[:=](.+)", row[0])) and before[0].strip() in filter(
            None, headers
        ):
            units[headers.index(before[0].strip())] = own[1].strip()
        elif len(row) == len(headers) and re.fullmatch(r"y?(units?|einheit(en)?)(label)?", key(row[0][:20])):
            filled = {column: cell.strip() for column, cell in enumerate(row) if column and cell.strip()}
            units |= filled if len(filled) > 1 or "label" in key(row[0]) else {}  # one alone is a title
    return units


def table_grid(
    label: str,
    layout: Layout,
    columns: list[Cells],
    lines: Rows,
    uneven: Mapping[int, Row],
    word: str = "line",
    above: Sequence[str] = (),
) -> Grid:
    """The rows of data among all those below the header.

    `uneven` are the rows of unusual length, whole. `above` are the lines that were taken for a preamble.
    """
    headers = [*layout.headers, *[""] * len(columns)][: len(columns)]
    grid = Grid(label, headers, list(columns), lines, units=layout.units, line_word=word)
    if layout.earlier:
        _report_earlier(grid, int(lines[0]) - layout.first + layout.earlier.header, layout.earlier.is_apart)
    is_data = np.zeros(len(lines), bool)
    for shape in columns[layout.anchor].shapes():
        is_data[shape.rows] = _kind(shape.text[:200]) == layout.kinds[layout.anchor]
    passed = [line for line in above if _is_mostly_digits(line)]
    if not is_data.all():
        passed += _judge_other_rows(grid, layout, columns, is_data, uneven)
    if len(passed) > max(is_data.sum(), _MOST_REMARKS):
        raise grid.fault(
            f"only {is_data.sum()} of its rows can be read as data, and {len(passed)} cannot, such as "
            f"{quoted(passed[0])}. Give its `delimiter` or `header_line`, or export it as a plain table."
        )
    if not is_data.any():
        raise SetupError(f"{label}: has no rows of data.")
    short = []
    for row, cells in uneven.items():
        if is_data[row] and any(cell.strip() for cell in cells[len(layout.headers) or layout.width :]):
            raise too_many_cells(grid, row, len(cells), len(layout.headers) or layout.width)
        if is_data[row] and len(cells) <= max(layout.kinds):
            short.append(row)
    for column in columns[len(layout.headers) :] if layout.headers else ():
        if (extra := ~column.empty() & is_data).any():
            raise too_many_cells(grid, int(extra.argmax()), layout.width, len(layout.headers))
    if short:
        more = f" and {len(short) - 1} more" if len(short) > 1 else ""
        grid.warn(f"{grid.place(short[0])}{more}: too few cells; the last count as empty.")
    return grid if is_data.all() else grid.take(np.flatnonzero(is_data))


def _report_earlier(grid: Grid, header: int, is_apart: bool) -> None:
    place = f"{grid.line_word} {header}"
    if not is_apart:
        raise grid.fault(
            f"the header changes at {place}. Keep one table in a file, or give header_line={header} to "
            "read only the rows below it."
        )
    text = f"the rows above {place} are another table, and are left out. To read it, give its `header_line`."
    grid.warn(text)


def _is_mostly_digits(line: str) -> bool:
    digits = len(re.findall(r"\d", line[:2000]))
    return digits >= 6 and digits > 2 * len(re.findall(r"[^\W\d]", line[:2000])) and not _COMMENT.match(line)


def too_many_cells(grid: Grid, row: int, count: int, expected: int) -> SetupError:
    return grid.fault(
        f"has {count} cells where {expected} are expected. Name every column, and put quotes around cells "
        "that hold the separator, such as numbers with commas; or give `delimiter` or `header_line`.",
        row,
    )


def _judge_other_rows(
    grid: Grid, layout: Layout, columns: list[Cells], is_data: np.ndarray, uneven: Mapping[int, Row]
) -> list[str]:
    """Drop blanks, comments and footers. A row with values amid the data stays, to be read or refused.

    Gives the dropped rows that may have been meant as data.
    """
    blank = np.logical_and.reduce([column.empty() for column in columns])
    others = np.flatnonzero(~is_data & ~blank)
    last = np.flatnonzero(is_data).max(initial=0)
    texts = zip(*(column.take(others).texts() for column in columns), strict=True)
    skipped, ended = dict[int, str](), False
    for row, padded in zip(others.tolist(), texts, strict=True):
        cells = list(uneven.get(row, padded))
        line = " ".join(cell for cell in cells if cell)
        anchor = padded[layout.anchor]
        has_values = any(kind_of(padded[column]) in VALUES for column in layout.kinds)
        follows_blank = blank[row - 1] or (
            row > 1 and blank[row - 2] and not is_data[row - 1]
        )  # or its title
        if len(grid.prose) < 1000:
            grid.prose.append(",".join(cells).strip(","))
        if (
            ended
            or _COMMENT.match(line)
            or any(line.split() == " ".join(r).split() for r in layout.header_rows)
        ):
            continue
        if has_values and (row < last or (not anchor and layout.kinds[layout.anchor] == Kind.NUMBER)):
            is_data[row] = True
        elif row < last and kind_of(anchor) == Kind.TEXT and sum(map(bool, cells)) > 1 and follows_blank:
            is_data[row:], ended = False, True
            place = grid.lines[row]
            text = f"another table begins at {grid.place(row)}. To read that one, give header_line={place}."
            grid.warn(text)
        elif row < last and (
            (kind_of(anchor) == Kind.TEXT and all(padded[column] for column in layout.kinds))
            or (layout.units and not anchor and _is_units(padded, layout.kinds))
        ):
            raise grid.fault(f"{quoted(line)} is neither data nor the header. Keep one table in a file.", row)
        elif has_values or row < last or anchor[:1].isdigit() or _is_mostly_digits(line):
            skipped[row] = line
    if shown := [f"{grid.place(row)} ({quoted(skipped[row])})" for row in list(skipped)[:2]]:
        more = f" and {len(skipped) - 2} more" if len(skipped) > 2 else ""
        grid.warn(f"skipped as not data: {', '.join(shown)}{more}.")
    return [line for line in skipped.values() if re.search(r"\d", line)]
