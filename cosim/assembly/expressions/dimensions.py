"""Products and powers of units, under the names that people would give them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import permutations, zip_longest

from cosim.base.spelling import unit_named
from cosim.base.units import BaseUnit, angle_power, base_unit, conversion, definition, is_frequency

_NO_DIMENSION = (0,) * 7


@dataclass(frozen=True)
class Unit:
    text: str
    base: BaseUnit | None  # None if it is not known, so that it fits only itself
    is_product: bool = field(default=False, compare=False)

    @classmethod
    def named(cls, text: str, declared: BaseUnit | None = None) -> "Unit":
        text = (unit_named(text) or text) if re.search(r"\bct\b", text) else text  # to pint, it is a carat
        try:  # some FMUs define rpm without its whole turn
            return cls(text, (angle_power(text) and base_unit(text)) or definition(text, declared))
        except ValueError:
            return cls(text, None)

    @property
    def is_a_share(self) -> bool:
        return self.text in ("1", "-", "pu", "p.u.", "%")

    @property
    def has_offset(self) -> bool:
        return bool(self.base and self.base.offset)

    def fits(self, other: "Unit") -> bool:
        if not (self.base and other.base):
            return self.text == other.text
        return (self.base.exponents, self.base.currency) == (other.base.exponents, other.base.currency)

    def scale_to(self, other: "Unit") -> tuple[float, float]:
        """(gain, offset), or a ValueError."""
        angles = {unit.is_product for unit in (self, other) if angle_power(unit.text)}
        has_turns = any(is_frequency(unit.text) for unit in (self, other))
        if angles == {True} and not has_turns and self.base and other.base and self.fits(other):
            return self.base.factor / other.base.factor, 0.0  # torque times speed is a power: radians count
        return conversion(self.text, other.text, self.base, other.base)


ONE = Unit("1", BaseUnit(_NO_DIMENSION))
SECOND = Unit("s", BaseUnit((0, 0, 1, 0, 0, 0, 0)))
HOUR = Unit("h", BaseUnit((0, 0, 1, 0, 0, 0, 0), 3600.0))
KELVIN = Unit("K", BaseUnit((0, 0, 0, 0, 1, 0, 0)))
_KILOWATT = Unit("kW", BaseUnit((1, 2, -3, 0, 0, 0, 0), 1000.0))


def product(first: Unit, second: Unit, exponent: float = 1.0) -> tuple[Unit, float]:
    """The unit of first * second**exponent, and the gain into it: EUR/MWh times kW is 0.001 EUR/h."""
    if exponent == -1 and first.text == second.text:
        return ONE, 1.0
    plain = _composed(first, second, exponent)
    if plain.fits(ONE) and angle_power(plain.text) == 1 and plain.base:
        return Unit("rad", ONE.base), plain.base.factor
    for unit in _simpler(first, second) if plain.base else ():
        if unit.base and plain.base and unit.fits(plain):
            return unit, plain.base.factor / unit.base.factor
    return plain, 1.0


def _composed(first: Unit, second: Unit, exponent: float) -> Unit:
    """Raises ValueError for a root that no unit has."""
    name = second.text if re.fullmatch(r"[^*/^ .]+", second.text) else f"({second.text})"
    name += "" if abs(exponent) == 1 else f"^{abs(exponent):g}"
    text = f"{first.text}{'*' if exponent > 0 else '/'}{name}".removeprefix("1*")
    if not (first.base and second.base):
        return Unit(text, None)

    def summed(ours: tuple[int, ...], theirs: tuple[int, ...]) -> tuple[int, ...]:
        powers = [a + b * exponent for a, b in zip_longest(ours, theirs, fillvalue=0)]
        if any(abs(power - round(power)) > 1e-9 for power in powers):
            raise ValueError(f"{text} is not a unit")
        return tuple(map(round, powers))

    money = summed(first.base.currency, second.base.currency)
    exponents = summed(first.base.exponents, second.base.exponents)
    factor = first.base.factor * second.base.factor**exponent
    return Unit(text, BaseUnit(exponents, factor, 0.0, money if any(money) else ()), True)


def _simpler(first: Unit, second: Unit) -> Iterator[Unit]:
    """Plain units that can be made from the parts of these two, the plainest first."""
    parts = re.split(r"\^[-\d.]+|[*/() ]", f"{first.text} {second.text}")
    names = dict.fromkeys(re.sub(r"^c(?=[A-Z]{3}$)", "", name) for name in parts)  # money, and not its cents
    found = [Unit(name, base_unit(name)) for name in names if name not in ("", "1")]
    atoms = [KELVIN if atom.has_offset else atom for atom in found if atom.base]
    for atom in [*atoms]:
        if re.fullmatch(r"[mkMG]?(W|A|VA|var)h?", atom.text):
            is_energy = atom.text.endswith("h")
            base = _composed(atom, HOUR, -1 if is_energy else 1).base
            atoms.append(Unit(atom.text[:-1] if is_energy else f"{atom.text}h", base))
    yield from (ONE, *atoms, HOUR, _KILOWATT, Unit("kWh", _composed(_KILOWATT, HOUR, 1).base))
    yield from (_composed(atom, HOUR, -1) for atom in atoms if not atom.fits(HOUR))
    yield from (_composed(atom, HOUR, 1) for atom in atoms if not atom.fits(HOUR))
    yield from (_composed(upper, lower, -1) for upper, lower in permutations(atoms, 2))
