"""Random multi-rate systems give the same bits in the kernel and in Python, and match a naive master."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import System
from tests.support.models import Mixer, Stopwatch, table

pytestmark = pytest.mark.slow

STEPS = [Fraction(1, 5), Fraction(1, 3), Fraction(1, 2), Fraction(1), Fraction(3, 2)]
TIMES, VALUES = [0, 1.3, 2, 2, 5.5, 20], [0.5, -1, 2, -2, 1, 0]
ACTIONS = [{"override": 1}, {"freeze": True}, {"bias": 0.25}, {"delay": 0.7}, {"noise": 0.1, "seed": 3}]


@st.composite
def designs(draw):
    names = [f"m{i}" for i in range(draw(st.integers(1, 5)))]
    parts = {name: (draw(st.sampled_from(STEPS)), draw(st.booleans()), draw(st.booleans())) for name in names}
    outputs = [f"{name}.{output}" for name in names for output in ("y", "total", "count", "high")]
    inputs = [f"{name}.{port}" for name in names for port in ("u", "pair[1]", "level", "on")]
    link = st.tuples(
        st.sampled_from([*outputs, "site.x", f"m0.y - {outputs[-4]} / 3 + site.x"]),
        st.sampled_from([None, "mean"]),
        st.sampled_from([1.0, -0.7]),
    )
    event = st.tuples(
        st.sampled_from([*outputs, *inputs, "site.x"]),
        st.sampled_from([0, 0.5, 2.05]),
        st.sampled_from(ACTIONS),
    )
    return {
        "parts": parts,
        "links": draw(st.dictionaries(st.sampled_from(inputs), link, min_size=1, max_size=10)),
        "events": draw(st.lists(event, max_size=3)),
        "coupling": draw(st.sampled_from(["jacobi", "gauss-seidel"])),
        "options": draw(st.sampled_from([{}, {"extrapolate": True}])) | {"threads": draw(st.integers(1, 3))},
        "stop": draw(st.sampled_from([Fraction(6), Fraction(61, 10)])),
        "every": draw(st.sampled_from([Fraction(1, 5), Fraction(7, 10), Fraction(3)])),
    }


def build(design, compiled):
    system = System(coupling=design["coupling"], **design["options"])
    system.add("site", table(TIMES, x=VALUES))
    for name, (step, sampled, native) in design["parts"].items():
        system.add(name, Mixer(), step=step, sampled=sampled, native=native and compiled)
    for target, (source, reduce, gain) in design["links"].items():
        system.connect(source, target, reduce=reduce, gain=gain)
    for target, at, action in design["events"]:
        system.schedule(target, at=at, until=at + 2, **action)
    return system


@settings(max_examples=120)
@given(designs())
def test_the_kernel_and_python_give_the_same_bits(design):
    times = design["stop"], design["every"]
    expected = build(design, compiled=False).run(*times, kernel=False)
    for kernel in (True, False):
        result = build(design, compiled=True).run(*times, kernel=kernel)
        pd.testing.assert_frame_equal(result.to_pandas(), expected.to_pandas(), check_exact=True)
        assert result.final == expected.final


@settings(max_examples=40)
@given(designs(), st.lists(st.sampled_from([Fraction(1, 7), Fraction(1), Fraction(2)]), max_size=3))
def test_advancing_in_pieces_or_from_a_snapshot_changes_nothing(design, pieces):
    system = build(design, compiled=True)
    expected = system.run(design["stop"], design["every"]).final
    with system.start(design["stop"]) as sim:
        for piece in pieces:
            sim.advance(piece)
            assert np.isfinite(sim["m0.total"])
        snapshot = sim.snapshot()
        for _ in range(2):
            sim.restore(snapshot)
            sim.advance(design["stop"] - sum(pieces))
            assert {name: sim[name] for name in expected} == expected


@pytest.mark.parametrize("kernel", [True, False])
def test_an_unread_output_is_up_to_date_between_two_ticks(kernel):
    system = System(step=1)
    system.add("watch", Stopwatch())
    with system.start(10, kernel=kernel) as sim:
        sim.advance(5.5)
        assert sim["watch.y"] == 5


def naive_jacobi(parts, links, stop):
    """Each plant's whole history by the time rules alone, with no plan: {signal: [(time, value)]}."""
    models = {name: Mixer() for name in parts}
    history = {
        f"{name}.{out}": [(0, getattr(Mixer(), out))]
        for name in parts
        for out in ("y", "total", "count", "high")
    }

    def at(signal, t):
        return next(value for time, value in reversed(history[signal]) if time <= t)

    def mean(signal, begin, end):
        cuts = [begin, *(time for time, _ in history[signal] if begin < time < end), end]
        return sum(at(signal, a) * float(b - a) for a, b in pairwise(cuts)) / float(end - begin)

    due = sorted((k * step, name) for name, (step, *_) in parts.items() for k in range(int(stop / step) + 1))
    for t, name in (one for one in due if one[0] < stop):
        step = parts[name][0]
        if link := links.get(f"{name}.u"):
            models[name].u = link[2] * (mean(link[0], t - step, t) if link[1] and t else at(link[0], t))
        models[name].step(float(t), float(min(step, stop - t)))
        for out in ("y", "total", "count", "high"):
            history[f"{name}.{out}"].append((min(t + step, stop), getattr(models[name], out)))
    return at


@settings(max_examples=60)
@given(designs())
def test_plants_match_a_naive_master(design):
    parts = {name: (step, False, True) for name, (step, *_) in design["parts"].items()}
    links = {f"{to.split('.')[0]}.u": link for to, link in design["links"].items() if "site.x" not in link[0]}
    design = design | {"parts": parts, "links": links, "events": [], "coupling": "jacobi", "options": {}}
    frame = build(design, compiled=True).run(design["stop"], design["every"]).to_pandas()
    at = naive_jacobi(parts, links, design["stop"])
    times = [Fraction(t).limit_denominator(100) for t in frame["time"]]
    for signal in (f"{name}.{out}" for name in parts for out in ("y", "total")):
        np.testing.assert_allclose(frame[signal], [at(signal, t) for t in times], atol=1e-7)
