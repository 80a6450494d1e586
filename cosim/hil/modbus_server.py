"""The Modbus TCP server. pymodbus frames the requests, and they are answered straight from the link."""

import asyncio
import errno
from collections.abc import Mapping, Sequence
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from cosim.hil.link import Link
from cosim.hil.modbus_requests import Decoder
from cosim.hil.registers import BIT_TABLES, ModbusServerSettings, Register, Table
from cosim.hil.worker import cannot_listen

# By function code. The others use the holding table.
_TABLES: dict[int, Table] = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}


async def run(link: Link, settings: ModbusServerSettings) -> None:
    server = ModbusTcpServer(SimDevice(0, SimData(0)), address=(settings.host, settings.port))
    server.context = cast(Any, _Store(link, settings))  # pymodbus's own store cannot refuse half a value
    server.decoder = Decoder(link)
    try:
        if not await server.listen():
            raise cannot_listen(link.name, settings, OSError(errno.EADDRINUSE, ""))
        link.ready.set()
        await asyncio.Future()
    finally:
        server.close()


class _Store:
    """pymodbus's datastore interface. No method here waits, so each request sees one step's values."""

    def __init__(self, link: Link, settings: ModbusServerSettings) -> None:
        self._link = link
        self._receive = settings.receive
        self._registers = settings.placed(settings.send | settings.receive)
        self._unit_ids = {register.unit_id for register in self._registers.values()}
        self._owners = {
            (*register.space, address): name
            for name, register in self._registers.items()
            for address in range(register.address, register.end)
        }

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        found = self._find(device_id, func_code, address, count)
        if isinstance(found, ExcCodes):
            return found
        values = {**(self._link.sent or {}), **self._link.held()}
        words = [0] * count  # gaps read as 0, so that one request can fetch a whole map
        for name, register in found.items():
            if name not in values:  # before the first step
                return ExcCodes.DEVICE_BUSY
            words[register.address - address : register.end - address] = register.encode(values[name])
        self._link.touch()
        return [bool(word) for word in words] if _TABLES.get(func_code) in BIT_TABLES else words

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        found = self._find(device_id, func_code, address, len(values))
        if isinstance(found, ExcCodes):
            return found
        writable = sum(register.size for name, register in found.items() if name in self._receive)
        if writable != len(values):
            place = _place(func_code, address, len(values))
            self._link.reject(f"refused a write to {place}: only signals under `receive` can be written")
            return ExcCodes.ILLEGAL_ADDRESS
        checked = {}
        for name, register in found.items():
            value = register.decode(values[register.address - address : register.end - address])
            if (fit := self._link.check(name, value)) is not None:
                checked[name] = fit
        if len(checked) < len(found):
            return ExcCodes.ILLEGAL_VALUE  # Modbus has one answer for a request, so none of it applies
        self._link.accept(checked)
        return None

    def _find(self, unit_id: int, code: int, address: int, count: int) -> Mapping[str, Register] | ExcCodes:
        """The values that a request covers, if it covers some, and each of them whole."""
        self._link.met = True
        if unit_id not in self._unit_ids:
            known = ", ".join(map(str, sorted(self._unit_ids)))
            self._link.reject(f"refused a request for unit id {unit_id}: the map has {known}")
            return ExcCodes.GATEWAY_NO_RESPONSE
        table, end = _TABLES.get(code, "holding"), address + count
        owners = (self._owners.get((unit_id, table, at)) for at in range(address, end))
        found = {name: self._registers[name] for name in owners if name}
        cut = [name for name, register in found.items() if register.address < address or register.end > end]
        if found and not cut:
            return found
        reason = f"it covers only part of {cut[0]}" if cut else "nothing is there (addresses count from 0)"
        self._link.reject(f"refused a request for {_place(code, address, count)}: {reason}")
        return ExcCodes.ILLEGAL_ADDRESS


def _place(code: int, address: int, count: int) -> str:
    return f"{_TABLES.get(code, 'holding')} {address}" + (f" to {address + count - 1}" if count > 1 else "")
