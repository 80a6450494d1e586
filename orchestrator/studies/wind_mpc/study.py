"""The wind at hub height, and the comparison of no battery, a simple rule and the MPC."""

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cosim import Parameter, Result, Series, SetupError
from orchestrator import Role, Study
from orchestrator.example_data import Calendar, weather

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

log = logging.getLogger("cosim.wind_mpc")

GUST_STEP = 5.0  # s; a rotor does not feel faster gusts
EXAMPLE_DAY = 280  # the example starts on a day whose wind falls at night and rises in the afternoon
HIGHEST_WIND = 75.0  # m/s; more is an error in the data

CASES = {"No battery": "no_battery_", "Rule": "rule_", "MPC": ""}  # title: prefix of components and KPIs
COMPARED = {  # KPI: title, accumulator
    "penalty_s": ("Time unpaid (s)", "meter.time_unpaid"),
    "penalties": ("Penalties", "meter.penalties"),
    "outside_band_s": ("Time outside the band (s)", "meter.time_outside"),
    "off_schedule_kwh": ("Energy off schedule (kWh)", "meter.energy_off_schedule"),
    "energy_kwh": ("Energy injected (kWh)", "meter.energy"),
    "revenue": ("Revenue (EUR)", "meter.revenue"),
    "soc_min": ("Lowest SOC", "battery.lowest_soc"),
    "soc_max": ("Highest SOC", "battery.highest_soc"),
    "equivalent_cycles": ("Equivalent cycles", "battery.cycles"),
    "capacity_fade": ("Capacity fade", "battery.capacity_fade"),
}
OTHERS = {
    "solver_failures": "mpc.solver_failures",
    "grid_voltage_min_pu": "grid.lowest_voltage",
    "grid_voltage_max_pu": "grid.highest_voltage",
    "grid_loading_max": "grid.highest_loading",
}


class WindSite(Study):
    """Measured wind, raised to hub height, with synthetic turbulence where the data are too coarse for it."""

    roles: ClassVar[Mapping[str, Role]] = {"wind": Role("m/s", "Wind speed at `measured_height`")}

    measured_height: float = Parameter(10.0, "m", min=0.1, description="Height of the wind data")
    hub_height: float = Parameter(80.0, "m", min=0.1, description="Height of the rotors' hubs")
    shear: float = Parameter(1 / 7, "1", min=0.0, max=1.0, description="Exponent of the wind's power law")
    turbulence: float = Parameter(
        0.08, "1", min=0.0, max=0.5, description="Standard deviation over mean, of the wind across the farm"
    )
    gust_time: float = Parameter(60.0, "s", min=GUST_STEP, description="Correlation time of the turbulence")
    seed: int = Parameter(0, "1", min=0, description="Seed of the turbulence")

    def example(self, given: Mapping[str, Series]) -> Mapping[str, Series]:
        if "wind" in given:
            return {}
        wind = weather(Calendar.of(given), "sand_point")["wind"]
        windy = wind.seconds >= wind.seconds[0] + EXAMPLE_DAY * 86400.0
        return {"wind": replace(wind, seconds=wind.seconds[windy], values=wind.values[windy])}

    def prepare(self, data: Mapping[str, Series], begin: float, end: float) -> Iterable[Series]:
        measured = data["wind"].window(begin, end)
        impossible = (measured.values < 0.0) | (measured.values > HIGHEST_WIND)
        if impossible.any():
            row = int(impossible.argmax())
            raise SetupError(
                f"{measured.source or 'wind'}: {measured.values[row]:g} m/s at "
                f"{measured.moment(measured.seconds[row])} is not a wind speed. Check the column and its "
                "unit; if the value marks a gap, name it with --missing."
            )
        gain = (self.hub_height / self.measured_height) ** self.shear
        if gain != 1.0:
            log.info(
                "The wind is taken from %g m to a hub height of %g m: × %.3f, by a power law with exponent "
                "%.3f. For data at hub height: --set site.measured_height=%g.",
                *(self.measured_height, self.hub_height, gain, self.shear, self.hub_height),
            )
        wind = replace(measured, values=gain * measured.values)
        step = data["wind"].step or float(np.ptp(measured.seconds)) / max(1, len(measured.seconds) - 1)
        return [
            self.with_turbulence(wind, step, begin, end) if self.turbulence and step > GUST_STEP else wind
        ]

    def with_turbulence(self, wind: Series, step: float, begin: float, end: float) -> Series:
        """Add the share of first-order (Ornstein-Uhlenbeck) turbulence that means over `step` have lost."""
        ratio = self.gust_time / step
        kept_by_means = 2.0 * ratio * (1.0 + ratio * math.expm1(-1.0 / ratio))
        intensity = self.turbulence * math.sqrt(1.0 - kept_by_means)
        log.info(
            "The wind data have a step of %g s, so synthetic turbulence is added: intensity %.1f %%, "
            "seed %d. For none: --set site.turbulence=0.",
            *(step, 100.0 * intensity, self.seed),
        )
        seconds = begin + GUST_STEP * np.arange(math.ceil((end - begin) / GUST_STEP) + 1)
        memory = math.exp(-GUST_STEP / self.gust_time)
        shocks = np.random.default_rng(self.seed).standard_normal(len(seconds))
        shocks[1:] *= math.sqrt(1.0 - memory * memory)
        gusts = np.fromiter(accumulate(shocks, lambda gust, shock: memory * gust + shock), float, len(shocks))
        values = np.interp(seconds, wind.seconds, wind.values) * np.maximum(0.0, 1.0 + intensity * gusts)
        source = f"{wind.source}, with synthetic turbulence"
        return replace(
            wind, seconds=seconds, values=values, interpolation="linear", source=source, synthetic=True
        )

    def figures(self, result: Result) -> Mapping[str, float]:
        final = result.final
        counters = {
            prefix + name: prefix + counter
            for prefix in reversed(CASES.values())
            for name, (_, counter) in COMPARED.items()
        }
        models = {part["name"]: part["model"] for part in result.summary["components"]}
        if models.get("battery") != models.get("rule_battery", models.get("battery")):
            log.warning(
                "The MPC runs a %s and the rule a %s. For a fair comparison, swap both battery and "
                "rule_battery.",
                *(models.get("battery"), models["rule_battery"]),
            )
        figures = {name: final[counter] for name, counter in (counters | OTHERS).items() if counter in final}
        if {"farm.energy", "meter.energy", "battery.stored_change", "battery.lost_energy"} <= final.keys():
            # Each term has its own accumulator, and the battery's comes from its charge, not from its power.
            supplied = final["farm.energy"] - final["battery.stored_change"] - final["battery.lost_energy"]
            turnover = final["farm.energy"] + abs(final["battery.stored_change"])
            figures["energy_balance_error"] = abs(supplied - final["meter.energy"]) / max(turnover, 1.0)
        return figures

    def tables(self, result: Result) -> Mapping[str, "pd.DataFrame"]:
        import pandas as pd

        kpis = result.kpis
        columns = {
            case: {title: kpis.get(prefix + name, math.nan) for name, (title, _) in COMPARED.items()}
            for case, prefix in CASES.items()
        }
        return {"No battery, a simple rule and the MPC": pd.DataFrame(columns, dtype=float)}

    def plots(self, result: Result) -> Iterable["Figure"]:
        band = ["meter.ceiling", "meter.floor", "schedule.schedule"]
        for title, signals in {
            "Band, wind power and the MPC's injection": [*band, "farm.power", "meter.injection"],
            "Band and the rule's injection": [*band, "rule_meter.injection"],
            "State of charge, with the MPC (battery) and with the rule": ["battery.soc", "rule_battery.soc"],
            "Voltage at the connection point, per unit (the shipped network is illustrative)": [
                "grid.pcc_voltage"
            ],
        }.items():
            if all(signal in result.units for signal in signals):
                yield result.plot(*signals).update_layout(title=title)
