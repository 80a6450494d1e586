"""The prosumer's input series and KPIs."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from cosim import Model, Parameter, Result, Series, SetupError
from orchestrator import Role, Study
from orchestrator.example_data import Calendar
from orchestrator.studies.prosumer.example import prosumer_data
from orchestrator.studies.prosumer.plots import prosumer_plots

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

log = logging.getLogger("cosim.prosumer")

HOUR = 3600.0
RENEWABLES = ("small_wind", "large_wind", "pv")
STORES = ("battery", "hydro")
DIESELS = ("large_diesel", "small_diesel")

TABLES = {
    "Dispatch": {
        "initial_battery_soc": "Battery SOC at the start",
        "initial_hydro_soc": "Hydro SOC at the start",
        "mean_deficit_kw": "Mean load less renewables (kW)",
        "mean_grid_kw": "Mean grid import (kW)",
        "purchases_eur": "Purchases (EUR)",
        "sales_eur": "Sales (EUR)",
        "mean_diesel_kw": "Mean diesel power (kW)",
        "diesel_cost_eur": "Diesel cost (EUR)",
        "final_battery_soc": "Battery SOC at the end",
        "final_hydro_soc": "Hydro SOC at the end",
    },
    "Prices and their forecast": {
        "mean_price_eur_mwh": "Mean price (EUR/MWh)",
        "price_deviation_eur_mwh": "Standard deviation (EUR/MWh)",
        "min_price_eur_mwh": "Lowest (EUR/MWh)",
        "max_price_eur_mwh": "Highest (EUR/MWh)",
        "mean_load_kw": "Mean load (kW)",
        "price_error_percent": "Mean absolute error (% of the mean price)",
        "price_rmse_eur_mwh": "RMSE (EUR/MWh)",
    },
    "Cost, with the final stored energy valued": {
        "cost_eur": "This dispatch (EUR)",
        "cost_bound_eur": "Perfect-foresight bound (EUR)",
    },
}


class Prosumer(Study):
    """Hourly load, price and weather, scaled to the prosumer's site."""

    roles: ClassVar[Mapping[str, Role]] = {
        "load": Role("kW", "The site's consumption"),
        "price": Role("EUR/MWh", "The day-ahead price"),
        "wind": Role("m/s", "Wind speed at 10 m"),
        "irradiance": Role("W/m2", "Sunlight on the modules"),
        "temperature": Role("degC", "Air temperature"),
    }

    rescale: bool = Parameter(True, "1", description="Scale load and wind to mean_load and mean_wind")
    mean_load: float = Parameter(97.9, "kW", min=0.0, description="Mean of the whole series; 0 keeps it")
    mean_wind: float = Parameter(11.8, "m/s", min=0.0, description="Mean of the whole series; 0 keeps it")
    fuel_price: float = Parameter(0.91, "EUR/L", min=0.0, description="Price of diesel (an assumption)")
    unserved_price: float = Parameter(
        3000.0, "EUR/MWh", min=0.0, description="Cost of load not served (an assumption)"
    )
    timezone: str = Parameter("", "1", description="Zone of the days; by default the data's, else UTC")

    def example(self, given: Mapping[str, Series]) -> Mapping[str, Series]:
        calendar = Calendar.of(given, self.timezone or None)
        rows = slice(len(calendar.hours()) - 1)
        return {
            role: replace(series, seconds=series.seconds[rows], values=series.values[rows])
            for role, series in prosumer_data(calendar).items()
        }

    def span(self, data: Mapping[str, Series]) -> tuple[float, float] | None:
        """The whole hours that all series cover."""
        begin, end = max(one.begin for one in data.values()), min(one.end for one in data.values())
        return (begin, end - (end - begin) % HOUR) if end - begin >= HOUR else None

    def prepare(self, data: Mapping[str, Series], begin: float, end: float) -> Iterable[Series]:
        scaled = dict(data)
        for role, mean in {"load": self.mean_load, "wind": self.mean_wind}.items():
            if self.rescale and mean:
                scaled[role] = rescaled(data[role], mean)
        yield from (series.resample(HOUR, origin=begin) for series in scaled.values())

        calendar = self.calendar(data)
        if calendar.dated:
            log.info("Days are local to %s (site.timezone names another zone).", calendar.timezone or "UTC")
        ends = np.array([begin, end])
        hours = replace(calendar, begin=begin, end=end).hours()
        zone = (calendar.dated, calendar.timezone)
        yield Series("clock", ends, ends + epoch_shift(calendar), "s", *zone)
        yield Series("time_left", ends, end - ends, "s", *zone)
        yield Series("hour", hours, calendar.local(hours) / HOUR % 24, "1", *zone, "hold")

    def calendar(self, data: Mapping[str, Series]) -> Calendar:
        return Calendar.of({"price": data["price"], **data}, self.timezone or None)

    def equip(self, components: Mapping[str, Model], data: Mapping[str, Series]) -> None:
        """Give the forecaster the prices before the run."""
        models: Mapping[str, Any] = components
        if hasattr(models.get("forecast"), "remember"):
            calendar, price = self.calendar(data), data["price"]
            zone = calendar.timezone if calendar.dated else None
            seconds = price.seconds + epoch_shift(calendar)
            models["forecast"].remember(replace(price, seconds=seconds, dated=True, timezone=zone))

    def defaults_for(self, components: Mapping[str, Model]) -> Mapping[str, Any]:
        """The planners get the prices and ratings that no connection carries."""
        known = {"fuel_price": self.fuel_price, "unserved_price": self.unserved_price}
        try:
            known |= plant_ratings(components)
        except (KeyError, AttributeError):
            log.warning(
                "The gensets' ratings and the import fee cannot be read from their models. "
                "Set them on dispatch, gensets and bound too."
            )
        planners = ("dispatch", "gensets", "bound")
        return {f"{planner}.{name}": value for planner in planners for name, value in known.items()}

    def figures(self, result: Result) -> Mapping[str, float]:
        final = defaultdict(lambda: math.nan, result.final)  # a component that is swapped in may lack some
        hours = final["score.hours"]
        if not final["bound.solved"]:
            log.warning(
                "The run ended before the stop that it was loaded with, so it has no cost and no bound."
            )

        def total(counter: str, components: Iterable[str]) -> float:
            return float(sum(final[f"{component}.{counter}"] for component in components))

        diesel_cost = self.fuel_price * total("fuel", DIESELS)
        stored_change = sum(gained(final, store) for store in STORES)
        stored_value = final["bound.storage_value"] / 1000 * stored_change
        shed_cost = self.unserved_price / 1000 * final["grid.unserved_energy"]
        traded = final["grid.imported_energy"] - final["grid.exported_energy"]

        # Each term of the balance comes from its own component's accumulator.
        from_stores = -stored_change - total("lost_energy", STORES)
        supplied = total("energy", RENEWABLES + DIESELS) + from_stores + traded
        used = final["grid.load_energy"] - final["grid.unserved_energy"] + final["grid.dumped_energy"]
        scale = max(abs(final["grid.load_energy"]), total("energy", RENEWABLES), 1.0)

        costs = {
            "cost_eur": final["grid.purchases"]
            - final["grid.sales"]
            + diesel_cost
            + shed_cost
            - stored_value,
            "cost_bound_eur": final["bound.cost"],
            "stored_value_eur": stored_value,
        }
        figures = {
            **(costs if final["bound.solved"] else {}),
            "energy_balance_error": abs(supplied - used) / scale,
            "purchases_eur": final["grid.purchases"],
            "sales_eur": final["grid.sales"],
            "diesel_cost_eur": diesel_cost,
            "dumped_kwh": final["grid.dumped_energy"],
            "unserved_kwh": final["grid.unserved_energy"],
            "mean_load_kw": final["grid.load_energy"] / hours,
            "mean_deficit_kw": (final["grid.load_energy"] - total("energy", RENEWABLES)) / hours,
            "mean_grid_kw": traded / hours,
            "mean_diesel_kw": total("energy", DIESELS) / hours,
            **{f"final_{store}_soc": final[f"{store}.soc"] for store in STORES},
            "mean_price_eur_mwh": final["score.mean"],
            "price_deviation_eur_mwh": final["score.deviation"],
            "min_price_eur_mwh": final["score.lowest"],
            "max_price_eur_mwh": final["score.highest"],
            "price_mae_eur_mwh": final["score.mae"],
            "price_rmse_eur_mwh": final["score.rmse"],
            "price_error_percent": final["score.relative_error"],
        }
        return {name: value for name, value in figures.items() if not math.isnan(value)}

    def tables(self, result: Result) -> Mapping[str, "pd.DataFrame"]:
        import pandas as pd

        values = result.kpis
        values |= {
            f"initial_{name}_soc": result.parameters.get(f"{name}.initial_soc", np.nan) for name in STORES
        }
        return {
            title: pd.DataFrame(
                {"Value": [values.get(name, np.nan) for name in rows]}, index=list(rows.values())
            )
            for title, rows in TABLES.items()
        }

    def plots(self, result: Result) -> Iterable["Figure"]:
        return prosumer_plots(result)


def gained(final: Mapping[str, float], store: str) -> float:
    """The energy added to a store, from its own accumulators."""
    if not math.isnan(final[f"{store}.stored_change"]):
        return final[f"{store}.stored_change"]
    taken, given, lost = (final[f"{store}.{kind}_energy"] for kind in ("charged", "discharged", "lost"))
    return taken - given - lost


def rescaled(series: Series, mean: float) -> Series:
    given = float(np.nanmean(series.values))
    if given == 0.0:
        return series  # no factor changes a calm
    if given < 0.0:
        raise SetupError(
            f"{series.source or series.name}: its mean is negative, so the {series.name} cannot be rescaled. "
            "Choose another column, or --set site.rescale=false."
        )
    log.info(
        f"The {series.name} is rescaled by {mean / given:.4g}, from a mean of {given:.6g} to {mean:g} "
        f"{series.unit}. To keep it as it is: --set site.mean_{series.name}=0, or site.rescale=false for "
        "both load and wind."
    )
    return replace(series, values=series.values * (mean / given))


def epoch_shift(calendar: Calendar) -> float:
    """What turns the data's seconds into Unix time. Undated data gets a date, to have weekdays."""
    return 0.0 if calendar.dated else float(calendar.local(np.zeros(1))[0])


def plant_ratings(models: Mapping[str, Any]) -> dict[str, Any]:
    large, small = (models[name] for name in DIESELS)
    return {
        "import_fee": models["grid"].import_fee,
        "large_ratings": list(large.ratings),
        "small_rating": sum(small.ratings),
        "diesel_power": sum(large.ratings) + sum(small.ratings),
        "best_consumption": min(
            fleet.idle_fuel + fleet.fuel_slope + min(fleet.fuel_curvature, 0.0) for fleet in (large, small)
        ),
    }
