import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from cosim import SetupError, System
from tests.support.models import Lag
from tests.support.results import component, made_result


def panels(figure):
    by_axis = {}
    for trace in figure.data:
        by_axis.setdefault(trace.yaxis, []).append(trace.name)
    return list(by_axis.values())


def test_a_run_is_plotted_as_it_was_recorded():
    system = System()
    system.add("lag", Lag(tau=10.0), step=1, native=False)
    figure = system.run(stop=20, every=1).plot()
    (trace,) = figure.data
    assert list(trace.x) == list(range(21))
    assert trace.y == pytest.approx(0.9 ** np.arange(21))
    assert (figure.layout.xaxis.title.text, figure.layout.yaxis.title.text) == ("Time (s)", "kW")
    assert "lag.y" in figure.to_html(include_plotlyjs=False)


def test_units_and_sizes_part_the_panels():
    wave, ramp = np.sin(np.arange(50.0)) ** 2, np.linspace(0.0, 1.0, 50)
    columns = {
        **{"a.power": 1500 * wave, "b.power": 3 * wave},
        **{"b.soc": wave, "b.idle_soc": 0.5 + 0 * wave, "b.cycles": 300 * ramp, "b.fade": 1e-3 * ramp},
        **{"b.on": wave > 0.5, "b.mode": np.arange(50) % 3, "b.starts": 7 * np.arange(50)},
        **{"b.stored": 900 * wave, "b.charged": 80_000 * ramp, "b.losses": 3000 * ramp},
    }
    units = {"a.power": "kW", "b.power": "kW", "b.stored": "kWh", "b.charged": "kWh", "b.losses": "kWh"}
    assert panels(made_result(columns, units).plot()) == [
        ["a.power", "b.power"],
        ["b.soc", "b.idle_soc"],
        ["b.cycles"],
        ["b.fade"],
        ["b.on", "b.mode"],
        ["b.starts"],
        ["b.stored"],
        ["b.charged", "b.losses"],
    ]


def test_what_holds_between_rows_is_drawn_as_steps_and_text_is_not_drawn():
    real = [0.0, 0.5]
    result = made_result(
        {"plant.y": real, "plant.n": [0, 1], "plant.on": [True, False], "plant.note": ["a", "b"]}
        | {"pi.y": real, "site.price": real, "site.load": real},
        components=[component("plant"), component("pi", sampled=True)],
        data=[
            {"signal": "site.price", "source": "", "synthetic": False, "hold": True},
            {"signal": "site.load", "source": "", "synthetic": True},
        ],
    )
    assert {trace.name: trace.line.shape for trace in result.plot().data} == {
        **dict.fromkeys(["plant.y", "site.load (synthetic)"], "linear"),
        **dict.fromkeys(["plant.n", "plant.on", "pi.y", "site.price"], "hv"),
    }
    with pytest.raises(SetupError, match=r"plant\.note: text cannot be plotted"):
        result.plot("plant.note")


def test_names_patterns_and_arrays_choose_signals():
    result = made_result({name: [0.5, 1.0] for name in ("a.x", "a.v[0]", "a.v[1]", "b.x")})
    assert panels(result.plot("b.x", "*.x")) == [["b.x", "a.x"]]
    assert panels(result.plot("a.v")) == [["a.v[0]", "a.v[1]"]]
    assert panels(result.plot("a.v[1]")) == [["a.v[1]"]]
    with pytest.raises(SetupError, match=r"(?s)2 errors.*'b\.xx'.*Did you mean 'b\.x'.*'c\.\*'"):
        result.plot("b.xx", "c.*")
    with pytest.raises(SetupError, match="one by one"):
        result.plot(["a.x"])


@pytest.mark.parametrize("zone", ["Europe/Lisbon", "Australia/Lord_Howe", "America/St_Johns", "UTC"])
def test_dates_follow_the_local_clock_through_a_year(zone):
    local = pd.date_range("2025-01-01", periods=365 * 48, freq="30min", tz=zone)
    result = made_result(
        {"a.x": np.zeros(len(local))}, every=1800.0, origin=local[0].isoformat(), timezone=zone
    )
    figure = result.plot()
    assert (figure.data[0].x == local.tz_localize(None).to_numpy()).all()
    assert zone in figure.layout.xaxis.title.text


def test_a_long_run_without_dates_is_in_hours_and_one_too_fine_for_dates_in_seconds():
    long = made_result({"a.x": [0.0] * 4}, every=3600.0).plot()
    assert (list(long.data[0].x), long.layout.xaxis.title.text) == ([0, 1, 2, 3], "Time (h)")
    fine = made_result({"a.x": [0.0] * 2}, every=1e-5, origin="2025-01-01T00:00:00+00:00").plot()
    assert list(fine.data[0].x) == [0, 1e-5]


def test_too_many_signals_are_named_as_left_out_and_no_unit_is_lost(caplog):
    columns = {f"c{index}.y": [0.0, 1.0] for index in range(300)}
    figure = made_result(columns, {"c299.y": "kW"}).plot()
    assert len(figure.data) == 120
    assert ["c299.y"] in panels(figure)
    assert "leaves out 180 signals" in caplog.text


@pytest.mark.slow
def test_a_run_with_a_report_does_not_import_pandas(tmp_path):
    script = f"""
import sys
from cosim import System
from tests.support.models import Mixer
system = System()
system.add("mixer", Mixer(), step=1, native=False)
system.run(stop=5, start="2025-01-01", out={str(tmp_path)!r}).plot()
assert "pandas" not in sys.modules
"""
    root = __file__.rpartition("tests")[0]
    subprocess.run([sys.executable, "-c", script], check=True, cwd=root)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("first", "second", "factor"),
    [
        ("kW", "MW", 1000),
        ("kWh", "MJ", 1 / 3.6),
        ("EUR/MWh", "EUR/kWh", 1000),
        ("Mvar", "kvar", 1e-3),
        ("V", "kV", 1000),
        ("Hz", "mHz", 1e-3),
        ("N.m", "kN.m", 1000),
    ],
)
def test_one_dimension_shares_a_panel_in_one_unit(first, second, factor):
    figure = made_result({"a.x": [2.0, 1.0], "b.x": [3, 1]}, {"a.x": first, "b.x": second}).plot()
    assert panels(figure) == [["a.x", "b.x"]]
    assert figure.layout.yaxis.title.text == first
    assert list(figure.data[1].y) == pytest.approx([3 * factor, factor])


def test_units_that_si_cannot_tell_apart_keep_their_own_panels():
    units = "kW kvar kVA kWh kvarh N.m Hz rad/s rpm 1/h degC K % 1 rad W/kWp EUR USD bananas".split()  # noqa: SIM905
    result = made_result(
        {f"a.x{i}": [1.0, 0.5] for i in range(len(units))}, {f"a.x{i}": u for i, u in enumerate(units)}
    )
    assert len(panels(result.plot())) == len(units)
