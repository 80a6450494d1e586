"""Writes a scenario as an SSP archive."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from cosim import Model, System
from cosim.assembly.expressions.sources import ExpressionLink
from cosim.assembly.model_component import ModelComponent
from cosim.assembly.swap import Renamed, unwrapped
from cosim.assembly.wiring import UNSCALED, Link, Node, Port, Scale, variable_at
from cosim.base.compiler import platform_tuples
from cosim.base.errors import SetupError, collecting
from cosim.export import NotTranslatable, export_fmu
from cosim.export.fmu import pack
from cosim.fmi import Fmu
from cosim.master.planning.checks import checked
from cosim.master.planning.setup import Setup, is_held, reads_coming_mean
from cosim.model.component import Component, Variable
from cosim.model.declaration import assign
from cosim.model.instance import copied
from cosim.run.options import OPEN_ENDED, Context, RunOptions
from orchestrator.scenario import Scenario
from orchestrator.ssp.annotation import Extras, FromParameter, Timing
from orchestrator.ssp.blocks import common_step
from orchestrator.ssp.losses import losses
from orchestrator.ssp.ports import Ports
from orchestrator.ssp.structure import DEFAULT_SSD
from orchestrator.ssp.table_fmu import Reading, write_table_fmu
from orchestrator.ssp.values import chained
from orchestrator.ssp.writer import Member, Wire, file_stem, system_structure

log = logging.getLogger("cosim.ssp")

_KINDS = (Fmu, ModelComponent)  # the components that have an FMU


def export_ssp(
    scenario: Scenario | System,
    path: str | os.PathLike[str],
    *,
    platforms: Sequence[str] = (),
    overwrite: bool = False,
) -> Path:
    """Write every component as an FMU, and the system around them. Warns of what SSP cannot carry.

    `platforms` are those of `export_fmu`. A bare System runs to the end of its data, if it has any.
    """
    if isinstance(scenario, System):
        scenario = Scenario(scenario, {}, Context(name="system"), ())
    target, options, faults = Path(path), RunOptions.of(scenario.options), list[str]()
    if target.suffix.lower() != ".ssp" or os.path.isdir(target):  # noqa: PTH112 (never raises)
        faults.append(f"{target}: the output must be a file whose name ends in .ssp.")
    elif os.path.lexists(target) and not overwrite:
        faults.append(f"{target} exists. Choose another name, or replace it with --overwrite.")
    with collecting(faults):
        platforms = platform_tuples([platforms] if isinstance(platforms, str) else platforms)
    with collecting(faults):
        setup = checked(
            scenario.system.spec(),
            options.start,
            None if options.stop == OPEN_ENDED else options.stop,
            options.every,
            options.signals,
            to_the_end=True,
            timezone=options.timezone,
            origin=scenario.context.origin,
        )
    if faults:
        raise SetupError(*faults)
    with tempfile.TemporaryDirectory(prefix="cosim-export-") as scratch:
        _Package(setup, Path(scratch), platforms).write(scenario.context.name, target)
    if options.realtime:
        log.warning("SSP cannot carry real-time pacing. Give --realtime when you run it.")
    if setup.kpis or scenario.context.appraisal:
        log.warning("SSP cannot carry KPIs or costs.")
    if scenario.context.analysis:
        log.warning("SSP cannot carry the study's KPIs, tables and plots. Its series are included.")
    return target


def _refusals(setup: Setup) -> Iterator[str]:
    """Without these, the exported system would be another one."""
    for link in setup.links:
        if isinstance(link, ExpressionLink):
            yield f"SSP cannot carry the expression that feeds {link.target}. Put it in a model."
        elif variable_at(setup.nodes, link.target).tunable:
            yield f"SSP cannot carry a connection to the parameter {link.target}. Declare it as an input."


class _Package:
    def __init__(self, setup: Setup, folder: Path, platforms: Sequence[str]) -> None:
        self._setup, self._folder, self._platforms = setup, folder, platforms
        self._steps = {
            name: step for name, step in setup.steps.items() if isinstance(_inner(setup.nodes[name]), _KINDS)
        }
        self._readings = {
            port: Reading(_column_output(setup, port), series) for port, series in setup.columns.items()
        }
        self._kept = {*self._steps, *(port.node for port in setup.columns)}
        self._starts: dict[str, dict[str, Any]] = {name: {} for name in self._steps}
        self._wires: list[Wire] = []
        self._links: list[Link] = []  # those that no table's FMU has taken over
        self._means_of: dict[Port, list[Port]] = {}  # outputs that the events on a column disturb too
        self._extras = Extras()
        self._files: dict[Path, Path] = {}

    def write(self, name: str, target: Path) -> None:
        setup = self._setup
        assert setup.every
        if not self._kept:
            raise SetupError("Nothing is left to export, as SSP cannot carry devices. Add a model or an FMU.")
        if refused := dict.fromkeys(_refusals(setup)):
            raise SetupError(*refused)
        for link in setup.links:
            if {link.source.node, link.target.node} <= self._kept:
                self._add_link(link)
        step = common_step([*self._steps.values()] or [setup.every])
        # At half of every other step, a table shares its step with no plant, so no coupling reads it ahead.
        table_step = common_step([step, setup.every]) / 2
        (self._folder / "ssp" / "resources").mkdir(parents=True)
        members, faults = {}, list[str]()
        for owner, node in setup.nodes.items():
            with collecting(faults, f"{owner}: "):
                if owner in self._steps:
                    members[owner] = self._component(node, step)
                elif owner in self._kept:
                    members[owner] = self._table(owner, table_step)
                elif not node.is_table:
                    log.warning(
                        "SSP cannot carry the device %s. It is left out, with its connections.", owner
                    )
        if faults:
            raise SetupError(*faults)
        self._add_run()
        xml = system_structure(name, members, self._wires, setup.span, step, self._extras)
        (self._folder / "ssp" / DEFAULT_SSD).write_bytes(xml)
        pack(self._folder / "ssp", target)
        for loss in losses(setup, self._steps, self._links, self._extras):
            log.warning("%s", loss)
        if any(wire.scale != UNSCALED for wire in self._wires) or any(m.parameters for m in members.values()):
            log.info("FMPy ignores this SSP's gains, unit conversions or bindings. ecos and libcosim do not.")

    def _own(self, port: Port) -> tuple[Port, Scale]:
        """The variable behind a name of the scenario, and the scale from its values to the scenario's."""
        node = self._setup.nodes[port.node]
        name = node.source.own_names[port.name] if isinstance(node.source, Renamed) else port.name
        return Port(port.node, name), node.scales.get(port.name, UNSCALED)

    def _add_link(self, link: Link) -> None:
        (source, before), (target, after) = self._own(link.source), self._own(link.target)
        scale = chained(chained(before, link.scale), _inverse(after))
        given, wanted = (_inner(self._setup.nodes[port.node]) for port in (source, target))
        assert wanted
        variable = wanted.description.variables[target.name]
        disturbed = any(event.port == link.source for event in self._setup.events)
        if given and (parameter := given.description.variables[source.name]).causality == "parameter":
            self._add_constant(Wire(source, target, scale), parameter.start, variable.type)
        elif disturbed and not link.ahead and reads_coming_mean(self._setup, link):
            mean = self._own_reading(link, target, self._readings[source].variable, UNSCALED)
            self._means_of.setdefault(link.source, []).append(mean)
            self._wires.append(Wire(mean, target, scale))
        elif given or (disturbed and not link.ahead):
            self._wires.append(Wire(source, target, scale))
            self._links.append(link)
            self._extras.means += [str(target)] * link.mean
        elif variable.type in (str, bytes):
            raise SetupError(
                f"{link.source} holds text, which a table's FMU cannot carry. Remove its connection to "
                f"{link.target}."
            )
        elif link.mean or link.ahead or scale != UNSCALED or variable.type is not float or variable.discrete:
            self._wires.append(Wire(self._own_reading(link, target, variable, scale), target))
        else:
            self._wires.append(Wire(source, target))

    def _own_reading(self, link: Link, target: Port, like: Variable, scale: Scale) -> Port:
        """A further output of the table's FMU, which gives a column as this one link reads it."""
        setup, column = self._setup, self._readings[link.source]
        series = setup.held[link.source] if is_held(setup.nodes, link) else column.series
        port = Port(link.source.node, f"{link.source.name}@{target}")
        output = replace(column.variable, name=port.name, type=like.type, unit=like.unit)
        span, coming = float(self._steps[target.node]) * link.mean, reads_coming_mean(setup, link)
        self._readings[port] = Reading(output, series, float(link.ahead), span, scale, coming)
        return port

    def _add_constant(self, wire: Wire, value: Any, kind: type) -> None:
        """SSP connects no parameter to an input, so the input starts at its value."""
        gain, offset = wire.scale
        if isinstance(value, int | float):
            value = value * gain + offset
            value = round(value) if kind is int else kind(value)
        if value is not None:
            self._starts[wire.target.node][wire.target.name] = value
        link = FromParameter(source=str(wire.source), gain=gain, offset=offset)
        self._extras.from_parameters[str(wire.target)] = link

    def _new_file(self, name: str) -> Path:
        resources = self._folder / "ssp" / "resources"
        taken = {file.stem.lower() for file in resources.iterdir()}
        stems = (file_stem(name) + (f"-{n + 1}" if n else "") for n in range(len(taken) + 1))
        return resources / f"{next(stem for stem in stems if stem.lower() not in taken)}.fmu"

    def _component(self, node: Node, base_step: Fraction) -> Member:
        inner, starts = _inner(node), self._starts[node.name]
        timing = self._extras.components[node.name] = Timing(sampled=node.sampled)
        if isinstance(node.source, Renamed):
            log.warning("SSP cannot carry a name map: %s shows its own names and units.", node.name)
        if isinstance(inner, Fmu):
            file, starts = self._copy(inner.path), inner.parameters | starts
            timing.isolate, timing.time_limit, timing.retry = inner.isolate, inner.time_limit, inner.retry
            timing.tolerance, timing.max_step = inner.tolerance, inner.max_step
        else:
            assert isinstance(inner, ModelComponent)
            model = copied(inner.model)
            assign(model, starts)
            with inner.as_expected():
                file, starts = self._model(node.name, model), {}
        fmu, step = Ports(file, inner.interface if isinstance(inner, Fmu) else None), self._steps[node.name]
        fmu.resize(starts)
        if fmu.manifest.version == 3 or fmu.manifest.exchange:
            log.warning("%s (%s) needs an importer that runs such FMUs in an SSP.", node.name, inner.kind)
        return Member(f"resources/{file.name}", fmu, None if step == base_step else step, starts)

    def _copy(self, source: Path) -> Path:
        if source not in self._files:
            file = self._files[source] = self._new_file(source.stem)
            if source.is_dir():
                pack(source, file)
            else:
                shutil.copyfile(source, file)
        return self._files[source]

    def _model(self, name: str, model: Model) -> Path:
        file = self._new_file(name)
        try:
            return export_fmu(model, file, platforms=self._platforms)
        except NotTranslatable as error:
            log.warning("%s is a Python FMU, which needs Python and cosim to run: %s", name, error.reason)
            return export_fmu(model, file, python=True, platforms=self._platforms)

    def _table(self, name: str, step: Fraction) -> Member:
        file = self._new_file(name)
        folder = self._folder / "tables" / file.stem
        folder.mkdir(parents=True)
        readings = [reading for port, reading in self._readings.items() if port.node == name]
        write_table_fmu(folder, readings, self._setup.span, step, self._platforms)
        pack(folder, file)
        self._extras.components[name] = Timing(step=str(step))
        return Member(f"resources/{file.name}", Ports(file))

    def _add_run(self) -> None:
        setup, extras = self._setup, self._extras
        settings = vars(setup.coupling).copy()
        extras.run = {"coupling": settings.pop("scheme"), **settings, "timezone": setup.span.timezone}
        if setup.span.origin_date and not setup.span.start:
            extras.run["start"] = setup.span.origin_date.isoformat()
        recorded = [
            port
            for port in setup.recorded
            if port.node in self._steps or (port.node in self._kept and port in setup.columns)
        ]
        extras.every, extras.signals = str(setup.every), [str(self._own(port)[0]) for port in recorded]
        extras.events = list(self._events())

    def _events(self) -> Iterator[dict[str, Any]]:
        for event in self._setup.events:
            if event.port.node not in self._kept:
                continue
            (port, scale), value = self._own(event.port), event.value
            gain, offset = _inverse(scale)
            if event.action in ("freeze", "delay"):
                value = True if value is None else str(value)
            elif scale != UNSCALED:
                shifts = {"noise": value * abs(gain), "bias": value * gain}
                value = shifts.get(event.action, value * gain + offset)
            until = None if event.until is None else str(event.until)
            settings = {"at": str(event.at), "until": until, "seed": event.seed, event.action: value}
            means = self._means_of.get(event.port, [])
            yield from ({"target": str(target), **settings} for target in (port, *means))
            if means and event.action in ("freeze", "delay"):
                log.warning("In the SSP, the %s on %s acts on its mean instead.", event.action, event.port)


def _inner(node: Node) -> Component | None:
    return None if node.is_table else unwrapped(node.component)


def _column_output(setup: Setup, port: Port) -> Variable:
    label = "synthetic data" if setup.columns[port].synthetic else ""
    return replace(variable_at(setup.nodes, port), description=label)


def _inverse(scale: Scale) -> Scale:
    return 1 / scale[0], 0.0 - scale[1] / scale[0]
