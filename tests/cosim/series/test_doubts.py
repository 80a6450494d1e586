"""Where a file can be read in two ways, the reader takes the right one or says so. All data is synthetic."""

import logging
import re
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from cosim import SetupError
from cosim.series import Table

START = datetime(2024, 6, 14, tzinfo=UTC)
HOUR, DAY = timedelta(hours=1), timedelta(days=1)


def rows(header, row, count=48, step=HOUR, start=START):
    """`row` is a template with the start t, the end e, the next day n, the day before p and the value v."""
    times = [start + i * step for i in range(count)]
    lines = [row.format(t=t, e=t + step, n=t + DAY, p=t - DAY, v=i + 0.5) for i, t in enumerate(times)]
    return "\n".join([header, *lines]).lstrip("\n") + "\n"


def assert_read(series, count=48, step=HOUR, start=START):
    assert series.seconds.tolist() == [(start + i * step).timestamp() for i in range(count)]
    assert series.values.tolist() == [i + 0.5 for i in range(count)]


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING)


def offers(read, text):
    with pytest.raises(SetupError, match="can be read with") as refusal:
        read(text)
    return re.findall(r"(\w+)='([^']*)'", str(refusal.value).partition("can be read with")[2])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("PublishTime,StartTime,v", "{e:%FT%TZ},{t:%FT%TZ},{v}"),
        ("issued,valid,v", "{p:%F %T},{t:%F %T},{v}"),
        ("Stamp,Start,v", "{n:%F %T},{t:%F %T},{v}"),
        ("Date,Revision date,Start time,v", "{t:%F},{n:%F} 00:00:00,{t:%H:%M},{v}"),
        ("Date,Revision date,Start time,v", "{t:%F},{n:%F} 07:12:33,{t:%H:%M},{v}"),
        ("Updated,Date,Hour,v", "{e:%F %T},{t:%F},{t.hour},{v}"),
    ],
)
def test_the_time_of_the_reading_goes_before_that_of_its_record(read, caplog, header, row):
    caplog.set_level(logging.INFO)
    assert_read(read(rows(header, row))["v"])
    assert "the time is taken from" in caplog.text
    assert not warnings(caplog)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("created_at,date,hour,v", "{t:%F %T},{t:%F},{t.hour},{v}"),
        ("last_updated,installed,v", "{t:%F %T},2020-01-01,{v}"),
        ("alku,loppu,v", "{t:%F %T},{e:%F %T},{v}"),
        ("local,utc,v", "{e:%F %T},{t:%F %T},{v}"),
    ],
)
def test_other_dates_that_are_no_rivals_change_nothing(read, caplog, header, row):
    step = HOUR / 4
    assert_read(read(rows(header, row, step=step))["v"], step=step)
    assert not warnings(caplog)


def test_dates_that_disagree_under_unknown_headers_give_a_warning(read, caplog):
    read(rows("julkaistu,aika,v", "{n:%F %T},{t:%F %T},{v}"))
    assert "taken from 'julkaistu', not from 'aika'" in warnings(caplog)


def test_dots_with_the_month_first(read, caplog):
    start = datetime(2024, 6, 5, tzinfo=UTC)
    assert_read(read(rows("time,v", "{t:%m.%d.%Y %T},{v}", start=start))["v"], start=start)
    for mark, row, count, warns in [
        (",", "{t:%d.%m.%Y %T},{v}", 48, False),
        (";", "{t:%d.%m.%Y %T};{v}", 24, False),
        (",", "{t:%m.%d.%Y %T},{v}", 24, True),
        (";", "{t:%m.%d.%Y %T};{v}", 48, True),
    ]:
        caplog.clear()
        read(rows(f"time{mark}v", row, count, start=start))
        assert ("date_order='mdy'" in warnings(caplog)) == warns


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Data;Hora;v", "{t:%Y/%m/%d};{t:%H%M} UTC;{v}"),
        ("Vuosi,Kk,Pv,Klo,v", "{t.year},{t.month},{t.day},{t:%H:%M},{v}"),
        ("Den,Měsíc,Rok,Čas,v", "{t.day},{t.month},{t.year},{t:%H:%M},{v}"),
        ("Rok,Month,Day,Hour,v", "{t.year},{t.month},{t.day},{t.hour},{v}"),
        ("time,v", "{t:%Y%m%d%H:%M},{v}"),
        ("date,time,v", '="{t:%F}","=""{t:%H:%M}""",="{v}"'),
    ],
)
@pytest.mark.parametrize("is_listed", [False, True])
def test_forms_of_time(read, header, row, is_listed):
    listed = header[:-2].replace(";", ",") if is_listed else None
    assert_read(read(rows(header, row), time_column=listed)["v"])


def test_date_parts_are_known_however_they_are_written(read):
    text = rows("Rok,Měsíc,Den,Čas,v", "{t.year}.0,{t.month}.0,{t.day}.0,{t:%H:%M},{v}")
    assert_read(read(text)["v"])
    with pytest.raises(SetupError, match=r"line 2: .* is not a valid time"):
        read(text.replace("2024.0", "", 1))


@pytest.mark.parametrize("form", ["%m/%d/%Y %T:250", "%m/%d/%Y %I:%M:%S %p.250"])
def test_milliseconds_in_odd_places(read, form):
    assert_read(read(rows("time,v", f"{{t:{form}}},{{v}}"))["v"], start=START + timedelta(seconds=0.25))


def test_a_running_time_with_days_has_no_use_for_a_zone(read, caplog):
    series = read("time,v\n0-23:00:00,1\n1-01:00:00,2\n", timezone="Europe/Helsinki")["v"]
    assert series.seconds.tolist() == [23 * 3600, 25 * 3600]
    assert "`timezone` is not used" in warnings(caplog)


@pytest.mark.parametrize(("first", "count", "warns"), [(5, 20, True), (245, 24, True), (0, 25, False)])
def test_part_of_a_day_that_looks_like_ends_gives_a_warning(read, caplog, first, count, warns):
    read(rows("time,v", "{t:%F %T},{v}", count, HOUR / 12, START + timedelta(minutes=first)))
    assert ("stamps='end'" in warnings(caplog)) == warns


@pytest.mark.parametrize(("usual", "warns"), [(6.5, True), (80, False)])
def test_nines_far_from_the_values_give_a_warning(read, caplog, usual, warns):
    read(f"time,v\n0,{usual}\n1,99.0\n2,{usual}\n")
    assert ("missing=99" in warnings(caplog)) == warns


@pytest.mark.parametrize(
    ("usual", "last", "count"),
    [("Power", "$OFF$", 48), ("Power", "End", 48), ("M1", "M2", 49), ("OK", "Low", 49)],
)
def test_a_closing_row_of_another_name_is_no_reading(read, caplog, usual, last, count):
    text = rows("VarName,time,v", usual + ",{t:%F %T},{v}") + f"{last},2024-06-16 00:00:00,48.5\n"
    assert_read(read(text)["v"], count)
    assert ("is left out" in warnings(caplog)) == (count == 48)
    assert_read(read(text, split_by="none")["v"], 49)


@pytest.mark.parametrize(
    ("header", "row", "units"),
    [
        ("time,Energy Wh (1),Efficiency (1)", "{v},1", ["Wh", "1"]),
        ("time,Power (1),Power (2)", "{v},1", ["", ""]),
        ("time,Mængde,Måleenhed", "{v},KWH", ["kWh"]),
        ("time,Tunnus,Yksikkö,Tyyppi,Määrä", "6430000000001,kWh,BN01,{v}", ["", "kWh"]),
        (
            "time,Mains (kWhs),Usage(Real energy in kilowatt-hours),Load (sites in PA)",
            "{v},1,1",
            ["kWh", "kWh", ""],
        ),
        ("time,Meter,Read Value,Read Type", "10000000001,{v},Active Import (kW)", ["", "kW"]),
        ("time,Cost,Plan", "{v},Usage (kWh)", [""]),
        ("Site,Kind,Unite,Step\nx,y,W,\ntime,Valeur", "{v}", ["W"]),
        ("Y_Unit_Label,Volts,Amps\n***\ntime,a,b", "{v},1", ["V", "A"]),
        ("LEVEL\nUNIT: m\nTEMPERATURE\nUNIT: °C\ntime,n,LEVEL,TEMPERATURE", "1,{v},1", ["", "m", "degC"]),
        ("UNIT: m\nUNIT: °C\ntime,a,b", "{v},1", ["", ""]),
        ("time,PTF (TL/MWh),Humidity", "{v},45.2 %RH", ["TL/MWh", "%"]),
    ],
)
def test_units_that_the_file_states(read, header, row, units):
    assert [series.unit for series in read(rows(header, "{t:%F %T}," + row)).series.values()] == units


@pytest.mark.parametrize(
    ("header", "row", "name", "offered"),
    [
        ("", "{t:%F},{t:%H},{v},1.25", "3", "1,2"),
        ("site,Local YYYY,MM,DD,HH24,MI format,v", "7,{t:%Y,%m,%d,%H,%M},{v}", "v", "2,3,4,5,6"),
        ("Date,Kontrolldatum,Start time,v", "{t:%F},{n:%F} 07:12:33,{t:%H:%M},{v}", "v", "Date,Start time"),
    ],
)
def test_the_offered_time_columns_give_the_right_times(read, header, row, name, offered):
    step = HOUR / 2 if header else HOUR
    text = rows(header, row, 96, step)
    assert offers(read, text) == [("time_column", offered)]
    assert_read(read(text, time_column=offered)[name], 96, step)


def test_ends_are_not_offered_beside_a_column_of_ends(read):
    hours = [0, 1, 3, 4, 5, 6]
    lines = [f"2024-03-31 0{a}:00,2024-03-31 0{b}:00,{a}\n" for a, b in pairwise(hours)]
    assert offers(read, "Fra,Til,v\n" + "".join(lines)) == [("timezone", "Europe/Berlin")]


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y", "%m.%d.%Y"])
def test_a_joined_file_settles_the_order_of_dates(written, caplog, form):
    days = [START - 2 * DAY, START - DAY]
    files = [
        written(rows("time,v", f"{{t:{form} %T}},{{v}}", 24, start=day), f"{day:%d}.csv") for day in days
    ]
    assert Table(files)["v"].seconds.tolist() == [(days[0] + n * HOUR).timestamp() for n in range(48)]
    assert not warnings(caplog)


def test_dates_of_another_form_settle_nothing(written):
    dotted = written("time,v\n12.06.2024 00:00,1\n", "a.csv")
    slashed = written("time,v\n06/13/2024 00:00,2\n", "b.csv")
    assert Table([dotted, slashed])["v"].seconds.tolist() == [(START - n * DAY).timestamp() for n in (2, 1)]


def test_only_files_with_the_same_header_settle_the_decimal_mark(written):
    doubtful = written("time;v\n0;1.250\n1;1.500\n", "a.csv")
    sibling = written("time;v\n2;1.750,5\n3;2,5\n", "b.csv")
    assert Table([doubtful, sibling])["v"].values.tolist() == [1250, 1500, 1750.5, 2.5]
    with pytest.raises(SetupError, match="ambiguous"):
        Table([doubtful, written("time;v;w\n2;1.750,5;1\n3;2,5;1\n", "c.csv")])


def test_solrad(read):
    values = "79.30   104.5 0    60.5 0 -9999.9 1     5.9 0    43.6 0" + "     0.382" * 4
    lines = [f" 2019  56  2 25  0  {minute}  0.000  {values}\n" for minute in (1, 2)]
    table = read(" Site\n   35.0 -106.6 1617 -7  version 1\n" + "".join(lines))
    assert (table["ghi"].unit, table["ghi"].values.tolist()) == ("W/m2", [104.5, 104.5])
    assert table["ghi"].seconds[0] == datetime(2019, 2, 25, tzinfo=UTC).timestamp()
