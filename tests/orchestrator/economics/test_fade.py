"""A battery's life from one year's fade, against simulating it to its end."""

import numpy as np
import pytest

from cosim import Model, Output, Parameter, Series, SetupError, System, Table
from cosim.export import export_fmu
from fmus import LiIonBattery
from orchestrator import appraise

pytestmark = pytest.mark.slow

COSTS = {"battery": {"capital": 300}}
WEAR = "battery.ageing.calendar_wear"


def run(years, swing=12.0, signals=("battery.*",), every=None, **ageing):
    """A daily cycle at `swing` kW, with a summer that is 16 K warmer than the winter."""
    hours = np.arange(0.0, 8760 * years + 1, 2)
    power = np.where(hours % 24 < 6, swing, np.where(hours % 24 < 14, -swing, 0.0))
    warmth = 27 - 8 * np.cos(2 * np.pi * hours / 8760)
    columns = [("power", power, "kW"), ("warmth", warmth, "degC")]
    system = System(step="2h")
    system.add(
        "site", Table([Series(n, 3600 * hours, x, unit, interpolation="hold") for n, x, unit in columns])
    )
    system.add("battery", LiIonBattery(capacity=100, max_power=50, max_soc=0.9, ageing=ageing))
    system.connect("site.power", "battery.setpoint")
    system.connect("site.warmth", "battery.temperature")
    return system.run(stop=f"{years}y", signals=list(signals), every=every)


def costed(result, costs=COSTS, **terms):
    return appraise(result, costs, demand=[], **terms)


def crossing(result, fade=0.2):
    rows = result.to_pandas(["battery.capacity_fade"])
    assert rows["battery.capacity_fade"].max() > fade
    return rows["time"][(rows["battery.capacity_fade"] > fade).idxmax()] / (365 * 86400)


@pytest.mark.parametrize(
    ("swing", "ageing", "years"),
    [
        (0.0, {"constants": "nmc"}, 15),
        (7.0, {"constants": "nmc"}, 8),
        (7.0, {"constants": "lfp"}, 30),
        (7.0, {"constants": "linear"}, 8),
        (7.0, {"constants": "nmc", "fade": 0.08, "cycles": 300}, 6),
    ],
)
def test_one_year_predicts_the_simulated_life(swing, ageing, years):
    truth = crossing(run(years, swing, ["battery.capacity_fade"], "2d", **ageing))
    from_rows = costed(run(1, swing, **ageing))
    from_wear = costed(run(1, swing, ["battery.*", WEAR], "1y", **ageing))
    assert from_wear.kpis["battery_life"] == pytest.approx(truth, rel=0.03)
    assert from_rows.kpis["battery_life"] == pytest.approx(from_wear.kpis["battery_life"], rel=0.01)
    assert from_rows.warnings == from_wear.warnings == []


def test_without_the_rows_the_life_is_a_lower_bound_and_says_so():
    bound = costed(run(1, every="1d"))
    assert bound.kpis["battery_life"] < costed(run(1)).kpis["battery_life"]
    assert WEAR in bound.warnings[0]


def test_simulated_replacements_are_paid_when_they_happen():
    result = run(20, 0.0, every="2d", calendar_fade=0.025, end_of_life=0.2)
    rows = result.to_pandas(["battery.replacements"])
    years = rows["time"][rows["battery.replacements"].diff() > 0].to_numpy() / (365 * 86400)
    costing = costed(result)
    assert len(years) == costing.equipment.loc["battery", "replacements"] >= 2
    assert costing.costs.loc["battery", "replacement"] == pytest.approx(3e4 * sum(1.05**-years), rel=1e-3)
    left = 1 - result.final["battery.capacity_fade"] / 0.2
    assert costing.equipment.loc["battery", "share of life left"] == pytest.approx(left, abs=0.03)
    assert costing.warnings == []
    with pytest.raises(SetupError, match="the simulation replaces the cells"):
        costed(result, {"battery": {"capital": 300, "end_of_life": 0.3}})


def test_a_worn_battery_that_was_never_replaced_is_not_costed_as_if_it_were():
    result = run(20, 0.0, every="2d", calendar_fade=0.025)
    costing = costed(result)
    assert costing.kpis["net_present_cost"] == 3e4
    assert "Set battery.ageing.end_of_life = 0.2" in costing.warnings[0]
    assert costed(result, years=3).warnings == []


@pytest.mark.parametrize("ageing", [{}, {"ageing.calendar_fade": 0.03}])
def test_an_exported_battery_has_the_life_of_its_model(ageing, tmp_path):
    lives = []
    for source in (LiIonBattery(), export_fmu(LiIonBattery(), tmp_path / "Battery.fmu")):
        system = System(step="2h")
        system.add("battery", source, parameters={"capacity": 500, **ageing})
        costing = costed(system.run(stop="1y"), {"battery": {"capital": 1, "power_capital": 1}})
        assert costing.warnings == []
        lives.append(costing.kpis)
    assert lives[1] == pytest.approx(lives[0])


class Cell(Model):
    capacity: float = Parameter(1.0, "MWh")
    worn: float = Output(0.0, "%")

    def step(self, t, dt):
        self.worn = 5 * ((t + dt) / (365 * 86400)) ** 0.5


def test_a_model_of_ones_own_names_its_fade_and_its_law():
    system = System(step="1d")
    system.add("battery", Cell(), native=False)
    result, prices = system.run(stop="1y"), {"capital": 1, "names": {"fade": "worn"}}
    costing = costed(result, {"battery": prices | {"fade_exponent": 0.5}})
    assert (costing.kpis["battery_life"], costing.kpis["capital_cost"]) == pytest.approx((16, 1000))
    assert "straight line" in costed(result, {"battery": prices}).warnings[0]
