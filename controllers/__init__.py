"""Controllers, planners and forecasts."""

from typing import TYPE_CHECKING

from cosim.base.lazy import lazy_attributes
from cosim.base.moved import keep_importable

if TYPE_CHECKING:
    from controllers.dispatch.cost_dispatch import CostDispatch
    from controllers.dispatch.economic_mpc import EconomicMpc
    from controllers.dispatch.genset_choice import GensetChoice
    from controllers.dispatch.island_rules import CycleCharging, LoadFollowing
    from controllers.dispatch.perfect_foresight import PerfectForesight
    from controllers.dispatch.price_mpc import PriceMpc
    from controllers.forecast.components import LoadForecaster, PriceForecaster
    from controllers.forecast.price_score import PriceScore
    from controllers.forecast.synthetic_wind import simulate_wind_forecast
    from controllers.mpc.condensed import WindMpc
    from controllers.mpc.reference import CvxpyWindMpc, MpcPlan
    from controllers.peak_shaving.day_ahead_planner import DayAheadPlanner
    from controllers.rules.block_schedule import BlockSchedule
    from controllers.rules.cascade import BatteryCascade
    from controllers.rules.ems import TruthTableEms
    from controllers.rules.error_compensation import ErrorCompensation
    from controllers.rules.frequency_response import FrequencyDroop, LoadShedding
    from controllers.rules.pi import PiController
    from controllers.rules.schedule_rule import ScheduleRule
    from controllers.sizing import LaggedOutput
else:
    __getattr__ = lazy_attributes(
        __name__,
        {
            "BatteryCascade": "rules.cascade",
            "BlockSchedule": "rules.block_schedule",
            "CostDispatch": "dispatch.cost_dispatch",
            "CvxpyWindMpc": "mpc.reference",
            "CycleCharging": "dispatch.island_rules",
            "DayAheadPlanner": "peak_shaving.day_ahead_planner",
            "EconomicMpc": "dispatch.economic_mpc",
            "ErrorCompensation": "rules.error_compensation",
            "FrequencyDroop": "rules.frequency_response",
            "GensetChoice": "dispatch.genset_choice",
            "LaggedOutput": "sizing",
            "LoadFollowing": "dispatch.island_rules",
            "LoadForecaster": "forecast.components",
            "LoadShedding": "rules.frequency_response",
            "MpcPlan": "mpc.reference",
            "PerfectForesight": "dispatch.perfect_foresight",
            "PiController": "rules.pi",
            "PriceForecaster": "forecast.components",
            "PriceMpc": "dispatch.price_mpc",
            "PriceScore": "forecast.price_score",
            "ScheduleRule": "rules.schedule_rule",
            "TruthTableEms": "rules.ems",
            "WindMpc": "mpc.condensed",
            "simulate_wind_forecast": "forecast.synthetic_wind",
        },
    )

__all__ = [
    "BatteryCascade",
    "BlockSchedule",
    "CostDispatch",
    "CvxpyWindMpc",
    "CycleCharging",
    "DayAheadPlanner",
    "EconomicMpc",
    "ErrorCompensation",
    "FrequencyDroop",
    "GensetChoice",
    "LaggedOutput",
    "LoadFollowing",
    "LoadForecaster",
    "LoadShedding",
    "MpcPlan",
    "PerfectForesight",
    "PiController",
    "PriceForecaster",
    "PriceMpc",
    "PriceScore",
    "ScheduleRule",
    "TruthTableEms",
    "WindMpc",
    "simulate_wind_forecast",
]

keep_importable(
    __name__,
    {
        "block_schedule": "rules.block_schedule",
        "cascade": "rules.cascade",
        "cost_dispatch": "dispatch.cost_dispatch",
        "day_ahead_planner": "peak_shaving.day_ahead_planner",
        "day_plan": "peak_shaving.day_plan",
        "dispatch_program": "dispatch.dispatch_program",
        "economic_mpc": "dispatch.economic_mpc",
        "elevator": "peak_shaving.elevator",
        "ems": "rules.ems",
        "error_compensation": "rules.error_compensation",
        "forecast_error": "forecast.synthetic_wind",
        "genset_choice": "dispatch.genset_choice",
        "hybrid_site": "dispatch.hybrid_site",
        "optimal_plan": "peak_shaving.optimal_plan",
        "perfect_foresight": "dispatch.perfect_foresight",
        "pi": "rules.pi",
        "price_score": "forecast.price_score",
        "schedule_rule": "rules.schedule_rule",
    },
)
