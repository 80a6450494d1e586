"""Bundled parts object to connections and steps that would give wrong energies."""

import pytest

from controllers import LoadFollowing, PriceMpc
from cosim import SetupError, System
from cosim.master.planning.checks import checked
from fmus import Bus, DieselPlant, GridFrequency, PumpedHydro
from tests.support.models import Lag, table

WIRING = {
    "rule.max_discharge": "hydro.max_discharge",
    "rule.min_discharge": "hydro.min_load * hydro.max_power",
    "diesel.orders": "rule.orders",
    "hydro.setpoint": "diesel.residual",
    "bus.generation": "diesel.power + hydro.power",
}


def island(step="1h", without="", own_step=None, horizon=3600, **coupling):
    system = System(step, **coupling)
    for name, model in {"rule": LoadFollowing(), "diesel": DieselPlant(), "bus": Bus()}.items():
        system.add(name, model)
    system.add("hydro", PumpedHydro(horizon=horizon), step=own_step)
    for target in WIRING.keys() - {without}:
        system.connect(WIRING[target], target)
    return system


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({}, ""),
        ({"without": "diesel.orders"}, "`orders` is not connected"),
        ({"without": "rule.min_discharge"}, "cannot run below its min_load"),
        ({"step": "2h"}, "Set hydro.horizon to 7200"),
        ({"horizon": 7200}, "Connect hydro.horizon"),
        ({"own_step": "30min"}, "hydro has another step"),
        ({"coupling": "jacobi"}, 'the coupling is "jacobi"'),
    ],
)
def test_an_island(changes, warning, caplog):
    checked(island(**changes).spec(), None, "1d")
    assert warning in caplog.text if warning else not caplog.text


def test_a_plant_that_hides_its_shortfall_cannot_drive_a_frequency_model():
    (system := island()).add("grid", GridFrequency())
    system.connect("diesel.status", "grid.fleet")
    with pytest.raises(SetupError, match=r"use fmus\.DieselFleet"):
        checked(system.spec(), None, "1d")


def test_the_prices_must_lie_an_interval_apart_and_hold(caplog):
    system = System("15min")
    system.add("market", table([0, 864000], "EUR/MWh", price=[1, 2]))
    system.add("mpc", PriceMpc())
    system.connect("market.price", "mpc.price_ahead", ahead="15min")
    with pytest.raises(SetupError, match="900 s apart, but `interval` is 3600 s"):
        checked(system.spec(), None, "1d")
    system.connect("market.price", "mpc.price_ahead", ahead="1h")
    checked(system.spec(), None, "1d")
    assert "market.price is interpolated" in caplog.text


@pytest.mark.parametrize(
    ("coupling", "warning"),
    [
        ({"iterate": True}, "`iterate` does not solve it"),
        ({"step_tolerance": 1e-3}, "does not control the error of"),
    ],
)
@pytest.mark.parametrize("steps", [(1, 1), (1, 2)])
def test_strong_coupling_says_what_it_leaves_out(coupling, warning, steps, caplog):
    system = System(**coupling)
    for name, other, step in zip("ab", "ba", steps, strict=True):
        system.add(name, Lag(), step=step, native=False)
        system.connect(f"{other}.y", f"{name}.u")
    system.run(2)
    assert (warning in caplog.text) == (steps[0] != steps[1])
