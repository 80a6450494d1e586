"""Network files of other tools, and the power flow with generators that control their voltage."""

import cmath
import csv
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orchestrator.studies.wind_mpc
from cosim import RunError, SetupError, System
from cosim.model.declaration import initialize
from fmus import DynamicGrid, PowerFlow
from fmus.grid.phasor.sparse import SparseSystem
from fmus.grid.power_flow_network import read_network
from tests.support.grids import raw, written

TWO_BUSES = raw(
    {1: 3, 2: 2}, [(1, 0, 100, 0.2), "2,'1',60,0,5,-5,1.02,0,100"], [(1, 2, 0, 0.25)], [(2, 10, 0)]
)

# One network in each format: a transformer off its ratio, a charged line, a shunt, a load and two generators.
V33 = raw(
    {1: 3, 2: 1, 3: 2},
    ["1,'1',0,0,99,-99,1.01,0,100", "3,'1',30,0,99,-99,1.02,0,100"],
    ["2,3,'1',0.02,0.1,0.04,50"],
    [(2, 70, 20)],
    ["1,2,0,'1',1,1,1,0,0,2,'T',1\n0.006,0.08,100\n1.05,0,0,80\n1.0,0"],
    ["2,'1',1,1,8"],
)
V35 = (
    """@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ
0, 100.0, 35, 0, 1, 50.0 / a comment
it's a title

GENERAL, THRSHZ=0.0001
RATING, 1, "RATE1 ", "RATING SET 1"
0 / END OF SYSTEM-WIDE DATA
@! I,'NAME', BASKV, IDE
1,'A/B, C',20.0,3
2 'B' 20.0 1
3,'',20.0,2,,,,1.0,0.0
0 /
2,'1 ',1,1,1,75,20,0,0,0,0,1,1,0,5,0,1
0 /
2,'1',1,1,5
0 /
1,'1',0,0,99,-99,1.01,0,0,100,0,1,0,0,1,1
3,'1',30,0,99,-99,1.02,0,0,100,0,1,0,0,1,1
3,'2',30,0,99,-99,1.02,0,0,100,0,1,0,0,1,0
0 /
2,-3,'1',2.0E-2,0.1,0.04,'name',50,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,1
0 /
0 / END OF SYSTEM SWITCHING DEVICE DATA
1,2,0,'1',2,2,1,0,0,2,'T',1
0.003,0.04,50
21.0,0,0,80
20.0,0
"""
    + "0 /\n" * 11
    + "2,'1',1,0,1,1.05,0.95,0,0,100,'',3.0\n0 /\nQ\n"
)
MATPOWER = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;  % MVA
mpc.bus = [
  1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
  2 1 70 20 1 8 1 1 0 20 1 1.1 0.9;  % the town
  3 2 0 0 0 0 1 1 0 20 1 1.1 0.9
];
mpc.gen = [1, 0, 0, Inf, -Inf, 1.01, 100, 1, 200, 0; 3, 30, 0, 99, -99, 1.02, 100, 1, 50, 0];
mpc.branch = [
  1 2 0.006 0.08 0 80 0 0 1.05 0 1;
  2 3 0.02 0.1 0.04 50 0 0 0 0 1;
];
"""


def pandapower_file(**more):
    def frame(*rows):
        table = {"columns": list(rows[0]), "index": list(range(1, len(rows) + 1))}
        return {"_object": json.dumps({**table, "data": [list(row.values()) for row in rows]})}

    line = {"from_bus": 2, "to_bus": 3, "length_km": 2, "r_ohm_per_km": 0.04, "x_ohm_per_km": 0.2}
    line |= {"c_nf_per_km": 1e9 * 0.04 / 4 / 2 / (100 * math.pi), "max_i_ka": 50 / 20 / math.sqrt(3)}
    transformer = {"hv_bus": 1, "lv_bus": 2, "sn_mva": 80, "vn_hv_kv": 20, "vn_lv_kv": 20, "pfe_kw": 0}
    transformer |= {"vk_percent": 80 * math.hypot(0.006, 0.08), "vkr_percent": 0.48, "i0_percent": 0}
    transformer |= {"tap_side": "hv", "tap_pos": 2, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    net = {
        "bus": frame(*[{"vn_kv": 20}] * 3),
        "line": frame(line),
        "trafo": frame(transformer),
        "load": frame({"bus": 2, "p_mw": 35, "q_mvar": 10, "scaling": 2}),
        "shunt": frame({"bus": 2, "p_mw": 1, "q_mvar": -8}),
        "ext_grid": frame({"bus": 1, "vm_pu": 1.01}),
        "gen": frame({"bus": 3, "p_mw": 30, "vm_pu": 1.02, "sn_mva": None}),
    }
    net |= {kind: frame(row) for kind, row in more.items()}
    return json.dumps({"_class": "pandapowerNet", "_object": {"sn_mva": 1, "f_hz": 50, **net}})


def solved(path, **inputs):
    grid = PowerFlow(path, **inputs)
    initialize(grid)
    return grid


def phasor(grid, bus):
    return cmath.rect(getattr(grid, f"bus_{bus}_voltage"), math.radians(getattr(grid, f"bus_{bus}_angle")))


@settings(max_examples=30)
@given(st.integers(1, 12), st.integers(0, 2**31))
def test_the_elimination_agrees_with_a_dense_solver(size, seed):
    random = np.random.default_rng(seed)
    system = SparseSystem(
        size, [(a, b) for a, b in random.integers(size, size=(2 * size, 2)).tolist() if a != b]
    )
    dense, right = np.zeros((2 * size, 2 * size)), random.normal(size=2 * size)
    for (row, column), entry in system.entries().items():
        block = random.normal(size=(2, 2)) + (row == column) * np.array([[0, -30], [30, 0]])
        dense[2 * row : 2 * row + 2, 2 * column : 2 * column + 2] = block
        system.put(entry, *block.flat)
    system.x, system.y = list(right[::2]), list(right[1::2])
    assert system.factor()
    system.solve()
    assert np.column_stack([system.x, system.y]).ravel() == pytest.approx(np.linalg.solve(dense, right))


def test_a_generator_holds_its_voltage(tmp_path, caplog):
    grid = solved(written(tmp_path, TWO_BUSES))
    angle = math.asin(0.5 * 0.25 / 1.02)
    assert phasor(grid, 2) == pytest.approx(cmath.rect(1.02, angle))
    assert grid.gen_2_1_reactive_power == pytest.approx(1e5 * 1.02 * (1.02 - math.cos(angle)) / 0.25)
    assert grid.gen_1_1_power == pytest.approx(-50e3)
    assert "gen_2_1 is beyond its limits" in caplog.text


def test_a_generator_at_its_reactive_limit_lets_the_voltage_go(tmp_path):
    grid = solved(written(tmp_path, TWO_BUSES), reactive_limits=True)
    half = 0.5 + 0.25 * 0.05
    assert grid.gen_2_1_reactive_power == pytest.approx(5e3)
    assert grid.bus_2_voltage == pytest.approx(
        math.sqrt(half + math.sqrt(half**2 - 0.25**2 * (0.5**2 + 0.05**2)))
    )


@pytest.mark.parametrize("text", [V33, V35, MATPOWER, pandapower_file()], ids=["33", "35", "m", "json"])
def test_each_format_satisfies_kirchhoffs_law(tmp_path, text):
    grid = solved(written(tmp_path, text, "network.txt"))
    one, two, three = (phasor(grid, bus) for bus in (1, 2, 3))
    through, along = (one / 1.05 - two) / (0.006 + 0.08j), (three - two) / (0.02 + 0.1j)
    assert (abs(one), abs(three)) == pytest.approx((1.01, 1.02))
    assert two * (through + along - two * (0.01 + 0.08j + 0.02j)).conjugate() == pytest.approx(0.7 + 0.2j)
    assert (three * along.conjugate()).real == pytest.approx(0.3)
    assert grid.losses == pytest.approx(1e5 * (0.006 * abs(through) ** 2 + 0.02 * abs(along) ** 2))
    ends = abs(along + 0.02j * three), abs(along - 0.02j * two)
    assert grid.line_2_3_1_loading == pytest.approx(max(ends) / 0.5)


@pytest.mark.parametrize(
    "record",
    [
        "1,2,0,'1',1,1,1,0.001,-0.004\n0.006,0.08\n1.05,0,150\n0.98",
        "1,2,0,'1',2,2,1,0.001,-0.004\n0.003,0.04,50\n21.0,0,150\n19.6",
        f"1,2,0,'1',3,3,2,1e5,{2 * math.hypot(0.001, 0.004)}\n"
        f"1.5e5,{math.hypot(0.003, 0.04)},50\n1.05,20,150\n1,19.6",
    ],
)
def test_the_three_ways_to_give_a_transformer(tmp_path, record):
    load = "2,'1',1,1,1,0,0,0,0,50,-20"  # an admittance
    grid = solved(written(tmp_path, raw({1: 3, 2: 1}, [(1, 0, 100, 0.2)], [], [load], [record])))
    seen = 1 / (0.5 - 0.2j) / 0.98**2
    current = 1 / cmath.rect(1.05, math.radians(150)) / (seen + 0.006 + 0.08j)
    assert phasor(grid, 2) == pytest.approx(0.98 * seen * current)
    assert grid.losses == pytest.approx(1e5 * (0.001 + 0.006 * abs(current) ** 2))


def test_three_windings_are_a_star_even_with_an_arm_of_zero(tmp_path):
    record = "1,2,3,'1',1,1,1,0,0,2,'T',1\n0,0.1,100,0,0.2,100,0,0.3,100\n1\n1\n1"
    text = raw({1: 3, 2: 1, 3: 1}, [(1, 0, 100, 0.2)], [], ["3,'1',1,1,1,0,0,0,0,0,-100"], [record])
    grid = solved(written(tmp_path, text))
    assert (grid.bus_2_voltage, grid.bus_3_voltage) == pytest.approx((1.2 / 1.3, 1 / 1.3))


def meshed_star(reactance):
    """The second arm is (0.3 - reactance) / 2. The file has a solved case's angles, far from the star's."""
    record = f"1,2,3,'1',1,1,1,0,0,2,'T',1\n0,0.1,100,0,0.2,100,0,{reactance},100,1.0,0.0\n1\n1\n1"
    text = raw({1: 3, 2: 1, 3: 1}, [(1, 0, 100, 0.2)], [], [(2, 125, 50)], [record])
    for bus, kind, angle in ((1, 3, 20), (2, 1, 13), (3, 1, 13)):
        text = text.replace(f"'B{bus}',20.0,{kind}", f"'B{bus}',20.0,{kind},1,1,1,0.95,{angle}")
    return text


def behind(reactance, active, reactive):
    """The upper solution for a load's voltage, from a source of 1 pu."""
    half = 0.5 - reactance * reactive
    return math.sqrt(half + math.sqrt(half**2 - reactance**2 * (active**2 + reactive**2)))


@pytest.mark.parametrize("reactance", [0.299, 0.3, 0.30001, 0.2999999, 0.3 + 1e-11])
def test_a_short_arm_of_a_star_gives_the_upper_solution(tmp_path, reactance):
    path = written(tmp_path, meshed_star(reactance))
    initialize(dynamic := DynamicGrid(path))
    for grid in (solved(path), dynamic):
        assert grid.bus_2_voltage == pytest.approx(behind(0.1, 1.25, 0.5), abs=2e-6)


@settings(max_examples=40)
@given(
    st.floats(0.02, 1.5), st.floats(-180, 180), st.sampled_from([0, 1e-4, 0.05]), st.sampled_from([50, 150])
)
def test_any_start_in_the_file_gives_the_upper_solution(tmp_path_factory, voltage, angle, short, load):
    lines = [(1, 2, 0, 0.2), (2, 3, 0, short)]
    text = raw({1: 3, 2: 1, 3: 1}, [(1, 0, 100, 0.2)], lines, [(3, load, 20)])
    text = text.replace("'B3',20.0,1", f"'B3',20.0,1,1,1,1,{voltage},{angle}")
    text = text.replace("'B2',20.0,1", "'B2',20.0,1,1,1,1,0.4,-30")
    grid = solved(written(tmp_path_factory.getbasetemp(), text))
    assert grid.bus_3_voltage == pytest.approx(behind(0.2 + short, load / 100, 0.2), abs=1e-5)


@pytest.mark.parametrize("model", [PowerFlow, DynamicGrid])
def test_a_solution_below_half_the_voltage_gets_a_warning(tmp_path, caplog, model):
    text = raw({1: 3, 2: 1}, [(1, 0, 1000, 0.2)], [(1, 2, 0, 0.2)], ["2,'1',1,1,1,0,0,0,0,0,-1000"])
    initialize(grid := model(written(tmp_path, text)))
    assert grid.bus_2_voltage == pytest.approx(1 / 3)
    assert caplog.text.count("lowest voltage is 0.333 pu") == 1


@pytest.mark.parametrize("model", [PowerFlow, DynamicGrid])
def test_no_solution_is_told_in_plain_words(tmp_path, model):
    system = System(step=1)
    path = written(tmp_path, TWO_BUSES.replace("1,1,1,10,0", "1,1,1,600,0"))
    system.add("grid", model(path), native=False)
    with pytest.raises(RunError, match=r"0 s: the power flow did not converge.*network file$"):
        system.run(stop=1)


@pytest.mark.parametrize("bus", [1, 3])
@pytest.mark.parametrize("is_slack", [True, False])
def test_an_external_grid_that_is_off_sets_no_angle(tmp_path, bus, is_slack):
    off = {"bus": bus, "vm_pu": 1.0, "va_degree": 30, "in_service": False}
    text = pandapower_file(ext_grid=off, gen={"bus": 3, "p_mw": 30, "vm_pu": 1.02, "slack": is_slack})
    assert solved(written(tmp_path, text)).bus_3_angle == 0


def test_the_reference_power_flow(measured):
    grid = solved(measured("phasor/three_machines.raw"))
    with measured("phasor/three_machines_power_flow.csv").open() as file:
        for row in csv.DictReader(file):
            wanted = cmath.rect(float(row["voltage_pu"]), math.radians(float(row["angle_deg"])))
            assert abs(phasor(grid, row["bus"]) - wanted) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case9", "case14", "case89pegase", "create_cigre_network_mv"])
def test_the_cases_that_pandapower_ships(tmp_path, name):
    pandapower = pytest.importorskip("pandapower", reason="needs pandapower, of the validation extra")
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    pandapower.to_json(net, str(tmp_path / "net.json"))
    pandapower.runpp(net, numba=False, calculate_voltage_angles=True)
    grid = solved(tmp_path / "net.json")
    for bus, row in net.res_bus.iterrows():
        assert abs(phasor(grid, bus) - cmath.rect(row.vm_pu, math.radians(row.va_degree))) < 1e-7


def test_the_dynamic_grid_starts_where_power_grid_model_does():
    network = Path(orchestrator.studies.wind_mpc.__file__).with_name("network.toml")
    theirs, ours = solved(network, plant_power=7000.0), DynamicGrid(network, plant_power=7000.0)
    initialize(ours)
    for name in ("pcc_voltage", "gardel_21kv_voltage", "plant_cable_loading", "lowest_voltage"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-5)
    assert ours.jarry_power == pytest.approx(theirs.jarry_power, rel=0.01)  # less the loss in its impedance


def test_an_overloaded_branch_is_named_once(tmp_path, caplog):
    system = System(step=1)
    system.add("grid", pickle.loads(pickle.dumps(PowerFlow(written(tmp_path, V33)))))
    system.schedule("grid.bus_3_power", at=2, set=40e3)
    final = system.run(stop=5).final
    assert final["grid.highest_loading"] == final["grid.line_2_3_1_loading"] > 1.3
    assert caplog.text.count("Overload") == 1
    assert f"Overload at 2 s: line_2_3_1 carries {final['grid.highest_loading']:.0%}" in caplog.text


def test_an_overload_is_named_in_a_toml_network_too(caplog):
    solved(Path(__file__).parents[2] / "formats" / "network.toml", farm_power=15e3).step(0.0, 1.0)
    assert "feeder carries 1" in caplog.text


def test_a_load_beyond_the_nose_is_an_error(tmp_path):
    with pytest.raises(ValueError, match="did not converge"):
        solved(written(tmp_path, TWO_BUSES), load_2_1_load=600e3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (V33.replace("2,3,'1'", "2,9,'1'"), "line 15: there is no bus 9"),
        (V33.replace("0.02,0.1", "0.02,abc"), "line 15: field 5 should be a number"),
        (V33.replace(", 33,", ", 29,"), "version 31 to 35"),
        (V33[: V33.index("1.05,0")], "ends in the middle"),
        (V33.replace("3,'B3'", "2,'B3'"), "two buses 2"),
        (V33.replace("3,'1',30", "1,'1',30"), "gen_1_1 occurs 2 times"),
        (V33.replace("Q\n", "0 /\n'LINK',1,5.0\n"), "two-terminal DC devices are not modelled"),
        (MATPOWER + "mpc.branch(:, 3) = mpc.branch(:, 3) / 4;\n", "changes its tables with code"),
        (MATPOWER.replace("2 1 70", "2 70"), "row 2 of mpc.bus has 12 columns"),
        (pandapower_file(xward={"bus": 1}), "xward elements are not modelled"),
        (pandapower_file()[:-30], "not a complete pandapower network"),
        ("", "not a network"),
    ],
    ids=lambda text: text if len(text) < 50 else "",
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(SetupError, match=f"case.raw: .*{message}"):
        PowerFlow(written(tmp_path, text))


@settings(max_examples=80)
@given(st.sampled_from([V33, V35, MATPOWER]), st.data())
def test_a_damaged_file_never_gives_a_traceback(tmp_path_factory, text, data):
    at = data.draw(st.integers(0, len(text)))
    damaged = (
        text[:at] + data.draw(st.text("0-,'/ \n9e", max_size=3)) + text[at + data.draw(st.integers(0, 6)) :]
    )
    try:
        grid = solved(written(tmp_path_factory.getbasetemp(), damaged))
    except SetupError:
        return
    except ValueError as error:
        assert "did not converge" in str(error)
    else:
        assert math.isfinite(grid.losses)


def test_a_file_that_may_have_lost_its_switched_shunts_gets_a_warning(tmp_path, caplog):
    solved(written(tmp_path, V33))
    assert "ends early" not in caplog.text
    solved(written(tmp_path, V33.removesuffix("Q\n")))
    assert "ends early" in caplog.text


def test_a_source_takes_a_machine_by_its_name(tmp_path):
    network = Path(__file__).parents[2] / "formats" / "network.toml"
    name = read_network(network).named("source")[0]
    grid = DynamicGrid(
        network, written(tmp_path, f"'{name}' 'GENROU' 1 6 .04 .6 .06 3 0 2 2 .3 .5 .2 .1 0 0 /")
    )
    assert getattr(grid, name).inertia == 3
