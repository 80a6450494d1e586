"""Lays signals out in slots, and writes the operations that bring a signal to a reader."""

import math
from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np

from cosim.assembly.expressions.sources import ExpressionLink
from cosim.assembly.expressions.trees import Tree
from cosim.assembly.wiring import UNSCALED, Link, Port, Scale, variable_at
from cosim.base.errors import SetupError
from cosim.master.planning import plan
from cosim.master.planning.clock import Clock
from cosim.master.planning.events import state_blocks
from cosim.master.planning.plan import Column, Op, Task
from cosim.master.planning.setup import Setup, is_held, reads_coming_mean
from cosim.series.series import TextSeries

MAX_DELAY_STEPS = 10_000_000
_ROUNDING = 1e-10  # s: a held value must not come a step late because its stamp is 0.30000000000000004


class Signals:
    """The methods that return a slot append to `ops` whatever must run first."""

    def __init__(self, setup: Setup, clock: Clock, periods: dict[str, int]) -> None:
        self.values: list[float] = []
        self.texts: list[str | bytes] = []
        self.state: dict[str, slice] = {}
        self.visible: dict[Port, int] = {}
        self.pending: dict[Port, int] = {}  # a plant's outputs until its step has ended
        self.constants: dict[Port, int] = {}
        self.links: dict[Port, list[Link]] = {}  # several where an expression feeds the input
        for link in setup.links:
            self.links.setdefault(link.target, []).append(link)
        self.table_reads: list[Task] = []
        self.observers: list[Task] = []  # they run once all values at t are known
        self.disturbed = {event.port for event in setup.events if event.action != "set"}
        self.disturbed |= {*setup.overridable, *setup.armed}
        self._setup, self._clock, self._periods = setup, clock, periods
        self._finest = min(periods.values(), default=1)
        self._columns: dict[tuple[Port, bool], Column] = {}
        self._reads: dict[tuple[Any, ...], int] = {}
        self._means: dict[tuple[Port, Port], int] = {}
        self._histories: dict[Port, plan.Remember] = {}
        self._delays = {port: clock.count(longest) for port, longest in setup.armed.items()}
        for event in setup.events:
            if event.action == "delay":
                self._delays[event.port] = max(clock.count(event.value), self._delays.get(event.port, 0))
        for name, first in state_blocks(setup.events, setup.armed).items():
            self.allocate(name, len(first))
            self.values[self.state[name]] = first
        for port in setup.overridable:
            self.allocate(f"disturbance {port}", len(plan.Disturbance._fields))

    def allocate(self, name: str = "", length: int = 1) -> int:
        """New slots. Those with a name are state, which a checkpoint keeps."""
        first = len(self.values)
        self.values += [0.0] * length
        if name:
            self.state[name] = slice(first, first + length)
        return first

    def number(self, value: float) -> int:
        """A new slot that holds it."""
        self.values.append(value)
        return len(self.values) - 1

    def place_outputs(self, ports: Sequence[Port], sampled: bool) -> plan.Publish | None:
        """Give outputs adjoining slots, so that one copy publishes them all."""
        self.visible |= {port: self.allocate(f"signal {port}") for port in ports}
        self.pending |= {
            port: self.visible[port] if sampled else self.allocate(f"next {port}") for port in ports
        }
        if sampled or not ports:
            return None
        return plan.Publish(self.pending[ports[0]], self.visible[ports[0]], len(ports))

    def output(self, port: Port, ops: list[Op], period: int = 0, newest: bool = False) -> int:
        """An output at t or, if `newest`, at the end of its step. `period` shares table reads."""
        return self.disturb(port, self._plain_output(port, ops, period, newest), ops, newest)

    def input(self, port: Port, ops: list[Op], period: int = 0, newest: Container[str] = ()) -> int:
        """`newest` are the components whose outputs it takes from the end of their step."""
        is_fresh = any(link.source.node in newest and not link.mean for link in self.links.get(port, ()))
        return self.disturb(port, self._plain_input(port, ops, period, newest), ops, is_fresh)

    def computed(self, tree: Tree, slot_of: Callable[[Port], int], ops: list[Op]) -> int:
        """An expression's value."""
        if isinstance(tree, Port):
            return slot_of(tree)
        if isinstance(tree, float):
            return self.number(tree)
        first, *rest = [self.computed(argument, slot_of, ops) for argument in tree.arguments]
        target = self.allocate()
        if tree.function == "select":
            ops.append(plan.Apply(tree.function, (first, rest[0], rest[1]), target))
            return target
        for index, slot in enumerate(rest or [first]):
            ops.append(plan.Apply(tree.function, (target if index else first, slot, slot), target))
        return target

    def coming_mean(
        self, port: Port, period: int, ops: list[Op], ahead: float = 0, hold: bool = False
    ) -> int:
        """A column's mean over the next `period` ticks."""
        stop, span = self._clock.stop, float(period * self._clock.tick)
        until = math.inf if stop is None else float(stop)
        ops.append(plan.ReadTable(self._column(port, hold), slot := self.allocate(), ahead, span, until))
        return slot if ahead else self.disturb(port, slot, ops, False)

    def take_mean(self, link: Link, ops: list[Op]) -> None:
        """Make the mean that `input` then gives for this link."""
        period = self._periods[link.target.node]
        name = f"{link.target} from {link.source}" if isinstance(link, ExpressionLink) else link.target
        target = self._means[link.source, link.target] = self.allocate(f"mean {name}")
        span = float(period * self._clock.tick)
        if reads_coming_mean(self._setup, link):
            mean = self.coming_mean(
                link.source, period, ops, float(link.ahead), is_held(self._setup.nodes, link)
            )
            ops.append(plan.Convert(mean, target, *UNSCALED))
            return
        if link.source in self._setup.columns and link.source not in self.disturbed:
            column = self._column(link.source, is_held(self._setup.nodes, link))
            ops.append(plan.ReadTable(column, target, float(link.ahead), span))
            return
        state = self.allocate(f"integral {name}", 3)
        grain = math.gcd(period, self._period_of(link.source))
        feed: list[Op] = []
        feed.append(plan.Integrate(self._source(link, feed), state, grain))
        self.observers += [Task(op, self._period_of(link.source)) for op in feed]
        ops.append(plan.Mean(self._source(link, ops), target, state, period, grain))

    def convert(self, slot: int, scale: Scale, ops: list[Op]) -> int:
        if scale == UNSCALED:
            return slot
        ops.append(plan.Convert(slot, target := self.allocate(), *scale))
        return target

    def _period_of(self, port: Port) -> int:
        """How often a signal can change."""
        sources = [port if link.mean else link.source for link in self.links.get(port, ())] or [port]
        return math.gcd(*(self._periods.get(source.node, self._finest) for source in sources))

    def _source(self, link: Link, ops: list[Op]) -> int:
        """What a link's source is now, before its mean is taken."""
        if link.source in self._setup.columns and is_held(self._setup.nodes, link):
            return self.disturb(link.source, self._read_table(link.source, ops, 0, 0.0, True), ops, False)
        return self.output(link.source, ops)

    def _plain_output(self, port: Port, ops: list[Op], period: int, newest: bool) -> int:
        if port in self._setup.columns:
            return self._read_table(port, ops, period, 0.0, False)
        slot = (self.pending if newest else self.visible)[port]
        return self.convert(slot, self._setup.nodes[port.node].scales.get(port.name, UNSCALED), ops)

    def _plain_input(self, port: Port, ops: list[Op], period: int, newest: Container[str]) -> int:
        if port not in self.links:
            return self._constant(port)
        return self.combined(port, lambda link: self.through(link, ops, period, newest), ops)

    def combined(self, port: Port, slot_of: Callable[[Link], int], ops: list[Op]) -> int:
        """A connected input, from what arrives through each of its links."""
        first, variable = self.links[port][0], variable_at(self._setup.nodes, port)
        slots = {link.source: slot_of(link) for link in self.links[port]}
        is_computed = isinstance(first, ExpressionLink)
        if isinstance(first, ExpressionLink):
            slot = self.computed(first.expression.tree, slots.__getitem__, ops)
        else:
            slot = slots[first.source]
        low, high = (variable.min, variable.max) if variable.tunable else (None, None)
        if is_computed or (low, high) != (None, None):
            limits = -math.inf if low is None else low, math.inf if high is None else high
            ops.append(plan.Require(slot, *limits, port, first.label))
        return slot

    def through(self, link: Link, ops: list[Op], period: int, newest: Container[str]) -> int:
        if link.mean:
            slot = self._means[link.source, link.target]
        elif link.source in self._setup.columns:
            hold = is_held(self._setup.nodes, link)
            slot = self._read_table(link.source, ops, period, float(link.ahead), hold)
            slot = slot if link.ahead else self.disturb(link.source, slot, ops, False)
        else:
            slot = self.output(link.source, ops, period, link.source.node in newest)
        return self.convert(slot, link.scale, ops)

    def _constant(self, port: Port) -> int:
        if port not in self.constants:
            variable = variable_at(self._setup.nodes, port)
            start = variable.type() if variable.start is None else variable.start
            if variable.type in (str, bytes):
                self.texts.append(start)
                start = len(self.texts) - 1
            self.constants[port] = self.allocate(f"input {port}")
            self.values[-1] = float(start)
        return self.constants[port]

    def _read_table(self, port: Port, ops: list[Op], period: int, ahead: float, hold: bool) -> int:
        key = (port, period, ahead, hold)
        if period and key in self._reads:
            return self._reads[key]
        slack = min(_ROUNDING, float(self._finest * self._clock.tick) / 1000) if hold else 0.0
        read = plan.ReadTable(self._column(port, hold), self.allocate(), ahead + slack)
        if period:
            self._reads[key] = read.target
            self.table_reads.append(Task(read, period))
        else:
            ops.append(read)
        return read.target

    def _column(self, port: Port, hold: bool) -> Column:
        if (port, hold) not in self._columns:
            series = (self._setup.held if hold else self._setup.columns)[port]
            times = series.seconds - self._setup.span.offset_of(series)
            values = np.ascontiguousarray(series.values, dtype=np.float64)
            if isinstance(series, TextSeries):
                used, places = np.unique(values.astype(int), return_inverse=True)
                values = np.array([self._kept_text(series.texts[code]) for code in used])[places]
            widths, slopes = np.diff(times), np.zeros(len(times))
            if series.interpolation == "linear":
                np.divide(np.diff(values), widths, out=slopes[:-1], where=widths > 0)
            areas = widths * (values[:-1] + 0.5 * slopes[:-1] * widths)
            self._columns[port, hold] = Column(times, values, slopes, np.append(0.0, np.cumsum(areas)))
        return self._columns[port, hold]

    def _kept_text(self, text: str | bytes) -> float:
        """A text's index. It gets a slot of its own, because a run forgets the texts that no slot holds."""
        self.values.append(float(len(self.texts)))
        self.texts.append(text)
        return self.values[-1]

    def disturb(self, port: Port, slot: int, ops: list[Op], newest: bool) -> int:
        if port not in self.disturbed:
            return slot
        state = self.state[f"disturbance {port}"].start
        if port in self._delays:
            history = self._history(port)
            setting = state + plan.Disturbance._fields.index("delay")
            ops.append(plan.Delay(slot, slot := self.allocate(), history, setting, history.period * newest))
        ops.append(plan.Disturb(slot, slot := self.allocate(), state))
        return slot

    def _history(self, port: Port) -> plan.Remember:
        if port not in self._histories:
            period = self._period_of(port)
            count = self._delays[port] // period + 2
            if count > MAX_DELAY_STEPS:
                raise SetupError(f"The delay on {port} is over {MAX_DELAY_STEPS:,} steps. Shorten it.")
            feed: list[Op] = []
            is_input = variable_at(self._setup.nodes, port).causality == "input"
            source = (
                self._plain_input(port, feed, 0, ()) if is_input else self._plain_output(port, feed, 0, False)
            )
            self._histories[port] = plan.Remember(
                source, self.allocate(f"history {port}", count), period, count
            )
            feed = [op for op in feed if not isinstance(op, plan.Require)]  # the reader checks what it gets
            self.observers += [Task(op, period) for op in (*feed, self._histories[port])]
        return self._histories[port]
