"""Dense networks trained by scikit-learn, one for each fold of a cross-validation, and used as their mean."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.forecast.days import Array
from controllers.forecast.method import Weights

FOLDS = 4
PATIENCE = 3  # epochs without a better validation error
MOST_EPOCHS = 60


def cross_validated(
    new_network: Callable[[int], Any],
    x: Array,
    y: NDArray[Any],
    days: NDArray[np.intp],
    error: Callable[[Any, NDArray[Any], NDArray[Any]], float],
    **options: Any,
) -> Weights:
    """Each fold's network, stopped early on its held-out days. A day's rows are alike, so stay together."""
    rows = x.astype(np.float32)
    folds = np.unique(days, return_inverse=True)[1] // 3 % FOLDS  # weather lasts for days
    kept = []
    for fold in range(FOLDS):
        network, held_out = new_network(fold), folds == fold
        errors: list[float] = []
        while len(errors) < MOST_EPOCHS and (not errors or len(errors) - np.argmin(errors) <= PATIENCE):
            network.partial_fit(rows[~held_out], y[~held_out], **options)
            errors.append(error(network, rows[held_out], y[held_out]))
            if errors[-1] <= min(errors):
                best = dict(_layers(network))
        kept.append(best)
    return {name: np.array([layers[name] for layers in kept]) for name in kept[0]}


def outputs(weights: Weights, x: Array) -> Array:
    """What each fold's network gives for each row, with rectified hidden layers and a linear last one."""
    signal = x @ weights["layer0"] + weights["bias0"]
    for i in range(1, sum(name.startswith("layer") for name in weights)):
        signal = np.maximum(signal, 0.0) @ weights[f"layer{i}"] + weights[f"bias{i}"]
    return signal


def _layers(network: Any) -> Iterator[tuple[str, Array]]:
    for i, (matrix, bias) in enumerate(zip(network.coefs_, network.intercepts_, strict=True)):
        yield f"layer{i}", matrix.astype(float).round(6)  # single precision: more digits only fill the file
        yield f"bias{i}", bias[None].astype(float).round(6)
