"""`cosim export`: write a model as an FMU."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def export(
    model: Annotated[str, typer.Argument(help="FILE.py:Class, or a name such as fmus.LiIonBattery.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write. Default: Class.fmu.")
    ] = None,
    python: Annotated[
        bool, typer.Option("--python", help="Keep the model in Python: any class, but the FMU needs Python.")
    ] = False,
    fmi: Annotated[int, typer.Option(metavar="2|3", help="The version of FMI.")] = 2,
    platform: Annotated[
        list[str] | None,
        typer.Option(help="linux, windows, macos, aarch64-linux or all; repeatable. Default: this machine."),
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A start value; repeatable.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a model as a co-simulation FMU: by default native, translated to C."""
    from cosim.errors import CosimError, SetupError, explain
    from cosim.export import export_fmu
    from orchestrator.loading import load_model, parse_assignments

    cls, values = load_model(model, Path()), parse_assignments(settings or [])
    try:
        instance = cls(**values)
    except CosimError:
        raise
    except Exception as error:
        raise SetupError(f"{model} cannot be created: {explain(error)}") from error
    target = output or Path(f"{cls.__name__}.fmu")
    export_fmu(instance, target, python=python, fmi=fmi, platforms=platform or (), overwrite=overwrite)
    typer.echo(f"Wrote {target} ({'Python' if python else 'native'}, FMI {fmi}.0)")
