"""The network's voltages during a run, from its units' currents."""

from fmus.grid.cases.case import Case, Generator
from fmus.grid.phasor.load_flow import LoadFlow
from fmus.grid.phasor.network import Phasors, magnitude, squared

KNEE = 0.7  # per unit; below this voltage, loads and injections behave as impedances
TOLERANCE = 1e-8  # of a nonlinear current, relative to its size
_KEEP, _SECANT, _TANGENT = range(3)  # what becomes of the slopes of the nonlinear currents
_MOST_ITERATIONS = 500


class TransientNetwork(LoadFlow):
    """Solves Y V = I - D(V). Y holds the branches, faults, units' admittances and loads' impedance shares.

    D is the rest of the loads, the injections, and what a current limit holds back. Where there is any, the
    solution is iterated with D's slopes added to Y, and Y is factored again only when that converges slowly.
    """

    def __init__(self, case: Case, units: list[Generator]) -> None:
        super().__init__(case, units)
        count = len(units)
        self.source, self.admittance = Phasors([0j] * count), Phasors([0j] * count)
        self.most_current, self.weight, self.speed = ([0.0] * count for _ in range(3))
        self.running = [False] * count

        self.load, self.injection, self.fault = (Phasors([0j] * self.size) for _ in range(3))
        self.first_voltage = [1.0] * self.size  # at which `load` holds
        self.current_share = self.power_share = self.sensitivity = 0j  # each of active + j reactive power
        self.island_speed, self.island_weight = [0.0] * self.size, [0.0] * self.size
        self.main = 0  # the island with the most inertia
        self.is_watched = [False] * self.size  # the live islands that have load, or else the main one
        self.failed_bus = -1

        self._has_nonlinear, self._is_stale = False, True
        self._scale = [0.0] * self.size  # of each bus's D; 0 if it has never had any
        self._extra, self._last_extra = Phasors([0j] * self.size), Phasors([0j] * self.size)
        # D changes by slope * dV + mirrored * conj(dV).
        self._slope, self._mirrored = Phasors([0j] * self.size), Phasors([0j] * self.size)

    def reconnect(self) -> None:
        """After a change of the branches, or of the units that run."""
        self.connect()
        for bus in range(self.size):
            self.island_weight[bus] = 0.0
        for unit in range(len(self.forms)):
            island = self.island[self.unit_bus[unit]]
            self.island_weight[island] += self.weight[unit] if self.forms[unit] else 0.0
        for bus in range(self.size):
            if self.island_weight[bus] > self.island_weight[self.main]:
                self.main = bus
        self.note_loads(True)

    def note_loads(self, has_new_admittance: bool) -> None:
        """After a change of the loads, faults or injections."""
        self._is_stale = self._is_stale or has_new_admittance
        varies = squared(self.current_share) + squared(self.power_share) + squared(self.sensitivity) > 0.0
        for bus in range(self.size):
            size = magnitude(self.injection.at(bus)) + (magnitude(self.load.at(bus)) if varies else 0.0)
            self._widen(bus, size)
        for unit in range(len(self.forms)):
            self._widen(self.unit_bus[unit], self.most_current[unit])
        self._find_watched()

    def _find_watched(self) -> None:
        has_load = False
        for bus in range(self.size):
            self.is_watched[bus] = False
        for bus in range(self.size):
            if self.live[bus] and (self.load.real[bus] > 0.0 or self.injection.real[bus] < 0.0):
                self.is_watched[self.island[bus]] = has_load = True
        if not has_load:
            self.is_watched[self.main] = True

    def is_at_current_limit(self, unit: int) -> bool:
        if not (self.forms[unit] and self.most_current[unit] > 0.0):
            return False
        current = self.source.at(unit) - self.admittance.at(unit) * self.voltage.at(self.unit_bus[unit])
        return magnitude(current) > self.most_current[unit]

    def _widen(self, bus: int, size: float) -> None:
        if size > self._scale[bus]:
            self._scale[bus], self._has_nonlinear = size, True

    def speed_at(self, bus: int) -> float:
        return self.island_speed[self.island[bus]]

    def solve(self) -> bool:
        """Sets `voltage` and `island_speed`. False if there is no solution."""
        self._find_speeds()
        if not self._has_nonlinear:
            return self._substitute(self._is_stale)
        # Secants approach only a stable solution, but slowly. So they follow a switching, and a failure.
        first_tangent = 4 if self._is_stale else 0
        for iteration in range(_MOST_ITERATIONS):
            self._draw(_KEEP)
            if iteration > 0 and self._has_settled():
                return True
            renews = first_tangent > 0 or iteration >= 3
            if renews:
                self._draw(_TANGENT if first_tangent <= iteration < 12 else _SECANT)
            if not self._substitute(renews):
                return False
        return False

    def _find_speeds(self) -> None:
        for unit in range(len(self.forms)):
            self.island_speed[self.island[self.unit_bus[unit]]] = 0.0
        for unit in range(len(self.forms)):
            if self.forms[unit]:
                island = self.island[self.unit_bus[unit]]
                self.island_speed[island] += self.speed[unit] * self.weight[unit] / self.island_weight[island]

    def _substitute(self, renews: bool) -> bool:
        system = self.system
        if renews and not self._factor():
            self.failed_bus = -1
            return False
        for bus in range(self.size):
            system.x[bus], system.y[bus] = self._extra.real[bus], self._extra.imag[bus]
        if self._has_nonlinear:
            for bus in range(self.size):
                self._last_extra.put(bus, self._extra.at(bus))
        for unit in range(len(self.forms)):
            if self.running[unit]:
                system.x[self.unit_bus[unit]] += self.source.real[unit]
                system.y[self.unit_bus[unit]] += self.source.imag[unit]
        system.solve()
        for bus in range(self.size):
            self.voltage.real[bus], self.voltage.imag[bus] = system.x[bus], system.y[bus]
        return True

    def _factor(self) -> bool:
        system = self.system
        for entry in range(len(self.row)):
            value = self.matrix.at(entry) if self.live[self.row[entry]] else complex(entry < self.size, 0.0)
            system.put(entry, value.real, -value.imag, value.imag, value.real)
        for bus in range(self.size):
            if self.live[bus]:
                fixed = self._load_admittance(bus, complex(1.0, 1.0) - self.current_share - self.power_share)
                self._add_admittance(bus, fixed + self.fault.at(bus) + self._slope.at(bus))
                mirrored = self._mirrored.at(bus)
                system.add(bus, mirrored.real, mirrored.imag, mirrored.imag, -mirrored.real)
        for unit in range(len(self.forms)):
            if self.forms[unit]:
                self._add_admittance(self.unit_bus[unit], self.admittance.at(unit))
        self._is_stale = not system.factor()
        return not self._is_stale

    def _add_admittance(self, bus: int, value: complex) -> None:
        self.system.add(bus, value.real, -value.imag, value.imag, value.real)

    def _load_admittance(self, bus: int, factors: complex) -> complex:
        power, level = _each(self.load.at(bus), factors), self.first_voltage[bus]
        return power.conjugate() * (1.0 / (level * level))

    def _draw(self, slopes: int) -> None:
        """Sets `_extra`, the right side that goes with the slopes in the matrix."""
        if slopes != _KEEP:
            self._slope.clear()
            self._mirrored.clear()
        for bus in range(self.size):
            self._extra.put(bus, 0j)
            if self._scale[bus] > 0.0 and self.live[bus]:
                self._draw_load(bus, slopes)
        for unit in range(len(self.forms)):
            if self.most_current[unit] > 0.0 and self.forms[unit]:
                self._limit_current(unit, slopes)
        for bus in range(self.size):
            if self._scale[bus] > 0.0:
                voltage = self.voltage.at(bus)
                self._extra.add(
                    bus, self._slope.at(bus) * voltage + self._mirrored.at(bus) * voltage.conjugate()
                )

    def _draw_load(self, bus: int, slopes: int) -> None:
        voltage, knee = self.voltage.at(bus), min(KNEE, self.first_voltage[bus])
        level = max(magnitude(voltage), knee)
        ratio, change = self.first_voltage[bus] / level, self.sensitivity * self.speed_at(bus)
        factors = complex(1.0, 1.0) + change
        linear, constant = (
            _each(factors, self.current_share) * ratio,
            _each(factors, self.power_share) * (ratio * ratio),
        )
        quadratic = _each(change, complex(1.0, 1.0) - self.current_share - self.power_share)
        injected = self.injection.at(bus).conjugate() * (1.0 / (level * level))
        admittance = self._load_admittance(bus, quadratic + linear + constant) - injected
        self._extra.add(bus, -admittance * voltage)
        if slopes != _KEEP:
            self._slope.add(bus, admittance)
        if slopes == _TANGENT and level > knee:
            half = injected - self._load_admittance(bus, 0.5 * linear + constant)  # of V d(admittance)/dV
            self._slope.add(bus, half)
            self._mirrored.add(bus, half * voltage * voltage * (1.0 / (level * level)))

    def _limit_current(self, unit: int, slopes: int) -> None:
        bus, admittance = self.unit_bus[unit], self.admittance.at(unit)
        current = self.source.at(unit) - admittance * self.voltage.at(bus)
        size = magnitude(current)
        if size > self.most_current[unit]:
            share = self.most_current[unit] / size
            self._extra.add(bus, (share - 1.0) * current)
            if slopes != _KEEP:
                self._slope.add(bus, (share - 1.0) * admittance)
            if slopes == _TANGENT:
                self._slope.add(bus, -0.5 * share * admittance)
                self._mirrored.add(
                    bus, -0.5 * share / (size * size) * current * current * admittance.conjugate()
                )

    def _has_settled(self) -> bool:
        for bus in range(self.size):
            allowed = TOLERANCE * self._scale[bus]
            if not squared(self._extra.at(bus) - self._last_extra.at(bus)) <= allowed * allowed:
                self.failed_bus = bus
                return False
        return True


def _each(first: complex, second: complex) -> complex:
    """The product of the real parts, and that of the imaginary parts."""
    return complex(first.real * second.real, first.imag * second.imag)
