"""KPIs: expressions over final values, other KPIs, and reductions over the whole run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from cosim.assembly.expressions.dimensions import Unit
from cosim.assembly.expressions.parsing import Names, parse
from cosim.assembly.expressions.sources import Variables, tell
from cosim.assembly.expressions.terms import Arithmetic, Term
from cosim.assembly.expressions.trees import Tree
from cosim.assembly.wiring import Node
from cosim.base.errors import SetupError, collecting, suggest

Definitions = Mapping[str, tuple[str, str | None]]  # each KPI's expression, and the unit that is asked for


@dataclass(frozen=True)
class Kpi:
    name: str
    tree: Tree
    unit: str


def resolve_kpis(nodes: Mapping[str, Node], definitions: Definitions, faults: list[str]) -> list[Kpi]:
    terms: dict[str, Term] = {}
    open_names: list[str] = []

    def term_of(name: str) -> Term:
        if name in open_names:
            raise SetupError(f"it is defined by itself: {' -> '.join([*open_names, name])}.")
        if name not in terms:
            open_names.append(name)
            try:
                terms[name] = parsed(name, *definitions[name])
            finally:
                open_names.pop()
        return terms[name]

    def parsed(name: str, text: str, unit: str | None) -> Term:
        arithmetic = Arithmetic()
        variables = Variables(nodes, arithmetic, None)

        def is_known(word: str) -> bool:
            return variables.is_known(word) or (word in definitions and word.isidentifier())

        def named(word: str) -> list[Term]:
            if word in definitions and not variables.is_known(word):
                return [replace(term_of(word), text=word, factor=None)]
            if "." not in word and word not in nodes:
                raise SetupError(
                    f"there is no KPI or component {word!r}. {suggest(word, [*definitions, *nodes])}"
                )
            return variables.terms(word)

        term = parse(text, Names(is_known, named, with_reductions=True), arithmetic)
        term = arithmetic.delivered(term, Unit.named(unit)) if unit else term
        tell(arithmetic.doubts(), f"KPI {name}")
        return term

    kpis = []
    for name in definitions:
        with collecting(faults, f"KPI {name}: "):
            term = term_of(name)
            kpis.append(Kpi(name, term.tree, term.unit.text if term.unit else ""))
    return kpis
