"""Models written as plain Python classes."""

import copy
import inspect
import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, get_args

from cosim.base.errors import SetupError, collecting, suggest
from cosim.model.class_attributes import unshare_for_init
from cosim.model.component import Causality, Variable
from cosim.model.copying import deep_copy, frozen
from cosim.model.derived import UNSET, is_marked, marked
from cosim.model.display import model_html
from cosim.model.origin import ORIGIN, origin_of
from cosim.model.rebuilding import note_values, rebuild_nested

_TYPES: dict[str, type] = {kind.__name__: kind for kind in (float, int, bool, str, Path)}
_EXPECTED = {float: "a number", int: "a whole number", bool: "true or false", str: "text", Path: "a path"}


@dataclass(frozen=True)
class Declaration:
    """What `Parameter`, `Input`, `Output` and `State` return. For an array, `type` is its elements'."""

    causality: Causality
    default: Any
    unit: str = ""
    min: float | None = None
    max: float | None = None
    description: str = ""
    tunable: bool | None = None
    choices: tuple[str, ...] = ()
    type: type = float
    warning: str = ""

    @property
    def is_array(self) -> bool:
        return _is_sequence(self.default)


def Parameter(
    default: Any,
    unit: str = "",
    *,
    min: float | None = None,
    max: float | None = None,
    description: str = "",
    tunable: bool | None = None,
    choices: Sequence[str] = (),
) -> Any:
    """A setting. Unless `tunable` says otherwise, it may change in a run if `initialize` does not use it.

    `choices` lists the values of a `str`, or names the values 0, 1, 2 ... of an `int`.
    """
    return Declaration("parameter", default, unit, min, max, description, tunable, tuple(choices))


def _declarer(causality: Causality, purpose: str) -> Any:
    def declare(
        default: Any = 0,
        unit: str = "",
        *,
        min: float | None = None,
        max: float | None = None,
        description: str = "",
    ) -> Any:
        return Declaration(causality, default, unit, min, max, description)

    declare.__doc__ = purpose
    return declare


def Alarm(default: Any, unit: str, *, description: str, warning: str) -> Any:
    """An output that should end a run at zero. If not, the run gives `warning`, with its value at `{}`."""
    return Declaration("output", default, unit, description=description, warning=warning)


Input = _declarer(
    "input", "A value that the master sets before each step. Unconnected, it keeps its default."
)
Output = _declarer("output", "A value that other components can read, and that is recorded.")
State = _declarer("local", "A value that the model keeps from step to step.")


class Model:
    """Subclass this, declare variables, and write `step`. A class attribute may be another Model."""

    sampled: ClassVar[bool] = False
    """True for a controller: it reads its inputs at t, and its outputs hold over [t, t + dt)."""

    _members: dict[str, "Declaration | Model"] = {}  # noqa: RUF012 (replaced, never changed in place)
    _sizes: ClassVar[tuple[str, ...]] = ()  # the variables that size every model of its family

    __deepcopy__ = deep_copy  # so that its closures point to the copy

    def __init_subclass__(cls) -> None:
        found: dict[str, Declaration | Model] = {}
        for base in reversed(cls.__mro__[1:]):
            found |= vars(base).get("_members", {})
        annotations = inspect.get_annotations(cls)
        for name, value in vars(cls).items():
            label = f"{cls.__name__}.{name}"
            if isinstance(value, Declaration):
                found[name] = _typed(label, value, annotations.get(name))
            elif isinstance(value, Model):
                found[name] = value
            elif isinstance(inherited := found.get(name), Declaration):  # a new default
                found[name] = replace(inherited, default=_checked(label, inherited, value))
            if name in found and hasattr(Model, name):
                raise SetupError(f"{label}: Model uses the name {name!r} itself. Choose another.")
        cls._members = found

    def __new__(cls, /, *arguments: Any, **keywords: Any) -> Self:
        model = super().__new__(cls)
        if origin := origin_of(cls, arguments, keywords):
            vars(model)[ORIGIN] = origin
        return model

    def __init__(self, **values: Any) -> None:
        for name, member in self._members.items():
            own = frozen(member).thawed() if isinstance(member, Model) else copy.deepcopy(member.default)
            setattr(self, name, own)
        unshare_for_init(self)
        given = getattr(vars(self).get(ORIGIN), "given", {})
        assign(self, values | {k: v for k, v in given.items() if k.partition(".")[0] in self._members})
        rebuild_nested(self)
        note_values(self)

    def initialize(self) -> None:
        """Set states and initial outputs from the parameters and initial inputs.

        Nested models are initialised first. In a cycle it runs again when the initial inputs change.
        """

    def step(self, t: float, dt: float) -> None:
        """Advance from t to t + dt, in seconds."""
        raise NotImplementedError(f"{type(self).__name__} has no step(self, t, dt) method")

    def _derive_sizes(self) -> None:
        """Work out each DERIVED parameter that is negative, and refuse values that contradict each other.

        It runs whenever values are set, also in an exported FMU, and before that of any nested model.
        """

    def _implausible(self) -> Iterable[str]:
        """A warning for each combination of values that can be run, but is unlikely to be meant."""
        return ()

    def _repr_html_(self) -> str:
        return model_html(self)

    def declare(self, name: str, declaration: Any) -> None:
        """Add a variable in `__init__`, for ports that depend on a parameter."""
        label = f"{type(self).__name__}.{name}"
        if not name.isidentifier() or hasattr(self, name):
            raise SetupError(f"{label}: the name is taken or is not a Python identifier. Choose another.")
        typed = _typed(label, declaration, None)
        self._members = {**self._members, name: typed}
        setattr(self, name, copy.copy(typed.default))


class Part(NamedTuple):
    """A model, or one that is nested in it."""

    model: Model
    declared: Any = None  # as the class around it declares it
    prefix: str = ""

    def inner(self, name: str) -> "Part":
        declared = getattr(self.declared, name, members(self.model)[name])
        return Part(getattr(self.model, name), declared, f"{self.prefix}{name}.")

    def default(self, name: str) -> Any:
        return getattr(self.declared, name, getattr(members(self.model)[name], "default", None))

    def follows(self, name: str) -> bool:
        """Whether this is a derived parameter that nobody has set."""
        if not is_marked(self.default(name)):
            return False
        value = getattr(self.model, name)
        return is_marked(value) or (isinstance(value, numbers.Real) and value == UNSET)

    def is_given(self, name: str, member: Declaration) -> bool:
        value, default = getattr(self.model, name), self.default(name)
        if is_marked(default):
            return not self.follows(name)
        if member.is_array:  # a model may resize its other arrays itself
            pairs = (
                zip_longest(value, default)
                if member.causality == "parameter"
                else zip(value, default, strict=False)
            )
            return member.causality in ("parameter", "input") and any(a != b for a, b in pairs)
        return bool(value != default)


def members(model: Model | type[Model]) -> Mapping[str, Declaration | Model]:
    """The declared variables and nested models, in order."""
    return model._members


def initialize(model: Model) -> None:
    """Derive the sizes, and run the initialisation hooks, innermost first."""
    derive(model)
    _initialize(model)


def _initialize(model: Model) -> None:
    for _, inner in _nested(model):
        _initialize(inner)
    model.initialize()


def _nested(model: Model) -> list[tuple[str, Model]]:
    return [(name, getattr(model, name)) for name, one in members(model).items() if isinstance(one, Model)]


def parts_of(part: Part) -> Iterator[Part]:
    """This one and all within it, outermost first."""
    yield part
    for name, _ in _nested(part.model):
        yield from parts_of(part.inner(name))


def derive(model: Model) -> None:
    parts = list(parts_of(Part(model)))
    for part in parts:
        _number_choices(part)
    unset = [
        (part.model, name, member.type)
        for part in parts
        for name, member in members(part.model).items()
        if isinstance(member, Declaration) and part.follows(name)
    ]
    for owner, name, kind in unset:
        setattr(owner, name, kind(UNSET))
    try:
        for part in parts:
            part.model._derive_sizes()
    finally:
        for owner, name, kind in unset:
            setattr(owner, name, marked(getattr(owner, name), kind))


def _number_choices(part: Part) -> None:
    """A choice that was set as an attribute is still its name."""
    for name, member in members(part.model).items():
        if isinstance(member, Declaration) and member.choices and isinstance(getattr(part.model, name), str):
            setattr(part.model, name, checked_value(part.prefix + name, member, getattr(part.model, name)))


def assign(model: Model, values: Mapping[str, Any]) -> None:
    """Set checked values by name: "tau", "cell.capacity", "gains[0]", or a nested model's as a mapping."""
    faults: list[str] = []
    for path, value in values.items():
        with collecting(faults):
            _assign(Part(model), path, value, f"{type(model).__name__}.{path}")
    if not faults:
        with collecting(faults, f"{type(model).__name__}: "):
            derive(model)
    if faults:
        raise SetupError(*faults)


def set_values(model: Model) -> dict[str, Any]:
    """Every variable's value by its flat name, apart from those that follow others."""
    return {
        part.prefix + name: getattr(part.model, name)
        for part in parts_of(Part(model))
        for name, member in members(part.model).items()
        if isinstance(member, Declaration) and not part.follows(name)
    }


def checked_value(label: str, variable: Variable | Declaration, value: Any) -> Any:
    """One scalar as the variable's type, within its bounds, or a SetupError that starts with `label`."""
    kind, items = variable.type, variable.items if isinstance(variable, Variable) else {}
    if items and isinstance(value, str):
        if value not in items:
            raise SetupError(f"{label}: {value!r} is not a choice. {suggest(value, items)}")
        return items[value]
    if variable.choices and isinstance(value, str):
        if value not in variable.choices:
            raise SetupError(f"{label}: {value!r} is not a choice. {suggest(value, variable.choices)}")
        return variable.choices.index(value) if kind is int else value
    converted = _convert(kind, value)
    if converted is None:
        expected = _EXPECTED.get(kind, kind.__name__)
        raise SetupError(f"{label}: expected {expected}, got {value!r:.80}.{_fix(variable, value)}")
    if items and converted not in items.values():
        listed = ", ".join(f"{name} ({number})" for name, number in items.items())
        raise SetupError(f"{label}: {value} is not a choice. Choose from {listed}.")
    if variable.choices and converted not in range(len(variable.choices)):
        raise SetupError(f"{label}: {value!r} is not a choice. Choose from {', '.join(variable.choices)}.")
    unit = "" if variable.unit in ("", "1") else f" {variable.unit}"
    if variable.min is not None and converted < variable.min:
        raise SetupError(f"{label}: {value} is below the minimum of {variable.min:g}{unit}.")
    if variable.max is not None and converted > variable.max:
        raise SetupError(f"{label}: {value} is above the maximum of {variable.max:g}{unit}.")
    return converted


def _fix(variable: Variable | Declaration, value: Any) -> str:
    if variable.type in (str, Path) and isinstance(value, int | float):
        return """ Put it in quotes; on the command line, as NAME='"text"'."""
    if variable.type is float and isinstance(value, str):
        unit = "" if variable.unit in ("", "1") else f" in {variable.unit}"
        return f" Give the bare number{unit}, as in 1500 or 0.25, with no quotes."
    return ""


def _convert(kind: type, value: Any) -> Any:
    if hasattr(value, "item") and not _is_sequence(value):  # a numpy scalar
        value = value.item()
    if kind is Path:
        return Path(value) if isinstance(value, str | os.PathLike) else None
    if kind in (str, bytes):
        return value if isinstance(value, kind) else None
    if not isinstance(value, numbers.Real) or value != value:
        return None
    if kind is bool:
        return bool(value) if value in (0, 1) else None
    if isinstance(value, bool) or (isinstance(value, int) and value.bit_length() > 1000):
        return None
    if kind is int:
        return math.trunc(value) if math.isfinite(value) and value % 1 == 0 else None
    return float(value)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _checked(label: str, declaration: Declaration, value: Any) -> Any:
    if value is None and declaration.type is Path:
        return None
    if is_marked(value) and value == UNSET:
        return marked(UNSET, declaration.type)
    if not declaration.is_array:
        return checked_value(label, declaration, value)
    if not _is_sequence(value):
        raise SetupError(f"{label}: expected a list, got {value!r}. Write it in brackets, as [1, 2].")
    return [checked_value(f"{label}[{i}]", declaration, element) for i, element in enumerate(value)]


def _typed(label: str, declaration: Declaration, annotation: Any) -> Declaration:
    """Take the type from the annotation (`float`, `list[int]`, `Path | None`), or else the default."""
    if annotation is None:
        sample = next(iter(declaration.default), 0.0) if declaration.is_array else declaration.default
        kind = type(sample) if isinstance(sample, bool | str) else float
    else:
        plain = isinstance(annotation, type) and not get_args(annotation)
        text = annotation.__name__ if plain else str(annotation)
        words = "".join(c if c.isalpha() else " " for c in text).split()
        kinds = [_TYPES[word] for word in words if word in _TYPES]
        if not kinds and not declaration.is_array:
            raise SetupError(f"{label}: the type must be float, int, bool, str, Path or a list of one.")
        kind = kinds[0] if kinds else float
    typed = replace(declaration, type=kind)
    return replace(typed, default=_checked(label, typed, typed.default))


def _flat_names(model: Model) -> list[str]:
    return [
        part.prefix + name
        for part in parts_of(Part(model))
        for name, member in members(part.model).items()
        if isinstance(member, Declaration)
    ]


def _assign(part: Part, path: str, value: Any, label: str) -> None:
    model = part.model
    head, _, rest = path.partition(".")
    name, _, index = head.removesuffix("]").partition("[")
    member = members(model).get(name)
    if member is None or (rest and not isinstance(member, Model)):
        raise SetupError(f"{label}: no such variable. {suggest(path, _flat_names(model))}")
    if isinstance(member, Declaration) and index:
        array = getattr(model, name)
        if not member.is_array or not index.isdecimal() or int(index) >= len(array):
            raise SetupError(f"{label}: no such element. Arrays count from 0.")
        array[int(index)] = checked_value(label, member, value)
    elif isinstance(member, Declaration):
        is_unset = is_marked(part.default(name)) and _convert(float, value) == UNSET
        setattr(model, name, marked(UNSET, member.type) if is_unset else _checked(label, member, value))
    elif rest:
        _assign(part.inner(name), rest, value, label)
    elif isinstance(value, Mapping):
        for inner, inner_value in value.items():
            _assign(part.inner(name), inner, inner_value, f"{label}.{inner}")
    elif isinstance(value, Model):
        setattr(model, name, frozen(value).thawed())
    else:
        raise SetupError(f"{label}: this is a nested model. Set one of its variables, as {path}.NAME.")
