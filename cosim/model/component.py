"""The one interface behind which Python models, FMUs of every version and field devices hide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from cosim.base.errors import RunError
from cosim.base.units import BaseUnit
from cosim.model.derived import UNSET

Causality = Literal["parameter", "input", "output", "local"]
Reader = Callable[[], Sequence[Any]]
Writer = Callable[[Sequence[Any]], None]


@dataclass(frozen=True)
class Variable:
    """One scalar. An array is its elements, `name[0]`, `name[1]` and so on, in order."""

    name: str
    causality: Causality
    type: type = float  # float, int, bool, str or bytes
    start: Any = None
    unit: str = ""
    base_unit: BaseUnit | None = None  # an FMU's own definition of `unit`
    min: float | None = None
    max: float | None = None
    description: str = ""
    tunable: bool = False  # a parameter that may change during a run
    fixed_by: str = field(default="", repr=False, compare=False)  # the file and line that read it only once
    choices: tuple[str, ...] = ()  # for an int, the names of 0, 1, 2 ...
    array: str = ""  # the array that this is an element of
    derived: bool = False  # unless it is given, it follows other parameters
    given: bool = False  # `start` was set, and is not the default
    size: bool = False  # one of the sizes that a family of models shares
    warning: str = ""  # for a run that does not end with this at zero; its value goes at {}
    relative: bool = False  # a difference, so that a unit's offset does not apply
    discrete: bool = False  # a real that changes only in jumps, so it is never interpolated
    independent: bool = False  # an FMU's own time
    items: Mapping[str, int] = field(default_factory=dict, hash=False)  # of an FMU's enumeration
    default_source: str = field(default="", repr=False)  # what feeds an input that is left unconnected
    depends_on: tuple[str, ...] | None = None  # the inputs that its initial value needs; None if not known

    @property
    def reported(self) -> bool:
        """Whether it is among a run's results, unasked."""
        return self.causality == "output" or self.size


@dataclass(frozen=True)
class Description:
    """What is known of a component before it runs."""

    name: str
    variables: Mapping[str, Variable]
    summary: str = ""
    sampled: bool = False
    variable_step: bool = True
    can_roll_back: bool = False
    can_serialize: bool = False
    default_start: float | None = None
    default_stop: float | None = None
    default_step: float | None = None
    warnings: tuple[str, ...] = ()  # about its parameters
    foreign: bool = False  # an FMU file that is not a native export of ours

    def names(self, causality: Causality) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.causality == causality]

    def unresolved(self) -> "Description":
        """With derived values unset, as an FMU must hold them to follow what its importer sets."""
        following = [v for v in self.variables.values() if v.derived and not v.given]
        unset = {variable.name: replace(variable, start=variable.type(UNSET)) for variable in following}
        return replace(self, variables={**self.variables, **unset})

    def elements(self, name: str) -> list[Variable]:
        """The variable of that name, or the elements of that array; empty if there is neither."""
        if name in self.variables:
            return [self.variables[name]]
        return [variable for variable in self.variables.values() if name and variable.array == name]


class Terminated(Exception):
    """Raised by `Instance.step` when the component asks for a clean end of the run at `time`."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time


class StartAgain(RunError):
    """Raised during initialisation by a component that will work in its next instance."""


@dataclass(frozen=True)
class Transfer:
    """One call of an FMI getter or setter, for the C kernel."""

    function: int  # its address
    ctype: str  # the C type of its values, as a `struct` code: one of "dfbBhHiIqQ?"
    references: Sequence[int]
    names: Sequence[str]  # one for each value, so more than `references` with FMI 3 arrays


@dataclass(frozen=True)
class StepOutcome:
    """What `doStep` answered when the kernel called it. The flags are FMI 3's."""

    status: int
    event: bool = False
    terminate: bool = False
    early_return: bool = False
    last_time: float = 0.0


@dataclass(frozen=True)
class NativeCalls:
    """How the C kernel steps an instance without Python."""

    version: int  # FMI 2 or 3
    handle: int
    do_step: int
    # Both give None when a variable needs Python (text, say). They are asked for whole arrays only.
    getters: Callable[[Sequence[str]], list[Transfer] | None]
    setters: Callable[[Sequence[str]], list[Transfer] | None]
    # Called with (t, dt, outcome) after anything but a plain success. Ends the step as `step` would have.
    finish_step: Callable[[float, float, StepOutcome], None]
    # Raises the RunError for a getter or setter that returned this status.
    transfer_failed: Callable[[int], None]
    # To retry a discarded step, the state is saved before each one: the addresses of GetFMUstate,
    # FreeFMUstate and the cell that holds the state's pointer. Empty when there is no retry.
    save_state: tuple[int, ...] = ()
    # FMI 3: the address of a time. A step that reaches it is left to `Instance.step`. 0 for none.
    python_from: int = 0
    # It holds back the values of `set_for_next_step`, so the step after that is left to `Instance.step`.
    defers: bool = False
    # The addresses of GetFMUstate, SetFMUstate and FreeFMUstate for `handle`, if they save and restore all
    # that `do_step` changes. Without them, a loop that holds this instance is iterated in Python.
    rollback: tuple[int, ...] = ()


class Instance(ABC):
    """A running component. Failures are RunErrors; the master adds the component's name and the time."""

    clock: Callable[[], float]  # set by the master: the present time, for log messages

    @abstractmethod
    def enter_initialization(self, start: float, stop: float | None) -> None:
        """After this, inputs may be written and outputs read."""

    @abstractmethod
    def exit_initialization(self) -> None: ...

    @abstractmethod
    def reader(self, names: Sequence[str]) -> Reader:
        """A function that gives the present values of these variables."""

    @abstractmethod
    def writer(self, names: Sequence[str]) -> Writer:
        """A function that sets these variables. Numbers may come as floats, whatever the type."""

    @abstractmethod
    def step(self, t: float, dt: float) -> None:
        """Advance from t to t + dt, or raise Terminated."""

    @abstractmethod
    def close(self) -> None:
        """Free everything. Safe to call twice, and after a failure."""

    def get_state(self) -> object:
        """With `can_roll_back`: the state, for `set_state`. It is freed when dropped, or on `close`."""
        raise NotImplementedError

    def set_state(self, state: object) -> None:
        raise NotImplementedError

    def serialize(self) -> bytes:
        """With `can_serialize`: the state, for `deserialize` on an initialised instance in any process."""
        raise NotImplementedError

    def deserialize(self, state: bytes) -> None:
        raise NotImplementedError

    def native(self) -> NativeCalls | None:
        return None

    def is_thread_safe(self) -> bool:
        """Whether its `native` calls may be made on any thread, while other instances step on others."""
        return False

    def slope_setter(self, names: Sequence[str]) -> tuple[Writer, Transfer] | None:
        """For one that takes the derivatives of these real inputs: how Python and the kernel set them."""
        return None

    def get(self, name: str) -> Any:
        return self.reader([name])()[0]

    def set(self, name: str, value: Any) -> None:
        self.writer([name])([value])

    def set_for_next_step(self, name: str, value: Any) -> None:
        """Set a variable between two steps. Reading stays possible, and `get` gives the new value."""
        self.set(name, value)

    def expect_rollback(self, expected: bool) -> None:  # noqa: B027 (only FMUs want to know)
        """Say whether a state from before the start of the coming steps may yet be restored."""


class Component(ABC):
    """The recipe for an Instance, parameters included. Holds no handle, so it can start many runs."""

    kind: str  # for people: "FMI 2 FMU", "Python model" ...
    description: Description  # `start` holds the parameter values in force
    external = False  # its outputs come from outside the simulation, so they are kept for a replay

    @abstractmethod
    def instantiate(self, name: str) -> Instance:
        """A new instance with its parameters set, ready for `enter_initialization`."""

    def refresh(self) -> None:  # noqa: B027 (most components keep nothing between runs)
        """Called as each run is set up, to drop what was worked out for an earlier one."""

    def check(self) -> None:  # noqa: B027 (most components need no more than their constructor's checks)
        """Raise the SetupError that `instantiate` would, as far as that is known without running code."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A hash that changes with the code, the files or the parameters."""

    def first_fingerprints(self) -> list[str]:
        """The hashes that cosim 0.1.0 may have given it, as far as they can be made again."""
        return [self.fingerprint()]

    def equations(self) -> dict[str, str]:
        """A hash for each bundled model in it. These change with cosim, so `fingerprint` leaves them out."""
        return {}

    def build(self) -> str:
        """A hash of what was compiled for it, if anything."""
        return ""
