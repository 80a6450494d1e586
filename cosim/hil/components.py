"""Field devices as components."""

import hashlib
import importlib
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import monotonic, sleep
from typing import Any, ClassVar

from cosim.base.errors import RunError, SetupError, suggest
from cosim.base.settings import validated
from cosim.hil.link import Link, log
from cosim.hil.nodes import OpcUaClientSettings, OpcUaServerSettings, OpcUaSettings
from cosim.hil.registers import ModbusClientSettings, ModbusServerSettings
from cosim.hil.settings import Settings
from cosim.hil.worker import Worker, check_port
from cosim.model.component import Component, Description, Instance, Reader, Variable, Writer

_STATUS = [
    Variable("connected", "output", bool, False, "1", description="The peer shows signs of life"),
    Variable("saturated", "output", int, 0, "1", description="Sent values that were cut to their limits"),
    Variable("rejected", "output", int, 0, "1", description="Values and requests that either side refused"),
]


class _Device(Component):
    external = True

    _schema: ClassVar[type[Settings[Any]]]
    _library: ClassVar[str]
    _module: ClassVar[str]  # imports the library, so it is loaded only to run

    def __init__(self, folder: Path = Path(), /, **settings: Any) -> None:
        if "password" in settings:
            raise SetupError(
                f"{self.kind}: a password is never written in the settings. For OPC UA, name an environment "
                "variable in `password_env` or a file in `password_file`."
            )
        checked = validated(self._schema, settings, self.kind)
        if faults := [f"{self.kind}: {fault}" for fault in checked.faults()]:
            raise SetupError(*faults)
        self._settings = checked.within(folder.absolute()) if isinstance(checked, OpcUaSettings) else checked
        self._fingerprint = hashlib.sha256(f"{self.kind}{checked.model_dump_json()}".encode()).hexdigest()
        self.description = Description(
            name=type(self).__name__,
            variables={variable.name: variable for variable in _variables(checked)},
            summary=f"{self.kind}, {checked.address}",
            sampled=True,
        )

    def fingerprint(self) -> str:
        return self._fingerprint

    def check(self) -> None:
        try:
            importlib.import_module(self._library)
            importlib.import_module(f"cosim.hil.{self._module}")
        except ImportError as error:
            raise SetupError(
                f"the {self.kind} needs {self._library} ({error}). Run: pip install 'cosim-fmi[hil]'"
            ) from None
        if isinstance(self._settings, OpcUaSettings):
            from cosim.hil.credentials import read_credentials

            read_credentials(self._settings)

    def instantiate(self, name: str) -> Instance:
        self.check()
        settings, protocol = self._settings, importlib.import_module(f"cosim.hil.{self._module}")
        if not (chatter := logging.getLogger(self._library)).handlers:
            chatter.addHandler(logging.NullHandler())  # or it prints at every failed attempt
        if exposure := settings.exposure():
            log.warning("%s: %s", name, exposure)
        if settings.serves:
            check_port(name, settings)
        link = Link(name, settings)
        worker = Worker(link, lambda: protocol.run(link, settings))
        worker.start()
        log.info("%s: %s %s %s.", name, self.kind, "on" if settings.serves else "of", settings.address)
        return _Running(link, worker, settings)


class ModbusServer(_Device):
    """Serves signals to a PLC over Modbus TCP. docs/hardware.md lists the settings."""

    kind = "Modbus server"
    _schema, _library, _module = ModbusServerSettings, "pymodbus", "modbus_server"


class ModbusClient(_Device):
    """Polls a device over Modbus TCP. docs/hardware.md lists the settings."""

    kind = "Modbus client"
    _schema, _library, _module = ModbusClientSettings, "pymodbus", "modbus_client"


class OpcUaServer(_Device):
    """Serves signals as OPC UA nodes. docs/hardware.md lists the settings."""

    kind = "OPC UA server"
    _schema, _library, _module = OpcUaServerSettings, "asyncua", "opcua_server"


class OpcUaClient(_Device):
    """Polls the nodes of an OPC UA server. docs/hardware.md lists the settings."""

    kind = "OPC UA client"
    _schema, _library, _module = OpcUaClientSettings, "asyncua", "opcua_client"


_KINDS: dict[str, type[_Device]] = {
    "modbus-server": ModbusServer,
    "modbus-client": ModbusClient,
    "opcua-server": OpcUaServer,
    "opcua-client": OpcUaClient,
}


def device(kind: str, settings: Mapping[str, Any], folder: Path) -> Component:
    """The component for a scenario's `device = KIND`. Paths in `settings` count from `folder`."""
    if kind not in _KINDS:
        raise SetupError(f"{kind!r} is not a kind of device. {suggest(kind, _KINDS)}")
    return _KINDS[kind](folder, **settings)


def _variables(settings: Settings[Any]) -> list[Variable]:
    inputs = [
        # No bounds and no whole numbers here: any value may be connected, and is rounded and saturated.
        Variable(name, "input", kind, kind(), signal.unit, description=signal.description or "To the peer")
        for name, signal in settings.send.items()
        for kind in [bool if signal.type == "bool" else float]
    ]
    outputs = [
        Variable(
            name,
            "output",
            signal.python_type(),
            signal.admit(signal.fail_safe),
            signal.unit,
            min=signal.min,
            max=signal.max,
            description=signal.description or "From the peer",
        )
        for name, signal in settings.receive.items()
    ]
    return inputs + outputs + _STATUS


class _Running(Instance):
    def __init__(self, link: Link, worker: Worker, settings: Settings[Any]) -> None:
        self._link = link
        self._worker = worker
        self._wait = settings.wait
        self._values: dict[str, Any] = {variable.name: variable.start for variable in _variables(settings)}

    def enter_initialization(self, start: float, stop: float | None) -> None:
        pass

    def exit_initialization(self) -> None:
        # Nothing is published yet: a controller that feeds this device has no outputs until its first step.
        if self._wait is None:
            return
        log.info("%s: waiting up to %g s for the peer.", self._link.name, self._wait)
        deadline = monotonic() + self._wait
        while not self._link.met:
            self._check_worker()
            if monotonic() > deadline:
                raise RunError(
                    f"no sign of life from the peer in {self._wait:g} s. Start it, or raise `wait`."
                )
            sleep(0.005)

    def reader(self, names: Sequence[str]) -> Reader:
        values = self._values
        return lambda: [values[name] for name in names]

    def writer(self, names: Sequence[str]) -> Writer:
        return lambda numbers: self._values.update(zip(names, numbers, strict=True))

    def step(self, t: float, dt: float) -> None:
        self._check_worker()
        self._link.publish(self._values)
        self._values.update(self._link.outputs())

    def close(self) -> None:
        self._worker.stop()

    def connection(self) -> dict[str, Any]:
        """The state of the link at this moment, for the live panel. Any thread may ask."""
        outputs = self._link.outputs()
        return {variable.name: outputs[variable.name] for variable in _STATUS}

    def _check_worker(self) -> None:
        if failure := self._worker.failure:
            raise RunError(f"its network thread failed: {failure!r}") from failure
