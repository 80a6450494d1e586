"""A vanadium redox flow battery with its charge controller and converter."""

import math
from typing import Any

from cosim import Output, Parameter, SetupError
from fmus.converter import LinearConverter
from fmus.store import Store


class FlowBattery(Store):
    """A vanadium redox flow battery, after Lujano-Rojas et al.

    Near `max_soc` the charge controller lets only a share of the offered power through; `power` is what
    it takes. The controller's constants and the converter's losses are assumptions.
    """

    capacity: float = Parameter(5.0, "kWh", min=1e-6, description="Rated capacity")
    stack_power: float = Parameter(10.0, "kW", min=1e-6, description="Rated power of the cell stack")
    efficiency: float = Parameter(0.8, "1", min=0.01, max=1.0, description="Efficiency of the stack, one way")
    max_soc: float = Parameter(0.9, "1", min=0.0, max=1.0, description="It charges no further than this")
    taper_gain: float = Parameter(20.73, "1", min=0.0, description="Charge controller: how late it tapers")
    taper_offset: float = Parameter(
        0.55, "1", min=1e-6, description="Charge controller: its width at no load"
    )
    converter = LinearConverter()

    rated_power: float = Output(0.0, "kW", description="It never takes or gives more than this")
    best_efficiency: float = Output(0.0, "1", description="It never charges or discharges better than this")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if self.min_soc > self.max_soc:
            raise SetupError(f"FlowBattery.min_soc: {self.min_soc:g} is above max_soc ({self.max_soc:g}).")

    def initialize(self) -> None:
        self.rated_power = self.converter.input_for(self.converter.rated_power)
        self.best_efficiency = self.efficiency * self.converter.best_efficiency()
        self.begin()

    def stored(self) -> float:
        return self.soc * self.capacity

    def control_factor(self, charge: float) -> float:
        """The share of `charge` kW that the charge controller lets through."""
        width = charge / self.stack_power + self.taper_offset
        return -math.expm1(self.taper_gain * min(self.soc - self.max_soc, 0.0) / width)

    def stack_charge(self, offered: float, hours: float) -> float:
        charge = min(-self.converter.to_dc(-offered), self.stack_power)
        room = max(self.max_soc - self.soc, 0.0) * self.capacity
        return min(charge * self.control_factor(charge), room / (self.efficiency * hours))

    def stack_discharge(self, asked: float, hours: float) -> float:
        available = max(self.soc - self.min_soc, 0.0) * self.capacity
        return min(self.converter.to_dc(asked), self.stack_power, available * self.efficiency / hours)

    def exchange(self, hours: float) -> None:
        if self.setpoint > 0.0:
            stack = self.stack_discharge(self.setpoint, hours)
            released = stack / self.efficiency
        else:
            stack = -self.stack_charge(-self.setpoint, hours)
            released = stack * self.efficiency
        self.power = self.converter.to_ac(stack)
        if self.power != 0.0:  # else the converter stays off: it could not cover its own loss
            self.soc -= released * hours / self.capacity
            self.lost_energy += (released - self.power) * hours

    def publish_limits(self, hours: float) -> None:
        self.max_charge = -self.converter.to_ac(-self.stack_charge(math.inf, hours))
        self.max_discharge = self.converter.to_ac(self.stack_discharge(math.inf, hours))
