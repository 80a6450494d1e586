"""A system of components and connections."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from cosim.component import Component, Description, Variable
from cosim.duration import Duration, positive_seconds, seconds
from cosim.errors import SetupError, collecting, suggest
from cosim.master.engine import Engine
from cosim.master.events import resolve_events
from cosim.master.plan import Coupling
from cosim.master.planner import make_plan
from cosim.master.setup import Moment, Setup, cut_columns, find_span, table_columns
from cosim.master.simulation import Simulation
from cosim.model import Model, assign
from cosim.python_model import ModelComponent, copied
from cosim.series import Table
from cosim.swap import Renamed, carried_over
from cosim.wiring import Connection, Node, Port, resolve, select_signals

if TYPE_CHECKING:
    from cosim.results.result import Result

MAX_COMPONENTS = 10_000
Source = Model | Table | Component | str | os.PathLike[str]


class System:
    """Add components, connect them, and `run`, or `start` and drive it yourself. See docs/time.md.

    `step` is for components that name none. `coupling` is "gauss-seidel" or "jacobi". `iterate` solves
    cycles to `loop_tolerance`, and `step_tolerance` divides plants' steps until their error is below it.
    """

    def __init__(
        self,
        step: Duration | None = None,
        *,
        coupling: str = "gauss-seidel",
        iterate: bool = False,
        loop_tolerance: float = 1e-9,
        max_iterations: int = 50,
        step_tolerance: float | None = None,
    ) -> None:
        if coupling not in (schemes := ("gauss-seidel", "jacobi")):
            raise SetupError(f"coupling: {coupling!r} is not known. {suggest(str(coupling), schemes)}")
        if not (loop_tolerance > 0 and max_iterations > 0 and (step_tolerance is None or step_tolerance > 0)):
            raise SetupError("loop_tolerance, max_iterations and step_tolerance must be above zero.")
        self._step = None if step is None else positive_seconds(step, "step")
        self._coupling = Coupling(coupling, iterate, loop_tolerance, max_iterations, step_tolerance)
        self._nodes: dict[str, Node] = {}
        self._connections: list[Connection] = []
        self._events: list[dict[str, Any]] = []

    def add(
        self,
        name: str,
        component: Source,
        *,
        step: Duration | None = None,
        parameters: Mapping[str, Any] | None = None,
        sampled: bool | None = None,
        names: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        """Add a copy of a Model, a Table, a field device, or the FMU at a path.

        `names` maps the names to use here to the component's own. Options: `native` (False keeps a Model in
        Python, True insists on C), and for FMUs `isolate`, `time_limit` and `retry`.
        """
        if not isinstance(name, str) or not name or "." in name:
            raise SetupError(f"{name!r} cannot name a component. Use text without a dot.")
        if name in self._nodes:
            raise SetupError(f"There is already a component {name!r}. Choose another name, or use swap.")
        if len(self._nodes) >= MAX_COMPONENTS:
            raise SetupError(f"A system has at most {MAX_COMPONENTS:,} components. Join some in one model.")
        node = _node(name, component, parameters or {}, names or {}, None, options)
        self._nodes[name] = _timed(node, step, sampled)

    def swap(
        self,
        name: str,
        component: Source,
        *,
        names: Mapping[str, str] | None = None,
        parameters: Mapping[str, Any] | None = None,
        step: Duration | None = None,
        sampled: bool | None = None,
        **options: Any,
    ) -> None:
        """Put another component in one's place, with its step, connections, variable names and units.

        `names` maps the old names to the new where they differ; "-P" also reverses the sign. Parameters
        that the two share keep their values, unless `parameters` sets them.
        """
        if name not in self._nodes:
            raise SetupError(f"There is no component {name!r} to swap. {suggest(name, self._nodes)}")
        old, names = self._nodes[name], names or {}
        node = _node(name, component, {}, names, old.description, options)
        values = carried_over(old.description, node, parameters or {})
        node = _node(name, component, values, names, old.description, options)
        self._nodes[name] = _timed(
            replace(node, step=old.step, sampled=old.sampled or node.sampled), step, sampled
        )

    def connect(
        self,
        source: str,
        target: str,
        *,
        reduce: str | None = None,
        gain: float = 1.0,
        offset: float = 0.0,
        ahead: Duration | None = None,
    ) -> None:
        """Feed an input from an output, in the input's unit, times `gain`, plus `offset`.

        `reduce="mean"` gives the mean over the reader's last step. With `ahead`, element i of an array
        input gets a table's value at t + i * ahead. Faults are reported together, at the start.
        """
        self._connections.append(Connection(source, target, reduce, gain, offset, ahead))

    def schedule(
        self, target: str, *, at: Duration, until: Duration | None = None, seed: int = 0, **actions: Any
    ) -> None:
        """A timed event: one or more of `set`, `override`, `freeze`, `bias`, `delay` and `noise`."""
        self._events.append({"target": target, "at": at, "until": until, "seed": seed, **actions})

    def run(self, stop: Moment | None = None, every: Duration | None = None, **options: Any) -> "Result":
        """Run to `stop` (default: the end of the data), with a row `every` so often (default: each step).

        Options: `signals`, `start`, `out`, `overwrite`, `resume`, `csv`, `report`, `progress`, `realtime`,
        `overrun`, `watch`, `replay`, `checkpoint_every`, `max_values` and `kernel`; see docs/python.md.
        """
        from cosim.master.options import RunOptions
        from cosim.master.run import execute

        return execute(self, RunOptions.of({"stop": stop, "every": every, **options}))

    def start(
        self, stop: Moment | None = None, *, start: Moment | None = None, kernel: bool | None = None
    ) -> Simulation:
        """Initialise the system for your own loop. Nothing is recorded."""
        setup = checked(self, start, stop)
        return Simulation(Engine(setup, make_plan(setup), kernel=kernel))


def checked(
    system: System,
    start: Moment | None,
    stop: Moment | None,
    every: Duration | None = None,
    signals: Sequence[str] | None = (),
    *,
    to_the_end: bool = False,
    timezone: str | None = None,
    origin: float | None = None,
    ignore: Sequence[str] = (),
) -> Setup:
    """The system with its times, or a SetupError with every fault.

    `to_the_end` makes it a recorded run, by default to the end of the data. Whatever touches the components
    in `ignore`, which could not be loaded, is passed over.
    """

    def sound(*signals: str) -> bool:
        return not any(str(signal).partition(".")[0] in ignore for signal in signals)

    nodes, faults = system._nodes, list[str]()
    if not nodes and not ignore:
        faults.append("The system has no components. Add one.")
    links = resolve(nodes, [c for c in system._connections if sound(c.source, c.target)], faults)
    events = resolve_events(nodes, links, [e for e in system._events if sound(e["target"])], faults)
    patterns = [signals] if isinstance(signals, str) else signals
    recorded = select_signals(nodes, patterns and [one for one in patterns if sound(one)], faults)
    steps = _steps(system, faults)
    interval = None
    with collecting(faults):
        interval = None if every is None else positive_seconds(every, "every")
    all_columns = table_columns(nodes)
    needed = {link.source for link in links} | {event.port for event in events}
    needed |= {port for port in recorded if str(port) in (patterns or ())}
    used = [series for port, series in all_columns.items() if port in needed] or list(all_columns.values())
    columns: dict[Port, Any] = {}
    with collecting(faults):
        span = find_span(start, stop, used, timezone, origin)
        if to_the_end and span.stop is None:
            span = replace(span, stop=span.data_end)
        columns = cut_columns(
            nodes, links, needed if needed & set(all_columns) or steps else set(all_columns), span, faults
        )
    if faults:
        raise SetupError(*faults)
    if to_the_end and interval is None:
        row_steps = [seconds(series.step) for series in used if series.step]
        interval = min(steps.values(), default=system._step or min(row_steps, default=Fraction(1)))
    return Setup(nodes, links, events, steps, system._coupling, span, columns, interval, recorded)


def _steps(system: System, faults: list[str]) -> dict[str, Fraction]:
    steps = {}
    for name, node in system._nodes.items():
        preferred = node.description.default_step
        if (
            step := node.step
            or system._step
            or (preferred and math.isfinite(preferred) and seconds(abs(preferred)))
        ):
            steps[name] = step
        elif not node.is_table:
            faults.append(f"{name} has no step. Give it one, or give the whole system one, as step = '1s'.")
    return {name: step for name, step in steps.items() if not system._nodes[name].is_table}


def _timed(node: Node, step: Duration | None, sampled: bool | None) -> Node:
    own_step = node.step if step is None else positive_seconds(step, f"{node.name}: step")
    return replace(node, step=own_step, sampled=node.sampled if sampled is None else sampled)


def _node(
    name: str,
    source: Source,
    parameters: Mapping[str, Any],
    names: Mapping[str, str],
    replaces: Description | None,
    options: Mapping[str, Any],
) -> Node:
    faults: list[str] = []
    with collecting(faults, f"{name}: "):
        if isinstance(source, Table):
            if parameters or names:
                raise SetupError("a table has no parameters, and its columns keep their names.")
            columns = {
                key: Variable(key, "output", unit=series.unit) for key, series in source.series.items()
            }
            return Node(name, source, Description("table", columns), replaces=replaces)
        component = _component(source, parameters, dict(options))
        if not names and not replaces:
            return Node(name, component, component.description, sampled=component.description.sampled)
        renamed = Renamed(component, names, replaces)
        return Node(
            name, renamed, renamed.description, None, renamed.description.sampled, replaces, renamed.scales
        )
    raise SetupError(*faults)


def _component(source: Source, parameters: Mapping[str, Any], options: dict[str, Any]) -> Component:
    known = ("native", "isolate", "time_limit", "retry")
    if unknown := [key for key in options if key not in known]:
        raise SetupError(*(f"{key!r} is not an option. {suggest(key, known)}" for key in unknown))
    native = options.pop("native", None)
    if isinstance(source, Model):
        model = copied(source)
        assign(model, parameters)
        return ModelComponent(model, native, **options)
    if isinstance(source, Component):
        if parameters:
            raise SetupError("give this component its parameters when you make it.")
        return source
    if isinstance(source, str | os.PathLike):
        from cosim.fmi import Fmu

        return Fmu(source, parameters, **options)
    if isinstance(source, type) and issubclass(source, Model):
        raise SetupError(f"add an instance, {source.__name__}(), not the class.")
    raise SetupError(f"expected a Model, a Table or the path of an FMU, got {type(source).__name__}.")
