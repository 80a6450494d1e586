"""Initialisation as a script, in the order of master/stepping/initialization.py."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any, cast

from cosim.assembly.wiring import Link, Port, variable_at
from cosim.master.planning.plan import Fetch, Publish, ReadTable, Remember, Require
from cosim.master.stepping.first_values import find_first_values
from cosim.master.stepping.initialization import inner_links
from cosim.master.stepping.memory import Attempt
from cosim.master.stepping.starter import exchanged
from cosim.pack.access import Access
from cosim.pack.operations import Call, ExpectFailure, Put, PutText, Script, Settle, Unless, copy


def start_script(access: Access, varying: Collection[Port], failures: Collection[Attempt]) -> Script:
    """`varying` are the variables whose starts may be others than at the export, in their slots `given`."""
    plan, script = access.plan, Script()
    names: dict[str, list[str]] = {name: [] for name in access.members}
    for port in varying:
        names[port.node].append(port.name)
        script.append(_unless_unchanged(access, port, access.update_own(port), script))
        script += [copy(access.given(port), plan.constants[port])] if port in plan.constants else []
    starters = {name: _Starter(access, name, names[name], failures, script) for name in access.members}
    for starter in starters.values():
        starter.instantiate()
    for starter in starters.values():
        starter.enter()
    script += [task.op for task in plan.tasks if isinstance(task.op, ReadTable)]
    for knot, links in zip(plan.start_order, inner_links(plan, access.setup.links), strict=True):
        cycle = [starters[name] for name in knot]
        if links:
            find_first_values(cast(Any, cycle), links)
        first = len(script)
        for starter in cycle if links else ():
            starter.take_guess()
        for starter in cycle:
            starter.update()
        if links:
            script[first:] = [_settle(access, knot, links, script[first:])]
    script += [Call(name, "ExitInitializationMode") for name in starters]
    for name in (name for knot in plan.start_order for name in knot):
        starters[name].read_all()
    for ring in (task.op for task in plan.tasks if isinstance(task.op, Remember)):
        script += _filled(ring)
    return script


def _settle(access: Access, knot: Sequence[str], links: Sequence[Link], sweep: Script) -> Settle:
    signals = dict.fromkeys(access.plan.visible[link.source] for link in links)
    return Settle(", ".join(knot), [*signals], sweep)


def _filled(ring: Remember) -> Script:
    """By doubling, as a delay line may have millions of slots."""
    sizes = [2**power for power in range((ring.count - 1).bit_length())]
    doublings = [Publish(ring.state, ring.state + size, min(size, ring.count - size)) for size in sizes]
    return [copy(ring.source, ring.state), *doublings]


def _unless_unchanged(access: Access, port: Port, body: Script, script: Script) -> Unless:
    memory = access.memory
    return Unless(
        memory.applied("equal", [access.given(port), memory.constant(access.start(port))], script), body
    )


class _Starter:
    """Has the methods of the master's `Starter`, but adds what they do to a script."""

    def __init__(
        self, access: Access, name: str, varying: Sequence[str], failures: Collection[Attempt], script: Script
    ) -> None:
        self.name, self._access, self._failures, self._script = name, access, failures, script
        self._member, self._stage = access.members[name], access.plan.stages[name]
        self.node, self._varying = self._member.node, varying
        self.exchanged = exchanged(self.node, self._stage)
        self._slots = {**self._stage.step.outputs.slots, **self._stage.rest.slots}
        self._last = access.memory.allocate(math.nan, len(self._stage.step.inputs))

    def instantiate(self) -> None:
        member, script = self._member, self._script
        script.append(Call(self.name, "Instantiate"))
        if member.version == 2:
            return
        sizes = {name for name, slot in member.variables.slots.items() if slot.structural}
        if sizes & member.fmu.parameters.keys():
            script.append(Call(self.name, "EnterConfigurationMode"))
            self._set_starts(sizes)
            script.append(Call(self.name, "ExitConfigurationMode"))
        self._set_starts(member.variables.slots.keys() - sizes)

    def enter(self) -> None:
        member, script = self._member, self._script
        if member.version == 3:
            script.append(Call(self.name, "EnterInitializationMode"))
            return
        scalars = member.variables.scalars
        late = {name for name in scalars if scalars[name].causality == "input" and not member.manifest.native}
        script.append(Call(self.name, "SetupExperiment"))
        self._set_starts(scalars.keys() - late)
        script.append(Call(self.name, "EnterInitializationMode"))
        self._set_starts(late)

    def set_inputs(self, unknown: Collection[str] = ()) -> None:
        stage, script = self._stage, self._script
        script += [op for op in (*stage.means, *stage.first_feed) if not isinstance(op, Require)]
        script += [op for op in stage.first_feed if isinstance(op, Require) and op.port.name not in unknown]
        slots = {
            name: self._start_of(name) if name in unknown else x for name, x in stage.step.inputs.items()
        }
        script.append(Put(self.name, slots, self._last))

    def read(self, names: Iterable[str], is_early: bool = True) -> None:
        access, member = self._access, self._member
        names = [
            name
            for name in names
            if variable_at(access.setup.nodes, self._port(name)).type not in (str, bytes)
        ]
        known = [name for name in names if is_early and self._is_unreadable(name)]
        asked = {
            one: access.memory.allocate() for name in names if name not in known for one in member.whole(name)
        }
        self._script.append(Fetch(self.name, asked, 0))
        for name in names:
            self._take(name, access.own(self._port(name)) if name in known else asked[name])

    def read_all(self) -> None:
        self.read(self._slots, is_early=False)

    def take_starts(self, names: Iterable[str]) -> None:
        for name in names:
            if self.node.description.variables[name].type not in (str, bytes):
                self._take(name, self._start_of(name))

    def try_to_read(self, names: Sequence[str], unknown: Collection[str]) -> bool:
        script, first = self._script, len(self._script)
        self.set_inputs(unknown)
        self.read(names)
        if Attempt(self.name, tuple(names), frozenset(unknown)) not in self._failures:
            return True
        script[first:] = [ExpectFailure(self.name, script[first:])]
        self.instantiate()
        self.enter()
        nothing = self._access.memory.constant(math.nan)
        script += [copy(nothing, self._last + i) for i in range(len(self._stage.step.inputs))]
        return False

    def update(self) -> None:
        self.set_inputs()
        self.read(self.exchanged)

    def take_guess(self) -> None:
        visible = self._access.plan.visible
        self._script += [copy(visible[self._port(n)], x) for n, x in self._stage.step.outputs.slots.items()]

    def _port(self, name: str) -> Port:
        return Port(self.name, name)

    def _take(self, name: str, source: int) -> None:
        targets = dict.fromkeys((self._slots[name], self._access.plan.visible[self._port(name)]))
        self._script += [copy(source, target) for target in targets]

    def _is_unreadable(self, name: str) -> bool:
        """In initialisation mode, FMI 2 allows reading only outputs and unknowns."""
        member = self._member
        variable = member.variables.scalars[member.own_names[name]]
        has_start = variable.causality in ("parameter", "local") and variable.start is not None
        return member.version == 2 and member.defers and has_start and not member.slots[name].initial_unknown

    def _start_of(self, name: str) -> int:
        access, variable = self._access, self.node.description.variables[name]
        slot = access.memory.constant(variable.start) if variable.derived else access.given(self._port(name))
        return access.unscaled(self._port(name), slot, self._script)

    def _set_starts(self, wanted: Collection[str]) -> None:
        """A foreign FMU gets only what was set, and one variable a call."""
        access, member, script = self._access, self._member, self._script
        starts, slots, scalars = member.fmu.parameters, member.variables.slots, member.variables.scalars
        ports = {member.own_names[name]: self._port(name) for name in self._varying}

        def put(names: Iterable[str]) -> Put:
            found = {
                name: access.own(ports[name])
                if name in ports
                else access.memory.constant(starts.get(name, scalars[name].start) or 0.0)
                for name in names
            }
            return Put(member.own_node.name, found)

        def whole(name: str) -> list[str]:
            reference = slots[name].reference
            return (
                [one for one in slots if slots[one].reference == reference]
                if slots[name].size > 1
                else [name]
            )

        given = [name for name in starts if name in wanted]
        script += [PutText(self.name, name, starts[name]) for name in given if scalars[name].type is str]
        numbers = dict.fromkeys(one for name in given if scalars[name].type is not str for one in whole(name))
        if member.manifest.native:
            script.append(put(numbers))
        else:
            script += [put(whole(name)) for name in numbers if slots[name].index == 0]
        for name in (name for name in ports if name in wanted and name not in numbers):
            script.append(_unless_unchanged(access, ports[name], [put(whole(name))], script))
