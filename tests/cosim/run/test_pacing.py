"""Pacing against a simulated clock, so that no test depends on the machine's speed."""

import logging
import re

import pytest

from cosim import Model, Output, RunError, SetupError, System
from cosim.run import realtime as pacing
from tests.support.models import Gain, column


class Worker(Model):
    """Takes 10 ms of wall time a step, and 350 ms at t = 1 s if it stalls."""

    sampled = True
    stalls = False
    began: float = Output(0.0)

    def step(self, t, dt):
        self.began = pacing.time.now - 100.0
        pacing.time.now += 0.35 if self.stalls and t == 1 else 0.01


class Staller(Worker):
    stalls = True


def run(model, stop=3, **options):
    system = System(0.1)
    system.add("worker", model, native=False)
    return system.run(stop, **options)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 4, 0.2])
def test_deadlines_are_absolute_so_nothing_drifts(wall, factor):
    result = run(Worker(), stop=300, realtime=factor)
    frame = result.to_pandas()[:-1]
    assert (frame["worker.began"] - frame["time"] / factor).between(0, 0.00021).all()
    assert pacing.time.now - 100 == pytest.approx(300 / factor, abs=0.001)
    realtime = result.summary["realtime"]
    assert realtime["overruns"] == 0
    assert realtime["lateness_p50_ms"] == pytest.approx(0.2, rel=0.01)
    assert len(realtime["lateness"]["time"]) <= 1000


def test_catching_up_counts_every_late_step_and_keeps_the_worst(wall):
    result = run(Staller(), realtime=1)
    realtime = result.summary["realtime"]
    assert column(result, "worker.began")[11:15] == pytest.approx([1.35, 1.36, 1.37, 1.4], abs=0.001)
    assert realtime["overruns"] == 3
    assert realtime["lateness_max_ms"] == max(realtime["lateness"]["max_ms"]) == pytest.approx(250.2)


def test_rebasing_shifts_all_later_deadlines(wall):
    result = run(Staller(), realtime=1, overrun="rebase")
    assert column(result, "worker.began")[11:14] == pytest.approx([1.35, 1.45, 1.55], abs=0.001)
    assert result.summary["realtime"]["overruns"] == 1


def test_stopping_names_the_time_and_keeps_the_rows(wall):
    with pytest.raises(RunError, match=r"t = 1.1 s began 250 ms late") as raised:
        run(Staller(), realtime=1, overrun="stop")
    assert len(raised.value.result.to_pandas()) == 11


def test_an_open_ended_run_must_be_paced():
    with pytest.raises(SetupError, match="--realtime"):
        run(Worker(), stop="never")


class Sleeper(Worker):
    """Takes 10 ms a step, and 4.95 s at t = 1 s."""

    def step(self, t, dt):
        super().step(t, dt)
        pacing.time.now += 4.94 if t == 1 else 0


def test_far_behind_it_catches_up_in_bursts_and_never_runs_early(wall):
    system = System(0.1)
    system.add("worker", Sleeper(), native=False)
    system.add("gain", Gain(offset=1.0), sampled=True, native=False)
    system.schedule("gain.offset", at=2.25, until=2.45, set=2)
    result = system.run(10, realtime=1)
    frame, realtime = result.to_pandas()[:-1], result.summary["realtime"]
    lateness = frame["worker.began"] - frame["time"]
    assert lateness.min() >= 0
    assert realtime["overruns"] == (lateness > 0.001).sum() == 54
    assert realtime["lateness_max_ms"] == pytest.approx(lateness.max() * 1e3)
    assert realtime["instants"] == 101
    assert frame["time"][frame["gain.y"] == 2].tolist() == [2.3, 2.4]


class Complainer(Worker):
    def step(self, t, dt):
        if round(t, 6) in (0.5, 0.6, 0.7, 2.5):
            logging.getLogger("cosim.test").warning("%d %% is too hot.", 90)
            logging.getLogger("cosim.test").info("A note.")


def test_warnings_carry_their_time_and_one_that_returns_is_shown_again(wall, monkeypatch):
    monkeypatch.setattr("cosim.run.warning_times.monotonic", wall.monotonic)
    summary = run(Complainer(), realtime=1).summary
    assert [re.sub(r"\d\d:\d\d:\d\d", "CLOCK", text) for text in summary["warnings"]] == [
        "At t = 0.5 s (CLOCK): 90 % is too hot.",
        "Repeatedly since t = 0.5 s (CLOCK): 90 % is too hot.",
        "At t = 2.5 s (CLOCK): 90 % is too hot.",
    ]
    assert "A note." in summary["notes"]
    assert run(Complainer()).summary["warnings"] == ["90 % is too hot."]
