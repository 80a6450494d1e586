"""A balanced phasor (RMS) simulation of a user's network."""

import copy
import logging
import math
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

from cosim import Model, Output, Parameter
from cosim.base.errors import SetupError, suggest
from cosim.model.declaration import Alarm, assign, members
from cosim.model.surroundings import Surroundings
from fmus.grid.cases.case import Case, Generator, Injection
from fmus.grid.cases.reader import naming, read_case, read_text
from fmus.grid.phasor.blocks import JUDGE, UNDO, UNLIMITED, Constant
from fmus.grid.phasor.converters import GridConverter, GridFollowing, GridForming
from fmus.grid.phasor.dyr import MODELS, Models, read_machines, typical_machines
from fmus.grid.phasor.load_flow import LOW_VOLTAGE, NO_SOLUTION, TOO_LOW, NoSolution
from fmus.grid.phasor.network import Phasors, magnitude, squared
from fmus.grid.phasor.ports import Ports
from fmus.grid.phasor.transient import TransientNetwork
from fmus.grid.phasor.unit import Unit
from fmus.grid.phasor.watch import RateMeter, Shedding, SlipMeter

log = logging.getLogger("cosim.dynamic_grid")

DEFAULT_FREQUENCY = 50.0  # Hz
SHORTEST_STEP = 1e-6  # s
COLLAPSED_VOLTAGE, COLLAPSED_FOR = 0.5, 1.0  # per unit and s, with no fault on
LIMITED_FOR = 1.0  # s at the current limit with no fault on, after which a converter is named
NEVER = -1.0
_BLOCK = 200  # of ports; the translator unrolls no loop of more than 256
_NEW_INJECTION, _NEW_LOAD, _NEW_SWITCHING = 1, 2, 3  # each needs what those before it need


class DynamicGrid(Model):
    """Machines, converters and loads on a balanced network, with ports from the network file.

    It starts in the steady state of its own power flow, and takes internal steps as short as its states need.
    The ports are named by bus and id, as in bus_5_voltage, gen_2_1_connected and line_5_7_1_connected.
    """

    models: ClassVar[Models] = MODELS
    """The class for each model's name in a DYR file. A subclass may add its own."""

    _is_written_for_c: ClassVar[bool] = True  # also its attributes that are not declared

    network: Path | None = Parameter(
        None, "1", description="PSS/E RAW, MATPOWER, pandapower or PowerFlow's own file", tunable=False
    )
    dynamics: Path | None = Parameter(None, "1", description="PSS/E DYR file", tunable=False)
    skip_unknown: bool = Parameter(
        False, "1", description="Leave out what is unknown in the DYR file, with a warning", tunable=False
    )
    nominal: float = Constant(0.0, "Hz", "Nominal frequency; 0 for the file's, or else 50 Hz", min=0.0)
    reactive_limits: bool = Parameter(
        False,
        "1",
        description="Keep generators within their reactive limits in the power flow",
        tunable=False,
    )
    grid_following: list[int] = Parameter(
        [], "1", description="Buses that get a grid-following converter_BUS", tunable=False
    )
    grid_forming: list[int] = Parameter(
        [], "1", description="Buses that get a grid-forming converter_BUS", tunable=False
    )
    current_share: float = Constant(0.0, "1", "Share of the active load that is a constant current", min=0.0)
    power_share: float = Constant(0.0, "1", "Share of the active load that is a constant power", min=0.0)
    reactive_current_share: float = Constant(
        0.0, "1", "Share of the reactive load that is a constant current", min=0.0
    )
    reactive_power_share: float = Constant(
        0.0, "1", "Share of the reactive load that is a constant power", min=0.0
    )
    frequency_sensitivity: float = Constant(0.0, "1", "Change of the active load per unit of frequency")
    reactive_frequency_sensitivity: float = Constant(0.0, "1", "The same for the reactive load")
    shedding_thresholds: list[float] = Parameter(
        [], "Hz", min=0.0, description="Below which each stage of load shedding trips", tunable=False
    )
    shedding_shares: list[float] = Parameter(
        [], "1", min=0.0, max=1.0, description="Of every load, that each stage sheds", tunable=False
    )
    shedding_delay: float = Parameter(0.15, "s", min=0.0, description="Of a stage's relay and breaker")
    fault_resistance: float = Constant(0.0, "1", "Per unit of the file's base", min=0.0)
    fault_reactance: float = Constant(1e-4, "1", "Per unit of the file's base", min=1e-9)
    fault_duration: float = Parameter(
        0.0, "s", min=0.0, description="After which a fault clears; 0 for when its input is false again"
    )
    trip_deviation: float = Parameter(
        0.1,
        "1",
        min=1e-6,
        max=1.0,
        description="Share of the nominal frequency, either way, at which a unit trips",
    )
    rocof_window: float = Constant(0.5, "s", "Over which the rate of change of frequency is taken", min=0.01)
    max_step: float = Constant(0.01, "s", "Longest internal step", min=SHORTEST_STEP)
    tolerance: float = Constant(1e-6, "1", "Error allowed in a state in one internal step", min=1e-12)

    frequency: float = Output(0.0, "Hz", description="Centre of inertia of the island that has the most")
    nadir: float = Output(0.0, "Hz", description="Lowest frequency so far of any island that has load")
    frequency_deviation: float = Output(
        0.0, "Hz", description="Largest distance from nominal so far, in those islands"
    )
    rocof: float = Output(
        0.0, "Hz/s", description="Largest rate of change of frequency so far, in those islands"
    )
    lowest_voltage: float = Output(0.0, "1", description="Lowest voltage of any live bus so far, per unit")
    highest_voltage: float = Output(0.0, "1", description="Highest voltage of any bus so far, per unit")
    highest_loading: float = Output(
        0.0, "1", description="Of any rated branch at a communication point so far"
    )
    islands: int = Output(0, "1", description="Parts of the network that have a source")
    shed_load: float = Output(0.0, "kW", description="Load that the relays have shed, at its first voltage")
    lost_load: float = Output(0.0, "kW", description="Load in parts without a source, at its first voltage")
    collapse_time: float = Output(NEVER, "s", description="When load first lost its supply or voltage; or -1")
    out_of_step_time: float = Output(NEVER, "s", description="When synchronism was first lost; or -1")
    blackout_time: float = Alarm(
        0.0,
        "s",
        description="Time for which some load has had no supply",
        warning="Some or all of the load had no supply for {:.6g} s. See collapse_time and lost_load.",
    )

    def __init__(
        self, network: str | Path | None = None, dynamics: str | Path | None = None, **values: Any
    ) -> None:
        files = {
            name: path for name, path in (("network", network), ("dynamics", dynamics)) if path is not None
        }
        own = {key: one for key, one in values.items() if key.partition("[")[0] in members(type(self))}
        super().__init__(**files, **own)
        self._warnings: tuple[str, ...] = ()
        self._made_with = repr(self._structure())
        self._has_network = self.network is not None
        if self.network is not None:
            self._build(read_case(self.network, self.nominal or DEFAULT_FREQUENCY))
        assign(self, {key: one for key, one in values.items() if key not in own})

    def _build(self, case: Case) -> None:
        units: dict[str, Unit] = {}
        if self.dynamics is None:
            units |= typical_machines(case)
        else:
            text = read_text(self.dynamics)
            with naming(self.dynamics):
                units |= read_machines(text, case, self.models, self.skip_unknown)
        machines = len(units)
        numbers = {bus.number: position for position, bus in enumerate(case.buses) if bus.name}
        for buses, kind in ((self.grid_following, GridFollowing), (self.grid_forming, GridForming)):
            for number in buses:
                name = f"converter_{number}"
                if number not in numbers:
                    fix = suggest(str(number), map(str, numbers))
                    raise SetupError(f"{self.network}: there is no bus {number} for a converter. {fix}")
                if name in units:
                    raise SetupError(f"Bus {number} has two converters. Give each a bus of its own.")
                units[name] = kind()
                case.generators.append(Generator(name, numbers[number], 0j, 0.0, 1.0))
        if not any(unit.forms_grid for unit in units.values()):
            raise SetupError(f"{self.network}: it has no source. Add a generator, or set grid_forming.")
        case.injections += [
            Injection(bus.name, position) for position, bus in enumerate(case.buses) if bus.name
        ]
        for name, unit in units.items():
            if hasattr(self, name):
                raise SetupError(f"{self.network}: the name {name} is taken. Choose another.")
            setattr(self, name, unit)
        self._members = {**self._members, **copy.deepcopy(units)}  # so that the file gives their defaults
        self._ports = Ports(self, case, len(units) - machines)
        self._warnings = tuple(case.warnings)
        self._base, self._nominal = case.base, self.nominal or case.frequency or DEFAULT_FREQUENCY
        self._lay_out(case)

    def _lay_out(self, case: Case) -> None:
        size, count, loads = len(case.buses), len(case.generators), case.loads
        self._net = TransientNetwork(case, case.generators)
        self._shedding, self._rate = Shedding(size, len(self.shedding_thresholds)), RateMeter(count)
        self._slips = SlipMeter(size, count)
        self._wanted, self._tripped = [False] * count, [False] * count
        self._limited_for = [0.0] * count
        self._load_bus, self._load_factor = [one.bus for one in loads], [0.0] * len(loads)
        self._load_parts = Phasors(part for one in loads for part in (one.power, one.current, one.impedance))
        self._injection_bus = [one.bus for one in case.injections]
        self._injected = Phasors([0j] * len(case.injections))
        self._has_fault, self._fault_left = [False] * size, [0.0] * size
        self._loadings, self._is_shown = [0.0] * len(case.branches), [bool(bus.name) for bus in case.buses]
        self._change, self._faults = 0, 0
        owners = self, self._net, self._net.system, self._shedding, self._slips, self._rate
        self._changing = tuple(map(_changing_lists, owners))
        self._next_step = self._next_clearing = self._low_for = self._present_lowest = self._time = 0.0
        self._low_since = 0.0

    def _implausible(self) -> Iterable[str]:
        if repr(self._structure()) != self._made_with:
            raise SetupError(
                "DynamicGrid is built from network, dynamics, skip_unknown, nominal, grid_following, "
                "grid_forming and the number of shedding stages, so these cannot be changed afterwards. "
                "Give them to its constructor, or beside `model` in a scenario."
            )
        return self._warnings

    def _miswired(self, around: Surroundings) -> Iterable[str]:
        for name, times in around.late_events.items():
            if name.endswith("_fault"):
                shown = ", ".join(f"{time:.9g}" for time in times[:5])
                yield (
                    f"{name} has an event between communication points (at {shown} s). It acts at the next "
                    f"one, up to {around.step:g} s late, which can change the fault's length or lose it. "
                    "Start the fault on a communication point, and give its length as fault_duration."
                )

    def _structure(self) -> list[object]:
        """The files count by their content, since an FMU unpacks them to another folder."""
        files = [path and zlib.crc32(read_text(path).encode()) for path in (self.network, self.dynamics)]
        converters = list(self.grid_following), list(self.grid_forming)
        return [files, converters, self.skip_unknown, self.nominal, len(self.shedding_thresholds)]

    def _derive_sizes(self) -> None:
        if (
            len(self.shedding_shares) != len(self.shedding_thresholds)
            or sum(self.shedding_shares) > 1.0 + 1e-9
        ):
            raise SetupError(
                "give one of shedding_shares for each of shedding_thresholds, and at most 1 in all."
            )
        if self.current_share + self.power_share > 1.0 + 1e-9:
            raise SetupError("current_share and power_share must add up to at most 1. For 80 %, give 0.8.")
        if self.reactive_current_share + self.reactive_power_share > 1.0 + 1e-9:
            raise SetupError(
                "reactive_current_share and reactive_power_share must add up to at most 1. "
                "For 80 %, give 0.8."
            )

    # The start

    def initialize(self) -> None:
        if not self._has_network:
            raise SetupError("DynamicGrid takes its ports from its file. Construct it with network=FILE.")
        if self._claim_storage():
            self._start()

    def _claim_storage(self) -> bool:
        """Changes nothing, but shows the translator at once which long lists and complex numbers change.

        It would otherwise find them one by one, deep in the code, and copy that code for every unit.
        """
        net = self._net
        owners = self, net, net.system, self._shedding, self._slips, self._rate
        for owner, names in zip(owners, self._changing, strict=True):
            for name in names:
                values = getattr(owner, name)
                values[0] = values[0]
        for name in self._ports.units:
            getattr(self, name).claim_storage()
        for phasors in (net.matrix, net.voltage):
            phasors.add(0, 0j)
        return True

    def _start(self) -> None:
        net = self._net
        for stage in range(len(self.shedding_thresholds)):
            if not 0.5 * self._nominal < self.shedding_thresholds[stage] < self._nominal:
                raise SetupError(
                    f"shedding_thresholds must be a little below the nominal {self._nominal:g} Hz."
                )
        net.current_share = complex(self.current_share, self.reactive_current_share)
        net.power_share = complex(self.power_share, self.reactive_power_share)
        net.sensitivity = complex(self.frequency_sensitivity, self.reactive_frequency_sensitivity)
        self._read_inputs()
        for k, name in enumerate(self._ports.units):
            self._enter(k, getattr(self, name))
        net.reconnect()
        if net.islands == 0:
            raise SetupError(
                "no source is connected at the start. Connect a machine or a grid-forming converter."
            )
        self._solve_flow()
        if net.lowest_level() < LOW_VOLTAGE:
            log.warning(TOO_LOW, net.lowest_level())
        self._start_units(True)
        self._start_units(False)
        net.output.clear()
        self._sum_loads(False)
        net.note_loads(True)
        self._evaluate()
        for k, name in enumerate(self._ports.units):
            unit = getattr(self, name)
            if net.running[k] and unit.excess() > 1e-9:
                log.warning("%s starts beyond a limit of its controls, so that limit is moved there.", name)
            if net.running[k] and unit.unrest() > 1e-3:
                log.warning("%s does not start in a steady state. Check its rating and limits.", name)
        if self.lost_load > 0.0:
            log.warning("No source feeds %g kW of the load at the start.", self.lost_load)
        self._slips.reset()
        self._follow_frequencies()
        self.nadir, self.lowest_voltage, self.highest_voltage, self.highest_loading = (
            self._nominal,
            UNLIMITED,
            0.0,
            0.0,
        )
        self._change, self._next_step = _NEW_SWITCHING, self.max_step  # for a fault that is on from the start
        self._note_extremes()
        self._publish(0.0)

    def _enter(self, k: int, unit: Unit) -> None:
        net, size = self._net, unit.rating / self._base
        net.rating[k], net.most_current[k], net.weight[k] = (
            size,
            unit.most_current() * size,
            unit.weight() * size,
        )
        net.admittance.put(k, unit.admittance() * size)
        net.forms[k], net.running[k] = self._wanted[k] and unit.forms_grid, False

    def _solve_flow(self) -> None:
        """A grid-following converter's power depends on its voltage, and is linearised until it fits."""
        net, first, attempts, misfit = self._net, len(self._ports.machines), 0, 1.0
        for bus in range(net.size):
            net.first_voltage[bus] = 1.0
        while misfit > 1e-9:
            self._schedule_buses()
            for k, name in enumerate(self._ports.converters, first):
                self._schedule_converter(k, getattr(self, name))
            attempts, misfit = attempts + 1, 0.0
            if attempts > 100 or not net.solve_flow(self.reactive_limits):
                raise NoSolution(NO_SOLUTION)
            for bus in range(net.size):
                moved = (net.level[bus] if net.live[bus] else 1.0) - net.first_voltage[bus]
                is_jumping = attempts > 5 and abs(moved) > 1e-4  # across a converter's limit
                net.first_voltage[bus] += moved / attempts if is_jumping else moved
                misfit = max(misfit, abs(moved)) if self._ports.converters else 0.0
        for k, name in enumerate(self._ports.converters, first):
            self._accept_converter(k, getattr(self, name))

    def _schedule_converter(self, k: int, unit: GridConverter) -> None:
        net = self._net
        bus, size = net.unit_bus[k], net.rating[k]
        level = net.first_voltage[bus]
        power = unit.steady_power(level) * size
        net.schedule.put(k, power)
        net.setpoint[k] = unit.held_voltage()
        if not unit.forms_grid and self._wanted[k]:
            slope = (unit.steady_power(level + 1e-6) * size - power) * 1e6
            net.constant.add(bus, slope * level - power)
            net.linear.add(bus, -slope)

    def _accept_converter(self, k: int, unit: GridConverter) -> None:
        net = self._net
        if not net.forms[k]:
            net.output.put(k, net.schedule.at(k))
        unit.keep_share(net.output.real[k] / net.rating[k])

    def _schedule_buses(self) -> None:
        net = self._net
        self._sum_injections()
        net.linear.clear()
        net.quadratic.clear()
        for bus in range(net.size):
            net.constant.put(bus, -net.injection.at(bus))
        for load in range(len(self._load_bus)):
            bus, factor = self._load_bus[load], self._load_factor[load]
            net.constant.add(bus, self._load_parts.at(3 * load) * factor)
            net.linear.add(bus, self._load_parts.at(3 * load + 1) * factor)
            net.quadratic.add(bus, self._load_parts.at(3 * load + 2) * factor)

    def _start_units(self, formers: bool) -> None:
        for k, name in enumerate(self._ports.units):
            self._start_unit(k, getattr(self, name), formers)

    def _start_unit(self, k: int, unit: Unit, formers: bool) -> None:
        """A unit that connects is synchronised to its bus, or else starts it from black."""
        if unit.forms_grid != formers:
            return
        net = self._net
        bus, was_running = net.unit_bus[k], net.running[k]
        net.running[k] = self._wanted[k] and not self._tripped[k] and (formers or net.live[bus])
        net.forms[k] = net.running[k] and formers
        if net.running[k] and not was_running:
            voltage = net.voltage.at(bus) if net.live[bus] else complex(net.setpoint[k] or 1.0, 0.0)
            speed = net.speed_at(bus) if net.live[bus] else 0.0
            unit.start(
                voltage if squared(voltage) > 1e-12 else 1e-6 + 0j, net.output.at(k) / net.rating[k], speed
            )

    # Inputs and switching

    def _read_inputs(self) -> None:
        ports = self._ports
        for k, name in enumerate(ports.unit_connected):
            self._set_unit(k, getattr(self, name))
        for first in range(0, len(ports.branch_connected), _BLOCK):
            for k, name in enumerate(ports.branch_connected[first : first + _BLOCK], first):
                self._set_branch(k, getattr(self, name))
        for first in range(0, len(ports.load_scale), _BLOCK):
            for k, name in enumerate(ports.load_scale[first : first + _BLOCK], first):
                self._set_load(k, getattr(self, name) if getattr(self, ports.load_connected[k]) else 0.0)
        for first in range(0, len(ports.fault), _BLOCK):
            for k, name in enumerate(ports.fault[first : first + _BLOCK], first):
                self._set_fault(ports.buses[k], getattr(self, name))
        for first in range(0, len(ports.injected), _BLOCK):
            for k, name in enumerate(ports.injected[first : first + _BLOCK], first):
                self._set_injection(k, getattr(self, name), getattr(self, ports.injected_reactive[k]))
        for k, name in enumerate(ports.machines):
            power, voltage = getattr(self, ports.power_change[k]), getattr(self, ports.voltage_change[k])
            getattr(self, name).command(_finite(power), _finite(voltage))
        for k, name in enumerate(ports.converters):
            active, reactive = getattr(self, ports.setpoint[k]), getattr(self, ports.reactive_setpoint[k])
            most, least = getattr(self, ports.max_discharge[k]), getattr(self, ports.max_charge[k])
            getattr(self, name).command(complex(_finite(active), _finite(reactive)), most, least)

    def _set_unit(self, k: int, connected: bool) -> None:
        if connected != self._wanted[k]:
            self._wanted[k], self._tripped[k], self._change = connected, False, _NEW_SWITCHING

    def _set_branch(self, k: int, connected: bool) -> None:
        if connected != self._net.closed[k]:
            self._net.closed[k], self._change = connected, _NEW_SWITCHING

    def _set_load(self, k: int, factor: float) -> None:
        if factor != self._load_factor[k]:
            self._load_factor[k], self._change = _finite(factor), max(self._change, _NEW_LOAD)

    def _set_fault(self, bus: int, is_on: bool) -> None:
        if is_on != self._has_fault[bus]:
            self._has_fault[bus], self._change = is_on, _NEW_SWITCHING
            self._fault_left[bus] = (self.fault_duration or UNLIMITED) if is_on else 0.0

    def _set_injection(self, k: int, active: float, reactive: float) -> None:
        if active != self._injected.real[k] or reactive != self._injected.imag[k]:
            self._injected.put(k, complex(_finite(active), _finite(reactive)))
            self._change = max(self._change, _NEW_INJECTION)

    def _sum_injections(self) -> None:
        self._net.injection.clear()
        for k in range(len(self._injection_bus)):
            self._net.injection.add(self._injection_bus[k], self._injected.at(k) / self._base)

    def _sum_loads(self, may_collapse: bool) -> None:
        net, shed, lost = self._net, 0.0, 0.0
        net.load.clear()
        for load in range(len(self._load_bus)):
            bus, parts = self._load_bus[load], self._load_parts
            level, kept = net.first_voltage[bus], self._shedding.kept[bus]
            power = parts.at(3 * load) + (parts.at(3 * load + 1) + parts.at(3 * load + 2) * level) * level
            power *= self._load_factor[load]
            net.load.add(bus, power * kept)
            shed += power.real * (1.0 - kept)
            lost += 0.0 if net.live[bus] else max(power.real, 0.0) * kept
        if may_collapse and (lost * self._base > self.lost_load or net.islands == 0 < self.islands):
            log.warning("At %.3f s, %g kW of load is without a source.", self._time, lost * self._base)
            self._note_collapse(self._time)
        if may_collapse and net.islands > max(self.islands, 1):
            log.warning(
                "At %.3f s, the network is split into %d islands. `frequency` is that of the one with the "
                "most inertia, and `nadir` and `rocof` cover all that have load.",
                self._time,
                net.islands,
            )
        self.shed_load, self.lost_load, self.islands = shed * self._base, lost * self._base, net.islands

    def _note_collapse(self, time: float) -> None:
        if self.collapse_time == NEVER:
            self.collapse_time = time

    def _settle(self) -> None:
        """Apply what has changed, and find the rates from which the next internal step starts."""
        net = self._net
        while True:
            change, islands = self._change, net.islands
            self._change = 0
            if change == _NEW_SWITCHING:
                self._switch()
            if change >= _NEW_LOAD:
                self._sum_loads(change == _NEW_SWITCHING)
            if change >= _NEW_INJECTION:
                self._sum_injections()
                net.note_loads(change >= _NEW_LOAD)
            if self._evaluate():
                if change == _NEW_SWITCHING:
                    self._start_units(False)
                    self._evaluate()
                    if net.islands != islands:
                        self._slips.reset()
                return
            self._give_up()

    def _switch(self) -> None:
        net = self._net
        self._start_units(True)
        net.reconnect()
        self._faults, self._next_clearing = 0, UNLIMITED
        for bus in range(net.size):
            net.fault.put(bus, 0j)
            if self._fault_left[bus] > 0.0:
                net.fault.put(bus, 1.0 / complex(self.fault_resistance, self.fault_reactance))
                self._faults, self._next_clearing = (
                    self._faults + 1,
                    min(self._next_clearing, self._fault_left[bus]),
                )
        for k in range(len(net.running)):
            net.running[k] = net.running[k] and net.live[net.unit_bus[k]]
            if not net.running[k]:
                self._slips.reference[k] = UNLIMITED

    def _give_up(self) -> None:
        """The island whose voltages have no solution goes dark."""
        net = self._net
        log.warning("At %.3f s, the voltage collapsed: the network has no solution.", self._time)
        self._note_collapse(self._time)
        for k in range(len(net.running)):
            if net.failed_bus < 0 or net.island[net.unit_bus[k]] == net.island[net.failed_bus]:
                self._tripped[k] = True
        self._change = _NEW_SWITCHING

    # Stepping

    def step(self, t: float, dt: float) -> None:
        if self._claim_storage():
            self._run(t, dt)

    def _run(self, t: float, dt: float) -> None:
        self._time, left = t, dt
        self._read_inputs()
        self._settle()
        self._note_extremes()
        while left > 0.0:
            span = min(left, self._next_clearing)
            h = span / max(math.ceil(span / self._next_step - 1e-6), 1)
            error = self._attempt(h) / self.tolerance
            if error > 1.0:
                self._retreat(h, error)
                continue
            if error < 0.04:
                self._next_step = min(max(self._next_step, 2.0 * h), self.max_step)
            left = left - h if left - h > 1e-12 * dt else 0.0
            if self._low_for == 0.0:
                self._low_since = self._time
            self._time = t + dt - left
            self._watch(h)
            if self._change:
                self._settle()
            self._note_extremes()
        self._publish(dt)

    def _attempt(self, h: float) -> float:
        """One step of the classical Runge-Kutta method. Gives its error."""
        for stage in range(4):
            self._advance(stage, h)
            if not self._evaluate():
                return UNLIMITED
        return self._advance(JUDGE, h)

    def _retreat(self, h: float, error: float) -> None:
        self._advance(UNDO, h)
        self._next_step = h * max(0.8 / math.sqrt(math.sqrt(error)), 0.2)
        if self._next_step < SHORTEST_STEP * 1e-2:
            self._give_up()
            self._next_step = self.max_step
        self._settle()

    def _advance(self, stage: int, h: float) -> float:
        error = 0.0
        for k, name in enumerate(self._ports.units):
            if self._net.running[k]:
                error = max(error, getattr(self, name).advance(stage, h))
        return error

    def _evaluate(self) -> bool:
        """The voltages and the rates that go with the states. False if there are none."""
        for k, name in enumerate(self._ports.units):
            self._feed(k, getattr(self, name))
        if not self._net.solve():
            return False
        for k, name in enumerate(self._ports.units):
            self._respond(k, getattr(self, name))
        return True

    def _feed(self, k: int, unit: Unit) -> None:
        net = self._net
        if net.running[k]:
            current, size = unit.source(), net.rating[k]
            net.source.real[k], net.source.imag[k] = current.real * size, current.imag * size
            net.speed[k], self._slips.angle[k] = unit.speed.value, unit.angle.value

    def _respond(self, k: int, unit: Unit) -> None:
        net = self._net
        if net.running[k]:
            unit.respond(
                net.voltage.at(net.unit_bus[k]), net.island_speed[net.main], math.tau * self._nominal
            )

    # Protection and outputs

    def _watch(self, h: float) -> None:
        net = self._net
        if self._faults:
            self._clear_faults(h)
        for k in range(len(net.forms)):
            if net.forms[k] and abs(net.speed[k]) > self.trip_deviation:
                self._trip(k)
        for stage in range(len(self.shedding_thresholds)):
            threshold = self.shedding_thresholds[stage] / self._nominal - 1.0
            for bus in range(net.size):
                is_low = net.live[bus] and net.speed_at(bus) < threshold
                if self._shedding.trips(bus, stage, is_low, h, self.shedding_delay):
                    self._shedding.kept[bus] = max(
                        self._shedding.kept[bus] - self.shedding_shares[stage], 0.0
                    )
                    self._change = max(self._change, _NEW_LOAD)
        if self.out_of_step_time == NEVER:
            self._watch_synchronism()
        if self.lost_load > 0.0 or net.islands == 0:
            self.blackout_time += h
        self._follow_frequencies()
        self._rate.add(h, self.rocof_window)
        self._watch_current_limits(h)
        is_collapsed = self._faults == 0 and self._present_lowest < COLLAPSED_VOLTAGE
        was_for, self._low_for = self._low_for, self._low_for + h if is_collapsed else 0.0
        if was_for < COLLAPSED_FOR <= self._low_for:
            since = self._low_since
            log.warning("At %.3f s, the voltage collapsed to less than %g pu.", since, COLLAPSED_VOLTAGE)
            self._note_collapse(since)

    def _follow_frequencies(self) -> None:
        net = self._net
        for k in range(len(net.forms)):
            island = net.island[net.unit_bus[k]]
            frequency = self._frequency_at(net.island_speed[island]) if net.forms[k] else 0.0
            self._rate.follow(k, frequency, net.forms[k] and net.is_watched[island])

    def _watch_current_limits(self, h: float) -> None:
        net = self._net
        for k, name in enumerate(self._ports.converters, len(self._ports.machines)):
            was_for = self._limited_for[k]
            self._limited_for[k] = was_for + h if self._faults == 0 and net.is_at_current_limit(k) else 0.0
            if was_for < LIMITED_FOR <= self._limited_for[k]:
                log.warning(
                    "At %.3f s, %s has been at its current limit for %g s, and its bus is at %.2f pu. "
                    "Raise its rating, or reduce the load.",
                    self._time,
                    name,
                    LIMITED_FOR,
                    self._voltage_at(net.unit_bus[k]),
                )

    def _clear_faults(self, h: float) -> None:
        self._next_clearing -= h
        for bus in range(self._net.size):
            if self._fault_left[bus] > 0.0:
                self._fault_left[bus] -= h
                if self._fault_left[bus] < 1e-9:
                    self._fault_left[bus], self._change = 0.0, _NEW_SWITCHING

    def _trip(self, tripped: int) -> None:
        self._tripped[tripped], self._change = True, _NEW_SWITCHING
        frequency = self._frequency_at(self._net.speed[tripped])
        for k, name in enumerate(self._ports.units):
            if k == tripped:
                log.warning("At %.3f s, %s tripped at %.2f Hz.", self._time, name, frequency)

    def _watch_synchronism(self) -> None:
        net, slips = self._net, self._slips
        for k in range(len(net.forms)):
            slips.forget(net.island[net.unit_bus[k]])
            if net.forms[k] and slips.reference[k] == UNLIMITED:  # it has just been connected
                slips.reset()
        for k in range(len(net.forms)):
            if net.forms[k] and slips.has_slipped(k, net.island[net.unit_bus[k]]):
                self.out_of_step_time = self._time
                log.warning("At %.3f s, the machines lost synchronism.", self._time)
                return

    def _note_extremes(self) -> None:
        net, lowest, highest = self._net, UNLIMITED, 0.0
        for bus in range(net.size):
            if net.live[bus] and self._is_shown[bus]:
                size = squared(net.voltage.at(bus))
                lowest, highest = min(lowest, size), max(highest, size)
        self._present_lowest = math.sqrt(lowest)
        self.lowest_voltage = min(self.lowest_voltage, self._present_lowest if net.islands else 0.0)
        self.highest_voltage = max(self.highest_voltage, math.sqrt(highest))
        self.frequency = self._frequency_at(net.island_speed[net.main]) if net.islands else 0.0
        if net.islands == 0:
            self._note_frequency(0.0)
        for k in range(len(net.forms)):
            island = net.island[net.unit_bus[k]]
            if net.forms[k] and net.is_watched[island]:
                self._note_frequency(self._frequency_at(net.island_speed[island]))

    def _note_frequency(self, frequency: float) -> None:
        self.nadir = min(self.nadir, frequency)
        self.frequency_deviation = max(self.frequency_deviation, abs(frequency - self._nominal))

    def _publish(self, dt: float) -> None:
        net, ports = self._net, self._ports
        self.rocof = self._rate.largest
        for first in range(0, len(ports.voltage), _BLOCK):
            for k, name in enumerate(ports.voltage[first : first + _BLOCK], first):
                setattr(self, name, self._voltage_at(ports.buses[k]))
        for k, name in enumerate(ports.units):
            frequency, active, reactive = self._measure(k, getattr(self, name))
            setattr(self, ports.frequency[k], frequency)
            setattr(self, ports.power[k], active)
            setattr(self, ports.reactive_power[k], reactive)
        for k, name in enumerate(ports.converters):
            unit, now = getattr(self, name), getattr(self, ports.power[len(ports.machines) + k])
            setattr(self, ports.mean_power[k], unit.energy.value * unit.rating / dt if dt > 0.0 else now)
        for branch in range(len(self._loadings)):
            self._loadings[branch] = net.loading(branch)
            self.highest_loading = max(self.highest_loading, self._loadings[branch])
        for first in range(0, len(ports.loading), _BLOCK):
            for k, name in enumerate(ports.loading[first : first + _BLOCK], first):
                setattr(self, name, self._loadings[ports.rated[k]])

    def _measure(self, k: int, unit: Unit) -> tuple[float, float, float]:
        power = unit.power() if self._net.running[k] else 0j
        return self._frequency_at(unit.speed.value), power.real, power.imag

    def _frequency_at(self, speed: float) -> float:
        return self._nominal * (1.0 + speed)

    def _voltage_at(self, bus: int) -> float:
        return magnitude(self._net.voltage.at(bus))


def _changing_lists(owner: object) -> tuple[str, ...]:
    """Those that are not declared. Lists of whole numbers are fixed indices, with three exceptions."""
    declared = members(owner) if isinstance(owner, Model) else ()
    return tuple(
        name
        for name, values in vars(owner).items()
        if isinstance(values, list) and values and name not in declared
        if type(values[0]) is not int or name in ("island", "chosen", "at_limit")
    )


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError("an input is not a finite number")
    return value
