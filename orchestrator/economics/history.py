"""What a run did in each year of the project."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim import Result
from cosim.base.duration import format_duration
from cosim.base.errors import SetupError
from orchestrator.economics.quantities import Quantity

Array = NDArray[np.float64]
DAY, YEAR = 86400.0, 31536000.0  # s
_MOST_ROWS = 500_000  # that are kept in memory; over 20 years, they lie 21 minutes apart


class History:
    """Times are in years since the run began. `warnings` gathers what makes the costs less certain."""

    def __init__(self, result: Result, years: int, signals: Iterable[str]) -> None:
        self.years, self.final, self.parameters = years, result.final, result.parameters
        self.warnings: list[str] = []
        span = result.summary["time_s"] - result.summary["start_s"]
        if not self.final or span <= 0:
            raise SetupError(
                f"The run is {result.status}, and has no final values to cost. Run it to its end."
            )
        self.length: float = span / YEAR
        self._edges = self._year_edges(format_duration(span))
        growing = [entry["signal"] for entry in result.summary["data"] if entry.get("growth")]
        if growing and len(self._edges) == 2 and years > 1:
            self.warnings.append(
                f"The costs leave out the growth of {growing[0]}, since the run covers only its first year. "
                f"Run all {years} years."
            )
        self._rows = _read_rows(result, [name for name in dict.fromkeys(signals) if name in result.units])
        self.times = (self._rows.pop("time", np.empty(0)) - result.summary["start_s"]) / YEAR
        self.spacing = float(np.diff(self.times).max()) * YEAR if len(self.times) > 1 else math.inf  # s

    def _year_edges(self, duration: str) -> Array:
        """Where the simulated years begin and end. A run that is a few days off has whole years."""
        whole = round(self.length)
        if whole and abs(self.length - whole) * YEAR <= (2 + whole / 4) * DAY:
            edges = np.linspace(0.0, self.length, whole + 1)
        elif self.length < 1:
            self.warnings.append(
                f"The costs scale a run of {duration} up to a year, so they miss the seasons. "
                "Run a whole year before you rely on them."
            )
            return np.array([0.0, self.length])
        else:
            edges = np.arange(math.floor(self.length) + 1.0)
        if 1 < (count := len(edges) - 1) < self.years:
            self.warnings.append(
                f"The run covers {count} of the project's {self.years} years. Each later year costs their "
                "mean, so any growth ends with the run."
            )
        return edges[: self.years + 1]

    def rows(self, name: str) -> Array | None:
        return self._rows.get(name)

    def first(self, name: str) -> float:
        """An accumulator's value at the start, which is taken as zero unless it was recorded."""
        return float(self._rows[name][0]) if name in self._rows else 0.0

    def last(self, name: str) -> float:
        if name not in self.final:
            raise SetupError(
                f"The costs need {name}, which is a local variable. Add it to the recorded signals."
            )
        return _finite(name, self.final[name])

    def setting(self, quantity: Quantity | float) -> list[float]:
        """A size, element by element. An FMU shows one that it derives only among its final values."""
        if not isinstance(quantity, Quantity):
            return [quantity]
        for values in (self.parameters, self.final):
            names = [name for name in values if quantity.name in (name, name.partition("[")[0])]
            sizes = [_finite(name, values[name]) * quantity.gain for name in names]
            if sizes and min(sizes) >= 0:
                return sizes
        raise SetupError(f"{quantity.name} is not a size of 0 or more. Set it, or give `size` as a number.")

    def yearly(self, *quantities: Quantity, signed: bool = False) -> Array:
        """By how much these accumulators grow together in each year of the project."""
        simulated = np.zeros(len(self._edges) - 1)
        for quantity in quantities:
            simulated += quantity.gain * np.diff(self._at_edges(quantity.name, signed)) / np.diff(self._edges)
        return np.concatenate([simulated, np.full(self.years - len(simulated), simulated.mean())])

    def _at_edges(self, name: str, signed: bool) -> Array:
        times, values = np.array([0.0, self.length]), np.array([self.first(name), self.last(name)])
        if values[1] < values[0] and not signed:
            raise SetupError(
                f"{name} fell during the run, so it cannot be costed. Name an output that adds up."
            )
        inner = self._edges[(self._edges > 0) & (self._edges < self.length)]
        if len(inner) and name in self._rows:
            before = self.times < self.length
            times, values = (
                np.append(self.times[before], times[1]),
                np.append(self._rows[name][before], values[1]),
            )
        if values[0] != values[-1] and any(np.abs(times - edge).min() * YEAR > 31 * DAY for edge in inner):
            self.warnings.append(
                f"The rows do not show {name} at the end of each year, so its costs are spread evenly. "
                "Record it at least monthly to discount each year's own."
            )
        return np.asarray(np.interp(self._edges, times, values))


def _finite(name: str, value: Any) -> float:
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise SetupError(f"{name} is not a finite number, so the run cannot be costed. Check that component.")
    return float(value)


def _read_rows(result: Result, names: list[str]) -> dict[str, Array]:
    stride, seen = max(math.ceil(result.summary["rows"] / _MOST_ROWS), 1), 0
    pieces: dict[str, list[Array]] = {name: [] for name in ("time", *names)}
    for part in result.parts(names) if names else ():
        for name, column in pieces.items():
            column.append(np.array(part[name].to_numpy()[-seen % stride :: stride], float))
        seen += part.num_rows
    return {name: np.concatenate(column) for name, column in pieces.items() if seen}
