"""Day-ahead forecasts of load, price and solar power. Each sees only the days before its own."""

from controllers.forecast.backtest import Backtest, backtest, day_ahead
from controllers.forecast.components import LoadForecaster, PriceForecaster

__all__ = ["Backtest", "LoadForecaster", "PriceForecaster", "backtest", "day_ahead"]
