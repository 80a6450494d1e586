"""Discard, errors, early returns, events and log messages, in the Python runner and in the kernel."""

import logging
import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import RunError, System
from cosim.fmi import Fmu
from cosim.fmi.hosting.log import MAX_MESSAGES
from cosim.fmi.versions.exchange.adapters import Exchange1
from cosim.fmi.versions.exchange.python_stepper import PythonStepper
from cosim.fmi.versions.fmi1 import Fmi1
from cosim.model.component import Terminated
from tests.support.fmus import CO_SIMULATION, EXCHANGE, KINDS, fault, probe_fmu, started, stepping_in

both_runners = pytest.mark.parametrize("kernel", [False, True])


def alone(path, parameters, step="1s", **options):
    system = System(step)
    system.add("lag", path, parameters={"u": 1.0} | parameters, **options)
    return system


@pytest.mark.parametrize("kind", CO_SIMULATION)
def test_co_simulation_offers_itself_to_the_kernel(probe, kind):
    with started(Fmu(probe(kind))) as instance:
        calls = instance.native()
        assert calls.version == max(int(kind), 2)
        assert [(transfer.ctype, transfer.references) for transfer in calls.getters(["y", "u"])] == [
            ("d", [8, 0])
        ]


@pytest.mark.parametrize("kind", ["1", "1me"])
def test_fmi_1_takes_every_number_type_in_the_kernel(probe, kind, monkeypatch):
    """Its Booleans are chars, and its first inputs are set on a second instance."""
    system = alone(probe(kind, typed=True), {})
    system.add("b", probe(kind, typed=True))
    system.connect("lag.y", "b.u", convert=False)
    system.connect("lag.y", "b.Boolean_in", gain=0.1, convert=False)
    system.connect("lag.time", "b.Integer_in", gain=1.4)
    signals = ["b.y", "b.Boolean_out", "b.Integer_out"]
    expected = system.run(3, signals=signals, kernel=False).to_pandas()
    monkeypatch.setattr(Fmi1 if kind == "1" else Exchange1, "step", None)
    found = system.run(3, signals=signals).to_pandas()
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert list(found["b.Integer_out"]) == [0, 1, 3, 4] and list(found["b.Boolean_out"]) == [0, 1, 1, 1]


@both_runners
@pytest.mark.parametrize("kind", ["2", "3"])
def test_a_discarded_step_is_retried_in_smaller_ones(probe, kind, kernel):
    frame = alone(probe(kind), {"max_step": 0.3}).run(stop=3, kernel=kernel).to_pandas()
    assert list(frame["lag.y"]) == pytest.approx([1 - math.exp(-t) for t in range(4)], abs=1e-14)
    assert frame["lag.steps"].iloc[-1] == 12
    assert frame["lag.states"].max() == 1


@settings(max_examples=25)
@given(t=st.floats(0, 1e4), dt=st.floats(0.01, 5), fraction=st.floats(0.01, 1))
def test_retries_cover_the_step_exactly(tmp_path_factory, t, dt, fraction):
    path = probe_fmu(tmp_path_factory.getbasetemp() / "retried.fmu")
    with started(Fmu(path, {"u": 1.0, "max_step": dt * fraction}), start=t) as instance:
        instance.step(t, dt)
        assert instance.reader(["time", "y"])() == pytest.approx([t + dt, -math.expm1(-dt)], abs=1e-11)


@both_runners
@pytest.mark.parametrize(
    ("kind", "rollback", "retry", "words"),
    [
        ("1", False, True, "cannot be rolled back"),
        ("2", False, True, "cannot be rolled back"),
        ("3", False, True, "cannot be rolled back"),
        ("2", True, False, "retry is off"),
        ("2", True, True, "parts of it down to"),
        ("3", True, True, "parts of it down to"),
    ],
)
def test_a_discard_that_cannot_be_mended_names_component_and_time(
    probe, kind, rollback, retry, words, kernel
):
    system = alone(probe(kind, rollback=rollback), fault("discard", 2.3), retry=retry)
    with pytest.raises(RunError, match=f"lag .*t = 2 s.*discarded.*{words}"):
        system.run(stop=5, kernel=kernel)


@both_runners
@pytest.mark.parametrize("kind", ["2", "3", *EXCHANGE])
def test_an_fmu_may_end_the_run(probe, kind, kernel):
    parameters = fault("terminate", 3.0) | ({"period": 1.0} if kind in EXCHANGE else {})
    frame = alone(probe(kind), parameters).run(stop=10, kernel=kernel).to_pandas()
    assert list(frame["lag.time"]) == [0, 1, 2, 3]


@pytest.mark.parametrize("isolate", [False, True])
@pytest.mark.parametrize("kind", ["2", "3"])
def test_an_end_within_a_step_gives_its_time(probe, kind, isolate):
    fmu = Fmu(probe(kind), fault("terminate", 0.4), isolate=isolate)
    with started(fmu) as instance, pytest.raises(Terminated) as caught:
        instance.step(0.0, 1.0)
    assert caught.value.time == 0.4


@pytest.mark.parametrize("kind", ["3", *EXCHANGE])
def test_an_end_during_initialisation(probe, kind):
    with started(Fmu(probe(kind), fault("terminate"))) as instance, pytest.raises(Terminated) as caught:
        instance.step(0.0, 1.0)
    assert caught.value.time == 0


@pytest.mark.slow
@both_runners
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("name", "words"), [("error", "Error.*pipe burst at 7.5 bar"), ("fatal", "Fatal.*lost")]
)
def test_an_error_carries_the_fmus_last_words(probe, kind, name, words, kernel):
    with pytest.raises(RunError, match=f"lag .*t = 2 s.*returned {words}"):
        alone(probe(kind), fault(name, 2.5)).run(stop=5, kernel=kernel)


@both_runners
@pytest.mark.parametrize("kind", CO_SIMULATION)
def test_nan_stops_the_run_and_the_rows_are_kept(probe, tmp_path, kind, kernel):
    with pytest.raises(RunError, match=r"lag\.y is NaN at t = 3 s"):
        alone(probe(kind), fault("nan", 2.5)).run(stop=5, out=tmp_path / "out", report=False, kernel=kernel)
    assert list(pd.read_parquet(tmp_path / "out" / "results.parquet")["time"]) == [0, 1, 2]


@both_runners
@pytest.mark.parametrize("kind", CO_SIMULATION)
def test_a_warning_is_logged_formatted_and_the_run_goes_on(probe, caplog, kind, kernel):
    frame = alone(probe(kind), fault("warning", 2.5)).run(stop=4, kernel=kernel).to_pandas()
    name = "#r8#" if kind == "3" else "y"  # FMI 3 dropped these references
    expected = [("cosim.fmu", logging.WARNING, f"lag at t = {t} s: {name} is high by 1.50 %") for t in (2, 3)]
    assert [record for record in caplog.record_tuples if record[0] == "cosim.fmu"] == expected
    assert len(frame) == 5


def test_the_log_categories_of_problems_are_switched_on(probe, caplog):
    declared = '<LogCategories><Category name="logAll"/><Category name="logStatusError"/></LogCategories>'
    with started(Fmu(probe(replace={"<DefaultExperiment": f"{declared}<DefaultExperiment"}))):
        assert caplog.messages == ["probe at t = 0 s: asked for logStatusError"]


def test_a_chatty_fmu_is_cut_short(probe, caplog):
    caplog.set_level(logging.INFO, "cosim.fmu")
    alone(probe(), fault("chatter")).run(stop=5000, every=5000)
    messages = [record.getMessage() for record in caplog.records if record.name == "cosim.fmu"]
    assert len(messages) == MAX_MESSAGES + 1
    assert "further ones are dropped" in messages[-1]


@pytest.mark.slow
@both_runners
@pytest.mark.parametrize(
    ("kind", "options"),
    [("3", {}), ("3", {"typed": True}), ("3", {"define": "REFUSES_EVENT_MODE"}), ("2me", {}), ("3me", {})],
)
def test_state_events_within_steps(probe, kind, options, kernel):
    """y rises towards 1 and drops to 0 at 0.5, so once every ln 2 seconds."""
    frame = alone(probe(kind, **options), {"limit": 0.5}, "2s").run(stop=10, kernel=kernel).to_pandas()
    resets, rests = zip(*(divmod(t, math.log(2)) for t in range(0, 11, 2)), strict=True)
    assert list(frame["lag.resets"]) == list(resets)
    assert list(frame["lag.y"]) == pytest.approx([1 - math.exp(-rest) for rest in rests], abs=1e-6)


@pytest.mark.slow
@both_runners
@pytest.mark.parametrize("kind", ["3", *EXCHANGE])
@pytest.mark.parametrize(
    ("step", "period", "ticks"),
    [("1s", 0.3, [0, 3, 6, 10]), ("0.1s", 0.1, [0, 10, 20, 30]), ("0.01s", 0.7, [0, 1, 2, 4])],
)
def test_time_events_within_and_between_steps(probe, kind, step, period, ticks, kernel):
    result = alone(probe(kind), {"period": period}, step).run(stop=3, every=1, kernel=kernel)
    assert list(result.to_pandas()["lag.ticks"]) == ticks


def test_an_fmu_with_time_events_runs_in_the_kernel(probe):
    assert alone(probe("3"), {"period": 0.7}).run(stop=3).summary["runner"] == "kernel"


@pytest.mark.parametrize("kind", ["3", *EXCHANGE])
def test_endless_events_are_an_error(probe, kind):
    with pytest.raises(RunError, match=r"without advancing|did not settle"):
        alone(probe(kind), fault("stall")).run(stop=1)


@pytest.mark.parametrize("kind", EXCHANGE)
def test_model_exchange_is_stable_on_a_stiff_model(probe, kind):
    final = alone(probe(kind), {"tau": 1e-7}).run(stop=3).to_pandas().iloc[-1]
    assert final["lag.y"] == pytest.approx(1, abs=1e-8)
    assert 0 < final["lag.steps"] < 2000


@pytest.mark.parametrize("kind", EXCHANGE)
def test_model_exchange_takes_jumps_of_inputs_and_parameters_as_events(probe, kind):
    with started(Fmu(probe(kind), {"y": 5.0})) as instance:
        instance.set("gain", 2.0)
        instance.set("u", 99.0)
        assert instance.reader(["through", "y"])() == [198, 5]
        instance.set("u", 101.0)  # past the probe's trip level
        assert instance.reader(["resets", "y"])() == [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", EXCHANGE)
@pytest.mark.parametrize("name", ["nan", "discard"])
def test_model_exchange_says_when_the_solver_fails(probe, kind, name):
    with pytest.raises(RunError, match=r"lag .*t = 1 s.*solver"):
        alone(probe(kind), fault(name, 1.5)).run(stop=3)


def test_ctrl_c_at_the_entry_of_a_solver_callback_is_not_lost(probe, monkeypatch):
    evaluate, interrupts = PythonStepper._evaluate, [KeyboardInterrupt]

    def interrupted_once(*arguments):
        if interrupts:
            raise interrupts.pop()
        return evaluate(*arguments)

    monkeypatch.setattr(PythonStepper, "_evaluate", interrupted_once)
    with stepping_in("python"), started(Fmu(probe("2me"))) as instance, pytest.raises(KeyboardInterrupt):
        instance.step(0.0, 1.0)


def test_the_command_shows_debug_logs_on_request(probe, cli):
    quiet, loud = (
        cli("run", probe(), "--step", 0.01, "--no-report", *flag).stderr for flag in ([], ["--fmu-log"])
    )
    assert "fmi2DoStep" not in quiet and loud.count("call fmi2DoStep") == 200
