"""What running FMUs of all versions share: values, saved states, retries and clean-up."""

import ctypes
import math
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from ctypes import byref, c_double, c_int, c_size_t, c_void_p
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from cosim.base.errors import RunError
from cosim.fmi.file.manifest import Manifest
from cosim.fmi.file.variables import Variables
from cosim.fmi.hosting.library import Library
from cosim.fmi.hosting.log import Log, wants_debug_messages
from cosim.fmi.hosting.python_fmus import is_python_fmu, own_modules, release_interpreter
from cosim.fmi.hosting.sharing import FolderGuard
from cosim.fmi.hosting.threads import seems_thread_safe
from cosim.fmi.versions import values
from cosim.fmi.versions.binding import DISCARD, ERROR, FATAL, OK, WARNING, Binding
from cosim.fmi.versions.state import Timing, unwrap, wrap
from cosim.model.component import Instance, NativeCalls, Reader, StepOutcome, Terminated, Transfer, Writer

SMALLEST_RETRY = Fraction(1, 2**16)  # of the step that was discarded
MAX_EVENTS = 10_000  # at one instant
STALL = 1e-9  # of a step: less is no progress
SLACK_ULPS = 256
UNSETTLED = f"the FMU's event iteration did not settle in {MAX_EVENTS:,} rounds."

# Tries a serialised state in another process, given (state, start, stop, now).
Rehearsal = Callable[[bytes, float, float | None, float], None]


def slack(time: float) -> float:
    """Times this close differ only by rounding, which adds up in an FMU that sums its periods."""
    return SLACK_ULPS * math.ulp(time)


@dataclass(frozen=True)
class Setup:
    """Everything that an instance is made from."""

    name: str
    manifest: Manifest
    variables: Variables
    starts: Mapping[str, Any]
    retry: bool
    max_step: float | None
    folder: Path
    log: Log
    load: Callable[[ExitStack], Library]  # leaves its clean-up on the stack
    alone: bool  # in a process of its own
    rehearse: Rehearsal | None
    guard: FolderGuard | None


class Events(NamedTuple):
    """An FMU's answer to one round of event iteration."""

    again: bool
    terminate: bool
    next_time: float


class SavedState:
    def __init__(self, pointer: c_void_p, timing: Timing, free: Callable[[c_void_p], None]) -> None:
        self.pointer, self.timing, self._free = pointer, timing, free

    def __del__(self) -> None:
        self._free(self.pointer)


class FmuInstance(Instance):
    """Its public methods take seconds. All other times are in the FMU's own unit."""

    STATE: ClassVar[str] = "FMUstate"
    DESERIALIZE: ClassVar[str] = "DeSerializeFMUstate"
    TERMINATE: ClassVar[str] = "Terminate"
    FREE: ClassVar[str] = "FreeInstance"

    def __init__(self, setup: Setup) -> None:
        self.setup, self.manifest, self.slots = setup, setup.manifest, setup.variables.slots
        self.cleanup = ExitStack()  # the owner's, run last
        self._loaded = ExitStack()
        self._python_from = ctypes.c_double()
        self.timing = Timing(0.0)
        self._span: tuple[float, float | None] = (0.0, None)
        self._own_states: deque[int] = deque(maxlen=100)  # hashes of what it serialised itself
        self._t, self._dt = c_double(), c_double()
        self._is_final = c_int(1)  # noSetFMUStatePriorToCurrentPoint
        self._step: Callable[[], int]  # doStep, bound to those three
        self._expects_rollback = False
        self._stop = math.inf  # as the FMU was told
        self._uses_events = self.manifest.exchange
        self._initialized = False
        self._retries = False
        self._before_step = c_void_p()
        self._states: dict[int, c_void_p] = {}
        self._open()

    @abstractmethod
    def _instantiate(self, logging_on: bool) -> None: ...

    @abstractmethod
    def _enter_initialization(self, start: float, stop: float | None) -> None: ...

    @abstractmethod
    def _exit_initialization(self) -> None: ...

    def _do_step(self, t: float, dt: float) -> StepOutcome | None:
        """Call doStep. None is a plain success."""
        self._t.value, self._dt.value = t, dt if t + dt <= self._stop else self._up_to_stop(t, dt)
        status = self._step()
        return None if OK <= status <= WARNING else StepOutcome(status)

    @abstractmethod
    def _conclude(self, t: float, dt: float, outcome: StepOutcome) -> bool:
        """Deal with any other answer. False if the step was discarded."""

    def _update_discrete_states(self, now: float) -> Events:
        raise NotImplementedError

    def _settle_events(self, now: float) -> None:
        """In event mode, iterate until the discrete states rest."""
        for _ in range(MAX_EVENTS):
            events = self._update_discrete_states(now)
            if events.terminate or not events.again:
                # A co-simulation FMU that is a rounding error short of its event takes it at the next chance.
                is_ahead = events.next_time > now - (0 if self.manifest.exchange else slack(now))
                ahead = events.next_time if is_ahead else math.inf
                self.timing = self.timing._replace(now=now, next_event=ahead, ended=events.terminate)
                return
        raise RunError(UNSETTLED)

    def enter_initialization(self, start: float, stop: float | None) -> None:
        self._span, unit = (start, stop), self.manifest.time_unit
        self.timing = self.timing._replace(now=start / unit)
        if stop is not None:
            self._stop = stop / unit
            if unit != 1 and not self.manifest.variable_step:  # its last step may end a rounding error later
                self._stop += slack(self._stop)
        with self._guarded():
            self._enter_initialization(start / unit, None if stop is None else self._stop)

    def exit_initialization(self) -> None:
        with self._guarded():
            self._exit_initialization()

    def reader(self, names: Sequence[str]) -> Reader:
        return values.reader(self.fmi, self.slots, names)

    def writer(self, names: Sequence[str]) -> Writer:
        return values.writer(self.fmi, self.slots, names)

    def get(self, name: str) -> Any:
        return self.timing.queued[name] if name in self.timing.queued else super().get(name)

    def set_for_next_step(self, name: str, value: Any) -> None:
        """Co-Simulation forbids reading between a set and the next step, so the value waits for that step."""
        if not self._defers:
            self.set(name, value)
            return
        scalars = self.setup.variables.scalars
        array = scalars[name].array if self.slots[name].size > 1 else None  # it can only be set whole
        whole = (
            {other: self.get(other) for other in scalars if scalars[other].array == array} if array else {}
        )
        self.timing = self.timing._replace(queued={**self.timing.queued, **whole, name: value})

    def expect_rollback(self, expected: bool) -> None:
        self._expects_rollback = expected

    def step(self, t: float, dt: float) -> None:
        unit = self.manifest.time_unit
        try:
            self._advance(t / unit, dt / unit)
        except Terminated as end:
            raise Terminated(end.time * unit) from None

    def _advance(self, t: float, dt: float) -> None:
        if queued := self._timing.queued:
            self.timing = self.timing._replace(queued={})
            self.writer(list(queued))(list(queued.values()))
        if self._retries:
            self._save_before_step()
        self._is_final.value = not self._expects_rollback
        if outcome := self._do_step(t, dt):
            self._finish_step(t, dt, outcome)

    @property
    def _defers(self) -> bool:
        return not (self.manifest.native or self.manifest.exchange or self.manifest.version == 1)

    @property
    def _may_roll_back(self) -> bool:
        """Whether the master may come back to the start of the present communication step, or before."""
        return self._expects_rollback or bool(self._states)

    def _up_to_stop(self, t: float, dt: float) -> float:
        """The parts of a divided step may add up to a rounding error more than the whole."""
        if not self.manifest.variable_step or t + dt - self._stop > slack(self._stop):
            return dt
        rest = self._stop - t
        return rest if t + rest <= self._stop else math.nextafter(rest, 0)

    @property
    def timing(self) -> Timing:
        return self._timing

    @timing.setter
    def timing(self, timing: Timing) -> None:
        """Also tells the kernel to leave the step that reaches the next announced event to `step`."""
        self._timing, event = timing, timing.next_event
        reach = event - 2 * slack(event) if math.isfinite(event) else event
        self._python_from.value = -math.inf if timing.ended else reach

    def native(self) -> NativeCalls | None:
        if self.manifest.time_unit != 1:
            return None
        state = (f"Get{self.STATE}", f"Free{self.STATE}")
        return NativeCalls(
            version=self.manifest.version,
            handle=self.fmi.handle.value or 0,
            do_step=self.fmi.address("DoStep"),
            getters=partial(values.transfers, self.fmi, self.slots, "Get"),
            setters=partial(values.transfers, self.fmi, self.slots, "Set"),
            finish_step=self._finish_step,
            transfer_failed=partial(self.fmi.check, "Get or Set"),
            save_state=(*map(self.fmi.address, state), ctypes.addressof(self._before_step))
            if self._retries
            else (),
            defers=self._defers,
            rollback=self._rollback_calls(),
        )

    def _rollback_calls(self) -> tuple[int, ...]:
        names = [verb + self.STATE for verb in ("Get", "Set", "Free")]
        is_plain = self.manifest.can_roll_back and not self.manifest.exchange and self.manifest.version > 1
        return tuple(map(self.fmi.address, names)) if is_plain and all(map(self.fmi.find, names)) else ()

    def is_thread_safe(self) -> bool:
        manifest = self.manifest
        if manifest.native or self.setup.alone:
            return True
        return not manifest.once_per_process and seems_thread_safe(self.setup.folder)

    def slope_setter(self, names: Sequence[str]) -> tuple[Writer, Transfer] | None:
        function, count = "SetRealInputDerivatives", len(names)
        if not (self.manifest.takes_slopes and self.manifest.time_unit == 1 and self.fmi.find(function)):
            return None
        references = [self.slots[name].reference for name in names]
        fixed = (ctypes.c_uint * count)(*references), c_size_t(count), (c_int * count)(*[1] * count)
        transfer = Transfer(self.fmi.address(function), "d", references, names)
        return lambda slopes: self.fmi.call(function, *fixed, (c_double * count)(*slopes)), transfer

    def get_state(self) -> SavedState:
        return self._saved(self.timing, f"Get{self.STATE}")

    def set_state(self, state: object) -> None:
        assert isinstance(state, SavedState)
        self.fmi.call(f"Set{self.STATE}", state.pointer)
        self.timing = state.timing

    def serialize(self) -> bytes:
        state, size = self.get_state(), c_size_t()
        self.fmi.call(f"Serialized{self.STATE}Size", state.pointer, byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        self.fmi.call(f"Serialize{self.STATE}", state.pointer, buffer, size)
        wrapped = wrap(buffer.raw, self.manifest.token, state.timing)
        self._own_states.append(hash(wrapped))
        return wrapped

    def deserialize(self, state: bytes) -> None:
        raw, timing = unwrap(state, None if self.manifest.native else self.manifest.token)
        if self.setup.rehearse and hash(state) not in self._own_states:
            self.setup.rehearse(state, *self._span, self.clock())
        self.set_state(self._saved(timing, self.DESERIALIZE, raw, c_size_t(len(raw))))

    def close(self) -> None:
        with self.cleanup:
            self._release()
            if self.setup.guard:
                self.setup.guard.restore()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """An FMU that moves the whole process to another folder is started again, in isolation."""
        try:
            yield
        finally:
            if self.setup.guard:
                self.setup.guard.check()

    def _open(self) -> None:
        manifest = self.manifest
        with ExitStack() as on_failure:
            on_failure.callback(self._loaded.close)
            library = self.setup.load(self._loaded)
            self.fmi = Binding(library, manifest.version, manifest.identifier, self.setup.log)
            on_failure.callback(self._release)
            self._loaded.callback(release_interpreter, library)
            with own_modules(self.setup.folder, self._loaded, self.setup.alone), self._guarded():
                self._instantiate_or_explain()
            on_failure.pop_all()

    def _instantiate_or_explain(self) -> None:
        """Many FMUs say why they refuse only if their logging is on."""
        try:
            self._instantiate(wants_debug_messages())
        except RunError:
            if self.fmi.handle or self.setup.log.last_words() or wants_debug_messages():
                raise
            self._instantiate(True)

    def _release(self) -> None:
        fmi = self.fmi
        with self._loaded:
            if fmi.handle and fmi.worst < FATAL:
                for pointer in (self._before_step, *self._states.values()):
                    self._free_state(pointer)
                if self._initialized and fmi.worst < ERROR:
                    with suppress(RunError):  # the results stand, and the FMU's message is in the log
                        fmi.call(self.TERMINATE)
                if fmi.worst < FATAL and (free := fmi.find(self.FREE)):
                    free(fmi.handle)
            fmi.disarm()

    def _ask_for_problems(self) -> None:
        """With logging off, many FMUs do not even say why they fail. With all of it on, they are slow."""
        if self.manifest.native or wants_debug_messages():
            return
        # pythonfmu's exceptions have no category, and it says nothing else unasked.
        everything = is_python_fmu(self.setup.folder)
        names = [] if everything else [name.encode() for name in self.manifest.problem_categories]
        if (everything or names) and (function := self.fmi.find("SetDebugLogging")):
            function(self.fmi.handle, True, c_size_t(len(names)), (ctypes.c_char_p * len(names))(*names))

    def _set_starts(self, wanted: Callable[[str], bool]) -> None:
        """A foreign FMU gets one variable a call, so that a refusal names it."""
        calls: dict[object, dict[str, Any]] = {}
        for name in filter(wanted, self.setup.starts):
            slot = self.slots[name]
            call = None if self.manifest.native else (slot.kind, slot.reference)
            calls.setdefault(call, {})[name] = self.setup.starts[name]
        for starts in calls.values():
            values.writer(self.fmi, self.slots, list(starts))(list(starts.values()))

    def _begin_stepping(self) -> None:
        """Note that initialisation is over, and find out whether a discarded step can be retried."""
        self._initialized = True
        manifest = self.manifest
        possible = manifest.can_roll_back and manifest.variable_step
        if not (self.setup.retry and possible) or manifest.native:
            return
        get, *others = (self.fmi.find(verb + self.STATE) for verb in ("Get", "Set", "Free"))
        if get and all(others):
            self._retries = get(self.fmi.handle, byref(self._before_step)) <= WARNING
        if not self._retries:
            self._before_step.value = None
            self.setup.log.add(WARNING, "the FMU says that it can save its state, but cannot.")

    def _finish_step(self, t: float, dt: float, outcome: StepOutcome) -> None:
        timing = self.timing
        if self._conclude(t, dt, outcome):
            return
        if not self._retries:
            lack = "be rolled back" if self.manifest.variable_step else "vary its step"
            raise self._discarded(
                dt, f"and cannot {lack} to retry" if self.setup.retry else "and retry is off"
            )
        done, size, accepted = Fraction(0), Fraction(1), False
        while done < 1:
            if accepted:
                self._save_before_step()
                timing = self.timing
                size *= 2 if done % (2 * size) == 0 else 1  # so one hard instant does not slow all the rest
            else:
                size /= 2
                if size < SMALLEST_RETRY:
                    shortest = dt * SMALLEST_RETRY * self.manifest.time_unit
                    raise self._discarded(dt, f"and parts of it down to {shortest:.3g} s")
                self.fmi.call(f"Set{self.STATE}", self._before_step)
                self.timing = timing
            begin, end = t + dt * done, t + dt * (done + size)
            self._is_final.value = not (self._may_roll_back if done else self._expects_rollback)
            answer = self._do_step(begin, end - begin)
            accepted = answer is None or self._conclude(begin, end - begin, answer)
            done += size if accepted else 0

    def _discarded(self, dt: float, detail: str) -> RunError:
        self.fmi.worst = max(self.fmi.worst, DISCARD)
        length, words = dt * self.manifest.time_unit, self.setup.log.last_words()
        return RunError(f"the FMU discarded a step of {length:g} s {detail}. Try a shorter step.{words}")

    def _save_before_step(self) -> None:
        self._free_state(self._before_step)  # many FMUs leak when asked to overwrite a state
        self.fmi.call(f"Get{self.STATE}", byref(self._before_step))

    def _saved(self, timing: Timing, function: str, *arguments: Any) -> SavedState:
        pointer = c_void_p()
        self.fmi.call(function, *arguments, byref(pointer))
        self._states[id(pointer)] = pointer
        return SavedState(pointer, timing, self._free_state)

    def _free_state(self, pointer: c_void_p) -> None:
        self._states.pop(id(pointer), None)
        usable = pointer and self.fmi.handle and self.fmi.worst < FATAL
        if usable and (free := self.fmi.find(f"Free{self.STATE}")):
            free(self.fmi.handle, byref(pointer))
        pointer.value = None
