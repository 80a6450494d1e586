"""Diesel generators that share a net demand with a store, as a dispatch rule orders."""

from collections.abc import Iterator

from cosim import Input, Output, Parameter, SetupError, State
from cosim.model.surroundings import Surroundings
from fmus.generation.diesel import DEMAND, ROUNDING, DieselFleet

# The elements of `orders`. They describe the store and not the demand, so they are known when a step begins.
FIRM = 0  # kW of net demand that the store carries before a set must run
AIM = 1  # kW that running sets leave to the store; negative to charge it
HOLD = 2  # 1 if sets that run go on until there is no net demand
LEAST = 3  # kW below which the store cannot discharge


class DieselPlant(DieselFleet):
    """A `DieselFleet` beside a store, under `controllers.LoadFollowing` or `controllers.CycleCharging`.

    The rule's `orders` decide how many sets run and what they give. The store is asked for the `residual`
    in the same step, so it takes the surplus of a set at its minimum load, and covers a set that is starting.
    A `Bus` counts what is then left over or missing.
    """

    min_units: int = Parameter(0, "1", min=0, description="Sets that always run")

    net_demand: float = Input(0.0, "kW", description="Demand less wind and PV power")
    orders: list[float] = Input([0.0] * 4, "1", description="A dispatch rule's `orders`")

    residual: float = Output(0.0, "kW", description="Net demand less the sets' power: the store's setpoint")

    demand: float = State(0.0, "kW", description="Running capacity that is needed, before `reserve`")
    time_left: float = State(0.0, "s", description="Of the present step")
    owed: float = State(0.0, "kW.s", description="What the sets fell short by in the present step")

    # A fleet that is the slack unit has these as ports. Here they stay at zero, so they are hidden.
    curtailable: float = State(0.0, "kW", description="Not used")
    curtailed: float = State(0.0, "kW", description="Not used")
    dump: float = State(0.0, "kW", description="Not used")
    unserved: float = State(0.0, "kW", description="Not used")
    curtailed_energy: float = State(0.0, "kWh", description="Not used")
    dumped_energy: float = State(0.0, "kWh", description="Not used")
    unserved_energy: float = State(0.0, "kWh", description="Not used")

    def _miswired(self, around: Surroundings) -> Iterator[str]:
        if grid := next((one for one in around.readers["status"] if one.variable == "fleet"), None):
            raise SetupError(
                f"it leaves any shortfall to the store, so {grid.name} would never see the frequency fall. "
                "For a frequency study, use fmus.DieselFleet."
            )
        rules = [name for name, one in around.components.items() if "orders[0]" in one.names("output")]
        if rules and not around.sources["orders"] and not any(self.orders):
            yield f"`orders` is not connected, so it ignores the store. Connect {rules[0]}.orders."
        if reason := around.out_of_step([*around.sources["net_demand"], *around.readers["residual"]]):
            yield f"its powers arrive late, which shows as unserved and dumped energy, because {reason}"

    def initialize(self) -> None:
        self.demand = self.net_demand - self.orders[FIRM]
        super().initialize()
        self._leave_rest_to_store()

    def step(self, t: float, dt: float) -> None:
        self.demand = self.net_demand - self.orders[FIRM]
        if self.orders[HOLD] > 0.0 and self.running > 0:
            self.demand = max(self.demand, self.net_demand - self.reserve)
        self.time_left, self.owed = dt, 0.0
        self._step_in_full(t, dt)
        self._leave_rest_to_store()

    def _supply(self, dt: float) -> None:
        """A set that starts within the step makes up for the delay, as far as the store has bridged it."""
        need, wanted = self.demand, self.net_demand - self.orders[AIM]
        extra = min(self.owed / self.time_left, max(self.orders[AIM], 0.0)) if self.owed > 0.0 else 0.0
        self.demand = min(max(wanted + extra, self.min_load * self.capacity), self.capacity)
        super()._supply(dt)
        self.owed += (wanted - self.power) * dt
        self.time_left -= dt
        self.demand = need

    def _leave_rest_to_store(self) -> None:
        self.status[DEMAND] = self.power
        self.residual = self.net_demand - self.power
        if abs(self.residual) < ROUNDING * self.power:  # it must not switch the store's converter on
            self.residual = 0.0
        elif self.residual > 0.0:
            self.residual = max(self.residual, self.orders[LEAST])
