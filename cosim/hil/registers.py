"""The Modbus register map, and how a number lies in registers."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from cosim.hil.settings import Polled, Port, Settings, Signal, wire_range

Table = Literal["coil", "discrete", "holding", "input"]
WordOrder = Literal["big", "little"]
UnitId = Annotated[int, Field(ge=0, le=255)]
BIT_TABLES = ("coil", "discrete")
WRITABLE_TABLES = ("coil", "holding")
_MOST_WORDS = 123  # what one request can write; it can read more, and more bits
_FORMATS = {
    "bool": ">H",
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}


class Register(Signal):
    """A signal's place in the map. Its value is `scale` times the number in the registers, plus `offset`."""

    table: Table
    address: int = Field(ge=0, le=65535)
    scale: float = 1.0
    offset: float = 0.0
    word_order: WordOrder = "big"
    unit_id: UnitId = 1

    @model_validator(mode="before")
    @classmethod
    def _bits_are_bool(cls, given: Any) -> Any:
        is_bit = isinstance(given, Mapping) and given.get("table") in BIT_TABLES
        return {"type": "bool", **given} if is_bit else given

    @property
    def size(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    @property
    def end(self) -> int:
        """The address after its last."""
        return self.address + self.size

    @property
    def space(self) -> tuple[int, Table]:
        return self.unit_id, self.table

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def capacity(self) -> tuple[float, float]:
        low, high = sorted(map(self._scaled, wire_range(self.type)))
        return low, high

    def python_type(self) -> Any:
        return float if self.is_scaled else super().python_type()

    def encode(self, value: float) -> list[int]:
        number = self.to_wire((value - self.offset) / self.scale if self.is_scaled else value)
        words = list(struct.unpack(f">{self.size}H", struct.pack(_FORMATS[self.type], number)))
        return words if self.word_order == "big" else words[::-1]

    def decode(self, words: Sequence[int]) -> float:
        ordered = words if self.word_order == "big" else words[::-1]
        return self._scaled(struct.unpack(_FORMATS[self.type], struct.pack(f">{self.size}H", *ordered))[0])

    def _scaled(self, number: float) -> float:
        if not self.is_scaled:
            return number
        rough = number * self.scale + self.offset
        if isinstance(number, float) or not math.isfinite(rough):
            return rough
        # In decimals, so that 3 × 0.1 is 0.3 and not just above a bound of 0.3.
        return float(number * Fraction(repr(self.scale)) + Fraction(repr(self.offset)))

    def faults(self) -> Iterator[str]:
        if "type" not in self.model_fields_set:
            yield f"add `type`, one of {', '.join(_FORMATS)}."
        elif self.type not in _FORMATS:
            yield f"a register has 16 bits. Use {self.type.replace('8', '16')}, with `min` and `max`."
        elif self.table in BIT_TABLES and self.type != "bool":
            yield f"the {self.table} table holds bits. Remove `type`, or use the holding or input table."
        elif self.end > 65536:
            yield f"a {self.type} at {self.address} runs past the last address, 65535. Move it down."
        if self.scale == 0:
            yield "`scale` cannot be 0. Give the value of one count, such as 0.1."
        elif self.type == "bool" and self.is_scaled:
            yield "a bool has no `scale` or `offset`. Remove them."


class _ModbusSettings(Settings[Register]):
    unit_id: UnitId = 1
    word_order: WordOrder = "big"

    def placed(self, registers: Mapping[str, Register]) -> dict[str, Register]:
        """The registers, with the device's `unit_id` and `word_order` where they name none."""
        shared = {"unit_id": self.unit_id, "word_order": self.word_order}
        return {
            name: register.model_copy(
                update={k: v for k, v in shared.items() if k not in register.model_fields_set}
            )
            for name, register in registers.items()
        }

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        written = "receive." if self.serves else "send."
        sound = {}
        for key, register in self.placed(dict(self.signals())).items():
            faults = list(register.faults())
            yield from (f"{key}: {fault}" for fault in faults)
            if not faults:
                sound[key] = register
            if key.startswith(written) and register.table not in WRITABLE_TABLES:
                yield f"{key}: Modbus cannot write to the {register.table} table. Use coil or holding."
        for (key, one), (other_key, other) in combinations(sound.items(), 2):
            if one.address < other.end and other.address < one.end and one.space == other.space:
                yield (
                    f"{key} ({_span(one)}) overlaps {other_key} ({_span(other)}) in the {one.table} table. "
                    "Move one of them."
                )


class ModbusServerSettings(_ModbusSettings):
    serves = True

    port: Port = 5020  # 502 needs an administrator's rights

    def exposure(self) -> str | None:
        if self.on_loopback:
            return None
        return (
            f"Modbus has no security, so anyone who can reach {self.address} can read and command this "
            "simulation. Keep it on a closed network."
        )


class ModbusClientSettings(_ModbusSettings, Polled[Register]):
    port: Port = 502
    single_writes: bool = False  # function codes 5 and 6, for devices that lack 15 and 16


def blocks(registers: Mapping[str, Register]) -> list[dict[str, Register]]:
    """Runs of whole values that each fit one request. They have no gaps, which many devices refuse."""
    runs: list[dict[str, Register]] = []
    start, after = 0, None
    for name, register in sorted(registers.items(), key=lambda item: (item[1].space, item[1].address)):
        if (register.space, register.address) != after or register.end - start > _MOST_WORDS:
            runs.append({})
            start = register.address
        runs[-1][name] = register
        after = register.space, register.end
    return runs


def _span(register: Register) -> str:
    return (
        f"address {register.address}" if register.size == 1 else f"{register.address} to {register.end - 1}"
    )
