"""A started system: its instances, its runner and its exact time."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.assembly.wiring import UNSCALED, Port, variable_at
from cosim.base.duration import format_duration
from cosim.base.errors import RunError, SetupError, collecting
from cosim.master.planning.events import Change, Timeline, settable
from cosim.master.planning.plan import Disturbance, Floats, Plan, Publish, Record
from cosim.master.planning.setup import Setup
from cosim.master.stepping.initialization import initialize
from cosim.master.stepping.memory import Control, Machine
from cosim.master.stepping.operations import Action, bind_all
from cosim.master.stepping.python_runner import PythonRunner
from cosim.model.component import StartAgain
from cosim.model.declaration import checked_value

if TYPE_CHECKING:
    from cosim.master.stepping.c_runner import KernelRunner

log = logging.getLogger("cosim.master")

_FEW_COMPONENTS = 20
_PAUSE_EVERY_S = 0.1  # Python sees Ctrl-C only when the kernel returns


class Engine:
    """Instances, memory and runner of one run, with the exact time that it has reached."""

    def __init__(
        self,
        setup: Setup,
        plan: Plan,
        rows: Floats | None = None,
        kernel: bool | None = None,
        is_paced: bool = False,
    ) -> None:
        self.setup, self.plan, self.time = setup, plan, plan.clock.start
        self.machine = machine = Machine(plan, setup.nodes, np.empty((1, 1)) if rows is None else rows)
        self._periods = plan.task_periods
        finest = min(self._periods, default=1)
        even = all(period % finest == 0 for period in self._periods)
        self.beat = (
            finest * plan.clock.tick if even else None
        )  # the time between communication points, if it is steady
        self._connected = {link.target for link in setup.links} - {*setup.overridable}
        self._probes: dict[Port, Action] = {}
        build_components(setup)
        with ExitStack() as stack:
            stack.callback(machine.close)
            self._start()
            self.runner = _choose_runner(machine, kernel, is_paced)
            stack.callback(self.runner.close)
            closed = threading.Event()
            threading.Thread(target=_pause_regularly, args=(machine.control, closed), daemon=True).start()
            stack.callback(closed.set)
            self.close = stack.pop_all().close
        self._publish = [
            (bind_all([t.op], machine), t.period) for t in plan.tasks if isinstance(t.op, Publish)
        ]
        self.timeline = Timeline(
            setup.events, setup.changes or (), plan, machine.values, self._read, self._write, machine.encode
        )

    @property
    def ended(self) -> bool:
        return self.time >= self.plan.clock.time(self.machine.end)

    @property
    def is_at_a_point(self) -> bool:
        """Whether its time is that of the communication point that runs next."""
        return self.time == self.plan.clock.time(self.machine.control.now)

    @property
    def changes(self) -> list[Change]:
        """Those of an operator that have been made."""
        return self.timeline.changes[: self.timeline.made]

    def after_next_instant(self) -> Fraction:
        """The time to run towards, so that exactly one communication point is run."""
        now = self.machine.control.now
        tick = min((now - now % period + period for period in self._periods), default=self.machine.end)
        return self.plan.clock.time(min(tick, self.machine.end))

    def time_of(self, name: str) -> Fraction:
        """Where a component's state stands: at the end of the step that is under way."""
        clock = self.plan.clock
        tick = clock.tick_at(self.time)
        return clock.time(min(tick + -tick % self.plan.periods[name], clock.last))

    def run_towards(self, target: Fraction) -> None:
        """Run to `target`, or less far at a pause, a full row buffer or an event."""
        clock, machine, control = self.plan.clock, self.machine, self.machine.control
        event = self._fire_what_is_due()
        goal = min(target, clock.time(machine.end), target if event is None else event)
        control.until, control.pause = clock.tick_at(goal), 0
        self.runner.run()
        self.time = min(goal, clock.time(min(control.now, machine.end)))
        if machine.ended_by and self.ended:
            log.info(
                "%s asked to end the run, so it ends at %s.", machine.ended_by, format_duration(self.time)
            )
            rests = [stage.rest for stage in self.plan.stages.values()]
            bind_all(rests, machine)(machine.end, float(self.time))

    def value(self, port: Port) -> Any:
        return self.machine.decode(variable_at(self.setup.nodes, port).type, self._read(port))

    def set(self, port: Port, value: Any) -> None:
        variable, faults = variable_at(self.setup.nodes, port), list[str]()
        with collecting(faults, f"{port}: "):
            settable(variable, port in self._connected)
        if faults:
            raise SetupError(*faults)
        self._write(port, self.machine.encode(checked_value(str(port), variable, value)))

    def make(self, change: Change) -> None:
        """Make an operator's change now, in just the way that a replay will."""
        self.timeline.changes.append(replace(change, at=self.time))
        self._fire_what_is_due()

    def reader(self, ports: Sequence[Port]) -> Callable[[], list[float]]:
        """Reads many signals much faster than `value` does. Each must have a probe."""
        probes, values = [self.plan.probes[port] for port in ports], self.machine.values
        probe_all = bind_all([op for probe in probes for op in probe.ops], self.machine)

        def read() -> list[float]:
            self._settle()
            probe_all(self.plan.clock.tick_before(self.time), float(self.time))
            return [values[probe.slot] for probe in probes]

        return read

    def record_last_row(self) -> None:
        self._settle()
        probes = [self.plan.probes[port] for port in self.plan.recorded]
        ops = [*(op for probe in probes for op in probe.ops), Record([probe.slot for probe in probes])]
        bind_all(ops, self.machine)(self.plan.clock.tick_at(self.time), float(self.time))

    def go_to(self, time: Fraction) -> None:
        """Set the clock, as part of putting the values and the instances' states back to that time."""
        clock, machine = self.plan.clock, self.machine
        self.time, machine.ended_by, machine.end = time, "", clock.last
        tick, machine.control.t = clock.tick_at(time), float(time)
        machine.control.now = min((tick + -tick % period for period in self._periods), default=tick)
        self.runner.note_new_values(machine.instances)

    def allow_rollback(self) -> None:
        """From now on, the run may be put back to any earlier time."""
        self.machine.control.is_final = 0
        for instance in self.machine.instances.values():
            instance.expect_rollback(True)

    def _fire_what_is_due(self) -> Fraction | None:
        """Gives the time of the next event."""
        while (event := self.timeline.next_time) is not None and event <= self.time:
            self.timeline.fire_next()
        return event

    def _start(self) -> None:
        machine = self.machine
        while True:
            with suppress(StartAgain):  # each component asks for it at most once for each reason
                self._instantiate()
                initialize(machine, self.setup.links)
                return
            machine.close()
            machine.instances.clear()
            machine.array[:] = self.plan.values

    def _instantiate(self) -> None:
        faults: list[str] = []
        for name in self.setup.steps:
            try:
                with collecting(faults, f"{name}: "):
                    self.machine.instantiate(name)
            except RunError as error:
                raise self.machine.failure(name, error) from error
        if faults:
            raise SetupError(*faults)

    def _settle(self) -> None:
        """Publish the steps that end now. The next communication point would do the same first."""
        clock = self.plan.clock
        ticks = (self.time - clock.start) / clock.tick
        for publish, period in self._publish:
            if ticks % period == 0 or self.time == clock.stop:
                publish(0, 0.0)

    def _read(self, port: Port) -> float:
        machine, node = self.machine, self.setup.nodes[port.node]
        if port not in self.plan.probes:
            if node.is_table:
                raise SetupError(f"{port} does not cover the run, so it cannot be read.")
            gain, offset = node.scales.get(port.name, UNSCALED)
            with machine.blaming(port.node):
                return machine.encode(machine.instances[port.node].get(port.name)) * gain + offset
        if port not in self._probes:
            self._probes[port] = bind_all(self.plan.probes[port].ops, machine)
        self._settle()
        self._probes[port](self.plan.clock.tick_before(self.time), float(self.time))
        return float(machine.values[self.plan.probes[port].slot])

    def _write(self, port: Port, value: float) -> None:
        machine, plan = self.machine, self.plan
        if port in self.setup.overridable:
            machine.array[plan.state[f"disturbance {port}"]] = Disturbance(overridden=1.0, value=value)
        gain, offset = self.setup.nodes[port.node].scales.get(port.name, UNSCALED)
        own = (value - offset) / gain
        if port.name not in plan.stages[port.node].step.inputs:  # those are set at each step
            kind = variable_at(self.setup.nodes, port).type
            with machine.blaming(port.node):
                given = machine.decode(kind, own) if kind in (str, bytes) else own
                machine.instances[port.node].set_for_next_step(port.name, given)
            self.runner.note_new_values([port.node])
        if port in plan.constants:
            machine.values[plan.constants[port]] = value
        if port in plan.visible:  # a parameter that is connected or recorded
            pending = plan.stages[port.node].rest.slots[port.name]
            machine.values[plan.visible[port]] = machine.values[pending] = own


def build_components(setup: Setup) -> None:
    """Compile what can be compiled. Many instances of one class share its translation."""
    from cosim.export.native import remembering_translations

    with remembering_translations() if len(setup.steps) > _FEW_COMPONENTS else nullcontext():
        for name in setup.steps:
            faults: list[str] = []
            with collecting(faults, f"{name}: "):
                _ = setup.nodes[name].component.kind
            if faults:
                raise SetupError(*faults)


def _choose_runner(machine: Machine, kernel: bool | None, is_paced: bool) -> "PythonRunner | KernelRunner":
    from cosim.base.compiler import NoCompiler
    from cosim.master.stepping.c_runner import KernelRunner

    native = {name: calls for name, instance in machine.instances.items() if (calls := instance.native())}
    if kernel is False or not machine.plan.tasks or (kernel is None and machine.instances and not native):
        return PythonRunner(machine)
    try:
        return KernelRunner(machine, native, is_paced)
    except NoCompiler as error:
        if kernel:
            raise
        log.warning("%s", error)
        return PythonRunner(machine)


def _pause_regularly(control: Control, closed: threading.Event) -> None:
    while not closed.wait(_PAUSE_EVERY_S):
        control.pause = 1
