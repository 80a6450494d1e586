"""Loads a scenario, with the changes that a command asks for."""

import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from cosim.base.duration import Duration
from cosim.base.errors import SetupError, collecting, suggest
from cosim.base.notes import Notes
from cosim.base.settings import validated
from cosim.master.planning.setup import Moment
from cosim.run.execute import check
from cosim.run.options import RunOptions
from cosim.series.options import ReadOptions
from orchestrator import schema
from orchestrator.loader.builder import Builder
from orchestrator.loader.overrides import apply_data, apply_settings, apply_swaps, note_idle_flags
from orchestrator.loader.targets import open_target
from orchestrator.scenario import Scenario
from orchestrator.schema import Tables


def load_scenario(
    target: str | os.PathLike[str],
    *,
    set: Mapping[str, Any] | None = None,
    data: Mapping[str, str] | None = None,
    start: Moment | None = None,
    stop: Moment | None = None,
    step: Duration | None = None,
    every: Duration | None = None,
    swap: Mapping[str, str | os.PathLike[str]] | None = None,
    names: Mapping[str, str] | None = None,
    inputs: str | None = None,
    isolate: bool = False,
    **reading: Any,
) -> Scenario:
    """Load a study by name, a scenario file, an SSP, or a lone FMU or model, as `cosim run` does.

    The keywords are that command's flags (`names` is --map, `inputs` is --input), then the reading options.
    """
    changes: dict[str, Any] = {"set": set, "data": data, "start": start, "stop": stop, "step": step}
    changes |= {"every": every, "swap": swap, "names": names, "inputs": inputs, "isolate": isolate}
    notes, files = Notes(), list[Path]()
    with notes.listening():
        name, tables = read_scenario(target, changes, reading, files)
        builder = Builder(tables, validated(schema.Document, tables, os.fspath(target)), reading, isolate)
        return built(builder, name, files, notes)


def read_scenario(
    target: str | os.PathLike[str], changes: Mapping[str, Any], reading: Mapping[str, Any], files: list[Path]
) -> tuple[str, Tables]:
    """The target's name and document, after `changes`: those keywords of `load_scenario` that are its own."""
    _refuse_unknown(reading)
    for key in ("set", "data", "swap", "names"):
        if not isinstance(changes.get(key) or {}, Mapping):
            raise SetupError(f"{key} must be a dictionary, such as set={{'battery.capacity': 800}}.")
    name, tables = open_target(os.fspath(target), changes.get("inputs"), reading, files)
    validated(
        schema.Document, tables, os.fspath(target)
    )  # first alone, so that changes meet the right shapes
    given = {**changes, "timezone": reading.get("timezone")}
    for section, keys in (("run", ("start", "stop", "step", "timezone")), ("record", ("every",))):
        tables.setdefault(section, {}).update({key: given[key] for key in keys if given.get(key) is not None})
    apply_data(tables, changes.get("data") or {})
    apply_swaps(tables, changes.get("swap") or {}, changes.get("names") or {})
    apply_settings(tables, changes.get("set") or {})
    note_idle_flags(tables, changes.get("step"), bool(changes.get("isolate")))
    return name, tables


def built(builder: Builder, name: str, files: Sequence[Path], notes: Notes) -> Scenario:
    """The scenario, or a SetupError with the errors of its components and of its wiring together."""
    builder.build()
    files = [*files, *builder.files]
    context = replace(builder.context, name=name, notes=notes, broken=tuple(builder.broken))
    if builder.faults:
        with collecting(builder.faults):
            check(builder.system.spec(), RunOptions.of(builder.options), context)
        raise SetupError(*dict.fromkeys(builder.faults))
    return Scenario(builder.system, builder.options, context, files)


def _refuse_unknown(reading: Mapping[str, Any]) -> None:
    options = [option.name for option in fields(ReadOptions)]
    known = [*inspect.signature(load_scenario).parameters, *options]
    for key in (key for key in reading if key not in options):
        is_run_option = key in (option.name for option in fields(RunOptions))
        fix = "Give it to run()." if is_run_option else suggest(key, known)
        raise SetupError(f"{key!r} is not an option of a scenario. {fix}")
