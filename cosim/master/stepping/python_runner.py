"""Runs a plan in Python."""

from collections.abc import Iterable

from cosim.master.stepping.memory import Machine
from cosim.master.stepping.operations import Action, bind


class PythonRunner:
    name = "python"
    threads = 1

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        plan = machine.plan
        self._tasks = [(bind(task.op, machine), task.period, task.lazy) for task in plan.tasks]
        self._periods, self._lazy_period = plan.task_periods, plan.lazy_period
        self._programs: dict[tuple[bool, ...], list[Action]] = {}

    def close(self) -> None:
        pass

    def note_new_values(self, nodes: Iterable[str]) -> None:
        """Each instance takes them up in its own `step`."""

    def run(self) -> None:
        """Run communication points until `control` says to return."""
        control, clock = self._machine.control, self._machine.plan.clock
        first, (numerator, denominator) = clock.count(clock.start), clock.tick.as_integer_ratio()
        now, same_until = control.now, 0
        while now < control.until and not control.pause and control.rows < control.row_limit:
            if now >= same_until:
                program, stride, same_until = self._select(now, control.until)
            control.t = t = (first + now) * numerator / denominator
            for action in program:
                action(now, t)
            control.now = now = now + stride

    def _select(self, now: int, until: int) -> tuple[list[Action], int, int]:
        """What is due now, the ticks to the next communication point, and the tick until which both hold."""
        if not self._periods:
            return [], until - now, 0
        every, finest = self._machine.plan.every, self._periods[0]
        look = until - 1  # the caller's time may lie between that tick and the next
        look = min(look, now + -now % every) if every else look
        quiet_until = look - 2 * self._lazy_period + 1
        due = [now % period == 0 for period in self._periods]
        key = (*due, now >= quiet_until)
        if key not in self._programs:
            self._programs[key] = [
                action for action, period, lazy in self._tasks if now % period == 0 and (key[-1] or not lazy)
            ]
        following = [now - now % period + period for period in self._periods]
        alone = due[0] and not any(due[1:]) and finest != every
        same_until = min([quiet_until, *(tick - finest + 1 for tick in following[1:])]) if alone else 0
        return self._programs[key], min(following) - now, same_until
