"""The operations that keep the integrals and extremes of KPIs up to date at every step."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction

from cosim.assembly.expressions.trees import Call, is_linear, ports_in, reductions_in
from cosim.assembly.wiring import Port, variable_at
from cosim.master.planning.clock import Clock
from cosim.master.planning.extrapolation import is_extrapolated
from cosim.master.planning.plan import Apply, Integrate, Op, Reduction, Task
from cosim.master.planning.setup import Setup, reads_coming_mean
from cosim.master.planning.slots import Signals

_MOST_PARTS = 3600  # into which a step is divided to follow a table's rows


def reduction_steps(setup: Setup) -> dict[Call, Fraction]:
    """For each reduction, the longest step within which none of its signals changes or has a new row."""
    finest = min(setup.steps.values(), default=setup.every or Fraction(1))
    disturbed = {event.port for event in setup.events}

    def steps_of(port: Port) -> Iterable[Fraction]:
        if port.node in setup.steps:
            yield setup.steps[port.node]
        if port in disturbed:
            yield finest
        if port in setup.columns:
            node = setup.nodes[port.node]
            row = 3600.0 if node.is_clock else node.columns[port.name].step or finest
            yield finest / min(max(math.ceil(float(finest) / float(row) - 1e-6), 1), _MOST_PARTS)

    return {
        call: _common([step for port in ports_in(call) for step in steps_of(port)])
        for kpi in setup.kpis
        for call in reductions_in(kpi.tree)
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
        points = [x for x in setup.links if not (x.mean or x.ahead or is_extrapolated(setup, x))]
        self._sampled = {link.source for link in points}
        self.tasks: list[Task] = []

    def add(self, call: Call, step: Fraction, name: str) -> Reduction:
        signals, period, ops = self._signals, self._clock.count(step), list[Op]()
        is_sum = call.function in ("integral", "mean")
        # Where no signal belongs to another time than the rest, the extremes take in the start and the stop.
        at_points = not is_sum and len({*map(self._timing, ports_in(call))} - {"steady"}) <= 1

        def slot_of(port: Port) -> int:
            if port in self._inputs:
                return self._inputs[port]
            if port in self._setup.columns and not at_points and self._counts_as_mean(port, call, is_sum):
                return signals.coming_mean(port, period, ops)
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
