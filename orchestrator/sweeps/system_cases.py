"""The cases of a sweep over a System that was built in Python."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim import Model, System
from cosim.base.errors import SetupError, suggest
from cosim.base.notes import Notes
from cosim.model.declaration import set_values
from cosim.model.description import describe
from cosim.run.options import Context
from orchestrator.economics import appraisal
from orchestrator.loader.classes import load_model
from orchestrator.scenario import Scenario
from orchestrator.sweeps.values import Case

_RUN_KEYS = {"run.start": "start", "run.stop": "stop", "run.step": "step", "record.every": "every"}
_KEYWORDS = ("set", *_RUN_KEYS.values(), "timezone", "signals", "costs", "economics")


@dataclass(frozen=True)
class SystemCases:
    system: System
    changes: Mapping[str, Any]  # the keywords that all cases share
    models: Mapping[str, Mapping[str, Model]]  # by the varied name, and the label that the table shows

    def scenario(self, name: str, case: Case, notes: Notes) -> Scenario:
        options = dict(self.changes)
        settings = {**options.pop("set", {}), **case}
        costs = {key: dict(table) for key, table in options.pop("costs", {}).items()}
        terms, values = dict(options.pop("economics", {})), {}
        system = self.system.with_values({})
        for path, value in settings.items():
            owner, _, key = path.partition(".")
            if path in _RUN_KEYS and owner not in system.components:
                options[_RUN_KEYS[path]] = value
            elif owner == "economics" and owner not in system.components:
                terms[key] = value
            elif key.startswith("costs."):
                costs.setdefault(owner, {})[key.removeprefix("costs.")] = value
            elif key == "model":
                self._swap(system, owner, self.models.get(path, {}).get(str(value), value))
            else:
                values[path] = value
        system = system.with_values(values)
        if "step" in options:
            system.set_step(options.pop("step"))
        if not (costs or terms):
            return Scenario(system, options, Context(name, notes=notes), ())
        prices = appraisal(terms, costs, {key: node.description for key, node in system.spec().nodes.items()})
        context = Context(name, appraisal=prices, signals=prices.signals, units=prices.units, notes=notes)
        return Scenario(system, options, context, ())

    def _swap(self, system: System, name: str, new: Any) -> None:
        """What is set on the new model wins over what a swap carries over from the old one."""
        if isinstance(new, str) and not new.lower().endswith(".fmu"):
            new = load_model(new, Path())()
        system.swap(name, new, parameters=_given(new) if isinstance(new, Model) else None)


def system_cases(
    system: System, vary: Mapping[str, Any], changes: Mapping[str, Any]
) -> tuple[SystemCases, dict[str, Any]]:
    """With `vary`, in which labels stand for the models."""
    given = {key: value for key, value in changes.items() if value is not None}
    faults = [
        f"{key!r} is not an option of a sweep over a System. {suggest(key, _KEYWORDS)}"
        for key in given
        if key not in _KEYWORDS
    ]
    tables = {key: given.get(key, {}) for key in ("set", "economics", "costs")}
    if isinstance(tables["costs"], Mapping):
        tables |= {f"costs[{key!r}]": table for key, table in tables["costs"].items()}
    faults += [f"{key} must be a dictionary." for key, one in tables.items() if not isinstance(one, Mapping)]
    if faults:
        raise SetupError(*faults)
    models = {name: found for name, values in vary.items() if (found := _labelled(name, values))}
    cases = SystemCases(system, given, models)
    return cases, {**vary, **{name: list(one) for name, one in models.items()}}


def _labelled(name: str, values: Any) -> dict[str, Any]:
    """A list of models by their classes' names, with their settings where a class comes twice."""
    if not str(name).endswith(".model") or not isinstance(values, Mapping | list | tuple):
        return {}
    if isinstance(values, Mapping):
        return {str(label): _instance(name, one) for label, one in values.items()}
    listed = [_instance(name, one) for one in values]
    counts = Counter(type(one).__name__ for one in listed)
    labels = [_label(one, counts[type(one).__name__] > 1) for one in listed]
    if len(set(labels)) < len(labels):
        raise SetupError(
            f"{name}: two models would have the same label. Give a dictionary from label to model."
        )
    return dict(zip(labels, listed, strict=True))


def _instance(name: str, value: Any) -> Model | str:
    if isinstance(value, type) and issubclass(value, Model):
        return value()
    if isinstance(value, str | os.PathLike):
        return str(value)
    if not isinstance(value, Model):
        raise SetupError(f"{name}: {value!r:.60} is not a model. Give models, their classes or FMU files.")
    return value


def _label(model: Model | str, in_full: bool) -> str:
    if isinstance(model, str):
        return model
    settings = ", ".join(f"{key}={value}" for key, value in _given(model).items())
    return f"{type(model).__name__}({settings})" if in_full else type(model).__name__


def _given(model: Model) -> dict[str, Any]:
    names = {
        variable.array or variable.name for variable in describe(model).variables.values() if variable.given
    }
    return {name: value for name, value in set_values(model).items() if name in names}
