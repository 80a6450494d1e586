"""Each operation of a plan in Python. kernel.c holds the same arithmetic, in the same order."""

import math
import struct
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any

from cosim.assembly.expressions.trees import applied
from cosim.master.planning import plan
from cosim.master.stepping.memory import Machine
from cosim.model.component import Terminated, Writer

Action = Callable[[int, float], None]  # called with the present tick and time
_MASK = 2**64 - 1


@singledispatch
def bind(op: plan.Op, machine: Machine) -> Action:
    """The function that carries out an operation."""
    raise TypeError(op)


def bind_all(ops: Sequence[plan.Op], machine: Machine) -> Action:
    actions = [bind(op, machine) for op in ops]

    def run(now: int, t: float) -> None:
        for action in actions:
            action(now, t)

    return run


@bind.register
def _(op: plan.Publish, machine: Machine) -> Action:
    source = machine.values[op.source : op.source + op.count]
    target = machine.values[op.target : op.target + op.count]

    def publish(now: int, t: float) -> None:
        target[:] = source

    return publish


@bind.register
def _(op: plan.ReadTable, machine: Machine) -> Action:
    slots = machine.values
    columns: list[Any] = [array.data for array in op.column]
    times, values, slopes, integrals = columns

    def locate(t: float) -> tuple[int, float]:
        row = max(bisect_right(times, t) - 1, 0)
        return row, t - times[row]

    def read(now: int, t: float) -> None:
        is_coming = t < op.stop
        span = min(op.span, op.stop - t) if is_coming else op.span
        end = t + op.ahead + span if is_coming else t + op.ahead
        row, x = locate(end)
        if not span or not (now or is_coming):
            slots[op.target] = values[row] + slopes[row] * x
            return
        old, w = locate(end - span)
        whole = integrals[row] - integrals[old]
        parts = x * (values[row] + 0.5 * slopes[row] * x) - w * (values[old] + 0.5 * slopes[old] * w)
        slots[op.target] = (whole + parts) / span

    return read


@bind.register
def _(op: plan.Convert, machine: Machine) -> Action:
    values, source, target, gain, offset = machine.values, op.source, op.target, op.gain, op.offset

    def convert(now: int, t: float) -> None:
        values[target] = values[source] * gain + offset

    return convert


@bind.register
def _(op: plan.Apply, machine: Machine) -> Action:
    values, function, (a, b, c), target = machine.values, op.function, op.slots, op.target

    def apply(now: int, t: float) -> None:
        values[target] = applied(function, values[a], values[b], values[c])

    return apply


@bind.register
def _(op: plan.Require, machine: Machine) -> Action:
    values = machine.values

    def require(now: int, t: float) -> None:
        if not op.low <= (value := values[op.source]) <= op.high:
            raise machine.unfit(op, value)

    return require


@bind.register
def _(op: plan.Trend, machine: Machine) -> Action:
    values, state = machine.values, machine.values[op.state : op.state + 3]

    def follow(now: int, t: float) -> None:
        change, limit = values[op.source] - state[0] if now else 0.0, 2 * state[1]
        is_steady = change * limit > 0 and not math.isinf(change)
        state[2] = (change if abs(change) < abs(limit) else limit) if is_steady else 0.0
        state[0], state[1] = values[op.source], change

    return follow


@bind.register
def _(op: plan.Extrapolate, machine: Machine) -> Action:
    values = machine.values

    def extrapolate(now: int, t: float) -> None:
        ticks = now % op.period + 0.5 * min(op.lead, op.last - now)
        values[op.target] = values[op.source] + values[op.state + 2] * (ticks / op.grain)

    return extrapolate


@bind.register
def _(op: plan.Integrate, machine: Machine) -> Action:
    values, state = machine.values, machine.values[op.state : op.state + 3]

    def integrate(now: int, t: float) -> None:
        state[0] += state[2] * ((now - state[1]) / op.grain)
        state[1], state[2] = now, values[op.source]

    return integrate


@bind.register
def _(op: plan.Mean, machine: Machine) -> Action:
    values, state = machine.values, machine.values[op.state : op.state + 3]

    def mean(now: int, t: float) -> None:
        integral = state[0] + state[2] * ((now - state[1]) / op.grain)
        values[op.target] = integral / (op.period / op.grain) if now else values[op.source]
        state[0], state[1] = 0.0, now

    return mean


@bind.register
def _(op: plan.Remember, machine: Machine) -> Action:
    values = machine.values

    def remember(now: int, t: float) -> None:
        values[op.state + now // op.period % op.count] = values[op.source]

    return remember


@bind.register
def _(op: plan.Delay, machine: Machine) -> Action:
    values, ring = machine.values, op.history

    def delay(now: int, t: float) -> None:
        age = int(values[op.setting])
        old = ring.state + max(now + op.lead - age, 0) // ring.period % ring.count
        values[op.target] = values[old if age else op.source]

    return delay


@bind.register
def _(op: plan.Disturb, machine: Machine) -> Action:
    values = machine.values
    state = values[op.state : op.state + len(plan.Disturbance._fields)]

    def disturb(now: int, t: float) -> None:
        overridden, value, bias, noise, seed, _ = state
        if not overridden:
            value = values[op.source] + bias
            if noise:
                value += noise * _gaussian(int(seed), t)
        values[op.target] = value

    return disturb


def _gaussian(seed: int, t: float) -> float:
    """Noise as a function of seed and time alone, so every reader sees the same and nothing is saved."""
    first = _mix(_mix(seed) ^ struct.unpack("Q", struct.pack("d", t))[0])
    u, v = ((first >> 11) + 1) * 2.0**-53, (_mix(first) >> 11) * 2.0**-53
    return math.sqrt(-2.0 * math.log(u)) * math.cos(math.tau * v)


def _mix(x: int) -> int:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    x = (x + 0x9E3779B97F4A7C15) & _MASK
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & _MASK
    return x ^ x >> 31


@bind.register
def _(op: plan.Fetch, machine: Machine) -> Action:
    values, slots = machine.values, list(op.slots.values())
    read = machine.reader(op.node, list(op.slots))

    def fetch(now: int, t: float) -> None:
        try:
            for slot, value in zip(slots, read()):  # noqa: B905 (strict=True is slow, and the lengths are equal)
                values[slot] = value
                if value != value:
                    raise machine.not_a_number(op.node, list(op.slots)[slots.index(slot)], op.lead)
        except (TypeError, ValueError, OverflowError) as error:
            raise machine.failure(op.node, _not_numeric(op, read) or error) from error
        except Exception as error:
            raise machine.failure(op.node, error) from error

    return fetch


def _not_numeric(op: plan.Fetch, read: Callable[[], Sequence[Any]]) -> TypeError | None:
    for name, value in zip(op.slots, read(), strict=True):
        try:
            struct.pack("d", value)
        except (struct.error, OverflowError):
            return TypeError(f"{name} must be a number, but is {value!r:.60}")
    return None


def step_inputs(op: plan.Step, machine: Machine) -> tuple[dict[str, int], dict[str, int]]:
    """The slots of the inputs' values, and those of their slopes if the instance takes any."""
    if not (op.ramps and machine.instances[op.node].slope_setter(list(op.ramps))):
        return dict(op.inputs), {}
    begins = {name: begin for name, (begin, _) in op.ramps.items()}
    return {**op.inputs, **begins}, {name: slope for name, (_, slope) in op.ramps.items()}


def input_writer(op: plan.Step, machine: Machine) -> tuple[Writer, list[int]]:
    """A function that sets all that a step needs, and the slots whose values it takes."""
    inputs, slopes = step_inputs(op, machine)
    write, count = machine.writer(op.node, list(inputs)), len(inputs)
    if not (found := slopes and machine.instances[op.node].slope_setter(list(slopes))):
        return write, list(inputs.values())

    def write_both(values: Sequence[Any]) -> None:
        write(values[:count])
        found[0](values[count:])

    return write_both, [*inputs.values(), *slopes.values()]


@bind.register
def _(op: plan.Step, machine: Machine) -> Action:
    values, advance = machine.values, machine.instances[op.node].step
    write, slots = input_writer(op, machine)
    fetch, last, usual_dt = bind(op.outputs, machine), op.last, op.dt

    def step(now: int, t: float) -> None:
        dt = op.last_dt if now == last else usual_dt
        if not dt:
            return
        try:
            write([values[slot] for slot in slots])
            advance(t, dt)
        except Terminated:
            machine.request_end(op.node, now + machine.plan.periods[op.node])
        except (Exception, SystemExit) as error:
            raise machine.failure(op.node, error) from error
        fetch(now, t)

    return step


@bind.register
def _(op: plan.Record, machine: Machine) -> Action:
    values, rows, control = machine.values, machine.rows, machine.control

    def record(now: int, t: float) -> None:
        rows[control.rows] = [t, *[values[slot] for slot in op.slots]]
        control.rows += 1

    return record
