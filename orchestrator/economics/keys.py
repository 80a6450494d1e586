"""The keys of [economics] and of a component's `costs`, and their checks."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from cosim.base.errors import SetupError, collecting, suggest

ROLES = ("fuel", "energy", "running_hours", "cycles", "fade", "imported_energy", "exported_energy")
_T = TypeVar("_T", bound="Terms | Prices")


def _number(rule: str, holds: Callable[[float], bool]) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and abs(value) < 1e300 and holds(value)):
            raise SetupError(f"give {rule}, not {value!r}.")
        return float(value)

    return read


_price = _number("a number of 0 or more", lambda x: x >= 0)
_tariff = _number("a price per kWh", lambda x: True)
_positive = _number("a number above 0", lambda x: x > 0)
_life = _number("a number of years, from 0.01 up", lambda x: x >= 0.01)
_count = _number("a number of 1 or more", lambda x: x >= 1)
_share = _number("a share from 0 to 1", lambda x: 0 <= x <= 1)
_fade = _number("the share of capacity that is lost, such as 0.2, up to 0.5", lambda x: 0 < x <= 0.5)
_exponent = _number("an exponent from 0.1 to 3", lambda x: 0.1 <= x <= 3)
_rate = _number("a yearly rate as a share, such as 0.05 for 5 %", lambda x: -0.5 < x < 1)
_whole = _number("a whole number of years from 1 to 200", lambda x: 1 <= x <= 200 and x % 1 == 0)


def _currency(value: Any) -> str:
    if not (isinstance(value, str) and value.isascii() and value.isalpha() and len(value) == 3):
        raise SetupError(f"give a code of three letters, such as 'EUR', not {value!r}.")
    return value.upper()


def _size(value: Any) -> str | float:
    return (
        value if isinstance(value, str) else _number("a variable's name or a size", lambda x: x >= 0)(value)
    )


def _variables(value: Any) -> tuple[str, ...]:
    listed = [value] if isinstance(value, str) else value
    if not (isinstance(listed, list | tuple) and all(isinstance(name, str) for name in listed)):
        raise SetupError(f"give a name such as 'bus.demand_energy', or a list of them, not {value!r}.")
    if len(set(listed)) < len(listed):
        raise SetupError("a name is listed twice. Remove one.")
    return tuple(listed)


def _names(value: Any) -> tuple[tuple[str, str], ...]:
    if not (isinstance(value, Mapping) and all(isinstance(name, str) for name in value.values())):
        raise SetupError(f"give a table such as {{ fuel = 'm_fuel' }}, not {value!r}.")
    if unknown := [role for role in value if role not in ROLES]:
        raise SetupError(*(f"there is no key {role!r}. {suggest(str(role), ROLES)}" for role in unknown))
    return tuple(sorted(value.items()))


def _key(default: Any, read: Callable[[Any], Any]) -> Any:
    return field(default=default, metadata={"read": read})


@dataclass(frozen=True)
class Terms:
    """[economics]. A list of variables that is None is found from the components."""

    years: int = _key(20, lambda value: int(_whole(value)))
    discount_rate: float = _key(0.05, _rate)
    currency: str = _key("EUR", _currency)
    capital: float = _key(0.0, _price)
    om: float = _key(0.0, _price)
    unserved_price: float = _key(0.0, _price)
    demand: tuple[str, ...] | None = _key(None, _variables)
    unserved: tuple[str, ...] | None = _key(None, _variables)
    nonrenewable: tuple[str, ...] | None = _key(None, _variables)


@dataclass(frozen=True)
class Prices:
    """A component's `costs`."""

    capital: float = _key(0.0, _price)
    replacement: float | None = _key(None, _price)
    salvage: float = _key(1.0, _share)
    om: float = _key(0.0, _price)
    om_per_hour: float = _key(0.0, _price)
    om_per_kwh: float = _key(0.0, _price)
    fuel: float | None = _key(None, _price)
    life: float | None = _key(None, _life)
    life_hours: float | None = _key(None, _count)
    life_cycles: float | None = _key(None, _count)
    end_of_life: float | None = _key(None, _fade)
    fade_exponent: float | None = _key(None, _exponent)
    power_capital: float = _key(0.0, _price)
    power_om: float = _key(0.0, _price)
    power_life: float | None = _key(None, _life)
    purchase: float | None = _key(None, _tariff)
    sale: float | None = _key(None, _tariff)
    exchange_rate: float | None = _key(None, _positive)
    size: str | float | None = _key(None, _size)
    power_size: str | float | None = _key(None, _size)
    names: tuple[tuple[str, str], ...] = _key((), _names)


def read_keys(kind: type[_T], table: Any, place: str, faults: list[str]) -> _T:
    """The table's good keys. The errors of the others go into `faults`."""
    if not isinstance(table, Mapping):
        faults.append(f"{place}: give a table such as {{ capital = 350 }}, not {table!r}.")
        return kind()
    readers = {one.name: one.metadata["read"] for one in fields(kind)}
    values = {}
    for key, value in table.items():
        if key not in readers:
            faults.append(f"{place} has no key {key!r}. {suggest(str(key), readers)}")
            continue
        with collecting(faults, f"{place}.{key}: "):
            values[key] = readers[key](value)
    return kind(**values)
