"""One component in initialisation mode."""

import logging
from collections.abc import Collection, Iterable

from cosim.assembly.wiring import UNSCALED, Node, Port
from cosim.master.planning.plan import Fetch, Plan, Require, Stage
from cosim.master.stepping.memory import Attempt, LocatedError, Machine
from cosim.master.stepping.operations import bind, bind_all

log = logging.getLogger("cosim.master")


def stop_for(plan: Plan, name: str) -> float | None:
    """A last step of fixed length may end a rounding error after the stop time, so it counts as the stop."""
    clock, step = plan.clock, plan.stages[name].step
    stop = None if clock.stop is None else float(clock.stop)
    if stop is not None and step.last_dt:
        stop = max(stop, float(clock.time(step.last)) + step.last_dt)
    return stop


def exchanged(node: Node, stage: Stage) -> list[str]:
    """Before initialisation ends, only what others read, since an FMU need not know the rest yet."""
    parameters = [
        name for name in stage.rest.slots if node.description.variables[name].causality == "parameter"
    ]
    return [*stage.step.outputs.slots, *parameters]


def enter(machine: Machine, name: str) -> None:
    with machine.blaming(name):
        machine.instances[name].enter_initialization(machine.control.t, stop_for(machine.plan, name))


class Starter:
    def __init__(self, machine: Machine, stage: Stage) -> None:
        self.name, self._machine, self._stage = stage.step.node, machine, stage
        self.node = machine.nodes[self.name]
        self._feed = bind_all(
            [op for op in (*stage.means, *stage.first_feed) if not isinstance(op, Require)], machine
        )
        self._checks = {op.port.name: bind(op, machine) for op in stage.first_feed if isinstance(op, Require)}
        self._write = machine.writer(self.name, list(stage.step.inputs))
        self._given: list[float] | None = None
        self._slots = {**stage.step.outputs.slots, **stage.rest.slots}
        self.exchanged = exchanged(self.node, stage)

    def set_inputs(self, unknown: Collection[str] = ()) -> None:
        """The `unknown` ones keep their start values."""
        self._feed(0, self._machine.control.t)
        for name in (name for name in self._checks if name not in unknown):
            self._checks[name](0, self._machine.control.t)
        slots, values = self._stage.step.inputs, self._machine.values
        inputs = [self._start_of(name) if name in unknown else values[slot] for name, slot in slots.items()]
        if inputs != self._given:
            with self._machine.blaming(self.name):
                self._write(inputs)
            self._given = inputs

    def read(self, names: Iterable[str]) -> None:
        machine, slots = self._machine, {name: self._slots[name] for name in names}
        bind(Fetch(self.name, slots, 0), machine)(0, machine.control.t)
        for name, slot in slots.items():
            machine.values[machine.plan.visible[Port(self.name, name)]] = machine.values[slot]

    def read_all(self) -> None:
        self.read(self._slots)

    def take_starts(self, names: Iterable[str]) -> None:
        values, visible = self._machine.values, self._machine.plan.visible
        for name in names:
            values[self._slots[name]] = values[visible[Port(self.name, name)]] = self._start_of(name)

    def try_to_read(self, names: Iterable[str], unknown: Collection[str]) -> bool:
        """False if the component cannot work with the start values of the `unknown` inputs."""
        try:
            self.set_inputs(unknown)
            self.read(names)
        except LocatedError:
            if self.node.component.external or not unknown:
                raise
            self._machine.failed_attempts.add(Attempt(self.name, tuple(names), frozenset(unknown)))
            log.info(
                "%s starts again, as it needs the values of %s first.", self.name, ", ".join(sorted(unknown))
            )
            with self._machine.blaming(self.name):
                self._machine.instantiate(self.name)  # an FMU that has failed takes no more calls
            enter(self._machine, self.name)
            self._write, self._given = self._machine.writer(self.name, list(self._stage.step.inputs)), None
            return False
        return True

    def update(self) -> None:
        self.set_inputs()
        self.read(self.exchanged)

    def take_guess(self) -> None:
        """Make plants that read the newest values see the visible ones."""
        machine = self._machine
        for name, slot in self._stage.step.outputs.slots.items():
            machine.values[slot] = machine.values[machine.plan.visible[Port(self.name, name)]]

    def _start_of(self, name: str) -> float:
        variable = self.node.description.variables[name]
        gain, offset = self.node.scales.get(name, UNSCALED)
        return (
            self._machine.encode(variable.type() if variable.start is None else variable.start) - offset
        ) / gain
