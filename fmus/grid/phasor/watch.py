"""Relays and meters, which look at the grid after each internal step."""

import math

_SAMPLES = 50  # in a window


class Shedding:
    """Under-frequency relays, with the same stages at each bus. What is shed stays off."""

    def __init__(self, buses: int, stages: int) -> None:
        self.stages = stages
        self.kept = [1.0] * buses  # the share of each bus's load
        self.waited = [0.0] * (buses * stages + 1)  # -1 once it has tripped

    def trips(self, bus: int, stage: int, is_low: bool, h: float, delay: float) -> bool:
        relay = bus * self.stages + stage
        if self.waited[relay] < 0.0:
            return False
        self.waited[relay] = self.waited[relay] + h if is_low else 0.0
        if is_low and self.waited[relay] >= delay - 1e-9:
            self.waited[relay] = -1.0
            return True
        return False


class RateMeter:
    """The largest mean rate of change of a signal over a moving window."""

    def __init__(self) -> None:
        self.history = [0.0] * _SAMPLES
        self.oldest = 0
        self.wait = self.last = self.largest = 0.0

    def start(self, value: float) -> None:
        for i in range(_SAMPLES):
            self.history[i] = value
        self.wait, self.last, self.largest = 0.0, value, 0.0

    def add(self, value: float, h: float, window: float) -> None:
        while self.wait <= h:
            sample = self.last + (value - self.last) * self.wait / h
            self.largest = max(self.largest, abs(sample - self.history[self.oldest]) / window)
            self.history[self.oldest] = sample
            self.oldest = (self.oldest + 1) % _SAMPLES
            self.wait += window / _SAMPLES
        self.wait, self.last = self.wait - h, value


class SlipMeter:
    """Finds rotors of one island that have moved half a turn apart since they were last in step."""

    def __init__(self, buses: int, units: int) -> None:
        self.angle, self.reference = [0.0] * units, [0.0] * units
        self.least, self.most = [0.0] * buses, [0.0] * buses

    def reset(self) -> None:
        for unit in range(len(self.angle)):
            self.reference[unit] = self.angle[unit]

    def forget(self, island: int) -> None:
        self.least[island], self.most[island] = math.inf, -math.inf

    def has_slipped(self, unit: int, island: int) -> bool:
        moved = self.angle[unit] - self.reference[unit]
        self.least[island], self.most[island] = min(self.least[island], moved), max(self.most[island], moved)
        return self.most[island] - self.least[island] > math.pi
