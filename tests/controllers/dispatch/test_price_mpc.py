import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

import fmus
from controllers import PriceMpc
from cosim import CosimError, Series, System, Table
from cosim.base.compiler import NoCompiler
from cosim.export.convex import solver

STORES = [
    fmus.LiIonBattery,
    fmus.TremblayBattery,
    fmus.KineticBattery,
    fmus.FlowBattery,
    fmus.PumpedHydro,
    fmus.IdealStorage,
]
DAY = 50 + 40 * np.sin(2 * np.pi * (np.arange(24) - 12) / 24) + np.arange(24) / 100  # synthetic, EUR/MWh


def traded(mpc, store, prices, hours, step=3600, **options):
    """The store's hourly energy in kWh, and the final values."""
    seconds = 3600.0 * np.arange(len(prices))
    ticks = np.arange(0, seconds[-1] + 1, step)
    price = Series("price", seconds, prices, "EUR/MWh", interpolation="hold")
    system = System(step=step)
    system.add("market", Table([price, Series("hour", ticks, ticks / 3600 % 24, "h", interpolation="hold")]))
    system.add("mpc", mpc, **options)
    system.add("store", store)
    system.connect("market.price", "mpc.price_ahead", ahead="1h")
    system.connect("market.hour", "mpc.hour")
    for name in ("stored", "room", "max_power"):
        system.connect(f"store.{name}", f"mpc.{name}")
    system.connect("store.best_efficiency", "mpc.efficiency")
    system.connect("mpc.setpoint", "store.setpoint")
    result = system.run(stop=3600 * hours, every="1h")
    rows = result.to_pandas()
    return np.diff(rows["store.discharged_energy"] - rows["store.charged_energy"]), result.final


def best_profit(prices, stored, efficiency, wear, left, capacity=100.0, power=40.0):
    """By scipy, in AC power, with a binary that forbids charging and discharging at once. In EUR."""
    n = len(prices)
    eye, zero, total = np.eye(n), np.zeros((n, n)), np.tri(n)
    cost = np.r_[prices - left * efficiency, wear - prices + left / efficiency, np.zeros(n)]
    constraints = [
        LinearConstraint(np.c_[efficiency * total, -total / efficiency, zero], -stored, capacity - stored),
        LinearConstraint(np.c_[eye, zero, -power * eye], ub=0),
        LinearConstraint(np.c_[zero, eye, power * eye], ub=power),
    ]
    binary = np.r_[np.zeros(2 * n), np.ones(n)]
    bounds = Bounds(0, np.where(binary, 1, power))
    return -milp(cost, constraints=constraints, integrality=binary, bounds=bounds).fun / 1000


def planner(prices, stored=50.0, **values):
    store = {"stored": stored, "room": 100 - stored, "max_power": 40, "efficiency": 0.9}
    mpc = PriceMpc(horizon=len(prices), price_ahead=list(prices), **store | values)
    mpc.initialize()
    return mpc


def first_move(prices, **values):
    mpc = planner(prices, **values)
    mpc.step(0, 3600)
    return mpc.setpoint


@pytest.mark.slow
@settings(max_examples=30)
@given(
    prices=st.lists(st.floats(0, 200), min_size=2, max_size=12).map(np.array),
    stored=st.floats(0, 100),
    efficiency=st.floats(0.7, 1),
    wear=st.sampled_from([0.0, 20.0]),
)
def test_its_first_move_begins_an_optimal_plan(prices, stored, efficiency, wear):
    power = first_move(prices, stored=stored, efficiency=efficiency, wear_cost=wear / 1000)
    left = max((prices.mean() / efficiency + (prices.mean() - wear) * efficiency) / 2, 0)
    rise = -power / efficiency if power > 0 else -power * efficiency
    now = (prices[0] * power - wear * max(power, 0) + left * rise) / 1000
    later = best_profit(prices[1:], np.clip(stored + rise, 0, 100), efficiency, wear, left)
    assert now + later == approx(best_profit(prices, stored, efficiency, wear, left), abs=2e-3)


@pytest.mark.slow
@settings(max_examples=30)
@given(prices=st.lists(st.floats(-500, 50), min_size=6, max_size=6), stored=st.sampled_from([0, 60, 100]))
def test_no_plan_charges_and_discharges_at_once_at_negative_prices(prices, stored):
    mpc = planner(prices, stored, wear_cost=0)
    mpc.step(0, 3600)
    assert mpc._program(6).moves.value.min(axis=0).max() < 1e-7


def test_a_full_store_makes_room_for_a_lower_negative_price():
    assert first_move([-10, -200, 50, 50], stored=100, wear_cost=0) == approx(40 * 0.9 * 0.9)


def test_it_trades_only_if_the_spread_pays_for_losses_and_wear():
    break_even = 50 / 0.81 + 20
    assert first_move([50, break_even - 0.1, 50, 50], stored=0) == 0
    assert first_move([50, break_even + 0.1, 50, 50], stored=0) == approx(-40)


def test_it_does_not_see_prices_before_they_are_published():
    def move(hour, tomorrow):
        return first_move([50] + [51] * (23 - hour) + [tomorrow] * hour, stored=0, max_power=1, hour=hour)

    assert move(12, 50) == move(12, 500) == move(13, 50) == 0
    assert move(13, 500) == approx(-1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", STORES)
def test_every_store_earns_through_the_family_ports(kind):
    store = kind(capacity=1000, max_power=250, initial_soc=0.15, min_soc=0.15, max_soc=0.9)
    prices = np.tile(DAY, 5)
    energy, final = traded(PriceMpc(wear_cost=0.005), store, prices, 72)
    profit = (prices[:72] @ energy - 5 * final["store.discharged_energy"]) / 1000
    efficiency = final.get("store.best_efficiency", store.best_efficiency)
    bound = best_profit(prices[:72], 0, efficiency, 5, 0, capacity=750, power=250)
    assert 0.75 * bound < profit < 1.01 * bound  # a Li-ion cell's energy is not linear in its charge
    assert final["mpc.solver_failures"] == 0


@pytest.mark.slow
def test_the_trades_are_the_same_at_any_size_and_at_a_step_below_the_interval():
    def per_unit(size, step):
        store = fmus.IdealStorage(capacity=size, max_power=0.3 * size)
        return traded(PriceMpc(), store, np.tile(DAY, 3), 24, step)[0] / size

    assert per_unit(1e-2, 3600) == approx(per_unit(1e7, 3600), abs=1e-6)
    assert per_unit(100, 900) == approx(per_unit(100, 3600), abs=1e-6)


@pytest.mark.slow
def test_a_failed_solve_rests_the_store_and_warns(caplog, monkeypatch):
    limited = solver.library("#define QP_MOST_ITERATIONS(w) 1\n")
    monkeypatch.setattr(solver, "library", lambda: limited)
    energy, _ = traded(PriceMpc(), fmus.IdealStorage(capacity=100), np.tile(DAY, 2), 8, native=False)
    assert not energy.any()
    assert "no plan was found in 8 steps" in caplog.text


@pytest.mark.slow
def test_it_trades_alike_in_c_in_python_and_on_highs(monkeypatch):
    def missing():
        raise NoCompiler("There is none.")

    def energy(native):
        prices = np.tile(DAY, 6) + np.random.default_rng(0).normal(-20, 25, 144)
        return traded(PriceMpc(), fmus.IdealStorage(capacity=100, max_power=30), prices, 96, native=native)[0]

    in_c = energy(True)
    assert np.abs(in_c).sum() > 500
    assert energy(False) == approx(in_c, abs=1e-6)
    monkeypatch.setattr(solver, "library", missing)
    assert energy(False) == approx(in_c, abs=1e-6)


@pytest.mark.slow
def test_a_horizon_too_long_for_c_runs_in_python_with_the_reason(caplog):
    caplog.set_level("INFO", "cosim")
    energy, _ = traded(PriceMpc(horizon=260), fmus.IdealStorage(capacity=100), np.tile(DAY, 12), 8)
    assert energy.any()
    assert "too large for the solver in C" in caplog.text


def test_a_price_that_is_not_finite_is_a_failure():
    mpc = planner([10.0, 100.0])
    mpc.price_ahead[1] = np.inf
    mpc.step(0, 3600)
    assert (mpc.setpoint, mpc.solver_failures) == (0, 1)


def test_a_restored_copy_plans_alike():
    mpc = planner(DAY)
    mpc.step(0, 3600)
    copy = pickle.loads(pickle.dumps(mpc))
    for one in (mpc, copy):
        one.price_ahead = list(DAY[::-1] - 20 * (np.arange(24) == 0))
        one.step(3600, 3600)
    assert copy.setpoint == mpc.setpoint


@pytest.mark.parametrize(("step", "message"), [("1h", "Connect the store's"), ("2h", "a step no longer")])
def test_a_missing_store_or_a_long_step_is_an_error(step, message):
    system = System(step=step)
    system.add("mpc", PriceMpc(hour=0))
    with pytest.raises(CosimError, match=message):
        system.run(stop="2h")
