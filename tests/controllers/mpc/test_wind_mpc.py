import math
import pickle
import subprocess
import sys

import cvxpy as cp
import fmpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from controllers.mpc import CvxpyWindMpc, WindMpc
from cosim import Input, Parameter, System
from cosim.base.compiler import NoCompiler
from cosim.export import export_fmu
from cosim.export.convex import solver
from tests.support.exporting import assert_follows, compiled, fails, opened

BOTH = pytest.mark.parametrize("kind", [WindMpc, CvxpyWindMpc])


def follow(mpc, winds, dt=1.0):
    """Close the loop on a lossless battery. Gives its power and its charge after each step."""
    rows = []
    for i, mpc.wind_power in enumerate(winds):
        mpc.step(i * dt, dt)
        mpc.battery_power += (mpc.setpoint - mpc.battery_power) * dt / (mpc.lag + dt)
        mpc.soc -= mpc.battery_power * dt / 3600 / mpc.capacity
        mpc.time_left -= dt
        rows.append((mpc.battery_power, mpc.soc))
    return np.array(rows).T


def gusts(steps, seed=0):
    return np.clip(4000 + np.cumsum(np.random.default_rng(seed).normal(0, 200, steps)), 0, 8000).tolist()


@BOTH
def test_one_free_step_agrees_with_the_closed_form(kind):
    mpc = kind(horizon=60.0, lag=0.0, schedule=4000.0, wind_power=3500.0, soc=0.52)
    mpc.step(0.0, 60.0)
    fall = 8000 * 60 / 3600 / 2320
    best = (500 / 8000 + 50 * fall * 0.02) / (1 + 50 * fall**2 + 0.01)
    assert mpc.setpoint == pytest.approx(8000 * best, abs=1.0)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.fixed_dictionaries(
        {
            "wind_power": st.floats(0, 8000),
            "battery_power": st.floats(-2300, 4000),
            "soc": st.sampled_from([0.1, 0.2, 0.201, 0.5, 0.799, 0.8, 0.9]),
            "voltage": st.floats(600, 760),
            "schedule": st.floats(0, 8000),
            "next_schedule": st.floats(0, 8000),
            "time_left": st.sampled_from([1.0, 7.0, 1800.0]),
            "soc_weight": st.sampled_from([0.0, 50.0, 1000.0]),
            "soc_reference": st.sampled_from([0.5, 0.9]),
            "horizon": st.sampled_from([1.0, 15.0, 25.0, 40.0]),
            "lag": st.sampled_from([0.0, 1.0, 5.0]),
        }
    ),
    st.sampled_from([1.0, 5.0]),
)
def test_the_two_solvers_agree_in_any_state(values, dt):
    fast, reference = WindMpc(**values), CvxpyWindMpc(**values)
    powers = [follow(mpc, [values["wind_power"]], dt)[0, 0] for mpc in (fast, reference)]
    assert fast.solver_failures == reference.solver_failures == 0
    assert powers[0] == pytest.approx(powers[1], abs=8.0)  # a thousandth of the plant's rating


@pytest.mark.slow
@pytest.mark.parametrize("soc", [0.205, 0.5, 0.797])
def test_the_two_solvers_agree_in_closed_loop(soc):
    values = {
        "soc": soc,
        "schedule": 7000.0 if soc < 0.7 else 1000.0,
        "next_schedule": 2500.0,
        "time_left": 60,
    }
    fast, reference = (follow(kind(**values), gusts(60)) for kind in (WindMpc, CvxpyWindMpc))
    assert fast[0] == pytest.approx(reference[0], abs=4.0)


@pytest.mark.parametrize(
    ("up_time", "down_time", "up", "down"), [(30.0, 60.0, 266.67, 133.33), (300.0, 600.0, 26.67, 13.33)]
)
def test_it_ramps_at_the_limits(up_time, down_time, up, down):
    for wind, rate in ((3000.0, up), (5000.0, -down)):
        mpc = WindMpc(schedule=4000.0, ramp_up_time=up_time, ramp_down_time=down_time)
        powers, _ = follow(mpc, [wind] * 3)
        assert np.diff(powers, prepend=0.0) == pytest.approx(rate, abs=2.0)


def test_it_starts_for_the_next_block_before_it_begins():
    mpc = WindMpc(schedule=4000.0, next_schedule=1500.0, time_left=20.0)
    powers, _ = follow(mpc, [4000.0] * 20)
    assert abs(powers[0]) < 1.0
    assert powers[-1] < -500.0


@pytest.mark.parametrize(
    ("wind", "schedule", "voltage", "power"),
    [(0, 8000, 707, 4000.0), (0, 8000, 600, 6.4 * 600), (8000, 0, 707, -3.28 * 707)],
)
def test_current_and_converter_limit_it_when_the_band_is_out_of_reach(wind, schedule, voltage, power):
    mpc = WindMpc(schedule=schedule, voltage=voltage)
    powers, _ = follow(mpc, [wind] * 40)
    assert powers[-1] == pytest.approx(power, abs=1.0)
    assert np.abs(powers).max() <= abs(power) + 1e-6
    assert mpc.solver_failures == 0


@pytest.mark.parametrize("dt", [1.0, 60.0, 3600.0])
@pytest.mark.parametrize(("wind", "soc", "limit"), [(0.0, 0.21, 0.2), (8000.0, 0.79, 0.8)])
def test_the_charge_reaches_its_limit_and_never_passes_it(dt, wind, soc, limit):
    mpc = WindMpc(schedule=4000.0, soc=soc, soc_weight=0.0)
    _, socs = follow(mpc, [wind] * 250, dt)
    assert socs[-1] == pytest.approx(limit, abs=1e-4)
    assert 0.2 - 1e-12 <= socs.min() <= socs.max() <= 0.8 + 1e-12
    assert mpc.solver_failures == 0


@pytest.mark.parametrize(
    ("wind", "schedule", "reference", "injection"),
    [(3000, 4000, 0.9, 2200), (5000, 4000, 0.1, 5800), (300, 0, 0.9, 0), (1000, 4000, 0.9, 1000)],
)
def test_no_weight_on_charge_pushes_the_injection_out_of_the_band(wind, schedule, reference, injection):
    mpc = WindMpc(schedule=schedule, soc_weight=1e6, soc_reference=reference)
    assert wind + follow(mpc, [wind] * 30)[0, -1] == pytest.approx(injection, abs=1.0)


@BOTH
def test_a_bad_measurement_rests_the_battery_and_is_counted(kind, caplog):
    mpc = kind(schedule=4000.0, setpoint=500.0)
    mpc.wind_power = math.nan
    mpc.step(7.0, 1.0)
    assert (mpc.setpoint, mpc.solver_failures) == (0.0, 1)
    assert "no plan at 7 s" in caplog.text
    assert follow(mpc, [3000.0])[0, 0] > 200.0
    assert mpc.solver_failures == 1


@pytest.mark.slow
def test_a_solve_that_runs_out_of_iterations_is_counted(monkeypatch):
    limited = solver.library("#define QP_MOST_ITERATIONS(w) 1\n")
    monkeypatch.setattr(solver, "library", lambda: limited)
    mpc = WindMpc(schedule=4000.0, wind_power=3000.0)
    mpc.step(0.0, 1.0)
    assert (mpc.setpoint, mpc.solver_failures) == (0.0, 1)


@pytest.mark.slow
def test_without_a_compiler_cvxpy_solves_it(monkeypatch):
    def missing():
        raise NoCompiler("There is none.")

    expected = follow(WindMpc(schedule=4000.0, horizon=12.0), gusts(5))
    monkeypatch.setattr(solver, "library", missing)
    assert follow(WindMpc(schedule=4000.0, horizon=12.0), gusts(5)) == pytest.approx(expected, abs=1.0)


@pytest.mark.parametrize("steps", [7, 15, 40])
def test_a_free_plan_is_the_least_squares_solution_of_the_documented_cost(steps):
    values = {"schedule": 4000.0, "next_schedule": 4100.0, "time_left": 4.0, "soc": 0.51, "lag": 3.0}
    mpc = WindMpc(horizon=steps, wind_power=3950.0, battery_power=20.0, effort_weight=0.5, **values)
    mpc.step(0.0, 1.0)
    eye, fall = np.eye(steps), 8000 / 3600 / 2320
    setpoint, carried = 4 * eye - 3 * np.eye(steps, k=-1), 3 * 20 / 8000 * eye[0]
    rows = np.vstack([eye, 50**0.5 * fall * np.tri(steps), 0.5**0.5 * setpoint])
    shortfall = np.where(np.arange(steps) < 4, 50, 150) / 8000
    best = lsq_linear(rows, np.r_[shortfall, np.full(steps, 50**0.5 * 0.01), 0.5**0.5 * carried]).x
    assert mpc.setpoint == pytest.approx(8000 * (setpoint @ best - carried)[0], rel=1e-9)


@pytest.mark.parametrize("name", ["tracking_weight", "soc_weight", "band_weight", "ramp_weight"])
def test_any_weight_may_be_zero(name):
    values = {"schedule": 7000.0, "soc": 0.203, name: 0.0}
    fast, reference = WindMpc(**values), CvxpyWindMpc(**values)
    assert follow(fast, gusts(15))[0] == pytest.approx(follow(reference, gusts(15))[0], abs=4.0)
    assert fast.solver_failures == 0


@BOTH
def test_a_restored_controller_goes_on_bit_for_bit(kind):
    winds = gusts(400 if kind is WindMpc else 30, seed=1)
    half = len(winds) // 2
    unbroken, restored = kind(schedule=7000.0, soc=0.23), kind()
    follow(unbroken, winds[:half])
    vars(restored).update(pickle.loads(pickle.dumps(unbroken.__getstate__())))
    assert follow(restored, winds[half:]).tolist() == follow(unbroken, winds[half:]).tolist()


def test_a_weight_may_change_during_a_run():
    mpc = WindMpc(schedule=4000.0, soc=0.3, soc_weight=0.0)
    assert abs(follow(mpc, [4000.0] * 5)[0, -1]) < 1.0
    mpc.soc_weight = 100.0
    assert follow(mpc, [4000.0] * 5)[0, -1] < -500.0


def test_a_horizon_of_too_many_steps_names_the_mend():
    with pytest.raises(ValueError, match="shorten the horizon"):
        WindMpc().step(0.0, 0.001)


def test_a_short_last_step_keeps_the_plan():
    whole, cut = WindMpc(schedule=4000.0), WindMpc(schedule=4000.0)
    for mpc, dt in ((whole, 1.0), (cut, 0.001)):
        follow(mpc, [3000.0])
        mpc.step(1.0, dt)
    assert cut.setpoint == whole.setpoint


@pytest.mark.slow
def test_a_second_run_does_not_import_cvxpy_in_c_or_in_python():
    code = """import sys, cosim, controllers.mpc as m
system = cosim.System(step=1)
system.add("mpc", m.WindMpc(), native=True)
system.run(stop=1)
m.WindMpc().step(0, 1)
print("cvxpy" in sys.modules)"""
    runs = [subprocess.run([sys.executable, "-c", code], check=True, capture_output=True) for _ in range(2)]
    assert runs[1].stdout.split()[-1] == b"False"


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0.1, 1.0, 7.0])
def test_c_gives_the_bits_of_python_while_weights_and_horizon_change(dt):
    inputs = [{"wind_power": wind} for wind in gusts(12)]
    inputs[3] |= {"soc_weight": 0.0, "band_weight": 0.0}
    inputs[6] |= {"horizon": 28.0, "capacity": 500.0}
    inputs[9] |= {"horizon": 3.0}
    mpc = WindMpc(schedule=7000.0, soc=0.203, time_left=5.0)
    with compiled(mpc) as driver:
        assert_follows(driver, mpc, inputs, dt)
        assert driver["solver_failures"] == 0


@pytest.mark.slow
def test_the_export_is_native_runs_under_fmpy_and_builds_for_windows(cli, tmp_path):
    cli("export", "controllers.WindMpc", "-o", "mpc.fmu")
    path, values = str(tmp_path / "mpc.fmu"), {"schedule": 4000.0, "wind_power": 3000.0}
    rows = fmpy.simulate_fmu(path, stop_time=2.0, output_interval=1.0, start_values=values)
    mpc = WindMpc(**values)
    mpc.step(0.0, 1.0)
    assert rows["setpoint"][1] == mpc.setpoint > 500.0
    assert not fmpy.read_model_description(path).coSimulation.needsExecutionTool
    pytest.importorskip("ziglang")
    export_fmu(WindMpc(), path, platforms=["windows"], overwrite=True)
    assert "win64" in fmpy.supported_platforms(path)


class Extended(CvxpyWindMpc):
    wear: float = Input(0.0, unit="1", min=0.0)
    cap: float = Input(1.0, unit="1")

    def extra_cost(self, plan):
        return plan.live("wear") * cp.sum(cp.abs(plan.battery))

    def extra_constraints(self, plan):
        return [plan.injection <= plan.live("cap")]


def test_users_add_costs_and_constraints_that_follow_their_inputs():
    mpc = Extended(schedule=4000.0, soc_weight=0.0, effort_weight=1e-6, wear=0.1)
    assert follow(mpc, [3000.0] * 6)[0, -1] == pytest.approx(1000 - 8000 * 0.1 / 2, abs=1.0)
    mpc.cap = 3500 / 8000
    assert follow(mpc, [3000.0] * 2)[0, -1] == pytest.approx(500.0, abs=1.0)
    mpc.cap = -1.0
    mpc.step(0.0, 1.0)
    assert (mpc.setpoint, mpc.solver_failures) == (0.0, 1)


def test_a_cost_that_is_not_convex_is_an_error():
    class Concave(CvxpyWindMpc):
        def extra_cost(self, plan):
            return -cp.sum_squares(plan.battery)

    with pytest.raises(ValueError, match="convex"):
        Concave().step(0.0, 1.0)


class Gentle(Extended):
    smoothing: float = Parameter(2.0, unit="1", min=0.0)

    def extra_cost(self, plan):
        return super().extra_cost(plan) + self.smoothing * cp.sum_squares(plan.battery_change)


class Sized(CvxpyWindMpc):
    def extra_cost(self, plan):
        return self.capacity * cp.sum_squares(plan.battery)


def ran(mpc, step=2.0, event=None, **options):
    """How it ran, and its last setpoint."""
    system = System(step=step)
    system.add("mpc", mpc, **options)
    if event:
        system.schedule(f"mpc.{event}", at=step, set=9.0)
    result = system.run(stop=3 * step)
    return result.summary["components"][0]["kind"], result.final["mpc.setpoint"]


@pytest.mark.slow
def test_a_users_cost_runs_in_c_at_the_components_step():
    mpc = Gentle(schedule=4000.0, wind_power=3700.0, wear=0.01)
    kind, setpoint = ran(mpc, event="cap")
    assert (kind, setpoint) == ("native FMU", pytest.approx(ran(mpc, native=False)[1], abs=0.5))
    assert abs(setpoint - ran(WindMpc(schedule=4000.0, wind_power=3700.0))[1]) > 50.0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mpc", "event", "reason"),
    [
        (Gentle(), "smoothing", "one value of smoothing"),
        (Gentle(), "horizon", "one value of horizon"),
        (Sized(), None, "built from self.capacity"),
        (CvxpyWindMpc(solver="OSQP"), None, "the solver is set to OSQP"),
    ],
)
def test_a_problem_that_c_cannot_keep_runs_in_python_with_the_reason(mpc, event, reason, caplog):
    caplog.set_level("INFO", "cosim")
    assert ran(mpc, event=event)[0] == "Python model"
    assert reason in caplog.text


@pytest.mark.slow
def test_a_users_own_loop_may_still_change_the_horizon():
    system = System(step=1)
    system.add("mpc", CvxpyWindMpc(schedule=4000.0, wind_power=3000.0))
    with system.start() as sim:
        sim.advance(1)
        sim["mpc.horizon"] = 5.0
        sim.advance(1)
        assert sim["mpc.setpoint"] > 500.0


@pytest.mark.slow
def test_an_importer_cannot_change_what_a_users_problem_was_built_from(tmp_path):
    fmpy.extract(str(export_fmu(Gentle(period=3.0), tmp_path / "mpc.fmu")), str(tmp_path / "fmu"))
    for name, dt, message in (("smoothing", 3.0, "smoothing cannot be"), ("wear", 5.0, "problem of 5 steps")):
        with opened(tmp_path / "fmu") as driver:
            driver.start().step(0.0, 3.0)
            driver[name] = 1.0
            assert fails(lambda dt=dt: driver.step(3.0, dt))
            assert message in driver.messages[-1]
