"""First-order inputs for plants: the value in the middle of the step, or a value and its slope."""

import math
import re
from collections.abc import Container, Mapping

from cosim.assembly.expressions.sources import ExpressionLink
from cosim.assembly.swap import unwrapped
from cosim.assembly.wiring import UNSCALED, Link, Port, Scale, variable_at
from cosim.base.version import MODEL_PACKAGES
from cosim.master.planning.clock import Clock
from cosim.master.planning.plan import Apply, Convert, Extrapolate, Op, Task, Trend
from cosim.master.planning.setup import Setup
from cosim.master.planning.slots import Signals
from cosim.model.component import Variable


def is_extrapolated(setup: Setup, link: Link) -> bool:
    """Whether it carries a continuous signal to a plant that is to get it to first order."""
    if not setup.coupling.extrapolate or link.mean or link.ahead:
        return False
    source, target = (variable_at(setup.nodes, port) for port in (link.source, link.target))
    if isinstance(link, ExpressionLink) and link.expression.is_truth:
        return False
    if link.source in setup.columns and setup.columns[link.source].interpolation == "hold":
        return False
    is_sampled = any(setup.nodes[port.node].sampled for port in (link.source, link.target))
    return (
        _is_continuous(source)
        and _is_continuous(target)
        and not (is_sampled or _is_a_steps_power(setup, link.source))
    )


def _is_a_steps_power(setup: Setup, port: Port) -> bool:
    """A bundled plant's power stands for its whole step, so that energy balances close."""
    node = setup.nodes[port.node]
    model = None if node.is_table else getattr(unwrapped(node.component), "model", None)
    is_bundled = any(base.__module__.partition(".")[0] in MODEL_PACKAGES for base in type(model).__mro__)
    return is_bundled and bool(re.fullmatch(r"[kM]?(W|var|VA)", variable_at(setup.nodes, port).unit))


def _is_continuous(variable: Variable) -> bool:
    return variable.type is float and not (
        variable.discrete or variable.tunable or variable.causality == "parameter"
    )


class Extrapolator:
    """`stepped` are the components that take their step before the reader does."""

    def __init__(self, setup: Setup, signals: Signals, clock: Clock, periods: Mapping[str, int]) -> None:
        self._setup, self._signals, self._clock, self._periods = setup, signals, clock, periods
        self._trends: dict[tuple[Port, int], int] = {}

    def applies_to(self, port: Port) -> bool:
        return any(is_extrapolated(self._setup, link) for link in self._signals.links.get(port, ()))

    def middle(self, port: Port, ops: list[Op], newest: Container[str], stepped: Container[str]) -> int:
        return self._input(port, True, ops, newest, stepped)

    def ramp(
        self,
        port: Port,
        middle: int,
        scale: Scale,
        ops: list[Op],
        newest: Container[str],
        stepped: Container[str],
    ) -> tuple[int, int]:
        """The value at the start of the step, and the slope that leads from it through the `middle`."""
        signals = self._signals
        ops.append(
            Convert(self._input(port, False, ops, newest, stepped), begin := signals.allocate(), *scale)
        )
        ops.append(Convert(begin, slope := signals.allocate(), -1.0, 0.0))
        half = self._half_step(port.node, ops)
        ops += [Apply("add", (middle, slope, slope), slope), Apply("divide", (slope, half, half), slope)]
        return begin, slope

    def _half_step(self, node: str, ops: list[Op]) -> int:
        """In seconds. The last step may be shorter, so this is time itself, extrapolated from 0."""
        signals, period = self._signals, self._periods[node]
        state = signals.allocate("", 3)
        signals.values[state + 2] = float(self._clock.tick)
        ops.append(Extrapolate(state, half := signals.allocate(), state, 1, 1, period, self._clock.last))
        return half

    def _input(
        self, port: Port, is_middle: bool, ops: list[Op], newest: Container[str], stepped: Container[str]
    ) -> int:
        signals, period = self._signals, self._periods[port.node]

        def through(link: Link) -> int:
            source = link.source
            if not is_extrapolated(self._setup, link) or (source in self._setup.columns and not is_middle):
                return signals.through(link, ops, period, newest)
            if source in self._setup.columns:
                return signals.convert(signals.coming_mean(source, period, ops), link.scale, ops)
            is_known = source.node in newest and source.node in stepped
            slot = (
                self._between(source, is_middle, ops)
                if is_known
                else self._beyond(source, period, is_middle, ops)
            )
            slot = signals.convert(
                slot, self._setup.nodes[source.node].scales.get(source.name, UNSCALED), ops
            )
            slot = self._within(variable_at(self._setup.nodes, source), slot, ops)
            return signals.convert(signals.disturb(source, slot, ops, False), link.scale, ops)

        return signals.disturb(port, signals.combined(port, through, ops), ops, False)

    def _between(self, source: Port, is_middle: bool, ops: list[Op]) -> int:
        """The source has taken the same step already."""
        begin, end = self._signals.visible[source], self._signals.pending[source]
        if not is_middle:
            return begin
        ops.append(Apply("add", (begin, end, end), total := self._signals.allocate()))
        return self._signals.convert(total, (0.5, 0.0), ops)

    def _beyond(self, source: Port, period: int, is_middle: bool, ops: list[Op]) -> int:
        """The trend spans the reader's step at least, so that a fast source's ripple is not magnified."""
        signals, own = self._signals, self._periods[source.node]
        slot, longer = signals.visible[source], math.ceil(period / own) * own
        if (source, longer) not in self._trends:
            state = self._trends[source, longer] = signals.allocate(f"trend of {source} over {longer}", 3)
            signals.observers.append(Task(Trend(slot, state), longer))
        state, target = self._trends[source, longer], signals.allocate()
        ops.append(Extrapolate(slot, target, state, own, longer, period * is_middle, self._clock.last))
        return target

    def _within(self, variable: Variable, slot: int, ops: list[Op]) -> int:
        for function, limit in (("max", variable.min), ("min", variable.max)):
            if limit is not None:
                bound, bounded = self._signals.number(float(limit)), self._signals.allocate()
                ops.append(Apply(function, (slot, bound, bound), bounded))
                slot = bounded
        return slot
