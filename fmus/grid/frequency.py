"""The frequency of a one-bus grid, from the inertia and governors of the machines that run."""

import math
from collections.abc import Iterator

from cosim import Input, Model, Output, Parameter, State
from cosim.model.declaration import Alarm
from fmus.generation.diesel import (
    CAPACITY,
    DELAY,
    DEMAND,
    FIRST_CAPACITY,
    MIN_LOAD,
    REVISION,
    STATUS_LENGTH,
    TRIPPED,
)

BASE_POWER = 2000.0  # kW
LONGEST_STEP = 1.0  # s; beyond it, the stairs that held inputs make of a ramp add much to the deviation
RESOLUTION = 0.1  # radians of the fastest swing in one internal step
SETTLED = 1e-12  # per unit

# GridBalance has these ports too.
FLEET = Input(
    [-1.0] * STATUS_LENGTH,
    "1",
    description="A DieselFleet's `status`. It then gives the demand and the running rating",
)
NADIR = Output(50.0, "Hz", description="Lowest frequency so far, also between communication points")
DEVIATION = Output(0.0, "Hz", description="Largest distance from nominal so far")
BLACKOUT_TIME = Alarm(
    0.0,
    "s",
    description="Time since the frequency collapsed",
    warning="The frequency collapsed, and is 0 Hz for the last {:.6g} s of the run. Energy and fuel are "
    "counted as if the grid had held. Run more capacity (ratings, reserve, min_units or base_power), or "
    "lessen the disturbance.",
)
COARSE_STEP = Alarm(
    0.0,
    "s",
    description="The step, if it is too long for a demand that keeps changing",
    warning="The demand changes from step to step, and a step of {:g} s turns its ramps into jumps, so the "
    f"frequency deviation is not reliable. Use a step of {LONGEST_STEP:g} s or less.",
)


class GridFrequency(Model):
    """The running machines as one. In per unit of their rating, for speed deviation w, power p and load l:

    2 * inertia * dw/dt = p - l - damping * w;  governor_lag * dp/dt = s - w / droop - p, with p in 0..1.
    The schedule s follows the load in `restoration` seconds. The step is divided as finely as the swing
    needs, so the nadir does not depend on it. Once |w| passes `collapse_deviation` the frequency is 0 for
    the rest of the run. All defaults are assumptions.
    """

    nominal: float = Parameter(50.0, "Hz", min=0.0, description="Nominal frequency")
    base_power: float = Parameter(
        BASE_POWER, "kW", min=1e-6, tunable=True, description="Running rating, unless `fleet` is connected"
    )
    inertia: float = Parameter(2.0, "s", min=1e-6, tunable=True, description="Inertia constant H")
    damping: float = Parameter(1.0, "1", min=0.0, description="Load relief per unit of frequency")
    droop: float = Parameter(0.04, "1", min=1e-6, description="Governor droop")
    governor_lag: float = Parameter(0.5, "s", min=1e-6, description="Time constant of governor and engine")
    restoration: float = Parameter(
        30.0, "s", min=0.0, description="Time constant of secondary control; 0 for none"
    )
    collapse_deviation: float = Parameter(
        0.1, "1", min=1e-6, max=1.0, description="Share of nominal, either way, at which the grid is lost"
    )

    demand: float = Input(
        0.0, "kW", description="Power that the machine must supply, unless `fleet` is connected"
    )
    fleet: list[float] = FLEET

    frequency: float = Output(50.0, "Hz", description="Grid frequency")
    nadir: float = NADIR
    frequency_deviation: float = DEVIATION
    blackout_time: float = BLACKOUT_TIME
    coarse_step: float = COARSE_STEP

    rating: float = State(0.0, "kW", description="Rating that the per-unit values use")
    schedule: float = State(0.0, "kW", description="Power at nominal frequency")
    speed: float = State(0.0, "1", description="Deviation w")
    governor: float = State(0.0, "1", description="Power beyond the schedule, p - s")
    tripped: float = State(0.0, "kW", description="The fleet's trips that have been applied")
    revision: float = State(0.0, "1", description="The fleet's last change that has been seen")
    wait: float = State(0.0, "s", description="Time left until that change")
    last_demand: float = State(0.0, "kW", description="Demand in the last step")
    was_moving: bool = State(False, "1", description="Whether it had changed then")
    transition: list[float] = State([0.0] * 4, "1", description="Transition matrix of (w, p), by rows")
    forced: list[float] = State([0.0] * 2, "1", description="(w, p) for each unit of the schedule's gap")
    rate: float = State(0.0, "1/s", description="At which the schedule closes its gap")
    response: float = State(0.0, "1", description="Share of its gap that it closes in an internal step")
    tuned_step: float = State(0.0, "s", description="The internal step that these are for")
    tuned_inertia: float = State(0.0, "s", description="The inertia that these are for")

    def _implausible(self) -> Iterator[str]:
        if self.droop > 1.0:
            yield f"droop is {self.droop:g}, which is {100 * self.droop:g} %. For 4 %, give 0.04."

    def initialize(self) -> None:
        self.rating = self.fleet[CAPACITY] if self.has_fleet() else self.base_power
        self.last_demand = self.fleet[DEMAND] if self.has_fleet() else self.demand
        self.schedule = min(max(self._load(self.rating), 0.0), self.rating)
        self.tripped, self.revision = self.fleet[TRIPPED], self.fleet[REVISION]
        self.frequency = self.nadir = self.nominal
        self.tune(0.0)

    def step(self, t: float, dt: float) -> None:
        self._watch_step(dt)
        if self.has_fleet():
            self.schedule -= self.fleet[TRIPPED] - self.tripped
            self.tripped = self.fleet[TRIPPED]
            if self.fleet[REVISION] != self.revision:
                self.revision, self.wait = self.fleet[REVISION], self.fleet[DELAY]
            first = min(self.wait, dt)
            self.wait -= first
            self._advance(self.fleet[FIRST_CAPACITY], first)
            self._advance(self.fleet[CAPACITY], dt - first)
        else:
            self._advance(self.base_power, dt)
        self.frequency = self.nominal * (1.0 + self.speed)

    def has_fleet(self) -> bool:
        return self.fleet[CAPACITY] >= 0.0

    def tune(self, dt: float) -> None:
        """exp(A dt) = even * I + odd * (A - mean * I), where mean is that of A's eigenvalues."""
        a, b = -self.damping / (2.0 * self.inertia), 1.0 / (2.0 * self.inertia)
        c, d = -1.0 / (self.droop * self.governor_lag), -1.0 / self.governor_lag
        mean = 0.5 * (a + d)
        discriminant = 0.25 * (a - d) * (a - d) + b * c
        spread = math.sqrt(abs(discriminant))
        if discriminant > 0.0 and spread * dt > 1e-6:
            slow, fast = math.exp((mean + spread) * dt), math.exp((mean - spread) * dt)
            even, odd = 0.5 * (slow + fast), 0.5 * (slow - fast) / spread
        else:
            even = math.exp(mean * dt) * math.cos(spread * dt)
            odd = math.exp(mean * dt) * (math.sin(spread * dt) / spread if spread > 0.0 else dt)
        self.transition[0] = even + odd * (a - mean)
        self.transition[1] = odd * b
        self.transition[2] = odd * c
        self.transition[3] = even + odd * (d - mean)

        # A gap that decays as exp(-rate * t) drives (w, p) along with it. That has no solution where the
        # rate is one of A's own, so it is moved off it by a trifle.
        rate = 1.0 / self.restoration if self.restoration > 0.0 else 0.0
        while abs((a + rate) * (d + rate) - b * c) < 1e-8 * (a * d - b * c):
            rate *= 1.00001
        determinant = (a + rate) * (d + rate) - b * c
        self.forced[0] = -b * d / determinant
        self.forced[1] = (a + rate) * d / determinant
        self.rate = rate
        self.response = -math.expm1(-rate * dt)
        self.tuned_step, self.tuned_inertia = dt, self.inertia

    def _load(self, rating: float) -> float:
        """A fleet curtails or dumps whatever would take it below its technical minimum."""
        return max(self.fleet[DEMAND], self.fleet[MIN_LOAD] * rating) if self.has_fleet() else self.demand

    def _watch_step(self, dt: float) -> None:
        """One jump is a disturbance, and is right at any step. Two in a row are taken for a ramp."""
        demand = self.fleet[DEMAND] if self.has_fleet() else self.demand
        is_moving = abs(demand - self.last_demand) > 1e-9 * self.rating
        if is_moving and self.was_moving and dt > LONGEST_STEP:
            self.coarse_step = max(self.coarse_step, dt)
        self.last_demand, self.was_moving = demand, is_moving

    def _advance(self, rating: float, dt: float) -> None:
        """Let `dt` pass with this rating running."""
        if dt <= 0.0:
            return
        load = self._load(rating)
        if self.blackout_time > 0.0 or (rating <= 0.0 and load > 0.0):
            self._collapse(dt)
        elif rating <= 0.0:  # nothing is asked of the machines, so something else forms the grid
            self.rating = self.schedule = self.speed = self.governor = 0.0
        else:
            self.governor *= self.rating / rating  # a start or an orderly stop leaves the power as it is
            self.rating = rating
            self._swing(load / rating, dt)

    def _swing(self, load: float, dt: float) -> None:
        """Take internal steps until the swing has died away, and then one to the end."""
        natural = math.sqrt((self.damping + 1.0 / self.droop) / (2.0 * self.inertia * self.governor_lag))
        count = math.ceil(dt * max(natural, self.damping / (2.0 * self.inertia)) / RESOLUTION)
        h = dt / count
        if h != self.tuned_step or self.inertia != self.tuned_inertia:
            self.tune(h)
        schedule = self.schedule / self.rating
        target = _within_limits(load) if self.restoration > 0.0 else schedule
        power, gap = _within_limits(schedule + self.governor), schedule - target
        while count > 0:
            if self._is_at_limit(power, target + gap, self.speed):
                power, gap, taken = self._move_at_limit(load, power, target, gap, count)
            else:
                power, gap, taken = self._move_freely(load, power, target, gap, count)
            self._note(self.speed)
            if self.frequency_deviation > self.collapse_deviation * self.nominal:
                self._collapse(count * h)
                return
            count -= taken
        self.schedule = (target + gap) * self.rating
        self.governor = power - (target + gap)

    def _move_freely(
        self, load: float, power: float, target: float, gap: float, count: int
    ) -> tuple[float, float, int]:
        """The exact linear solution, for one of `count` steps or all. Gives power, gap and steps taken."""
        h = self.tuned_step
        final_speed = (target - load) / (self.damping + 1.0 / self.droop)
        final_power = target - final_speed / self.droop
        speed_swing = self.speed - final_speed - self.forced[0] * gap
        power_swing = power - final_power - self.forced[1] * gap
        if abs(speed_swing) + abs(power_swing) < SETTLED:
            # What is left moves one way, so only its end can pass a limit.
            last_gap = gap * math.exp(-self.rate * h * count)
            speed, last = final_speed + self.forced[0] * last_gap, final_power + self.forced[1] * last_gap
            if -SETTLED <= last <= 1.0 + SETTLED and abs(speed) <= self.collapse_deviation:
                self.speed = speed
                return _within_limits(last), last_gap, count

        gap -= self.response * gap
        matrix = self.transition
        speed = final_speed + self.forced[0] * gap + matrix[0] * speed_swing + matrix[1] * power_swing
        free = final_power + self.forced[1] * gap + matrix[2] * speed_swing + matrix[3] * power_swing
        limited = _within_limits(free)
        if limited != free:  # take back the energy of the triangle beyond the limit
            speed -= (free - limited) * (free - limited) / (free - power) * h / (4.0 * self.inertia)
        before, after = self._slope(load, power, self.speed), self._slope(load, limited, speed)
        if before * after < 0.0:  # the speed turns within the step, at the top of a parabola
            self._note(self.speed + 0.5 * before * h * before / (before - after))
        self.speed = speed
        return limited, gap, 1

    def _move_at_limit(
        self, load: float, power: float, target: float, gap: float, count: int
    ) -> tuple[float, float, int]:
        """The same with the power held. All steps are taken if the governor is sure to stay there."""
        rest = count * self.tuned_step
        speed, last_gap = self._coasted(load, power, rest), gap * math.exp(-self.rate * rest)
        if (
            abs(speed) <= self.collapse_deviation
            and self._is_at_limit(power, target + last_gap, speed)
            and self._is_at_limit(power, target + last_gap, self.speed)
            and self._is_at_limit(power, target + gap, speed)
        ):
            self.speed = speed
            return power, last_gap, count
        self.speed = self._coasted(load, power, self.tuned_step)
        return power, gap - self.response * gap, 1

    def _is_at_limit(self, power: float, schedule: float, speed: float) -> bool:
        """Whether the power is at a limit, and the governor presses against it."""
        if power >= 1.0 - SETTLED:
            return schedule - speed / self.droop >= power
        return power <= SETTLED and schedule - speed / self.droop <= power

    def _slope(self, load: float, power: float, speed: float) -> float:
        return (power - load - self.damping * speed) / (2.0 * self.inertia)

    def _coasted(self, load: float, power: float, dt: float) -> float:
        """The speed after `dt` at constant power."""
        decay = self.damping / (2.0 * self.inertia)
        span = -math.expm1(-decay * dt) / decay if decay * dt > SETTLED else dt
        return self.speed + self._slope(load, power, self.speed) * span

    def _note(self, speed: float) -> None:
        self.nadir = min(self.nadir, self.nominal * (1.0 + speed))
        self.frequency_deviation = max(self.frequency_deviation, self.nominal * abs(speed))

    def _collapse(self, dt: float) -> None:
        self.speed, self.nadir, self.frequency_deviation = -1.0, 0.0, self.nominal
        self.blackout_time += dt


def _within_limits(power: float) -> float:
    return min(max(power, 0.0), 1.0)
