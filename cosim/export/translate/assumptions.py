"""C code that checks the values which a translation took as given, and sets what Python has initialised."""

import inspect
import math
from pathlib import PurePath
from typing import Any

from cosim.export.translate import text
from cosim.export.translate.layout import Layout
from cosim.export.translate.setup import Setup, constructor_parameters
from cosim.export.translate.values import Refusal, symbol_bits
from cosim.model.description import describe


class Assumptions:
    def __init__(self, setup: Setup, layout: Layout, exported: bool) -> None:
        self.at_start: list[str] = []
        self.at_each_step: list[str] = []
        self.fixed: list[str] = []
        self.file, self._line = "", 0
        self._layout, self._first = layout, layout.root_size
        self._slots = {name: slot for slot, name in enumerate(layout.slots)}
        assumed, results = dict(setup.assumed), setup.results or {}
        is_derived = exported and layout.facts.uses_undeclared
        self._variables = describe(setup.model).variables if assumed or results or is_derived else {}
        derived_from = constructor_parameters(setup.model) if is_derived else []
        assumed = {name: self._variables[name].start for name in derived_from} | assumed
        if assumed:
            hook = inspect.unwrap(type(setup.model).step).__code__
            self.file, self._line = PurePath(hook.co_filename).name, hook.co_firstlineno
        self.unchangeable = [name for name in assumed if self._variables[name].causality == "parameter"]
        for name, value in assumed.items():
            is_parameter = self._variables[name].causality == "parameter"
            self.at_start.append(
                self._check(name, [value, *([results[name]] if results.get(name, value) != value else [])])
            )
            if is_parameter and name in setup.frozen and self._variables[name].tunable:
                self.at_each_step.append(self.at_start[-1])
            self.fixed += [name] * (name in derived_from)
        for name, value in results.items():
            if value != assumed.get(name):
                self.at_start.append(
                    f"{self._slot(name)} = {self._constant(name, value)}; {text.comment(name)}"
                )
        count = len(layout.slots) - self._first
        self.typedef = f"typedef {layout.root.name} Variables;"
        if count:
            self.typedef += (
                f"\n#define GIVEN_COUNT {count} /* slots after the Variables: assumed values, and cvxpy's */"
            )

    def _check(self, name: str, values: list[Any]) -> str:
        slot, is_float = self._slot(name), self._variables[name].type is float
        tests = [
            f"!py_same({slot}, {self._constant(name, v)})"
            if is_float
            else f"{slot} != {self._constant(name, v)}"
            for v in values
        ]
        message = (
            f"{name} cannot be changed, as the C code was made for its value. "
            "Set it before the run or the export, or keep the model in Python"
        )
        return f"if ({' && '.join(tests)}) py_fail({text.string(message)}, AT({self._line}));"

    def _slot(self, name: str) -> str:
        return f"SLOT({'real' if self._variables[name].type is float else 'integer'}, {self._slots[name]})"

    def _constant(self, name: str, value: Any) -> str:
        """A float gets a slot, so that a sweep over it needs no new build."""
        kind, layout = self._variables[name].type, self._layout
        if type(value).__name__ not in (
            kind.__name__,
            "float64" if kind is float else "bool",
            "int",
            "int64",
        ) or (kind is bool and value not in (0, 1)):
            raise Refusal(f"initialize() leaves {name} as {value!r}, which is not a {kind.__name__}.")
        if kind is not float:
            return str(symbol_bits(value) if kind is str else int(value))
        layout.starts[len(layout.slots)] = float(value)
        layout.adjustable += [len(layout.slots)] * math.isfinite(value)
        layout.slots.append(None)
        return f"SLOT(real, {len(layout.slots) - 1})"
