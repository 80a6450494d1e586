"""`cosim run`."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim import Result, RunError, SetupError
from cosim.base.duration import format_duration, signed_seconds
from cosim.results.folder import CHECKPOINT, LOCK, REPORT
from cosim.results.headline import headline
from cosim.results.result import SUMMARY
from orchestrator import load_scenario
from orchestrator.cli.printing import print_table, split_patterns
from orchestrator.cli.scenario_flags import Target, with_scenario_flags

app = typer.Typer()

_RUNS = Path("runs")


def _paced(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Real time")


@app.command()
@with_scenario_flags
def run(
    target: Target,
    changes: dict[str, Any],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: a new one in runs/.")
    ] = None,
    signals: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Record only these: 'battery.*'.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Also write results.csv.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.html.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the folder's checkpoint.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in the folder.")] = False,
    fmu_log: Annotated[bool, typer.Option("--fmu-log", help="Turn on and show FMUs' debug logs.")] = False,
    realtime: Annotated[
        float | None, _paced("[FACTOR]", "Keep pace with the clock, or FACTOR times it.")
    ] = None,
    overrun: Annotated[str | None, _paced("catch-up|rebase|stop", "What to do after a late step.")] = None,
    watch: Annotated[list[str] | None, _paced("PATTERN", "Show these signals live.")] = None,
    live: Annotated[
        bool,
        typer.Option("--live", help="Serve a panel with trends and controls.", rich_help_panel="Real time"),
    ] = False,
    live_port: Annotated[int | None, _paced("PORT", "The panel's port. Default: any free one.")] = None,
    replay: Annotated[
        Path | None, _paced("DIR", "Play back what that run's devices sent and its panel changed.")
    ] = None,
) -> None:
    """Run a study, a scenario, an SSP or a lone FMU."""
    from cosim.fmi import crash_hint

    if fmu_log:
        logging.getLogger("cosim.fmu").setLevel(logging.DEBUG)
    scenario = load_scenario(target, **changes)
    scenario = replace(scenario, context=replace(scenario.context, may_exit=True))
    given = {
        "signals": split_patterns(signals),
        "watch": split_patterns(watch),
        "overrun": overrun,
        "replay": replay,
        "live": live if live_port is None else live_port,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if realtime is not None or replay:  # a replay is paced only if the command says so
        options["realtime"] = realtime
    options |= {"csv": csv, "report": not no_report, "resume": resume, "overwrite": overwrite}
    with _run_folder(out, scenario.context.name, resume) as folder:
        try:
            with crash_hint():
                result = scenario.run(folder, **options)
        except (RunError, KeyboardInterrupt) as error:
            _say_what_is_kept(getattr(error, "result", None), folder)
            raise
    _print(result, folder)


@contextmanager
def _run_folder(out: Path | None, name: str, resume: bool) -> Iterator[Path]:
    """`out`, or else a new folder in runs/ or, to resume, the latest there."""
    if out:
        yield out
        return
    numbered = (path.name.rpartition("-") for path in _RUNS.glob("*-*"))
    latest = max(
        (int(number) for stem, _, number in numbered if stem == name and number.isdecimal()), default=0
    )
    if resume and not latest:
        raise SetupError("--resume needs the run's folder. Give it with --out.")
    folder = _RUNS / f"{name}-{latest}" if resume else _new_folder(name, latest + 1)
    try:
        yield folder
    finally:
        with suppress(OSError):  # a run that never began leaves nothing, which --resume would take for it
            if not (folder / SUMMARY).exists() and not resume:
                (folder / LOCK).unlink(missing_ok=True)
                folder.rmdir()
                _RUNS.rmdir()


def _new_folder(name: str, number: int) -> Path:
    """Made at once, so that runs which start together get one each."""
    _RUNS.mkdir(exist_ok=True)
    while True:
        with suppress(FileExistsError):
            (folder := _RUNS / f"{name}-{number}").mkdir(parents=True)
            return folder
        number += 1


def _say_what_is_kept(result: Result | None, folder: Path) -> None:
    if result is None:
        return
    count, complete = result.summary["rows"], result.summary["rows_complete"]
    rows = "all rows" if complete else "the rows so far"
    can_go_on = complete or (folder.expanduser() / CHECKPOINT).exists()
    fix = " Go on with --resume." if can_go_on and result.status != "failed" else ""
    print(f"{result.status}: {rows} ({count:,}) are in {folder}.{fix}", file=sys.stderr)


def _print(result: Result, folder: Path) -> None:
    summary = result.summary
    for block in headline(summary):
        print_table([block.columns, *block.rows] if block.columns else block.rows, block.title)
    print_table([item for item in summary.get("realtime", {}).items() if item[0] != "lateness"], "Real time")
    if changes := [event for event in summary["events"] if "panel" in event]:
        keys = ("at_s", "until_s", "target", "action", "value")
        rows = [[change[key] for key in keys] for change in changes]
        print_table([("from, s", "until, s", *keys[2:]), *rows], "Changed in the live panel")
    length = format_duration(signed_seconds(summary["time_s"]) - signed_seconds(summary["start_s"]))
    effort = f"{summary['steps']:,} steps and {summary['wall_s']:.2f} s"
    print(f"\nRan {length} in {effort}. Results are in {folder}.")
    if (folder.expanduser() / REPORT).exists():
        print(f"For the plots, open {folder / REPORT}")
