"""The code that goes with a scenario: its input series and its KPIs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from cosim import Model, Result, Series

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure


@dataclass(frozen=True)
class Role:
    """A series that `--data ROLE=FILE#COLUMN` supplies. With a `unit`, it is converted to that.

    Unless `covers_run` is false, a run past its ends or over a long gap in it is refused.
    """

    unit: str
    description: str
    optional: bool = False
    covers_run: bool = True


class Study(Model):
    """A scenario's data component. Declare Parameters as in any model, and override what you need.

    A parameter `timezone` that is left empty takes the run's.
    """

    roles: ClassVar[Mapping[str, Role]] = {}

    def example(self, given: Mapping[str, Series]) -> Mapping[str, Series]:
        """Example data by role, on the calendar of the roles that were given, which take precedence."""
        return {}

    def span(self, data: Mapping[str, Series]) -> tuple[float, float] | None:
        """Where a run begins and ends by default, in the seconds of `data`. None is where all overlap."""
        return None

    def prepare(self, data: Mapping[str, Series], begin: float, end: float) -> Iterable[Series]:
        """The component's outputs. The run covers `begin` to `end`, in the seconds of `data`.

        Each series in `data` is named for its role and is whole: history before `begin` included, short
        gaps filled from the past, long ones left as NaN.
        """
        return data.values()

    def equip(self, components: Mapping[str, Model], data: Mapping[str, Series]) -> None:
        """Hand the scenario's Python models what no connection carries, such as history before the run."""

    def defaults_for(self, components: Mapping[str, Model]) -> Mapping[str, Any]:
        """Values by "component.parameter", for the models that have it, unless the scenario sets it."""
        return {}

    def connections_for(self, values: Mapping[str, Any]) -> Mapping[str, str]:
        """Sources by input, for connections that only some settings need. The scenario's own come first.

        `values` holds every start value by "component.variable", after any swaps.
        """
        return {}

    def step_cap_for(self, values: Mapping[str, Any]) -> tuple[float, str] | None:
        """A cap on the system's step in seconds, if these `values` need one, and a sentence on why."""
        return None

    def figures(self, result: Result) -> Mapping[str, float]:
        """KPIs. Take them from accumulators in `result.final`, so that `every` changes none."""
        return {}

    def tables(self, result: Result) -> Mapping[str, "pd.DataFrame"]:
        """Tables by title, printed and put in the report. `result.kpis` is filled in by now."""
        return {}

    def plots(self, result: Result) -> Iterable["Figure"]:
        """The study's own plots for the report."""
        return ()
