"""The admittance matrix and the islands of a network whose branches open and close."""

import math
from collections.abc import Iterable

from fmus.grid.cases.case import Case, Generator
from fmus.grid.phasor.sparse import SparseSystem


class Phasors:
    """A list of complex numbers that C can index during the run."""

    def __init__(self, values: Iterable[complex]) -> None:
        numbers = list(map(complex, values))
        self.real, self.imag = [one.real for one in numbers], [one.imag for one in numbers]

    def at(self, i: int) -> complex:
        return complex(self.real[i], self.imag[i])

    def put(self, i: int, value: complex) -> None:
        self.real[i], self.imag[i] = value.real, value.imag

    def add(self, i: int, value: complex) -> None:
        self.real[i] += value.real
        self.imag[i] += value.imag

    def clear(self) -> None:
        for i in range(len(self.real)):
            self.real[i] = self.imag[i] = 0.0


def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def magnitude(value: complex) -> float:
    """Faster than abs, which guards against an overflow that per-unit values never reach."""
    return math.sqrt(value.real * value.real + value.imag * value.imag)


class Network:
    """All values are per unit of the case's base. A unit is a generator or a converter."""

    def __init__(self, case: Case, units: list[Generator]) -> None:
        self.size, branches = len(case.buses), case.branches
        self.system = SparseSystem(self.size, [(one.start, one.end) for one in branches])
        entries = self.system.entries()
        self.row, self.column = [row for row, _ in entries], [column for _, column in entries]
        self.matrix = Phasors([0j] * len(entries))
        self.shunt = Phasors(bus.shunt for bus in case.buses)
        self.voltage = Phasors([0j] * self.size)

        self.start, self.end = [one.start for one in branches], [one.end for one in branches]
        self.closed = [one.connected for one in branches]
        self.start_rating = [float(one.rating) for one in branches]
        self.end_rating = [float(one.end_rating or one.rating) for one in branches]
        self.stamp = Phasors(value for one in branches for value in one.admittances())
        ends = [(one.start, one.end) for one in branches]
        self.stamp_entry = [entries[row, column] for pair in ends for row in pair for column in pair]

        self.unit_bus = [one.bus for one in units]
        self.forms = [one.connected for one in units]  # whether it is on, and can hold up an island
        self.island = [0] * self.size  # the lowest bus of each bus's island
        self.live = [False] * self.size
        self.islands = 0

    def connect(self) -> None:
        """Follow `closed` and `forms`."""
        self.matrix.clear()
        for bus in range(self.size):
            self.island[bus], self.live[bus] = bus, False
            self.matrix.put(bus, self.shunt.at(bus))
        for branch in range(len(self.closed)):
            if self.closed[branch]:
                first, second = self._root(self.start[branch]), self._root(self.end[branch])
                self.island[max(first, second)] = min(first, second)
                for part in range(4 * branch, 4 * branch + 4):
                    self.matrix.add(self.stamp_entry[part], self.stamp.at(part))
        self.islands = 0
        for unit in range(len(self.forms)):
            root = self._root(self.unit_bus[unit])
            if self.forms[unit] and not self.live[root]:
                self.live[root] = True
                self.islands += 1
        for bus in range(self.size):
            self.island[bus] = self._root(bus)
            self.live[bus] = self.live[self.island[bus]]

    def _root(self, bus: int) -> int:
        while self.island[bus] != bus:
            self.island[bus] = self.island[self.island[bus]]
            bus = self.island[bus]
        return bus

    def currents(self, branch: int) -> tuple[complex, complex]:
        """Into the branch, at its start and at its end."""
        if not self.closed[branch]:
            return 0j, 0j
        start, end, at = self.voltage.at(self.start[branch]), self.voltage.at(self.end[branch]), 4 * branch
        return (
            self.stamp.at(at) * start + self.stamp.at(at + 1) * end,
            self.stamp.at(at + 2) * start + self.stamp.at(at + 3) * end,
        )

    def loading(self, branch: int) -> float:
        if self.start_rating[branch] <= 0.0:
            return 0.0
        start, end = self.currents(branch)
        return max(magnitude(start) / self.start_rating[branch], magnitude(end) / self.end_rating[branch])

    def losses(self) -> float:
        total = 0.0
        for branch in range(len(self.closed)):
            start, end = self.currents(branch)
            total += (self.voltage.at(self.start[branch]) * start.conjugate()).real
            total += (self.voltage.at(self.end[branch]) * end.conjugate()).real
        return total
