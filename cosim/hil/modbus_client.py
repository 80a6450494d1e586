"""The Modbus TCP client."""

from collections.abc import Mapping

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from cosim.hil.link import Link
from cosim.hil.polling import poll
from cosim.hil.registers import BIT_TABLES, ModbusClientSettings, Register, blocks

_REFUSALS = {
    1: "it lacks that function; for a write, try `single_writes`",
    2: "no such address; they count from 0",
    3: "it does not allow the value",
    4: "it has failed",
    6: "it is busy",
    10: "no such `unit_id`",
    11: "that `unit_id` does not answer",
}


async def run(link: Link, settings: ModbusClientSettings) -> None:
    await poll(link, settings, _Connection(link, settings))


class _Connection:
    errors: tuple[type[Exception], ...] = (ModbusException, OSError)

    def __init__(self, link: Link, settings: ModbusClientSettings) -> None:
        self._link = link
        self._single_writes = settings.single_writes
        self._send = settings.placed(settings.send)
        self._reads = blocks(settings.placed(settings.receive))
        self._client = AsyncModbusTcpClient(
            settings.host, port=settings.port, timeout=settings.timeout, retries=0, reconnect_delay=0
        )

    async def open(self) -> None:
        if not await self._client.connect():
            raise ConnectionError("nothing accepts the connection")

    async def close(self) -> None:
        self._client.close()

    async def write(self, values: Mapping[str, float]) -> bool:
        registers = {name: self._send[name] for name in values}
        runs = [{name: one} for name, one in registers.items()] if self._single_writes else blocks(registers)
        taken = True
        for block in runs:
            words = [word for name, register in block.items() for word in register.encode(values[name])]
            answer = await self._write(next(iter(block.values())), words)
            taken &= not self._refused("write", block, answer)
        return taken

    async def _write(self, first: Register, words: list[int]) -> ModbusPDU:
        client, address, unit_id = self._client, first.address, first.unit_id
        if self._single_writes and first.table == "coil":
            return await client.write_coil(address, bool(words[0]), device_id=unit_id)
        if self._single_writes and len(words) == 1:
            return await client.write_register(address, words[0], device_id=unit_id)
        if first.table == "coil":
            return await client.write_coils(address, [bool(word) for word in words], device_id=unit_id)
        return await client.write_registers(address, words, device_id=unit_id)

    async def read(self) -> dict[str, object]:
        functions = {
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
        }
        values: dict[str, object] = {}
        for block in self._reads:
            first = next(iter(block.values()))
            start, count = first.address, sum(register.size for register in block.values())
            answer = await functions[first.table](start, count=count, device_id=first.unit_id)
            if self._refused("read", block, answer):
                continue
            words = answer.bits if first.table in BIT_TABLES else answer.registers
            if len(words) < count:
                raise ConnectionError(f"it answered {len(words)} of {count} registers")
            for name, register in block.items():
                values[name] = register.decode(words[register.address - start : register.end - start])
        return values

    def _refused(self, verb: str, block: Mapping[str, Register], answer: ModbusPDU) -> bool:
        if answer.isError():
            code = answer.exception_code
            reason = f"exception {code}: {_REFUSALS.get(code, 'see its manual')}"
            self._link.reject(f"the device refused to {verb} {', '.join(block)} ({reason})", list(block))
        return answer.isError()
