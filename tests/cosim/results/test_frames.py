from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim import Input, Model, Output, Result, RunError, SetupError, System, Table
from cosim.results.intervals import lies_on_rows
from tests.support.models import Breaks
from tests.support.results import component, connection, made_result
from tests.support.sites import Plant, site, weather


class Wave(Model):
    """Jumps at each step, and integrates what it gives and what it gets."""

    u: float = Input(0.0)
    y: float = Output(0.0)
    given: float = Output(0.0)
    got: float = Output(0.0)

    def step(self, t, dt):
        self.y = (7.0 * t) % 11.0 - 3.0
        self.given += self.y * dt
        self.got += self.u * dt


def test_a_price_times_a_power_gives_the_true_revenue():
    market = {"time": [0, 3600, 7200], "price [EUR/kWh]": [0.01, 0.1, 0.01], "ask [kW]": [0, 100, 0]}
    system = System(step="1h")
    system.add("market", Table(pd.DataFrame(market), hold=True))
    system.add("battery", Plant(), native=False)
    system.connect("market.ask", "battery.setpoint")
    system.kpi("revenue", "integral(market.price * battery.power)", "EUR")
    result = system.run(stop="3h")
    rows, means = result.to_pandas(), result.to_pandas(means=True)
    assert (rows["market.price"] * rows["battery.power"]).sum() == pytest.approx(1)
    revenue = (means["market.price"] * means["battery.power"] * means["duration"] / 3600).sum()
    assert revenue == pytest.approx(10) == result.kpis["revenue"]
    assert list(means["time"]) == [0, 3600, 7200]


@pytest.mark.slow
@given(
    steps=st.tuples(st.integers(1, 7), st.integers(1, 7)),
    start=st.integers(0, 5),
    length=st.integers(1, 40),
    means=st.sampled_from([True, 2, 3, 7, 60]),
    part=st.integers(1, 9),
)
def test_means_integrate_to_what_the_models_counted(steps, start, length, means, part):
    """At any steps, with a last step cut short, and however the rows are divided into parts."""
    system = System()
    system.add("table", Table(pd.DataFrame({"time": [0, 13, 50], "x": [1.0, 9.0, -4.0]})))
    system.add("plant", Wave(), step=2 * steps[0], native=False)
    system.add("controller", Wave(), step=2 * steps[1], sampled=True, native=False)
    system.connect("table.x", "plant.u")
    system.connect("plant.y", "controller.u")
    counters = {"table.x": "plant.got", "plant.u": "plant.got", "plant.y": "plant.given"}
    counters |= {"controller.u": "controller.got", "controller.y": "controller.given"}
    signals = list(counters)
    whole = system.run(start=start, stop=start + length, every=2, signals=signals, kernel=False)
    (rows,) = whole.parts()
    result = Result(whole.summary, None, [rows.slice(at, part) for at in range(0, len(rows), part)])
    frame = result.to_pandas(means=means)
    assert frame["duration"].sum() == pytest.approx(length)
    for signal, counted in counters.items():
        assert (frame[signal] * frame["duration"]).sum() == pytest.approx(whole.final[counted], abs=1e-9)
    assert set(frame.attrs["estimated"]) <= {"table.x"}  # it has a point between two rows


def test_a_slow_plants_value_belongs_to_all_of_its_step():
    result = made_result({"a.y": [0.0, 0, 0, 5, 5, 5, 8, 2]}, components=[component("a", step=3.0)])
    assert list(result.to_pandas(means=True)["a.y"]) == [5, 5, 5, 8, 8, 8, 2]


def test_a_step_that_a_failed_run_never_ended_has_no_mean():
    system = System()
    system.add("fuse", Breaks(), step=1, native=False)
    system.add("slow", Wave(), step=2, native=False)
    with pytest.raises(RunError) as failure:
        system.run(stop=10, every=1)
    np.testing.assert_array_equal(failure.value.result.to_pandas(means=True)["slow.y"], [-3, -3, np.nan])


def test_a_column_that_nothing_reads_gets_its_own_mean(caplog):
    data = [{"signal": "t.x", "source": "", "synthetic": False, "hold": False, "on_rows": True}]
    result = made_result({"t.x": [0.0, 2.0, 4.0, 0.0]}, every=2.0, data=data)
    assert list(result.to_pandas(means=True)["t.x"]) == [1, 3, 2]
    assert list(result.to_pandas(means=3)["t.x"]) == pytest.approx([1.5, 2.5])
    assert not caplog.text
    del data[0]["on_rows"]
    assert result.to_pandas(means=True).attrs["estimated"] == ["t.x"]
    assert "The summary does not say" in caplog.text


def test_a_column_with_points_between_rows_is_an_estimate_even_if_nothing_saw_them(caplog):
    result = made_result(
        {"t.x": [0.0, 2.0]},
        data=[{"signal": "t.x", "source": "", "synthetic": False, "hold": True, "on_rows": False}],
        components=[component("a")],
        connections=[connection("t.x", "a.u")],
    )
    assert result.to_pandas(means=True).attrs["estimated"] == ["t.x"]
    assert "miss values between them" in caplog.text


@pytest.mark.parametrize("coupling", ["jacobi", "gauss-seidel"])
@pytest.mark.parametrize("reduce", [None, "mean"])
def test_a_plants_input_is_what_it_got_or_else_called_an_estimate(coupling, reduce):
    system = System(step=2, coupling=coupling)
    system.add("table", Table(pd.DataFrame({"time": [0, 3, 8], "x": [1.0, 9.0, -4.0]})))
    system.add("a", Wave(), native=False)
    system.add("b", Wave(), native=False)
    system.connect("table.x", "a.u", reduce=reduce)
    system.connect("a.y", "b.u", reduce=reduce)
    result = system.run(stop=8, signals=["a.u", "b.u"])
    frame = result.to_pandas(means=8)
    assert frame.attrs["estimated"] == ([] if coupling == "jacobi" else ["b.u"])
    for name in "ab" if coupling == "jacobi" else "a":
        assert 8 * frame[f"{name}.u"].item() == pytest.approx(result.final[f"{name}.got"])


@pytest.mark.parametrize(
    ("points", "expected"), [([-7, 0, 10, 30, 99], True), ([0, 15, 30], False), ([0, 35, 36], True)]
)
def test_whether_a_columns_points_lie_on_rows(points, expected):
    assert lies_on_rows(np.array(points, float), Fraction(0), Fraction(35), Fraction(10)) is expected


@pytest.mark.parametrize("step", [1, 3])
def test_rows_that_miss_steps_are_not_given_as_means_in_silence(step, caplog):
    system = System()
    system.add("a", Wave(), step=step, native=False)
    system.add("b", Wave(), step=4, native=False)
    frame = system.run(stop=12, every=2, signals=["a.y", "b.y"]).to_pandas(means=True)
    assert frame.attrs["estimated"] == ["a.y"]
    assert "The means of a.y are estimated from samples" in caplog.text


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", "2025-03-29 05:00"),
        ("America/Santiago", "2025-09-05"),
        ("Asia/Kolkata", "2025-12-30"),
    ],
)
@pytest.mark.parametrize(("means", "pattern"), [("1d", "%F"), ("month", "%Y-%m"), ("year", "%Y")])
def test_days_months_and_years_are_those_of_the_local_calendar(zone, start, means, pattern):
    data = weather(5, start, zone)
    result = site(data).run()
    assert list(result.to_pandas(dates=True).index[:-1]) == list(data.index)
    frame = result.to_pandas(["pv.power"], dates=True, means=means)
    hourly = data["sun [kW]"].clip(upper=700)
    expected = hourly.groupby(hourly.index.strftime(pattern))
    assert str(frame.index.tz) == zone
    assert list(frame.index.strftime(pattern)) == list(expected.groups)
    assert list(frame["pv.power"]) == pytest.approx(list(expected.mean()))
    assert list(frame["duration"]) == list(3600 * expected.size())


def test_text_has_no_mean_and_a_flag_gives_its_share():
    result = made_result({"a.on": [False, True, False], "a.note": list("xyz")}, components=[component("a")])
    assert result.to_pandas(means=2).to_dict("list") == {"time": [0], "duration": [2], "a.on": [0.5]}
    with pytest.raises(SetupError, match=r"a\.note: text has no mean"):
        result.to_pandas(["a.note"], means=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dates": True}, "has no dates"),
        ({"means": "month"}, "has no dates"),
        ({"means": "1s"}, "shorter than the 1min"),
        ({"means": "daily"}, "'month' or 'year'"),
        ({"means": 0}, "longer than zero"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(SetupError, match=message):
        made_result({"a.x": [0.0, 1.0]}, every=60.0).to_pandas(**options)


@pytest.mark.parametrize("values", [[], [1.0]])
@pytest.mark.parametrize("means", [True, "1d"])
def test_a_run_with_no_interval_has_no_means(values, means):
    frame = made_result({"a.x": np.array(values)}).to_pandas(means=means)
    assert (list(frame), len(frame)) == (["time", "duration", "a.x"], 0)
