"""An island year at 0.2 s, against the same models as pythonfmu FMUs under an FMPy loop.

usage: python benchmarks/island.py [--days 364] [--slow-hours 24] [--data ROLE=FILE#COLUMN ...]

The fast side is the whole command, from start to exit, with its forecasts, planner, rows and report. The
slow side is only the loop over the five 0.2 s models, on a shorter span, with its inputs made beforehand.
Needs Linux or macOS, for the peak memory of a child process.
"""

import argparse
import logging
import math
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from importlib.resources import files
from pathlib import Path

STEP = 0.2
FAST_COMPONENTS = ("ems", "cascade", "battery", "grid", "diesel")  # in stepping order
SCENARIO = tomllib.loads(files("orchestrator.studies.island").joinpath("scenario.toml").read_text("utf-8"))
WIRES = {
    target: source if isinstance(source, str) else source["from"]
    for target, source in SCENARIO["connections"].items()
    if target.partition(".")[0] in FAST_COMPONENTS
}


def run_command(days, data, folder, **environment):
    """Wall seconds, CPU seconds and peak MB of `cosim run island`."""
    command = [str(Path(sys.executable).with_name("cosim")), "run", "island", "--stop", f"{days}d"]
    command += ["--out", str(folder / f"{days}d"), "--overwrite", *(f"--data={entry}" for entry in data)]
    start = time.perf_counter()
    child = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=os.environ | environment
    )
    with child.stderr:
        messages = child.stderr.read()
    _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        sys.exit(messages)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def python_fmu(name, folder):
    """One of the scenario's models, exported through pythonfmu and initialised by FMPy."""
    from fmpy import extract, instantiate_fmu, read_model_description

    from cosim.export import export_fmu
    from orchestrator.loader.classes import load_model

    entry = SCENARIO["components"][name]
    model = load_model(entry["model"], Path())(**entry.get("parameters", {}))
    path = export_fmu(model, folder / f"{name}.fmu", python=True)
    description = read_model_description(path)
    fmu = instantiate_fmu(extract(path, folder / name), description)
    fmu.setupExperiment(startTime=0.0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    return fmu, {f"{name}.{x.name}": x.valueReference for x in description.modelVariables}


def fmpy_loop(hours, data, folder):
    """Wall and CPU seconds a step. Fails unless the loop gives the master's result."""
    from orchestrator import load_scenario

    given = [x for x in dict.fromkeys(WIRES.values()) if x.partition(".")[0] not in FAST_COMPONENTS]
    scenario = load_scenario(
        "island", stop=f"{hours}h", data=dict(x.split("=", 1) for x in data), set={"site.forecast": "perfect"}
    )
    reference = scenario.run(every=STEP, signals=given, report=False)
    rows = reference.to_pandas()[given].to_numpy()[:-1].tolist()

    values, loop, references = {}, [], {}
    for name in FAST_COMPONENTS:
        fmu, own = python_fmu(name, folder)
        references |= own
        inputs, outputs = [x for x in WIRES if x in own], [x for x in own if x in WIRES.values()]
        to_get = [own[x] for x in outputs]
        values.update(zip(outputs, fmu.getReal(to_get), strict=True))
        loop.append((fmu, [own[x] for x in inputs], [WIRES[x] for x in inputs], to_get, outputs))

    wall, cpu = time.perf_counter(), time.process_time()
    for k, row in enumerate(rows):
        values.update(zip(given, row, strict=True))
        for fmu, to_set, sources, to_get, outputs in loop:
            fmu.setReal(to_set, [values[x] for x in sources])
            fmu.doStep(k * STEP, STEP)
            if outputs:
                values.update(zip(outputs, fmu.getReal(to_get), strict=True))
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu

    energy = loop[-1][0].getReal([references["diesel.energy"]])[0]
    if not math.isclose(energy, reference.final["diesel.energy"], rel_tol=1e-12):
        sys.exit(f"The two sides differ: {energy} and {reference.final['diesel.energy']} kWh of diesel.")
    return wall / len(rows), cpu / len(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=364)
    parser.add_argument("--slow-hours", type=int, default=24)
    parser.add_argument("--data", action="append", default=[])
    arguments = parser.parse_args()
    logging.disable(logging.INFO)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_command(1, arguments.data, folder, COSIM_INLINE="1")  # fills the cache of compiled models
        runs = [
            ("cosim", max(arguments.days // 4, 1), {}),
            ("not inlined", arguments.days, {"COSIM_INLINE": "0"}),
        ]
        for label, days, environment in [*runs, ("cosim", arguments.days, {})]:
            wall, cpu, megabytes = run_command(days, arguments.data, folder, **environment)
            steps, title = days * 86400 / STEP, f"{label}, {days} days"
            print(
                f"{title:22} {wall / steps * 1e6:8.3f} µs a step (CPU {cpu / steps * 1e6:.3f}), "
                f"{wall:.1f} s in all, peak memory {megabytes:.0f} MB",
                flush=True,
            )
        slow_wall, slow_cpu = fmpy_loop(arguments.slow_hours, arguments.data, folder)
    print(f"pythonfmu + FMPy       {slow_wall * 1e6:8.3f} µs a step (CPU {slow_cpu * 1e6:.3f})")
    print(f"{'ratio':22} {slow_wall * steps / wall:8.0f} (CPU {slow_cpu * steps / cpu:.0f}); target 300")


if __name__ == "__main__":
    main()
