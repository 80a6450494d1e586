"""The price network of Bento et al. (2019): correlated lags, similar days and wavelets, cross-validated."""

import numpy as np

from controllers.forecast.days import Array
from controllers.forecast.history import Past, ago
from controllers.forecast.method import (
    Example,
    Method,
    Weights,
    columns,
    season,
    standard_scale,
    standardised,
    weekday_flags,
)
from controllers.forecast.networks import cross_validated, outputs
from controllers.forecast.regression import price_scale

CANDIDATE_LAGS = 168
CHOSEN_LAGS = 12
SIMILAR_DAYS = 3


class PriceNetwork(Method):
    """One network of two hidden layers gives every hour's price, with the hour among its inputs."""

    lookback = 365
    least_days = 56
    refit_days = 61
    compressed = True

    def example(self, past: Past) -> Example:
        level, spread = price_scale(past)
        days = np.arcsinh((past.values - level) / spread)
        recent = np.concatenate([ago(days, n) for n in range(8, 0, -1)])
        yesterday = np.arange(len(recent) - 24, len(recent))
        lags = [recent[yesterday - lag] for lag in range(CANDIDATE_LAGS)]
        clock = [wave(2 * np.pi * n * np.arange(24) / 24) for n in (1, 2) for wave in (np.sin, np.cos)]
        features = [*lags, recent[-1], *after_similar_days(days), *wavelet_bands(recent)[:, -24:]]
        features += [*clock, *season(past, 1), *weekday_flags(past), *past.measured[:, -1]]
        for x in past.known:
            features += [x[-1] - x[-8:-1].mean(axis=0), x[-1] - x[-2]]
        return Example(columns(24, *features), level, spread)

    def fit(self, features: Array, targets: Array) -> Weights:
        from sklearn.neural_network import MLPRegressor

        present = np.isfinite(targets)
        rows, y = features[present], targets[present]
        lags = np.argsort(-np.abs(partial_correlations(rows[:, :CANDIDATE_LAGS], y)), kind="stable")
        chosen = np.concatenate([np.sort(lags[:CHOSEN_LAGS]), np.arange(CANDIDATE_LAGS, rows.shape[1])])
        weights = standard_scale(rows[:, chosen]) | {"chosen": chosen.astype(float)}
        return weights | cross_validated(
            lambda seed: MLPRegressor(
                hidden_layer_sizes=(32, 16), alpha=1.0, learning_rate_init=0.003, random_state=seed
            ),
            standardised(weights, rows[:, chosen]),
            y,
            np.nonzero(present)[0],
            lambda network, x, actual: float(np.abs(network.predict(x) - actual).mean()),
        )

    def predict(self, weights: Weights, example: Example) -> Array:
        x = standardised(weights, example.features[:, weights["chosen"].astype(int)])
        return self.decode(example, outputs(weights, x).mean(axis=0)[:, 0])


def partial_correlations(x: Array, y: Array) -> Array:
    """Of `y` with each column of `x`, given the other columns."""
    covariance = np.cov(np.column_stack([x, y]).T)
    precision = np.linalg.inv(covariance + 1e-9 * np.eye(len(covariance)))
    correlations: Array = -precision[-1, :-1] / np.sqrt(precision[-1, -1] * precision.diagonal()[:-1])
    return correlations


def after_similar_days(days: Array) -> Array:
    """What followed the days whose pattern was most like yesterday's, moved to yesterday's level."""
    if len(days) < 2:
        return np.repeat(days, SIMILAR_DAYS, axis=0)
    means = days.mean(axis=1, keepdims=True)
    patterns = days - means
    distances = np.abs(patterns[:-1] - patterns[-1]).sum(axis=1)
    similar = np.resize(np.argsort(distances, kind="stable"), SIMILAR_DAYS)
    followers: Array = days[similar + 1] - means[similar] + means[-1]
    return followers


def wavelet_bands(prices: Array) -> Array:
    """The approximation and three details, which sum to `prices`.

    A wavelet reaches both ways in time, so each day transforms only the hours before its own midnight.
    """
    import pywt

    return np.array(pywt.mra(prices, "db4", level=3, transform="dwt", mode="symmetric"))
