"""Decides which steps the kernel may share among threads, and in which order it then runs the plan."""

import ctypes
import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from cosim.master.planning.clock import NEVER
from cosim.master.planning.plan import Fetch, Plan, Step
from cosim.master.stepping import structs
from cosim.master.stepping.lowering import Lowered
from cosim.master.stepping.memory import Machine

_FIRST_POINTS = 2, 32  # that are timed before threads are considered
_COLD_START_S = 2e-4  # which the first of them may take, however light they are
_COSTLY_POINT_S = 3e-6
_COSTLY_STEP_NS = 1000.0
Order = list[int | list[int]]  # of tasks, by their index. A list is a batch of steps.


def usable_cores() -> int:
    """A sweep's workers get COSIM_THREADS=1, since its cases already keep the cores busy."""
    with suppress(KeyError, ValueError):
        return max(int(os.environ["COSIM_THREADS"]), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(min(cores, int(quota) // int(period)), 1)
    return cores


def in_batches(plan: Plan, can_share: Callable[[int], bool]) -> Order:
    """An order with the same results, in which the steps that may run side by side stand together."""
    order: Order = []
    for phase, group in groupby(range(len(plan.tasks)), lambda index: plan.tasks[index].phase):
        indices = list(group)
        order += _levelled(plan, indices, can_share) if phase else indices
    return order


def _levelled(plan: Plan, indices: list[int], can_share: Callable[[int], bool]) -> Iterator[int | list[int]]:
    """A component's level is above that of each earlier one that it exchanges newest values with."""
    levels: list[
        tuple[list[int], list[int], list[int]]
    ] = []  # feeds, their shared steps, and all other tasks
    level_of: dict[str, int] = {}
    feed, rests, unshared_level = list[int](), list[int](), 0
    for index in indices:
        op = plan.tasks[index].op
        if not isinstance(op, Step):
            (rests if isinstance(op, Fetch) else feed).append(index)
            continue
        level = max(
            (level_of[other] + 1 for other in plan.partners.get(op.node, ()) if other in level_of), default=0
        )
        if not (is_shared := can_share(index)):  # these may share hidden state, so they keep their order
            level = unshared_level = max(level, unshared_level)
        level_of[op.node] = level
        levels += [([], [], []) for _ in range(level + 1 - len(levels))]
        feeds, steps, others = levels[level]
        (feeds if is_shared else others).extend(feed)
        (steps if is_shared else others).append(index)
        feed = []
    for feeds, steps, others in levels:
        yield from (*feeds, *([steps] if steps[1:] else steps), *others)
    yield from rests


class Threads:
    """Puts the kernel on threads while that pays. A system of light steps never gets beyond being timed."""

    def __init__(
        self, machine: Machine, lowered: Lowered, kernel: structs.Kernel, lent: dict[int, int], is_paced: bool
    ) -> None:
        self._machine, self._lowered, self._kernel, self._lent = machine, lowered, kernel, lent
        self._asked, self._is_paced = machine.plan.coupling.threads, is_paced
        steps = (structs.PLAIN_STEP, structs.KINDS[Step])
        tasks = range(len(machine.plan.tasks))
        self._kinds = {index: lowered.ops[index].kind for index in tasks if lowered.ops[index].kind in steps}
        self._most = min(self._asked or usable_cores(), len(self._kinds))
        self._finest = min(machine.plan.periods.values(), default=1)
        self._plain_order, self._batched_order = kernel.order, 0
        self._batches: list[list[int]] = []
        self._trial_ticks: int | None = _FIRST_POINTS[0] * self._finest  # still to run before the next review
        self._is_on_trial, self._is_cold = False, True
        self._wait_s = self._waited_s = 0.0  # of stepping, between two trials
        self.started = 0
        if self._asked and self._most > 1 and self._start():
            self._share({index for batch in self._batches for index in batch})
        if self._asked or self._most < 2:
            self._trial_ticks, self._wait_s = None, math.inf

    def prepare(self, now: int) -> None:
        self._kernel.review_at = NEVER if self._trial_ticks is None else min(now + self._trial_ticks, NEVER)

    def review(self, ticks: int, seconds: float) -> None:
        self._waited_s += seconds
        if self._is_on_trial and self._trial_ticks is not None:
            self._trial_ticks -= ticks
            if self._trial_ticks <= 0:
                self._end_trial()
        elif ticks and self._waited_s >= self._wait_s:
            seconds -= _COLD_START_S * self._is_cold
            self._trial_ticks = _FIRST_POINTS[1] * self._finest if self._is_cold else None
            self._is_cold = False
            if seconds * self._finest / ticks >= _COSTLY_POINT_S:
                self._begin_trial()

    def _begin_trial(self) -> None:
        """All steps that could be shared are timed, and the kernel shares them where that pays."""
        if not (self.started or self._start()):
            self._trial_ticks, self._wait_s = None, math.inf
            return
        steps = {index for batch in self._batches for index in batch}
        self._share(steps)
        self._is_on_trial = True
        self._trial_ticks = 4 * max(self._machine.plan.tasks[index].period for index in steps)

    def _end_trial(self) -> None:
        costly = [
            [i for i in batch if self._lowered.ops[i].cost >= _COSTLY_STEP_NS] for batch in self._batches
        ]
        self._share({index for batch in costly if batch[1:] for index in batch})
        self._is_on_trial, self._trial_ticks = False, None
        self._wait_s, self._waited_s = 2 * self._wait_s + 1, 0.0

    def _start(self) -> bool:
        order = in_batches(self._machine.plan, self._is_thread_safe)
        self._batches = [entry for entry in order if isinstance(entry, list)]
        if count := min(self._most, max(map(len, self._batches), default=1)) - 1:
            self._batched_order = self._lowered.array(ctypes.c_void_p, [*self._addresses(order), None])
            address, spins = ctypes.addressof(self._kernel), not self._is_paced and count < usable_cores()
            self.started = structs.library().cosim_start_threads(address, count, bool(self._asked), spins)
        return bool(self.started)

    def _is_thread_safe(self, index: int) -> bool:
        step = self._lowered.operations[index]
        assert isinstance(step, Step)
        stated = self._machine.nodes[step.node].thread_safe
        return index in self._kinds and (
            self._machine.instances[step.node].is_thread_safe() if stated is None else stated
        )

    def _addresses(self, order: Order) -> Iterable[int]:
        lowered, spare = self._lowered, len(self._lowered.operations)
        for entry in order:
            if isinstance(entry, int):
                yield lowered.address(entry)
                continue
            lowered.ops[spare] = structs.Op(structs.BATCH, due_every=1)
            for index in (spare, *entry):
                lowered.ops[index].batch = spare
                yield lowered.address(index)
            spare += 1

    def _share(self, steps: set[int]) -> None:
        self._kernel.order = self._batched_order if steps else self._plain_order
        for index, plain in self._kinds.items():
            kind = structs.SHARED_STEP if index in steps else plain
            if index in self._lent:
                self._lent[index] = kind
            else:
                self._lowered.ops[index].kind = kind
