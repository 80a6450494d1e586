"""The MPC as one condensed quadratic programme on OSQP, factorised once and warm-started."""

import signal
from typing import Any

import numpy as np

from controllers.mpc.base import Design, Outlook, Solver, Vector, WindMpcBase

# ADMM's step size for the rows of power, charge, band and ramp; these took the fewest iterations. When the
# band asks for charge that the battery lacks, the multipliers are large and need larger steps.
_RHO = (2.0, 0.07, 1.0, 0.8)
_RHO_EXHAUSTED = (20.0, 5.0, 25.0, 4.5)
_TUNED_STEPS = 15  # the rows of charge are running sums, so a longer horizon needs a smaller rho for them
_SETTINGS = {"verbose": False, "eps_abs": 5e-5, "eps_rel": 1e-6, "check_dualgap": False, "rho_is_vec": False}
_QUICK = {"scaling": 0, "rho": 1.0, "adaptive_rho": 0, "alpha": 1.7, "check_termination": 5, "max_iter": 400}
# Rho adapts by count of iterations, never by the clock, so that runs repeat exactly.
_PATIENT = {"adaptive_rho": 1, "adaptive_rho_interval": 50, "max_iter": 50_000}
_SOLVED, _NEARLY_SOLVED, _INTERRUPTED = 1, 2, 10  # osqp.SolverStatus; "nearly" is ten times the tolerance

Solution = tuple[Vector, Vector]  # primal and dual


class WindMpc(WindMpcBase):
    """Keeps a wind farm on its schedule with a battery, after Aguilera-González et al. (2020).

    It weighs distance from the schedule against distance from a reference charge. Limits on current and
    charge are hard. The band and the ramp rates are soft, because the wind can make them impossible.
    """

    _warm_start: tuple[Design, Solution] | None = None

    def _build(self, design: Design) -> Solver:
        programme = _Programme(design)

        def solve(outlook: Outlook) -> float | None:
            last = self._warm_start
            solution = programme.solve(outlook, last[1] if last and last[0] == design else None)
            self._warm_start = None if solution is None else (design, solution)
            return None if solution is None else float(solution[0][0])

        return solve


class _Programme:
    """Minimise ½·xᵀPx + qᵀx with l ≤ Ax ≤ u. x is the battery's power, then the band's and the ramp's slack.

    It keeps nothing from one solve to the next that changes a result.
    """

    def __init__(self, design: Design) -> None:
        n, fall = design.steps, design.soc_per_step
        eye, zero, shift, running_sum = np.eye(n), np.zeros((n, n)), np.eye(n, k=-1), np.tri(n)
        change = eye - shift
        setpoint = shift + change / design.response
        hessian = (
            design.tracking_weight * eye
            + design.soc_weight * fall * fall * running_sum.T @ running_sum
            + design.effort_weight * setpoint.T @ setpoint
        )
        size = np.trace(hessian) / n  # only the weights' ratios matter, and _RHO suits a size of one
        band, ramp = design.band_weight * eye, design.ramp_weight * eye
        self.p = np.block([[hessian, zero, zero], [zero, band, zero], [zero, zero, ramp]]) / size
        self.a = np.block(
            [[eye, zero, zero], [running_sum, zero, zero], [eye, -eye, zero], [change, zero, -eye]]
        )
        # What q gains from a unit of surplus wind, of SOC above its reference, and of last step's power
        self.per_surplus = design.tracking_weight / size
        self.per_soc = -design.soc_weight * fall * running_sum.sum(axis=0) / size
        self.per_battery = design.effort_weight * (1.0 - 1.0 / design.response) * setpoint[0] / size

        self.n, self.fall = n, fall
        self.q, self.limits = np.zeros(3 * n), np.zeros((2, 4, n))
        self.cold_start = np.zeros(3 * n), np.zeros(4 * n)
        self.usual, self.exhausted = (_Osqp(self.p, self.a, rho, _QUICK) for rho in (_RHO, _RHO_EXHAUSTED))

    def solve(self, now: Outlook, start: Solution | None) -> Solution | None:
        limits = self._fill(now)
        block, reach = now.present, 0.3 * self.n * self.fall
        empty = now.wind < block.floor and now.soc - now.soc_floor < reach
        full = now.wind > block.ceiling and now.soc_ceiling - now.soc < reach
        quick = self.exhausted if empty or full else self.usual
        found = quick.solve(self.q, limits, start or self.cold_start, (_SOLVED,))
        if found is None:  # rare: a soft limit has just become impossible
            patient = _Osqp(self.p, self.a, _RHO_EXHAUSTED, _PATIENT, self.q)
            found = patient.solve(self.q, limits, self.cold_start, (_SOLVED, _NEARLY_SOLVED))
        return found

    def _fill(self, now: Outlook) -> Vector:
        """Write q, and give l and u."""
        schedule, floor, ceiling, lowest, highest = now.blocks(self.n)
        self.q[: self.n] = (
            self.per_surplus * (now.wind - schedule)
            + self.per_soc * (now.soc - now.soc_reference)
            + self.per_battery * now.battery
        )
        limits = self.limits
        limits[0, 0], limits[1, 0] = lowest, highest
        limits[0, 1] = (now.soc - now.soc_ceiling) / self.fall
        limits[1, 1] = (now.soc - now.soc_floor) / self.fall
        limits[0, 2], limits[1, 2] = floor - now.wind, ceiling - now.wind
        limits[0, 3], limits[1, 3] = -now.ramp_down, now.ramp_up
        limits[0, 3, 0] += now.battery
        limits[1, 3, 0] += now.battery
        return limits.reshape(2, -1)


class _Osqp:
    """One factorisation. OSQP has a single rho, so each kind of row is scaled to get its own."""

    def __init__(
        self, p: Vector, a: Vector, rho: tuple[float, ...], settings: dict[str, Any], q: Vector | None = None
    ) -> None:
        import osqp
        from scipy.sparse import csc_matrix

        n = len(a) // len(rho)
        self.scale = np.repeat(np.sqrt(rho) * [1.0, min(_TUNED_STEPS / n, 1.0), 1.0, 1.0], n)
        rows = csc_matrix(self.scale[:, None] * a)
        self.solver = osqp.OSQP(algebra="builtin")
        self.solver.setup(csc_matrix(np.triu(p)), q, rows, -self.scale, self.scale, **_SETTINGS, **settings)

    def solve(self, q: Vector, limits: Vector, start: Solution, accepted: tuple[int, ...]) -> Solution | None:
        lower, upper = limits * self.scale
        self.solver.update(q=q, l=lower, u=upper)
        self.solver.warm_start(start[0], start[1] / self.scale)
        result = self.solver.solve(raise_error=False)
        if result.info.status_val == _INTERRUPTED:  # OSQP takes Ctrl-C for itself: pass it on, and go again
            signal.raise_signal(signal.SIGINT)
            return self.solve(q, limits, start, accepted)
        return (result.x.copy(), result.y * self.scale) if result.info.status_val in accepted else None
