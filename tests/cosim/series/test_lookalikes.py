"""Files that look like another kind: states and sensors, whose unit is whose, and clocks in several cells."""

import logging
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.io import savemat

from cosim import SetupError
from cosim.series import Table, read_columns

START = datetime(2024, 3, 14, tzinfo=UTC)
HOURS = [3600 * hour for hour in range(48)]


def at(seconds, form="%Y-%m-%d %H:%M:%S"):
    return (START + timedelta(seconds=int(seconds))).strftime(form)


def lines(*rows):
    return "".join((row if isinstance(row, str) else ",".join(map(str, row))) + "\n" for row in rows)


def since_start(series):
    return (series.seconds - START.timestamp()).tolist()


def values(table):
    return {name: series.values.tolist() for name, series in table.series.items()}


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING)


@pytest.mark.parametrize(("header", "labels"), [("zone", ("CET", "CEST")), ("DST", "NY"), ("Zeit2", "ws")])
@pytest.mark.parametrize("count", [12, 200])
def test_a_mark_of_summer_time_splits_nothing(read, header, labels, count):
    first = datetime(2024, 10, 27, 1, tzinfo=UTC) - timedelta(minutes=15 * count // 2)
    times = [(first + timedelta(minutes=15 * n)).astimezone(ZoneInfo("Europe/Berlin")) for n in range(count)]
    rows = [(f"{time:%Y-%m-%d %H:%M}", labels[bool(time.dst())], n) for n, time in enumerate(times)]
    table = read(lines(f"time,{header},P", *rows), timezone="Europe/Berlin")
    assert values(table) == {"P": [*range(count)]}
    assert table["P"].seconds.tolist() == [time.timestamp() for time in times]


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("Date,Time,AM/PM,P", "%m/%d/%Y,%I:%M,%p,", {}),
        ("Date,Time,AM/PM,P", "%m/%d/%Y,%I:%M,%p,", {"time_column": "Date,Time,AM/PM"}),
        ("Date,Time,Shift,P", "%m/%d/%Y,%H:%M,%p,", {}),
        ("Date Time P", "%m/%d/%Y %I:%M:%S %p ", {}),
        ("Time P", "%d %b %Y %H:%M ", {}),
        ("Date,Time,P", "%y/%m/%d,%H:%M,", {}),
        ("Period ending: 2024-03-15\ntime,P", "%Y-%m-%d %H:%M,", {}),
        ("Period ending March 15\ntime,P", "%Y-%m-%d %H:%M,", {}),
    ],
)
def test_stamps_in_several_cells(read, header, form, options):
    power = read(lines(header, *(f"{at(time, form)}1.5" for time in HOURS)), **options)["P"]
    assert (since_start(power), power.values[0]) == (HOURS, 1.5)


@pytest.mark.parametrize(
    ("header", "rest", "hours"),
    [
        ("time P", " -0500 1", 5),
        ("time P", " EST 1", 5),
        ("time,zone,P", ",EST,1", 5),
        ("time,read,P", ",EST,1", 0),
    ],
)
def test_a_zone_in_a_cell_of_its_own(read, header, rest, hours):
    assert since_start(read(lines(header, *(at(time) + rest for time in HOURS)))["P"])[0] == hours * 3600


@pytest.mark.parametrize("columns", [None, "Date,Time,Millitm"])
def test_milliseconds_in_a_column(read, columns):
    rows = [(at(n // 4, "%Y-%m-%d,%H:%M:%S"), n % 4 * 250, n) for n in range(12)]
    assert since_start(read(lines("Date,Time,Millitm,U", *rows), time_column=columns)["U"]) == [
        n / 4 for n in range(12)
    ]


def test_short_dates_with_one_row_each_may_be_days_or_years(read):
    with pytest.raises(SetupError, match="date_order='ymd'"):
        read("date,P\n24/03/14,1\n24/03/15,2\n24/03/16,3\n")
    assert np.diff(read("date,P\n31/12/14,1\n31/12/15,2\n")["P"].seconds) == 365 * 86400


@pytest.mark.parametrize(
    "zone", ["(UTC-05:00) Eastern Time (US & Canada)", "UTC-5 in winter, UTC-4 in summer"]
)
def test_a_preambles_winter_offset_gives_way_to_the_zone(read, caplog, zone):
    text = lines(f"Time zone: {zone}", "time,P", (at(0), 1), (at(3600), 2))
    assert since_start(read(text, timezone="America/New_York")["P"])[0] == 4 * 3600
    assert not warnings(caplog)
    assert since_start(read(text)["P"])[0] == 5 * 3600
    assert "summer time" in warnings(caplog)


@pytest.mark.parametrize(
    ("header", "row", "units"),
    [
        ("Power,Count,Unit", "{0},60,{1}", ["W", ""]),
        ("Unit,Import,Export", "{1},{0},{0}", ["W", "W"]),
        ("id,Unit,Import,Export", "7,{1},{0},{0}", ["", "W", "W"]),
        ("Min,Max,Avg,Unit", "{0},{0},{0},{1}", ["W", "W", "W"]),
        ("Energy,Cost,Unit", "{0},3,{1}h", ["Wh", ""]),
        ("Power,Unit,Signal", "{0},{1},3", ["W", ""]),
        ("Reading,Unit", "{0},{1} DC", ["W"]),
        ("Unit,Consumption", "A,3", [""]),
    ],
)
def test_the_columns_that_a_column_of_units_belongs_to(read, caplog, header, row, units):
    rows = [f"{n},{row.format(*cells)}" for n, cells in enumerate([(900, "W"), (1.5, "kW")])]
    found = read(lines(f"time,{header}", *rows)).series.values()
    assert [series.unit or "" for series in found] == units
    assert all(series.values.tolist() == [900, 1500] for series in found if series.unit)
    assert not warnings(caplog)


def test_a_doubtful_owner_of_units_gets_a_warning(read, caplog):
    assert values(read("time,a,b,unit\n0,1,2,W\n1,1,2,kW\n")) == {"a": [1, 1000], "b": [2, 2000]}
    assert "'unit' is taken as the unit of 'a', 'b'" in warnings(caplog)


def test_unusual_units_that_differ_by_a_prefix_are_converted(read):
    assert values(read("time,value,unit\n0,900,uS/cm\n1,1.5,mS/cm\n")) == {"value": [900, 1500]}


@pytest.mark.parametrize(
    "units", [("kW", "kvar"), ("kW", "kVA"), ("%", "ppm"), ("Hz", "rpm"), ("V DC", "V AC")]
)
def test_quantities_are_not_converted_into_each_other(read, written, units):
    text = lines("time,value,unit", *((at(time + n), n + 1, units[n]) for time in HOURS[:4] for n in (0, 1)))
    assert values(read(text)) == {f"value {units[0]}": [1] * 4, f"value {units[1]}": [2] * 4}
    with pytest.raises(SetupError, match="Pick the rows of one quantity"):
        read(text, split_by="none")
    assert "value" not in read_columns(written(lines("time,value,unit", (0, 1, units[0]), (1, 2, units[1]))))


@pytest.mark.parametrize(
    ("title", "headers", "units"),
    [
        ("Prices in EUR/MWh", "Load,North", ["", "EUR/MWh"]),
        ("Temperatures in C", "Load,North", ["", "degC"]),
        ("Capacity in MW", "Load,North", ["", "MW"]),
        ("Load in MW", "Load,Demand,cos phi,Holiday", ["MW", "MW", "", ""]),
        ("Day-ahead load in MW", "Day-ahead forecast,Actual", ["MW", "MW"]),
        ("Meters in W wing", "Output", [""]),
    ],
)
def test_the_columns_that_a_titles_unit_belongs_to(read, title, headers, units):
    found = read(lines(title, "", f"time,{headers}", *([n] * (1 + len(units)) for n in (0, 1))))
    assert [series.unit or "" for series in found.series.values()] == units


@pytest.mark.parametrize(
    ("first", "second"),
    [("time,P [kW],T", "time,P [W],T"), ("time,P,T", "time,T,P"), ("time,P,T\n,kW,K", "time,P,T\n,W,K")],
)
@pytest.mark.parametrize("before", [2, 10, 200])
@pytest.mark.parametrize("stamp", [at, str])
def test_a_header_that_changes_is_refused(read, first, second, before, stamp):
    rows = [(stamp(60 * n), n, 5) for n in range(300)]
    text = lines(first, *rows[:before], second, *rows[before:])
    line = before + first.count("\n") + 2
    with pytest.raises(SetupError, match=f"header_line={line}|neither data nor the header"):
        read(text)
    assert len(read(text, header_line=line)["P"].values) == 300 - before


def test_a_table_above_the_one_that_is_read_gets_a_warning(read, caplog):
    rows = [(at(time), 1) for time in HOURS]
    assert len(read(lines("time,Q", *rows[:3], "", "time,P", *rows))["P"].values) == 48
    assert "the rows above line 6 are another table" in warnings(caplog)


def two_sensors(header, labels, levels):
    times = np.random.default_rng(1).choice(80000, (2, 40), replace=False)
    rows = [(at(time), labels[n], levels[n] + time / 1e5) for n in (0, 1) for time in times[n]]
    return lines(f"time,{header},value", *sorted(rows))


@pytest.mark.parametrize(("header", "labels"), [("Room", "KB"), ("Datenpunkt", "KB"), ("node", "12")])
def test_sensors_are_told_by_their_values(read, header, labels):
    text = two_sensors(header, labels, (20, 50))
    assert [read(text)[f"value {label}"].values.max() // 1 for label in labels] == [20, 50]
    assert len(read(text, split_by="none")["value"].values) == 80


def test_labels_in_doubt_get_a_warning_whose_fix_works(read, caplog):
    text = two_sensors("Room", "KB", (20, 20))
    assert {*read(text, split_by="Room").series} == {"value K", "value B"}
    assert not warnings(caplog)
    assert [*read(text).series] == ["value"]
    assert "split_by='Room'" in warnings(caplog)
    with pytest.raises(SetupError, match="`split_by`: there is no column 'Rom'"):
        read(text, split_by="Rom")


@pytest.mark.parametrize("header", ["MPAN", "Meter ID"])
def test_meters_that_are_read_in_rounds(read, header):
    rows = [(at(time + 3 * n), 101 + n, 20.5) for time in HOURS for n in (0, 1)]
    assert since_start(read(lines(f"time,{header},value", *rows))["value 101"]) == HOURS


@pytest.mark.parametrize(
    ("header", "labels"),
    [("Sensor", ["OK"] * 5 + ["Fault"]), ("Sensor", "aaaaab"), ("Period", "xy"), ("x", ("Day", "Night"))],
)
def test_states_stay_one_series(read, header, labels):
    rows = [(at(time), labels[n % len(labels)], n % 2 * 30) for n, time in enumerate(HOURS)]
    assert since_start(read(lines(f"time,{header},P", *rows))["P"]) == HOURS


def test_a_season_of_the_calendar_is_no_sensor(read):
    rows = [
        (f"{2020 + n // 4}-{n % 4 * 3 + 1:02}-01", f"Q{n % 4 + 1}", [9, 5, 1, 5][n % 4]) for n in range(20)
    ]
    assert [*read(lines("date,Quartal,E", *rows)).series] == ["E"]


def test_a_registers_lowest_value_gets_a_warning(read, caplog):
    assert read("time,T\n0,20\n1,-32768\n2,21\n")["T"].values[1] == -32768
    assert "missing=-32768" in warnings(caplog)


def test_units_behind_a_slash_or_before_a_remark(read):
    found = read('time/s,Ewe/V,x/A,"Temp, °F (LGR S/N: 1)"\n0,1,1,1\n1,1,1,1\n').series
    assert {name: one.unit or "" for name, one in found.items()} == {
        "Ewe/V": "V",
        "x/A": "",
        "Temp, °F (LGR S/N: 1)": "degF",
    }


def test_mat_files_with_dates_complex_arrays_or_one_signal(tmp_path, caplog):
    path, ramp = tmp_path / "run.mat", np.arange(48.0)
    savemat(path, {"time": 739325 + ramp / 24, "P": ramp, "u": ramp * 1j})
    assert since_start(Table(path)["P"]) == HOURS
    assert "complex arrays are left out: u" in warnings(caplog)
    assert Table(path, time_unit="s")["P"].seconds[0] == 739325
    savemat(path, {"out": {"time": ramp, "signals": {"values": np.c_[ramp, -ramp], "label": "P"}}})
    assert [*Table(path).series] == ["P[1]", "P[2]"]


def test_the_latest_issue_of_a_nem12_day_is_read(read, caplog):
    days = [
        f"300,20240314,{f'{value},' * 48}A,,,202403{day}000000," for value, day in ((1, 16), (3, 20), (2, 18))
    ]
    text = lines("100,NEM12,202403200000,A,B", "200,N1,E1,1,E1,N1,M,KWH,30,", *days, "900")
    assert read(text)["E1"].values.tolist() == [3] * 48
    assert "issued again" in warnings(caplog)


def test_long_preambles(read):
    table = ["time,P", *((at(time), 1) for time in HOURS)]
    assert since_start(read(lines(*(f"Setting {n},{n}" for n in range(150)), "", *table))["P"]) == HOURS
    text = lines(*["# note"] * 3000, *table)
    with pytest.raises(SetupError, match="`header_line`"):
        read(text)
    assert since_start(read(text, header_line=3001)["P"]) == HOURS


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("All readings use local standard time", {"timezone": "UTC+01:00"}),
        ("Clock: AEST", {"timezone": "UTC+10:00"}),
        ("Logger TZ = 3", {"timezone": "UTC"}),
        ("Each value is the mean over the previous 60 minutes", {"stamps": "end"}),
        ("Intervals are labelled right", {"stamps": "start"}),
        ("Horodatage : fin de pas", {"stamps": "end"}),
        ("Exported 2024-03-20 09:00 CET", None),
        ("Billing period ends 31 March 2024", None),
        ("All rights reserved. West End depot", None),
    ],
)
def test_a_preamble_that_is_not_understood_is_quoted(read, caplog, line, fix):
    text = lines(f"# {line}", "time,Right mean,EST", *((at(time), 1, 2) for time in HOURS))
    read(text, **fix or {})
    assert not warnings(caplog)
    assert since_start(read(text)["EST"]) == HOURS
    assert repr(line) in warnings(caplog) if fix else not warnings(caplog)


@pytest.mark.parametrize("offset", ["5.5", "+05:30", "GMT+5.30", "UTC+5.50"])
def test_an_offset_of_a_part_of_an_hour(read, offset):
    in_column = lines("time,UTC offset,P", *((at(time), offset, 1) for time in HOURS))
    above = f"UTC offset: {offset}" if offset[0] in "+5" else f"Time zone: {offset}"
    for text in (in_column, lines(above, "time,P", *((at(time), 1) for time in HOURS))):
        assert since_start(read(text)["P"])[0] == -5.5 * 3600


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", "{0:%a %b %d %H:%M:%S %Y}"),
        ("time", "{0:%Y %m %d %H %M}"),
        ("Date,Time", "{0:%Y-%m-%d,%I:%M} {1}"),
        ("year,doy,Time", "{0:%Y},{2:.5f},{0:%H:%M}"),
    ],
)
def test_further_forms_of_stamps(read, header, cells):
    times = [datetime.fromisoformat(at(time)) for time in HOURS]
    rows = [cells.format(t, "ap"[t.hour // 12], t.timetuple().tm_yday + t.hour / 24) + ",1" for t in times]
    assert since_start(read(lines(f"{header},P", *rows))["P"]) == HOURS


@pytest.mark.parametrize("seed", range(5))
def test_a_log_of_changes_is_told_from_sensors(read, caplog, seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.integers(20, 3000, 100))

    def names(header, codes):
        rows = [(at(int(t)), ("Grid", "Battery")[c], 400 * c + 50) for t, c in zip(times, codes, strict=True)]
        caplog.clear()
        return [*read(lines(f"time,{header},P", *rows)).series]

    assert names("Supply", np.arange(100) % 2) == ["P"] and "split_by='Supply'" in warnings(caplog)
    assert len(names("Supply", random.integers(0, 2, 100))) == 2
    assert len(names("location", np.arange(100) // 8 % 2)) == 2 and "split_by='none'" in warnings(caplog)
