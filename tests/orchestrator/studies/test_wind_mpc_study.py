import json

import numpy as np
import pandas as pd
import pytest

from controllers.mpc import WindMpc
from cosim import Series, SetupError
from cosim.export import export_fmu
from orchestrator import load_scenario
from orchestrator.studies.wind_mpc.study import WindSite

pytestmark = pytest.mark.slow

DAY = 86400.0


def run(**options):
    return load_scenario("wind-mpc", **options).run()


def wind_file(folder, speeds, step=600):
    frame = pd.DataFrame({"time": step * np.arange(len(speeds)), "wind_m_s": speeds})
    frame.to_csv(folder / "wind.csv", index=False)
    return {"wind": str(folder / "wind.csv")}


def assert_sound(kpis):
    for prefix in ("", "rule_"):
        assert 0.195 <= kpis[f"{prefix}soc_min"] <= kpis[f"{prefix}soc_max"] <= 0.805
    assert kpis["solver_failures"] == 0
    assert kpis["penalty_s"] <= kpis["no_battery_penalty_s"]
    assert kpis["energy_balance_error"] < 1e-6


def prepared(speeds, step, end, **values):
    wind = Series("wind", step * np.arange(len(speeds), dtype=float), np.array(speeds, float), "m/s")
    (series,) = WindSite(**values).prepare({"wind": wind}, 0.0, end)
    return series


def test_the_wind_is_raised_to_hub_height_and_it_says_so(caplog):
    caplog.set_level("INFO", "cosim")
    assert prepared([5.0] * 20, 1.0, 10.0).values == pytest.approx(5 * 8 ** (1 / 7))
    assert "hub height of 80 m" in caplog.text
    assert "turbulence" not in caplog.text


def test_coarse_wind_gets_turbulence_of_the_stated_size(caplog):
    caplog.set_level("INFO", "cosim")
    speeds = prepared([10.0] * 11, DAY, 10 * DAY, measured_height=80.0).values
    assert (speeds.mean(), speeds.std()) == pytest.approx((10.0, 0.8), abs=0.03)
    assert np.corrcoef(speeds[:-12], speeds[12:])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)
    assert prepared([10.0] * 2, DAY, 60.0).synthetic
    assert "synthetic turbulence is added: intensity 8.0 %" in caplog.text


def test_the_turbulence_follows_the_seed_and_not_the_length_of_the_run():
    short, long, other = (prepared([9, 9], DAY, end, seed=seed) for end, seed in ((60, 1), (600, 1), (60, 2)))
    assert short.values.tolist() == long.values[:13].tolist() != other.values.tolist()


@pytest.mark.parametrize("speed", [-1.0, 999.9])
def test_a_value_that_is_no_wind_speed_is_refused(speed):
    with pytest.raises(SetupError, match="not a wind speed"):
        prepared([5.0, speed, 5.0], 60.0, 120.0)


def test_from_30_percent_with_weight_on_the_band_the_battery_runs_down_to_its_limit():
    kpis = run(start="2h", stop="5h", set={"battery.initial_soc": 0.3, "mpc.soc_weight": 1}).kpis
    assert_sound(kpis)
    assert kpis["soc_min"] == pytest.approx(0.2, abs=1e-3)
    assert kpis["off_schedule_kwh"] < kpis["no_battery_off_schedule_kwh"]


def test_from_78_percent_with_weight_on_charge_the_battery_fills_to_its_limit():
    settings = {"battery.initial_soc": 0.78, "mpc.soc_weight": 500, "mpc.soc_reference": 0.9}
    kpis = run(start="15h", stop="18h", set=settings).kpis
    assert_sound(kpis)
    assert kpis["soc_max"] == pytest.approx(0.8, abs=1e-3)
    assert kpis["soc_min"] > kpis["rule_soc_min"]


@pytest.mark.parametrize("step", ["3s", "1min", "1h"])
def test_calm_and_storm_at_any_step(step, tmp_path):
    speeds = [0, 0, 1, 3, 8, 14, 18, 24, 26, 24, 14, 9, 0, 0, 7, 8, 5, 2, 0]
    result = run(data=wind_file(tmp_path, speeds), stop="3h", step=step, set={"battery.containers": 2})
    assert_sound(result.kpis)
    assert result.kpis["no_battery_penalty_s"] > 0
    assert result.parameters["rule_battery.containers"] == 2


@pytest.mark.parametrize("name", ["mpc.min_soc", "rule.min_soc", "battery.min_soc", "farm.cut_out"])
def test_limits_that_cross_are_refused_before_the_run(name):
    with pytest.raises(SetupError, match=name.partition(".")[2]):
        load_scenario("wind-mpc", set={name: 1})


def test_the_other_plants_follow_the_mpcs_unless_they_are_set():
    settings = {
        "battery.cell.r": 0.02,
        "mpc.min_soc": 0.3,
        "meter.tolerance": 0.1,
        "rule_meter.tolerance": 0.2,
    }
    parameters = run(stop="1s", set=settings).parameters
    followers = ("rule_battery.cell.r", "rule.min_soc", "no_battery_meter.tolerance", "rule_meter.tolerance")
    assert [parameters[name] for name in followers] == [0.02, 0.3, 0.1, 0.2]


def test_a_measured_day(measured):
    data = {"wind": f"{measured('arm_oklahoma_wind_2019_1min.csv')}#wind_speed_m_s"}
    kpis = run(data=data, stop="1d", step="10s", set={"grid.step": "10min"}).kpis
    assert_sound(kpis)
    assert kpis["revenue"] > kpis["rule_revenue"] > kpis["no_battery_revenue"]


def test_the_figures_do_not_depend_on_what_is_recorded():
    assert run(stop="10min", every="1s").kpis == run(stop="10min", every="7min").kpis


@pytest.mark.parametrize("python", [False, True])
def test_the_exported_mpc_gives_the_same_run(python, tmp_path):
    fmu = export_fmu(WindMpc(), tmp_path / "mpc.fmu", python=python)
    own, swapped = (run(stop="35min", swap=swap) for swap in ({}, {"mpc": fmu}))
    assert swapped.kpis == own.kpis
    assert swapped.to_pandas().equals(own.to_pandas())


def test_a_restored_run_goes_on_bit_for_bit():
    with load_scenario("wind-mpc").system.start() as sim:
        sim.advance("5min")
        saved, ends = sim.snapshot(), []
        for _ in range(2):
            sim.restore(saved)
            sim.advance("5min")
            ends.append([sim[name] for name in ("mpc.setpoint", "battery.soc", "grid.pcc_voltage")])
    assert ends[0] == ends[1]


def test_a_copy_of_the_study_runs_and_its_report_has_the_studys_plots(cli, tmp_path):
    cli("new", "wind-mpc", "mine")
    said = cli("run", "mine/scenario.toml", "--stop", "5min", "--out", "run")
    assert "No battery" in said.stdout
    assert "hub height" in said.stdout + said.stderr
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["kpis"]["solver_failures"] == 0
    report = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert all(title in report for title in ("Band, wind power", "State of charge", "connection point"))


def test_an_ssp_holds_a_cvxpy_mpc_that_is_made_for_its_step(cli, tmp_path):
    scenario = """
        run = { step = "5s", stop = "10s" }
        components.mpc = { model = "controllers.CvxpyWindMpc", parameters = { schedule = 500.0 } }
    """
    (tmp_path / "s.toml").write_text(scenario)
    cli("export", "s.toml", "-o", "s.ssp")
    own, packed = (load_scenario(tmp_path / name).run(report=False) for name in ("s.toml", "s.ssp"))
    assert packed.final["mpc.setpoint"] == own.final["mpc.setpoint"] > 100.0
