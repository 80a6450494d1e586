"""Costs against closed forms, and against Microgrids.py's own arithmetic."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import Model, Output, Parameter, Result, Series, SetupError, System, Table
from fmus import ConnectionPoint, DieselFleet, GridBalance, IdealStorage, NoctPv, WindTurbine
from orchestrator import appraise
from orchestrator.economics import appraisal

YEAR = 365 * 86400
FUEL_AT_600_KW = 0.0247 * 1000 + 0.2313 * 600  # L/h
DIESEL = {"capital": 400, "fuel": 1.2, "om_per_hour": 0.02, "life_hours": 30000}


def annuity(rate, years):
    return (1 - (1 + rate) ** -years) / rate if rate else years


def island(load=600.0, pv=0.0, step="1d", **diesel):
    """`load` is a constant, or one value for each year."""
    loads = np.resize(load, 40)
    system = System(step=step)
    system.add("site", Table([Series("load", YEAR * np.arange(40.0), loads, "kW", interpolation="hold")]))
    system.add("grid", GridBalance(pv=pv))
    system.add("diesel", DieselFleet(**{"ratings": [1000.0], **diesel}))
    system.connect("site.load", "grid.load")
    system.connect("grid.demand", "diesel.demand")
    return system


def descriptions(system):
    return {name: node.description for name, node in system.spec().nodes.items()}


@pytest.fixture(scope="module")
def year():
    return island().run(stop="1y")


def test_a_year_of_diesel_matches_the_closed_form(year):
    costing = appraise(year, {"diesel": DIESEL}, years=10, discount_rate=0.06, capital=5e4, om=1e3)
    life = 30000 / 8760
    replacements = 4e5 * (1.06**-life + 1.06 ** (-2 * life))
    salvage = 4e5 * (3 - 10 / life) * 1.06**-10
    yearly = 8760 * (1.2 * FUEL_AT_600_KW + 0.02 * 1000) + 1e3
    cost = 4.5e5 + replacements - salvage + yearly * annuity(0.06, 10)
    assert costing.kpis == pytest.approx(
        {
            "net_present_cost": cost,
            "levelised_cost": cost / annuity(0.06, 10) / (600 * 8760),
            "unserved_share": 0,
            "renewable_share": 0,
            "capital_cost": 4.5e5,
            "annualised_cost": cost / annuity(0.06, 10),
            "yearly_served_energy": 600 * 8760,
            "yearly_unserved_energy": 0,
            "diesel_yearly_fuel": 8760 * FUEL_AT_600_KW,
            "diesel_life": life,
        }
    )
    assert costing.warnings == []
    assert costing.costs.loc["total", "total"] == pytest.approx(cost)
    assert costing.costs.loc["diesel", "salvage"] == pytest.approx(-salvage)
    assert list(np.flatnonzero(costing.cash_flow["replacement"])) == [4, 7]
    assert costing.equipment.loc["diesel", "replacements"] == 2
    assert "levelised_cost" in repr(costing)


@settings(max_examples=40)
@given(st.integers(1, 40), st.floats(0, 0.3), st.integers(3000, 400000), st.floats(0.1, 1.5))
def test_replacement_and_salvage_agree_with_microgrids(year, years, rate, hours, ratio):
    microgrids = pytest.importorskip("microgrids")
    prices = {**DIESEL, "life_hours": hours, "replacement": 400 * ratio}
    ours = appraise(year, {"diesel": prices}, years=years, discount_rate=rate)
    theirs = microgrids.economics.CostFactors.from_prices(
        *(microgrids.Project(years, rate, 1.0), 1000, hours / 8760, 400, 400 * ratio, 400 * ratio),
        *(0.02 * 8760, 8760 * FUEL_AT_600_KW, 1.2),
    )
    assert ours.kpis["net_present_cost"] == pytest.approx(theirs.total, rel=1e-9)


@pytest.mark.parametrize(
    ("life", "replacements", "left"), [(10, 1, 0), (20, 0, 0), (25, 0, 0.2), (None, 0, 0)]
)
def test_what_wears_out_as_the_project_ends_is_not_replaced(year, life, replacements, left):
    prices = {"capital": 1, "fuel": 0, "salvage": 0.5} | ({"life": life} if life else {})
    cost = appraise(year, {"diesel": prices}, discount_rate=0).kpis["net_present_cost"]
    assert cost == pytest.approx(1000 * (1 + replacements - 0.5 * left))


@pytest.mark.parametrize(("stop", "warns"), [("7d", True), ("364d", False), ("366d", False), ("500d", False)])
def test_any_length_of_a_steady_run_costs_the_same(year, stop, warns):
    costing = appraise(island().run(stop=stop), {"diesel": DIESEL})
    assert costing.kpis == pytest.approx(appraise(year, {"diesel": DIESEL}).kpis)
    assert ["seasons" in text for text in costing.warnings] == [True] * warns


GROWING = 500 * 1.04 ** np.arange(20)  # passes the set's 1000 kW in the 19th year


def test_a_whole_life_is_discounted_year_by_year():
    result = island(GROWING).run(stop="20y")
    costing = appraise(result, {"diesel": {"fuel": 1.0}}, discount_rate=0.08)
    served, discounts = np.minimum(GROWING, 1000), 1.08 ** -np.arange(1, 21)
    cost = 8760 * (24.7 + 0.2313 * served) @ discounts
    assert costing.kpis["net_present_cost"] == pytest.approx(cost, rel=2e-4)
    assert costing.kpis["levelised_cost"] == pytest.approx(cost / (8760 * served @ discounts), rel=1e-4)
    assert costing.kpis["unserved_share"] == pytest.approx(1 - served.sum() / GROWING.sum(), rel=1e-2)
    assert "is not served (5.0" in costing.warnings[0]
    assert "in year 20" in costing.warnings[0]

    shorter = appraise(result, {"diesel": {"fuel": 1.0}}, years=5, discount_rate=0)
    assert shorter.kpis["yearly_served_energy"] == pytest.approx(8760 * GROWING[:5].mean())
    longer = appraise(result, {"diesel": {"fuel": 1.0}}, years=25)
    assert "20 of the project's 25 years" in longer.warnings[0]


@pytest.mark.parametrize("recording", [{"signals": ["grid.demand"]}, {"every": "4y"}])
def test_years_that_the_rows_do_not_show_are_spread_with_a_warning(recording):
    costing = appraise(island(GROWING).run(stop="4y", **recording), {"diesel": {"fuel": 1.0}}, years=4)
    assert costing.cash_flow["fuel"][1] == pytest.approx(costing.cash_flow["fuel"][4])
    assert any("diesel.fuel at the end of each year" in text for text in costing.warnings)


def test_unserved_energy_shows_and_can_be_priced():
    result = island(1250.0).run(stop="1y")
    free = appraise(result, {"diesel": DIESEL})
    assert free.kpis["unserved_share"] == pytest.approx(0.2)
    assert "20 % of the demand is not served" in free.warnings[0]
    priced = appraise(result, {"diesel": DIESEL}, unserved_price=2)
    penalty = priced.kpis["net_present_cost"] - free.kpis["net_present_cost"]
    assert penalty == pytest.approx(2 * 250 * 8760 * annuity(0.05, 20))
    assert priced.warnings == []


def test_the_renewable_share_counts_a_generator_that_has_no_costs():
    costing = appraise(island(pv=150.0).run(stop="1y"), {})
    assert costing.kpis["renewable_share"] == pytest.approx(0.25)
    assert ["leave out diesel" in costing.warnings[0], "no price" in costing.warnings[1]] == [True, True]


@pytest.mark.parametrize(("ratings", "running"), [([1000.0, 1000.0], 1000), ([700.0, 3000.0], 700)])
def test_only_the_sets_that_run_cost_their_hours(ratings, running):
    result = island(ratings=ratings).run(stop="1y")
    costing = appraise(result, {"diesel": {"om_per_hour": 0.02, "fuel": 0}}, years=1, discount_rate=0)
    assert costing.kpis["net_present_cost"] == pytest.approx(0.02 * running * 8760)


def test_each_family_finds_its_size():
    system = System(step="1d")
    system.add("store", IdealStorage(capacity=500, max_power=200))
    system.add("wind", WindTurbine(rated_power=800, count=3))
    system.add("pv", NoctPv(rated_power=70))
    costs = {name: {"capital": 1} for name in ("wind", "pv")}
    costs["store"] = {"capital": 1, "life": 10, "power_capital": 1, "power_life": 20, "power_om": 0.5}
    table = appraise(system.run(stop="1y"), costs, discount_rate=0, demand=[]).costs
    assert dict(table["capital"][:-1]) == {"store": 500, "store (power)": 200, "wind": 2400, "pv": 70}
    assert (table.loc["store", "total"], table.loc["store (power)", "total"]) == (1000, 200 + 2000)


def test_a_store_that_lives_off_its_first_charge_is_warned_of():
    system = island()
    system.add("store", IdealStorage(capacity=1e6, initial_soc=1.0, setpoint=60.0))
    system.connect("store.power", "grid.battery")
    [warning] = appraise(system.run(stop="1y"), {"diesel": DIESEL, "store": {}}).warnings
    assert "less energy than they began with, by 10 % of the demand" in warning


def test_a_column_counts_only_if_it_is_named_and_only_if_it_adds_up():
    system = island()
    system.add("log", Table([Series(name, [0, YEAR], [9.0, 5.0], "kWh") for name in ("fuel", "load_energy")]))
    result = system.run(stop="1y")
    assert appraise(result, {"diesel": DIESEL}).warnings == []
    with pytest.raises(SetupError, match="fell during the run"):
        appraise(result, {"log": {"fuel": 1, "names": {"fuel": "fuel"}}})


def connected(**values):
    system = System(step="1d")
    system.add("grid", ConnectionPoint(load=100.0, price=80.0, **values))
    return system.run(stop="1y")


def test_the_grid_costs_its_simulated_bill_or_a_flat_price():
    def yearly(result, prices, **terms):
        return appraise(result, prices, years=1, discount_rate=0, **terms).kpis

    buying, selling = connected(renewable=[40.0, 0, 0]), connected(renewable=[130.0, 0, 0])
    assert yearly(buying, {})["net_present_cost"] == pytest.approx(60 * 8760 * 0.08)
    assert yearly(buying, {})["renewable_share"] == pytest.approx(0.4)
    assert yearly(buying, {"grid": {"purchase": 0.3}})["net_present_cost"] == pytest.approx(60 * 8760 * 0.3)
    assert yearly(selling, {})["net_present_cost"] == pytest.approx(-30 * 8760 * 0.08)
    assert yearly(selling, {"grid": {"sale": 0.01}})["net_present_cost"] == pytest.approx(-30 * 87.6)
    with pytest.raises(SetupError, match="exchange_rate"):
        yearly(buying, {}, currency="USD")
    in_dollars = yearly(buying, {"grid": {"exchange_rate": 1.1}}, currency="USD")
    assert in_dollars["net_present_cost"] == pytest.approx(1.1 * 60 * 8760 * 0.08)
    assert yearly(connected(connected=False), {}, currency="USD")["unserved_share"] == 1


class Turbine(Model):
    nominal: float = Parameter(2e6, "W")
    burnt: float = Output(0.0, "m3")
    made: float = Output(0.0, "MWh")
    lost: float = Output(0.0, "J")
    on_time: float = Output(0.0, "s")

    def step(self, t, dt):
        self.burnt += 0.5 * dt / 3600
        self.made += 1.5 * dt / 3600
        self.on_time += dt / 2


def test_a_model_of_ones_own_is_costed_in_any_units_from_its_folder(tmp_path):
    system = System(step="1d")
    system.add("gas", Turbine(), native=False)
    system.run(stop="1y", out=tmp_path / "run", report=False)
    names = {"fuel": "burnt", "energy": "made", "running_hours": "on_time"}
    prices = {
        "size": "nominal",
        "capital": 10,
        "fuel": 2,
        "om_per_kwh": 0.1,
        "om_per_hour": 1,
        "names": names,
    }
    terms = {"years": 1, "discount_rate": 0, "demand": "gas.made", "unserved": "gas.lost"}
    costing = appraise(Result.open(tmp_path / "run"), {"gas": prices}, **terms)
    expected = {"capital": 2e4, "O&M": 0.1 * 1500 * 8760 + 2000 * 4380, "fuel": 2 * 500 * 8760}
    assert dict(costing.costs.loc["gas"][:-1]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("terms", "costs", "message"),
    [
        ({"discount_rate": 5}, {}, "economics.discount_rate: give a yearly rate as a share"),
        ({"years": 2.5}, {}, "whole number"),
        ({"yaers": 20}, {}, "Did you mean 'years'"),
        ({"currency": "<b>"}, {}, "three letters"),
        ({"demand": "grid.demand"}, {}, "is in kW, which cannot be converted to kWh"),
        ({"unserved": "gird.x"}, {}, "Did you mean 'grid'"),
        ({"demand": ["grid.load_energy"] * 2}, {}, "twice"),
        ({}, {"disel": {}}, "Did you mean 'diesel'"),
        ({}, {"diesel": 400}, "give a table"),
        ({}, {"diesel": {"capital": "400"}}, "diesel.costs.capital: give a number"),
        ({}, {"diesel": {"capital": float("nan")}}, "not nan"),
        ({}, {"diesel": {"capital": True}}, "not True"),
        ({}, {"diesel": {"fuel": -1}}, "0 or more"),
        ({}, {"diesel": {"life_cycles": 100}}, "needs to know the component's cycles"),
        ({}, {"diesel": {"power_capital": 1}}, "power_size"),
        ({}, {"diesel": {"size": "rating"}}, "Did you mean 'ratings'"),
        ({}, {"diesel": {"size": "capacity"}}, "no numeric parameter 'capacity'"),
        ({}, {"diesel": {"names": {"fuel": "power"}}}, "cannot be converted"),
        ({}, {"diesel": {"names": {"feul": "fuel"}}}, "Did you mean 'fuel'"),
        ({}, {"site": {"capital": 1}}, "size that the prices apply to"),
    ],
)
def test_bad_input_is_refused_before_the_run(terms, costs, message):
    with pytest.raises(SetupError, match=message):
        appraisal(terms, costs, descriptions(island()))


def test_all_errors_come_at_once():
    with pytest.raises(SetupError) as error:
        appraisal({"years": 0}, {"diesel": {"captal": 1, "life": 0}}, descriptions(island()))
    assert len(error.value.faults) == 3


def test_an_unclear_load_must_be_named():
    system = island()
    system.add("other", GridBalance(load=1.0))
    system.add("spare", DieselFleet(demand=500.0))
    with pytest.raises(SetupError, match="each count a load"):
        appraisal({}, {}, descriptions(system))
    with pytest.raises(SetupError, match=r"how much of grid\.load_energy goes unserved"):
        appraisal({"demand": "grid.load_energy"}, {}, descriptions(system))
    terms = {"demand": "grid.load_energy", "unserved": "diesel.unserved_energy"}
    assert "spare_yearly_fuel" not in appraise(system.run(stop="1y"), {"diesel": DIESEL}, **terms).kpis


def test_an_appraisal_made_before_the_run_is_an_analysis(year):
    made = appraisal({}, {"diesel": DIESEL}, descriptions(island()))
    copy = pickle.loads(pickle.dumps(made))
    assert repr(copy) == repr(made)
    assert copy.figures(year) == appraise(year, {"diesel": DIESEL}).kpis
    assert list(made.units) == list(made.figures(year))
    assert made.units["levelised_cost"] == "EUR/kWh"
    assert list(made.tables(year)) == ["Present costs in EUR, over 20 years at 5 %", "Equipment"]
    assert [bar.name for bar in next(iter(made.plots(year))).data][:2] == ["capital", "replacement"]


@pytest.mark.slow
def test_a_whole_island_agrees_with_microgrids():
    pytest.importorskip("microgrids")
    pytest.importorskip("matplotlib")
    from validation.economics import lossless

    rng, hours = np.random.default_rng(0), np.arange(8760)
    pv = np.maximum(np.sin(2 * np.pi * (hours - 6) / 24), 0) * rng.uniform(500, 5000, 8760)
    ours, theirs = lossless(rng.uniform(500, 1500, 8760), pv, 1200.0, 5000.0)
    assert ours == pytest.approx(theirs, rel=1e-9)
    assert min(ours) > 0.001
