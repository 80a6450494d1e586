"""What the page is told once: the run, and the signals that it can show, set and disturb."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from cosim.assembly.wiring import Port, variable_at
from cosim.base.duration import format_duration
from cosim.master.planning.plan import Plan
from cosim.master.planning.setup import Setup

_FIRST_TRENDS = 6


def plottable(setup: Setup, plan: Plan) -> list[Port]:
    return [port for port in plan.probes if variable_at(setup.nodes, port).type not in (str, bytes)]


def first_trends(setup: Setup, plan: Plan) -> list[Port]:
    """Those that are watched, or else what devices send and the outputs that most components read."""
    able, nodes = set(plottable(setup, plan)), setup.nodes
    if watched := [port for port in setup.watched if port in able]:
        return watched
    readers = Counter(
        link.source for link in setup.links if not (link.ahead or nodes[link.source.node].is_clock)
    )

    def rank(port: Port) -> tuple[bool, int]:
        return port.node in setup.steps and nodes[port.node].component.external, readers[port]

    ports = [port for port in dict.fromkeys([*readers, *setup.recorded]) if port in able]
    return sorted(ports, key=rank, reverse=True)[:_FIRST_TRENDS]


def settable_ports(setup: Setup) -> list[Port]:
    connected = {link.target for link in setup.links}
    return [
        port
        for name in setup.steps
        for variable in setup.nodes[name].description.variables.values()
        if variable.causality == "input" or (variable.causality == "parameter" and variable.tunable)
        if variable.type is not bytes and (port := Port(name, variable.name)) not in connected
    ]


def catalogue(name: str, setup: Setup, plan: Plan) -> dict[str, Any]:
    shown, settable, span = plottable(setup, plan), settable_ports(setup), setup.span
    return {
        "name": name,
        "start": float(span.start),
        "stop": None if span.stop is None else float(span.stop),
        "step": float(min(setup.steps.values(), default=setup.every or 1)),
        "synthetic": [str(port) for port, series in setup.columns.items() if series.synthetic],
        "variables": _described(setup, [*shown, *settable, *setup.armed]),
        "plottable": [str(port) for port in shown],
        "settable": [str(port) for port in settable],
        "longest_delays": {str(port): format_duration(delay) for port, delay in setup.armed.items()},
    }


def _described(setup: Setup, ports: Iterable[Port]) -> dict[str, Any]:
    return {
        str(port): {
            "type": variable.type.__name__,
            "unit": "" if variable.unit == "1" else variable.unit,
            "min": variable.min,
            "max": variable.max,
            "start": variable.start,
            "description": variable.description,
            "choices": list(variable.items.items()) or [(text, n) for n, text in enumerate(variable.choices)],
        }
        for port in ports
        for variable in [variable_at(setup.nodes, port)]
    }
