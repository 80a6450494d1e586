"""The payments that one component causes over the project."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cosim.base.errors import SetupError
from orchestrator.economics.fade import fade_wear
from orchestrator.economics.history import Array, History
from orchestrator.economics.keys import Terms
from orchestrator.economics.quantities import Part, Quantity, in_other_currency
from orchestrator.economics.wear import Schedule, Wear, schedule

KINDS = ("capital", "replacement", "O&M", "fuel", "grid", "unserved", "salvage")
_UNLIMITED = 1e9  # kW, as an ideal store has it


@dataclass
class Account:
    """Payments as (kind, time in years, amount). Income is negative."""

    name: str
    size: str = ""
    schedule: Schedule | None = None
    payments: list[tuple[str, float, float]] = field(default_factory=list)

    def pay(self, kind: str, time: float, amount: float) -> None:
        if amount:
            self.payments.append((kind, time, float(amount)))

    def pay_yearly(self, kind: str, amounts: Array) -> None:
        """At the end of each year."""
        for year, amount in enumerate(amounts, 1):
            self.pay(kind, year, amount)

    def own(self, capital: float, replacement: float, salvage: float, wears: list[Wear], years: int) -> None:
        self.pay("capital", 0, capital)
        if capital or replacement:
            self.schedule = schedule(self.name, wears, years)
            for time in self.schedule.replacements:
                self.pay("replacement", time, replacement)
            self.pay("salvage", years, -salvage * replacement * self.schedule.left)


def accounts_of(part: Part, terms: Terms, history: History) -> Iterator[Account]:
    """A store's power equipment has an account of its own, since it does not fade with the cells."""
    prices, every_year = part.prices, np.ones(terms.years)
    sizes = history.setting(part.size)
    size = sum(sizes)
    account = Account(part.name, _shown(size, part.size))
    hours = (
        _running_hours(part, sizes, history) if prices.om_per_hour or prices.life_hours else 0 * every_year
    )
    replacement = size * (prices.capital if prices.replacement is None else prices.replacement)
    wears = list(_wears(part, hours, history)) if replacement or size * prices.capital else []
    account.own(size * prices.capital, replacement, prices.salvage, wears, terms.years)
    account.pay_yearly("O&M", size * (prices.om + prices.om_per_hour * hours))
    for kind, role, price in (("O&M", "energy", prices.om_per_kwh), ("fuel", "fuel", prices.fuel)):
        if price:
            account.pay_yearly(kind, price * history.yearly(part.quantities[role]))
    if prices.fuel is None and "fuel" in part.quantities and history.last(part.quantities["fuel"].name):
        history.warnings.append(f"{part.name} burns fuel that has no price. Give {part.name}.costs.fuel.")
    energy = part.quantities.get("energy")
    is_a_source = energy and not energy.name.endswith("discharged_energy")  # a store may only stand by
    if energy and is_a_source and size * prices.capital and not history.last(energy.name):
        history.warnings.append(f"{part.name} is paid for, but gave no energy. Check that it is connected.")
    account.pay_yearly("grid", _grid_bill(part, terms, history))
    yield account

    if prices.power_capital or prices.power_om:
        power, life = sum(history.setting(part.power_size)), prices.power_life or prices.life
        if power >= _UNLIMITED:
            raise SetupError(f"{part.name} has a price per kW, but no limit to its power. Set its max_power.")
        account = Account(f"{part.name} (power)", _shown(power, part.power_size))
        capital = power * prices.power_capital
        account.own(capital, capital, prices.salvage, [Wear.steady("age", life)] if life else [], terms.years)
        account.pay_yearly("O&M", power * prices.power_om * every_year)
        yield account


def _shown(size: float, source: Quantity | float) -> str:
    unit = source.unit if isinstance(source, Quantity) and source.unit != "1" else ""
    return f"{size:,.7g} {unit}".strip() if size or unit else ""


def _wears(part: Part, hours: Array, history: History) -> Iterator[Wear]:
    prices = part.prices
    if prices.life:
        yield Wear.steady("age", prices.life)
    if prices.life_hours:
        yield Wear.by_use("running hours", hours, prices.life_hours)
    if prices.life_cycles:
        yield Wear.by_use("cycles", history.yearly(part.quantities["cycles"]), prices.life_cycles)
    if "fade" in part.quantities:
        yield fade_wear(part, history)


def _running_hours(part: Part, sizes: list[float], history: History) -> Array:
    """Of the mean set in each year, weighted by rating: a fleet's sets are taken to share their duty."""
    ratings = [
        value for name, value in history.parameters.items() if name.startswith(f"{part.name}.ratings[")
    ]
    ratings = ratings or sizes
    if min(ratings) < max(ratings):
        idle, slope, curvature = (
            history.parameters.get(f"{part.name}.{name}")
            for name in ("idle_fuel", "fuel_slope", "fuel_curvature")
        )
        if idle and slope is not None and curvature == 0 and {"fuel", "energy"} <= part.quantities.keys():
            # The no-load part of the fuel is proportional to the running rating, so it has counted kW × h.
            fuel, energy = (history.yearly(part.quantities[role]) for role in ("fuel", "energy"))
            return np.maximum(fuel - float(slope) * energy, 0.0) / float(idle * sum(ratings))
        history.warnings.append(
            f"The sets of {part.name} differ in size, but their running hours are costed as if all ran "
            "equally long. Make each size a component of its own to cost them apart."
        )
    return history.yearly(part.quantities["running_hours"]) / len(ratings)


def _grid_bill(part: Part, terms: Terms, history: History) -> Array:
    bill, quantities = np.zeros(terms.years), part.quantities
    for sign, price, energy, money in (
        (1.0, part.prices.purchase, "imported_energy", "purchases"),
        (-1.0, part.prices.sale, "exported_energy", "sales"),
    ):
        if price is not None:
            bill += sign * price * history.yearly(quantities[energy])
        elif money in quantities and (amounts := history.yearly(quantities[money], signed=True)).any():
            if quantities[money].unit != terms.currency:
                other = in_other_currency(quantities[money].name, quantities[money].unit, terms.currency)
                raise SetupError(f"{part.name}.costs: {other}")
            bill += sign * amounts
        elif sign > 0 and energy in quantities and history.last(quantities[energy].name):
            history.warnings.append(
                f"{part.name} imports energy that has no price. Give {part.name}.costs.purchase."
            )
    return bill
