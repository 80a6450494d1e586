"""A network as every file format gives it: per unit of one base power, with buses by their position."""

import cmath
import re
from collections import Counter
from dataclasses import dataclass, field

from cosim.base.errors import SetupError

LINK = 1e-6j  # the impedance of a closed switch, or of a branch that has none
NO_LIMIT = 1e9


@dataclass
class Bus:
    name: str  # empty for a point inside a device, which gets no ports
    number: int
    voltage: float = 1.0  # where the power flow starts
    angle: float = 0.0
    shunt: complex = 0j


@dataclass
class Branch:
    """A π section, behind an ideal transformer at its start that divides the voltage by `ratio`."""

    name: str
    start: int
    end: int
    impedance: complex
    start_shunt: complex = 0j
    end_shunt: complex = 0j
    ratio: complex = 1 + 0j
    rating: float = 0.0  # a current; 0 for none
    connected: bool = True
    end_rating: float = 0.0  # if it differs

    def admittances(self) -> tuple[complex, complex, complex, complex]:
        """Its admittance matrix, by rows."""
        series = 1 / (self.impedance if abs(self.impedance) > 1e-13 else LINK)
        own = (series + self.start_shunt) / abs(self.ratio) ** 2
        return own, -series / self.ratio.conjugate(), -series / self.ratio, series + self.end_shunt


@dataclass
class Load:
    """It takes power + current * V + impedance * V² in the power flow."""

    name: str
    bus: int
    power: complex
    current: complex = 0j
    impedance: complex = 0j
    connected: bool = True


@dataclass
class Injection:
    name: str
    bus: int
    power: complex = 0j


@dataclass
class Generator:
    name: str
    bus: int
    power: complex
    voltage: float  # that it holds; 0 if it gives its reactive power instead
    rating: float
    is_slack: bool = False
    impedance: complex = 0j  # on its own rating; 0 if the file has none
    least_reactive: float = -NO_LIMIT
    most_reactive: float = NO_LIMIT
    connected: bool = True
    is_external: bool = False  # it stands for a grid beyond the file


@dataclass
class Case:
    base: float  # kVA
    frequency: float = 0.0  # Hz; 0 if the file has none
    buses: list[Bus] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    injections: list[Injection] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _positions: dict[int, int] = field(default_factory=dict)
    _counts: Counter[str] = field(default_factory=Counter)

    def add_bus(self, number: int, voltage: float = 1.0, angle: float = 0.0, name: str = "") -> Bus:
        if number in self._positions:
            raise SetupError(f"there are two buses {number}. Give each a number of its own.")
        self._positions[number] = len(self.buses)
        self.buses.append(Bus(name or port_name("bus", number), number, voltage or 1.0, angle))
        return self.buses[-1]

    def add_inner_bus(self, voltage: float = 1.0, angle: float = 0.0) -> int:
        self.buses.append(Bus("", -1, voltage or 1.0, angle))
        return len(self.buses) - 1

    def position(self, number: int) -> int:
        if number not in self._positions:
            raise SetupError(f"there is no bus {number}. Add it, or correct the number.")
        return self._positions[number]

    def flat_angles(self) -> list[float]:
        """From the slack's angle and the transformers' shifts. With no slack, the largest unit's."""
        neighbours: list[list[tuple[int, float]]] = [[] for _ in self.buses]
        for branch in (one for one in self.branches if one.connected):
            shift = cmath.phase(branch.ratio)
            neighbours[branch.start].append((branch.end, -shift))
            neighbours[branch.end].append((branch.start, shift))
        running = [one for one in self.generators if one.connected]
        angles = {one.bus: self.buses[one.bus].angle for one in running if one.is_slack}

        def spread(reached: list[int]) -> None:
            for bus in reached:  # which grows
                for other, shift in neighbours[bus]:
                    if other not in angles:
                        angles[other] = angles[bus] + shift
                        reached.append(other)

        spread(list(angles))
        for unit in sorted(self.generators, key=lambda one: (not one.connected, -one.rating)):
            angles.setdefault(unit.bus, self.buses[unit.bus].angle)
            spread([unit.bus])
        return [float(angles.get(position, bus.angle)) for position, bus in enumerate(self.buses)]

    def next_name(self, kind: str, *buses: int) -> str:
        """For formats without ids: devices of a kind at the same buses count from 1."""
        stem = port_name(kind, *buses)
        self._counts[stem] += 1
        return f"{stem}_{self._counts[stem]}"


def port_name(*parts: object) -> str:
    return "_".join(re.sub(r"[^A-Za-z0-9_]", "_", str(part).strip()) for part in parts)
