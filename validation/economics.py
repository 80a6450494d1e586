"""An island's costs against Microgrids.py. Run as a module, it prints the table in docs/economics.md."""

import logging

import microgrids
import numpy as np

from cosim import Series, System, Table
from fmus import DieselFleet, GridBalance, IdealStorage, LiIonBattery
from orchestrator import appraise
from validation.island import FUEL_SLOPE, IDLE_FUEL, PV, hourly_year
from validation.section import measured

YEARS, RATE = 25, 0.05
GENERATORS = (1200.0, 1800.0)  # kW; the smaller leaves some load unserved
CAPACITIES = (2000.0, 5000.0, 9000.0, 20000.0)  # kWh
COSTS = {
    "site": {"size": PV, "capital": 1200, "om": 20, "life": 20},
    "battery": {"capital": 350, "om": 10, "life": 15, "life_cycles": 3000},
    "diesel": {"capital": 400, "fuel": 1.0, "om_per_hour": 0.02, "life_hours": 15000},
}
KPIS = ("net_present_cost", "levelised_cost", "renewable_share", "unserved_share")


def ours(load, pv, generator, battery, **prices):
    """The battery takes the net load as far as it can, and the generator the rest."""
    columns = {"load": load, "pv": pv, "net": load - pv}
    seconds = 3600.0 * np.arange(len(load))
    fuel_curve = {"idle_fuel": IDLE_FUEL, "fuel_slope": FUEL_SLOPE}
    system = System(step="1h")
    system.add("site", Table([Series(n, seconds, x, "kW", interpolation="hold") for n, x in columns.items()]))
    system.add("battery", battery)
    system.add("grid", GridBalance())
    system.add(
        "diesel", DieselFleet(ratings=[generator], min_units=0, min_load=0, min_run_time=0, **fuel_curve)
    )
    wires = {"battery.setpoint": "site.net", "grid.load": "site.load", "grid.pv": "site.pv"}
    for target, source in (wires | {"grid.battery": "battery.power", "diesel.demand": "grid.demand"}).items():
        system.connect(source, target)
    costs = COSTS | {"battery": COSTS["battery"] | prices}
    kpis = appraise(system.run(stop=3600 * len(load)), costs, years=YEARS, discount_rate=RATE).kpis
    return np.array([kpis[name] for name in KPIS])


def theirs(load, pv, generator, capacity, **battery):
    plant = microgrids.Microgrid(
        microgrids.Project(YEARS, RATE, 1.0),
        load,
        microgrids.DispatchableGenerator(generator, IDLE_FUEL, FUEL_SLOPE, 1.0, 400, 0.02, 15000),
        microgrids.Battery(capacity, 350, 10, 15, 3000, **battery),
        {"pv": microgrids.Photovoltaic(PV, pv / PV, 1200, 20, 20, 1.0)},
    )
    operation, costs = plant.simulate()
    return np.array([costs.npc, costs.lcoe, operation.renew_rate, operation.shed_rate])


def lossless(load, pv, generator, capacity):
    """Both programs run the same island, so any difference is in the costing."""
    store = IdealStorage(capacity=capacity, max_power=capacity)
    return ours(load, pv, generator, store), theirs(load, pv, generator, capacity, loss_factor=0.0)


def li_ion(load, pv, generator, capacity, end_of_life):
    """Each program has its own battery. Ours fades, and theirs loses 5 % each way."""
    battery = LiIonBattery(capacity=capacity, max_power=capacity, initial_soc=0.15)
    return (
        ours(load, pv, generator, battery, end_of_life=end_of_life),
        theirs(load, pv, generator, capacity, SoC_min=0.15, SoC_ini=0.15),
    )


def main():
    logging.disable(logging.WARNING)
    year = [column[:8760] for column in hourly_year(measured("ouessant_2016_hourly.csv"))]
    comparisons = {
        "lossless in both": lossless,
        "each its own, with the same lives": lambda *case: li_ion(*case, end_of_life=0.5),
        "each its own, and cosim's replaced at 20 % fade": lambda *case: li_ion(*case, end_of_life=0.2),
    }
    print("| battery | net present cost | levelised cost | renewable share | unserved share |")
    print("|---|--:|--:|--:|--:|")
    for title, compare in comparisons.items():
        pairs = np.array([compare(*year, size, capacity) for size in GENERATORS for capacity in CAPACITIES])
        costs = 100 * abs(pairs[:, 0, :2] / pairs[:, 1, :2] - 1).max(axis=0)
        shares = 100 * abs(pairs[:, 0, 2:] - pairs[:, 1, 2:]).max(axis=0)
        cells = [*(f"{x:.2g} %" for x in costs), *(f"{x:.2g} points" for x in shares)]
        print(f"| {title} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
