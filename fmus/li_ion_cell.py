"""The fits of Chen and Rincón-Mora (2006) for a Li-ion cell, and its ageing."""

import math

from cosim import Model, Output, Parameter, State

ZERO_CELSIUS = 273.15  # K
LOWEST_FITTED_SOC = 0.02  # a little below this, the fitted capacitances turn negative
GAS_CONSTANT = 8.3143  # J/(mol K)
MONTH = 2592000.0  # s
YEAR = 31536000.0  # s
MODERN, THESIS = 0, 1


def open_circuit_voltage(soc: float) -> float:
    """In V."""
    return -1.031 * math.exp(-35.0 * soc) + 3.685 + soc * (0.2156 + soc * (-0.1178 + soc * 0.3201))


def voltage_integral(soc: float) -> float:
    """An antiderivative of the open-circuit voltage. Times the capacity in Ah, it is energy in Wh."""
    polynomial = soc * (3.685 + soc * (0.2156 / 2.0 + soc * (-0.1178 / 3.0 + soc * (0.3201 / 4.0))))
    return 1.031 / 35.0 * math.exp(-35.0 * soc) + polynomial


def voltage_shift(kelvin: float) -> float:
    """The change of the open-circuit voltage with temperature, in V (Chapaloglou 2018)."""
    return -97.96 + kelvin * (1.0 + kelvin * (-0.003426 + kelvin * 3.938e-6))


def series_resistance(soc: float) -> float:
    """In ohm."""
    return 0.1562 * math.exp(-24.37 * max(soc, LOWEST_FITTED_SOC)) + 0.07446


def short_resistance(soc: float) -> float:
    """Of the short transient, in ohm."""
    return 0.3208 * math.exp(-29.14 * max(soc, LOWEST_FITTED_SOC)) + 0.04669


def short_capacitance(soc: float) -> float:
    """Of the short transient, in F."""
    return -752.9 * math.exp(-13.51 * max(soc, LOWEST_FITTED_SOC)) + 703.6


def long_resistance(soc: float) -> float:
    """Of the long transient, in ohm."""
    return 6.603 * math.exp(-155.2 * max(soc, LOWEST_FITTED_SOC)) + 0.04984


def long_capacitance(soc: float) -> float:
    """Of the long transient, in F."""
    return -6056.0 * math.exp(-27.12 * max(soc, LOWEST_FITTED_SOC)) + 4475.0


class LiIonAgeing(Model):
    """Calendar fade, cycle fade and cycle resistance, in the form of Erdinc et al. (2009).

    The "modern" constants are the parameters below. The "thesis" set is the one commonly used with that
    form, at 15 % a year at rest and 20 % in 713 cycles. Both take its dependence on temperature, with the
    cycle terms interpolated between 25 and 50 °C and held outside (an assumption).
    """

    constants: int = Parameter("modern", "1", choices=("modern", "thesis"), description="Which constants")
    calendar_fade: float = Parameter(
        0.02, "1", min=0.0, description="Capacity lost in a year at rest at 25 °C (an assumption)"
    )
    cycle_life: float = Parameter(
        5000.0, "1", min=1.0, description="Full cycles that cost 20 % of capacity at 25 °C (an assumption)"
    )
    cycle_resistance: float = Parameter(
        5e-4, "Ohm", min=0.0, description="A cell's added resistance per √cycle at 25 °C (an assumption)"
    )
    coolest: float = Parameter(25.0, "degC", min=24.0, description="Cycle terms are held below this")
    hottest: float = Parameter(50.0, "degC", min=24.0, description="Cycle terms are held above this")

    cycles: float = Output(0.0, "1", min=0.0, description="Equivalent full cycles")
    fade: float = Output(0.0, "1", min=0.0, max=1.0, description="Share of the capacity that is lost")

    calendar_rate: float = State(0.0, "1/s", description="Fade per second")
    k1: float = State(0.0, "1", description="Growth of the fade per cycle, per cycle")
    k2: float = State(0.0, "1", description="Fade per cycle when new")
    k3: float = State(0.0, "Ohm", description="Added resistance per √cycle")

    def initialize(self) -> None:
        self.set_temperature(25.0)

    def set_temperature(self, celsius: float) -> None:
        warmth = (min(max(celsius, self.coolest), self.hottest) - 25.0) / 25.0
        if self.constants == THESIS:
            self.calendar_rate = 1.544e7 * arrhenius(celsius) / (100.0 * MONTH)
            self.k1 = 8.5e-8 + warmth * (1.6e-6 - 8.5e-8)
            self.k2 = 2.5e-4 + warmth * (2.9e-4 - 2.5e-4)
            self.k3 = 1.5e-3 + warmth * (1.7e-3 - 1.5e-3)
        else:
            self.calendar_rate = self.calendar_fade / YEAR * arrhenius(celsius) / arrhenius(25.0)
            self.k1 = 0.0
            self.k2 = 0.2 / self.cycle_life * (1.0 + warmth * (2.9 / 2.5 - 1.0))
            self.k3 = self.cycle_resistance * (1.0 + warmth * (1.7 / 1.5 - 1.0))

    def step(self, t: float, dt: float) -> None:
        self.fade += self.calendar_rate * dt

    def cycle(self, cycles: float) -> None:
        self.fade += (self.k1 * (self.cycles + 0.5 * cycles) + self.k2) * cycles
        self.cycles += cycles

    def resistance(self) -> float:
        """What cycling has added to a cell's resistance, in ohm."""
        return self.k3 * math.sqrt(self.cycles)


def arrhenius(celsius: float) -> float:
    return math.exp(-40498.0 / (GAS_CONSTANT * (celsius + ZERO_CELSIUS)))
