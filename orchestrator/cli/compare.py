"""`cosim compare`."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim import SetupError
from cosim.results.headline import Block
from orchestrator.cli.printing import print_table, shown, split_patterns

app = typer.Typer()

_MOST_RUNS, _MOST_ROWS = 24, 60


@app.command()
def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Folders of runs, or of a sweep.")],
    signals: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Plot these. Default: signals that differ.")
    ] = None,
    align: Annotated[
        str,
        typer.Option(metavar="auto|time|start", help="Overlay at the same time, or from each run's start."),
    ] = "auto",
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page with the plots.")] = Path(
        "compare.html"
    ),
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no page.")] = False,
) -> None:
    """Set runs or a sweep's cases side by side: KPIs, the settings that differ, and plots."""
    comparison, out = cosim.compare(*runs, align=align), out.expanduser()
    if not no_report:
        _spare(out)
        out.parent.mkdir(parents=True, exist_ok=True)
        comparison.write_report(out, split_patterns(signals) or ())
    for block in comparison.blocks():
        for index, rows in enumerate(_fitted(block)):
            print_table(rows, f"{block.title}, continued" if index else block.title)
        if not block.rows:
            print(f"\n{block.title}: none.")
        elif block.rows[_MOST_ROWS:]:
            print(f"  and {len(block.rows) - _MOST_ROWS:,} more")
    if (count := len(comparison.names)) > _MOST_RUNS:
        print(f"\nThese are the first {_MOST_RUNS} of {count:,} runs.")
    if not no_report:
        print(f"\nFor the whole tables and the plots, open {out}")


def _spare(path: Path) -> None:
    """Only an earlier comparison is replaced."""
    from cosim.results.comparison import TITLE

    if path.is_dir():
        raise SetupError(f"--out {path} is a folder. Give a file, such as {path / 'compare.html'}.")
    if path.exists():
        with path.open("rb") as file:
            if f"<title>{TITLE}</title>".encode() not in file.read(1000):
                raise SetupError(f"{path} exists, and is not a comparison. Choose another --out.")


def _fitted(block: Block) -> Iterator[list[list[object]]]:
    """The table in pieces that fit the terminal, each with the rows' names."""
    names, *columns = zip(block.columns, *block.rows[:_MOST_ROWS], strict=True)
    room = shutil.get_terminal_size((120, 24)).columns - max(len(shown(name)) for name in names) - 2
    pieces: list[list[tuple[object, ...]]] = []
    used = room
    for column in columns[:_MOST_RUNS] if block.rows else ():
        width = max(len(shown(cell)) for cell in column) + 2
        if not pieces or (used + width > room and len(pieces[-1]) > 1):
            pieces.append([])
            used = 0
        pieces[-1].append(column)
        used += width
    for piece in pieces:
        yield [list(row) for row in zip(names, *piece, strict=True)]
