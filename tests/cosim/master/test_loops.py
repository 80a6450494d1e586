import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from cosim import Input, Model, Output, Parameter, RunError, SetupError, State, System
from cosim.python_model import ModelComponent
from tests.support.models import Gain, column

COUPLING_SPRING = 2.0


class Mass(Model):
    """A unit mass on a spring, tied by another spring to a point that stands still over the step."""

    spring: float = Parameter(1.0)
    other: float = Input(0.0)
    x: float = Output(0.0)
    v: float = State(0.0)
    steps: int = Output(0)

    def step(self, t, dt):
        w = math.sqrt(self.spring + COUPLING_SPRING)
        rest = COUPLING_SPRING * self.other / (w * w)
        cos, sin = math.cos(w * dt), math.sin(w * dt)
        self.x, self.v = (
            rest + (self.x - rest) * cos + self.v / w * sin,
            self.v * cos - (self.x - rest) * w * sin,
        )
        self.steps += 1


def two_masses(step, **coupling):
    system = System(step, **coupling)
    system.add("left", Mass(x=1.0))
    system.add("right", Mass(spring=4.0))
    system.connect("left.x", "right.other")
    system.connect("right.x", "left.other")
    return system.run(2, every=0.5)


def error_of(result):
    k = COUPLING_SPRING
    matrix = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-1 - k, k, 0, 0], [k, -4 - k, 0, 0]])
    exact = np.array([expm(matrix * t)[:2, 0] for t in column(result, "time")])
    return np.abs(result.to_pandas()[["left.x", "right.x"]].to_numpy() - exact).max()


@pytest.mark.parametrize("coupling", [{"coupling": "jacobi"}, {}, {"iterate": True}], ids=str)
def test_the_two_mass_oscillator_converges_with_order_one(coupling):
    errors = [error_of(two_masses(step, **coupling)) for step in (0.02, 0.01, 0.005)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([1, 1], abs=0.06)


def test_error_control_divides_a_step_that_is_far_too_long():
    plain = two_masses(0.5, coupling="jacobi")
    loose, tight = (two_masses(0.5, coupling="jacobi", step_tolerance=tol) for tol in (1e-4, 1e-6))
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


@pytest.mark.parametrize("coupling", ["jacobi", "gauss-seidel"])
@pytest.mark.parametrize("sampled", [False, True])
def test_a_loop_that_diverges_is_solved_from_the_first_row(native, coupling, sampled, caplog):
    assert abs(loop(-3.0, native, sampled, coupling=coupling).run(20).final["a.y"]) > 1e4
    assert "do not settle" in caplog.text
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
