"""What engineers write, translated and compared with Python step by step."""

import bisect
import enum
import math
from dataclasses import dataclass
from math import pi, sin
from typing import NamedTuple

from cosim import Input, Model, Output, Parameter, State
from tests.support.exporting import assert_follows, compiled, fails, module_from

RAMP = [{"u": u} for u in (0.0, 1.5, -2.25, 3.0, 0.125, -0.5, 7.0, 2.0)]


def follows(model, inputs=RAMP):
    with compiled(model) as fmu:
        assert_follows(fmu, model, inputs)


class Pi(Model):
    gain: float = Parameter(0.5)
    history: list[float] = State([0.0, 0.0])
    error: float = Input(0.0)
    integral: float = State(0.0)
    out: float = Output(0.0)

    def initialize(self):
        self.integral = self.gain / 4

    def step(self, t, dt):
        self.integral += self.error * dt
        self.history = [*self.history[1:], self.error]
        self.out = self.limited(self.gain * self.error + self.integral)

    def limited(self, value, low=-2.0, high=None):
        if high is None:
            high = -low
        return min(max(value, low), high)


class SoftPi(Pi):
    gain = 0.25

    def initialize(self):
        super().initialize()
        self.integral += 1

    def limited(self, value, low=-2.0, high=None):
        return math.tanh(super().limited(value, high=3))


class Nothing(Model):
    def twice(self, x):
        return 2 * x


class Storage(Model):
    u: float = Input(0.0)
    y: float = Output(0.0)
    charge = Pi(gain=2.0)
    discharge = Pi(history=[1.0, 2.0, 3.0])
    spare = Pi()
    soft = SoftPi()
    nothing = Nothing()
    empty: list[float] = Parameter([])

    def initialize(self):
        self.y = self.charge.integral + self.soft.integral

    def step(self, t, dt):
        for controller in (self.charge, self.discharge, self.soft):
            controller.error = self.u - self.y
            controller.step(t, dt)
        active = self.charge if self.u > 0 else self.spare
        active.integral *= 0.5
        self.y = self.nothing.twice(active.out) + Pi.limited(self.soft, self.soft.out) + sum(self.empty)


def test_nested_models_and_inheritance():
    follows(Storage())


class Mode(enum.IntEnum):
    IDLE = 0
    CHARGE = 1
    DISCHARGE = 2


class Point(NamedTuple):
    soc: float
    volts: float


@dataclass(frozen=True)
class Chemistry:
    slope: float

    def at(self, x):
        return self.slope * x


CURVE = (Point(0.0, 3.0), Point(0.5, 3.6), Point(1.0, 4.2))
BREAKS = [-1.0, 0.0, 2.0]
RULES = ((0, 1, 2), (2, 1, 0), (1, 1, 1))
LIMITS = {"low": -1.0, "high": 4}
LFP = Chemistry(0.3)
double = lambda x: 2 * x  # noqa: E731


def lookup(x, xs, ys):
    for x0, x1, y0, y1 in zip(xs, xs[1:], ys, ys[1:], strict=False):
        if x0 <= x <= x1:
            return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
    return ys[0] if x < xs[0] else ys[-1]


def midpoint(derivative, x, dt):
    return x + dt * derivative(x + dt / 2 * derivative(x))


def make_plant(scale):
    class Plant(Model):
        RATED = 2.5
        u: float = Input(0.0)
        volts: list[float] = Parameter([3.0, 3.5, 4.5])
        mode: int = Parameter("charge", choices=["idle", "charge", "discharge"])
        y: list[float] = Output([0.0] * 9)
        state: int = State(0)
        flags: list[bool] = State([False, True])
        _level: float = State(1.0)
        __hidden: float = State(0.0)

        @property
        def level(self):
            return self._level * 100

        @level.setter
        def level(self, percent):
            self._level = percent / 100

        @staticmethod
        def wave(t, *, hertz=0.3):
            return sin(2 * pi * hertz * t)

        @classmethod
        def rating(cls):
            return cls.RATED * scale

        def slope(self, x):
            return self.u - x

        def step(self, t, dt):
            self.level += self.wave(t, hertz=0.1) * self.rating()
            self.__hidden = midpoint(self.slope, self.__hidden, dt)
            self.state = Mode.CHARGE if self.u < 0 else Mode.DISCHARGE if self.u > 1 else Mode.IDLE
            row = RULES[self.state]
            self.y[0] = row[self.mode] + (self.state in {Mode.IDLE, Mode.CHARGE}) + Mode.DISCHARGE.value
            self.y[1] = lookup(self.u, BREAKS, self.volts) + lookup(self.u, self.volts, (1, 2, 4))
            self.y[2] = sum(point.volts for point in CURVE if point.soc < self.u)
            self.y[3] = LFP.at(double(self.u)) * LIMITS["high"] + bisect.bisect(BREAKS, self.u)
            size = len(self.volts)
            work = [0] * size
            for i in reversed(range(size)):
                work[i] = self.volts[i] * self.u
            self.y[4:7] = work
            gains = (1, 2.0) if self.flags[0] else (0.5, -1)
            self.y[7] = math.copysign(*gains)
            self.flags[0], self.flags[1] = self.flags[1], self.u > 1
            self.y[8] = self.newton(abs(self.u) + 1)

        def newton(self, target):
            x = target
            while True:
                x, before = (x + target / x) / 2, x
                if abs(x - before) < 1e-12:
                    return x

    return Plant


def test_helpers_constants_and_tables():
    follows(make_plant(3)())


def test_a_changed_constant_is_not_served_from_the_cache():
    follows(make_plant(4)(), RAMP[:3])


def fill(values, start):
    for i, _ in enumerate(values):
        values[i] = start + i


class Lists(Model):
    u: float = Input(0.0)
    y: float = Output(0.0)
    n: int = State(1)
    a: list[float] = State([1.0, 2.0, 3.0])
    none: list[float] = State([])

    def step(self, t, dt):
        work = [0.0] * 2
        for values in (work, self.a, self.none):
            fill(values, self.u)
        self.a = list(reversed(self.a))
        chosen = self.a if self.u > 0 else self.a[::-1]
        self.y = chosen[0] + work[self.n] + sum(self.a[-self.n :]) + max(self.none, default=t) + max(*work, 1)
        self.n = 1 - self.n


def test_lists_made_here_and_changed_by_helpers():
    follows(Lists())


def test_names_that_c_reserves_or_cannot_spell(tmp_path):
    module = module_from(
        tmp_path,
        """
        def main(switch, static):
            return switch - static

        class Größe(Model):
            u: float = Input(0.0)
            η: float = Parameter(0.5)
            eta: float = Parameter(0.25)
            double: float = Output(0.0)
            errno: float = State(0.0)
            NAN: float = State(1.0)
            time: float = State(0.0)
            功率: float = Output(0.0)

            def step(model, t, dt):
                self, fault, source, tmp1, linux, I, M_PI, fabs, py_add, int64_t, _ = range(11)
                Δ, long, short = main(model.u, self), model.η, model.eta
                model.double += Δ * long / short + fault + source + tmp1 + linux + I + M_PI + abs(Δ - fabs)
                model.errno = model.NAN + py_add + int64_t + _
                model.功率, model.time = model.errno, t
        """,
    )
    follows(module.Größe())


def test_failures_name_the_file_the_line_and_the_cause(tmp_path):
    module = module_from(
        tmp_path,
        """
        class Fragile(Model):
            case: int = Input(0)
            x: float = State(0.0)
            a: list[float] = State([1.0])

            def step(self, t, dt):
                if self.case == 1: self.x = 1 / self.x
                if self.case == 2: self.x = math.log(self.x)
                if self.case == 3: self.x = self.a[self.case]
                if self.case == 4: raise ValueError(f"x is {self.x + 2:.1f}, over 100% of #1")
                assert self.case != 5, "no five"
                if self.case == 6: self.x = late
                if self.case == 7: self.x = math.exp(1000 + self.x)
                while self.case == 8: self.x = 0 / self.x
                late = 1.0
        """,
    )
    expected = [
        "plant.py:10: division by zero",
        "plant.py:11: math domain error",
        "plant.py:12: index out of range",
        "plant.py:13: ValueError: x is 2.0, over 100%% of ##1",  # FMI 2 messages are formats
        "plant.py:14: AssertionError: no five",
        "plant.py:15: the local variable 'late' has no value yet",
        "plant.py:16: math range error: the result is too large",
        "plant.py:17: division by zero",
    ]
    with compiled(module.Fragile()) as fmu:
        fresh = fmu.save()
        for case in range(1, 9):
            fmu["case"] = case
            assert fails(lambda: fmu.step(0.0, 1.0))
            fmu.restore(fresh)
        fmu.step(0.0, 1.0)
    assert fmu.messages == expected
