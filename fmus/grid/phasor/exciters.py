"""Excitation systems (IEEE Committee Report 1981; IEEE Std 421.5), per unit of the machine's rating."""

from fmus.grid.phasor.blocks import (
    Constant,
    Dynamic,
    Integrator,
    Saturation,
    check_limits,
    check_saturation,
)


class Exciter(Dynamic):
    """The base of all exciters. By itself it holds the field voltage constant."""

    _field = _bias = 0.0

    def start(self, field: float, voltage: float) -> None:
        """Take the steady state that gives this field voltage, at this terminal voltage."""
        self._field = field

    def respond(self, order: float, voltage: float, speed: float, field_current: float) -> float:
        """Set the states' rates, and give the field voltage.

        `order` is the wanted terminal voltage, and equals `voltage` at the start. `speed` is the deviation.
        """
        return self._field


class Sexs(Exciter):
    """SEXS: a lead-lag, and a gain with a lag and limits."""

    ratio: float = Constant(0.1, "1", "TA/TB", min=0.0)
    tb: float = Constant(10.0, "s", "Lag of the lead-lag", min=0.0)
    k: float = Constant(100.0, "1", "Gain", min=1e-6)
    te: float = Constant(0.1, "s", "Lag of the exciter", min=0.0)
    emin: float = Constant(0.0, "1", "Lowest field voltage")
    emax: float = Constant(5.0, "1", "Highest field voltage")

    compensator = Integrator()
    field = Integrator()

    def _derive_sizes(self) -> None:
        check_limits(self.emin, self.emax)

    def start(self, field: float, voltage: float) -> None:
        self._bias = field / self.k
        self.compensator.start(self._bias)
        self.field.start(field, self.emin, self.emax)

    def respond(self, order: float, voltage: float, speed: float, field_current: float) -> float:
        error = self.compensator.lead_lag(self._bias + order - voltage, self.ratio * self.tb, self.tb)
        return self.field.lag(self.k * error, self.te)


class Ieeex1(Exciter):
    """IEEEX1: a regulator that drives a saturating DC exciter, with feedback of the field voltage's rate."""

    tr: float = Constant(0.0, "s", "Lag of the voltage transducer", min=0.0)
    ka: float = Constant(50.0, "1", "Gain of the regulator", min=1e-6)
    ta: float = Constant(0.05, "s", "Lag of the regulator", min=0.0)
    tb: float = Constant(0.0, "s", "Lag of the lead-lag", min=0.0)
    tc: float = Constant(0.0, "s", "Lead of the lead-lag", min=0.0)
    vrmax: float = Constant(5.0, "1", "Ceiling of the regulator; 0 for what holds the field voltage at e2")
    vrmin: float = Constant(-5.0, "1", "Floor of the regulator")
    ke: float = Constant(1.0, "1", "Exciter constant; 0 for what starts the regulator at zero")
    te: float = Constant(0.5, "s", "Time constant of the exciter", min=1e-6)
    kf: float = Constant(0.08, "s", "Gain of the rate feedback", min=0.0)
    tf: float = Constant(1.0, "s", "Lag of the rate feedback", min=0.0)
    switch: float = Constant(0.0, "1", "Not used")
    e1: float = Constant(0.0, "1", "A field voltage", min=0.0)
    se1: float = Constant(0.0, "1", "Saturation at e1", min=0.0)
    e2: float = Constant(0.0, "1", "Another field voltage", min=0.0)
    se2: float = Constant(0.0, "1", "Saturation at e2", min=0.0)

    transducer = Integrator()
    compensator = Integrator()
    regulator = Integrator()
    field = Integrator()
    feedback = Integrator()
    saturation = Saturation()
    _ke = 0.0

    def _derive_sizes(self) -> None:
        check_limits(self.vrmin, self.vrmax)
        check_saturation(self.e1, self.se1, self.e2, self.se2)

    def start(self, field: float, voltage: float) -> None:
        self.saturation.fit(self.e1, self.se1, self.e2, self.se2)
        self._ke = self.ke if self.ke != 0.0 else -self.saturation.at(field)
        low, high = self.vrmin, self.vrmax
        if high == 0.0:
            high = (self.se2 + max(self.ke, 0.0)) * self.e2
            low = -high
        output = (self._ke + self.saturation.at(field)) * field
        self._bias = output / self.ka
        self.transducer.start(voltage)
        self.compensator.start(self._bias)
        self.regulator.start(output, low, high)
        self.field.start(field)
        self.feedback.start(field)

    def respond(self, order: float, voltage: float, speed: float, field_current: float) -> float:
        field = self.field.value
        self.feedback.lag(field, self.tf)
        error = self._bias + order - self.transducer.lag(voltage, self.tr) - self.kf * self.feedback.rate
        output = self.regulator.lag(self.ka * self.compensator.lead_lag(error, self.tc, self.tb), self.ta)
        self.field.rate = (output - (self._ke + self.saturation.at(field)) * field) / self.te
        return field


class Exdc2(Ieeex1):
    """EXDC2: the same exciter on the machine's shaft, so that its output follows the speed."""

    def respond(self, order: float, voltage: float, speed: float, field_current: float) -> float:
        return (1.0 + speed) * super().respond(order, voltage, speed, field_current)
