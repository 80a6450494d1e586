"""Strong coupling: iteration of algebraic loops, and error-controlled steps. Both roll components back.

kernel_loops.h holds the same arithmetic.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from cosim.assembly.wiring import Port, variable_at
from cosim.master.planning.plan import Fetch, Floats, Group, Stage
from cosim.master.stepping.memory import LocatedError, Machine
from cosim.master.stepping.operations import Action, bind, bind_all, input_writer
from cosim.model.component import Terminated

_SHORTEST_STEP = 2.0**-30  # as a share of the components' own step


def solve_loop(machine: Machine, signals: Mapping[Port, int], evaluate: Callable[[], None]) -> None:
    """Find the values in the slots that `evaluate` leaves unchanged (Anderson, 1965)."""
    coupling, slots = machine.plan.coupling, list(signals.values())
    guess = machine.array[slots]
    past: list[Floats] = []  # each result, followed by its residual
    for _ in range(coupling.max_iterations):
        machine.array[slots] = guess
        evaluate()
        result = machine.array[slots]
        error = np.abs(result - guess) / (1.0 + np.abs(result))
        if error.max(initial=0.0) <= coupling.loop_tolerance:
            return
        if not np.isfinite(error).all():
            break
        past = [*past[-len(slots) :], np.concatenate([result, result - guess])]
        guess = _accelerated(past, len(slots))
    loop = ", ".join(dict.fromkeys(port.node for port in signals))
    raise LocatedError(
        f"The loop of {loop} did not converge at {machine.moment()}: the residual is {error.max():.3g} in "
        f"{list(signals)[int(error.argmax())]}, against a tolerance of {coupling.loop_tolerance:g}. "
        "Check that the loop has a solution, shorten the step, or raise max_iterations or loop_tolerance."
    )


def _accelerated(past: list[Floats], n: int) -> Floats:
    """The mix of past results with the least residual, by Gram-Schmidt from the newest change backwards."""
    guess = past[-1][:n]
    scale = 1.0 + np.abs(guess)
    rest, basis = past[-1][n:] / scale, list[tuple[Floats, float]]()
    for newer, older in pairwise(reversed(past)):
        move = newer - older
        change = move[n:]
        change /= scale
        before = _dot(change, change)
        for other, norm in basis:
            move -= _dot(other[n:], change) / norm * other
        if (norm := _dot(change, change)) > 1e-26 * before:  # or else it adds no direction
            basis.append((move, norm))
            weight = _dot(change, rest) / norm
            guess, rest = guess - weight * move[:n], rest - weight * change
    return guess


def _dot(a: Floats, b: Floats) -> float:
    """From left to right, as the kernel adds."""
    return 0.0 + float((a * b).cumsum()[-1])


def output_slots(group: Group) -> list[int]:
    return [
        slot
        for stage in group.stages
        for one in (stage.step.outputs, stage.rest)
        for slot in one.slots.values()
    ]


def compared_slots(group: Group, machine: Machine) -> dict[Port, int]:
    """What others read is what coupling gets wrong. Another output may be a count of the steps taken."""
    read = [stage.step.outputs for stage in group.stages]
    return _reals_of(read, machine) or _reals_of([stage.rest for stage in group.stages], machine)


class _Member:
    """A component's step in two halves, so that Jacobi can set all inputs first."""

    def __init__(self, stage: Stage, machine: Machine) -> None:
        self.node, self._machine = stage.step.node, machine
        self.instance = machine.instances[self.node]
        self._feed, self._fetch = bind_all(stage.feed, machine), bind(stage.step.outputs, machine)
        self._write, self._slots = input_writer(stage.step, machine)
        self.terminated = False  # it then holds its outputs while the others finish the step

    def set_inputs(self, now: int, t: float) -> None:
        self._feed(now, t)
        if not self.terminated:
            self._guarded(lambda: self._write(self._machine.array[self._slots].tolist()))

    def step(self, now: int, t: float, dt: float) -> None:
        if not self.terminated:
            self._guarded(lambda: self.instance.step(t, dt))
        self._fetch(now, t)

    def save(self) -> tuple[object, bool]:
        return self._guarded(self.instance.get_state), self.terminated

    def restore(self, saved: tuple[object, bool]) -> None:
        state, self.terminated = saved
        self._guarded(lambda: self.instance.set_state(state))

    def _guarded(self, call: Callable[[], object]) -> object:
        try:
            return call()
        except Terminated:
            self.terminated = True
            return None
        except (Exception, SystemExit) as error:
            raise self._machine.failure(self.node, error) from error


class _GroupStepper:
    def __init__(self, group: Group, machine: Machine) -> None:
        self._group, self._machine = group, machine
        self._members = [_Member(stage, machine) for stage in group.stages]
        self._sampled = machine.nodes[self._members[0].node].sampled
        self._outputs, self._reals = output_slots(group), compared_slots(group, machine)
        self._fetch_rest = bind_all([stage.rest for stage in group.stages], machine)

    def __call__(self, now: int, t: float) -> None:
        dt = min(
            stage.step.last_dt if now == stage.step.last else stage.step.dt for stage in self._group.stages
        )
        if dt and self._group.coupling.step_tolerance and not self._sampled:
            self._step_with_error_control(now, t, dt, self._group.coupling.step_tolerance)
        elif dt:
            self._step(now, t, dt)
        for member in self._members:  # a wish to end counts only in a step that is kept
            if member.terminated:
                member.terminated = False
                self._machine.request_end(member.node, now + self._machine.plan.periods[member.node])

    def _sweep(self, now: int, t: float, dt: float) -> None:
        jacobi = self._group.coupling.scheme == "jacobi" and not self._sampled
        for member in self._members:
            member.set_inputs(now, t)
            if not jacobi:
                member.step(now, t, dt)
        for member in self._members if jacobi else ():
            member.step(now, t, dt)

    def _step(self, now: int, t: float, dt: float) -> None:
        if not self._group.coupling.iterate:
            self._sweep(now, t, dt)
            return
        roll_back = self._save_states()

        def evaluate() -> None:
            roll_back()
            self._sweep(now, t, dt)

        solve_loop(self._machine, self._group.signals, evaluate)

    def _save_states(self) -> Callable[[], None]:
        states = [member.save() for member in self._members]

        def roll_back() -> None:
            for member, state in zip(self._members, states, strict=True):
                member.restore(state)

        return roll_back

    def _step_with_error_control(self, now: int, t: float, whole: float, tolerance: float) -> None:
        """Step doubling (Schierz, Arnold and Clauß, 2012): two half steps judge one whole step."""
        machine, array = self._machine, self._machine.array
        end, length = t + whole, float(array[self._group.state]) or whole
        t, array[self._group.reached] = max(t, float(array[self._group.reached])), -math.inf
        while t < end:
            dt = end - t if t + 1.01 * length >= end else length
            roll_back, before = self._save_states(), array[self._outputs]
            coarse = self._outputs_after(now, t, dt, halved=False)
            roll_back()
            array[self._outputs] = before
            fine = self._outputs_after(now, t, dt, halved=True)
            errors = np.abs(fine - coarse) / (1.0 + np.abs(fine))
            error = float(errors.max(initial=0.0)) / tolerance
            factor = min(2.0, max(0.2, 0.9 / math.sqrt(error))) if error else 2.0
            if error <= 1.0:
                length = min(whole, max(length, dt * factor) if dt < length else dt * factor)
                t = end if dt == end - t else t + dt
                continue
            roll_back()
            array[self._outputs] = before
            length = dt * factor
            if length < whole * _SHORTEST_STEP or t + length / 2 == t:
                names = ", ".join(member.node for member in self._members)
                raise LocatedError(
                    f"{names}: no step meets step_tolerance = {tolerance:g} at {machine.moment()}, "
                    f"because of {list(self._reals)[int(errors.argmax())]}. "
                    "Raise it or, for an algebraic loop, set iterate = true."
                )
        array[self._group.state] = length

    def _expect_rollback(self, expected: bool) -> None:
        for member in self._members:
            member.instance.expect_rollback(expected)

    def _outputs_after(self, now: int, t: float, dt: float, halved: bool) -> Floats:
        self._step(now, t, dt / 2 if halved else dt)
        if halved:
            self._expect_rollback(True)  # to the start of the first half
            self._step(now, t + dt / 2, dt / 2)
            self._expect_rollback(not self._machine.control.is_final)
        self._fetch_rest(now, t)
        return self._machine.array[list(self._reals.values())]


def _reals_of(fetches: list[Fetch], machine: Machine) -> dict[Port, int]:
    slots = {Port(fetch.node, name): slot for fetch in fetches for name, slot in fetch.slots.items()}
    return {port: slot for port, slot in slots.items() if variable_at(machine.nodes, port).type is float}


@bind.register
def _(op: Group, machine: Machine) -> Action:
    return _GroupStepper(op, machine)
