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
    return [option.strip() for line in text.splitlines() for option in line.split(";")]


def _fill(random, form, depth):
    def part(position, letter):
        around = form[max(position - 1, 0) : position] + form[position + 1 : position + 2]
        if letter not in FORMS or any(c.isalpha() for c in around):
            return letter
        if depth == 0 or random.random() < 0.3:
            return random.choice(LEAVES[letter].split())
        inner = random.choice(_options(FORMS[letter]))
        if " for " in form and ":=" in inner:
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


def module(random, count):
    """The source of `count` programs, and of the model `All`, which steps the one that `which` names."""
    source = PRELUDE
    for number in range(count):
        body = ["p, q, i, j, b, fuel = self.u, 1, 0, self.k, True, 6", "w = [0, self.x, 2]"]
        body += ["if self.k:", "    late = 0.25", *_block(random, 2, False)]
        body += ["self.y += p - q + i * j + b + w[0] + w[1] + w[2]"]
        source += f"\nclass Program{number}(Base):\n    def step(self, t, dt):\n"
        source += "".join(f"        {line}\n" for line in body)
    source += "\nclass All(Model):\n    which: int = Input(0)\n"
    source += "".join(f"    m{number} = Program{number}()\n" for number in range(count))
    source += "\n    def step(self, t, dt):\n"
    return source + "".join(
        f"        if self.which == {number}:\n            self.m{number}.step(t, dt)\n"
        for number in range(count)
    )
