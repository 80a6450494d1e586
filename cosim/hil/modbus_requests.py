"""Which requests the Modbus server takes. Left alone, pymodbus answers some with made-up data."""

from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusIOException
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadWriteMultipleRegistersRequest

from cosim.hil.link import Link

_SERVED = (1, 2, 3, 4, 5, 6, 15, 16, 22, 23)
_ECHO = b"\x08\x00\x00"  # the one diagnostic that needs no serial line; some masters test a link with it
_COIL_STATES = (b"\xff\x00", b"\x00\x00")


class Decoder(DecodePDU):
    def __init__(self, link: Link) -> None:
        super().__init__(is_server=True)
        self._link = link
        self.register(_ReadWrite)

    def decode(self, frame: bytes) -> ModbusPDU:
        if not frame:
            return super().decode(frame)
        code = frame[0]
        if code not in _SERVED and not frame.startswith(_ECHO):
            self._link.reject(f"refused function {code}: it serves {', '.join(map(str, _SERVED))}")
            return _Refused(code, ExcCodes.ILLEGAL_FUNCTION)
        try:
            if code != 5 or frame[3:] in _COIL_STATES:  # pymodbus would take any other value for "on"
                return super().decode(frame)
        except ModbusIOException:
            pass
        self._link.reject(f"refused a request with function {code}: its length, count or value is not valid")
        return _Refused(code, ExcCodes.ILLEGAL_VALUE)


class _Refused(ExceptionResponse):
    """Stands in for a request, and is its own answer."""

    async def datastore_update(self, context: Any, device_id: int) -> ModbusPDU:
        return self


class _ReadWrite(ReadWriteMultipleRegistersRequest):
    """Function 23 writes and then reads, so the read is tried first: a refused request changes nothing."""

    async def datastore_update(self, context: Any, device_id: int) -> ModbusPDU:
        if 1 <= self.read_count <= self.MAX_READ_COUNT:
            code = self.function_code
            trial = await context.async_getValues(device_id, code, self.read_address, self.read_count)
            if isinstance(trial, ExcCodes):
                return ExceptionResponse(code, trial)
        return await super().datastore_update(context, device_id)
