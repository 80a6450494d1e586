"""The costs of one run: its KPIs, tables and cash-flow plot."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.economics.accounts import KINDS, Account, accounts_of
from orchestrator.economics.history import Array, History
from orchestrator.economics.keys import Terms
from orchestrator.economics.quantities import Balance, Part

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_ROUNDING, _NOTABLE = 1e-9, 0.01  # of the demand


def kpi_units(terms: Terms, parts: Sequence[Part], balance: Balance) -> dict[str, str]:
    """The KPIs that these parts give, in the order in which they are shown."""
    money, units = terms.currency, {"net_present_cost": terms.currency}
    if balance.demand:
        units |= {"levelised_cost": f"{money}/kWh", "unserved_share": "1"}
        units |= {"renewable_share": "1"} if balance.nonrenewable is not None else {}
    units |= {"capital_cost": money, "annualised_cost": money}
    if balance.demand:
        units |= {"yearly_served_energy": "kWh", "yearly_unserved_energy": "kWh"}
    for part in parts:
        prices = part.prices
        if "fuel" in part.quantities:
            units[f"{part.name}_yearly_fuel"] = part.quantities["fuel"].unit
        wears = prices.life_hours or prices.life_cycles or "fade" in part.quantities
        if wears and (prices.capital or prices.replacement):
            units[f"{part.name}_life"] = "year"
    return units


class Costing:
    """What a run costs. It has `kpis`, their `units`, and the `warnings` that go with them."""

    def __init__(self, terms: Terms, parts: Sequence[Part], balance: Balance, history: History) -> None:
        self._terms = terms
        self._accounts = [account for part in parts for account in accounts_of(part, terms, history)]
        demand, unserved = history.yearly(*balance.demand), history.yearly(*balance.unserved)
        project = Account("project")
        project.pay("capital", 0, terms.capital)
        project.pay_yearly("O&M", np.full(terms.years, terms.om))
        project.pay_yearly("unserved", terms.unserved_price * unserved)
        self._accounts = [account for account in (*self._accounts, project) if account.payments]

        discounts = self._discount(np.arange(1.0, terms.years + 1))
        payments = [payment for account in self._accounts for payment in account.payments]
        cost, served = self._present_value(payments), demand - unserved
        values = {
            "net_present_cost": cost,
            "levelised_cost": _ratio(cost, served @ discounts),
            "unserved_share": _ratio(unserved.sum(), demand.sum()),
            "capital_cost": sum(amount for kind, _, amount in payments if kind == "capital"),
            "annualised_cost": cost / discounts.sum(),
            "yearly_served_energy": served.mean(),
            "yearly_unserved_energy": unserved.mean(),
        }
        if balance.demand and balance.nonrenewable is not None:
            delivered = served.sum() + history.yearly(*balance.exported).sum()
            share = _ratio(history.yearly(*balance.nonrenewable).sum(), delivered)
            values["renewable_share"] = np.clip(1.0 - share, 0.0, 1.0)
        for part in parts:
            if "fuel" in part.quantities:
                values[f"{part.name}_yearly_fuel"] = history.yearly(part.quantities["fuel"]).mean()
        values |= {f"{one.name}_life": one.schedule.life for one in self._accounts if one.schedule}

        self.units = kpi_units(terms, parts, balance)
        self.kpis = {name: float(values.get(name, math.nan)) for name in self.units}
        warnings = [*self._about_unserved(demand, unserved), *_about_stores(balance, history, demand.mean())]
        self.warnings = list(dict.fromkeys([*history.warnings, *warnings]))

    def _about_unserved(self, demand: Array, unserved: Array) -> list[str]:
        if self._terms.unserved_price or not self.kpis.get("unserved_share", 0.0) > _ROUNDING:
            return []
        share, shares = self.kpis["unserved_share"], unserved / np.where(demand > 0, demand, math.inf)
        worst = (
            f" ({100 * shares.max():.3g} % in year {shares.argmax() + 1})"
            if shares.max() > 1.1 * share
            else ""
        )
        return [
            f"{100 * share:.3g} % of the demand is not served{worst}, and that costs nothing here. "
            "Compare only systems with a like unserved_share, or give economics.unserved_price."
        ]

    def _discount(self, years: Any) -> Any:
        return (1.0 + self._terms.discount_rate) ** -years

    def _present_value(self, payments: Sequence[tuple[str, float, float]], kind: str | None = None) -> float:
        return math.fsum(
            amount * self._discount(time) for one, time, amount in payments if kind in (None, one)
        )

    def _kinds(self) -> list[str]:
        paid = {kind for account in self._accounts for kind, _, _ in account.payments}
        return [kind for kind in KINDS if kind in paid]

    @property
    def costs(self) -> "pd.DataFrame":
        """The present value of each kind of cost by component, with totals."""
        import pandas as pd

        kinds = self._kinds()
        rows = [[self._present_value(one.payments, kind) for kind in kinds] for one in self._accounts]
        frame = pd.DataFrame(rows, [one.name for one in self._accounts], kinds, dtype=float)
        frame["total"] = frame.sum(axis=1)
        return pd.concat([frame, frame.sum().to_frame("total").T]).rename_axis("component")

    @property
    def equipment(self) -> "pd.DataFrame":
        """Each size that was priced, the life of the first unit and what ends it, and the replacements."""
        import pandas as pd

        rows = {
            account.name: [account.size, plan.life, plan.cause, len(plan.replacements), plan.left]
            for account in self._accounts
            if (plan := account.schedule)
        }
        columns = ["size", "life (years)", "limited by", "replacements", "share of life left"]
        return pd.DataFrame(list(rows.values()), list(rows), columns).rename_axis("component")

    @property
    def cash_flow(self) -> "pd.DataFrame":
        """The payments of each year by kind, not discounted. Year 0 holds the investment."""
        import pandas as pd

        columns = {kind: np.zeros(self._terms.years + 1) for kind in self._kinds()}
        for account in self._accounts:
            for kind, time, amount in account.payments:
                columns[kind][math.ceil(round(time, 9))] += amount
        return pd.DataFrame(columns, pd.RangeIndex(self._terms.years + 1, name="year"))

    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        terms = self._terms
        title = (
            f"Present costs in {terms.currency}, over {terms.years} years at {100 * terms.discount_rate:g} %"
        )
        equipment = self.equipment
        return {title: self.costs, **({"Equipment": equipment} if len(equipment) else {})}

    def plot(self) -> "Figure":
        """The cash flow, as stacked bars."""
        import plotly.graph_objects as go

        from cosim.results.plots_style import COLOURS, LEGEND_ON_TOP, TEMPLATE

        flow = self.cash_flow
        bars = [
            go.Bar(x=list(flow.index), y=list(flow[kind]), name=kind, marker_color=COLOURS[KINDS.index(kind)])
            for kind in flow
        ]
        return go.Figure(bars).update_layout(
            template=TEMPLATE,
            title="Cash flow, not discounted",
            barmode="relative",
            legend=LEGEND_ON_TOP,
            xaxis_title="Year of the project",
            yaxis_title=f"Cost ({self._terms.currency})",
        )

    def __repr__(self) -> str:
        width = max(map(len, self.kpis))
        lines = [
            f"{name:{width}}  {value:{',.0f' if abs(value) >= 1000 else '.4g'}} {self.units[name]}"
            for name, value in self.kpis.items()
        ]
        return "\n".join(line.removesuffix(" 1") for line in lines)


def _about_stores(balance: Balance, history: History, yearly_demand: float) -> list[str]:
    """A store's first charge is free, and a run that stands for every year would use it again in each."""
    change = sum(history.last(one.name) * one.gain for one in balance.stored_change)
    share = _ratio(abs(change), yearly_demand * history.length)
    if not share > _NOTABLE:
        return []
    return [
        f"The stores end with {'more' if change > 0 else 'less'} energy than they began with, by "
        f"{100 * share:.3g} % of the demand, so the costs are too {'high' if change > 0 else 'low'}. "
        "Set initial_soc near the final state of charge."
    ]


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else math.nan
