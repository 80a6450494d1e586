"""Unit conversion, from unit names or from FMI's base-unit definitions."""

import json
import math
import re
from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import cache
from pathlib import Path
from typing import Any

_DIMENSIONS = ("[mass]", "[length]", "[time]", "[current]", "[temperature]", "[substance]", "[luminosity]")
_CURRENCIES = "EUR USD GBP CHF AUD CAD NZD DKK NOK SEK PLN JPY CNY INR".split()  # noqa: SIM905 (shorter)
_SPAN = 2.0**30  # wide, so that an offset costs the factor no digits
_TURN = r"(?:rpm|RPM|rps|revolutions?|rev|turns?)(?![A-Za-z_])"
_ANGLE = rf"{_TURN}|(?:radians?|rad|degrees?|deg|°)(?! ?[A-Za-z_])"
_FREQUENCY = r"Hz|hertz|^(1/min|min-1|1/h|h-1)"
_SPELLINGS = {"-": "1", "pu": "1", "p.u.": "1", "°C": "degC", "deg C": "degC", "°F": "degF", "Ohm": "ohm"}


@dataclass(frozen=True)
class BaseUnit:
    """value in SI = factor * value + offset, with the exponents of kg, m, s, A, K, mol and cd."""

    exponents: tuple[int, ...]
    factor: float = 1.0
    offset: float = 0.0
    currency: tuple[int, ...] = ()  # the exponents of each kind of money, which SI and FMI lack


@cache
def base_unit(unit: str) -> BaseUnit | None:
    """The definition of a unit name such as "kW", "degC" or Modelica's "m.s-1"; None if unknown."""
    from cosim.base.compiler import NoCompiler, cached_build

    def write(folder: Path) -> None:
        if (found := _ask_pint(unit)) is None:
            raise LookupError(unit)
        (folder / "unit.json").write_text(json.dumps(astuple(found)))

    if not unit or len(unit) > 60:
        return None
    try:  # kept on disk, because starting pint doubles the time of a small run
        folder = cached_build("unit", {"unit": unit, "code": Path(__file__).read_text("utf-8")}, write)
        exponents, factor, offset, currency = json.loads((folder / "unit.json").read_bytes())
    except LookupError:
        return None
    except (NoCompiler, OSError, ValueError):  # the cache cannot be written, or is damaged
        return _ask_pint(unit)
    return BaseUnit(tuple(exponents), factor, offset, tuple(currency))


def _ask_pint(unit: str) -> BaseUnit | None:
    registry = _registry()
    try:
        parsed = registry.parse_units(_pint_spelling(unit))
        zero, far = (registry.Quantity(value, parsed).to_base_units() for value in (0.0, _SPAN))
        factor = (far - zero).magnitude / _SPAN
        powers = dict(far.dimensionality)
    except Exception:  # pint raises many kinds, its tokenizer's included
        return None
    money = tuple(int(powers.pop(f"[{code}]", 0)) for code in _CURRENCIES)
    if not set(powers) <= set(_DIMENSIONS) or any(power % 1 for power in powers.values()):
        return None
    exponents = tuple(int(powers.get(dimension, 0)) for dimension in _DIMENSIONS)
    offset = float(zero.magnitude)
    return BaseUnit(exponents, _tidy(factor), _tidy(offset), money if any(money) else ())


def conversion(
    source: str, target: str, source_base: BaseUnit | None = None, target_base: BaseUnit | None = None
) -> tuple[float, float]:
    """(gain, offset) from one unit to another. No unit goes with any; a ValueError says why not."""
    if not source or not target or source == target:
        return 1.0, 0.0
    given, wanted = definition(source, source_base), definition(target, target_base)
    if (given.exponents, given.currency) != (wanted.exponents, wanted.currency):
        if (usual := (_usual(source), _usual(target))) != (source, target):  # to pint, "ct" is a carat
            with suppress(ValueError):
                return conversion(*usual, source_base, target_base)
        raise ValueError(f"{source} cannot be converted to {target}")
    gain = _angular_gain(source, target, given.factor / wanted.factor)
    is_difference = any(re.match("delta_|Δ", unit) for unit in (source, target))
    return _tidy(gain), 0.0 if is_difference else _tidy((given.offset - wanted.offset) / wanted.factor)


def kind_of_power(unit: str) -> str:
    """SI does not tell active, reactive and apparent power apart. Empty for any other unit."""
    found = re.match(r"[mkMG]?(?:(W)|((?i:var))|(VA))(?:h|p)?\b", unit)
    return ("active", "reactive", "apparent")[(found.lastindex or 1) - 1] if found else ""


def angle_power(unit: str) -> int:
    """1 for rpm and rad/s, -1 for kW/deg. SI counts no angles, so its dimensions do not show this."""
    return _power_of(_ANGLE, unit) if re.search(_ANGLE, unit) else 0


def is_frequency(unit: str) -> bool:
    return bool(re.search(_FREQUENCY, unit))


def _angular_gain(source: str, target: str, gain: float) -> float:
    """SI counts both Hz and rad/s as 1/s, but an angle that stands against a frequency is a whole turn."""
    if not any(re.search(_ANGLE, unit) for unit in (source, target)):
        return gain
    (given, wanted), units = (base_unit(source), base_unit(target)), (source, target)
    if given and wanted:  # some FMUs define Hz with the whole turn in it, or rpm without
        named = given.factor / wanted.factor
        gain = named if any(math.isclose(gain, named * math.tau**n, rel_tol=1e-5) for n in (-1, 1)) else gain
    angles = [_power_of(_ANGLE, unit) for unit in units]
    counts_turns = any(re.search(_TURN, unit) for unit in units) or any(
        re.search(_FREQUENCY, unit) for unit, angle in zip(units, angles, strict=True) if not angle
    )
    return gain * math.tau ** (angles[1] - angles[0]) if counts_turns else gain


def _power_of(pattern: str, unit: str) -> int:
    """The exponent of the matching names, found by putting a base unit in their place."""
    probe = base_unit(re.sub(pattern, "cd", unit))
    return probe.exponents[-1] if probe else 0


def definition(unit: str, declared: BaseUnit | None) -> BaseUnit:
    """An FMU's own where it has one. Raises ValueError for a unit that is not known."""
    if declared and declared != BaseUnit((0,) * len(_DIMENSIONS)):  # an empty definition says nothing
        return declared
    found = base_unit(unit) or declared or base_unit(_usual(unit))
    if found is None:
        raise ValueError(f"the unit {unit!r} is not known")
    return found


def _usual(unit: str) -> str:
    """kW for "KW", degC for "deg_C"."""
    from cosim.base.spelling import unit_named

    return unit_named(unit.replace("_", " ")) or unit


def _tidy(value: float) -> float:
    """Drop the rounding noise of a chain of definitions, so that kW to W is exactly 1000."""
    short = float(f"{value:.9g}")
    return short if math.isclose(short, value, rel_tol=5e-15) else float(value)


def _pint_spelling(unit: str) -> str:
    text = _SPELLINGS.get(unit.strip(), unit.strip())
    text = re.sub(r"\bNm\b", "N*m", text)  # pint takes it for a yarn count
    text = text.replace("€", "EUR").replace("$", "USD").replace("£", "GBP")
    if re.search(r"(\^|\*\*)[^a-zA-Z]*(\^|\*\*)", text):
        raise ValueError("a tower of powers")  # pint would evaluate it
    text = re.sub(r"(?<=[A-Za-z0-9)])\.(?=[A-Za-z(])", "*", text)
    return re.sub(r"(?<=[A-Za-z])(-?\d)\b", r"**\1", text)


@cache
def _registry() -> Any:
    import pint  # slow to import, and most connections join equal units

    registry: Any = pint.UnitRegistry()
    for definition in (*(f"{code} = [{code}]" for code in _CURRENCIES), "var = V * A = VAr", "Wp = W"):
        registry.define(definition)
    return registry
