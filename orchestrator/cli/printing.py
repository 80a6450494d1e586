"""Plain tables for the terminal, and lists of signals from it. Users' text is never read as markup."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from cosim.results.headline import RoundOff


def shown(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, RoundOff):
        return "~0"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
    return "".join(c if c.isprintable() else " " for c in str(value))


def print_table(rows: Iterable[Sequence[Any]], title: str = "") -> None:
    """Columns that hold numbers are aligned right."""
    listed = list(rows)
    if not listed:
        return
    columns = list(zip(*listed, strict=True))
    widths = [max(len(shown(cell)) for cell in column) for column in columns]
    numeric = [
        all(isinstance(cell, int | float | None) for cell in column[1:] or column) for column in columns
    ]
    if title:
        print(f"\n{shown(title)}")
    for row in listed:
        cells = zip(map(shown, row), widths, numeric, strict=True)
        print(
            "  " + "  ".join(cell.rjust(w) if right else cell.ljust(w) for cell, w, right in cells).rstrip()
        )


def split_patterns(flags: list[str] | None) -> list[str] | None:
    """Each flag may hold several, parted by commas. One in brackets belongs to a name, as in x[1,2]."""
    found = [part.strip() for flag in flags or () for part in re.split(r",(?![^\[]*\])", flag)]
    return [pattern for pattern in found if pattern] or None
