"""FMUs in the C host: isolated, built for another platform, or behind a launcher."""

import logging
import math
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import psutil
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cosim import RunError, SetupError, System
from cosim.base.compiler import compile_library
from cosim.export import export_fmu
from cosim.fmi import Fmu, write_host
from cosim.fmi.hosting import other_platforms
from cosim.fmi.hosting.library import fmpy_folder
from cosim.fmi.hosting.other_platforms import WINDOWS
from cosim.fmi.hosting.proxy import HostedLibrary
from fmus import LiIonBattery
from tests.support.fmus import KINDS, SOURCES, TYPES, fault, probe_files, started, write_zip
from tests.support.fmus_from_pypi import ospx_windows_fmu
from tests.support.hosted import RELAY, ROUTES, need, routed
from tests.support.small_fmus import BINARIES, input_, library, output, small_fmu
from tests.support.waiting import until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's loader")]
every_route = pytest.mark.parametrize("route", ROUTES)
every_platform = pytest.mark.parametrize("route", ["isolate", "32-bit", "wine"])


@pytest.fixture
def fmu(tmp_path):
    def make(route, kind="2", parameters=(), time_limit=600, **description):
        path, options = routed(route, tmp_path / "it's $(a) `b`.fmu", kind, **description)
        return Fmu(path, dict(parameters), time_limit=time_limit, **options)

    return make


def system_of(component, step="0.5s"):
    system = System(step)
    system.add("plant", component)
    return system


def hosts(mark):
    """The hosts that were started with this TMPDIR."""
    found = []
    for process in psutil.process_iter(["name", "environ", "status"]):
        is_host = process.info["name"].startswith("cosim-host") and process.info["status"] != "zombie"
        found += [process] * (is_host and (process.info["environ"] or {}).get("TMPDIR") == str(mark))
    return found


def leftovers(folder):
    return [path for path in folder.iterdir() if path.name.startswith("cosim")]


@pytest.mark.parametrize(
    ("route", "kind"),
    [(r, k) for r in ROUTES for k in [*KINDS, "1me"] if "relay" not in r or "me" not in k],
)
def test_results_resources_and_messages(fmu, route, kind, temporary, caplog):
    component = fmu(route, kind, {"u": 2.0, "tau": 3.0} | fault("warning", 1.9))
    rows = system_of(component).run(stop=2).to_pandas()
    exact = [2 - 2 * math.exp(-t / 3) for t in (0, 0.5, 1, 1.5, 2)]
    assert list(rows["plant.y"]) == pytest.approx(exact, rel=1e-6 if "me" in kind else 1e-14)
    assert rows["plant.resource"].iloc[-1] == (0 if kind == "1me" else 42)
    assert f"plant at t = 1.5 s: {'#r8#' if kind[0] == '3' else 'y'} is high by 1.50 %" in caplog.messages
    assert not leftovers(temporary)
    until(lambda: not hosts(temporary))


@every_platform
@pytest.mark.parametrize("kind", ["1", "2", "3"])
def test_every_type_goes_in_and_comes_out(fmu, route, kind):
    special = {"Boolean": True, "String": "größe", "Binary": b"\0a\0", "Float32": 0.25, "Enumeration": 2}
    special |= {"Int64": -(2**62) - 1, "UInt64": 2**64 - 1, "Integer": -7, "Int8": -7, "Int16": -300}
    values = {name: special.get(name, 200) for name in TYPES[int(kind)]}
    with started(fmu(route, kind, typed=True)) as instance:
        for t in range(4):  # from the third step on, the getters are sent ahead
            instance.writer([f"{name}_in" for name in values])(list(values.values()))
            instance.step(t, 1.0)
            assert instance.reader([f"{name}_out" for name in values])() == list(values.values())
            values["String"] += "!"


@pytest.mark.parametrize(("route", "kind"), [*((r, k) for r in ROUTES for k in "23"), ("32-bit", "2me")])
def test_states_are_restored_here_and_in_a_new_process(fmu, route, kind):
    component = fmu(route, kind, {"u": 1.0, "period": 0.3 * (kind != "2")})

    def next_step(instance):
        instance.step(1.0, 1.0)
        return instance.reader(["y", "ticks"])()

    with started(component) as instance:
        instance.expect_rollback(True)
        instance.step(0.0, 1.0)
        state, stored = instance.get_state(), instance.serialize()
        first = next_step(instance)
        instance.set_state(state)
        assert next_step(instance) == first == [pytest.approx(1 - math.exp(-2), rel=1e-6), 6 * (kind != "2")]
    with started(component) as instance:
        instance.deserialize(stored)
        assert next_step(instance) == first


@every_route
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("segfault", r"crashed \((Segmentation fault|Access violation)\) in fmi2DoStep.*about to fall"),
        ("overflow", r"crashed \((Segmentation fault|Stack overflow)\) in fmi2DoStep"),
        ("abort", r"crashed \(Aborted\) in fmi2DoStep"),
        ("exit3", r"ended its process .*exit status (is )?3\)? in fmi2DoStep"),
        ("error", "fmi2DoStep returned Error.*the pipe burst at 7.5 bar"),
    ],
)
def test_a_failure_names_the_component_and_keeps_the_rows(fmu, route, name, words, temporary, caplog):
    with pytest.raises(RunError, match=f"plant failed at t = 2 s: .*{words}") as caught:
        system_of(fmu(route, "2", fault(name, 2.5)), "1s").run(stop=5)
    assert len(caught.value.result.to_pandas()) == 3
    assert "crashed" not in caplog.text and not leftovers(temporary)
    until(lambda: not hosts(temporary))


@every_route
def test_a_hang_ends_at_the_time_limit(fmu, route, temporary):
    class WhenItHangs(logging.Handler):  # a call that is merely slow must not reach the limit
        def emit(self, record):
            instance.fmi.library.time_limit = 0.3

    with started(fmu(route, "3", fault("hang"))) as instance, ExitStack() as stack:
        logging.getLogger("cosim.fmu").addHandler(handler := WhenItHangs())
        stack.callback(logging.getLogger("cosim.fmu").removeHandler, handler)
        assert instance.fmi.library.time_limit == 600 and hosts(temporary)
        with pytest.raises(
            RunError, match=r"hung past the time limit of 0.3 s in fmi3DoStep.*raise time_limit"
        ):
            instance.step(0.0, 1.0)
        until(lambda: not hosts(temporary))
    assert not leftovers(temporary)


@every_route
def test_the_fmu_may_use_its_standard_streams(fmu, route, capfd):
    assert system_of(fmu(route, "2", fault("print"))).run(stop=1).final["plant.time"] == 1
    assert "noise on stdout -1" in capfd.readouterr().err


HANG = """
import logging, os, pickle, sys
from cosim import System
logging.basicConfig()
system = System(1, threads={threads})
for i in range({threads}):
    system.add(f"m{{i}}", pickle.loads({component!r}))
try:
    system.run(5)
except KeyboardInterrupt:
    sys.exit(7)
"""


def hanging_master(component, threads=1):
    script = HANG.format(component=pickle.dumps(component), threads=threads)
    master = subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True)
    for _ in range(threads):
        assert any("hanging" in line for line in master.stderr)
    return master


@every_route
@pytest.mark.parametrize("number", ["SIGINT", "SIGKILL"])
def test_no_host_outlives_its_master(fmu, route, number, temporary):
    with hanging_master(fmu(route, "2", fault("hang"))) as master:
        assert hosts(temporary)
        master.send_signal(getattr(signal, number))
    assert master.returncode == (7 if number == "SIGINT" else -9)
    until(lambda: not hosts(temporary))
    until(lambda: not list(temporary.glob("cosim-host*")))


def test_ctrl_c_reaches_a_host_that_hangs_on_a_thread_of_the_kernel(fmu, temporary):
    with hanging_master(fmu("isolate", "2", fault("hang")), threads=2) as master:
        master.send_signal(signal.SIGINT)
    assert master.returncode == 7
    assert not hosts(temporary)


@pytest.mark.parametrize("kind", ["1", "2", "3"])
def test_a_step_takes_one_round_trip(fmu, kind, monkeypatch):
    libraries, load = [], HostedLibrary.load
    monkeypatch.setattr(
        HostedLibrary, "load", lambda self, *rest: libraries.append(self) or load(self, *rest)
    )
    system = system_of(fmu("isolate", kind), "1s")
    system.connect("plant.y", "plant.u")
    with system.start() as simulation:
        simulation.advance(10)
        before = libraries[-1].proxy.round_trips
        simulation.advance(1000)
        assert 1000 <= libraries[-1].proxy.round_trips - before < 1100


NAMES = st.lists(st.sampled_from(["y", "through", "steps", "states", "time"]), min_size=1, max_size=2)
ACTIONS = st.one_of(
    st.tuples(st.just("step"), st.tuples(st.floats(-5, 5), st.lists(NAMES, max_size=2), st.integers(1, 4))),
    st.tuples(st.just("read"), NAMES),
    st.tuples(st.sampled_from(["save", "restore", "drop"]), st.integers(0, 5)),
)


@pytest.mark.parametrize("kind", ["2", "3"])
@settings(max_examples=40, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(actions=st.lists(ACTIONS, max_size=25))
def test_any_order_of_calls_gives_what_it_gives_in_this_process(tmp_path, kind, actions):
    def play(isolate):
        seen, states, t = [], [], 0
        with started(Fmu(path, {"max_step": 0.6}, isolate=isolate)) as instance:
            instance.expect_rollback(True)
            for action, detail in actions:
                for i in range(detail[2] if action == "step" else 0):
                    instance.set("u", detail[0] + i)
                    instance.step(t, dt := 1.0 if i == 3 else 0.5)  # the longer one is discarded and retried
                    t += dt
                    seen += [instance.reader(names)() for names in detail[1]]
                if action == "read":
                    seen.append(instance.reader(detail)())
                elif action == "save":
                    states.append((instance.get_state(), t))
                elif action == "restore" and states:
                    instance.set_state(states[detail % len(states)][0])
                    t = states[detail % len(states)][1]
                elif action == "drop" and states:
                    del states[detail % len(states)]
        return seen

    path = tmp_path / "Probe.fmu"
    path.exists() or write_zip(path, probe_files(kind))
    assert play(True) == play(False)


def test_a_queued_setter_that_fails_is_named_and_is_no_discarded_step(tmp_path):
    """The binary also needs the library beside it, which it was linked to without a path."""
    code = probe_files()
    wrapper = (
        "#define _GNU_SOURCE\n#include <dlfcn.h>\nint fmi2SetReal(void *c, void *r, long n, double *v) {"
    )
    wrapper += 'return *v > 5 ? 2 : ((typeof(&fmi2SetReal))dlsym(RTLD_NEXT, "fmi2SetReal"))(c, r, n, v); }'
    inner = tmp_path / "libinner.so"
    headers = f"-I{SOURCES}", f"-I{fmpy_folder() / 'c-code'}"
    library(inner, '#include "fmi2.c"', *headers, "-Wl,-soname,libinner.so")
    outer = library(tmp_path / "outer.so", wrapper, "-Wl,--no-as-needed", inner)
    code |= {f"{BINARIES}/Probe.so": outer.read_bytes(), f"{BINARIES}/libinner.so": inner.read_bytes()}
    for options in ({"isolate": True}, {"launcher": RELAY}):
        with started(Fmu(write_zip(tmp_path / "m.fmu", code), **options)) as instance:
            assert isinstance(instance.fmi.library, HostedLibrary)
            instance.step(0.0, 1.0)
            instance.set("u", 6.0)
            with pytest.raises(RunError, match="fmi2SetReal returned Discard"):
                instance.step(1.0, 1.0)
            assert instance.get("time") == 1


def test_a_crash_in_a_getter_that_was_sent_ahead_is_named(tmp_path):
    variables = {"u": input_(), "y": output(0)}
    path = small_fmu(tmp_path / "m.fmu", variables, step="y++", reading="if (y > 20) abort()")
    with pytest.raises(RunError, match=r"t = 20 s: the FMU crashed \(Aborted\) in fmi2GetReal"):
        system_of(Fmu(path, isolate=True), 1).run(30)


def test_what_an_fmu_starts_ends_with_it(tmp_path, temporary):
    step = "if (!(y = fork())) for (;;) pause(); abort()"  # its child holds our streams open
    with pytest.raises(RunError, match=r"crashed \(Aborted\)"):
        system_of(Fmu(small_fmu(tmp_path / "m.fmu", {"y": output(0)}, step=step), isolate=True)).run(1)
    until(lambda: not hosts(temporary))


def test_files_reach_the_other_machine_whole_and_their_names_stay_text(tmp_path, temporary):
    name = "$(touch marker); `x` 'é\" *"
    step = f'char p[2000]; sprintf(p, "%s/%s", m->resources, "{name.replace(chr(34), chr(92) + chr(34))}");'
    step += (
        'FILE *f = fopen(p, "rb"); if (!f) FAIL("no file"); y = 0; for (int c; (c = getc(f)) >= 0;) y += c;'
    )
    step += 'sprintf(p, "%s/empty", m->resources); there = !access(p, F_OK) && strstr(p, "cosim-host-")'
    files = {f"resources/{name}": bytes(range(256)) * 20_000, "resources/empty/": ""}
    path = small_fmu(tmp_path / "m.fmu", {"y": output(0), "there": output(0)}, step=step, files=files)
    final = system_of(Fmu(path, launcher=["env", f"TMPDIR={tmp_path}", *RELAY]), 1).run(1).final
    assert final == {"plant.y": 255 * 128 * 20_000, "plant.there": 1}
    assert not leftovers(tmp_path)


@pytest.mark.parametrize(
    ("launcher", "words"),
    [
        ("ssh lab", "not a list"),
        ([], "not a list"),
        (["ssh", 22], "not a list"),
        (["no-such-program", "lab"], "`no-such-program lab` cannot be started: No such file"),
        (["false"], "`false` ended with exit status 1 before the FMU could be loaded"),
        (["yes"], "printed other things"),
        (["echo", "cosim-host", "0123", "x86_64-linux", "cosim-host"], "another version of cosim"),
        (["echo", "cosim-shell", "x86_64", "MINGW64_NT"], "cannot send its host"),
        (["sh", "-c", "echo cosim-shell arm64 Darwin"], r"no binary for aarch64-darwin.*platforms: linux64"),
    ],
)
def test_a_launcher_that_does_not_work_says_why(probe, launcher, words):
    with pytest.raises(SetupError, match=words):
        system_of(Fmu(probe(), launcher=launcher)).run(1)


def test_a_connection_that_breaks_is_no_crash_of_the_fmu(fmu, temporary):
    with started(fmu("relay")) as instance:
        os.kill(instance.fmi.library._host.process.pid, signal.SIGKILL)
        with pytest.raises(RunError, match="was cut off"):
            instance.step(0.0, 1.0)
    until(lambda: not hosts(temporary) and not leftovers(temporary))


def test_a_launcher_in_a_scenario_and_a_sweep_with_a_host_that_was_copied(probe, cli, tmp_path):
    host = write_host("linux", tmp_path / "far")
    scenario = f'[run]\nstep = 1\nstop = 1\n[components.p]\nfmu = "{probe()}"\nlauncher = ["env", "{host}"]'
    (tmp_path / "s.toml").write_text(scenario)
    cli("sweep", "s.toml", "--vary", "p.u=1,2", "--workers", 2, "--out", "s", "--no-report")
    found = pd.read_csv(tmp_path / "s" / "cases.csv")["p.y"]
    assert list(found) == pytest.approx([u * (1 - math.exp(-1)) for u in (1, 2)])


def test_a_model_takes_no_launcher():
    with pytest.raises(SetupError, match="launcher is an option of FMU files"):
        System(1).add("b", LiIonBattery(), launcher=RELAY)


def windows_only(path, **more):
    files = {name: data for name, data in probe_files().items() if "binaries" not in name}
    return write_zip(path, files | {"binaries/win64/PROBE.DLL": b"MZ"} | more)


def test_without_wine_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(other_platforms, "_wine", lambda: None)
    monkeypatch.setattr(other_platforms, "PLATFORMS", (WINDOWS,))
    with pytest.raises(SetupError, match=r"platforms: win64.*install Wine \(apt install wine wine64\)"):
        Fmu(windows_only(tmp_path / "m.fmu")).check()


def test_sources_that_do_not_compile_give_way_to_a_windows_binary(tmp_path):
    need(WINDOWS)
    path = windows_only(tmp_path / "m.fmu", **{"sources/all.c": "#include <windows.h>"})
    with pytest.raises(SetupError, match=r"plant: .*PROBE.DLL cannot be loaded"):
        system_of(Fmu(path)).run(1)


def test_a_start_that_wine_turns_away_is_tried_again(fmu, tmp_path, monkeypatch):
    component, wine = fmu("wine"), tmp_path / "wine"
    refusal = f'case "$1" in *.exe) mkdir "{tmp_path}/refused" 2>/dev/null && exit 1;; esac'
    wine.write_text(f'#!/bin/sh\n{refusal}\nexec "{other_platforms._wine()}" "$@"')
    wine.chmod(0o700)
    monkeypatch.setattr(other_platforms, "_wine", lambda: str(wine))
    assert system_of(component).run(1).final["plant.time"] == 1
    assert (tmp_path / "refused").exists()


def test_a_dll_that_is_missing_is_named(tmp_path, capfd):
    need(WINDOWS)
    (source := tmp_path / "a.c").write_text("#include <windows.h>\nint f(void) { return MessageBeep(0); }")
    compile_library([source], tmp_path / "a.dll", platform=WINDOWS)
    binary = (tmp_path / "a.dll").read_bytes().replace(b"USER32.dll", b"VENDOR.dll")
    with pytest.raises(SetupError, match="needs a DLL that is not installed"):
        system_of(Fmu(windows_only(tmp_path / "m.fmu", **{"binaries/win64/PROBE.DLL": binary}))).run(1)
    assert "VENDOR.dll" in capfd.readouterr().err


@pytest.mark.parametrize("version", [2, 3])
def test_our_windows_export_gives_the_numbers_of_the_model(tmp_path, version):
    need(WINDOWS)
    exported = export_fmu(LiIonBattery(), tmp_path / "all.fmu", fmi=version, platforms=["windows"])
    with zipfile.ZipFile(exported) as archive:
        files = {name: archive.read(name) for name in archive.namelist() if not name.startswith("sources/")}
    assert [Path(name).suffix for name in files if name.startswith("binaries/")] == [".dll"]
    runs = []
    for source in (write_zip(tmp_path / "windows.fmu", files), LiIonBattery()):
        system = System("10s")
        system.add("b", source, parameters={"setpoint": 50.0})
        runs.append(system.run(stop="2h").to_pandas())
    assert runs[0]["b.soc"].iloc[-1] < runs[0]["b.soc"].iloc[0] - 0.01
    pd.testing.assert_frame_equal(*runs, rtol=1e-12, atol=0)


def test_a_simulationx_fmu_for_windows():
    need(WINDOWS)
    system = System(1)
    system.add("d", ospx_windows_fmu("difference"), parameters={"difference.IN1": 7.5, "difference.IN2": 2.0})
    assert system.run(2).final["d.difference.OUT"] == 5.5
