import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import Input, Model, Output, Parameter, RunError, SetupError, System
from cosim.assembly.model_component import ModelComponent
from examples.two_masses import error_of, simulate
from tests.support.fmus import fault, probe_fmu
from tests.support.models import Gain, Stopwatch, column


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [{"coupling": "jacobi"}, {}, {"iterate": True}], ids=str)
def test_the_two_mass_oscillator_converges_with_order_one(coupling):
    errors = [error_of(simulate(step, **coupling)) for step in (0.02, 0.01, 0.005)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([1, 1], abs=0.06)


def test_error_control_divides_a_step_that_is_far_too_long():
    plain = simulate(0.5, coupling="jacobi")
    loose, tight = (simulate(0.5, coupling="jacobi", step_tolerance=tol) for tol in (1e-4, 1e-6))
    assert error_of(tight) < error_of(loose) / 3 < error_of(plain) / 10
    assert plain.final["left.steps"] < loose.final["left.steps"] < tight.final["left.steps"]
    assert column(tight, "time") == [0, 0.5, 1, 1.5, 2]


def loop(gain, native=True, sampled=False, **coupling):
    """a = gain * b + 1 and b = a, so a = 1 / (1 - gain)."""
    system = System(1, **coupling)
    system.add("a", Gain(gain=gain, offset=1.0), native=native, sampled=sampled)
    system.add("b", Gain(), native=native, sampled=sampled)
    system.connect("a.y", "b.u")
    system.connect("b.y", "a.u")
    return system


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["jacobi", "gauss-seidel"])
@pytest.mark.parametrize("sampled", [False, True])
def test_a_loop_that_diverges_is_solved_from_the_first_row(native, coupling, sampled, caplog):
    assert abs(loop(-3.0, native, sampled, coupling=coupling).run(20).final["a.y"]) > 1e4
    assert "do not converge" in caplog.text
    system = loop(-3.0, native, sampled, coupling=coupling, iterate=True)
    system.schedule("a.offset", at=2, set=2.0)
    expected = [0.25, 0.25, 0.5 if sampled else 0.25, 0.5, 0.5]
    assert column(system.run(4), "b.y") == pytest.approx(expected, abs=1e-8)


def test_a_loop_with_no_solution_is_an_error_with_its_residual():
    system = loop(0.5, iterate=True)
    system.schedule("a.gain", at=3, set=1.0)
    with pytest.raises(
        RunError, match=r"loop of (a, b|b, a) did not converge at t = 3 s: the residual is"
    ) as raised:
        system.run(9)
    assert column(raised.value.result, "time") == [0, 1, 2, 3]


def test_a_component_that_cannot_roll_back_is_named():
    stuck = ModelComponent(Gain())
    stuck.description = replace(stuck.description, can_roll_back=False)
    system = System(1, iterate=True)
    system.add("stuck", stuck)
    system.connect("stuck.y", "stuck.u")
    with pytest.raises(SetupError, match="stuck cannot roll back"):
        system.run(1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["2", "3"])
@pytest.mark.parametrize("coupling", [{"iterate": True}, {"step_tolerance": 1e-3}], ids=str)
def test_when_an_fmu_terminates_in_a_loop_the_others_finish_the_step(tmp_path, kind, coupling):
    system = System(1, **coupling)
    system.add("probe", probe_fmu(tmp_path / "probe.fmu", kind), parameters=fault("terminate", after=3.3))
    system.add("mixer", Timed())
    system.connect("probe.y", "mixer.u")
    system.connect("mixer.y", "probe.u")
    result = system.run(10)
    assert (result.status, column(result, "time")) == ("completed", [0, 1, 2, 3, 4])
    assert result.final["mixer.y"] == pytest.approx(4)


class Tangle(Model):
    a: float = Input(0.0)
    b: float = Input(0.0)
    weight: float = Parameter(1.0)
    x: float = Output(0.5)
    steps: int = Output(0)

    def step(self, t, dt):
        self.x += dt * (math.sin(t) - self.x + self.weight * self.a - 0.3 * math.tanh(self.b))
        self.steps += 1


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.floats(-3, 1.5), st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=5),
    st.sampled_from(["jacobi", "gauss-seidel"]),
    st.sampled_from([{"iterate": True}, {"step_tolerance": 1e-3}, {"iterate": True, "step_tolerance": 1e-4}]),
    st.sampled_from([3, 50]),
)
def test_the_kernel_solves_loops_to_the_same_bits_as_python(parts, scheme, coupling, most):
    def outcome(kernel):
        system = System(0.5, coupling=scheme, max_iterations=most, **coupling)
        for index, (weight, *sources) in enumerate(parts):
            system.add(f"m{index}", Tangle(weight=weight))
            for source, name in zip(sources, "ab", strict=True):
                system.connect(f"m{source % len(parts)}.x", f"m{index}.{name}")
        try:
            return system.run(2.2, kernel=kernel).to_pandas().to_dict()
        except RunError as error:
            return str(error)

    assert outcome(kernel=True) == outcome(kernel=False)


@pytest.mark.parametrize("coupling", [{"iterate": True}, {"step_tolerance": 1e-6}], ids=str)
def test_a_loop_of_compiled_models_needs_no_python(coupling, monkeypatch):
    monkeypatch.setattr("cosim.master.stepping.loops._GroupStepper.__call__", None)
    assert simulate(0.1, **coupling).status == "completed"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["2", "3"])
@pytest.mark.parametrize("coupling", [{"iterate": True}, {"step_tolerance": 1e-4}], ids=str)
@pytest.mark.parametrize(
    "parameters", [{"max_step": 0.3}, fault("error", 1.3), fault("nan", 1.3), {"period": 0.7}]
)
def test_what_the_kernel_cannot_do_in_a_loop_is_done_again_in_python(tmp_path, kind, coupling, parameters):
    def outcome(kernel):
        system = System(1, **coupling)
        system.add("probe", probe_fmu(tmp_path / "probe.fmu", kind), parameters=parameters)
        system.add("gain", Gain(gain=-2.0, offset=1.0))
        system.connect("probe.y", "gain.u")
        system.connect("gain.y", "probe.u")
        system.schedule("probe.gain", at=1, set=2)
        try:
            return column(system.run(3, kernel=kernel), "probe.y")
        except RunError as error:
            return str(error).partition(" Its last")[0]

    assert outcome(kernel=True) == outcome(kernel=False)
    assert "illegal" not in str(outcome(kernel=True))


def test_a_large_linear_loop_has_the_solution_that_numpy_finds():
    gains, system = np.random.default_rng(1).uniform(-2, 2, 12), System(1, iterate=True, coupling="jacobi")
    for index, gain in enumerate(gains):
        system.add(f"m{index}", Gain(gain=gain))
        system.connect(f"m{(index + 1) % 12}.y", f"m{index}.u")
        system.schedule(f"m{index}.offset", at=1, set=index)
    expected = np.linalg.solve(np.eye(12) - gains[:, None] * np.roll(np.eye(12), 1, axis=1), np.arange(12))
    final = system.run(2).final
    assert [final[f"m{index}.y"] for index in range(12)] == pytest.approx(expected, rel=1e-7)


class Timed(Stopwatch):
    u: float = Input(0.0)
