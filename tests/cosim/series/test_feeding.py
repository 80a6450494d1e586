"""What inputs get from a table: by their exact names, held, and from text, items and arrays."""

import logging
import signal
from pathlib import Path
from xml.etree import ElementTree

import fmpy
import numpy as np
import pandas as pd
import pytest

from cosim import Input, Interrupted, Model, Output, SetupError, System, Table
from cosim.export import export_fmu
from cosim.master.stepping import memory
from cosim.master.stepping.engine import Engine
from orchestrator import load_scenario
from tests.support.fmus import probe_fmu
from tests.support.models import Integrator

INPUT = 'name="u" valueReference="0" causality="input" variability="continuous"'
DISCRETE = {INPUT: INPUT.replace("continuous", "discrete")}


class Room(Model):
    T_c: float = Input(0.0, unit="K")
    T_f: float = Input(0.0, unit="K")
    load_kw: float = Input(0.0, unit="K")
    outside: float = Input(0.0, unit="K")
    P: float = Input(0.0, unit="W")
    p: float = Input(1e5, unit="Pa")
    day: float = Input(0.0)
    hour: float = Input(0.0)
    flags: list[bool] = Input([False, False])
    triple: list[float] = Input([0.0, 0.0, 0.0], unit="W")
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y = self.outside


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "in.csv").write_text(text, "utf-8")
        return str(tmp_path / "in.csv")

    return write


@pytest.fixture
def modes(tmp_path):
    """An FMU whose items are words that otherwise mean 1, 0 and no value."""
    items = '<Item name="on" value="0"/><Item name="none" value="1"/><Item name="off" value="2"/>'
    old = '<Item name="off" value="1"/><Item name="on" value="2"/>'
    return probe_fmu(tmp_path / "modes.fmu", typed=True, replace={old: items, '"Enumeration_in"': '"mode"'})


@pytest.fixture
def lone(file):
    """The values that inputs get from --input, a second apart."""

    def run(text, *names, target=f"{__file__}:Room", stop=2):
        scenario = load_scenario(target, inputs=file(text), step=1, stop=stop, set=native_off(target))
        owner = scenario.context.name
        frame = scenario.run(signals=[f"{owner}.{name}" for name in names]).to_pandas()
        return [frame[name].tolist() for name in frame.columns[1:]]

    return run


def native_off(target):
    return {"Room.native": False} if str(target).endswith(":Room") else {}


def fed(table, component, connections, step=1, **options):
    system = System(step)
    system.add("t", table)
    system.add("c", component, **({"native": False} if isinstance(component, Model) else {}))
    for target, source in connections.items():
        system.connect(f"t.{source}", f"c.{target}", **options)
    return system


def seen(system, name, stop, **options):
    return system.run(stop, signals=[name], **options).to_pandas()[name].tolist()


@pytest.mark.parametrize("name", ["T_c", "T_f", "load_kw"])
def test_a_column_named_like_its_input_feeds_it_as_it_stands(lone, file, name):
    text = f"time,{name}\n0,300\n2,300\n"
    assert lone(text, name) == [[300] * 3]
    assert seen(fed(Table(file(text)), Room(), {name: name}), f"c.{name}", 1) == [300] * 2


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,T_c [degC]\n0,20\n2,20\n", {}),
        ("time,T_c\ns,degC\n0,20\n2,20\n", {}),
        ("time,T_c\n0,20 °C\n2,20 °C\n", {}),
        ("time,T_c\n0,20\n2,20\n", {"units": {"T_c": "degC"}}),
    ],
)
def test_a_stated_unit_is_still_converted(file, text, options):
    system = fed(Table(file(text), **options), Room(), {"T_c": "T_c"})
    assert seen(system, "c.T_c", 1) == pytest.approx([293.15] * 2)


@pytest.fixture
def named(tmp_path):
    """An FMU whose one input has any name and unit."""

    def build(name, unit):
        fmu = Path(fmpy.extract(str(export_fmu(Integrator(), tmp_path / "a.fmu")), str(tmp_path / "sum")))
        xml = ElementTree.parse(fmu / "modelDescription.xml")
        variable = xml.find(".//ScalarVariable[@name='u']")
        variable.set("name", name)
        variable.find("Real").set("unit", unit)
        xml.write(fmu / "modelDescription.xml")
        return fmu

    return build


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "unit"),
    [("f(s)", "ms"), ("flow in m", "mm"), ("x[kW]", "W"), ("P/kW", "K"), ("rain (0.1 mm)", "m")],
)
def test_a_unit_within_an_exact_name_is_part_of_the_name(lone, file, named, name, unit):
    fmu, text = named(name, unit), f"time,{name}\n0,3\n2,3\n"
    assert lone(text, name, target=fmu) == [pytest.approx([3] * 3)]
    result = fed(Table(file(text)), fmu, {name: name}).run(1, signals=[f"c.{name}"])
    assert result.to_pandas()[f"c.{name}"].tolist() == pytest.approx([3, 3])
    assert any("is named exactly like" in note for note in result.summary["notes"])


@pytest.mark.slow
def test_a_unit_beyond_an_exact_name_is_converted(file, named):
    fmu = named("f(s)", "ms")
    for text, options, value in [
        ("time,f(s) [s]\n0,3\n2,3\n", {}, 3000),
        ("time,f(s)\ns,s\n0,3\n2,3\n", {}, 3000),
        ("time,f(s)\ns,min\n0,3\n2,3\n", {}, 180_000),
        ("time,f(s),unit\n0,3,s\n2,3,s\n", {}, 3000),
        ("time,f(s)\n0,3\n2,3\n", {"units": {"f(s)": "s"}}, 3000),
        ("time,f (s)\n0,3\n2,3\n", {}, 3000),
    ]:
        system = fed(Table(file(text), **options), fmu, {"f(s)": "f(s)"})
        assert seen(system, "c.f(s)", 1) == pytest.approx([value] * 2), text


def test_a_guessed_unit_that_changes_values_is_told(file):
    table = Table(file("time,T_c,load_kw\n0,20,2\n2,20,2\n"))
    result = fed(table, Room(), {"outside": "T_c", "P": "load_kw"}).run(1, signals=["c.outside", "c.P"])
    assert result.to_pandas().iloc[0].tolist() == pytest.approx([0, 293.15, 2000])
    assert "T_c is taken to be in degC" in result.summary["warnings"][0]
    assert any("load_kw is taken to be in kW" in note for note in result.summary["notes"])


def test_data_in_place_of_a_column_is_taken_by_the_same_rule(file, tmp_path, modes):
    (tmp_path / "old.csv").write_text("time,T_c,mode\n0,1,none\n2,1,off\n")
    (tmp_path / "s.toml").write_text(
        f"[components]\nt.table = 'old.csv'\nc = {{ model = '{__file__}:Room', native = false }}\n"
        f"m.fmu = '{modes}'\n[connections]\n'c.T_c' = 't.T_c'\n'm.mode' = 't.mode'\n"
    )
    data = {"T_c": file("time,T_c\n0,300\n2,300\n")}
    result = load_scenario(tmp_path / "s.toml", data=data, step=2).run(signals=["c.T_c", "m.mode"])
    assert result.to_pandas().values.tolist() == [[0, 300, 1], [2, 300, 2]]


def test_an_exact_name_wins(lone):
    assert lone("time,P\n0,3\n2,3\n", "P", "p") == [[3] * 3, [1e5] * 3]
    assert lone("time,p,P\n0,3,4\n2,3,4\n", "P", "p") == [[4] * 3, [3] * 3]
    assert lone("time,P_kw\n0,3\n2,3\n", "P", "p") == [[3000] * 3, [1e5] * 3]
    with pytest.raises(SetupError, match="fits P and p"):
        lone("time,P.\n0,3\n2,3\n", "P")


def test_inputs_named_like_parts_of_a_date_are_inputs(lone):
    assert lone("time,day,hour\n0,1,4\n2,3,6\n", "day", "hour") == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize("kernel", [False, True])
@pytest.mark.parametrize("variability", ["continuous", "discrete"])
def test_jumps_and_discrete_reals_are_as_in_fmpy(file, tmp_path, variability, kernel):
    fmu = Path(fmpy.extract(str(export_fmu(Integrator(), tmp_path / "a.fmu")), str(tmp_path / "sum")))
    xml = ElementTree.parse(fmu / "modelDescription.xml")
    xml.find(".//ScalarVariable[@name='u']").set("variability", variability)
    xml.write(fmu / "modelDescription.xml")
    path = file("time,u\n0,1\n0.30000000000000004,2\n1,3\n1,-4\n1.5,6\n1.5,7\n1.5,8\n2,0\n")
    theirs = fmpy.simulate_fmu(str(fmu), input=fmpy.read_csv(path), output_interval=0.1, stop_time=2)
    ours = load_scenario(fmu, inputs=path, step=0.1, stop=2).run(kernel=kernel).to_pandas()
    assert ours["sum.y"].to_numpy() == pytest.approx(theirs["y"], abs=1e-12)


def test_a_discrete_real_is_held_in_a_mean_ahead_and_across_a_gap(file, tmp_path):
    fmu = probe_fmu(tmp_path / "probe.fmu", replace=DISCRETE)
    table = Table(file("time,u\n0,0\n1,\n3,90\n8,10\n"))
    assert seen(fed(table, fmu, {"u": "u"}), "c.u", 4) == [0, 0, 0, 90, 90]
    assert seen(fed(table, fmu, {"u": "u"}, 2, reduce="mean"), "c.u", 6)[:3] == [0, 45, 90]

    both = fed(table, fmu, {"u": "u"})
    both.add("room", Room(), native=False)
    both.connect("t.u", "room.P")
    assert (seen(both, "c.u", 3), seen(both, "room.P", 3)) == ([0, 0, 0, 90], [0, 30, 60, 90])

    vector = 'name="vector" valueReference="51" causality="input"'
    fmu = probe_fmu(
        tmp_path / "3.fmu", "3", arrays=True, replace={vector: f'{vector} variability="discrete"'}
    )
    assert seen(fed(table, fmu, {"vector": "u"}, ahead=2), "c.vector[1]", 3) == [0, 90, 90, 90]


@pytest.mark.parametrize(
    "cells",
    [["hello", "", "a – b’s"], ["007", "1.50", "1e3"], ["on", "off", "n/a"], ["12:30", "12:45", "13:00"]],
)
def test_text_arrives_as_it_is_written(lone, tmp_path, cells):
    fmu = probe_fmu(tmp_path / "probe.fmu", typed=True)
    text = "time,String_in\n" + "".join(f'{t},"{cell}"\n' for t, cell in enumerate(cells))
    assert lone(text, "String_out", target=fmu, stop=3)[0][1:] == cells


def test_text_in_a_guessed_encoding_is_told(tmp_path, modes):
    (tmp_path / "old.csv").write_text("time,city\n0,Zürich\n2,Bern\n", "cp1252")
    result = fed(Table(tmp_path / "old.csv"), modes, {"String_in": "city"}).run(1)
    assert result.final["c.String_out"] == "Zürich"
    assert "`encoding`" in result.summary["warnings"][0]


def test_bytes_switches_and_items_arrive(lone, tmp_path):
    fmu = probe_fmu(tmp_path / "probe.fmu", "3", typed=True)
    text = "time,Binary_in,Boolean_in,Enumeration_in\n0,0010,true,on\n1,00ff,False,off\n2,1e10,true,on\n"
    assert lone(text, "Binary_in", "Boolean_in", "Enumeration_in", target=fmu) == [
        [b"\x00\x10", b"\x00\xff", b"\x1e\x10"],
        [True, False, True],
        [2, 1, 2],
    ]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [("on off on", [0, 2, 0]), ("none none none", [1, 1, 1]), ("off 1 on", [2, 1, 0]), ("2 1 0", [2, 1, 0])],
)
def test_an_item_goes_before_what_its_word_usually_means(lone, modes, cells, numbers):
    text = "time,mode\n" + "".join(f"{t},{cell}\n" for t, cell in enumerate(cells.split()))
    assert lone(text, "mode", target=modes) == [numbers]


def test_a_column_is_recorded_and_disturbed_as_its_inputs_read_it(file, modes):
    system = fed(Table(file("time,mode\n0,off\n3,on\n")), modes, {"mode": "mode"})
    system.add("twin", modes)
    system.connect("t.mode", "twin.mode")
    system.schedule("t.mode", at=1, until=2, override=1)
    assert seen(system, "t.mode", 3) == seen(system, "twin.mode", 3) == [2, 1, 2, 0]


def test_one_column_may_be_a_switch_an_item_and_a_text(file, modes):
    inputs = {"mode": 2, "Boolean_in": False, "String_in": "off"}
    system = fed(Table(file("time,s\n0,off\n3,on\n")), modes, dict.fromkeys(inputs, "s"))
    assert {name: seen(system, f"c.{name}", 1)[0] for name in inputs} == inputs


def test_a_frame_may_hold_items(modes):
    table = Table(pd.DataFrame({"time": [0, 2], "mode": ["off", "none"]}))
    assert seen(fed(table, modes, {"mode": "mode"}), "c.mode", 2) == [2, 2, 1]


@pytest.mark.parametrize("first", [(1, 2, 3), (100, 200, 300), (2000, 10, 10), (-1.5, 0.25, 1e-9)])
def test_an_array_in_one_cell_is_interpolated_by_element(lone, first):
    rows = [" ".join(f"{value + shift:.15g}" for value in first) for shift in (0, 2)]
    got = lone(f"time,triple\n0,{rows[0]}\n2,{rows[1]}\n", "triple")
    assert np.array(got) == pytest.approx(np.add.outer(first, [0, 1, 2]))


@pytest.mark.parametrize("order", [1, -1])
def test_an_array_has_a_unit_elements_and_switches(file, order):
    table = Table(file("a [kW];time;b\n1 2 3;0;true false\n3 4 5;2;false true\n"))
    system = fed(table, Room(), dict([("triple", "a"), ("P", "a[1]"), ("flags", "b")][::order]))
    assert seen(system, "c.triple[0]", 2) == [1000, 2000, 3000]
    assert seen(system, "c.triple[2]", 2) == [3000, 4000, 5000]
    assert seen(system, "c.P", 2) == [2000, 3000, 4000]
    assert seen(system, "c.flags[1]", 2) == [False, False, True]


@pytest.mark.parametrize(
    ("column", "cells", "message"),
    [
        ("Enumeration_in", ("on", "of"), "'of' at 2 s is not an item.*'off'"),
        ("Enumeration_in", ("true", "false"), "'true' at 0 s is not an item"),
        ("Binary_in", ("00", "xyz"), "'xyz' at 2 s is not hexadecimal"),
        ("vector", ("1 2", "1 2 3"), "has 3 values, but the first has 2"),
        ("vector", ("1 2 3", "1 2 3"), "3 values cannot feed 2"),
        ("vector", ("1 2", "1 x"), "'x' at 2 s is not a number"),
        ("u", ("high", "low"), "holds text"),
    ],
)
def test_a_cell_that_does_not_fit_is_named(lone, tmp_path, column, cells, message):
    fmu = probe_fmu(tmp_path / "probe.fmu", "3", typed=True, arrays=True)
    with pytest.raises(SetupError, match=message):
        lone(f"time,{column}\n0,{cells[0]}\n2,{cells[1]}\n", "y", target=fmu)


def test_text_that_feeds_nothing_is_not_recorded(file):
    system = fed(Table(file("time,P,remark\n0,1,a\n2,1,b\n")), Room(), {"P": "P"})
    assert list(system.run(2).units) == ["t.P", "c.y"]
    with pytest.raises(SetupError, match="has no column of values"):
        fed(Table(file("time,remark\n0,a\n2,b\n")), Room(), {}).run(2)


def test_texts_outlast_their_collection_and_a_resume_before_time_0(file, tmp_path, monkeypatch, caplog):
    words = [f"word {t}" for t in range(-6, 3)]
    table = Table(file("time,w\n" + "".join(f"{word[5:]},{word}\n" for word in words)))
    system = fed(table, probe_fmu(tmp_path / "probe.fmu", typed=True), {"String_in": "w"})
    options = {"start": -6, "out": tmp_path / "out", "resume": True, "report": False}
    run_towards = Engine.run_towards

    def one_step(engine, target):
        run_towards(engine, engine.after_next_instant())
        if engine.time == -3:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(memory, "_SPARE_TEXTS", 0)
    monkeypatch.setattr(Engine, "run_towards", one_step)
    with pytest.raises(Interrupted):
        seen(system, "c.String_out", 3, **options)
    with caplog.at_level(logging.INFO, "cosim"):
        assert seen(system, "c.String_out", 3, **options)[1:] == words
    assert "Resumed at -3s" in caplog.text


@pytest.mark.parametrize("step", [1e-6, 1e-7, 2e-9])
def test_rows_far_closer_than_a_microsecond(step):
    system = System(step)
    system.add("t", Table(pd.DataFrame({"time": step * np.arange(6), "x": np.arange(6.0)})))
    assert list(system.run(round(4 * step, 12)).to_pandas()["t.x"]) == pytest.approx([0, 1, 2, 3, 4])


@pytest.mark.parametrize(("header", "other"), [("V-", "V+"), ("-u", "u"), ("x[12]", "x[1,2]"), ("x'", "x")])
def test_a_sign_or_a_prime_makes_another_name(file, header, other):
    table = Table(file(f'time,"{header}",k\n0,1,1\n1,2,2\n'))
    assert table.find(other) is None and table.find(header.swapcase()) is not None


def test_a_long_gap_in_several_columns_is_one_error(file):
    rows = "".join(f"{hour * 3600},1,2\n" for hour in (*range(20), *range(40, 60)))
    system = System("1h")
    system.add("t", Table(file(f"time,a,b\n{rows}")))
    with pytest.raises(SetupError, match=r"^t\.a, t\.b: .*no data") as refusal:
        system.run("50h")
    assert len(refusal.value.faults) == 1


def test_phases_are_no_units_and_a_unit_after_a_bracketed_name_counts(tmp_path):
    (file := tmp_path / "d.csv").write_text("time,i_a,i_b,temp_c,f(s) [kHz]\n0,1,2,3,4\n1,1,2,3,4\n")
    units = {name: series.unit for name, series in Table(file).series.items()}
    assert units == {"i_a": "", "i_b": "", "temp_c": "degC", "f(s)": "kHz"}
