"""What a run has that SSP has no words for."""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction

from cosim.assembly.wiring import Link, variable_at
from cosim.base.duration import format_duration
from cosim.master.planning.setup import Setup
from orchestrator.ssp.annotation import Extras

_KEPT = " cosim reads it back from its annotation."


def losses(setup: Setup, steps: Mapping[str, Fraction], links: list[Link], extras: Extras) -> Iterator[str]:
    """One sentence for each kind. `steps` and `links` are those that are exported, tables' outputs aside."""
    nodes, coupling = setup.nodes, setup.coupling
    if len(set(steps.values())) > 1:
        longer = (
            f"{name} {format_duration(step)}" for name, step in steps.items() if step > min(steps.values())
        )
        yield (
            f"SSP cannot carry a step for each component ({_some(longer)}). They are written as OSP's hints, "
            "which cosim, libcosim and ecos read."
        )
    if sampled := [name for name in steps if nodes[name].sampled]:
        yield f"SSP cannot carry sampled timing: other tools run {_some(sampled)} a step late.{_KEPT}"
    plants = {name: step for name, step in steps.items() if not nodes[name].sampled}
    pairs = [(link.source.node, link.target.node) for link in links]
    if coupling.scheme != "jacobi" and any(a != b and plants.get(a, 0) == plants.get(b) for a, b in pairs):
        yield f"SSP cannot carry Gauss-Seidel coupling: other tools use Jacobi.{_KEPT}"
    if coupling.iterate:
        yield f"SSP cannot carry the iteration of loops.{_KEPT}"
    if coupling.extrapolate:
        yield "SSP cannot carry `extrapolate`. In cosim, give --set run.extrapolate=true when you run it."
    if coupling.step_tolerance:
        yield f"SSP cannot carry error-controlled steps.{_KEPT}"
    if tuned := [name for name, one in extras.components.items() if one.tolerance or one.max_step]:
        yield f"SSP cannot carry `tolerance` or `max_step`: other tools run {_some(tuned)} without.{_KEPT}"
    if means := [str(link.target) for link in links if link.mean]:
        yield f'SSP cannot carry reduce = "mean": other tools give {_some(means)} the last value.{_KEPT}'
    if targets := [str(event.port) for event in setup.events if event.port.node in {*steps, *_tables(setup)}]:
        yield f"SSP cannot carry events: other tools run without those on {_some(targets)}.{_KEPT}"
    kinds = {link: {variable_at(nodes, port).type for port in (link.source, link.target)} for link in links}
    if mixed := [str(link.target) for link in links if len(kinds[link]) > 1]:
        yield f"SSP has no rule for joining two types: ecos and libcosim refuse {_some(mixed)}."
    if scaled := [
        str(link.target) for link in links if kinds[link] in ({int}, {bool}) and link.scale != (1, 0)
    ]:
        yield f"SSP scales only real numbers: other tools ignore or refuse the gain of {_some(scaled)}."


def _tables(setup: Setup) -> list[str]:
    return [name for name, node in setup.nodes.items() if node.is_table]


def _some(names: Iterable[str]) -> str:
    listed = list(dict.fromkeys(names))
    return ", ".join(listed[:8]) + (f" and {len(listed) - 8} more" if listed[8:] else "")
