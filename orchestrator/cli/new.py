"""`cosim new` and `cosim example`."""

import io
import json
import re
import shutil
from pathlib import Path
from typing import Annotated

import typer

from cosim import Series, SetupError
from cosim.series import write_csv
from orchestrator import Study
from orchestrator.loader.classes import load_model
from orchestrator.loader.documents import read_document, study_folder

app = typer.Typer()

_DATA_HINT = re.compile(r"^# Your own .*\n# \[data\]\n(?:#.*\n)*", re.MULTILINE)


@app.command()
def example(
    file: Annotated[Path, typer.Argument(help="A new CSV file.")],
    site: Annotated[str, typer.Option(help="sand_point, greensboro or miami.")] = "sand_point",
) -> None:
    """Write an hourly year of example data: a site's typical weather, and a synthetic load."""
    from orchestrator.example_data import write_example_year

    if file.exists():
        raise SetupError(f"{file} exists. Choose another name.")
    text = io.StringIO()
    write_example_year(text, site)
    file.write_text(text.getvalue(), "utf-8")
    print(f"Wrote {file}. Its weather is NREL's typical year for {site}, and its load is synthetic.")


@app.command()
def new(
    study: Annotated[str, typer.Argument(help="A bundled study; see `cosim list`.")],
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
) -> None:
    """Make an editable copy of a study, with its example data."""
    source = study_folder(study)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise SetupError(f"{folder} is not empty. Give a new folder.")
    components = read_document(source / "scenario.toml", [])["components"].values()
    entry = next(entry for entry in components if "study" in entry)
    code = load_model(entry["study"], Path())(**entry.get("parameters", {}))
    assert isinstance(code, Study)
    examples = code.example({})
    (folder / "data").mkdir(parents=True, exist_ok=True)
    for path in source.iterdir():
        if path.suffix == ".py" and path.name != "__init__.py":
            (folder / path.name).write_text(_importing_siblings(path), "utf-8")
        elif path.is_file() and path.suffix != ".py":
            shutil.copyfile(path, folder / path.name)
    lines = [line for role, series in examples.items() for line in _write_series(folder, role, series)]
    hint = f'# For your own series, write ROLE = "FILE#COLUMN". `cosim info {study}` lists the roles.'
    scenario = folder / "scenario.toml"
    before, after = _DATA_HINT.split(scenario.read_text("utf-8"))
    scenario.write_text("\n".join([before + hint, "[data]", *lines, after]), "utf-8")
    print(f"Edit {scenario}, then: cosim run {scenario}")


def _importing_siblings(path: Path) -> str:
    """The file's code, changed to import the copies beside it and not the installed study."""
    package = f"orchestrator.studies.{path.parent.name}"
    return (
        path.read_text("utf-8")
        .replace(f"from {package} import", "import")
        .replace(f"from {package}.", "from ")
    )


def _write_series(folder: Path, role: str, series: Series) -> list[str]:
    """Write its file, and give its lines for [data]."""
    file = f"data/{role}{'-synthetic' if series.synthetic else ''}.csv"
    column = series.to_pandas().rename(f"{role} [{series.unit}]" if series.unit else role)
    write_csv(column.rename_axis("time").reset_index(), folder / file)
    entry = {
        "file": file,
        "synthetic": series.synthetic,
        "hold": series.interpolation == "hold",
        "timezone": series.timezone,
    }
    keys = ", ".join(f"{key} = {json.dumps(value)}" for key, value in entry.items() if value)
    return [f"# {series.source}", f"{role} = {{ {keys} }}"]
