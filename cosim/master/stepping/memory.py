"""The memory that a plan runs on, shared by the Python runner and the C kernel."""

import ctypes
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from cosim.assembly.wiring import Node
from cosim.base.errors import RunError, explain
from cosim.master.planning.plan import Floats, Plan, Require
from cosim.model.component import Instance, Reader, StartAgain, Writer

_SPARE_TEXTS = 10_000


class Control(ctypes.Structure):
    """Mirrors the struct in kernel.c."""

    _fields_ = (
        ("now", ctypes.c_int64),  # the tick of the communication point that is running, or that runs next
        ("until", ctypes.c_int64),  # run the communication points before this tick
        ("pause", ctypes.c_int64),  # set from any thread: return after this communication point
        ("rows", ctypes.c_int64),
        ("row_limit", ctypes.c_int64),  # return when this many rows are in the buffer
        ("t", ctypes.c_double),
        ("is_final", ctypes.c_int64),  # no state from before the present communication point will be restored
    )


class Attempt(NamedTuple):
    """To read a component's first values while some of its inputs are unknown."""

    node: str
    names: tuple[str, ...]
    unknown: frozenset[str]


class Machine:
    def __init__(self, plan: Plan, nodes: Mapping[str, Node], rows: Floats) -> None:
        self.plan = plan
        self.nodes = nodes
        self.instances: dict[str, Instance] = {}
        self.array = np.array(plan.values, dtype=np.float64)
        self.values: Any = memoryview(self.array.data)  # indexes to plain floats, and faster than numpy
        self.rows = rows
        self.control = Control(t=float(plan.clock.start), row_limit=len(rows), is_final=1)
        self.texts: list[str | bytes] = []
        self._text_index: dict[str | bytes, int] = {}
        self._free: list[int] = []
        self._texts_allowed = _SPARE_TEXTS
        self.load_texts(plan.texts)
        self.ended_by = ""  # a component that asked to end the run
        self.end = plan.clock.last
        self.unreadable: set[str] = set()  # components that refuse to give their start values back
        self.failed_attempts: set[Attempt] = set()

    def instantiate(self, name: str) -> None:
        """Give a component a new instance, in place of any that it had."""
        if name in self.instances:
            self.instances[name].close()
        control = self.control
        instance = self.instances[name] = self.nodes[name].component.instantiate(name)
        instance.clock = lambda: control.t

    def close(self) -> None:
        with ExitStack() as stack:
            for instance in self.instances.values():
                stack.callback(instance.close)

    def load_texts(self, texts: Sequence[str | bytes]) -> None:
        self.texts[:] = texts
        self._text_index = {text: index for index, text in enumerate(texts)}

    def encode(self, value: Any) -> float:
        if not isinstance(value, str | bytes):
            return float(value)
        if value not in self._text_index:
            index = self._text_index[value] = self._free.pop() if self._free else len(self.texts)
            self.texts[index : index + 1] = [value]
        return float(self._text_index[value])

    def forget_texts(self) -> None:
        """Between steps, free the texts that no slot or row refers to, so that memory stays flat."""
        if len(self._text_index) < self._texts_allowed:
            return
        held = np.concatenate([self.array, self.rows[: self.control.rows, 1:].ravel()])
        used = np.isin(np.arange(len(self.texts)), held).tolist()
        self.load_texts([text if keep else "" for text, keep in zip(self.texts, used, strict=True)])
        self._text_index = {text: index for index, text in enumerate(self.texts) if used[index]}
        self._free = [index for index, keep in enumerate(used) if not keep]
        self._texts_allowed = 2 * len(self._text_index) + _SPARE_TEXTS

    def decode(self, kind: type, value: float) -> Any:
        if kind in (str, bytes):
            return self.texts[int(value)]
        return round(value) if kind is int else kind(value)

    def reader(self, node: str, names: Sequence[str]) -> Reader:
        """Reads variables as slots hold them."""
        if not names:
            return tuple
        read = self.instances[node].reader(names)
        if not any(self._is_text(node, name) for name in names):
            return read
        return lambda: [self.encode(value) for value in read()]

    def writer(self, node: str, names: Sequence[str]) -> Writer:
        """Writes variables from what slots hold."""
        if not names:
            return lambda values: None
        write = self.instances[node].writer(names)
        is_text = [self._is_text(node, name) for name in names]
        if not any(is_text):
            return write
        return lambda values: write(
            [self.texts[int(v)] if text else v for v, text in zip(values, is_text, strict=True)]
        )

    def request_end(self, node: str, tick: int) -> None:
        if tick < self.end:
            self.ended_by, self.end = node, tick
            self.control.until = min(self.control.until, tick)
            self.control.pause = 1

    @contextmanager
    def blaming(self, node: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            raise self.failure(node, error) from error

    def failure(self, node: str, error: BaseException) -> RunError:
        if isinstance(error, LocatedError | StartAgain):
            return error
        return LocatedError(f"{node} failed at {self.moment()}: {explain(error)}")

    def not_a_number(self, node: str, name: str, lead: int) -> RunError:
        return LocatedError(
            f"{node}.{name} is NaN at {self.moment(lead)}. Check the inputs and parameters of {node}, "
            "or give it a shorter step."
        )

    def unfit(self, op: Require, value: float) -> RunError:
        where = f"{op.label} -> {op.port}: at {self.moment()}, this"
        if value != value:
            return LocatedError(
                f"{where} has no value, as when it divides by zero. Guard it, as in 'a / b if b > 0 else 0'."
            )
        side, limit = ("below the minimum", op.low) if value < op.low else ("above the maximum", op.high)
        return LocatedError(f"{where} is {value:g}, which is {side} of {limit:g}. Limit it with clip().")

    def moment(self, lead: int = 0) -> str:
        time = self.plan.clock.time(min(self.control.now + lead, self.plan.clock.last))
        text = f"t = {float(time):.12g} s"
        return text if time < 3600 else f"{text} ({time // 86400} d {time % 86400 / 3600.0:.2f} h)"

    def _is_text(self, node: str, name: str) -> bool:
        return self.nodes[node].description.variables[name].type in (str, bytes)


class LocatedError(RunError):
    """A failure whose text already names the component and the time."""
