"""The wind MPC's whole step on OSQP, against the same step in cvxpy. Target: 15 times faster.

Both are given the inputs that the MPC met in closed loop, in the study's default run and the paper's two
cases. OSQP takes every step. cvxpy takes stretches spread over the run, and is timed with each of its two
solvers; the faster one counts. Times are CPU time, without the first step, which builds the problem.
"""

import sys
import time
from typing import Any

from controllers.mpc import CvxpyWindMpc, WindMpc
from cosim import Model
from cosim.model import describe
from orchestrator import load_scenario

TARGET = 15.0
STRETCH, STRETCH_EVERY = 25, 900  # steps
CASES: dict[str, tuple[float, dict[str, float]]] = {
    "default": (0.5, {}),
    "weight on the band": (0.3, {"soc_weight": 1.0}),
    "weight on SOC": (0.78, {"soc_weight": 500.0, "soc_reference": 0.9}),
}
Inputs = list[dict[str, float]]


class WarmCvxpyMpc(CvxpyWindMpc):
    """cvxpy at its best with OSQP: the factorisation and the last solution are kept."""

    def _solve(self, problem: Any) -> None:
        problem.solve(solver="OSQP", warm_start=True, eps_abs=1e-4, eps_rel=1e-4, polishing=False)


def closed_loop_inputs(initial_soc: float, parameters: dict[str, float]) -> Inputs:
    settings = {"battery.initial_soc": initial_soc} | {f"mpc.{key}": x for key, x in parameters.items()}
    scenario = load_scenario("wind-mpc", set=settings, stop="3h")
    names = describe(WindMpc()).names("input")
    rows = []
    with scenario.system.start() as sim:
        for _ in range(3 * 3600):
            rows.append({name: sim[f"mpc.{name}"] for name in names})
            sim.advance("1s")
    return rows


def replay(mpc: Model, rows: Inputs) -> tuple[float, list[float]]:
    """Microseconds a step, and the setpoints."""
    mpc.step(0.0, 1.0)
    setpoints = []
    begin = time.process_time()
    for row in rows:
        vars(mpc).update(row)
        mpc.step(0.0, 1.0)
        setpoints.append(vars(mpc)["setpoint"])
    return 1e6 * (time.process_time() - begin) / len(rows), setpoints


def main() -> int:
    print(f"{'µs a step':<20}{'OSQP':>8}{'cvxpy+Clarabel':>16}{'cvxpy+OSQP':>12}{'ratio':>8}  setpoints' gap")
    ratios = []
    for case, (initial_soc, parameters) in CASES.items():
        rows = closed_loop_inputs(initial_soc, parameters)
        sample = [i for i in range(len(rows)) if (i + STRETCH // 2) % STRETCH_EVERY < STRETCH]
        fast, setpoints = replay(WindMpc(**parameters), rows)
        exact, reference = replay(CvxpyWindMpc(**parameters), [rows[i] for i in sample])
        warm, _ = replay(WarmCvxpyMpc(**parameters), [rows[i] for i in sample])
        gap = max(abs(setpoints[i] - wanted) for i, wanted in zip(sample, reference, strict=True))
        ratios.append(min(exact, warm) / fast)
        print(f"{case:<20}{fast:>8.0f}{exact:>16.0f}{warm:>12.0f}{ratios[-1]:>8.1f}  at most {gap:.1f} kW")
    met = min(ratios) >= TARGET
    print(f"The lowest ratio is {min(ratios):.1f}; the target of {TARGET:g} is {'met' if met else 'missed'}.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
