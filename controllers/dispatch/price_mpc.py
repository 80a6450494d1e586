"""Model predictive control of a store that buys and sells at one price."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cosim import Input, Model, Output, Parameter, SetupError
from cosim.export.convex.built import BUILT, BySize, solves
from cosim.model.declaration import Alarm
from cosim.model.surroundings import Surroundings

Floats = NDArray[np.float64]

TOKEN_COST = 1e-3  # EUR/MWh; the store rests when trading would gain nothing
NEGLIGIBLE = 1e-7  # of the usable energy; the solver's noise must not switch a converter on


class _Program:
    """A linear program in the rise and the fall of the stored energy, as shares of the usable energy."""

    def __init__(self, steps: int) -> None:
        import cvxpy as cp
        from cvxpy.atoms.affine.binary_operators import multiply
        from cvxpy.atoms.affine.sum import sum as total

        self.start, self.costs, self.limits = (
            cp.Parameter(),
            cp.Parameter((2, steps)),
            cp.Parameter((2, steps)),
        )
        self.moves: Any = cp.Variable((2, steps), nonneg=True)
        level = self.start + np.tri(steps) @ (self.moves[0] - self.moves[1])
        cost = total(multiply(self.costs, self.moves))
        self.problem = cp.Problem(cp.Minimize(cost), [self.moves <= self.limits, level >= 0, level <= 1])

    def first_rise(self, start: float, costs: Floats, limits: Floats) -> float:
        self.start.value, self.costs.value, self.limits.value = start, costs, limits
        if not solves(self.problem, "HIGHS"):
            return math.nan
        return float(self.moves.value[0, 0] - self.moves.value[1, 0])


class PriceMpc(Model):
    """Plans a store's most profitable trades over the known prices at every step, and makes the first.

    It pays `wear_cost` for each kWh that the store gives. Prices of a day that the market has not yet
    published are ignored, so `price_ahead` may come straight from a table of day-ahead prices.
    """

    sampled = True
    _default_sources: ClassVar[dict[str, str]] = {"hour": "clock.hour"}

    horizon: int = Parameter(24, "1", min=1, description="Length of `price_ahead`, set at construction")
    interval: float = Parameter(3600.0, "s", min=1.0, description="Time for which each price holds")
    published_at: float = Parameter(
        13.0, "h", min=0.0, max=24.0, description="Local hour from which the next day's prices are known"
    )
    wear_cost: float = Parameter(
        0.02, "EUR/kWh", min=0.0, tunable=True, description="Per kWh that the store gives (an assumption)"
    )

    price_ahead: list[float] = Input([0.0] * 24, "EUR/MWh", description="This interval's price, and the next")
    hour: float = Input(0.0, "h", description="Hour of the local day, with its fraction")
    stored: float = Input(-1.0, "kWh", description="The store's `stored`")
    room: float = Input(-1.0, "kWh", description="The store's `room`")
    max_power: float = Input(-1.0, "kW", description="The store's `max_power`")
    efficiency: float = Input(-1.0, "1", max=1.0, description="One way, such as the store's best_efficiency")

    setpoint: float = Output(0.0, "kW", description="For the store; positive to discharge")
    solver_failures: float = Alarm(
        0.0,
        "1",
        description="Steps with no plan",
        warning="no plan was found in {:g} steps, so the store rested then. Check the prices for gaps.",
    )

    _program = BySize(_Program)

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if "price_ahead" not in values:
            self.price_ahead = [0.0] * self.horizon

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != BUILT}

    def _miswired(self, around: Surroundings) -> Iterator[str]:
        prices = around.sources["price_ahead"]
        spacing = min((one.ahead for one in prices if one.ahead), default=self.interval)
        if spacing != self.interval:
            raise SetupError(
                f"its prices lie {spacing:g} s apart, but `interval` is {self.interval:g} s. Match them."
            )
        if sloping := next((one for one in prices if one.is_interpolated and around.step < spacing), None):
            yield f"{sloping.name}.{sloping.variable} is interpolated, but prices hold. Set `hold`."

    def _implausible(self) -> Iterator[str]:
        if self.wear_cost > 1.0:
            yield f"wear_cost is {self.wear_cost:g} EUR per kWh, not per MWh, so the store will hardly trade."

    def initialize(self) -> None:
        if len(self.price_ahead) != self.horizon:
            raise SetupError(f"price_ahead must hold {self.horizon} prices. Give horizon at construction.")

    def step(self, t: float, dt: float) -> None:
        if dt > self.interval:
            raise SetupError(f"each price holds for {self.interval:g} s. Give it a step no longer than that.")
        if min(self.stored, self.room, self.max_power) < 0.0 or self.efficiency <= 0.0:
            raise SetupError("stored, room, max_power and efficiency are all needed. Connect the store's.")
        self.setpoint = 0.0
        usable, hours = self.stored + self.room, self._known_hours(dt)
        if usable == 0.0:
            return
        rise = self._first_rise(usable, hours)
        if math.isnan(rise):
            self.solver_failures += 1.0
        elif abs(rise) > NEGLIGIBLE:
            power = -rise * usable / float(hours[0])
            self.setpoint = power * self.efficiency if power > 0.0 else power / self.efficiency

    def _known_hours(self, dt: float) -> Floats:
        """How long each price holds from now on, or 0 if it is not yet published."""
        now = round(3600.0 * self.hour, 3)
        gone = now % self.interval
        known_until = 86400.0 * (2 if self.hour >= self.published_at else 1)
        starts = now - gone + self.interval * np.arange(len(self.price_ahead))
        seconds = np.where(starts < known_until, self.interval, 0.0)
        seconds[0] = max(self.interval - gone, dt)
        return seconds / 3600.0

    def _first_rise(self, usable: float, hours: Floats) -> float:
        """The planned change in the store over the present interval, as a share of `usable`, or NaN."""
        price = np.where(hours > 0.0, self.price_ahead, 0.0)
        wear, efficiency = 1000.0 * self.wear_cost, self.efficiency
        if not np.isfinite([*price, usable, efficiency]).all():
            return math.nan
        # Per MWh in store. Below zero, selling could pay more than buying costs, and a plan would do both
        # at once to burn energy. No store can, so such a sale is valued at the cost of buying.
        buy = price / efficiency
        sell = np.minimum((price - wear) * efficiency, buy) - TOKEN_COST
        left = max(0.5 * float(np.average(buy + sell, weights=hours)), 0.0)  # of what stays in store
        reach = hours * (self.max_power / usable)
        return self._program(len(self.price_ahead)).first_rise(
            self.stored / usable,
            np.array([buy - left, left - sell]),
            np.minimum([reach * efficiency, reach / efficiency], 1.0),
        )
