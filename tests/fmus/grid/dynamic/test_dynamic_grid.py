import math

import fmpy
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import Parameter, SetupError, System
from cosim.export import export_fmu
from cosim.export.translate.program import translate
from cosim.model.declaration import initialize
from fmus import DynamicGrid
from fmus.grid.phasor import Governor, Integrator
from tests.support.grids import advance, raw, started, written

# Two machines with 5 % droop, and a load beside each. No branch has losses.
PAIR = raw(
    {1: 3, 2: 2, 3: 1, 4: 1},
    [(1, 0, 100, 0.2), (2, 30, 100, 0.2)],
    [(1, 3, 0, 0.05), (3, 4, 0, 0.1), (2, 4, 0, 0.05)],
    [(3, 50, 10), (4, 20, 5)],
)
GOVERNED = "".join(f"{bus} 'GENCLS' 1 2 0 /\n{bus} 'TGOV1' 1 0.05 0.1 1 0 0 0 0 /\n" for bus in (1, 2))
# A stiff source whose voltage follows nothing, and a load behind a line.
FEEDER = raw({1: 3, 2: 1}, [(1, 0, 1e6, 0.01)], [(1, 2, 0, 0.2)], [(2, 50, 20)])
INFINITE = "1 'GENCLS' 1 0 0 /\n"
CONSTANT_POWER = {"power_share": 1.0, "reactive_power_share": 1.0}


class Lagging(Governor):
    gain: float = Parameter(20.0, "1")
    time: float = Parameter(0.5, "s")
    torque = Integrator()

    def start(self, torque):
        self.torque.start(torque)

    def respond(self, order, speed, load):
        return self.torque.lag(order - self.gain * speed, self.time)


class OwnGrid(DynamicGrid):
    models = {**DynamicGrid.models, "LAG": Lagging}  # noqa: RUF012


@pytest.fixture(scope="module")
def reference_fmu(tmp_path_factory, measured):
    grid = DynamicGrid(measured("phasor/three_machines.raw"), measured("phasor/three_machines.dyr"))
    return export_fmu(grid, tmp_path_factory.mktemp("grid") / "Grid.fmu")


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.05, 1.0])
@pytest.mark.parametrize(
    ("event", "inputs"),
    [
        ("generator_trip", {"gen_3_1_connected": False}),
        ("line_trip", {"line_4_5_1_connected": False}),
        ("load_step", {f"load_{bus}_1_scale": 1.1 for bus in (5, 7, 9)}),
    ],
)
def test_the_reference_from_andes(reference_fmu, measured, event, inputs, step):
    wanted = pd.read_csv(measured(f"phasor/three_machines_{event}.csv"))[:: round(step / 0.05)]
    system = System(step=step)
    system.add("grid", reference_fmu)
    for name, value in inputs.items():
        system.schedule(f"grid.{name}", at=1, set=value)
    found = system.run(stop=float(wanted.time.iloc[-1])).to_pandas()
    for bus in (1, 2, 3):
        assert np.abs(found[f"grid.gen_{bus}_1_frequency"].values - wanted[f"speed_{bus}_hz"]).max() < 2e-4
    for bus in range(1, 10):
        assert np.abs(found[f"grid.bus_{bus}_voltage"].values - wanted[f"voltage_{bus}_pu"]).max() < 1e-5


@pytest.mark.slow
def test_another_importer_runs_the_export_with_its_own_load(reference_fmu):
    values = {"load_5_1_scale": 1.2, "gen_1_1.governor.droop": 0.03}
    rows = fmpy.simulate_fmu(str(reference_fmu), stop_time=2, output_interval=1, start_values=values)
    assert rows["frequency"] == pytest.approx(60, abs=1e-9)
    assert rows["gen_1_1_power"] == pytest.approx(211e3, rel=0.01)


@pytest.mark.slow
def test_c_agrees_with_python_on_every_kind_of_part(tmp_path):
    dynamics = """1 GENSAL 1 6 0.05 0.1 3 0 1.1 0.7 0.3 0.22 0.12 0.1 0.3 /\n1 LAG 1 20 0.5 /
    1 IEEEX1 1 0.02 50 0.05 0 0 5 -5 1 0.5 0.08 1 0 2 0.1 3 0.5 /\n2 GENCLS 1 2 0 /
    2 DEGOV1 1 0 0.01 0.02 0.2 10 0.25 0.009 0.04 0.024 1.1 0 0.04 0 /"""
    values = {
        "grid_following": [3],
        "grid_forming": [4],
        "shedding_thresholds": [49.9],
        "shedding_shares": [0.1],
    }
    files = written(tmp_path, PAIR), written(tmp_path, dynamics, "case.dyr")

    def run(native):
        system = System(step=0.1)
        grid = OwnGrid(*files, power_share=0.5, fault_duration=0.05, **values)
        system.add("grid", grid, native=native, parameters={"converter_3.droop": 0.05, "bus_3_power": 500.0})
        system.schedule("grid.bus_3_fault", at=0.1, set=True)
        system.schedule("grid.gen_2_1_connected", at=0.4, set=False)
        return system.run(stop=1).to_pandas()

    in_c = run(True)
    pd.testing.assert_frame_equal(in_c, run(False), rtol=1e-9, atol=1e-9)
    assert in_c["grid.shed_load"].iloc[-1] == pytest.approx(7000)


@pytest.mark.parametrize(("factor", "is_stable"), [(0.998, True), (1.002, False)])
def test_the_critical_clearing_time_of_equal_areas(tmp_path, caplog, factor, is_stable):
    power, inertia, inner, outer = 0.8, 3.5, 0.3, 0.4
    terminal = np.exp(1j * math.asin(power * outer))
    angle = np.angle(terminal + inner * (terminal - 1) / outer)
    critical = math.acos((math.pi - 2 * angle) * math.sin(angle) - math.cos(angle))
    time = math.sqrt(4 * inertia * (critical - angle) / (100 * math.pi * power))
    network = raw({1: 3, 2: 2}, [(1, 0, 1e6, 0.01), (2, 80, 100, inner)], [(1, 2, 0, outer)])
    values = {"fault_duration": factor * time, "fault_reactance": 1e-7}
    grid = advance(
        started(tmp_path, network, f"{INFINITE}2 GENCLS 1 {inertia} 0 /", **values), 2, bus_2_fault=True
    )
    assert (grid.out_of_step_time < 0) == is_stable
    assert ("lost synchronism" in caplog.text) != is_stable


@settings(max_examples=15)
@given(st.floats(0.2, 1.5), st.floats(-2e4, 2e4), st.floats(0, 1), st.floats(-2e4, 2e4), st.booleans())
def test_it_starts_at_rest_whatever_its_inputs(
    tmp_path_factory, scale, injected, share, setpoint, first_is_on
):
    values = {
        "load_3_1_scale": scale,
        "bus_4_power": injected,
        "power_share": share,
        "gen_1_1_connected": first_is_on,
    }
    values |= {"converter_3": {"rating": 1.5e4, "voltage_droop": 0.03}, "converter_3_setpoint": setpoint}
    values |= {"converter_4.rating": 5e4, "converter_4_setpoint": -setpoint, "frequency_sensitivity": 2.0}
    grid = started(
        tmp_path_factory.getbasetemp(), PAIR, GOVERNED, grid_following=[3], grid_forming=[4], **values
    )
    before = grid.bus_3_voltage
    advance(grid, 0.2)
    assert grid.frequency_deviation < 1e-6
    assert grid.bus_3_voltage == pytest.approx(before, abs=1e-7)
    given = grid.gen_1_1_power + grid.gen_2_1_power + grid.converter_3_power + grid.converter_4_power
    assert given + injected == pytest.approx(50e3 * scale + 20e3, abs=0.1)


def test_a_trip_gives_the_rate_of_the_inertia_and_the_offset_of_the_droop(tmp_path):
    grid = started(tmp_path, PAIR, GOVERNED, rocof_window=0.01, **CONSTANT_POWER)
    advance(grid, 3, gen_2_1_connected=False)
    assert grid.rocof == pytest.approx(50 * 0.3 / (2 * 2), rel=2e-3)
    assert grid.frequency == pytest.approx(50 * (1 - 0.05 * 0.3), abs=1e-4)
    assert grid.nadir < grid.frequency
    assert (grid.gen_1_1_power, grid.gen_2_1_power) == pytest.approx((70e3, 0))


def test_a_machine_that_returns_is_synchronised(tmp_path):
    grid = advance(started(tmp_path, PAIR, GOVERNED, **CONSTANT_POWER), 2, gen_2_1_connected=False)
    assert abs(advance(grid, 0.001, gen_2_1_connected=True).gen_2_1_power) < 10
    assert advance(grid, 3).frequency == pytest.approx(50 * (1 - 0.05 * 0.15), abs=0.01)
    assert grid.out_of_step_time == -1


def test_two_islands_each_find_their_own_frequency(tmp_path):
    grid = advance(started(tmp_path, PAIR, GOVERNED, **CONSTANT_POWER), 3, line_3_4_1_connected=False)
    assert (grid.gen_1_1_frequency, grid.gen_2_1_frequency) == pytest.approx((49.75, 50.25), abs=1e-4)
    assert (grid.islands, grid.collapse_time, grid.out_of_step_time) == (2, -1, -1)


def test_the_nadir_and_rocof_are_those_of_the_island_with_the_load(tmp_path, caplog):
    ungoverned = "1 GENCLS 1 3 0 /\n2 GENCLS 1 2 0 /"
    grid = started(tmp_path, PAIR, ungoverned, rocof_window=0.1, **CONSTANT_POWER)
    advance(grid, 0.5, line_1_3_1_connected=False)
    rate = 50 * 0.4 / (2 * 2)
    assert (grid.nadir, grid.rocof) == pytest.approx((50 - 0.5 * rate, rate), rel=1e-5)
    assert grid.frequency_deviation == pytest.approx(0.5 * rate, rel=1e-5)
    assert grid.frequency == pytest.approx(50 + 0.5 * 50 * 0.4 / (2 * 3))
    assert caplog.text.count("At 0.000 s, the network is split into 2 islands") == 1


def test_an_island_without_load_does_not_set_the_rocof(tmp_path):
    grid = started(tmp_path, PAIR, "1 GENCLS 1 3 0 /\n2 GENCLS 1 1 0 /", rocof_window=0.1, **CONSTANT_POWER)
    assert advance(grid, 0.3, line_2_4_1_connected=False).rocof == pytest.approx(50 * 0.3 / (2 * 3), rel=1e-5)


@pytest.mark.parametrize(
    ("start", "event", "shown"),
    [
        (0, {"at": 0.14}, "0.14"),
        (0, {"at": 0.1, "until": 0.24}, "0.24"),
        (0, {"at": 0.1, "until": 0.3}, ""),
        (0, {"at": 0.1, "until": 7.77}, ""),
        (0.05, {"at": 0.1}, "0.1"),
        (0.05, {"at": 0.15}, ""),
    ],
)
def test_a_fault_between_communication_points_gets_a_warning(tmp_path, caplog, start, event, shown):
    system = System(step=0.1)
    files = written(tmp_path, FEEDER), written(tmp_path, INFINITE, "case.dyr")
    system.add("grid", DynamicGrid(*files), native=False)
    system.schedule("grid.bus_2_fault", set=True, **event)
    system.schedule("grid.load_2_1_scale", at=0.123, set=1.1)
    result = system.run(start=start, stop=start + 0.4)
    assert result.to_pandas().time.iloc[1] == pytest.approx(start + 0.1)
    assert caplog.text.count("fault_duration") == bool(shown)
    assert (f"bus_2_fault has an event between communication points (at {shown} s)" in caplog.text) == bool(
        shown
    )


@pytest.mark.parametrize("step", [0.05, 0.3, 1.5])
def test_a_collapse_from_the_start_is_at_exactly_zero(tmp_path, step):
    grid = started(tmp_path, FEEDER, INFINITE, **CONSTANT_POWER)
    assert advance(grid, 1.5, step, load_2_1_scale=10.0).collapse_time == 0.0


@pytest.mark.parametrize(("rating", "is_limited"), [(40e3, True), (100e3, False)])
def test_a_forming_converter_that_stays_at_its_current_limit_is_named(tmp_path, caplog, rating, is_limited):
    grid = started(tmp_path, FEEDER, INFINITE, grid_forming=[2], converter_2={"rating": rating})
    advance(grid, 1.5, gen_1_1_connected=False)
    assert caplog.text.count("converter_2 has been at its current limit") == is_limited
    if is_limited:
        assert grid.bus_2_voltage == pytest.approx(1.2 * 40 / math.hypot(50, 20))


def test_a_part_without_a_source_goes_dark_and_comes_back(tmp_path, caplog):
    grid = advance(started(tmp_path, PAIR, GOVERNED), 0.5)
    advance(grid, 0.5, line_3_4_1_connected=False, gen_2_1_connected=False)
    assert (grid.bus_4_voltage, grid.lost_load, grid.collapse_time) == pytest.approx((0, 20e3, 0.5))
    assert grid.bus_3_voltage > 0.9
    assert "At 0.500 s, 20000 kW of load is without a source" in caplog.text
    advance(grid, 0.5, line_3_4_1_connected=True)
    assert (grid.lost_load, grid.blackout_time) == pytest.approx((0, 0.5))
    assert grid.bus_4_voltage > 0.8


def test_a_frequency_collapse_has_its_time(tmp_path):
    ungoverned = "1 GENCLS 1 2 0 /\n2 GENCLS 1 2 0 /"
    grid = advance(started(tmp_path, PAIR, ungoverned, **CONSTANT_POWER), 5, gen_2_1_connected=False)
    assert grid.collapse_time == pytest.approx(0.1 * 2 * 2 / 0.3, abs=0.01)
    assert grid.blackout_time == pytest.approx(5 - grid.collapse_time)
    assert (grid.frequency, grid.bus_3_voltage, grid.gen_1_1_power, grid.islands) == (0, 0, 0, 0)


def test_a_voltage_collapse_has_its_time(tmp_path, caplog):
    grid = advance(started(tmp_path, FEEDER, INFINITE, **CONSTANT_POWER), 0.5)
    assert advance(grid, 2, load_2_1_scale=10.0).collapse_time == pytest.approx(0.5)
    assert "voltage collapsed" in caplog.text


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(0, 10), st.floats(0, 5)), max_size=5))
def test_no_sequence_of_events_gives_a_maths_error(tmp_path_factory, events):
    values = {"grid_following": [3], "grid_forming": [4], "tolerance": 1e-4, **CONSTANT_POWER}
    values |= {"converter_3": {"rating": 3e4, "voltage_droop": 0.05}, "converter_4.rating": 2e4}
    grid = started(tmp_path_factory.getbasetemp(), PAIR, GOVERNED, converter_3_setpoint=2e4, **values)
    switches = ["gen_1_1", "gen_2_1", "converter_3", "converter_4", "line_3_4_1", "line_1_3_1", "load_4_1"]
    switches = [f"{name}_connected" for name in switches] + ["bus_3_fault", "bus_4_fault"]
    for choice, size in events:
        sizes = {"load_3_1_scale": size} if choice == 9 else {"bus_4_power": 4e4 * size}
        advance(
            grid, 0.05, **({switches[choice]: not getattr(grid, switches[choice])} if choice < 9 else sizes)
        )
        assert math.isfinite(grid.frequency + grid.highest_voltage + grid.converter_4_power)


def test_a_zip_load_follows_its_polynomial(tmp_path):
    shares = {"current_share": 0.3, "power_share": 0.5, "reactive_current_share": 0.6}
    grid = started(tmp_path, FEEDER, INFINITE, **shares)
    first = grid.bus_2_voltage
    voltage = advance(grid, 0.01, bus_2_reactive_power=-60e3).bus_2_voltage
    v, squared_current = (
        voltage / first,
        abs(complex(grid.gen_1_1_power, grid.gen_1_1_reactive_power)) ** 2 / 1e10,
    )
    assert v < 0.9
    assert grid.gen_1_1_power == pytest.approx(50e3 * (0.2 * v * v + 0.3 * v + 0.5))
    taken = grid.gen_1_1_reactive_power - 1e5 * 0.2 * squared_current - 60e3
    assert taken == pytest.approx(20e3 * (0.4 * v * v + 0.6 * v), rel=1e-5)


def test_the_load_gives_relief_as_the_frequency_falls(tmp_path):
    grid = started(tmp_path, PAIR, GOVERNED, frequency_sensitivity=2.0, **CONSTANT_POWER)
    assert advance(grid, 3, gen_2_1_connected=False).frequency == pytest.approx(
        50 - 50 * 0.3 / (20 + 1.4), abs=1e-4
    )


def test_the_relays_shed_only_the_stages_and_the_island_that_are_low(tmp_path):
    values = {"shedding_thresholds": [49.8, 49.0], "shedding_shares": [0.1, 0.5], **CONSTANT_POWER}
    grid = advance(started(tmp_path, PAIR, GOVERNED, **values), 3, line_3_4_1_connected=False)
    assert grid.shed_load == pytest.approx(5e3)
    assert (grid.gen_1_1_frequency, grid.gen_2_1_frequency) == pytest.approx((49.875, 50.25), abs=1e-4)


def test_a_following_converter_shares_by_its_droop_beyond_its_deadband(tmp_path):
    converter = {"rating": 2e4, "droop": 0.02, "deadband": 0.1}
    grid = started(tmp_path, PAIR, GOVERNED, grid_following=[4], converter_4=converter, **CONSTANT_POWER)
    drop = (0.3 + 10 * 0.002) / (20 + 10)
    assert advance(grid, 3, gen_2_1_connected=False).frequency == pytest.approx(50 * (1 - drop), abs=1e-3)
    assert advance(grid, 0.1).converter_4_mean_power == pytest.approx(1e6 * (drop - 0.002), rel=1e-3)
    assert advance(grid, 0.3, converter_4_max_discharge=1000.0).converter_4_power == pytest.approx(
        1000, rel=1e-2
    )


def test_a_following_converter_supports_the_voltage_within_its_current(tmp_path):
    values = {"converter_2": {"rating": 2e4, "voltage_droop": 0.1}, "converter_2_setpoint": 1.5e4}
    grid = started(tmp_path, FEEDER, INFINITE, grid_following=[2], fault_reactance=0.2, **values)
    assert grid.converter_2_reactive_power == pytest.approx(2e4 * (1 - grid.bus_2_voltage) / 0.1)
    assert grid.converter_2_power == pytest.approx(1.5e4)
    advance(grid, 2, bus_2_fault=True)
    assert grid.converter_2_reactive_power == pytest.approx(1.2 * 2e4 * grid.bus_2_voltage, rel=1e-5)
    assert abs(grid.converter_2_power) < 10


def test_a_following_converter_cannot_hold_an_island(tmp_path):
    grid = started(tmp_path, FEEDER, INFINITE, grid_following=[2], converter_2_setpoint=500.0)
    assert advance(grid, 0.1, line_1_2_1_connected=False).converter_2_power == grid.bus_2_voltage == 0
    assert advance(grid, 0.5, line_1_2_1_connected=True).converter_2_power == pytest.approx(500, rel=1e-3)


def forming(folder, **values):
    return started(folder, PAIR, GOVERNED, grid_forming=[4], converter_4={"rating": 1e5}, **values)


def test_a_forming_converter_carries_the_island_when_the_machines_stop(tmp_path):
    grid = advance(forming(tmp_path, **CONSTANT_POWER), 2, gen_1_1_connected=False, gen_2_1_connected=False)
    assert (grid.converter_4_power, grid.frequency) == pytest.approx((70e3, 50 * (1 - 0.02 * 0.7)))
    assert grid.bus_4_voltage == pytest.approx(1, abs=0.02)
    assert grid.collapse_time == -1


def test_an_island_starts_on_its_forming_converter_alone(tmp_path):
    grid = advance(forming(tmp_path, gen_1_1_connected=False, gen_2_1_connected=False), 0.5)
    assert (grid.converter_4_power, grid.frequency, grid.bus_4_voltage) == pytest.approx((70e3, 50, 1))


def test_a_forming_converter_keeps_to_its_current_in_a_fault_and_recovers(tmp_path):
    grid = advance(forming(tmp_path, fault_reactance=0.02), 0.1, bus_3_fault=True)
    power = math.hypot(grid.converter_4_power, grid.converter_4_reactive_power)
    assert power / grid.bus_4_voltage == pytest.approx(1.2e5)
    assert advance(grid, 3, bus_3_fault=False).bus_4_voltage == pytest.approx(1, abs=1e-3)
    assert grid.out_of_step_time == -1


def test_a_forming_converter_backs_off_to_what_its_store_can_give(tmp_path):
    grid = advance(
        forming(tmp_path, converter_4_max_discharge=5e3, **CONSTANT_POWER), 8, gen_2_1_connected=False
    )
    assert (grid.converter_4_power, grid.frequency) == pytest.approx((5e3, 50 * (1 - 0.05 * 0.25)), rel=1e-3)


def test_a_users_governor_is_read_from_the_file(tmp_path):
    grid = started(
        tmp_path, PAIR, "1 GENCLS 1 2 0 /\n1 'LAG' 1 10 0.1 /\n2 GENCLS 1 2 0 /", OwnGrid, **CONSTANT_POWER
    )
    assert advance(grid, 4, gen_2_1_connected=False).frequency == pytest.approx(50 * (1 - 0.3 / 10), abs=1e-3)


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (GOVERNED + "1 'IEEEST' 1 0 0 /", "no model 'IEEEST'"),
        (GOVERNED + "7 'GENCLS' 1 3 0 /", "has no gen_7_1"),
        (INFINITE, "no machine model for gen_2_1"),
        (GOVERNED + "1 SEXS 1 0.1 10 100 0.1 0 5 /", "gen_1_1 is a GENCLS"),
    ],
)
def test_what_is_unknown_is_refused_or_skipped_with_a_warning(tmp_path, caplog, dynamics, message):
    with pytest.raises(SetupError, match=f"case.dyr: .*{message}.*skip_unknown"):
        started(tmp_path, PAIR, dynamics)
    system = System(step=0.1)
    system.add(
        "grid", DynamicGrid(tmp_path / "case.raw", tmp_path / "case.dyr", skip_unknown=True), native=False
    )
    assert system.run(stop=0.1).final["grid.gen_1_1_power"] == pytest.approx(40e3)
    assert message in caplog.text


@pytest.mark.parametrize(
    ("dynamics", "values", "message"),
    [
        ("1 GENCLS 1 2 /", {}, "line 1: GENCLS of gen_1_1: it has 1 numbers. Give 2"),
        (GOVERNED + "1 GENCLS 1 2 0 /", {}, "line 5: .* second machine"),
        (GOVERNED[:-3], {}, "line 4: this record does not end"),
        (
            "1 GENROU 1 4 .04 .6 .06 0 0 1.9 1.8 .3 .5 .2 .12 0 0 /\n2 GENCLS 1 2 0 /",
            {},
            "H must be above zero",
        ),
        ("1 GENSAL 1 6 .05 .1 0 0 1.1 .7 .3 .22 .12 0 0 /\n2 GENCLS 1 2 0 /", {}, "H must be above zero"),
        (GOVERNED, {"power_share": 80}, "add up to at most 1"),
        (GOVERNED, {"current_share": -0.1}, "current_share"),
        (GOVERNED, {"reactive_power_share": 0.8, "reactive_current_share": 0.8}, "add up to at most 1"),
        (GOVERNED, {"grid_forming": [9]}, "no bus 9"),
        (GOVERNED, {"grid_forming": [3], "grid_following": [3]}, "two converters"),
        (GOVERNED, {"shedding_thresholds": [49]}, "one of shedding_shares"),
        (GOVERNED, {"shedding_thresholds": [59], "shedding_shares": [0.1]}, "below the nominal 50 Hz"),
        (GOVERNED, {"gen_1_1_connected": False, "gen_2_1_connected": False}, "no source is connected"),
    ],
)
def test_bad_input_is_refused(tmp_path, dynamics, values, message):
    with pytest.raises(SetupError, match=message):
        started(tmp_path, PAIR, dynamics, **values)


def test_a_start_beyond_a_limit_is_steady_and_named(tmp_path, caplog):
    grid = advance(started(tmp_path, PAIR, GOVERNED.replace("0.1 1 0", "0.1 0.35 0")), 0.2)
    assert grid.frequency_deviation < 1e-9
    assert "gen_1_1 starts beyond a limit" in caplog.text
    assert "gen_2_1" not in caplog.text


def test_without_dynamics_the_machines_are_assumed_with_a_warning(tmp_path):
    grid = DynamicGrid(written(tmp_path, PAIR))
    initialize(grid)
    assert "default GENROU, SEXS and TGOV1 stand for gen_1_1, gen_2_1" in " ".join(grid._implausible())
    assert 49 < advance(grid, 0.5, load_3_1_scale=1.2).frequency < 49.95


def test_values_can_be_set_later_but_the_structure_cannot(tmp_path):
    system = System(step=0.1)
    system.add(
        "grid", DynamicGrid(written(tmp_path, PAIR), written(tmp_path, GOVERNED, "case.dyr")), native=False
    )
    assert system.run(stop=0.1, set={"grid.bus_3_power": 700.0}).final["grid.gen_1_1_power"] == pytest.approx(
        39.3e3
    )
    other = written(tmp_path, GOVERNED.replace("0.05", "0.04"), "other.dyr")
    for name, value in {"grid_following": [3], "nominal": 60.0, "dynamics": other}.items():
        with pytest.raises(SetupError, match="cannot be changed afterwards"):
            system.run(stop=0.1, set={f"grid.{name}": value})


@pytest.mark.slow
def test_more_ports_than_the_translator_unrolls_still_become_c(tmp_path):
    buses = range(2, 261)
    network = raw({1: 3} | dict.fromkeys(buses, 1), [(1, 0, 100, 0.2)], [(1, bus, 0, 0.1) for bus in buses])
    grid = DynamicGrid(written(tmp_path, network), written(tmp_path, INFINITE, "case.dyr"))
    assert "self->bus_260_voltage = " in translate(grid).code
