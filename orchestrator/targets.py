"""Turns whatever `cosim run` is given, with its overrides, into one scenario document."""

import logging
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from cosim import Table
from cosim.component import Description
from cosim.duration import seconds
from cosim.errors import SetupError, collecting, suggest
from cosim.model import describe
from orchestrator.documents import Tables, find_target, normalized, parameter_file, read_document, resolved
from orchestrator.loading import load_model
from orchestrator.schema import KINDS

log = logging.getLogger("cosim.scenario")

_COMPONENT_KEYS = ("model", "fmu", "step", "sampled", "native", "isolate", "time_limit", "retry")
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


def apply_settings(document: Tables, settings: Mapping[str, Any]) -> None:
    """Apply --set: a parameter, one of a component's own keys, or a key of [run] or [record]."""
    components = {
        name: entry for name, entry in document.get("components", {}).items() if isinstance(entry, dict)
    }
    settable = [name for name, entry in components.items() if "table" not in entry]
    faults: list[str] = []
    for path, value in settings.items():
        name, _, key = path.partition(".")
        if name not in (*components, "run", "record") and len(settable) == 1 and not key:
            name, key = settable[0], path
        with collecting(faults, f"--set {path}: "):
            if not key:
                raise SetupError("write it as COMPONENT.PARAMETER=VALUE.")
            if name in components:
                _set_on(components[name], key, value)
            elif name in ("run", "record"):
                document.setdefault(name, {})[key] = value
            else:
                raise SetupError(f"there is no component {name!r}. {suggest(name, components)}")
    if faults:
        raise SetupError(*faults)


def is_parameter_of(setting: str, components: Container[str]) -> bool:
    name, _, key = setting.partition(".")
    return name in components and key not in _COMPONENT_KEYS


def _set_on(component: Tables, key: str, value: Any) -> None:
    if key in KINDS and key in _COMPONENT_KEYS:
        for kind in KINDS:
            component.pop(kind, None)
    if key in _COMPONENT_KEYS or "table" in component:
        component[key] = str(resolved(value)) if key in ("fmu", "table") and isinstance(value, str) else value
        return
    table = component.setdefault("parameters", {})
    if key == "parameters" and isinstance(value, str):
        table.update(parameter_file(resolved(value)))
        return
    *parents, last = key.removeprefix("parameters.").split(".")
    while (
        isinstance(table, dict)
        and parents
        and (isinstance(table.get(parents[0]), dict) or "device" in component)
    ):
        table = table.setdefault(parents.pop(0), {})
    if isinstance(table, dict):
        table[".".join((*parents, last))] = value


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
