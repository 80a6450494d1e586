"""Model Exchange FMUs of FMI 1, 2 and 3 as instances. A stepper takes their communication steps."""

from collections.abc import Sequence
from ctypes import addressof, byref, c_size_t
from typing import Any

from cosim.base.compiler import NoCompiler
from cosim.fmi.hosting.log import logger
from cosim.fmi.versions import values
from cosim.fmi.versions.exchange.c_stepper import CStepper
from cosim.fmi.versions.exchange.directional import find_directional_derivatives
from cosim.fmi.versions.exchange.problem import Problem, Progress, Stepper
from cosim.fmi.versions.exchange.python_stepper import PythonStepper
from cosim.fmi.versions.fmi1 import Fmi1Model
from cosim.fmi.versions.fmi2 import Fmi2
from cosim.fmi.versions.fmi3 import Fmi3
from cosim.fmi.versions.instance import FmuInstance, SavedState, Setup
from cosim.fmi.versions.state import Timing
from cosim.model.component import NativeCalls, Writer

DEFAULT_TOLERANCE = 1e-6
MARGIN = 1000  # the solver is this much stricter than the FMU asks, as the errors of many restarts add up


class _Integrated(FmuInstance):
    def __init__(self, setup: Setup) -> None:
        self._progress = Progress()
        self._stepper: Stepper | None = None
        super().__init__(setup)

    @property
    def timing(self) -> Timing:
        progress = self._progress
        return Timing(progress.now, progress.next_event, progress.ended, *self._timing[3:])

    @timing.setter
    def timing(self, timing: Timing) -> None:
        self._timing, progress = timing, self._progress
        progress.now, progress.next_event, progress.ended = timing[:3]

    def _sizes(self) -> tuple[int, int]:
        """The numbers of states and of event indicators."""
        return self.manifest.states, self.manifest.indicators

    def _event_info(self) -> int | None:
        return None

    def _end_initialization_mode(self) -> None:
        self.fmi.call("ExitInitializationMode")

    def _switch_to(self, mode: str) -> None:
        self.fmi.call(f"Enter{mode}Mode")

    def _exit_initialization(self) -> None:
        self._end_initialization_mode()
        self._initialized = True
        manifest, max_step, (states, indicators) = self.manifest, self.setup.max_step, self._sizes()
        self._leave_event_mode(self._progress.now)
        self._problem = Problem(
            fmi=self.fmi,
            progress=self._progress,
            states=states,
            indicators=indicators,
            tolerance=max((manifest.tolerance or DEFAULT_TOLERANCE) / MARGIN, 1e-12),
            time_unit=manifest.time_unit,
            stop=self._stop,
            max_step=max_step and max_step / manifest.time_unit,
            needs_completed_step=manifest.needs_completed_step,
            directional=find_directional_derivatives(self.fmi, self.setup.folder, states),
        )
        self._stepper = self._choose_stepper()
        self._loaded.callback(self._stepper.close)

    def _choose_stepper(self) -> Stepper:
        if not self.setup.variables.clocks:
            try:
                return CStepper(self._problem, self._event_info())
            except NoCompiler as error:
                logger.warning("%s", error)
        return PythonStepper(self._problem, self._handle_event)

    def native(self) -> NativeCalls | None:
        return self._stepper.native(self.slots) if isinstance(self._stepper, CStepper) else None

    def writer(self, names: Sequence[str]) -> Writer:
        """stepper.c sets the kernel's values in the same way."""
        put, get = super().writer(names), self.reader(names)
        discrete = [i for i, name in enumerate(names) if not self.slots[name].continuous]
        continuous = [i for i, name in enumerate(names) if self.slots[name].continuous]
        put_continuous = super().writer([names[i] for i in continuous])
        converters = [values.as_stored(self.slots[name].kind) for name in names]

        def write(given: Sequence[Any]) -> None:
            if not self._stepper:
                put(given)
                return
            wanted = [convert(value) for convert, value in zip(converters, given, strict=True)]
            if self._progress.ended or (present := get()) == wanted:
                return
            self._stepper.interrupt()
            if any(present[i] != wanted[i] for i in discrete):
                self._switch_to("Event")
                put(given)
                self._leave_event_mode(self._progress.now)
            else:
                signs = self._problem.signs()
                put_continuous([given[i] for i in continuous])
                if self._problem.signs() != signs:  # the jump itself crossed a threshold
                    self._handle_event()

        return write

    def step(self, t: float, dt: float) -> None:
        assert self._stepper
        self._stepper.advance(t, dt, not self._may_roll_back)

    def get_state(self) -> SavedState:
        history = self._stepper.history() if self._stepper else b""
        return self._saved(self.timing._replace(history=history), f"Get{self.STATE}")

    def set_state(self, state: object) -> None:
        super().set_state(state)
        if self._stepper:
            self._stepper.restore(self._timing.history)

    def _handle_event(self) -> None:
        self._switch_to("Event")
        self._leave_event_mode(self._progress.now)

    def _leave_event_mode(self, now: float) -> None:
        self._settle_events(now)
        if not self._progress.ended:
            self._switch_to("ContinuousTime")


class Exchange1(_Integrated, Fmi1Model):
    def _event_info(self) -> int:
        return addressof(self._events)

    def _end_initialization_mode(self) -> None:
        Fmi1Model._exit_initialization(self)

    def _switch_to(self, mode: str) -> None:
        """FMI 1 has no modes."""


class Exchange2(_Integrated, Fmi2):
    pass


class Exchange3(_Integrated, Fmi3):
    _end_initialization_mode = Fmi3._end_initialization_mode

    def _sizes(self) -> tuple[int, int]:
        states, indicators = c_size_t(), c_size_t()
        self.fmi.call("GetNumberOfContinuousStates", byref(states))
        self.fmi.call("GetNumberOfEventIndicators", byref(indicators))
        return states.value, indicators.value
