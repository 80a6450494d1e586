"""The least cost of running a hybrid site, as a linear program."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.hybrid_site import HybridSite


@dataclass(frozen=True)
class Outlook:
    """What a plan rests on: arrays or cvxpy parameters, by step unless noted. Costs are in EUR/kWh."""

    deficit: Any  # load less renewables
    max_dump: Any
    price: Any
    diesel_cost: Any
    grid_limit: Any
    max_charge: Any  # by store and step, like the next
    max_discharge: Any
    stored: Any  # by store, at the start
    floor: Any  # by store
    end_value: Any  # one number


class DispatchProgram:
    """Minimises purchases less sales, plus fuel and shed load, less the value of what is stored at the end.

    With `may_waste`, stores may lose more than their efficiency says, as real ones do at part load. Then
    whatever the plant can do is feasible here, and the optimum is a lower bound on its cost.
    """

    def __init__(
        self, site: HybridSite, given: Outlook, hours: NDArray[np.float64], *, may_waste: bool
    ) -> None:
        import cvxpy as cp

        steps, stores = len(hours), (site.battery, site.hydro)
        self.charge, self.discharge, stored = (cp.Variable((2, steps), nonneg=True) for _ in range(3))
        self.diesel, self.dump, bought, sold, shed = (cp.Variable(steps, nonneg=True) for _ in range(5))

        supply = cp.sum(self.discharge - self.charge, axis=0) + self.diesel + bought - sold
        constraints = [
            supply + shed - self.dump == given.deficit,
            self.charge <= given.max_charge,
            self.discharge <= given.max_discharge,
            self.diesel <= site.diesel_power,
            self.dump <= given.max_dump,
            bought <= given.grid_limit,
            sold <= given.grid_limit,
            shed <= given.deficit + given.max_dump,
        ]
        for i, store in enumerate(stores):
            before = cp.hstack([given.stored[i : i + 1], stored[i, :-1]]) if steps > 1 else given.stored[i]
            gain = store.best_efficiency * self.charge[i] - self.discharge[i] / store.best_efficiency
            after = before + cp.multiply(hours, gain)
            constraints += [
                stored[i] <= after if may_waste else stored[i] == after,
                stored[i] >= given.floor[i],
                stored[i] <= store.capacity,
            ]

        rate = (
            cp.multiply(given.price, bought - sold)
            + cp.multiply(given.diesel_cost, self.diesel)
            + site.import_fee / 1000 * bought
            + site.unserved_price / 1000 * shed
        )
        cost = hours @ rate - given.end_value * cp.sum(stored[:, -1])
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def solve(self) -> float:
        """The least cost. Each solve starts cold, so that a resumed run repeats an unbroken one."""
        self.problem.solve(solver="HIGHS", warm_start=False)
        if self.problem.status != "optimal":
            raise ValueError(f"the dispatch program is {self.problem.status}; check the site's ratings")
        return float(self.problem.value)
