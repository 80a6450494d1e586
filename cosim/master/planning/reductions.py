"""The operations that keep the integrals and extremes of KPIs up to date at every step."""

import math
from collections.abc import Mapping
from fractions import Fraction

from cosim.assembly.expressions.trees import Call, is_linear, ports_in, reductions_in
from cosim.assembly.wiring import Port, variable_at
from cosim.base.duration import seconds
from cosim.master.planning.clock import Clock
from cosim.master.planning.extrapolation import is_extrapolated
from cosim.master.planning.plan import Apply, Convert, Integrate, Op, Reduction, Task
from cosim.master.planning.setup import Setup, reads_coming_mean
from cosim.master.planning.slots import Signals

_SUMS = ("integral", "mean")
_MOST_PARTS = 3600  # into which a step is divided to follow a table's rows
_PARTS_OF_A_ROW = 32  # for a function of a column that bends between two rows
_CLOCK_STEP = Fraction(900)  # tariffs change on the quarter-hour


def reduction_steps(setup: Setup) -> dict[Call, dict[Port, Fraction]]:
    """For each signal in each reduction, the longest step within which it can be taken as constant."""
    finest = min(setup.steps.values(), default=setup.every or Fraction(1))
    disturbed, sampled = {*setup.armed, *(event.port for event in setup.events)}, _sampled_columns(setup)

    def step_of(port: Port, call: Call) -> Fraction:
        if port not in setup.columns:
            return _common([setup.steps[port.node], *[finest] * (port in disturbed)])
        node, is_curved = setup.nodes[port.node], not is_linear(call.arguments[0], port.__eq__)
        spacing = node.columns[port.name].step
        row = _CLOCK_STEP if node.is_clock else seconds(spacing) if spacing else finest
        if node.is_clock or setup.columns[port].interpolation == "hold":
            if finest / (step := _common([finest, row])) <= _MOST_PARTS:
                return step
        elif is_curved and port not in sampled and call.function in _SUMS:
            row /= _PARTS_OF_A_ROW
        return finest / min(max(math.ceil(finest / row - 1e-6), 1), _MOST_PARTS)

    calls = [call for kpi in setup.kpis for call in reductions_in(kpi.tree)]
    return {call: {port: step_of(port, call) for port in ports_in(call)} for call in calls}


def _sampled_columns(setup: Setup) -> set[Port]:
    """The interpolated ones that a component reads at its communication points."""
    points = {x.source for x in setup.links if not (x.mean or x.ahead or is_extrapolated(setup, x))}
    return {
        port
        for port in points & setup.columns.keys()
        if setup.columns[port].interpolation == "linear" and not setup.nodes[port.node].is_clock
    }


def _common(steps: list[Fraction]) -> Fraction:
    denominator = math.lcm(*(step.denominator for step in steps))
    return Fraction(math.gcd(*(int(step * denominator) for step in steps)), denominator)


class Reducer:
    """Its tasks run after the plants have stepped, when every value of the coming step is known."""

    def __init__(self, setup: Setup, signals: Signals, clock: Clock, inputs: Mapping[Port, int]) -> None:
        self._setup, self._signals, self._clock, self._inputs = setup, signals, clock, inputs
        means = [x for x in setup.links if reads_coming_mean(setup, x) or is_extrapolated(setup, x)]
        self._averaged = {link.source for link in means}
        self._sampled = _sampled_columns(setup)
        self.tasks: list[Task] = []

    def add(self, call: Call, steps: Mapping[Port, Fraction], name: str) -> Reduction:
        signals, period, ops = self._signals, self._clock.count(_common([*steps.values()])), list[Op]()
        is_sum = call.function in _SUMS
        # Where no signal belongs to another time than the rest, the extremes take in the start and the stop.
        at_points = not is_sum and len({*map(self._timing, ports_in(call))} - {"steady"}) <= 1

        def slot_of(port: Port) -> int:
            if port in self._inputs:
                return self._inputs[port]
            if port in self._setup.columns and not at_points and self._counts_as_mean(port, call, is_sum):
                return signals.coming_mean(port, period, ops)
            if port in self._sampled and not at_points and (own := self._clock.count(steps[port])) != period:
                read: list[Op] = []
                read.append(
                    Convert(signals.output(port, read), held := signals.allocate(f"{name} {port}"), 1.0, 0.0)
                )
                self.tasks += [Task(op, own) for op in read]
                return held
            return signals.output(port, ops, newest=self._timing(port) == "plant" and not at_points)

        value = signals.computed(call.arguments[0], slot_of, ops)
        state = signals.allocate(name, 3 if is_sum else 1)
        if is_sum:
            ops.append(Integrate(value, state, period))
        else:
            signals.values[state] = math.inf if call.function == "minimum" else -math.inf
            ops.append(Apply(call.function[:3], (state, value, value), state))
        self.tasks += [Task(op, period) for op in ops]
        return Reduction(state, period, at_points and self._inputs.keys().isdisjoint(ports_in(call)))

    def _timing(self, port: Port) -> str:
        causality = variable_at(self._setup.nodes, port).causality
        if causality == "parameter":
            return "steady"
        if port in self._setup.columns:
            return "table"
        return "sampled" if causality == "input" or self._setup.nodes[port.node].sampled else "plant"

    def _counts_as_mean(self, port: Port, call: Call, is_sum: bool) -> bool:
        """A column counts as the components get it, so that balances close."""
        is_exact = self._setup.nodes[port.node].is_clock or self._setup.columns[port].interpolation == "hold"
        if is_exact and not is_linear(call.arguments[0], port.__eq__):
            return False  # a mean has rounding errors, which would upset `mode == 2`
        return port not in self._sampled and (is_sum or port in self._averaged)
