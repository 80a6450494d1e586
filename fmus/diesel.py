"""Diesel generators as the slack unit of a small grid."""

from typing import Any

from cosim import Input, Model, Output, Parameter, SetupError, State

LOAD_SHARING, LOAD_FOLLOWING = 0, 1


class DieselFleet(Model):
    """Diesel sets that start in turn and supply what is asked of them, within their limits.

    Running sets cannot go below their technical minimum: the surplus first curtails `curtailable`
    generation, and the rest goes to a dump load. A set of rating R that gives P burns
    idle_fuel * R + fuel_slope * P + fuel_curvature * P² / R. The default curve is a line through the
    maker's figures for Mitsubishi S16R sets of 1280 to 1600 kW; below 960 kW it is an assumption.
    """

    ratings: list[float] = Parameter([1000.0, 1000.0], "kW", min=0.0, description="The sets, in start order")
    sharing: int = Parameter(
        "load_sharing",
        "1",
        choices=("load_sharing", "load_following"),
        description="All sets at the same share of their rating, or the earlier ones at full load",
    )
    min_load: float = Parameter(
        0.3, "1", min=0.0, max=1.0, description="Technical minimum, as a share of rating (an assumption)"
    )
    min_units: int = Parameter(1, "1", min=0, description="Sets that always run")
    reserve: float = Parameter(0.0, "kW", min=0.0, description="Running capacity to keep spare")
    hysteresis: float = Parameter(
        0.05, "1", min=0.0, max=1.0, description="A set stops once the others would have this share spare"
    )
    idle_fuel: float = Parameter(0.0247, "L/kWh", min=0.0, description="L/h at no load, per kW of rating")
    fuel_slope: float = Parameter(0.2313, "L/kWh", min=0.0, description="Fuel per kWh generated")
    fuel_curvature: float = Parameter(0.0, "L/kWh", description="Quadratic term of the fuel curve")

    demand: float = Input(0.0, "kW", description="Power that the grid lacks")
    curtailable: float = Input(0.0, "kW", description="Generation that is cut back before power is dumped")

    power: float = Output(0.0, "kW", description="Power generated, the dump load's share included")
    unit_power: list[float] = Output([0.0, 0.0], "kW", description="Power of each set")
    curtailed: float = Output(0.0, "kW", description="Curtailable generation that is cut back")
    dump: float = Output(0.0, "kW", description="Power into the dump load")
    unserved: float = Output(0.0, "kW", description="Demand beyond all the sets' ratings")
    running: int = Output(0, "1", description="Sets that run")
    peak: float = Output(0.0, "kW", description="Highest power so far")
    energy: float = Output(0.0, "kWh", description="Energy generated")
    curtailed_energy: float = Output(0.0, "kWh", description="Energy curtailed")
    dumped_energy: float = Output(0.0, "kWh", description="Energy dumped")
    unserved_energy: float = Output(0.0, "kWh", description="Energy not served")
    fuel: float = Output(0.0, "L", description="Fuel burnt")
    starts: int = Output(0, "1", description="Starts since the run began")
    running_hours: float = Output(0.0, "h", description="Running time, summed over the sets")

    capacity: float = State(0.0, "kW", description="Summed rating of the running sets")
    stop_below: float = State(0.0, "kW", description="Need at which the last set to start is stopped")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if not self.ratings or min(self.ratings) <= 0.0:
            raise SetupError(f"DieselFleet.ratings: {self.ratings} must list one or more sets above 0 kW.")
        if self.min_units > len(self.ratings):
            raise SetupError(
                f"DieselFleet.min_units: {self.min_units} is more than the {len(self.ratings)} sets "
                "in `ratings`. Lower it, or add sets."
            )
        self.unit_power = [0.0] * len(self.ratings)

    def initialize(self) -> None:
        self.commit(self.min_units)
        self.step(0.0, 0.0)
        self.starts = 0
        self.peak = self.power

    def step(self, t: float, dt: float) -> None:
        need = self.demand + self.reserve
        while need > self.capacity and self.running < len(self.ratings):
            self.commit(self.running + 1)
            self.starts += 1
        while need <= self.stop_below and self.running > self.min_units:
            self.commit(self.running - 1)

        hours = dt * (1.0 / 3600.0)
        lowest = self.min_load * self.capacity
        power = self.demand
        self.curtailed = 0.0
        self.dump = 0.0
        self.unserved = 0.0
        if power < lowest:
            self.curtailed = min(lowest - power, max(self.curtailable, 0.0))
            self.dump = lowest - power - self.curtailed
            self.curtailed_energy += self.curtailed * hours
            self.dumped_energy += self.dump * hours
            power = lowest
        elif power > self.capacity:
            self.unserved = power - self.capacity
            self.unserved_energy += self.unserved * hours
            power = self.capacity
        self.share(power)

        fuel_rate = self.idle_fuel * self.capacity + self.fuel_slope * power
        if self.fuel_curvature != 0.0:
            for i in range(self.running):
                fuel_rate += self.fuel_curvature * self.unit_power[i] * self.unit_power[i] / self.ratings[i]
        self.power = power
        self.peak = max(self.peak, power)
        self.energy += power * hours
        self.fuel += fuel_rate * hours
        self.running_hours += self.running * hours

    def commit(self, units: int) -> None:
        """Run the first `units` sets."""
        self.running = units
        self.capacity = 0.0
        self.stop_below = 0.0
        for i in range(len(self.ratings)):
            self.unit_power[i] = 0.0
            if i < units:
                self.stop_below = (1.0 - self.hysteresis) * self.capacity
                self.capacity += self.ratings[i]

    def share(self, power: float) -> None:
        """Divide the power among the running sets."""
        if self.running == 1:
            self.unit_power[0] = power
        elif self.sharing == LOAD_SHARING:
            for i in range(self.running):
                self.unit_power[i] = power * self.ratings[i] / self.capacity
        else:
            rest = power - self.min_load * self.capacity
            for i in range(self.running):
                above_minimum = min(rest, (1.0 - self.min_load) * self.ratings[i])
                self.unit_power[i] = self.min_load * self.ratings[i] + above_minimum
                rest -= above_minimum
