from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.forecast.days import Calendar
from controllers.forecast.history import Rows
from tests.support.forecast_data import instant, series

ZONES = ["Europe/Paris", "Atlantic/Azores", "Asia/Kathmandu", "Australia/Lord_Howe", "America/Havana"]


def test_a_clock_change_skips_or_repeats_a_slot():
    calendar = Calendar("Europe/Paris", 3600)
    spring, autumn = calendar.day(date(2021, 3, 28)), calendar.day(date(2021, 10, 31))
    assert spring.slots.tolist() == [0, 1, *range(3, 24)]
    assert autumn.slots.tolist() == [0, 1, 2, *range(2, 24)]
    assert np.isnan(calendar.row(spring, np.arange(23.0))[2])
    assert calendar.row(autumn, np.arange(25.0))[2] == 2.5


@pytest.mark.parametrize("zone", ZONES)
def test_a_years_days_agree_with_pandas(zone):
    days = Calendar(zone, 900).days(date(2021, 1, 1), date(2021, 12, 31))
    clock = pd.date_range("2021-01-01", "2022-01-01", freq="15min", tz=zone, inclusive="left")
    assert np.concatenate([day.starts for day in days]).tolist() == clock.as_unit("s").asi8.tolist()
    assert (
        np.concatenate([day.slots for day in days]).tolist() == (4 * clock.hour + clock.minute // 15).tolist()
    )
    assert [day.date for day in days for _ in day.starts] == clock.date.tolist()


def test_finer_samples_are_averaged_and_coarser_ones_held():
    calendar, begin = Calendar("UTC", 3600), instant("2021-01-01")
    days = calendar.days(date(2021, 1, 1), date(2021, 1, 1))
    assert calendar.means(series("x", begin, np.arange(49.0), 1800), days)[0][[0, 23]].tolist() == [0.5, 46.5]
    assert calendar.means(series("x", begin, np.arange(9.0), 10800), days)[0].tolist() == [
        n // 3 for n in range(24)
    ]


def test_short_gaps_are_bridged_and_long_ones_come_from_a_week_before():
    rows = Rows()
    for day in range(8):
        row = 100.0 * day + np.arange(24)
        if day == 7:
            row[[3, 4, 10, 11, 12, 23]] = np.nan
        rows.append(row)
    assert rows.filled[7][[3, 4, 10, 11, 12, 23]].tolist() == [703, 704, 10, 11, 12, 722]


@settings(max_examples=40)
@given(st.lists(st.lists(st.sampled_from([np.nan, np.nan, 1.0, 5.0]), min_size=24, max_size=24), max_size=9))
def test_filling_keeps_measurements_and_leaves_no_gap_after_the_first(days):
    rows, seen = Rows(), False
    for row in map(np.array, days):
        rows.append(row)
        seen |= np.isfinite(row).any()
        assert np.isfinite(rows.filled[-1]).all() == seen
        assert (rows.filled[-1] == row)[np.isfinite(row)].all()
