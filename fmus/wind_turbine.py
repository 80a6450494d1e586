"""Wind turbines as power curves."""

import math
from itertools import pairwise
from typing import Any

from cosim import Input, Model, Output, Parameter, SetupError


class _Turbines(Model):
    """What all power curves share: wind shear, the working range and the counter."""

    sampled = True  # there is no state, so the power follows the wind at once

    count: int = Parameter(1, "1", min=0, description="Number of turbines")
    cut_in: float = Parameter(3.0, "m/s", min=0.0, description="Hub wind speed at which it starts")
    cut_out: float = Parameter(25.0, "m/s", min=0.0, description="Hub wind speed above which it stops")
    hub_height: float = Parameter(10.0, "m", min=0.1, description="Height of the hub")
    measured_height: float = Parameter(10.0, "m", min=0.1, description="Height at which the wind is measured")
    shear: float = Parameter(1 / 7, "1", min=0.0, max=1.0, description="Exponent of the wind profile")

    wind_speed: float = Input(0.0, "m/s", description="Wind speed at the mast")

    power: float = Output(0.0, "kW", description="Power of all turbines")
    energy: float = Output(0.0, "kWh", description="Energy generated")

    def curve(self, speed: float) -> float:
        """The power of one turbine, for a hub wind speed in its working range."""
        raise NotImplementedError

    def power_at(self, wind_speed: float) -> float:
        at_hub = wind_speed * math.pow(self.hub_height / self.measured_height, self.shear)
        return self.count * self.curve(at_hub) if self.cut_in <= at_hub <= self.cut_out else 0.0

    def initialize(self) -> None:
        self.power = self.power_at(self.wind_speed)

    def step(self, t: float, dt: float) -> None:
        self.power = self.power_at(self.wind_speed)
        self.energy += self.power * dt / 3600


class WindTurbine(_Turbines):
    """Wind turbines with the generic power curve of Giorsetto and Utsurogi (1983)."""

    rated_power: float = Parameter(100.0, "kW", min=0.0, description="Rated power of one turbine")
    rated_speed: float = Parameter(12.0, "m/s", min=0.1, description="Hub wind speed at rated power")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if not self.cut_in < self.rated_speed <= self.cut_out:
            raise SetupError(
                f"WindTurbine.rated_speed: {self.rated_speed:g} m/s must lie between cut_in "
                f"({self.cut_in:g}) and cut_out ({self.cut_out:g})."
            )

    def curve(self, speed: float) -> float:
        if speed >= self.rated_speed:
            return self.rated_power
        low, high = self.cut_in, self.rated_speed
        middle = (low + high) / (2 * high)
        cube = middle * middle * middle
        span = (low - high) * (low - high)
        c = (low * (low + high) - 4 * low * high * cube) / span
        f = (4 * (low + high) * cube - (3 * low + high)) / span
        g = (2 - 4 * cube) / span
        # The parabola dips below zero just above cut-in.
        return self.rated_power * min(max(c + f * speed + g * speed * speed, 0.0), 1.0)


# fmt: off
_EXCEL_10 = [
    0.0, 0.102, 0.399, 0.848, 1.510, 2.403, 3.602, 5.071, 6.856, 8.863,
    10.885, 12.019, 12.395, 12.495, 12.546, 12.503, 12.442, 12.208, 11.989,
]
# fmt: on


class TabulatedWindTurbine(_Turbines):
    """Wind turbines with a tabulated power curve. The default is NREL's table for the Bergey Excel 10.

    Power is interpolated linearly, is zero below the table, and holds its last value up to `cut_out`.
    """

    cut_in = 2.5
    cut_out = 20.0
    speeds: list[float] = Parameter(list(range(2, 21)), "m/s", min=0.0, description="Hub wind speeds, rising")
    powers: list[float] = Parameter(_EXCEL_10, "kW", min=0.0, description="One turbine's power at each speed")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if not self.speeds or len(self.speeds) != len(self.powers):
            raise SetupError("TabulatedWindTurbine: speeds and powers must be equally long, and not empty.")
        if any(later <= earlier for earlier, later in pairwise(self.speeds)):
            raise SetupError("TabulatedWindTurbine.speeds: they must rise from each to the next. Sort them.")

    def curve(self, speed: float) -> float:
        if speed < self.speeds[0]:
            return 0.0
        for i in range(1, len(self.speeds)):
            if speed < self.speeds[i]:
                share = (speed - self.speeds[i - 1]) / (self.speeds[i] - self.speeds[i - 1])
                return self.powers[i - 1] + share * (self.powers[i] - self.powers[i - 1])
        return self.powers[len(self.speeds) - 1]
