"""Where C keeps what a model's cvxpy objects hold.

The objects stay constants to the translator. Their values are slots behind the model's variables, which any
function reaches through `fault`. So it does not matter under how many names a model keeps them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cosim.export.convex import tables
from cosim.export.convex.maps import Rows
from cosim.export.convex.records import Leaf, Program, Records
from cosim.export.convex.solver import HEADER
from cosim.export.translate import text
from cosim.export.translate.layout import Layout
from cosim.export.translate.values import symbol_bits

_LONGEST_ADJUSTABLE = 256


@dataclass
class Built:
    """What is slow to work out, and so is kept from one pass over the model to the next."""

    records: Records = field(default_factory=Records)
    holders: dict[object, Any] = field(default_factory=dict)


class LeafPlace(NamedTuple):
    values: str
    is_set: str
    identity: str


class ProgramPlace(NamedTuple):
    name: str  # of its Qp
    site: int  # of its workspace
    outcome: str  # its status, and then its value
    warm_start: str


class Problems:
    """The slots and the C files of the problems that one pass has met."""

    def __init__(self, layout: Layout, built: Built) -> None:
        self.built, self._layout = built, layout
        self.includes: list[str] = []
        self.headers: dict[str, Callable[[], str]] = {}
        self.given: list[str] = []  # the model's parameters whose values are in a problem
        self.is_specific = False
        self._leaves: dict[Leaf, LeafPlace] = {}
        self._programs: dict[Program, ProgramPlace] = {}

    def leaf(self, leaf: Leaf) -> LeafPlace:
        if leaf not in self._leaves:
            value = leaf.value.toarray() if hasattr(leaf.value, "toarray") else leaf.value
            starts = [0.0] * leaf.size if value is None else np.ravel(value).astype(float).tolist()
            place = self._leaves[leaf] = LeafPlace(
                self._slots("double", starts, value is not None and leaf.size <= _LONGEST_ADJUSTABLE),
                self._slots("py_int", [int(value is not None)]) + "[0]",
                f"the value of cvxpy's {leaf.name}"
                + "'" * sum(one.name == leaf.name for one in self._leaves),
            )
            self._layout.note_second_name(leaf.value)  # cvxpy keeps the very array that it is given
            self._layout.aliased.add(place.identity)
        return self._leaves[leaf]

    def program(self, program: Program, sites: Iterator[int]) -> ProgramPlace:
        if program not in self._programs:
            name, maps = f"py_problem_{len(self._programs) + 1}", program.maps
            value = symbol_bits(None) if program.value is None else float(program.value)
            outcome = self._slots("double", [symbol_bits(program.status), value])
            warm_start = self._slots("py_int", [0] * (maps.size + 1))
            self._programs[program] = ProgramPlace(name, next(sites), outcome, warm_start)
            digest = f"{tables.digest(*maps.matrices.values())} {maps.equalities}"
            self._include(f"{name}.h", partial(tables.definition, name, maps), digest)
            for constant in program.constants:
                self._layout.note_second_name(constant)
        return self._programs[program]

    def matrix(self, rows: Rows) -> str:
        """The C name of a constant QpRows."""
        self._include_solver()
        name = f"py_map_{tables.digest(rows)[:16]}"
        if f"{name}.h" not in self.headers:
            self._include(f"{name}.h", partial(tables.rows_definition, name, rows), "of an expression")
        return name

    def _slots(self, c_type: str, starts: list[Any], is_adjustable: bool = False) -> str:
        """A C pointer to new slots."""
        self._include_solver()
        layout, first = self._layout, len(self._layout.slots)
        layout.starts |= enumerate(starts, first)
        layout.adjustable += [i for i, x in enumerate(starts, first) if is_adjustable and math.isfinite(x)]
        layout.slots += [None] * len(starts)
        return f"PY_SLOTS({c_type}, {first})"

    def _include_solver(self) -> None:
        for file in () if self.headers else (HEADER, HEADER.with_name("problems.h")):
            content = file.read_text("utf-8")
            self._include(file.name, partial(str, content), tables.text_digest(content))

    def _include(self, file: str, write: Callable[[], str], digest: str) -> None:
        """The cache of builds knows a header only by the digest beside its name."""
        self.includes.append(f'#include "{file}" {text.comment(digest)}')
        self.headers[file] = write
