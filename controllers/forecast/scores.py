"""How far forecasts were from what happened. Gaps in the measurements are left out."""

from collections.abc import Mapping

import numpy as np

from controllers.forecast.days import Array


def errors(actual: Array, forecast: Array) -> dict[str, float]:
    """`mae`, `rmse`, and `mape` in percent, which leaves out values of zero."""
    error = np.abs(forecast - actual)
    return {
        "mape": 100 * _mean(error / np.where(actual == 0, np.nan, np.abs(actual))),
        "mae": _mean(error),
        "rmse": float(np.sqrt(_mean(error**2))),
    }


def quantile_errors(actual: Array, quantiles: Mapping[float, Array]) -> dict[str, float]:
    """The mean `pinball` loss, and as `q05` and so on the percentage of values at or below each quantile."""
    losses = [np.maximum(level * (actual - q), (level - 1) * (actual - q)) for level, q in quantiles.items()]
    coverage = {
        quantile_name(level): 100 * _mean(np.where(np.isnan(actual), np.nan, actual <= q))
        for level, q in quantiles.items()
    }
    return {"pinball": _mean(np.concatenate(losses)), **coverage}


def quantile_name(level: float) -> str:
    return f"q{round(100 * level):02d}"


def _mean(values: Array) -> float:
    present = values[np.isfinite(values)]
    return float(present.mean()) if len(present) else np.nan
