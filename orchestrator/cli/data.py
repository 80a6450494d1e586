"""`cosim data`: how a file is read."""

import logging
import os
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.reading import with_reading_flags

if TYPE_CHECKING:
    from cosim.series import Series, Table

app = typer.Typer()
_ROWS_AT_ONCE = 200_000


@app.command()
@with_reading_flags
def data(
    file: Annotated[
        str, typer.Argument(metavar="FILE[#COLUMN]", help="CSV, xlsx, Parquet, a weather file ...")
    ],
    reading: dict[str, Any],
    csv: Annotated[
        bool, typer.Option("--csv", help="Print the table tidy, with its gaps left empty.")
    ] = False,
) -> None:
    """Show how a data file is read: its columns, units, span, step, zone and gaps."""
    from cosim.series import Table

    table = Table(file, **reading)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(**({"encoding": "utf-8"} if csv else {"errors": "backslashreplace"}))
    try:
        if csv:
            _print_csv(table)
        else:
            print("\n".join(_printable(line.rstrip()) for line in _description(file, table)))
        sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def _description(file: str, table: "Table") -> list[str]:
    import numpy as np

    from cosim.duration import format_duration

    series = list(table.series.values())
    first = max(series, key=lambda one: len(one.seconds))
    begin, last = first.seconds[0], first.seconds[-1]
    end = replace(first, values=first.seconds).end  # of the rows, empty or not
    details = {
        "file": file,
        **table.details,
        "span": f"{first.moment(begin)} to {first.moment(end)} ({format_duration(round(end - begin, 6))})",
        "rows": f"{len(first.seconds):,}, the last at {first.moment(last)}",
        "step": format_duration(first.step) if first.step else "uneven",
    }
    rows: list[tuple[str, ...]] = [("column", "unit", "min", "mean", "max", "gaps")]
    gap_lines = []
    for one in series:
        known = one.values[~np.isnan(one.values)]
        if not known.size:
            rows.append((one.name, one.unit or "?", "", "", "", "no values"))
            continue
        gaps = one.gaps()
        figures = (known.min(), (known / known.size).sum(), known.max())
        rows.append(
            (one.name, one.unit or "?", *(f"{figure:.6g}" for figure in figures), str(len(gaps) or "none"))
        )
        gap_lines += _gap_lines(one, gaps, table)
    widths = [max(len(row[place]) for row in rows) for place in range(6)]
    return [
        *(f"{name:<8}{text}" for name, text in details.items() if text),
        "",
        *("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows),
        *([""] if gap_lines or table.unread else []),
        *gap_lines,
        *(f"not read: {reason}" for reason in table.unread.values()),
    ]


def _gap_lines(series: "Series", gaps: list[tuple[float, float]], table: "Table") -> list[str]:
    from cosim.duration import format_duration, seconds

    limit = seconds(table.max_gap)
    longest = sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[:3])
    lines = [
        f"gap in {series.name}: {series.moment(begin)} to {series.moment(end)} "
        f"({format_duration(round(end - begin, 6))}), "
        + (
            "filled in a run"
            if end - begin <= limit + 1e-6
            else f"longer than --max-gap {format_duration(limit)}"
        )
        for begin, end in longest
    ]
    return lines + ([f"gap in {series.name}: {len(gaps) - 3} more, none longer"] if len(gaps) > 3 else [])


def _print_csv(table: "Table") -> None:
    import numpy as np
    import pandas as pd

    from cosim.series import write_csv
    from cosim.series.headers import split_header

    for reason in table.unread.values():
        logging.getLogger("cosim.series").warning("left out: %s", reason)
    series = list(table.series.values())
    stamps = series[0].seconds
    shared = all(np.array_equal(one.seconds, stamps) for one in series)
    stamps = stamps if shared else np.unique(np.concatenate([one.seconds for one in series]))
    columns, names = [], []
    for one in series:
        values = np.full(len(stamps), np.nan)
        values[slice(None) if shared else np.searchsorted(stamps, one.seconds)] = one.values
        columns.append(values)
        said = not one.unit or split_header(one.name).unit == one.unit
        names.append(one.name if said else f"{one.name} [{one.unit}]")
    time: Any = stamps
    if series[0].dated:
        time = np.round(stamps * 1e6).astype(np.int64).astype("datetime64[us]")
    for first in range(0, len(stamps), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        frame = pd.DataFrame(np.column_stack([values[rows] for values in columns]), columns=names)
        text = time[rows]
        if series[0].dated:
            whole = not (stamps % 1).any()
            text = np.datetime_as_string(text, "s" if whole else "us", "UTC" if table.zoned else "naive")
        frame.insert(0, "time", text, allow_duplicates=True)
        write_csv(frame, sys.stdout, header=first == 0)
