"""Checks a system, and places it in time, without starting any component."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from cosim.assembly.expressions.kpis import resolve_kpis
from cosim.assembly.expressions.trees import ports_in
from cosim.assembly.linking import resolve, with_driven_parameters
from cosim.assembly.model_component import ModelComponent
from cosim.assembly.nodes import with_cells_read
from cosim.assembly.reconnecting import without_misspelt, without_superseded
from cosim.assembly.swap import unwrapped
from cosim.assembly.wiring import Connection, Link, Node, Port, select_signals
from cosim.base.duration import Duration, positive_seconds, seconds
from cosim.base.errors import SetupError, collecting
from cosim.master.planning import wall_clock
from cosim.master.planning.events import resolve_events
from cosim.master.planning.idle_events import note_idle_events
from cosim.master.planning.miswiring import check_surroundings
from cosim.master.planning.setup import (
    Moment,
    Setup,
    Span,
    SystemSpec,
    cut_columns,
    find_span,
    is_held,
    table_columns,
)
from cosim.series import Series, Table
from cosim.series.table import covering_columns

log = logging.getLogger("cosim.master")


def checked(
    system: SystemSpec,
    start: Moment | None,
    stop: Moment | None,
    every: Duration | None = None,
    signals: Sequence[str] | None = (),
    *,
    watch: Sequence[str] = (),
    to_the_end: bool = False,
    timezone: str | None = None,
    origin: float | None = None,
    ignore: Sequence[str] = (),
    also: Sequence[str] = (),
) -> Setup:
    """The system with its times, or a SetupError with every error.

    `to_the_end` makes it a recorded run, by default to the end of the data. Whatever touches the components
    in `ignore`, which could not be loaded, is passed over. The signals in `also` are always recorded.
    """
    nodes, faults = dict(system.nodes), list[str]()

    def sound(*texts: str) -> bool:
        return not any(
            re.search(rf"(?<![\w.]){re.escape(name)}(\.|$)", str(x)) for x in texts for name in ignore
        )

    def selected(patterns: Sequence[str] | None, verb: str) -> list[Port]:
        return select_signals(nodes, patterns and list(filter(sound, patterns)), faults, verb)

    _refresh(nodes)
    if not nodes and not ignore:
        faults.append("The system has no components. Add one.")
    connections = [c for c in system.connections if sound(c.source, c.target)]
    happenings = [event for event in system.events if sound(event["target"])]
    definitions = system.kpis if to_the_end and all(sound(text) for text, _ in system.kpis.values()) else {}
    texts = [*(signals or ()), *watch, *(text for text, _ in definitions.values())]
    defaults = _add_clock(nodes, connections, happenings, texts)
    happenings = list(without_misspelt(nodes, happenings))
    nodes = with_driven_parameters(nodes, connections)
    connections = list(without_superseded(nodes, connections, system.is_interactive))
    nodes, connections = with_cells_read(nodes, connections, faults)
    links, default_links = resolve(nodes, connections, faults), resolve(nodes, defaults, faults)
    events = list(dict.fromkeys(resolve_events(nodes, links, happenings, faults)))  # a call may be repeated
    kpis = resolve_kpis(nodes, definitions, faults)
    recorded, watched = selected(signals, "recording"), selected(watch, "watching")
    recorded = list(dict.fromkeys([*recorded, *selected(also, "recording")]))
    steps, interval = _steps(system, faults), None
    with collecting(faults):
        interval = None if every is None else positive_seconds(every, "every")

    named = set(signals or ())
    needed = {link.source for link in links} | {event.port for event in events} | set(watched)
    needed |= {port for kpi in kpis for port in ports_in(kpi.tree)}
    needed |= {port for port in recorded if str(port) in named}
    all_columns = table_columns(nodes)
    used = {port: series for port, series in all_columns.items() if port in needed} or all_columns
    with collecting(faults):
        endless = [series for port, series in used.items() if _repeats(nodes[port.node])]
        span = find_span(start, stop, used.values(), timezone, origin, endless)
        if to_the_end and span.stop is None:
            span = replace(span, stop=span.data_end)
        nodes |= {name: _written_out(node, span, links) for name, node in nodes.items() if _repeats(node)}
        columns, held = cut_columns(nodes, links, needed if steps else set(used), span, faults)
        if (clock := nodes.get(wall_clock.CLOCK)) and clock.is_clock:
            links += (default_links := _with_dates(default_links, span, faults if to_the_end else None))
            needed |= {link.source for link in default_links}
            needed |= {port for port in recorded if signals and wall_clock.can_serve(port, span)}
            nodes[clock.name] = clock = wall_clock.running_clock(clock, needed, links, span)
            columns |= (own := table_columns({clock.name: clock}))
            whole_hours = (link.source for link in links if link.source in own and is_held(nodes, link))
            held |= {port: replace(own[port], interpolation="hold") for port in whole_hours}
            recorded = [port for port in recorded if port.node != clock.name or port in own]
    if faults:
        raise SetupError(*faults)
    if to_the_end and interval is None:
        interval = min(steps.values(), default=system.step or _row_step(list(used.values())))
    setup = Setup(
        nodes, links, events, steps, system.coupling, span, columns, interval, recorded, watched, held
    )
    overridable = [] if to_the_end else [link.target for link in default_links]
    _announce(setup, is_open=not to_the_end)
    note_idle_events(setup := replace(setup, kpis=kpis, overridable=overridable))
    check_surroundings(setup)
    return setup


def _refresh(nodes: Mapping[str, Node]) -> None:
    for node in nodes.values():
        if not node.is_table:
            node.component.refresh()
        for warning in node.description.warnings:
            log.warning("%s: %s", node.name, warning)


def _announce(setup: Setup, is_open: bool) -> None:
    """Tell each model what its C code may take as given. In an open run, the user can set any variable."""
    ports = [*(event.port for event in setup.events), *(link.target for link in setup.links)]
    length = None if setup.span.stop is None else setup.span.stop - setup.span.start
    for name, step in setup.steps.items():
        component = setup.nodes[name].component
        if isinstance(model := unwrapped(component), ModelComponent):
            own = getattr(component, "own_names", {})
            changing = [own.get(port.name, port.name) for port in ports if port.node == name]
            changing += [one.name for one in model.description.variables.values() if is_open and one.tunable]
            model.expect(
                None if setup.coupling.step_tolerance else float(min(step, length or step)), changing
            )


def _repeats(node: Node) -> bool:
    return isinstance(node.source, Table) and node.source.repeats


def _written_out(node: Node, span: Span, links: list[Link]) -> Node:
    """A table that repeats, with rows for the whole run and for as far as it is read ahead."""
    assert isinstance(node.source, Table)
    last = span.data_end if span.stop is None else span.stop
    ahead = max((link.ahead for link in links if link.source.node == node.name), default=0)
    offset = max(map(span.offset_of, node.columns.values()), default=0.0, key=abs)
    end = math.inf if last is None else float(last + ahead) + offset
    return replace(node, columns=covering_columns(node.source, node.columns, float(span.start) + offset, end))


def _add_clock(
    nodes: dict[str, Node], connections: list[Connection], events: list[Mapping[str, Any]], texts: list[str]
) -> list[Connection]:
    """Add the clock if anything names or needs it, and give the connections that it makes by itself."""
    taken = {str(c.target) for c in connections} | {str(event["target"]) for event in events}
    defaults = wall_clock.default_connections(nodes, taken)
    if wall_clock.CLOCK in nodes:
        for connection in defaults:
            log.warning(
                "%s needs the time, but a component hides the built-in clock. Connect it.", connection.target
            )
        return []
    if defaults or wall_clock.is_named_in([*texts, *taken, *(c.source for c in connections)]):
        nodes[wall_clock.CLOCK] = wall_clock.blank_clock()
    return defaults


def _with_dates(links: list[Link], span: Span, faults: list[str] | None) -> list[Link]:
    """The links that the clock can serve. Without `faults`, the user's own loop may yet set the others."""
    unserved = [link for link in links if not wall_clock.can_serve(link.source, span)]
    for link in unserved:
        text = f"{link.target} needs the date, but the run has none. Give `start` as a date, or connect it."
        if faults is None:
            log.warning("%s", text)
        else:
            faults.append(text)
    return [link for link in links if link not in unserved]


def _steps(system: SystemSpec, faults: list[str]) -> dict[str, Fraction]:
    """Each component's own step, or else the system's, or else that of its default experiment."""
    steps = {}
    for name, node in system.nodes.items():
        if node.is_table:
            continue
        preferred = node.description.default_step or 0.0
        if step := node.step or system.step or (math.isfinite(preferred) and seconds(abs(preferred))):
            steps[name] = step
        else:
            faults.append(f"{name} has no step. Give it one, or give the whole system one, as step = '1s'.")
    return steps


def _row_step(columns: list[Series]) -> Fraction:
    return min((seconds(series.step) for series in columns if series.step), default=Fraction(1))
