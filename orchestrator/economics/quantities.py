"""Finds the variables that prices apply to, before the run, and the factors to the prices' units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cosim import Result
from cosim.base.errors import SetupError, collecting, suggest
from cosim.base.units import conversion
from cosim.model.component import Causality, Description, Variable
from orchestrator.economics.keys import Prices, Terms

_SIZES = ("ratings", "capacity", "installed_power", "rated_power", "max_power")  # the first that it has
_UNITS = {
    "fuel": ("L", "kg", "kWh"),
    "energy": ("kWh",),
    "running_hours": ("h",),
    "cycles": ("1",),
    "fade": ("1",),
    "imported_energy": ("kWh",),
    "exported_energy": ("kWh",),
}
_USUAL_NAMES = {"fade": ("capacity_fade",), "energy": ("discharged_energy", "energy")}
_NEEDS = {
    "fuel": "fuel",
    "om_per_kwh": "energy",
    "om_per_hour": "running_hours",
    "life_hours": "running_hours",
    "life_cycles": "cycles",
    "end_of_life": "fade",
    "fade_exponent": "fade",
    "purchase": "imported_energy",
    "sale": "exported_energy",
}
_DEMANDS = ("demand_energy", "load_energy")


@dataclass(frozen=True)
class Quantity:
    """A variable, or the sum of an array, as `component.variable`. Times `gain`, it is in `unit`."""

    name: str
    gain: float = 1.0
    unit: str = ""


@dataclass(frozen=True)
class Part:
    """A component, with the quantities that it has."""

    name: str
    prices: Prices
    size: Quantity | float
    power_size: Quantity | float
    quantities: Mapping[str, Quantity]  # by role, and its own `purchases` and `sales` in money


@dataclass(frozen=True)
class Balance:
    """The accumulators of the whole site."""

    demand: tuple[Quantity, ...]
    unserved: tuple[Quantity, ...]
    nonrenewable: tuple[Quantity, ...] | None  # None where it is not known
    exported: tuple[Quantity, ...]
    stored_change: tuple[Quantity, ...]


def described(result: Result) -> dict[str, Description]:
    """The components as far as a run's summary shows them."""
    units = result.units | result.summary.get("units", {})
    variables: dict[str, dict[str, Variable]] = {one["name"]: {} for one in result.summary["components"]}
    kinds: dict[Causality, dict[str, object]] = {"output": result.final, "parameter": result.parameters}
    for causality, values in kinds.items():
        for full_name, value in values.items():
            component, _, name = full_name.partition(".")
            if component in variables:
                variables[component][name] = Variable(
                    name,
                    causality,
                    type(value) if value is not None else float,
                    value,
                    units.get(full_name, ""),
                    array=name.partition("[")[0] if name.endswith("]") else "",
                    size=name == "capacity" and f"{component}.max_power" in result.parameters,
                )
    return {
        one["name"]: Description(one["model"], variables[one["name"]]) for one in result.summary["components"]
    }


def find_part(name: str, prices: Prices, description: Description, currency: str, faults: list[str]) -> Part:
    place, named = f"{name}.costs", dict(prices.names)
    quantities = {}
    for role, units in _UNITS.items():
        if role in named:
            with collecting(faults, f"{place}.names.{role}: "):
                quantities[role] = _accumulator(name, description, named[role], units)
            continue
        usual = [one for one in _USUAL_NAMES.get(role, (role,)) if _has_output(description, one)]
        keys = [key for key, need in _NEEDS.items() if need == role and _is_set(prices, key)]
        if usual:  # an output that has the name by chance matters only if it is priced
            with collecting(faults if keys else [], f"{place}.{keys and keys[0]}: "):
                quantities[role] = _accumulator(name, description, usual[0], units)
        elif keys:
            faults.append(
                f"{place}.{keys[0]} needs to know the component's {role.replace('_', ' ')}. "
                f'Name that output, as in names = {{ {role} = "..." }}, or remove the key.'
            )
    with collecting(faults, f"{place}: "):
        quantities |= _own_bills(name, prices, description, currency)
        _check_end_of_life(prices, description)
    size: Quantity | float = 0.0
    power_size: Quantity | float = 0.0
    if prices.capital or prices.replacement or prices.om or prices.om_per_hour or prices.size is not None:
        with collecting(faults, f"{place}.size: "):
            size = _size(name, description, prices.size, _SIZES)
    if prices.power_capital or prices.power_om or prices.power_size is not None:
        with collecting(faults, f"{place}.power_size: "):
            power_size = _size(name, description, prices.power_size, ("max_power",))
    return Part(name, prices, size, power_size, quantities)


def meters(descriptions: Mapping[str, Description]) -> dict[str, str]:
    """The components that count a load, and the outputs with which they do."""
    return {
        name: next(output for output in _DEMANDS if _has_output(description, output))
        for name, description in descriptions.items()
        if any(_has_output(description, output) for output in _DEMANDS)
    }


def has_size(description: Description) -> bool:
    """Whether it is a plant of one of the bundled families."""
    return any(v.size or v.array == "ratings" for v in description.variables.values()) or any(
        _has_output(description, name) for name in ("available_power", "discharged_energy", "running_hours")
    )


def find_balance(terms: Terms, parts: Sequence[Part], descriptions: Mapping[str, Description]) -> Balance:
    def energies(key: str, names: Sequence[str]) -> tuple[Quantity, ...]:
        found = []
        for full_name in names:
            component, _, name = full_name.partition(".")
            with collecting(faults, f"economics.{key}: "):
                if component not in descriptions:
                    raise SetupError(
                        f"there is no component {component!r}. {suggest(component, descriptions)}"
                    )
                found.append(_accumulator(component, descriptions[component], name, ("kWh",)))
        return tuple(found)

    faults: list[str] = []
    names = terms.demand
    if names is None:
        names = tuple(f"{name}.{output}" for name, output in meters(descriptions).items())
        if len(names) > 1:
            raise SetupError(
                f"economics.demand: {' and '.join(names)} each count a load. Name the one to cost, as in "
                f'demand = "{names[0]}", or list those to add up.'
            )
    demand = energies("demand", names)
    names = terms.unserved
    if names is None and not faults:
        names = _unserved(demand, descriptions)
    unserved = energies("unserved", names or ())
    if terms.unserved_price and not demand and not faults:
        faults.append("economics.unserved_price: no component counts the load. Name its energy in `demand`.")
    if terms.nonrenewable is None:
        nonrenewable = _nonrenewable(parts, demand, descriptions)
    else:
        nonrenewable = energies("nonrenewable", terms.nonrenewable)
    if faults:
        raise SetupError(*faults)
    exported = tuple(p.quantities["exported_energy"] for p in parts if "exported_energy" in p.quantities)
    stores = [p.name for p in parts if _has_output(descriptions[p.name], "stored_change")]
    changes = (
        _in_units(f"{n}.stored_change", descriptions[n].variables["stored_change"], ("kWh",)) for n in stores
    )
    return Balance(demand, unserved, nonrenewable, exported, tuple(filter(None, changes)))


def _owners(demand: Sequence[Quantity]) -> list[str]:
    return list(dict.fromkeys(quantity.name.partition(".")[0] for quantity in demand))


def _unserved(demand: Sequence[Quantity], descriptions: Mapping[str, Description]) -> tuple[str, ...]:
    """A bus counts its own. What a GridBalance leaves unserved shows in its slack unit."""
    counting = [name for name, one in descriptions.items() if _has_output(one, "unserved_energy")]
    if set(_owners(demand)) <= set(counting):
        return tuple(f"{name}.unserved_energy" for name in _owners(demand))
    if len(counting) == 1:
        return (f"{counting[0]}.unserved_energy",)
    choice = (
        f"one of {', '.join(f'{name}.unserved_energy' for name in counting)}" if counting else "an output"
    )
    raise SetupError(
        f"economics.unserved: it is not clear how much of {demand[0].name} goes unserved. Name {choice} "
        "that counts it, or write unserved = [] if all of the load is always served."
    )


def _nonrenewable(
    parts: Sequence[Part], demand: Sequence[Quantity], descriptions: Mapping[str, Description]
) -> tuple[Quantity, ...] | None:
    """What burns fuel or is imported."""
    burners = [part for part in parts if "fuel" in part.quantities or "running_hours" in part.quantities]
    if any("energy" not in part.quantities or "fuel" not in part.quantities for part in burners):
        return None
    found = [part.quantities["energy"] for part in burners]
    found += [part.quantities["imported_energy"] for part in parts if "imported_energy" in part.quantities]
    has_slack = not all(_has_output(descriptions[name], "unserved_energy") for name in _owners(demand))
    return None if has_slack and not found else tuple(found)


def _is_set(prices: Prices, key: str) -> bool:
    return bool(getattr(prices, key) != getattr(Prices(), key))


def _has_output(description: Description, name: str) -> bool:
    """A table's column may have one of the usual names by chance, so it counts only if the user names it."""
    variable = description.variables.get(name)
    return variable is not None and variable.causality == "output" and description.name != "table"


def _accumulator(component: str, description: Description, name: str, units: Sequence[str]) -> Quantity:
    variable = description.variables.get(name)
    if variable is None or variable.causality not in ("output", "local") or variable.type not in (float, int):
        raise SetupError(
            f"{component} has no numeric output {name!r}. {suggest(name, description.names('output'))}"
        )
    if found := _in_units(f"{component}.{name}", variable, units):
        return found
    raise SetupError(
        f"{component}.{name} is in {variable.unit}, which cannot be converted to {' or '.join(units)}. "
        "Name an output that adds up over the run."
    )


def _in_units(name: str, variable: Variable, units: Sequence[str]) -> Quantity | None:
    """In the first of the units that fits."""
    for unit in units:
        try:
            return Quantity(name, conversion(variable.unit, unit, variable.base_unit)[0], unit)
        except ValueError:
            continue
    return None


def _size(
    component: str, description: Description, given: str | float | None, usual: Sequence[str]
) -> Quantity | float:
    if isinstance(given, float):
        return given
    settings = [v for v in description.variables.values() if v.causality == "parameter" or v.size]
    known = [v.array or v.name for v in settings if v.type in (float, int)]
    name = given if given is not None else next((name for name in usual if name in known), None)
    if name is None:
        raise SetupError(
            "the size that the prices apply to is not known. Give the name of a parameter, or a number: "
            "1 makes the prices those of the whole component."
        )
    elements = description.elements(name)
    if not elements or (elements[0].array or elements[0].name) not in known:
        raise SetupError(f"{component} has no numeric parameter {name!r}. {suggest(name, known)}")
    variable, full_name = elements[0], f"{component}.{name}"
    if variable.unit and (found := _in_units(full_name, variable, ("kW", "kWh"))):
        return found
    if variable.unit and given is None:
        raise SetupError(
            f'{full_name} is in {variable.unit}, and not a power or an energy. Write size = "{name}" for '
            f"prices per {variable.unit}, or name another parameter."
        )
    return Quantity(full_name, 1.0, variable.unit)


def _own_bills(
    component: str, prices: Prices, description: Description, currency: str
) -> dict[str, Quantity]:
    """What a grid connection paid and earned at the simulated prices, unless a flat price replaces that."""
    bills = {}
    for name, flat in (("purchases", prices.purchase), ("sales", prices.sale)):
        if flat is not None or not (
            _has_output(description, name) and _has_output(description, "imported_energy")
        ):
            continue
        variable, full_name = description.variables[name], f"{component}.{name}"
        switch = description.variables.get("connected")
        if prices.exchange_rate is not None:
            bills[name] = Quantity(full_name, prices.exchange_rate, currency)
        elif found := _in_units(full_name, variable, (currency,)):
            bills[name] = found
        elif switch and switch.causality == "parameter" and not switch.start:
            bills[name] = Quantity(full_name, 1.0, variable.unit)  # refused later, if an event connects it
        else:
            raise SetupError(in_other_currency(full_name, variable.unit, currency))
    return bills


def in_other_currency(name: str, unit: str, currency: str) -> str:
    return (
        f"{name} is in {unit}, and the costs are in {currency}. Give exchange_rate in {currency} per {unit}, "
        "or flat prices per kWh as purchase and sale."
    )


def _check_end_of_life(prices: Prices, description: Description) -> None:
    simulated = description.variables.get("ageing.end_of_life")
    if simulated and simulated.start and prices.end_of_life not in (None, simulated.start):
        raise SetupError(
            f"end_of_life is {prices.end_of_life:g}, but the simulation replaces the cells at "
            f"ageing.end_of_life = {simulated.start:g}. Remove it from the costs."
        )
    if prices.fade_exponent is not None and "ageing.constants" in description.variables:
        raise SetupError("fade_exponent has no effect, since ageing.constants sets the law. Remove it.")
