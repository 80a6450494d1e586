"""Several files as one table."""

import logging
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import SetupError, Table
from cosim.series import read_series
from cosim.series.table import source_files, text_column

DAY = pd.Timestamp("2017-01-01")


@pytest.fixture
def hourly(written):
    """A file with a row for each of these hours. The cells are the hour, unless a function gives them."""

    def write(name, header, hours, cells=str, zone=""):
        rows = [f"{DAY + pd.Timedelta(hours=hour):%Y-%m-%d %H:%M}{zone},{cells(hour)}" for hour in hours]
        return written("\n".join([f"time,{header}", *rows]), name)

    return write


def test_files_in_any_order_units_and_spellings(hourly, caplog):
    files = [
        hourly("a.csv", "load_kw,Wind [m/s]", range(4), lambda h: f"{1000 * h},7"),
        hourly("b.csv", "wind (km/h),Load [MW]", range(4, 8), lambda h: f"25.2,{h}"),
        hourly("c.csv", "LOAD_KW,WIND in m/s", range(7, 12), lambda h: f"{1000 * h},7"),
    ]
    caplog.set_level(logging.INFO, "cosim")
    for order in permutations(files):
        table = Table(order, hold=["Load"])
        assert {name: one.unit for name, one in table.series.items()} == {"load_kw": "kW", "Wind": "m/s"}
        assert table["load"].values == pytest.approx(1000 * np.arange(12))
        assert table["wind"].values == pytest.approx([7] * 12)
        assert table["load"].interpolation == "hold" and source_files(table) == list(order)
    assert "b.csv, and is converted to kW" in caplog.text


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(3, 20)), min_size=2, max_size=4), st.booleans())
def test_pieces_of_a_file_give_its_rows(tmp_path_factory, pieces, dated):
    folder, hours = tmp_path_factory.mktemp("pieces"), sorted({a + h for a, n in pieces for h in range(n)})
    for place, (first, count) in enumerate(pieces):
        own = np.arange(first, first + count)
        time = DAY + pd.to_timedelta(own, "h") if dated else own * 3600
        pd.DataFrame({"time": time, "x": own**2}).to_csv(folder / f"{place}.csv", index=False)
    series = Table(folder.glob("*.csv"))["x"]
    assert series.values[~np.isnan(series.values)].tolist() == [hour**2 for hour in hours]
    assert sum(b - a for a, b in series.gaps()) == 3600 * (hours[-1] + 1 - hours[0] - len(hours))


def test_an_overlap_fills_empty_cells_and_must_agree(hourly):
    first = hourly("a.csv", "x,y", range(6), lambda h: f"{'' if h == 4 else h},1")
    second = hourly("b.csv", "x,y", range(3, 9), lambda h: f"{h},{2 if h == 5 else 1}")
    with pytest.raises(SetupError, match=r"'y' is 1 in \S+a.csv, but 2 in \S+b.csv, at 2017-01-01 05:00"):
        Table([second, first])
    assert Table([first, second], columns=["x"])["x"].values.tolist() == [*range(9)]


def test_rows_that_interleave_are_refused(hourly):
    with pytest.raises(SetupError, match=r"different times where \S+a.csv and \S+b.csv overlap"):
        Table([hourly("a.csv", "x", range(6)), hourly("b.csv", "x", np.arange(6) + 0.5)])


@pytest.mark.parametrize("dated", [True, False])
def test_a_gap_between_files_follows_max_gap(hourly, written, dated):
    files = [hourly("a.csv", "x", range(3)), hourly("b.csv", "x", range(9, 12))]
    if not dated:
        files = [
            written("time [h],x\n0,0\n0.5,0.5\n3,3", "a.csv"),
            written("time [h],x\n9,9\n11,11", "b.csv"),
        ]
    series = read_series(files)
    with pytest.raises(SetupError, match=r"no data .*\(6h\)"):
        series.window(series.begin, series.end)
    filled = series.window(series.begin, series.seconds[-1], "6h")
    assert filled.values == pytest.approx((filled.seconds - series.begin) / 3600)


def test_a_missing_column_is_a_gap_and_is_told(hourly, caplog):
    both = [hourly(f"{a}.csv", "x,y,mode", range(a, a + 6), lambda h: f"{h},1,m{h}") for a in (0, 12)]
    table = Table([*both, hourly("middle.csv", "x", range(6, 12))])
    begin = table["x"].begin
    assert table["x"].values.tolist() == [*range(18)]
    assert table["y"].gaps() == text_column(table, "mode").gaps() == [(begin + 6 * 3600, begin + 12 * 3600)]
    assert "#y, mode: is not in" in caplog.text and "middle.csv" in caplog.text
    mode = text_column(table, "mode")
    assert mode.texts[int(mode.values[13])] == "m13"


def test_other_quantities_stay_apart_or_are_refused(hourly):
    table = Table([hourly("a.csv", "load_kw", range(3)), hourly("b.csv", "load_kvar", range(3, 6))])
    assert list(table.series) == ["load_kw", "load_kvar"]
    with pytest.raises(SetupError, match=r"is in kW in \S+a.csv, but in kWh in \S+b.csv"):
        Table([hourly("a.csv", "load [kW]", range(3)), hourly("b.csv", "load [kWh]", range(3, 6))])


def test_a_file_without_a_unit(hourly, caplog):
    files = [hourly("a.csv", "load", range(2)), hourly("b.csv", "load [MW]", range(2, 4))]
    assert Table(files, units={"load": "kW"})["load"].values.tolist() == [0, 1, 2000, 3000]
    assert "WARNING" not in caplog.text
    assert Table(files)["load"].unit == "MW" and "states no unit in" in caplog.text


def test_columns_of_other_names_are_singled_out(hourly):
    first, second = hourly("a.csv", "demand", range(2)), hourly("b.csv", "k,Last [MW]", (2, 3), "9,{}".format)
    series = read_series([f"{second}#last", f"{first}#demand[kW]"])
    assert (series.name, series.unit, series.values.tolist()) == ("demand", "kW", [0, 1, 2000, 3000])
    with pytest.raises(SetupError, match="for each of the files"):
        Table([first, f"{second}#last"])


def test_zones_and_clocks_must_fit(hourly, written):
    winter, summer = (
        hourly("a.csv", "x", range(3), zone="+01:00"),
        hourly("b.csv", "x", (4800, 4801), zone="+02:00"),
    )
    assert Table([winter, summer])["x"].timezone == "Europe/Berlin"
    plain = hourly("c.csv", "x", range(3, 6))
    with pytest.raises(SetupError, match=r"c.csv does not. Give its `timezone`"):
        Table([winter, plain])
    assert not Table([winter, plain], timezone="Europe/Berlin")["x"].gaps()
    with pytest.raises(SetupError, match="has only seconds"):
        Table([plain, written("time,x\n0,1\n1,2\n")])


def test_a_damaged_cell_names_its_file(hourly):
    files = [
        hourly("a.csv", "x", range(5)),
        hourly("b.csv", "x", range(5, 10), lambda h: "x7" if h == 7 else h),
    ]
    with pytest.raises(SetupError, match=r"in \S+b.csv: 'x' has 'x7' at line 4"):
        Table(files)["x"]
