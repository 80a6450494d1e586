"""Scripts that read and write a system's variables, as the `Engine` does in Python."""

from collections.abc import Mapping

from cosim.assembly.wiring import UNSCALED, Port, variable_at
from cosim.master.planning.plan import Convert, Fetch, Group, Plan, Step
from cosim.master.planning.setup import Setup
from cosim.model.derived import UNSET
from cosim.pack.members import Member
from cosim.pack.operations import Memory, Put, Script, Unless, copy


class Access:
    def __init__(self, setup: Setup, plan: Plan, members: Mapping[str, Member]) -> None:
        self.setup, self.plan, self.members, self.memory = setup, plan, members, Memory(plan.values)
        # By the index of a task: the slot that says whether values wait for it, and what passes them on.
        self.deferrals: dict[int, tuple[int, Script]] = {}
        self._given: dict[Port, int] = {}
        self._own: dict[Port, int] = {}
        self._is_idle: dict[Port, int] = {}
        self._task_of = {
            step.node: index
            for index, task in enumerate(plan.tasks)
            for step in ([one.step for one in task.op.stages] if isinstance(task.op, Group) else [task.op])
            if isinstance(step, Step)
        }

    def start(self, port: Port) -> float:
        variable = variable_at(self.setup.nodes, port)
        return float(UNSET if variable.derived and not variable.given else variable.start or 0.0)

    def given(self, port: Port) -> int:
        """The slot of the value that was last set, at first its start."""
        if port not in self._given:
            self._given[port] = self.memory.allocate(self.start(port))
        return self._given[port]

    def own(self, port: Port) -> int:
        """The same in the component's own unit and sign."""
        member = self.members[port.node]
        if port.name not in member.node.scales:
            return self.given(port)
        if port not in self._own:
            start = member.fmu.description.variables[member.own_names[port.name]].start
            self._own[port] = self.memory.allocate(start or 0.0)
        return self._own[port]

    def unscaled(self, port: Port, slot: int, script: Script) -> int:
        gain, offset = self.setup.nodes[port.node].scales.get(port.name, UNSCALED)
        if (gain, offset) == UNSCALED:
            return slot
        shifted = self.memory.applied("add", [slot, self.memory.constant(-offset)], script)
        return self.memory.applied("divide", [shifted, self.memory.constant(gain)], script)

    def update_own(self, port: Port) -> Script:
        script: Script = []
        if self.own(port) != self.given(port):
            script.append(copy(self.unscaled(port, self.given(port), script), self.own(port)))
        return script

    def put(self, port: Port) -> Put:
        names = self.members[port.node].whole(port.name)
        return Put(port.node, {name: self.own(Port(port.node, name)) for name in names})

    def read(self, port: Port, script: Script) -> int:
        if port in self.plan.probes:
            script += self.plan.probes[port].ops
            return self.plan.probes[port].slot
        member = self.members[port.node]
        slots = {name: self.memory.allocate() for name in member.whole(port.name)}
        script.append(Fetch(port.node, slots, 0))
        slot = slots[port.name]
        if member.defers:
            slot = self.memory.applied("select", [self._idle(port), slot, self.own(port)], script)
        script.append(Convert(slot, slot, *member.node.scales.get(port.name, UNSCALED)))
        return slot

    def write(self, port: Port) -> Script:
        """Passes on what the slot `given` holds, during the run."""
        plan, script = self.plan, self.update_own(port)
        if port.name not in plan.stages[port.node].step.inputs:  # those are set at each step
            script += self._defer(port) if self.members[port.node].defers else [self.put(port)]
        if port in plan.constants:
            script.append(copy(self.given(port), plan.constants[port]))
        if port in plan.visible:
            pending = plan.stages[port.node].rest.slots[port.name]
            script += [copy(self.own(port), slot) for slot in (plan.visible[port], pending)]
        return script

    def _idle(self, port: Port) -> int:
        """The slot that is zero while a value waits for the FMU's next step."""
        if port not in self._is_idle:
            idle = self._is_idle[port] = self.memory.allocate(1.0)
            task = self._task_of[port.node]
            if task not in self.deferrals:
                waiting = self.memory.allocate()
                self.deferrals[task] = waiting, [copy(self.memory.constant(0.0), waiting)]
            self.deferrals[task][1].append(
                Unless(idle, [self.put(port), copy(self.memory.constant(1.0), idle)])
            )
        return self._is_idle[port]

    def _defer(self, port: Port) -> Script:
        """Co-Simulation forbids reading between a set and the next step."""
        idle, constant = self._idle(port), self.memory.constant
        return [copy(constant(0.0), idle), copy(constant(1.0), self.deferrals[self._task_of[port.node]][0])]
