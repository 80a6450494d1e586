"""Turns whatever `cosim run` is given into one scenario document."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim import Table
from cosim.component import Description
from cosim.duration import seconds
from cosim.errors import SetupError
from cosim.model import describe
from orchestrator.documents import Tables, find_target, normalized, read_document
from orchestrator.loading import load_model

log = logging.getLogger("cosim.scenario")

_DEFAULT_STEPS = 500


def open_target(
    target: str, inputs: str | None, reading: Mapping[str, Any], files: list[Path]
) -> tuple[str, Tables]:
    """The name and document of a study, a scenario, an SSP, or a lone FMU or model."""
    if ".py:" in target or (target.startswith(("fmus.", "controllers.")) and not Path(target).exists()):
        description = describe(load_model(target, Path())())
        return description.name, _alone(description.name, {"model": target}, description, inputs, reading)
    path = find_target(target, Path())
    suffix = path.suffix.lower()
    if suffix == ".fmu":
        from cosim.fmi import Fmu

        name = path.stem.replace(".", "_")
        return name, _alone(name, {"fmu": str(path)}, Fmu(path).description, inputs, reading)
    if inputs:
        raise SetupError("--input feeds a lone FMU or model. For a scenario, use --data ROLE=FILE#COLUMN.")
    if suffix in (".ssp", ".ssd"):
        from orchestrator.ssp import read_ssp

        files.append(path)
        return path.stem, normalized(read_ssp(path), path.parent)
    name = path.parent.name.replace("_", "-") if path.stem == "scenario" else path.stem
    return name, read_document(path.resolve(), files)


def _alone(
    name: str, component: Tables, description: Description, inputs: str | None, reading: Mapping[str, Any]
) -> Tables:
    """One component on its default experiment, its inputs fed from the columns of the same names."""
    start = description.default_start or 0.0
    stop = description.default_stop if description.default_stop is not None or inputs else start + 1.0
    step = (
        description.default_step or seconds((start + 1.0 if stop is None else stop) - start) / _DEFAULT_STEPS
    )
    document: Tables = {
        "run": {"start": start, "stop": stop, "step": step or 1},
        "components": {name: component},
    }
    if inputs:
        table, source = Table(inputs, **reading), "inputs" if name == "input" else "input"
        fed = {port: column.name for port in description.names("input") if (column := table.find(port))}
        if not fed:
            raise SetupError(
                f"No column of {inputs} is named for an input of {name}. "
                f"Its inputs are: {', '.join(description.names('input')) or 'none'}."
            )
        if unused := [column for column in table.series if column not in fed.values()]:
            log.warning("%s: %s feed no input of %s.", inputs, ", ".join(unused), name)
        document["components"][source] = {"table": inputs}
        document["connections"] = {f"{name}.{port}": f"{source}.{column}" for port, column in fed.items()}
        document["record"] = {"signals": [f"{name}.*"] if description.names("output") else None}
    return normalized(document, Path())
