"""Model predictive control of a battery beside a wind farm."""

from controllers.mpc.condensed import WindMpc
from controllers.mpc.reference import CvxpyWindMpc, MpcPlan

__all__ = ["CvxpyWindMpc", "MpcPlan", "WindMpc"]
