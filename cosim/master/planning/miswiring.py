"""Asks each model whether its connections and its step fit its settings."""

import logging
from collections import defaultdict

from cosim.assembly.swap import Renamed, unwrapped
from cosim.assembly.wiring import Link, Port, variable_at
from cosim.base.errors import SetupError, collecting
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
    return Surroundings(
        float(setup.steps[name]), setup.coupling.scheme == "jacobi", sources, readers, components
    )


def _neighbour(setup: Setup, port: Port, link: Link) -> Neighbour:
    node, variable = setup.nodes[port.node], variable_at(setup.nodes, port)
    step = None if node.is_table else float(setup.steps[node.name])
    is_plant = not (node.is_table or node.sampled or link.mean or variable.causality == "parameter")
    is_interpolated = (
        port in setup.columns and setup.columns[port].interpolation == "linear" and not node.is_clock
    )
    name = variable.array or variable.name
    return Neighbour(node.name, name, node.description, step, is_plant, is_interpolated, float(link.ahead))
