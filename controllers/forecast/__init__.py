"""Day-ahead forecasts of load, price and solar power. Each sees only the days before its own."""

from controllers.forecast.backtest import Backtest, backtest, day_ahead
from controllers.forecast.solar_days import SolarDay, SolarDays

__all__ = ["Backtest", "SolarDay", "SolarDays", "backtest", "day_ahead"]
