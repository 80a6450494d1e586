import json
import tracemalloc
from contextlib import suppress

import lxml.html
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim import Input, Model, Output, SetupError, System, Table
from cosim.results.report_long import long_run_plots
from tests.support.browser import chromium
from tests.support.results import component, connection, made_result
from tests.support.sites import Busbar, Plant, site, weather

DATA = weather(70)  # across the change to summer time
FLOWS = {"pv.power", "store.power", "diesel.power", "bus.dump", "bus.unserved"}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return site(DATA).run(out=tmp_path_factory.mktemp("site"))


def names(figure):
    return {trace.name for trace in figure.data}


def side(figure, name, sign=1):
    (values,) = [trace.y for trace in figure.data if trace.name == name and sign * trace.y.sum() > 0]
    return values


def captions(result):
    blocks = [lxml.html.fromstring(block) for block in long_run_plots(result)]
    return [block[0].text for block in blocks if block.tag == "figure"]


def test_the_stack_holds_each_flow_once_and_adds_up_to_the_load(result):
    figure = result.plot(kind="dispatch")
    assert names(figure) == {*FLOWS, "site.load"}
    assert figure.layout.title.text == "Dispatch at bus, daily means"
    stacked = [trace for trace in figure.data if trace.stackgroup]
    assert sum(trace.y for trace in stacked) == pytest.approx(side(figure, "site.load"))
    assert {trace.name for trace in stacked if trace.y.min() < 0} == {"store.power", "bus.dump"}
    assert all((trace.y <= 0).all() == (trace.stackgroup == "below") for trace in stacked)
    load = 1000 * DATA["load [MW]"]
    assert side(figure, "site.load")[:-1] == pytest.approx(load.groupby(load.index.date).mean().to_numpy())


def test_monthly_energies_are_those_of_the_accumulators_at_local_midnight(result):
    figure = result.plot(kind="monthly")
    assert figure.layout.yaxis.title.text == "kWh"
    assert figure.layout.title.text.endswith(
        "(the first bar covers 9 days and the last bar covers 0.0417 days)"
    )
    rows = result.to_pandas(dates=True)
    ends = rows[(rows.index.day == 1) & (rows.index.hour == 0) | rows.index.isin(rows.index[[0, -1]])]
    for name, sign, counted in [
        ("pv.power", 1, "pv.energy"),
        ("store.power", 1, "store.energy"),
        ("store.power", -1, "store.taken_energy"),
        ("site.load", 1, "bus.demand_energy"),
    ]:
        assert sign * side(figure, name, sign) == pytest.approx(np.diff(ends[counted]), rel=1e-12, abs=1e-6)


@pytest.mark.slow
def test_sparse_rows_are_called_estimates_or_give_way_to_accumulators():
    system = site(DATA, step="15min")
    hourly = system.run(every="1h")
    assert (
        "estimated from rows 1h apart"
        in hourly.plot("pv.power", load="site.load", kind="monthly").layout.title.text
    )
    daily = system.run(every="1d")  # at midnight, so no row shows any sun
    figure = daily.plot(kind="monthly")
    assert side(figure, "pv.energy").sum() == pytest.approx(daily.final["pv.energy"])
    assert "interpolated between rows" in figure.layout.title.text  # in summer they are at 01:00
    assert [caption[:14] for caption in captions(daily)] == ["Monthly energy"]
    with pytest.raises(SetupError, match="needs a row each hour"):
        daily.plot("pv.power", kind="heatmap")


def test_a_heat_map_is_on_the_local_clock(result):
    (trace,) = result.plot("pv.power", kind="heatmap").data
    sun = DATA["sun [kW]"].clip(upper=700)
    expected = sun.groupby([sun.index.hour, sun.index.date]).mean().unstack()
    np.testing.assert_allclose(trace.z, expected, rtol=1e-6, atol=1e-9)
    assert np.isnan(trace.z[2, 38])  # the hour that 30 March lacks
    assert trace.x[38] == np.datetime64("2025-03-30")


def test_the_hour_that_is_repeated_is_averaged_and_not_stacked_twice():
    data = weather(3, "2025-10-25")
    result = site(data).run()
    load = 1000 * data["load [MW]"]
    expected = load.groupby(load.index.tz_localize(None)).mean()
    (line,) = [trace for trace in result.plot(kind="dispatch").data if trace.name == "site.load"]
    assert list(line.x[:-1]) == list(expected.index)
    assert line.y[:-1] == pytest.approx(expected.to_numpy())


def test_a_duration_curve_is_the_sorted_values(result):
    figure = result.plot("store.power", "site.load", kind="duration")
    means = result.to_pandas(means=True)
    for trace, values in zip(figure.data, [means["store.power"], 1000 * means["site.load"]], strict=True):
        expected = -np.quantile(-values, trace.x / 100, method="inverted_cdf")
        assert trace.y == pytest.approx(expected, abs=np.ptp(values) / 500)
        assert [trace.y[0], trace.y[-1]] == pytest.approx([values.max(), values.min()])


def test_a_span_and_named_flows(result):
    figure = result.plot(
        "pv.power", "-bus.dump", load="site.load", kind="dispatch", start="2025-04-01", stop="42d"
    )
    assert figure.data[0].x[0] == np.datetime64("2025-04-01")
    assert figure.data[0].x[-1] == np.datetime64("2025-04-03T01:00")
    assert side(figure, "pv.power")[:24] == pytest.approx(
        DATA["sun [kW]"].clip(upper=700)["2025-04-01":][:24]
    )
    assert side(figure, "bus.dump", -1).max() == 0
    assert names(result.plot("bus", kind="dispatch", start="2025-04-01")) == {*FLOWS, "site.load"}


class Meter(Model):
    house: float = Input(0.0, "kW")
    roof: float = Input(0.0, "kW")
    power: float = Output(0.0, "kW")

    def step(self, t, dt):
        self.power = self.house - self.roof


def test_a_converter_and_a_second_meter_add_no_flow():
    system = site(weather(3))
    system.add("inverter", Plant(highest=500), native=False)
    system.add("meter", Meter(), native=False)
    system.connect("pv.power", "inverter.setpoint")
    system.connect("site.load", "meter.house")
    system.connect("diesel.power", "meter.roof")
    system.disconnect("bus.generation")
    system.connect("inverter.power + store.power + diesel.power", "bus.generation")
    assert names(system.run().plot(kind="dispatch")) == FLOWS - {"pv.power"} | {"inverter.power", "site.load"}


@pytest.mark.parametrize("load", ["load", "Verbrauch"])
def test_a_difference_tells_the_load_from_the_source_without_a_bus(load):
    system = System(step="1h")
    system.add("site", Table(weather(3).rename(columns={"load [MW]": f"{load} [MW]"})))
    system.add("store", Plant(highest=100, lowest=-1e6), native=False)
    system.add("diesel", Plant(), native=False)
    system.connect(f"site.{load} - site.sun", "store.setpoint")
    system.connect(f"site.{load} - site.sun - store.power", "diesel.setpoint")
    figure = system.run().plot(kind="dispatch")
    assert {trace.name for trace in figure.data if trace.stackgroup} == {
        "site.sun",
        "store.power",
        "diesel.power",
    }
    assert f"site.{load}" in names(figure)


def test_a_consumers_power_is_not_drawn_as_a_source():
    """The same rows balance with the house as a source and the sun as a load."""
    system = System(step="1h")
    system.add("site", Table(weather(3).set_axis(["a [MW]", "b [kW]"], axis=1)))
    system.add("house", Plant(), native=False)
    system.add("meter", Meter(), native=False)
    system.connect("site.a", "house.setpoint")
    system.connect("house.power", "meter.house")
    system.connect("site.b", "meter.roof")
    with pytest.raises(SetupError, match="no recorded powers were found to balance"):
        system.run().plot(kind="dispatch")
    system.remove("meter")
    system.add("bus", Busbar(), native=False)
    system.connect("house.power", "bus.demand")
    system.connect("site.b", "bus.generation")
    assert [trace.name for trace in system.run().plot(kind="dispatch").data if not trace.stackgroup] == [
        "house.power"
    ]


def test_no_stack_is_drawn_when_a_flow_was_not_recorded():
    result = site(weather(3)).run(signals=["site.*", "pv.*", "store.*", "bus.*"])
    assert captions(result) == []
    with pytest.raises(SetupError, match="Record every flow"):
        result.plot(kind="dispatch")


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        ((), {"kind": "montly"}, "Did you mean 'monthly'"),
        (("pv.energy",), {"kind": "dispatch"}, r"only active powers, and not pv\.energy \(kWh\)"),
        (("pv.power", "pv.energy"), {"kind": "duration"}, "in kW and kWh"),
        ((), {"kind": "heatmap"}, "shows one signal"),
        ((), {"kind": "dispatch", "start": "2026-01-01"}, "The rows run from 2025-02-20"),
        ((), {"kind": "dispatch", "stop": "2025-13-01"}, "is not a date"),
        ((), {"kind": "dispatch", "load": "site.load"}, "name the sources too"),
        ((), {"start": "1d"}, "need a kind"),
    ],
)
def test_bad_requests_are_refused(result, signals, options, message):
    with pytest.raises(SetupError, match=message):
        result.plot(*signals, **options)


@pytest.mark.slow
def test_the_report_draws_them_all(result, tmp_path):
    with chromium(tmp_path) as browser:
        browser.open(result.folder / "report.html")
        shown = browser.texts("#power-and-energy figcaption")
        assert [caption.split()[0] for caption in shown[:4]] == [
            "Dispatch",
            "Dispatch",
            "Monthly",
            "Duration",
        ]
        assert browser.evaluate("document.querySelectorAll('#power-and-energy .hm image').length") == 5
        assert browser.complaints == []


@pytest.mark.slow
def test_twenty_years_take_bounded_memory_and_space():
    rows, random = 20 * 365 * 144 + 1, np.random.default_rng(0)
    sources = {f"s{index}.power": random.random(rows) for index in range(4)}
    result = made_result(
        sources | {"house.power": sum(sources.values())},
        dict.fromkeys([*sources, "house.power"], "kW"),
        every=600.0,
        cuts=range(0, rows, 20_000),
        origin=pd.Timestamp("2025-01-01", tz="Europe/Berlin").isoformat(),
        timezone="Europe/Berlin",
        components=[component(name, step=600.0) for name in ("s0", "s1", "s2", "s3", "house", "bus")],
        connections=[connection("house.power", "bus.load"), *(connection(s, "bus.supply") for s in sources)],
    )
    tracemalloc.start()
    blocks = long_run_plots(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    assert sum(map(len, blocks)) < 1.2e6
    plots = [json.loads(lxml.html.fromstring(block).find("script").text) for block in blocks[1:]]
    assert [plot["data"][0]["type"] for plot in plots] == [
        "scatter",
        "scatter",
        "bar",
        "scatter",
        *["heatmap"] * 5,
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@given(
    every=st.sampled_from([1e-4, 7.0, 1800.0, 3600.0, 7000.0, 86400.0, 3e7]),
    steps=st.sampled_from([0.5, 1, 3]),
    rows=st.sampled_from([0, 1, 2, 5, 200, 1700]),
    start=st.sampled_from([0.0, -5000.0]),
    origin=st.sampled_from([None, "2024-02-28T23:30:00+00:00", "9999-06-01T00:00:00+00:00"]),
    odd=st.sampled_from([0.0, np.nan, np.inf, -1e308]),
    status=st.sampled_from(["completed", "failed"]),
)
def test_no_run_breaks_a_report_or_a_plot(every, steps, rows, start, origin, odd, status):
    source = np.random.default_rng(0).normal(size=rows)
    source[rows // 2 :][:1] = odd
    result = made_result(
        {
            "time": start + every * np.arange(rows),
            "a.power": source,
            "b.power": np.ones(rows),
            "c.power": source + 1,
        },
        dict.fromkeys(["a.power", "b.power", "c.power"], "kW"),
        every=every,
        components=[component(name, step=steps * every) for name in ("a", "b", "c", "bus")],
        connections=[
            connection("a.power", "bus.x"),
            connection("b.power", "bus.y"),
            connection("c.power", "bus.load"),
        ],
        **{"origin": origin, "timezone": "Australia/Lord_Howe", "status": status, "start_s": start},
        time_s=start + every * max(rows - 1, 0),
    )
    del result.summary["signals"]["time"]
    assert "left out" not in "".join(long_run_plots(result))
    for kind in ("dispatch", "monthly", "duration", "heatmap"):
        with suppress(SetupError):
            result.plot("a.power", kind=kind)
    with suppress(SetupError):
        assert result.to_pandas(means=2 * every)["duration"].sum() == pytest.approx(every * max(rows - 1, 0))
        result.to_pandas(dates=True)
