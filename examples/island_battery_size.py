"""The island's battery size against its peak, its fuel and the battery's fade.

Four weeks of synthetic example data at a step of a minute. docs/sweeps.md has a measured year.
"""

from orchestrator import sweep

HOURS = 4  # the battery's energy over its power

cases = [{"battery.capacity": kwh, "battery.max_power": kwh / HOURS} for kwh in (200, 400, 800, 1600)]
table = sweep("island", cases=cases, stop="28d", step="1min")

table["peak_cut_kw"] = table["baseline_mean_daily_peak_kw"] - table["mean_daily_peak_kw"]
table["extra_fuel_l"] = table["fuel_l"] - table["baseline_fuel_l"]
table["fade_percent"] = 100 * table["capacity_fade"]
print("The island on synthetic example data")
print(table[[*cases[0], "peak_cut_kw", "extra_fuel_l", "fade_percent"]].round(2).to_string(index=False))
