"""What C needs of cvxpy's objects, as plain records that can be stored and read without cvxpy."""

import sys
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from cosim.export.convex.maps import Maps, check_parameter, maps_of, sign_of

STATUSES = ("optimal", "infeasible", "unbounded", "solver_error")  # cvxpy's words for the C type QpStatus


@dataclass(eq=False)
class Leaf:
    """A parameter or a variable."""

    name: str
    shape: tuple[int, ...]
    sign: int
    is_parameter: bool
    value: Any

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


@dataclass(eq=False)
class Program:
    maps: Maps
    parameters: list[Leaf]
    variables: list[Leaf]
    sense: int  # -1 if it maximises
    status: str | None
    value: float | None
    constants: list[Any] = field(default_factory=list)  # the arrays that went into the maps


def is_cvxpy(thing: object, name: str = "") -> bool:
    """Whether it is one of cvxpy's expressions, constraints or problems, or of the class of that name."""
    cvxpy = sys.modules.get("cvxpy")
    names = [name] if name else ["Expression", "Constraint", "Problem"]
    return cvxpy is not None and isinstance(thing, tuple(getattr(cvxpy, one) for one in names))


class Records:
    """One record for each cvxpy object."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, Leaf | Program]] = {}

    def of(self, thing: Any) -> Leaf | Program | None:
        """None unless it is a problem, a parameter or a variable. Raises Unsupported."""
        if isinstance(thing, Leaf | Program):
            return thing
        if is_cvxpy(thing, "Parameter") or is_cvxpy(thing, "Variable"):
            return self._leaf(thing)
        if not is_cvxpy(thing, "Problem"):
            return None
        if id(thing) not in self._known:
            program = Program(
                maps_of(thing),
                [self._leaf(one) for one in thing.parameters()],
                [self._leaf(one) for one in thing.variables()],
                -1 if thing.objective.NAME == "maximize" else 1,
                thing.status,
                thing.value,
                [one.value for one in thing.constants()],
            )
            self._known[id(thing)] = thing, program
        return self._known[id(thing)][1]

    def _leaf(self, thing: Any) -> Leaf:
        if id(thing) not in self._known:
            if is_parameter := is_cvxpy(thing, "Parameter"):
                check_parameter(thing)
            self._known[id(thing)] = (
                thing,
                Leaf(thing.name(), thing.shape, sign_of(thing), is_parameter, thing.value),
            )
        return cast(Leaf, self._known[id(thing)][1])
