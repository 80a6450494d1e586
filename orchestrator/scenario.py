"""Builds a System from a scenario, with its study and its run settings."""

import hashlib
import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cosim import Model, Result, Series, Simulation, System, Table
from cosim.duration import Duration
from cosim.errors import SetupError, collecting
from cosim.master.checks import check
from cosim.master.engine import Engine
from cosim.master.options import OPEN_ENDED, Context, RunOptions
from cosim.master.planner import make_plan
from cosim.master.setup import Moment
from cosim.model import Declaration, describe, members
from cosim.notes import Notes
from cosim.settings import validated
from cosim.system import checked
from orchestrator import schema
from orchestrator.documents import Tables, flattened, normalized, resolved
from orchestrator.inputs import call, read_data, study_data, study_span, with_columns_replaced
from orchestrator.loading import load_model
from orchestrator.study import Study
from orchestrator.targets import apply_settings, is_parameter_of, open_target

_OPTION_KEYS = {"start", "stop", "timezone", "realtime", "overrun", "checkpoint_every"}


@dataclass(frozen=True)
class Scenario:
    """A loaded scenario. Its `system` may be changed further before `run` or `start`."""

    system: System
    _options: Mapping[str, Any]
    _context: Context
    _files: Sequence[Path]  # every file that it was made from

    def run(self, out: str | os.PathLike[str] | None = None, **options: Any) -> Result:
        """Run it. The options are those of `System.run`, and go over the scenario's."""
        from cosim.master.run import execute

        notes = Notes()
        notes.kept |= self._context.notes.kept
        settings = RunOptions.of({**self._options, "out": out, **options})
        return execute(self.system, settings, replace(self._context, notes=notes))

    def start(self) -> Simulation:
        """Initialise it for your own loop, as `System.start` does."""
        options = RunOptions.of(self._options)
        stop = None if options.stop == OPEN_ENDED else options.stop
        setup = checked(
            self.system, options.start, stop, timezone=options.timezone, origin=self._context.origin
        )
        return Simulation(Engine(setup, make_plan(setup)))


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
    notes, files = Notes(), list[Path]()
    with notes.listening():
        name, tables = open_target(os.fspath(target), inputs, reading, files)
        where = str(files[0]) if files and Path(target).suffix else os.fspath(target)
        validated(schema.Document, tables, where)  # first alone, so that overrides meet the right shapes
        overrides = {"start": start, "stop": stop, "step": step, "timezone": reading.get("timezone")}
        tables["run"] = tables.get("run", {}) | {
            k: value for k, value in overrides.items() if value is not None
        }
        tables["record"] = tables.get("record", {}) | ({} if every is None else {"every": every})
        _apply_data(tables, data or {})
        settings, swap = set or {}, swap or {}
        for_swapped = {key: value for key, value in settings.items() if is_parameter_of(key, swap)}
        apply_settings(tables, {key: value for key, value in settings.items() if key not in for_swapped})
        builder = _Builder(tables, validated(schema.Document, tables, where), reading, isolate)
        builder.build()
        builder.swap(swap, names or {}, for_swapped)
        context = replace(builder.context, name=name, notes=notes, broken=tuple(builder.broken))
        if builder.faults:
            with collecting(builder.faults):
                check(builder.system, RunOptions.of(builder.options), context)
            raise SetupError(*builder.faults)
    return Scenario(builder.system, builder.options, context, [*files, *builder.files])


def _apply_data(tables: Tables, data: Mapping[str, str]) -> None:
    """A role that names a table component replaces its whole file."""
    components = tables.get("components", {})
    for role, file in data.items():
        entry = normalized({"data": {role: os.fspath(file)}}, Path())["data"]
        if "table" in components.get(role, {}):
            components[role]["table"] = entry[role]["file"]
        else:
            tables["data"] = tables.get("data", {}) | entry


def _under(component: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    pairs = ((key.partition("."), value) for key, value in entries.items())
    return {key.removeprefix("parameters."): value for (name, _, key), value in pairs if name == component}


class _Builder:
    """Goes on after a fault, so that all are reported at once."""

    def __init__(
        self, tables: Tables, document: schema.Document, reading: Mapping[str, Any], isolate: bool
    ) -> None:
        self._tables, self._document, self._isolate = tables, document, isolate
        run = document.run
        self._reading = {**({"timezone": run.timezone} if run.timezone else {}), **reading}
        self.system = System(**run.model_dump(exclude=_OPTION_KEYS))
        options = run.model_dump(include=_OPTION_KEYS) | document.record.model_dump()
        self.options = {key: value for key, value in options.items() if value is not None}
        self.context = Context()
        self.faults: list[str] = []
        self.broken: list[str] = []
        self.files = [Path(entry.file.partition("#")[0]) for entry in document.data.values()]

    def build(self) -> None:
        components, sources = self._document.components, dict[str, Any]()
        for name, entry in components.items():
            with collecting(self.faults, f"{name}: "):
                sources[name] = self._load(name, entry)
        self._supply_data(sources)
        for name, entry in components.items():
            self.broken.append(name)
            if name in sources and not isinstance(sources[name], Study):
                with collecting(self.faults):
                    parameters = flattened(entry.parameters) if entry.fmu else {}
                    common = {"step": entry.step, "sampled": entry.sampled, "names": entry.names}
                    self.system.add(
                        name,
                        sources[name],
                        parameters=parameters,
                        **common,
                        **self._fmu_options(entry, bool(entry.fmu)),
                    )
                    self.broken.pop()
        for target, connection in self._document.connections.items():
            self.system.connect(target=target, **connection.model_dump())
        for event in self._document.events:
            self.system.schedule(**{key: value for key, value in event if value is not None})

    def _load(self, name: str, entry: schema.Component) -> Any:
        if entry.table is not None:
            self.files.append(Path(entry.table.partition("#")[0]))
            return Table(entry.table, **{**(entry.model_extra or {}), **self._reading})
        if entry.fmu is not None:
            self.files.append(Path(entry.fmu))
            return entry.fmu
        if entry.device is not None:
            from cosim.hil import device

            return device(
                entry.device,
                entry.parameters,
                resolved(".", getattr(self._tables["components"][name]["device"], "folder", Path())),
            )
        model = self._construct(entry.model or entry.study or "", entry.parameters)
        if isinstance(model, Study) != (entry.study is not None):
            raise SetupError(f"{type(model).__name__} needs the key `{'model' if entry.study else 'study'}`.")
        return model

    def _construct(self, spec: str, parameters: Mapping[str, Any]) -> Model:
        cls = load_model(spec, Path())
        if ".py:" in spec:
            self.files.append(resolved(spec.rpartition(":")[0]))
        values = dict(parameters)
        for key, value in values.items():
            member = members(cls).get(key)
            if isinstance(member, Declaration) and member.type is Path and isinstance(value, str) and value:
                values[key] = resolved(value)
                self.files.append(Path(str(values[key]).partition("#")[0]))
            elif isinstance(value, str):
                values[key] = str(value)
        model: Model = call(cls, **values)
        return model

    def _fmu_options(self, entry: schema.Component, is_fmu: bool) -> dict[str, Any]:
        options = entry.model_dump(include={"native", "isolate", "time_limit", "retry"}, exclude_none=True)
        return options | {"isolate": True} if self._isolate and is_fmu else options

    def _supply_data(self, sources: dict[str, Any]) -> None:
        """Turn the study into the table of what it prepares or, with none, put data into the tables."""
        faults_before = len(self.faults)
        given = read_data(self._document.data, self._reading, self.faults)
        studies = [name for name, entry in self._document.components.items() if entry.study is not None]
        tables = {name: source for name, source in sources.items() if isinstance(source, Table)}
        if len(studies) > 1:
            self.faults.append(f"A scenario has one study, but {' and '.join(studies)} are each one.")
        if len(self.faults) > faults_before or any(name not in sources for name in studies):
            return
        with collecting(self.faults):
            if not studies:
                sources |= with_columns_replaced(tables, given)
                return
            models = {
                name: source
                for name, source in sources.items()
                if isinstance(source, Model) and name != studies[0]
            }
            others = [series for table in tables.values() for series in table.series.values()]
            sources[studies[0]] = self._prepare(studies[0], sources[studies[0]], given, others, models)

    def _prepare(
        self,
        name: str,
        study: Study,
        given: Mapping[str, Series],
        others: list[Series],
        models: Mapping[str, Model],
    ) -> Table:
        data = study_data(study, given)
        span = study_span(study, data, others, self.options)
        stop = span.data_end if span.stop is None else span.stop
        self.options.setdefault("start", span.start)
        self.options.setdefault("stop", stop)
        begin, end = (float(time or 0) + (span.origin or 0.0) for time in (span.start, stop))

        def prepare() -> list[Series]:
            return list(study.prepare(data, begin, end))

        series = call(prepare)
        call(study.equip, models, data)
        parameters = {f"{name}.{key}": variable.start for key, variable in describe(study).variables.items()}
        code = Path(inspect.getfile(type(study))).read_bytes() + repr(parameters).encode()
        hashes = {f"study {name}": hashlib.sha256(code).hexdigest()}
        hashes |= {f"data {role}": one.fingerprint() for role, one in data.items()}
        self.context = Context(origin=span.origin, analysis=study, parameters=parameters, hashes=hashes)
        return Table(series, max_gap=self._reading.get("max_gap"))

    def swap(
        self,
        swap: Mapping[str, str | os.PathLike[str]],
        names: Mapping[str, str],
        settings: Mapping[str, Any],
    ) -> None:
        self.faults += [
            f"--map {port}: it must name a variable of a swapped component, as in --map battery.soc=SOC."
            for port in names
            if port.partition(".")[0] not in swap or "." not in port
        ]
        for name, new in swap.items():
            if name in self.broken:
                continue
            self.broken.append(name)
            with collecting(self.faults):
                spec = os.fspath(new)
                is_fmu = ".py:" not in spec and (spec.lower().endswith(".fmu") or Path(spec).exists())
                self.files += [resolved(spec)] if is_fmu else []
                entry = self._document.components.get(name)
                options = self._fmu_options(entry, is_fmu) if entry else {}
                source = spec if is_fmu else self._construct(spec, {})
                self.system.swap(
                    name, source, names=_under(name, names), parameters=_under(name, settings), **options
                )
                self.broken.pop()
