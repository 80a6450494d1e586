"""Dispatch by the cost functions of Bento et al. (2019)."""

import math
from typing import ClassVar

from controllers.dispatch.hybrid_site import Dispatcher
from cosim import Output, State

BATTERY, HYDRO, GRID, DIESEL = 0, 1, 2, 3
BLOCKED = 2.0  # the cost of a store that is empty, or full
RESERVE = 50.0  # the cost of diesel while there is a grid
LAST_RESORT = 100.0  # the cost of shedding load, or of dumping
FLATTEST = 0.01  # a day of negative prices must not turn the stores' costs negative


class CostDispatch(Dispatcher):
    """Shares each step's deficit or surplus by costs that follow the stores' fill and the price forecast.

    Stores discharge only into a deficit and charge only from a surplus. The hydro unit is off, or at its
    minimum or above. At a forecast price of zero or less, a deficit is bought and a surplus stored; what
    cannot be stored is dumped rather than sold below zero.
    """

    _default_sources: ClassVar[dict[str, str]] = {"hour": "clock.hour / 1[h]"}

    battery_cost: float = Output(0.0, "1", description="Dispatch cost of the battery")
    hydro_cost: float = Output(0.0, "1", description="Dispatch cost of the hydro unit")
    grid_cost: float = Output(0.0, "1", description="Dispatch cost of the grid")
    diesel_cost: float = Output(0.0, "1", description="Dispatch cost of diesel")

    started: bool = State(False, "1", description="Whether a forecast has been read")
    mean_price: float = State(0.0, "EUR/MWh", description="Mean of the day's forecast")
    top_price: float = State(0.0, "EUR/MWh", description="Maximum of the day's forecast")
    costs: list[float] = State([0.0] * 4, "1", description="By source; the lowest is used first")
    limits: list[float] = State([0.0] * 4, "kW", description="By source, in this step's direction")
    shares: list[float] = State([0.0] * 4, "kW", description="By source, in this step's direction")

    def step(self, t: float, dt: float) -> None:
        if self.hour < 1.0 or not self.started:
            self.mean_price = sum(self.price_ahead) / len(self.price_ahead)
            self.top_price = max(self.price_ahead)
            self.started = True
        deficit = self.load - sum(self.renewable)
        sign = 1.0 if deficit > 0.0 else -1.0
        self.update_costs(deficit, dt / 3600)

        # Powers are negative in a surplus, so there the highest cost is served first.
        self.offer(
            BATTERY, sign * self.battery_cost, self.battery_max_discharge, self.battery_max_charge, sign
        )
        self.offer(HYDRO, sign * self.hydro_cost, self.hydro_max_discharge, self.hydro_max_charge, sign)
        self.offer(GRID, sign * self.grid_cost, self.grid_limit, self.grid_limit, sign)
        self.offer(DIESEL, self.diesel_cost, self.diesel_power, 0.0, sign)
        self.share_out(abs(deficit))

        self.battery_setpoint = sign * self.shares[BATTERY]
        self.hydro_setpoint = sign * self.shares[HYDRO]
        self.diesel_setpoint = self.shares[DIESEL]
        self.curtailment = self.shares[GRID] if deficit < 0.0 and self.price_ahead[0] < 0.0 else 0.0

    def update_costs(self, deficit: float, hours: float) -> None:
        price, connected = self.price_ahead[0], self.grid_limit > 0.0
        flatness = max(self.mean_price / self.top_price, FLATTEST) if self.top_price > 0.0 else FLATTEST
        weight = flatness if connected else 1.0
        energy = deficit * hours
        self.battery_cost = store_cost(
            self.battery_soc, self.battery_min_soc, energy / self.battery_capacity, weight
        )
        self.hydro_cost = store_cost(self.hydro_soc, self.hydro_min_soc, energy / self.hydro_capacity, weight)

        fullest = max(self.battery_soc, self.hydro_soc)
        self.diesel_cost = RESERVE if connected else self.fuel_price * math.exp(fullest - 1)
        if price <= 0.0 or not connected:
            self.grid_cost = 0.0
            return
        above_mean = (price - self.mean_price) / max(self.top_price, price, abs(self.mean_price))
        if deficit > 0.0:
            self.grid_cost = (1 - fullest) * flatness + above_mean
        else:
            self.grid_cost = min(self.battery_soc, self.hydro_soc) * flatness - above_mean

    def offer(self, source: int, cost: float, can_give: float, can_take: float, sign: float) -> None:
        self.costs[source] = cost
        self.limits[source] = can_give if sign > 0.0 else can_take

    def share_out(self, need: float) -> None:
        """The cheaper of two merit orders, with the hydro unit on and off, which is the exact optimum."""
        least, most = self.hydro_min_load * self.hydro_rating, self.limits[HYDRO]
        cost_when_off = self.merit_order(need, 0.0, 0.0)
        if min(need, most) >= least and self.merit_order(need, least, most) >= cost_when_off:
            self.merit_order(need, 0.0, 0.0)

    def merit_order(self, need: float, hydro_least: float, hydro_most: float) -> float:
        """Fill `shares`, cheapest source first, and give the cost."""
        self.limits[HYDRO] = hydro_most
        for source in range(4):
            self.shares[source] = hydro_least if source == HYDRO else 0.0
        left = need - hydro_least
        cost = hydro_least * self.costs[HYDRO]
        for rank in range(4):
            for source in range(4):
                if self.rank(source) == rank:
                    taken = min(left, self.limits[source] - self.shares[source])
                    self.shares[source] += taken
                    left -= taken
                    cost += taken * self.costs[source]
        return cost + left * LAST_RESORT

    def rank(self, source: int) -> int:
        cheaper = 0
        for other in range(4):
            if self.costs[other] < self.costs[source] or (
                self.costs[other] == self.costs[source] and other < source
            ):
                cheaper += 1
        return cheaper


def store_cost(soc: float, min_soc: float, depth: float, weight: float) -> float:
    """`depth` is the step's deficit as a share of the capacity, negative for a surplus."""
    if depth > 0.0:
        return BLOCKED if soc <= min_soc else (1 - soc + min(depth, 1.0)) * weight
    return BLOCKED if soc >= 1.0 else soc * weight
