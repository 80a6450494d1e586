"""What every case of a sweep shares, and how one case is made from it."""

import copy
import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cosim import Model
from cosim.errors import SetupError, collecting
from cosim.master.checks import check
from cosim.master.options import RunOptions
from cosim.settings import validated
from orchestrator import schema
from orchestrator.builder import Builder
from orchestrator.documents import Tables
from orchestrator.overrides import apply_data, apply_settings, apply_swaps
from orchestrator.scenario import Scenario
from orchestrator.sweeps.design import Case
from orchestrator.sweeps.memory import remembered
from orchestrator.targets import open_target


@dataclass(frozen=True)
class Job:
    name: str
    tables: Tables  # the document, with the changes that all cases share
    reading: Mapping[str, Any]
    isolate: bool
    code: list[str] = field(default_factory=list)  # the user's own Python files


@dataclass(frozen=True)
class Outcome:
    """How a case ended. `case` counts from 1."""

    case: int
    error: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_job(target: str | os.PathLike[str], changes: Mapping[str, Any], files: list[Path]) -> Job:
    """`changes` are the keywords of `load_scenario`."""
    reading = dict(changes)
    own = ("set", "data", "start", "stop", "step", "every", "swap", "names", "inputs", "isolate")
    given = {key: reading.pop(key, None) for key in own} | {"timezone": reading.get("timezone")}
    name, tables = open_target(os.fspath(target), given["inputs"], reading, files)
    validated(schema.Document, tables, os.fspath(target))
    for section, keys in (("run", ("start", "stop", "step", "timezone")), ("record", ("every",))):
        tables.setdefault(section, {}).update({key: given[key] for key in keys if given[key] is not None})
    apply_data(tables, given["data"] or {})
    apply_swaps(tables, given["swap"] or {}, given["names"] or {})
    apply_settings(tables, given["set"] or {})
    tables["run"].pop("realtime", None)
    return Job(name, tables, reading, bool(given["isolate"]))


class CaseBuilder(Builder):
    """Builds one case. `files` and `sources` hold what it read, even if it then failed."""

    def __init__(self, job: Job, case: Case) -> None:
        tables = copy.deepcopy(job.tables)
        roles = {name: name.removeprefix("data.") for name in case if names_data(job, name)}
        apply_data(tables, {role: str(case[name]) for name, role in roles.items()})
        try:
            apply_settings(tables, {name: value for name, value in case.items() if name not in roles})
        except SetupError as error:
            raise SetupError(*(fault.removeprefix("--set ") for fault in error.faults)) from None
        super().__init__(tables, validated(schema.Document, tables, job.name), job.reading, job.isolate)
        self._name = job.name
        self.sources: list[Path] = []  # of the models' classes, installed ones too

    def scenario(self) -> Scenario:
        self.build()
        context = replace(self.context, name=self._name, broken=tuple(self.broken))
        if self.faults:
            with collecting(self.faults):
                check(self.system, RunOptions.of(self.options), context)
            raise SetupError(*self.faults)
        return Scenario(self.system, self.options, context, self.files)

    def _load(self, name: str, entry: schema.Component, parameters: Mapping[str, Any]) -> Any:
        load = super()._load
        if entry.table is not None:
            self.files.append(Path(entry.table.partition("#")[0]))
            return remembered(("table", entry, self._reading), lambda: load(name, entry, parameters))
        if isinstance(source := load(name, entry, parameters), Model):
            self.sources.append(Path(inspect.getfile(type(source))))
        return source


def names_data(job: Job, name: str) -> bool:
    """`data.ROLE` varies what --data sets."""
    return name.startswith("data.") and "data" not in job.tables.get("components", {})
