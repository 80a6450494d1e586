"""The parts of summary.json that describe what was run. docs/results.md lists every key."""

import hashlib
import logging
import math
import platform
import sys
from datetime import UTC, datetime
from typing import Any

from cosim.assembly.expressions.sources import ExpressionLink
from cosim.assembly.fingerprint import installation_hash
from cosim.assembly.hosted_equations import hosted_equations
from cosim.assembly.model_data import model_data
from cosim.assembly.wiring import select_signals, variable_at
from cosim.base.version import __version__
from cosim.master.planning.events import Event
from cosim.master.planning.plan import Plan
from cosim.master.planning.setup import Setup, table_columns
from cosim.master.stepping.engine import Engine
from cosim.results.folder import plain
from cosim.results.intervals import lies_on_rows
from cosim.results.result import FORMAT
from cosim.run.options import Context
from cosim.series.table import growth_of

log = logging.getLogger("cosim.master")

_INFINITE = (math.inf, -math.inf)
_LIBRARIES = ("numpy", "pyarrow", "pandas", "scipy", "fmpy", "cvxpy", "osqp", "pvlib", "sklearn")


def first_summary(setup: Setup, plan: Plan, context: Context) -> dict[str, Any]:
    """The summary as it stands until the run ends, which is also how a killed run leaves it."""
    span, origin = setup.span, setup.span.origin_date
    parameters = {
        f"{node.name}.{name}": node.description.variables[name].start
        for node in setup.nodes.values()
        for name in node.description.names("parameter")
    }
    summary = {
        "format": FORMAT,
        "name": context.name,
        "status": "interrupted",
        "error": "The run is still going, or its process was killed.",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "wall_s": 0.0,
        "steps": 0,
        "rows": 0,
        "rows_complete": False,
        "kpis": {},
        "own_kpis": [kpi.name for kpi in setup.kpis],
        "tables": {},
        "warnings": [],
        "notes": [],
        "origin": origin and origin.isoformat(),
        "timezone": span.timezone,
        "start_s": float(span.start),
        "stop_s": None if span.stop is None else float(span.stop),
        "time_s": float(span.start),
        "every_s": float(setup.every or 0),
        "coupling": setup.coupling.scheme,
        "late_means": setup.late_means,
        "runner": "",
        "components": [
            {
                "name": name,
                "kind": "table" if node.is_table else node.component.kind,
                "model": node.description.name,
                "step_s": None if node.is_table else float(setup.steps[name]),
                "sampled": node.sampled,
            }
            for name, node in setup.nodes.items()
        ],
        "connections": [
            {"from": str(link.source), "to": str(link.target), "mean": link.mean}
            | ({"expression": link.label} if isinstance(link, ExpressionLink) else {})
            for link in setup.links
        ],
        "events": [described_event(event) for event in setup.events],
        "data": [
            {
                "signal": str(port),
                "source": series.source,
                "synthetic": series.synthetic,
                "hold": series.interpolation == "hold",
                "growth": growth_of(setup.nodes[port.node].source, port.name),
                "on_rows": lies_on_rows(
                    series.seconds - span.offset_of(series), span.start, span.stop, setup.every
                ),
            }
            for port, series in setup.columns.items()
        ],
        "signals": {str(port): variable_at(setup.nodes, port).unit for port in plan.recorded},
        "parameters": {**context.parameters, **parameters},
        "final": {},
        "units": {**context.units, **_units(setup, plan), **{kpi.name: kpi.unit for kpi in setup.kpis}},
        "versions": versions(),
        "inputs": {**context.hashes, **_hashes(setup)},
        "model_data": {
            label: value
            for name in setup.steps
            for label, value in model_data(name, setup.nodes[name].component).items()
        },
        "builds": {
            "cosim": installation_hash(),
            **{f"component {name}": setup.nodes[name].component.build() for name in setup.steps},
        },
    }
    described: dict[str, Any] = plain(summary)
    return described


def described_event(event: Event) -> dict[str, Any]:
    return {
        "target": str(event.port),
        "action": event.action,
        "value": float(event.value) if event.action == "delay" else event.value,
        "at_s": float(event.at),
        "until_s": None if event.until is None else float(event.until),
    }


def final_outputs(engine: Engine) -> dict[str, Any]:
    """What a run records by default, whether this one did or not, and the locals that it did record."""
    nodes, probes = engine.setup.nodes, engine.plan.probes
    outputs = select_signals(nodes, None, [])
    final = {port: engine.value(port) for port in outputs if port in probes or not nodes[port.node].is_table}
    for port, value in final.items():
        if value in _INFINITE and variable_at(nodes, port).start not in _INFINITE:
            log.warning("%s has become infinite. If %s is unstable, shorten its step.", port, port.node)
        if value != value:
            log.warning("%s is NaN at the end of the run.", port)
        if value and (warning := variable_at(nodes, port).warning):
            log.warning("%s: %s", port.node, warning.format(value))
    recorded = [port for port in engine.plan.recorded if variable_at(nodes, port).causality == "local"]
    final |= {port: engine.value(port) for port in recorded}
    return {str(port): value for port, value in final.items()}


def versions() -> dict[str, str]:
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    return {
        "cosim": __version__,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        **{name: version for name, version in loaded.items() if version},
    }


def _units(setup: Setup, plan: Plan) -> dict[str, str]:
    """Of the parameters, and of all that `final_outputs` may give."""
    recorded = set(plan.recorded)
    return {
        f"{node.name}.{name}": variable.unit
        for node in setup.nodes.values()
        for name, variable in node.description.variables.items()
        if variable.unit
        and (variable.reported or variable.causality == "parameter" or (node.name, name) in recorded)
    }


def _hashes(setup: Setup) -> dict[str, str]:
    """What a resumed run must share with the one it continues, apart so that a change can be named."""

    def digest(*values: object) -> str:
        return hashlib.sha256(repr(values).encode()).hexdigest()

    columns = table_columns(setup.nodes)
    nodes = [node for node in setup.nodes.values() if not node.is_table]
    return {
        **{f"component {node.name}": node.component.fingerprint() for node in nodes},
        **{name: value for node in nodes for name, value in node.component.equations().items()},
        **{name: value for node in nodes for name, value in hosted_equations(node.component).items()},
        **{
            f"data {port}": digest(columns[port].fingerprint(), len(setup.columns[port].values))
            for port in setup.columns
        },
        "connections": digest(sorted(map(repr, setup.links))),
        **({"extrapolate": "on"} if setup.coupling.extrapolate else {}),
        **({"KPIs": digest(setup.kpis)} if setup.kpis else {}),
        "events": digest(setup.events),
        "steps and coupling": digest(setup.steps, [node.sampled for node in nodes], setup.coupling),
        "start and stop": digest(setup.span.start, setup.span.stop, setup.span.origin),
        "recording": digest(setup.every, setup.recorded),
    }
