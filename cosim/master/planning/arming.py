"""Prepares signals for faults that are not known when the plan is made, as those of the live panel."""

from fractions import Fraction

from cosim.assembly.wiring import Port, variable_at
from cosim.master.planning.events import takes_faults
from cosim.master.planning.setup import Setup, reads_coming_mean

_DELAY_STEPS = 1000
_FEWEST_DELAY_STEPS = 10
_DELAY_SLOTS = 250_000  # for all signals together, since each checkpoint copies them


def armable_ports(setup: Setup) -> dict[Port, Fraction]:
    """The signals that can be prepared without changing a result, each with its longest delay.

    That leaves out an unconnected input, which the master would then set at each step, and a column whose
    past mean is read, which would then be sampled.
    """
    if not setup.steps:
        return {}
    finest = min(setup.steps.values())
    sources: dict[Port, list[Port]] = {}
    for link in setup.links:
        sources.setdefault(link.source, [link.source])
        sources.setdefault(link.target, []).append(link.target if link.mean else link.source)
    for port in (*setup.recorded, *setup.watched):
        if port.node in setup.steps and variable_at(setup.nodes, port).causality == "output":
            sources.setdefault(port, [port])
    for link in setup.links:
        if link.mean and link.source in setup.columns and not reads_coming_mean(setup, link):
            sources.pop(link.source, None)
    for event in setup.events:
        if event.action != "set":
            sources.setdefault(event.port, [event.port])
    count = max(min(_DELAY_STEPS, _DELAY_SLOTS // max(len(sources), 1)), _FEWEST_DELAY_STEPS)
    return {
        port: count * min(setup.steps.get(source.node, finest) for source in found)
        for port, found in sources.items()
        if takes_faults(variable_at(setup.nodes, port))
    }
