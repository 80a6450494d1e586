"""Finds the powers that meet at one place. The wiring proposes them, and in the rows they must balance.

So a setpoint, a limit, an available power or a second meter of the same flow is never stacked.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, product
from typing import Any

import numpy as np

from cosim.results.decimation import Array
from cosim.results.dimensions import gain, is_power
from cosim.results.intervals import Rule, Totals, rules_of, stepped
from cosim.results.periods import HOUR

Summary = Mapping[str, Any]
Signs = dict[str, int]

MAX_SIGNALS = 48  # that are integrated to find balances
_MAX_STARTS = 32
_LOAD = re.compile(r"(?<![a-z])(loads?|demands?|consumption|served)(?![a-z])", re.IGNORECASE)
_NO_FLOW = re.compile(r"available|limit|setpoint|max|min|rated|capacity|peak|mean|forecast", re.IGNORECASE)
_TOLERANCE, _TOLERANCE_OF_SAMPLES = 0.01, 0.1  # of the energy that passes
_WORTH_A_TERM = 0.9  # a change must leave no more than this of the imbalance


@dataclass
class Junction:
    """A component at which powers may meet."""

    name: str
    ports: list[str] = field(default_factory=list)  # the `power` outputs that feed it, or that it drives
    columns: dict[str, Rule] = field(default_factory=dict)  # of tables, as it reads them
    loads: list[str] = field(default_factory=list)  # those of the two that are named as loads
    others: list[str] = field(default_factory=list)  # outputs that may close the balance, such as a dump load
    own: str = ""  # its own `power`

    @property
    def signals(self) -> list[str]:
        return [*self.columns, *self.ports, *([self.own] if self.own else []), *self.others]


@dataclass(frozen=True)
class Balance:
    """`flows`, each times its sign, add up to the sum of `loads`."""

    name: str
    flows: Signs
    loads: Sequence[str]

    @property
    def signals(self) -> list[str]:
        return [*self.loads, *self.flows]


def power_ports(summary: Summary) -> list[str]:
    """The recorded `power` of each component, unless it is an input, or a setpoint for another."""
    units, links = summary["signals"], summary["connections"]
    others = {link["to"] for link in links}
    others |= {link["from"] for link in links if "setpoint" in link["to"] and "expression" not in link}
    names = (f"{component['name']}.power" for component in summary["components"] if component["step_s"])
    return [name for name in names if name in units and name not in others and is_power(units[name])]


def junctions(summary: Summary) -> list[Junction]:
    """Those with the most flows first, as many as `MAX_SIGNALS` allows."""
    found = sorted(_junctions(summary), key=lambda one: (-len(one.ports) - len(one.columns), not one.others))
    kept, signals = [], set[str]()
    for junction in found[:MAX_SIGNALS]:
        rules = rules_for(summary, [junction])
        if not all(is_telling(summary, rules[name]) for name in (*junction.ports, *junction.columns)):
            continue
        if len(signals.union(junction.signals)) <= MAX_SIGNALS:
            kept.append(junction)
            signals.update(junction.signals)
    return kept


def is_telling(summary: Summary, rule: Rule) -> bool:
    """Samples more than an hour apart may all fall at night, and are then no estimate of anything."""
    return rule.exact or summary["every_s"] <= HOUR


def rules_for(summary: Summary, found: Sequence[Junction], more: Sequence[str] = ()) -> dict[str, Rule]:
    rules = rules_of(summary, [*(name for junction in found for name in junction.signals), *more])
    for junction in reversed(found):
        rules |= junction.columns
    return rules


def balances(summary: Summary, found: Sequence[Junction], totals: Totals) -> list[Balance]:
    """The junctions whose powers balance, without those that only repeat a part of another."""
    kept: list[Balance] = []
    for junction in found:
        flows = {*junction.ports, junction.own} - {""}
        if any((flows or set(junction.columns)) <= set(other.signals) for other in kept):
            continue
        energies = {n: totals.net(n) * gain(summary["signals"][n], "kW") for n in junction.signals}
        known = np.isfinite(np.array(list(energies.values()))).all(axis=0)
        if balance := _balance(junction, {name: one[known] for name, one in energies.items()}, totals.rules):
            kept.append(balance)
    return kept


def _junctions(summary: Summary) -> Iterator[Junction]:
    powers = {name for name, unit in summary["signals"].items() if is_power(unit)}
    components = {component["name"]: component for component in summary["components"]}
    ports, columns = set(power_ports(summary)), {entry["signal"] for entry in summary["data"]} & powers
    wired = {link[end] for link in summary["connections"] for end in ("from", "to")}
    units = summary.get("units", {}) | summary["signals"]
    into: dict[str, list[Mapping[str, Any]]] = {}
    drives: dict[str, list[str]] = {}
    lacking = set()  # a flow that was not recorded, however small
    loose: dict[str, list[str]] = {}  # the powers that nothing reads
    for link in summary["connections"]:
        source, target = _owner(link["from"]), _owner(link["to"])
        if link["from"] == f"{source}.power" and link["from"] not in summary["signals"]:
            lacking.add(target)
        elif link["from"] in ports or link["from"] in columns:
            into.setdefault(target, []).append(link)
        elif link["from"] not in units or is_power(units[link["from"]]):
            drives.setdefault(source, []).append(f"{target}.power")
    for name in summary["signals"]:
        is_flow = name in powers and "[" not in name and not _NO_FLOW.search(name.partition(".")[2])
        if is_flow and name not in wired and name not in ports:
            owner = components.get(_owner(name))
            if owner and owner["step_s"] and not owner["sampled"] and name not in summary["parameters"]:
                loose.setdefault(_owner(name), []).append(name)

    for name, links in into.items():
        junction = Junction(name, own=f"{name}.power" if f"{name}.power" in ports else "")
        for link in links:
            source = link["from"]
            if source in columns:
                junction.columns.setdefault(source, _as_read(summary, link, components.get(name, {})))
            elif source not in (*junction.ports, junction.own):
                junction.ports.append(source)
            if _is_load(link, source in columns) and source not in junction.loads:
                junction.loads.append(source)
        driven = [port for port in dict.fromkeys(drives.get(name, ())) if port in ports]
        junction.ports += [port for port in driven if port not in (*junction.ports, junction.own)]
        owners = dict.fromkeys([name, *map(_owner, driven)])
        junction.others = [other for owner in owners for other in loose.get(owner, ())]
        if name not in lacking and len(junction.ports) + len(junction.columns) + bool(junction.own) >= 2:
            yield junction


def _owner(signal: str) -> str:
    return signal.partition(".")[0]


def _is_load(link: Mapping[str, Any], is_column: bool) -> bool:
    """In a difference, the input's name does not tell which term is the load."""
    by_input = _LOAD.search(link["to"].partition(".")[2]) and "-" not in link.get("expression", "")
    return bool(by_input or (is_column and _LOAD.search(link["from"].partition(".")[2])))


def _as_read(summary: Summary, link: Mapping[str, Any], reader: Mapping[str, Any]) -> Rule:
    """A component holds what it reads over its step, and that is what its accumulators count."""
    if link["mean"] or not reader.get("step_s"):
        return rules_of(summary, [link["from"]])[link["from"]]
    return stepped("start", reader["step_s"], summary)


def _balance(junction: Junction, energies: Mapping[str, Array], rules: Mapping[str, Rule]) -> Balance | None:
    usual = {name: -1 if name in junction.loads else 1 for name in (*junction.columns, *junction.ports)}
    usual |= dict.fromkeys(junction.others, 0) | ({junction.own: 1} if junction.own else {})
    unnamed = [name for name in junction.columns if name not in junction.loads]
    choices = {name: (0, -1) if name in junction.loads else (0, 1, -1) for name in junction.signals}
    choices = {name: signs for name, signs in choices.items() if name not in junction.ports}
    choices |= {junction.own: (1, -1)} if junction.own else {}
    turned = islice(product((1, -1), repeat=len(unnamed)), _MAX_STARTS)
    starts = [usual | dict(zip(unnamed, signs, strict=True)) for signs in turned]
    # A model of a consumer may count what it takes as positive.
    consumers = [usual | {port: -1} for port in junction.ports if junction.loads and usual[port] > 0]
    for attempts in (starts, consumers[:_MAX_STARTS]):
        for _, signs in sorted(
            (_improved(start, choices, energies) for start in attempts), key=lambda x: x[0]
        ):
            terms = {name: sign for name, sign in signs.items() if sign}
            exact = attempts is consumers or all(rules[name].exact for name in terms)
            if _closes(terms, energies, _TOLERANCE if exact else _TOLERANCE_OF_SAMPLES) and (
                balance := _oriented(junction, terms)
            ):
                return balance
    return None


def _improved(
    signs: Signs, choices: Mapping[str, Sequence[int]], energies: Mapping[str, Array]
) -> tuple[float, Signs]:
    """Change one sign at a time, the best first, for as long as that clearly reduces the imbalance."""
    rest = np.sum([sign * energies[name] for name, sign in signs.items()], axis=0)
    round_off = 1e-10 * sum(float(np.abs(energies[name]).sum()) for name, sign in signs.items() if sign)
    while (size := float(np.abs(rest).sum())) > round_off:
        changes = [
            (float(np.abs(rest + (sign - signs[name]) * energies[name]).sum()), name, sign)
            for name, allowed in choices.items()
            for sign in allowed
            if sign != signs[name]
        ]
        best, name, sign = min(changes, key=lambda change: change[0], default=(size, "", 0))
        if best > _WORTH_A_TERM * size:
            break
        rest, signs = rest + (sign - signs[name]) * energies[name], signs | {name: sign}
    return max(size, round_off), signs


def _closes(terms: Signs, energies: Mapping[str, Array], tolerance: float) -> bool:
    signed = np.array([sign * energies[name] for name, sign in terms.items()], ndmin=2)
    return bool(np.abs(signed.sum(axis=0)).sum() < tolerance * np.abs(signed).sum() / 2)


def _oriented(junction: Junction, terms: Signs) -> Balance | None:
    """A balance also holds upside down, so a load's name or the junction's own power must say which way."""
    taken = [name for name, sign in terms.items() if sign < 0]
    named = [name for name in taken if name in junction.loads or _LOAD.search(name.partition(".")[2])]
    loads = [name for name in taken if name in (*named, *junction.columns, *junction.ports)]
    flows = {name: sign for name, sign in terms.items() if name not in loads}
    if len(flows) < 2 or not (named or terms.get(junction.own, 0) > 0):
        return None
    return Balance(junction.name, flows, loads)
