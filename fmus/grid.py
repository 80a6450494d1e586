"""The power balance of a one-bus grid, and its frequency."""

import math

from cosim import Input, Model, Output, Parameter, State


class GridFrequency(Model):
    """One equivalent machine with a governor. In per unit, for deviations w of speed and m of power:

    2 * inertia * dw/dt = m - disturbance - damping * w;  governor_lag * dm/dt = -w / droop - m.
    The disturbance is the demand less a schedule, which follows the demand in `restoration` seconds.
    The solution is exact for a disturbance held over the step. All defaults are assumptions.
    """

    nominal: float = Parameter(50.0, "Hz", min=0.0, description="Nominal frequency")
    base_power: float = Parameter(2000.0, "kW", min=1e-6, description="Rating that the per-unit values use")
    inertia: float = Parameter(2.0, "s", min=1e-6, description="Inertia constant H")
    damping: float = Parameter(1.0, "1", min=0.0, description="Load relief per unit of frequency")
    droop: float = Parameter(0.04, "1", min=1e-6, description="Governor droop")
    governor_lag: float = Parameter(0.5, "s", min=1e-6, description="Time constant of governor and engine")
    restoration: float = Parameter(
        30.0, "s", min=0.0, description="Time constant of secondary control; 0 for none"
    )

    demand: float = Input(0.0, "kW", description="Power that the machine must supply")
    frequency: float = Output(50.0, "Hz", description="Grid frequency")

    schedule: float = State(0.0, "kW", description="Power at nominal frequency")
    speed: float = State(0.0, "1", description="Deviation w")
    governor: float = State(0.0, "1", description="Deviation m")
    transition: list[float] = State([0.0] * 4, "1", description="Transition matrix of (w, m), by rows")
    response: float = State(0.0, "1", description="Share of its gap that the schedule closes in a step")
    tuned_step: float = State(0.0, "s", description="The step that these are for")

    def initialize(self) -> None:
        self.schedule = self.demand
        self.frequency = self.nominal
        self.tune(0.0)

    def step(self, t: float, dt: float) -> None:
        if dt != self.tuned_step:
            self.tune(dt)
        self.schedule += self.response * (self.demand - self.schedule)
        disturbance = (self.demand - self.schedule) / self.base_power
        settled_speed = -disturbance / (self.damping + 1.0 / self.droop)
        settled_governor = -settled_speed / self.droop
        speed, governor = self.speed - settled_speed, self.governor - settled_governor
        self.speed = settled_speed + self.transition[0] * speed + self.transition[1] * governor
        self.governor = settled_governor + self.transition[2] * speed + self.transition[3] * governor
        self.frequency = self.nominal * (1.0 + self.speed)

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
        self.response = 1.0 - math.exp(-dt / self.restoration) if self.restoration > 0.0 else 0.0
        self.tuned_step = dt


class GridBalance(Model):
    """One bus with load, PV and a battery. What they leave unbalanced is asked of a slack unit."""

    model_frequency: bool = Parameter(False, "1", description="Compute the frequency; else it is nominal")
    machine = GridFrequency()

    load: float = Input(0.0, "kW", description="Consumption")
    pv: float = Input(0.0, "kW", description="PV power available")
    battery: float = Input(0.0, "kW", description="Battery power; positive discharges")

    demand: float = Output(0.0, "kW", description="Power that the slack unit must supply")
    frequency: float = Output(50.0, "Hz", description="Grid frequency")
    frequency_deviation: float = Output(0.0, "Hz", description="Largest distance from nominal so far")
    load_energy: float = Output(0.0, "kWh", description="Energy consumed")
    pv_energy: float = Output(0.0, "kWh", description="PV energy available")
    battery_energy: float = Output(0.0, "kWh", description="Net energy from the battery")
    sunless_charge: float = Output(0.0, "kWh", description="Energy into the battery while there was no PV")

    def initialize(self) -> None:
        self.demand = self.load - self.pv - self.battery
        self.machine.demand = self.demand
        self.machine.initialize()
        self.frequency = self.machine.frequency

    def step(self, t: float, dt: float) -> None:
        hours = dt * (1.0 / 3600.0)
        self.demand = self.load - self.pv - self.battery
        self.load_energy += self.load * hours
        self.pv_energy += self.pv * hours
        self.battery_energy += self.battery * hours
        if self.battery < 0.0 and self.pv <= 0.0:
            self.sunless_charge -= self.battery * hours
        if self.model_frequency:
            self.machine.demand = self.demand
            self.machine.step(t, dt)
            self.frequency = self.machine.frequency
            deviation = abs(self.frequency - self.machine.nominal)
            self.frequency_deviation = max(self.frequency_deviation, deviation)
