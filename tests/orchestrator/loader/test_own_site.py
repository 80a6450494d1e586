"""Scenarios that need no study class: expressions, `like`, joined and repeated tables, and costs."""

import pandas as pd
import pytest

from controllers import CostDispatch
from cosim import SetupError
from orchestrator import load_scenario

STORES = """
[run]
stop = "1h"
step = "10min"
[components.small]
like = "spare"
parameters = { capacity = 100 }
[components.spare]
like = "battery"
[components.battery]
model = "fmus.LiIonBattery"
parameters = { capacity = 2000, max_power = { from = "battery.capacity / 4" }, ageing = { cycle_life = 900 } }
[components.other]
model = "fmus.IdealStorage"
like = "battery"
"""


@pytest.fixture
def scenario(tmp_path):
    def load(text, **options):
        (tmp_path / "s.toml").write_text(text)
        return load_scenario(tmp_path / "s.toml", **options)

    return load


@pytest.mark.slow
@pytest.mark.parametrize("when", ["loading", "running"])
def test_like_and_formulas_follow_a_setting(scenario, when):
    changes = {"battery.capacity": 800, "spare.ageing.calendar_fade": 0.01}
    result = scenario(STORES, set=changes).run() if when == "loading" else scenario(STORES).run(set=changes)
    found = result.parameters
    assert [found[f"{name}.max_power"] for name in ("battery", "spare", "small", "other")] == [
        200,
        200,
        25,
        200,
    ]
    assert (found["small.ageing.cycle_life"], found["small.ageing.calendar_fade"]) == (900, 0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[components.a]\nlike = "b"', "there is no component 'b' to be like"),
        ('[components.a]\nlike = "b"\n[components.b]\nlike = "a"', "a is like b is like a"),
        ("[components.a]\nstep = 1", "or like"),
        ('[components.a]\nmodel = "fmus.IdealStorage"\n[kpis]\nx = 3', r"kpis\.x"),
    ],
)
def test_refusals(scenario, text, message):
    with pytest.raises(SetupError, match=message):
        scenario(text)


def test_a_value_that_equals_the_default_holds_in_a_study():
    def start(study, name, **settings):
        scenario = load_scenario(study, stop="1h", set={k.replace("__", "."): v for k, v in settings.items()})
        owner, _, variable = name.partition(".")
        return scenario.system.spec().nodes[owner].description.variables[variable].start

    assert start("island", "baseline.min_load", diesel__min_load=0.75) == 0.75
    assert start("island", "baseline.min_load", diesel__min_load=0.75, baseline__min_load=0.3) == 0.3
    default = CostDispatch().fuel_price
    assert start("prosumer", "dispatch.fuel_price", site__fuel_price=2) == 2
    assert (
        start("prosumer", "dispatch.fuel_price", site__fuel_price=2, dispatch__fuel_price=default) == default
    )
    assert start("prosumer", "dispatch.import_fee", grid__import_fee={"from": "7 * 2"}) == 14


def test_a_baseline_that_is_declared_anew_stays_like_its_original(scenario):
    text = 'base = "island"\n[components.baseline]\nmodel = "fmus.DieselFleet"\n'
    variables = (
        scenario(text, set={"diesel.min_load": 0.6}).system.spec().nodes["baseline"].description.variables
    )
    assert variables["min_load"].start == 0.6


def test_joined_files_repeat_and_grow(scenario, tmp_path):
    for name, months in (("a", range(1, 7)), ("b", range(7, 13))):
        days = [day for day in pd.date_range("2017-01-01", "2017-12-31") if day.month in months]
        rows = "".join(f"{day:%Y-%m-%d},{100 if day.month == 7 else 0}\n" for day in days)
        (tmp_path / f"{name}.csv").write_text(f"time,load [kW]\n{rows}")
    text = """
    [run]
    stop = "2022-01-01"
    step = "1d"
    [components.site]
    table = ["b.csv", "a.csv"]
    hold = true
    repeat = true
    growth = 0.1
    [kpis]
    all = "integral(site.load)"
    july = "integral(site.load if clock.month == 7 else 0)"
    """
    expected = 100 * 24 * 31 * sum(1.1**year for year in range(5))
    assert scenario(text).run().kpis == pytest.approx({"all": expected, "july": expected})
    with pytest.raises(SetupError, match="needs a `stop`"):
        scenario(text.replace('stop = "2022-01-01"', "")).run()


def test_a_study_may_only_define_kpis(scenario, tmp_path):
    (tmp_path / "k.py").write_text(
        "from orchestrator import Study\n\n\nclass Figures(Study):\n    def figures(self, result):\n"
        '        return {"twice": 2 * result.kpis["given"]}\n'
    )
    text = """
    [run]
    stop = "1h"
    step = "10min"
    [components.battery]
    model = "fmus.IdealStorage"
    native = false
    parameters = { capacity = 1000, initial_soc = 0.5, setpoint = 50 }
    [components.figures]
    study = "k.py:Figures"
    [kpis]
    given = "integral(battery.power)"
    """
    assert scenario(text).run().kpis == pytest.approx({"given": 50, "twice": 100})


def test_interval_means_and_a_kpi_agree_on_the_sales(scenario, tmp_path, caplog):
    (tmp_path / "m.csv").write_text("time,price [EUR/MWh],ask [kW]\n0,10,0\n3600,100,100\n7200,10,0\n")
    text = """
    run = { step = "1h" }
    [components]
    m = { table = "m.csv", hold = true }
    b = { model = "fmus.IdealStorage", native = false, parameters = { capacity = 500, initial_soc = 1 } }
    [connections]
    "b.setpoint" = "m.ask"
    [kpis]
    sales = "integral(m.price * b.power)"
    """
    result = scenario(text).run()
    means = result.to_pandas(means=True)
    assert (means["m.price"] * means["b.power"]).sum() / 1000 == pytest.approx(10) == result.kpis["sales"]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_the_costs_warn_of_growth_that_they_miss_an_idle_plant_and_a_hidden_kpi(scenario, tmp_path):
    (tmp_path / "day.csv").write_text("time,load [kW]\n0,10\n43200,10\n")
    text = """
    run = { step = "12h", stop = "1y" }
    kpis = { capital_cost = "2 * bus.demand_energy" }
    [components]
    site = { table = "day.csv", repeat = true, growth = 0.02 }
    wind = { model = "fmus.WindTurbine", native = false, costs = { capital = 1000 } }
    bus = { model = "fmus.Bus", native = false }
    [connections]
    "bus.demand" = "site.load"
    """
    warnings = " ".join(scenario(text).run().summary["warnings"])
    for part in ("leave out the growth of site.load", "wind is paid for, but gave no", "capital_cost hides"):
        assert part in warnings
