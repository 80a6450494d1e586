"""The Jacobian of the states' derivatives, from an FMU's directional derivatives."""

from collections.abc import Sequence
from ctypes import c_double, c_size_t, c_uint
from pathlib import Path
from typing import Any

from cosim.fmi.file.manifest import first, flag
from cosim.fmi.file.safe_xml import parse_xml
from cosim.fmi.versions.binding import WARNING, Binding

FUNCTION = "GetDirectionalDerivative"


class DirectionalDerivatives:
    """An FMI 3 array has one reference, so there may be fewer references than states."""

    def __init__(self, fmi: Binding, states: int, unknowns: Sequence[int], knowns: Sequence[int]) -> None:
        self._fmi, self._states = fmi, states
        self.unknowns, self.knowns = ((c_uint * len(one))(*one) for one in (unknowns, knowns))

    def column(self, index: int, results: Any) -> int:
        """Puts the derivatives with respect to one state into `results`, and gives the FMU's status."""
        seed, count, size = (c_double * self._states)(), c_size_t(len(self.knowns)), c_size_t(self._states)
        seed[index] = 1.0
        vectors = (seed, size, results, size) if self._fmi.version == 3 else (seed, results)
        function = self._fmi.function(FUNCTION)
        status: int = function(self._fmi.handle, self.unknowns, count, self.knowns, count, *vectors)
        return status


def find_directional_derivatives(fmi: Binding, folder: Path, states: int) -> DirectionalDerivatives | None:
    """For an initialised FMU. None unless it offers them, and gives them when asked."""
    if not (states and fmi.version > 1 and fmi.find(FUNCTION)):
        return None
    references = _references(folder / "modelDescription.xml", fmi.version)
    if not references:
        return None
    found = DirectionalDerivatives(fmi, states, *zip(*references, strict=True))
    if found.column(0, (c_double * states)()) in range(WARNING + 1):
        return found
    fmi.log.add(WARNING, "the FMU says that it has directional derivatives, but gives none.")
    return None


def _references(file: Path, version: int) -> list[tuple[int, int]]:
    """Of each derivative and its state, in the order of the state vector. Empty if they are not on offer."""
    root = parse_xml(file.read_bytes(), file.name)
    if not flag(first(root, "ModelExchange"), "providesDirectionalDerivative" + "s" * (version == 3)):
        return []
    key, path = (
        ("valueReference", "ContinuousStateDerivative") if version == 3 else ("index", "Derivatives/*")
    )
    variables = {one.get(key, str(index)): one for index, one in enumerate(first(root, "ModelVariables"), 1)}
    references = []
    try:
        for unknown in root.iterfind(f"ModelStructure/{path}"):
            derivative = variables[unknown.attrib[key]]
            state = variables[
                (derivative if version == 3 else first(derivative, "Real")).attrib["derivative"]
            ]
            references.append((int(derivative.attrib["valueReference"]), int(state.attrib["valueReference"])))
    except (KeyError, ValueError):  # difference quotients need none of this
        return []
    return references
