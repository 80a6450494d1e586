# mypy: allow-untyped-defs, allow-untyped-calls
"""numpy's random generators, written again in the subset. They give the same numbers, bit for bit.

numpy may change its streams, so each is also run in Python against the installed numpy before it is used.
"""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cosim.export.translate.python_generators import Bits, Twister
from cosim.export.translate.substitutes import is_number

_MULTIPLIER = tuple(0x2360ED051FC65DA44385DF649FCCF645 >> shift & 0xFFFF for shift in range(0, 128, 16))
_WORD = 0xFFFFFFFF
_NORMAL_TAIL, _EXPONENTIAL_TAIL = 3.6541528853610088, 7.69711747013105


def made_for(generator: Any) -> object | None:
    stand_in = _copy(generator)
    return stand_in if stand_in is not None and _agrees(isinstance(stand_in, Generator)) else None


def _copy(generator: Any) -> Any:
    if type(generator) is np.random.Generator and type(generator.bit_generator) is np.random.PCG64:
        return Generator(Pcg(generator.bit_generator.state))
    state = generator.get_state(False) if type(generator) is np.random.RandomState else {}
    if state.get("bit_generator") != "MT19937":
        return None
    bits = Twister(state["state"]["key"].tolist(), state["state"]["pos"])
    return RandomState(bits, state["gauss"] if state["has_gauss"] else None)


@cache
def _agrees(is_new: bool) -> bool:
    real = np.random.default_rng(1) if is_new else np.random.RandomState(1)
    ours = _copy(real)
    if not all((*_NORMAL, *_EXPONENTIAL)):
        return False
    calls: dict[str, tuple[Any, ...]] = {"normal": (0.3, 1.7), "uniform": (-0.3, 1.7), "exponential": (1.7,)}
    calls |= {"weibull": (1.7,), "lognormal": (0.3, 1.7), "poisson": (1.7,), "choice": (7,)}
    return all(
        getattr(ours, name)(*given) == getattr(real, name)(*given)
        for _ in range(60)
        for name, given in calls.items()
    )


def _ziggurat(tail: float, beyond: float, density: Any, inverse: Any, bits: int) -> list[tuple[Any, ...]]:
    """The limits, widths and heights of 256 layers of equal area (Marsaglia and Tsang 2000).

    Their last digits matter, so the tables that are worked out here serve to find numpy's in its library.
    """
    area, edges = tail * density(tail) + beyond, [tail]
    while len(edges) < 255:
        edges.insert(0, inverse(area / edges[0] + density(edges[0])))
    widths = np.array([area / density(tail), *edges])
    wanted = {
        "i8": np.array([tail, 0, *edges[:-1]]) / widths * 2.0**bits,
        "f8": widths / 2.0**bits,
        "=f8": np.array([1.0, *map(density, edges)]),
    }
    library, tables = Path(np.random._generator.__file__).read_bytes(), []
    for dtype, table in wanted.items():
        numbers = np.frombuffer(library, dtype, len(library) // 8)
        with np.errstate(all="ignore"):
            ends = np.flatnonzero(np.isclose(numbers, table[-1], 1e-9, 0)) + 1
        found = [numbers[end - 256 : end] for end in ends if end >= 256]
        found = [one for one in found if np.allclose(one, table, 1e-7, 0)]
        tables.append(tuple(found[0].tolist()) if found else ())
    return tables


_NORMAL_LIMITS, _NORMAL_WIDTHS, _NORMAL_HEIGHTS = _NORMAL = _ziggurat(
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    52,
)
_EXPONENTIAL_LIMITS, _EXPONENTIAL_WIDTHS, _EXPONENTIAL_HEIGHTS = _EXPONENTIAL = _ziggurat(
    _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL), lambda x: math.exp(-x), lambda y: -math.log(y), 53
)


class Pcg(Bits):
    """PCG64 (O'Neill 2014). Its 128 bits are four words of 32, lowest first, so that nothing overflows."""

    def __init__(self, given):
        self.state, self.increment = (
            [given["state"][name] >> shift & _WORD for shift in range(0, 128, 32)]
            for name in ("state", "inc")
        )
        self.spare = given["uinteger"] if given["has_uint32"] else -1

    def pair(self):
        """The next 64 bits: the high word, and the low one."""
        old, carry = [word for word in self.state], 0  # noqa: C416
        for k in range(4):
            low, high = carry + self.increment[k], 0
            for i in range(k + 1):
                low += old[i] * _MULTIPLIER[2 * (k - i)]
                high += old[i] * _MULTIPLIER[2 * (k - i) + 1]
            low += (high & 0xFFFF) << 16
            self.state[k], carry = low & _WORD, (low >> 32) + (high >> 16)
        high, low, turn = self.state[3] ^ self.state[1], self.state[2] ^ self.state[0], self.state[3] >> 26
        if turn >= 32:
            high, low, turn = low, high, turn - 32
        lost = (1 << turn) - 1
        return high >> turn | (low & lost) << 32 - turn, low >> turn | (high & lost) << 32 - turn

    def word(self):
        word, self.spare = self.spare, -1
        if word < 0:
            self.spare, word = self.pair()
        return word

    def fraction(self):
        high, low = self.pair()
        return float(high << 21 | low >> 11) / 2.0**53


def _drawn(draw, size, *parameters):
    """What `draw` gives for the parameters, which may be arrays."""
    like = np.multiply(parameters[0], parameters[-1]) if parameters else 0
    if size is None and np.ndim(like) == 0:
        return draw(*[float(one) for one in parameters])
    shape = np.zeros(np.shape(like) if size is None else size)
    spread = [np.ravel(shape + one) for one in parameters] if parameters else ()
    return np.array([draw(*[one[i] for one in spread]) for i in range(shape.size)]).reshape(shape.shape)


def _size(x):
    if x < 0:
        raise ValueError("a scale, a shape or a rate must not be negative")
    return x


class _Distributions:
    bits: Any
    _normal: Any
    _exponential: Any
    _below: Any

    def random(self, size=None):
        return _drawn(lambda: float(self.bits.fraction()), size)

    def uniform(self, low=0.0, high=1.0, size=None):
        return _drawn(lambda a, b: float(a + self._width(b - a) * self.bits.fraction()), size, low, high)

    def _width(self, width):
        if not math.isfinite(width):
            raise OverflowError("the range of uniform() is not finite")
        return width

    def standard_normal(self, size=None):
        return _drawn(lambda: float(self._normal()), size)

    def normal(self, loc=0.0, scale=1.0, size=None):
        return _drawn(lambda a, b: float(a + _size(b) * self._normal()), size, loc, scale)

    def lognormal(self, mean=0.0, sigma=1.0, size=None):
        return _drawn(lambda a, b: math.exp(a + _size(b) * self._normal()), size, mean, sigma)

    def exponential(self, scale=1.0, size=None):
        return _drawn(lambda a: float(_size(a) * self._exponential()), size, scale)

    def weibull(self, a, size=None):
        return _drawn(lambda k: math.pow(self._exponential(), 1 / k) if _size(k) else 0.0, size, a)

    def poisson(self, lam=1.0, size=None):
        return _drawn(self._poisson, size, lam)

    def _poisson(self, mean):
        if not 0 <= mean < 9e18:
            raise ValueError("lam is negative, NaN or too large")
        if mean < 10:
            count, product = 0, self.bits.fraction() if mean else 0.0
            while product > math.exp(-mean):
                count, product = count + 1, product * self.bits.fraction()
            return count
        b = 0.931 + 2.53 * math.sqrt(mean)  # by transformed rejection (Hörmann 1993)
        a, scale, sure = -0.059 + 0.02483 * b, 1.1239 + 1.1328 / (b - 3.4), 0.9277 - 3.6224 / (b - 2)
        while True:
            u, v = self.bits.fraction() - 0.5, self.bits.fraction()
            edge = 0.5 - abs(u)
            k = math.floor((2 * a / edge + b) * u + mean + 0.43)
            if edge >= 0.07 and v <= sure:
                return k
            if k >= 0 and (edge >= 0.013 or v <= edge):
                hat = math.log(v) + math.log(scale) - math.log(a / (edge * edge) + b)
                if hat <= -mean + k * math.log(mean) - math.lgamma(k + 1):
                    return k

    def _integers(self, low, high, size):
        first, count = (0, low) if high is None else (low, high - low)
        if count <= 0:
            raise ValueError("there is nothing to choose from")
        if count > 2**31:
            raise AssertionError("C can choose among 2**31 whole numbers. Use native=False")
        return _drawn(lambda: first + (self._below(count) if count > 1 else 0), size)

    def choice(self, a, size=None, *, p=None):
        count = a if is_number(a) else len(a)
        if p is None:
            chosen = self._integers(count, None, size)
        else:
            sums = np.cumsum(p)
            if len(p) != count or np.min(p) < 0 or not abs(sums[-1] - 1) <= 2.0**-26:
                raise ValueError("choice: p needs a probability for each item, and they must add up to 1")
            chosen = np.searchsorted(sums / sums[-1], self.random(size), side="right")
        return chosen if is_number(a) else a[chosen] if size is None else np.asarray(a)[chosen]


class Generator(_Distributions):
    def __init__(self, bits):
        self.bits = bits

    def integers(self, low, high=None, size=None):
        return self._integers(low, high, size)

    def _width(self, width):
        return _size(super()._width(width))

    def _below(self, count):
        """Lemire 2019"""
        while True:
            product = self.bits.word() * count
            if product & _WORD >= 2**32 % count:
                return product >> 32

    def _normal(self):
        while True:
            high, low = self.bits.pair()
            layer, size = low & 0xFF, (high & 0x1FFFFFFF) << 23 | low >> 9
            x = (-size if low & 0x100 else size) * _NORMAL_WIDTHS[layer]
            if size < _NORMAL_LIMITS[layer]:
                return x
            while layer == 0:
                beyond = -(1 / _NORMAL_TAIL) * math.log1p(-self.bits.fraction())
                if -2 * math.log1p(-self.bits.fraction()) > beyond * beyond:
                    return -(_NORMAL_TAIL + beyond) if size & 0x100 else _NORMAL_TAIL + beyond
            if self._height(_NORMAL_HEIGHTS, layer) < math.exp(-0.5 * x * x):
                return x

    def _exponential(self):
        while True:
            high, low = self.bits.pair()
            layer, size = low >> 3 & 0xFF, high << 21 | low >> 11
            x = size * _EXPONENTIAL_WIDTHS[layer]
            if size < _EXPONENTIAL_LIMITS[layer]:
                return x
            if layer == 0:
                return _EXPONENTIAL_TAIL - math.log1p(-self.bits.fraction())
            if self._height(_EXPONENTIAL_HEIGHTS, layer) < math.exp(-x):
                return x

    def _height(self, heights, layer):
        return (heights[layer - 1] - heights[layer]) * self.bits.fraction() + heights[layer]


class RandomState(_Distributions):
    def __init__(self, bits, spare):
        self.bits, self.spare = bits, spare

    random_sample = _Distributions.random

    def rand(self, *shape):
        return self.random(shape) if shape else self.random()

    def randn(self, *shape):
        return self.standard_normal(shape) if shape else self.standard_normal()

    def randint(self, low, high=None, size=None):
        return self._integers(low, high, size)

    def _below(self, count):
        mask = 1
        while mask < count - 1:
            mask = 2 * mask + 1
        while True:
            drawn = self.bits.word() & mask
            if drawn < count:
                return drawn

    def _normal(self):
        """Marsaglia's polar method, which gives two at a time."""
        spare, self.spare = self.spare, None
        if spare is not None:
            return float(spare)
        while True:
            x, y = 2 * self.bits.fraction() - 1, 2 * self.bits.fraction() - 1
            square = x * x + y * y
            if 0 < square < 1:
                factor = math.sqrt(-2 * math.log(square) / square)
                self.spare = factor * x
                return factor * y

    def _exponential(self):
        return -math.log(1 - self.bits.fraction())
