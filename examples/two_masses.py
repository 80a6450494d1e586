"""The two-mass oscillator: the order of each coupling scheme, against the closed form."""

import math

import numpy as np
from scipy.linalg import expm

from cosim import Input, Model, Output, Parameter, State, System

LINK = 2.0  # the spring between the masses


class Mass(Model):
    """A unit mass on a spring, linked to a point that stands still over the step. Its step is exact."""

    spring: float = Parameter(1.0, "N/m")
    other: float = Input(0.0, "m")
    x: float = Output(0.0, "m")
    v: float = State(0.0, "m/s")
    steps: int = Output(0)

    def step(self, t, dt):
        w = math.sqrt(self.spring + LINK)
        rest = LINK * self.other / (w * w)
        offset, cos, sin = self.x - rest, math.cos(w * dt), math.sin(w * dt)
        self.x, self.v = rest + offset * cos + self.v / w * sin, self.v * cos - offset * w * sin
        self.steps += 1


def simulate(step, **coupling):
    system = System(step, **coupling)
    system.add("left", Mass(x=1.0))
    system.add("right", Mass(spring=4.0))
    system.connect("left.x", "right.other")
    system.connect("right.x", "left.other")
    return system.run(stop=2, every=0.5)


def error_of(result):
    matrix = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-1 - LINK, LINK, 0, 0], [LINK, -4 - LINK, 0, 0]])
    frame = result.to_pandas()
    exact = np.array([expm(matrix * t)[:2, 0] for t in frame["time"]])
    return np.abs(frame[["left.x", "right.x"]].to_numpy() - exact).max()


if __name__ == "__main__":
    for extrapolate in (False, True):
        for coupling in ({"coupling": "jacobi"}, {"coupling": "gauss-seidel"}, {"iterate": True}):
            steps = (0.02, 0.01, 0.005)
            errors = [error_of(simulate(step, extrapolate=extrapolate, **coupling)) for step in steps]
            order = math.log2(errors[1] / errors[2])
            print(coupling, f"{extrapolate=}", *(f"{error:.2e}" for error in errors), f"order {order:.2f}")
        steps = (f"1/{count}s" for count in range(2, 10_000, 2))
        longest = next(step for step in steps if error_of(simulate(step, extrapolate=extrapolate)) < 2e-3)
        print(f"{extrapolate=}: the longest step with an error below 2e-3 is {longest}")
    for tolerance in (None, 1e-4, 1e-6):
        result = simulate(0.5, coupling="jacobi", step_tolerance=tolerance)
        print(f"step_tolerance {tolerance}: {error_of(result):.2e} in {result.final['left.steps']} steps")
