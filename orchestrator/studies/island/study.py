"""The island's input series, forecasts and KPIs."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from controllers.forecast import day_ahead
from cosim import Parameter, Result, Series, SetupError
from fmus import PvArray, plane_irradiance
from orchestrator import Role, Study
from orchestrator.example_data import Calendar, pv_output, synthetic_load

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

log = logging.getLogger("cosim.island")

HOUR, DAY = 3600.0, 86400.0
PV_MEMORY = 7  # days
FREQUENCY_STEP = 0.2  # s
CASES = {"Diesel + PV": "baseline.power", "With battery": "diesel.power"}

# KPI: (title, accumulator with the battery, accumulator without it)
COMPARED = {
    "peak_diesel_kw": ("Peak (kW)", "diesel.peak", "baseline.peak"),
    "mean_daily_peak_kw": ("Mean daily peak (kW)", "meter.mean_daily_peak", "baseline_meter.mean_daily_peak"),
    "max_ramp_kw_per_h": ("Steepest ramp (kW/h)", "meter.max_ramp", "baseline_meter.max_ramp"),
    "mean_ramp_kw_per_h": ("Mean ramp (kW/h)", "meter.mean_ramp", "baseline_meter.mean_ramp"),
    "kurtosis": ("Kurtosis", "meter.kurtosis", "baseline_meter.kurtosis"),
    "diesel_energy_kwh": ("Energy generated (kWh)", "diesel.energy", "baseline.energy"),
    "fuel_l": ("Fuel (L)", "diesel.fuel", "baseline.fuel"),
    "starts": ("Starts", "diesel.starts", "baseline.starts"),
    "curtailed_kwh": ("PV curtailed (kWh)", "diesel.curtailed_energy", "baseline.curtailed_energy"),
    "dumped_kwh": ("Dump load (kWh)", "diesel.dumped_energy", "baseline.dumped_energy"),
    "unserved_kwh": ("Load not served (kWh)", "diesel.unserved_energy", "baseline.unserved_energy"),
}
OTHERS = {
    "equivalent_cycles": "battery.cycles",
    "capacity_fade": "battery.capacity_fade",
    "forecast_error_percent": "planner.forecast_error",
    "days_planned": "planner.days",
    "dull_days": "planner.dull_days",
    "early_peak_days": "planner.early_peak_days",
    "flat_days": "planner.flat_days",
    "reduced_days": "planner.reduced_days",
}


class Island(Study):
    """Load and PV, scaled to the island's plant, with their day-ahead forecasts."""

    roles: ClassVar[Mapping[str, Role]] = {
        "load": Role("kW", "The island's consumption"),
        "pv": Role("", "PV power, or PV power per kWp", optional=True),
        "irradiance": Role("W/m2", "Sunlight, to compute the PV power from", optional=True),
        "temperature": Role("degC", "Air temperature, for the load forecast and the PV model", optional=True),
    }

    rescale: bool = Parameter(True, "1", description="Scale load and PV power to peak_load and pv_rating")
    peak_load: float = Parameter(1500.0, "kW", min=0.0, description="The load's highest value")
    pv_rating: float = Parameter(300.0, "kW", min=0.0, description="Installed PV, in kWp")
    timezone: str = Parameter("", "1", description="Zone of the days; by default the data's, else UTC")
    forecast: str = Parameter(
        "learned",
        "1",
        choices=("learned", "network", "yesterday", "last-week", "perfect"),
        description="How the load is forecast; with perfect, the planner knows load and PV",
    )
    pv_forecast: str = Parameter(
        "past-week", "1", choices=("past-week", "perfect"), description="How PV is forecast"
    )
    location: list[float] = Parameter(
        [], "deg", description="[latitude, longitude], if the irradiance is horizontal and must be transposed"
    )
    tilt: float = Parameter(30.0, "deg", min=0.0, max=90.0, description="Of fixed modules, with `location`")
    azimuth: float = Parameter(180.0, "deg", description="Of fixed modules, clockwise from north")
    tracker: str = Parameter(
        "fixed",
        "1",
        choices=("fixed", "single_axis", "dual_axis"),
        description="The mounting, with `location`",
    )
    pv_losses: float = Parameter(
        0.1, "1", min=0.0, max=1.0, description="Of PV computed from irradiance (an assumption)"
    )

    data_step = HOUR  # s; set by prepare

    def example(self, given: Mapping[str, Series]) -> Mapping[str, Series]:
        calendar = Calendar.of(given, self.timezone or None)
        example = {"load": synthetic_load(calendar)}
        if "pv" not in given and "irradiance" not in given:
            example["pv"] = replace(
                pv_output(calendar, "miami", rated_power=1000.0, tilted=False), unit="W/kWp"
            )
        return example

    def prepare(self, data: Mapping[str, Series], begin: float, end: float) -> Iterable[Series]:
        self.check_mounting(data)
        load = self.scaled(data["load"], self.peak_load, "peak_load") if self.rescale else data["load"]
        pv = self.pv_from_sun(data) if "irradiance" in data else self.pv_from_power(data["pv"])
        self.data_step = min(series.step or HOUR for series in (load, pv))
        calendar = Calendar.of({"load": load, **data}, self.timezone or None)
        if load.dated:
            log.info("Days are local to %s (site.timezone names another zone).", calendar.timezone or "UTC")

        hours = local_hours(calendar, begin - (PV_MEMORY + 1) * DAY, min(end, calendar.end) + 2 * DAY)
        days = calendar.local(hours) // DAY
        day = Series("day", hours, days, "1", load.dated, calendar.timezone, "hold")
        if self.forecast == "perfect":
            log.info("The planner knows each day's load and PV in advance: a perfect forecast.")
            return load, pv, day, known(load, "load_forecast"), known(pv, "pv_forecast")

        log.info(
            "The load is forecast from its past, by the %s method, and PV is %s. "
            "For a perfect forecast of both: --set site.forecast=perfect.",
            self.forecast,
            "known in advance" if self.pv_forecast == "perfect" else "taken to be the past week's mean",
        )
        load_forecast = self.forecast_load(load, data.get("temperature"), calendar, begin, hours[-1])
        pv_forecast = known(pv, "pv_forecast") if self.pv_forecast == "perfect" else past_week(pv, hours)
        return load, pv, day, load_forecast, pv_forecast

    def check_mounting(self, data: Mapping[str, Series]) -> None:
        place = self.location
        if place and (len(place) != 2 or abs(place[0]) > 90.0 or abs(place[1]) > 180.0):
            raise SetupError(f"site.location: {place} is not [latitude, longitude] in degrees.")
        changed = [x for x in ("tilt", "azimuth", "tracker") if getattr(self, x) != getattr(Island(), x)]
        if changed and not (place and "irradiance" in data):
            raise SetupError(
                f"site.{changed[0]} needs horizontal irradiance and the site's location. Give "
                "--data irradiance=FILE#COLUMN and --set site.location=[LATITUDE,LONGITUDE]."
            )

    def scaled(self, series: Series, peak: float, parameter: str) -> Series:
        highest = float(np.nanmax(series.values))
        if series.name == "pv" and not np.nan_to_num(series.values).any():
            return series  # an island with no sun
        if highest <= 0.0:
            raise SetupError(
                f"{series.source or series.name}: no value is above zero, so the {series.name} cannot be "
                "rescaled. Choose another column, or --set site.rescale=false."
            )
        log.info(
            "The %s is rescaled by %.4g, from a peak of %.6g kW to %g kW (site.%s). "
            "To keep it as it is: --set site.rescale=false.",
            *(series.name, peak / highest, highest, peak, parameter),
        )
        return replace(series, values=series.values * (peak / highest))

    def pv_from_power(self, pv: Series) -> Series:
        try:
            per_kwp = None if pv.unit in ("", "kW") else pv.to("W/kWp")
        except SetupError:
            per_kwp = None
        if per_kwp is None:
            return self.scaled(pv.to("kW"), self.pv_rating, "pv_rating") if self.rescale else pv.to("kW")
        log.info("The pv is given per kWp, and is rescaled to %g kWp (site.pv_rating).", self.pv_rating)
        return replace(per_kwp, values=per_kwp.values * (self.pv_rating / 1000.0), unit="kW")

    def pv_from_sun(self, data: Mapping[str, Series]) -> Series:
        sun = data["irradiance"]
        if "pv" in data:
            log.warning("Both pv and irradiance are given. The irradiance is used.")
        if self.location:
            latitude, longitude = self.location
            sun = plane_irradiance(
                sun, latitude, longitude, tilt=self.tilt, azimuth=self.azimuth, tracker=self.tracker
            )
        air = np.full_like(sun.values, 20.0)
        if temperature := data.get("temperature"):
            air = np.interp(sun.seconds, temperature.seconds, known(temperature, "air").values)
        log.info(
            "PV of %g kWp is computed from the irradiance, %s, with %s.",
            self.pv_rating,
            "transposed to the modules" if self.location else "taken as on the modules (see site.location)",
            "the given temperature" if temperature else "air at 20 °C",
        )
        array = PvArray(rated_power=self.pv_rating, losses=self.pv_losses)
        power = np.array(list(map(array.power_at, sun.values.tolist(), air.tolist())))
        return replace(sun, name="pv", values=power, unit="kW")

    def forecast_load(
        self, load: Series, temperature: Series | None, calendar: Calendar, begin: float, end: float
    ) -> Series:
        """Each day's forecast, as it is made at that day's midnight."""
        shift = 0.0 if load.dated else float(calendar.local(np.zeros(1))[0])  # the forecaster needs weekdays

        def dated(series: Series) -> Series:
            rows = slice(int(np.searchsorted(series.seconds, end)) + 1)
            return replace(
                series, seconds=series.seconds[rows] + shift, values=series.values[rows], dated=True
            )

        forecast = day_ahead(
            dated(load),
            method="default" if self.forecast == "learned" else self.forecast,
            timezone=calendar.timezone if load.dated else None,
            temperature=dated(temperature) if temperature else None,
            start=begin + shift,
        )
        return replace(forecast, name="load_forecast", seconds=forecast.seconds - shift, dated=load.dated)

    def connections_for(self, values: Mapping[str, Any]) -> Mapping[str, str]:
        """Only the frequency needs the fleet's status, and passing it costs time at every step."""
        has_ports = "grid.fleet[0]" in values and "diesel.status[0]" in values  # a swap may take them away
        return {"grid.fleet": "diesel.status"} if has_ports and values.get("grid.model_frequency") else {}

    def step_cap_for(self, values: Mapping[str, Any]) -> tuple[float, str] | None:
        if not values.get("grid.model_frequency"):
            return None
        return (
            FREQUENCY_STEP,
            "The frequency is modelled, and a longer step would turn the load's ramps into jumps.",
        )

    def figures(self, result: Result) -> Mapping[str, float]:
        final = result.final
        counters: dict[str, str] = {}
        for name, (_, with_battery, without) in COMPARED.items():
            counters |= {name: with_battery, f"baseline_{name}": without}
        counters |= OTHERS
        if result.parameters.get("grid.model_frequency"):
            counters["frequency_deviation_hz"] = "grid.frequency_deviation"
        if final.get("diesel.unserved_energy"):
            log.warning(
                "The diesel sets could not serve all the load. Add sets to diesel.ratings, "
                "or raise diesel.reserve if sets trip or start late."
            )
        steps = {part["name"]: part["step_s"] or 0.0 for part in result.summary["components"]}
        if steps.get("diesel", 0.0) > max(self.data_step, steps.get("baseline", 0.0)):
            log.warning(
                "The step is longer than the data's %g s, so it skips peaks that the baseline counts, "
                "and the battery seems to cut them. Compare peaks at --step 1min.",
                self.data_step,
            )
        figures = {}
        with suppress(KeyError):  # a component that is swapped in may lack accumulators
            figures["energy_balance_error"] = energy_balance_error(final)
        return figures | {name: final[counter] for name, counter in counters.items() if counter in final}

    def tables(self, result: Result) -> Mapping[str, "pd.DataFrame"]:
        import pandas as pd

        kpis = result.kpis
        rows = {
            title: (kpis[f"baseline_{name}"], kpis[name])
            for name, (title, _, _) in COMPARED.items()
            if name in kpis and f"baseline_{name}" in kpis
        }
        table = pd.DataFrame(list(rows.values()), index=list(rows), columns=list(CASES), dtype=float)
        without, with_battery = (table[case] for case in CASES)
        table["Change (%)"] = (100 * (with_battery - without) / without.where(without != 0)).round(1)
        return {"Diesel, without and with the battery": table}

    def plots(self, result: Result) -> Iterable["Figure"]:
        if all(signal in result.units for signal in CASES.values()):
            figure = result.plot(*CASES.values())
            yield figure.update_layout(title="Diesel power without the battery (baseline) and with it")
            yield distributions(result)
        if "battery.soc" in result.units:
            yield result.plot("battery.soc").update_layout(title="State of charge")


def local_hours(calendar: Calendar, begin: float, end: float) -> NDArray[np.float64]:
    """The full hours on local clocks that span `begin` to `end`."""
    first = begin - calendar.local(np.array([begin]))[0] % HOUR
    return np.asarray(np.arange(round(first), end + HOUR, HOUR), dtype=float)


def known(series: Series, name: str) -> Series:
    """The series as its own forecast. Gaps are bridged, as the planner looks past the end of the run."""
    rows = ~np.isnan(series.values)
    bridged = np.interp(series.seconds, series.seconds[rows], series.values[rows])
    return replace(series, name=name, values=np.where(rows, series.values, bridged))


def past_week(pv: Series, hours: NDArray[np.float64]) -> Series:
    """Each hour's mean over the days before it. With no such day, no sun is counted on."""
    earlier = hours - DAY * np.arange(1, PV_MEMORY + 1)[:, None]
    past = np.interp(earlier, pv.seconds, pv.values, left=np.nan, right=np.nan)
    mean = np.nansum(past, axis=0) / np.maximum((~np.isnan(past)).sum(axis=0), 1)
    return replace(pv, name="pv_forecast", seconds=hours, values=mean, interpolation="linear")


def energy_balance_error(final: Mapping[str, float]) -> float:
    """Supply less consumption, relative to the load, with each term from its own component's accumulator."""
    battery = final["grid.battery_energy"]  # for a battery that has no accumulators
    if "battery.discharged_energy" in final and "battery.charged_energy" in final:
        battery = final["battery.discharged_energy"] - final["battery.charged_energy"]
    pv = final["grid.pv_energy"] - final["diesel.curtailed_energy"]
    diesel = final["diesel.energy"] - final["diesel.dumped_energy"]
    served = final["grid.load_energy"] - final["diesel.unserved_energy"]
    return abs(pv + diesel + battery - served) / (abs(final["grid.load_energy"]) or 1.0)


def distributions(result: Result) -> "Figure":
    """How the recorded diesel power is distributed. Rows are read a part at a time."""
    import plotly.graph_objects as go

    signals = list(CASES.values())
    ends = [
        end(part[x].to_numpy()) for part in result.parts(signals) for x in signals for end in (np.min, np.max)
    ]
    edges = np.histogram_bin_edges(ends, 40)
    figure = go.Figure()
    for case, signal in CASES.items():
        counts = np.sum(
            [np.histogram(part[signal].to_numpy(), edges)[0] for part in result.parts([signal])], 0
        )
        shares = 100 * counts / max(counts.sum(), 1)
        figure.add_bar(x=(edges[:-1] + edges[1:]) / 2, y=shares, name=case, opacity=0.6)
    return figure.update_layout(
        title="Distribution of diesel power",
        barmode="overlay",
        xaxis_title="Diesel power (kW)",
        yaxis_title="Share of the time (%)",
    )
