"""Controllers, planners and forecasts."""

from typing import TYPE_CHECKING

from cosim.lazy import lazy_attributes

if TYPE_CHECKING:
    from controllers.block_schedule import BlockSchedule
    from controllers.cascade import BatteryCascade
    from controllers.cost_dispatch import CostDispatch
    from controllers.day_ahead_planner import DayAheadPlanner
    from controllers.economic_mpc import EconomicMpc
    from controllers.ems import TruthTableEms
    from controllers.error_compensation import ErrorCompensation
    from controllers.forecast.components import LoadForecaster, PriceForecaster
    from controllers.forecast_error import simulate_wind_forecast
    from controllers.genset_choice import GensetChoice
    from controllers.mpc.condensed import WindMpc
    from controllers.mpc.reference import CvxpyWindMpc, MpcPlan
    from controllers.perfect_foresight import PerfectForesight
    from controllers.pi import PiController
    from controllers.price_score import PriceScore
    from controllers.schedule_rule import ScheduleRule
    from controllers.sizing import LaggedOutput
else:
    __getattr__ = lazy_attributes(
        __name__,
        {
            "BatteryCascade": "cascade",
            "BlockSchedule": "block_schedule",
            "CostDispatch": "cost_dispatch",
            "CvxpyWindMpc": "mpc.reference",
            "DayAheadPlanner": "day_ahead_planner",
            "EconomicMpc": "economic_mpc",
            "ErrorCompensation": "error_compensation",
            "GensetChoice": "genset_choice",
            "LaggedOutput": "sizing",
            "LoadForecaster": "forecast.components",
            "MpcPlan": "mpc.reference",
            "PerfectForesight": "perfect_foresight",
            "PiController": "pi",
            "PriceForecaster": "forecast.components",
            "PriceScore": "price_score",
            "ScheduleRule": "schedule_rule",
            "TruthTableEms": "ems",
            "WindMpc": "mpc.condensed",
            "simulate_wind_forecast": "forecast_error",
        },
    )

__all__ = [
    "BatteryCascade",
    "BlockSchedule",
    "CostDispatch",
    "CvxpyWindMpc",
    "DayAheadPlanner",
    "EconomicMpc",
    "ErrorCompensation",
    "GensetChoice",
    "LaggedOutput",
    "LoadForecaster",
    "MpcPlan",
    "PerfectForesight",
    "PiController",
    "PriceForecaster",
    "PriceScore",
    "ScheduleRule",
    "TruthTableEms",
    "WindMpc",
    "simulate_wind_forecast",
]
