"""Synchronous machines (Kundur 1994; Sauer and Pai 1998). The stator's equations ignore the speed."""

import cmath
from typing import ClassVar

from cosim.base.errors import SetupError
from fmus.grid.phasor.blocks import Constant, Integrator, Saturation, check_saturation
from fmus.grid.phasor.exciters import Exciter
from fmus.grid.phasor.governors import Governor
from fmus.grid.phasor.network import magnitude
from fmus.grid.phasor.unit import Unit

_INFINITE_INERTIA = 1e15  # s


class Machine(Unit):
    """GENCLS, and the base of all machines: a voltage behind resistance + j reactance, on a swinging rotor.

    A subclass describes the rotor's windings with `start_windings`, `emf` and `drive_windings`. They use the
    rotor's axes, in which a phasor is d + jq.
    """

    constants: ClassVar[tuple[str, ...]] = ("inertia", "damping")

    inertia: float = Constant(4.0, "s", "Inertia constant H; 0 makes a GENCLS an infinite bus", min=0.0)
    damping: float = Constant(0.0, "1", "Torque per unit of speed deviation")
    resistance: float = Constant(0.0, "1", "Of the stator", min=0.0)
    reactance: float = Constant(0.25, "1", "Subtransient, or for GENCLS transient", min=1e-9)

    exciter = Exciter()
    governor = Governor()
    _emf = _first_torque = _first_voltage = _torque_change = _voltage_change = 0.0
    _admittance = _inner = _d_axis = 0j

    def start_windings(self, emf: complex, current: complex) -> tuple[float, float]:
        """Take the steady state for these network phasors. Give the rotor's angle and field voltage."""
        self._emf = magnitude(emf)
        return cmath.phase(emf), self._emf

    def emf(self) -> complex:
        """The voltage behind the reactance."""
        return complex(0.0, self._emf)

    def drive_windings(self, current: complex, voltage: float) -> None:
        """Set the windings' rates. `excite` gives the field voltage."""

    def excite(self, voltage: float, field_current: float) -> float:
        order = self._first_voltage + self._voltage_change
        return self.exciter.respond(order, voltage, self.speed.value, field_current)

    def command(self, power_change: float, voltage_change: float) -> None:
        self._torque_change, self._voltage_change = power_change / self.rating, voltage_change

    def weight(self) -> float:
        return self.inertia if self.inertia > 0.0 else _INFINITE_INERTIA

    def admittance(self) -> complex:
        return 1.0 / complex(self.resistance, self.reactance)

    def start(self, voltage: complex, power: complex, speed: float) -> None:
        self._admittance = self.admittance()
        current = (power / voltage).conjugate()
        emf = voltage + current / self._admittance
        angle, field = self.start_windings(emf, current)
        self.angle.start(angle)
        self.speed.start(speed if self.inertia > 0.0 else 0.0)
        self._first_torque, self._first_voltage = (emf * current.conjugate()).real, magnitude(voltage)
        self.exciter.start(field, self._first_voltage)
        self.governor.start(self._first_torque)

    def source(self) -> complex:
        self._d_axis = d_axis(self.angle.value)
        self._inner = self.emf() * self._d_axis
        return self._inner * self._admittance

    def respond(self, voltage: complex, frame: float, nominal: float) -> None:
        current, speed = (self._inner - voltage) * self._admittance, self.speed.value
        self._power = voltage * current.conjugate()
        load = (self._inner * current.conjugate()).real
        torque = self.governor.respond(self._first_torque + self._torque_change, speed, load)
        self.angle.rate = nominal * (speed - frame)
        if self.inertia > 0.0:
            self.speed.rate = (torque - load - self.damping * speed) / (2.0 * self.inertia)
        self.drive_windings(current * self._d_axis.conjugate(), magnitude(voltage))

    def advance(self, stage: int, h: float) -> float:
        return max(super().advance(stage, h), self.exciter.advance(stage, h), self.governor.advance(stage, h))

    def unrest(self) -> float:
        return max(super().unrest(), self.exciter.unrest(), self.governor.unrest())

    def excess(self) -> float:
        return max(self.exciter.excess(), self.governor.excess())


def d_axis(angle: float) -> complex:
    """The unit phasor that lags the rotor's q axis by a right angle."""
    q_axis = cmath.rect(1.0, angle)
    return complex(q_axis.imag, -q_axis.real)


class WoundMachine(Machine):
    """A field winding and a damper on the d axis. The subtransient reactance is the same on both axes."""

    td1: float = Constant(6.5, "s", "T'd0", min=1e-6)
    td2: float = Constant(0.04, "s", "T''d0", min=1e-6)
    tq2: float = Constant(0.06, "s", "T''q0", min=1e-6)
    xd: float = Constant(1.8, "1", "Synchronous reactance of the d axis", min=0.0)
    xq: float = Constant(1.7, "1", "Synchronous reactance of the q axis", min=0.0)
    xd1: float = Constant(0.3, "1", "X'd", min=0.0)
    xl: float = Constant(0.15, "1", "Leakage reactance", min=0.0)
    s10: float = Constant(0.0, "1", "Saturation at 1.0 per unit", min=0.0)
    s12: float = Constant(0.0, "1", "Saturation at 1.2 per unit", min=0.0)

    field_flux = Integrator()  # E'q
    d_damper = Integrator()
    q_damper = Integrator()
    saturation = Saturation()
    _d_share = _d_coupling = 0.0

    def _derive_sizes(self) -> None:
        check_saturation(1.0, self.s10, 1.2, self.s12)
        if self.inertia <= 0.0:
            raise SetupError("the inertia H must be above zero. For an infinite bus, use GENCLS with H = 0.")
        if not (self.xl < self.xd1 <= self.xd and self.reactance <= self.xd1):
            raise SetupError("the reactances must keep to Xl < X'd <= Xd and X''d <= X'd. Check their order.")

    def start_d_axis(self, flux: float, current: float) -> float:
        """From the subtransient flux and the d axis's current. Gives the field current without saturation."""
        self._d_share = (self.reactance - self.xl) / (self.xd1 - self.xl)
        self._d_coupling = (1.0 - self._d_share) / (self.xd1 - self.xl)
        self.field_flux.start(flux + (self.xd1 - self.reactance) * current)
        self.d_damper.start(flux - (self.reactance - self.xl) * current)
        return flux + (self.xd - self.reactance) * current

    def d_flux(self) -> float:
        return self._d_share * self.field_flux.value + (1.0 - self._d_share) * self.d_damper.value

    def drive_d_axis(self, current: float, voltage: float, saturation_current: float) -> None:
        imbalance = self.field_flux.value - self.d_damper.value - (self.xd1 - self.xl) * current
        reaction = (self.xd - self.xd1) * (current + self._d_coupling * imbalance)
        field_current = self.field_flux.value + reaction + saturation_current
        self.d_damper.rate = imbalance / self.td2
        self.field_flux.rate = (self.excite(voltage, field_current) - field_current) / self.td1


class Genrou(WoundMachine):
    """GENROU: a round rotor, with two windings on each axis. The subtransient flux saturates both."""

    constants = (
        *("td1", "td2", "tq1", "tq2", "inertia", "damping"),
        *("xd", "xq", "xd1", "xq1", "reactance", "xl", "s10", "s12"),
    )

    tq1: float = Constant(0.6, "s", "T'q0", min=1e-6)
    xq1: float = Constant(0.55, "1", "X'q", min=0.0)

    q_flux = Integrator()  # E'd
    _q_share = _q_coupling = _q_saturation = 0.0

    def _derive_sizes(self) -> None:
        super()._derive_sizes()
        if self.xq1 <= self.xl:
            raise SetupError("X'q must be above Xl. Check the order of the reactances.")

    def start_windings(self, emf: complex, current: complex) -> tuple[float, float]:
        self.saturation.fit(1.0, self.s10, 1.2, self.s12)
        self._q_share = (self.reactance - self.xl) / (self.xq1 - self.xl)
        self._q_coupling = (1.0 - self._q_share) / (self.xq1 - self.xl)
        self._q_saturation = (self.xq - self.xl) / (self.xd - self.xl)
        saturation = self.saturation.at(magnitude(emf))
        angle = cmath.phase(
            emf * (1.0 + saturation * self._q_saturation) + 1j * (self.xq - self.reactance) * current
        )
        inner, flowing = emf / d_axis(angle), current / d_axis(angle)
        self.q_flux.start(inner.real - (self.xq1 - self.reactance) * flowing.imag)
        self.q_damper.start(inner.real + (self.reactance - self.xl) * flowing.imag)
        return angle, self.start_d_axis(inner.imag, flowing.real) + saturation * inner.imag

    def emf(self) -> complex:
        return complex(
            self._q_share * self.q_flux.value + (1.0 - self._q_share) * self.q_damper.value, self.d_flux()
        )

    def drive_windings(self, current: complex, voltage: float) -> None:
        emf = self.emf()
        saturation = self.saturation.at(magnitude(emf))
        self.drive_d_axis(current.real, voltage, saturation * emf.imag)
        imbalance = self.q_flux.value - self.q_damper.value + (self.xq1 - self.xl) * current.imag
        reaction = (self.xq - self.xq1) * (current.imag - self._q_coupling * imbalance)
        self.q_damper.rate = imbalance / self.tq2
        self.q_flux.rate = (
            reaction - self.q_flux.value - saturation * self._q_saturation * emf.real
        ) / self.tq1


class Gensal(WoundMachine):
    """GENSAL: salient poles, with one damper on the q axis. E'q saturates the d axis alone."""

    constants = (
        "td1",
        "td2",
        "tq2",
        "inertia",
        "damping",
        "xd",
        "xq",
        "xd1",
        "reactance",
        "xl",
        "s10",
        "s12",
    )

    def start_windings(self, emf: complex, current: complex) -> tuple[float, float]:
        self.saturation.fit(1.0, self.s10, 1.2, self.s12)
        angle = cmath.phase(emf + 1j * (self.xq - self.reactance) * current)
        inner, flowing = emf / d_axis(angle), current / d_axis(angle)
        self.q_damper.start(inner.real)
        field = self.start_d_axis(inner.imag, flowing.real)
        return angle, field + self.saturation.at(self.field_flux.value) * self.field_flux.value

    def emf(self) -> complex:
        return complex(self.q_damper.value, self.d_flux())

    def drive_windings(self, current: complex, voltage: float) -> None:
        self.drive_d_axis(
            current.real, voltage, self.saturation.at(self.field_flux.value) * self.field_flux.value
        )
        self.q_damper.lag((self.xq - self.reactance) * current.imag, self.tq2)
