"""Finds connections and steps that do not fit a model's settings, or the coupling that is asked for."""

import logging
from collections import defaultdict

from cosim.assembly.swap import Renamed, unwrapped
from cosim.assembly.wiring import Link, Port, variable_at
from cosim.base.errors import SetupError, collecting
from cosim.master.planning.order import ordered_groups
from cosim.master.planning.setup import Setup
from cosim.model.surroundings import Neighbour, Surroundings

log = logging.getLogger("cosim.master")


def check_surroundings(setup: Setup) -> None:
    """A model's `_miswired(surroundings)` yields warnings, or raises a SetupError."""
    faults: list[str] = []
    for name in setup.steps:
        model = getattr(unwrapped(setup.nodes[name].component), "model", None)
        if hook := getattr(model, "_miswired", None):
            with collecting(faults, f"{name}: "):
                for warning in hook(_surroundings(setup, name)):
                    log.warning("%s: %s", name, warning)
    if faults:
        raise SetupError(*faults)


def warn_of_loose_coupling(setup: Setup) -> None:
    """Only components that have one step are iterated, or have their error controlled, together."""
    coupling, steps, nodes = setup.coupling, setup.steps, setup.nodes
    if not (coupling.iterate or coupling.step_tolerance):
        return
    links = [
        link
        for link in setup.links
        if link.source.node in steps
        and nodes[link.source.node].sampled == nodes[link.target.node].sampled
        and variable_at(nodes, link.source).causality != "parameter"
        and not link.mean
    ]
    knots = ordered_groups(list(steps), [(link.source.node, link.target.node) for link in links])
    for knot in (knot for knot in knots if coupling.iterate and len({steps[name] for name in knot}) > 1):
        log.warning(
            "The cycle of %s has several steps, so `iterate` does not solve it. Give them one step.",
            ", ".join(knot[:10]),
        )
    apart = [
        x for x in links if steps[x.source.node] != steps[x.target.node] and not nodes[x.source.node].sampled
    ]
    if apart and coupling.step_tolerance:
        log.warning(
            "step_tolerance does not control the error of %s. Give both ends the same step.",
            ", ".join(f"{link.source} -> {link.target}" for link in apart[:10]),
        )


def _surroundings(setup: Setup, name: str) -> Surroundings:
    source = setup.nodes[name].source
    own_names = source.own_names if isinstance(source, Renamed) else {}
    sources, readers = defaultdict[str, list[Neighbour]](list), defaultdict[str, list[Neighbour]](list)
    for link in setup.links:
        for own, other, found in ((link.target, link.source, sources), (link.source, link.target, readers)):
            if own.node == name:
                found[own_names.get(own.name, own.name).partition("[")[0]].append(
                    _neighbour(setup, other, link)
                )
    components = {key: node.description for key, node in setup.nodes.items()}
    step, span, late = setup.steps[name], setup.span, defaultdict[str, list[float]](list)
    for event in (event for event in setup.events if event.port.node == name):
        for time in (time for time in (event.at, event.until) if time is not None):
            is_in_run = span.start < time and (span.stop is None or time < span.stop)
            if is_in_run and (time - span.start) % step:
                late[own_names.get(event.port.name, event.port.name).partition("[")[0]].append(float(time))
    return Surroundings(float(step), setup.coupling.scheme == "jacobi", sources, readers, components, late)


def _neighbour(setup: Setup, port: Port, link: Link) -> Neighbour:
    node, variable = setup.nodes[port.node], variable_at(setup.nodes, port)
    step = None if node.is_table else float(setup.steps[node.name])
    is_plant = not (node.is_table or node.sampled or link.mean or variable.causality == "parameter")
    is_interpolated = (
        port in setup.columns and setup.columns[port].interpolation == "linear" and not node.is_clock
    )
    name = variable.array or variable.name
    return Neighbour(node.name, name, node.description, step, is_plant, is_interpolated, float(link.ahead))
