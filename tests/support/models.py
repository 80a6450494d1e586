"""Small models for tests of the master."""

import math

import numpy as np

from cosim import Input, Model, Output, Parameter, Series, State, Table


class Lag(Model):
    tau: float = Parameter(100.0, unit="s", min=0.0)
    u: float = Input(0.0, unit="kW")
    y: float = Output(1.0, unit="kW")

    def step(self, t, dt):
        self.y += dt * (self.u - self.y) / self.tau


class Stopwatch(Model):
    """Its output is the time that it belongs to."""

    y: float = Output(0.0)
    steps: int = Output(0)
    last_dt: float = Output(0.0)

    def step(self, t, dt):
        self.y = t + dt
        self.steps += 1
        self.last_dt = dt


class Gain(Model):
    gain: float = Parameter(1.0, tunable=True)
    offset: float = Parameter(0.0, tunable=True)
    u: float = Input(0.0)
    y: float = Output(0.0)

    def initialize(self):
        self.y = self.gain * self.u + self.offset

    def step(self, t, dt):
        self.y = self.gain * self.u + self.offset


class Integrator(Model):
    u: float = Input(0.0)
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y += self.u * dt


class Mixer(Model):
    """Bounded and nonlinear, with every type, and outputs that nothing need read."""

    u: float = Input(0.3)
    pair: list[float] = Input([0.1, 0.2])
    level: int = Input(1)
    on: bool = Input(True)
    x: float = State(0.5)
    y: float = Output(0.25)
    total: float = Output(0.0)
    count: int = Output(0)
    high: bool = Output(False)

    def step(self, t, dt):
        self.x = math.sin(self.x + self.u + self.pair[0] - self.pair[1] + 0.1 * self.level + t)
        self.y = 2 * self.x if self.on else -self.x
        self.total += self.y * dt
        self.count = (self.count + 1) % 7
        self.high = self.x > 0


class Breaks(Model):
    """Divides by zero, or gives NaN, in the step that begins at `at`."""

    at: float = Parameter(3.0)
    nan: bool = Parameter(False)
    y: float = Output(1.0)

    def step(self, t, dt):
        if t >= self.at and self.nan:
            self.y = math.inf - math.inf
        else:
            self.y = 1.0 / (self.at - t)


def table(times, unit="", hold=False, **columns):
    kind = "hold" if hold else "linear"
    seconds = np.array(times, float)
    return Table(
        [Series(n, seconds, np.array(v, float), unit, interpolation=kind) for n, v in columns.items()]
    )


def column(result, name):
    return result.to_pandas()[name].tolist()
