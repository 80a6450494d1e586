"""The settings that every field protocol shares."""

import ipaddress
import math
import struct
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from cosim.base.duration import positive_seconds
from cosim.base.errors import SetupError, suggest

WireType = Literal[
    "bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
]
STATUS = ("connected", "saturated", "rejected")
_LARGEST = {"float32": struct.unpack(">f", b"\x7f\x7f\xff\xff")[0], "float64": math.nextafter(math.inf, 0)}


def _seconds(duration: Any) -> float:
    try:
        return float(positive_seconds(duration, "duration"))
    except SetupError as error:
        raise ValueError(str(error).removeprefix("duration: ")) from None


Seconds = Annotated[float, BeforeValidator(_seconds)]
Port = Annotated[int, Field(ge=1, le=65535)]


def wire_range(kind: WireType) -> tuple[float, float]:
    """The least and the greatest number that a type holds."""
    if kind == "bool":
        return 0, 1
    if kind in _LARGEST:
        return -_LARGEST[kind], _LARGEST[kind]
    count = 1 << int(kind.partition("int")[2])
    return (0, count - 1) if kind.startswith("u") else (-count // 2, count // 2 - 1)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Signal(Strict):
    """One value that crosses the wire."""

    type: WireType = "float64"
    unit: str = "1"
    min: float | None = None
    max: float | None = None
    description: str = ""
    fail_safe: float | None = None  # received: the value while the peer is silent
    on_exit: float | None = None  # sent by a client: the last value that it writes

    def capacity(self) -> tuple[float, float]:
        """The range that the wire can carry, in `unit`."""
        return wire_range(self.type)

    def limits(self) -> tuple[float, float]:
        low, high = self.capacity()
        return (
            low if self.min is None else max(low, self.min),
            high if self.max is None else min(high, self.max),
        )

    def python_type(self) -> Any:
        return bool if self.type == "bool" else float if self.type in _LARGEST else int

    def to_wire(self, value: float) -> float:
        """The nearest number of the wire's type."""
        if self.type == "bool":
            return bool(value)
        low, high = wire_range(self.type)
        return max(low, min(high, float(value) if self.type in _LARGEST else round(value)))

    def admit(self, value: object) -> float:
        """A received value as its output's type. A ValueError says why it is unfit."""
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise ValueError(f"{value!r:.40} is not a finite number")
        low, high = self.limits()
        nearest = max(low, min(high, value))
        # A float32 cannot hold a bound such as 0.1, so the peer's nearest try counts as the bound.
        if not math.isclose(value, nearest, rel_tol=2.0**-23 if self.type == "float32" else 0.0):
            raise ValueError(f"{value:.9g} is outside {low:.9g} to {high:.9g}")
        admitted: float = self.python_type()(nearest)
        if admitted != nearest:
            raise ValueError(f"{value:.9g} is not a whole number")
        return admitted


SignalT = TypeVar("SignalT", bound=Signal)


class Settings(Strict, Generic[SignalT]):
    """A link to one peer. `send` holds the component's inputs, and `receive` its outputs."""

    serves: ClassVar[bool]

    host: str = Field("127.0.0.1", min_length=1)
    port: Port
    watchdog: Seconds = 1.0
    heartbeat: str | None = None
    wait: Seconds | None = None
    send: dict[str, SignalT] = Field(default_factory=dict)
    receive: dict[str, SignalT] = Field(default_factory=dict)

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def exposure(self) -> str | None:
        """What others on the network could do with these settings, if anything."""
        return None

    def signals(self) -> Iterator[tuple[str, SignalT]]:
        """Every signal, with the key that names it in messages."""
        yield from ((f"send.{name}", signal) for name, signal in self.send.items())
        yield from ((f"receive.{name}", signal) for name, signal in self.receive.items())

    def faults(self) -> Iterator[str]:
        """What is wrong between settings that are each right alone."""
        if not _is_host(self.host):
            yield "host: give a name or an IP address alone. The port goes in `port`."
        if not self.send and not self.receive:
            yield "there are no signals. List them under `send` (to the peer) and `receive` (from it)."
        if self.heartbeat is not None and self.heartbeat not in self.receive:
            yield f"heartbeat: {self.heartbeat!r} is not received. {suggest(self.heartbeat, self.receive)}"
        for name in sorted(self.send.keys() & self.receive.keys()):
            yield f"{name!r} is in both `send` and `receive`. Rename one."
        for key, signal in self.signals():
            direction, _, name = key.partition(".")
            if not name.isidentifier() or name in STATUS:
                yield f"{key}: choose a name of letters, digits and _, other than {', '.join(STATUS)}."
            yield from (f"{key}: {fault}" for fault in self._signal_faults(direction, signal))

    def _signal_faults(self, direction: str, signal: Signal) -> Iterator[str]:
        if direction == "receive" and signal.fail_safe is None:
            yield "add `fail_safe`, the value that it takes while the peer is silent."
        if direction == "send" and signal.fail_safe is not None:
            yield "`fail_safe` is for signals under `receive`. Move the signal, or remove the key."
        if signal.on_exit is not None and (self.serves or direction == "receive"):
            yield "`on_exit` is for signals that a client sends. Remove it."
        low, high = signal.limits()
        if low > high:
            least, most = signal.capacity()
            yield f"`min` and `max` leave no value. Put them in order, within {least:.9g} to {most:.9g}."
            return
        for key, value in (("fail_safe", signal.fail_safe), ("on_exit", signal.on_exit)):
            try:
                if value is not None:
                    signal.admit(value)
            except ValueError as error:
                yield f"{key} {error}. Change it, or the signal's type or bounds."


class Polled(Settings[SignalT], Generic[SignalT]):
    """A client, which writes and then reads every signal once a `period`."""

    serves = False

    period: Seconds = 0.1
    timeout: Seconds = 1.0

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.watchdog <= self.period:
            yield (
                f"a watchdog of {self.watchdog:g} s would trip between polls {self.period:g} s apart. "
                "Make `watchdog` several times `period`."
            )


def _is_host(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        labels = text.removesuffix(".").split(".")
        return all(len(label) < 64 and label.replace("-", "").replace("_", "").isalnum() for label in labels)
    return True
