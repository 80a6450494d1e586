# mypy: allow-untyped-defs, allow-untyped-calls
"""Python's random generator, written again in the subset. It gives the same numbers, bit for bit."""

import random


class Bits:
    """The state of a random generator."""


class Twister(Bits):
    """The Mersenne Twister MT19937 (Matsumoto and Nishimura 1998)."""

    def __init__(self, words, position):
        self.words, self.position = words, position

    def word(self):
        words = self.words
        if self.position >= 624:
            for i in range(624):
                mixed = words[i] & 0x80000000 | words[(i + 1) % 624] & 0x7FFFFFFF
                words[i] = words[(i + 397) % 624] ^ mixed >> 1 ^ (0x9908B0DF if mixed & 1 else 0)
            self.position = 0
        y = words[self.position]
        self.position += 1
        y ^= y >> 11
        y ^= y << 7 & 0x9D2C5680
        y ^= y << 15 & 0xEFC60000
        return y ^ y >> 18

    def fraction(self):
        high = self.word() >> 5
        return float(high << 26 | self.word() >> 6) / 2.0**53


class Random:
    """random.Random. Its distributions are translated from Python's own source."""

    def __init__(self, bits, gauss_next):
        self.bits, self.gauss_next = bits, gauss_next

    uniform, gauss, normalvariate = random.Random.uniform, random.Random.gauss, random.Random.normalvariate
    expovariate, weibullvariate = random.Random.expovariate, random.Random.weibullvariate
    lognormvariate, gammavariate = random.Random.lognormvariate, random.Random.gammavariate
    betavariate, triangular = random.Random.betavariate, random.Random.triangular

    def random(self):
        return float(self.bits.fraction())

    def randrange(self, start, stop=None):
        low, count = (0, start) if stop is None else (start, stop - start)
        if count <= 0:
            raise ValueError("there is nothing to choose from")
        size = 1
        while count >> size:
            size += 1
        while True:
            drawn = self.bits.word() >> max(32 - size, 0)
            if size > 32:
                drawn |= self.bits.word() >> 64 - size << 32
            if drawn < count:
                return int(low + drawn)

    def randint(self, a, b):
        return self.randrange(a, b + 1)

    def choice(self, seq):
        return seq[self.randrange(len(seq))]
