"""Stamps that have spaces in them, in a table whose cells are separated by spaces too."""

import re
from collections.abc import Sequence

from cosim.series.sheet.headers import names_time
from cosim.series.sheet.layout import VALUES, Kind, Layout, Row, kind_of


def stamp_cells(rows: Sequence[Row], layout: Layout) -> range | None:
    """The cells of a row that are one stamp, such as `14 Mar 2024 00:00`, `02:00 PM` or `... 14:00 -0500`."""
    row, names = rows[layout.first], rows[layout.first - 1] if layout.first else []
    timed = [*map(names_time, names[:2])]
    if timed[:1] == [True] and not any(kind_of(name) in VALUES for name in names):
        size = len(row) - len(names) + 1  # the header shows how many cells are too many
        spans = [range(1, 1 + size)] * (timed == [True, True]) + [range(size)] * (size > 2)
    elif not layout.headers and Kind.TEXT in map(kind_of, row[:2]):  # a month's name
        spans = [
            range(size)
            for size in range(min(len(row) - 1, 6), 2, -1)
            if re.search(r":|^\d{4}$", row[size - 1])
        ]
    else:
        return None
    for span in spans:
        text = " ".join(row[span.start : span.stop])
        if len(span) > 1 and kind_of(text) == Kind.STAMP and not re.search(r" [+-]\d\d?$", text):
            return span
    return None


def joined_row(row: Row, span: range) -> Row:
    return [*row[: span.start], " ".join(row[span.start : span.stop]), *row[span.stop :]]


def joined_body(body: bytes, span: range) -> bytes:
    """The same for lines whose cells are separated by tabs."""
    pattern = rb"(?m)^((?:[^\t\n]*\t){%d})((?:[^\t\n]*\t){%d})" % (span.start, len(span) - 1)
    return re.sub(pattern, lambda cells: cells[1] + cells[2].replace(b"\t", b" "), body)
