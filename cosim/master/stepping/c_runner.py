"""Runs a plan in the C kernel, which returns to Python only for what it cannot do itself."""

import ctypes
from collections.abc import Callable, Iterable, Mapping, Sequence
from ctypes import c_bool, c_double, c_int32, c_int64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from cosim.assembly.expressions.trees import FUNCTIONS
from cosim.base.compiler import shared_library
from cosim.master.planning import plan
from cosim.master.stepping.memory import Machine
from cosim.master.stepping.operations import Action, bind
from cosim.model.component import NativeCalls, StepOutcome, Terminated, Transfer

_KINDS = (
    None, plan.Publish, plan.ReadTable, plan.Convert, plan.Integrate, plan.Mean, plan.Remember,
    plan.Delay, plan.Disturb, plan.Fetch, plan.Step, plan.Record, plan.Apply, plan.Require,
)  # fmt: skip
_PLAIN_STEP = len(_KINDS)
_PYTHON_IS_DUE, _STEP_NEEDS_PYTHON, _TRANSFER_FAILED, _NOT_A_NUMBER = range(1, 5)


def _fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class _Transfer(ctypes.Structure):
    _fields_ = _fields(
        (c_void_p, "function references slots in_place"), (c_int32, "n_references n_values ctype version")
    )


class _Op(ctypes.Structure):
    _fields_ = _fields(
        (c_int32, "kind source target state"),
        (c_void_p, "handle do_step"),
        (c_double, "dt"),
        (c_int64, "last"),
        (_Transfer, "set get"),
        (c_void_p, "setters getters end"),
        (c_double, "last_dt"),
        (c_int32, "version saves_state"),
        (c_void_p, "get_state free_state saved_state python_from"),
        (c_int64, "due_every"),
        (c_int32, "lazy setting"),
        (c_int64, "period count lead row"),
        (c_double, "gain offset ahead span stop grain low high"),
        (c_void_p, "times values slopes integrals slots"),
    )


class _Kernel(ctypes.Structure):
    _fields_ = _fields(
        (c_void_p, "control values rows buffer ops program periods"),
        (c_int64, "n_ops n_periods every lazy_period first numerator denominator"),
        (c_int64, "stride same_until position op status slot"),
        (c_double, "last_time"),
        (c_bool, "event terminate early_return"),
    )


@cache
def _entry_point() -> Callable[[int], int]:
    source = Path(__file__).with_name("kernel.c").read_text(encoding="utf-8")
    function = ctypes.CDLL(str(shared_library({"kernel.c": source}, "kernel"))).cosim_run
    function.argtypes = [c_void_p]
    return function


class KernelRunner:
    """Raises NoCompiler if the kernel cannot be built."""

    name = "kernel"

    def __init__(self, machine: Machine, native: Mapping[str, NativeCalls]) -> None:
        self._run = _entry_point()
        self._machine, self._native = machine, native
        self._memory: list[Any] = []  # what the structs point into
        # Instances of one FMU share these, which keeps a large system within the processor's cache.
        self._shared_references: dict[tuple[int, ...], int] = {}
        self._largest_transfer = 1
        self._in_python: dict[int, Action] = {}
        self._fetches: dict[int, Action] = {}  # for steps that Python had to finish
        tasks, clock = machine.plan.tasks, machine.plan.clock
        periods = machine.plan.task_periods
        self._deferring: dict[str, int] = {}  # the step of each instance that holds values back
        self._kinds: dict[int, int] = {}  # of the steps that are lent to Python for once
        ops = self._array(_Op, [self._lower(index, task) for index, task in enumerate(tasks)])
        self._ops = self._memory[-1]
        self._kernel = _Kernel(
            control=ctypes.addressof(machine.control),
            values=machine.array.ctypes.data,
            rows=machine.rows.ctypes.data,
            buffer=self._array(c_double, [0.0] * self._largest_transfer),
            ops=ops,
            program=self._array(c_void_p, [None] * (len(tasks) + 1)),
            periods=self._array(c_int64, periods),
            n_ops=len(tasks),
            n_periods=len(periods),
            every=machine.plan.every,
            lazy_period=machine.plan.lazy_period,
            first=clock.count(clock.start),
            numerator=clock.tick.numerator,
            denominator=clock.tick.denominator,
        )

    def note_new_values(self, nodes: Iterable[str]) -> None:
        """These may hold values for their next step, which only `Instance.step` passes on."""
        for index in (self._deferring[node] for node in nodes if node in self._deferring):
            self._kinds.setdefault(index, self._ops[index].kind)
            self._ops[index].kind = _KINDS.index(None)

    def run(self) -> None:
        """Run communication points until `control` says to return."""
        kernel, control, address = self._kernel, self._machine.control, ctypes.addressof(self._kernel)
        kernel.position, kernel.same_until = -1, 0
        while reason := self._run(address):
            if reason == _PYTHON_IS_DUE:
                self._in_python[kernel.op](control.now, control.t)
                if kernel.op in self._kinds:
                    self._ops[kernel.op].kind = self._kinds.pop(kernel.op)
            else:
                self._attend(reason, kernel.op)

    def _attend(self, reason: int, index: int) -> None:
        machine, kernel, now, t = (
            self._machine,
            self._kernel,
            self._machine.control.now,
            self._machine.control.t,
        )
        op = machine.plan.tasks[index].op
        assert isinstance(op, plan.Step | plan.Fetch)
        fetch = op.outputs if isinstance(op, plan.Step) else op
        if reason == _NOT_A_NUMBER:
            name = next(name for name, slot in fetch.slots.items() if slot == kernel.slot)
            raise machine.not_a_number(op.node, name, fetch.lead)
        outcome = StepOutcome(
            kernel.status, kernel.event, kernel.terminate, kernel.early_return, kernel.last_time
        )
        kernel.event = kernel.terminate = kernel.early_return = False
        try:
            if reason == _TRANSFER_FAILED:
                self._native[op.node].transfer_failed(kernel.status)
            assert isinstance(op, plan.Step)
            self._native[op.node].finish_step(t, op.last_dt if now == op.last else op.dt, outcome)
        except Terminated:
            machine.request_end(op.node, now + machine.plan.periods[op.node])
        except Exception as error:
            raise machine.failure(op.node, error) from error
        if index not in self._fetches:
            self._fetches[index] = bind(fetch, machine)
        self._fetches[index](now, t)

    def _lower(self, index: int, task: plan.Task) -> _Op:
        fields = self._fields_of(task.op)
        if defers := fields and isinstance(task.op, plan.Step) and self._native[task.op.node].defers:
            self._deferring[task.op.node] = index
        if fields is None or defers or fields.get("python_from") or isinstance(task.op, plan.Require):
            self._in_python[index] = bind(task.op, self._machine)
        if fields is None:
            return _Op(due_every=task.period, lazy=task.lazy)
        kind = (
            _PLAIN_STEP if isinstance(task.op, plan.Step) and "set" in fields else _KINDS.index(type(task.op))
        )
        return _Op(kind=kind, due_every=task.period, lazy=task.lazy, **fields)

    def _fields_of(self, op: plan.Op) -> dict[str, Any] | None:
        """None for an operation that needs Python."""
        match op:
            case plan.Group():
                return None
            case plan.Fetch():
                return self._calls(op.node, {}, op.slots)
            case plan.Step():
                calls = self._calls(op.node, op.inputs, op.outputs.slots)
                return calls and calls | {"dt": op.dt, "last": op.last, "last_dt": op.last_dt}
            case plan.ReadTable():
                arrays = {name: array.ctypes.data for name, array in op.column._asdict().items()}
                return arrays | {
                    "count": len(op.column.times),
                    "target": op.target,
                    "ahead": op.ahead,
                    "span": op.span,
                    "stop": op.stop,
                }
            case plan.Delay():
                return vars(op.history) | {key: value for key, value in vars(op).items() if key != "history"}
            case plan.Apply():
                function = [*FUNCTIONS, "select"].index(op.function)
                return {"setting": function, "slots": self._array(c_int32, op.slots), "target": op.target}
            case plan.Require():
                return {"source": op.source, "low": op.low, "high": op.high}
            case plan.Record():
                return {"slots": self._array(c_int32, op.slots), "count": len(op.slots)}
        return vars(op)

    def _calls(
        self, node: str, inputs: Mapping[str, int], outputs: Mapping[str, int]
    ) -> dict[str, Any] | None:
        calls = self._native.get(node)
        if calls is None:
            return None
        setters = calls.setters(list(inputs)) if inputs else []
        getters = calls.getters(list(outputs)) if outputs else []
        if setters is None or getters is None:
            return None
        transfers = [
            *(self._transfer(node, setter, inputs) for setter in setters),
            *(self._transfer(node, getter, outputs) for getter in getters),
        ]
        sets, gets = transfers[: len(setters)], transfers[len(setters) :]
        is_plain = (
            calls.version == 2
            and not calls.save_state
            and [one.ctype for one in sets] in ([], [ord("d")])
            and [bool(one.in_place) for one in gets] in ([], [True])
        )
        plain = (
            {"set": next(iter(sets), _Transfer()), "get": next(iter(gets), _Transfer())} if is_plain else {}
        )
        first, size = self._array(_Transfer, transfers), ctypes.sizeof(_Transfer)
        return {
            **plain,
            "handle": calls.handle,
            "do_step": calls.do_step,
            "version": calls.version,
            "setters": first,
            "getters": first + size * len(setters),
            "end": first + size * len(transfers),
            "python_from": calls.python_from,
            "saves_state": bool(calls.save_state),
            **dict(zip(("get_state", "free_state", "saved_state"), calls.save_state, strict=False)),
        }

    def _transfer(self, node: str, transfer: Transfer, slots: Mapping[str, int]) -> _Transfer:
        self._largest_transfer = max(self._largest_transfer, len(transfer.names))
        kind = self._machine.nodes[node].description.variables[transfer.names[0]].type
        places = [slots[name] for name in transfer.names]
        adjoining = transfer.ctype == "d" and places == list(range(places[0], places[0] + len(places)))
        return _Transfer(
            function=transfer.function,
            references=self._references(tuple(transfer.references)),
            slots=self._array(c_int32, places),
            in_place=self._machine.array[places[0] :].ctypes.data if adjoining else None,
            n_references=len(transfer.references),
            n_values=len(transfer.names),
            ctype=ord("L" if kind is bool and transfer.ctype == "i" else transfer.ctype),
            version=self._native[node].version,
        )

    def _references(self, references: tuple[int, ...]) -> int:
        if references not in self._shared_references:
            self._shared_references[references] = self._array(ctypes.c_uint, references)
        return self._shared_references[references]

    def _array(self, kind: Any, items: Iterable[Any]) -> int:
        listed: Sequence[Any] = list(items)
        self._memory.append((kind * max(len(listed), 1))(*listed))
        return ctypes.addressof(self._memory[-1])
