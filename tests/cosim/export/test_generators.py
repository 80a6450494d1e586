"""A seeded generator gives the same numbers in C as in Python, bit for bit."""

import copy

import numpy as np
import pytest

from cosim import System
from cosim.export import NotTranslatable
from cosim.export.translate import numpy_generators
from cosim.export.translate.program import translate
from tests.support.exporting import compiled, module_from

pytestmark = pytest.mark.slow

FRAME = """
import random
import numpy as np
SHARED = np.random.default_rng(1)

class Noise(Model):
    seed: int = Parameter(4)
    y: list[float] = Output([0.0] * 30)
    def initialize(self):
        self.rng = {}
    def step(self, t, dt):
        rng = self.rng
        for _ in range(150):
            for i, drawn in enumerate(({},)):
                self.y[i] = (self.y[i] + drawn * 1024.0) % 1.0
"""
NUMPY = """rng.random(), rng.uniform(-1, t), rng.normal(t, 0.3), rng.standard_normal(), rng.lognormal(0, 0.5),
    rng.exponential(3), rng.weibull(1.7), rng.poisson(0.4), rng.poisson(9 + t), rng.choice([1.5, 2.5, 4.0]),
    rng.choice(3, p=[0.2, 0.5, 0.3]), rng.normal([1, 2], 2)[1], rng.uniform(size=(2, 2))[1, 0],
    rng.choice([1, 2], size=2, p=[0.5, 0.5])[1]"""
DRAWS = {
    "np.random.default_rng(self.seed)": NUMPY + ", rng.integers(-3, 1500000000), rng.integers(1)",
    "np.random.RandomState(seed=self.seed + 1)": NUMPY + ", rng.randint(5, 10), rng.rand(), rng.randn(2)[1]",
    "random.Random(3)": """rng.random(), rng.uniform(-1, t), rng.gauss(t, 0.3), rng.normalvariate(0, 2),
        rng.expovariate(3), rng.weibullvariate(2, 1.7), rng.lognormvariate(0, 1), rng.betavariate(2, 3),
        rng.gammavariate(t + 0.5, 2), rng.triangular(0, 1, 0.2), rng.randint(1, 6), rng.randrange(2**40),
        rng.choice((1.5, 2.5))""",
}


def noise(folder, generator, draws="rng.random()"):
    return module_from(folder, FRAME.format(generator, draws)).Noise()


@pytest.mark.parametrize("generator", DRAWS)
def test_long_streams_are_identical_also_after_a_rollback(tmp_path, generator):
    """6,000 draws of each kind reach the tails of the ziggurats, and any changed bit stays in the sums."""
    model = noise(tmp_path, generator, DRAWS[generator])
    by_hand = copy.deepcopy(model)
    by_hand.initialize()
    with compiled(model) as fmu:
        for t in range(40):
            if t == 7:
                stored = fmu.to_bytes()
                fmu.step(t, 1)
                fmu.from_bytes(stored)
            by_hand.step(float(t), 1.0)
            fmu.step(t, 1)
            assert [fmu[f"y[{i}]"] for i in range(30)] == by_hand.y, t


def test_a_run_follows_the_seed_in_c_as_in_python(tmp_path):
    model, finals = noise(tmp_path, "np.random.default_rng(self.seed)", "rng.normal()"), {}
    for seed in (1, 2):
        for native in (True, False):
            system = System(step=1)
            system.add("m", model, native=native, parameters={"seed": seed})
            finals[seed, native] = system.run(stop=2).final["m.y[0]"]
    assert finals[1, True] == finals[1, False] != finals[2, True] == finals[2, False]


@pytest.mark.parametrize(
    "parts",
    [
        ("SHARED",),
        ("np.random",),
        ("random",),
        ("np.random.default_rng()",),
        ("np.random.Generator(np.random.Philox(1))",),
        ("np.random.default_rng(1)", "SHARED.normal()"),
        ("np.random.default_rng(1)", "np.random.normal()"),
        ("np.random.default_rng(1)", "rng.binomial(3, 0.5)"),
        ("self.other = np.random.default_rng(1)", "rng.normal() + self.other.normal()"),
    ],
    ids="; ".join,
)
def test_a_stream_that_c_cannot_follow_is_refused(tmp_path, parts):
    with pytest.raises(NotTranslatable):
        translate(noise(tmp_path, *parts))


def test_a_numpy_with_another_stream_is_not_translated(monkeypatch):
    monkeypatch.setattr(numpy_generators, "_MULTIPLIER", (3,) * 8)
    monkeypatch.setattr(numpy_generators, "_agrees", numpy_generators._agrees.__wrapped__)
    assert numpy_generators.made_for(np.random.default_rng(1)) is None
