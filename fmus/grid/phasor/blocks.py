"""What machines and controls are built from: integrators, which the grid steps together, and saturation."""

import math
from typing import Any, ClassVar

from cosim import Model, Parameter
from cosim.base.errors import SetupError

UNLIMITED = 1e30
JUDGE, UNDO = 4, 5  # what `advance` does after the stages 0 to 3 of the classical Runge-Kutta method


def Constant(default: float, unit: str, description: str, min: float | None = None) -> Any:
    """A parameter from which the steady state is derived."""
    return Parameter(default, unit, min=min, description=description, tunable=False)


def clipped(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


class Integrator:
    """A state `value`, whose derivative its owner puts in `rate`. Its limits do not wind up."""

    def __init__(self) -> None:
        self.value = self.rate = 0.0
        self.low, self.high = -UNLIMITED, UNLIMITED
        self.excess = 0.0  # by which it started beyond its limits
        self._before = self._total = self._last_rate = 0.0

    def start(self, value: float, low: float = -UNLIMITED, high: float = UNLIMITED) -> None:
        """A limit that the steady state lies beyond is moved there."""
        self.value, self.rate = value, 0.0
        self.low, self.high = min(low, value), max(high, value)
        self.excess = max(low - value, value - high, 0.0)

    def lag(self, signal: float, time: float) -> float:
        """The output of 1 / (1 + time s)."""
        if time > 0.0:
            self.rate = (signal - self.value) / time
            return self.value
        return clipped(signal, self.low, self.high)

    def lead_lag(self, signal: float, lead: float, lag: float) -> float:
        """The output of (1 + lead s) / (1 + lag s). Without a lag, the signal passes unchanged."""
        return self.lag(signal, lag) + lead * self.rate

    def advance(self, stage: int, h: float) -> float:
        """JUDGE gives the step's error, from the embedded method of third order."""
        if stage == 0:
            self._before, self._total = self.value, self.rate
            change = 0.5 * h * self.rate
        elif stage < 3:
            self._total += 2.0 * self.rate
            change = 0.5 * stage * h * self.rate
        elif stage == 3:
            self._last_rate = self.rate
            change = h / 6.0 * (self._total + self.rate)
        elif stage == UNDO:
            change = 0.0
        else:
            return self._error(h)
        self.value = clipped(self._before + change, self.low, self.high)
        return 0.0

    def _error(self, h: float) -> float:
        if self.low < self.value < self.high:
            slip = abs(self.rate - self._last_rate)
        else:  # it is exact at its limit, but what it drives has missed the corner
            slip = min(h * abs(self.rate), abs(self.value - self._before))
        error = h / 6.0 * slip / (1.0 + abs(self.value))
        return error if abs(self.rate) < UNLIMITED else UNLIMITED


class Dynamic(Model):
    """A model whose states are the Integrators among its class attributes."""

    constants: ClassVar[tuple[str, ...]] = ()
    """The parameters that a DYR record gives. By default that is all, in the order of their declaration."""

    def __init__(self, **values: Any) -> None:
        for name in dir(type(self)):
            if isinstance(block := getattr(type(self), name), Integrator | Saturation):
                setattr(self, name, type(block)())
            elif name.startswith("_") and isinstance(block, float | complex):
                setattr(self, name, block)  # each that the translator has to discover costs it a pass
        self._states = tuple(name for name, block in vars(self).items() if isinstance(block, Integrator))
        super().__init__(**values)

    def advance(self, stage: int, h: float) -> float:
        error = 0.0
        for name in self._states:
            error = max(error, getattr(self, name).advance(stage, h))
        return error

    def unrest(self) -> float:
        """The largest rate of any state."""
        largest = 0.0
        for name in self._states:
            largest = max(largest, abs(getattr(self, name).rate))
        return largest

    def excess(self) -> float:
        largest = 0.0
        for name in self._states:
            largest = max(largest, getattr(self, name).excess)
        return largest


class Saturation:
    """The quadratic law x S(x) = B (x - A)² above A, through two points. A zero among them means none."""

    def __init__(self) -> None:
        self.onset = self.gain = 0.0

    def fit(self, x1: float, s1: float, x2: float, s2: float) -> None:
        self.onset = self.gain = 0.0
        if x1 * s1 > 0.0 and x2 * s2 > 0.0:
            slope = (math.sqrt(x2 * s2) - math.sqrt(x1 * s1)) / (x2 - x1)
            self.onset, self.gain = x1 - math.sqrt(x1 * s1) / slope, slope * slope

    def at(self, x: float) -> float:
        if self.gain == 0.0 or x <= self.onset or x <= 0.0:
            return 0.0
        return self.gain * (x - self.onset) * (x - self.onset) / x


def check_saturation(x1: float, s1: float, x2: float, s2: float) -> None:
    if x1 * s1 > 0.0 and x2 * s2 > 0.0 and (x2 * s2 - x1 * s1) * (x2 - x1) <= 0.0:
        raise SetupError("the saturation must rise with the voltage. Check its two points.")


def check_limits(low: float, high: float) -> None:
    if low > high:
        raise SetupError(f"the lower limit {low:g} is above the upper limit {high:g}. Swap them.")
