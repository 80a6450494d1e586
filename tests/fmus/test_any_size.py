"""Every plant at 0.01 to 100 times its size, and at steps of 0.2 s to 1 h."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import fmus
from cosim import System
from cosim.export.native import remembering_translations
from cosim.model.description import describe

STORES = {
    fmus.LiIonBattery: 1514.0,
    fmus.TremblayBattery: 2320.0,
    fmus.KineticBattery: 131.3305,
    fmus.FlowBattery: 5.0,
    fmus.PumpedHydro: 2384.375,
    fmus.IdealStorage: 12.0,
}
SIZES = st.floats(-2, 2).map(lambda exponent: 10.0**exponent)
STEPS = st.sampled_from([0.2, 1.0, 7.5, 60.0, 900.0, 3600.0])
SHARES = st.lists(st.integers(-150, 150).map(lambda per_cent: per_cent / 100), min_size=1, max_size=6)


@pytest.fixture(autouse=True, scope="module")
def translated_once():
    with remembering_translations():
        yield


def started(model, step):
    system = System(step=step)
    system.add("m", model, native=True)
    return system.start()


def wind(share, size):
    return {"wind_speed": 16 * abs(share)}


def sun(share, size):
    return {"irradiance": 700 * abs(share), "temperature": 20 * share}


def store_of(kind):
    power = kind(capacity=STORES[kind]).max_power
    return lambda k: kind(capacity=STORES[kind] * k), lambda share, k: {"setpoint": share * power * k}


def grid_of(size):
    return fmus.GridBalance(model_frequency=True, load=1000 * size, machine={"base_power": 2000 * size})


# How each is made from its one obvious size, and its inputs for a share of -1.5 to 1.5.
PLANTS = {
    **{kind: store_of(kind) for kind in STORES},
    fmus.LiIonBattery: (  # a smaller one keeps its inverter for as long as that is plausible
        lambda k: fmus.LiIonBattery(capacity=1514 * k, max_power=159 * k if k < 1 else -1),
        store_of(fmus.LiIonBattery)[1],
    ),
    fmus.WindFarm: (lambda k: fmus.WindFarm(rated_power=8000 * k), wind),
    fmus.WindTurbine: (lambda k: fmus.WindTurbine(rated_power=100 * k), wind),
    fmus.TabulatedWindTurbine: (lambda k: fmus.TabulatedWindTurbine(rated_power=10 * k), wind),
    fmus.PvArray: (lambda k: fmus.PvArray(rated_power=300 * k), sun),
    fmus.NoctPv: (lambda k: fmus.NoctPv(rated_power=75.6 * k), sun),
    fmus.Converter: (lambda k: fmus.Converter(rated_power=k), lambda share, k: {"dc_power": share * k}),
    fmus.LinearConverter: (
        lambda k: fmus.LinearConverter(rated_power=k),
        lambda share, k: {"dc_power": share * k},
    ),
    fmus.DieselFleet: (
        lambda k: fmus.DieselFleet(ratings=[1000 * k, 700 * k]),
        lambda share, k: {"demand": 1301.7 * share * k},
    ),
    fmus.DieselPlant: (
        lambda k: fmus.DieselPlant(ratings=[1000 * k, 700 * k]),
        lambda share, k: {"net_demand": 1301.7 * share * k, "orders[0]": 90 * k, "orders[1]": 150 * k},
    ),
    fmus.Bus: (lambda k: fmus.Bus(), lambda share, k: {"demand": 700 * k, "generation": 900 * share * k}),
    fmus.GridBalance: (grid_of, lambda share, k: {"load": (1000 + 300 * share) * k}),
    fmus.GridFrequency: (
        lambda k: fmus.GridFrequency(base_power=2000 * k, demand=1000 * k),
        lambda share, k: {"demand": (1000 + 300 * share) * k},
    ),
    fmus.ConnectionPoint: (
        lambda k: fmus.ConnectionPoint(max_power=300 * k),
        lambda share, k: {"load": 300 * share * k, "price": 50},
    ),
}
GROWS = {"kW", "kWh", "L", "A", "EUR", "m3/s"}
STAYS = {"1", "V", "Hz", "degC", "deg", "s", "h"}


def test_no_plant_is_left_out():
    not_plants = {"BandMeter", "PowerMeter", "plane_irradiance"}
    not_plants |= {"PowerFlow", "DynamicGrid"}  # these have their files' sizes
    assert {kind.__name__ for kind in PLANTS} == set(fmus.__all__) - not_plants


@pytest.mark.parametrize("kind", PLANTS)
@settings(max_examples=25)
@given(size=SIZES, step=STEPS, shares=SHARES)
@example(size=0.01, step=0.2, shares=[0.5, -0.7, 1.2])
@example(size=100.0, step=3600.0, shares=[0.5, -0.7, 1.2])
def test_every_plant_gives_the_same_per_unit_result_at_every_size(kind, size, step, shares):
    def per_unit(size):
        make, inputs = PLANTS[kind]
        description = describe(make(size))
        assert description.warnings == ()
        reported = [v for v in description.variables.values() if v.reported and v.unit in GROWS | STAYS]
        outputs = [v for v in reported if v.array != "status" and v.name != "assumed_rating"]
        rows = []
        with started(make(size), step) as run:
            for share in shares:
                for name, value in inputs(share, size).items():
                    run[f"m.{name}"] = value
                run.advance(max(step, 900))
                rows.append({v.name: run[f"m.{v.name}"] / size ** (v.unit in GROWS) for v in outputs})
        return rows

    for resized, usual in zip(per_unit(size), per_unit(1.0), strict=True):
        assert np.isfinite(list(resized.values())).all()
        assert resized == approx(usual, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("kind", STORES)
@settings(max_examples=60)
@given(
    size=SIZES,
    step=STEPS,
    hours=st.sampled_from([None, 0.6, 2.0, 8.0]),
    soc=st.floats(0.15, 0.9),
    horizon=st.sampled_from([1, 3600]),
    history=SHARES,
    sign=st.sampled_from([-1, 1]),
)
def test_a_store_conserves_energy_and_delivers_the_limits_that_it_reports(
    kind, size, step, hours, soc, horizon, history, sign
):
    capacity, horizon = STORES[kind] * size, max(horizon, step)
    values = {"capacity": capacity, "initial_soc": soc, "horizon": horizon}
    values |= {"max_power": capacity / hours} if hours else {}
    values |= {"lag": 0} if hasattr(kind, "lag") else {}
    store = kind(**values)
    with started(store, step) as run:
        usable = run["m.stored"] + run["m.room"]
        for share in history:
            run["m.setpoint"] = asked = share * store.max_power
            run.advance(max(step, 900))
            assert min(asked, 0) - 1e-9 * capacity <= run["m.power"] <= max(asked, 0) + 1e-9 * capacity
            assert abs(run["m.power"]) <= store.max_power * (1 + 1e-9)
            assert store.min_soc - 1e-9 <= run["m.soc"] <= store.max_soc + 1e-9
        assert run["m.stored"] + run["m.room"] == approx(usable, rel=0.01)

        run["m.setpoint"] = limit = run["m.max_discharge"] if sign > 0 else -run["m.max_charge"]
        before = run["m.discharged_energy"] - run["m.charged_energy"]
        duration = horizon // step * step
        run.advance(duration)
        given_out = run["m.discharged_energy"] - run["m.charged_energy"]
        assert (given_out - before) * 3600 / duration == approx(limit, rel=1e-5, abs=1e-6 * store.max_power)

        throughput = run["m.discharged_energy"] + run["m.charged_energy"]
        balance = given_out + run["m.lost_energy"] + run["m.stored_change"]
        assert balance == approx(0, abs=1e-4 * throughput + 1e-9 * capacity)
        assert run["m.lost_energy"] >= -1e-9 * capacity


@pytest.mark.parametrize("kind", STORES)
@pytest.mark.parametrize(("port", "sign"), [("m.max_discharge", 1), ("m.max_charge", -1)])
def test_a_reported_limit_is_close_to_the_true_one(kind, port, sign):
    with started(kind(capacity=STORES[kind], initial_soc=0.5), 60) as run:
        run["m.setpoint"] = asked = 1.05 * sign * run[port]
        run.advance(3600)
        assert 0 < run["m.discharged_energy"] + run["m.charged_energy"] < abs(asked) * (1 - 1e-6)
