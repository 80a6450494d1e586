"""PowerFlow's ports and solution for a file that has voltage-controlled generators."""

import cmath
import math

from cosim import Input, Model, Output
from cosim.base.errors import SetupError
from fmus.grid.cases.case import Case, Injection
from fmus.grid.phasor.load_flow import NO_SOLUTION, LoadFlow, NoSolution


class CaseFlow:
    def __init__(self, case: Case, model: Model) -> None:
        """Declares the ports on the model."""
        self._case, self._net = case, LoadFlow(case, case.generators)
        self._net.connect()
        if not self._net.islands:
            raise SetupError("The network has no generator in service. Add one: it takes up the balance.")
        self._net.choose_slacks()
        self._buses = [(position, bus.name) for position, bus in enumerate(case.buses) if bus.name]
        self._injections = case.injections + [Injection(name, position) for position, name in self._buses]
        self._rated = [position for position, branch in enumerate(case.branches) if branch.rating > 0]
        self.loadings = [f"{case.branches[position].name}_loading" for position in self._rated]

        def declare(name: str, is_input: bool, start: float, unit: str, text: str) -> None:
            model.declare(name, (Input if is_input else Output)(float(start), unit, description=text))

        for load in case.loads:
            power = case.base * (load.power + load.current + load.impedance) * load.connected
            declare(f"{load.name}_load", True, power.real, "kW", f"Active power taken by {load.name}")
            declare(
                f"{load.name}_reactive_load", True, power.imag, "kvar", f"Reactive power taken by {load.name}"
            )
        for one in self._injections:
            power = case.base * one.power
            declare(f"{one.name}_power", True, power.real, "kW", f"Active power injected by {one.name}")
            declare(
                f"{one.name}_reactive_power",
                True,
                power.imag,
                "kvar",
                f"Reactive power injected by {one.name}",
            )
        for k, unit in enumerate(case.generators):
            if unit.connected:
                name, power, is_slack = unit.name, case.base * unit.power, self._net.balances[k]
                is_fixed = not (unit.voltage or is_slack)
                declare(f"{name}_power", not is_slack, power.real, "kW", f"Active power of {name}")
                declare(f"{name}_reactive_power", is_fixed, power.imag, "kvar", f"Reactive power of {name}")
                if unit.voltage:
                    declare(f"{name}_voltage_setpoint", True, unit.voltage, "1", f"Voltage that {name} holds")
        for _, name in self._buses:
            declare(f"{name}_voltage", False, 0.0, "1", f"Voltage at {name}, per unit")
            declare(f"{name}_angle", False, 0.0, "deg", f"Angle of the voltage at {name}")
        for name in self.loadings:
            declare(name, False, 0.0, "1", "Current, as a share of the rating")

    def solve(self, model: Model, with_limits: bool) -> tuple[float, list[float]]:
        """From the model's inputs to its outputs. Gives the losses, and the voltages of the live buses."""
        case, net = self._case, self._net
        self._read(model)
        if not net.solve_flow(with_limits):
            raise NoSolution(NO_SOLUTION)
        for k, unit in enumerate(case.generators):
            if net.balances[k]:
                setattr(model, f"{unit.name}_power", case.base * net.output.real[k])
            if net.balances[k] or (unit.connected and unit.voltage):
                setattr(model, f"{unit.name}_reactive_power", case.base * net.output.imag[k])
        for bus, name in self._buses:
            setattr(model, f"{name}_voltage", abs(net.voltage.at(bus)))
            setattr(model, f"{name}_angle", math.degrees(cmath.phase(net.voltage.at(bus))) * net.live[bus])
        for branch, name in zip(self._rated, self.loadings, strict=True):
            setattr(model, name, net.loading(branch))
        return case.base * net.losses(), [net.level[bus] for bus, _ in self._buses if net.live[bus]]

    def _read(self, model: Model) -> None:
        def number(name: str) -> float:
            if not math.isfinite(value := float(getattr(model, name))):
                raise ValueError(f"{name} is not a finite number")
            return value

        case, net = self._case, self._net
        for sums in (net.constant, net.linear, net.quadratic):
            sums.clear()
        for load in case.loads:
            power = complex(number(f"{load.name}_load"), number(f"{load.name}_reactive_load")) / case.base
            whole = load.power + load.current + load.impedance
            linear, quadratic = (
                _in_proportion(part, whole, power) for part in (load.current, load.impedance)
            )
            net.constant.add(load.bus, power - linear - quadratic)
            net.linear.add(load.bus, linear)
            net.quadratic.add(load.bus, quadratic)
        for one in self._injections:
            power = complex(number(f"{one.name}_power"), number(f"{one.name}_reactive_power"))
            net.constant.add(one.bus, -power / case.base)
        for k, unit in enumerate(case.generators):
            if unit.connected and not net.balances[k]:
                net.schedule.real[k] = number(f"{unit.name}_power") / case.base
            if unit.connected and unit.voltage:
                net.setpoint[k] = number(f"{unit.name}_voltage_setpoint")
                if net.setpoint[k] <= 0.0:
                    raise ValueError(f"{unit.name}_voltage_setpoint must be above zero")
            elif unit.connected and not net.balances[k]:
                net.schedule.imag[k] = number(f"{unit.name}_reactive_power") / case.base

    def warnings(self) -> list[str]:
        """About the file, and the last solution."""
        found, net = list(self._case.warnings), self._net
        if dead := [name for bus, name in self._buses if not net.live[bus]]:
            found.append(f"No source feeds {', '.join(dead)}, so injections there are ignored.")
        if beyond := [one.name for k, one in enumerate(self._case.generators) if net.is_beyond_limits(k)]:
            found.append(
                f"The reactive power of {', '.join(beyond)} is beyond its limits. "
                "With reactive_limits = true, all but the slack keep to theirs."
            )
        return found


def _in_proportion(part: complex, whole: complex, power: complex) -> complex:
    """A load's part, when its whole becomes `power`."""
    return complex(
        part.real * power.real / whole.real if whole.real else 0.0,
        part.imag * power.imag / whole.imag if whole.imag else 0.0,
    )
