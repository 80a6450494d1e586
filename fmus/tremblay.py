"""The battery model of Tremblay and Dessaint (2009), as a cell and as a storage plant."""

import math
from typing import Any

from cosim import Input, Model, Output, Parameter, SetupError, State

LONGEST_SUBSTEP = 1.0  # s


class TremblayCell(Model):
    """A Li-ion cell after Tremblay and Dessaint (2009). Current is positive when discharging.

    V = E0 − R·i − Kp·i* − K·Q/(Q − q)·q + A·exp(−B·q), with q the charge drawn and i* the filtered current.
    The defaults are their 3.3 V iron-phosphate cell; its 2.3 Ah is an assumption.
    """

    e0: float = Parameter(3.366, unit="V", min=0.1, description="Constant voltage E0")
    a: float = Parameter(0.26422, unit="V", min=0.0, description="Amplitude A of the exponential zone")
    b: float = Parameter(26.5487, unit="1/Ah", min=1e-9, description="Decay B of the exponential zone")
    r: float = Parameter(0.01, unit="ohm", min=0.0, description="Internal resistance R")
    k: float = Parameter(0.0076, unit="V/Ah", min=0.0, description="Polarisation constant K")
    capacity: float = Parameter(2.3, unit="Ah", min=1e-6, description="Capacity Q")
    filter_time: float = Parameter(30.0, unit="s", min=0.0, description="Time constant of the filter")

    current: float = Input(0.0, unit="A", description="Current drawn")
    voltage: float = Output(unit="V", description="Terminal voltage")

    drawn: float = State(0.0, unit="Ah", description="Charge drawn since full, q")
    filtered_current: float = State(0.0, unit="A", description="Filtered current, i*")

    def initialize(self) -> None:
        self.voltage = self.source_voltage(self.drawn) - self.r * self.current

    def step(self, t: float, dt: float) -> None:
        self.drawn += self.current * dt / 3600.0
        if self.drawn >= self.capacity or self.drawn < -0.01 * self.capacity:
            raise ValueError("the cell is driven past empty or full; limit its current")
        kept = math.exp(-dt / self.filter_time) if self.filter_time > 0.0 else 0.0
        self.filtered_current = self.current + kept * (self.filtered_current - self.current)
        self.voltage = self.source_voltage(self.drawn) - self.r * self.current

    def open_circuit_voltage(self, drawn: float) -> float:
        polarisation = self.k * self.capacity / (self.capacity - drawn) * drawn
        return self.e0 - polarisation + self.a * math.exp(-self.b * drawn)

    def source_voltage(self, drawn: float) -> float:
        """The voltage behind the internal resistance."""
        room = self.capacity - drawn if self.filtered_current >= 0.0 else drawn + 0.1 * self.capacity
        return self.open_circuit_voltage(drawn) - self.k * self.capacity / room * self.filtered_current

    def energy_drawn(self, drawn: float) -> float:
        """The integral of the open-circuit voltage from full, in Wh."""
        polarisation = (
            -self.k * self.capacity * (drawn + self.capacity * math.log(1.0 - drawn / self.capacity))
        )
        return self.e0 * drawn - polarisation + self.a / self.b * (1.0 - math.exp(-self.b * drawn))


class TremblayBattery(Model):
    """Containers of Tremblay-Dessaint cells behind their converters. Power is positive when discharging.

    The cell is scaled to the container's voltage and charge, so any fitted cell gives a plant of this size.
    The defaults are four containers of 1 MW and 580 kWh; their 707 V and 820 Ah are assumptions.
    """

    cell = TremblayCell()

    containers: int = Parameter(4, unit="1", min=1, description="Number of containers, in parallel")
    container_power: float = Parameter(1000.0, unit="kW", min=0.0, description="Rating of one converter")
    container_energy: float = Parameter(580.0, unit="kWh", min=1e-3, description="Energy of one container")
    nominal_voltage: float = Parameter(580e3 / 820.0, unit="V", min=1.0, description="At rest, half full")
    discharge_rate: float = Parameter(6400.0 / 3280.0, unit="1/h", min=0.0, description="Highest C-rate out")
    charge_rate: float = Parameter(1.0, unit="1/h", min=0.0, description="Highest C-rate in")
    efficiency: float = Parameter(0.97, unit="1", min=0.1, max=1.0, description="Converter, one way")
    lag: float = Parameter(1.0, unit="s", min=0.0, description="Time constant of the converter")
    initial_soc: float = Parameter(0.5, unit="1", min=0.01, max=1.0, description="Charge at the start")
    min_soc: float = Parameter(0.05, unit="1", min=0.01, max=1.0, description="Protection stops discharge")
    max_soc: float = Parameter(0.98, unit="1", min=0.0, max=1.0, description="Protection stops charge")

    setpoint: float = Input(0.0, unit="kW", description="Power asked of the converters")

    power: float = Output(unit="kW", description="AC power, mean over the step")
    soc: float = Output(unit="1", description="State of charge")
    voltage: float = Output(unit="V", description="DC voltage")
    current: float = Output(unit="A", description="DC current")
    capacity: float = Output(unit="kWh", description="Nominal energy")
    max_power: float = Output(unit="kW", description="Rating of the converters")
    max_discharge_current: float = Output(unit="A", description="Limit on discharge current")
    max_charge_current: float = Output(unit="A", description="Limit on charge current")
    lowest_soc: float = Output(unit="1", description="Lowest state of charge so far")
    highest_soc: float = Output(unit="1", description="Highest state of charge so far")
    cycles: float = Output(unit="1", description="Equivalent full cycles")
    lost_energy: float = Output(unit="kWh", description="Energy lost in cells and converters")
    stored_change: float = Output(unit="kWh", description="Energy in store, less that at the start")

    in_series: float = State(unit="1", description="Cells in series")
    in_parallel: float = State(unit="1", description="Cells in parallel")
    drawn_at_start: float = State(unit="Wh", description="Energy that one cell lacked at the start")
    converter_power: float = State(unit="kW", description="AC power at this instant")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if self.cell.open_circuit_voltage(0.5 * self.cell.capacity) <= 0.0:
            raise SetupError("The cell has no voltage when half full. Check cell.k against cell.capacity.")
        if self.min_soc >= self.max_soc:
            raise SetupError(f"min_soc ({self.min_soc:g}) must be below max_soc ({self.max_soc:g}).")

    def initialize(self) -> None:
        half_full = self.cell.open_circuit_voltage(0.5 * self.cell.capacity)
        self.capacity = self.containers * self.container_energy
        self.max_power = self.containers * self.container_power
        charge = 1000.0 * self.capacity / self.nominal_voltage
        self.max_discharge_current = self.discharge_rate * charge
        self.max_charge_current = self.charge_rate * charge
        self.in_series = self.nominal_voltage / half_full
        self.in_parallel = charge / self.cell.capacity
        self.soc = self.initial_soc
        self.lowest_soc = self.soc
        self.highest_soc = self.soc
        self.cell.drawn = (1.0 - self.soc) * self.cell.capacity
        self.drawn_at_start = self.cell.energy_drawn(self.cell.drawn)
        self.voltage = self.in_series * self.cell.open_circuit_voltage(self.cell.drawn)

    def step(self, t: float, dt: float) -> None:
        substeps = max(1, math.ceil(dt / LONGEST_SUBSTEP))
        total = 0.0
        for _ in range(substeps):
            self.exchange(t, dt / substeps)
            total += self.converter_power
        self.power = total / substeps
        self.voltage = self.in_series * self.cell.voltage
        self.current = self.in_parallel * self.cell.current
        gained = self.drawn_at_start - self.cell.energy_drawn(self.cell.drawn)
        self.stored_change = gained * self.in_series * self.in_parallel / 1000.0

    def exchange(self, t: float, h: float) -> None:
        """Follow the setpoint for h seconds, as far as converter and cells allow."""
        scale = self.in_series * self.in_parallel / 1000.0  # kW of the plant per W of a cell
        ac = self.converter_power + (self.setpoint - self.converter_power) * h / (self.lag + h)
        ac = max(-self.max_power, min(self.max_power, ac))
        wanted = (ac / self.efficiency if ac > 0.0 else ac * self.efficiency) / scale

        guess = self.cell_current(wanted, self.cell.source_voltage(self.cell.drawn), h)
        midway = self.cell.drawn + 0.5 * guess * h / 3600.0
        source = self.cell.source_voltage(midway)
        current = self.cell_current(wanted, source, h)
        terminal = source - self.cell.r * current

        dc = scale * terminal * current
        self.converter_power = dc * self.efficiency if dc > 0.0 else dc / self.efficiency
        in_cells = scale * (self.cell.open_circuit_voltage(midway) - terminal) * current
        self.lost_energy += (in_cells + dc - self.converter_power) * h / 3600.0
        self.cycles += 0.5 * abs(current) * h / 3600.0 / self.cell.capacity
        self.cell.current = current
        self.cell.step(t, h)
        self.soc = 1.0 - self.cell.drawn / self.cell.capacity
        self.lowest_soc = min(self.lowest_soc, self.soc)
        self.highest_soc = max(self.highest_soc, self.soc)

    def cell_current(self, power: float, source: float, h: float) -> float:
        """The current that gives `power` = (source − R·i)·i, within the limits on current and charge."""
        if source <= 0.0:  # a nearly empty cell can take charge but give none
            current = -self.charge_rate * self.cell.capacity if power < 0.0 else 0.0
        else:
            square = source * source - 4.0 * self.cell.r * power
            current = (
                2.0 * power / (source + math.sqrt(square)) if square > 0.0 else 0.5 * source / self.cell.r
            )
        most_out = min(self.discharge_rate, max(0.0, self.soc - self.min_soc) * 3600.0 / h)
        most_in = min(self.charge_rate, max(0.0, self.max_soc - self.soc) * 3600.0 / h)
        return max(-most_in * self.cell.capacity, min(most_out * self.cell.capacity, current))
