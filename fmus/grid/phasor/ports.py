"""The ports that a network gives a DynamicGrid."""

from collections.abc import Iterable
from typing import Any

from cosim import Input, Model, Output
from fmus.grid.cases.case import NO_LIMIT, Case

Names = tuple[str, ...]


class Ports:
    """Declares them on the grid, and keeps their names in the order of the case's devices."""

    def __init__(self, grid: Model, case: Case, converters: int) -> None:
        def each(
            devices: Iterable[Any], ending: str, declare: Any, start: Any, unit: str, text: str
        ) -> Names:
            names = []
            for device in devices:
                value = start(device) if callable(start) else start
                names.append(f"{device.name}_{ending}")
                grid.declare(names[-1], declare(value, unit, description=text.format(device.name)))
            return tuple(names)

        def switches(devices: Iterable[Any]) -> Names:
            return each(devices, "connected", Input, lambda one: bool(one.connected), "1", "Whether {} is on")

        def active(device: Any) -> float:
            return float(case.base * device.power.real)

        def reactive(device: Any) -> float:
            return float(case.base * device.power.imag)

        units, split = case.generators, len(case.generators) - converters
        machines, electronic = units[:split], units[split:]
        buses = [bus for bus in case.buses if bus.name]
        rated = [branch for branch in case.branches if branch.rating > 0]
        self.units = tuple(one.name for one in units)
        self.machines, self.converters = self.units[:split], self.units[split:]
        self.buses = tuple(position for position, bus in enumerate(case.buses) if bus.name)
        self.rated = tuple(position for position, branch in enumerate(case.branches) if branch.rating > 0)

        self.unit_connected = switches(units)
        self.branch_connected = switches(case.branches)
        self.load_connected = switches(case.loads)
        self.load_scale = each(case.loads, "scale", Input, 1.0, "1", "Factor on {}")
        self.fault = each(buses, "fault", Input, False, "1", "A three-phase fault at {}")
        self.injected = each(case.injections, "power", Input, active, "kW", "Active power injected by {}")
        self.injected_reactive = each(
            case.injections, "reactive_power", Input, reactive, "kvar", "Reactive power injected by {}"
        )
        self.power_change = each(machines, "power_change", Input, 0.0, "kW", "Added to the power order of {}")
        self.voltage_change = each(
            machines, "voltage_change", Input, 0.0, "1", "Added to the voltage order of {}"
        )
        self.setpoint = each(electronic, "setpoint", Input, 0.0, "kW", "Power of {} at nominal frequency")
        self.reactive_setpoint = each(
            electronic, "reactive_setpoint", Input, 0.0, "kvar", "Reactive power of {}"
        )
        self.max_discharge = each(
            electronic, "max_discharge", Input, NO_LIMIT, "kW", "The most that {} may give"
        )
        self.max_charge = each(electronic, "max_charge", Input, NO_LIMIT, "kW", "The most that {} may take")

        self.voltage = each(buses, "voltage", Output, 0.0, "1", "Voltage at {}, per unit")
        self.frequency = each(units, "frequency", Output, 0.0, "Hz", "Frequency of {}")
        self.power = each(units, "power", Output, 0.0, "kW", "Active power of {}")
        self.reactive_power = each(units, "reactive_power", Output, 0.0, "kvar", "Reactive power of {}")
        self.mean_power = each(
            electronic, "mean_power", Output, 0.0, "kW", "Of {}, over the step that has ended"
        )
        self.loading = each(rated, "loading", Output, 0.0, "1", "Current of {}, as a share of its rating")
