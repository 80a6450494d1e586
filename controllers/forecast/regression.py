"""The default for load and price: a robust ridge regression for each hour of the day."""

from typing import ClassVar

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


class Regression(Method):
    least_days = 14
    refit_days = 14
    penalty: ClassVar[float]
    compressed = True

    def fit(self, features: Array, targets: Array) -> Weights:
        """Reweighted least squares, which tends to the least absolute error and so shrugs off spikes."""
        weights = standard_scale(features)
        x = _with_constant(standardised(weights, features)).transpose(1, 0, 2).copy()  # hour, day, feature
        present = np.isfinite(targets.T)
        y = np.where(present, targets.T, 0.0)
        ridge = np.diag([*[self.penalty] * (x.shape[2] - 1), 1e-6])
        trust = present.astype(float)
        for _ in range(3):
            weighted = (x * trust[..., None]).transpose(0, 2, 1)
            slopes = np.linalg.solve(weighted @ x + ridge, weighted @ y[..., None])
            error = np.abs(y - (x @ slopes)[..., 0])
            typical = (error * present).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
            floor = 0.7 * typical[:, None] + 1e-12
            trust = present * floor / np.maximum(error, floor)
        return weights | {"slopes": slopes[..., 0]}

    def predict(self, weights: Weights, example: Example) -> Array:
        x = _with_constant(standardised(weights, example.features))
        return self.decode(example, (x * weights["slopes"]).sum(axis=1))


class LoadRegression(Regression):
    lookback = 91
    penalty = 8.0

    def example(self, past: Past) -> Example:
        spread = 0.1 * float(np.abs(past.values[-7:]).mean()) or 1.0
        y = np.arcsinh(past.values / spread)  # the logarithm, but for net loads near or below zero
        surprise = y[-1] - y[-15:].mean(axis=0)
        surprises = [surprise, surprise[-1]]
        weekday = past.date.weekday()
        weekend = [s * flag for s in surprises for flag in (weekday >= 5, weekday in (0, 6))]
        for x in past.measured:
            unusual = x[-1] - x[-7:].mean(axis=0)
            surprises += [unusual, unusual[-1]]
        # A cold day raises the load in winter and lowers it in summer.
        seasonal = [s * wave for s in surprises for wave in season(past, 1)]
        quarter = [y.mean(axis=0), _same_weekday(y) - y.mean(axis=0)]
        calendar = [*weekday_flags(past), *season(past, 2)]
        features = [*_own_past(y[-28:]), *quarter, *_inputs(past), *calendar, *weekend, *seasonal]
        return Example(columns(y.shape[1], *features), 0.0, spread)


class PriceRegression(Regression):
    refit_days = 7
    penalty = 30.0

    def example(self, past: Past) -> Example:
        level, spread = price_scale(past)
        y = np.arcsinh((past.values - level) / spread)
        features = [*_own_past(y), *_inputs(past), *weekday_flags(past)]
        return Example(columns(y.shape[1], *features), level, spread)


def price_scale(past: Past) -> tuple[float, float]:
    """The last week's median and the last month's range of ordinary prices."""
    month = past.values[-28:]
    deviation = np.median(np.abs(month - np.median(month))) or month.std() or np.abs(month).mean() or 1.0
    return float(np.median(month[-7:])), 2.0 * float(deviation)


def _own_past(y: Array) -> list[Array | float]:
    yesterday, week = y[-1], y[-7:].mean(axis=0)
    same_hour = [yesterday, ago(y, 2), ago(y, 7), ago(y, 8), week, y.mean(axis=0), _same_weekday(y)]
    latest = [*yesterday[[23, 22, 21, 19, 17, 12, 7]], ago(y, 2)[-1], ago(y, 8)[-1], week[-1]]
    latest += [*np.diff(yesterday[-3:]), *(yesterday - y[-15:].mean(axis=0))[[23, 22, 21, 20, 18]]]
    return [*same_hour, *latest, yesterday.mean(), yesterday.min(), yesterday.max()]


def _same_weekday(y: Array) -> Array:
    mean: Array = (y[-7::-7] if len(y) >= 7 else y).mean(axis=0)
    return mean


def _inputs(past: Past) -> list[Array | float]:
    features: list[Array | float] = []
    for x in past.measured:
        features += [x[-1], x[-7:].mean(axis=0), x[-1, -1], x[-1, -4], ago(x, 2)[-1], x[-1].max()]
    for x in past.known:
        today, yesterday = x[-1], x[-2]
        features += [today - x[-8:-1].mean(axis=0), today - yesterday, today - ago(x, 8)]
        features += [(today - yesterday).mean(), today[0] - yesterday[-1]]
    return features


def _with_constant(x: Array) -> Array:
    return np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)
