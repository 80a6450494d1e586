"""The MPC at any step and horizon, on the solver that native FMUs carry."""

from controllers.mpc.base import MOST_STEPS, WindMpcBase
from controllers.mpc.program import Design, Outlook, Program
from cosim.export.convex.built import BySize


class WindMpc(WindMpcBase):
    """Keeps a wind farm on its schedule with a battery, after Aguilera-González et al. (2020).

    It weighs distance from the schedule against distance from a reference charge. Limits on current and
    charge are hard. The band and the ramp rates are soft, because the wind can make them impossible.
    """

    _program = BySize(Program)

    def _first_power(self, design: Design, outlook: Outlook) -> float:
        # C cannot build a problem during a run, so it carries these four.
        if design.steps <= 15:
            return self._program(15).first_power(design, outlook)
        if design.steps <= 30:
            return self._program(30).first_power(design, outlook)
        if design.steps <= 75:
            return self._program(75).first_power(design, outlook)
        return self._program(MOST_STEPS).first_power(design, outlook)
