"""The energy accounts of an isolated bus with any mix of sources and loads."""

from collections.abc import Iterator

from cosim import Input, Model, Output
from cosim.model.declaration import Alarm
from cosim.model.surroundings import Surroundings

ROUNDING = 1e-9  # of the powers that meet; a sum's last digits are not unserved energy


class Bus(Model):
    """Sets the sum of all sources against the sum of all loads. A deficit is unserved, and a surplus dumped.

    It is a plant, so with Gauss-Seidel coupling it reads the powers that the other plants give in the same
    step. Dumped energy includes the wind and PV power that would be curtailed.
    """

    demand: float = Input(0.0, "kW", description="Sum of the loads; a negative one counts as generation")
    generation: float = Input(0.0, "kW", description="Sum of the sources and stores; charging is negative")

    served: float = Output(0.0, "kW", description="Demand that was met over the last step")
    unserved: float = Output(0.0, "kW", description="Demand that was not met over the last step")
    dump: float = Output(0.0, "kW", description="Surplus over the last step")
    demand_energy: float = Output(0.0, "kWh", description="Energy asked for")
    served_energy: float = Output(0.0, "kWh", description="Energy served")
    unserved_energy: float = Output(0.0, "kWh", description="Energy not served")
    dumped_energy: float = Output(0.0, "kWh", description="Energy dumped or curtailed")
    unserved_time: float = Output(0.0, "h", description="Time in steps with unserved demand")
    unsourced_energy: float = Alarm(
        0.0,
        "kWh",
        description="Energy that stores took beyond all generation",
        warning="generation was negative, so stores took {:.4g} kWh that no source gave. Check the signs "
        "in `generation`, and that no store answers late, as a battery with a `lag` does.",
    )

    def _miswired(self, around: Surroundings) -> Iterator[str]:
        if reason := around.out_of_step([*around.sources["demand"], *around.sources["generation"]]):
            yield f"its powers arrive late, which shows as unserved and dumped energy, because {reason}"

    def initialize(self) -> None:
        self.step(0.0, 0.0)

    def step(self, t: float, dt: float) -> None:
        demand = max(self.demand, 0.0)
        surplus = self.generation - self.demand
        if abs(surplus) <= ROUNDING * max(abs(self.demand), 1.0):
            surplus = 0.0
        self.dump = max(0.0, surplus)
        self.unserved = min(max(0.0, -surplus), demand)
        self.served = demand - self.unserved

        hours = dt * (1.0 / 3600.0)
        self.demand_energy += demand * hours
        self.served_energy += self.served * hours
        self.unserved_energy += self.unserved * hours
        self.dumped_energy += self.dump * hours
        self.unserved_time += hours if self.unserved > 0.0 else 0.0
        self.unsourced_energy += max(0.0, -surplus - demand) * hours
