"""What the two forms of the MPC share: settings, measurements, limits and the safe command."""

import logging
import math
from typing import Any

from controllers.mpc.program import Block, Design, Outlook
from cosim import Input, Model, Output, Parameter, SetupError, State
from cosim.export.convex.built import BUILT

log = logging.getLogger("cosim.mpc")

MOST_STEPS = 300
# The prediction ignores losses and voltage sag. A plan may spend this share of the charge that is left
# before a limit, so the battery closes in on the limit from inside at any step size.
USABLE_SHARE = 0.8


class WindMpcBase(Model):
    """The variables and the step of both forms. A subclass gives `_first_power`."""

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

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if self.min_soc > self.max_soc:
            raise SetupError(f"min_soc ({self.min_soc:g}) must not be above max_soc ({self.max_soc:g}).")

    def step(self, t: float, dt: float) -> None:
        if not self.period and dt > self.horizon:
            log.warning("The MPC's step of %g s is longer than its horizon, so it acts on stale wind.", dt)
        self.period = max(self.period, dt)
        design = self._design(self.period)
        outlook = self._outlook(self.period, design.steps)
        power = self._first_power(design, outlook) if self._is_measured() else math.nan
        if math.isnan(power):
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
        return {name: value for name, value in vars(self).items() if name != BUILT}

    def _first_power(self, design: Design, outlook: Outlook) -> float:
        """The battery's power in the first step of the best plan, or NaN if no plan is found."""
        raise NotImplementedError

    def _steps(self, dt: float) -> int:
        steps = max(1, round(self.horizon / dt))
        if steps > MOST_STEPS:
            raise ValueError(
                f"a horizon of {self.horizon:g} s is {steps} steps of {dt:g} s, and the most is "
                f"{MOST_STEPS}; shorten the horizon or give this component a longer step"
            )
        return steps

    def _design(self, dt: float) -> Design:
        steps = self._steps(dt)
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

    def _is_measured(self) -> bool:
        measured = self.wind_power + self.battery_power + self.soc + self.voltage + self.band + self.time_left
        return math.isfinite(measured + self.schedule + self.next_schedule + self.rated_power)

    def _outlook(self, dt: float, steps: int) -> Outlook:
        soc, base = self.soc, self.rated_power
        left = self.time_left / dt - 1e-9
        return Outlook(
            self.wind_power / base,
            self.battery_power / base,
            soc,
            self.soc_reference,
            soc - USABLE_SHARE * max(0.0, soc - self.min_soc),
            soc + USABLE_SHARE * max(0.0, self.max_soc - soc),
            self._half_band() / base,
            dt / self.ramp_down_time,
            dt / self.ramp_up_time,
            math.ceil(max(1.0, left)) if left < steps else steps,
            self._block(self.schedule),
            self._block(self.next_schedule),
        )

    def _half_band(self) -> float:
        return (1.0 - self.margin) * abs(self.band)

    def _block(self, schedule: float) -> Block:
        half = self._half_band()
        floor, ceiling = schedule - half, schedule + half
        # Whatever the weights, the battery never pushes the injection out of the band, nor below zero.
        most_in = min(
            self.max_power, self.max_charge_current * self.voltage / 1e3, self.wind_power - max(0.0, floor)
        )
        most_out = min(
            self.max_power, self.max_discharge_current * self.voltage / 1e3, ceiling - self.wind_power
        )
        base = self.rated_power
        return Block(schedule / base, -max(0.0, most_in) / base, max(0.0, most_out) / base)
