"""The load network of Chapaloglou (2018): 20 tanh units, trained by Levenberg-Marquardt."""

import numpy as np

from controllers.forecast.days import Array
from controllers.forecast.history import Past, ago
from controllers.forecast.method import Example, Method, Weights, weekday_flags

HIDDEN_UNITS = 20
PATIENCE = 6  # steps without a better validation error
MOST_STEPS = 40


class LoadNetwork(Method):
    """From two days of load, one of temperature, the weekday and a weekend flag, to the next 24 hours."""

    lookback = 2
    least_days = 56
    refit_days = 365

    def example(self, past: Past) -> Example:
        loads = [ago(past.values, 2), ago(past.values, 1)]
        calendar = [*weekday_flags(past), past.date.weekday() >= 5]
        return Example(np.concatenate([*loads, *past.measured[:, -1], *past.known[:, -1], calendar]))

    def fit(self, features: Array, targets: Array) -> Weights:
        hours = np.arange(targets.shape[1])
        y = np.array([np.interp(hours, hours[np.isfinite(row)], row[np.isfinite(row)]) for row in targets])
        low, high = (np.nan_to_num(extreme.reduce(features)) for extreme in (np.fmin, np.fmax))
        weights = {
            "low": low,
            "gain": (high > low) / np.where(high > low, high - low, 1.0),
            "range": np.array([y.min(), np.ptp(y) or 1.0]),
        }
        x, y = _scaled(weights, features), (y - weights["range"][0]) / weights["range"][1]
        held_out = np.arange(len(x)) % 10 == 9
        hidden, output = _train(x[~held_out], y[~held_out], x[held_out], y[held_out])
        return weights | {"hidden": hidden, "output": output}

    def predict(self, weights: Weights, example: Example) -> Array:
        x = _scaled(weights, example.features[None])
        low, span = weights["range"]
        forecast: Array = low + span * (_units(x, weights["hidden"]) @ weights["output"])[0]
        return forecast


def _scaled(weights: Weights, features: Array) -> Array:
    """Each input's range as -0.5 to 0.5, and a constant."""
    x = np.nan_to_num((features - weights["low"]) * weights["gain"] - 0.5)
    return np.column_stack([x, np.ones(len(x))])


def _units(x: Array, hidden: Array) -> Array:
    return np.column_stack([np.tanh(x @ hidden), np.ones(len(x))])


def _train(x: Array, y: Array, x_held_out: Array, y_held_out: Array) -> tuple[Array, Array]:
    from scipy.linalg import cho_factor, cho_solve

    def error(inputs: Array, targets: Array, hidden: Array, output: Array) -> float:
        return float(np.mean((_units(inputs, hidden) @ output - targets) ** 2))

    random = np.random.default_rng(0)
    hidden = random.normal(0.0, x.shape[1] ** -0.5, (x.shape[1], HIDDEN_UNITS))
    output = np.vstack([random.normal(0.0, 0.05, (HIDDEN_UNITS, y.shape[1])), y.mean(axis=0)])
    best, least, waited, damping = (hidden, output), np.inf, 0, 100.0
    for _ in range(MOST_STEPS):
        curvature, descent = normal_equations(x, y, hidden, output)
        diagonal, before = curvature.diagonal().copy(), error(x, y, hidden, output)
        while damping < 1e8:
            np.fill_diagonal(curvature, diagonal + damping)
            step = cho_solve(cho_factor(curvature, check_finite=False), descent)
            tried = (
                hidden + step[: hidden.size].reshape(hidden.shape),
                output + step[hidden.size :].reshape(output.shape),
            )
            if error(x, y, *tried) < before:
                (hidden, output), damping = tried, max(damping / 3, 1e-6)
                break
            damping *= 10
        validation = error(x_held_out, y_held_out, hidden, output)
        best, least, waited = (
            ((hidden, output), validation, 0) if validation < least else (best, least, waited + 1)
        )
        if waited == PATIENCE:
            break
    return best


def normal_equations(x: Array, y: Array, hidden: Array, output: Array) -> tuple[Array, Array]:
    """JᵀJ and Jᵀ(y - ŷ) for the Jacobian J of all outputs, by blocks: J itself is 24 times the work."""
    units, slopes = _units(x, hidden), output[:-1]
    residual = y - units @ output
    through = x[:, :, None] * (1 - units[:, None, :-1] ** 2)  # day, input, unit
    flat = through.reshape(len(x), -1)
    inner = (flat.T @ flat) * np.tile(slopes @ slopes.T, (x.shape[1], x.shape[1]))
    across = ((flat.T @ units)[:, :, None] * np.tile(slopes, (x.shape[1], 1))[:, None]).reshape(
        hidden.size, -1
    )
    outer = np.kron(units.T @ units, np.eye(y.shape[1]))
    descent = [(through * (residual @ slopes.T)[:, None]).sum(axis=0).ravel(), (units.T @ residual).ravel()]
    return np.block([[inner, across], [across.T, outer]]), np.concatenate(descent)
