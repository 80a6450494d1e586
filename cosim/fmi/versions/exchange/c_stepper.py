"""Takes Model Exchange steps in stepper.c, and offers them to the master's kernel."""

import ctypes
import struct
from collections.abc import Mapping, Sequence
from ctypes import addressof, c_double, c_int, c_int64, c_uint, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cosim.base.compiler import shared_library
from cosim.base.errors import RunError
from cosim.fmi.file.variables import Slot
from cosim.fmi.versions import instance, values
from cosim.fmi.versions.binding import closed
from cosim.fmi.versions.exchange import cvode, directional
from cosim.fmi.versions.exchange import problem as rules
from cosim.fmi.versions.exchange.problem import Problem, Stepper
from cosim.model.component import NativeCalls, Transfer

STEPS_PER_CALL = 10_000  # then it returns to Python, which only then sees Ctrl-C

_UNFINISHED, _ENDED, _FMU_FAILED, _SOLVER_FAILED, _UNSETTLED, _ENDLESS_EVENTS, _VANISHING_STEPS = range(2, 9)
_STOPPED, _RUNNING, _STORED = range(3)
_GET_OR_SET = 11
_SUNDIALS = (
    "CVodeReInit", "CVodeSVtolerances", "CVodeSetMaxStep", "CVodeSetStopTime", "CVode",
    "N_VGetArrayPointer", "SUNDenseMatrix_Data",
)  # fmt: skip


def _named(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Access(ctypes.Structure):
    _fields_ = (
        *_named(c_void_p, "get set present given references"),
        *_named(c_int64, "n_references n_values n_bytes ctype is_discrete first is_last"),
    )


class _Stepper(ctypes.Structure):
    _fields_ = (
        ("fmu", c_void_p),
        ("functions", c_void_p * (_GET_OR_SET + 1)),
        *_named(c_void_p, "progress events1 unknowns knowns accesses"),
        ("sundials", c_void_p * len(_SUNDIALS)),
        *_named(c_void_p, "memory state_vector tolerance_vector x margins history before after"),
        *_named(c_int64, "version states size indicators n_knowns needs_completed_step"),
        *_named(c_int64, "solver length position steps is_final idle_steps stalls culprit status"),
        *_named(c_double, "tolerance time_unit stop max_step dt end longest last_event"),
    )


@cache
def _compiled() -> ctypes.CDLL:
    constants = {name: value for name, value in vars(rules).items() if name.isupper()}
    constants |= {name: getattr(instance, name) for name in ("MAX_EVENTS", "STALL", "SLACK_ULPS")}
    constants |= {
        "ONE_STEP": cvode.ONE_STEP,
        "ROOT_FOUND": cvode.ROOT_FOUND,
        "STEPS_PER_CALL": STEPS_PER_CALL,
    }
    source = Path(__file__).with_name("stepper.c").read_text(encoding="utf-8")
    header = "".join(f"#define {name} ({value!r})\n" for name, value in constants.items())
    library = ctypes.CDLL(str(shared_library({"stepper.c": source, "constants.h": header}, "exchange")))
    library.cosim_do_step.argtypes = [c_void_p, c_double, c_double, c_int]
    library.cosim_go_on.argtypes = [c_void_p]
    return library


class CStepper(Stepper):
    """Raises NoCompiler if it cannot be built.

    `events1` is the address of FMI 1's event info, of which an FMU may fill in only what has changed.
    """

    def __init__(self, problem: Problem, events1: int | None) -> None:
        library = _compiled()
        self._library, self._problem, fmi = library, problem, problem.fmi
        self._own = own = _Stepper()
        self._handle = addressof(own)
        self._memory: list[Any] = []  # what the structs point into
        self._accesses: list[int] = []
        self._history = np.empty(rules.HISTORY_NUMBERS)  # only the pages that are used take memory
        equations = library.cosim_derivatives, library.cosim_indicators
        jacobian = library.cosim_jacobian if problem.directional else None
        self._cvode = cvode.Cvode(problem.size, problem.indicators, *equations, jacobian, ctypes.byref(own))
        self._functions = (
            "SetTime", "SetContinuousStates", "GetContinuousStates", problem.get_nominals,
            problem.get_derivatives, "GetEventIndicators", directional.FUNCTION, "CompletedIntegratorStep",
            "EnterEventMode", ("EventUpdate", "NewDiscreteStates", "UpdateDiscreteStates")[fmi.version - 1],
            "EnterContinuousTimeMode", "Get or Set",
        )  # fmt: skip
        own.fmu, own.version, own.events1 = fmi.handle, fmi.version, events1
        own.functions[:] = [_address(fmi.find(name)) for name in self._functions]
        own.sundials[:] = [_address(cvode.sundials(name)) for name in _SUNDIALS]
        for name in ("memory", "state_vector", "tolerance_vector"):
            setattr(own, name, getattr(self._cvode, name).value)
        for name in (
            "states",
            "size",
            "indicators",
            "needs_completed_step",
            "tolerance",
            "time_unit",
            "stop",
        ):
            setattr(own, name, getattr(problem, name))
        own.x, own.margins = addressof(self._cvode.states), addressof(self._cvode.absolute_tolerances)
        own.progress, own.max_step = addressof(problem.progress), problem.max_step or 0.0
        own.history, room = self._history.ctypes.data, 4 * problem.size + problem.indicators
        own.before, own.after = self._kept((c_double * room)()), self._kept((c_double * room)())
        if found := problem.directional:
            own.unknowns, own.knowns = addressof(found.unknowns), addressof(found.knowns)
            own.n_knowns = len(found.knowns)

    def advance(self, t: float, dt: float, is_final: bool) -> None:
        if not self._problem.fmi.handle:
            closed()
        if outcome := self._library.cosim_do_step(self._handle, t, dt, is_final):
            self._finish(t, dt, outcome)

    def interrupt(self) -> None:
        self._own.solver = _STOPPED

    def history(self) -> bytes:
        return b"" if self._own.solver == _STOPPED else self._history[: self._own.length].tobytes()

    def restore(self, history: bytes) -> None:
        if history != self.history():
            numbers = np.frombuffer(history)
            self._history[: len(numbers)] = numbers
            self._own.solver, self._own.length = _STORED if history else _STOPPED, len(numbers)

    def close(self) -> None:
        self._cvode.close()

    def native(self, slots: Mapping[str, Slot]) -> NativeCalls:
        return NativeCalls(
            version=2,
            handle=self._handle,
            do_step=_address(self._library.cosim_do_step),
            getters=lambda names: self._transfers(slots, "Get", names),
            setters=lambda names: self._transfers(slots, "Set", names),
            finish_step=lambda t, dt, outcome: self._finish(t, dt, outcome.status),
            transfer_failed=self._fail,
        )

    def _finish(self, t: float, dt: float, outcome: int) -> None:
        while outcome == _UNFINISHED:
            outcome = self._library.cosim_go_on(self._handle)
        if outcome == _ENDED:
            raise self._problem.terminated(t, dt)
        if outcome:
            self._fail(outcome)

    def _fail(self, outcome: int) -> None:
        problem, own = self._problem, self._own
        if outcome == _FMU_FAILED:
            if own.culprit != _GET_OR_SET:
                problem.fmi.function(self._functions[own.culprit])  # which raises if the binary lacks it
            problem.fmi.check(self._functions[own.culprit], own.status)
        raise {
            _SOLVER_FAILED: self._cvode.failure(own.status),
            _UNSETTLED: RunError(instance.UNSETTLED),
            _ENDLESS_EVENTS: problem.endless_events(),
            _VANISHING_STEPS: problem.vanishing_steps(),
        }[outcome]

    def _transfers(self, slots: Mapping[str, Slot], verb: str, names: Sequence[str]) -> list[Transfer] | None:
        """Discrete variables are set by calls of their own, which are made only in event mode."""
        fmi, is_set = self._problem.fmi, verb == "Set"
        discrete = dict.fromkeys(name for name in names if is_set and not slots[name].continuous)
        calls: list[tuple[Transfer, Transfer]] = []
        for group in ([name for name in names if name not in discrete], list(discrete)):
            getters, others = (values.transfers(fmi, slots, one, group) for one in ("Get", verb))
            if getters is None or others is None:
                return None
            calls += zip(getters, others, strict=True)
        first, found = len(self._accesses), []
        function = _address(self._library.cosim_set if is_set else self._library.cosim_get)
        for number, (getter, other) in enumerate(calls, first):
            count, n_references = len(getter.names), len(getter.references)
            access = _Access(
                get=getter.function,
                set=other.function,
                present=self._kept((c_double * count)()),
                given=self._kept((c_double * count)()),
                references=self._kept((c_uint * n_references)(*getter.references)),
                n_references=n_references,
                n_values=count,
                n_bytes=count * struct.calcsize(getter.ctype),
                ctype=ord(getter.ctype),
                is_discrete=getter.names[0] in discrete,
                first=first,
                is_last=number == first + len(calls) - 1,
            )
            self._accesses.append(self._kept(access))
            found.append(Transfer(function, getter.ctype, [number] * count, getter.names))
        self._own.accesses = self._kept((c_void_p * len(self._accesses))(*self._accesses))
        return found

    def _kept(self, thing: Any) -> int:
        self._memory.append(thing)
        return addressof(thing)


def _address(function: Any) -> int:
    return ctypes.cast(function, c_void_p).value or 0
