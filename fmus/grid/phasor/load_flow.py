"""The power flow, by Newton's method in polar form (Tinney and Hart 1967)."""

import cmath

from cosim.base.errors import RunError
from fmus.grid.cases.case import Case, Generator
from fmus.grid.phasor.network import Network, Phasors

TOLERANCE = 1e-9  # of the last correction, in radians and per unit
MOST_ITERATIONS = 40
LONGEST_CORRECTION = 0.5
NO_SOLUTION = (
    "the power flow did not converge: the network cannot carry these injections. "
    "Reduce them, or check the impedances and units in the network file"
)
LOW_VOLTAGE = 0.5  # per unit; a solution below this gets a warning
TOO_LOW = (
    "The power flow's lowest voltage is %.3f pu, which is no normal operating point. "
    "Check the loads, and the impedances and units in the network file."
)
_TRUSTED_VOLTAGE = 0.85  # per unit; below this, another start may find a higher solution
_FROM_FILE, _NO_LOAD, _FLAT = range(3)  # the starts, in the order in which they are tried


class NoSolution(RunError, ValueError):
    """A power flow that does not converge."""


class LoadFlow(Network):
    """Each bus takes `constant + linear * V + quadratic * V²`, and its units give their `schedule`.

    A unit with a `setpoint` holds its bus at that voltage. An island whose slack unit is off takes its
    largest unit as the slack. Units on one bus share what they give beyond their schedules by their ratings.
    """

    def __init__(self, case: Case, units: list[Generator]) -> None:
        super().__init__(case, units)
        self.constant, self.linear, self.quadratic = (Phasors([0j] * self.size) for _ in range(3))
        self.schedule = Phasors(one.power for one in units)
        self.output = Phasors([0j] * len(units))
        self.setpoint = [float(one.voltage) for one in units]
        self.rating = [float(one.rating) for one in units]
        self.is_slack = [one.is_slack for one in units]
        self.least_reactive = [float(one.least_reactive) for one in units]
        self.most_reactive = [float(one.most_reactive) for one in units]
        self.first_level = [float(bus.voltage) for bus in case.buses]
        self.first_angle = [float(bus.angle) for bus in case.buses]
        self.flat_angle = case.flat_angles()

        self.level, self.angle = [0.0] * self.size, [0.0] * self.size
        self.balances = [False] * len(units)
        self.regulates = [False] * len(units)
        self.at_limit = [0] * len(units)  # 1 at its most reactive power, and -1 at its least
        self.balancing = [0.0] * self.size  # the rating of each bus's units that balance
        self.regulating = [0.0] * self.size
        self.chosen = [0] * self.size
        self.missing = Phasors([0j] * self.size)  # the power that each bus lacks

    def solve_flow(self, with_limits: bool) -> bool:
        """Sets `voltage` and `output`, after `connect`. False if there is no solution.

        The equations also have low-voltage solutions, so a doubtful one is compared with other starts'.
        """
        start, best, best_level, is_last = _FROM_FILE, -1, 0.0, False
        while True:
            level = self.lowest_level() if self._solve_from(start, with_limits) else 0.0
            if is_last or level >= _TRUSTED_VOLTAGE:
                return level > 0.0
            if level > best_level + 1e-6:
                best, best_level = start, level
            if start < _FLAT:
                start += 1
            elif best < 0:
                return False
            else:
                start, is_last = best, True

    def lowest_level(self) -> float:
        lowest = 1.0
        for bus in range(self.size):
            if self.live[bus]:
                lowest = min(lowest, self.level[bus])
        return lowest

    def _start_without_load(self) -> bool:
        """Solves Y V = 0 between the buses that are held, so that no short branch starts with a voltage."""
        system = self.system
        for entry in range(len(self.row)):
            bus = self.row[entry]
            is_held = self.regulating[bus] > 0.0 or not self.live[bus]
            value = complex(entry < self.size, 0.0) if is_held else self.matrix.at(entry)
            system.put(entry, value.real, -value.imag, value.imag, value.real)
        for bus in range(self.size):
            held = cmath.rect(self.level[bus] if self.regulating[bus] > 0.0 else 0.0, self.angle[bus])
            system.x[bus], system.y[bus] = held.real, held.imag
        if not system.factor():
            return False
        system.solve()
        for bus in range(self.size):
            if self.live[bus] and self.regulating[bus] == 0.0:
                voltage = complex(system.x[bus], system.y[bus])
                self.level[bus], self.angle[bus] = abs(voltage), cmath.phase(voltage)
        return True

    def _solve_from(self, start: int, with_limits: bool) -> bool:
        self.choose_slacks()
        for bus in range(self.size):
            self.level[bus] = self.first_level[bus] if start == _FROM_FILE else 1.0
            self.angle[bus] = self.first_angle[bus] if start == _FROM_FILE else self.flat_angle[bus]
        if start == _NO_LOAD:
            self._assign_roles()
            if not self._start_without_load():
                return False
        for _ in range(MOST_ITERATIONS):
            self._assign_roles()
            if not self._iterate():
                return False
            self._share()
            if not with_limits or not self._apply_limits():
                return True
        return False

    def is_beyond_limits(self, unit: int) -> bool:
        reactive = self.output.imag[unit]
        is_within = self.least_reactive[unit] - 1e-7 <= reactive <= self.most_reactive[unit] + 1e-7
        return self.regulates[unit] and not is_within

    def choose_slacks(self) -> None:
        for bus in range(self.size):
            self.chosen[bus] = -1
        for unit in range(len(self.forms)):
            island = self.island[self.unit_bus[unit]]
            best = self.chosen[island]
            if self.forms[unit] and (
                best < 0
                or self.is_slack[unit]
                or (not self.is_slack[best] and self.rating[unit] > self.rating[best])
            ):
                self.chosen[island] = unit
        for unit in range(len(self.forms)):
            is_chosen = self.chosen[self.island[self.unit_bus[unit]]] == unit
            self.balances[unit] = self.forms[unit] and (self.is_slack[unit] or is_chosen)
            self.at_limit[unit] = 0

    def _assign_roles(self) -> None:
        for bus in range(self.size):
            self.balancing[bus] = self.regulating[bus] = 0.0
        for unit in range(len(self.forms)):
            bus, power = self.unit_bus[unit], self.schedule.at(unit)
            is_free = self.setpoint[unit] > 0.0 and self.at_limit[unit] == 0
            self.regulates[unit] = self.balances[unit] or (self.forms[unit] and is_free)
            if self.at_limit[unit] != 0:
                limit = self.most_reactive[unit] if self.at_limit[unit] > 0 else self.least_reactive[unit]
                power = complex(power.real, limit)
            self.output.put(unit, power if self.forms[unit] else 0j)
            if self.regulates[unit]:
                if self.regulating[bus] == 0.0 and is_free:  # the first on a bus sets its voltage
                    self.level[bus] = self.setpoint[unit]
                self.regulating[bus] += self.rating[unit]
            if self.balances[unit]:
                self.balancing[bus] += self.rating[unit]

    def _iterate(self) -> bool:
        system = self.system
        for _ in range(MOST_ITERATIONS):
            self._linearise()
            if not system.factor():
                return False
            system.solve()
            longest = 0.0
            for bus in range(self.size):
                longest = max(longest, abs(system.x[bus]), abs(system.y[bus]))
            share = LONGEST_CORRECTION / max(longest, LONGEST_CORRECTION)
            for bus in range(self.size):
                self.angle[bus] -= share * system.x[bus]
                self.level[bus] *= 1.0 - share * system.y[bus]
            if longest < TOLERANCE:
                self._linearise()
                return True
        return False

    def _linearise(self) -> None:
        """`missing`, and its derivatives by each angle and by the logarithm of each voltage."""
        system = self.system
        for bus in range(self.size):
            level = self.level[bus] if self.live[bus] else 0.0
            self.voltage.put(bus, cmath.rect(level, self.angle[bus]))
            linear = self.linear.at(bus) * level
            quadratic = (self.quadratic.at(bus) + self.matrix.at(bus).conjugate()) * (level * level)
            self.missing.put(bus, self.constant.at(bus) + linear + quadratic)
            slope = linear + 2.0 * quadratic
            system.put(bus, 0.0, slope.real, 0.0, slope.imag)
        for unit in range(len(self.forms)):
            self.missing.add(self.unit_bus[unit], -self.output.at(unit))
        for entry in range(self.size, len(self.row)):
            bus = self.row[entry]
            current = self.matrix.at(entry) * self.voltage.at(self.column[entry])
            flow = self.voltage.at(bus) * current.conjugate()
            self.missing.add(bus, flow)
            system.add(bus, -flow.imag, flow.real, flow.real, flow.imag)
            system.put(entry, flow.imag, flow.real, -flow.real, flow.imag)
        for bus in range(self.size):
            system.x[bus], system.y[bus] = self.missing.real[bus], self.missing.imag[bus]
        for entry in range(len(self.row)):  # what is held gets the equation "no correction"
            bus, own = self.row[entry], float(entry < self.size)
            if self.balancing[bus] > 0.0 or not self.live[bus]:
                system.a[entry], system.b[entry], system.x[bus] = own, 0.0, 0.0
            if self.regulating[bus] > 0.0 or not self.live[bus]:
                system.c[entry], system.d[entry], system.y[bus] = 0.0, own, 0.0

    def _share(self) -> None:
        for unit in range(len(self.forms)):
            bus = self.unit_bus[unit]
            if self.balances[unit]:
                self.output.real[unit] += self.missing.real[bus] * self.rating[unit] / self.balancing[bus]
            if self.regulates[unit]:
                self.output.imag[unit] += self.missing.imag[bus] * self.rating[unit] / self.regulating[bus]

    def _apply_limits(self) -> bool:
        """Whether a unit has reached a reactive limit or, failing that, has left one."""
        has_changed = False
        for unit in range(len(self.forms)):
            if self.is_beyond_limits(unit) and not self.balances[unit]:
                self.at_limit[unit] = 1 if self.output.imag[unit] > self.most_reactive[unit] else -1
                has_changed = True
        if has_changed:
            return True
        for unit in range(len(self.forms)):
            bus = self.unit_bus[unit]
            if (
                self.regulating[bus] == 0.0
                and self.at_limit[unit] * (self.level[bus] - self.setpoint[unit]) > 1e-7
            ):
                self.at_limit[unit], has_changed = 0, True
        return has_changed
