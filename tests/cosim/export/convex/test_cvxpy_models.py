"""Models that use cvxpy as its users do, in C under FMPy, against the same models in Python."""

import copy
import shutil
import subprocess
import zipfile
from contextlib import nullcontext

import numpy as np
import pytest
from pytest import approx

from cosim import System
from cosim.export import NotTranslatable, export_fmu
from cosim.export.native import cached_build, fmi_headers
from cosim.export.translate.program import translate
from cosim.model.declaration import initialize
from tests.support.exporting import HEADER, compiled, fails, module_from, opened, put, values_of

pytestmark = pytest.mark.slow

TRACKER = """
class Plant(Model):
    steps: int = Parameter(8)
    limit: float = Parameter(1.0, tunable=False)
    position: float = Input(0.0)
    reach: float = Input(10.0)
    weight: float = Input(0.1)
    force: float = Output(0.0)
    cost: float = Output(0.0)
    end: float = Output(0.0)
    failures: int = Output(0)

    def initialize(self):
        self.x, self.u = cp.Variable((2, self.steps + 1)), cp.Variable((1, self.steps))
        self.start, self.most = cp.Parameter(2), cp.Parameter(value=self.limit)
        self.knobs = {"far": cp.Parameter(), "effort": cp.Parameter(nonneg=True)}
        a, b = np.array([[1.0, 0.5], [0.0, 1.0]]), np.array([[0.125], [0.5]])
        cost, constraints = 0, [self.x[:, 0] == self.start, cp.abs(self.x[0]) <= self.knobs["far"]]
        for k in range(self.steps):
            cost += cp.quad_form(self.x[:, k + 1], np.diag([1.0, 0.3]))
            cost += self.knobs["effort"] * self.u[0, k] ** 2
            constraints += [self.x[:, k + 1] == a @ self.x[:, k] + b @ self.u[:, k]]
        self.left = 2 * self.x[0, -1] - self.start[0] + 3
        self.problem = cp.Problem(cp.Minimize(cost), [*constraints, cp.norm_inf(self.u) <= self.most])

    def step(self, t, dt):
        self.start.value = np.array([self.position, 0.1 * t])
        self.knobs["far"].value, self.knobs["effort"].value = self.reach, self.weight
        try:
            self.cost = self.problem.solve(solver=cp.CLARABEL, warm_start=False)
        except cp.SolverError:
            self.failures += 100
            return
        if self.problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            self.force, self.end = float(self.u[:, 0].value[0]), float(self.left.value)
        elif self.u.value is None and self.left.value is None and self.problem.status == "infeasible":
            self.failures += 1
"""
DISPATCH = """
class Market:
    def __init__(self, sizes):
        self.prices, self.demand = cp.Parameter(len(sizes)), cp.Parameter()
        self.power, self.short = cp.Variable(len(sizes), nonneg=True), cp.Variable(nonneg=True)
        rules = [self.power <= sizes, cp.sum(self.power) + self.short == self.demand]
        self.problem = cp.Problem(cp.Maximize(-self.prices @ self.power - 1000 * self.short), rules)

    def clear(self, prices, demand):
        self.prices.value, self.demand.value = prices, demand
        self.problem.solve(solver="HIGHS")
        return self.power.value

class Plant(Model):
    prices: list[float] = Input([30.0, 10.0, 20.0])
    demand: float = Input(0.0)
    power: list[float] = Output([0.0] * 3)
    short: float = Output(0.0)
    extra: float = Output(0.0)
    moved: float = Output(0.0)
    profit: float = Output(0.0)

    def __init__(self, **values):
        super().__init__(**values)
        self.market, self.last = Market(np.array([4e3, 2e3, 1e3])), np.zeros(3)

    def step(self, t, dt):
        first = self.market.clear(self.prices, self.demand)
        second = self.market.clear(self.prices, self.demand + 500)
        self.extra = float(np.abs(second - first).sum())
        self.moved, self.last = float(np.abs(second - self.last).sum()), self.market.power.value
        self.power, self.short = second.tolist(), float(self.market.short.value)
        self.profit = self.market.problem.value
"""
SMALL = """
class Plant(Model):
    u: float = Input(1.0)
    y: float = Output(0.0)

    def __init__(self, **values):
        super().__init__(**values)
        self.x, self.p, self.buffer = cp.Variable(2), cp.Parameter(2, nonneg=True), np.ones(2)
        self.p.value = {start}
        self.problem = cp.Problem(cp.Minimize({cost}), [self.x <= 3])

    def step(self, t, dt):
        {step}
        self.problem.solve(solver=cp.CLARABEL)
        self.y = float(self.x.value[0])
"""


def plant(folder, source):
    return module_from(folder, source, header=HEADER + "import cvxpy as cp\nimport numpy as np\n").Plant


def small(folder, step="pass", start="None", cost="cp.sum_squares(self.x - self.p)"):
    return plant(folder, SMALL.format(step=step, start=start, cost=cost))()


def assert_agrees(driver, model, inputs):
    model = copy.deepcopy(model)
    initialize(model)
    for k, settings in enumerate(inputs):
        for name, value in settings.items():
            driver[name] = value
            put(model, name, value)
        driver.step(k, 1.0)
        model.step(k, 1.0)
        expected = values_of(model)
        assert {name: driver[name] for name in expected} == approx(expected, rel=1e-5, abs=1e-4), k


TRACKED = [
    {"position": 3.0},
    {"position": -0.4},
    {"weight": 5.0},
    {"reach": 0.1},
    {"reach": 9.0, "weight": 0.0},
]


def test_a_quadratic_program_built_in_initialize(tmp_path):
    model = plant(tmp_path, TRACKER)(limit=0.8)
    with compiled(model) as driver:
        assert_agrees(driver, model, TRACKED)
        assert driver["failures"] == 1


def test_a_linear_program_in_a_helper_that_is_solved_twice_a_step(tmp_path):
    model = plant(tmp_path, DISPATCH)()
    with compiled(model) as driver:
        assert_agrees(driver, model, [{"demand": 1800.0}, {"prices[0]": 5.0}, {"demand": 9000.0}])
        assert (driver["short"], driver["extra"]) == approx((2500.0, 0.0))


def test_a_sweep_over_a_parameters_value_needs_one_build(tmp_path):
    tracker = plant(tmp_path, TRACKER)
    assert cached_build(tracker(limit=0.8)).folder == cached_build(tracker(limit=0.3)).folder
    with compiled(tracker(limit=0.3, position=3.0)) as driver:
        driver.step(0.0, 1.0)
        assert driver["force"] == approx(-0.3)


def test_a_failed_solve_goes_to_the_handler_or_else_stops_the_run(tmp_path):
    with compiled(plant(tmp_path, TRACKER)(position=np.inf)) as driver:
        driver.step(0.0, 1.0)
        assert (driver["failures"], driver["force"]) == (100, 0.0)
        driver.step(1.0, 1.0)
        (warning,) = driver.messages
        assert driver["failures"] == 200 and "scaling" in warning and "native=False" in warning
    with compiled(small(tmp_path, "self.p.value = [self.u, 0.0]")) as driver:
        driver["u"] = np.inf
        assert fails(lambda: driver.step(0.0, 1.0))
        assert "plant.py:18: SolverError" in driver.messages[-1]


@pytest.mark.parametrize(
    ("step", "u", "message"),
    [
        ("self.p.value = [self.u, 0.0]", -1.0, "cannot be negative"),
        ("self.p.value = [self.u, 0.0]", np.nan, "cannot be NaN"),
        ("pass", 1.0, "has no value"),
        ("self.y = self.x.value[0]", 1.0, "None"),
    ],
)
def test_what_is_an_error_in_cvxpy_is_one_in_c(tmp_path, step, u, message):
    model = small(tmp_path, step)
    model.u = u
    with compiled(model) as driver:
        assert fails(lambda: driver.step(0.0, 1.0))
        assert message in driver.messages[-1]
    with pytest.raises(Exception, match=r"nonnegative|does not have a value|None"):
        model.step(0.0, 1.0)


@pytest.mark.parametrize(
    "step",
    [
        "self.buffer[0] += self.u; self.p.value = self.buffer.copy()",
        "self.p.value = self.p.value + self.u",
        "self.p.value = self.buffer if t > 1 else 2 * self.buffer",
        "self.p.value = [1, 2] if self.x.value is None else [self.x.value[1], 0.5]",
        "self.p.value = np.full(self.p.shape, t + (self.problem.status is None))",
    ],
)
def test_ways_to_set_a_parameter(tmp_path, step):
    model = small(tmp_path, step.replace("[1, 2]", "[1.0, 2.0]"), start="np.zeros(2)")
    with compiled(model) as driver:
        assert_agrees(driver, model, [{"u": 0.7}] * 3)


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({"step": "self.buffer[0] = t", "start": "self.buffer"}, "second name"),
        ({"step": "self.p.value = self.buffer; self.buffer[0] = t"}, "second name"),
        ({"step": "a = np.ones(2); self.p.value = a; a[0] = t"}, "second name"),
        ({"step": "self.p.value = 1.0"}, "needs a numpy array"),
        ({"step": "self.p.value = np.ones(3)"}, "has the shape"),
        ({"step": "self.x.value = np.ones(2)"}, "own warm start"),
        ({"step": "self.y = self.problem.constraints[0].dual_value[0]"}, "no translation"),
        ({"step": "x = cp.Variable(2)"}, "Build it once"),
        ({"step": "self.problem.solve(qcp=True)"}, "qcp="),
        ({"cost": "cp.norm2(self.x - self.p)"}, "plant.py:18: the problem needs a cone"),
    ],
)
def test_what_c_would_do_otherwise_is_refused(tmp_path, parts, reason):
    with pytest.raises(NotTranslatable, match=reason):
        translate(small(tmp_path, **parts))


@pytest.mark.parametrize(
    ("cost", "reason"),
    [
        ("cp.quad_form(self.x - self.p, weights)", "not DPP.*sum_squares"),
        ("cp.norm2(weights @ self.x - self.p)", "needs a cone"),
        ("cp.sum_squares(np.linalg.cholesky(weights).T @ (self.x - self.p))", None),
    ],
)
def test_a_problem_from_initialize_is_refused_only_for_its_true_reason(tmp_path, cost, reason):
    source = SMALL.format(step="pass", start="np.ones(2)", cost=cost)
    source = source.replace("__init__(self, **values)", "initialize(self)")
    source = source.replace("super().__init__(**values)", "weights = np.diag([10.0, 0.1])")
    with pytest.raises(NotTranslatable, match=reason) if reason else nullcontext():
        translate(plant(tmp_path, source)())


def test_a_problem_with_a_cone_runs_in_python_with_the_reason(tmp_path, caplog):
    caplog.set_level("INFO", "cosim")
    system = System(step=1)
    system.add("mpc", small(tmp_path, "self.p.value = [2.0, 1.0]", cost="cp.norm2(self.x - self.p)"))
    assert system.run(stop=1).final["mpc.y"] == approx(2.0, abs=1e-5)
    assert "needs a cone" in caplog.text


@pytest.mark.parametrize("fmi", [2, 3])
def test_an_exported_state_goes_on_to_the_same_bits_in_another_instance(tmp_path, fmi):
    path = export_fmu(plant(tmp_path, TRACKER)(), tmp_path / "mpc.fmu", fmi=fmi)
    positions = np.random.default_rng(0).normal(0, 3, 40).tolist()

    def go(driver, steps):
        rows = []
        for k in steps:
            driver["position"] = positions[k]
            driver.step(k, 1.0)
            rows.append((driver["force"], driver["cost"], driver["end"]))
        return rows, driver.to_bytes()

    with opened(path, tmp_path / "a") as first, opened(tmp_path / "a") as second:
        saved = go(first.start(), range(20))[1]
        unbroken = go(first, range(20, 40))
        for driver in (first, second.start()):
            driver.from_bytes(saved)
            assert go(driver, range(20, 40)) == unbroken


@pytest.mark.skipif(not shutil.which("cc") or not shutil.which("nm"), reason="needs cc and nm")
def test_the_sources_are_strict_c99_without_variables_outside_the_instance(tmp_path):
    with zipfile.ZipFile(export_fmu(plant(tmp_path, TRACKER)(), tmp_path / "mpc.fmu")) as archive:
        archive.extractall(tmp_path)
    flags = ["-std=c99", "-pedantic-errors", "-fno-pic", f"-I{fmi_headers()}", "-c"]
    subprocess.run(["cc", *flags, "sources/model.c"], cwd=tmp_path, check=True)
    symbols = subprocess.run(
        ["nm", "model.o"], cwd=tmp_path, check=True, capture_output=True, text=True
    ).stdout
    kinds = {line.split()[-1]: line.split()[-2].lower() for line in symbols.splitlines()}
    assert kinds["qp_solve"] == "t"
    assert [name for name, kind in kinds.items() if kind in "bdc"] == []
