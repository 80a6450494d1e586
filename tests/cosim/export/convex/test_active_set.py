"""The solver against answers known by construction, and against Clarabel and HiGHS."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from cosim.export.convex.maps import Unsupported, maps_of
from cosim.export.convex.records import Records
from cosim.export.convex.solver import Solver, library
from tests.support.convex_problems import KINDS, General, random_program

pytestmark = pytest.mark.slow
SEEDS = st.integers(0, 2**32)
GENERAL = General()


def embedded(problem, definitions=""):
    return Solver(Records().of(problem), library(definitions))


def solved(solver, problem):
    """With the values that the problem's parameters have now. Gives all variables' elements."""
    for record, parameter in zip(solver.program.parameters, problem.parameters(), strict=True):
        record.value = parameter.value
    solver.solve()
    return [one.value for one in solver.program.variables]


@pytest.fixture(scope="module")
def solver():
    """Shared, so each solve starts from the working set of a problem that has nothing to do with it."""
    return embedded(GENERAL.problem)


@pytest.mark.parametrize("kind", ["optimal", "degenerate", "infeasible"])
@settings(max_examples=150)
@given(seed=SEEDS)
def test_it_finds_the_answer_that_a_problem_was_made_to_have(solver, kind, seed):
    data, least, _ = random_program(seed, kind)
    GENERAL.set(data)
    (x,) = solved(solver, GENERAL.problem)
    assert solver.status == kind.replace("degenerate", "optimal")
    if solver.status != "optimal":
        assert (x, solver.value) == (None, np.inf)
        return
    f, q, a, b, g, h = data
    assert solver.value == approx(least, rel=1e-7, abs=1e-7) == q @ x + np.sum((f @ x) ** 2) / 2
    assert max(np.abs(a @ x - b).max(), (g @ x - h).max()) < 1e-7


def test_it_nearly_always_finds_the_ray_of_an_unbounded_problem(solver):
    outcomes = []
    for seed in range(200):
        GENERAL.set(random_program(seed, "unbounded")[0])
        outcomes.append((*solved(solver, GENERAL.problem), solver.status, solver.value))
    assert set(outcomes) <= {(None, "unbounded", -np.inf), (None, "solver_error", None)}
    assert outcomes.count((None, "unbounded", -np.inf)) >= 197


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=100)
@given(seed=SEEDS)
def test_in_badly_scaled_units_it_may_fail_but_is_never_wrong(solver, kind, seed):
    data, least, money = random_program(seed, kind, decades=3)
    GENERAL.set(data)
    solved(solver, GENERAL.problem)
    assert solver.status in (kind.replace("degenerate", "optimal"), "solver_error")
    assert solver.status != "optimal" or solver.value == approx(least, rel=1e-6, abs=1e-6 * money)


@pytest.mark.parametrize("kind", KINDS)
def test_units_that_differ_by_twelve_decades_change_no_answer(solver, kind):
    for seed in range(1000, 1100):
        data, least, money = random_program(seed, kind, decades=6)
        GENERAL.set(data)
        solver.warm_start[:] = 0
        solved(solver, GENERAL.problem)
        assert solver.status == kind.replace("degenerate", "optimal"), seed
        assert solver.status != "optimal" or solver.value == approx(least, rel=1e-6, abs=1e-6 * money), seed


@settings(max_examples=10)
@given(seed=SEEDS, units=st.sampled_from([(1e3, 3600.0), (1e6, 3600.0), (1e3, 1.0), (1e-3, 3600.0)]))
def test_a_charging_plan_costs_the_same_in_any_units_and_resumes_to_the_same_bits(seed, units):
    rng, (kw, hour), n = np.random.default_rng(seed), units, 32
    start, prices, power, energy = cp.Parameter(), cp.Parameter(n), cp.Variable(n), cp.Variable(n + 1)
    most, kwh = rng.uniform(11, 150), kw * hour
    rules = [energy[0] == start, cp.diff(energy) == 0.23 * hour * power, energy[-1] >= 55 * kwh]
    rules += [energy >= 0, energy <= 75 * kwh, power >= 0, power <= most * kw]
    problem = cp.Problem(cp.Minimize(hour / 4 * prices @ power), rules)
    solver, total = embedded(problem), 0.23 * np.tri(n)
    for _ in range(4):
        stored, price = rng.uniform(0, 50), rng.normal(0.1, 0.06, n)
        start.value, prices.value = stored * kwh, price / kwh
        resumed = Solver(solver.program)
        resumed.warm_start[:] = solver.warm_start
        plans = [np.concatenate(solved(one, problem)).tobytes() for one in (solver, resumed)]
        room = np.r_[np.full(n, 75 - stored), stored - 55]
        best = linprog(price / 4, np.r_[total, -total[-1:]], room, bounds=(0, most)).fun
        assert solver.value == approx(best, abs=1e-7)
        assert plans[0] == plans[1] and solver.warm_start.tolist() == resumed.warm_start.tolist()


def test_costs_that_differ_by_twelve_decades_under_a_huge_bound():
    x, room = cp.Variable(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(1e9 * x[0] - 1e-3 * x[1]), [x >= 0, x[1] <= room + x[0], x <= 1e12])
    solver = embedded(problem)
    for room.value in (1000.0, 4000.0):
        assert solved(solver, problem)[0] == approx([0, room.value])
        assert solver.value == approx(-1e-3 * room.value)


@settings(max_examples=100)
@given(seed=SEEDS, rank=st.sampled_from([0, 4, 10]), rows=st.integers(0, 24))
def test_it_agrees_with_other_solvers_on_arbitrary_data(solver, seed, rank, rows):
    rng = np.random.default_rng(seed)
    f, q, a, b, g, h = (rng.normal(size=one.shape) for one in GENERAL.parameters)
    f[rank:], g[rows:], h[rows:] = 0.0, 0.0, 1.0
    GENERAL.set([f, q, a, b, g, h + 0.5])
    (x,) = solved(solver, GENERAL.problem)
    GENERAL.problem.solve(solver="CLARABEL", warm_start=False)
    if solver.status == "optimal":
        assert solver.value == approx(GENERAL.problem.value, rel=1e-5, abs=1e-5)
        assert rank < 10 or x == approx(GENERAL.x.value, rel=1e-3, abs=1e-2)
    elif solver.status == "infeasible":  # it may have a falling ray too, and a solver may report either
        assert linprog(0 * q, g, h + 0.5, a, b, bounds=(None, None)).status == 2
    else:
        assert solver.status == "unbounded" and "unbounded" in GENERAL.problem.status


@pytest.mark.parametrize("kind", ["optimal", "degenerate"])
@settings(max_examples=15)
@given(seed=SEEDS)
def test_a_result_depends_only_on_the_data_and_the_warm_start(solver, kind, seed):
    rng, data = np.random.default_rng(seed), random_program(seed, kind)[0]
    for _ in range(8):
        data[1], data[5] = data[1] + rng.normal(size=10), data[5] + rng.uniform(0, 0.3, 24)
        GENERAL.set(data)
        fresh = Solver(solver.program)
        fresh.warm_start[:] = solver.warm_start
        results = [
            (str(np.array(solved(one, GENERAL.problem)).tolist()), one.value) for one in (solver, fresh)
        ]
        assert results[0] == results[1]
        assert solver.warm_start.tolist() == fresh.warm_start.tolist()


@settings(max_examples=30)
@given(warm=st.lists(st.integers(-5, 40) | st.integers(-(2**63), 2**63 - 1), min_size=21, max_size=21))
def test_a_damaged_warm_start_does_no_harm(solver, warm):
    data, least, _ = random_program(1, "degenerate")
    GENERAL.set(data)
    solver.warm_start[:] = warm
    solved(solver, GENERAL.problem)
    assert solver.value == approx(least)


def test_a_warm_start_saves_the_iterations_and_a_limit_on_them_gives_a_failure():
    x = cp.Variable(20)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [x <= 1])
    solver, counts = embedded(problem), []
    for _ in range(2):
        assert solved(solver, problem)[0] == approx(1.0)
        counts.append(solver.iterations)
    assert counts == [21, 1]
    limited = embedded(problem, "#define QP_MOST_ITERATIONS(w) 5\n")
    assert (solved(limited, problem), limited.status, limited.iterations) == ([None], "solver_error", 45)


def test_beales_program_does_not_make_it_cycle():
    x = cp.Variable(4, nonneg=True)
    rows = np.array([[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]])
    problem = cp.Problem(cp.Maximize(np.array([0.75, -150, 0.02, -6]) @ x), [rows @ x <= [0, 0, 1]])
    solver = embedded(problem)
    assert solved(solver, problem)[0] == approx([0.04, 0, 1, 0], abs=1e-9)
    assert solver.value == approx(0.05)


@pytest.mark.parametrize("growth", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("norm", [cp.sum_squares, cp.norm1])
def test_a_long_horizon_of_an_unstable_plant(growth, norm):
    x, u = cp.Variable((2, 61)), cp.Variable((1, 60))
    plant = x[:, 1:] == np.array([[growth, 1], [0, 0.9]]) @ x[:, :-1] + np.array([[0], [1]]) @ u
    problem = cp.Problem(cp.Minimize(norm(x) + norm(u)), [plant, x[:, 0] == [0.5, 0.1], cp.abs(u) <= 1])
    solver = embedded(problem)
    solved(solver, problem)
    assert solver.value == approx(problem.solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.parametrize(
    ("bound", "slope", "status"),
    [
        (np.inf, 1, "optimal"),
        (-np.inf, 1, "infeasible"),
        (np.nan, 1, "solver_error"),
        (1, np.inf, "solver_error"),
    ],
)
def test_numbers_that_are_not_finite(bound, slope, status):
    x, given = cp.Variable(), cp.Parameter(2)
    solver = embedded(cp.Problem(cp.Minimize(x**2 - given[1] * x), [x <= given[0]]))
    for solver.program.parameters[0].value in ([0, 1], [bound, slope]):  # the first makes the bound active
        solver.solve()
    assert solver.status == status
    assert solver.program.variables[0].value == (approx(0.5) if status == "optimal" else None)


def test_variables_of_every_layout_are_found_again():
    a, b = cp.Variable((2, 3), nonpos=True), cp.Variable((3, 3), symmetric=True)
    c, target = cp.Variable(2, bounds=[-1, np.array([2, np.inf])]), cp.Parameter((3, 3))
    cost = (
        cp.sum_squares(a + target[:2]) + cp.sum_squares(b - target) + cp.sum(cp.huber(c - 5)) + target[0, 1]
    )
    problem = cp.Problem(cp.Maximize(-cost))
    target.value = np.arange(-2.0, 7.0).reshape(3, 3)
    solver = embedded(problem)
    found = solved(solver, problem)
    assert solver.value == approx(problem.solve(solver="CLARABEL"))
    for ours, theirs in zip(found, problem.variables(), strict=True):
        assert ours == approx(theirs.value, abs=1e-3)


X, P = cp.Variable(3), cp.Parameter(nonneg=True)


@pytest.mark.parametrize(
    ("cost", "reason"),
    [
        (cp.norm2(X), "needs a cone"),
        (cp.exp(X[0]), "needs a cone"),
        (cp.sum_squares(cp.Variable(2, integer=True)), "integer"),
        (P * cp.sum_squares(X - P), "not DPP"),
        (-cp.sum_squares(X), "convex"),
        (cp.Parameter(integer=True) * X[0], "integer="),
        (cp.sum_squares(cp.Variable(2001)), "too large"),
        (cp.norm1(cp.Variable(251)), "too large"),
    ],
)
def test_other_problems_are_refused_with_the_reason(cost, reason):
    with pytest.raises(Unsupported, match=reason):
        maps_of(cp.Problem(cp.Minimize(cost)))


def test_maps_that_differ_from_cvxpys_own_data_are_refused(monkeypatch):
    original = cp.Problem.get_problem_data

    def changed(*arguments, **options):
        data, *rest = original(*arguments, **options)
        return data | {"b": -data["b"]}, *rest

    monkeypatch.setattr(cp.Problem, "get_problem_data", changed)
    with pytest.raises(Unsupported, match="cannot read the parameter maps"):
        maps_of(cp.Problem(cp.Minimize(cp.sum(X)), [X >= P]))
