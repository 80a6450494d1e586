"""Prices that have been checked against a system, ready to cost its runs."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from cosim import Result
from cosim.base.errors import SetupError, collecting, suggest
from cosim.base.notes import Notes
from cosim.model.component import Description
from orchestrator.economics import fade
from orchestrator.economics.costing import Costing, kpi_units
from orchestrator.economics.history import History
from orchestrator.economics.keys import Prices, Terms, read_keys
from orchestrator.economics.quantities import (
    Balance,
    Part,
    described,
    find_balance,
    find_part,
    has_size,
    meters,
)

log = logging.getLogger("cosim.economics")


@dataclass(frozen=True)
class Appraisal:
    """An `Analysis` that costs a run."""

    terms: Terms
    parts: tuple[Part, ...]
    balance: Balance
    warnings: tuple[str, ...]
    # Variables to record besides the user's own. With them, no figure depends on which signals those are.
    signals: tuple[str, ...]

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of each KPI."""
        return kpi_units(self.terms, self.parts, self.balance)

    def costing(self, result: Result) -> Costing:
        batteries = [part.name for part in self.parts if "fade" in part.quantities]
        signals = [*self.signals, *(f"{name}.{signal}" for name in batteries for signal in fade.SIGNALS)]
        history = History(result, self.terms.years, signals)
        history.warnings[:0] = self.warnings
        return Costing(self.terms, self.parts, self.balance, history)

    def figures(self, result: Result) -> Mapping[str, float]:
        return _told(self.costing(result)).kpis

    def tables(self, result: Result) -> Mapping[str, Any]:
        return self.costing(result).tables()

    def plots(self, result: Result) -> Iterable[Any]:
        return [self.costing(result).plot()]


def appraisal(
    terms: Mapping[str, Any], costs: Mapping[str, Mapping[str, Any]], descriptions: Mapping[str, Description]
) -> Appraisal:
    """Check [economics] and each component's `costs` against the components. Reports all errors at once."""
    faults: list[str] = []
    checked = read_keys(Terms, terms, "economics", faults)
    if not isinstance(costs, Mapping):
        raise SetupError(
            f"costs: give a table for each component, as in {{'battery': {{...}}}}, not {costs!r}."
        )
    faults += [
        f"costs: there is no component {name!r}. {suggest(str(name), descriptions)}"
        for name in costs
        if name not in descriptions
    ]
    # With several loads, what has no costs may belong to another site, such as a study's baseline.
    is_one_site = len(meters(descriptions)) <= max(len(checked.demand or ()), 1)
    own = {name.partition(".")[0] for name in checked.demand or ()}
    parts = []
    for name, description in descriptions.items():
        if name in costs or name in own or is_one_site:
            prices = read_keys(Prices, costs.get(name, {}), f"{name}.costs", faults)
            part = find_part(name, prices, description, checked.currency, faults)
            if name in costs or part.quantities.keys() & {"fuel", "running_hours", "imported_energy"}:
                parts.append(part)
    with collecting(faults):
        balance = find_balance(checked, parts, descriptions)
    if faults:
        raise SetupError(*faults)

    warnings = []
    if free := [name for name, one in descriptions.items() if name not in costs and has_size(one)]:
        warnings.append(
            f"The costs leave out {', '.join(free)}. Give each its `costs`, or costs = {{}} if it is free."
        )
    if checked.demand is None and not balance.demand:
        warnings.append(
            "No component counts the load, so there is no levelised cost and no check of unserved energy. "
            "Add a bus, name the load's energy in economics.demand, or write demand = [] if there is no load."
        )
    if balance.demand and balance.nonrenewable is None:
        warnings.append(
            "There is no renewable share, since it is not clear which energy is not renewable. "
            "List those outputs in economics.nonrenewable."
        )
    return Appraisal(checked, tuple(parts), balance, tuple(warnings), _signals(parts, balance, descriptions))


def appraise(result: Result, costs: Mapping[str, Mapping[str, Any]], **terms: Any) -> Costing:
    """Cost a finished run, also one that was stored.

    `costs` holds each component's `costs` table, and the keywords are the keys of [economics].
    """
    if not isinstance(result, Result):
        raise SetupError(f"appraise needs a Result, not {type(result).__name__}. Use Result.open(FOLDER).")
    if not result.final:
        raise SetupError(f"The run is {result.status}, and has no final values to cost. Run it to its end.")
    costing = appraisal(terms, costs, described(result)).costing(result)
    if "units" not in result.summary:
        costing.warnings.append(
            "This run did not store its parameters' units, so sizes are taken as kW and kWh."
        )
    with Notes().listening():
        return _told(costing)


def _told(costing: Costing) -> Costing:
    for warning in costing.warnings:
        log.warning("%s", warning)
    return costing


def _signals(parts: list[Part], balance: Balance, descriptions: Mapping[str, Description]) -> tuple[str, ...]:
    quantities = [*balance.demand, *balance.unserved, *(balance.nonrenewable or ())]
    names = [one.name for one in (*quantities, *(one for part in parts for one in part.quantities.values()))]
    for part in parts:
        if "fade" in part.quantities:
            own = descriptions[part.name].variables
            names += [f"{part.name}.{name}" for name in ("replacements", fade.CALENDAR_WEAR) if name in own]
    return tuple(dict.fromkeys(names))
