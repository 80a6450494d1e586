"""The KPIs and plots of an island that loses a diesel set."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from cosim import Result
from orchestrator import Study

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

# case: (component, title)
CASES = {
    "no_battery": ("grid", "No battery"),
    "droop": ("droop_grid", "Droop"),
    "forming": ("forming_grid", "Grid-forming"),
}
# KPI: (output, title)
KPIS = {
    "nadir_hz": ("nadir", "Nadir (Hz)"),
    "rocof_hz_per_s": ("rocof", "Largest rate of change (Hz/s)"),
    "final_frequency_hz": ("frequency", "Frequency at the end (Hz)"),
    "shed_kw": ("shed_load", "Load shed (kW)"),
    "lowest_voltage_pu": ("lowest_voltage", "Lowest voltage (pu)"),
    "highest_voltage_pu": ("highest_voltage", "Highest voltage (pu)"),
    "blackout_s": ("blackout_time", "Time without supply (s)"),
}
PLOTS = {
    "frequency": "Frequency",
    "bus_3_voltage": "Voltage in the town, per unit",
    "converter_6_power": "Power of the battery",
    "gen_1_1_power": "Power of a diesel set that stays on",
    "shed_load": "Load shed",
}


class FrequencyStudy(Study):
    """Three islands that differ only in their battery."""

    def figures(self, result: Result) -> Mapping[str, float]:
        return {
            f"{case}_{name}": result.final[f"{grid}.{output}"]
            for case, (grid, _) in CASES.items()
            for name, (output, _) in KPIS.items()
            if f"{grid}.{output}" in result.final
        }

    def tables(self, result: Result) -> Mapping[str, "pd.DataFrame"]:
        import pandas as pd

        columns = {
            title: [result.kpis.get(f"{case}_{name}") for name in KPIS] for case, (_, title) in CASES.items()
        }
        rows = [title for _, title in KPIS.values()]
        return {"Response to the trip (the shipped island is illustrative)": pd.DataFrame(columns, rows)}

    def plots(self, result: Result) -> Iterable["Figure"]:
        for output, title in PLOTS.items():
            if signals := [
                name for grid, _ in CASES.values() if (name := f"{grid}.{output}") in result.units
            ]:
                yield result.plot(*signals).update_layout(title=title)
