"""The wind MPC's whole step in C, against the same step in cvxpy, and a year of the wind study.

    python benchmarks/mpc.py [step] [year]

step: Both forms are given the inputs that the MPC met in closed loop, in the study's default run and the
paper's two cases. The native FMU takes every step, fed from a table by the master, whose time counts too.
cvxpy takes stretches spread over the run, and is timed with each of two solvers; the faster one counts.
Times are CPU time, without the first step, which builds the problem. Target: 200 times faster.

year: The whole study for 365 days at 1 s, on the example's typical year with synthetic turbulence. The power
flow runs, and a row is recorded, every 15 minutes. Loading and writing count. Target: five minutes.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from controllers.mpc import CvxpyWindMpc, WindMpc
from controllers.mpc.program import Design, Outlook
from cosim import Series, System, Table
from cosim.model.description import describe
from orchestrator import load_scenario
from orchestrator.example_data import Calendar, weather

RATIO_TARGET, YEAR_TARGET = 200.0, 300.0
STEPS, STRETCH, STRETCH_EVERY = 10_800, 25, 600
CASES: dict[str, tuple[float, dict[str, float]]] = {
    "default": (0.5, {}),
    "weight on the band": (0.3, {"soc_weight": 1.0}),
    "weight on SOC": (0.78, {"soc_weight": 500.0, "soc_reference": 0.9}),
}
Inputs = list[dict[str, float]]


class WarmCvxpyMpc(CvxpyWindMpc):
    """cvxpy at its best with OSQP: the factorisation and the last solution are kept."""

    def _first_power(self, design: Design, outlook: Outlook) -> float:
        program, _ = self._extended(design.steps, design)
        program.pose(design, outlook)
        program.problem.solve(solver="OSQP", warm_start=True, eps_abs=1e-4, eps_rel=1e-4, polishing=False)
        return float(program.battery.value[0])


def closed_loop_inputs(initial_soc: float, parameters: dict[str, float]) -> Inputs:
    settings = {"battery.initial_soc": initial_soc} | {f"mpc.{key}": x for key, x in parameters.items()}
    scenario = load_scenario("wind-mpc", set=settings, stop=STEPS + 1)
    names = describe(WindMpc()).names("input")
    rows = []
    with scenario.system.start() as sim:
        for _ in range(STEPS + 1):
            rows.append({name: sim[f"mpc.{name}"] for name in names})
            sim.advance("1s")
    return rows


def replaying(rows: Inputs, parameters: dict[str, float]) -> System:
    seconds, variables = np.arange(float(len(rows))), describe(WindMpc()).variables
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    series = [Series(n, seconds, x, variables[n].unit, interpolation="hold") for n, x in columns.items()]
    system = System(step="1s")
    system.add("inputs", Table(series))
    system.add("mpc", WindMpc(**parameters), native=True)
    for name in columns:
        system.connect(f"inputs.{name}", f"mpc.{name}")
    return system


def replay(mpc: Any, rows: Inputs) -> float:
    """The CPU time for these inputs."""
    begin = time.process_time()
    for row in rows:
        vars(mpc).update(row)
        mpc.step(0.0, 1.0)
    return time.process_time() - begin


def compare(rows: Inputs, parameters: dict[str, float]) -> tuple[list[float], float]:
    """Microseconds a step in C, with Clarabel and with OSQP, and the widest gap between the first two."""
    exact, warm = CvxpyWindMpc(**parameters), WarmCvxpyMpc(**parameters)
    seconds, gap, ends = np.zeros(3), 0.0, range(STRETCH_EVERY, STEPS + 1, STRETCH_EVERY)
    for mpc in (exact, warm):
        replay(mpc, rows[:1])
    with replaying(rows, parameters).start() as sim:
        for end in ends:  # in turns, so that other load falls on all alike
            begin = time.process_time()
            sim.advance(STRETCH_EVERY)
            native = time.process_time() - begin
            stretch = rows[end - STRETCH : end]
            seconds += native, replay(exact, stretch), replay(warm, stretch)
            gap = max(gap, abs(sim["mpc.setpoint"] - exact.setpoint))
        assert sim["mpc.solver_failures"] == 0
    return (1e6 * seconds / [STEPS, STRETCH * len(ends), STRETCH * len(ends)]).tolist(), gap


def step() -> bool:
    print(f"{'µs a step':<20}{'C':>8}{'cvxpy+Clarabel':>16}{'cvxpy+OSQP':>12}{'ratio':>8}  setpoints' gap")
    ratios = []
    for case, (initial_soc, parameters) in CASES.items():
        (native, exact, warm), gap = compare(closed_loop_inputs(initial_soc, parameters), parameters)
        ratios.append(min(exact, warm) / native)
        print(f"{case:<20}{native:>8.1f}{exact:>16.0f}{warm:>12.0f}{ratios[-1]:>8.0f}  at most {gap:.2f} kW")
    return verdict(f"The lowest ratio is {min(ratios):.0f}", f"{RATIO_TARGET:g}", min(ratios) >= RATIO_TARGET)


def year() -> bool:
    wind = weather(Calendar.of({}), "sand_point")["wind"]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "wind.csv")
        rows = [f"{3600 * hour},{wind.values[hour % 8760]}" for hour in range(8761)]
        file.write_text("\n".join(["time (s),wind (m/s)", *rows]))
        wall, cpu = time.perf_counter(), time.process_time()
        scenario = load_scenario(
            "wind-mpc", data={"wind": str(file)}, stop="365d", every="15min", set={"grid.step": "15min"}
        )
        kpis = scenario.run(Path(folder, "year"), report=False).kpis
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    mpc, rule, alone = (kpis[f"{plant}penalty_s"] / 3600 for plant in ("", "rule_", "no_battery_"))
    print(f"Hours unpaid: {mpc:.0f} with the MPC, {rule:.0f} with the rule, {alone:.0f} with no battery.")
    print(f"{kpis['solver_failures']:g} solves failed.")
    return verdict(
        f"The year took {wall:.0f} s, and {cpu:.0f} s of CPU time", f"{YEAR_TARGET:g} s", wall < YEAR_TARGET
    )


def verdict(figure: str, target: str, met: bool) -> bool:
    print(f"{figure}; the target of {target} is {'met' if met else 'missed'}.")
    return met


def main() -> int:
    parts = {"step": step, "year": year}
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    results = [parts[name]() for name in sys.argv[1:] or parts]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
