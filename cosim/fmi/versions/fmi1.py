"""FMI 1."""

import ctypes
import math
from collections.abc import Callable, Sequence
from ctypes import byref, c_bool, c_double, c_void_p
from dataclasses import replace
from typing import Any

from cosim.fmi.hosting.log import printf_callback
from cosim.fmi.versions import values
from cosim.fmi.versions.binding import DISCARD
from cosim.fmi.versions.fmi2 import allocators
from cosim.fmi.versions.instance import Events, FmuInstance, Setup
from cosim.model.component import NativeCalls, Reader, StepOutcome, Writer


class _Callbacks(ctypes.Structure):
    _fields_ = tuple((name, c_void_p) for name in ("logger", "allocate", "free", "step_finished"))


class _ModelCallbacks(ctypes.Structure):
    _fields_ = tuple((name, c_void_p) for name in ("logger", "allocate", "free"))


class _EventInfo(ctypes.Structure):
    _fields_ = (
        *((name, c_bool) for name in ("converged", "references", "changed", "terminate", "timed")),
        ("time", c_double),
    )


class Fmi1(FmuInstance):
    """FMI 1 has no initialisation mode: it initialises once, from the inputs set before.

    So that waits for the first read. If the initial inputs change after it, a new instance takes over.
    """

    TERMINATE = "TerminateSlave"
    FREE = "FreeSlaveInstance"

    def __init__(self, setup: Setup) -> None:
        self._first_inputs: dict[str, Any] = {}
        self._used_inputs: dict[str, Any] | None = None
        self._stepping = False
        super().__init__(setup)

    def _instantiate(self, logging_on: bool) -> None:
        setup, manifest = self.setup, self.manifest
        texts = setup.name, manifest.token, setup.folder.as_uri(), manifest.mime_type
        self._texts = [text.encode() for text in texts]  # some FMUs keep these pointers and not copies
        callbacks = _Callbacks(printf_callback(), *allocators(), None)
        options = c_double(0.0), 0, 0, callbacks, logging_on
        self.fmi.instantiate("InstantiateSlave", *self._texts, *options)
        self._set_starts(lambda name: True)
        self._step = self.fmi.bound("DoStep", self._t, self._dt, 1)

    def _enter_initialization(self, start: float, stop: float | None) -> None:
        self._limits = start, stop

    def _exit_initialization(self) -> None:
        self._initialize()
        self._stepping = True

    def reader(self, names: Sequence[str]) -> Reader:
        present = self._following(values.reader, names)

        def read() -> Sequence[Any]:
            if not self._stepping:
                self._initialize()
            return present()()  # type: ignore[no-any-return]

        return read

    def writer(self, names: Sequence[str]) -> Writer:
        present = self._following(values.writer, names)

        def write(given: Sequence[Any]) -> None:
            if self._stepping:
                present()(given)
            else:
                self._first_inputs.update(zip(names, given, strict=True))

        return write

    def native(self) -> NativeCalls | None:
        """It is called like FMI 2. Its newStep is the kernel's "is final", which nothing can make false."""
        calls = super().native()
        return calls and replace(calls, version=2)

    def _following(self, make: Callable[..., Any], names: Sequence[str]) -> Callable[[], Any]:
        """Gives the reader or writer for whichever instance is in charge."""
        fmi, made = self.fmi, make(self.fmi, self.slots, names)

        def present() -> Any:
            nonlocal fmi, made
            if fmi is not self.fmi:
                fmi, made = self.fmi, make(self.fmi, self.slots, names)
            return made

        return present

    def _initialize(self) -> None:
        if self._first_inputs == self._used_inputs:
            return
        if self._initialized:  # fmiResetSlave is often an empty function
            self._release()
            self._initialized = False
            self._open()
        inputs = self._used_inputs = dict(self._first_inputs)
        values.writer(self.fmi, self.slots, list(inputs))(list(inputs.values()))
        self._call_initialize(*self._limits)
        self._initialized = True

    def _call_initialize(self, start: float, stop: float | None) -> None:
        self.fmi.call("InitializeSlave", c_double(start), stop is not None, c_double(stop or 0.0))

    def _conclude(self, t: float, dt: float, outcome: StepOutcome) -> bool:
        if outcome.status != DISCARD:
            self.fmi.check("DoStep", outcome.status)
        return False


class Fmi1Model(Fmi1):
    """The calls of Model Exchange. It has no modes, and fmiInitialize ends with an event iteration."""

    TERMINATE = "Terminate"
    FREE = "FreeModelInstance"

    def _instantiate(self, logging_on: bool) -> None:
        self._texts = [self.setup.name.encode(), self.manifest.token.encode()]
        self._events = _EventInfo()
        self._has_iterated = False
        callbacks = _ModelCallbacks(printf_callback(), *allocators())
        self.fmi.instantiate("InstantiateModel", *self._texts, callbacks, logging_on)
        self._set_starts(lambda name: True)

    def _call_initialize(self, start: float, stop: float | None) -> None:
        tolerance = self.manifest.tolerance
        self.fmi.call("SetTime", c_double(start))
        self.fmi.call("Initialize", tolerance is not None, c_double(tolerance or 0.0), byref(self._events))
        self._has_iterated = True

    def _update_discrete_states(self, now: float) -> Events:
        info = self._events
        if not self._has_iterated:
            info.converged = True  # some FMUs leave it untouched
            self.fmi.call("EventUpdate", False, byref(info))
        is_due = self._has_iterated and info.timed and info.time <= now
        again, self._has_iterated = is_due or not (info.converged or self._has_iterated), False
        return Events(again, info.terminate, info.time if info.timed else math.inf)
