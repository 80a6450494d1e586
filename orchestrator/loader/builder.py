"""Builds the System that a scenario document describes."""

import hashlib
import logging
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim import Model, Series, System, Table
from cosim.assembly.expressions.parameters import split_formulas
from cosim.assembly.fingerprint import contents
from cosim.assembly.parts import Like
from cosim.assembly.swap import unwrapped
from cosim.base.duration import Duration, format_duration, seconds
from cosim.base.errors import SetupError, collecting
from cosim.master.planning.setup import Span, SystemSpec
from cosim.model.declaration import assign, members
from cosim.model.description import describe
from cosim.run.options import OPEN_ENDED, Context
from cosim.series.options import ReadOptions
from cosim.series.table import column_names, numeric_columns, text_column
from orchestrator import schema
from orchestrator.loader.classes import load_model
from orchestrator.loader.documents import flattened, resolved
from orchestrator.loader.file_names import located, own_arguments
from orchestrator.loader.inputs import call, read_data, study_data, study_span, with_columns_replaced
from orchestrator.loader.likes import with_likes
from orchestrator.loader.start_values import StartValues
from orchestrator.loader.targets import AUTOMATIC, automatic_step
from orchestrator.schema import Tables
from orchestrator.study import Study

log = logging.getLogger("cosim.scenario")

_OPTION_KEYS = {"start", "stop", "timezone", "realtime", "overrun", "checkpoint_every"}
Components = Mapping[str, schema.Component]


class Builder:
    """Goes on after an error, so that all are reported at once."""

    def __init__(
        self, tables: Tables, document: schema.Document, reading: Mapping[str, Any], isolate: bool
    ) -> None:
        self._tables, self._document, self._isolate = tables, document, isolate
        run = document.run
        self._reading = {**({"timezone": run.timezone} if run.timezone else {}), **reading}
        step = None if run.step == AUTOMATIC else run.step
        self.system = System(step, **run.model_dump(exclude={"step", *_OPTION_KEYS}))
        options = run.model_dump(include=_OPTION_KEYS) | document.record.model_dump()
        self.options = {key: value for key, value in options.items() if value is not None}
        self._hashes: dict[str, str] = {}
        self.context = Context(hashes=self._hashes)
        self.faults: list[str] = []
        self.broken: list[str] = []
        self.files = [Path(entry.file.partition("#")[0]) for entry in document.data.values()]

    def build(self) -> None:
        document, components = self._document, with_likes(self._document.components)
        sources = {
            name: self._loaded(name, entry, split_formulas(entry.parameters)[0])
            for name, entry in components.items()
        }
        self._supply_data(sources, components)
        if document.run.step == AUTOMATIC:
            self.system.set_step(automatic_step(self.options, _columns(sources)))
        self._add_all(self.system, components, sources)
        for name, entry in document.swap.items():
            if name not in self.broken:
                self._swap(name, entry)
        for target, connection in document.connections.items():
            self.system.connect(target=target, **connection.model_dump())
        for event in document.events:
            self.system.schedule(**{key: value for key, value in event if value is not None})
        for name, kpi in document.kpis.items():
            with collecting(self.faults):
                self.system.kpi(name, kpi.value, kpi.unit)
        if not self.faults:
            with collecting(self.faults):
                spec = self.system.spec()
                self._add_economics(spec, components)
                if isinstance(self.context.analysis, Study):
                    self._adapt(spec, self.context.analysis)

    def _add_all(self, system: System, components: Components, sources: Mapping[str, Any]) -> None:
        for name, entry in ((name, components[name]) for name in sources):
            source = None if isinstance(sources[name], Study) else sources[name]
            own = self._document.components[name].parameters
            if entry.like and source is not None and sources[entry.like] is not None:
                # A later `set` on the original reaches all values but its own.
                names = members(source) if isinstance(source, Model) else None
                own = {k: v for k, v in own.items() if names is None or re.split(r"[.\[]", k)[0] in names}
                own = located(source, own, []) if isinstance(source, Model) else own
                self._place(system.add, name, entry, Like(entry.like, source), own)
            else:
                formulas = {key: {"from": one.text} for key, one in split_formulas(own)[1].items()}
                clocked = {key: own[key] for key in getattr(source, "_default_sources", ()) if key in own}
                self._place(system.add, name, entry, source, own if entry.fmu else clocked | formulas)

    def _add_economics(self, spec: SystemSpec, components: Components) -> None:
        entries = [*components.items(), *self._document.swap.items()]
        costs: dict[str, Tables] = {}
        for name, entry in entries:
            if entry.costs is not None:
                costs[name] = costs.get(name, {}) | entry.costs
        if not costs and self._document.economics is None:
            return
        from orchestrator.economics import appraisal

        descriptions = {name: node.description for name, node in spec.nodes.items()}
        found = appraisal(terms := self._document.economics or {}, costs, descriptions)
        self._hashes["economics"] = _digest([repr(found).encode()])
        units = {**self.context.units, **found.units}
        prices = flattened({"economics": terms} | {f"{name}.costs": own for name, own in costs.items()})
        parameters = {**self.context.parameters, **prices}
        self.context = replace(
            self.context, appraisal=found, units=units, signals=found.signals, parameters=parameters
        )

    def _swap(self, name: str, entry: schema.Component) -> None:
        """Variables are set by the swap, under the old names. Only other arguments go to the constructor."""
        arguments, values = {}, dict(entry.parameters)
        if entry.model:
            with suppress(SetupError):  # loading it reports that
                own = own_arguments(load_model(entry.model, Path()))
                arguments = {key: values.pop(key) for key in entry.parameters if key in own}
        if isinstance(source := self._loaded(name, entry, arguments), Model):
            with collecting(self.faults, f"{name}: "):
                values = located(source, values, self.files)
        self._place(self.system.swap, name, entry, source, values)

    def _adapt(self, spec: SystemSpec, study: Study) -> None:
        """Add the connections, and cap the step, as the study finds that the components' settings need."""
        values = StartValues(spec)
        sees_models = any(getattr(type(study), x) is not getattr(Study, x) for x in ("equip", "defaults_for"))
        self.context = replace(self.context, prepared_from={*values} if sees_models else values.read)
        taken = {name for target in self._document.connections for name in (target, target.partition("[")[0])}
        for target, source in call(study.connections_for, values).items():
            if target not in taken:
                self.system.connect(source, target)
        if (cap := call(study.step_cap_for, values)) and (step := spec.step):
            longest, reason = seconds(cap[0]), cap[1]
            if step > longest:
                self.system.set_step(longest)
                log.info(
                    "The step is %s, not %s. %s", format_duration(longest), format_duration(step), reason
                )

    def _place(
        self, method: Callable[..., None], name: str, entry: schema.Component, source: Any, unset: Tables
    ) -> None:
        """Add or swap in what `_loaded` gave, with the parameters that it was not made with."""
        options = entry.model_dump(
            exclude={*schema.KINDS, "like", "costs", "parameters", *(entry.model_extra or ())},
            exclude_none=True,
        )
        options["parameters"] = flattened(unset)
        if entry.fmu and self._isolate:
            options["isolate"] = True
        self.broken.append(name)
        if source is not None:
            with collecting(self.faults):
                method(name, source, **options)
                self.broken.pop()

    def _loaded(self, name: str, entry: schema.Component, parameters: Mapping[str, Any]) -> Any:
        with collecting(self.faults, f"{name}: "):
            return self._load(name, entry, parameters)
        return None

    def _load(self, name: str, entry: schema.Component, parameters: Mapping[str, Any]) -> Any:
        if entry.table is not None:
            self.files += entry.table_files
            return Table(entry.table, **{**(entry.model_extra or {}), **self._reading})
        if entry.fmu is not None:
            self.files.append(Path(entry.fmu))
            return entry.fmu
        if entry.device is not None:
            from cosim.hil import device

            return device(entry.device, parameters, self._tables["components"][name]["device"].folder)
        model = self._construct(entry.model or entry.study or "", parameters)
        if keywords := {
            k: v for k, v in parameters.items() if re.split(r"[.\[]", k)[0] not in members(model)
        }:
            self._hashes[f"parameters of {name}"] = _digest([repr(keywords).encode()])  # for __init__ alone
        if isinstance(model, Study) != (entry.study is not None):
            raise SetupError(f"{type(model).__name__} needs the key `{'model' if entry.study else 'study'}`.")
        return model

    def _construct(self, spec: str, parameters: Mapping[str, Any]) -> Model:
        cls = load_model(spec, Path())
        if ".py:" in spec:
            self.files.append(resolved(spec.rpartition(":")[0]))
        model: Model = call(cls, **located(cls, parameters, self.files))
        return model

    def _supply_data(self, sources: dict[str, Any], components: Components) -> None:
        """Turn the study into the table of what it prepares or, with none, put data into the tables."""
        faults_before = len(self.faults)
        given = self._read_data()
        studies = [name for name, entry in self._document.components.items() if entry.study is not None]
        tables = {name: source for name, source in sources.items() if isinstance(source, Table)}
        if len(studies) > 1:
            self.faults.append(f"A scenario has one study, but {' and '.join(studies)} are all studies.")
        if len(self.faults) > faults_before or any(sources[name] is None for name in studies):
            return
        with collecting(self.faults):
            if not studies:
                sources |= with_columns_replaced(tables, given)
                return
            sources[studies[0]] = self._study_table(studies[0], sources, given, components)
            if sources[studies[0]] is None:  # it only analyses the run
                del sources[studies[0]]

    def _read_data(self) -> dict[str, Series]:
        return read_data(self._document.data, self._reading, self.faults)

    def _study_table(
        self, name: str, sources: Mapping[str, Any], given: Mapping[str, Series], components: Components
    ) -> Table | None:
        study, data, span, series = self._prepared(sources[name], given, _columns(sources))
        # As durations from the origin: read again, a date could fall in the zone of the study's outputs.
        open_ended = self.options.get("stop") == OPEN_ENDED
        if series or data:
            self.options |= {"start": span.start, "stop": OPEN_ENDED if open_ended else span.stop}
            self.context = replace(self.context, origin=span.origin)
        models = {key: one for key, one in sources.items() if isinstance(one, Model) and key != name}
        self._work_out_formulas(models, components, sources)
        call(study.equip, models, data)
        for path, value in call(study.defaults_for, models).items():
            owner, _, key = path.partition(".")
            is_set = owner in models and key in {
                one.partition("[")[0] for one in components[owner].parameters
            }
            if owner in models and key in members(models[owner]) and not is_set:
                assign(models[owner], {key: value})
        variables = {f"{name}.{key}": variable for key, variable in describe(study).variables.items()}
        parameters = {key: variable.start for key, variable in variables.items()}
        units = {key: variable.unit for key, variable in variables.items() if variable.unit}
        self._hashes[f"study {name}"] = _digest([*contents(study), repr(parameters).encode()])
        self._hashes |= {f"data {role}": one.fingerprint() for role, one in data.items()}
        self.context = replace(self.context, analysis=study, parameters=parameters, units=units)
        return Table(series, max_gap=self._reading.get("max_gap")) if series else None

    def _work_out_formulas(
        self, models: Mapping[str, Model], components: Components, sources: Mapping[str, Any]
    ) -> None:
        """A study sees the models before they are added, so they get their values from a trial system."""
        formulas = {name: split_formulas(components[name].parameters)[1] for name in models}
        if not any(formulas.values()):
            return
        faults, broken, trial = [*self.faults], [*self.broken], System()
        self._add_all(trial, components, sources)
        self.faults[:], self.broken[:] = faults, broken  # adding them for good reports those
        with suppress(SetupError, KeyError):
            nodes = trial.spec().nodes
            for name, keys in formulas.items():
                variables = unwrapped(nodes[name].component).description.variables
                assign(models[name], {key: variables[key].start for key in keys})

    def _prepared(
        self, study: Study, given: Mapping[str, Series], others: list[Series]
    ) -> tuple[Study, dict[str, Series], Span, list[Series]]:
        """The study, its data, the run's span and the study's outputs. It changes nothing but the study."""
        if getattr(study, "timezone", None) == "" and "timezone" in self.options:
            assign(study, {"timezone": self.options["timezone"]})
        data = study_data(study, given)
        span = study_span(study, data, others, self.options)
        span = replace(span, stop=span.data_end) if span.stop is None else span
        begin, end = (float(time or 0) + (span.origin or 0.0) for time in (span.start, span.stop))
        faults: list[str] = []
        for role in (name for name, role in study.roles.items() if name in data and role.covers_run):
            with collecting(faults, f"data {role}: "):
                data[role].window(begin, end, self._max_gap(role))
        if faults:
            raise SetupError(*faults)

        def prepare() -> list[Series]:
            return list(study.prepare(data, begin, end))

        return study, data, span, call(prepare)

    def _max_gap(self, role: str) -> Duration:
        entry = self._document.data.get(role)
        return ReadOptions.of({**((entry and entry.model_extra) or {}), **self._reading}).max_gap


def _columns(sources: Mapping[str, Any]) -> list[Series]:
    """Those that place a run in time. Text does so only in a table that has no numbers."""
    columns: list[Series | None] = []
    for table in (one for one in sources.values() if isinstance(one, Table)):
        filled = [one for one in numeric_columns(table).values() if not np.isnan(one.values).all()]
        columns += filled or [text_column(table, column_names(table)[0])]
    return [series for series in columns if series]


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()
