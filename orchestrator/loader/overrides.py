"""Applies --data, --swap, --map and --set to a scenario document whose shape is known to be right."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.base.errors import SetupError, collecting, suggest
from orchestrator.loader.documents import normalized, parameter_file, resolved
from orchestrator.schema import KINDS, Tables

log = logging.getLogger("cosim.scenario")

_COMPONENT_KEYS = (
    "model",
    "fmu",
    "step",
    "sampled",
    "native",
    "isolate",
    "time_limit",
    "retry",
    "thread_safe",
)
_SECTIONS = ("run", "record", "economics")


def apply_data(document: Tables, data: Mapping[str, str]) -> None:
    """A role that names a table component replaces its whole file."""
    components = document.get("components", {})
    for role, file in data.items():
        if not isinstance(file, str | os.PathLike):
            raise SetupError(
                f"data {role}: give 'FILE#COLUMN'. Save a frame with to_parquet() or to_csv() first."
            )
        entry = normalized({"data": {role: os.fspath(file)}}, Path())["data"]
        if "table" in components.get(role, {}):
            components[role]["table"] = entry[role]["file"]
        else:
            document.setdefault("data", {}).update(entry)


def apply_swaps(
    document: Tables, swap: Mapping[str, str | os.PathLike[str]], names: Mapping[str, str]
) -> None:
    swaps = document.setdefault("swap", {})
    for name, new in swap.items():
        spec = os.fspath(new)
        is_fmu = ".py:" not in spec and (spec.lower().endswith(".fmu") or resolved(spec).exists())
        swaps[name] = {"fmu": str(resolved(spec))} if is_fmu else {"model": spec}
    for port, theirs in names.items():
        name, _, ours = port.partition(".")
        if name not in swaps or not ours:
            raise SetupError(
                f"--map {port}: name a variable of a swapped component, as in --map battery.soc=SOC."
            )
        swaps[name].setdefault("names", {})[ours] = theirs


def apply_settings(document: Tables, settings: Mapping[str, Any]) -> None:
    """Apply --set: a parameter, one of a component's own keys, or a key of a section such as [run]."""
    components = document.get("components", {}) | document.get("swap", {})
    settable = [name for name, entry in components.items() if "table" not in entry]
    faults: list[str] = []
    for path, value in settings.items():
        name, _, key = path.partition(".")
        if name not in (*components, *_SECTIONS) and len(settable) == 1 and not key:
            name, key = settable[0], path
        with collecting(faults, f"--set {path}: "):
            if not key:
                raise SetupError("write it as COMPONENT.PARAMETER=VALUE.")
            if name in components and key.startswith("costs."):
                components[name].setdefault("costs", {})[key.removeprefix("costs.")] = value
            elif name in components:
                _set_on(components[name], key, value)
            elif name in _SECTIONS:
                document.setdefault(name, {})[key] = value
            else:
                raise SetupError(f"there is no component {name!r}. {suggest(name, components)}")
            if f"{name}.{key}" in document.get("connections", ()):
                log.warning("--set %s has no effect: that input is connected. Override it by an event.", path)
    if faults:
        raise SetupError(*faults)
    if any(str(entry.get("model")).startswith("orchestrator.ssp.") for entry in components.values()):
        from orchestrator.ssp.blocks import keep_pace

        keep_pace(document)  # only now are all steps known


def note_idle_flags(document: Tables, step: object, isolate: bool) -> None:
    """Say so when --step or --isolate changes nothing."""
    entries = [*document.get("components", {}).values()]
    stepped = [entry for entry in entries if "table" not in entry and "study" not in entry]
    if step is not None and stepped and all(entry.get("step") is not None for entry in stepped):
        log.warning("--step has no effect: every component names its own. Use --set COMPONENT.step=...")
    if isolate and not any("fmu" in entry for entry in (*entries, *document.get("swap", {}).values())):
        log.warning("--isolate has no effect without an FMU file. For a model, --set COMPONENT.isolate=true.")


def _set_on(component: Tables, key: str, value: Any) -> None:
    if key in KINDS and key in _COMPONENT_KEYS:
        for kind in KINDS:
            component.pop(kind, None)
    if key in _COMPONENT_KEYS or "table" in component or _is_solver_option(component, key):
        component[key] = str(resolved(value)) if key in ("fmu", "table") and isinstance(value, str) else value
        return
    table = component.setdefault("parameters", {})
    if key == "parameters" and isinstance(value, str):
        table.update(parameter_file(resolved(value)))
        return
    *parents, last = key.removeprefix("parameters.").split(".")
    # A device's settings are always nested. Elsewhere a dot may be part of a name.
    while parents and isinstance(table.get(parents[0], {} if "device" in component else None), dict):
        table = table.setdefault(parents.pop(0), {})
    table[".".join((*parents, last))] = value


def _is_solver_option(component: Tables, key: str) -> bool:
    """A variable of the same name wins."""
    if not isinstance(component.get("fmu"), str):
        return False
    from cosim.fmi.file.package import open_package
    from cosim.fmi.fmu import SOLVER_OPTIONS

    return key in SOLVER_OPTIONS and key not in open_package(Path(component["fmu"])).variables.scalars
