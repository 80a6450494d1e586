"""A real scheduler and real workers, all on loopback."""

import shutil
from contextlib import ExitStack

import distributed
import psutil
import pytest

from cosim import Model, Output, Parameter, Result, SetupError, System
from orchestrator.sweeps import cluster, sweep
from tests.support.fmus import probe_fmu
from tests.support.sweeps import (
    is_gone,
    lag_output,
    listening,
    read_table,
    running,
    started,
    write_project,
)
from tests.support.waiting import PATIENCE, free_port, until

pytestmark = pytest.mark.slow

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
EVERYTHING = """
base = "lag.toml"
[components.a]
model = "actor.py:Actor"
[components.probe]
fmu = "probe.fmu"
[components.reader]
model = "reader.py:Reader"
parameters = { file = "number.txt" }
"""
READER = """
from pathlib import Path
from cosim import Model, Output, Parameter

class Reader(Model):
    file: Path = Parameter(None)
    total: float = Output(0.0, unit="1")

    def step(self, t, dt):
        from tools.sums import add
        self.total = add(self.file.read_text(), Path(__file__).with_name("extra.txt").read_text())
"""


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack, port = folder, stack, free_port()
        self.address, self.workers = f"tcp://127.0.0.1:{port}", []
        self.scheduler = self._start("scheduler", "scheduler", "--port", port)
        until(lambda: ("127.0.0.1", port) in listening(self.scheduler))
        self._client().close()  # it listens before it answers, and a sweep waits only briefly for that

    def add_worker(self):
        name = f"worker{len(self.workers)}"
        self.workers.append(self._start(name, "worker", self.address, "--nthreads", 1, "--no-nanny"))

    def sweeps_on_workers(self):
        with self._client() as client:
            plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
        return [name for names in plugins.values() for name in names if "cosim" in name]

    def _client(self):
        return distributed.Client(self.address, timeout=PATIENCE, set_as_default=False)

    def _start(self, name, *arguments):
        return self._stack.enter_context(running(["dask", *arguments, *LOOPBACK], self._folder / name))


@pytest.fixture
def dask(tmp_path_factory, monkeypatch, request):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", getattr(request, "param", "3"))
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


def test_workers_need_no_shared_disk_and_one_may_be_killed(dask, tmp_path, cli):
    own, marks = write_project(tmp_path / "own"), tmp_path / "marks"
    marks.mkdir()
    (own / "tools").mkdir()
    probe_fmu(own / "probe.fmu")
    texts = {"all.toml": EVERYTHING, "reader.py": READER, "number.txt": "3", "extra.txt": "4"}
    texts["tools/sums.py"] = "def add(a, b): return float(a) + float(b)"
    for name, text in texts.items():
        (own / name).write_text(text)
    cases = "".join(f"{n},{n - 1},{own / 'load.csv'}\n" for n in range(1, 11))
    (own / "c.csv").write_text(f"a.n,lag.tau,site.table\n{cases}")
    command = ["sweep", "own/all.toml", "--cases", "own/c.csv", "--set", f"a.marks={marks}", "--no-report"]
    command += ["--set", "a.hold=3", "--send", "own/extra.txt", "--keep"]

    with running(["cosim", *command, "--out", "far", "--scheduler", dask.address], tmp_path) as client:
        until(lambda: "no workers yet" in (tmp_path / "log.txt").read_text() or client.poll() is not None)
        own.rename(tmp_path / "hidden")  # before any worker exists
        dask.add_worker()
        dask.add_worker()
        until(lambda: len({pid for n, pid in started(marks) if n >= 3}) == 2 or client.poll() is not None)
        (victim,) = psutil.Process(dask.workers[0].pid).children()
        dask.workers[0].kill()
        until(lambda: is_gone(victim.pid))
        (marks / "go").touch()
        assert client.wait() == 1, (tmp_path / "log.txt").read_text()

    rows = read_table(tmp_path / "far")
    assert [row["status"] for row in rows] == ["failed"] + ["completed"] * 9
    assert [float(row["lag.y"]) for row in rows[1:]] == pytest.approx([lag_output(n) for n in range(1, 10)])
    assert {row["reader.total"] for row in rows[1:]} == {"7.0"}
    assert len(started(marks)) > 9  # the killed worker's case was run again
    assert len(Result.open(tmp_path / "far/cases/10").to_pandas()) == 11
    assert {address.ip for p in (dask.scheduler, dask.workers[1]) for address in listening(p)} == {
        "127.0.0.1"
    }
    until(lambda: all(is_gone(pid) for _, pid in started(marks)))

    shutil.move(tmp_path / "hidden", own)
    cli(*command, "--out", "near", "--workers", 1, status=1)
    assert (tmp_path / "near/cases.csv").read_bytes() == (tmp_path / "far/cases.csv").read_bytes()


@pytest.mark.parametrize("dask", ["0"], indirect=True)  # Dask gives up at the first death, not the fourth
def test_a_case_that_kills_its_workers_fails_alone(dask, project):
    with ExitStack() as stack:
        vary = ("--vary", 'a.act=kill-worker,"",raise,""', "--no-report")
        command = ["cosim", "sweep", "actor.toml", *vary, "--out", "o", "--scheduler", dask.address]
        client = stack.enter_context(running(command, project))

        def ended():
            if all(worker.poll() is not None for worker in dask.workers):
                dask.add_worker()
            return client.poll() is not None

        until(ended)
    rows = read_table(project / "o")
    assert [row["status"] for row in rows] == ["failed", "completed"] * 2
    assert "ended each Dask worker" in rows[0]["error"]


def test_a_lost_client_or_scheduler_leaves_nothing_running(dask, project):
    marks = project / "marks"
    marks.mkdir()
    dask.add_worker()
    command = ["cosim", "sweep", "actor.toml", "--vary", "a.act=hang", "--set", f"a.marks={marks}"]
    command += ["--out", "o", "--resume", "--scheduler", dask.address]
    with running(command, project):
        until(lambda: started(marks))
        assert len(dask.sweeps_on_workers()) == 1
    until(lambda: is_gone(started(marks)[0][1]) and not dask.sweeps_on_workers())

    with running(command, project) as client:
        until(lambda: len(started(marks)) == 2)
        dask.scheduler.kill()
        assert client.wait() == 1
    said = (project / "log.txt").read_text()
    assert "scheduler is gone" in said and "--resume" in said and "Traceback" not in said
    until(lambda: all(is_gone(pid) for _, pid in started(marks)))


def test_no_scheduler_is_bad_input(project, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    for address in (f"127.0.0.1:{free_port()}", f"tpc://127.0.0.1:{free_port()}", "127.0.0.1"):
        with pytest.raises(SetupError, match="No Dask scheduler answers"):
            sweep("lag.toml", {"lag.tau": [1]}, scheduler=address)


def test_a_system_goes_to_the_workers_with_its_classes(dask, project):
    class Ramp(Model):
        slope: float = Parameter(1.0, "1/s")
        y: float = Output(0.0, "1")

        def step(self, t, dt):
            self.y += dt * self.slope

    system = System(step=1)
    system.add("ramp", Ramp())
    dask.add_worker()
    table = sweep(system, {"ramp.slope": [2, 3]}, stop=5, scheduler=dask.address)
    assert table["ramp.y"].tolist() == [10, 15]
