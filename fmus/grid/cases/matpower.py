"""MATPOWER case files of version 2, which are read as data and never run."""

import cmath
import math
import re

from cosim.base.errors import SetupError
from fmus.grid.cases.case import NO_LIMIT, Branch, Case, Generator, Load

_PV, _SWING, _ISOLATED = 2, 3, 4


def read_matpower(text: str) -> Case:
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", text)
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text))
    if change := re.search(r"(?m)^\s*\w+\.(bus|gen|branch)\s*\(.*=", text):
        raise SetupError(
            f"it changes its tables with code ({change[0].strip()[:40]} ...), which cosim does not run. "
            "Load it in MATPOWER, and write it out with savecase."
        )
    if re.search(r"\.dcline\s*=\s*\[\s*\d", text):
        raise SetupError("DC lines are not modelled. Replace them with loads at their buses.")
    found = re.search(r"\.baseMVA\s*=\s*([^;\n]*)", text)
    base = _number(found[1] if found else "", "baseMVA")
    if base <= 0:
        raise SetupError("baseMVA must be above zero. Correct it.")
    case, kinds = Case(1e3 * base), {}
    for row in _table(text, "bus", 9):
        number = int(row[0])
        case.add_bus(number, row[7], math.radians(row[8])).shunt = complex(row[4], row[5]) / base
        kinds[number] = row[1]
        if row[2] or row[3]:
            power = complex(row[2], row[3]) / base
            case.loads.append(Load(case.next_name("load", number), case.position(number), power))
    for row in _table(text, "gen", 10):
        number = int(row[0])
        # Many files give every machine the system's base as its rating.
        largest = max(math.hypot(row[1], row[2]), row[8] if row[8] < NO_LIMIT else 0.0)
        case.generators.append(
            Generator(
                case.next_name("gen", number),
                case.position(number),
                power=complex(row[1], row[2]) / base,
                voltage=row[5] if kinds[number] in (_PV, _SWING) else 0.0,
                rating=(row[6] if row[6] not in (0, base) else max(base, largest)) / base,
                is_slack=kinds[number] == _SWING,
                least_reactive=row[4] / base,
                most_reactive=row[3] / base,
                connected=row[7] > 0 and kinds[number] != _ISOLATED,
            )
        )
    for row in _table(text, "branch", 11):
        start, end = int(row[0]), int(row[1])
        case.branches.append(
            Branch(
                case.next_name("line", start, end),
                case.position(start),
                case.position(end),
                complex(row[2], row[3]),
                start_shunt=0.5j * row[4],
                end_shunt=0.5j * row[4],
                ratio=cmath.rect(row[8] or 1.0, math.radians(row[9])),
                rating=row[5] / base,
                connected=row[10] > 0 and _ISOLATED not in (kinds[start], kinds[end]),
            )
        )
    return case


def _table(text: str, name: str, columns: int) -> list[list[float]]:
    found = re.search(rf"\.{name}\s*=\s*\[([^\]]*)\]", text)
    if not found:
        raise SetupError(f"it has no complete table mpc.{name}. Write it out with MATPOWER's savecase.")
    rows = [cells for line in re.split(r"[;\n]", found[1]) if (cells := line.replace(",", " ").split())]
    for number, cells in enumerate(rows, 1):
        if len(cells) < columns or len(cells) != len(rows[0]):
            needed = max(columns, len(rows[0]))
            raise SetupError(f"row {number} of mpc.{name} has {len(cells)} columns. Give it {needed}.")
    return [
        [_number(cell, f"row {number} of mpc.{name}") for cell in cells[:columns]]
        for number, cells in enumerate(rows, 1)
    ]


def _number(text: str, place: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise SetupError(f"{place} has {text[:30]!r} where a number should be. Correct it.")
    return max(-NO_LIMIT, min(value, NO_LIMIT))
