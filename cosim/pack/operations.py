"""What a packed system does besides its plan: scripts of plain operations, which c/scripts.h runs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from cosim.assembly.expressions.trees import Tree
from cosim.assembly.wiring import Port
from cosim.master.planning import plan


@dataclass(frozen=True)
class Put:
    """Set variables. With `last`, where the values that were set before lie, only if any differs."""

    node: str
    slots: Mapping[str, int]
    last: int | None = None


@dataclass(frozen=True)
class PutText:
    node: str
    name: str
    text: str


@dataclass(frozen=True)
class Call:
    """One of `members.FUNCTIONS`. "Instantiate" replaces any instance that there is."""

    node: str
    function: str


@dataclass(frozen=True)
class Unless:
    """Run the body if the slot holds zero."""

    source: int
    body: "Script"


@dataclass(frozen=True)
class Settle:
    """Repeat the body until it leaves the signals unchanged."""

    label: str
    signals: Sequence[int]
    body: "Script"


@dataclass(frozen=True)
class ExpectFailure:
    """Run a body that failed during the export, and fail if it now does not."""

    node: str
    body: "Script"


Op: TypeAlias = plan.Op | Put | PutText | Call | Unless | Settle | ExpectFailure
Script: TypeAlias = list[Op]


def flattened(script: Script) -> Iterator[Op]:
    """Each operation, followed by those of its body."""
    for op in script:
        yield op
        yield from flattened(getattr(op, "body", []))


def copy(source: int, target: int) -> Op:
    return plan.Publish(source, target, 1)


class Memory:
    """The plan's slots, and those that scripts add."""

    def __init__(self, values: Sequence[float]) -> None:
        self.values = list(values)
        self._constants: dict[str, int] = {}

    def allocate(self, value: float = 0.0, count: int = 1) -> int:
        self.values += [float(value)] * count
        return len(self.values) - count

    def constant(self, value: float = math.nan) -> int:
        if (key := float(value).hex()) not in self._constants:
            self._constants[key] = self.allocate(value)
        return self._constants[key]

    def applied(self, function: str, slots: Sequence[int], script: Script) -> int:
        """A function of two numbers takes more from left to right, as in `trees.evaluated`."""
        first, *rest = slots
        target = self.allocate()
        if function == "select":
            script.append(plan.Apply(function, (first, rest[0], rest[1]), target))
        for index, slot in enumerate([] if function == "select" else rest or [first]):
            script.append(plan.Apply(function, (target if index else first, slot, slot), target))
        return target

    def computed(self, tree: Tree, slots: Mapping[Port, int], script: Script) -> int:
        if isinstance(tree, Port):
            return slots[tree]
        if isinstance(tree, float):
            return self.constant(tree)
        return self.applied(tree.function, [self.computed(x, slots, script) for x in tree.arguments], script)
