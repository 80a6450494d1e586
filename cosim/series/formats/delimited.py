"""Tables in text: CSV, TSV and space-separated columns."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cosim.base.encoding import wide_encoding
from cosim.base.errors import SetupError
from cosim.series.formats.spaced_stamps import joined_body, joined_row, stamp_cells
from cosim.series.options import MAX_COLUMNS, ReadOptions, check_size
from cosim.series.sheet.cells import Cells, Rows, arrow_rows, arrow_text
from cosim.series.sheet.grid import Grid
from cosim.series.sheet.layout import VALUES, Kind, Layout, Row, find_layout, kind_of, table_grid

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_LONGEST_LINE = 2**20
_AS_TEXT = re.compile(rb'(?<![^\n,;\t|])(?:="([^"\n]*)"|"=""([^"\n]*)""")(?![^\n,;\t|])')  # Excel's ="007"
GUESSED = "cp1252, by a guess"


def as_utf8(label: str, data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text as UTF-8 with plain line ends, and the encoding that it had."""
    name = wide_encoding(data) or ("utf-8-sig" if data.startswith(codecs.BOM_UTF8) else encoding)
    if name is None and data[:2000].count(0) > len(data[:2000]) / 3:
        name = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    if name is None or name == "utf-8-sig":
        data, name = _from_utf8_or_windows(data.removeprefix(codecs.BOM_UTF8))
    else:
        try:
            data = data.decode(name).encode()
        except UnicodeError as error:
            raise SetupError(f"{label}: is not {name} text ({error}). Give the right `encoding`.") from None
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:2000])) > max(len(data[:2000]) / 20, 3):
        raise SetupError(f"{label}: is not text, a workbook, Parquet or a MAT file. Save it as one.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a\0"), name


def _from_utf8_or_windows(data: bytes) -> tuple[bytes, str]:
    try:
        data.isascii() or data.decode()
    except UnicodeError:
        text = data.decode(errors="surrogateescape")  # byte by byte, as edited files mix the two
        for byte in range(128, 256):
            text = text.replace(chr(0xDC00 + byte), bytes([byte]).decode("cp1252", "replace"))
        return text.encode(), GUESSED
    return data, "utf-8"


def read_delimited(label: str, data: bytes, options: ReadOptions) -> Grid:
    """From UTF-8 text."""
    given = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter or "", options.delimiter)
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;]*\n', data):
        given, data = given or declared[1].decode(), data[declared.end() - 1 :]
    if b'="' in data:
        data = _AS_TEXT.sub(rb'"\1\2"', data)
    for count in (120, 3000):  # a long preamble takes a longer look
        lines = _head(label, data, count + (options.header_line or 0))
        records, starts = _records(lines)
        delimiter = given or _delimiter(records[max((options.header_line or 0) - 1, 0) :])
        rows = [_split(record, delimiter) for record in records]
        header = (
            None if options.header_line is None else int(np.searchsorted(starts, options.header_line)) - 1
        )
        layout = find_layout(rows, header)
        if len(lines) < count or (layout and _is_table(rows, layout)):
            break
    if layout is None:
        raise SetupError(
            f"{label}: has no rows of numbers{' below that header' if header else ''}. A table needs a time "
            "column and a column of values, separated by commas, semicolons, tabs or spaces (or `delimiter`)."
            + (f" If it begins below line {len(lines)}, give `header_line`." if len(lines) >= count else "")
        )
    if delimiter == "\t" and _is_lined_up(rows, layout):
        return read_delimited(label, re.sub(rb"\t+", b"\t", data), options)
    start = sum(len(line) + 1 for line in lines[: starts[layout.first]])
    body = data[start:]
    if delimiter == " ":
        if span := stamp_cells(rows, layout):
            joined = [*rows[: layout.first], *(joined_row(row, span) for row in rows[layout.first :])]
            again = find_layout(joined, header)
            layout, span = (again, span) if again and again.first == layout.first else (layout, None)
        layout, body = _spaces_to_tabs(label, layout, body)
        body = joined_body(body, span) if span else body
    columns, places, uneven = _columns(
        label, body, "\t" if delimiter == " " else delimiter, layout, starts[layout.first] + 1
    )
    above = records[: layout.top] if header is None else []
    grid = table_grid(label, layout, columns, places, uneven, above=above)
    if delimiter == " " and (short := [row for row in uneven if places[row] in grid.lines[:-1]][:1]):
        raise SetupError(
            f"{label}, line {places[short[0]]}: has {len(uneven[short[0]])} of {layout.width} values, and "
            "spaces do not show which is missing. Write NaN for it."
        )
    grid.prose[:0] = records[: layout.first]
    grid.decimal = "." if delimiter in ", " else None
    grid.form = f"text, separated by {_DELIMITERS.get(delimiter, repr(delimiter))}"
    return grid


def _is_table(rows: Sequence[Row], layout: Layout) -> bool:
    """Whether the first rows reach the data, and are not all settings such as "Gain, 3"."""
    are_settings = layout.kinds == {1: Kind.NUMBER}
    return any(kind_of(cell) in VALUES for cell in rows[-1]) and layout.width > 1 and not are_settings


def note_encoding(grid: Grid, encoding: str) -> None:
    grid.form += f", {encoding}"
    odd = [header for header in [*grid.headers, *grid.units.values()] if not header.isascii()]
    if encoding == GUESSED and odd:
        grid.note(f"is not UTF-8, so it is read as cp1252. If {odd[0]!r} looks wrong, give `encoding`.")


def _head(label: str, data: bytes, count: int) -> list[bytes]:
    lines: list[bytes] = []
    start = 0
    while start < len(data) and len(lines) < count and (start < 2 * _LONGEST_LINE or len(lines) < 20):
        end = data.find(b"\n", start)
        lines.append(data[start : len(data) if end < 0 else end])
        start += len(lines[-1]) + 1
        if len(lines[-1]) > _LONGEST_LINE:
            raise SetupError(
                f"{label}, line {len(lines)}: is over 1 MiB long. A table has a row on each line."
            )
    return lines


def _records(lines: Sequence[bytes]) -> tuple[list[str], list[int]]:
    """Lines, joined where a quoted cell has a line break, and the line at which each starts."""
    records, starts, line = [], [], 0
    while line < len(lines):
        size = 1
        if lines[line].count(b'"') % 2 and re.search(rb'(^|[,;\t|])"[^"]*$', lines[line]):
            size = next((n for n in range(2, 40) if b"".join(lines[line : line + n]).count(b'"') % 2 == 0), 1)
        records.append(b"\n".join(lines[line : line + size]).decode())
        starts.append(line)
        line += size
    return records, starts


def _split(record: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # A unit in brackets belongs to the name before it, unless the whole row is units.
        whole_row = record.lstrip("#% \t").startswith(("[", "("))
        pattern = r'"[^"]*"|\S+' if whole_row else r'"[^"]*"|\S+(?: [\[(][^\])]{1,30}[\])])?'
        return re.findall(pattern, re.sub(r"^\s*([#%!]+)\s+", r"\1", record)) or [""]
    if '"' not in record:
        return record.split(delimiter)
    try:
        return next(csv.reader([record], delimiter=delimiter, skipinitialspace=True)) or [""]
    except (csv.Error, ValueError):
        return record.split(delimiter)


def _delimiter(records: Sequence[str]) -> str:
    """One that gives header and rows one width; of those, the one that puts most digits into values."""
    sample = records[:: len(records) // 60 + 1]

    def explained(delimiter: str) -> float:
        rows = [_split(record[:2000], delimiter) for record in sample if delimiter in record]
        cells = [cell for row in rows if len(row) > 1 for cell in row if kind_of(cell) in VALUES]
        return len(re.findall("[0-9]", "".join(cells))) * (0.7 if delimiter == " " else 1.0)

    # Spaces split a date from its time and a number from its unit, so any sound mark goes before them.
    scores = {delimiter: explained(delimiter) for delimiter in _DELIMITERS}
    ranked = sorted((mark for mark in scores if scores[mark]), key=scores.__getitem__, reverse=True)
    if len(ranked) < 2 or _fits_header(records, ranked[0]):
        return next(iter(ranked), ",")
    return next((mark for mark in ranked if mark != " " and _fits_header(records, mark)), ranked[0])


def _fits_header(records: Sequence[str], delimiter: str) -> bool:
    """Whether most rows of values have one width, and a row of names of that width stands right above one."""
    rows = [_split(record[:2000], delimiter) for record in records if record.strip()]
    has_values = [any(kind_of(cell) in VALUES for cell in row[:20]) for row in rows]
    widths = Counter(len(row) for row, is_data in zip(rows, has_values, strict=True) if is_data)
    width = max(widths, key=widths.__getitem__, default=0)
    return width > 1 and any(
        len(row) == width
        and is_data
        and not above_is_data
        and len(above) > 1
        and (len(above) == width or (abs(len(above) - width) == 1 and not max(above, row, key=len)[-1]))
        for (above, above_is_data), (row, is_data) in pairwise(zip(rows, has_values, strict=True))
    )


def _is_lined_up(rows: Sequence[Row], layout: Layout) -> bool:
    """Whether runs of tabs only line the columns up for the eye, so that names stand beside their values."""
    names, values = (
        [column for column, cell in enumerate(row) if cell.strip()]
        for row in (rows[max(layout.first - 1, 0)], rows[layout.first])
    )
    all_named = set(values) <= {column for column, name in enumerate(layout.headers) if name}
    all_apart = all(column + 1 not in values for column in values)
    return len(names) == len(values) > 2 and names != values and all_apart and not all_named


def _spaces_to_tabs(label: str, layout: Layout, body: bytes) -> tuple[Layout, bytes]:
    body = body.replace(b"\t", b" ")
    while b"  " in body:
        body = body.replace(b"  ", b" ")
    body = body.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ").replace(b" ", b"\t")
    headers = layout.headers
    if len(headers) == layout.width - 1 and layout.kinds.get(0) == layout.kinds.get(1) == Kind.STAMP:
        headers = [headers[0], "time of day", *headers[1:]]
    if len(headers) != layout.width:  # a sentence, or names with spaces in them
        if any(kind_of(name) == Kind.TEXT and name.lower() in ("time", "date") for name in headers[:1]):
            raise SetupError(
                f"{label}: the header has {len(headers)} words for {layout.width} columns. Put quotes around "
                "names with spaces, or give header_line=0 to number the columns."
            )
        return replace(layout, headers=[], units={}), body
    return replace(layout, headers=headers), body


def _columns(
    label: str, body: bytes, delimiter: str, layout: Layout, first_line: int
) -> tuple[list[Cells], Rows, dict[int, Row]]:
    """Split by Arrow. The few rows of another length, which it hands back, are padded and put in place."""
    width = max(layout.width, len(layout.headers))
    if width > MAX_COLUMNS:
        raise SetupError(
            f"{label}: has {width:,} columns; the limit is {MAX_COLUMNS:,}. Time must run down the rows."
        )
    line_count = body.count(b"\n") + (not body.endswith(b"\n"))
    check_size(label, line_count * width)
    has_quotes = b'"' in body
    if has_quotes:
        body = body.replace(f'{delimiter} "'.encode(), f'{delimiter}"'.encode())
    uneven: dict[int, Row] = {}

    def keep(row: Any) -> str:
        uneven[row.number - 1] = _split(row.text, delimiter)
        return "skip"

    names = [str(column) for column in range(layout.width)]
    buffer = pa.allocate_buffer(len(body) + 1)  # Arrow's own, as its threads must not free Python's at exit
    view = np.frombuffer(buffer, np.uint8)
    view[:-1], view[-1] = np.frombuffer(body, np.uint8), ord("\n")
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(buffer[: len(body)] if body.endswith(b"\n") else buffer),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**23),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=keep,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowException as error:
        raise SetupError(
            f"{label}: cannot be split into cells ({error}). Look for a quote left open."
        ) from None
    arrays = [*table.columns]
    if width > layout.width:
        arrays += [pa.chunked_array([arrow_text([""]).take(arrow_rows(np.zeros(len(table), np.intp)))])] * (
            width - layout.width
        )
    count = len(table) + len(uneven)
    if uneven:
        order = arrow_rows(np.argsort(np.isin(np.arange(count), list(uneven)), kind="stable").argsort())
        for column, array in enumerate(arrays):
            added = arrow_text([cells[column] if column < len(cells) else "" for cells in uneven.values()])
            arrays[column] = pa.concat_arrays([*array.chunks, added]).take(order)
    columns = [Cells(array) for array in arrays]
    places = first_line + np.arange(count)
    if count < line_count:
        breaks = sum(column.count("\n") for column in columns)
        places += np.cumsum(breaks) - breaks
        lost = rf"\n([^\n]*{re.escape(delimiter)}){{{min(max(layout.width - 1, 1), 50)}}}".replace(
            "\\\t", "\t"
        )
        swallowed = np.logical_or.reduce([column.matches(lost) for column in columns])
        swallowed[[row for row, cells in uneven.items() if "\n" in "".join(cells[width:])]] = True
        if swallowed.any():
            raise SetupError(
                f"{label}, line {places[swallowed.argmax()]}: a quote is left open. Close or remove it."
            )
    return columns, places, uneven
