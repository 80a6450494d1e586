"""The file, its description, its limits in time, and the command."""

import shutil
import zipfile

import fmpy
import pytest
from fmpy.validation import validate_fmu

from cosim import SetupError, System
from orchestrator import load_scenario
from tests.support.importers import Failed, assert_same_rows, imported, under_libcosim
from tests.support.models import Breaks, Lag, table

pytestmark = pytest.mark.slow


def lag():
    system = System(step=1)
    system.add("site", table([0, 10], "MW", power=[0, 1]))
    system.add("lag", Lag(tau=4))
    system.add("free", Lag(), parameters={"tau": {"from": "2 * lag.tau"}})
    system.connect("site.power", "lag.u")
    return system


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    return lag().export(tmp_path_factory.mktemp("lag") / "lag.fmu")


@pytest.mark.parametrize("fmi", [2, 3])
def test_the_description_is_valid_and_has_the_signals_with_their_units(tmp_path, fmi):
    path = lag().export(tmp_path / "lag.fmu", fmi=fmi)
    assert validate_fmu(str(path)) == []
    variables = fmpy.read_model_description(str(path)).modelVariables
    assert {v.name: (v.causality, v.unit) for v in variables if v.name != "time"} == {
        "site.power": ("output", "MW"),
        "lag.y": ("output", "kW"),
        "free.y": ("output", "kW"),
        "lag.tau": ("parameter", "s"),
        "free.tau": ("calculatedParameter", "s"),
        "free.u": ("input", "kW"),
    }
    rows = fmpy.simulate_fmu(str(path))
    assert rows["lag.y"].tolist() == lag().run().to_pandas()["lag.y"].tolist()


def test_the_same_system_gives_the_same_file_and_none_is_overwritten(packed, tmp_path):
    assert lag().export(tmp_path / "lag.fmu").read_bytes() == packed.read_bytes()
    with pytest.raises(SetupError, match="exists"):
        lag().export(packed)


def test_cosim_runs_a_packed_system_and_packs_it_again(packed, tmp_path):
    outer = System(step=2.5)
    outer.add("inner", packed, parameters={"lag.tau": 3.0})
    result = outer.run(10)
    assert result.final["inner.lag.y"] == lag().run(set={"lag.tau": 3.0}).final["lag.y"]
    with imported(outer.export(tmp_path / "outer.fmu", 10)) as importer:
        assert_same_rows(importer.start(), result)


def test_times_that_the_system_does_not_cover_are_errors(packed, tmp_path):
    with imported(packed) as importer, pytest.raises(Failed, match="data ends at t = 10 s"):
        importer.start().step_to(10.5)
    with (
        imported(lag().export(tmp_path / "short.fmu", 4)) as importer,
        pytest.raises(Failed, match="stops at t = 4"),
    ):
        importer.start().step_to(5)
    with imported(packed) as importer, pytest.raises(Failed, match="is at t = 0 s"):
        importer.start().call("doStep", 3.0, 1.0)
    with imported(packed) as importer:
        importer.time = 2.0
        with pytest.raises(Failed, match="starts at t = 0 s, not at 2 s"):
            importer.start()


def test_a_later_start_the_clock_and_a_reset(tmp_path):
    system = System(step=1800)
    system.add("lag", Lag(tau=7200))
    system.connect("clock.hour if clock.hour < 6 else 0", "lag.u", convert=False)
    with imported(system.export(tmp_path / "clock.fmu", start="2h")) as importer:
        importer.start({"lag.tau": 9000.0}).step_to(30_000)
        importer.call("reset")
        importer.time = 7200.0
        assert_same_rows(importer.start(), system.run("2d", start="2h"))
        with pytest.raises(Failed, match="clock ends"):
            importer.step_to(40 * 365 * 86400)


def test_a_table_alone_is_packed(tmp_path):
    system = System()
    system.add("site", table([0, 4, 10], x=[0, 1, -3]))
    with imported(system.export(tmp_path / "table.fmu")) as importer:
        assert_same_rows(importer.start(), system.run(every=0.7))


def test_errors_of_models_and_expressions_name_them(tmp_path):
    system = System(step=1)
    system.add("weak", Breaks(at=50))
    system.add("lag", Lag())
    system.connect("1 / (clock.time - 5)", "lag.u", convert=False)
    path = system.export(tmp_path / "errors.fmu", 10)
    with imported(path) as importer, pytest.raises(Failed, match=r"-> lag\.u: at t = 5 s"):
        importer.start().step_to(10)
    with imported(path) as importer, pytest.raises(Failed, match=r"weak: .*division by zero"):
        importer.start({"weak.at": 3.0}).step_to(10)


def test_damaged_files_and_states_are_refused(packed, tmp_path):
    with imported(packed) as importer:
        state = importer.start().call("getFMUstate")
        data = importer.call("serializeFMUstate", state)
        importer.call("freeFMUstate", state)
        for damaged in (data[:-8], data[:-1] + b"\1", b"x" * len(data), b"x"):
            with pytest.raises(Failed, match=r"damaged|not a state of this system"):
                importer.call("deSerializeFMUstate", damaged)
    folder = shutil.copytree(packed.with_suffix(".unpacked"), tmp_path / "copy")
    image = folder / "resources" / "system.bin"
    image.write_bytes(image.read_bytes()[:-24])
    with pytest.raises(Exception, match="Failed to instantiate"), imported(packed, folder):
        pass


def test_other_platforms_are_built(tmp_path):
    pytest.importorskip("ziglang")
    path = lag().export(tmp_path / "lag.fmu", platforms=["windows"])
    with zipfile.ZipFile(path) as archive:
        assert [name for name in archive.namelist() if "binaries" in name] == ["binaries/win64/lag.dll"]
    if shutil.which("wine"):
        outer = System(step=2.5)
        outer.add("inner", path)
        assert outer.run(10).final["inner.lag.y"] == lag().run().final["lag.y"]


def test_the_island_is_refused_for_its_planner_and_runs_with_a_fixed_plan(tmp_path):
    scenario = load_scenario("island", stop="1d", set={"site.forecast": "perfect"})
    with pytest.raises(SetupError, match="planner cannot be packed: DayAheadPlanner needs Python"):
        scenario.export(tmp_path / "island.fmu")
    expected = scenario.run(report=False)
    rows = expected.to_pandas()
    scenario.system.remove("planner")
    signals = [name for name in scenario.options["signals"] if not name.startswith("planner.")]
    scenario.options["signals"][:] = signals
    path = scenario.export(tmp_path / "island.fmu")
    assert validate_fmu(str(path)) == []
    names = ["battery.soc", "battery.power", "diesel.power", "baseline.power"]
    with imported(path) as importer:  # the importer plays the planner, through the inputs that it has left
        assert importer.variables["grid.model_frequency"].causality == "calculatedParameter"
        plans = rows[["planner.setpoint", "planner.ceiling"]].to_numpy()
        importer.start()
        for time, plan, row in zip(rows["time"][1:], plans, rows[names].to_numpy()[1:], strict=False):
            importer["ems.setpoint"], importer["ems.ceiling"] = plan
            importer.step_to(time)
            assert importer.row(names) == row.tolist()
    levels = {"ems.setpoint": 700.0, "ems.ceiling": 900.0}
    steady = scenario.system.run("1d", "5min", set=levels, signals=names).to_pandas()[names].to_numpy()
    assert steady[:, 1].any()
    assert under_libcosim([(path, 300, 288, names, levels)]) == [steady[1:].tolist()]


def test_the_command_packs_a_scenario_with_its_flags(cli, tmp_path):
    (tmp_path / "s.toml").write_text('[run]\nstep = "1s"\n[components.meter]\nmodel = "fmus.PowerMeter"\n')
    assert "--python is for a model" in cli("export", "s.toml", "-o", "s.fmu", "--python", status=2).stderr
    cli("export", "s.toml", "-o", "s.fmu", "--stop", "1h", "--fmi", "3")
    description = fmpy.read_model_description(str(tmp_path / "s.fmu"))
    assert (description.fmiVersion, float(description.defaultExperiment.stopTime)) == ("3.0", 3600)
