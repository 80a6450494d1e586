"""Quantiles of solar power: the dense network of Pérez et al. (2021), and climatological baselines."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.forecast.days import DAY, Array
from controllers.forecast.history import Past, ago
from controllers.forecast.method import Example, Method, Weights, columns, standard_scale, standardised
from controllers.forecast.networks import cross_validated, outputs
from controllers.forecast.sun import extraterrestrial

LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
BIN_EDGES = np.linspace(0.0, 1.4, 21)  # as shares of a clear day's power
LOW_SUN = 120.0  # W/m² above the atmosphere, with the sun 5° high
ADAPTATION_DAYS = 30  # over which a quantile's error in coverage is made up


class Climatology(Method):
    """The quantiles of each time of day over the whole history."""

    lookback = 3 * 365

    def example(self, past: Past) -> Example:
        return Example(np.quantile(_on_todays_clock(past, past.values), LEVELS, axis=0).T)


class LastMonth(Climatology):
    lookback = 30


class SolarNetwork(Method):
    """For each quarter hour, the probabilities of 20 bins of power, from which come the quantiles.

    A quantile that is crossed too often or too seldom moves, day by day (Gibbs and Candès 2021).
    """

    least_days = 28
    refit_days = 366
    _levels = np.array(LEVELS)  # where the quantiles are read off the network's distribution

    def example(self, past: Past) -> Example:
        power = _on_todays_clock(past, past.values)
        slots = power.shape[1]
        top, earlier_top = (self._top_of_atmosphere(past, days_ago) for days_ago in (0, 14))
        clear = _clear_day(power, top)
        index = power / np.where(clear > 0, clear, np.inf)
        clock = 2 * np.pi * (np.arange(slots) - np.argmax(top)) / slots
        features: list[Array | float] = [top, (top - earlier_top) / (top + earlier_top + 50), np.sin(clock)]
        features += [clear / (clear.max() or 1.0), index.mean(axis=0), np.median(index, axis=0)]
        features += _clearness(power, clear)
        for other in _on_todays_clock(past, past.measured):
            features += _clearness(other, _clear_day(other, top))
        features += list(past.known[:, -1])
        return Example(columns(slots, *features), 0.0, clear)

    def encode(self, example: Example, values: Array) -> Array:
        return values / np.where(np.greater(example.spread, 0), example.spread, np.nan)

    def fit(self, features: Array, targets: Array) -> Weights:
        from sklearn.neural_network import MLPClassifier

        every_other = np.indices(targets.shape).sum(axis=0) % 2 == 0  # the next quarter hour adds little
        used = np.isfinite(targets) & every_other
        if used.any(axis=1).sum() < self.least_days // 2:  # the array has been dark
            return {}
        weights = standard_scale(features[used])
        return weights | cross_validated(
            lambda seed: MLPClassifier(hidden_layer_sizes=(300, 100), alpha=0.3, random_state=seed),
            standardised(weights, features[used]),
            np.digitize(targets[used], BIN_EDGES[1:-1]),
            np.nonzero(used)[0],
            _cross_entropy,
            classes=np.arange(len(BIN_EDGES) - 1),
        )

    def predict(self, weights: Weights, example: Example) -> Array:
        scores = outputs(weights, standardised(weights, example.features))
        odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
        probabilities = (odds / odds.sum(axis=-1, keepdims=True)).mean(axis=0)
        return np.asarray(bin_quantiles(probabilities, self._levels) * np.reshape(example.spread, (-1, 1)))

    def review(self, example: Example, forecast: Array, values: Array) -> None:
        lit = np.isfinite(values) & (example.features[:, 0] > LOW_SUN)
        excess = ((values[lit, None] <= forecast[lit]) - np.array(LEVELS)).sum(axis=0) / (len(values) / 2)
        self._levels = np.sort((self._levels - excess / ADAPTATION_DAYS).clip(0.001, 0.999))

    def _top_of_atmosphere(self, past: Past, days_ago: int) -> Array:
        slots = past.values.shape[1]
        midnight = ((past.date - date(1970, 1, 1)).days - days_ago) * DAY - past.utc_offsets[-1]
        return extraterrestrial(midnight + (np.arange(slots) + 0.5) * DAY / slots, *self.site or (0.0, 0.0))


def bin_quantiles(probabilities: Array, levels: Sequence[float] | Array = LEVELS) -> Array:
    """For each row of bin probabilities, the quantiles at `levels`, taking each bin as evenly filled."""
    below = np.column_stack([np.zeros(len(probabilities)), probabilities.cumsum(axis=1)])
    return np.array([np.interp(levels, row, BIN_EDGES) for row in below])


def _on_todays_clock(past: Past, rows: Array) -> Array:
    """Rows from before a clock change, moved so that the sun is in the same slot on all days."""
    slots = rows.shape[-1]
    shifts = np.round((past.utc_offsets[:-1] - past.utc_offsets[-1]) / DAY * slots).astype(int)
    return rows[..., np.arange(len(shifts))[:, None], (np.arange(slots) + shifts[:, None]) % slots]


def _clear_day(power: Array, top: Array) -> Array:
    """What a clear day gives, from the best recent days: it knows the array's tilt, shade and limits."""
    best = np.quantile(power[-21:], 0.9, axis=0)
    peak = best.max()
    lit = (top > 0) | (best > 0.01 * peak)
    return np.where(lit, np.maximum(best, peak * (0.005 + 0.05 * top / 1361)), 0.0).clip(0.0)


def _clearness(power: Array, clear: Array) -> list[Array | float]:
    """Energy as a share of a clear day's: yesterday, late yesterday, the day before, and last week."""
    late = clear * (clear.cumsum() > 0.8 * clear.sum())
    spans = [
        (power[-1], clear),
        (power[-1] * (late > 0), late),
        (ago(power, 2), clear),
        (power[-7:].mean(axis=0), clear),
    ]
    return [float(made.sum() / (possible.sum() or 1.0)) for made, possible in spans]


def _cross_entropy(network: Any, x: NDArray[Any], bins: NDArray[Any]) -> float:
    return -float(np.log(network.predict_proba(x)[np.arange(len(x)), bins] + 1e-9).mean())
