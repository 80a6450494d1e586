"""Takes Model Exchange steps in Python: for FMUs with clocks, and where there is no compiler.

stepper.c holds the same logic and arithmetic, so the results and the histories are the same to the last bit.
"""

import math
import sys
import threading
from array import array
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from ctypes import CFUNCTYPE, byref, c_double, c_int, c_size_t, c_void_p
from typing import Any

from cosim.base.errors import RunError
from cosim.fmi.versions.binding import DISCARD, closed
from cosim.fmi.versions.exchange import directional
from cosim.fmi.versions.exchange import problem as rules
from cosim.fmi.versions.exchange.cvode import ONE_STEP, ROOT_FOUND, Cvode, Pointer, sundials
from cosim.fmi.versions.exchange.problem import Problem, Stepper
from cosim.fmi.versions.instance import MAX_EVENTS, STALL, slack

_STOPPED, _RUNNING, _STORED, _REPLAYING = range(4)
_FATAL, _GOOD, _TRY_SHORTER = -1, 0, 1  # CVode's codes for an evaluation
_Function = CFUNCTYPE(c_int, c_double, *[c_void_p] * 3)
_Jacobian = CFUNCTYPE(c_int, c_double, *[c_void_p] * 7)


class _Discarded(Exception):
    """The FMU cannot evaluate its equations here."""


class _OtherSteps(Exception):
    """This CVode does not take the steps that the history holds, as another version may not."""


class PythonStepper(Stepper):
    def __init__(self, problem: Problem, handle_event: Callable[[], None]) -> None:
        self._problem, self._fmi, self._progress = problem, problem.fmi, problem.progress
        self._handle_event = handle_event
        self._solver, self._history, self._position, self._steps = _STOPPED, array("d"), 0, 0
        self._failure: BaseException | None = None
        self._count, size = c_size_t(problem.states), problem.size
        vector, roots, matrix = (c_double * n for n in (size, problem.indicators, size * size))
        vector_data, matrix_data = (
            sundials("N_VGetArrayPointer", Pointer),
            sundials("SUNDenseMatrix_Data", Pointer),
        )

        def data(address: int) -> Any:
            return vector.from_address(vector_data(c_void_p(address)).value)

        def jacobian(t: float, x: int, slopes: int, address: int, *_: int) -> int:
            results = matrix.from_address(matrix_data(c_void_p(address)).value)
            return self._evaluate(self._jacobian, t, data(x), data(slopes), results)

        self._cvode = Cvode(
            size,
            problem.indicators,
            _Function(lambda t, x, dx, _: self._evaluate(self._derivatives, t, data(x), data(dx))),
            _Function(lambda t, x, z, _: self._evaluate(self._indicators, t, data(x), roots.from_address(z))),
            _Jacobian(jacobian) if problem.directional else None,
        )
        self._x: Any = self._cvode.states
        self._margins: Any = self._cvode.absolute_tolerances

    def advance(self, t: float, dt: float, is_final: bool) -> None:
        problem = self._problem
        if not self._fmi.handle:
            closed()
        self._dt, self._is_final = dt / problem.time_unit, is_final
        self._longest = self._longest_step()
        if self._solver != _STOPPED and self._history[0] != self._longest:
            self._solver = _STOPPED
        try:
            if self._solver == _STORED:
                self._replay()
            self._integrate(min(t / problem.time_unit + self._dt, problem.stop))
        except BaseException:
            self._solver = _STOPPED
            raise
        if self._is_spent() or self._progress.ended:
            self._solver = _STOPPED
        if self._progress.ended:
            raise problem.terminated(t, dt)

    def interrupt(self) -> None:
        self._solver = _STOPPED

    def history(self) -> bytes:
        return b"" if self._solver == _STOPPED else self._history.tobytes()

    def restore(self, history: bytes) -> None:
        if history != self.history():
            self._solver, self._history = _STORED if history else _STOPPED, array("d", history)

    def close(self) -> None:
        self._cvode.close()

    def _longest_step(self) -> float:
        if self._problem.max_step:
            return self._problem.max_step
        longest = max(rules.LONGEST_STEP_S / self._problem.time_unit, self._dt / rules.MOST_STEPS)
        return min(longest, self._dt / rules.FEWEST_STEPS) if self._problem.indicators else longest

    def _integrate(self, end: float) -> None:
        progress, near = self._progress, slack(end)
        self._idle_steps, stalls, last_event = 0, 0, progress.now
        while not progress.ended and end - progress.now > near:
            is_due = progress.next_event <= end + near
            self._take_solver_step(min(progress.next_event, self._problem.stop) if is_due else end, is_due)
            if self._solver == _STOPPED:
                stalls = 0 if progress.now - last_event > STALL * self._dt else stalls + 1
                if stalls > MAX_EVENTS:
                    raise self._problem.endless_events()
                last_event = progress.now

    def _take_solver_step(self, target: float, is_due: bool) -> None:
        progress, reached, is_root, near = self._progress, target, False, slack(target)
        if self._solver == _STOPPED:
            self._restart()
        if target - progress.now > near:
            self._record([target])
            reached, is_root = self._solve(target)
            self._record([reached, *self._x])
            self._steps += 1
        self._idle_steps = 0 if reached > progress.now else self._idle_steps + 1
        if self._idle_steps > MAX_EVENTS:
            raise self._problem.vanishing_steps()
        progress.now = target if target - reached <= near else max(reached, progress.now)
        self._move_to(progress.now, self._x)
        event, terminate = c_int(), c_int()  # zeroed ints also hold one-byte flags
        if self._fmi.version == 1:
            self._fmi.call("CompletedIntegratorStep", byref(event))
        elif self._problem.needs_completed_step:
            self._fmi.call("CompletedIntegratorStep", self._is_final, byref(event), byref(terminate))
        if terminate:
            progress.ended = True
        elif is_root or (is_due and progress.now == target):
            self._solver = _STOPPED
            self._handle_event()
        elif event:
            self._handle_step_event()

    def _handle_step_event(self) -> None:
        """Some FMUs ask for one after every step, so the solver goes on if it can."""
        before, signs = self._motion(), self._problem.signs()
        self._handle_event()
        if self._progress.ended:
            return
        changes = zip(before, self._motion(), self._margins[: self._problem.states] * 2, strict=True)
        if self._problem.signs() != signs or any(
            abs(new - old) > rules.DISTURBANCE * (margin + self._problem.tolerance * abs(old))
            for old, new, margin in changes
        ):
            self._solver = _STOPPED

    def _motion(self) -> list[float]:
        read, count = self._problem.read, self._problem.states
        return read("GetContinuousStates", count) + read(self._problem.get_derivatives, count)

    def _restart(self) -> None:
        problem = self._problem
        self._x[:] = problem.read("GetContinuousStates", problem.states) or [0.0]
        self._margins[:] = [1.0] * problem.size
        if problem.states and self._fmi.find(problem.get_nominals):
            self._fmi.call(problem.get_nominals, self._margins, self._count)
        self._margins[:] = [problem.tolerance * (abs(nominal) or 1.0) for nominal in self._margins]
        self._start_solver(self._progress.now)
        self._solver, self._history = _RUNNING, array("d")
        self._record([self._longest, self._progress.now, *self._x, *self._margins])

    def _replay(self) -> None:
        self._solver, self._position, size = _REPLAYING, 1, self._problem.size
        with suppress(_OtherSteps, RunError):
            (t,), self._x[:], self._margins[:] = self._recall(1), self._recall(size), self._recall(size)
            self._start_solver(t)
            while self._position < len(self._history):
                if [self._solve(*self._recall(1))[0], *self._x] != self._recall(1 + size):
                    raise _OtherSteps
                self._steps += 1
            self._solver = _RUNNING
            return
        self._solver = _STOPPED

    def _start_solver(self, t: float) -> None:
        cvode, self._steps = self._cvode, 0
        cvode.call("CVodeReInit", c_double(t), cvode.state_vector)
        cvode.call("CVodeSVtolerances", c_double(self._problem.tolerance), cvode.tolerance_vector)

    def _solve(self, target: float) -> tuple[float, bool]:
        """One step of its own choosing: the time reached, and whether an indicator crossed zero there."""
        cvode, stop, reached = self._cvode, c_double(target), c_double()
        cvode.call("CVodeSetMaxStep", c_double(self._longest * (1 + self._steps % 2 * rules.WOBBLE)))
        cvode.call("CVodeSetStopTime", stop)
        # Ctrl-C can strike just as a callback is entered, where only this hook learns of it.
        hook, is_main = sys.unraisablehook, threading.current_thread() is threading.main_thread()
        try:
            if is_main:
                sys.unraisablehook = lambda lost: self._keep_interrupt(lost, hook)
            flag = sundials("CVode")(cvode.memory, stop, cvode.state_vector, byref(reached), ONE_STEP)
        finally:
            if is_main:
                sys.unraisablehook = hook
        failure, self._failure = self._failure, None
        if failure or flag < 0:
            raise failure or cvode.failure(flag)
        return reached.value, flag == ROOT_FOUND

    def _keep_interrupt(self, lost: Any, otherwise: Callable[[Any], Any]) -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt):
            self._failure = lost.exc_value
        else:
            otherwise(lost)

    def _is_spent(self) -> bool:
        return self._steps >= rules.HISTORY_STEPS or len(self._history) > rules.HISTORY_NUMBERS

    def _record(self, numbers: Iterable[float]) -> None:
        if not self._is_spent():
            self._history.extend(numbers)

    def _recall(self, count: int) -> list[float]:
        self._position += count
        if self._position > len(self._history):
            raise _OtherSteps
        return self._history[self._position - count : self._position].tolist()

    def _evaluate(self, equations: Callable[..., None], *arguments: Any) -> int:
        results = arguments[-1]
        try:
            if self._solver != _REPLAYING:
                equations(*arguments)
                self._record([_GOOD, *results])
            elif self._recall(1) == [_GOOD]:
                results[:] = self._recall(len(results))
            else:
                return _TRY_SHORTER
        except _Discarded:
            self._record([_TRY_SHORTER])
            return _TRY_SHORTER
        except BaseException as failure:  # it cannot pass through C, so it is raised afterwards
            self._failure = failure
            return _FATAL
        return _GOOD

    def _check(self, function: str, status: int) -> None:
        if status == DISCARD:
            raise _Discarded
        self._fmi.check(function, status)

    def _move_to(self, t: float, x: Any) -> None:
        self._fmi.call("SetTime", c_double(t))
        if self._count:
            self._fmi.call("SetContinuousStates", x, self._count)

    def _derivatives(self, t: float, x: Any, results: Any) -> None:
        if not self._count:
            results[0] = 0.0
            return
        self._move_to(t, x)
        name = self._problem.get_derivatives
        self._check(name, self._fmi.function(name)(self._fmi.handle, results, self._count))

    def _indicators(self, t: float, x: Any, results: Any) -> None:
        self._move_to(t, x)
        self._fmi.call("GetEventIndicators", results, c_size_t(len(results)))
        results[:] = [value or rules.JUST_BELOW for value in results]

    def _slopes_at(self, t: float, x: Sequence[float]) -> list[float]:
        vector = type(self._x)
        self._derivatives(t, vector(*x), results := vector())
        return list(results)

    def _jacobian(self, t: float, x: Any, slopes: Any, matrix: Any) -> None:
        """A wrong Jacobian can make Newton's method stop early unnoticed, so each one is checked."""
        assert self._problem.directional
        n = len(x)
        self._move_to(t, x)
        for j in range(n):
            self._check(directional.FUNCTION, self._problem.directional.column(j, byref(matrix, 8 * j * n)))
        nudged = [x[j] + (rules.NUDGE * abs(x[j]) + self._margins[j]) * (1 + j / n) for j in range(n)]
        nudges = [nudged[j] - x[j] for j in range(n)]
        for i, changed in enumerate(self._slopes_at(t, nudged)):
            error, scale = changed - slopes[i], nudges[i] / self._dt + rules.NOISE * abs(slopes[i])
            for entry, size in zip(matrix[i::n], nudges, strict=True):
                error, scale = error - entry * size, scale + abs(entry * size)
            if not (abs(error) <= rules.MISMATCH * scale and math.isfinite(scale)):
                break
        else:
            return
        for j in range(n):
            found = self._slopes_at(t, [*x[:j], nudged[j], *x[j + 1 :]])
            matrix[j * n : j * n + n] = [(found[i] - slopes[i]) / nudges[j] for i in range(n)]
