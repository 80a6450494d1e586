"""Random programs whose answer is known by construction."""

import cvxpy as cp
import numpy as np

SIZE, EQUALITIES, INEQUALITIES = 10, 4, 24
KINDS = ("optimal", "degenerate", "infeasible", "unbounded")


class General:
    """Minimise |Fx|²/2 + q'x with Ax = b and Gx <= h, where all are parameters."""

    def __init__(self):
        self.x = x = cp.Variable(SIZE)
        shapes = (SIZE, SIZE), SIZE, (EQUALITIES, SIZE), EQUALITIES, (INEQUALITIES, SIZE), INEQUALITIES
        self.parameters = f, q, a, b, g, h = [cp.Parameter(shape) for shape in shapes]
        self.problem = cp.Problem(cp.Minimize(q @ x + cp.sum_squares(f @ x) / 2), [a @ x == b, g @ x <= h])

    def set(self, data):
        for parameter, value in zip(self.parameters, data, strict=True):
            parameter.value = value


def random_program(seed, kind, decades=0.0):
    """The data for General, and the least cost if there is one. Units differ by up to ±`decades`."""
    rng = np.random.default_rng(seed)
    is_whole = kind == "degenerate" or rng.random() < 0.3  # small whole numbers make ties

    def draw(*shape):
        numbers = rng.integers(-2, 3, shape).astype(float) if is_whole else rng.normal(size=shape)
        return numbers * (rng.random(shape) < rng.choice([0.3, 1.0]))

    f, a, g, best = draw(SIZE, SIZE), draw(EQUALITIES, SIZE), draw(INEQUALITIES, SIZE), draw(SIZE)
    f[rng.choice([0, 3, SIZE]) :] = 0.0
    a[rng.integers(EQUALITIES + 1) :] = 0.0
    is_active = rng.random(INEQUALITIES) < (0.8 if kind == "degenerate" else 0.25)
    if kind == "degenerate":
        a[-1], g[0], g[1], g[2] = a[0] - a[1], g[3], -g[4], g[5] + a[0]
    if kind == "unbounded":
        ray = draw(SIZE)
        ray[0] = 1.0
        for matrix in (f, a, g[:8]):
            matrix[:, 0] = -matrix[:, 1:] @ ray[1:]
        g[8:] *= np.where(g[8:] @ ray > 0, -1.0, 1.0)[:, None]
    b, h = a @ best, g @ best + ~is_active * rng.uniform(0.1, 2.0, INEQUALITIES)
    q = -f.T @ f @ best - a.T @ draw(EQUALITIES) - g.T @ (is_active * np.abs(draw(INEQUALITIES)))
    if kind == "unbounded":
        q -= (q @ ray + rng.choice([0.01, 1.0])) * ray / (ray @ ray)
    if kind == "infeasible":
        weights, others, gap = np.abs(draw(INEQUALITIES - 1)), draw(EQUALITIES), rng.choice([1e-3, 1.0])
        g[-1], h[-1] = -weights @ g[:-1] - others @ a, -weights @ h[:-1] - others @ b - gap
        if rng.random() < 0.2:
            a[-1], b[-1], h[-1] = a[0] + a[1], b[0] + b[1] + gap, np.inf
    least = q @ best + np.sum((f @ best) ** 2) / 2
    unit, of_a, of_g, money = (10 ** rng.uniform(-decades, decades, n) for n in (SIZE, len(a), len(g), 1))
    data = [f * unit * money, q * unit * money**2, a * unit * of_a[:, None], b * of_a]
    return [*data, g * unit * of_g[:, None], h * of_g], least * money[0] ** 2, money[0] ** 2
