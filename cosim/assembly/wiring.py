"""Nodes, their ports and the connections between them, and how a name finds a port."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from fnmatch import fnmatchcase
from fractions import Fraction
from typing import NamedTuple

from cosim.base.duration import Duration
from cosim.base.errors import SetupError, collecting, suggest
from cosim.base.units import conversion
from cosim.model.component import Component, Description, Variable
from cosim.series import Series, Table

log = logging.getLogger("cosim.system")

Scale = tuple[float, float]  # gain, offset
UNSCALED: Scale = (1.0, 0.0)


class Port(NamedTuple):
    node: str
    name: str

    def __str__(self) -> str:
        return f"{self.node}.{self.name}"


@dataclass(frozen=True)
class Node:
    """A named part of a system."""

    name: str
    source: Component | Table
    description: Description
    step: Fraction | None = None
    sampled: bool = False
    replaces: Description | None = None  # what it was swapped in for
    scales: Mapping[str, Scale] = field(default_factory=dict)  # from its own values to the described ones
    columns: Mapping[str, Series] = field(default_factory=dict)  # a table's, by the names of its outputs
    shows_locals: bool = False  # they stand in for the outputs that an FMU lacks
    thread_safe: bool | None = None  # as the user has stated it
    is_clock: bool = False  # the built-in one

    @property
    def component(self) -> Component:
        assert isinstance(self.source, Component)
        return self.source

    @property
    def is_table(self) -> bool:
        return isinstance(self.source, Table)


@dataclass(frozen=True)
class Connection:
    """A connection as the user gave it."""

    source: str
    target: str
    reduce: str | None = None
    gain: float = 1.0
    offset: float = 0.0
    ahead: Duration | None = None
    convert: bool = True
    fallback: str | None = None
    optional: bool = False


@dataclass(frozen=True)
class Link:
    """From one scalar to another. A stored run holds a hash of its repr."""

    source: Port
    target: Port
    scale: Scale = UNSCALED
    mean: bool = False
    ahead: Fraction = Fraction(0)

    @property
    def label(self) -> str:
        """What feeds the target, for people."""
        return str(self.source)


def with_fallbacks(nodes: Mapping[str, Node], connections: Iterable[Connection]) -> Iterator[Connection]:
    """Where a component lacks a source, as one that is swapped in may, its fallback or no connection."""

    def is_gone(signal: str) -> bool:
        owner, _, name = str(signal).partition(".")
        if owner not in nodes or nodes[owner].is_table or re.search(r" [-+*/<>] ", name):  # an expression
            return False
        return all(variable.causality == "input" for variable in nodes[owner].description.elements(name))

    for connection in connections:
        fallback = connection.fallback
        if not (fallback or connection.optional) or not is_gone(connection.source):
            yield connection
        elif fallback and not is_gone(fallback):
            log.info("There is no %s, so %s stands in for it.", connection.source, fallback)
            yield replace(connection, source=fallback)
        elif connection.optional:
            log.info("There is no %s, so %s keeps its start value.", connection.source, connection.target)
        else:
            yield connection


def find_ports(nodes: Mapping[str, Node], signal: str, causality: str | None = None) -> list[Port]:
    """The scalars that "component.variable" names: one, or an array's elements."""
    node_name, dot, name = str(signal).partition(".")
    if node_name not in nodes:
        raise SetupError(f"there is no component {node_name!r}. {suggest(node_name, nodes)}")
    node = nodes[node_name]
    if isinstance(node.source, Table) and not node.description.elements(name):
        column = node.source.find(name) if name else None
        name = column.name if column else name
    variables = node.description.elements(name)
    if not dot:
        raise SetupError(f"{signal!r} names no variable. Write it as {signal}.VARIABLE.")
    if not variables:
        raise SetupError(_missing(node, name, causality))
    actual = variables[0].causality
    if causality == "input" and actual == "parameter":
        raise SetupError(
            f"{signal} is a parameter that is fixed once the run starts, so it cannot be connected. "
            'To derive it from other parameters, give it the value { from = "..." }. '
            f"{suggest(name, _names(node, causality))}"
        )
    if causality and (causality == "input") != (actual == "input"):
        article = "an" if actual in ("input", "output") else "a"
        raise SetupError(
            f"{signal} is {article} {actual}, not an {causality}. "
            "A connection goes from an output, a state or a parameter to an input. "
            f"{suggest(name, _names(node, causality))}"
        )
    return [Port(node_name, variable.name) for variable in variables]


def variable_at(nodes: Mapping[str, Node], port: Port) -> Variable:
    return nodes[port.node].description.variables[port.name]


def select_signals(
    nodes: Mapping[str, Node], patterns: Sequence[str] | None, faults: list[str], verb: str = "recording"
) -> list[Port]:
    """The ports to record. A plain name may be any variable.

    A pattern with * or ? matches outputs, or locals if no output matches. One with ** matches both.
    """
    variables = {
        Port(node.name, variable.name): variable
        for node in nodes.values()
        for variable in node.description.variables.values()
        if variable.reported or (variable.causality == "local" and not variable.independent)
    }
    if patterns is None:
        return [port for port, one in variables.items() if one.reported or nodes[port.node].shows_locals]
    chosen: list[Port] = []
    for pattern in patterns:
        if _left_with_swap(nodes, pattern):
            continue
        with collecting(faults, f"{verb} {pattern!r}: "):
            if "*" not in pattern and "?" not in pattern:
                chosen += find_ports(nodes, pattern)
                continue
            matches = [port for port in variables if matches_pattern(str(port), pattern)]
            if not matches:
                raise SetupError(f"no output matches, and no local. {suggest(pattern, map(str, variables))}")
            outputs = [port for port in matches if variables[port].reported]
            chosen += outputs if outputs and "**" not in pattern else matches
    return list(dict.fromkeys(chosen))


def matches_pattern(name: str, pattern: str) -> bool:
    """Like fnmatch, but brackets are plain text, since they are part of array elements' names."""
    return fnmatchcase(name, pattern.replace("[", "[[]"))


def _left_with_swap(nodes: Mapping[str, Node], pattern: str) -> bool:
    """Whether this names only variables of a component that was swapped out."""
    node = nodes.get(pattern.partition(".")[0])

    def named_in(description: Description) -> bool:
        names = {
            name for variable in description.variables.values() for name in (variable.name, variable.array)
        }
        return any(matches_pattern(name, pattern.partition(".")[2]) for name in names)

    return bool(node and node.replaces and named_in(node.replaces) and not named_in(node.description))


def _names(node: Node, causality: str | None) -> list[str]:
    variables = node.description.variables.values()
    return list(dict.fromkeys(v.array or v.name for v in variables if causality in (None, v.causality)))


def _missing(node: Node, name: str, causality: str | None) -> str:
    what = f"{node.name} has no {'column' if node.is_table else causality or 'variable'} {name!r}."
    if not node.replaces or not (old := node.replaces.elements(name)):
        return f"{what} {suggest(name, _names(node, causality))}"
    free = [
        variable
        for variable in node.description.variables.values()
        if variable.causality == old[0].causality and variable.name not in node.replaces.variables
    ]
    likely = sorted((v for v in free if convertible(old[0], v)), key=lambda v: -_likeness(old[0], v))[:3]
    if not likely:
        return f"{what} Nothing in {node.description.name} fits its unit, {old[0].unit}."
    listed = ", ".join(
        f"{v.name!r} ({'; '.join(filter(None, (v.unit, v.description))) or 'no unit'})" for v in likely
    )
    choice = "NAME" if likely[1:] else likely[0].name
    return (
        f"{what} Likely matches in {node.description.name}: {listed}. "
        f"Name it with --map {node.name}.{name}={choice}, or in `names`."
    )


def _likeness(old: Variable, new: Variable) -> float:
    def ratio(a: str, b: str) -> float:
        return SequenceMatcher(None, a.lower(), b.lower()).ratio() if a and b else 0.0

    return ratio(old.name, new.name) + ratio(old.description, new.description) + bool(new.unit)


def convertible(source: Variable, target: Variable) -> bool:
    try:
        unit_scale(source, target)
    except SetupError:
        return False
    return True


def unit_scale(source: Variable, target: Variable) -> Scale:
    if source.type is not target.type and {source.type, target.type} & {str, bytes}:
        raise SetupError(f"a {source.type.__name__} cannot feed a {target.type.__name__}.")
    try:
        gain, offset = conversion(source.unit, target.unit, source.base_unit, target.base_unit)
    except ValueError as error:
        raise SetupError(f"{error}. Check the connection, or the units that its ends declare.") from None
    return gain, 0.0 if source.relative or target.relative else offset
