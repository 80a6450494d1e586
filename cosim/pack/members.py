"""The components of a packed system as FMUs, whose addresses are filled in only when it runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, cast

from cosim.assembly.model_component import ModelComponent
from cosim.assembly.swap import Renamed, unwrapped
from cosim.assembly.wiring import Node
from cosim.base import compiler
from cosim.base.errors import SetupError
from cosim.fmi import Fmu
from cosim.fmi.file.package import open_package
from cosim.fmi.hosting.python_fmus import needs_interpreter
from cosim.fmi.versions import values
from cosim.model.component import NativeCalls, Transfer

# In the order of the cells in c/image.h, under their names in FMI 2.
FUNCTIONS = (
    "handle", "Instantiate", "FreeInstance", "SetDebugLogging", "SetupExperiment", "EnterConfigurationMode",
    "ExitConfigurationMode", "EnterInitializationMode", "ExitInitializationMode", "Terminate", "SetString",
    "GetFMUstate", "SetFMUstate", "FreeFMUstate", "SerializedFMUstateSize", "SerializeFMUstate",
    "DeSerializeFMUstate",
)  # fmt: skip
LINK, CELL_BITS = 1 << 62, 8  # a cell's stand-in address is LINK, the component's index and the cell's


class Member:
    """Raises a SetupError that says why, if the component cannot be packed."""

    def __init__(self, node: Node, index: int) -> None:
        self.node, self.index = node, index
        component = unwrapped(node.component)
        self.model = component.model if isinstance(component, ModelComponent) else None
        self.fmu = _fmu_of(node)
        self.package = open_package(self.fmu.path, self.fmu.interface)
        self.manifest, self.version = self.package.manifest, self.package.manifest.version
        slots, starts = self.package.variables.slots, self.fmu.parameters
        sizes = {name: value for name, value in starts.items() if name in slots and slots[name].structural}
        self.variables = self.package.resized(sizes) if sizes else self.package.variables
        renamed = node.component if isinstance(node.component, Renamed) else None
        self.own_names = renamed.own_names if renamed else {name: name for name in node.description.variables}
        self.slots = {name: self.variables.slots[own] for name, own in self.own_names.items()}
        # The same instance under the FMU's own names, in which its start values are given.
        self.own_node = replace(node, name=f"{node.name}.", description=self.fmu.description)
        self.defers = not self.manifest.native
        self._functions = list(FUNCTIONS)
        if self.model is None and (reason := self._obstacle()):
            raise SetupError(reason)

    @property
    def symbols(self) -> list[str]:
        names = self._functions
        if self.version == 3:
            names = [name.replace("FMUstate", "FMUState").replace("DeSer", "Deser") for name in names]
            names[FUNCTIONS.index("Instantiate")] = "InstantiateCoSimulation"
        return [f"fmi{self.version}{name}" for name in names]

    def address(self, function: str) -> int:
        if function not in self._functions:
            self._functions.append(function)
        return LINK | self.index << CELL_BITS | self._functions.index(function)

    def calls(self, by_own_names: bool) -> NativeCalls:
        slots, binding = self.variables.slots if by_own_names else self.slots, cast(Any, self)
        return NativeCalls(
            version=self.version,
            handle=self.address("handle"),
            do_step=self.address("DoStep"),
            getters=partial(values.transfers, binding, slots, "Get"),
            setters=partial(values.transfers, binding, slots, "Set"),
            finish_step=_never,
            transfer_failed=_never,
            rollback=tuple(self.address(f"{verb}FMUstate") for verb in ("Get", "Set", "Free")),
        )

    def slope_setter(self, names: Sequence[str]) -> tuple[Any, Transfer] | None:
        if not self.manifest.takes_slopes:
            return None
        references = [self.slots[name].reference for name in names]
        return _never, Transfer(self.address("SetRealInputDerivatives"), "d", references, names)

    def whole(self, name: str) -> list[str]:
        """With the rest of its array, if that is one of FMI 3, which moves only whole."""
        slot = self.slots[name]
        return (
            [n for n, one in self.slots.items() if one.reference == slot.reference]
            if slot.size > 1
            else [name]
        )

    def write_files(self, folder: Path, platforms: Sequence[str]) -> None:
        """An FMU file's resources, and its binary for each platform."""
        archive, libraries = self.package.archive, []
        archive.extract(folder, lambda name: not name.startswith(("binaries/", "documentation/", "sources/")))
        if not any((folder / "resources").rglob("*")):  # an archive keeps no empty folder
            (folder / "resources").mkdir(exist_ok=True)
            (folder / "resources" / "empty").touch()
        for platform in platforms:
            name = self.manifest.identifier + compiler.library_suffix(platform)
            libraries.append(file := folder / "binaries" / platform / name)
            file.parent.mkdir(parents=True)
            file.write_bytes(self._binary(platform))
        if needs_interpreter(folder, libraries):
            raise SetupError("this FMU needs Python. Export its model as a native FMU.")

    def _binary(self, platform: str) -> bytes:
        archive = self.package.archive
        binary = self.package.binary_for(platform)
        if binary is None and platform == compiler.host_platform() == self.package.platform:
            return self.package.built().read_bytes()
        if binary is None:
            raise SetupError(f"this FMU has no binary for {platform}. Choose another --platform.")
        place, suffix = binary.rpartition("/")[0] + "/", compiler.library_suffix(platform)
        beside = (name for name in archive.names() if name.startswith(place) and name != binary)
        if other := next((name for name in beside if suffix in Path(name.lower()).suffixes), None):
            raise SetupError(f"this FMU ships the library {other}, which its instances would have to share.")
        return archive.read(binary)

    def _obstacle(self) -> str:
        manifest, scalars = self.manifest, self.variables.scalars
        inputs = [slot for name, slot in self.variables.slots.items() if scalars[name].causality == "input"]
        uses_events = manifest.has_event_mode and all(slot.continuous for slot in inputs)  # as `Fmi3` chooses
        odd = [
            n
            for n, x in self.fmu.parameters.items()
            if type(x) is bytes or (type(x) is int and float(x) != x)
        ]
        reasons = {
            "it is run as Model Exchange. Export it for Co-Simulation.": manifest.exchange,
            "it is an FMU of FMI 1. Export it for FMI 2.": self.version == 1,
            "it has FMI 3's event mode or clocks, which need Python. Export it for FMI 2.": (
                uses_events or self.variables.clocks
            ),
            "its time is not in seconds.": manifest.time_unit != 1,
            "it can be instantiated only once in a process.": manifest.once_per_process,
            "it runs in a process of its own. Leave out `isolate` and `launcher`.": (
                self.fmu.isolate or self.fmu.launcher
            ),
            f"the start value of {odd[0] if odd else ''} is binary data, or has more than 53 bits.": odd,
        }
        return next((reason for reason, applies in reasons.items() if applies), "")


def _fmu_of(node: Node) -> Fmu:
    component = unwrapped(node.component)
    if isinstance(component, Fmu):
        return component
    if not isinstance(component, ModelComponent):
        what = "is a field device" if component.external else "needs Python"
        raise SetupError(f"it {what}. Remove it, so that what it feeds becomes an input.")
    if component.fmu is None:
        raise SetupError(
            f"{component.description.name} needs Python: {component.why_python} Swap it for a model that "
            "compiles, or remove it, so that what it feeds becomes an input."
        )
    return component.fmu


def _never(*arguments: object) -> NoReturn:
    raise AssertionError("a packed system calls no Python")
