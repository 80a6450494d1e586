"""`cosim run`."""

import itertools
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim import Result, RunError, SetupError
from cosim.duration import format_duration
from orchestrator import load_scenario
from orchestrator.cli.printing import print_table
from orchestrator.cli.scenario_flags import Target, with_scenario_flags

app = typer.Typer()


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
    realtime: Annotated[
        float | None, _paced("[FACTOR]", "Keep pace with the clock, or FACTOR times it.")
    ] = None,
    overrun: Annotated[str | None, _paced("catch-up|rebase|stop", "What to do after a late step.")] = None,
    watch: Annotated[list[str] | None, _paced("PATTERN", "Show these signals live.")] = None,
    replay: Annotated[Path | None, _paced("DIR", "Play back what that run's devices sent.")] = None,
) -> None:
    """Run a study, a scenario, an SSP or a lone FMU."""
    from cosim.fmi import crash_hint

    scenario = load_scenario(target, **changes)
    scenario = replace(scenario, _context=replace(scenario._context, may_exit=True))
    out = out or _folder_in_runs(scenario._context.name, resume)
    given = {
        "signals": signals or None,
        "realtime": realtime,
        "overrun": overrun,
        "watch": watch or None,
        "replay": replay,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if replay:
        options["realtime"] = realtime
    try:
        with crash_hint():
            result = scenario.run(
                out, csv=csv, report=not no_report, resume=resume, overwrite=overwrite, **options
            )
    except (RunError, KeyboardInterrupt) as error:
        if kept := getattr(error, "result", None):
            mend = (
                " Go on with --resume."
                if (out / "checkpoint.zip").exists() and kept.status != "failed"
                else ""
            )
            print(
                f"{kept.status}: the {kept.summary['rows']:,} rows so far are in {out}.{mend}",
                file=sys.stderr,
            )
        raise
    _print(result)


def _folder_in_runs(name: str, resume: bool) -> Path:
    folders = (Path("runs") / f"{name}-{number}" for number in itertools.count(1))
    used = list(itertools.takewhile(Path.exists, folders))
    if resume and not used:
        raise SetupError("--resume needs the run's folder. Give it with --out.")
    return used[-1] if resume else Path("runs") / f"{name}-{len(used) + 1}"


def _print(result: Result) -> None:
    summary = result.summary
    print_table(result.kpis.items(), "Figures of merit")
    if not result.kpis:
        print_table(
            [
                (name, result.final.get(name), unit)
                for name, unit in result.units.items()
                if name in result.final
            ][:20],
            "At the end",
        )
    for title, table in summary["tables"].items():
        rows = ([label, *row] for label, row in zip(table["index"], table["data"], strict=True))
        print_table([[table["index_name"] or "", *table["columns"]], *rows], title)
    print_table([item for item in summary.get("realtime", {}).items() if item[0] != "lateness"], "Real time")
    length = format_duration(summary["time_s"] - summary["start_s"])
    print(
        f"\nRan {length} in {summary['steps']:,} steps and {summary['wall_s']:.2f} s. "
        f"Results are in {result.folder}."
    )
