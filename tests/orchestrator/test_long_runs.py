"""Interrupts, kills, resuming, full disks and limits, through the command as a user meets them."""

import errno
import json
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

from cosim import Input, Interrupted, Model, Output, Result, RunError, SetupError, System, Table
from cosim.master.stepping import memory as machine
from cosim.master.stepping.engine import Engine
from cosim.results import recorder
from cosim.run import execute as run
from orchestrator import load_scenario
from orchestrator.loader.documents import study_names
from tests.support.command import command as command
from tests.support.fmus import probe_fmu
from tests.support.models import Lag, Stopwatch, column
from tests.support.waiting import PATIENCE, PATIENT_COSIM, cosim_after, until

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
        while t > 11900 and os.path.exists("slow"):  # so it never ends before the test has interrupted it
            time.sleep(0.05)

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
def launch(tmp_path):
    (tmp_path / "models.py").write_text(MODELS)
    (tmp_path / "s.toml").write_text(SCENARIO)
    started = []

    def start(*arguments, cosim=PATIENT_COSIM):
        started.append(
            subprocess.Popen([*cosim, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def wait_for(condition, process):
    until(lambda: condition() or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, launch, command, number):
    command(*RUN, "whole")
    (tmp_path / "slow").write_text("0.05")
    process, out = launch(*RUN, "broken"), tmp_path / "broken"
    wait_for(lambda: (out / "checkpoint.zip").exists() and summary(out)["time_s"] > 1000, process)
    assert "Another run is writing" in command(*RUN, "broken", "--overwrite", status=2).stderr
    process.send_signal(number)
    assert process.wait() == (-9 if number == signal.SIGKILL else 130)
    whole, kept = (pd.read_parquet(tmp_path / name / "results.parquet") for name in ("whole", "broken"))
    assert summary(out)["status"] == "interrupted"
    assert 30_000 < len(kept) < len(whole)
    pd.testing.assert_frame_equal(kept, whole[: len(kept)], check_exact=True)

    (tmp_path / "slow").unlink()
    assert "--resume" in command(*RUN, "broken", status=2).stderr
    assert "Resumed at" in command(*RUN, "broken", "--resume").stderr
    pd.testing.assert_frame_equal(pd.read_parquet(out / "results.parquet"), whole, check_exact=True)
    assert summary(out)["final"] == summary(tmp_path / "whole")["final"]
    assert not (out / "checkpoint.zip").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("patient")
@pytest.mark.parametrize("study", study_names())
def test_every_study_resumes_to_the_same_rows_and_figures(study, tmp_path, monkeypatch):
    scenario = load_scenario(study, stop={"wind-mpc": "10min", "frequency": "5s"}.get(study, "3d"))
    whole, run_towards, shares = scenario.run(), Engine.run_towards, [3, 7]

    def run_until_ctrl_c(engine, target):
        clock = engine.plan.clock
        pause = clock.time(clock.last * shares[0] // 11) if shares else target
        run_towards(engine, pause)
        if shares and engine.time == pause:
            shares.pop(0)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Engine, "run_towards", run_until_ctrl_c)
    while shares:
        with pytest.raises(Interrupted):
            scenario.run(tmp_path, resume=True)
    result = scenario.run(tmp_path, resume=True, report=False)
    assert sum("Resumed at" in note for note in result.summary["notes"]) == 2
    assert (result.kpis, result.final) == (whole.kpis, whole.final)
    pd.testing.assert_frame_equal(result.to_pandas(), whole.to_pandas(), check_exact=True)


def test_resuming_names_what_has_changed(tmp_path, launch, command):
    command(*RUN, "out", "--stop", "10")
    assert "already complete" in command(*RUN, "out", "--stop", "10", "--resume").stderr
    assert "start and stop" in command(*RUN, "out", "--stop", "11", "--resume", status=2).stderr
    (tmp_path / "models.py").write_text(MODELS.replace("0.1 * self.y)", "0.2 * self.y)"))
    assert "component plant" in command(*RUN, "out", "--stop", "10", "--resume", status=2).stderr
    assert "holds a finished run" in command(*RUN, "out", status=2).stderr
    assert summary(tmp_path / "out")["status"] == "completed"


@pytest.mark.slow
def test_ctrl_c_breaks_into_a_python_step_that_blocks(tmp_path, launch):
    (tmp_path / "slow").write_text("1000")
    # Without the last resort for compiled code, which would otherwise race with the interrupted step.
    setup = "from cosim.run import execute as e; e.Interrupts = lambda c, _, new=e.Interrupts: new(c, None)"
    process = launch(*RUN, "out", cosim=cosim_after(setup))
    wait_for((tmp_path / "reached").exists, process)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert pd.read_parquet(tmp_path / "out" / "results.parquet")["time"].max() == pytest.approx(1001, abs=0.1)


@pytest.mark.slow
def test_ctrl_c_ends_a_compiled_step_that_never_returns(tmp_path, launch, cosim_command):
    process = launch(
        "run", "models.py:Endless", "--stop", "9", "--step", "1", "--out", "out", cosim=[cosim_command]
    )
    wait_for((tmp_path / "out" / "summary.json").exists, process)
    wait_for(lambda: summary(tmp_path / "out")["runner"], process)
    # Only the endless step can use a second of processor time from here on.
    used = psutil.Process(process.pid).cpu_times
    before = used().user
    wait_for(lambda: used().user > before + 1, process)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert pd.read_parquet(tmp_path / "out" / "results.parquet")["time"].tolist() == [0, 1, 2, 3]


@pytest.mark.slow
def test_an_open_ended_run_shows_signals_until_it_is_interrupted(tmp_path, launch):
    process = launch(*RUN, "out", "--stop", "never", "--realtime", "--watch", "plant.*")
    assert any("plant.y = " in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert summary(tmp_path / "out")["realtime"]["instants"] > 0


def stopwatch():
    system = System(1)
    system.add("watch", Stopwatch())
    return system


def test_a_full_disk_leaves_no_hole_in_the_rows_and_is_never_completed(tmp_path, monkeypatch):
    write = recorder.pq.write_table

    def fill_up(table, file, **options):
        if len(table) and table["time"][0].as_py() == 2**18:  # the parts after it would fit again
            file.write(b"half a file")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(table, file, **options)

    monkeypatch.setattr(recorder.pq, "write_table", fill_up)
    with pytest.raises(RunError, match="No space left"):
        stopwatch().run(2**19 + 9, out=tmp_path, report=False)
    assert pd.read_parquet(tmp_path / "results.parquet")["time"].tolist() == list(range(2**18))
    assert (summary(tmp_path)["status"], summary(tmp_path)["rows"]) == ("failed", 2**18)
    monkeypatch.undo()
    result = stopwatch().run(2**19 + 9, out=tmp_path, report=False, resume=True)
    assert column(result, "watch.y") == list(range(2**19 + 10))


def test_too_many_values_are_refused_with_their_size_before_anything_is_written(tmp_path):
    system = System(0.2)
    for i in range(10):
        system.add(f"m{i}", Lag())
    with pytest.raises(SetupError, match=r"157,680,001 rows .* 13\.9 GB.*--every"):
        system.run("1y", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


class Unsaveable(Lag):
    def initialize(self):
        self.numbers = (number for number in range(3))


def test_a_component_that_cannot_save_its_state_is_named_at_the_start(tmp_path):
    system = stopwatch()
    system.add("odd", Unsaveable(), native=False)
    result = system.run(1, out=tmp_path, report=False)
    assert "The state of odd" in result.summary["warnings"][0]


def test_overwriting_removes_only_the_earlier_run(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    stopwatch().run(600_000, out=tmp_path, report=False, csv=False)
    stopwatch().run(2, out=tmp_path, report=False, overwrite=True)
    assert len(pd.read_parquet(tmp_path / "results.parquet")) == 3
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_run_never_writes_over_its_own_input_or_a_stray_file(tmp_path):
    stopwatch().run(5, out=tmp_path, report=False, csv=True)
    for name in ("results.csv", "results.parquet"):
        system = stopwatch()
        system.add("earlier", Table(tmp_path / name))
        with pytest.raises(SetupError, match=f"reads .*{name}, and would write over it"):
            system.run(2, out=tmp_path, overwrite=True)
    (tmp_path / "results.parquet" / "mine.parquet").write_text("mine")
    with pytest.raises(SetupError, match=r"mine\.parquet is not part of a run"):
        stopwatch().run(2, out=tmp_path, overwrite=True)
    assert len(Result.open(tmp_path).to_pandas()) == len(pd.read_csv(tmp_path / "results.csv")) == 6


class Labeller(Model):
    """Says something new at each step. It presses Ctrl-C at the times in `presses`."""

    presses = ()
    u: float = Input(0.0)
    y: float = Output(0.0)
    label: str = Output("none")

    def step(self, t, dt):
        self.y, self.label = t % 7, f"{self.u:.3f} at {t:g}"
        if t in Labeller.presses:
            signal.raise_signal(signal.SIGINT)


def labelled():
    system = System(1)
    system.add("labeller", Labeller())
    return system


@pytest.mark.slow
@pytest.mark.usefixtures("patient")
def test_text_and_an_isolated_fmu_survive_repeated_interrupts(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_SPARE_TEXTS", 5)
    system = labelled()
    system.add("lag", probe_fmu(tmp_path / "probe.fmu"), isolate=True)
    system.connect("labeller.y", "lag.u")
    system.connect("lag.y", "labeller.u")
    whole = system.run(90, every=7, signals=["labeller.*", "lag.y"])
    monkeypatch.setattr(Labeller, "presses", (30, 60))
    options = {
        "every": 7,
        "signals": list(whole.units),
        "out": tmp_path / "out",
        "report": False,
        "resume": True,
    }
    for _ in Labeller.presses:
        with pytest.raises(Interrupted):
            system.run(90, **options)
    result = system.run(90, **options)
    assert [note for note in result.summary["notes"] if "Resumed" in note] == [
        "Resumed at 31s.",
        "Resumed at 61s.",
    ]
    pd.testing.assert_frame_equal(result.to_pandas(), whole.to_pandas(), check_exact=True)


def test_texts_that_nothing_holds_any_more_are_freed(monkeypatch):
    monkeypatch.setattr(machine, "_SPARE_TEXTS", 5)
    with labelled().start() as sim:
        for t in range(200):
            sim.advance(1)
            sim._engine.machine.forget_texts()
            assert sim["labeller.label"] == f"0.000 at {t}"
        assert len(sim._engine.machine.texts) < 30


def test_ctrl_c_in_the_report_costs_no_step(tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run, "write_extras", interrupt)
        with pytest.raises(Interrupted):
            stopwatch().run(5, out=tmp_path)
    assert (summary(tmp_path)["status"], summary(tmp_path)["rows_complete"]) == ("interrupted", True)
    monkeypatch.delattr(run, "Engine")
    result = stopwatch().run(5, out=tmp_path, resume=True, report=False)
    assert (result.status, result.final["watch.y"]) == ("completed", 5)
    stopwatch().run(5, out=tmp_path, resume=True, report=False, csv=True)
    assert pd.read_csv(tmp_path / "results.csv")["watch.y"].tolist() == [0, 1, 2, 3, 4, 5]


def test_a_checkpoint_is_not_used_after_a_part_was_lost(tmp_path, patient, monkeypatch):
    monkeypatch.setattr(recorder, "_PART_VALUES", 1)
    monkeypatch.setattr(Labeller, "presses", (300,))
    with pytest.raises(Interrupted):
        labelled().run(400, out=tmp_path)
    (tmp_path / "results.parquet" / "part-00000000.parquet").write_bytes(b"PAR1")
    with pytest.raises(SetupError, match="missing or damaged"):
        labelled().run(400, out=tmp_path, resume=True)


def test_runs_on_other_threads_keep_their_own_notes():
    together = threading.Barrier(2, timeout=PATIENCE)

    class Meeting(Lag):
        def step(self, t, dt):
            together.wait()
            run.log.info("tau is %g", self.tau)
            together.wait()

    def go(tau):
        system = System(1)
        system.add("m", Meeting(tau=tau), native=False)
        try:
            return system.run(1).summary["notes"]
        except BaseException:
            together.abort()  # or the other run would wait for this one
            raise

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(go, 1)
        until(lambda: together.n_waiting or first.done())
        second = pool.submit(go, 2)
    assert (first.exception(), second.exception()) == (None, None)
    assert (first.result(), second.result()) == (["tau is 1"], ["tau is 2"])


@pytest.mark.parametrize("name", ["results.csv", "report.html", "summary.json", "results.parquet"])
def test_overwrite_spares_a_folder_that_never_held_a_run(tmp_path, name):
    (tmp_path / name).write_text('{"status": "mine"}')
    for _ in range(2):
        with pytest.raises(SetupError, match=f"{name}, which no run wrote"):
            stopwatch().run(2, out=tmp_path, overwrite=True)
    assert (tmp_path / name).read_text() == '{"status": "mine"}'
