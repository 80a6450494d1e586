"""What a forecasting method is, and the seasonal-naive baselines."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from controllers.forecast.days import Array
from controllers.forecast.history import Past, ago

Weights = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Example:
    """A day as a method sees it. Values are learnt as (value - level) / spread."""

    features: Array
    level: Array | float = 0.0
    spread: Array | float = 1.0


class Method:
    """Maps a `Past` to the next day's values, or to their quantiles along a second axis."""

    lookback: ClassVar[int] = 28  # days in its `Past`
    least_days: ClassVar[int] = 0  # days to learn from before the first fit; 0 if it learns nothing
    refit_days: ClassVar[int] = 0
    compressed: ClassVar[bool] = False  # learn the asinh of values, which tames spikes of either sign

    def __init__(self, site: tuple[float, float] | None = None) -> None:
        self.site = site

    def example(self, past: Past) -> Example:
        raise NotImplementedError

    def encode(self, example: Example, values: Array) -> Array:
        scaled = (values - example.level) / example.spread
        return np.arcsinh(scaled) if self.compressed else scaled

    def decode(self, example: Example, learnt: Array) -> Array:
        return example.level + example.spread * (np.sinh(learnt) if self.compressed else learnt)

    def fit(self, features: Array, targets: Array) -> Weights:
        """Learn from stacked days. Features are NaN where an input is missing, and targets at gaps."""
        return {}

    def predict(self, weights: Weights, example: Example) -> Array:
        return example.features

    def review(self, example: Example, forecast: Array, values: Array) -> None:
        """Hear how the day that was last predicted turned out."""


class Yesterday(Method):
    def example(self, past: Past) -> Example:
        return Example(ago(past.values, 1))


class LastWeek(Method):
    def example(self, past: Past) -> Example:
        return Example(ago(past.values, 7 if len(past.values) >= 7 else 1))


def standard_scale(rows: Array) -> Weights:
    """Each feature's mean and deviation over the first axis. A constant or missing one is given no say."""
    present = np.isfinite(rows)
    count = np.maximum(present.sum(axis=0), 1)
    mean = np.where(present, rows, 0.0).sum(axis=0) / count
    deviation = np.sqrt((np.where(present, rows - mean, 0.0) ** 2).sum(axis=0) / count)
    varies = deviation > 1e-9 * np.maximum(np.abs(mean), 1.0)
    return {"mean": mean, "gain": varies / np.where(varies, deviation, 1.0)}


def standardised(weights: Weights, rows: Array) -> Array:
    """Features in deviations from their means, bounded so that one wild reading cannot wreck a forecast."""
    scaled = (rows - weights["mean"]) * weights["gain"]
    return np.where(np.isfinite(scaled), scaled.clip(-6.0, 6.0), 0.0)


def columns(slots: int, *features: Array | float) -> Array:
    """A row a slot, from features that are one number for the day or one a slot."""
    table = np.empty((slots, len(features)))
    for i, feature in enumerate(features):
        table[:, i] = feature
    return table


def weekday_flags(past: Past) -> list[float]:
    return [float(past.date.weekday() == day) for day in range(7)]


def season(past: Past, harmonics: int) -> list[float]:
    angle = 2 * np.pi * past.date.timetuple().tm_yday / 365.25
    return [float(wave(n * angle)) for n in range(1, harmonics + 1) for wave in (np.sin, np.cos)]
