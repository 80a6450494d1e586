"""Whole commands, start to exit: a tiny scenario, and ten times the run length, components and rows.

usage: python benchmarks/scaling.py          (Linux)

The cost of a case is its time less the tiny scenario's, which is all start-up.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODEL = """
from cosim import Input, Model, Output

class Lag(Model):
    u: float = Input(0.0, unit="kW")
    y: float = Output(0.0, unit="kW")

    def step(self, t, dt):
        self.y += dt * (self.u - self.y) / 30
"""


def write_case(folder, lags=1, stop=60, every=1, table_rows=2):
    """A chain of lags at 1 s behind a table."""
    with (folder / "load.csv").open("w") as table:
        table.write("time,load [W]\n")
        table.writelines(f"{stop * k / (table_rows - 1)},{k * 7919 % 1000}\n" for k in range(table_rows))
    lines = [
        f"[run]\nstop = {stop}\nstep = 1\n[record]\nevery = {every}\n[components.site]\ntable = 'load.csv'"
    ]
    lines += [f"[components.m{i}]\nmodel = 'lag.py:Lag'" for i in range(lags)]
    lines += ["[connections]\n'm0.u' = 'site.load'", *(f"'m{i + 1}.u' = 'm{i}.y'" for i in range(lags - 1))]
    (folder / "lag.py").write_text(MODEL)
    (folder / "case.toml").write_text("\n".join(lines))


def measure(folder, **case):
    """The best wall seconds of three, and peak MB."""
    write_case(folder, **case)
    command = [
        Path(sys.executable).with_name("cosim"),
        "run",
        "case.toml",
        "--out",
        "out",
        "--overwrite",
        "--no-report",
    ]
    runs = []
    for _ in range(3):
        start = time.perf_counter()
        child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, child.returncode, usage = os.wait4(child.pid, 0)
        assert child.returncode == 0
        runs.append((time.perf_counter() - start, usage.ru_maxrss / 1e3))
    return min(runs)


def main(folder):
    start_up, memory = measure(folder)
    print(f"tiny scenario: {start_up:.2f} s, {memory:.0f} MB")
    cases = {
        "run length (s)": ("stop", 20_000_000, {"lags": 4, "every": 100}),
        "components": ("lags", 100, {"stop": 1_000_000, "every": 10_000}),
        "recorded rows": ("stop", 4_000_000, {"lags": 4}),
        "rows read": ("table_rows", 1_000_000, {"stop": 100}),
    }
    for name, (key, size, rest) in cases.items():
        (small, small_mb), (large, large_mb) = (
            measure(folder, **rest, **{key: n}) for n in (size, 10 * size)
        )
        print(
            f"{name}: {size:,} to {10 * size:,}: {small:.2f} to {large:.2f} s, "
            f"cost × {(large - start_up) / (small - start_up):.1f}; {small_mb:.0f} to {large_mb:.0f} MB"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
