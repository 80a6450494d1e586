"""Sweeps: the gain from a second core, and the cost of a tiny case.

usage: python benchmarks/sweep.py          (on an idle machine with at least 2 cores)

The gain is for whole commands, start to exit. It is set beside the machine's own: the same work for two
plain processes, one after the other and side by side.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODEL = """
from cosim import Model, Output, Parameter

class Lag(Model):
    tau: float = Parameter(30.0, unit="s")
    y: float = Output(1.0, unit="kW")

    def step(self, t, dt):
        self.y += dt * (2.0 - self.y) / self.tau
"""
COSIM = Path(sys.executable).with_name("cosim")
ISLAND = ["island", "--stop", "60d"]
CASES = 16


def timed(folder, *commands):
    """The seconds on the clock, and of CPU, for commands that run side by side."""
    began, before = time.perf_counter(), os.times()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    for process in [subprocess.Popen([COSIM, *command], cwd=folder, **quiet) for command in commands]:
        if process.wait():
            sys.exit(f"failed: {process.args}")
    after = os.times()
    return time.perf_counter() - began, sum(after[2:4]) - sum(before[2:4])


def sweep(folder, target, vary, workers):
    times = timed(
        folder, ["sweep", *target, "--vary", vary, "--workers", str(workers), "--out", "o", "--overwrite"]
    )
    return *times, (folder / "o" / "cases.csv").read_bytes()


def tiny_cases(folder):
    (folder / "lag.py").write_text(MODEL)
    target = ["lag.py:Lag", "--stop", "100", "--step", "1"]
    sweep(folder, target, "Lag.tau=1", 1)  # fills the cache
    alone, _ = timed(folder, ["run", *target, "--no-report"])
    print(f"One tiny case as its own `cosim run`: {alone * 1000:.0f} ms")
    for workers in (1, 2):
        few, few_cpu, _ = sweep(folder, target, "Lag.tau=1:2", workers)
        many, many_cpu, _ = sweep(folder, target, "Lag.tau=1:1000", workers)
        print(
            f"1,000 tiny cases, {workers} worker(s): {many:.2f} s; a case adds {(many - few) / 0.998:.2f} ms "
            f"({(many_cpu - few_cpu) / 0.998:.2f} ms of CPU)"
        )


def second_core(folder):
    run = ["run", *ISLAND, "--no-report", "--overwrite", "--out"]
    timed(folder, ["run", "island", "--stop", "1d", "--no-report"])  # fills the cache
    limit = 2 * timed(folder, [*run, "a"])[0] / timed(folder, [*run, "a"], [*run, "b"])[0]
    vary = f"battery.capacity=linspace(500,2000,{CASES})"
    (one, one_cpu, first), (two, two_cpu, second) = (sweep(folder, ISLAND, vary, n) for n in (1, 2))
    print(f"{CASES} islands of 60 days at 0.2 s: {one:.1f} s on 1 worker, {two:.1f} s on 2")
    print(f"  gain {one / two:.2f} (target 1.8; two plain runs side by side gain {limit:.2f})")
    print(f"  CPU {one_cpu:.1f} s and {two_cpu:.1f} s; the tables are identical: {first == second}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        tiny_cases(Path(scratch))
        second_core(Path(scratch))
