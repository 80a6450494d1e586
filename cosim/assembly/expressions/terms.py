"""Arithmetic on trees that have units."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cosim.assembly.expressions.dimensions import HOUR, KELVIN, ONE, SECOND, Unit, product
from cosim.assembly.expressions.trees import Tree, call
from cosim.base.errors import SetupError
from cosim.base.units import kind_of_power

_STATE_UNITS = "State a number's unit in brackets, as in 4[h]."


@dataclass(frozen=True)
class Term:
    tree: Tree
    text: str  # as it was written
    unit: Unit | None = None  # None for a bare number, and for a signal that declares no unit
    # How often the zero of a temperature scale counts: 1 in a temperature, 0 in a difference, NaN if unknown.
    zero: float = 1.0
    is_truth: bool = False
    factor: float | None = None  # the bare numbers that it has been multiplied by, if any

    def __str__(self) -> str:
        return self.text if len(self.text) <= 60 else f"{self.text[:25]} ... {self.text[-25:]}"


class Arithmetic:
    """The operations of one expression. It notes what was assumed, for `doubts`."""

    def __init__(self) -> None:
        self._assumed: list[tuple[Unit, str, int]] = []
        self._converted: set[Unit] = set()
        self._gains: list[float] = []
        self._factors: list[float] = []
        self._doubts: list[str] = []

    def assume(self, unit: Unit, text: str, level: int = logging.WARNING) -> None:
        """Note a guess at a unit. It matters only if the expression holds another unit of that kind."""
        self._assumed.append((unit, text, level))

    def doubts(self) -> dict[str, int]:
        """Where the result may not be what its author meant, each with its level for the log."""
        repeated = [g for g in self._gains if any(math.isclose(g, f, rel_tol=1e-3) for f in self._factors)]
        twice = [
            f"it scales by {gain:.6g}, and so does the conversion of its units, which is automatic. If that "
            "number is meant as the conversion, leave it out. If not, write it with [1] after it."
            for gain in repeated[:1]
        ]
        assumed = {text: level for unit, text, level in self._assumed if unit in self._converted}
        return dict.fromkeys([*self._doubts, *twice], logging.WARNING) | assumed

    def delivered(self, term: Term, unit: Unit, as_difference: bool = False) -> Term:
        """The whole expression, in the unit that it is wanted in."""
        result = self.converted(term, unit, as_difference)
        if term.unit and term.zero == 0 and unit.has_offset and not (as_difference or term.unit.has_offset):
            self._doubts.append(
                f"{term} is taken as a difference of temperatures, so {unit.text} gets it with no offset. "
                "If one of its terms is itself a difference, give that the unit delta_degC."
            )
        return result

    def converted(self, term: Term, unit: Unit, as_difference: bool = False) -> Term:
        if term.unit is None:
            return replace(term, unit=unit)
        try:
            gain, offset = term.unit.scale_to(unit)
        except ValueError:
            raise SetupError(_misfit(term, term.unit, unit)) from None
        is_absolute = math.isclose(term.zero, 1)
        if offset and not (as_difference or is_absolute or abs(term.zero) < 1e-9):
            raise SetupError(
                f"{term} may be a temperature or a difference, so it cannot be converted to {unit.text}. "
                "Write temperatures as 20[degC], and differences as 5[delta_degC]."
            )
        tree = self._gained(term.tree, gain)
        if offset and is_absolute and not as_difference:
            tree = call("add", tree, offset)
        if tree is not term.tree:
            self._converted |= {term.unit, unit}
        return replace(term, tree=tree, unit=unit)

    def aligned(self, terms: Sequence[Term]) -> list[Term]:
        """All in one unit. Those with none take that of the others."""
        stated = sorted((term for term in terms if term.unit), key=lambda term: not term.zero)
        if not stated or (unit := stated[0].unit) is None:
            return list(terms)
        for term in terms:
            if (
                unit.text == "%"
                and term.unit is None
                and isinstance(term.tree, float)
                and 0 < abs(term.tree) <= 1
            ):
                self._doubts.append(
                    f"{term} is taken as {term} %. Write {term}[1] for a share, or {term}[%]."
                )
            elif term.unit is None and term.tree != 0.0 and unit.base != ONE.base:
                self.assume(unit, f"{term} has no unit, and is taken to be in {unit.text}. {_STATE_UNITS}")
            elif term.unit and _differ_in_kind(term.unit, unit):
                self._doubts.append(f"it mixes {term.unit.text} and {unit.text}, as if they were alike.")
        return [self.converted(term, unit) for term in terms]

    def summed(self, first: Term, second: Term, sign: float, text: str) -> Term:
        if first.unit and second.unit and first.zero and second.zero and first.unit.fits(second.unit):
            is_number = isinstance(second.tree, float) and second.tree
            has_two_scales = bool(second.unit.scale_to(first.unit)[1])
            if has_two_scales and sign < 0 and not (second.unit.has_offset or isinstance(second.tree, float)):
                self._doubts.append(
                    f"{second} is taken as a temperature. If it is a difference, give it the unit delta_degC."
                )
            if has_two_scales and (sign > 0 or (is_number and first.unit.has_offset)):
                raise SetupError(
                    f"{text} mixes two temperature scales, and one of them may be meant as a difference. "
                    "Give differences the unit delta_degC."
                )
        a, b = self.aligned([first, second])
        zero = first.zero + sign * second.zero if first.unit and second.unit else math.nan
        tree = call("add", a.tree, b.tree if sign > 0 else call("multiply", b.tree, -1.0))
        if isinstance(second.tree, float) and second.tree and second.unit == KELVIN:
            zero = math.nan  # 5[K] may well be a difference
        return Term(tree, text, a.unit, zero, factor=b.factor if a.factor is None else a.factor)

    def multiplied(self, first: Term, second: Term, exponent: int, text: str) -> Term:
        """The product or, with an `exponent` of -1, the quotient."""
        function = "multiply" if exponent > 0 else "divide"
        is_number = first.unit is None and isinstance(first.tree, float)
        if exponent > 0 and _is_scalar(first) and (second.unit or is_number):
            first, second = second, first
        if _is_scalar(second):
            by = self.converted(second, ONE).tree
            size = by**exponent if isinstance(by, float) and by else math.nan
            is_bare = second.unit is None and isinstance(by, float)
            factor = _product(first.factor, size) if is_bare else first.factor
            self._factors += [abs(size), abs(factor or 0.0)] if is_bare else []
            unit = first.unit
            zero = first.zero and first.zero * size
            return Term(call(function, first.tree, by), text, unit, zero, factor=factor)
        assert second.unit
        self._doubt_scales(first, second)
        unit, gain = product(first.unit or ONE, second.unit, exponent)
        tree = self._gained(call(function, first.tree, second.tree), gain)
        return Term(tree, text, unit, 0.0, factor=second.factor if first.factor is None else first.factor)

    def raised(self, base: Term, exponent: Term, text: str, function: str = "power") -> Term:
        power = self.plain(exponent)
        arguments = (power,) if function == "power" else ()
        if _is_scalar(base) or not isinstance(power, float):
            return Term(call(function, self.plain(base), *arguments), text, base.unit and ONE)
        assert base.unit
        self._doubt_scales(base)
        try:
            unit, gain = product(ONE, base.unit, power)
        except (ValueError, OverflowError):
            raise SetupError(
                f"{text} has no unit that can be written. Divide {base} by 1[{base.unit.text}] first."
            ) from None
        return Term(self._gained(call(function, base.tree, *arguments), gain), text, unit, 0.0)

    def plain(self, term: Term) -> Tree:
        """As a pure number. In sin(time / 600), the bare number brings the unit that is lacking."""
        if term.unit and not term.unit.fits(ONE) and term.factor is not None:
            return term.tree
        return self.converted(term, ONE).tree

    def integrated(self, term: Term, text: str) -> Term:
        tree = call("integral", term.tree)
        if _is_scalar(term):
            tree = self.converted(Term(tree, text, term.unit), ONE).tree
            unit, gain = (HOUR, 1 / 3600) if term.is_truth else (SECOND, 1.0)
            return Term(self._gained(tree, gain), text, unit, factor=term.factor)
        assert term.unit
        unit, gain = product(term.unit, SECOND)
        return Term(self._gained(tree, gain), text, unit, 0.0, factor=term.factor)

    def _gained(self, tree: Tree, gain: float) -> Tree:
        if math.isclose(gain, 1, rel_tol=1e-14):
            return tree
        self._gains.append(gain)
        whole = float(round(1 / gain)) if 0 < gain < 1 else 0.0  # dividing by 3600 rounds only once
        exact = math.isclose(whole * gain, 1, rel_tol=1e-14)
        return call("divide", tree, whole) if exact else call("multiply", tree, gain)

    def _doubt_scales(self, *terms: Term) -> None:
        for term in terms:
            if term.unit and term.unit.has_offset and abs(term.zero) > 1e-9:
                self._doubts.append(
                    f"{term} counts from 0 {term.unit.text}, not from absolute zero. To say which is meant, "
                    f"subtract 0[K] or 0[{term.unit.text}] from it."
                )


def _misfit(term: Term, given: Unit, wanted: Unit) -> str:
    if unknown := [unit.text for unit in (given, wanted) if not unit.base]:
        fix = f"The unit {unknown[0]!r} is not known. Part its names with * or /, as in kJ/(kg*K)."
    elif term.factor is None:
        fix = "Check the expression, or the units that its variables declare."
    else:
        lacking = product(wanted, KELVIN if given.has_offset else given, -1)[0].text
        fix = f"If it is scaled by a number in {lacking}, write that unit after it, as in 4[h]."
    return f"{term} is in {given.text}, which cannot be converted to {wanted.text}. {fix}"


def _product(factor: float | None, size: float) -> float:
    return size if factor is None else factor * size


def _is_scalar(term: Term) -> bool:
    return term.unit is None or term.unit.is_a_share


def _differ_in_kind(one: Unit, other: Unit) -> bool:
    kinds = {kind_of_power(unit.text) for unit in (one, other) if "^" not in unit.text}
    return len(kinds - {""}) > 1
