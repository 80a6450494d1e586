"""Primary frequency response: a store's droop, and under-frequency load shedding."""

import math

from cosim import Input, Model, Output, Parameter, SetupError, State
from cosim.model.declaration import Alarm

LONGEST_STEP = 0.2  # s; the frequency of a small grid reaches its nadir in about a second
MOMENT = 1e-6  # s; a timer that ends this close to a communication point ends on it


class _FrequencyResponse(Model):
    sampled = True

    frequency: float = Input(0.0, "Hz", description="Grid frequency")

    coarse_step: float = Alarm(
        0.0,
        "s",
        description="The step, if it was too long to follow a disturbance",
        warning="it reads the frequency only every {:g} s, so it answers a disturbance too late, or misses "
        f"it. Use a step of {LONGEST_STEP:g} s or less.",
    )

    has_started: bool = State(False, "1", description="Whether it has taken a step")

    def watch(self, expected: float, dt: float) -> None:
        """Settings for 50 Hz on a grid of 60 Hz, or the reverse, would otherwise pass unnoticed."""
        if not self.has_started and abs(self.frequency - expected) > 0.1 * expected:
            raise SetupError(
                f"the frequency starts at {self.frequency:g} Hz, but the settings are for about "
                f"{expected:g} Hz. Connect `frequency`, or change `nominal` or `thresholds` to suit the grid."
            )
        self.has_started = True
        if dt > LONGEST_STEP:
            self.coarse_step = max(self.coarse_step, dt)


class FrequencyDroop(_FrequencyResponse):
    """Moves a store's setpoint against the frequency, in proportion to its deviation beyond a deadband."""

    nominal: float = Parameter(50.0, "Hz", min=1.0, description="Nominal frequency")
    droop: float = Parameter(
        0.04,
        "1",
        min=1e-6,
        max=1.0,
        description="Share of nominal, beyond the deadband, that calls for max_power",
    )
    deadband: float = Parameter(0.0, "Hz", min=0.0, description="No response this far either side of nominal")

    max_power: float = Input(-1.0, "kW", description="The store's rating; connect it or set it")
    schedule: float = Input(0.0, "kW", description="The setpoint at nominal frequency")

    setpoint: float = Output(0.0, "kW", description="For the store; positive to discharge")

    def initialize(self) -> None:
        self.setpoint = self.schedule

    def step(self, t: float, dt: float) -> None:
        if self.max_power < 0.0:
            raise SetupError("max_power is not given. Connect the store's max_power to it.")
        self.watch(self.nominal, dt)
        deviation = self.frequency - self.nominal
        beyond = math.copysign(max(abs(deviation) - self.deadband, 0.0), deviation)
        wanted = self.schedule - self.max_power * beyond / (self.droop * self.nominal)
        self.setpoint = min(max(wanted, -self.max_power), self.max_power)


class LoadShedding(_FrequencyResponse):
    """Under-frequency relays that each shed a share of the demand. All defaults are assumptions.

    A stage trips once the frequency has been below its threshold for `delay`. While the frequency is above
    all thresholds by `reconnect_margin`, one stage is reconnected every `reconnect_delay`, the last first.
    """

    thresholds: list[float] = Parameter(
        [49.0, 48.7, 48.4], "Hz", min=0.0, description="Where each stage trips, falling"
    )
    shares: list[float] = Parameter(
        [0.1, 0.1, 0.1], "1", min=0.0, max=1.0, description="Share of the whole demand in each stage"
    )
    delay: float = Parameter(0.1, "s", min=0.0, description="Of relay and breaker together")
    reconnect_margin: float = Parameter(0.8, "Hz", min=0.0, description="Above the first threshold")
    reconnect_delay: float = Parameter(300.0, "s", min=0.0, description="Between reconnections; 0 for none")

    demand: float = Input(0.0, "kW", description="Demand with all stages connected")

    load: float = Output(0.0, "kW", description="Demand that is still connected")
    shed_share: float = Output(0.0, "1", description="Share of the demand that is shed")
    shed_energy: float = Output(0.0, "kWh", description="Energy shed")
    trips: int = Output(0, "1", description="Times that a stage has tripped")

    low_time: list[float] = State([0.0] * 3, "s", description="Each stage's time below its threshold")
    is_shed: list[bool] = State([False] * 3, "1", description="Whether each stage has tripped")
    healthy_time: float = State(0.0, "s", description="Time counted towards the next reconnection")

    def _derive_sizes(self) -> None:
        if len(self.thresholds) == 0 or len(self.thresholds) != len(self.shares):
            raise SetupError("thresholds and shares must be equally long, and not empty.")
        if any(self.thresholds[i] > self.thresholds[i - 1] for i in range(1, len(self.thresholds))):
            raise SetupError("thresholds must fall from each stage to the next. Sort the stages.")
        if sum(self.shares) > 1.0 + 1e-9:
            raise SetupError("shares add up to more than 1. Give each stage's own share, not the total.")
        if len(self.is_shed) != len(self.thresholds):
            self.low_time = [0.0] * len(self.thresholds)
            self.is_shed = [False] * len(self.thresholds)

    def initialize(self) -> None:
        self.load = self.demand

    def step(self, t: float, dt: float) -> None:
        self.watch(self.thresholds[0], dt)
        self._reconnect(dt)
        self.shed_share = 0.0
        for i in range(len(self.thresholds)):
            is_low = self.frequency < self.thresholds[i]
            if is_low and not self.is_shed[i] and self.low_time[i] >= self.delay - MOMENT:
                self.is_shed[i] = True
                self.trips += 1
            self.low_time[i] = self.low_time[i] + dt if is_low else 0.0
            self.shed_share += self.shares[i] if self.is_shed[i] else 0.0
        shed = min(self.shed_share, 1.0) * max(self.demand, 0.0)
        self.load = self.demand - shed
        self.shed_energy += shed * dt / 3600.0

    def _reconnect(self, dt: float) -> None:
        if self.reconnect_delay == 0.0 or self.frequency < self.thresholds[0] + self.reconnect_margin:
            self.healthy_time = 0.0
            return
        if self.healthy_time >= self.reconnect_delay - MOMENT:
            self.healthy_time = 0.0
            for i in reversed(range(len(self.thresholds))):
                if self.is_shed[i]:
                    self.is_shed[i] = False
                    break
        self.healthy_time += dt
