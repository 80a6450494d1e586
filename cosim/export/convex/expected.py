"""Builds a `ByModel` problem before the run, and finds out what it has taken as given."""

import copy
import dis
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from cosim.export.convex.built import ByModel
from cosim.export.convex.maps import Unsupported
from cosim.model.declaration import Declaration, members


@dataclass(frozen=True)
class Expected:
    """What is known of the run. The default is for an export, whose importer gets an error if it differs."""

    step: float | None = 1.0  # None if it may vary
    changing: frozenset[str] = frozenset()  # the variables that may be set during the run


_expected: ContextVar[Expected] = ContextVar("expected")


@contextmanager
def expecting(run: Expected) -> Iterator[None]:
    token = _expected.set(run)
    try:
        yield
    finally:
        _expected.reset(token)


@dataclass(frozen=True)
class Prebuilt:
    holder: Any
    size: int
    given: dict[str, Any]  # the parameters whose values are in the problem


def prebuilt(builder: ByModel[Any], model: Any) -> Prebuilt:
    run = _expected.get(Expected())
    if (step := run.step) is None:
        raise Unsupported("the size of its problem depends on the step, which varies in this run.")
    size, sized_by = _watched(model, lambda twin: twin._size_for(step))
    holder, read = _watched(model, lambda twin: builder.method(twin, size))
    declared, assigned = members(model), _assigned(type(model))
    for name in sorted(read):
        one = declared.get(name)
        is_setting = isinstance(one, Declaration) and one.causality == "parameter" and not one.is_array
        if name in assigned or (name in vars(model) and not is_setting):
            raise Unsupported(
                f"its problem is built from self.{name}, which is not known before the run. Declare that as "
                f"an Input or a Parameter, and read it with plan.live({name!r})."
            )
    for name in sorted((read | sized_by) & declared.keys()):
        if any(one.rpartition(".")[2] == name for one in run.changing):
            raise Unsupported(f"its problem is built for one value of {name}, which may change in this run.")
    return Prebuilt(holder, size, {name: vars(model)[name] for name in sorted(read & declared.keys())})


def _watched(model: Any, action: Callable[[Any], Any]) -> tuple[Any, set[str]]:
    """The result of the action on a copy of the model, and the attributes that it has read."""
    read: set[str] = set()

    def get(self: object, name: str) -> Any:
        read.add(name)
        return object.__getattribute__(self, name)

    def put(self: object, name: str, value: object) -> None:
        raise Unsupported(f"self.{name} is assigned while its problem is built. Use a local variable.")

    twin = copy.copy(model)
    twin.__class__ = type(type(model).__name__, (type(model),), {"__getattribute__": get, "__setattr__": put})
    try:
        result = action(twin)
    except Unsupported:
        raise
    except Exception as error:  # the run in Python reports it, if it happens there too
        raise Unsupported(f"its problem cannot be built before the run: {str(error).rstrip('.')}.") from None
    if "__dict__" in read:
        raise Unsupported("its problem is built from vars(self). Name each attribute.")
    return result, read - {"_members", "__class__"}


def _assigned(cls: type) -> set[str]:
    """The attributes that its methods other than `__init__` may set."""
    methods = [one for base in cls.__mro__ for name, one in vars(base).items() if name != "__init__"]
    return {
        instruction.argval
        for method in methods
        if isinstance(method, FunctionType)
        for instruction in dis.get_instructions(method)
        if instruction.opname == "STORE_ATTR"
    }
