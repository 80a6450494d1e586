"""Getting and setting values: one FMI call for each type, on arrays that are allocated once."""

import ctypes
from collections.abc import Callable, Container, Mapping, Sequence
from ctypes import c_char_p, c_size_t, c_uint, c_void_p
from functools import partial
from typing import Any

from cosim.base.errors import RunError
from cosim.fmi.file.variables import Slot
from cosim.fmi.versions.binding import WARNING, Binding
from cosim.model.component import Reader, Transfer, Writer

_BITS = {"Integer": 32} | {f"{sign}Int{bits}": bits for sign in ("", "U") for bits in (8, 16, 32, 64)}
LIMITS = {
    kind: (0, 2**bits - 1) if kind[0] == "U" else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    for kind, bits in _BITS.items()
}
_CODES = {"Real": "d", "Float64": "d", "Float32": "f", "Integer": "i", "Int8": "b", "UInt8": "B"}
_CODES |= {"Int16": "h", "UInt16": "H", "Int32": "i", "UInt32": "I", "Int64": "q", "UInt64": "Q"}
_BOOLEAN_CODES = {1: "b", 2: "i", 3: "?"}
_CTYPES: dict[str, Any] = {"d": ctypes.c_double, "f": ctypes.c_float, "?": ctypes.c_bool}
_CTYPES |= {_CODES[kind]: getattr(ctypes, f"c_{kind.lower()}") for kind in _BITS if kind != "Integer"}


class _Batch:
    """The variables of one type among those asked for. An FMI 3 array always moves as a whole."""

    def __init__(self, binding: Binding, kind: str) -> None:
        self.binding, self.kind = binding, kind
        self.code = _BOOLEAN_CODES[binding.version] if kind == "Boolean" else _CODES.get(kind, "")
        self.references: list[int] = []
        self.names: list[str] = []
        self.positions: list[int] = []  # of each name, in the caller's list
        self.cells: list[int] = []  # of each name, in the buffer
        self.negated: list[bool] = []
        self.size = 0
        self._arrays: dict[int, int] = {}

    def add(self, position: int, name: str, slot: Slot) -> None:
        offset = self._arrays.get(slot.reference)
        if offset is None:
            offset, self.size = self.size, self.size + slot.size
            self.references.append(slot.reference)
            if slot.size > 1:
                self._arrays[slot.reference] = offset
        self.names.append(name)
        self.positions.append(position)
        self.cells.append(offset + slot.index)
        self.negated.append(slot.negated)

    @property
    def is_plain(self) -> bool:
        """The buffer holds just what was asked for, in that order."""
        return self.cells == list(range(self.size)) and not any(self.negated)

    def reader(self) -> Reader:
        buffer, sizes = self._buffers()
        get, check = self._bound("Get", buffer, sizes)

        def read_numbers() -> list[Any]:
            if (status := get()) > WARNING:
                check(status)
            return buffer[:]  # type: ignore[no-any-return]

        if self.is_plain and self.code and self.kind != "Boolean":
            return read_numbers
        places = list(zip(self.cells, self.negated, strict=True))

        def read() -> list[Any]:
            values = self._decoded(read_numbers(), sizes)
            return [_negative(values[cell]) if negated else values[cell] for cell, negated in places]

        return read

    def writer(self) -> Writer:
        buffer, sizes = self._buffers()
        put, check = self._bound("Set", buffer, sizes)

        def write_buffer(values: Sequence[Any]) -> None:
            buffer[:] = values
            if (status := put()) > WARNING:
                check(status)

        if self.is_plain and self.code in ("d", "f"):
            return write_buffer
        convert = _converter(self.kind)
        is_partial = len(set(self.cells)) < self.size
        get = self._bound("Get", buffer, sizes)[0] if is_partial else None

        def write(values: Sequence[Any]) -> None:
            whole: list[Any] = [None] * self.size
            if get:  # the rest of an array keeps its values
                check(get())
                whole = self._decoded(buffer[:], sizes)
            for name, cell, negated, value in zip(self.names, self.cells, self.negated, values, strict=True):
                if value != value and self.code not in ("d", "f"):
                    raise RunError(f"{name} cannot take NaN")
                whole[cell] = _negative(convert(value)) if negated else convert(value)
            if self.kind == "String":
                whole = [text.encode() for text in whole]
            elif self.kind == "Binary":
                sizes[:] = [len(data) for data in whole]
                write_buffer(
                    [ctypes.cast(data, c_void_p).value for data in whole]
                )  # `whole` keeps them alive
                return
            write_buffer(whole)

        return write

    def transfer(self, verb: str) -> Transfer | None:
        if not self.code or any(self.negated) or sorted(self.cells) != list(range(self.size)):
            return None
        names = [name for _, name in sorted(zip(self.cells, self.names, strict=True))]
        code = "?" if (self.kind, self.code) == ("Boolean", "b") else self.code  # FMI 1's char is no number
        return Transfer(self.binding.address(verb + self.kind), code, self.references, names)

    def _buffers(self) -> tuple[Any, Any]:
        ctype = _CTYPES.get(self.code) or (c_char_p if self.kind == "String" else c_void_p)
        return (ctype * self.size)(), (c_size_t * self.size)() if self.kind == "Binary" else None

    def _bound(self, verb: str, buffer: Any, sizes: Any) -> tuple[Callable[[], int], Callable[[int], None]]:
        count = len(self.references)
        arguments = [(c_uint * count)(*self.references), c_size_t(count)]
        arguments += [buffer] if sizes is None else [sizes, buffer]
        if self.binding.version == 3:
            arguments.append(c_size_t(self.size))
        call = self.binding.bound(verb + self.kind, *arguments)
        more = " ..." if len(self.names) > 4 else ""
        return call, partial(self.binding.check, f"{verb}{self.kind}({', '.join(self.names[:4])}{more})")

    def _decoded(self, raw: list[Any], sizes: Any) -> list[Any]:
        if self.kind == "Boolean":
            return [bool(value) for value in raw]
        if self.kind == "String":
            return [(text or b"").decode(errors="replace") for text in raw]
        if self.kind == "Binary":
            return [ctypes.string_at(data, n) if data else b"" for data, n in zip(raw, sizes, strict=True)]
        return raw


def reader(binding: Binding, slots: Mapping[str, Slot], names: Sequence[str]) -> Reader:
    parts = [(batch.reader(), batch.positions) for batch in _batches(binding, slots, names)]
    if len(parts) == 1:
        return parts[0][0]
    count = len(names)

    def read() -> list[Any]:
        values: list[Any] = [None] * count
        for part, positions in parts:
            for position, value in zip(positions, part(), strict=True):
                values[position] = value
        return values

    return read


def writer(binding: Binding, slots: Mapping[str, Slot], names: Sequence[str]) -> Writer:
    parts = [(batch.writer(), batch.positions) for batch in _batches(binding, slots, names)]
    if len(parts) == 1:
        return parts[0][0]

    def write(values: Sequence[Any]) -> None:
        for part, positions in parts:
            part([values[position] for position in positions])

    return write


def overlaid(
    make: Callable[[Sequence[str]], Reader],
    names: Sequence[str],
    known: Container[str],
    values: Callable[[], Mapping[str, Any]],
) -> Reader:
    """A reader that takes the `known` names from `values`, and asks the FMU only for the others."""
    read = make([name for name in names if name not in known])

    def read_all() -> list[Any]:
        asked, own = iter(read()), values()
        return [own[name] if name in known else next(asked) for name in names]

    return read_all


def transfers(
    binding: Binding, slots: Mapping[str, Slot], verb: str, names: Sequence[str]
) -> list[Transfer] | None:
    found = [batch.transfer(verb) for batch in _batches(binding, slots, names)]
    return [transfer for transfer in found if transfer] if all(found) else None


def _batches(binding: Binding, slots: Mapping[str, Slot], names: Sequence[str]) -> list[_Batch]:
    batches: dict[str, _Batch] = {}
    for position, name in enumerate(names):
        slot = slots[name]
        if slot.kind not in batches:
            batches[slot.kind] = _Batch(binding, slot.kind)
        batches[slot.kind].add(position, name, slot)
    return list(batches.values())


def as_stored(kind: str) -> Callable[[Any], Any]:
    """Gives what a variable of this type holds once it is set to a value."""
    convert = (lambda value: ctypes.c_float(value).value) if kind == "Float32" else _converter(kind)
    return lambda value: convert(value) if value == value else value


def _converter(kind: str) -> Callable[[Any], Any]:
    if kind in LIMITS:
        low, high = LIMITS[kind]
        return lambda value: low if value <= low else high if value >= high else round(value)
    converters: dict[str, Callable[[Any], Any]] = {"Boolean": bool, "String": str, "Binary": bytes}
    return converters.get(kind, float)


def _negative(value: Any) -> Any:
    return not value if isinstance(value, bool) else -value
