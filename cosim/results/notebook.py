"""How systems and results show in a notebook: small pieces of HTML, with no script."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Protocol

from cosim.assembly.wiring import Connection, Node
from cosim.base.duration import format_duration
from cosim.results import page
from cosim.results.diagram import wiring_diagram
from cosim.results.dimensions import with_unit
from cosim.results.headline import headline
from cosim.results.page import Html
from cosim.results.report_lead import lead, tables

_MOST_ROWS = 200


class Spec(Protocol):
    """What is shown of a SystemSpec, which lies in a layer that this one may not import."""

    @property
    def nodes(self) -> Mapping[str, Node]: ...

    @property
    def connections(self) -> Sequence[Connection]: ...

    @property
    def step(self) -> Fraction | None: ...


def fragment(*blocks: Html) -> str:
    """The page's own styles apply inside it alone. MathJax must leave users' dollar signs be."""
    style = page.tag("style", Html(f".cosim {{ {page.asset('blocks.css')} }}"))
    sheet = page.tag("div", *blocks, class_="sheet", style="padding: 10px 14px; border-radius: 6px")
    return page.tag("div", style, sheet, class_="cosim tex2jax_ignore mathjax_ignore")


def result_html(summary: Mapping[str, Any]) -> str:
    signals = [(name, "" if unit == "1" else unit) for name, unit in summary["signals"].items()]
    warnings = summary["warnings"]
    return fragment(
        page.tag("h3", summary["name"] or "Result"),
        *lead(summary, link=None),
        tables(headline(summary)),
        page.folded(f"All {len(warnings)} warnings", page.bullets(warnings if warnings[1:] else ())),
        page.folded(
            f"Recorded signals ({len(signals):,})", page.table(("Signal", "Unit"), signals, limit=_MOST_ROWS)
        ),
    )


def system_html(spec: Spec) -> str:
    """Nothing is checked or compiled, so it also shows a system that cannot run yet."""
    if not spec.nodes and not spec.connections:
        return fragment(page.paragraph("An empty system. Give it components with add()."))
    components = [_component(node, spec.step) for node in spec.nodes.values()]
    given = [(str(c.source), str(c.target), _options(c)) for c in spec.connections]
    links = [
        {"from": signal, "to": target, "mean": False}
        for source, target, _ in given
        for signal in _read_by(source, spec.nodes)
    ]
    fed = {target for _, target, _ in given}
    rows = [
        (
            node.name,
            "table" if node.is_table else node.description.name,
            format_duration(component["step_s"]) if component["step_s"] else None,
            _ports(node, "input", fed),
            _ports(node, "output", set()),
        )
        for node, component in zip(spec.nodes.values(), components, strict=True)
    ]
    columns = ("Name", "Model", "Step", "Inputs not connected", "Outputs")
    return fragment(
        wiring_diagram(components, links),
        page.folded(f"Components ({len(rows):,})", page.table(columns, rows, limit=_MOST_ROWS)),
        page.folded(f"Connections ({len(given):,})", page.table(("From", "To", ""), given, limit=_MOST_ROWS)),
    )


def _component(node: Node, default_step: Fraction | None) -> dict[str, Any]:
    """As a summary has it, but with a step of 0 where there is none yet."""
    preferred = node.description.default_step or 0.0
    step = node.step or default_step or (preferred if 0 < preferred < float("inf") else 0.0)
    return {
        "name": node.name,
        "kind": "sampled" if node.sampled else "a plant",
        "model": node.description.name,
        "step_s": None if node.is_table else step,
        "sampled": node.sampled,
    }


def _read_by(source: str, nodes: Mapping[str, Node]) -> list[str]:
    """A source is one signal, or an expression that names some."""
    owner, _, name = source.partition(".")
    if owner in nodes and nodes[owner].description.elements(name):
        return [source]
    return [match[0] for match in re.finditer(r"(?<![\w.])(\w+)\.\w+", source) if match[1] in nodes] or [
        source
    ]


def _options(connection: Connection) -> str:
    usual = vars(Connection(connection.source, connection.target))
    return ", ".join(f"{key} = {value!r}" for key, value in vars(connection).items() if value != usual[key])


def _ports(node: Node, causality: str, fed: set[str]) -> str:
    """With an array as one, unless some of its elements are connected."""
    variables = [v for v in node.description.variables.values() if v.causality == causality]
    free = [v for v in variables if not {f"{node.name}.{v.name}", f"{node.name}.{v.array}"} & fed]
    partly_fed = {v.array for v in variables if f"{node.name}.{v.name}" in fed}
    names = (with_unit(v.name if v.array in partly_fed else v.array or v.name, v.unit) for v in free)
    return page.clipped(", ".join(dict.fromkeys(names)), 600)
