"""What every case of a sweep shares, and how one case is made from it."""

import copy
import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cosim import Model, Series
from cosim.base.errors import SetupError
from cosim.base.notes import Notes
from cosim.base.settings import validated
from cosim.master.planning.setup import Span
from orchestrator import schema
from orchestrator.loader.builder import Builder
from orchestrator.loader.load import built, read_scenario
from orchestrator.loader.overrides import apply_data, apply_settings
from orchestrator.scenario import Scenario
from orchestrator.schema import Tables
from orchestrator.study import Study
from orchestrator.sweeps.memory import forget, remembered
from orchestrator.sweeps.shipping import Parcel
from orchestrator.sweeps.values import Case


@dataclass(frozen=True)
class Job:
    name: str
    tables: Tables  # the document, with the changes that all cases share
    reading: Mapping[str, Any]
    isolate: bool
    code: list[str] = field(default_factory=list)  # the user's own Python files
    alone: bool = False  # no other case runs at the same time
    system: Parcel | None = None  # of SystemCases, in place of the document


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
    given = {key: reading.pop(key, None) for key in own}
    name, tables = read_scenario(target, given, reading, files)
    tables["run"].pop("realtime", None)
    return Job(name, tables, reading, bool(given["isolate"]))


def case_scenario(job: Job, case: Case, notes: Notes, files: list[Path], sources: list[Path]) -> Scenario:
    """One case, ready to run. What it reads is added to `files` and `sources`, even if it then fails."""
    if job.system:
        scenario: Scenario = job.system.open().scenario(job.name, case, notes)
        return scenario
    builder = CaseBuilder(job, case)
    try:
        return builder.scenario(notes)
    finally:
        files += builder.files
        sources += builder.sources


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
        self._job = job
        self.sources: list[Path] = []  # of the models' classes, installed ones too

    def scenario(self, notes: Notes) -> Scenario:
        return built(self, self._job.name, [], notes)

    def _read_data(self) -> dict[str, Series]:
        def read() -> tuple[dict[str, Series], list[str]]:
            before = len(self.faults)
            given = super(CaseBuilder, self)._read_data()
            return given, [self.faults.pop(before) for _ in self.faults[before:]]

        given, faults = copy.deepcopy(remembered(("data", self._document.data, self._reading), read))
        self.faults += faults
        return given

    def _prepared(
        self, study: Study, given: Mapping[str, Series], others: list[Series]
    ) -> tuple[Study, dict[str, Series], Span, list[Series]]:
        """Each case gets its own copy, since `equip` and `figures` may change it."""
        document, prepare = self._document, super()._prepared
        if inspect.getfile(type(study)) in self._job.code:  # its module is run afresh for each case
            return prepare(study, given, others)
        feeding = [entry for entry in document.components.values() if entry.study or entry.table]
        key = ("study", feeding, document.data, self._reading, self.options)
        prepared = remembered(key, lambda: prepare(study, given, others))
        try:
            return copy.deepcopy(prepared)
        except Exception:  # such as a study that holds an open file
            forget(key)
            return prepared

    def _load(self, name: str, entry: schema.Component, parameters: Mapping[str, Any]) -> Any:
        load = super()._load
        if entry.table is not None:
            self.files += entry.table_files
            return remembered(("table", entry, self._reading), lambda: load(name, entry, parameters))
        if isinstance(source := load(name, entry, parameters), Model):
            self.sources.append(Path(inspect.getfile(type(source))))
        return source


def names_data(job: Job, name: str) -> bool:
    """`data.ROLE` varies what --data sets."""
    return name.startswith("data.") and not job.system and "data" not in job.tables.get("components", {})
