"""The cost of one master step on a Jacobi ring of 4 isolated FMUs, beside four bare pipe round trips.

usage: python benchmarks/isolation.py          (Linux; the row for Wine needs Wine and ziglang)

The rows take turns, and each figure is the median of its runs, since the cost of a round trip depends on the
cores that the scheduler picks. The second table rules that out by using one core. Each ring's answer is
checked against the closed form.
"""

import ctypes
import math
import os
import statistics
import tempfile
import time
import zipfile
from functools import partial
from pathlib import Path

from cosim import System
from cosim.base.compiler import compile_library, shared_library
from cosim.fmi.hosting.other_platforms import WINDOWS, lack

SOURCES = Path(__file__).with_name("lag")
COUNT, STEP, STEPS, RUNS = 4, 0.2, 5_000, 11


def pipes():
    library = ctypes.CDLL(shared_library({"pipes.c": (SOURCES / "pipes.c").read_text()}, "pipes"))
    library.round_trips.restype, trips = ctypes.c_double, ctypes.c_double()
    seconds = library.round_trips(ctypes.c_long(COUNT), ctypes.c_long(STEPS), ctypes.byref(trips))
    assert trips.value == COUNT * STEPS, trips
    return seconds


def ring(fmu, threads=None, **options):
    system = System(STEP, coupling="jacobi", threads=threads)
    for i in range(COUNT):
        system.add(f"m{i}", fmu, **options)
        system.connect(f"m{(i - 1) % COUNT}.y", f"m{i}.u")
    with system.start() as sim:
        start = time.perf_counter()
        sim.advance(f"{STEPS}/5s")
        seconds = time.perf_counter() - start
        assert math.isclose(sim["m0.y"], (1 - 2 * STEP / 1e6) ** STEPS, rel_tol=1e-10), sim["m0.y"]
    return seconds


def lag_fmu(folder, member, platform=None):
    binary, fmu = folder / Path(member).name, folder / f"{platform}.fmu"
    compile_library([SOURCES / "lag.c"], binary, platform=platform)
    with zipfile.ZipFile(fmu, "w") as archive:
        archive.write(SOURCES / "modelDescription.xml", "modelDescription.xml")
        archive.write(binary, member)
    return fmu


def main(folder):
    fmu = lag_fmu(folder, "binaries/linux64/Lag.so")
    rows = {"four bare pipe round trips": pipes, "cosim, isolate": partial(ring, fmu, isolate=True)}
    rows["cosim, isolate, one thread"] = partial(ring, fmu, threads=1, isolate=True)
    if reason := lack(WINDOWS):
        print(f"No row for Wine. {reason}")
    else:
        rows["cosim, under Wine"] = partial(ring, lag_fmu(folder, "binaries/win64/Lag.dll", WINDOWS))
    compare(f"Ring of {COUNT} FMUs", rows)
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    compare("The same on one core", dict(list(rows.items())[:2]))


def compare(title, rows):
    runs = [{name: row() / STEPS * 1e6 for name, row in rows.items()} for _ in range(RUNS)]
    floor = statistics.median(run["four bare pipe round trips"] for run in runs)
    print(title)
    for name in rows:
        times = [run[name] for run in runs]
        median = statistics.median(times)
        spread = f"{min(times):.1f} to {max(times):.1f}"
        print(f"  {name:28} {median:7.1f} µs a step {median / floor:6.2f} ×  ({spread})")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
