"""What the release stores opens whole today, and gives what it gave."""

import json

import pandas as pd
import pytest
from pytest import approx

from cosim import Result
from orchestrator import load_scenario
from tests.release import store_fmus
from tests.release.user_files import write_project

CORRECTED = {"FlowBattery", "LiIonBattery", "TremblayBattery"}  # whose first steps give other numbers now


def test_a_run_folder(release, tmp_path):
    release.cosim("run", "island", "--stop", "1d", "--step", "1min", "--csv", "--out", "out", cwd=tmp_path)
    result, summary = (
        Result.open(tmp_path / "out"),
        json.loads((tmp_path / "out" / "summary.json").read_text()),
    )
    assert (result.kpis, result.final, result.units) == (
        summary["kpis"],
        summary["final"],
        summary["signals"],
    )
    pd.testing.assert_frame_equal(result.to_pandas(), pd.read_parquet(tmp_path / "out" / "results.parquet"))
    assert len(result.plot("battery.soc").data) == 1


@pytest.mark.parametrize(("package", "count"), [("controllers", 17), ("fmus", 19)])
def test_a_python_fmu_of_each_bundled_model(release, tmp_path, package, count):
    release.python("-P", store_fmus.__file__, package, cwd=tmp_path)
    released = json.loads((tmp_path / "outputs.json").read_text())
    assert len(released) == count
    for name, then in released.items():
        tolerance = {"rel": 0.01, "abs": 1e-3} if name in CORRECTED else {}
        now = store_fmus.outputs(tmp_path / f"{name}.fmu")
        if name == "FlowBattery":  # it reported more than it could take
            assert all(now.pop(limit) < then.pop(limit) for limit in ("max_charge", "rated_power"))
        if name == "KineticBattery":  # it reported its converter's input, which is more than it could give
            assert now.pop("rated_power") == approx(then.pop("rated_power") * (1 - 0.0094 - 0.043 - 0.04))
        if name == "WindMpc":  # its solver stopped short of the optimum, which the release's cvxpy form found
            assert now.pop("setpoint") == approx(released["CvxpyWindMpc"]["setpoint"], abs=1e-3)  # to 1 W
            del then["setpoint"]
        assert now == approx(then, **tolerance), name


def test_a_fitted_cell(release, tmp_path):
    rows = [(i, q, 4.1 - 0.05 * q - 0.01 * i - 0.2 / (10.5 - q)) for i in (5, 10) for q in range(11)]
    pd.DataFrame(rows, columns=["current_a", "discharged_ah", "voltage_v"]).to_csv(
        tmp_path / "c.csv", index=False
    )
    release.cosim("fit", "battery", "c.csv", "--out", "fit", cwd=tmp_path)
    cell = tmp_path / "fit" / "cell.toml"
    flags = (f"--set=TremblayBattery.parameters={cell}", "--set=setpoint=2000", "--stop=60", "--step=1")
    release.cosim("run", "fmus.TremblayBattery", *flags, "--no-report", "--out", "then", cwd=tmp_path)
    settings = {"TremblayBattery.parameters": str(cell), "setpoint": 2000}
    now = load_scenario("fmus.TremblayBattery", set=settings, stop=60, step=1).run(report=False)
    then = Result.open(tmp_path / "then")
    assert then.parameters.items() <= now.parameters.items()
    assert now.final["TremblayBattery.voltage"] == approx(then.final["TremblayBattery.voltage"], rel=1e-4)


def test_a_fitted_forecast_model(release, tmp_path, cli):
    program = """
from orchestrator.example_data import Calendar, synthetic_load
import pandas as pd
load = synthetic_load(Calendar())
frame = pd.DataFrame({"time": pd.to_datetime(load.seconds, unit="s", utc=True), "load_kw": load.values})
frame[:1440].to_csv("past.csv", index=False)
frame[1440:1700].to_csv("later.csv", index=False)
"""
    release.python("-c", program, cwd=tmp_path)
    release.cosim(
        "forecast", "load", "past.csv", "--test-from", "2025-02-25", "--out", "fitted", cwd=tmp_path
    )
    command = (
        "forecast",
        "load",
        "later.csv",
        "--saved",
        "fitted/model.json",
        "--test-from",
        "2025-03-06",
        "--out",
    )
    release.cosim(*command, "then", cwd=tmp_path)
    cli(*command, "now")
    pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / x / "forecast.csv") for x in ("now", "then")))


@pytest.mark.parametrize("target", ["s.toml", "island"])
def test_an_ssp(release, tmp_path, target, cli):
    write_project(tmp_path)
    release.cosim("export", target, "--stop", 600, "-o", "system.ssp", cwd=tmp_path)
    release.cosim("run", "system.ssp", "--no-report", "--out", "then", cwd=tmp_path)
    cli("run", "system.ssp", "--no-report", "--out", "now")
    now, then = (Result.open(tmp_path / x).to_pandas() for x in ("now", "then"))
    assert len(now) > 2
    pd.testing.assert_frame_equal(now, then, check_exact=True)
