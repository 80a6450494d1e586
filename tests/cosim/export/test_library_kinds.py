"""scipy, dates, complex arrays and lists that grow: C gives what the class gives when stepped by hand."""

import copy
import random
import textwrap

import pytest

from cosim.export import NotTranslatable
from cosim.export.translate.program import translate
from tests.support.exporting import compiled, fails, module_from

pytestmark = pytest.mark.slow

FRAME = """
import random
from collections import deque
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
import numpy as np
from scipy import integrate, interpolate, linalg, optimize, signal

Y = np.array([[2 - 5j, -1 + 2j], [-1 + 2j, 3 - 4j]])
RECORDS = dict(u=[])
EMPTY = dict()
EVE = datetime(2023, 12, 30, 22, 15)
def weighted(scale, *terms): return scale * sum(terms) + len(terms)
@dataclass
class Load:
    label: str
    rank: float
    served: float = 0

class Plant(Model):
    seed: int = Parameter(4)
    u: float = Input(0.5)
    y: float = Output(0.0)
    def rise(self, x): self.y += x; return 1.0
    def fall(self, x): self.y -= 2 * x; return 2.0
    @cached_property
    def first(self): return np.array([self.u, 1.0])
    def initialize(self):
{}
    def step(self, t, dt):
{}
"""
# The set-up and the step. A bar ends a line.
KINDS = {
    "filters": (
        "self.sos = signal.cheby1(4, 1, 0.3, output='sos')|self.z, self.w = np.zeros((2, 2)), np.zeros(2)",
        "a, self.z = signal.sosfilt(self.sos, [self.u, t], zi=self.z)"
        "|b, self.w = signal.lfilter([1, 0.5], [2, -0.4, 0.1], a, zi=self.w)"
        "|self.y = b[1] + signal.lfilter([0.5, 0.5], 1, a)[1]",
    ),
    "curves": (
        "import pandas|self.table = pandas.DataFrame({'x': [-2, 0, 2], 'y': [1.0, 4.0, 2.0]})"
        "|self.p, self.s = np.poly1d([1, -2, 0.5]), interpolate.CubicSpline([-2, 0, 1, 2], [1, 3, 2, 5])",
        "self.y = self.p(self.u) + float(self.s(self.u)) + self.table['y'].values[1]"
        "|self.y += np.interp(self.u, self.table['x'], self.table['y'])",
    ),
    "dates": (
        "self.now = EVE",
        "self.now += timedelta(days=self.u + 11, seconds=dt / 3, microseconds=0.5)|n = self.now"
        "|self.y = (n - EVE).total_seconds() * 1e6 % 1000 + n.year + n.month * 3 + n.day * 7 + n.hour * 11"
        "|self.y += n.minute + n.second + n.weekday() + (n > datetime(2024, 3, 1)) + (n - EVE).days",
    ),
    "complex arrays": (
        "self.v = np.array([1 + 0j, 0.9 - 0.1j])",
        "i = np.conj(np.array([self.u + 1j, 2.0]) / self.v)|self.v = 1 + 0.1 * np.linalg.solve(Y, i)"
        "|self.v[1] *= np.exp(0.1j)|s = self.v * (Y @ self.v).conj() - np.exp(1j * np.array([t, 1]))"
        "|self.y = abs(s.sum()) + np.angle(-s)[0] + s.imag[1]"
        "|self.y += (np.hamming(5) * [t, 1, self.u, 2, 0])[2]",
    ),
    "functions": (
        "self.by_sign = {True: self.rise, False: self.fall}",
        "from math import cos|import math as m|act = self.by_sign[self.u > 0]"
        "|gain = act(dt) * (cos if t > 3 else m.sin)(t)"
        "|self.y += weighted(gain, t, self.u) + weighted(2) + isinstance(t, (int, float))",
    ),
    "arrays": (
        "self.x = np.random.default_rng(self.seed).normal(size=6)",
        "self.y = self.x[self.x > self.u].sum() + len(self.x[self.x < self.u]) + np.diff(self.x, 3)[1]"
        "|self.y += self.first[0]|self.first[0] += 1",
    ),
    "sorted objects": (
        "self.loads = [Load('a', 2), Load('b', 0.5), Load('c', 2)]",
        "for place, load in enumerate(sorted(self.loads, key=lambda x: x.rank * self.u, reverse=True)):"
        "|    load.served += place|self.y = self.loads[0].served - 3 * self.loads[2].served",
    ),
    "history": (
        "self.times, self.seen, self.both = [-1.0], [0.0], deque()",
        "self.times.append(t)|self.seen.append(self.u)|self.both.appendleft(t)|self.both.append(self.u)"
        "|if self.u > 1:|    del self.times[1:-4]|    del self.seen[1:-4]|    self.both.popleft()"
        "|self.y = np.interp(t - 1.2, self.times, self.seen) + sum(self.seen[-3:])"
        "|self.y += sum(i * x for i, x in enumerate(self.both))"
        "|self.y += np.median(self.both) + np.cumsum(np.abs(self.both))[-1]",
    ),
    "queues of tuples": (
        "self.past, self.last = deque(), deque(maxlen=3)",
        "self.past.append((t, self.u, int(t)))|self.last.appendleft((self.u > 0, t))"
        "|while self.past[0][0] < t - 4 - self.u:|    _, self.y, whole = self.past.popleft()"
        "|    self.y += (1, 2)[whole % 2]"
        "|self.y += sum(u * s for s, u, _ in self.past) + sum(s for on, s in self.last if on)",
    ),
    "windows that depend on the step": (
        "self.ring = self.window = None",
        "if self.ring is None:|    self.ring, self.window = np.zeros(int(2 / dt)), deque(maxlen=int(3 / dt))"
        "|self.ring = np.roll(self.ring, 1)|self.ring[0] = self.u|self.window.append(self.u)"
        "|self.y = self.ring[-1] + np.sqrt(np.mean(np.square(self.window))) + np.percentile(self.window, 90)"
        "|self.y += np.arange(len(self.window)) @ np.array(self.window)"
        "|self.y += np.arange(t, t + self.u, 0.3).sum()",
    ),
    "keys of several sorts": (
        "self.counts, self.pairs = {}, set()",
        "key = ('up' if self.u > 0 else 'down', int(t) % 3)|self.pairs.add(key)"
        "|self.counts[key] = self.counts.get(key, 0) + 1|self.y = self.counts[key] + 100 * len(self.pairs)",
    ),
    "schedules and tables that start again": (
        "self.due, self.out, self.start = [(2.0, 'a'), (5.0, 'b')], {}, datetime.fromisoformat('2025-01-03')",
        "self.out = {'b': t, 'c': 1.0} if t > 9 else {'b': 2.0, 'c': t}|if t < 7:|    self.out = {}"
        "|while self.due and self.due[0][0] <= t:|    self.out[self.due.pop(0)[1]] = self.u"
        "|self.y += self.out.get('b', 0.5) + len(self.out) + self.start.day",
    ),
    "delays that depend on the step": (
        "self.line = self.ring = self.tail = None",
        "if self.line is None:|    n = int(4 / dt)|    self.line = [self.u] * n"
        "|    self.ring = deque([0.0] * (n + 2), maxlen=n)|    self.tail = deque([1.0, 2.0, 3.0], n - 6)"
        "|self.line.append(self.u)|self.ring.append(t)|self.tail.appendleft(self.u)"
        "|self.y = self.line.pop(0) + self.ring[0] + self.ring.maxlen + self.tail[-1] + len(self.tail)",
    ),
}


def plant(folder, *parts):
    source = FRAME.format(*(textwrap.indent(part.replace("|", "\n"), " " * 8) for part in parts))
    return module_from(folder, source).Plant()


@pytest.mark.parametrize("kind", KINDS)
def test_c_follows_python_also_after_a_rollback(tmp_path, kind):
    model, generator = plant(tmp_path, *KINDS[kind]), random.Random(2)
    by_hand = copy.deepcopy(model)
    by_hand.initialize()
    with compiled(model) as fmu:
        for n in range(40):
            if n in (0, 17):
                saved, stored = fmu.save(), fmu.to_bytes()
                for later in range(n, n + 30):
                    fmu.step(later * 0.5, 0.5)
                fmu.from_bytes(stored) if n else fmu.restore(saved)
                fmu.free(saved)
            by_hand.u = fmu["u"] = generator.uniform(-3, 3)
            by_hand.step(n * 0.5, 0.5)
            fmu.step(n * 0.5, 0.5)
            assert fmu["y"] == pytest.approx(by_hand.y, rel=1e-9), n
        assert not fmu.messages
        assert fails(lambda: fmu.from_bytes(fmu.to_bytes()[:-8]))


@pytest.mark.parametrize(
    "parts",
    [
        ("self.x = np.random.default_rng().normal(size=2)", "self.y = self.x[0]"),
        ("self.x = np.random.default_rng(1).normal() + random.random()", "self.y = self.x"),
        ("pass", "self.y = integrate.solve_ivp(lambda s, x: -x, (0, 1), [1.0]).y[0, -1]"),
        ("pass", "self.y = optimize.fsolve(lambda x: x - self.u, 0.0)[0]"),
        ("self.x = datetime.now().second", "self.y = self.x"),
        ("import time|self.x = time.time()", "self.y = self.x"),
        ("self.x = [1.0, 2.0]", "self.y = len(self.x + self.x)|self.x = np.ones(2)"),
        ("self.x = [1, 2]", "self.x[0] = t|self.y = self.x[0]|self.x = np.arange(2)"),
        ("self.x = np.ones(4)", "part = self.x[int(t) :]|part[0] = 2.0"),
        ("self.s = set()", "self.s.add(t)|for x in self.s:|    self.y = x"),
        ("self.s = self.same = set()", "self.s.add(t)|self.y = len(self.same)"),
        ("self.d = {}", "old = self.d|self.d = {}|self.d[t] = 1.0|self.y = len(old)"),
        ("self.d = EMPTY", "self.d[t] = 1.0"),
        ("self.word = ''", "self.y = self.word == 'a'|self.word = f'{t}'"),
        ("self.q = []", "self.q.append(np.ones(2))|self.q.append(None)|self.y = self.q[-1] is None"),
        ("pass", "a = b = Load('a', t)|a.rank = 3.0|self.y = b.rank"),
        ("pass", "a = Load('a', t)|b = a|a.rank = 3.0|self.y = b.rank + a.rank"),
        ("pass", "try:|    self.y = self.rise(t) + math.sqrt(self.u)|except ValueError:|    pass"),
        ("pass", "try:|    self.y = np.exp(t) / self.u|except ZeroDivisionError:|    pass"),
        ("pass", "try:|    self.y = np.exp(t) / self.u|except (ZeroDivisionError, ValueError):|    pass"),
        ("pass", "self.y = np.angle(np.fft.fft(np.ones(8) * t))[1]"),
        ("pass", "self.y = 1.0 if timedelta(seconds=t) else 0.0"),
        ("self.q = RECORDS['u']", "self.q.append(t)"),
        ("self.q = deque([1.0])", "self.q.append((t, dt))"),
        ("self.q = []", "self.q.append((t, dt))|self.q.append(t)|self.y = self.q[-1]"),
        ("self.q = []", "self.q.append((t, dt))|self.q[0] = t|self.y = self.q[0]"),
        ("pass", "self.y = hasattr(self, 'first')"),
    ],
    ids="; ".join,
)
def test_what_would_differ_is_refused(tmp_path, parts):
    with pytest.raises(NotTranslatable):
        translate(plant(tmp_path, *parts))


def test_print_writes_what_python_writes(tmp_path, capfd):
    step = (
        "word = 'up' if self.u > 0 else 'down'"
        "|print(f'{word} {self.u:+8.3f} {t:.1%} {int(t):03d}', self.u, t > 1, int(t), sep='; ')"
        "|print('%.2e of %d%%' % (self.u, t), '{} and {b:g}'.format(self.u * 1e15, b=t) + str(self.u / 1e4))"
    )
    model = plant(tmp_path, "pass", step)
    with compiled(model) as fmu:
        for t, u in enumerate([0.0, -0.0, 1.0, 0.1, -2.5, 1 / 3, 10.0, 123456.789, 5e-324, float("inf")]):
            model.u = fmu["u"] = u
            model.step(float(t), 1.0)
            expected = capfd.readouterr().out
            fmu.step(t, 1.0)
            assert capfd.readouterr().out == expected != ""


def test_a_warning_is_not_repeated(tmp_path):
    with compiled(plant(tmp_path, "pass", "import warnings|warnings.warn(f'at {t // 3:.0f}')")) as fmu:
        for t in range(6):
            fmu.step(t, 1.0)
        assert fmu.messages == ["at 0", "at 1"]
