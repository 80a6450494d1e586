"""Expressions over a system's variables, and those that feed inputs."""

import hashlib
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from cosim.assembly.expressions.dimensions import Unit
from cosim.assembly.expressions.parsing import Names, parse
from cosim.assembly.expressions.terms import Arithmetic, Term
from cosim.assembly.expressions.trees import Tree, call, ports_in
from cosim.assembly.wiring import Connection, Link, Node, Port, find_ports, variable_at
from cosim.base.errors import SetupError
from cosim.base.units import kind_of_power
from cosim.model.component import Variable
from cosim.series import Table
from cosim.series.series import header_unit
from cosim.series.table import column_headers, columns_named

log = logging.getLogger("cosim.system")

_OPERATOR = re.compile(r"[+*<>=^]|\s[-/]\s|^[-(\d]|^\w+\(|\s(and|or|if)\s|^not\s")


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """`tree` gives the value in the unit of the input that it feeds."""

    text: str
    tree: Tree
    is_truth: bool

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(repr(self.tree).encode()).hexdigest()

    def __repr__(self) -> str:
        return f"<Expression {self._digest}>"


@dataclass(frozen=True)
class ExpressionLink(Link):
    """An input that an expression feeds has one of these for each signal in it."""

    expression: Expression = field(kw_only=True)

    @property
    def label(self) -> str:
        return self.expression.text


class Variables:
    """The names of a system's variables. `causality` is as in `find_ports`. They go to the input `fed`."""

    def __init__(
        self,
        nodes: Mapping[str, Node],
        arithmetic: Arithmetic,
        causality: str | None,
        with_units: bool = True,
        fed: Variable | None = None,
    ) -> None:
        self._nodes, self._arithmetic = nodes, arithmetic
        self._causality, self._with_units = causality, with_units
        self._fed = fed
        self._known: dict[str, set[str]] = {}

    def is_known(self, signal: str) -> bool:
        owner, _, name = signal.partition(".")
        if not name or not (node := self._nodes.get(owner)):
            return False
        if name in node.description.variables:
            return True
        if owner not in self._known:
            headers = column_headers(node.source) if isinstance(node.source, Table) else {}
            self._known[owner] = {*headers, *(v.array for v in node.description.variables.values())}
        return name in self._known[owner]

    def terms(self, signal: str) -> list[Term]:
        return [self.term(port) for port in find_ports(self._nodes, signal, self._causality)]

    def term(self, port: Port) -> Term:
        variable = variable_at(self._nodes, port)
        if variable.type in (str, bytes):
            raise SetupError(f"{port} holds text, and an expression takes only numbers.")
        unit = unit_of(variable) if self._with_units else None
        column = self._nodes[port.node].columns.get(port.name)
        guess = header_unit(column) if unit and column else None
        if (
            guess and self._fed and guess.header in (self._fed.name, self._fed.array)
        ):  # as in a plain connection
            exact = Unit.named(guess.other) if guess.other else unit_of(self._fed)
            if exact != unit:
                log.info("%s is named exactly like the input, so its name states no unit.", port)
            return Term(port if guess.factor == 1 else call("divide", port, guess.factor), str(port), exact)
        if unit and guess and guess.is_ending:
            text = (
                f"{port} is taken to be in {unit.text}, by the end of its name. To change that, give `units`."
            )
            self._arithmetic.assume(
                unit, text, logging.INFO if guess.header[-2:].isalnum() else logging.WARNING
            )
        return Term(port, str(port), unit, 0.0 if is_difference(variable) else 1.0, variable.type is bool)


def has_operators(text: str) -> bool:
    """Beyond the signs that a name may have."""
    return bool(_OPERATOR.search(text))


def unit_of(variable: Variable) -> Unit | None:
    return Unit.named(variable.unit, variable.base_unit) if variable.unit else None


def is_difference(variable: Variable) -> bool:
    return variable.relative or variable.unit.startswith(("delta_", "Δ"))


def tell(doubts: Mapping[str, int], label: str) -> None:
    for doubt, level in doubts.items():
        log.log(level, "%s: %s", label, doubt)


def as_expression(
    nodes: Mapping[str, Node], connection: Connection, wanted: Variable | None
) -> tuple[Term, Arithmetic] | None:
    """None where the source is, or seems meant as, the name of one variable."""
    text, arithmetic = str(connection.source), Arithmetic()
    variables = Variables(nodes, arithmetic, "output", connection.convert, wanted)
    if variables.is_known(text) or re.fullmatch(r"[^\W\d][\w.\[\],]*", text):
        return None
    owner, _, name = text.partition(".")
    table = nodes[owner].source if owner in nodes else None
    fits_a_column = isinstance(table, Table) and bool(columns_named(table, name))  # as `Load-2` fits load_2
    if fits_a_column and not has_operators(text):
        return None
    try:
        term = parse(text, Names(variables.is_known, variables.terms, connection.convert), arithmetic)
    except SetupError:
        has_two_signals = any(other in nodes for other in re.findall(r"(\w+)\.\w", name))
        if fits_a_column or not (has_operators(text) or has_two_signals):
            return None
        raise
    if not ports_in(term.tree):
        raise SetupError("this reads no signal. Give a constant input its value in `parameters`.")
    return term, arithmetic


def feeding(
    nodes: Mapping[str, Node], connection: Connection, term: Term, arithmetic: Arithmetic, target: Port
) -> Expression:
    wanted, label = variable_at(nodes, target), f"{connection.source} -> {connection.target}"
    if wanted.type in (str, bytes):
        raise SetupError("an expression gives a number, which cannot feed a text.")
    if connection.convert and (unit := unit_of(wanted)):
        kinds = {kind_of_power(variable_at(nodes, port).unit) for port in ports_in(term.tree)}
        if len(kinds) == 1 and len({*kinds, kind_of_power(unit.text)} - {""}) > 1 and term.factor is None:
            log.warning("%s: this is %s, but the input is in %s.", label, *kinds, unit.text)
        term = arithmetic.delivered(term, unit, is_difference(wanted))
    tell(arithmetic.doubts(), label)
    tree = term.tree if connection.gain == 1 else call("multiply", term.tree, float(connection.gain))
    tree = call("add", tree, float(connection.offset)) if connection.offset else tree
    return Expression(str(connection.source), tree, term.is_truth)
