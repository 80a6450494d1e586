"""Keeps what field devices sent, and plays it back in their place. See docs/results.md for the format."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cosim.base.errors import SetupError
from cosim.master.planning.setup import Setup
from cosim.model.component import Component, Instance, Reader, Writer
from cosim.results.folder import DEVICES
from cosim.run.options import RunOptions

log = logging.getLogger("cosim.master")

FORMAT = 1
_STATUS = ("connected", "saturated", "rejected")
Change = tuple[float | None, dict[str, Any]]  # the time (None for the first values) and the new outputs


class DeviceLog:
    """Lines wait in memory until the recorder's thread appends them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: list[Any] = [{"format": FORMAT}]

    def add(self, name: str, change: Change) -> None:
        self._lines.append({"time": change[0], "component": name, "outputs": change[1]})

    def flush(self) -> None:
        count = len(self._lines)
        with self._path.open("a", encoding="utf-8") as file:
            for line in self._lines[:count]:
                file.write(json.dumps(line) + "\n")
        del self._lines[:count]


def with_devices(setup: Setup, options: RunOptions) -> tuple[Setup, DeviceLog | None]:
    """Put a log around each field device or, in a replay, its log in its place."""
    nodes = dict(setup.nodes)
    devices = [nodes[name] for name in setup.steps if nodes[name].component.external]
    if options.replay and not devices and setup.changes is None:
        raise SetupError(
            f"This system has no field device, and {options.replay} had no live panel, so there is nothing "
            "to replay."
        )
    if devices and not options.replay and not options.realtime:
        names = ", ".join(node.name for node in devices)
        log.warning("The run is not paced, so it will outrun %s. Add --realtime.", names)
    kept = DeviceLog(options.folder / DEVICES) if devices and options.folder and not options.replay else None
    for node in devices:
        if options.replay:
            played = Replayed(node.component, node.name, Path(options.replay) / DEVICES)
            nodes[node.name] = replace(node, source=played, description=played.description)
        elif kept:
            nodes[node.name] = replace(node, source=Logged(node.component, kept))
    return replace(setup, nodes=nodes), kept


class Logged(Component):
    def __init__(self, device: Component, log: DeviceLog) -> None:
        self.kind, self.description, self.external = device.kind, device.description, True
        self._device, self._log = device, log

    def instantiate(self, name: str) -> Instance:
        return _LoggedInstance(
            self._device.instantiate(name), name, self.description.names("output"), self._log
        )

    def fingerprint(self) -> str:
        return self._device.fingerprint()


class Replayed(Component):
    def __init__(self, device: Component, name: str, path: Path) -> None:
        self.kind = f"replay of {device.kind}"
        self.description = replace(device.description, can_roll_back=True, can_serialize=True)
        self._changes = _read(path, name)
        first = self._changes[0][1] if self._changes else {}
        if missing := [output for output in self.description.names("output") if output not in first]:
            raise SetupError(f"{path} holds no {name}.{missing[0]}. Replay with the scenario that made it.")

    def instantiate(self, name: str) -> Instance:
        return _ReplayedInstance({n: v.start for n, v in self.description.variables.items()}, self._changes)

    def fingerprint(self) -> str:
        return hashlib.sha256(repr(self._changes).encode()).hexdigest()


class _Playback(Instance):
    """The master reads outputs from `values`, so that it sees exactly what is in the log."""

    values: dict[str, Any]

    def reader(self, names: Sequence[str]) -> Reader:
        return lambda: [self.values[name] for name in names]

    def exit_initialization(self) -> None:
        pass


class _LoggedInstance(_Playback):
    def __init__(self, device: Instance, name: str, outputs: list[str], log: DeviceLog) -> None:
        self._device, self._name, self._outputs, self._log = device, name, outputs, log
        self.values = {}
        self.connection = getattr(device, "connection", None)
        device.clock = lambda: self.clock()

    def enter_initialization(self, start: float, stop: float | None) -> None:
        self._device.enter_initialization(start, stop)
        self._read = self._device.reader(self._outputs)
        self._take(None)

    def exit_initialization(self) -> None:
        self._device.exit_initialization()

    def reader(self, names: Sequence[str]) -> Reader:
        return super().reader(names) if set(names) <= set(self._outputs) else self._device.reader(names)

    def writer(self, names: Sequence[str]) -> Writer:
        return self._device.writer(names)

    def step(self, t: float, dt: float) -> None:
        self._device.step(t, dt)
        self._take(t)

    def close(self) -> None:
        self._device.close()

    def _take(self, t: float | None) -> None:
        pairs = zip(self._outputs, self._read(), strict=True)
        if changed := {name: value for name, value in pairs if self.values.get(name) != value}:
            self.values |= changed
            self._log.add(self._name, (t, changed))


class _ReplayedInstance(_Playback):
    def __init__(self, starts: dict[str, Any], changes: list[Change]) -> None:
        self.values, self._changes, self._played = starts, changes, 0

    def connection(self) -> dict[str, Any]:
        return {"replayed": True, **{name: self.values.get(name) for name in _STATUS}}

    def enter_initialization(self, start: float, stop: float | None) -> None:
        self._play(-1.0)

    def writer(self, names: Sequence[str]) -> Writer:
        return lambda values: None

    def step(self, t: float, dt: float) -> None:
        self._play(t)

    def close(self) -> None:
        pass

    def get_state(self) -> object:
        return self.serialize()

    def set_state(self, state: Any) -> None:
        self.deserialize(state)

    def serialize(self) -> bytes:
        return json.dumps([self._played, self.values]).encode()

    def deserialize(self, state: bytes) -> None:
        self._played, self.values = json.loads(state)

    def _play(self, t: float) -> None:
        while self._played < len(self._changes):
            time, outputs = self._changes[self._played]
            if time is not None and time > t:
                return
            self.values |= outputs
            self._played += 1


def _read(path: Path, name: str) -> list[Change]:
    try:
        with path.open(encoding="utf-8") as file:
            lines = (json.loads(line) for line in file if line.endswith("\n"))  # a kill may cut the last
            if next(lines)["format"] > FORMAT:
                raise SetupError(f"{path} is from a newer cosim. Upgrade cosim.")
            return [(line["time"], line["outputs"]) for line in lines if line["component"] == name]
    except (OSError, ValueError, KeyError, TypeError, StopIteration) as error:
        raise SetupError(f"Cannot replay {path} ({error}). Give the folder of a run with a device.") from None
