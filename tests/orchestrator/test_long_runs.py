"""Interrupts, kills, resuming, full disks and limits, through the command as a user meets them."""

import errno
import json
import signal
import subprocess
import time

import pandas as pd
import pytest

from cosim import Result, RunError, SetupError, System
from cosim.results import recorder
from tests.support.models import Lag, Stopwatch

MODELS = """
import os, random, time
from cosim import Input, Model, Output, State

class Plant(Model):
    u: float = Input(0.0)
    y: float = Output(0.0)
    def step(self, t, dt):
        self.y += dt * (self.u - 0.1 * self.y)

class Controller(Model):
    sampled = True
    y: float = Input(0.0)
    u: float = Output(0.0)
    def initialize(self):
        self.random = random.Random(1)
    def step(self, t, dt):
        self.u = self.random.random() - 0.1 * self.y
        if t > 1000 and os.path.exists("slow"):
            open("reached", "w").close()
            time.sleep(float(open("slow").read()))

class Endless(Model):
    y: float = Output(0.0)
    def step(self, t, dt):
        while t > 2 and self.y < 2:
            self.y = (self.y + 0.1) % 1.0
"""
SCENARIO = """
[run]
stop = 12000
step = 0.2
checkpoint_every = 0.05
[record]
every = "1/30s"
[components.plant]
model = "models.py:Plant"
[components.controller]
model = "models.py:Controller"
step = 7
[connections]
"plant.u" = "controller.u"
"controller.y" = { from = "plant.y", reduce = "mean" }
[[events]]
target = "plant.u"
at = 500
until = 9000
delay = 30
noise = 0.1
"""
RUN = ("run", "s.toml", "--no-report", "--out")


@pytest.fixture
def launch(tmp_path, cosim_command):
    (tmp_path / "models.py").write_text(MODELS)
    (tmp_path / "s.toml").write_text(SCENARIO)
    started = []

    def start(*arguments):
        started.append(
            subprocess.Popen([cosim_command, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, launch, cli, number):
    cli(*RUN, "whole")
    (tmp_path / "slow").write_text("0.05")
    process, out = launch(*RUN, "broken"), tmp_path / "broken"
    wait_for(lambda: (out / "checkpoint.zip").exists() and summary(out)["time_s"] > 1000, process)
    assert "Another run is writing" in cli(*RUN, "broken", "--overwrite", status=2).stderr
    process.send_signal(number)
    assert process.wait() == (-9 if number == signal.SIGKILL else 130)
    whole, kept = (pd.read_parquet(tmp_path / name / "results.parquet") for name in ("whole", "broken"))
    assert summary(out)["status"] == "interrupted"
    assert 30_000 < len(kept) < len(whole)
    pd.testing.assert_frame_equal(kept, whole[: len(kept)], check_exact=True)

    (tmp_path / "slow").unlink()
    assert "--resume" in cli(*RUN, "broken", status=2).stderr
    assert "Resumed at" in cli(*RUN, "broken", "--resume").stderr
    pd.testing.assert_frame_equal(pd.read_parquet(out / "results.parquet"), whole, check_exact=True)
    assert summary(out)["final"] == summary(tmp_path / "whole")["final"]
    assert not (out / "checkpoint.zip").exists()


def test_resuming_names_what_has_changed(tmp_path, launch, cli):
    cli(*RUN, "out", "--stop", "10")
    assert "already complete" in cli(*RUN, "out", "--stop", "10", "--resume").stderr
    assert "start and stop" in cli(*RUN, "out", "--stop", "11", "--resume", status=2).stderr
    (tmp_path / "models.py").write_text(MODELS.replace("0.1 * self.y)", "0.2 * self.y)"))
    assert "component plant" in cli(*RUN, "out", "--stop", "10", "--resume", status=2).stderr
    assert "holds a finished run" in cli(*RUN, "out", status=2).stderr
    assert summary(tmp_path / "out")["status"] == "completed"


def test_ctrl_c_breaks_into_a_python_step_that_blocks(tmp_path, launch):
    (tmp_path / "slow").write_text("1000")
    process = launch(*RUN, "out")
    wait_for((tmp_path / "reached").exists, process)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert pd.read_parquet(tmp_path / "out" / "results.parquet")["time"].max() == pytest.approx(1001, abs=0.1)


def test_ctrl_c_ends_a_compiled_step_that_never_returns(tmp_path, launch):
    process = launch("run", "models.py:Endless", "--stop", "9", "--step", "1", "--out", "out")
    wait_for((tmp_path / "out" / "summary.json").exists, process)
    time.sleep(1.5)  # nothing shows that the endless step has begun
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert pd.read_parquet(tmp_path / "out" / "results.parquet")["time"].tolist() == [0, 1, 2, 3]


def test_an_open_ended_run_shows_signals_until_it_is_interrupted(tmp_path, launch):
    process = launch(*RUN, "out", "--stop", "never", "--realtime", "--watch", "plant.*")
    assert any("plant.y = " in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert summary(tmp_path / "out")["realtime"]["instants"] > 0


def stopwatch():
    system = System(1)
    system.add("watch", Stopwatch())
    return system


def test_a_full_disk_keeps_whole_parts_and_is_never_completed(tmp_path, monkeypatch):
    write, written = recorder.pq.write_table, []

    def fill_up(table, file, **options):
        if sum(written) > 300_000:
            file.write(b"half a file")
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(len(table))
        write(table, file, **options)

    monkeypatch.setattr(recorder.pq, "write_table", fill_up)
    with pytest.raises(RunError, match="No space left"):
        stopwatch().run(3_000_000, out=tmp_path, report=False)
    times = pd.read_parquet(tmp_path / "results.parquet")["time"]
    assert len(times) > 0
    assert times.tolist() == list(range(len(times)))
    assert Result.open(tmp_path).status == "failed"


def test_too_many_values_are_refused_with_their_size_before_anything_is_written(tmp_path):
    system = System(0.2)
    for i in range(10):
        system.add(f"m{i}", Lag())
    with pytest.raises(SetupError, match=r"157,680,001 rows .* 13\.9 GB.*--every"):
        system.run("1y", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


class Unsaveable(Lag):
    def initialize(self):
        self.callback = lambda: None


def test_a_component_that_cannot_save_its_state_is_named_at_the_start(tmp_path):
    system = stopwatch()
    system.add("odd", Unsaveable())
    result = system.run(1, out=tmp_path, report=False)
    assert "The state of odd" in result.summary["warnings"][0]


def test_overwriting_removes_only_the_earlier_run(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    stopwatch().run(600_000, out=tmp_path, report=False, csv=False)
    stopwatch().run(2, out=tmp_path, report=False, overwrite=True)
    assert len(pd.read_parquet(tmp_path / "results.parquet")) == 3
    assert (tmp_path / "notes.txt").read_text() == "mine"
