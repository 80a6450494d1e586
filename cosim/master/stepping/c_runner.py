"""Runs a plan in the C kernel, which returns to Python only for what it cannot do itself."""

import ctypes
import time
from collections.abc import Iterable, Mapping
from ctypes import c_double, c_int64, c_void_p

from cosim.master.planning import plan
from cosim.master.planning.clock import NEVER
from cosim.master.stepping import structs
from cosim.master.stepping.inlining import inlined_points
from cosim.master.stepping.lowering import Lowered
from cosim.master.stepping.memory import Machine
from cosim.master.stepping.operations import Action, bind
from cosim.master.stepping.sharing import Threads
from cosim.model.component import NativeCalls, StepOutcome, Terminated


class KernelRunner:
    """Raises NoCompiler if the kernel cannot be built."""

    name = "kernel"

    def __init__(self, machine: Machine, native: Mapping[str, NativeCalls], is_paced: bool = False) -> None:
        self._run = structs.library().cosim_run
        self._machine, self._native = machine, native
        tasks, clock, periods = machine.plan.tasks, machine.plan.clock, machine.plan.task_periods
        self._lowered = lowered = Lowered(machine, native, spare=len(native) // 2)
        self._in_python: dict[int, Action] = {}
        self._fetches: dict[int, Action] = {}  # for steps that Python had to finish
        self._deferring = {  # the task of each instance that holds values back
            step.node: index
            for index, task in enumerate(tasks)
            for step in (
                [one.step for one in task.op.stages] if isinstance(task.op, plan.Group) else [task.op]
            )
            if isinstance(step, plan.Step) and step.node in native and native[step.node].defers
        }
        self._lent: dict[int, int] = {}  # the kinds of the tasks that are left to Python for once
        self._kernel = structs.Kernel(
            control=ctypes.addressof(machine.control),
            values=machine.array.ctypes.data,
            rows=machine.rows.ctypes.data,
            buffer=lowered.array(c_double, [0.0] * lowered.largest_transfer),
            ops=lowered.address(0),
            order=lowered.array(c_void_p, [*map(lowered.address, range(len(tasks))), None]),
            program=lowered.array(c_void_p, [None] * (len(lowered.ops) + 1)),
            periods=lowered.array(c_int64, periods),
            n_all_ops=len(lowered.ops),
            largest_transfer=lowered.largest_transfer,
            n_periods=len(periods),
            every=machine.plan.every,
            lazy_period=machine.plan.lazy_period,
            first=clock.count(clock.start),
            numerator=clock.tick.numerator,
            denominator=clock.tick.denominator,
            review_at=NEVER,
        )
        if not is_paced and (inlined := inlined_points(machine, lowered)):
            self._kernel.run_inlined, self._kernel.inlined_order = inlined, self._kernel.order
            self._kernel.inlined_until = clock.last_step(periods[0], can_vary=True)[0]
        self._threads = Threads(machine, lowered, self._kernel, self._lent, is_paced)

    @property
    def threads(self) -> int:
        """How many have stepped components so far."""
        return 1 + self._threads.started * bool(self._kernel.shared_batches)

    def close(self) -> None:
        structs.library().cosim_stop_threads(ctypes.addressof(self._kernel))

    def note_new_values(self, nodes: Iterable[str]) -> None:
        """These may hold values for their next step, which only `Instance.step` passes on."""
        for index in (self._deferring[node] for node in nodes if node in self._deferring):
            self._lent.setdefault(index, self._lowered.ops[index].kind)
            self._lowered.ops[index].kind = structs.PYTHON

    def run(self) -> None:
        """Run communication points until `control` says to return."""
        kernel, control = self._kernel, self._machine.control
        while True:
            first, began = control.now, time.perf_counter()
            self._threads.prepare(first)
            self._run_on()
            is_early = control.now >= kernel.review_at
            self._threads.review(control.now - first, time.perf_counter() - began)
            if not is_early:
                return

    def _run_on(self) -> None:
        kernel, control, address = self._kernel, self._machine.control, ctypes.addressof(self._kernel)
        kernel.position, kernel.same_until = -1, 0
        while reason := self._run(address):
            index = kernel.op
            if reason != structs.PYTHON_IS_DUE:
                self._attend(reason, kernel.culprit if self._lowered.ops[index].loop else index)
                continue
            if index not in self._in_python:
                self._in_python[index] = bind(self._lowered.operations[index], self._machine)
            self._in_python[index](control.now, control.t)
            if index in self._lent:
                self._lowered.ops[index].kind = self._lent.pop(index)

    def _attend(self, reason: int, index: int) -> None:
        machine, found = self._machine, self._kernel.outcome
        now, t, op = machine.control.now, machine.control.t, self._lowered.operations[index]
        assert isinstance(op, plan.Step | plan.Fetch)
        fetch = op.outputs if isinstance(op, plan.Step) else op
        if reason == structs.NOT_A_NUMBER:
            name = next(name for name, slot in fetch.slots.items() if slot == found.slot)
            raise machine.not_a_number(op.node, name, fetch.lead)
        outcome = StepOutcome(found.status, found.event, found.terminate, found.early_return, found.last_time)
        found.event = found.terminate = found.early_return = False
        try:
            if reason == structs.TRANSFER_FAILED:
                self._native[op.node].transfer_failed(outcome.status)
            assert isinstance(op, plan.Step)
            self._native[op.node].finish_step(t, op.last_dt if now == op.last else op.dt, outcome)
        except Terminated:
            machine.request_end(op.node, now + machine.plan.periods[op.node])
        except Exception as error:
            raise machine.failure(op.node, error) from error
        if index not in self._fetches:
            self._fetches[index] = bind(fetch, machine)
        self._fetches[index](now, t)
