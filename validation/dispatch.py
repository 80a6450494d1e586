"""The dispatch rules against Microgrids.py, and the price MPC against perfect foresight and a tuned rule."""

import itertools
from dataclasses import replace

import microgrids
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from controllers import CycleCharging, LoadFollowing, PriceForecaster, PriceMpc
from cosim import Series, System, Table
from fmus import Bus, DieselPlant, LiIonBattery
from fmus.storage.store import Store
from validation.island import CAPACITIES, FUEL_SLOPE, IDLE_FUEL, PV, hourly_year
from validation.section import OURS, THEIRS, Section, measured, panels

GENERATOR = 1200.0  # kW; below the peak load, so that there is unserved energy to compare
CAPACITY, POWER = 2000.0, 1000.0  # kWh and kW of the store that trades
INTO, OUT_OF = 0.95, 0.95
WEAR = 10.0  # EUR/MWh
STEPS = {"1h": 3600, "10min": 600, "1min": 60, "1s": 1}


class PlainStore(Store):
    """Constant efficiencies, so that another program can have exactly the same store."""

    min_soc = 0.0
    initial_soc = 0.0
    out_of = OUT_OF

    def initialize(self):
        self.best_efficiency = INTO
        self.begin()

    def exchange(self, hours):
        self.power = min(max(self.target(), -self.room / INTO / hours), self.stored * self.out_of / hours)
        self.soc -= self.power * (1 / self.out_of if self.power > 0 else INTO) * hours / self.capacity

    def publish_limits(self, hours):
        self.max_charge, self.max_discharge = self.room / INTO / hours, self.stored * self.out_of / hours


class MicrogridsStore(PlainStore):
    out_of = 1 / 1.05


def our_year(load, pv, rule, diesel, store, step=3600):
    seconds = 3600.0 * np.arange(len(load))
    columns = {"load": load, "pv": pv}
    system = System(step=step)
    system.add("site", Table([Series(n, seconds, x, "kW", interpolation="hold") for n, x in columns.items()]))
    for name, part in {"rule": rule, "diesel": diesel, "store": store, "bus": Bus()}.items():
        system.add(name, part)
    for name in ("soc", "max_charge", "max_discharge"):
        system.connect(f"store.{name}", f"rule.{name}")
    system.connect("rule.orders", "diesel.orders")
    system.connect("site.load - site.pv", "diesel.net_demand")
    system.connect("diesel.residual", "store.setpoint")
    system.connect("site.load", "bus.demand")
    system.connect("site.pv + diesel.power + store.power", "bus.generation")
    return system.run(stop=3600 * len(load), every="1d").final


def ours_and_theirs(load, pv, capacity):
    diesel = DieselPlant(ratings=[GENERATOR], min_load=0, min_run_time=0)
    final = our_year(
        load, pv, LoadFollowing(), diesel, MicrogridsStore(capacity=capacity, max_power=capacity)
    )
    plant = microgrids.Microgrid(
        microgrids.Project(25, 0.05, 1.0),
        load,
        microgrids.DispatchableGenerator(GENERATOR, IDLE_FUEL, FUEL_SLOPE, 1.0, 1.0, 1.0, 1e4),
        microgrids.Battery(capacity, 1.0, 1.0, 15.0, 3000.0, 1.0, 1.0, 0.05),
        {"pv": microgrids.Photovoltaic(PV, pv / PV, 1.0, 1.0, 25.0, 1.0)},
    )
    theirs = microgrids.sim_operation(plant)
    return [
        (final["diesel.fuel"], theirs.gen_fuel),
        (final["diesel.running_hours"], theirs.gen_hours),
        (final["bus.unserved_energy"], theirs.shed_energy),
        (final["bus.dumped_energy"], theirs.spilled_energy),
        (final["store.discharged_energy"], theirs.storage_dis_energy),
    ]


def rules_section():
    load, pv = hourly_year(measured("ouessant_2016_hourly.csv"))
    pairs = np.array([ours_and_theirs(load, pv, capacity) for capacity in CAPACITIES])
    worst = abs(pairs[..., 0] / pairs[..., 1] - 1).max()
    rows = [
        "| step | load following: fuel (m³) | starts | cycle charging: fuel (m³) | starts |",
        "|---" * 5 + "|",
    ]
    unserved = 0.0
    for label, step in STEPS.items():
        cells = [label]
        for rule in (LoadFollowing, CycleCharging):
            battery = LiIonBattery(capacity=5000, max_power=2500, lag=0)
            final = our_year(load, pv, rule(), DieselPlant(ratings=[900, 900]), battery, step)
            cells += [f"{final['diesel.fuel'] / 1000:.1f}", f"{final['diesel.starts']:,.0f}"]
            unserved = max(unserved, final["bus.unserved_energy"])
        rows.append(f"| {' | '.join(cells)} |")

    figure, axes = panels(2)
    for one, index, label in zip(axes, (0, 3), ("Fuel in the year (m³)", "Dumped energy (MWh)"), strict=True):
        one.plot(np.array(CAPACITIES) / 1000, pairs[:, index, 0] / 1000, "o-", color=OURS, label="cosim")
        one.plot(
            np.array(CAPACITIES) / 1000, pairs[:, index, 1] / 1000, "x--", color=THEIRS, label="Microgrids.py"
        )
        one.set(xlabel="Battery (MWh)", ylabel=label)
    axes[0].legend()
    table = "\n        ".join(rows)
    text = f"""
        The load and the PV are those of the island's year above. The generator has {GENERATOR / 1000:g} MW,
        which is less than the peak load, and no minimum load. Both programs have the store of Microgrids.py,
        which loses 5 % each way. At four sizes of store, the fuel, the running hours and the unserved, dumped
        and discharged energies differ by at most {worst:.0e} of their values. Microgrids.py has no minimum
        load, reserve or cycle charging. The tests compare those with a plain hourly simulation, which is not
        independent of this project, and nothing has been compared with HOMER.

        The table shows the effect of the step on the same year, with two sets of 900 kW and a `LiIonBattery`
        of 5 MWh and 2.5 MW with no lag. The most energy unserved in any of these runs is {unserved:g} kWh.

        {table}"""
    models = "`LoadFollowing`, `DieselPlant`, `Bus`"
    return Section("dispatch", "Dispatch rules", models, "Microgrids.py", f"within {worst:.0e}", text, figure)


def by_mpc(price, hours, start, forecast):
    """The hourly energy sold, in kWh."""
    system = System(step="1h")
    system.add("market", Table([price]))
    system.add("mpc", PriceMpc(wear_cost=WEAR / 1000, published_at=0 if forecast else 13))
    system.add("store", PlainStore(capacity=CAPACITY, max_power=POWER))
    if forecast:
        forecaster = PriceForecaster()
        forecaster.remember(price)
        system.add("forecast", forecaster)
        system.connect("market.price", "forecast.price")
        system.connect("forecast.ahead", "mpc.price_ahead")
    else:
        system.connect("market.price", "mpc.price_ahead", ahead="1h")
    for name in ("stored", "room", "max_power"):
        system.connect(f"store.{name}", f"mpc.{name}")
    system.connect("store.best_efficiency", "mpc.efficiency")
    system.connect("mpc.setpoint", "store.setpoint")
    result = system.run(start=start, stop=3600 * hours, signals=["store.power"])
    assert result.final["mpc.solver_failures"] == 0
    return result.to_pandas()["store.power"].to_numpy()[1:]


def by_foresight(prices):
    """The variables are each hour's charge, discharge and stored energy."""
    n, eye = len(prices), sparse.eye(len(prices))
    balance = sparse.hstack([-INTO * eye, eye / OUT_OF, eye - sparse.eye(n, k=-1)])
    bounds = [(0, POWER)] * 2 * n + [(0, CAPACITY)] * n
    x = linprog(np.r_[prices, WEAR - prices, np.zeros(n)], A_eq=balance, b_eq=np.zeros(n), bounds=bounds).x
    return x[n : 2 * n] - x[:n]


def by_thresholds(prices, low, high):
    """Buy below `low` and sell above `high`. Each has a row for each hour, and a column for each rule."""
    stored, sold = np.zeros(low.shape[1]), np.zeros(low.shape)
    for hour, price in enumerate(prices):
        charge = np.minimum(POWER, (CAPACITY - stored) / INTO) * (price <= low[hour])
        discharge = np.minimum(POWER, stored * OUT_OF) * ((price >= high[hour]) & (price > low[hour]))
        stored += INTO * charge - discharge / OUT_OF
        sold[hour] = discharge - charge
    return sold


def threshold_families(prices):
    """By name, the two thresholds of each setting. They use only prices that are published by then."""
    day = prices.groupby(prices.index.date)
    ahead = prices[::-1].rolling(12, min_periods=1)
    margins = np.array(list(itertools.product(np.arange(0, 25, 2.0), repeat=2)))
    references = {
        "fixed prices": pd.Series(40.0, prices.index),
        "margins around the last 24 hours' mean": prices.rolling(24, min_periods=1).mean(),
        "margins around the day's mean": day.transform("mean"),
        "margins around the next 12 hours' mean": ahead.mean()[::-1],
    }
    families = {
        name: (x.to_numpy()[:, None] - margins[:, 0], x.to_numpy()[:, None] + margins[:, 1])
        for name, x in references.items()
    }
    lows, highs = [], []
    for span, near, spread in itertools.product((3, 4, 6, 8, 12), (0, 1, 2, 4, 6), (5, 10, 15, 20)):
        coming = prices[::-1].rolling(span, min_periods=1)
        lows.append(np.minimum(coming.min() + near, ahead.max() - spread)[::-1])
        highs.append(np.maximum(coming.max() - near, ahead.min() + spread)[::-1])
    families["near the lowest or highest of the coming hours' prices"] = np.array(lows).T, np.array(highs).T
    return families


def earnings(prices, sold):
    """In EUR for each hour, after wear."""
    return (prices * sold.T - WEAR * np.maximum(sold.T, 0)).T / 1000


def mpc_section():
    frame = pd.read_csv(measured("belgium_2015_2016_hourly.csv"), index_col="time", parse_dates=True)
    prices = frame["price_day_ahead_eur_mwh"].ffill().dropna().tz_convert("Europe/Brussels")
    tuning = prices.index.year == 2015
    test = (prices.index >= "2016-01-01") & (prices.index < "2016-12-31")
    best = None
    for name, (low, high) in threshold_families(prices).items():
        past = prices[tuning].to_numpy()
        profits = earnings(past, by_thresholds(past, low[tuning], high[tuning])).sum(axis=0)
        pick = [profits.argmax()]
        if best is None or profits.max() > best[0]:
            best = profits.max(), name, low[test][:, pick], high[test][:, pick]
    _, rule, low, high = best

    year = prices[test].to_numpy()
    series = replace(Series.from_pandas(prices.rename("price")), unit="EUR/MWh", interpolation="hold")
    sold = {
        "perfect foresight of the year (scipy)": by_foresight(year),
        "PriceMpc on published prices": by_mpc(series, len(year), "2016-01-01", forecast=False),
        "threshold rule on published prices": by_thresholds(year, low, high)[:, 0],
        "PriceMpc on PriceForecaster": by_mpc(series, len(year), "2016-01-01", forecast=True),
    }
    earned = {name: earnings(year, x).cumsum() for name, x in sold.items()}
    bound, ours, *_ = (x[-1] for x in earned.values())
    figure, (axes,) = panels()
    for (name, x), colour in zip(earned.items(), ("black", OURS, THEIRS, "#1b9e77"), strict=True):
        axes.plot(
            np.arange(len(x)) / 24,
            x / 1000,
            color=colour,
            label=name,
            lw=1,
            ls="--" if colour == "black" else "-",
        )
    axes.set(xlabel="Day of 2016", ylabel="Profit after wear (1,000 EUR)")
    axes.legend()
    rows = [f"| {name} | {x[-1]:,.0f} | {100 * x[-1] / bound:.1f} % |" for name, x in earned.items()]
    table = "\n        ".join(
        ["| control | profit after wear (EUR) | of the bound |", "|---|---|---|", *rows]
    )
    text = f"""
        A store of {CAPACITY / 1000:g} MWh and {POWER / 1000:g} MW, which loses 5 % each way, trades at the
        Belgian day-ahead prices (ENTSO-E) of the first 365 days of 2016. Wear costs {WEAR:g} EUR for each MWh
        that it gives. One linear program over the whole year bounds the profit. The threshold rule is the
        best on 2015 among five families and their settings: it trades {rule}. The MPC is not tuned.

        {table}

        The store takes the prices as given. Trading at a day-ahead price once it is published stands for a
        dynamic tariff; a bid in the auction itself would have only the forecast."""
    error = f"{100 * ours / bound:.1f} % of its profit"
    return Section("price-mpc", "Price MPC", "`PriceMpc`", "perfect foresight", error, text, figure)


def sections():
    return [rules_section(), mpc_section()]
