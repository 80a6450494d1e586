"""Changing a system after it is built: other values, formulas, `like`, and calls that are repeated."""

import pickle
import sys
from types import SimpleNamespace

import pytest

from cosim import Parameter, SetupError, System
from fmus import IdealStorage, LiIonBattery
from tests.support.models import Gain, Integrator, table


def values(system, *names):
    nodes = system.spec().nodes
    return [
        nodes[name.partition(".")[0]].description.variables[name.partition(".")[2]].start for name in names
    ]


def four_hours():
    system = System(1)
    system.add("spare", IdealStorage(), parameters={"capacity": {"from": "battery.max_power * 2"}})
    system.add(
        "battery", LiIonBattery(capacity=2000), parameters={"max_power": {"from": "battery.capacity / 4"}}
    )
    return system


def test_formulas_follow_a_value_that_is_set_and_leave_the_system_as_it_was():
    system = pickle.loads(pickle.dumps(four_hours()))
    assert values(system.with_values({"battery.capacity": 800}), "battery.max_power", "spare.capacity") == [
        200,
        400,
    ]
    assert values(system.with_values({"battery.max_power": 50}), "battery.max_power", "spare.capacity") == [
        50,
        100,
    ]
    assert values(system, "battery.max_power", "spare.capacity") == [500, 1000]


def test_a_formula_sees_a_swapped_component_and_a_size_that_a_model_derives():
    system = four_hours()
    system.swap("battery", IdealStorage(), parameters={"capacity": 40})
    assert values(system, "battery.max_power", "spare.capacity") == [10, 20]
    system = System(1)
    system.add("gain", Gain(), parameters={"gain": {"from": "battery.max_power"}})
    system.add("battery", LiIonBattery(), parameters={"capacity": {"from": "gain.offset + 3[MWh]"}})
    assert values(system, "gain.gain") == [LiIonBattery(capacity=3000).max_power]


def test_run_takes_values_for_that_run_alone():
    system = System(1)
    system.add("gain", Gain(u=2), native=False)
    assert system.run(1, set={"gain.gain": 3}).final["gain.y"] == 6
    assert system.run(1).final["gain.y"] == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"battery.capacity": {"from": "spare.capacity"}}, "in a circle"),
        ({"battery.max_power": {"from": "battery.capacity"}}, "kWh, which cannot be converted to kW"),
        ({"battery.max_power": {"from": "spare.power"}}, "not known before the run"),
        (
            {"battery.max_power": {"from": "-battery.capacity / 4"}},
            "battery.capacity / 4: .*below the minimum",
        ),
        ({"battery.max_powr": {"from": "battery.capacity / 4"}}, "Did you mean 'max_power'"),
        ({"batery.capacity": 1}, "Did you mean 'battery'"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(SetupError, match=message):
        four_hours().run(1, set=given)


def test_like_follows_the_original_except_in_its_own_values():
    system = four_hours()
    system.add("twin", like="battery")
    system.add("small", like="twin", parameters={"capacity": 100, "initial_soc": LiIonBattery().initial_soc})
    changed = system.with_values({"battery.capacity": 800, "battery.initial_soc": 0.31})
    assert values(changed, "twin.capacity", "twin.max_power", "twin.initial_soc") == [800, 200, 0.31]
    assert values(changed, "small.max_power", "small.initial_soc") == [25, LiIonBattery().initial_soc]
    with pytest.raises(SetupError, match="twin is like battery"):
        system.remove("battery")


class InWatts(Gain):
    max_power: float = Parameter(1.0, "W")
    initial_soc: float = Parameter(0.1, "1")
    capacity: float = Parameter(1.0, "kWh")


def test_another_model_takes_the_shared_parameters_in_its_own_units():
    system = four_hours()
    system.add("other", InWatts(capacity=7), like="battery")
    changed = system.with_values({"battery.capacity": 800, "battery.initial_soc": 0.31})
    assert values(changed, "other.max_power", "other.initial_soc", "other.capacity") == [200e3, 0.31, 7]


def cell(system, source="site.x", target="sum.u", gain=2.0):
    system.add("site", table([0, 9], x=[1, 1], z=[5, 5]))
    system.add("sum", Integrator(), native=False)
    system.add("gain", Gain(gain=gain), native=False)
    system.connect(source, target)
    system.schedule("site.x", at=0, bias=1)
    system.kpi("total", "sum.y")


@pytest.mark.parametrize(
    "slip", [{}, {"source": "site.xx"}, {"target": "summ.u"}, {"source": "sum.u", "target": "site.x"}]
)
def test_a_cell_may_be_run_again_with_its_slip_corrected(slip):
    system = System(1)
    cell(system, **slip)
    cell(system)
    assert system.run(3).kpis == {"total": 6}


def test_only_at_a_prompt_does_a_sound_call_replace_another(monkeypatch):
    system = System(1)
    cell(system)
    with pytest.raises(SetupError, match="already a component 'gain'"):
        cell(system, gain=3.0)
    cell(system, source="site.z")
    with pytest.raises(SetupError, match=r"already fed by site\.x"):
        system.run(3)
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    cell(system, source="site.z", gain=3.0)
    result = system.run(3)
    assert (result.kpis["total"], result.parameters["gain.gain"]) == (15, 3)


def test_a_wrong_target_is_not_excused_by_another_connection_of_its_source():
    system = System(1)
    cell(system, target="gain.uu")
    system.connect("site.x", "sum.u")
    with pytest.raises(SetupError, match="gain has no input 'uu'"):
        system.run(3)


def test_disconnect_and_remove():
    system = System(1)
    cell(system)
    system.connect("sum.y", "gain.u")
    system.disconnect("sum.u")
    assert system.run(3).final["sum.y"] == 0
    with pytest.raises(SetupError, match=r"Nothing feeds 'sum\.u'"):
        system.disconnect("sum.u")
    system.connect("site.x", "sum.u")
    system.remove("site")
    assert system.components == {"sum": "Integrator", "gain": "Gain"}
    assert [pair["to"] for pair in system.run(3).summary["connections"]] == ["gain.u"]


def test_events_can_be_corrected_and_a_notebook_warns_that_they_add_up(monkeypatch, caplog):
    shell = SimpleNamespace(execution_count=1)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    system = System(1)
    system.add("total", Integrator(), native=False)
    system.schedule("totl.u", at=0, bias=5)
    system.schedule("total.u", at=0, bias=5)
    system.schedule("total.u", at="0s", bias=5)
    assert system.run(1).final["total.y"] == 5
    assert "earlier events" not in caplog.text
    shell.execution_count = 2
    system.schedule("total.u", at=0, bias=2)
    assert "The earlier events on total.u stay" in caplog.text
    system.unschedule("total.u")
    system.schedule("total.u", at=0, bias=2)
    assert system.run(1).final["total.y"] == 2
