import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

from cosim.model import initialize
from fmus.grid import GridBalance, GridFrequency


def after_a_step_of_200_kw(times, **machine):
    grid = GridBalance(model_frequency=True, load=800.0, machine=machine)
    initialize(grid)
    grid.load = 1000.0
    frequencies = []
    for t, dt in zip([0, *times], np.diff([0, *times]), strict=False):
        grid.step(t, dt)
        frequencies.append(grid.frequency)
    return grid, frequencies


def test_balance_and_counters():
    grid = GridBalance(load=500.0, pv=120.0, battery=-20.0)
    initialize(grid)
    assert grid.demand == 400
    grid.step(0, 1800)
    assert (grid.load_energy, grid.pv_energy, grid.battery_energy, grid.sunless_charge) == (250, 60, -10, 0)
    grid.pv = 0.0
    grid.step(1800, 1800)
    assert (grid.demand, grid.sunless_charge, grid.frequency) == (520, 10, 50)


@pytest.mark.parametrize("dt", [0.01, 0.2, 5.0])
def test_frequency_follows_the_closed_form_step_response(dt):
    """The inverse Laplace transform of -ΔP (1 + sT) / (s ((2Hs + D)(1 + sT) + 1/R))."""
    inertia, damping, droop, lag, disturbance = 2.0, 1.0, 0.04, 0.5, 200 / 2000
    natural = math.sqrt((damping + 1 / droop) / (2 * inertia * lag))
    decay = (2 * inertia + damping * lag) / (4 * inertia * lag)
    ringing = math.sqrt(natural**2 - decay**2)
    t = np.arange(1, round(10 / dt) + 1) * dt
    swing = np.cos(ringing * t) + (decay - lag * natural**2) / ringing * np.sin(ringing * t)
    expected = 50 * (1 - disturbance / (damping + 1 / droop) * (1 - np.exp(-decay * t) * swing))

    grid, frequencies = after_a_step_of_200_kw(t, restoration=0)
    assert frequencies == approx(expected, abs=1e-9)
    assert grid.frequency_deviation == approx(50 - expected.min())


def test_secondary_control_restores_the_frequency():
    _, frequencies = after_a_step_of_200_kw(np.arange(1, 3001) * 0.2)
    assert min(frequencies) < 49.8
    assert frequencies[-1] == approx(50, abs=1e-6)


@settings(max_examples=50)
@given(st.floats(0.1, 20), st.floats(0, 5), st.floats(0.01, 2), st.floats(0.01, 10), st.floats(0, 3600))
def test_the_transition_matrix_is_the_matrix_exponential(inertia, damping, droop, lag, dt):
    machine = GridFrequency(inertia=inertia, damping=damping, droop=droop, governor_lag=lag)
    machine.tune(dt)
    matrix = np.array([[-damping / (2 * inertia), 1 / (2 * inertia)], [-1 / (droop * lag), -1 / lag]])
    assert machine.transition == approx(expm(matrix * dt).ravel(), rel=1e-6, abs=1e-8)


def test_critical_damping():
    machine = GridFrequency(inertia=2, damping=0, droop=1, governor_lag=1)
    machine.tune(1.0)
    assert machine.transition == approx(expm(np.array([[0, 0.25], [-1, -1]])).ravel())
