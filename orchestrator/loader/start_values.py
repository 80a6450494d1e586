"""The start values that a study is shown."""

from collections.abc import Iterator, Mapping
from typing import Any

from cosim.master.planning.setup import SystemSpec


class StartValues(Mapping[str, Any]):
    """By "component.variable". It notes which are `read`, since a packed system must keep those."""

    def __init__(self, spec: SystemSpec) -> None:
        self.read: set[str] = set()
        self._values = {
            f"{node.name}.{name}": variable.start
            for node in spec.nodes.values()
            for name, variable in node.description.variables.items()
        }

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
