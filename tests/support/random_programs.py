"""Random models in the subset that becomes C, rich in side effects, early exits and failures."""

VARIABLES = """
    u: float = Input(0.0)
    k: int = Input(0)
    x: float = State(0.5)
    y: float = State(-1.5)
    n: int = State(3)
    on: bool = State(False)
    a: list[float] = State([1.0, -2.0, 0.25])
    c: list[int] = State([2, 0, -1])
"""
PRELUDE = f"""
TABLE = (0.5, -3.0, 7.25)
GRID = ((1, 2.5), (0, -1.5), (4, 0.0))

def blend(p, q=2, *, weight=0.25):
    if p > q:
        return q
    return p * weight + q

def ordered(p, q):
    return (p, q) if p < q else (q, p)

def shift(values, new):
    old = values[0]
    for i in range(len(values) - 1):
        values[i] = values[i + 1]
    values[-1] = new
    return old

class Base(Model):{VARIABLES}
    def bump(self, by):
        self.x += by
        self.n = (self.n * 3 + 1) % 7 - 2
        return self.x

    def flip(self):
        self.on = not self.on
        return self.on

    @property
    def gap(self):
        return self.x - self.y
"""

# F, I and B stand for a float, a whole number and a truth value; S for a block. A float that may hold a
# whole number is never multiplied as it is, so that Python's stay below 2**53.
LEAVES = {
    "F": "self.u self.x self.y p q p q 0.5 -2.0 3.75 0.0 t dt self.gap self.a[1] math.pi",
    "I": "self.k self.n i j i 1 2 -1 3 0 self.c[0] len(self.a)",
    "B": "self.on b True False",
}
FORMS = {
    "F": """(F + F); (F - F); (F - I); (float(F) * F); (F / F); (F / 4); (F // 0.75); (F % F); (I / 3); (-F)
        (float(F) ** 2); (abs(float(F)) ** 0.5); (2 ** (I % 5 - 2)); min(F, F); max(F, I, F); abs(F)
        float(I); (F if B else F)
        (I if F else F); (F and F); (F or F); (B and F); math.sin(F); math.tanh(F); I
        math.sqrt(abs(F)); math.exp(min(F, 9)); math.log(F + 6); self.a[I % 3]; self.a[I]; TABLE[I % 3 - 3]
        GRID[I % 3][B]; self.bump(F); blend(F); blend(q=F, p=I); blend(F, F, weight=0.5); ordered(F, F)[B]
        shift(self.a, F); shift(w, F); w[I % 3]; min(self.a); max(v * 0.5 + F for v in w); (p := F)
        sum(v * 1.0 for v in self.a if v < F); sum(self.a[I:I], 0.0); round(float(F), 2); (F, I, F)[I % 3]
        max((v for v in self.a if B), default=F); sum(v * g for v, g in zip(w, TABLE)); divmod(F, 1.5)[1]""",
    "I": """(I + I); (I - I); (I * I % 11); (I // 2); (I // I); (I % -3); (-I); (~int(I)); abs(I); min(I, I)
        (I if B else I); (I or I); int(F % 9); round(F % 5); math.floor(F % 7 - 3); math.ceil(F % 4); (B + B)
        (I & 6); (I | I); (I ^ 5); (I << 2); (I >> 1); ((I % 4) ** 3); self.c[I % 3]; sum(self.c)
        (j := I % 5); sum(1 for m in range(I % 4) for v in w if v > m); sum(range(I % 5, I % 3, -1))""",
    "B": """(F < F); (F >= I); (I == I); (I != F); (F < F <= F); (I <= I < F != I); (not F); (not B); bool(I)
        (B and B); (B or B); (B or B and B); (B ^ B); self.flip(); (I in (1, I, 3)); (I not in self.c)
        any(v > F for v in self.a); all(self.c); math.isclose(F, F, abs_tol=0.5); (B if B else B)""",
}
SIMPLE = """p = F; q = F; p += F; q -= I; i = I % 9; j = I % 7 - 3; b = B; self.x = F; self.y += F; self.y = I
    self.n = I % 13; self.on = B; self.a[I % 3] = F; self.a[I % 3 - 3] += F; self.c[I % 3] = I % 5
    w[I % 3] = F; p, q = q, F
    self.x, self.y = ordered(F, F); i, self.a[i % 3] = I % 4, F; p = self.y = F; self.bump(F)
    self.a = [F, F, F]; self.a = self.a[1:] + [F]; self.a = [v * 0.5 + F for v in self.a]; w[:] = self.a
    self.a[1:] = self.a[:-1]; self.a[::-1] = w; p, q, self.x = w; late = F; self.y = late if B else F
    self.c[:] = [I % 3] * 3; assert B or B or B"""
COMPOUND = [
    "if B:|S",
    "if F:|S|else:|S",
    "if B:|S|elif I:|S|else:|S",
    "for i in range(I % 4):|L",
    "for j in range(I % 5, I % 3 - 2, -2):|L|else:|S",
    "for q in w:|L",
    "for i, p in enumerate(reversed(self.c), 1):|L",
    "for i, q in GRID:|L",
    "for p in (F, I):|L|else:|S",
    "while (fuel := fuel - 1) > 0 and B:|L",
    "while B:|    fuel -= 1|    if fuel < 0:|        break|L|else:|S",
    "match I:|    case 0 | 1:|M|    case -1 if B:|M|    case _:|M",
]


def _options(text):
    return [
        option.strip() for line in text.replace("\n    |", "|").splitlines() for option in line.split(";")
    ]


def _fill(random, form, depth):
    def part(position, letter):
        around = form[max(position - 1, 0) : position] + form[position + 1 : position + 2]
        if letter not in FORMS or any(c.isalpha() for c in around) or form[:position].endswith("Gear."):
            return letter
        if depth == 0 or random.random() < 0.3:
            return random.choice(LEAVES[letter].split())
        inner = random.choice(_options(FORMS[letter]))
        is_nested = any(word in form for word in (" for ", "lambda"))
        if (is_nested and ":=" in inner) or any(word in inner for word in getattr(random, "barred", ())):
            return random.choice(LEAVES[letter].split())
        return _fill(random, inner, depth - 1)

    return "".join(part(position, letter) for position, letter in enumerate(form))


def _block(random, depth, in_loop):
    lines = []
    for _ in range(random.randint(1, 3) if depth < 2 else 5):
        if depth == 0 or random.random() < 0.6:
            lines.append(_fill(random, random.choice(_options(SIMPLE)), 2))
            continue
        for part in random.choice(COMPOUND).replace(" | ", " or_ ").split("|"):
            if part in ("S", "L", "M"):
                indent = "        " if part == "M" else "    "
                lines += [indent + line for line in _block(random, depth - 1, in_loop or part == "L")]
            else:
                lines.append(_fill(random, part.replace(" or_ ", " | "), 2))
    if depth < 2 and random.random() < 0.3:
        exit = random.choice(["break", "continue"] * 2 * in_loop + ["return"])
        lines += [f"if {_fill(random, 'B', 1)}:", f"    {exit}"]
    return lines


# The rest of the subset. V stands for a new numpy array of three floats, and Z for a complex number. Both
# sorts of program have attributes that are not declared; numpy's numbers never reach the plain operators.
OBJECTS = """
import cmath, enum, logging
from collections import deque
import numpy as np
LOG = logging.getLogger("programs")
PRICES = {"low": 0.5, "high": 3.0}
MATRIX = np.array([[4.0, 1, 0], [0.5, -3, 1], [0, 2, 5]])

class Gear(enum.Enum):
    A = 1
    B = 2

class Part:
    def __init__(self, level):
        self.level = level

    def fill(self, by):
        self.level = math.tanh(self.level + by)
        return self.level

class Rich(Base):
    def __init__(self):
        super().__init__()
        self.last, self.word, self.gear, self.z = None, "low", Gear.A, 1 + 2j
        self.ring, self.line = deque([1.0], maxlen=3), [0.5, 1.5]
        self.sums, self.parts = {"low": 0.0, "high": 0}, [Part(0.5), Part(-1.0)]

    def total(self):
        numbers = [self.last or 0.5, self.gear.value, self.z.real, self.z.imag, self.ring[-1], self.line[0]]
        return sum(numbers) + self.sums[self.word] + self.parts[1].level + len(self.ring)

class Numeric(Base):
    def __init__(self):
        super().__init__()
        self.v, self.old, self.m = np.array([1.0, -2.0, 0.5]), np.zeros(3), np.eye(3)

    def total(self):
        return float(np.tanh(self.v + 2 * self.old + 3 * self.m.sum(axis=1)) @ [1, 2, 3])
"""
LEAVES |= {
    "V": "self.v.copy() (self.old+0) np.ones(3) (MATRIX[1]*1) (g*1) self.m[:,1].copy()",
    "Z": "self.z 2j",
}
FORMS["V"] = """(V + V); (V * float(F)); (I - V); (V / 4); (-V); np.array([F, F, I], dtype=float); np.abs(V)
    (MATRIX @ V); (V @ self.m.T); V[::-1].copy(); np.where(V > F, V, 0.5); np.clip(V, -1, 2); np.sort(V)
    np.linalg.solve(MATRIX, V); (np.linalg.inv(MATRIX) @ V); np.roll(V, I); np.cumsum(V); np.maximum(V, F)
    np.polyval([0.5, 1], V); np.power(V, 2); (V if B else V); (np.outer(V, V).mean(axis=0))
    (MATRIX[I % 3] * 1); np.append(V[1:], float(F)); np.full(3, float(V.max()))
    np.interp(V, [-1, 0, 2], [3, 1, 2])"""
FORMS[
    "Z"
] = """(Z + Z); (Z * Z); (Z / (Z + 9)); (F - Z); complex(F, I); cmath.rect(2, F); Z.conjugate(); (Z ** 2)
    (Z if B else Z); (-Z)"""
EXTRA = {
    "Rich": """self.last = F if B else None; p = F if self.last is None else self.last + F
        self.word = "low" if B else "high"; q = PRICES[self.word]; self.sums[self.word] += F
        b = self.word == "low" or self.gear is Gear.B; self.gear = Gear.A if B else Gear.B
        self.ring.append(F); self.ring.appendleft(F); p = self.ring.pop() if len(self.ring) > 1 else F
        q = sum(self.ring) + sorted(self.ring)[0]; self.line.append(F)|p = self.line.pop(0)
        p = self.parts[I % 2].fill(F); q = max(part.fill(F) for part in self.parts); self.z = Z / 16
        p = Z.imag; q = (lambda v, s=q: v + p - s)(F); p = inner(F) - inner(I)
        p = sorted(w, reverse=B)[1]; q = {0: 0.5, 2: F}.get(I, 1.5); LOG.info("%s", F)
        try:|    p = F / I|    q = blend(F % I)|except ZeroDivisionError:|    q = F""",
    "Numeric": """self.v = np.tanh(V); self.v += np.tanh(V); self.v[I % 3] = F; self.v[1:] = self.v[:-1]
        g = V
        self.old = V / 8; self.m[I % 3] = np.tanh(V); self.m = self.m.T @ self.m / 16; g[I] = F; g *= 0.5
        self.m[:, 0] -= self.m[1]; self.v[self.v > F] = 0; self.a[:] = np.tanh(V)
        self.y = float(V.mean()); view = self.m.T[1]|view[::2] += F""",
}
# Two more sorts, for what stands in for a library: `Idioms` without numpy, and `Science` with it.
LIBRARIES = """
import dataclasses, functools, heapq, itertools, operator, random, statistics, warnings
from collections import Counter, defaultdict, namedtuple
from datetime import date, datetime, time, timedelta
import pandas as pd
from scipy import interpolate, linalg, optimize, signal, special
EVE = datetime(2023, 12, 30, 22, 15)
KNOTS, HEIGHTS = [-3.0, -1.0, 0.0, 1.5, 4.0], [1.0, 3.0, 2.0, 5.0, 4.5]
SHEET = pd.DataFrame({"x": KNOTS, "y": HEIGHTS, "n": range(5)})
CURVES = [
    interpolate.CubicSpline(KNOTS, HEIGHTS),
    interpolate.UnivariateSpline(KNOTS, HEIGHTS, s=0),
    interpolate.interp1d(KNOTS, HEIGHTS, "cubic"),
    interpolate.interp1d(KNOTS, HEIGHTS, "previous", bounds_error=False, fill_value=(0, 1)),
    np.poly1d([1, -2, 0.5]),
    np.polynomial.Polynomial([1, 2, 3], domain=[0, 5]),
]
SURFACE = interpolate.RectBivariateSpline(KNOTS, KNOTS, np.outer(HEIGHTS, HEIGHTS[::-1]), ky=2)
CUBE = interpolate.RegularGridInterpolator(
    [KNOTS] * 3, np.arange(125.0).reshape(5, 5, 5) ** 0.5, bounds_error=False, fill_value=None
)
SECTIONS = signal.butter(2, 0.3, output="sos")
Pair = namedtuple("Pair", "d q")
HALF = functools.partial(blend, weight=0.5)

@dataclasses.dataclass
class Record:
    size: float
    count: int = 0

def weighted(scale, *terms):
    return scale * sum(terms) + len(terms)

@functools.cache
def doubled(x):
    return 2.0 * x

class Idioms(Base):
    def __init__(self):
        super().__init__()
        self.seen, self.peaks, self.bins, self.tally = set(), {}, defaultdict(float), Counter()
        self.grown, self.past, self.heap, self.events = [0.5], [], [], []
        self.plan, self.logs, self.note = deque([("low", 1.0), ("high", 2.0)]), defaultdict(list), ""
        self.dice, self.now, self.ring = random.Random(7), EVE, deque([1.0, 2.0], maxlen=4)
        self.parts, self.acts = [Part(0.5), Part(-1.0), Part(0.5)], {True: self.on_low, False: self.on_high}

    def on_low(self, x):
        return self.bump(x)

    def on_high(self, x):
        return x - 1.0

    @functools.cached_property
    def first(self):
        return float(self.u)

    def total(self):
        found = len(self.seen) + len(self.events) + len(self.heap) + len(self.plan) + len(self.past)
        found += self.grown[-1] + len(self.grown) + self.ring[0] + self.parts[0].level - self.parts[2].level
        return found + self.dice.random() + self.now.hour

class Science(Numeric):
    def __init__(self):
        super().__init__()
        self.rng, self.legacy = np.random.default_rng(7), np.random.RandomState(7)
        self.mixed = [0.5, 1.0, 2.0]
        self.ring, self.zi = deque([1.0], maxlen=4), np.zeros((1, 2))
        self.phasors = np.array([1 + 0j, 0.9 - 0.1j, 1j])

    def total(self):
        return super().total() + self.rng.random() + self.legacy.rand() + self.mixed[1]
"""
EXTRA["Idioms"] = """self.seen.add(I % 4); self.seen.discard(I % 4); b = I % 4 in self.seen; b = I in {1, I}
    self.peaks[I % 5] = max(self.peaks.get(I % 5, 0.0), F)|p = sum(n * v for n, v in self.peaks.items())
    self.peaks[I % 3] = F|q = self.peaks.pop(I % 3, 0.5); self.bins["a" if B else "b"] += F|q = self.bins["a"]
    self.tally[I % 3] += 1|i = self.tally[1]; self.grown.append(F); self.grown.extend([F, F])
    self.grown += [F]; del self.grown[1:I]; self.grown = self.grown[-1 - I % 3:]
    p = sum([v * 0.5 for v in self.grown if v < F]); p = self.grown[I] + sum(self.grown[I:I])
    self.past.append((t, F, "a" if B else "b"))|q = sum(v for _, v, word in self.past if word == "a")
    self.past.append((t, F, "a"))|self.past = [(s, v, word) for s, v, word in self.past if s > t - 2]
    heapq.heappush(self.heap, (float(F), I % 3))|p = self.heap[-1][0]
    heapq.heappush(self.heap, (float(F), 1))|p, i = heapq.heappop(self.heap)
    self.events.append({"t": t, "word": f"{F:.1f}"}); self.logs["p"].append(F); self.note = f"at {t}: {F}"
    self.plan.append(self.plan.popleft())|p = self.plan[0][1] + PRICES[self.plan[0][0]]
    p = self.dice.gauss(F, 1) + self.dice.uniform(F, F) + self.dice.expovariate(2) + self.dice.choice(w)
    i = self.dice.randint(I % 3, I % 9); self.now += timedelta(hours=F % 9, days=I % 40)
    b = time(7) <= self.now.time() < time(20) or self.now.date() in {date(2024, 1, 1)}
    i = self.now.timetuple().tm_yday + self.now.weekday() + (self.now - EVE).days
    self.ring.append(F)|self.ring.rotate(I)
    self.ring.append(F)|p = round(statistics.pstdev(self.ring) % 9 + 1e-7, 3)
    chosen = [part for part in self.parts if part.level > F]
    |for part in sorted(chosen, key=lambda x: x.level):|    p = p / 2 + part.fill(p)
    q = sorted(self.parts, key=operator.attrgetter("level"), reverse=B)[0].fill(F)
    p, i = min((abs(v - F), n) for n, v in enumerate(w)); p = sorted([(F, I), (F, I)])[0][1]
    kept = []|for v in self.a:|    if v > F:|        kept.append(v)|p = sum(kept) + len(kept)
    w.sort(reverse=B); w.reverse()|i = w.count(0); p, *rest = w|q = rest[1]
    p, q = (v + F for v in self.a[1:])
    p = sum(map(abs, w)) + len(list(filter(lambda v: v > F, w))); p = max(F, F, key=abs)
    p = list(itertools.accumulate(w))[2] + sum(y - x for x, y in itertools.pairwise(w))
    for x, y in itertools.product((0, 1), w):|    p = p / 2 + x * y
    p = functools.reduce(lambda x, y: x / 2 + y, w) + HALF(F, F) + doubled(float(F)) + weighted(0.5, F, F)
    prices = {word: v + F for word, v in PRICES.items()}|p = PRICES[max(prices, key=prices.get)]
    prices = dict(low=F, high=F)|p = prices["low" if B else "high"]; p = Pair(F, F)._replace(q=F).q
    record = Record(F)|if B:|    record.count += 2|p = dataclasses.replace(record, size=F).count + record.size
    p = self.acts[bool(B)](F) + self.first + isinstance(t, (int, float))
    word = "low" if B else "high"|p = getattr(self, f"on_{word}")(F)
    match (bool(B), I):|    case (True, 0):|        p = F|    case (False, _):|        q = F
    try:|    p = math.sqrt(p) + math.log(q)|except ValueError:|    p = F
    try:|    q = TABLE[i] / p|except (IndexError, ZeroDivisionError):|    q = F
    LOG.info("%d and %s" % (i, F) + "{:.2f}".format(F)); p = math.modf(F)[0]"""
EXTRA["Science"] = """g = np.r_[F, V[1:]] * 1.0; g = np.c_[V, V][:, 1] + np.stack([V, V], axis=1)[:, 0]
    p = float(np.block([[MATRIX, V[:, None]], [V, F]]).sum(0)[3]); g = np.pad(V, (2, 0), mode="edge")[1:4]
    g = np.pad(V, 1)[:3] + np.pad(self.m, 1, mode="wrap")[0, :3]; g = np.select([V > F, V < F], [V, F], 0.5)
    g = np.gradient(V, dt) + np.convolve(V, [1, 2], "same") + np.cumprod(np.tanh(V))
    p = float(np.percentile(V, 80) + np.quantile(V, [0.1, 0.5])[0]); g = V[np.argsort(V, kind="stable")]
    g = np.tile(V, 2)[2:5] + np.repeat(V, 2)[1:4] + np.insert(V, I + j, F)[:3]; p = float(np.delete(V, I)[1])
    g = np.heaviside(V, 0.5) + np.nan_to_num(V) + np.sinc(V) + np.fmax(V, F) + np.arcsinh(V)
    i = int(np.digitize(F, KNOTS) + np.searchsorted(KNOTS, V)[1] + np.isin(I, [1, 2]))
    g = np.linalg.matrix_power(MATRIX / 4, I % 5 - 2)[1]
    g = np.kron(MATRIX, self.m)[4, 2:5] + np.tril(self.m)[1]
    g = np.linalg.cholesky(MATRIX @ MATRIX.T + np.diag(np.abs(V)))[2].copy()
    np.fill_diagonal(self.m, np.tanh(V))
    p = float(np.linalg.norm(V, np.inf) + np.nanmean(V) + np.nanmax(V) + np.inner(V, V))
    for n in np.where(V > F)[0]:|    self.v[n] -= 0.25
    mask = V > F|self.v[mask] -= np.tanh(V[mask])|p = float(np.sum(2 * g[mask]) + len(np.flatnonzero(mask)))
    self.v[[0, I]] = F % 2; self.v[j:I] += 0.5; p = float(np.sum(self.v[j:] * 2) + len(MATRIX[0][I:j]))
    p = float(self.v[:j] @ g[: j + B]); np.clip(V, -1, 1, out=self.v); self.v.sort(); g = V.clip(min=F)
    self.m = np.roll(self.m, I, axis=0)|g = np.diff(self.m, axis=0)[0] + np.cumsum(self.m, axis=1)[1]
    g = np.maximum.reduce([V, V]) + np.diff(V, prepend=F) + np.diag(V, 1)[1, 1:] + np.split(np.r_[V, V], 2)[1]
    self.mixed = np.tanh(self.mixed + V); self.mixed = [F % 2, 0.5, 1.0]
    self.ring.append(F % 9)|recent = np.array(self.ring)
    |p = float(np.sqrt(np.mean(recent**2)) + np.diff(recent).sum())
    self.ring.append(F % 9)|p = float(np.polyfit(np.cumsum(np.ones_like(self.ring)), self.ring, 1)[0])
    p = float(np.interp(F, SHEET.x, SHEET["y"]) + SHEET.y.iloc[I])
    p = float(SHEET.iloc[I % 5]["n"] + SHEET.at[I % 5, "x"])
    p = self.rng.normal(F, 2) + self.rng.uniform(-1, 2) + self.rng.weibull(2) + self.rng.exponential(3)
    g = self.rng.normal(V, 0.5) + self.rng.standard_normal(3)
    i = int(self.rng.integers(I, 4) + self.rng.poisson(2))
    i = int(self.rng.choice(3, p=[0.2, 0.3, 0.5])); g = self.legacy.randn(3) + self.legacy.randint(5)
    p = float(CURVES[0](F % 9) + CURVES[1](F % 9) + CURVES[3](F) + CURVES[4](F % 9) + CURVES[5](F % 9))
    p = float(CURVES[2](F)); p = float(SURFACE(F, F)[0, 0] + CUBE((F % 9, F % 9, I % 9)))
    g, self.zi = signal.sosfilt(SECTIONS, np.tanh(V), zi=self.zi); g = signal.lfilter([1, 0.5], [2, -0.4], V)
    try:|    p = optimize.brentq(lambda x: x**3 + x - q, -1, 1)|except ValueError:|    p = F
    p = optimize.bisect(lambda x: x - math.sin(p), -2, 2)
    p = float(optimize.newton(lambda x: x**3 + x - q % 9, 1))
    g = linalg.expm(MATRIX * math.tanh(F))[1] + linalg.solve(MATRIX, V) + special.expit(V) + special.erf(V)
    g = linalg.solve_banded((1, 1), np.array([np.tanh(V), [4, 5, 6], np.tanh(V)]), V)
    self.phasors = np.exp(1j * V) + np.conj(self.phasors) / 2
    |g = np.abs(np.linalg.solve(MATRIX, self.phasors))
    with np.errstate(all="ignore"):|    g = np.linspace(F, F, 3, endpoint=False)"""
WITH_NUMPY = ("Numeric", "Science")
UNLIKE_NUMPY = ("round(", "(B + B)", "sum(")  # these have another meaning for numpy's numbers


def _dealt(random, base):
    """Every statement comes once before any comes again, so that a batch covers them all."""
    while True:
        options = _options(EXTRA[base])
        yield from random.sample(options, len(options))


def _rich_body(random, base, statements):
    lines = (
        ["g = np.zeros(3)"]
        if base in WITH_NUMPY
        else ["def inner(v):", "    return self.bump(v) if b else p"]
    )
    for _ in range(8):
        form = _fill(random, next(statements).replace("|", "\n"), 1 if base == "Science" else 2).split("\n")
        head = random.choice(["", "", "if B:", "for i in range(I % 3):"])
        lines += [_fill(random, head, 1), *(f"    {line}" for line in form)] if head else form
    return lines


def module(random, count, base="Base"):
    """The source of `count` programs, and of the model `All`, which steps the one that `which` names."""
    source = PRELUDE + OBJECTS * (base != "Base") + LIBRARIES * (base in ("Idioms", "Science"))
    random.barred = {"Base": (), "Rich": (":=",), "Numeric": UNLIKE_NUMPY}.get(base, (":=", *UNLIKE_NUMPY))
    statements = _dealt(random, base)
    for number in range(count):
        body = ["p, q, i, j, b, fuel = self.u, 1, 0, self.k, True, 6", "w = [0, self.x, 2]"]
        body += ["if self.k:", "    late = 0.25"]
        body += (
            _block(random, 2, False)
            if base == "Base"
            else [*_rich_body(random, base, statements), "self.y = self.total()"]
        )
        body += ["self.y += p - q + i * j + b + w[0] + w[1] + w[2]"]
        source += f"\nclass Program{number}({base}):\n    def step(self, t, dt):\n"
        source += "".join(f"        {line}\n" for line in body)
    source += "\nclass All(Model):\n    which: int = Input(0)\n"
    source += "".join(f"    m{number} = Program{number}()\n" for number in range(count))
    source += "\n    def step(self, t, dt):\n"
    return source + "".join(
        f"        if self.which == {number}:\n            self.m{number}.step(t, dt)\n"
        for number in range(count)
    )
