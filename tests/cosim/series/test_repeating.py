"""Tables that repeat, checked against pandas' calendar."""

import logging
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import Series, SetupError, Table
from cosim.series import read_series
from cosim.series.table import covering, text_column, with_column

HOUR, DAY = 3600, 86400


def code(times):
    """A value that spells its own local month, day, hour and minute."""
    return np.asarray(times.month * 1e6 + times.day * 1e4 + times.hour * 100 + times.minute, float)


def dated(first, after, step="h", zone=None, values=code, **options):
    times = pd.date_range(first, after, freq=step, tz=zone, inclusive="left")
    return Table(pd.DataFrame({"x": values(times)}, index=times), repeat=True, **options)


def over(table, first, after, name="x"):
    """The rows of a run, which has no gaps."""
    zone = table[name].timezone or "UTC"
    begin, end = (pd.Timestamp(moment, tz=zone).timestamp() for moment in (first, after))
    longer = covering(table, begin, end)[name]
    assert not longer.gaps() and longer.begin <= begin and longer.end >= end
    return longer.to_pandas()[(longer.seconds >= begin) & (longer.seconds < end)]


def ones(times):
    return np.ones(len(times))


@pytest.mark.parametrize("first", ["2017-01-01", "2016-01-01", "2016-07-01 00:10", "2017-03-01"])
def test_a_year_keeps_its_dates_before_and_after_the_data(first):
    table = dated(first, pd.Timestamp(first) + pd.DateOffset(years=1))
    rows = over(table, "2010", "2031")
    expected = code(rows.index)
    if first != "2016-01-01":
        expected -= 1e4 * (expected // 1e4 == 229)
    assert len(rows) == 24 * (pd.Timestamp("2031") - pd.Timestamp("2010")).days
    assert np.array_equal(rows, expected)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Sydney", "America/Santiago"])
@pytest.mark.parametrize("step", ["30min", "h"])
def test_a_year_keeps_its_local_clock(zone, step):
    table = dated("2016-01-01", "2017-01-01", step, zone)
    rows = over(table, "2016", "2024")
    assert (np.diff(rows.index) == pd.Timedelta(step if step != "h" else "1h")).all()
    assert np.array_equal(rows[: len(table["x"].values)], table["x"].values)
    lacking = ~np.isin(code(rows.index), table["x"].values)  # the hour that the clocks skipped in the data
    assert np.array_equal(rows[~lacking], code(rows.index)[~lacking]) and lacking.sum() <= 14


@pytest.mark.parametrize(("after", "step"), [("2017-03-21", "h"), ("2017-03-27", "h"), ("2017-03-27", "3h")])
def test_days_and_weeks_keep_the_clock_and_the_weekday(after, step):
    is_week = after == "2017-03-27"  # and it holds a change of the clocks

    def values(times):
        return np.asarray(times.hour + 100 * times.day_of_week * is_week)

    times = pd.date_range("2017-03-20", after, freq=step, inclusive="left")
    times = times.tz_localize("Europe/Berlin", nonexistent="NaT").dropna()
    rows = over(Table(pd.DataFrame({"x": values(times)}, index=times), repeat=True), "2016", "2019")
    known = np.isin(values(rows.index), values(times))
    assert np.array_equal(rows[known], values(rows.index)[known]) and known.mean() > 0.99


@pytest.mark.parametrize("step", ["D", "MS", "ME"])
def test_days_and_months_of_a_year(step):
    rows = over(dated("2016-01-01", "2017-01-01", step, "Europe/Berlin"), "2017", "2020")
    assert rows.index.equals(pd.date_range("2017", "2020", freq=step, tz="Europe/Berlin", inclusive="left"))
    assert np.array_equal(rows // 1e6, rows.index.month)


def test_a_leap_year_of_365_days_and_a_closing_row(caplog):
    caplog.set_level(logging.INFO, "cosim")
    rows = over(dated("2016-01-01", "2016-12-31"), "2017", "2018")
    assert np.array_equal(rows, code(rows.index) - 1e4 * (rows.index.day_of_year == 365))
    assert "lacks the last 1d" in caplog.text
    frame = dated("2016", "2017")["x"].to_pandas()
    rows = over(Table(frame[frame // 1e4 != 229], repeat=True), "2016", "2021")
    assert np.array_equal(rows, code(rows.index) - 1e4 * (code(rows.index) // 1e4 == 229))
    for after, digits in (("2018-01-01 01:00", 1e8), ("2017-01-02 01:00", 1e4)):
        rows = over(dated("2017-01-01", after), "2021", "2023")
        assert np.array_equal(rows % digits, code(rows.index) % digits)
    assert "Its last 1h belongs to the next round" in caplog.text


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 9), min_size=3, max_size=20),
    st.sampled_from([0.1, 1, 900, 7200.5]),
    st.integers(-50, 50),
    st.integers(-40, 40),
    st.booleans(),
)
def test_every_round_has_the_energy_of_the_data(values, step, first, start, hold):
    series = Series("x", (first + np.arange(len(values))) * step, values)
    begin, end = round(start * step, 9), round((start + 7 * len(values)) * step, 9)
    rows = covering(Table(series, repeat=True, hold=hold), begin, end)["x"].window(begin, end)
    energy = np.diff(rows.seconds) @ (rows.values[:-1] if hold else (rows.values[:-1] + rows.values[1:]) / 2)
    assert energy == pytest.approx(7 * sum(values) * step, abs=1e-6)
    assert rows.values[0] == values[(start - first) % len(values)]


def test_breakpoints_end_at_their_last_row():
    rows = covering(Table(Series("x", [0, 1, 10], [0, 5, 2]), repeat=True), 0, 30)["x"].window(10, 21)
    assert (rows.seconds.tolist(), rows.values.tolist()) == ([10, 10, 11, 20, 20, 21], [2, 0, 5, 2, 0, 5])


def test_an_odd_length_repeats_with_a_warning(caplog):
    table = dated("2017-01-01", "2017-04-11 05:00")
    over(table, "2017-01-01", "2017-02-01")
    assert "WARNING" not in caplog.text
    rows = over(table, "2017", "2019")
    assert np.array_equal(rows, np.resize(table["x"].values, len(rows)))
    assert "times of day drift" in caplog.text and "seasons drift" in caplog.text


def test_a_gap_comes_back_every_year():
    table = dated("2017", "2018", values=lambda times: np.where(times.day_of_year == 100, np.nan, 1))
    begin = pd.Timestamp("2025-04-10 23:00").timestamp()
    with pytest.raises(SetupError, match=r"no data from 2025-04-10 00:00 to 2025-04-11 00:00"):
        covering(table, begin, begin + DAY)["x"].window(begin, begin + DAY)


@pytest.mark.parametrize("after", ["2018-01-01", "2017-01-02", "2017-01-08"])
def test_growth_steps_once_a_year_from_the_data(after, caplog):
    caplog.set_level(logging.INFO, "cosim")
    rows = over(dated("2017-01-01", after, zone="Europe/Berlin", values=ones, growth=0.02), "2015", "2037")
    assert rows.to_numpy() == pytest.approx(1.02 ** (rows.index.year - 2017).to_numpy(float))
    assert "grows by 2 % a year" in caplog.text and f"{1.02**-2:.4g} to {1.02**19:.4g} times" in caplog.text


def test_measured_years_are_not_grown_again():
    rows = over(dated("2016", "2018", "D", values=ones, growth=0.1), "2016", "2022")
    assert rows.groupby(rows.index.year).mean().tolist() == pytest.approx(1.1 ** np.array([0, 0, 2, 2, 4, 4]))


def test_growth_without_dates_and_by_column():
    frame = pd.DataFrame({"time [h]": np.arange(24), "demand_kw": 1.0, "air [degC]": 9.0})
    longer = covering(Table(frame, repeat=True, growth={"demand": -0.5}), 0, 800 * DAY)
    times = np.array([0, 365 * DAY - HOUR, 365 * DAY, 730 * DAY])
    assert np.interp(times, longer["demand"].seconds, longer["demand"].values).tolist() == [1, 1, 0.5, 0.25]
    assert {*longer["air"].values} == {9}
    for options, message in [
        ({"growth": 0.02}, "say which of them grow"),
        ({"growth": {"air": 0.02}}, "cannot grow"),
        ({"growth": {"demnad": 0.02}}, "Did you mean"),
        ({"growth": {"demand": 2}}, "0.02 for 2 %"),
        ({"growth": "2%"}, "0.02 for 2 %"),
        ({"growth": 0.02, "repeat": False}, "Set `repeat`"),
        ({"repeat": "yes"}, "true or false"),
    ]:
        with pytest.raises(SetupError, match=message):
            Table(frame, **{"repeat": True, **options})
    with pytest.raises(SetupError, match="'repeat' is not a reading option"):
        read_series(frame, repeat=True)


def test_text_and_switches_repeat(read):
    table = pickle.loads(pickle.dumps(read("time,mode,pump\n0,a,on\n1,b,off\n2,c,off\n", repeat=True)))
    longer = covering(table, 0, 7)
    mode = text_column(longer, "mode").window(0, 6)
    assert "".join(mode.texts[int(value)] for value in mode.values) == "abcabca"
    assert longer["pump"].window(0, 4).values.tolist() == [1, 0, 0, 1, 0]
    assert longer["pump"].interpolation == "hold" and len(table["pump"].values) == 3


def test_the_series_of_a_file_repeat_as_one_and_others_by_themselves(read):
    rows = [f"2017-01-01 {h:02}:00:0{n},s{n},{h}" for h in range(24) for n in (0, 3) if (h, n) != (23, 3)]
    table = read("\n".join(["time,sensor,x", *rows]), repeat=True)
    begin = table["s0"].begin + 50 * DAY
    assert covering(table, begin, begin + DAY)["s3"].window(begin + 3, begin + 9).values[0] == 0
    table = with_column(dated("2017", "2018"), dated("2020-05-01", "2020-05-02")["x"])
    assert {*over(table, "2017", "2018") // 1e4} == {501}


def test_what_cannot_be_repeated():
    table = Table(Series("x", [0, 1, 2], [1, 2, 3]), repeat=True)
    with pytest.raises(SetupError, match="the limit is 100,000,000"):
        covering(table, 0, 20 * 365 * DAY)
    with pytest.raises(SetupError, match="needs a `stop`"):
        covering(table, 0, np.inf)
    with pytest.raises(SetupError, match="only one time"):
        covering(Table(Series("x", [0], [1]), repeat=True), 0, 1)
    plain = Table(table["x"])
    assert covering(plain, 0, 9) is plain and not plain.repeats
