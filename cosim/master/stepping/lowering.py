"""Turns a plan's operations into the kernel's structs."""

import ctypes
from collections.abc import Iterable, Mapping, Sequence
from ctypes import c_double, c_int32
from typing import Any

from cosim.assembly.expressions.trees import FUNCTIONS
from cosim.master.planning import plan
from cosim.master.stepping import structs
from cosim.master.stepping.loops import compared_slots, output_slots
from cosim.master.stepping.memory import Machine
from cosim.master.stepping.operations import step_inputs
from cosim.model.component import NativeCalls, Transfer

_SLOPES = -2


class Lowered:
    """`ops` holds a struct for each task, then those within loops, and then `spare` blank ones."""

    def __init__(self, machine: Machine, native: Mapping[str, NativeCalls], spare: int) -> None:
        self._machine, self._native = machine, native
        self._memory: list[Any] = []  # what the structs point into
        # Instances of one FMU share these, which keeps a large system within the processor's cache.
        self._shared_references: dict[tuple[int, ...], int] = {}
        self.largest_transfer = 1
        tasks = machine.plan.tasks
        self.operations = [task.op for task in tasks]
        self._first_of: dict[str, int] = {}  # the index of the operations of each member of a loop
        for stage in (stage for task in tasks if isinstance(task.op, plan.Group) for stage in task.op.stages):
            self._first_of[stage.step.node] = len(self.operations)
            self.operations += [*stage.feed, stage.step, stage.rest]
        self.ops = (structs.Op * (len(self.operations) + spare))()
        for index, op in reversed([*enumerate(self.operations)]):  # a loop's members before the loop
            self.ops[index] = self._struct_of(op)
        for lowered, task in zip(self.ops, tasks, strict=False):
            lowered.due_every, lowered.lazy = task.period, task.lazy

    def address(self, index: int) -> int:
        return ctypes.addressof(self.ops) + index * ctypes.sizeof(structs.Op)

    def _struct_of(self, op: plan.Op) -> structs.Op:
        if (fields := self._fields_of(op)) is None:
            return structs.Op(structs.PYTHON)
        is_plain = isinstance(op, plan.Step) and "set" in fields
        return structs.Op(structs.PLAIN_STEP if is_plain else structs.KINDS[type(op)], **fields)

    def _loop(self, group: plan.Group) -> dict[str, Any] | None:
        members = []
        for stage in group.stages:
            first, calls = self._first_of[stage.step.node], self._native.get(stage.step.node)
            step = first + len(stage.feed)
            if not (calls and calls.rollback and self.ops[step].kind and self.ops[step + 1].kind):
                return None
            members.append(structs.Member(*map(self.address, (first, step, step + 1)), *calls.rollback))
        coupling, steps = group.coupling, [stage.step for stage in group.stages]
        is_sampled = self._machine.nodes[steps[0].node].sampled
        slots = [
            [*group.signals.values()],
            output_slots(group),
            [*compared_slots(group, self._machine).values()],
        ]
        signals, outputs, reals = map(len, slots)
        depth = min(signals, coupling.max_iterations)
        loop = structs.Loop(
            self.array(structs.Member, members),
            *(self.array(c_int32, one) for one in slots),
            self.array(
                c_double, [0.0] * (2 * outputs + reals + (depth + 1) * (4 * signals + 1) + 2 * signals)
            ),
            *(len(members), signals, outputs, reals, depth, min(coupling.max_iterations, 2**62)),
            is_jacobi=coupling.scheme == "jacobi" and not is_sampled,
            iterates=coupling.iterate,
            loop_tolerance=coupling.loop_tolerance,
            step_tolerance=0.0 if is_sampled else coupling.step_tolerance or 0.0,
        )
        timing = {"dt": steps[0].dt, "last": steps[0].last, "last_dt": min(step.last_dt for step in steps)}
        return {
            "loop": self.array(structs.Loop, [loop]),
            "state": group.state,
            "target": group.reached,
            **timing,
        }

    def _fields_of(self, op: plan.Op) -> dict[str, Any] | None:
        """None for an operation that needs Python."""
        match op:
            case plan.Group():
                return self._loop(op)
            case plan.Fetch():
                return self._calls(op.node, {}, op.slots, {})
            case plan.Step():
                inputs, slopes = step_inputs(op, self._machine)
                calls = self._calls(op.node, inputs, op.outputs.slots, slopes)
                return calls and calls | {"dt": op.dt, "last": op.last, "last_dt": op.last_dt}
            case plan.ReadTable():
                arrays = {name: array.ctypes.data for name, array in op.column._asdict().items()}
                return arrays | {
                    "count": len(op.column.times),
                    "target": op.target,
                    "ahead": op.ahead,
                    "span": op.span,
                    "stop": op.stop,
                }
            case plan.Delay():
                return vars(op.history) | {key: value for key, value in vars(op).items() if key != "history"}
            case plan.Apply():
                function = [*FUNCTIONS, "select"].index(op.function)
                return {"setting": function, "slots": self.array(c_int32, op.slots), "target": op.target}
            case plan.Require():
                return {"source": op.source, "low": op.low, "high": op.high}
            case plan.Record():
                return {"slots": self.array(c_int32, op.slots), "count": len(op.slots)}
        return vars(op)

    def _calls(
        self, node: str, inputs: Mapping[str, int], outputs: Mapping[str, int], slopes: Mapping[str, int]
    ) -> dict[str, Any] | None:
        calls = self._native.get(node)
        if calls is None:
            return None
        setters = calls.setters(list(inputs)) if inputs else []
        getters = calls.getters(list(outputs)) if outputs else []
        if setters is None or getters is None:
            return None
        sets = [self._transfer(node, setter, inputs) for setter in setters]
        gets = [self._transfer(node, getter, outputs) for getter in getters]
        if slopes and (found := self._machine.instances[node].slope_setter([*slopes])):
            sets.append(self._transfer(node, found[1], slopes))
            sets[-1].version = _SLOPES
            sets[-1].references = self._references((*found[1].references, *[1] * len(slopes)))
        transfers = [*sets, *gets]
        is_plain = (
            calls.version == 2
            and not calls.save_state
            and [one.ctype for one in sets] in ([], [ord("d")])
            and [bool(one.in_place) for one in gets] in ([], [True])
        )
        plain = (
            {"set": next(iter(sets), structs.Transfer()), "get": next(iter(gets), structs.Transfer())}
            if is_plain
            else {}
        )
        first, size = self.array(structs.Transfer, transfers), ctypes.sizeof(structs.Transfer)
        return {
            **plain,
            "handle": calls.handle,
            "do_step": calls.do_step,
            "version": calls.version,
            "setters": first,
            "getters": first + size * len(sets),
            "end": first + size * len(transfers),
            "python_from": calls.python_from,
            "saves_state": bool(calls.save_state),
            **dict(zip(("get_state", "free_state", "saved_state"), calls.save_state, strict=False)),
        }

    def _transfer(self, node: str, transfer: Transfer, slots: Mapping[str, int]) -> structs.Transfer:
        self.largest_transfer = max(self.largest_transfer, len(transfer.names))
        kind = self._machine.nodes[node].description.variables[transfer.names[0]].type
        places = [slots[name] for name in transfer.names]
        adjoining = transfer.ctype == "d" and places == list(range(places[0], places[0] + len(places)))
        return structs.Transfer(
            function=transfer.function,
            references=self._references(tuple(transfer.references)),
            slots=self.array(c_int32, places),
            in_place=self._machine.array[places[0] :].ctypes.data if adjoining else None,
            n_references=len(transfer.references),
            n_values=len(transfer.names),
            ctype=ord("L" if kind is bool and transfer.ctype == "i" else transfer.ctype),
            version=self._native[node].version,
        )

    def _references(self, references: tuple[int, ...]) -> int:
        if references not in self._shared_references:
            self._shared_references[references] = self.array(ctypes.c_uint, references)
        return self._shared_references[references]

    def array(self, kind: Any, items: Iterable[Any]) -> int:
        listed: Sequence[Any] = list(items)
        self._memory.append((kind * max(len(listed), 1))(*listed))
        return ctypes.addressof(self._memory[-1])
