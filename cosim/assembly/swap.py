"""Puts one component in another's place, under that one's names and units."""

import hashlib
import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from cosim.assembly.wiring import UNSCALED, Node, Scale, unit_scale
from cosim.base.errors import SetupError, collecting, suggest
from cosim.model.component import (
    Component,
    Description,
    Instance,
    NativeCalls,
    Reader,
    Transfer,
    Variable,
    Writer,
)
from cosim.model.derived import UNSET

log = logging.getLogger("cosim.system")


def unwrapped(component: Component) -> Component:
    """The component itself, where a swap has put it behind other names and units."""
    return component.inner if isinstance(component, Renamed) else component


class Renamed(Component):
    """`names` maps our names to the component's own; a leading minus reverses the sign."""

    def __init__(self, inner: Component, names: Mapping[str, str], like: Description | None) -> None:
        self.inner = inner
        self.external = inner.external
        self.scales: dict[str, Scale] = {}
        self.own_names: dict[str, str] = {}
        faults: list[str] = []
        renamed: dict[str, tuple[Variable, float]] = {}
        for name, theirs in names.items():
            with collecting(faults, f"{name} = {theirs}: "):
                renamed |= _rename(inner.description, name, theirs, like)
        taken = {variable.name for variable, _ in renamed.values()}
        variables: dict[str, Variable] = {}
        for own_name, own in inner.description.variables.items():
            if own_name in taken and own_name not in renamed:
                continue
            variable, sign = renamed.get(own_name, (own, 1.0))
            with collecting(faults, f"{variable.name} = {own_name}: "):
                old = like.variables.get(variable.name) if like else None
                variables[variable.name] = self._in_units_of(old, variable, sign)
                self.own_names[variable.name] = own_name
        if faults:
            raise SetupError(*faults)
        ours = {own: name for name, own in self.own_names.items()}
        for name, variable in variables.items():
            if variable.depends_on:
                needs = tuple(ours[own] for own in variable.depends_on if own in ours)
                variables[name] = replace(variable, depends_on=needs)
        self.description = replace(inner.description, variables=variables)

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.inner.kind

    def refresh(self) -> None:
        self.inner.refresh()

    def check(self) -> None:
        self.inner.check()

    def instantiate(self, name: str) -> Instance:
        return _RenamedInstance(self.inner.instantiate(name), self.own_names)

    def fingerprint(self) -> str:
        return self._with_names(self.inner.fingerprint())

    def first_fingerprints(self) -> list[str]:
        return list(map(self._with_names, self.inner.first_fingerprints()))

    def equations(self) -> dict[str, str]:
        return self.inner.equations()

    def build(self) -> str:
        return self.inner.build()

    def _with_names(self, fingerprint: str) -> str:
        return hashlib.sha256(repr((fingerprint, self.own_names, self.scales)).encode()).hexdigest()

    def _in_units_of(self, old: Variable | None, variable: Variable, sign: float) -> Variable:
        gain, offset = UNSCALED
        if old and old.unit:
            try:
                gain, offset = unit_scale(variable, old)
                variable = replace(variable, unit=old.unit, base_unit=old.base_unit)
            except SetupError:
                if variable.causality in ("input", "output"):  # elsewhere, a shared name is chance
                    raise
        gain *= sign
        if (gain, offset) == UNSCALED:
            return variable
        self.scales[variable.name] = gain, offset
        start, *bounds = (
            None if x is None else x * gain + offset for x in (variable.start, variable.min, variable.max)
        )
        low, high = bounds if gain > 0 else reversed(bounds)
        return replace(variable, type=float, start=start, min=low, max=high)


def carried_over(
    old: Description, new: Node, given: Mapping[str, Any], mapped: Collection[str]
) -> dict[str, Any]:
    """The new component's start values under its own names: the old one's that it shares, then `given`."""
    if not isinstance(new.source, Renamed):
        return dict(given)
    variables = new.description.variables
    open_names = [name for name, v in old.variables.items() if not _is_among(v, given)]
    fitting = [name for name in open_names if _fits(name, old, new.description, name in mapped)]
    # A value that is set on the new component wins over the old one's default, but not over its setting.
    shared = {
        name: old.variables[name].start
        for name in fitting
        if old.variables[name].given or not variables[name].given
    }
    if shared:
        log.info("%s keeps the values of %s.", new.name, _listed(variables[name] for name in shared))
    if lost := [
        old.variables[name] for name in open_names if old.variables[name].given and name not in shared
    ]:
        log.info(
            "%s does not keep %s: %s has no such setting.", new.name, _listed(lost), new.description.name
        )
    if overruled := [variables[n] for n in shared if variables[n].given and variables[n].start != shared[n]]:
        log.warning(
            "%s keeps the old %s, although the new model was made with another value. To change it, give it "
            "in the swap's `parameters`.",
            *(new.name, _listed(overruled)),
        )
    sizes = [name for name, v in old.variables.items() if v.size and name in variables]
    if sizes and all(old.variables[name].start == UNSET and name not in given for name in sizes):
        log.warning("%s may change size: the old FMU derives its %s only when it runs.", new.name, sizes[0])
    own: dict[str, Any] = {}
    for name, value in {**shared, **given}.items():
        if name in new.scales and isinstance(value, int | float):
            gain, offset = new.scales[name]
            value = (value - offset) / gain
        own[new.source.own_names.get(name, name)] = value
    return own


def _listed(variables: Iterable[Variable]) -> str:
    return ", ".join(dict.fromkeys(variable.array or variable.name for variable in variables))


def _is_among(variable: Variable, names: Collection[str]) -> bool:
    return variable.name in names or variable.array in names


def _is_setting(variable: Variable) -> bool:
    return variable.causality == "parameter" or variable.size


def _fits(name: str, old: Description, new: Description, is_mapped: bool) -> bool:
    """Whether the old start value can be that of the new variable of this name."""
    ours, theirs = old.variables[name], new.variables.get(name)
    if not theirs or ours.start is None:
        return False
    if ours.derived and (ours.start == UNSET or (ours.size and ours.start == ours.max)):  # or it is unlimited
        return False
    if (ours.unit and ours.unit != theirs.unit) or len(old.elements(ours.array)) != len(
        new.elements(theirs.array)
    ):
        return False
    in_one_family = all(any(v.size for v in one.variables.values()) for one in (old, new))
    if _is_setting(ours) and _is_setting(theirs):
        # Between strangers, a name is all there is to go by.
        return is_mapped or not in_one_family or _means_the_same(name, old, new)
    is_a_start = ours.causality == "input" or (in_one_family and _meaning(ours) == _meaning(theirs))
    return ours.given and ours.causality == theirs.causality and is_a_start


def _means_the_same(name: str, old: Description, new: Description) -> bool:
    ours, theirs = old.variables[name], new.variables[name]
    if ours.derived and not ours.given:  # a model of the same kind derives it anew
        same_kind = all(v.name in new.variables for v in old.variables.values() if _is_setting(v))
        return ours.size and theirs.size and not same_kind
    return (ours.size and theirs.size) or _meaning(ours) == _meaning(theirs)


def _meaning(variable: Variable) -> str:
    return variable.description.partition(" (")[0]  # an exported FMU adds remarks in brackets


def _rename(
    description: Description, ours: str, theirs: str, like: Description | None
) -> dict[str, tuple[Variable, float]]:
    own_name = theirs.removeprefix("-")
    found = description.elements(own_name)
    if not found:
        raise SetupError(
            f"{description.name} has no variable {own_name!r}. {suggest(own_name, description.variables)}"
        )
    if like and not like.elements(ours):
        raise SetupError(f"{like.name} has no variable {ours!r}. {suggest(ours, like.variables)}")
    sign = -1.0 if theirs.startswith("-") else 1.0
    if own_name in description.variables:
        return {own_name: (replace(found[0], name=ours), sign)}
    return {v.name: (replace(v, name=f"{ours}[{i}]", array=ours), sign) for i, v in enumerate(found)}


class _RenamedInstance(Instance):
    def __init__(self, inner: Instance, own_names: Mapping[str, str]) -> None:
        self._inner = inner
        self._own_names = own_names
        self._our_names = {own: ours for ours, own in own_names.items()}
        inner.clock = lambda: self.clock()

    def enter_initialization(self, start: float, stop: float | None) -> None:
        self._inner.enter_initialization(start, stop)

    def exit_initialization(self) -> None:
        self._inner.exit_initialization()

    def reader(self, names: Sequence[str]) -> Reader:
        return self._inner.reader([self._own_names[name] for name in names])

    def writer(self, names: Sequence[str]) -> Writer:
        return self._inner.writer([self._own_names[name] for name in names])

    def get(self, name: str) -> Any:
        return self._inner.get(self._own_names[name])

    def set_for_next_step(self, name: str, value: Any) -> None:
        self._inner.set_for_next_step(self._own_names[name], value)

    def expect_rollback(self, expected: bool) -> None:
        self._inner.expect_rollback(expected)

    def step(self, t: float, dt: float) -> None:
        self._inner.step(t, dt)

    def close(self) -> None:
        self._inner.close()

    def get_state(self) -> object:
        return self._inner.get_state()

    def set_state(self, state: object) -> None:
        self._inner.set_state(state)

    def serialize(self) -> bytes:
        return self._inner.serialize()

    def deserialize(self, state: bytes) -> None:
        self._inner.deserialize(state)

    def is_thread_safe(self) -> bool:
        return self._inner.is_thread_safe()

    def slope_setter(self, names: Sequence[str]) -> tuple[Writer, Transfer] | None:
        found = self._inner.slope_setter([self._own_names[name] for name in names])
        return found and (found[0], replace(found[1], names=names))

    def native(self) -> NativeCalls | None:
        calls = self._inner.native()
        return calls and replace(
            calls, getters=self._renaming(calls.getters), setters=self._renaming(calls.setters)
        )

    def _renaming(self, find: Callable[[Sequence[str]], list[Transfer] | None]) -> Any:
        def find_ours(names: Sequence[str]) -> list[Transfer] | None:
            found = find([self._own_names[name] for name in names])
            return found and [replace(one, names=[self._our_names[n] for n in one.names]) for one in found]

        return find_ours
