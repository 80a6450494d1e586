"""`cosim sweep`."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim import SetupError
from orchestrator.cli.printing import print_table
from orchestrator.cli.scenario_flags import Target, with_scenario_flags
from orchestrator.loader.classes import split_assignments

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer()

_FORM = "COMPONENT.PARAMETER=A,B,C"
_ROWS_SHOWN, _COLUMNS_SHOWN = 20, 8


def _case(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The cases")


def _best(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel="The best case")


def _worker(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The workers")


@app.command()
@with_scenario_flags
def sweep(
    target: Target,
    changes: dict[str, Any],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The sweep's folder.")],
    vary: Annotated[
        list[str] | None,
        _case(_FORM, "Also FIRST:LAST:STEP, linspace(..), uniform(..) and others. Several make a grid."),
    ] = None,
    cases: Annotated[Path | None, _case("FILE", "A CSV or xlsx file with a row a case.")] = None,
    samples: Annotated[int | None, _case("N", "How often to draw from the distributions.")] = None,
    sampling: Annotated[str, _case("latin-hypercube|monte-carlo", "How to draw.")] = "latin-hypercube",
    seed: Annotated[int, _case("N", "The same seed draws the same samples.")] = 0,
    minimise: Annotated[
        str | None, _best("KPI", "Mark the case with the least of this.", "--minimise", "--minimize")
    ] = None,
    maximise: Annotated[
        str | None, _best("KPI", "Mark the case with the most of this.", "--maximise", "--maximize")
    ] = None,
    subject_to: Annotated[
        list[str] | None, _best("'KPI <= LIMIT'", "A constraint, also with <, >=, > or ==. All must hold.")
    ] = None,
    workers: Annotated[int | None, _worker("N", "Local processes. Default: one a core.")] = None,
    scheduler: Annotated[str | None, _worker("ADDRESS", "Run on this Dask cluster.")] = None,
    send: Annotated[list[Path] | None, _worker("FILE", "A file or folder that your code opens.")] = None,
    time_limit: Annotated[str | None, _worker("DURATION", "Fail a case that takes longer.")] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep each case's rows, in DIR/cases/N.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.html.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Run only the cases that are missing.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the sweep in the folder.")] = False,
) -> None:
    """Run a scenario for many values of its parameters. Exits with 1 if any case fails."""
    from orchestrator import sweeps

    varied = split_assignments(vary or (), _FORM)
    names = [one.partition("=")[0].strip() for one in vary or ()]
    if twice := [name for name in varied if names.count(name) > 1]:
        raise SetupError(f"--vary {twice[0]} is given twice. Give all its values at once, as A,B,C.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with _progress_bar() as progress:
        table = sweeps.sweep(
            target,
            varied,
            out=out,
            cases=cases,
            samples=samples,
            sampling=sampling,
            seed=seed,
            minimise=minimise,
            maximise=maximise,
            subject_to=subject_to or (),
            workers=workers,
            scheduler=scheduler,
            send=send or (),
            time_limit=time_limit,
            keep=keep,
            resume=resume,
            overwrite=overwrite,
            report=not no_report,
            progress=progress,
            **changes,
        )
    _print(table)
    failed = int((table["status"] == "failed").sum())
    print(f"\n{len(table) - failed:,} of {len(table):,} cases completed. The table is {out / 'cases.csv'}.")
    if failed:
        print(f"error: {failed:,} failed. The table's `error` column says why.", file=sys.stderr)
        raise typer.Exit(1)


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2) as bar:
        task = bar.add_task("cases", total=None)
        yield lambda ended, total: bar.update(task, completed=ended, total=total)


def _print(table: "pd.DataFrame") -> None:
    """The first cases and the best, with the goal's KPIs and then the first that differ between cases."""
    from orchestrator.sweeps.goal import UNSERVED
    from orchestrator.sweeps.table import MARKS

    cut, goal = list(table).index("error"), table.attrs.get("goal", [])
    marks = [name for name in MARKS if goal and name in table]
    figures = [name for name in table.columns[cut + 1 :] if name not in marks]
    leading = [name for name in goal or ["net_present_cost"] if name in figures]
    leading += [UNSERVED] if UNSERVED in figures else []  # beside any cost, even if it is the same throughout
    differing = [name for name in figures if table[name].nunique() > 1] or figures
    chosen = list(dict.fromkeys([*leading, *differing]))[: max(_COLUMNS_SHOWN - cut, len(set(leading)), 1)]
    is_best = table["best"] if "best" in marks else table["case"] < 0
    shown = table[(table["case"] <= _ROWS_SHOWN) | is_best][[*table.columns[:cut], *chosen]]
    if marks:
        is_refused = ~table["feasible"] & (table["status"] == "completed")
        shown = shown.assign(status=table["status"].mask(is_refused, "not feasible").mask(is_best, "best"))
    print_table([list(shown), *shown.astype(object).where(shown.notna(), None).to_numpy().tolist()])
