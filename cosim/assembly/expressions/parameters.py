"""Parameters whose values are expressions over other parameters."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cosim.assembly.expressions.dimensions import HOUR, Unit, product
from cosim.assembly.expressions.parsing import Names, parse
from cosim.assembly.expressions.sources import Variables, is_difference, unit_of
from cosim.assembly.expressions.terms import Arithmetic, Term
from cosim.assembly.expressions.trees import Call, Tree, evaluated
from cosim.assembly.wiring import Node, Port, variable_at
from cosim.base.errors import SetupError
from cosim.model.component import Variable
from cosim.model.derived import UNSET


@dataclass(frozen=True)
class Formula:
    """`originals` are components whose names stand for the owner, which was made like them."""

    text: str
    originals: tuple[str, ...] = ()


def is_formula(value: object) -> bool:
    return isinstance(value, Mapping) and value.keys() == {"from"} and isinstance(value["from"], str)


def split_formulas(
    parameters: Mapping[str, Any], prefix: str = ""
) -> tuple[dict[str, Any], dict[str, Formula]]:
    """The plain values as they are nested, and by their flat names those written as {"from": TEXT}."""
    plain: dict[str, Any] = {}
    formulas: dict[str, Formula] = {}
    for name, value in parameters.items():
        if is_formula(value):
            formulas[prefix + name] = Formula(str(value["from"]))
        elif isinstance(value, Mapping) and (inner := split_formulas(value, f"{prefix}{name}."))[1]:
            plain[name] = inner[0]
            formulas |= inner[1]
        else:
            plain[name] = value
    return plain, formulas


def parameter_tree(
    nodes: Mapping[str, Node], owner: str, formula: Formula, wanted: Variable
) -> tuple[Tree, dict[str, int]]:
    """The tree in the unit of the `wanted` variable, and the doubts about it."""
    if wanted.type in (str, bytes):
        raise SetupError("an expression gives a number, but this is a text.")
    arithmetic = Arithmetic()
    variables = Variables({**nodes, **dict.fromkeys(formula.originals, nodes[owner])}, arithmetic, None)

    def named(signal: str) -> list[Term]:
        node, dot, name = signal.partition(".")
        terms = variables.terms(f"{owner if node in formula.originals else node}{dot}{name}")
        for term in terms:
            assert isinstance(term.tree, Port)
            variable = variable_at(nodes, term.tree)
            if variable.causality != "parameter" and not variable.size:
                raise SetupError(
                    f"{term} is not a parameter, so it is not known before the run. To follow a signal, "
                    "connect it to a tunable parameter."
                )
        return terms

    term = parse(formula.text, Names(variables.is_known, named), arithmetic)
    if unit := unit_of(wanted):
        term = arithmetic.delivered(_with_hours(term, unit, arithmetic), unit, is_difference(wanted))
    return term.tree, arithmetic.doubts()


def _with_hours(term: Term, wanted: Unit, arithmetic: Arithmetic) -> Term:
    """In `capacity / 4`, from kWh to kW, the bare number counts hours, as in a C-rate."""
    if term.unit and term.factor is not None and not term.unit.fits(wanted):
        for exponent, energy in ((-1, term.unit), (1, wanted)):
            if re.fullmatch(r"[mkMG]?[WA]h", energy.text) and product(term.unit, HOUR, exponent)[0].fits(
                wanted
            ):
                return arithmetic.multiplied(term, Term(1.0, "1[h]", HOUR), exponent, term.text)
    return term


def parameter_value(nodes: Mapping[str, Node], tree: Tree, wanted: Variable) -> Any:
    def start_of(port: Port | Call) -> float:
        assert isinstance(port, Port)
        variable = variable_at(nodes, port)
        if variable.start is None or (variable.derived and variable.start == UNSET):
            raise SetupError(f"{port} has no value before the run. Set it in `parameters`.")
        return float(variable.start)

    value = evaluated(tree, start_of)
    if math.isnan(value):
        raise SetupError("it has no value, as when it divides by zero.")
    is_whole = (
        wanted.type is int and math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-12)
    )
    return round(value) if is_whole else value
