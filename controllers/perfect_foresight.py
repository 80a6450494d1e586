"""The cost that no dispatcher of a hybrid site can beat."""

import numpy as np

from controllers.dispatch_program import DispatchProgram, Outlook
from controllers.hybrid_site import HybridSite
from cosim import Input, Output


class PerfectForesight(HybridSite):
    """Watches a run, and in its last step finds the least cost with every price, load and weather known.

    Stores and gensets work at their best efficiency at any power, so this is a lower bound on the cost of
    any dispatch: purchases less sales, plus fuel and shed load, less the value of the energy added to the
    stores. That is worth the run's mean price, or off-grid the cheapest diesel power. It controls nothing.
    """

    price: float = Input(0.0, "EUR/MWh", description="The true price")
    time_left: float = Input(0.0, "s", description="Time to the end of the run")

    cost: float = Output(0.0, "EUR", description="The least cost; zero until the last step")
    storage_value: float = Output(0.0, "EUR/MWh", description="What stored energy is worth in that cost")

    def initialize(self) -> None:
        self._rows: list[tuple[float, ...]] = []
        self._first_soc = (0.0, 0.0)

    def step(self, t: float, dt: float) -> None:
        if not self._rows:
            self._first_soc = (self.battery_soc, self.hydro_soc)
        self._rows.append((dt / 3600, self.load, sum(self.renewable), self.price / 1000, self.grid_limit))
        if self.time_left <= dt * (1 + 1e-6):
            self._look_back()

    def _look_back(self) -> None:
        hours, load, renewable, price, grid_limit = np.array(self._rows).T
        stores = (self.battery, self.hydro)
        capacity = np.array([store.capacity for store in stores])
        power = np.outer([store.rated_power for store in stores], np.ones_like(hours))
        stored = capacity * self._first_soc
        diesel_cost = self.fuel_price * self.best_consumption
        value = max(float(np.average(price, weights=hours)), 0.0) if grid_limit.any() else diesel_cost
        outlook = Outlook(
            deficit=load - renewable,
            max_dump=np.maximum(renewable, 0.0) + np.maximum(-load, 0.0),
            price=price,
            diesel_cost=diesel_cost,
            grid_limit=grid_limit,
            max_charge=power,
            max_discharge=power,
            stored=stored,
            floor=np.minimum(capacity * [store.min_soc for store in stores], stored),
            end_value=value,
        )
        self.cost = DispatchProgram(self, outlook, hours, may_waste=True).solve() + value * float(
            stored.sum()
        )
        self.storage_value = 1000 * value
