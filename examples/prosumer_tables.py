"""The prosumer in four seasonal weeks: on and off the grid, by the paper's rule and by the MPC.

    python examples/prosumer_tables.py [--year 2016] [--zone Europe/Brussels] [--full] [ROLE=FILE#COLUMN ...]

With no data it uses the example year. Without --full it runs only the summer week.
"""

import argparse

import pandas as pd

from orchestrator import load_scenario

# Start, length, and the battery's and the reservoir's first state of charge, as in Bento et al. (2019).
PERIODS = {
    "winter": ("02-12", "7d", 0.50, 0.99),
    "spring": ("05-18", "7d", 0.85, 0.85),
    "summer": ("08-10", "7d", 0.70, 0.50),
    "autumn": ("11-11", "7d", 0.90, 0.75),
    "year": ("01-01", None, 0.50, 0.50),
}
DISPATCHERS = {"rule": "controllers.CostDispatch", "mpc": "controllers.EconomicMpc"}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("data", nargs="*", metavar="ROLE=FILE#COLUMN")
parser.add_argument("--year", type=int, default=2025)
parser.add_argument("--zone", default="UTC")
parser.add_argument("--full", action="store_true", help="all four weeks and the year; takes minutes")
arguments = parser.parse_args()


def figures(period: str, connected: bool, dispatcher: str) -> dict[str, float]:
    day, length, battery_soc, hydro_soc = PERIODS[period]
    scenario = load_scenario(
        "prosumer",
        data=dict(pair.partition("=")[::2] for pair in arguments.data),
        start=f"{arguments.year}-{day}",
        stop=length or f"{arguments.year + 1}-01-01",
        timezone=arguments.zone,
        set={
            "site.timezone": arguments.zone,
            "grid.connected": connected,
            "dispatch.model": DISPATCHERS[dispatcher],
            "battery.initial_soc": battery_soc,
            "hydro.initial_soc": hydro_soc,
        },
    )
    return scenario.run(report=False).kpis


for title, connected in {"Grid-connected": True, "Off-grid": False}.items():
    columns = {
        (period, dispatcher): figures(period, connected, dispatcher)
        for period in (PERIODS if arguments.full else ["summer"])
        for dispatcher in DISPATCHERS
    }
    print(f"\n{title}{'' if arguments.data else ', with a synthetic load and price'}")
    print(pd.DataFrame(columns).to_string(float_format="{:.2f}".format))
