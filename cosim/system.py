"""A system of components and connections."""

import copy
import logging
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from cosim.assembly.expressions.sources import has_operators
from cosim.assembly.nodes import Source
from cosim.assembly.parts import Like, Part, Recipe, added_like, nodes_of, with_own_values, with_values
from cosim.assembly.reconnecting import without_misspelt
from cosim.assembly.wiring import Connection
from cosim.base.duration import Duration, positive_seconds
from cosim.base.errors import SetupError, suggest
from cosim.master.planning.checks import checked
from cosim.master.planning.plan import Coupling
from cosim.master.planning.setup import Moment, SystemSpec
from cosim.master.simulation import Simulation, simulate
from cosim.model.component import Variable
from cosim.model.declaration import checked_value
from cosim.run.options import Context, RunOptions, thread_count

if TYPE_CHECKING:
    from cosim.results.result import Result

log = logging.getLogger("cosim.system")

MAX_COMPONENTS = 10_000


class System:
    """Add components, connect them, and `run`, or `start` and drive it yourself. See docs/time.md.

    `step` is for components that name none. `coupling` is "gauss-seidel" or "jacobi". `iterate` solves
    cycles to `loop_tolerance`, and `step_tolerance` divides plants' steps until their error is below it.
    `extrapolate` gives plants first-order inputs. By default, `threads` are used where they pay.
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
        extrapolate: bool = False,
        threads: int | None = None,
    ) -> None:
        if coupling not in (schemes := ("gauss-seidel", "jacobi")):
            raise SetupError(f"coupling: {coupling!r} is not known. {suggest(str(coupling), schemes)}")
        max_iterations = _positive("max_iterations", int, max_iterations)
        loop_tolerance = _positive("loop_tolerance", float, loop_tolerance)
        if step_tolerance is not None:
            step_tolerance = _positive("step_tolerance", float, step_tolerance)
        self.set_step(step)
        if extrapolate and step_tolerance:
            raise SetupError("extrapolate needs steps of a fixed length. Leave it or step_tolerance out.")
        threads = None if threads is None else thread_count(threads)
        self._coupling = Coupling(
            coupling, iterate, loop_tolerance, max_iterations, step_tolerance, bool(extrapolate), threads
        )
        self._parts: dict[str, Part] = {}
        self._connections: list[Connection] = []
        self._events: list[Mapping[str, Any]] = []
        self._is_interactive = False
        self._cells: dict[str, int] = {}  # for each target of events, the notebook cell that last added one
        self._kpis: dict[str, tuple[str, str | None]] = {}

    def set_step(self, step: Duration | None) -> None:
        """Change the communication step of the components that name none."""
        self._step = None if step is None else positive_seconds(step, "step")

    def spec(self) -> SystemSpec:
        """The system as it stands, in the form that the master takes."""
        wiring = nodes_of(self._parts), (*self._connections,), (*self._events,)
        kpis, parts = dict(self._kpis), dict(self._parts)
        return SystemSpec(*wiring, self._step, self._coupling, kpis, self._is_interactive, parts)

    @property
    def components(self) -> dict[str, str]:
        """Each component's name, with that of its model."""
        return {name: part.nodes[-1].description.name for name, part in self._parts.items()}

    def add(
        self,
        name: str,
        component: Source | Like | None = None,
        *,
        like: str | None = None,
        step: Duration | None = None,
        parameters: Mapping[str, Any] | None = None,
        sampled: bool | None = None,
        names: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        """Add a copy of a Model, a Table, a field device, the FMU at a path, or one `like` another component.

        A parameter may be an expression, as {"from": "battery.capacity / 4"}. `names` maps the names to use
        here to the component's own. Options: `native` (False keeps a Model in Python, True insists on C), and
        for FMUs `isolate`, `time_limit`, `retry`, `thread_safe`, `interface`, `tolerance` and `max_step`.
        """
        if not isinstance(name, str) or not name or "." in name:
            raise SetupError(f"{name!r} cannot name a component. Use text without a dot.")
        if len(self._parts) >= MAX_COMPONENTS:
            raise SetupError(f"A system has at most {MAX_COMPONENTS:,} components. Join some in one model.")
        source = component if like is None or isinstance(component, Like) else Like(like, component)
        recipe = Recipe.of(name, source, parameters, names, options, step, sampled)
        part = (
            added_like(name, source, recipe, self._parts)
            if isinstance(source, Like)
            else Part(name).then(recipe)
        )
        part = part if like is None or component is None else with_own_values(part)
        if name in self._parts:
            if not _is_interactive() and self._parts[name].digest() != part.digest():
                raise SetupError(
                    f"There is already a component {name!r}. Choose another name, or use swap or remove."
                )
            log.warning("%s is added again, so it replaces the earlier one and keeps its connections.", name)
        self._parts[name] = part

    def remove(self, name: str) -> None:
        """Take a component out, with its connections and events. An expression that names it is kept."""
        if name not in self._parts:
            raise SetupError(f"There is no component {name!r} to remove. {suggest(name, self._parts)}")
        if followers := [
            key for key, part in self._parts.items() if part.like and part.like.original == name
        ]:
            raise SetupError(f"{', '.join(followers)} is like {name}. Remove that first.")
        kept = []
        for connection in self._connections:
            source, target = str(connection.source), str(connection.target)
            if target.startswith(f"{name}."):
                continue
            if source.startswith(f"{name}.") and not has_operators(source):
                log.info("%s is no longer fed by %s, so it keeps its start value.", target, source)
                continue
            kept.append(connection)
        self._connections = kept
        self._events = [event for event in self._events if str(event["target"]).partition(".")[0] != name]
        del self._parts[name]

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
        that the two share, and start values that were set, keep their values unless `parameters` sets them.
        """
        if name not in self._parts:
            raise SetupError(f"There is no component {name!r} to swap. {suggest(name, self._parts)}")
        recipe = Recipe.of(name, component, parameters, names, options, step, sampled)
        self._parts[name] = self._parts[name].then(recipe)

    def connect(
        self,
        source: str,
        target: str,
        *,
        reduce: str | None = None,
        gain: float = 1.0,
        offset: float = 0.0,
        ahead: Duration | None = None,
        convert: bool = True,
        fallback: str | None = None,
        optional: bool = False,
    ) -> None:
        """Feed an input or a tunable parameter from an output or an expression, in the input's unit.

        The value is multiplied by `gain`, and `offset` is added.

        `reduce="mean"` gives the mean over the reader's last step or, from a table into a plant, over its
        coming step. With `ahead`, element i of an array input gets a table's value at t + i * ahead.
        `convert=False` ignores both units.
        If the component lacks the source, `fallback` stands in, or an `optional` connection is left out.
        Errors are reported together, at the start. A later call that corrects a connection replaces it.
        """
        connection = Connection(source, target, reduce, gain, offset, ahead, convert, fallback, optional)
        self._connections.append(connection)
        self._is_interactive |= _is_interactive()

    def disconnect(self, target: str) -> None:
        """Drop what feeds an input, or the elements of an array."""
        kept = [c for c in self._connections if target not in (c.target, str(c.target).rpartition("[")[0])]
        if len(kept) == len(self._connections):
            fed = [str(c.target) for c in self._connections]
            raise SetupError(f"Nothing feeds {target!r}. Name the input. {suggest(str(target), fed)}")
        self._connections = kept

    def kpi(self, name: str, expression: str, unit: str | None = None) -> None:
        """A result of the run, such as "integral(site.wind)", in `result.kpis`. See docs/expressions.md."""
        if not all(isinstance(text, str) and text.strip() for text in (name, expression, unit or "1")):
            raise SetupError(f"KPI {name!r}: give its name, its expression and any unit as text.")
        self._kpis[name] = (str(expression), str(unit) if unit else None)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with other values, by "component.parameter". Whatever follows from them is derived anew."""
        other = copy.copy(self)
        other._parts = with_values(self._parts, values)
        other._connections, other._events = [*self._connections], [*self._events]
        other._kpis, other._cells = dict(self._kpis), dict(self._cells)
        for name in values.keys() & {connection.target for connection in self._connections}:
            log.warning("Setting %s has no effect, since it is connected. Override it by an event.", name)
        return other

    def schedule(
        self, target: str, *, at: Duration, until: Duration | None = None, seed: int = 0, **actions: Any
    ) -> None:
        """A timed event: one or more of `set`, `override`, `freeze`, `bias`, `delay` and `noise`."""
        event = {"target": target, "at": at, "until": until, "seed": seed, **actions}
        self._events.append(event)
        cell = _cell_number()
        if self._cells.setdefault(str(target), cell) != cell:
            self._cells[str(target)] = cell
            if any(old["target"] == target and repr(old) != repr(event) for old in self._events):
                log.warning("The earlier events on %s stay. To replace them, call unschedule first.", target)

    def unschedule(self, target: str) -> None:
        """Drop all events on a variable, if it has any."""
        nodes = {name: part.nodes[-1] for name, part in self._parts.items()}
        self._events = [event for event in without_misspelt(nodes, self._events) if event["target"] != target]

    def run(
        self,
        stop: Moment | None = None,
        every: Duration | None = None,
        *,
        set: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> "Result":
        """Run to `stop` (default: the end of the data), with a row `every` so often (default: each step).

        `set` changes parameters for this run alone, as `with_values` does.
        Options: `signals`, `start`, `out`, `overwrite`, `resume`, `csv`, `report`, `progress`, `realtime`,
        `overrun`, `watch`, `replay`, `checkpoint_every`, `max_values`, `kernel`, `threads` and `live`.
        See docs/python.md.
        """
        from cosim.run.execute import execute  # with pyarrow, which is slow to import

        settings, context = RunOptions.of({"stop": stop, "every": every, **options}), Context()
        with context.notes.listening():
            spec = (self if set is None else self.with_values(set)).spec()
        return execute(spec, settings, context)

    def start(
        self, stop: Moment | None = None, *, start: Moment | None = None, kernel: bool | None = None
    ) -> Simulation:
        """Initialise the system for your own loop. Nothing is recorded."""
        return simulate(checked(self.spec(), start, stop), kernel)

    def _repr_html_(self) -> str:
        from cosim.results.notebook import system_html

        try:
            return system_html(self.spec())
        except SetupError:  # a parameter's expression has an error, which a run will name
            nodes = {name: part.nodes[-1] for name, part in self._parts.items()}
            return system_html(SystemSpec(nodes, self._connections, self._events, self._step, self._coupling))

    def export(
        self,
        path: str | os.PathLike[str],
        stop: Moment | None = None,
        *,
        start: Moment | None = None,
        signals: Sequence[str] | None = None,
        fmi: int = 2,
        platforms: Sequence[str] = (),
        overwrite: bool = False,
    ) -> Path:
        """Write the whole system as one FMU that needs no Python. See docs/system-fmu.md.

        Its outputs are the `signals`, as for `run`. It can run to `stop`, by default the end of the data.
        """
        from cosim.pack.export import export_system

        options = RunOptions.of({"signals": signals})
        setup = checked(self.spec(), start, stop, None, options.signals, to_the_end=True)
        return export_system(setup, self._parts, path, fmi, platforms, overwrite, {})

    def __repr__(self) -> str:
        listed = ", ".join(f"{name} ({model})" for name, model in [*self.components.items()][:20])
        return f"<System of {listed or 'no components'}{' ...' if len(self._parts) > 20 else ''}>"


def _is_interactive() -> bool:
    """In a notebook or at a prompt, a statement is run again to change what it did."""
    return hasattr(sys, "ps1") or _cell_number() > 0


def _cell_number() -> int:
    """It rises with each cell that IPython runs, and is 0 anywhere else."""
    shell = (ipython := sys.modules.get("IPython")) and ipython.get_ipython()
    return int(shell.execution_count) if shell else 0


def _positive(name: str, kind: type, value: object) -> Any:
    number = checked_value(name, Variable(name, "parameter", kind), value)
    if number <= 0:
        raise SetupError(f"{name}: {value} must be above zero.")
    return number
