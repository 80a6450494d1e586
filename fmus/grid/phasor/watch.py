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
    """The largest mean rate of change over a moving window, of the frequency of each unit's island."""

    def __init__(self, units: int) -> None:
        self.history = [0.0] * (units * _SAMPLES)
        self.present, self.last = [0.0] * units, [0.0] * units  # Hz; 0 while it is off
        self.counts = [False] * units
        self.oldest = 0
        self.wait = self.largest = 0.0

    def follow(self, unit: int, value: float, counts: bool) -> None:
        """Before each `add`. A unit that has just connected has no past."""
        if self.present[unit] == 0.0 and value != 0.0:
            self.last[unit] = value
            for i in range(unit * _SAMPLES, (unit + 1) * _SAMPLES):
                self.history[i] = value
        self.present[unit], self.counts[unit] = value, counts

    def add(self, h: float, window: float) -> None:
        while self.wait <= h:
            for unit in range(len(self.present)):
                sample = self.last[unit] + (self.present[unit] - self.last[unit]) * self.wait / h
                slot = unit * _SAMPLES + self.oldest
                if self.counts[unit]:
                    self.largest = max(self.largest, abs(sample - self.history[slot]) / window)
                self.history[slot] = sample
            self.oldest = (self.oldest + 1) % _SAMPLES
            self.wait += window / _SAMPLES
        self.wait -= h
        for unit in range(len(self.present)):
            self.last[unit] = self.present[unit]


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
