"""The master on costly FMUs, where threads count, and on strongly coupled rings.

usage: python benchmarks/real_work.py          (Linux; ecos needs Debian's libtbb12)

Each figure is the best of several runs, and each answer is checked against the closed form.
"""

import math
import tempfile
import zipfile
from functools import partial
from pathlib import Path

from master import SOURCES, STEP, Lag, ecos, timed

from cosim import System
from cosim.base.compiler import shared_library

COUNT, TAU = 4, 1e6


def costly_fmu(folder, substeps):
    source = f"#define SUBSTEPS {substeps}\n{(SOURCES / 'lag.c').read_text()}"
    with zipfile.ZipFile(path := folder / f"Lag{substeps}.fmu", "w") as archive:
        archive.write(SOURCES / "modelDescription.xml", "modelDescription.xml")
        archive.write(shared_library({"lag.c": source}, "lag"), "binaries/linux64/Lag.so")
    return path


def cosim(source, count, steps, **coupling):
    system = System(STEP, coupling="jacobi", **coupling)
    for i in range(count):
        system.add(f"m{i}", source)
        system.connect(f"m{(i - 1) % count}.y", f"m{i}.u")
    with system.start() as sim:
        return timed(lambda: sim.advance(f"{steps}/5s")), sim["m0.y"]


def compare(title, masters):
    """`masters` holds (name, function, steps); the first is the yardstick. They take turns."""
    best = {}
    for _ in range(5):
        for name, master, steps in masters:
            seconds, y = master(COUNT, steps)
            assert math.isclose(1 - y, -math.expm1(-2 * STEP * steps / TAU), rel_tol=1e-4), f"{name} gave {y}"
            best[name] = min(best.get(name, math.inf), seconds / steps * 1e6)
    print(title)
    for name, microseconds in best.items():
        print(f"  {name:28} {microseconds:9.3f} µs a step {microseconds / best[masters[0][0]]:9.2f} ×")


def main(folder):
    for substeps, steps in ((1000, 20_000), (30_000, 1000)):
        fmu = costly_fmu(folder, substeps)
        masters = [
            ("ecos", partial(ecos, fmu), steps),
            ("cosim", partial(cosim, fmu), steps),
            ("cosim, one thread", partial(cosim, fmu, threads=1), steps),
        ]
        compare(f"Ring of {COUNT} FMUs with {substeps:,} substeps", masters)
    masters = [
        ("plain", partial(cosim, Lag()), 2_000_000),
        ("iterate", partial(cosim, Lag(), iterate=True), 100_000),
        ("step_tolerance", partial(cosim, Lag(), step_tolerance=1e-6), 100_000),
        ("extrapolate", partial(cosim, Lag(), extrapolate=True), 500_000),
    ]
    compare(f"Ring of {COUNT} compiled models", masters)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
