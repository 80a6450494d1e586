import copy
import math
import pickle
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from power_grid_model.utils import json_serialize

import orchestrator.studies.wind_mpc
from cosim import RunError, SetupError, System
from cosim.model import describe, initialize
from fmus.power_flow import PowerFlow
from fmus.power_flow_network import read_network

TWO_BUS = Path(__file__).parents[1] / "formats" / "network.toml"
ISLAND = Path(orchestrator.studies.wind_mpc.__file__).with_name("network.toml")


def solved(network=TWO_BUS, **inputs):
    grid = PowerFlow(network=network, **inputs)
    initialize(grid)
    return grid


def edited(folder, old, new):
    assert old in TWO_BUS.read_text()
    (folder / "edited.toml").write_text(TWO_BUS.read_text().replace(old, new))
    return folder / "edited.toml"


@settings(max_examples=25)
@given(st.floats(0, 15e3), st.floats(-3e3, 3e3), st.floats(0, 10e3))
def test_two_buses_agree_with_the_closed_form(generated, reactive, load):
    grid = solved(farm_power=generated, farm_reactive_power=reactive, town_load=load)
    p, q, r, x, source = 1e3 * (load - generated), 2e5 - 1e3 * reactive, 2.0, 4.0, 20e3
    half = source**2 / 2 - (r * p + x * q)
    voltage = math.sqrt(half + math.sqrt(half**2 - (r * r + x * x) * (p * p + q * q)))
    current = math.hypot(p, q) / voltage / math.sqrt(3)
    assert grid.far_voltage == pytest.approx(voltage / source, abs=1e-8)
    assert grid.feeder_loading == pytest.approx(current / 300, abs=1e-7)
    assert grid.losses == pytest.approx(3 * r * current**2 / 1e3, abs=1e-3)
    assert grid.mainland_power == pytest.approx(load - generated + grid.losses, abs=1e-3)


def test_the_ports_come_from_the_file():
    described = describe(PowerFlow(network=TWO_BUS))
    assert described.names("input") == [
        "farm_power",
        "farm_reactive_power",
        "town_load",
        "town_reactive_load",
    ]
    assert described.variables["town_load"].start == 1000.0


def test_power_grid_models_own_json_gives_the_same(tmp_path):
    (tmp_path / "grid.json").write_text(json_serialize(read_network(TWO_BUS).data), encoding="utf-8-sig")
    grid = solved(tmp_path / "grid.json", sym_gen_4_power=5000.0)
    assert grid.node_1_voltage == solved(farm_power=5000.0).far_voltage


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_gives_the_same(tmp_path, encoding):
    (tmp_path / "grid.toml").write_text("# Réseau\n" + TWO_BUS.read_text(), encoding=encoding, newline="\r\n")
    assert solved(tmp_path / "grid.toml").far_voltage == solved().far_voltage


def test_the_island_has_two_loops_and_carries_the_plant():
    network = read_network(ISLAND)
    branches = len(network.named("line")) + len(network.named("transformer"))
    assert branches - len(network.named("node")) + 1 == 2
    assert set(network.data["node"]["u_rated"]) == {63e3, 21e3}
    idle, full = solved(ISLAND), solved(ISLAND, plant_power=8000.0)
    assert 0.94 < idle.lowest_voltage < idle.pcc_voltage < full.pcc_voltage < full.highest_voltage < 1.05
    assert full.highest_loading < 1.0


def test_a_restored_copy_goes_on_exactly():
    grid = solved(ISLAND, plant_power=1000.0)
    grid.plant_power = 7000.0
    grid.step(0.0, 1.0)
    restored = copy.copy(PowerFlow(network=ISLAND))
    vars(restored).update(pickle.loads(pickle.dumps(grid.__getstate__())))
    for each in (grid, restored):
        each.plant_power = 3000.0
        each.step(1.0, 1.0)
    assert describe(restored).variables == describe(grid).variables


def test_a_flow_that_does_not_converge_names_the_time():
    system = System()
    system.add("grid", PowerFlow(network=TWO_BUS), step="10s")
    with system.start() as sim:
        sim.advance("30s")
        sim["grid.town_load"] = 1e5
        with pytest.raises(RunError, match=r"(?s)grid.*\b[34]0 ?s.*did not converge"):
            sim.advance("30s")


def test_an_injection_that_is_not_a_number_is_refused():
    grid = solved()
    grid.town_load = math.nan
    with pytest.raises(ValueError, match="town_load"):
        grid.step(0.0, 1.0)


def test_a_node_that_no_source_feeds_is_named(tmp_path, caplog):
    grid = solved(edited(tmp_path, "i_n = 300.0", "to_status = 0"))
    assert "No source feeds far" in caplog.text
    assert (grid.far_voltage, grid.lowest_voltage) == pytest.approx((0.0, 1.0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "format = 1"),
        ("format = 1", "format = 2", "newer cosim"),
        ("[line]", "[lines]", "Did you mean 'line'"),
        ("[line]", "[[line]]", r"headed \[line\]"),
        ("[line]", "[line", "not valid TOML.*line 11"),
        ('to_node = "far"', 'to_node = "farr"', "line.feeder.to_node.*Did you mean 'far'"),
        ("r1 = 2.0", "r = 2.0", "line.feeder.r is not a known key"),
        ("r1 = 2.0,", "", "r1.*missing.*feeder"),
        ("r1 = 2.0", 'r1 = "2 ohm"', "expected a number"),
        ("r1 = 2.0", "r1 = nan", "expected a number"),
        ("r1 = 2.0", "r1 = 2.0, to_status = 0.5", "whole number"),
        ("u_rated = 20e3", "u_rated = -1", "u_rated.*near, far"),
        ("far = {}", "far = { u_rated = 400 }", "voltage.*feeder"),
        ("far = {}", "far = 3", "node.far should be a table"),
        ("town =", "far =", "a name of its own"),
        ("town =", '"my town" =', "letters, digits"),
        ("sk = 1e20", "status = 0", "no source"),
    ],
)
def test_a_bad_file_is_refused_with_the_place_and_the_mend(tmp_path, old, new, message):
    with pytest.raises(SetupError, match=f"(?s)edited.toml: .*{message}"):
        PowerFlow(network=edited(tmp_path, old, new))


@pytest.mark.parametrize(
    "content", [b"", b"{}", b"{", b"\x00\xff\x00", b'{"type": "input", "data": 3}', None]
)
def test_a_file_that_is_no_network_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "grid.json").write_bytes(content)
    with pytest.raises(SetupError, match=r"grid\.json"):
        PowerFlow(network=tmp_path / "grid.json")
