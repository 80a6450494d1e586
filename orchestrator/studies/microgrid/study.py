"""The microgrid's wind, its two simulated forecasts, and its KPIs."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from controllers import simulate_wind_forecast
from cosim import Parameter, Result, Series, SetupError
from orchestrator import Role, Study
from orchestrator.example_data import Calendar, weather

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

log = logging.getLogger("cosim.microgrid")

HOUR, DAY = 3600.0, 86400.0
CASES = {"low": "Low error", "high": "High error"}
COLOURS = {"low": "#1f77b4", "high": "#d95f02"}

# KPI: (title, accumulator)
COUNTED = {
    "charged_kwh": ("Battery charge (kWh)", "battery.charged_energy"),
    "discharged_kwh": ("Battery discharge (kWh)", "battery.discharged_energy"),
    "genset_kwh": ("Genset (kWh)", "genset.energy"),
    "dumped_kwh": ("Dump load (kWh)", "bus.dumped_energy"),
    "shortfall_kwh": ("Promised but not delivered (kWh)", "bus.unserved_energy"),
    "genset_hours": ("Genset running time (h)", "genset.running_hours"),
}


class Microgrid(Study):
    """Hourly wind, and two synthetic forecasts of it: one with a low error and one with a high error."""

    roles: ClassVar[Mapping[str, Role]] = {"wind": Role("m/s", "Wind speed")}

    low_scenarios: int = Parameter(10, "1", min=1, max=1000, description="Scenarios a day, for a low error")
    high_scenarios: int = Parameter(1, "1", min=1, max=1000, description="Scenarios a day, for a high error")
    clusters: int = Parameter(
        1, "1", min=1, description="k-means++ clusters of scenarios; the closest centre is the forecast"
    )
    autocorrelation: float = Parameter(
        0.9175, "1", min=-0.9999, max=0.9999, description="Of a scenario's error, from hour to hour"
    )
    seed: int = Parameter(0, "1", min=0, description="Seed of the scenarios")

    def example(self, given: Mapping[str, Series]) -> Mapping[str, Series]:
        wind = weather(Calendar.of(given), "miami")["wind"]
        return {"wind": replace(wind, seconds=wind.seconds[:-1], values=wind.values[:-1])}

    def span(self, data: Mapping[str, Series]) -> tuple[float, float] | None:
        """The data's whole hours."""
        begin, hours = data["wind"].begin, (data["wind"].end - data["wind"].begin) // HOUR
        return (begin, begin + hours * HOUR) if hours else None

    def prepare(self, data: Mapping[str, Series], begin: float, end: float) -> Iterable[Series]:
        wind = data["wind"].resample(HOUR, origin=begin)
        if np.nanmean(wind.values) < 0.0:
            raise SetupError(
                f"{wind.source or 'wind'}: its mean is negative. Choose a column of wind speeds."
            )
        log.info("Both wind forecasts are synthetic: the wind of each day with a seeded error added.")
        near = (wind.seconds >= begin // DAY * DAY) & (wind.seconds < end + DAY)  # whole days
        days = replace(wind, seconds=wind.seconds[near], values=wind.values[near]) if near.any() else wind
        yield wind
        for case, scenarios in {"low": self.low_scenarios, "high": self.high_scenarios}.items():
            forecast = simulate_wind_forecast(
                days, scenarios, clusters=self.clusters, autocorrelation=self.autocorrelation, seed=self.seed
            )
            yield replace(forecast, name=f"{case}_forecast")

    def figures(self, result: Result) -> Mapping[str, float]:
        models = {part["name"]: part["model"] for part in result.summary["components"]}
        for name in (f"{case}_promise" for case in CASES):
            if models.get(name) != models.get("turbine"):
                log.warning("%s is a different model from turbine, so their power curves may differ.", name)
        final = defaultdict(lambda: math.nan, result.final)  # a component that is swapped in may lack some
        figures = {
            "energy_balance_error": float(np.max([energy_balance_error(final, case) for case in CASES])),
            "wind_energy_kwh": final["turbine.energy"],
        }
        for case in CASES:
            figures[f"{case}_forecast_error_kw"] = final[f"{case}_dispatch.mean_error"]
            figures |= {
                f"{case}_{name}": final[f"{case}_{counter}"] for name, (_, counter) in COUNTED.items()
            }
        return {name: value for name, value in figures.items() if not math.isnan(value)}

    def tables(self, result: Result) -> Mapping[str, "pd.DataFrame"]:
        import pandas as pd

        titles = {"forecast_error_kw": "Mean absolute forecast error (kW)"}
        titles |= {name: title for name, (title, _) in COUNTED.items()}
        columns = {
            label: [result.kpis.get(f"{case}_{name}", math.nan) for name in titles]
            for case, label in CASES.items()
        }
        return {"Performance, with synthetic forecasts": pd.DataFrame(columns, index=list(titles.values()))}

    def plots(self, result: Result) -> Iterable["Figure"]:
        yield error_energy(result)
        if all(f"{case}_dispatch.error" in result.units for case in CASES):
            yield error_histogram(result)
        for title, signals in {
            "Actual power and the synthetic forecasts": (
                "low_promise.power",
                "high_promise.power",
                "turbine.power",
            ),
            "Genset power": ("low_genset.power", "high_genset.power"),
        }.items():
            if all(signal in result.units for signal in signals):
                yield result.plot(*signals).update_layout(title=title)


def energy_balance_error(final: Mapping[str, float], case: str) -> float:
    """Sources less sinks, relative to the wind's energy, with each term from its own accumulator."""
    battery = -final[f"{case}_battery.stored_change"] - final[f"{case}_battery.lost_energy"]
    if math.isnan(battery):
        battery = final[f"{case}_battery.discharged_energy"] - final[f"{case}_battery.charged_energy"]
    sources = final["turbine.energy"] + final[f"{case}_genset.energy"] + battery
    sources += final[f"{case}_bus.imported_energy"] - final[f"{case}_bus.exported_energy"]
    delivered = final[f"{case}_promise.energy"] - final[f"{case}_bus.unserved_energy"]
    scale = max(final["turbine.energy"], final[f"{case}_promise.energy"]) or 1.0
    return abs(sources - delivered - final[f"{case}_bus.dumped_energy"]) / scale


def error_energy(result: Result) -> "Figure":
    import plotly.graph_objects as go

    names = [name for name in COUNTED if name.endswith("_kwh")]
    titles = [COUNTED[name][0].removesuffix(" (kWh)") for name in names]
    figure = go.Figure()
    for case, label in CASES.items():
        energies = [result.kpis.get(f"{case}_{name}", math.nan) for name in names]
        figure.add_bar(x=titles, y=energies, name=label, marker_color=COLOURS[case])
    return figure.update_layout(title="Where the forecast error goes", yaxis_title="Energy (kWh)")


def error_histogram(result: Result) -> "Figure":
    import plotly.graph_objects as go

    def errors(case: str) -> Iterator[NDArray[np.float64]]:
        signal = f"{case}_dispatch.error"
        return (part[signal].to_numpy() for part in result.parts([signal]))

    largest = max(float(np.abs(part).max(initial=0.0)) for case in CASES for part in errors(case))
    edges = np.linspace(-1.0, 1.0, 62) * (largest or 1.0)
    figure = go.Figure()
    for case, label in CASES.items():
        counts = np.sum([np.histogram(part, edges)[0] for part in errors(case)], axis=0)
        shares = 100 * counts / counts.sum()
        figure.add_bar(x=(edges[:-1] + edges[1:]) / 2, y=shares, name=label, marker_color=COLOURS[case])
    return figure.update_layout(
        title="Distribution of the synthetic forecast error",
        xaxis_title="Actual less forecast power (kW)",
        yaxis={"title": "Share of the time (%)", "type": "log", "dtick": 1},
    )
