"""Turns a checked system into its plan. The order of one communication point is in `_Planner.plan`."""

import logging
import math
from collections.abc import Iterable, Sequence

from cosim.assembly.expressions.trees import ports_in
from cosim.assembly.wiring import UNSCALED, Link, Port, variable_at
from cosim.base.duration import format_duration
from cosim.base.errors import SetupError
from cosim.master.planning.clock import Clock
from cosim.master.planning.extrapolation import Extrapolator
from cosim.master.planning.miswiring import warn_of_loose_coupling
from cosim.master.planning.order import cycle_through, ordered_groups
from cosim.master.planning.plan import (
    Convert,
    Fetch,
    Group,
    Op,
    Plan,
    Probe,
    Record,
    Require,
    Stage,
    Step,
    Task,
)
from cosim.master.planning.reductions import Reducer, reduction_steps
from cosim.master.planning.setup import Setup, reads_coming_mean
from cosim.master.planning.slots import Signals

log = logging.getLogger("cosim.master")


def make_plan(setup: Setup) -> Plan:
    return _Planner(setup).plan()


class _Planner:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.nodes = {name: setup.nodes[name] for name in setup.steps}
        self.reductions = reduction_steps(setup)
        self.reduced = {port for call in self.reductions for port in ports_in(call)}
        self.taken: dict[Port, int] = {}  # the inputs among those, as their components last got them
        lengths = [
            *setup.steps.values(),
            *(step for steps in self.reductions.values() for step in steps.values()),
            *([setup.every] if setup.every else []),
        ]
        self.clock = Clock.covering(setup.span.start, setup.span.stop, lengths)
        self.periods = {name: self.clock.count(step) for name, step in setup.steps.items()}
        self.signals = Signals(setup, self.clock, self.periods)
        self.links_into: dict[str, list[Link]] = {name: [] for name in self.nodes}
        for link in setup.links:
            self.links_into[link.target.node].append(link)
        self.read: dict[str, list[str]] = {}  # the outputs that are needed at every step
        self.unread: dict[str, list[str]] = {}
        self.stages: dict[str, Stage] = {}
        self.notes: list[str] = []
        self.partners: dict[str, set[str]] = {}
        self.extrapolator = Extrapolator(setup, self.signals, self.clock, self.periods)
        finest = min(self.periods.values(), default=0)
        # A run that ends early always ends on this period, so its unread outputs can be fetched then.
        self.lazy_period = finest if all(period % finest == 0 for period in self.periods.values()) else 0

    def plan(self) -> Plan:
        warn_of_loose_coupling(self.setup)
        publish = self._place_outputs()
        sampled = [name for name, node in self.nodes.items() if node.sampled]
        control = self._schedule(sampled)
        plant: list[Task] = []
        for period in sorted(set(self.periods.values())):
            plant += self._schedule(
                [n for n in self.nodes if self.periods[n] == period and not self.nodes[n].sampled]
            )
        plant_means = [
            Task(op, self.periods[name])
            for name, stage in self.stages.items()
            if not self.nodes[name].sampled
            for op in stage.means
        ]
        probes = self._probes()
        every = self.clock.count(self.setup.every) if self.setup.every else 0
        recorded = [port for port in self.setup.recorded if port in probes] if every else []
        row = [
            *(op for port in recorded for op in probes[port].ops),
            Record([probes[p].slot for p in recorded]),
        ]
        signals = self.signals
        reducer = Reducer(self.setup, signals, self.clock, self.taken)
        reductions = {
            call: reducer.add(call, steps, f"reduction {index}")
            for index, (call, steps) in enumerate(self.reductions.items())
        }
        return Plan(
            clock=self.clock,
            tasks=[
                *publish,
                *signals.table_reads,
                *control,
                *plant_means,
                *signals.observers,
                *(Task(op, every) for op in row if every),
                *plant,
                *reducer.tasks,
            ],
            every=every,
            periods=self.periods,
            stages=self.stages,
            start_order=ordered_groups(list(self.nodes), _edges(self.setup.links)),
            coupling=self.setup.coupling,
            probes=probes,
            recorded=recorded,
            visible=signals.visible,
            constants=signals.constants,
            state=signals.state,
            values=signals.values,
            texts=signals.texts,
            notes=self.notes,
            reductions=reductions,
            partners=self.partners,
        )

    def _place_outputs(self) -> list[Task]:
        needed = {link.source for link in self.setup.links} | self.signals.disturbed | self.reduced
        recorded = {*self.setup.recorded, *needed}
        blocks: dict[tuple[int, bool, bool], list[Port]] = {}
        for name, node in self.nodes.items():
            # Reals first, so that the kernel can fetch them straight into their slots.
            variables = sorted(node.description.variables.values(), key=lambda v: v.type is not float)
            outputs = [v.name for v in variables if v.reported]
            others = [v.name for v in variables if v.causality != "input" and not v.reported]
            states = [v.name for v in variables if v.causality == "local"]
            self.read[name] = self._whole(name, [*outputs, *states], needed)
            read = set(self.read[name])
            if node.description.foreign and self.setup.every and not self.setup.coupling.step_tolerance:
                outputs = self._whole(name, outputs, {*recorded, *self.setup.watched})  # others may be NaN
            self.unread[name] = [n for n in outputs + self._whole(name, others, recorded) if n not in read]
            period = self.periods[name]
            for names, lazy in ((self.read[name], False), (self.unread[name], period == self.lazy_period)):
                blocks.setdefault((period, lazy, node.sampled), []).extend(Port(name, n) for n in names)
        return [
            Task(publish, period, lazy)
            for (period, lazy, sampled), ports in blocks.items()
            if (publish := self.signals.place_outputs(ports, sampled))
        ]

    def _whole(self, node: str, names: Sequence[str], wanted: set[Port]) -> list[str]:
        """The wanted ones among `names`, with the rest of their arrays, which FMI 3 moves only whole."""
        variables = self.nodes[node].description.variables
        chosen = {variables[name].array or name for name in names if Port(node, name) in wanted}
        return [name for name in names if (variables[name].array or name) in chosen]

    def _schedule(self, names: list[str]) -> list[Task]:
        """The tasks of all sampled components, or of the plants of one period."""
        if not names:
            return []
        sampled, among = self.nodes[names[0]].sampled, set(names)
        links = [link for name in names for link in self.links_into[name] if link.source.node in among]
        links = [link for link in links if not self._reads_own_parameter(link)]
        in_order = sampled or self.setup.coupling.scheme == "gauss-seidel"
        for source, reader in _edges(link for link in links if in_order and (sampled or not link.mean)):
            self.partners.setdefault(source, set()).add(reader)
            self.partners.setdefault(reader, set()).add(source)
        links, phase = [link for link in links if not link.mean], "sampled" if sampled else "plant"
        tasks: list[Task] = []
        stepped: set[str] = set()  # those whose outputs belong to the end of the step by now
        for knot, together in self._groups(names, links):
            inside = set(knot)
            newest = among if in_order else inside if together else set()
            stepped |= inside if together else set()
            stages = []
            for name in knot:
                stages.append(self._stage(name, newest, stepped))
                stepped.add(name)
            within = [link for name in knot for link in self.links_into[name] if link.source.node in inside]
            within = [link for link in within if not link.mean and not self._reads_own_parameter(link)]
            if sampled and together:
                tasks += [Task(op, self.periods[stage.step.node]) for stage in stages for op in stage.means]
            if together:
                tasks.append(Task(self._group(stages, within), self.periods[knot[0]]))
                continue
            if in_order:
                self._note_broken_cycles(knot, within)
            for stage in stages:
                ops = [*(stage.means if sampled else ()), *stage.feed, stage.step]
                tasks += [Task(op, self.periods[stage.step.node], phase=phase) for op in ops]
        rests = [(self.stages[name].rest, self.periods[name]) for name in names]
        return tasks + [
            Task(rest, period, period == self.lazy_period, phase) for rest, period in rests if rest.slots
        ]

    def _reads_own_parameter(self, link: Link) -> bool:
        is_own = link.source.node == link.target.node
        return is_own and variable_at(self.nodes, link.source).causality == "parameter"

    def _groups(self, names: list[str], links: list[Link]) -> list[tuple[list[str], bool]]:
        """The components in order, in groups, each with whether it is stepped together with rollback."""
        coupling, edges = self.setup.coupling, _edges(links)
        knots = ordered_groups(names, edges)
        if coupling.step_tolerance and not self.nodes[names[0]].sampled:
            rank = {name: index for index, name in enumerate(name for knot in knots for name in knot)}
            islands = ordered_groups(names, [*edges, *((reader, source) for source, reader in edges)])
            able = {n for n in names if (d := self.nodes[n].description).can_roll_back and d.variable_step}
            return [(sorted(one, key=rank.__getitem__), len(one) > 1 or one[0] in able) for one in islands]
        reads_itself = {source for source, reader in edges if source == reader}

        def is_loop(knot: list[str]) -> bool:
            return (len(knot) > 1 or knot[0] in reads_itself) and len({self.periods[n] for n in knot}) == 1

        return [(knot, coupling.iterate and is_loop(knot)) for knot in knots]

    def _stage(self, name: str, newest: set[str], stepped: set[str]) -> Stage:
        """`newest` are the components whose outputs this one reads without waiting for their step to end."""
        node, period, signals = self.nodes[name], self.periods[name], self.signals
        means: list[Op] = []
        for link in self.links_into[name]:
            if link.mean:
                signals.take_mean(link, means)
            if link.mean and not node.sampled and not reads_coming_mean(self.setup, link):
                self.notes.append(
                    f"{link.target} gets the mean of {link.source} over the step before, so it is "
                    f"{format_duration(self.setup.steps[name])} late."
                )
        feed: list[Op] = []
        first_feed: list[Op] = []
        inputs: dict[str, int] = {}
        ramps: dict[str, tuple[int, int]] = {}
        driven = {link.target for link in self.links_into[name]} | signals.disturbed | self.reduced
        for variable in self._whole(name, node.description.names("input"), driven):
            port, plain = Port(name, variable), list[Op]()
            gain, offset = node.scales.get(variable, UNSCALED)
            own_units = (1 / gain, -offset / gain)
            slot = signals.input(port, plain, period, () if node.sampled else newest)
            inputs[variable] = first = signals.convert(slot, own_units, plain)
            first_feed += plain
            if self.extrapolator.applies_to(port):
                slot = self.extrapolator.middle(port, feed, newest, stepped)
                feed.append(Convert(slot, middle := signals.allocate(), *own_units))
                first_feed.append(Convert(first, middle, *UNSCALED))
                inputs[variable] = middle
                if node.description.foreign:
                    ramps[variable] = self.extrapolator.ramp(port, middle, own_units, feed, newest, stepped)
            else:
                feed += plain
            if port in self.reduced:
                self.taken[port] = signals.allocate(f"taken {port}")
                feed.append(Convert(slot, self.taken[port], *UNSCALED))

        def fetch(names: list[str]) -> Fetch:
            return Fetch(
                name, {n: signals.pending[Port(name, n)] for n in names}, 0 if node.sampled else period
            )

        last, last_dt = self.clock.last_step(period, node.description.variable_step)
        if not last_dt and last >= 0 and self.clock.stop is not None:
            log.warning(
                "%s takes only whole steps, so it holds its outputs from %s to the stop time.",
                name,
                format_duration(self.clock.time(last)),
            )
        step = Step(name, inputs, fetch(self.read[name]), float(self.setup.steps[name]), last, last_dt, ramps)
        self.stages[name] = Stage(means, feed, first_feed, step, fetch(self.unread[name]))
        return self.stages[name]

    def _group(self, stages: list[Stage], links: list[Link]) -> Group:
        coupling = self.setup.coupling
        names = [stage.step.node for stage in stages]
        adaptive = bool(coupling.step_tolerance) and not self.nodes[names[0]].sampled
        method = "error-controlled steps" if adaptive else "iteration"
        unfit = [
            f"{name} cannot {lack}, which {method} of {', '.join(names)} would need. "
            f"Give it a step of its own, or leave out `{'step_tolerance' if adaptive else 'iterate'}`."
            for name in names
            for lack, able in (
                ("roll back", self.nodes[name].description.can_roll_back),
                ("vary its step", self.nodes[name].description.variable_step or not adaptive),
            )
            if not able
        ]
        if unfit:
            raise SetupError(*unfit)
        self.notes.append(f"{', '.join(names)}: stepped together, with {method}.")
        ports = [link.source for link in links]
        exchanged = {
            p: self.signals.pending[p] for p in ports if variable_at(self.nodes, p).type not in (str, bytes)
        }
        state, reached = self.signals.allocate(f"step of {names[0]}"), self.signals.number(-math.inf)
        return Group(stages, exchanged, coupling, state, reached)

    def _note_broken_cycles(self, knot: list[str], links: list[Link]) -> None:
        rank = {name: index for index, name in enumerate(knot)}
        late = [link for link in links if rank[link.source.node] >= rank[link.target.node]]
        for link in late[:20]:
            path = cycle_through(link.source.node, link.target.node, _edges(links))
            self.notes.append(
                f"The cycle {' -> '.join(path)} is broken at {link.target}, "
                f"which reads {link.source} from before its step."
            )
        if late[20:]:
            self.notes.append(f"{len(late) - 20} more connections among these read older values.")

    def _probes(self) -> dict[Port, Probe]:
        inputs = [Port(name, n) for name, node in self.nodes.items() for n in node.description.names("input")]
        probes = {}
        for ports, find in (
            ((*self.setup.columns, *self.signals.visible), self.signals.output),
            (inputs, self.signals.input),
        ):
            for port in ports:
                ops: list[Op] = []
                slot = find(port, ops)
                probes[port] = Probe([op for op in ops if not isinstance(op, Require)], slot)
        return probes


def _edges(links: Iterable[Link]) -> list[tuple[str, str]]:
    return [(link.source.node, link.target.node) for link in links]
