"""Whole runs and exports of models that keep Python objects, and what the user is told about them."""

import logging
import math

import numpy as np
import pytest
from scipy.linalg import expm

from cosim import Input, Model, Output, Parameter, SetupError, System
from cosim.base.errors import RunError
from cosim.export import NotTranslatable, export_fmu, native
from cosim.export.translate import tables
from cosim.run import execute
from tests.cosim.export import engineers_models
from tests.support.exporting import assert_follows, fails, opened

pytestmark = pytest.mark.slow

SOC, VOLTS = [1.0, 0.5, 0.0], [4.2, 3.7, 3.0]
TIMES = np.arange(5000.0)
log = logging.getLogger(__name__)


def run(model, native=None, **options):
    system = System(step=1)
    system.add("m", model, native=native)
    return system.run(**{"stop": 6, **options})


@pytest.mark.parametrize("name", ["Kalman", "Discretised", "TextPorts", "Bus", "CurveFile", "DequeDelay"])
def test_a_run_gives_what_python_gives(name):
    cls = getattr(engineers_models, name)
    compiled, plain = (run(cls(k=3.0), native).final for native in (True, False))
    assert compiled.pop("m.status", "") == plain.pop("m.status", "")
    assert compiled == pytest.approx(plain, rel=1e-12)


class Mixed(Model):
    tau: float = Parameter(2.0)
    u: float = Input(1.0)
    y: float = Output(0.0)

    def initialize(self):
        self.decay = expm(np.diag([-1 / self.tau, -1.0]))
        self.x = np.array([self.u, 0.0])
        self.y = self.x[0]

    def step(self, t, dt):
        self.x = self.decay @ self.x
        self.y = self.x[0]


@pytest.mark.parametrize("fmi", [2, 3])
def test_set_up_in_python_follows_the_initial_input_and_guards_its_parameters(tmp_path, fmi):
    path = export_fmu(Mixed(), tmp_path / "m.fmu", fmi=fmi)
    with opened(path, tmp_path / "a") as fmu:
        fmu["u"] = 5.0
        fmu.start().step(0, 1)
        assert fmu["y"] == pytest.approx(5 * math.exp(-0.5))
    with opened(path, tmp_path / "b") as fmu:
        fmu["tau"] = 4.0
        assert fails(fmu.start)
        assert "tau cannot be changed" in fmu.messages[-1]


def test_an_export_refuses_a_new_value_for_what_init_has_used(tmp_path):
    with opened(export_fmu(engineers_models.Battery(), tmp_path / "m.fmu"), tmp_path / "a") as fmu:
        fmu["k"] = 9.0
        assert fails(fmu.start)


def test_text_variables_in_fmi_3(tmp_path):
    model = engineers_models.TextPorts()
    with opened(export_fmu(model, tmp_path / "m.fmu", fmi=3), tmp_path / "a") as fmu:
        settings = [{"u": 1.0}, {"season": "summer"}, {"season": "spring", "strategy": "boost"}, {"u": -1.0}]
        assert_follows(fmu.start(), model, settings)


class Falling(Model):
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y = np.interp(0.5, SOC, VOLTS)


class Drifting(Model):
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y = np.interp(0.5, [t, 2.5], [0.0, 1.0])


@pytest.mark.parametrize("native", [True, False, None])
def test_a_falling_curve_is_refused_before_the_run(native):
    with pytest.raises(
        SetupError, match=r"test_native_runs.py:\d+: np.interp needs its xp in increasing order"
    ):
        run(Falling(), native)


def test_a_curve_that_comes_to_fall_stops_the_run():
    with pytest.raises(RunError, match="increasing order"):
        run(Drifting(), True)


class Profile(Model):
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y = np.interp(t + 0.5, TIMES, TIMES)


def test_a_long_table_is_written_only_for_a_new_build(monkeypatch):
    assert run(Profile(), True).final["m.y"] == 5.5
    first = native.cached_fmu(Profile())
    with monkeypatch.context() as patch:
        patch.setattr(tables, "_definition", lambda *_: pytest.fail("written again"))
        assert native.cached_fmu(Profile()) == first
    monkeypatch.setitem(globals(), "TIMES", TIMES * 2)
    assert native.cached_fmu(Profile()) != first


class Warner(Model):
    y: float = Output(0.0)

    def step(self, t, dt):
        if t == 2:
            log.warning("%d%% full at %.1f s", 80, t)


class Hashing(Model):
    sampled = True
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y = hash(t)


def test_warnings_reach_the_log_and_a_python_controller_is_named(caplog):
    with caplog.at_level(logging.INFO, "cosim"):
        run(Warner(), True)
        run(Hashing())
    assert "80% full at 2.0 s" in caplog.text
    assert "Hashing runs in Python, which is slower: test_native_runs.py:" in caplog.text


class Counter(Model):
    y: float = Output(0.0)

    def initialize(self):
        self.seen = np.zeros(2)

    def step(self, t, dt):
        self.seen += [1, t]
        self.y = self.seen.prod()


def test_a_run_that_began_in_python_resumes_after_its_model_became_translatable(tmp_path, monkeypatch):
    def refuse(model, **options):
        raise NotTranslatable("an earlier release")

    def stop_early(engine, keeper, *_):
        engine.run_towards(engine.time + 3)
        keeper.save_checkpoint()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(native, "cached_build", refuse)
        patch.setattr(execute, "_step_to_the_end", stop_early)
        with pytest.raises(KeyboardInterrupt):
            run(Counter(), out=tmp_path / "run")
    assert run(Counter(), out=tmp_path / "run", resume=True).final["m.y"] == 6 * 15
    assert run(Counter()).summary["components"][0]["kind"] == "native FMU"
