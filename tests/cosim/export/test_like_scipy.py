"""What C has in place of scipy's solvers and interpolators agrees with them, and fails where they fail."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, linalg, optimize

from cosim import Input, Model, Output
from tests.support.exporting import compiled, fails

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning")]

ODD = st.sampled_from([0.0, 1.0, -1.0, 1e-300, 1e300, math.inf, math.nan])
NUMBERS = st.floats(-5, 5) | st.floats(-5, 5) | st.floats(-5, 5) | ODD


class Roots(Model):
    which: int = Input(0)
    shape: int = Input(0)
    u: list[float] = Input([0.0] * 3)
    y: list[float] = Output([0.0] * 2)

    def residual(self, x, c):
        self.y[1] += 1
        if self.shape == 0:
            return x * x * x - 2 * x - c
        if self.shape == 1:
            return math.atan(50 * (x - c))
        return (1.0 if x > c else -1.0) if self.shape == 2 else 1e-200 * (x - c) * (x - c) * (x - c)

    def step(self, t, dt):
        a, b, c = self.u
        self.y[1] = 0.0
        if self.which == 0:
            self.y[0] = optimize.brentq(self.residual, a, b, args=(c,))
        elif self.which == 1:
            self.y[0] = optimize.brentq(self.residual, a, b, c, 1e-3, maxiter=6)
        elif self.which == 2:
            self.y[0] = optimize.bisect(self.residual, a, b, args=(c,))
        elif self.which == 3:
            self.y[0] = optimize.newton(self.residual, a, args=(c,))
        elif self.which == 4:
            self.y[0] = optimize.newton(self.residual, a, args=(c,), x1=b, rtol=1e-3)
        else:
            self.y[0] = optimize.newton(self.residual, a, lambda x, c: 3 * x * x - b, (c,))


class Exponential(Model):
    u: list[float] = Input([0.0] * 9)
    y: list[float] = Output([0.0] * 9)

    def step(self, t, dt):
        self.y[:] = linalg.expm(np.array(self.u).reshape(3, 3)).ravel()


XS, YS = [-3.0, -1.0, 0.0, 0.5, 1.0, 4.0], [1.0, 3.0, 2.0, 5.0, 4.5, -1.0]
CURVES = [
    interpolate.interp1d(XS, YS, kind, bounds_error=False, fill_value=fill)
    for kind in ("linear", "nearest", "previous", "next", "zero", "slinear", "quadratic", "cubic")
    for fill in ("extrapolate", (7.0, 8.0))
] + [interpolate.make_interp_spline(XS, YS, 5), interpolate.UnivariateSpline(XS, YS, k=2, s=1)]
SURFACE = interpolate.RectBivariateSpline(XS, XS, np.outer(YS, YS[::-1]), ky=1)


class Curves(Model):
    u: list[float] = Input([0.0] * 2)
    y: list[float] = Output([0.0] * (len(CURVES) + 1))

    def step(self, t, dt):
        for i, curve in enumerate(CURVES):
            self.y[i] = float(curve(self.u[0]))
        self.y[-1] = float(SURFACE.ev(self.u[0], self.u[1]))


def both(fmu, model, u):
    """The outputs of C and of Python, or None for both if they fail."""
    model.u[:], saved = u, fmu.save()
    for i, number in enumerate(u):
        fmu[f"u[{i}]"] = number
    try:
        model.step(0.0, 1.0)
        expected = np.array(model.y)
    except (ValueError, RuntimeError, ZeroDivisionError):
        expected = None
    stopped = fails(lambda: fmu.step(0.0, 1.0))
    found = None if stopped else np.array([fmu[f"y[{i}]"] for i in range(len(model.y))])
    fmu.restore(saved)
    fmu.free(saved)
    assert stopped == (expected is None), fmu.messages[-1:]
    return found, expected


def test_root_finders_give_the_same_bits_after_as_many_calls():
    failures = []

    @settings(max_examples=400)
    @given(st.integers(0, 5), st.integers(0, 3), st.tuples(NUMBERS, NUMBERS, NUMBERS))
    def check(which, shape, u):
        fmu["which"], fmu["shape"] = which, shape
        found, expected = both(fmu, Roots(which=which, shape=shape), u)
        np.testing.assert_array_equal(found, expected)
        failures.append(found is None)

    with compiled(Roots()) as fmu:
        check()
    assert 50 < sum(failures) < len(failures) - 50


def test_the_matrix_exponential_agrees_to_rounding():
    @settings(max_examples=200)
    @given(
        st.integers(0, 2**32), st.floats(-4, 3), st.sampled_from([np.copy, np.triu, np.tril]), st.none() | ODD
    )
    def check(seed, power, part, odd):
        matrix = np.random.default_rng(seed).normal(size=(3, 3))
        matrix = part(matrix - np.eye(3) * (seed % 3)) * 10.0**power
        if odd is not None and abs(odd) != 1e300:
            matrix.flat[seed % 9] = odd
        found, expected = both(fmu, Exponential(), matrix.ravel().tolist())
        if np.isfinite(expected).all():
            limit = 1e-13 * max(1, np.abs(np.nan_to_num(matrix, neginf=0)).sum()) * np.abs(expected).max()
            np.testing.assert_allclose(found, expected, rtol=0, atol=limit + 1e-300)
        else:
            assert not np.isfinite(found).all()

    with compiled(Exponential()) as fmu:
        check()


def test_interpolators_agree_on_and_between_and_beyond_their_points():
    places = st.floats(-6, 6) | st.sampled_from([*XS, -2.0, 0.25, math.nan])

    @settings(max_examples=200)
    @given(st.tuples(places, places))
    def check(u):
        np.testing.assert_allclose(*both(fmu, Curves(), u), rtol=1e-11, atol=1e-11)

    with compiled(Curves()) as fmu:
        check()
