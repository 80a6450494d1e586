"""What a stepper is to integrate, and the rules and errors that both steppers share."""

from abc import ABC, abstractmethod
from ctypes import Structure, c_bool, c_double, c_size_t
from dataclasses import dataclass

from cosim.base.errors import RunError
from cosim.fmi.versions.binding import Binding
from cosim.fmi.versions.exchange.directional import DirectionalDerivatives
from cosim.model.component import Terminated

LONGEST_STEP_S = 60.0  # by default; a smooth model would otherwise let the solver step over a short pulse
FEWEST_STEPS, MOST_STEPS = 10, 2000  # that the default forces into a communication step with state events
WOBBLE = 2.0**-44  # of the longest step, since CVode stays at first order for as long as its steps are equal
HISTORY_STEPS, HISTORY_NUMBERS = 500, 2**20  # a history that outgrows either ends with its communication step
JUST_BELOW = -1e-100  # FMI counts an indicator of zero as below, but CVode ignores one that starts there
DISTURBANCE = 10  # tolerances: a step event that changes less lets the solver go on
NUDGE = 2.0**-26  # of a state, for a difference quotient
NOISE = 2.0**-42  # of a derivative: what rounding may add to such a difference
MISMATCH = 0.1  # between a Jacobian and a difference quotient, that Newton's method still copes with


class Progress(Structure):
    """The part of `Timing` that a stepper changes."""

    _fields_ = (("now", c_double), ("next_event", c_double), ("ended", c_bool))


@dataclass(frozen=True)
class Problem:
    """Times are in the FMU's own unit."""

    fmi: Binding
    progress: Progress
    states: int
    indicators: int
    tolerance: float  # the solver's relative one
    time_unit: float
    stop: float
    max_step: float | None
    needs_completed_step: bool
    directional: DirectionalDerivatives | None

    @property
    def size(self) -> int:
        """With no states, a constant one stands in, so that roots are still found."""
        return max(self.states, 1)

    @property
    def get_derivatives(self) -> str:
        return "GetContinuousStateDerivatives" if self.fmi.version == 3 else "GetDerivatives"

    @property
    def get_nominals(self) -> str:
        return "GetNominalContinuousStates" if self.fmi.version == 1 else "GetNominalsOfContinuousStates"

    def read(self, function: str, count: int) -> list[float]:
        buffer = (c_double * count)()
        if count:
            self.fmi.call(function, buffer, c_size_t(count))
        return buffer[:]

    def signs(self) -> list[bool]:
        return [value > 0 for value in self.read("GetEventIndicators", self.indicators)]

    def terminated(self, t: float, dt: float) -> Terminated:
        """For the step that was given in seconds."""
        return Terminated(min(max(t, self.progress.now * self.time_unit), t + dt))

    def endless_events(self) -> RunError:
        return RunError(f"events keep coming at {self._moment()}, and time does not advance.")

    def vanishing_steps(self) -> RunError:
        return RunError(f"the solver's steps have shrunk to nothing at {self._moment()}.")

    def _moment(self) -> str:
        return f"t = {self.progress.now * self.time_unit:.10g} s"


class Stepper(ABC):
    """Takes whole communication steps. Its solver runs on from one to the next, until it is interrupted.

    CVode cannot save its state. So a stepper keeps a history of all that CVode was told since it last
    started, and tells it the same again to bring it back, without a call to the FMU. In doubles, a history is
    the longest step, the time, the states and their absolute tolerances. Then, for each solver step, come
    its stop time, the status and results of each evaluation, and the time and the states that it reached.
    """

    @abstractmethod
    def advance(self, t: float, dt: float, is_final: bool) -> None:
        """Times are in seconds. Raises Terminated if the FMU asks to end."""

    @abstractmethod
    def interrupt(self) -> None:
        """The equations have changed, so the solver must start anew."""

    @abstractmethod
    def history(self) -> bytes:
        """Empty if the solver will start anew."""

    @abstractmethod
    def restore(self, history: bytes) -> None:
        """The work waits for the next step, since a new input often makes it needless."""

    @abstractmethod
    def close(self) -> None: ...
