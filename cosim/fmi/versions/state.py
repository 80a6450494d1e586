"""The stored form of an FMU's state. FMUs trust the bytes they are given, so they are checked first."""

import hashlib
import json
import math
import struct
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from cosim.base.errors import RunError

_MAGIC, _VERSION = b"cosim-fmu-state", 3
_HEADER = struct.Struct("<15sB16s16s")  # magic, version, hash of the FMU's token, hash of the rest
_TIMING = struct.Struct("<dd?")
_LENGTH = struct.Struct("<Q")
_NONE: Mapping[str, Any] = MappingProxyType({})


class Timing(NamedTuple):
    """What the importer must remember of an FMU. It is saved with the state, and never mutated."""

    now: float  # of the last event; for Model Exchange, of the last step too
    next_event: float = math.inf
    ended: bool = False
    queued: Mapping[str, Any] = _NONE  # values to set before the next step
    held: Mapping[str, Any] = _NONE  # the last values of clocks, clocked variables and discrete inputs
    ticks: Mapping[str, Any] = _NONE  # what each input clock has still to do
    history: bytes = b""  # Model Exchange, in a saved state: what brings the solver back to where it was


def wrap(raw: bytes, token: str, timing: Timing) -> bytes:
    mappings = json.dumps([dict(one) for one in timing[3:6]], default=lambda data: {"": data.hex()}).encode()
    history = _LENGTH.pack(len(timing.history)) + timing.history
    body = _TIMING.pack(*timing[:3]) + mappings + b"\0" + history + raw
    return _HEADER.pack(_MAGIC, _VERSION, _hash(token.encode()), _hash(body)) + body


def unwrap(state: bytes, token: str | None) -> tuple[bytes, Timing]:
    """No `token` is for an FMU of ours, which checks a state itself and gets a new token at each upgrade."""
    magic, version, owner, checksum = _HEADER.unpack_from(state.ljust(_HEADER.size))
    body = state[_HEADER.size :]
    if magic == _MAGIC and version > _VERSION:
        raise RunError("the saved state is in a newer format. Upgrade cosim.")
    if magic != _MAGIC or checksum != _hash(body):
        raise RunError("the saved state is damaged. Run again from the start.")
    if token is not None and owner != _hash(token.encode()):
        raise RunError("the saved state belongs to another FMU. Run again from the start.")
    raw, timing = body[_TIMING.size :], Timing(*_TIMING.unpack_from(body))
    if version == 1:
        return raw, timing
    mappings, _, raw = raw.partition(b"\0")
    values = json.loads(mappings, object_hook=lambda one: bytes.fromhex(one[""]) if "" in one else one)
    timing = Timing(*timing[:3], *values)
    if version == 2:
        return raw, timing
    end = _LENGTH.size + _LENGTH.unpack_from(raw)[0]
    return raw[end:], timing._replace(history=raw[_LENGTH.size : end])


def _hash(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:16]
