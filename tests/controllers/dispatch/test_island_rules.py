"""The rules with the parts that they drive: a diesel plant, a store and a bus."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import fmus
from controllers import CycleCharging, LoadFollowing
from cosim import CosimError, Series, System, Table
from cosim.export.native import remembering_translations

RULES = [LoadFollowing, CycleCharging]
IDLE_FUEL, FUEL_SLOPE = 0.0247, 0.2313


@pytest.fixture(autouse=True, scope="module")
def translated_once():
    with remembering_translations():
        yield


def weather(days, seed=0):
    """Synthetic hourly load and irradiance."""
    rng, hour = np.random.default_rng(seed), np.arange(24 * days + 1)
    load = 550 + 250 * np.sin(2 * np.pi * (hour - 13) / 24) + rng.uniform(-100, 100, len(hour))
    sun = np.maximum(np.sin(2 * np.pi * (hour - 6) / 24), 0) * rng.uniform(100, 1000, days + 1)[hour // 24]
    return load, sun


def island(rule, diesel, store, load, sun, *, step=3600, pv=2500.0, reverse=False):
    """PvArray is a plant, so a sampled component would see its power a step late."""
    seconds = 3600.0 * np.arange(len(load))
    columns = [("load", load, "kW"), ("sun", sun, "W/m2")]
    system = System(step=step)
    system.add("site", Table([Series(n, seconds, x, unit, interpolation="hold") for n, x, unit in columns]))
    parts = {"pv": fmus.PvArray(rated_power=pv), "rule": rule, "diesel": diesel}
    parts |= {"store": store, "bus": fmus.Bus()}
    for name in reversed(parts) if reverse else parts:
        system.add(name, parts[name], native=True)
    for source, reader in [
        ("site.sun", "pv.irradiance"),
        ("store.soc", "rule.soc"),
        ("store.max_charge", "rule.max_charge"),
        ("store.max_discharge", "rule.max_discharge"),
        ("rule.orders", "diesel.orders"),
        ("site.load - pv.power", "diesel.net_demand"),
        ("diesel.residual", "store.setpoint"),
        ("pv.power + diesel.power + store.power", "bus.generation"),
        ("site.load", "bus.demand"),
    ]:
        system.connect(source, reader)
    return system.run(stop=seconds[-1], every=max(step, 3600))


def steady(rule, diesel, store, loads, **options):
    """With no PV."""
    return island(rule, diesel, store, np.array([*loads, 0.0]), np.zeros(len(loads) + 1), **options)


def ideal(capacity=3000.0, max_power=700.0, initial_soc=0.5):
    return fmus.IdealStorage(capacity=capacity, max_power=max_power, initial_soc=initial_soc)


def by_hand(cycling, net, rating, min_load, reserve, capacity=3000.0, max_power=700.0):
    """One set and a lossless store, hour by hour."""
    energy, was_on, rows = capacity / 2, None, []
    for need in net:
        give, take = min(energy, max_power), min(capacity - energy, max_power)
        on = need + reserve > give or bool(cycling and was_on and energy < 0.8 * capacity and need > 0)
        diesel = np.clip(need + take if cycling else need - give, min_load * rating, rating) * on
        battery = np.clip(need - diesel, -take, give)
        energy -= battery
        gap = need - diesel - battery
        rows.append((diesel, on, on and was_on is False, max(gap, 0), max(-gap, 0)))
        was_on = bool(on)
    energy, hours, starts, unserved, dumped = np.sum(rows, axis=0)
    return {
        "diesel.energy": energy,
        "diesel.running_hours": hours,
        "diesel.starts": starts,
        "diesel.fuel": IDLE_FUEL * rating * hours + FUEL_SLOPE * energy,
        "bus.unserved_energy": unserved,
        "bus.dumped_energy": dumped,
    }


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=15)
@given(
    seed=st.integers(0, 999),
    rating=st.sampled_from([613.0, 1009.0]),
    min_load=st.sampled_from([0.0, 0.3, 0.6]),
    reserve=st.sampled_from([0.0, 151.0]),
    reverse=st.booleans(),
)
def test_a_month_agrees_with_a_plain_simulation(rule, seed, rating, min_load, reserve, reverse):
    load, sun = weather(30, seed)
    diesel = fmus.DieselPlant(ratings=[rating], min_load=min_load)
    final = island(rule(reserve=reserve), diesel, ideal(), load, sun, reverse=reverse).final
    net = load - [fmus.PvArray(rated_power=2500).power_at(x, 20) for x in sun]
    expected = by_hand(rule is CycleCharging, net[:-1], rating, min_load, reserve)
    assert {name: final[name] for name in expected} == approx(expected, abs=1e-6)


STORES = [fmus.LiIonBattery, fmus.TremblayBattery, fmus.KineticBattery, fmus.FlowBattery, fmus.PumpedHydro]


@pytest.mark.slow
@pytest.mark.parametrize("kind", STORES)
@pytest.mark.parametrize("rule", RULES)
def test_nothing_is_unserved_and_the_balance_closes_with_any_store_size_and_step(kind, rule):
    load, sun = weather(3)
    fuel = []
    for step, size in [(3600, 1.0), (3600, 1e-3), (3600, 1e3), (600, 1.0), (60, 1.0), (1, 1.0)]:
        store = kind(capacity=3000 * size, max_power=700 * size, **{"lag": 0} if hasattr(kind, "lag") else {})
        least = 70 * size if kind is fmus.PumpedHydro else 0
        diesel = fmus.DieselPlant(ratings=[600 * size, 400 * size])
        result = island(rule(min_discharge=least), diesel, store, load * size, sun, step=step, pv=2500 * size)
        final = result.final
        assert final["bus.unserved_energy"] == 0
        assert final["bus.served_energy"] == approx(size * load[:-1].sum(), rel=1e-10)
        from_store = final["store.discharged_energy"] - final["store.charged_energy"]
        generated = final["pv.energy"] + final["diesel.energy"] + from_store
        assert generated == approx(final["bus.served_energy"] + final["bus.dumped_energy"], rel=1e-10)
        fuel.append(final["diesel.fuel"] / size)
    assert fuel[1:3] == approx([fuel[0]] * 2, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "hourly_error"), [(LoadFollowing, 0.01), (CycleCharging, 0.05)])
def test_the_fuel_converges_as_the_step_shrinks(rule, hourly_error):
    """Over many cycles, since a few days' fuel depends on where the last cycle ends."""

    def fuel(step):
        store = fmus.LiIonBattery(capacity=3000, max_power=700, lag=0)
        diesel = fmus.DieselPlant(ratings=[600, 400])
        return island(rule(), diesel, store, *weather(120), step=step).final["diesel.fuel"]

    finest = fuel(5)
    assert fuel(60) == approx(finest, rel=0.002)
    assert fuel(3600) == approx(finest, rel=hourly_error)


@pytest.mark.parametrize("step", [1, 60, 3600])
def test_the_store_takes_the_surplus_of_a_set_at_its_minimum(step):
    diesel = fmus.DieselPlant(ratings=[1000], min_units=1)
    final = steady(LoadFollowing(), diesel, ideal(), [100, 100], step=step).final
    assert final["diesel.energy"] == approx(600)
    assert final["store.charged_energy"] == approx(400)
    assert final["bus.dumped_energy"] == 0


@pytest.mark.parametrize("step", [1, 60, 3600])
def test_the_store_bridges_a_start_and_without_one_the_delay_is_unserved(step):
    def unserved(store):
        diesel = fmus.DieselPlant(ratings=[1000], start_delay=30)
        final = steady(LoadFollowing(), diesel, store, [0, 720], step=step).final
        assert final["diesel.starts"] == 1
        assert final["diesel.running_hours"] == approx(1 - 30 / 3600)
        return final["bus.unserved_energy"]

    assert unserved(ideal(capacity=400, max_power=800)) == 0
    assert unserved(ideal(initial_soc=0)) == approx(720 * 30 / 3600)


def test_a_reserve_that_the_store_cannot_hold_starts_a_set():
    def hours(rule_reserve, plant_reserve):
        diesel = fmus.DieselPlant(ratings=[1000], reserve=plant_reserve)
        return steady(LoadFollowing(reserve=rule_reserve), diesel, ideal(), [500]).final[
            "diesel.running_hours"
        ]

    assert [hours(190, 0), hours(210, 0), hours(0, 210), hours(110, 110)] == [0, 1, 1, 1]


def test_cycle_charging_runs_one_set_at_full_power_up_to_the_setpoint():
    diesel = fmus.DieselPlant(ratings=[500, 500])
    store = ideal(capacity=3000, initial_soc=0)
    final = steady(CycleCharging(setpoint_soc=0.5), diesel, store, [200] * 8, step=10).final
    assert final["store.highest_soc"] == approx(0.5, abs=1e-3)
    assert final["diesel.running_hours"] == approx(1500 / 300, abs=0.01)
    assert final["diesel.energy"] == approx(500 * final["diesel.running_hours"])


def test_a_setpoint_beyond_the_stores_limit_does_not_keep_a_set_running():
    store = fmus.IdealStorage(capacity=3000, max_power=700, max_soc=0.6)
    rows = steady(CycleCharging(), fmus.DieselPlant(ratings=[500]), store, [200] * 14, step=60).to_pandas()
    assert [key for key, _ in itertools.groupby(rows["diesel.running"])] == [1, 0]
    assert rows["store.soc"].max() == approx(0.6, abs=0.02)


def test_a_step_beyond_the_stores_horizon_leaves_nothing_unserved():
    diesel = fmus.DieselPlant(ratings=[1000])
    final = steady(LoadFollowing(), diesel, ideal(), [600] * 6, step=7200).final
    assert final["bus.unserved_energy"] == 0 < final["store.discharged_energy"]


@pytest.mark.parametrize(
    ("rule", "missing"),
    [(LoadFollowing(), "max_discharge"), (CycleCharging(max_discharge=5, max_charge=5), "soc or max_charge")],
)
def test_a_rule_that_cannot_see_the_store_is_an_error(rule, missing):
    system = System(step="1h")
    system.add("rule", rule, native=True)
    with pytest.raises(CosimError, match=f"{missing} is not connected"):
        system.run(stop="1h")
