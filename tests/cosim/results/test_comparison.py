import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cosim import RunError, SetupError, System, compare
from tests.support.browser import chromium
from tests.support.command import command as command
from tests.support.models import Breaks
from tests.support.results import made_result
from tests.support.sites import Plant, site, weather

FORMATS = Path(__file__).parents[2] / "formats"
SCENARIO = """
[run]
stop = "2h"
step = "1h"
[components.a]
model = "tests.support.sites.Plant"
native = false
parameters = { setpoint = 500 }
"""


def differing(*runs):
    return {name: list(row) for name, row in compare(*runs).settings.iterrows()}


def dated(start, zone="UTC", hours=3):
    origin = pd.Timestamp(start, tz=zone).isoformat()
    return made_result({"a.x": np.arange(hours + 1.0)}, every=3600.0, origin=origin, timezone=zone)


def test_kpis_and_settings_of_two_runs():
    data = weather(2)
    small, large = site(data).run(), site(data, step="30min", store=200).run()
    comparison = compare({"small": small, "large": large})
    assert list(comparison.kpis.loc["diesel.energy"]) == [
        *(run.final["diesel.energy"] for run in (small, large)),
        "kWh",
    ]
    assert differing(small, large) == {
        "store.highest": [100, 200, "kW"],
        "store.lowest": [-100, -200, "kW"],
        "a row every": ["1h", "30min", ""],
        "step": ["1h", "30min", ""],
    }
    assert [(trace.name, len(trace.x)) for trace in comparison.plot("store.power").data] == [
        ("small", 49),
        ("large", 97),
    ]
    assert comparison.warnings == []
    assert differing(small, small) == {}


def test_units_are_converted_and_those_that_cannot_be_stay_apart():
    def run(unit, value, **more):
        units = {"a.p": unit, "a.size": unit, "peak": unit}
        result = made_result({"a.p": [value, 0.0]}, units, kpis={"peak": value}, parameters={"a.size": value})
        result.summary |= {"signals": {"a.p": unit}, "units": units, **more}
        return result

    comparison = compare({"kW": run("kW", 1500.0), "MW": run("MW", 1.5), "kvar": run("kvar", 1500.0)})
    assert comparison.kpis.fillna(-1).to_numpy().tolist() == [[1500, 1500, -1, "kW"], [-1, -1, 1500, "kvar"]]
    lines = [(trace.name, trace.yaxis, trace.y[0]) for trace in comparison.plot().data]
    assert lines == [("kW", "y", 1500), ("MW", "y", 1500), ("kvar", "y2", 1500)]
    assert differing(run("kW", 1500.0), run("MW", 1.5)) == {}
    assert differing(run("kW", 1.5), run("MW", 1.5)) == {"a.size": [1.5, 1500, "kW"]}
    assert differing(run("kW", 1.5), run("kvar", 1.5)) == {"a.size": ["1.5 kW", "1.5 kvar", ""]}


def test_runs_in_different_zones_meet_at_the_same_instant():
    figure = compare(dated("2025-07-01 12:00", "Europe/Berlin"), dated("2025-07-01 11:00")).plot()
    assert [str(trace.x[0])[:16] for trace in figure.data] == ["2025-07-01T12:00", "2025-07-01T13:00"]
    assert "Europe/Berlin" in figure.layout.xaxis.title.text


@pytest.mark.parametrize(
    ("other", "said"),
    [
        (dated("2025-07-01 03:00"), "cover different times"),
        (made_result({"a.x": np.arange(4.0)}, every=3600.0), "Only some of the runs have dates"),
    ],
)
def test_runs_that_share_no_time_are_drawn_from_their_starts(other, said, caplog):
    figure = compare(dated("2025-07-01"), other).plot()
    assert [list(trace.x) for trace in figure.data] == [[0, 1, 2, 3]] * 2
    assert figure.layout.xaxis.title.text == "Time since the start (h)"
    assert said in caplog.text


def test_the_alignment_can_be_chosen():
    first, second = dated("2025-07-01"), dated("2025-07-01 01:00")
    assert list(compare(first, second, align="start").plot().data[1].x) == [0, 1, 2, 3]
    assert str(compare(first, dated("2026-01-01"), align="time").plot().data[1].x[0])[:4] == "2026"
    with pytest.raises(SetupError, match="only some of the runs have dates"):
        compare(first, made_result({"a.x": [0.0]}), align="time")


def test_unequal_lengths_and_failures_are_warned_of(caplog):
    system = System()
    system.add("fuse", Breaks(), step=1, native=False)
    with pytest.raises(RunError) as failure:
        system.run(stop=10)
    comparison = compare(
        {"short": system.run(stop=1), "long": system.run(stop=2), "bad": failure.value.result}
    )
    assert "The runs last 1s and 2s, so their totals are not comparable." in caplog.text
    assert "bad failed or did not finish" in caplog.text
    assert comparison.kpis["bad"].isna().all()
    assert len(comparison.plot().data) == 3


def test_differences_that_are_no_parameters_are_found():
    def run(gain=1.0, start=0.0, seed=0, event=False, source="site.sun"):
        system = site(weather(1, seed=seed))
        system.add("extra", Plant(energy=start), native=False)
        system.connect(source, "extra.setpoint", gain=gain)
        if event:
            system.schedule("extra.highest", at="1h", set=5)
        return system.run(stop="3h")

    base = run()
    assert list(differing(base, run(gain=2))) == ["gains, offsets or units of connections (hash)"]
    assert list(differing(base, run(start=1))) == ["code or start values of extra (hash)"]
    assert list(differing(base, run(seed=1))) == ["values of site.load (hash)", "values of site.sun (hash)"]
    assert differing(base, run(event=True)) == {"events on extra.highest": ["none", "set 5.0 at 1h", ""]}
    assert differing(base, run(source="2 * site.sun")) == {
        "source of extra.setpoint": ["site.sun", "2 * site.sun", ""]
    }


def test_the_command_takes_folders_of_any_release(command, tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    command("run", "s.toml", "--out", "x/run", "--no-report")
    command("run", "s.toml", "--out", "y/run", "--no-report", "--set", "a.highest=400")
    lines = [line.split() for line in command("compare", "x/run", "y/run").stdout.splitlines()]
    assert ["x/run", "y/run", "Change", "(%)"] in lines
    assert ["a.energy", "(kWh)", "1000", "800", "-20"] in lines
    assert ["a.highest", "(kW)", "1000000", "400"] in lines
    shutil.copytree(FORMATS / "run_1" / "interrupted", tmp_path / "old")
    assert (
        "old failed or did not finish" in command("compare", "x/run", "old").stderr
    )  # and replaces the page
    assert (
        "s.toml exists, and is not a" in command("compare", "x/run", "old", "--out=s.toml", status=2).stderr
    )
    assert (tmp_path / "s.toml").read_text() == SCENARIO
    assert "at least two runs" in command("compare", "x/run", status=2).stderr
    errors = command("compare", "nowhere", "s.toml", "x", status=2).stderr
    assert all(
        text in errors for text in ("nowhere does not exist", "s.toml is a file", "summary.json cannot")
    )


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, False])
def test_a_sweeps_cases(command, tmp_path, keep):
    (tmp_path / "s.toml").write_text(SCENARIO)
    options = ["--vary", "a.highest=100,200,x", "--workers=1", "--no-report", *["--keep"] * keep]
    command("sweep", "s.toml", "--out", "sweep", *options, status=1)
    comparison = compare("sweep")
    assert comparison.names == ["a.highest=100", "a.highest=200", "a.highest=x"]
    assert list(comparison.kpis.loc["a.energy"])[:2] == [200, 400]
    assert list(comparison.settings.loc["a.highest"])[:3] == [100, 200, "x"]
    assert "a.highest=x failed" in comparison.warnings[0]
    if keep:
        assert [trace.y[-1] for trace in comparison.plot("a.power").data] == [100, 200]
        assert compare("sweep/cases/1", "sweep/cases/2").names == ["case 1", "case 2"]
    else:
        with pytest.raises(SetupError, match="--keep"):
            comparison.plot()
    (tmp_path / "sweep" / "cases.csv").write_text("")
    with pytest.raises(SetupError, match=r"cases\.csv is not as the sweep wrote it"):
        compare("sweep")
    command("sweep", "s.toml", "--out", "sweep", "--resume", *options, status=1)
    assert compare("sweep").names == comparison.names


def test_a_hash_of_any_other_input_counts_as_a_setting():
    runs = [made_result({}, inputs={"economics": d * 64, "new kind": d * 64, "same": "0"}) for d in "ab"]
    assert list(differing(*runs)) == ["prices and rates of the costs (hash)", "new kind (hash)"]


@pytest.mark.slow
def test_the_page_draws_and_keeps_names_as_text(tmp_path):
    name = "<img src=x onerror=alert(1)> $x$"
    data = weather(8)
    compare({name: site(data).run(), "b": site(data, store=0).run()}).write_report(tmp_path / "c.html")
    with chromium(tmp_path / "profile") as browser:
        browser.open(tmp_path / "c.html")
        assert browser.texts("h2") == ["KPIs", "Settings that differ", "Duration curves", "Signals"]
        assert browser.texts("#signals figcaption")[:2] == ["store.power (kW)", "diesel.power (kW)"]
        assert name in browser.texts("th")
        assert name in browser.texts(".legendtext")
        assert browser.complaints == []
