import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cosim import System
from fmus import Bus

POWERS = st.floats(-1e6, 1e6)


@pytest.mark.parametrize(
    ("demand", "generation", "served", "unserved", "dumped"),
    [(100, 100, 200, 0, 0), (100, 70, 140, 60, 0), (100, 130, 200, 0, 60), (-20, 5, 0, 0, 50)],
)
def test_a_deficit_is_unserved_and_a_surplus_dumped(demand, generation, served, unserved, dumped):
    system = System(step="10min")
    system.add("bus", Bus(demand=demand, generation=generation), native=True)
    final = system.run(stop="2h").final
    assert final["bus.demand_energy"] == approx(served + unserved)
    assert final["bus.served_energy"] == approx(served)
    assert final["bus.unserved_energy"] == approx(unserved)
    assert final["bus.dumped_energy"] == approx(dumped)
    assert final["bus.unserved_time"] == approx(2 if unserved else 0)


@given(demand=POWERS, generation=POWERS)
def test_the_accounts_close(demand, generation):
    bus = Bus(demand=demand, generation=generation)
    bus.step(0, 3600)
    assert bus.served_energy + bus.unserved_energy == approx(bus.demand_energy)
    supplied = generation + max(-demand, 0) + bus.unsourced_energy
    assert supplied == approx(bus.served_energy + bus.dumped_energy, abs=2e-9 * max(abs(demand), 1))
    assert min(bus.served, bus.unserved, bus.dump) >= 0


def test_the_rounding_of_a_sum_is_not_unserved():
    bus = Bus(demand=0.1 + 0.2, generation=0.3)
    bus.step(0, 3600)
    assert bus.unserved_energy == bus.unserved_time == 0


def test_charging_from_nothing_warns(caplog):
    system = System(step="1h")
    system.add("bus", Bus(demand=10, generation=-5))
    assert system.run(stop="2h").final["bus.unserved_energy"] == 20
    assert "stores took 10 kWh that no source gave" in caplog.text
