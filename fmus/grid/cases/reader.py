"""Recognises a network file by its content, and checks the case that it gives."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.base.errors import SetupError
from fmus.grid.cases.case import Case
from fmus.grid.cases.matpower import read_matpower
from fmus.grid.cases.pandapower import read_pandapower
from fmus.grid.cases.psse import read_raw

_SUFFIXES = (
    ".raw",
    ".m",
    ".mat",
    ".p",
    ".xlsx",
    ".sav",
    ".dyr",
)  # of the other tools' files, readable or not


def read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise SetupError(f"{path}: the file cannot be read ({error.strerror}). Check the path.") from None
    # All that is used is ASCII, so a stray byte from a code page can only be in a name or a comment.
    return raw.decode(json.detect_encoding(raw), errors="replace").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        raise SetupError(*(f"{path}: {fault}" for fault in error.faults)) from None


def reader_of(text: str) -> Callable[[str], Case] | None:
    """None for power-grid-model's components, or for something that is no network at all."""
    if text.lstrip().startswith("{"):
        return read_pandapower if "pandapowerNet" in text else None
    if re.search(r"(?m)^[ \t]*\w+\.baseMVA\s*=", text):
        return read_matpower
    return read_raw if re.match(r"\s*(@!.*\n\s*)*[01][ \t]*[, \t][ \t]*\d", text) else None


def is_case(path: Path) -> bool:
    """False for power-grid-model's components."""
    return path.suffix.lower() in _SUFFIXES or (path.is_file() and bool(reader_of(read_text(path))))


def read_case(path: Path, frequency: float = 50.0) -> Case:
    """`frequency` is needed by a file that has capacitances but states no frequency."""
    text = read_text(path)
    if reader := reader_of(text):
        with naming(path):
            return _checked(reader(text))
    if path.suffix.lower() in _SUFFIXES:
        raise SetupError(f"{path}: not a network. Give a PSS/E RAW, MATPOWER .m or pandapower JSON file.")

    from fmus.grid.cases.components import from_components
    from fmus.grid.power_flow_network import read_network

    network = read_network(path)
    with naming(path):
        return _checked(from_components(network, frequency))


def _checked(case: Case) -> Case:
    names = Counter(device.name for group in (case.branches, case.loads, case.generators) for device in group)
    faults = [f"{name} occurs {n} times. Give each an id of its own." for name, n in names.items() if n > 1]
    faults += [
        f"{one.name} joins a bus to itself. Correct it." for one in case.branches if one.start == one.end
    ]
    faults += [f"{one.name} has a ratio of zero. Correct it." for one in case.branches if not one.ratio]
    faults += [
        f"{one.name} has a negative rating or voltage. Correct it."
        for one in case.generators
        if one.rating <= 0 or one.voltage < 0
    ]
    if not case.buses:
        faults.append("it has no buses. Export it again.")
    if faults:
        raise SetupError(*faults)
    given = sum(bus.angle != 0 for bus in case.buses if bus.name)
    if given <= sum(one.is_slack for one in case.generators):
        # Newton's method does not find its way from equal angles across a transformer's vector group.
        for bus, angle in zip(case.buses, case.flat_angles(), strict=True):
            bus.angle = angle
    return case
