"""The cost of a recorded communication step of Model Exchange and of FMI 1 Co-Simulation, beside FMPy.

usage: python benchmarks/exchange.py          (Linux)

The FMU is a lag with one state, and a row is recorded every 0.2 s. Each figure is the CPU time of a whole
run, loading included, divided by its rows. It is the best of several runs, and each run is checked against
the closed form. FMPy gets the tolerance of cosim's solver, and otherwise its defaults.
"""

import math
import tempfile
import time
import zipfile
from functools import partial
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from cosim import System, Table
from cosim.base.compiler import shared_library

STEP, TAU, ROWS = 0.2, 1000.0, 100_000
VARIABLES = """
<ScalarVariable name="u" valueReference="0" causality="input"><Real start="0"/></ScalarVariable>
<ScalarVariable name="y" valueReference="1" causality="output" {exact}><Real start="1"/></ScalarVariable>"""
EXCHANGE = f"""<fmiModelDescription fmiVersion="2.0" modelName="Lag" guid="0" numberOfEventIndicators="{{}}">
<ModelExchange modelIdentifier="Lag"/><ModelVariables>{VARIABLES.format(exact='initial="exact"')}
<ScalarVariable name="der(y)" valueReference="4"><Real derivative="2"/></ScalarVariable></ModelVariables>
<ModelStructure><Outputs><Unknown index="2"/></Outputs><Derivatives><Unknown index="3"/></Derivatives>
<InitialUnknowns><Unknown index="3"/></InitialUnknowns></ModelStructure></fmiModelDescription>"""
SLAVE = f"""<fmiModelDescription fmiVersion="1.0" modelName="Lag" modelIdentifier="Lag" guid="0"
numberOfContinuousStates="0" numberOfEventIndicators="0">
<ModelVariables>{VARIABLES.format(exact="")}</ModelVariables><Implementation><CoSimulation_StandAlone>
<Capabilities canHandleVariableCommunicationStepSize="true"/></CoSimulation_StandAlone></Implementation>
</fmiModelDescription>"""


def packed(path, description):
    source = (Path(__file__).with_name("lag") / "exchange.c").read_text()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.write(shared_library({"lag.c": source}, "lag"), "binaries/linux64/Lag.so")
    return path


# Each master is given the input of each step, or None, and returns the output in each row.


def cosim(fmu, rows, inputs, **options):
    system = System(STEP)
    system.add("lag", fmu, **options)
    if inputs is not None:
        system.add("data", Table(pd.DataFrame({"time": np.arange(rows + 1) / 5, "u": [*inputs, 0.0]})))
        system.connect("data.u", "lag.u")
    return system.run(f"{rows}/5s", signals=["lag.y"]).to_pandas()["lag.y"].to_numpy()


def with_fmpy(fmu, rows, inputs):
    signal = None
    if inputs is not None:  # a time that is given twice is a jump
        times = np.repeat(np.arange(rows + 1) * STEP, 2)[1:-1]
        signal = np.rec.fromarrays([times, np.repeat(inputs, 2)], names="time,u")
    options = {"output_interval": STEP, "relative_tolerance": 1e-9, "record_events": False}
    return fmpy.simulate_fmu(fmu, stop_time=rows * STEP, input=signal, output=["y"], **options)["y"]


def compare(title, masters, rows, decay, inputs=None):
    """`decay` is what one step leaves of y - u. The masters take turns, and the last is the yardstick."""
    held = np.zeros(rows) if inputs is None else inputs
    expected = [1.0, *lfilter([1 - decay], [1, -decay], held, zi=[decay])[0]]
    best, errors = {}, {}
    for _ in range(3):
        for name, master in masters.items():
            start = time.process_time()
            found = master(rows, inputs)
            best[name] = min(best.get(name, math.inf), (time.process_time() - start) / rows * 1e6)
            errors[name] = np.abs(found - expected).max()
            assert errors[name] < 1e-5, f"{name} is off by {errors[name]:.1e}"
    print(title)
    for name, cost in best.items():
        speed = [*best.values()][-1] / cost
        print(f"  {name:24} {cost:8.2f} µs a row {speed:7.1f} × as fast   largest error {errors[name]:.0e}")


def both(fmu):
    return {"cosim": partial(cosim, fmu), "FMPy": partial(with_fmpy, fmu)}


def main(folder):
    smooth, watched = (packed(folder / f"{count}.fmu", EXCHANGE.format(count)) for count in (0, 1))
    decay = math.exp(-STEP / TAU)
    compare("Model Exchange", both(smooth), ROWS, decay)
    one_step = {"cosim, max_step = 0.2": partial(cosim, watched, max_step=STEP)}
    compare("Model Exchange with an event indicator", one_step | both(watched), ROWS, decay)
    rows = 3000  # FMPy's cost of a row grows with the number of jumps in its input
    compare(
        "Model Exchange with a new input at each step", both(smooth), rows, decay, np.cos(np.arange(rows))
    )
    compare("FMI 1 Co-Simulation", both(packed(folder / "slave.fmu", SLAVE)), ROWS, 1 - STEP / TAU)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
