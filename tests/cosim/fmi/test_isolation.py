"""FMUs that crash, exit or hang, with and without a process of their own."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from cosim import RunError, System
from cosim.base.compiler import NoCompiler
from cosim.fmi import Fmu
from cosim.fmi.hosting.isolation import IsolatedInstance
from tests.support.fmus import fault, started
from tests.support.waiting import until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="watches processes through /proc"),
]

STEP_ONCE = """
import logging, sys
from cosim.fmi import Fmu, crash_hint
logging.basicConfig()
with crash_hint():
    instance = Fmu({path!r}, {parameters!r}, isolate={isolate}).instantiate("plant")
    try:
        instance.enter_initialization(0.0, None)
        instance.exit_initialization()
        instance.step(0.0, 1.0)
    finally:
        instance.close()
sys.exit(7)
"""


def step_once(path, name, isolate=False, **environment):
    script = STEP_ONCE.format(path=str(path), parameters=fault(name), isolate=isolate)
    command = [sys.executable, "-c", script]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | environment)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("segfault", r"crashed \(Segmentation fault\).*about to fall"),
        ("abort", r"crashed \(Aborted\)"),
        ("exit0", "exit status 0"),
    ],
)
def test_isolated_a_crash_is_an_error_and_the_rows_are_kept(probe, tmp_path, temporary, name, words):
    system = System("1s")
    system.add("plant", probe(), parameters=fault(name, 2.5), isolate=True)
    with pytest.raises(RunError, match=f"plant .*t = 2 s.*{words}"):
        system.run(stop=5, out=tmp_path / "out", report=False)
    assert list(pd.read_parquet(tmp_path / "out" / "results.parquet")["time"]) == [0, 1, 2]
    assert not list(temporary.iterdir())


def test_with_no_compiler_a_hang_ends_at_the_time_limit(probe, monkeypatch, caplog):
    def no_compiler(*_):
        raise NoCompiler("none")

    watch = IsolatedInstance._watch

    def watch_once_it_hangs(instance):  # a call that is merely slow must not reach the limit
        until(lambda: "hanging" in caplog.text or instance._ended.is_set())
        watch(instance)

    monkeypatch.setattr(IsolatedInstance, "_watch", watch_once_it_hangs)
    monkeypatch.setattr("cosim.fmi.fmu.start_here", no_compiler)
    system = System("1s")
    system.add("plant", probe(), parameters=fault("hang", 2.5), isolate=True, time_limit="2s")
    with pytest.raises(RunError, match=r"plant .*t = 2 s.*hung past the time limit of 2 s") as caught:
        system.run(stop=5)
    assert not is_running(int(re.search(r"process (\d+)", str(caught.value))[1]))


def test_isolated_results_and_messages_are_the_same(probe, caplog):
    path, runs = probe("3"), []
    for isolate in (False, True):
        caplog.clear()
        system = System("0.5s")
        system.add("a", path, parameters={"u": 1.0, "max_step": 0.2} | fault("warning", 1.9), isolate=isolate)
        system.add("b", path)
        system.connect("a.y", "b.u")
        runs.append((system.run(stop=2).to_pandas(), list(caplog.messages)))
    pd.testing.assert_frame_equal(runs[0][0], runs[1][0], check_exact=True)
    assert runs[0][1] == runs[1][1] == ["a at t = 1.5 s: #r8# is high by 1.50 %"]


def test_an_isolated_fmu_may_use_its_standard_streams_and_crash_at_the_very_end(probe, caplog, capfd):
    with started(Fmu(probe(), fault("print"), isolate=True)) as instance:
        instance.step(0.0, 1.0)
        assert instance.get("time") == 1
    assert "noise on stdout -1" in capfd.readouterr().err
    with started(Fmu(probe(), fault("crash_on_free"), isolate=True)):
        pass
    assert "crashed (Aborted) in close" in caplog.text


@pytest.mark.parametrize("environment", [{}, {"CC": "no-such-compiler"}])
@pytest.mark.parametrize("number", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_no_orphan_and_no_folder_outlive_the_master(probe, temporary, number, environment):
    with step_once(probe(), "hang", isolate=True, **environment) as master:
        worker = int(master.stderr.readline().split()[-1])
        assert is_running(worker)
        master.send_signal(number)
        master.stderr.read()
    until(lambda: not is_running(worker))
    assert not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("name", "environment"),
    [
        *((name, {}) for name in ("segfault", "abort", "exit0", "overflow")),
        *((name, {"CC": "no-such-compiler"}) for name in ("segfault", "exit0")),
    ],
)
def test_without_isolation_a_crash_gives_a_hint_and_status_1(probe, temporary, name, environment):
    with step_once(probe(), name, **environment) as master:
        said = master.stderr.read()
    assert re.search(r"an FMU \(plant\).*--isolate", said), said
    assert master.returncode == 1


@pytest.mark.parametrize("environment", [{}, {"CC": "no-such-compiler"}])
def test_the_next_run_is_quiet_and_removes_what_a_crash_left(probe, temporary, environment):
    (temporary / "cosim-fmu-abandond" / "instance").mkdir(parents=True)
    with started(Fmu(probe())) as alive:
        with step_once(probe(), "none", **environment) as master:
            assert master.stderr.read() == ""
        assert master.returncode == 7
        assert list(temporary.iterdir()) == [alive.setup.folder.parent]


def test_the_command_line(probe, cli, tmp_path, temporary):
    run = ("run", probe(), "--no-report", "--set", "Probe.fault=9", "--set", "Probe.fault_time=1.1")
    assert "--isolate" in cli(*run, "--out", "plain", status=1).stderr
    said = " ".join(cli(*run, "--out", "isolated", "--isolate", status=1).stderr.split())
    assert re.search(r"Probe .*t = 1 s.*exit status 0", said), said
    assert pd.read_parquet(tmp_path / "isolated" / "results.parquet")["time"].max() == 1
