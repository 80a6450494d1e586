"""FMI 3."""

import math
import os
from ctypes import byref, c_bool, c_double, c_size_t, c_void_p

from cosim.component import NativeCalls, StepOutcome, Terminated
from cosim.errors import RunError
from cosim.fmi.binding import DISCARD, OK, WARNING
from cosim.fmi.instance import MAX_EVENTS, Events, FmuInstance
from cosim.fmi.log import fmi3_callback, wants_debug_messages


class Fmi3(FmuInstance):
    STATE = "FMUState"
    DESERIALIZE = "DeserializeFMUState"

    def _instantiate(self) -> None:
        setup, manifest = self.setup, self.manifest
        resources = os.fsencode(setup.folder / "resources") + os.fsencode(os.sep)
        self._texts = setup.name.encode(), manifest.token.encode(), resources  # some FMUs keep the pointers
        common = *self._texts, False, wants_debug_messages()
        logging = c_void_p(setup.log.key), fmi3_callback
        self._ended_at: float | None = None
        if manifest.exchange:
            self.fmi.instantiate("InstantiateModelExchange", *common, *logging)
        else:
            options = manifest.has_event_mode, True, None, c_size_t(0)  # True allows an early return
            self.fmi.instantiate("InstantiateCoSimulation", *common, *options, *logging, None)
            self._t, self._dt, self._reached = c_double(), c_double(), c_double()
            self._flags = c_bool(), c_bool(), c_bool()
            answers = map(byref, (*self._flags, self._reached))
            self._step = self.fmi.bound("DoStep", self._t, self._dt, False, *answers)
        if any(self.slots[name].structural for name in setup.starts):
            self.fmi.call("EnterConfigurationMode")
            self._set_starts(lambda name: self.slots[name].structural)
            self.fmi.call("ExitConfigurationMode")
        self._set_starts(lambda name: not self.slots[name].structural)

    def enter_initialization(self, start: float, stop: float | None) -> None:
        self._start, tolerance = start, self.manifest.tolerance
        limits = c_double(start), stop is not None, c_double(stop or 0.0)
        self.fmi.call("EnterInitializationMode", tolerance is not None, c_double(tolerance or 0.0), *limits)

    def exit_initialization(self) -> None:
        self.fmi.call("ExitInitializationMode")
        if self.manifest.has_event_mode and not self.manifest.exchange:
            if self.settle_events().terminate:
                self._ended_at = self._start
            else:
                self.fmi.call("EnterStepMode")
        self._begin_stepping()

    def native(self) -> NativeCalls | None:
        return super().native() if self._ended_at is None else None

    def _update_discrete_states(self) -> Events:
        again, terminate, nominals, changed, timed = (c_bool() for _ in range(5))
        time = c_double()
        self.fmi.call("UpdateDiscreteStates", *map(byref, (again, terminate, nominals, changed, timed, time)))
        return Events(again.value, terminate.value, time.value if timed else math.inf)

    def _do_step(self, t: float, dt: float) -> StepOutcome | None:
        if self._ended_at is not None:
            raise Terminated(self._ended_at)
        event, terminate, early = self._flags
        event.value = terminate.value = early.value = False  # some FMUs leave them untouched
        self._t.value, self._dt.value = t, dt
        status = self._step()
        if OK <= status <= WARNING and not (event or terminate or early):
            return None
        return StepOutcome(status, event.value, terminate.value, early.value, self._reached.value)

    def _conclude(self, t: float, dt: float, outcome: StepOutcome) -> bool:
        end, stalls = t + dt, 0
        answer: StepOutcome | None = outcome
        while answer:
            if answer.status != DISCARD:
                self.fmi.check("DoStep", answer.status)
            elif not answer.terminate:
                return False
            stopped_short = answer.early_return or answer.terminate
            reached = min(max(t, answer.last_time), end) if stopped_short else end
            if answer.terminate:
                raise Terminated(reached)
            if answer.event and self.manifest.has_event_mode:
                self.fmi.call("EnterEventMode")
                if self.settle_events().terminate:
                    raise Terminated(reached)
                self.fmi.call("EnterStepMode")
            if end - reached <= 4 * math.ulp(end):
                break
            stalls = 0 if reached - t > 1e-12 * dt else stalls + 1
            if stalls > MAX_EVENTS:
                raise RunError(f"the FMU keeps returning early at t = {t:.10g} s without advancing.")
            t = reached
            answer = self._do_step(t, end - t)
        return True
