"""A system whose models are compiled as one gives the same bits and the same errors."""

import math
from fractions import Fraction

import pandas as pd
import pytest
from hypothesis import Phase, given, settings

from cosim import Input, Model, Output, RunError, System
from cosim.master.stepping import c_runner, inlining
from tests.cosim.master.stepping.test_runners_agree import build, designs
from tests.support.models import Breaks, Lag

pytestmark = pytest.mark.slow


class Curved(Model):
    """A compiler that knew these functions would replace their calls."""

    u: float = Input(0.0)
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y += math.pow(self.u + t, 2.0) * 1e-9 + math.sin(t) * math.cos(t) + math.exp(0.7) * self.u


@pytest.fixture
def used(monkeypatch):
    """For each run in the kernel, whether it got inlined code."""
    found = []

    def noting(*arguments):
        found.append(address := inlining.inlined_points(*arguments))
        return address

    monkeypatch.setattr(c_runner, "inlined_points", noting)
    return found


def both(monkeypatch, run):
    for choice in "01":
        monkeypatch.setenv("COSIM_INLINE", choice)
        yield run()


def test_random_systems_give_the_same_bits(monkeypatch, used):
    @settings(max_examples=8, phases=[Phase.generate])
    @given(designs())
    def compare(design):
        fine = {
            name: (step / 15 if step < 1 else step, *rest) for name, (step, *rest) in design["parts"].items()
        }
        system = build(design | {"parts": fine}, compiled=True)
        system.add("curved", Curved(), step=Fraction(1, 450))
        system.add("lag", Lag(), step=Fraction(1, 450), sampled=True)
        system.connect("m0.y + site.x", "curved.u")
        system.connect("curved.y", "lag.u")
        system.schedule("lag.tau", at=1.01, set=3.0)
        plain, inlined = both(
            monkeypatch, lambda: system.run(design["stop"] + Fraction(1, 900), 1, threads=1)
        )
        pd.testing.assert_frame_equal(inlined.to_pandas(), plain.to_pandas(), check_exact=True)
        assert inlined.final == plain.final

    compare()
    assert all(used[1::2])
    assert not any(used[::2])


@pytest.mark.parametrize("nan", [False, True])
def test_errors_are_the_same(monkeypatch, used, nan):
    system = System(step=1)
    system.add("weak", Breaks(at=37, nan=nan))
    system.add("lag", Lag())
    system.connect("weak.y", "lag.u")

    def failure():
        with pytest.raises(RunError, match=r"NaN at t = 38 s|failed at t = 37 s.*division by zero") as raised:
            system.run(1000, 500)
        return str(raised.value)

    assert len({*both(monkeypatch, failure)}) == 1
    assert used[1]


def test_only_a_long_run_compiles_and_a_shorter_one_then_uses_that(monkeypatch, used, tmp_path):
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path))
    monkeypatch.delenv("COSIM_INLINE", raising=False)
    monkeypatch.setattr(inlining, "_SAVED_S", 1e-4)
    system = System(step=1)
    system.add("lag", Lag())
    for stop, tau in ((1000, 5), (100_000, 5), (1000, 7), (100, 5)):
        system.run(stop, 50, set={"lag.tau": tau})
    assert [*map(bool, used)] == [False, True, True, False]
