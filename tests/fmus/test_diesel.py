import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cosim import SetupError
from fmus.diesel import DieselFleet


def after(demands, **values):
    """The fleet after an hour at each demand."""
    fleet = DieselFleet(demand=demands[0], **values)
    fleet.initialize()
    for hour, demand in enumerate(demands):
        fleet.demand = demand
        fleet.step(3600.0 * hour, 3600.0)
    return fleet


@pytest.mark.parametrize(("power", "litres"), [(250, 82.5), (500, 140.4), (750, 198.2), (1000, 256.0)])
def test_fuel_curve(power, litres):
    assert after([power], min_load=0).fuel == approx(litres, abs=0.051)


def test_sharing_and_following():
    assert after([1500]).unit_power == approx([750, 750])
    assert after([1200], ratings=[1000, 500]).unit_power == approx([800, 400])
    assert after([1500], sharing="load_following").unit_power == approx([1000, 500])
    assert after([1100], sharing="load_following").unit_power == approx([800, 300])


def test_a_convex_fuel_curve_favours_sharing():
    shared, followed = (
        after([1500], sharing=x, fuel_curvature=0.1) for x in ("load_sharing", "load_following")
    )
    assert followed.fuel - shared.fuel == approx(0.1 * (1000**2 + 500**2 - 2 * 750**2) / 1000)


def test_below_the_minimum_pv_is_curtailed_and_then_power_is_dumped():
    fleet = after([1100], min_load=0.75, curtailable=150)
    assert (fleet.unit_power, fleet.curtailed_energy, fleet.dumped_energy) == ([750, 750], 150, 250)


def test_starts_are_counted_with_hysteresis_and_not_at_the_beginning():
    assert after([1500, 1500]).starts == 0
    assert after([900, 1001, 999, 1001, 960, 1001]).starts == 1
    assert after([900, 1001, 940, 1001]).starts == 2
    assert after([900], reserve=200).running == 2


def test_a_set_that_may_stop_burns_nothing():
    fleet = after([0, 30, 0, 60], ratings=[60], min_units=0)
    assert (fleet.starts, fleet.running_hours, fleet.fuel) == approx((2, 2, 0.0247 * 120 + 0.2313 * 90))


@given(
    demands=st.lists(st.floats(-500, 4000), min_size=1, max_size=8),
    ratings=st.lists(st.floats(10, 1000), min_size=1, max_size=4),
    min_load=st.floats(0, 1),
    sharing=st.integers(0, 1),
    min_units=st.integers(0, 1),
    curtailable=st.floats(0, 300),
)
def test_energy_balances_and_sets_stay_within_limits(demands, **values):
    fleet = after(demands, **values)
    supplied = fleet.energy - fleet.dumped_energy - fleet.curtailed_energy + fleet.unserved_energy
    assert supplied == approx(sum(demands), abs=1e-6)
    assert sum(fleet.unit_power) == approx(fleet.power, abs=1e-6)
    assert fleet.unserved == approx(max(demands[-1] - sum(fleet.ratings), 0), abs=1e-6)
    for power, rating in zip(fleet.unit_power[: fleet.running], fleet.ratings, strict=False):
        assert fleet.min_load * rating - 1e-6 <= power <= rating + 1e-6


@pytest.mark.parametrize("values", [{"ratings": []}, {"ratings": [100, 0]}, {"min_units": 3}])
def test_impossible_fleets_are_refused(values):
    with pytest.raises(SetupError, match=next(iter(values))):
        DieselFleet(**values)
