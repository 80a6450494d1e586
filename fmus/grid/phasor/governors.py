"""Turbines and their governors (IEEE PES-TR1 2013), per unit of the machine's rating."""

from cosim.base.errors import SetupError
from fmus.grid.phasor.blocks import Constant, Dynamic, Integrator, check_limits, clipped

_LEAST_GATE = 0.005  # the head is (flow / gate)², so a closed gate is taken to leak


class Governor(Dynamic):
    """The base of all governors. By itself it gives the torque that is ordered, at any speed."""

    def start(self, torque: float) -> None:
        """Take the steady state that gives this torque at nominal speed."""

    def respond(self, order: float, speed: float, load: float) -> float:
        """Set the states' rates, and give the mechanical torque.

        `order` is the wanted torque at nominal speed, `speed` the deviation and `load` the electrical torque.
        """
        return order


class Tgov1(Governor):
    """TGOV1: a steam valve with limits, and a reheater."""

    droop: float = Constant(0.05, "1", "R", min=1e-6)
    t1: float = Constant(0.5, "s", "Lag of the valve", min=0.0)
    vmax: float = Constant(1.0, "1", "Widest opening")
    vmin: float = Constant(0.0, "1", "Narrowest opening")
    t2: float = Constant(2.1, "s", "Lead of the turbine", min=0.0)
    t3: float = Constant(7.0, "s", "Lag of the reheater", min=0.0)
    damping: float = Constant(0.0, "1", "Dt")

    valve = Integrator()
    reheater = Integrator()

    def _derive_sizes(self) -> None:
        check_limits(self.vmin, self.vmax)

    def start(self, torque: float) -> None:
        self.valve.start(torque, self.vmin, self.vmax)
        self.reheater.start(torque)

    def respond(self, order: float, speed: float, load: float) -> float:
        opening = self.valve.lag(order - speed / self.droop, self.t1)
        return self.reheater.lead_lag(opening, self.t2, self.t3) - self.damping * speed


class Degov1(Governor):
    """DEGOV1: a diesel engine's control box, integrating actuator and dead time, with droop."""

    feedback: float = Constant(0.0, "1", "The droop acts on the throttle (0) or on the electrical load (1)")
    t1: float = Constant(0.01, "s", "The control box is (1 + t3 s) / (1 + t1 s + t1 t2 s²)", min=0.0)
    t2: float = Constant(0.02, "s", "See t1", min=0.0)
    t3: float = Constant(0.2, "s", "See t1", min=0.0)
    k: float = Constant(40.0, "1/s", "The actuator is k (1 + t4 s) / (s (1 + t5 s) (1 + t6 s))", min=0.0)
    t4: float = Constant(0.25, "s", "See k", min=0.0)
    t5: float = Constant(0.009, "s", "See k", min=0.0)
    t6: float = Constant(0.0384, "s", "See k", min=0.0)
    td: float = Constant(0.024, "s", "Dead time of the engine", min=0.0)
    tmax: float = Constant(1.1, "1", "Highest torque")
    tmin: float = Constant(0.0, "1", "Lowest torque")
    droop: float = Constant(0.04, "1", "0 for isochronous control", min=0.0)
    te: float = Constant(0.0, "s", "Lag of the load's transducer", min=0.0)

    transducer = Integrator()
    box = Integrator()
    box_slope = Integrator()
    lead = Integrator()
    actuator = Integrator()
    throttle = Integrator()
    engine = Integrator()
    engine_slope = Integrator()

    def _derive_sizes(self) -> None:
        check_limits(self.tmin, self.tmax)
        if (self.t3 > 0.0 and self.t1 == 0.0) or (self.t4 > 0.0 and self.t5 + self.t6 == 0.0):
            raise SetupError("a lead needs a lag: t3 needs t1, and t4 needs t5 or t6. Give one.")

    def start(self, torque: float) -> None:
        self.transducer.start(torque)
        self.box.start(0.0)
        self.box_slope.start(0.0)
        self.lead.start(0.0)
        self.actuator.start(0.0)
        self.throttle.start(torque, self.tmin, self.tmax)
        self.engine.start(torque)
        self.engine_slope.start(0.0)

    def respond(self, order: float, speed: float, load: float) -> float:
        throttle = self.throttle.value
        measured = self.transducer.lag(load, self.te) if self.feedback != 0.0 else throttle
        error = self.droop * (order - measured) - speed
        if self.t1 * self.t2 > 0.0:
            self.box.rate = self.box_slope.lag((error - self.box.value) / self.t1, self.t2)
            signal = self.box.value + self.t3 * self.box.rate
        else:
            signal = self.box.lead_lag(error, self.t3, self.t1)
        signal = self.lead.lead_lag(signal, self.t4, max(self.t5, self.t6))
        self.throttle.rate = self.k * self.actuator.lag(signal, min(self.t5, self.t6))
        if self.td == 0.0:
            return throttle
        # The dead time as Padé's approximant (1 - x/3) / (1 + 2x/3 + x²/6), where x = td s.
        slope = self.engine_slope.lag(1.5 * (throttle - self.engine.value), self.td / 4.0)
        self.engine.rate = slope / self.td
        return self.engine.value - slope / 3.0


class Hygov(Governor):
    """HYGOV: a governor with temporary droop, and a turbine on a rigid water column."""

    droop: float = Constant(0.05, "1", "Permanent droop R", min=0.0)
    temporary_droop: float = Constant(0.4, "1", "r", min=1e-6)
    tr: float = Constant(5.0, "s", "Reset time", min=1e-6)
    tf: float = Constant(0.05, "s", "Lag of the filter", min=1e-6)
    tg: float = Constant(0.5, "s", "Lag of the servo", min=0.0)
    velm: float = Constant(0.2, "1/s", "Highest speed of the gate", min=0.0)
    gmax: float = Constant(1.0, "1", "Widest gate")
    gmin: float = Constant(0.0, "1", "Narrowest gate")
    tw: float = Constant(1.0, "s", "Water starting time", min=1e-6)
    at: float = Constant(1.2, "1", "Gain of the turbine", min=1e-6)
    damping: float = Constant(0.2, "1", "Dturb")
    qnl: float = Constant(0.08, "1", "Flow at no load", min=0.0)

    error = Integrator()
    wanted_gate = Integrator()
    gate = Integrator()
    flow = Integrator()

    def _derive_sizes(self) -> None:
        check_limits(self.gmin, self.gmax)

    def start(self, torque: float) -> None:
        opening = torque / self.at + self.qnl
        self.error.start(0.0)
        self.wanted_gate.start(opening, self.gmin, self.gmax)
        self.gate.start(opening)
        self.flow.start(max(opening, _LEAST_GATE), 0.0)

    def respond(self, order: float, speed: float, load: float) -> float:
        wanted, flow = self.wanted_gate.value, self.flow.value
        error = self.error.lag(self.droop * (order / self.at + self.qnl - wanted) - speed, self.tf)
        rate = (self.error.rate + error / self.tr) / self.temporary_droop
        self.wanted_gate.rate = clipped(rate, -self.velm, self.velm)
        gate = max(self.gate.lag(wanted, self.tg), _LEAST_GATE)
        head = (flow / gate) * (flow / gate)
        self.flow.rate = (1.0 - head) / self.tw
        return self.at * head * (flow - self.qnl) - self.damping * gate * speed
