"""What to say first of a run, in the terminal, the report and a notebook."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cosim.results.dimensions import dimension, gain, is_energy, is_money

Summary = Mapping[str, Any]

TOTALS = "Energy, fuel and cost"
_MOST_FINAL = 24


class RoundOff(float):
    """A value that is zero but for the rounding of the arithmetic behind it."""


@dataclass(frozen=True)
class Block:
    """A table. Without `columns`, each row is a name, a value and a unit."""

    title: str
    rows: Sequence[Sequence[Any]]
    columns: Sequence[Any] = ()


def units_of(summary: Summary) -> dict[str, str]:
    """Older runs know the units of their recorded signals alone."""
    units = summary["signals"] | summary.get("units", {})
    return {name: unit for name, unit in units.items() if unit not in ("", "1")}


def headline(summary: Summary, always_totals: bool = False) -> list[Block]:
    """The KPIs of the user and of the costs, the tables, and a study's other KPIs. Or else final values."""
    units, kpis = units_of(summary), tidied(summary, summary["kpis"])
    own = [name for name in kpis if name in summary.get("units", ()) or name in summary.get("own_kpis", ())]
    tables = [_table(title, table) for title, table in summary["tables"].items()]
    others = _untabulated({name: value for name, value in kpis.items() if name not in own}, summary["tables"])
    others = [name for name in others if not isinstance(kpis[name], RoundOff)]

    def block(title: str, values: Mapping[str, Any], names: Sequence[str], most: int | None = None) -> Block:
        more = f" (the first {most} of {len(names):,})" if most and len(names) > most else ""
        return Block(title + more, [(name, values[name], units.get(name, "")) for name in names[:most]])

    blocks = [
        block("KPIs", kpis, own),
        *tables,
        block("Other KPIs" if own or tables else "KPIs", kpis, others),
    ]
    has_kpis = any(block.rows for block in blocks)
    if always_totals or not has_kpis:
        final, summed = tidied(summary, summary["final"]), totals(summary)
        blocks.append(block(TOTALS, final, summed, _MOST_FINAL))
        if not has_kpis:
            rest = [name for name in final_values(summary) if name not in summed]
            shown = some_of_each(rest, lambda name: name.partition(".")[0], _MOST_FINAL // (1 + bool(summed)))
            more = f" ({len(shown)} of {len(rest):,} values)" if len(shown) < len(rest) else ""
            blocks.append(block(f"At the end{more}", final, shown))
    return [block for block in blocks if block.rows]


def totals(summary: Summary) -> list[str]:
    """The final values that are costs, fuel or energies, in that order."""
    units, names = units_of(summary), final_values(summary)
    money = [name for name in names if is_money(units.get(name, ""))]
    amounts = (dimension("L"), dimension("kg")) if any("fuel" in name.lower() for name in names) else ()
    fuel = [name for name in names if "fuel" in name.lower() and dimension(units.get(name, "")) in amounts]
    energies = [name for name in names if is_energy(units.get(name, ""))]
    # Where a component names some outputs as energies, its others are levels, such as the room in a store.
    named = {name for name in energies if re.search(r"\..*energy", name, re.IGNORECASE)}
    owners = {name.partition(".")[0] for name in named}
    return [*money, *fuel, *(n for n in energies if n in named or n.partition(".")[0] not in owners)]


def final_values(summary: Summary) -> list[str]:
    """The outputs that are neither elements of arrays nor sizes. The recorded ones come first."""
    names = [n for n in summary["final"] if n not in summary["parameters"] and not n.endswith("]")]
    return sorted(names, key=lambda name: name not in summary["signals"])


def some_of_each(names: Sequence[str], group: Callable[[str], str], count: int) -> list[str]:
    """At most `count` names, in order, with the first few of each group."""
    seen: Counter[str] = Counter()
    turn = {}
    for name in names:
        turn[name] = seen[group(name)]
        seen[group(name)] += 1
    chosen = set(sorted(names, key=turn.__getitem__)[:count])
    return [name for name in names if name in chosen]


def tidied(summary: Summary, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values, with those marked that vanish beside the run's others of their dimension."""
    small = [name for name, value in values.items() if isinstance(value, float) and 0 < abs(value) < 1e-3]
    if not small:
        return dict(values)
    units = units_of(summary)
    sizes: dict[str, float] = {}
    for name, value in (summary["parameters"] | summary["final"] | summary["kpis"]).items():
        if isinstance(value, float) and (name in units or name in values) and abs(value) < 1e9:
            sizes[units.get(name, "")] = max(sizes.get(units.get(name, ""), 0.0), abs(value))

    def scale(name: str) -> float:
        if not (unit := units.get(name, "")):  # such a KPI is a ratio, but an FMU's output may be anything
            return 1.0 if name in summary["kpis"] else 0.0
        return max(size * gain(u, unit) for u, size in sizes.items() if dimension(u) == dimension(unit))

    return {**values, **{name: _marked(values[name], scale(name)) for name in small}}


def _marked(value: Any, scale: float) -> Any:
    is_tiny = isinstance(value, float) and 0 < abs(value) < max(1e-13 * scale, 1e-9 * min(scale, 1.0))
    return RoundOff(value) if is_tiny else value


def _table(title: str, table: Mapping[str, Any]) -> Block:
    scale = max((abs(cell) for row in table["data"] for cell in row if isinstance(cell, float)), default=0.0)
    rows = [
        [label, *(_marked(cell, min(scale, 1.0)) for cell in row)]
        for label, row in zip(table["index"], table["data"], strict=True)
    ]
    return Block(title, rows, [table["index_name"] or "", *table["columns"]])


def _untabulated(kpis: Mapping[str, Any], tables: Mapping[str, Any]) -> list[str]:
    """A table gives no names, so a cell stands for one KPI of its value, as it is or rounded.

    Among KPIs of one value, it is the one whose name is most like the cell's labels.
    """
    named: dict[float, dict[str, None]] = {}
    for name, value in kpis.items():
        for form in _forms(value):
            named.setdefault(form, {})[name] = None
    left = dict.fromkeys(kpis)
    for table in tables.values():
        for heading, column in zip(table["columns"], zip(*table["data"], strict=True), strict=False):
            cells = [
                (row, cell) for row, cell in zip(table["index"], column, strict=True) if _is_number(cell)
            ]
            if 2 * sum(cell in named for _, cell in cells) <= len(cells):
                continue  # other figures, such as changes, which may hold a whole number by chance
            for row, cell in cells:
                words = _words(f"{heading} {row}")
                if names := [name for name in named.get(cell, ()) if name in left]:
                    del left[max(names, key=lambda name: len(_words(name) & words))]
    return list(left)


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.lower()))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _forms(value: Any) -> Iterator[float]:
    if _is_number(value):
        yield value
        if value:  # rounded to at least two significant digits
            yield from (round(value, n) for n in range(6, max(-math.floor(math.log10(abs(value))), 0), -1))
