"""Which units measure the same kind of thing, and so may share an axis or a row of a table."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cache

from cosim.base.units import base_unit, kind_of_power

# SI cannot tell these from units without them: a torque from an energy, or rad/s from Hz.
_MARKS = r"(?<![A-Z])N(?![A-Z])|rad|deg|°|rpm|RPM|rev|Hz|%"


@cache
def dimension(unit: str) -> Hashable:
    """Equal for units that differ by a factor alone. A unit that is dimensionless or unknown is its own."""
    base = None if unit in ("", "1") else base_unit(unit)
    if base is None or base.offset or not (any(base.exponents) or base.currency):
        return "" if unit == "1" else unit
    return base.exponents, base.currency, kind_of_power(unit) or "active", *re.findall(_MARKS, unit)


def gain(source: str, target: str) -> float:
    """From one unit to another of its dimension."""
    given, wanted = (None, None) if source == target else (base_unit(source), base_unit(target))
    return given.factor / wanted.factor if given and wanted else 1.0


def common_units(units: Iterable[str]) -> dict[str, str]:
    """For each unit, the most frequent of its dimension, or the first of those."""
    counts = Counter(units)
    if len(counts.keys() - {""}) < 2:  # spares starting pint
        return {unit: unit for unit in counts}
    chosen: dict[Hashable, str] = {}
    return {unit: chosen.setdefault(dimension(unit), unit) for unit, _ in counts.most_common()}


def is_power(unit: str) -> bool:
    return dimension(unit) == dimension("kW")


def is_energy(unit: str) -> bool:
    return dimension(unit) == dimension("kWh")


def is_money(unit: str) -> bool:
    base = None if unit in ("", "1") else base_unit(unit)
    return bool(base and sum(base.currency) == 1 and not any(base.exponents))


def with_unit(name: str, unit: str) -> str:
    return name if unit in ("", "1") else f"{name} ({unit})"
