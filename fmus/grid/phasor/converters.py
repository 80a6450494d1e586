"""Generic converters at the fundamental frequency. All their defaults are assumptions."""

import cmath
import math

from cosim import Parameter
from fmus.grid.phasor.blocks import Constant, Integrator, clipped
from fmus.grid.phasor.network import magnitude, squared
from fmus.grid.phasor.unit import Unit

_LEAST_VOLTAGE = 0.01  # by which a power is divided
_WIDEST_LOCK = 0.2  # the speed deviation that a phase-locked loop follows
_LOWEST_EMF, _HIGHEST_EMF = 0.5, 1.4
_RELIEF_RATE = 5.0  # 1/s; how fast a grid-forming converter backs off from a power limit


class GridConverter(Unit):
    """What both kinds are told, per unit of their rating."""

    current_limit: float = Constant(1.2, "1", "Per unit of the rated current", min=1e-6)

    energy = Integrator()  # since the last communication point
    _setpoint = 0j
    _most = _least = 0.0

    def command(self, setpoint: complex, max_discharge: float, max_charge: float) -> None:
        self._setpoint = setpoint / self.rating
        self._most = clipped(max_discharge / self.rating, 0.0, 1.0)
        self._least = -clipped(max_charge / self.rating, 0.0, 1.0)
        self.energy.value = 0.0

    def held_voltage(self) -> float:
        """In the power flow; 0 for none."""
        return 0.0

    def steady_power(self, voltage: float) -> complex:
        """In the power flow."""
        return complex(clipped(self._setpoint.real, self._least, self._most), self._setpoint.imag)

    def keep_share(self, power: float) -> None:
        """It starts with this power, from the power flow."""

    def deliver(self, power: complex) -> None:
        self._power, self.energy.rate = power, power.real

    def unrest(self) -> float:
        self.energy.rate = 0.0
        return super().unrest()


class GridFollowing(GridConverter):
    """A current source, which a phase-locked loop keeps in step with the voltage."""

    forms_grid = False

    droop: float = Parameter(0.0, "1", min=0.0, description="Frequency change for rated power; 0 for none")
    deadband: float = Parameter(0.0, "Hz", min=0.0, description="Of the droop, to either side")
    voltage_droop: float = Constant(0.0, "1", "Voltage change for rated reactive power; 0 for none", min=0.0)
    voltage_setpoint: float = Parameter(
        1.0, "1", min=0.1, description="At which it gives its reactive setpoint"
    )
    reactive_priority: bool = Parameter(True, "1", description="At the limit, the active current gives way")
    lag: float = Constant(0.02, "s", "Of the current control", min=1e-4)
    lock_rate: float = Constant(20.0, "rad/s", "Natural frequency of the phase-locked loop", min=1e-3)

    active = Integrator()
    reactive = Integrator()
    _axis = 0j

    def wanted_current(self, voltage: float, response: float) -> complex:
        """Active + j reactive, with this much power beyond the setpoint."""
        level, limit = max(voltage, _LEAST_VOLTAGE), self.current_limit
        support = (self.voltage_setpoint - voltage) / self.voltage_droop if self.voltage_droop > 0.0 else 0.0
        active = clipped(self._setpoint.real + response, self._least, self._most) / level
        reactive = (self._setpoint.imag + support) / level
        first = clipped(reactive if self.reactive_priority else active, -limit, limit)
        room = math.sqrt(max(limit * limit - first * first, 0.0))
        second = clipped(active if self.reactive_priority else reactive, -room, room)
        return complex(second, first) if self.reactive_priority else complex(first, second)

    def steady_power(self, voltage: float) -> complex:
        return voltage * self.wanted_current(voltage, 0.0)

    def start(self, voltage: complex, power: complex, speed: float) -> None:
        level = max(magnitude(voltage), _LEAST_VOLTAGE)
        self.angle.start(cmath.phase(voltage))
        self.speed.start(speed, -_WIDEST_LOCK, _WIDEST_LOCK)
        self.active.start(power.real / level)
        self.reactive.start(power.imag / level)

    def source(self) -> complex:
        self._axis = cmath.rect(1.0, self.angle.value)
        return complex(self.active.value, -self.reactive.value) * self._axis

    def respond(self, voltage: complex, frame: float, nominal: float) -> None:
        seen, speed = voltage * self._axis.conjugate(), self.speed.value
        self.deliver(seen * complex(self.active.value, self.reactive.value))
        # The loop is critically damped. In a deep dip it sees mostly itself, so its integrator fades out.
        self.angle.rate = nominal * (speed - frame) + 2.0 * self.lock_rate * seen.imag
        self.speed.rate = self.lock_rate * self.lock_rate * seen.imag * min(squared(seen), 1.0) / nominal
        band = math.tau * self.deadband / nominal
        response = (clipped(speed, -band, band) - speed) / self.droop if self.droop > 0.0 else 0.0
        wanted = self.wanted_current(magnitude(voltage), response)
        self.active.lag(wanted.real, self.lag)
        self.reactive.lag(wanted.imag, self.lag)


class GridForming(GridConverter):
    """A virtual synchronous machine (D'Arco and Suul 2014): a voltage behind an impedance, with droop."""

    inertia: float = Constant(2.0, "s", "Virtual inertia constant H", min=1e-3)
    droop: float = Parameter(0.02, "1", min=1e-4, description="Frequency change for rated power")
    voltage_droop: float = Parameter(
        0.05, "1", min=0.0, description="Voltage change for rated reactive power"
    )
    voltage_setpoint: float = Constant(1.0, "1", "That it holds in the power flow", min=0.1)
    voltage_time: float = Constant(0.1, "s", "Integral time of the voltage control", min=1e-3)
    resistance: float = Constant(0.015, "1", "Of the coupling", min=0.0)
    reactance: float = Constant(0.15, "1", "Of the coupling", min=1e-6)

    emf = Integrator()
    discharge_relief = Integrator()
    charge_relief = Integrator()
    _bias = _order = 0.0
    _admittance = _inner = 0j

    def weight(self) -> float:
        return self.inertia

    def admittance(self) -> complex:
        return 1.0 / complex(self.resistance, self.reactance)

    def most_current(self) -> float:
        return self.current_limit

    def held_voltage(self) -> float:
        return self.voltage_setpoint

    def keep_share(self, power: float) -> None:
        self._bias = power - self.steady_power(1.0).real

    def start(self, voltage: complex, power: complex, speed: float) -> None:
        self._admittance = self.admittance()
        emf = voltage + (power / voltage).conjugate() / self._admittance
        self._order = magnitude(voltage) + self.voltage_droop * (power.imag - self._setpoint.imag)
        self.angle.start(cmath.phase(emf))
        self.speed.start(speed)
        self.emf.start(magnitude(emf), _LOWEST_EMF, _HIGHEST_EMF)
        self.discharge_relief.start(0.0, low=0.0)
        self.charge_relief.start(0.0, low=0.0)

    def source(self) -> complex:
        self._inner = cmath.rect(self.emf.value, self.angle.value)
        return self._inner * self._admittance

    def respond(self, voltage: complex, frame: float, nominal: float) -> None:
        current, speed = (self._inner - voltage) * self._admittance, self.speed.value
        share = self.current_limit / max(magnitude(current), self.current_limit)
        power = voltage * current.conjugate() * share
        self.deliver(power)
        order = (
            self.steady_power(1.0).real + self._bias - self.discharge_relief.value + self.charge_relief.value
        )
        self.angle.rate = nominal * (speed - frame)
        self.speed.rate = (order - power.real - speed / self.droop) / (2.0 * self.inertia)
        error = self._order - self.voltage_droop * (power.imag - self._setpoint.imag) - magnitude(voltage)
        self.emf.rate = share * share * error / self.voltage_time  # so that it does not wind up in a fault
        rate = min(_RELIEF_RATE, 0.2 / (self.inertia * self.droop))  # the loop is stable up to 0.5 / (H R)
        self.discharge_relief.rate = rate * (power.real - self._most)
        self.charge_relief.rate = rate * (self._least - power.real)

    def unrest(self) -> float:
        self.discharge_relief.rate = max(self.discharge_relief.rate, 0.0)
        self.charge_relief.rate = max(self.charge_relief.rate, 0.0)
        return super().unrest()
