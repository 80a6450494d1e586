"""What the two forms of the MPC share: settings, measurements, limits and the safe command."""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import Input, Model, Output, Parameter, SetupError, State

log = logging.getLogger("cosim.mpc")

Vector = NDArray[np.float64]

MOST_STEPS = 300
# The prediction ignores losses and voltage sag. A plan may spend this share of the charge that is left
# before a limit, so the battery closes in on the limit from inside at any step size.
USABLE_SHARE = 0.8


class Design(NamedTuple):
    """What fixes the problem's matrices. Powers are per unit of the plant's rated power."""

    steps: int
    response: float  # the share of a change of setpoint that the converter follows in one step
    soc_per_step: float  # the fall in SOC from one step at unit power
    tracking_weight: float
    soc_weight: float
    effort_weight: float
    band_weight: float
    ramp_weight: float


class Block(NamedTuple):
    """One block of the schedule, per unit."""

    schedule: float
    floor: float  # soft limits on the injection
    ceiling: float
    lowest: float  # hard limits on the battery's power, which always include zero
    highest: float


class Outlook(NamedTuple):
    """What changes from one step to the next, per unit. The wind is taken to persist."""

    wind: float
    battery: float  # its power in the step just ended
    soc: float
    soc_reference: float
    soc_floor: float  # hard limits, which always include `soc`
    soc_ceiling: float
    ramp_down: float  # soft limits on the change of injection in a step, both positive
    ramp_up: float
    steps_left: int  # in the present block
    present: Block
    following: Block

    def blocks(self, steps: int) -> tuple[Any, ...]:
        """The fields of Block along the horizon: numbers, or arrays where the block changes within it."""
        if self.steps_left == steps:
            return self.present
        return tuple(
            np.repeat([self.present, self.following], [self.steps_left, steps - self.steps_left], 0).T
        )


Solver = Callable[[Outlook], float | None]
"""Gives the battery's power in the first step of the best plan, or None if it finds no plan."""


class WindMpcBase(Model):
    """The variables and the step of both forms. A subclass gives `_build`."""

    sampled = True

    horizon: float = Parameter(15.0, unit="s", min=1e-3, description="Look-ahead; at least one step")
    tracking_weight: float = Parameter(1.0, unit="1", min=0.0, description="On distance from the schedule")
    soc_weight: float = Parameter(50.0, unit="1", min=0.0, description="On distance from soc_reference")
    effort_weight: float = Parameter(0.01, unit="1", min=1e-6, description="On the setpoint's size")
    band_weight: float = Parameter(100.0, unit="1", min=0.0, description="On leaving the band")
    ramp_weight: float = Parameter(1e4, unit="1", min=0.0, description="On ramping too fast")
    soc_reference: float = Parameter(0.5, unit="1", min=0.0, max=1.0, description="Preferred state of charge")
    min_soc: float = Parameter(0.2, unit="1", min=0.0, max=1.0, description="Lowest state of charge")
    max_soc: float = Parameter(0.8, unit="1", min=0.0, max=1.0, description="Highest state of charge")
    ramp_up_time: float = Parameter(30.0, unit="s", min=1e-3, description="Fastest rise over the full range")
    ramp_down_time: float = Parameter(
        60.0, unit="s", min=1e-3, description="Fastest fall over the full range"
    )
    margin: float = Parameter(0.1, unit="1", min=0.0, max=0.9, description="Share of the band left for gusts")
    lag: float = Parameter(1.0, unit="s", min=0.0, description="Time constant of the converter")

    wind_power: float = Input(0.0, unit="kW", description="Power of the wind farm")
    battery_power: float = Input(0.0, unit="kW", description="Power of the battery")
    soc: float = Input(0.5, unit="1", description="State of charge")
    voltage: float = Input(707.0, unit="V", description="DC voltage of the battery")
    schedule: float = Input(0.0, unit="kW", description="Power committed for this block")
    next_schedule: float = Input(0.0, unit="kW", description="Power committed for the next block")
    time_left: float = Input(1e9, unit="s", description="Time until the next block")
    band: float = Input(2000.0, unit="kW", description="Half the width of the band")
    rated_power: float = Input(8000.0, unit="kW", description="Rated power of the plant")
    capacity: float = Input(2320.0, unit="kWh", description="Nominal energy of the battery")
    max_power: float = Input(4000.0, unit="kW", description="Rating of the battery's converters")
    max_discharge_current: float = Input(6400.0, unit="A", description="Limit on discharge current")
    max_charge_current: float = Input(3280.0, unit="A", description="Limit on charge current")

    setpoint: float = Output(unit="kW", description="Power asked of the battery")
    solver_failures: int = Output(0, unit="1", description="Steps with no plan, in which the battery rests")

    period: float = State(unit="s", description="The longest step so far; a run's last may be shorter")

    _built: tuple[Design, Solver] | None = None

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if self.min_soc > self.max_soc:
            raise SetupError(f"min_soc ({self.min_soc:g}) must not be above max_soc ({self.max_soc:g}).")

    def step(self, t: float, dt: float) -> None:
        if not self.period and dt > self.horizon:
            log.warning("The MPC's step of %g s is longer than its horizon, so it acts on stale wind.", dt)
        self.period = max(self.period, dt)
        design = self._design(self.period)
        if self._built is None or self._built[0] != design:
            self._built = design, self._build(design)
        outlook = self._outlook(self.period, design.steps)
        power = None if outlook is None else self._built[1](outlook)
        if outlook is None or power is None:
            if not self.solver_failures:
                log.warning("The MPC found no plan at %g s. The battery rests in such steps.", t)
            self.solver_failures += 1
            self.setpoint = 0.0
            return
        # A solver meets the hard limits only to its tolerance.
        lowest = max(outlook.present.lowest, (outlook.soc - outlook.soc_ceiling) / design.soc_per_step)
        highest = min(outlook.present.highest, (outlook.soc - outlook.soc_floor) / design.soc_per_step)
        power = max(lowest, min(highest, power))
        self.setpoint = self.rated_power * (outlook.battery + (power - outlook.battery) / design.response)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_built": None}

    def _build(self, design: Design) -> Solver:
        raise NotImplementedError

    def _design(self, dt: float) -> Design:
        steps = max(1, round(self.horizon / dt))
        if steps > MOST_STEPS:
            raise ValueError(
                f"a horizon of {self.horizon:g} s is {steps} steps of {dt:g} s, and the most is "
                f"{MOST_STEPS}; shorten the horizon or give this component a longer step"
            )
        if not (self.capacity > 0.0 and self.rated_power > 0.0):
            raise ValueError("capacity and rated_power must be above zero")
        return Design(
            steps,
            dt / (self.lag + dt),
            self.rated_power * dt / (3600.0 * self.capacity),
            self.tracking_weight,
            self.soc_weight * min(1.0, self.horizon / dt),  # a long step must not strengthen the pull
            self.effort_weight,
            self.band_weight,
            self.ramp_weight,
        )

    def _outlook(self, dt: float, steps: int) -> Outlook | None:
        """None if a measurement is not a number."""
        soc, base = self.soc, self.rated_power
        measured = self.wind_power + self.battery_power + soc + self.voltage + self.band + self.time_left
        if not math.isfinite(measured + self.schedule + self.next_schedule):
            return None
        steps_left = max(1, min(steps, math.ceil(self.time_left / dt - 1e-9)))
        present = self._block(self.schedule)
        return Outlook(
            self.wind_power / base,
            self.battery_power / base,
            soc,
            self.soc_reference,
            soc - USABLE_SHARE * max(0.0, soc - self.min_soc),
            soc + USABLE_SHARE * max(0.0, self.max_soc - soc),
            dt / self.ramp_down_time,
            dt / self.ramp_up_time,
            steps_left,
            present,
            present if steps_left == steps else self._block(self.next_schedule),
        )

    def _block(self, schedule: float) -> Block:
        half = (1.0 - self.margin) * abs(self.band)
        floor, ceiling = schedule - half, schedule + half
        # Whatever the weights, the battery never pushes the injection out of the band, nor below zero.
        most_in = min(
            self.max_power, self.max_charge_current * self.voltage / 1e3, self.wind_power - max(0.0, floor)
        )
        most_out = min(
            self.max_power, self.max_discharge_current * self.voltage / 1e3, ceiling - self.wind_power
        )
        base = self.rated_power
        return Block(
            schedule / base,
            floor / base,
            ceiling / base,
            -max(0.0, most_in) / base,
            max(0.0, most_out) / base,
        )
