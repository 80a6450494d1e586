"""The wind MPC's quadratic program in cvxpy. Powers are per unit of the plant's rated power."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cosim.export.convex.built import solves


class Design(NamedTuple):
    """What fixes the problem's matrices."""

    steps: int
    response: float  # the share of a change of setpoint that the converter follows in one step
    soc_per_step: float  # the fall in SOC from one step at unit power
    tracking_weight: float
    soc_weight: float
    effort_weight: float
    band_weight: float
    ramp_weight: float


class Block(NamedTuple):
    """One block of the schedule."""

    schedule: float
    lowest: float  # hard limits on the battery's power, which always include zero
    highest: float


class Outlook(NamedTuple):
    """What changes from one step to the next. The wind is taken to persist."""

    wind: float
    battery: float  # its power in the step just ended
    soc: float
    soc_reference: float
    soc_floor: float  # hard limits, which always include `soc`
    soc_ceiling: float
    band: float  # soft limit on the injection's distance from the schedule
    ramp_down: float  # soft limits on the change of injection in a step, both positive
    ramp_up: float
    steps_left: int  # in the present block
    present: Block
    following: Block


class Program:
    """A plan of `size` steps. It serves a shorter horizon too: the steps beyond are cut loose, and rest.

    `drift` is the SOC less its reference. The cost of tracking is expanded: the battery's squared power, and
    `pull` times that power. `extend` takes the plan's expressions, and gives a cost and constraints to add.
    """

    def __init__(self, size: int, extend: Callable[..., tuple[Any, list[Any]]] | None = None) -> None:
        import cvxpy as cp
        from cvxpy.atoms.affine.binary_operators import multiply
        from cvxpy.atoms.sum_squares import sum_squares

        # A product of parameters is a parameter of its own, and a weight multiplies only variables (DPP).
        self.size, self.weights = size, cp.Parameter(5, nonneg=True)
        self.now, self.limits, self.ahead = cp.Parameter(9), cp.Parameter((6, size)), cp.Parameter((4, size))
        wind, soc_reference, ramp_down, ramp_up, gain, soc_per_step, *last = (self.now[i] for i in range(9))
        lowest, highest, least_drift, most_drift, floor, ceiling = (self.limits[i] for i in range(6))
        schedule, pull, linked, lead = (self.ahead[i] for i in range(4))
        last_power, last_lead, last_drift = (np.eye(size)[0] * one for one in last)

        battery, setpoint, drift, outside_band, beyond_ramp = (cp.Variable(size) for _ in range(5))
        shift = np.eye(size, k=-1)
        change = battery - multiply(linked, shift @ battery) - last_power  # the injection's too
        squared = battery, drift, setpoint, outside_band, beyond_ramp
        cost = pull @ battery + sum(self.weights[i] * sum_squares(one) for i, one in enumerate(squared))
        constraints = [
            setpoint == gain * battery - multiply(lead, shift @ battery) - last_lead,
            drift == multiply(linked, shift @ drift) + last_drift - soc_per_step * battery,
            battery >= lowest,
            battery <= highest,
            drift >= least_drift,
            drift <= most_drift,
            battery - outside_band >= floor,
            battery - outside_band <= ceiling,
            change - beyond_ramp >= -ramp_down,
            change - beyond_ramp <= ramp_up,
        ]
        if extend:
            moved = cp.Variable(size)
            more_cost, more = extend(
                setpoint, battery, moved, wind + battery, schedule, soc_reference + drift
            )
            cost, constraints = cost + more_cost, [*constraints, moved == change, *more]
        self.battery: Any = battery
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def first_power(self, design: Design, now: Outlook, solver: str = "CLARABEL") -> float:
        """The battery's power in the first step of the best plan, or NaN if no plan is found."""
        self.pose(design, now)
        return float(self.battery.value[0]) if solves(self.problem, solver) else math.nan

    def pose(self, design: Design, now: Outlook) -> None:
        reference, gain = now.soc_reference, 1.0 / design.response
        limits, ahead = np.empty((6, self.size)), np.empty((4, self.size))
        for k in range(self.size):
            block = now.present if k < now.steps_left else now.following
            is_planned, shortfall = k < design.steps, block.schedule - now.wind
            limits[0, k] = block.lowest if is_planned else -1.0
            limits[1, k] = block.highest if is_planned else 1.0
            limits[2, k] = now.soc_floor - reference if is_planned else -1.0
            limits[3, k] = now.soc_ceiling - reference if is_planned else 1.0
            limits[4, k] = shortfall - now.band if is_planned else -1.0
            limits[5, k] = shortfall + now.band if is_planned else 1.0
            ahead[0, k] = block.schedule
            ahead[1, k] = -2.0 * design.tracking_weight * shortfall if is_planned else 0.0
            ahead[2, k] = 1.0 if is_planned else 0.0
            ahead[3, k] = gain - 1.0 if is_planned else 0.0
        self.limits.value, self.ahead.value = limits, ahead
        fixed = now.wind, reference, now.ramp_down, now.ramp_up, gain, design.soc_per_step
        self.now.value = np.array([*fixed, now.battery, (gain - 1.0) * now.battery, now.soc - reference])
        self.weights.value = np.array(
            [
                design.tracking_weight,
                design.soc_weight,
                design.effort_weight,
                design.band_weight,
                design.ramp_weight,
            ]
        )
