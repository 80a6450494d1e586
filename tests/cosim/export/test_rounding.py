"""Where a last digit would decide a branch."""

import statistics

import numpy as np

from cosim import Input, Model, Output, System


class Guards(Model):
    u: float = Input(0.1)
    is_singular: bool = Output(False)
    is_above_mean: bool = Output(False)
    tiny: float = Output(0.0)

    def step(self, t, dt):
        a, b, c = 1 / self.u, 1 / 0.3, 1 / 0.7
        without_slack = np.array([[a + b, -a, -b], [-a, a + c, -c], [-b, -c, b + c]])
        try:
            self.tiny = np.linalg.solve(without_slack, np.array([1.0, 0.0, -0.5]))[0]
            self.is_singular = False
        except np.linalg.LinAlgError:
            self.is_singular = True
        self.tiny = np.linalg.solve(
            np.array([[1e-20, 1e-20], [1.0, 1.0 + 1e-9]]), np.array([2e-20, 2 + 1e-9])
        )[0]
        self.is_above_mean = self.u != statistics.mean([self.u] * 10)


def test_a_singular_matrix_is_found_and_equal_numbers_are_their_own_mean():
    system = System(1)
    system.add("m", Guards(), native=True)
    with system.start() as simulation:
        for u in np.linspace(0.1, 4, 40):
            simulation["m.u"] = u
            simulation.advance(1)
            assert (simulation["m.is_singular"], simulation["m.is_above_mean"]) == (True, False)
            assert abs(simulation["m.tiny"] - 1) < 1e-5
