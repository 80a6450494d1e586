import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from cosim.export.native import cached_fmu
from cosim.model import initialize
from fmus.wind_farm import BEST_TIP_SPEED_RATIO, WindFarm, power_coefficient


def started(wind, **values):
    farm = WindFarm(wind_speed=wind, **values)
    initialize(farm)
    return farm


def blow(farm, wind, seconds, dt=1.0):
    farm.wind_speed = wind
    powers = []
    for _ in range(round(seconds / dt)):
        farm.step(0.0, dt)
        powers.append(farm.power)
    return np.array(powers)


def curve(wind):
    """The textbook power curve, with the published peak of Heier's fit."""
    cubic = 4 * 0.95 * 0.5 * 1.225 * math.pi * 40**2 * 0.4382 * wind**3 / 1000
    return min(8000.0, cubic) if 3.5 <= wind <= 25 else 0.0


def test_the_best_tip_speed_ratio_is_the_peak():
    peak = minimize_scalar(lambda ratio: -power_coefficient(ratio, 0.0), bounds=(3, 10))
    assert pytest.approx(peak.x, abs=1e-4) == BEST_TIP_SPEED_RATIO


@pytest.mark.parametrize("first", [0.0, 14.0])
@pytest.mark.parametrize("wind", [0, 3, 3.6, 5, 8, 11, 11.5, 11.7, 12, 15, 20, 24.9, 26, 40])
def test_it_settles_on_the_power_curve(first, wind):
    farm = started(first)
    powers = blow(farm, wind, 900)
    assert powers[-60:] == pytest.approx(curve(wind), rel=1e-3)
    assert farm.available_power == pytest.approx(curve(wind), rel=1e-4)
    assert farm.energy == pytest.approx(powers.sum() / 3600)


@pytest.mark.parametrize("wind", [2, 4, 9, 11.7, 13, 24, 30])
@pytest.mark.parametrize("limit", [1e9, 2000.0])
def test_it_starts_in_the_steady_state(wind, limit):
    powers = blow(started(wind, power_limit=limit), wind, 60)
    assert powers == pytest.approx(min(limit, curve(wind)), rel=1e-3)


def test_the_rotor_follows_its_equation_of_motion():
    farm = started(6.0)
    inertia, k = 2 * 5.0 * 8000 / farm.rated_speed**2, 8000 / farm.rated_speed**3
    swept = 4 * 0.95 * 0.5 * 1.225 * math.pi * 40**2 * 9.0**3 / 1000

    def acceleration(t, speed):
        return (swept * power_coefficient(speed[0] * 40 / 9.0, 0.0) / speed - k * speed**2) / inertia

    exact = solve_ivp(acceleration, (0, 8), [farm.rotor_speed], rtol=1e-9).y[0, -1]
    blow(farm, 9.0, 8, dt=0.02)
    assert farm.rotor_speed == pytest.approx(exact, rel=1e-3)
    assert farm.power == pytest.approx(k * exact**3, rel=5e-3)


@pytest.mark.parametrize(("wind", "limit"), [(8, 500.0), (11, 0.0), (14, 3000.0), (24, 100.0)])
def test_curtailment_holds_the_power_and_the_speed(wind, limit):
    farm = started(wind)
    farm.power_limit = limit
    assert blow(farm, wind, 400) == pytest.approx(limit)
    assert farm.rotor_speed == pytest.approx(1.05 * farm.rated_speed, rel=0.01)
    farm.power_limit = 1e9
    assert blow(farm, wind, 300)[-1] == pytest.approx(curve(wind), rel=1e-3)


def test_after_a_storm_it_waits_for_a_lower_wind():
    farm = started(20.0)
    assert blow(farm, 28.0, 10)[-1] == 8000.0  # a gust is no storm
    assert blow(farm, 28.0, 300)[-1] == 0.0
    assert farm.pitch == 90.0
    assert blow(farm, 23.0, 600).max() == 0.0
    assert blow(farm, 21.0, 600)[-1] == 8000.0


@pytest.mark.parametrize("dt", [0.05, 1.0, 60.0, 600.0])
def test_the_energy_hardly_depends_on_the_step(dt):
    farms = started(5.0), started(5.0)
    for wind in (16.0, 7.0):
        blow(farms[0], wind, 600, 0.25)
        blow(farms[1], wind, 600, dt)
    assert farms[1].energy == pytest.approx(farms[0].energy, rel=1e-3)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(-1, 45), st.floats(-100, 9000), st.floats(0.01, 120)), max_size=8))
@example([(40.0, 0.0, 3.0)])
def test_any_weather_keeps_it_within_its_ratings(spells):
    farm = started(10.0)
    for farm.wind_speed, farm.power_limit, dt in spells:
        farm.step(0.0, dt)
        assert 0.0 <= farm.power <= min(8000.0, max(0.0, farm.power_limit)) + 1e-6
        assert 0.0 <= farm.rotor_speed <= 1.5 * farm.rated_speed


def test_it_translates_to_c():
    assert (cached_fmu(WindFarm()) / "modelDescription.xml").is_file()
