"""Load following and cycle charging, as HOMER defines them, for diesel sets beside a store."""

from collections.abc import Iterator

from cosim import Input, Model, Output, Parameter, SetupError, State
from cosim.model.surroundings import Surroundings

FIRM, AIM, HOLD, LEAST = 0, 1, 2, 3  # the elements of `orders`, as fmus.DieselPlant reads them
UNCONNECTED = -1.0
FULL = 0.05  # of the most that a store has been able to take; a charge that has tapered to this is over


class IslandRule(Model):
    """The ports that the rules share, so that one can stand in for the other.

    A rule reads only the store. `fmus.DieselPlant` applies its orders to the net demand of the same step,
    which a sampled component would see a step late if a plant gave it.
    """

    sampled = True

    soc: float = Input(UNCONNECTED, "1", description="The store's state of charge")
    max_charge: float = Input(UNCONNECTED, "kW", description="The store's max_charge")
    max_discharge: float = Input(UNCONNECTED, "kW", description="The store's max_discharge")
    horizon: float = Input(3600.0, "s", min=1e-3, description="The store's horizon, for which those hold")
    min_discharge: float = Input(0.0, "kW", min=0.0, description="Lowest power of a store such as a turbine")
    reserve: float = Input(
        0.0, "kW", min=0.0, description="Operating reserve, which the store and the running sets keep spare"
    )

    orders: list[float] = Output([0.0] * 4, "1", description="For the `orders` input of fmus.DieselPlant")

    def decide(self, can_give: float, can_take: float) -> None:
        """Set what running sets leave to the store, and whether they keep running."""
        raise NotImplementedError

    def _miswired(self, around: Surroundings) -> Iterator[str]:
        for store in around.sources["max_discharge"][:1]:
            name, horizon = store.name, store.setting("horizon")
            if horizon not in (None, self.horizon) and not around.sources["horizon"]:
                yield f"{name} has another horizon. Connect {name}.horizon to the input of that name."
            if not store.setting("min_load"):
                continue
            if not (self.min_discharge or around.sources["min_discharge"]):
                yield (
                    f"{name} cannot run below its min_load, so small demands go unserved. "
                    f'Feed min_discharge from "{name}.min_load * {name}.max_power".'
                )
            if horizon and around.step > horizon:
                yield f"{name} may run dry in a step. Set {name}.horizon to {around.step:g}, and connect it."

    def initialize(self) -> None:
        self._give_orders(1.0)

    def step(self, t: float, dt: float) -> None:
        if self.max_discharge == UNCONNECTED:
            raise SetupError("max_discharge is not connected. Connect the store's max_discharge to it.")
        self._give_orders(self.horizon / dt if dt > self.horizon else 1.0)

    def _give_orders(self, share: float) -> None:
        """`share` of the store's limits can be kept up for the whole step."""
        can_give = share * max(self.max_discharge, 0.0)
        self.orders[FIRM] = can_give - max(self.reserve, 0.0)
        self.orders[LEAST] = self.min_discharge
        self.decide(can_give, share * max(self.max_charge, 0.0))


class LoadFollowing(IslandRule):
    """The store serves the net demand first, and the diesel sets give only what it cannot.

    Only wind, PV and the surplus of a set at its minimum load charge the store.
    """

    def decide(self, can_give: float, can_take: float) -> None:
        self.orders[AIM] = can_give


class CycleCharging(IslandRule):
    """A diesel set that has to run gives all it can, and its surplus charges the store.

    It then runs until the store reaches `setpoint_soc` or is full, or until wind and PV meet the demand.
    No set starts only to charge, and none raises its power only for it to be dumped.
    """

    setpoint_soc: float = Parameter(
        0.8, "1", min=0.0, max=1.0, tunable=True, description="Running sets charge up to here; 0 for none"
    )

    most_taken: float = State(0.0, "kW", description="The highest max_charge so far")

    def step(self, t: float, dt: float) -> None:
        if self.soc == UNCONNECTED or self.max_charge == UNCONNECTED:
            raise SetupError("soc or max_charge is not connected. Connect the store's outputs to both.")
        self.most_taken = max(self.most_taken, self.max_charge)
        super().step(t, dt)

    def decide(self, can_give: float, can_take: float) -> None:
        is_charging = self.soc < self.setpoint_soc and self.max_charge > FULL * self.most_taken
        self.orders[AIM] = -can_take
        self.orders[HOLD] = 1.0 if is_charging else 0.0
