"""`cosim export`: write a model as an FMU, or a scenario as one FMU or an SSP."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.base.errors import CosimError, SetupError, explain
from orchestrator import load_scenario
from orchestrator.cli.scenario_flags import with_scenario_flags
from orchestrator.loader.classes import load_model

app = typer.Typer()


@app.command()
@with_scenario_flags
def export(
    target: Annotated[
        str,
        typer.Argument(help="A model (FILE.py:Class, fmus.LiIonBattery), or a scenario or a study's name."),
    ],
    changes: dict[str, Any],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The .fmu or .ssp to write. Default: Class.fmu or NAME.ssp."),
    ] = None,
    python: Annotated[
        bool, typer.Option("--python", help="Keep the model in Python: any class, but the FMU needs Python.")
    ] = False,
    fmi: Annotated[int, typer.Option(metavar="2|3", help="The version of FMI, for an FMU.")] = 2,
    platform: Annotated[
        list[str] | None,
        typer.Option(help="linux, windows, macos, aarch64-linux or all. Default: this machine."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a model as a co-simulation FMU, by default native, or a scenario as an SSP or one FMU.

    For a model, --set NAME=VALUE gives a start value. The other scenario flags are for a scenario.
    """
    options: dict[str, Any] = {"platforms": platform or (), "overwrite": overwrite}
    if _is_scenario(target) and output and output.suffix.lower() == ".fmu":
        if python:
            raise SetupError("--python is for a model. For a system that needs Python, write -o FILE.ssp.")
        path = load_scenario(target, **changes).export(output, fmi=fmi, **options)
        typer.echo(f"Wrote {path} (the whole system, FMI {fmi}.0)")
    elif _is_scenario(target) or (output and output.suffix.lower() == ".ssp"):
        if python or fmi != 2:
            raise SetupError("An SSP gets FMI 2, native where it can be. --python and --fmi are for a model.")
        _export_scenario(target, changes, output, options)
    else:
        _export_model(target, changes, output, {**options, "python": python, "fmi": fmi})


def _is_scenario(target: str) -> bool:
    """A model's name has a dot before its class, or a colon."""
    name = Path(target).name
    return (
        name.lower().endswith((".toml", ".ssp", ".ssd", ".xml"))
        or not {".", ":"} & set(name)
        or os.path.isdir(target)  # noqa: PTH112 (never raises)
    )


def _export_scenario(
    target: str, changes: dict[str, Any], output: Path | None, options: dict[str, Any]
) -> None:
    from orchestrator.ssp import export_ssp

    scenario = load_scenario(target, **changes)
    path = export_ssp(scenario, output or Path(f"{scenario.context.name}.ssp"), **options)
    typer.echo(f"Wrote {path}")


def _export_model(spec: str, changes: dict[str, Any], output: Path | None, options: dict[str, Any]) -> None:
    from cosim.export import export_fmu

    if any(value for name, value in changes.items() if name != "set"):
        raise SetupError("Of the scenario flags, a model takes only --set. The others are for a scenario.")
    cls = load_model(spec, Path())
    try:
        instance = cls(**changes["set"])
    except CosimError:
        raise
    except Exception as error:
        raise SetupError(f"{spec} cannot be created: {explain(error)}") from error
    path = export_fmu(instance, output or Path(f"{cls.__name__}.fmu"), **options)
    typer.echo(f"Wrote {path} ({'Python' if options['python'] else 'native'}, FMI {options['fmi']}.0)")
