"""The MPC stated in cvxpy: the reference, and the base for users' own costs and limits."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.mpc.base import WindMpcBase
from controllers.mpc.program import Design, Outlook, Program
from cosim import Model, Parameter
from cosim.base.errors import suggest
from cosim.export.convex.built import ByModel
from cosim.model.declaration import Declaration, members

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


@dataclass(frozen=True)
class MpcPlan:
    """cvxpy expressions with an element for each step of the horizon. Powers are per unit of rated_power."""

    setpoint: "Expression"
    battery: "Expression"
    battery_change: "Expression"
    injection: "Expression"
    schedule: "Expression"
    soc: "Expression"
    _model: Model = field(repr=False)
    _live: dict[str, Any] = field(default_factory=dict, repr=False)

    def live(self, name: str) -> "Expression":
        """The model's input or parameter of that name, as a cvxpy parameter that follows it at each step.

        To weigh a cost with it, declare it with `min=0`: cvxpy must know its sign.
        """
        import cvxpy as cp

        declared = members(self._model).get(name)
        if not isinstance(declared, Declaration):
            raise ValueError(
                f"plan.live: there is no variable {name!r}. {suggest(name, members(self._model))}"
            )
        if name not in self._live:
            positive = declared.min is not None and declared.min >= 0.0
            value = object.__getattribute__(self._model, name)  # only its shape goes into the problem
            self._live[name] = cp.Parameter(np.shape(value), name, nonneg=positive)
        return self._live[name]  # type: ignore[no-any-return]


class CvxpyWindMpc(WindMpcBase):
    """The same controller as WindMpc, stated in cvxpy. Subclass it to add costs and constraints."""

    solver: str = Parameter("CLARABEL", unit="1", description="Any solver that cvxpy has", tunable=False)

    def extra_cost(self, plan: MpcPlan) -> "Expression | float":
        """A convex cost to add. It is built once: use `plan.live(name)` for values that change."""
        return 0.0

    def extra_constraints(self, plan: MpcPlan) -> "list[Constraint]":
        """Hard constraints to add. A step in which they cannot be met counts as a failed solve."""
        return []

    def _first_power(self, design: Design, outlook: Outlook) -> float:
        program, live = self._extended(design.steps, design)
        for name, parameter in live:
            parameter.value = getattr(self, name)
        return program.first_power(design, outlook, self.solver)

    def _size_for(self, step: float) -> int:
        if self.solver.upper() != "CLARABEL":
            raise ValueError(f"the solver is set to {self.solver}, which only cvxpy has")
        return self._steps(max(self.period, step))

    @ByModel
    def _extended(self, size: int) -> tuple[Program, tuple[tuple[str, Any], ...]]:
        """The program with the user's additions, and the parameters that follow the model's variables."""
        import cvxpy as cp

        live: dict[str, Any] = {}

        def extend(*expressions: Any) -> tuple[Any, list[Any]]:
            plan = MpcPlan(*expressions, _model=self, _live=live)  # type: ignore[misc]
            return self.extra_cost(plan), list(self.extra_constraints(plan))

        program = Program(size, extend)
        if not program.problem.is_dcp():
            raise ValueError(
                "cvxpy cannot show that the extra cost and constraints are convex. Follow its DCP rules, "
                "and declare a live weight with min=0"
            )
        if self.solver.upper() not in cp.installed_solvers():
            raise ValueError(f"cvxpy has no solver {self.solver!r}; choose from {cp.installed_solvers()}")
        return program, tuple(live.items())
