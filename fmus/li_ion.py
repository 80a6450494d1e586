"""A Li-ion battery with its inverter."""

import math
from typing import Any

from cosim import Input, Model, Output, Parameter, SetupError, State
from fmus.li_ion_cell import (
    ZERO_CELSIUS,
    LiIonAgeing,
    long_capacitance,
    long_resistance,
    open_circuit_voltage,
    series_resistance,
    short_capacitance,
    short_resistance,
    voltage_integral,
    voltage_shift,
)

LONGEST_STEP = 60.0  # s; a longer step is divided, so that the voltage follows the state of charge
NOMINAL_SOC = 0.5  # the voltage here turns kWh into Ah


class RcPair(Model):
    """A resistor and a capacitor in parallel, solved exactly for a current that is held over the step."""

    voltage: float = Output(0.0, "V", description="Voltage across the pair")
    resistance: float = State(0.0, "Ohm", description="The resistor")
    decay: float = State(0.0, "1", description="Share of the voltage that is left after a step")
    memory: float = State(0.0, "1", description="Mean of that share over the step")

    def tune(self, resistance: float, time_constant: float, dt: float) -> None:
        self.resistance = resistance
        self.decay = math.exp(-dt / time_constant)
        self.memory = (1.0 - self.decay) * time_constant / dt if dt > 0.0 else 1.0

    def carry(self, current: float) -> None:
        settled = self.resistance * current
        self.voltage = settled + (self.voltage - settled) * self.decay
        if abs(self.voltage) < 1e-12:  # at rest it would decay into subnormal numbers, which are slow
            self.voltage = 0.0


class LiIonBattery(Model):
    """A Li-ion pack as an equivalent circuit (Chen and Rincón-Mora 2006) that ages, behind an inverter.

    `capacity` is the size. The cell counts only scale voltage and resistance (an assumption).
    """

    capacity: float = Parameter(1514.0, "kWh", min=0.0, description="Size when new")
    max_power: float = Parameter(159.0, "kW", min=0.0, description="Inverter rating, both ways")
    initial_soc: float = Parameter(0.5, "1", min=0.0, max=1.0, description="State of charge at the start")
    min_soc: float = Parameter(0.1, "1", min=0.0, max=1.0, description="Discharging stops here")
    max_soc: float = Parameter(0.95, "1", min=0.0, max=1.0, description="Charging stops here")
    inverter_efficiency: float = Parameter(
        0.97, "1", min=0.01, max=1.0, description="Each way (an assumption)"
    )
    lag: float = Parameter(2.0, "s", min=0.0, description="Time constant of the inverter (an assumption)")
    standby: float = Parameter(
        0.1, "kW", min=0.0, description="With a setpoint of zero, the inverter switches off below this"
    )
    cells_in_series: int = Parameter(199, "1", min=1, description="Cells in a string")
    cells_in_parallel: int = Parameter(169, "1", min=1, description="Strings")
    transients: bool = Parameter(False, "1", description="Model the two RC transients; else they are settled")
    temperature_shift: bool = Parameter(
        False, "1", description="Shift the voltage with temperature, by a fit good to about 0.05 V a cell"
    )
    resolution: float = Parameter(
        1e-4, "1", min=0.0, description="The circuit is refitted once SOC or fade has moved this far"
    )
    ageing = LiIonAgeing()

    setpoint: float = Input(0.0, "kW", description="Power asked for; positive discharges")
    temperature: float = Input(25.0, "degC", min=-100.0, description="Cell temperature")

    power: float = Output(0.0, "kW", description="AC power, as its mean over the last step")
    soc: float = Output(0.5, "1", description="State of charge")
    stored: float = Output(0.0, "kWh", description="Energy in the cells above min_soc")
    room: float = Output(0.0, "kWh", description="Energy that the cells can take up to max_soc")
    power_limit: float = Output(0.0, "kW", description="Highest power, both ways")
    voltage: float = Output(0.0, "V", description="Terminal voltage")
    current: float = Output(0.0, "A", description="DC current; positive discharges")
    charged_energy: float = Output(0.0, "kWh", description="AC energy taken in")
    discharged_energy: float = Output(0.0, "kWh", description="AC energy given out")
    lost_energy: float = Output(0.0, "kWh", description="Energy lost in the cells and the inverter")
    cycles: float = Output(0.0, "1", description="Equivalent full cycles")
    capacity_fade: float = Output(0.0, "1", description="Share of the capacity that is lost")

    short = RcPair()
    long = RcPair()
    inverter_power: float = State(0.0, "kW", description="AC power at this moment")
    response: float = State(0.0, "1", description="Share of the gap to the setpoint that a step closes")
    open_circuit: float = State(0.0, "V", description="Open-circuit voltage of the pack")
    resistance: float = State(0.0, "Ohm", description="Resistance that the current meets within a step")
    soc_per_coulomb: float = State(0.0, "1/C", description="Inverse of the faded capacity")
    fitted_soc: float = State(0.0, "1", description="State of charge at the last fit")
    fitted_fade: float = State(0.0, "1", description="Fade at the last fit")
    fitted_temperature: float = State(0.0, "degC", description="Temperature at the last fit")
    fitted_step: float = State(0.0, "s", description="Step at the last fit")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if self.min_soc >= self.max_soc:
            raise SetupError(
                f"LiIonBattery: min_soc ({self.min_soc:g}) must be below max_soc ({self.max_soc:g})."
            )

    def initialize(self) -> None:
        self.soc = self.initial_soc
        self.set_temperature()
        self.fit(0.0)
        self.voltage = self.open_circuit
        self.cycles = self.ageing.cycles
        self.capacity_fade = self.ageing.fade

    def step(self, t: float, dt: float) -> None:
        if self.temperature != self.fitted_temperature:
            self.set_temperature()
        if dt <= LONGEST_STEP:
            self.advance(t, dt)
            self.power = self.inverter_power
        else:
            parts = math.ceil(dt / LONGEST_STEP)
            total = 0.0
            for part in range(parts):
                self.advance(t + part * dt / parts, dt / parts)
                total += self.inverter_power
            self.power = total / parts
        self.cycles = self.ageing.cycles
        self.capacity_fade = min(self.ageing.fade, 1.0)

    def advance(self, t: float, dt: float) -> None:
        if dt != self.fitted_step:
            self.fit(dt)
        target = min(max(self.setpoint, -self.power_limit), self.power_limit)
        power = self.inverter_power + self.response * (target - self.inverter_power)
        if target == 0.0 and abs(power) <= self.standby:
            power = 0.0
        if (power > 0.0 and self.soc <= self.min_soc) or (power < 0.0 and self.soc >= self.max_soc):
            power = 0.0

        source = self.open_circuit
        if self.transients:
            source -= self.short.memory * self.short.voltage + self.long.memory * self.long.voltage
        self.current = 0.0
        self.voltage = source
        self.inverter_power = 0.0
        if power != 0.0 and self.power_limit > 0.0:
            self.exchange(power, source, dt)
        if self.transients:
            self.short.carry(self.current)
            self.long.carry(self.current)

        self.ageing.step(t, dt)
        if abs(self.soc - self.fitted_soc) + (self.ageing.fade - self.fitted_fade) > self.resolution:
            self.fit(dt)

    def exchange(self, power: float, source: float, dt: float) -> None:
        """Give or take as much of this AC power as the circuit and the limits of charge allow."""
        ac_per_dc = 0.001 * self.inverter_efficiency if power > 0.0 else 0.001 / self.inverter_efficiency
        watts = power / ac_per_dc
        # watts = (source - resistance * current) * current
        discriminant = source * source - 4.0 * self.resistance * watts
        if discriminant > 0.0:
            current = 2.0 * watts / (source + math.sqrt(discriminant))
        else:
            current = source / (2.0 * self.resistance)  # the most that the circuit can give

        soc = self.soc - current * (dt * self.soc_per_coulomb)
        limited = max(soc, self.min_soc) if power > 0.0 else min(soc, self.max_soc)
        if limited != soc:
            current = (self.soc - limited) / (dt * self.soc_per_coulomb)
        self.voltage = source - self.resistance * current
        if limited != soc or discriminant <= 0.0:
            power = self.voltage * current * ac_per_dc

        hours = dt * (1.0 / 3600.0)
        self.discharged_energy += max(power, 0.0) * hours
        self.charged_energy += max(-power, 0.0) * hours
        self.lost_energy += (0.001 * self.open_circuit * current - power) * hours
        self.ageing.cycle(0.5 * abs(limited - self.soc))
        self.soc = limited
        self.current = current
        self.inverter_power = power

    def set_temperature(self) -> None:
        self.ageing.set_temperature(self.temperature)
        self.fitted_temperature = self.temperature
        self.fitted_step = -1.0  # so that the circuit is fitted again

    def fit(self, dt: float) -> None:
        """Evaluate all that changes slowly. Its exponentials cost more than the rest of a step."""
        soc = self.soc
        series = self.cells_in_series
        scale = series / self.cells_in_parallel
        shift = voltage_shift(self.temperature + ZERO_CELSIUS) if self.temperature_shift else 0.0
        self.open_circuit = series * (open_circuit_voltage(soc) + shift)

        short, long = short_resistance(soc), long_resistance(soc)
        if self.transients:
            self.short.tune(scale * short, short * short_capacitance(soc), dt)
            self.long.tune(scale * long, long * long_capacitance(soc), dt)
        transient = short * (1.0 - self.short.memory) + long * (1.0 - self.long.memory)
        self.resistance = scale * (series_resistance(soc) + self.ageing.resistance() + transient)
        self.response = 1.0 - math.exp(-dt / self.lag) if self.lag > 0.0 else 1.0

        kwh_per_volt = self.capacity * max(1.0 - self.ageing.fade, 0.0) / open_circuit_voltage(NOMINAL_SOC)
        self.stored = kwh_per_volt * max(voltage_integral(soc) - voltage_integral(self.min_soc), 0.0)
        self.room = kwh_per_volt * max(voltage_integral(self.max_soc) - voltage_integral(soc), 0.0)
        self.power_limit = self.max_power if kwh_per_volt > 0.0 else 0.0
        self.soc_per_coulomb = series / (3.6e6 * kwh_per_volt) if kwh_per_volt > 0.0 else 0.0

        self.fitted_soc = soc
        self.fitted_fade = self.ageing.fade
        self.fitted_step = dt
