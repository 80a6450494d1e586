"""Gives each generator its machine, exciter and governor, from a PSS/E DYR file."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from cosim.base.errors import SetupError, collecting
from cosim.model.declaration import Declaration, members
from fmus.grid.cases.case import Case, Generator, Injection, port_name
from fmus.grid.cases.records import Record, split
from fmus.grid.phasor.blocks import Dynamic
from fmus.grid.phasor.exciters import Exciter, Exdc2, Ieeex1, Sexs
from fmus.grid.phasor.governors import Degov1, Governor, Hygov, Tgov1
from fmus.grid.phasor.machines import Genrou, Gensal, Machine

Models = Mapping[str, type[Dynamic]]

MODELS: Models = {
    **{"GENCLS": Machine, "GENROU": Genrou, "GENSAL": Gensal},
    **{"SEXS": Sexs, "EXDC2": Exdc2, "IEEEX1": Ieeex1},
    **{"TGOV1": Tgov1, "DEGOV1": Degov1, "HYGOV": Hygov},
}
_ROLES = {"machine": Machine, "exciter": Exciter, "governor": Governor}
_STIFF = 1e-5  # the reactance of an infinite bus, on its own rating


def typical_machines(case: Case) -> dict[str, Machine]:
    """For a network that comes without dynamic data."""
    if names := [one.name for one in case.generators if not one.is_external]:
        case.warnings.append(
            f"No dynamics file is given, so the default GENROU, SEXS and TGOV1 stand for {_listed(names)}. "
            "Their response is an assumption."
        )
    return {
        one.name: _infinite_bus(case, one)
        if one.is_external
        else Genrou(rating=one.rating * case.base, exciter=Sexs(), governor=Tgov1())
        for one in case.generators
    }


def read_machines(text: str, case: Case, models: Models, skip_unknown: bool) -> dict[str, Machine]:
    """A generator that is left without a machine leaves the case, and becomes an injection."""
    generators = {one.name: one for one in case.generators}
    found: dict[str, dict[str, Dynamic]] = {name: {} for name in generators}
    faults, unknown, strays = list[str](), Counter[str](), list[str]()
    for record in _records(text):
        kind = record.text(1).upper()
        name = (
            record.text(0)
            if record.text(0) in generators
            else port_name("gen", record.text(0), record.text(2))
        )
        if kind not in models:
            unknown[(record.text(3) if kind.startswith("USR") else record.text(1))[:20]] += 1
        elif name not in generators:
            strays.append(name)
        else:
            with collecting(faults, f"line {record.line}: {kind} of {name}: "):
                role = next(role for role, base in _ROLES.items() if issubclass(models[kind], base))
                if role in found[name]:
                    raise SetupError(f"it has a second {role}. Remove one.")
                found[name][role] = _made(models[kind], record, generators[name], case.base)
    counted = [repr(kind) + f" ({n} times)" * (n > 1) for kind, n in unknown.items()]
    doubts = [f"There is no model {_listed(counted, 30)}."] * bool(unknown)
    doubts += [f"The network has no {_listed(list(dict.fromkeys(strays)))}."] * bool(strays)
    machines = {}
    for name, parts in found.items():
        machine: Any = parts.pop("machine", None)
        if type(machine) is Machine and "exciter" in parts:
            doubts.append(f"{name} is a GENCLS, which has no field winding for its exciter.")
            del parts["exciter"]
        if machine:
            vars(machine).update(parts)
            machines[name] = machine
        elif generators[name].is_external:
            machines[name] = _infinite_bus(case, generators[name])
    bare = [one for one in case.generators if one.name not in machines]
    if (running := [one for one in bare if one.connected]) and not faults:
        doubt = f"There is no machine model for {_listed([one.name for one in running])}."
        doubts.append(doubt + " Such a generator injects a fixed power, and has no outputs." * skip_unknown)
    if doubts and not skip_unknown:
        fix = f"Correct the file, or set skip_unknown = true. The models are {', '.join(models)}."
        faults.append(" ".join([*doubts, fix]))
    if faults:
        raise SetupError(*faults)
    case.warnings += [f"Part of the dynamics is skipped. {doubt}" for doubt in doubts]
    case.generators = [one for one in case.generators if one.name in machines]
    case.injections += [Injection(one.name, one.bus, one.power) for one in running]
    return machines


def _records(text: str) -> Iterator[Record]:
    record = Record(0, [])
    for number, line in enumerate(text.split("\n"), 1):
        fields, has_ended = ([], False) if line.lstrip().startswith(("@!", "//")) else split(line)
        record = Record(record.line if record.fields else number, record.fields + fields)
        if has_ended and record.fields:
            yield record
            record = Record(0, [])
    if record.fields:
        raise SetupError(f"line {record.line}: this record does not end. Close it with a /.")


def _made(cls: type[Dynamic], record: Record, generator: Generator, base: float) -> Dynamic:
    declared = [(name, one) for name, one in members(cls).items() if isinstance(one, Declaration)]
    names = cls.constants or [name for name, one in declared if one.causality == "parameter"]
    if len(record.fields) - 3 != len(names):
        raise SetupError(f"it has {len(record.fields) - 3} numbers. Give {len(names)}: {', '.join(names)}.")
    values = {name: record.number(position, None) for position, name in enumerate(names, 3)}
    if issubclass(cls, Machine):
        if not generator.impedance.imag and "reactance" not in values and values.get("inertia"):
            raise SetupError("the network file gives it no reactance. Use GENROU, or a RAW file with ZX.")
        given = {"resistance": generator.impedance.real, "reactance": generator.impedance.imag or _STIFF}
        values = {"rating": generator.rating * base, **given, **values}
    return cls(**values)


def _infinite_bus(case: Case, generator: Generator) -> Machine:
    return Machine(rating=max(generator.rating * case.base, 1e5), inertia=0.0, reactance=_STIFF)


def _listed(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
