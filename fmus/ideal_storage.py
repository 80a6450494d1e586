"""A lossless store behind a generator, with counters of how often it was too small."""

from cosim import Input, Model, Output, Parameter


class IdealStorage(Model):
    """Holds the joint output of a generator and a store at a setpoint, until the store is full or empty."""

    tolerance: float = Parameter(
        0.001, "1", min=0.0, description="Share of the rating by which a power may miss with no violation"
    )

    rated_power: float = Input(4.0, "kW", min=0.0, description="Rated power of the generator")
    hours: float = Input(3.0, "h", min=0.0, description="Capacity, as time at the rated power")
    generation: float = Input(0.0, "kW", description="Power from the generator")
    setpoint: float = Input(0.0, "kW", description="Joint output asked for")
    demand: float = Input(0.0, "kW", description="Joint output below which there is a violation")
    preset: float = Input(-1.0, "kWh", description="Energy to start this step with, if it is not negative")

    power: float = Output(0.0, "kW", description="Joint output over the last step")
    capacity: float = Output(0.0, "kWh", description="Most energy it can hold")
    stored: float = Output(0.0, "kWh", description="Energy in store")
    soc: float = Output(0.0, "1", description="State of charge")
    energy: float = Output(0.0, "kWh", description="Joint output so far")
    preset_energy: float = Output(0.0, "kWh", description="Net energy put in by presets")
    full_time: float = Output(0.0, "s", description="Time in steps when it could not take the surplus")
    empty_time: float = Output(0.0, "s", description="Time in steps when it could not give the deficit")
    short_time: float = Output(0.0, "s", description="Time with the joint output below the demand")
    violation_time: float = Output(0.0, "s", description="Time that it was full, empty or short")

    def initialize(self) -> None:
        self.capacity = self.rated_power * self.hours

    def step(self, t: float, dt: float) -> None:
        hours = dt / 3600
        self.capacity = self.rated_power * self.hours
        before = self.stored
        if self.preset >= 0.0:
            before = min(self.preset, self.capacity)
            self.preset_energy += before - self.stored

        self.stored = min(max(before + (self.generation - self.setpoint) * hours, 0.0), self.capacity)
        self.power = self.generation - (self.stored - before) / hours
        self.soc = self.stored / self.capacity if self.capacity > 0.0 else 0.0
        self.energy += self.power * hours

        margin = self.tolerance * self.rated_power
        full = self.power > self.setpoint + margin
        empty = self.power < self.setpoint - margin
        short = self.power < self.demand - margin
        self.full_time += dt if full else 0.0
        self.empty_time += dt if empty else 0.0
        self.short_time += dt if short else 0.0
        self.violation_time += dt if full or empty or short else 0.0
