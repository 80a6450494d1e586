"""The plan: a flat list of operations on one array of values, which Python and the C kernel both run.

An operation's integers are slots in that array, unless they are said to be ticks. Text is held as its
index in `Plan.texts`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.assembly.expressions.trees import Call
from cosim.assembly.wiring import Port
from cosim.master.planning.clock import Clock

Floats = NDArray[np.float64]


class Column(NamedTuple):
    """A table's column as straight segments, with the integral up to each."""

    times: Floats
    values: Floats
    slopes: Floats
    integrals: Floats


@dataclass(frozen=True)
class Publish:
    """Make plants' outputs visible, now that the step they belong to has ended."""

    source: int
    target: int
    count: int


@dataclass(frozen=True)
class ReadTable:
    """A column's value at t + ahead or, with `span`, its mean over the seconds before that.

    While t is before `stop`, the mean is over the seconds after it, of which there are at most stop - t.
    """

    column: Column
    target: int
    ahead: float = 0.0
    span: float = 0.0
    stop: float = -math.inf


@dataclass(frozen=True)
class Convert:
    source: int
    target: int
    gain: float
    offset: float


@dataclass(frozen=True)
class Apply:
    """One function of an expression, as in `trees.applied`. It ignores the slots that it does not need."""

    function: str
    slots: tuple[int, int, int]
    target: int


@dataclass(frozen=True)
class Require:
    """Fail the run unless what feeds an input is a number from `low` to `high`."""

    source: int
    low: float
    high: float
    port: Port
    label: str


@dataclass(frozen=True)
class Trend:
    """Follow a signal. `state` is: its last value, its last change, and that change unless it was a jump."""

    source: int
    state: int


@dataclass(frozen=True)
class Extrapolate:
    """A value that is renewed every `period` ticks, in the middle of a step of `lead` ticks.

    `state` is that of a `Trend` with a period of `grain` ticks. No step goes beyond the tick `last`.
    """

    source: int
    target: int
    state: int
    period: int
    grain: int
    lead: int
    last: int


@dataclass(frozen=True)
class Integrate:
    """Add the held value to a running integral. `state` is: the integral, its end tick, the held value.

    It counts time in `grain` ticks, which unlike the tick does not change with what is recorded.
    """

    source: int
    state: int
    grain: int


@dataclass(frozen=True)
class Mean:
    """Take the mean of an `Integrate` over the last `period` ticks, and start it anew."""

    source: int
    target: int
    state: int
    period: int
    grain: int


@dataclass(frozen=True)
class Remember:
    """Keep a value every `period` ticks, in a ring of `count` slots at `state`."""

    source: int
    state: int
    period: int
    count: int


@dataclass(frozen=True)
class Delay:
    """A remembered value, as many ticks old as the slot `setting` says. `lead` ticks are added to now."""

    source: int
    target: int
    history: Remember
    setting: int
    lead: int


class Disturbance(NamedTuple):
    """The slots of a disturbed signal, in order."""

    overridden: float = 0.0
    value: float = 0.0
    bias: float = 0.0
    noise: float = 0.0
    seed: float = 0.0
    delay: float = 0.0


@dataclass(frozen=True)
class Disturb:
    """Override a value, or add bias and noise, as the `Disturbance` at `state` says."""

    source: int
    target: int
    state: int


@dataclass(frozen=True)
class Fetch:
    """Get variables of a component. They belong to the time `lead` ticks from now."""

    node: str
    slots: Mapping[str, int]
    lead: int


@dataclass(frozen=True)
class Step:
    """Set inputs, step, and get outputs. The step from the tick `last` is `last_dt` long; none if 0."""

    node: str
    inputs: Mapping[str, int]
    outputs: Fetch
    dt: float
    last: int
    last_dt: float
    # For an instance that takes derivatives: the slots of an input's value at the start, and of its slope.
    ramps: Mapping[str, tuple[int, int]]


@dataclass(frozen=True)
class Record:
    slots: Sequence[int]


@dataclass(frozen=True)
class Stage:
    """All that one component does. `means` keep state, so they run once per step; `feed` can be repeated."""

    means: Sequence["Op"]
    feed: Sequence["Op"]
    first_feed: Sequence["Op"]  # in its place during initialisation, where nothing is extrapolated
    step: Step
    rest: Fetch  # the outputs that no component reads


@dataclass(frozen=True)
class Coupling:
    """How components that depend on each other are stepped."""

    scheme: str = "gauss-seidel"
    iterate: bool = False
    loop_tolerance: float = 1e-9
    max_iterations: int = 50
    step_tolerance: float | None = None
    extrapolate: bool = field(default=False, repr=False)  # stored runs hold a hash of the repr
    threads: int | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Group:
    """Components stepped together with rollback. `signals` are the slots of what they exchange."""

    stages: Sequence[Stage]
    signals: Mapping[Port, int]
    coupling: Coupling
    state: int  # the last accepted step length
    reached: int  # the time within the step at which the kernel has left the rest to Python


Op = (
    Publish
    | ReadTable
    | Convert
    | Apply
    | Require
    | Trend
    | Extrapolate
    | Integrate
    | Mean
    | Remember
    | Delay
    | Disturb
    | Fetch
    | Step
    | Record
    | Group
)


class Task(NamedTuple):
    """An operation that is due every `period` ticks. A lazy one is due only just before someone looks."""

    op: Op
    period: int
    lazy: bool = False
    phase: str = ""  # "sampled" or "plant" for the tasks of a component that steps on its own


class Probe(NamedTuple):
    """The operations that leave a signal's present value in `slot`."""

    ops: Sequence[Op]
    slot: int


class Reduction(NamedTuple):
    """Where a KPI's reduction is kept: the state of an `Integrate` of that grain, or the extreme so far."""

    state: int
    period: int
    includes_stop: bool


@dataclass(frozen=True)
class Plan:
    clock: Clock
    tasks: Sequence[Task]  # one communication point, in order
    every: int  # ticks between rows; 0 records nothing
    periods: Mapping[str, int]
    stages: Mapping[str, Stage]
    start_order: Sequence[Sequence[str]]
    coupling: Coupling
    probes: Mapping[Port, Probe]
    recorded: Sequence[Port]
    visible: Mapping[Port, int]
    constants: Mapping[Port, int]  # unconnected inputs
    state: Mapping[str, slice]  # every slot that lives from one communication point to the next, by name
    values: Sequence[float]
    texts: Sequence[str | bytes]
    notes: Sequence[str]  # where cycles are broken or iterated, and means are late
    reductions: Mapping[Call, Reduction]
    partners: Mapping[str, set[str]]  # for each component, those that it must not step side by side with

    @property
    def task_periods(self) -> list[int]:
        """Each period that some task has, shortest first."""
        return sorted({task.period for task in self.tasks})

    @property
    def lazy_period(self) -> int:
        """That of the tasks which are due only before a row or a look; 0 if there are none."""
        return next((task.period for task in self.tasks if task.lazy), 0)

    @property
    def rows(self) -> int | None:
        """How many a whole run records, where that is known."""
        return -(-self.clock.last // self.every) + 1 if self.every and self.clock.stop is not None else None
