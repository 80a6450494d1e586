"""What a model is told of its place in a system, so that it can object to settings that do not fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cosim.model.component import Description


@dataclass(frozen=True)
class Neighbour:
    """The other end of a connection."""

    name: str
    variable: str
    description: Description
    step: float | None  # None for a table
    is_plant: bool
    is_interpolated: bool
    ahead: float

    def setting(self, name: str) -> float | None:
        variable = self.description.variables.get(name)
        return None if variable is None or variable.causality != "parameter" else variable.start


@dataclass(frozen=True)
class Surroundings:
    """`sources`, `readers` and `late_events` go by the model's own variables, with an array as one."""

    step: float
    is_jacobi: bool
    sources: Mapping[str, Sequence[Neighbour]]
    readers: Mapping[str, Sequence[Neighbour]]
    components: Mapping[str, Description]
    late_events: Mapping[str, Sequence[float]]  # the times of those between its communication points

    def out_of_step(self, neighbours: Sequence[Neighbour]) -> str:
        """Why the values that it exchanges with these plants belong to different steps, if they do."""
        plants = [one for one in neighbours if one.is_plant]
        if other := next((one for one in plants if one.step != self.step), None):
            return f"{other.name} has another step. Give the two the same step."
        return 'the coupling is "jacobi". Use "gauss-seidel".' if plants and self.is_jacobi else ""
