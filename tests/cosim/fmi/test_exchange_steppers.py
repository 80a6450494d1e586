"""The Model Exchange steppers in C and in Python: running on, coming back, and Jacobians."""

import math
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from cosim import RunError, System, Table
from cosim.fmi import Fmu
from cosim.fmi.versions.exchange import c_stepper, problem
from cosim.fmi.versions.exchange.adapters import _Integrated
from cosim.fmi.versions.state import unwrap, wrap
from tests.support.fmus import EXCHANGE, fault, probe_fmu, started, stepping_in
from tests.support.models import column
from tests.support.small_fmus import output, parameter, small_fmu

LANGUAGES = ["c", "python"]
both_steppers = pytest.mark.parametrize("language", LANGUAGES)
SIGNALS = ["y", "time", "steps", "resets", "ticks"]
DIRECTIONAL = 'providesDirectionalDerivative="true" canGetAndSetFMUstate="true"'


def alone(path, step, **options):
    system = System(step)
    system.add("a", path, **options)
    return system


def shared_probe(factory, kind, **options):
    path = factory.getbasetemp() / f"stepped{kind}{len(options)}.fmu"
    return path if path.exists() else probe_fmu(path, kind, **options)


def walk(instance, steps, first=0):
    """Each step is (dt, u). Gives the values after each of those from `first` on."""
    t, read, rows = sum(dt for dt, _ in steps[:first]), instance.reader(SIGNALS), []
    for dt, u in steps[first:]:
        instance.set("u", u)
        instance.step(t, dt)
        t += dt
        rows.append(read())
    return rows


@st.composite
def walks(draw):
    stretch = st.tuples(st.sampled_from([0.1, 0.25]), st.sampled_from([1.0, 2.0]), st.integers(1, 40))
    steps = [
        (dt, u) for dt, u, count in draw(st.lists(stretch, min_size=1, max_size=3)) for _ in range(count)
    ]
    troubles = [
        {},
        {"tau": 1e-5},
        {"tau": 30.0},
        {"limit": 0.9},
        {"period": 1.5},
        {"period": 0.7, "limit": 0.8},
    ]
    return steps, draw(st.sampled_from(troubles)), draw(st.integers(0, len(steps) - 1))


@pytest.mark.slow
@settings(max_examples=40)
@given(walks(), st.sampled_from(EXCHANGE), st.permutations(LANGUAGES))
def test_either_stepper_resumes_the_other_s_state_bit_for_bit(tmp_path_factory, design, kind, languages):
    steps, parameters, pause = design
    fmu = Fmu(shared_probe(tmp_path_factory, kind), parameters)
    fmu._rehearse = lambda *arguments: None  # which starts a process
    with started(fmu) as unbroken:
        expected = walk(unbroken, steps)
    with stepping_in(languages[0]), started(fmu) as first:
        assert walk(first, steps[:pause]) == expected[:pause]
        stored, state = first.serialize(), first.get_state()
        for _ in range(2):
            assert walk(first, steps, pause) == expected[pause:]
            first.set_state(state)
    with stepping_in(languages[1]), started(fmu) as second:
        second.deserialize(stored)
        assert unwrap(second.serialize(), None)[1] == unwrap(stored, None)[1]
        assert walk(second, steps, pause) == expected[pause:]


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.sampled_from(["1me", *EXCHANGE]),
    st.lists(
        st.tuples(st.sampled_from([0.3, 1.0, 101.0]), st.sampled_from([0.1, 1.2, 1.4])),
        min_size=2,
        max_size=5,
    ),
)
def test_the_kernel_sets_inputs_as_python_does(tmp_path_factory, kind, rows):
    system = alone(
        shared_probe(tmp_path_factory, kind, typed=True), 0.5, parameters={"limit": 0.7, "tau": 20.0}
    )
    system.add(
        "t", Table(pd.DataFrame([(i, *row) for i, row in enumerate(rows)], columns=["time", "a", "b"]))
    )
    system.connect("t.a", "a.u", convert=False)
    names = ["Float32", "Int8", "Boolean"] if kind == "3me" else ["Integer", "Boolean"]
    for name in names:
        system.connect("t.b", f"a.{name}_in")
    signals = [f"a.{name}" for name in (*SIGNALS, *(f"{name}_out" for name in names))]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_Integrated, "step", None)
        found = system.run(len(rows) - 1, signals=signals).to_pandas()
    for language in LANGUAGES:
        with stepping_in(language):
            expected = system.run(len(rows) - 1, signals=signals, kernel=False).to_pandas()
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.fixture(scope="module")
def lag(tmp_path_factory):
    variables = {"y": output(1), "steps": output(0), "tau": parameter(100)}
    hooks = {"derivatives": "dx[0] = -y / tau", "completed": "steps++"}
    path = tmp_path_factory.mktemp("lag") / "lag.fmu"
    return small_fmu(path, variables, states=1, flags='canGetAndSetFMUstate="true"', **hooks)


@both_steppers
def test_the_solver_runs_on_where_nothing_changed(lag, language):
    with stepping_in(language):
        result = alone(lag, 0.2).run(400)
    assert result.final["a.steps"] < 1.05 * 2000
    assert column(result, "a.y") == pytest.approx(np.exp(-np.arange(2001) / 500), abs=2e-7)


def test_a_snapshot_at_every_point_changes_nothing(lag):
    """The run is long enough for a history to end."""
    count = problem.HISTORY_STEPS + 50
    system, found = alone(lag, 1), []
    with system.start() as simulation:
        for _ in range(count):
            snapshot = simulation.snapshot()
            simulation.advance(2)
            simulation.restore(snapshot)
            simulation.advance(1)
            found.append(simulation["a.y"])
    assert found == column(system.run(count), "a.y")[1:]


@both_steppers
@pytest.mark.parametrize(
    "change",
    [lambda h: b"", lambda h: h[:-24], lambda h: h[:-8] + struct.pack("d", 7), lambda h: h[:40] + h[48:]],
    ids=["none, as in older formats", "short", "other states", "other steps"],
)
def test_without_a_history_that_fits_the_solver_starts_anew(probe, language, change):
    fmu = Fmu(probe("2me"), {"u": 1.0})
    fmu._rehearse = lambda *arguments: None
    with stepping_in(language), started(fmu) as first, started(fmu) as second:
        first.step(0.0, 1.0)
        raw, timing = unwrap(first.serialize(), None)
        second.deserialize(wrap(raw, "{probe}", timing._replace(history=change(timing.history))))
        second.step(1.0, 1.0)
        assert second.get("y") == pytest.approx(1 - math.exp(-2), abs=1e-7)


@pytest.mark.parametrize("kernel", [False, True])
def test_a_step_too_long_for_one_call_is_finished(lag, kernel):
    """At first order, which CVode keeps if all its steps are equal, the error would be 4e-6."""
    final = alone(lag, 100, max_step=30 / c_stepper.STEPS_PER_CALL).run(200, kernel=kernel).final
    assert final["a.steps"] > 6 * c_stepper.STEPS_PER_CALL
    assert final["a.y"] == pytest.approx(math.exp(-2), abs=1e-8)


@pytest.mark.slow
def test_a_history_that_outgrows_its_room_ends(tmp_path):
    wide = {"derivatives": "dx[0] = -y", "indicators": "while (n--) z[n] = 1"}
    flags = 'canGetAndSetFMUstate="true"'
    path = small_fmu(
        tmp_path / "a.fmu", {"y": output(1)}, states=1, indicator_count=9000, flags=flags, **wide
    )
    found = []
    for language in LANGUAGES:
        with stepping_in(language), started(Fmu(path)) as instance:
            found.append([(instance.step(t, 1.0), instance.get_state().timing.history) for t in range(4)])
            assert instance.get("y") == pytest.approx(math.exp(-4), abs=1e-7)
    assert found[0] == found[1] and {bool(history) for _, history in found[0]} == {False, True}


def robertson(path, directional):
    """The stiff reactions of Robertson (1966)."""
    variables = {"p": output(1), "q": output(0), "w": output(0), "asked": output(0), "tried": output(0)}
    rest = "dx[1] = -dx[0] - dx[2]"
    exact = "dx[0] = -0.04 * seed[0] + 1e4 * (w * seed[1] + q * seed[2]); dx[2] = 6e7 * q * seed[1]"
    hooks = {
        "derivatives": f"tried++; dx[0] = -0.04 * p + 1e4 * q * w; dx[2] = 3e7 * q * q; {rest}",
        "directional": f"asked++; {exact}; {rest}; {directional}",
    }
    return small_fmu(path, variables, states=3, flags=DIRECTIONAL, **hooks)


@pytest.mark.slow
@pytest.mark.parametrize(
    "directional",
    ["", "while (n--) dx[n] *= 1e9", "while (n--) dx[n] = 0", "dx[1] = NAN", "return fmi2Error"],
    ids=["right", "huge", "zero", "NaN", "refused"],
)
def test_a_stiff_problem_is_solved_whatever_the_directional_derivatives(tmp_path, directional, caplog):
    def slopes(t, x):
        first, last = -0.04 * x[0] + 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [first, -first - last, last]

    expected = solve_ivp(slopes, (0, 40), [1, 0, 0], "Radau", rtol=1e-10, atol=1e-14).y[:, -1]
    path, finals = robertson(tmp_path / "a.fmu", directional), []
    for language in LANGUAGES:
        with stepping_in(language):
            finals.append(alone(path, 4).run(40).final)
    final = finals[0]
    assert final == finals[1]
    assert [final[f"a.{name}"] for name in "pqw"] == pytest.approx(expected, rel=1e-6)
    assert final["a.tried"] < 1000
    is_refused = "return" in directional
    assert (final["a.asked"] == 1, "gives none" in caplog.text) == (is_refused, is_refused)


def test_right_directional_derivatives_spare_the_difference_quotients(tmp_path):
    right, wrong = (
        alone(robertson(tmp_path / f"{number}.fmu", change), 4).run(40).final["a.tried"]
        for number, change in enumerate(["", "while (n--) dx[n] = 0"])
    )
    assert right < wrong


def test_directional_derivatives_are_asked_for_only_if_they_are_offered(tmp_path):
    hooks = {"derivatives": "dx[0] = -y", "directional": "abort()"}
    path = small_fmu(tmp_path / "a.fmu", {"y": output(1)}, states=1, **hooks)
    assert alone(path, 1).run(1).final["a.y"] == pytest.approx(math.exp(-1), abs=1e-7)


@pytest.mark.slow
@both_steppers
@pytest.mark.parametrize("kind", ["1me", *EXCHANGE])
@pytest.mark.parametrize(
    ("name", "words"), [("error", "Derivatives returned Error.*pipe burst"), ("discard", "solver")]
)
def test_both_steppers_say_what_failed(probe, language, kind, name, words):
    system = alone(probe(kind), 1, parameters={"u": 1.0} | fault(name, 1.5))
    with stepping_in(language), pytest.raises(RunError, match=f"a .*t = 1 s.*{words}"):
        system.run(3)


@pytest.mark.slow
@both_steppers
@pytest.mark.parametrize(
    ("hooks", "words"),
    [
        (
            {"event": "info->newDiscreteStatesNeeded = m->s.t > 0", "completed": "*event = 1"},
            "did not settle",
        ),
        ({"event": "info->nextEventTimeDefined = 1; info->nextEventTime = m->s.t + 1e-12"}, "keep coming"),
        ({"top": "#define fmi2SetTime another"}, "lacks fmi2SetTime"),
    ],
)
def test_both_steppers_stop_a_broken_fmu(tmp_path, language, hooks, words):
    path = small_fmu(tmp_path / "a.fmu", {"y": output(0)}, states=1, derivatives="dx[0] = 1", **hooks)
    with stepping_in(language), pytest.raises(RunError, match=words):
        alone(path, 1).run(1)


@both_steppers
def test_a_closed_instance_cannot_step(lag, language):
    with stepping_in(language), started(Fmu(lag)) as instance:
        pass
    with pytest.raises(RunError, match="closed"):
        instance.step(0.0, 1.0)


def test_without_a_compiler_it_says_so_and_runs(lag, monkeypatch):
    expected = alone(lag, 1).run(5).final
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(c_stepper, "_compiled", c_stepper._compiled.__wrapped__)
    result = alone(lag, 1).run(5)
    assert result.final == expected and "runs in Python" in result.summary["warnings"][0]


def test_instances_step_on_threads_as_they_do_alone(lag):
    def final(tau):
        with started(Fmu(lag, {"tau": tau}, max_step=1e-3)) as instance:
            for t in range(4):
                instance.step(5.0 * t, 5.0)
            return instance.get("y")

    taus = [3.0, 5.0, 7.0, 9.0]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(final, taus)) == list(map(final, taus))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["1me", *EXCHANGE])
def test_isolation_changes_no_bit(probe, kind):
    path, parameters = probe(kind), {"u": 1.0, "limit": 0.9, "period": 1.3}
    here, apart = (alone(path, 0.5, parameters=parameters, isolate=one).run(4).final for one in (False, True))
    assert here == apart and here["a.resets"] == 1
