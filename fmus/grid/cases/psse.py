"""PSS/E RAW files of versions 31 to 35."""

import cmath
import math
from collections.abc import Callable

from cosim.base.errors import SetupError
from fmus.grid.cases.case import LINK, Branch, Case, Generator, Load, port_name
from fmus.grid.cases.records import Record, split

_PV, _SWING, _ISOLATED = 2, 3, 4
_LATER_SECTIONS = (
    *("area", "two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line"),
    *("zone", "transfer", "owner", "FACTS", "switched shunt", "GNE", "induction machine"),
)
_NOT_MODELLED = {"two-terminal DC", "VSC DC", "multi-terminal DC", "FACTS", "GNE", "induction machine"}


def read_raw(text: str) -> Case:
    reader = _Reader(text)
    try:
        return reader.read()
    except SetupError as error:
        raise SetupError(f"line {reader.line}: {error}") from None
    except ZeroDivisionError:
        raise SetupError(f"line {reader.line}: a base or a ratio is zero. Correct it.") from None


class _Reader:
    def __init__(self, text: str) -> None:
        numbered = enumerate(text.split("\n"), 1)
        self._lines = ((number, line) for number, line in numbered if not line.startswith("@!"))
        self.line, self._has_ended, self._is_cut = 0, False, False
        self._kinds: list[int] = []
        self._kilovolts: list[float] = []

    def read(self) -> Case:
        head = self._record()
        self._version, self._base = head.whole(2, 33), head.number(1, 100.0)
        if head.whole(0) != 0 or not 31 <= self._version <= 35 or self._base <= 0:
            raise SetupError("this is not a whole case in RAW version 31 to 35. Export it as version 33.")
        self.case = Case(1e3 * self._base, head.number(5))
        for _ in range(2):  # the titles
            next(self._lines, None)
        first = self._record()
        if self._version >= 34 and not first.text(0).strip("0").isdigit():
            while first.text(0) != "0":  # the solver's settings
                first = self._record()
            first = self._record()
        self._bus(first)
        for handle in (self._bus, self._load, self._shunt, self._generator, self._branch):
            self._section(handle)
        if self._version >= 34:
            self._section(self._switch)
        self._section(self._transformer)
        for name in _LATER_SECTIONS[: 12 + (self._version >= 33)]:
            self._later_section(name)
            if name == "switched shunt" and self._is_cut:
                self.case.warnings.append(
                    "The network file ends early and has no Q. Is a part of it missing?"
                )
        return self.case

    def _record(self, may_end: bool = False) -> Record:
        for self.line, line in self._lines:  # noqa: B020
            if fields := split(line)[0]:
                return Record(self.line, fields)
        if may_end:
            self._is_cut = True
            return Record(self.line, ["Q"])
        raise SetupError("the file ends in the middle of its data. Export it again.")

    def _section(self, handle: Callable[[Record], None], may_end: bool = False) -> None:
        while not self._has_ended and (record := self._record(may_end)).text(0) != "0":
            self._has_ended = record.text(0).upper() == "Q"
            if not self._has_ended:
                handle(record)

    def _later_section(self, name: str) -> None:
        def handle(record: Record) -> None:
            if name in _NOT_MODELLED:
                raise SetupError(f"{name} devices are not modelled. Replace them with loads at their buses.")
            if name == "switched shunt":
                status, start = (4, 11) if self._version >= 35 else (3, 9)
                if self._version == 31:
                    status, start = len(record.fields), 7
                if record.whole(status, 1):
                    self.case.buses[self._at(record, 0)].shunt += 1j * record.number(start) / self._base

        self._section(handle, may_end=True)

    def _at(self, record: Record, position: int) -> int:
        return self.case.position(abs(record.whole(position, None)))

    def _name(self, kind: str, buses: list[int], identifier: str) -> str:
        return port_name(kind, *(self.case.buses[bus].number for bus in buses), identifier)

    def _in_service(self, *buses: int) -> bool:
        return all(self._kinds[bus] != _ISOLATED for bus in buses)

    def _bus(self, record: Record) -> None:
        self.case.add_bus(record.whole(0, None), record.number(7, 1.0), math.radians(record.number(8)))
        self._kinds.append(record.whole(3, 1))
        self._kilovolts.append(record.number(2))

    def _load(self, record: Record) -> None:
        bus = self._at(record, 0)
        power, current, admittance = (record.pair(position) / self._base for position in (5, 7, 9))
        if self._version >= 34 and record.whole(16):  # generation behind the meter
            power -= record.pair(14) / self._base
        name, connected = self._name("load", [bus], record.text(1, "1")), record.whole(2, 1) != 0
        self.case.loads.append(Load(name, bus, power, current, admittance.conjugate(), connected))

    def _shunt(self, record: Record) -> None:
        if record.whole(2, 1):
            self.case.buses[self._at(record, 0)].shunt += record.pair(3) / self._base

    def _generator(self, record: Record) -> None:
        bus, shift = self._at(record, 0), int(self._version >= 35)
        name, kind = self._name("gen", [bus], record.text(1, "1")), self._kinds[bus]
        voltage = record.number(6, 1.0) if kind in (_PV, _SWING) else 0.0
        if voltage and record.whole(7) not in (0, self.case.buses[bus].number):
            voltage = self.case.buses[bus].voltage
            self.case.warnings.append(
                f"{name} regulates another bus. Here it holds its own at the file's {voltage:g} pu."
            )
        if record.pair(11 + shift):
            self.case.warnings.append(
                f"The step-up transformer in the record of {name} is left out. Enter it as a branch."
            )
        self.case.generators.append(
            Generator(
                name,
                bus,
                power=record.pair(2) / self._base,
                voltage=voltage,
                rating=(record.number(8 + shift) or self._base) / self._base,
                is_slack=kind == _SWING,
                impedance=complex(record.number(9 + shift), record.number(10 + shift, 1.0)),
                least_reactive=record.number(5, -9999.0) / self._base,
                most_reactive=record.number(4, 9999.0) / self._base,
                connected=record.whole(14 + shift, 1) != 0 and self._in_service(bus),
            )
        )

    def _branch(self, record: Record) -> None:
        ends, charging = [self._at(record, 0), self._at(record, 1)], 0.5j * record.number(5)
        rating, shunts = (7, 19) if self._version >= 34 else (6, 9)
        self.case.branches.append(
            Branch(
                self._name("line", ends, record.text(2, "1")),
                ends[0],
                ends[1],
                complex(record.number(3), record.number(4, None)),
                start_shunt=charging + record.pair(shunts),
                end_shunt=charging + record.pair(shunts + 2),
                rating=record.number(rating) / self._base,
                connected=record.whole(shunts + 4, 1) != 0 and self._in_service(*ends),
            )
        )

    def _switch(self, record: Record) -> None:
        ends = [self._at(record, 0), self._at(record, 1)]
        name, closed = self._name("line", ends, record.text(2, "1")), record.whole(16, 1) != 0
        switch = Branch(name, ends[0], ends[1], 1j * record.number(3), rating=record.number(4) / self._base)
        switch.connected = closed and self._in_service(*ends)
        self.case.branches.append(switch)

    def _transformer(self, head: Record) -> None:
        buses = [self._at(head, position) for position in range(3 if head.whole(2) else 2)]
        name, status = self._name("line", buses, head.text(3, "1")), head.whole(11, 1)
        pairs = self._record()
        windings = [self._record() for _ in buses]
        ratios = [self._ratio(head.whole(4, 1), *each) for each in zip(windings, buses, strict=True)]
        impedances = [self._impedance(head.whole(5, 1), pairs, 3 * i) for i in range(2 * len(buses) - 3)]
        table = {34: 22, 35: 23}.get(self._version, 13)
        if any(winding.whole(table) for winding in windings):
            self.case.warnings.append(f"The impedance correction table of {name} is not applied.")
        if len(buses) == 2:
            impedance, ratio = impedances[0] * abs(ratios[1]) ** 2, ratios[0] / abs(ratios[1])
            branches = [Branch(name, buses[0], buses[1], impedance, ratio=ratio)]
        else:
            star = self.case.add_inner_bus()
            arms = [sum(impedances) / 2 - impedances[(i + 1) % 3] for i in range(3)]
            arms = [arm if abs(arm) > abs(LINK) else LINK for arm in arms]  # less would drown in rounding
            branches = [Branch(f"{name}_{i + 1}", buses[i], star, arms[i], ratio=ratios[i]) for i in range(3)]
        for branch, winding, open_at in zip(branches, windings, (4, 2, 3), strict=False):
            ends = buses if len(buses) == 2 else [branch.start]
            branch.rating = winding.number(3) / self._base
            branch.connected = status not in (0, open_at) and self._in_service(*ends)
        if len(buses) == 3:
            self._start_star(min(branches, key=lambda arm: (not arm.connected, abs(arm.impedance))))
        magnetising = self._magnetising(head, pairs, windings[0], buses[0])
        branches[0].start_shunt = magnetising * abs(branches[0].ratio) ** 2  # it is at the bus itself
        self.case.branches += branches

    def _start_star(self, shortest: Branch) -> None:
        """The file's own start is often 1 pu at 0°, which drives a huge current through a short arm."""
        bus, star = self.case.buses[shortest.start], self.case.buses[shortest.end]
        star.voltage, star.angle = bus.voltage / abs(shortest.ratio), bus.angle - cmath.phase(shortest.ratio)

    def _ratio(self, code: int, winding: Record, bus: int) -> complex:
        if code == 2:  # in kV
            size = winding.number(0, self._kilovolts[bus]) / self._kilovolts[bus]
        else:
            size = winding.number(0, 1.0) * (self._nominal(winding, bus) if code == 3 else 1.0)
        return cmath.rect(size, math.radians(winding.number(2)))

    def _nominal(self, winding: Record, bus: int) -> float:
        return winding.number(1) / self._kilovolts[bus] if winding.number(1) else 1.0

    def _impedance(self, code: int, record: Record, position: int) -> complex:
        first, second = record.number(position), record.number(position + 1, None)
        rating = record.number(position + 2, self._base)
        if code == 3:  # the load loss in W, and the size of the impedance
            first /= 1e6 * rating
            second = math.sqrt(max(second**2 - first**2, 0.0))
        return complex(first, second) * (1.0 if code == 1 else self._base / rating)

    def _magnetising(self, head: Record, pairs: Record, winding: Record, bus: int) -> complex:
        if head.whole(6, 1) == 1:
            return head.pair(7)
        loss = head.number(7) / (1e6 * self._base)  # from W, and the no-load current
        size = head.number(8) * pairs.number(2, self._base) / self._base
        return complex(loss, -math.sqrt(max(size**2 - loss**2, 0.0))) / self._nominal(winding, bus) ** 2
