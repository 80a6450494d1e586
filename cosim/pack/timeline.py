"""Timed events as scripts. The master's own `Timeline` is run once, on stand-ins for the values."""

import struct
from collections.abc import Iterator
from typing import Any, cast

from cosim.assembly.wiring import Port
from cosim.master.planning.events import Timeline
from cosim.pack.access import Access
from cosim.pack.operations import Script, copy

_STAND_IN = 0x7FFD << 48  # a NaN that no arithmetic gives, whose low bits hold a slot


def changes(access: Access) -> Iterator[tuple[int, Script]]:
    """The tick of each change before the stop, with what it does."""
    clock, notes = access.plan.clock, _Notes(access)
    timeline = Timeline(
        access.setup.events, (), access.plan, cast(Any, notes), notes.read, notes.write, float
    )
    while (time := timeline.next_time) is not None and (tick := max(clock.tick_at(time), 0)) < clock.last:
        notes.script = []
        timeline.fire_next()
        yield tick, notes.script


class _Notes:
    """In place of the plan's values, it notes what is done to them."""

    def __init__(self, access: Access) -> None:
        self.script: Script = []
        self._access = access
        self._counts = {access.plan.state[name].start: 0.0 for name in ("events", "changes")}

    def __getitem__(self, slot: int) -> float:
        return self._counts.get(slot, _stand_in(slot))

    def __setitem__(self, slot: int, value: float) -> None:
        if slot in self._counts:
            self._counts[slot] = value
            return
        (bits,) = struct.unpack("Q", struct.pack("d", value))
        source = bits - _STAND_IN if bits >> 48 == _STAND_IN >> 48 else self._access.memory.constant(value)
        self.script.append(copy(source, slot))

    def read(self, port: Port) -> float:
        return _stand_in(self._access.read(port, self.script))

    def write(self, port: Port, value: float) -> None:
        self[self._access.given(port)] = value
        self.script += self._access.write(port)


def _stand_in(slot: int) -> float:
    return float(struct.unpack("d", struct.pack("Q", _STAND_IN + slot))[0])
