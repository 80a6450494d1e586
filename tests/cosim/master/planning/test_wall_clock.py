import pandas as pd
import pytest

from cosim import Input, Model, Output, SetupError, System
from tests.support.models import Gain, Integrator, column


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Brussels", "2024-03-29T23:10"),
        ("America/Sao_Paulo", "2018-02-16"),
        ("Australia/Lord_Howe", "2023-09-29"),
        ("Asia/Kathmandu", "2023-12-30"),
        ("UTC", "1968-02-27"),
    ],
)
def test_the_calendar_is_that_of_pandas(zone, start):
    system = System("5min")
    system.add("idle", Gain(), native=False)
    rows = system.run("4d", start=start, timezone=zone, signals="clock.*").to_pandas()
    dates = pd.date_range(start, periods=len(rows), freq="5min", tz=zone)
    assert list(rows["clock.time"]) == list(rows["time"])
    assert list(rows["clock.unix"]) == [date.timestamp() for date in dates]
    assert list(rows["clock.hour"]) == pytest.approx(list(dates.hour + dates.minute / 60), abs=1e-12)
    quarters = dates.minute % 15 == 0
    assert list(rows["clock.hour"][quarters]) == list((dates.hour + dates.minute / 60)[quarters])
    for name, theirs in (("weekday", dates.day_of_week), ("day", dates.day), ("month", dates.month)):
        assert list(rows[f"clock.{name}"]) == list(theirs)


def test_a_night_has_an_hour_more_when_summer_time_ends():
    system = System("1min")
    system.add("night", Integrator(), native=False)
    system.connect("clock.hour < 6 or clock.hour >= 22", "night.u")
    result = system.run("2024-10-28", start="2024-10-27", timezone="Europe/Paris")
    assert result.final["night.y"] == 9 * 3600
    assert list(result.units) == ["night.y", "clock.hour"]


class Dated(Model):
    _default_sources = {"time": "clock.unix"}  # noqa: RUF012
    sampled = True
    time: float = Input(0.0, "s")
    hour: int = Input(0)
    seen: float = Output(0.0, "s")

    def step(self, t, dt):
        self.seen = self.time


def dated(**values):
    system = System("20min")
    system.add("model", Dated(**values), native=False)
    return system


def test_an_input_reads_the_clock_unless_it_is_set_or_connected():
    assert dated().run("1h", start="1970-01-02").final["model.seen"] == 86400 + 2400
    assert dated(time=5).run("1h").final["model.seen"] == 5
    assert dated().run("1h", set={"model.time": 0}).final["model.seen"] == 0
    (system := dated()).connect("clock.time", "model.time")
    system.connect("clock.hour", "model.hour")
    assert list(column(system.run("80min", signals="model.hour"), "model.hour")) == [0, 0, 0, 1, 1]
    with dated().start(start="1970-01-02") as simulation:
        simulation.advance("40min")
        assert simulation["model.seen"] == 86400 + 1200
        simulation["model.time"] = 7
        simulation.advance("20min")
        assert simulation["model.seen"] == 7


def test_a_run_without_dates_has_no_calendar():
    with pytest.raises(SetupError, match=r"model\.time needs the date, but the run has none"):
        dated().run("1h")
    with pytest.raises(SetupError, match=r"clock\.weekday needs the date"):
        dated(time=5).run("1h", signals="clock.weekday")


def test_a_component_of_that_name_wins():
    system = System(1)
    system.add("clock", Gain(offset=4), native=False)
    system.add("sum", Integrator(), native=False)
    system.connect("2 * clock.y", "sum.u")
    assert system.run(1).final["sum.y"] == 8
