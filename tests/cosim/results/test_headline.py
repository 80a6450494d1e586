import pytest

from cosim.results.headline import TOTALS, headline
from cosim.results.page import shown
from tests.support.results import made_result


def lead(**summary):
    blocks = headline(made_result({}, **summary).summary | summary)
    return {block.title: [" ".join(map(shown, row)).strip() for row in block.rows] for block in blocks}


def table(**columns):
    data = [list(row) for row in zip(*columns.values(), strict=True)]
    return {"index_name": None, "index": list("abcd")[: len(data)], "columns": list(columns), "data": data}


def test_without_kpis_costs_fuel_and_energies_come_before_the_other_values():
    final = {
        **{f"diesel.status[{index}]": (1.0, "") for index in range(40)},
        **{
            "store.room": (80.0, "kWh"),
            "store.capacity": (100.0, "kWh"),
            "store.lost_energy": (3e-13, "kWh"),
        },
        **{"pv.E": (2.0, "MWh"), "shaft.torque": (5.0, "N.m"), "diesel.fuel": (70.0, "L")},
        **{"diesel.fuel_rate": (7.0, "L/h"), "grid.bill": (9.0, "EUR"), "grid.price": (0.2, "EUR/kWh")},
    }
    found = lead(
        final={name: value for name, (value, _) in final.items()},
        units={name: unit for name, (_, unit) in final.items()},
        parameters={"store.capacity": 100.0},
    )
    assert found == {
        TOTALS: ["grid.bill 9 EUR", "diesel.fuel 70 L", "store.lost_energy ~0 kWh", "pv.E 2 MWh"],
        "At the end": [
            "store.room 80 kWh",
            "shaft.torque 5 N.m",
            "diesel.fuel_rate 7 L/h",
            "grid.price 0.2 EUR/kWh",
        ],
    }


@pytest.mark.parametrize("unit", ["", "F"])
def test_a_value_that_is_small_by_nature_is_shown(unit):
    assert lead(final={"a.c": 4.7e-12, "a.t": 300.0}, units={"a.c": unit})["At the end"][0].startswith(
        "a.c 4.7e-12"
    )


def test_the_users_kpis_lead_and_no_kpi_is_said_twice():
    kpis = {"mine": 12.5, "error": 2e-13, "before": 10.25, "after": 12.5, "starts": 7, "starts_after": 7}
    kpis |= {"days": 7, "dull_days": 0, "share": 39.8315}
    tables = {"Cases": table(x=[10.25, 7], y=[12.5, 7], change=[22.0, 0.0]), "Shares": table(z=[39.83])}
    assert lead(kpis=kpis, own_kpis=["mine"], units={"mine": "L"}, tables=tables, final={"a.x": 1.0}) == {
        "KPIs": ["mine 12.5 L"],
        "Cases": ["a 10.25 12.5 22", "b 7 7 0"],
        "Shares": ["a 39.83"],
        "Other KPIs": ["days 7", "dull_days 0"],
    }


def test_an_older_run_has_only_the_units_of_its_signals():
    found = lead(final={"a.energy": 5.0, "b.energy": 6.0}, signals={"a.energy": "kWh"})
    assert found == {TOTALS: ["a.energy 5 kWh"], "At the end": ["b.energy 6"]}


def test_each_component_gets_its_turn_among_many_values():
    final = {f"big.y{index}": 1.0 for index in range(100)} | {"meter.peak": 420.0}
    assert lead(final=final)["At the end (24 of 101 values)"][-1] == "meter.peak 420"


def test_of_equal_kpis_the_one_that_a_table_names_is_left_out():
    tables = {"Sets": table(Value=[0.0]) | {"index": ["Mean diesel power (kW)"]}}
    assert lead(kpis={"unserved_kwh": 0.0, "mean_diesel_kw": 0.0}, tables=tables)["Other KPIs"] == [
        "unserved_kwh 0"
    ]
