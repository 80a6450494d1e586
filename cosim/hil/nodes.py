"""The OPC UA node map and its security settings."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Generic, Literal, Self

from cosim.hil.settings import Polled, Port, Seconds, Settings, Signal, SignalT

VARIANT_TYPES = {
    "bool": "Boolean",
    "int8": "SByte",
    "uint8": "Byte",
    "int16": "Int16",
    "uint16": "UInt16",
    "int32": "Int32",
    "uint32": "UInt32",
    "int64": "Int64",
    "uint64": "UInt64",
    "float32": "Float",
    "float64": "Double",
}
NODE_ID = re.compile(
    r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>[^;]+);)?"
    r"(?P<id>i=(?P<number>[0-9]{1,10})|s=.+|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
    r"|b=(?=.)(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?)"
)


def _is_node_id(text: str) -> bool:
    parts = NODE_ID.fullmatch(text)
    return parts is not None and int(parts["index"] or 0) < 2**16 and int(parts["number"] or 0) < 2**32


class RemoteNode(Signal):
    node: str


class OpcUaSettings(Settings[SignalT], Generic[SignalT]):
    port: Port = 4840
    certificate: Path | None = None
    private_key: Path | None = None
    username: str | None = None
    password_env: str | None = None
    password_file: Path | None = None

    def within(self, folder: Path) -> Self:
        """The same settings, with their paths counted from `folder`."""
        paths: dict[str, object] = {}
        for key, value in self:
            if isinstance(value, Path):
                paths[key] = folder / value.expanduser()
            elif isinstance(value, list):
                paths[key] = [folder / path.expanduser() for path in value]
        return self.model_copy(update=paths)

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if (self.certificate is None) != (self.private_key is None):
            yield "`certificate` and `private_key` go together. Give both."
        sources = (self.password_env is not None) + (self.password_file is not None)
        if self.username == "" or sources != (self.username is not None):
            yield "give `username` with exactly one of `password_env` and `password_file`."


class OpcUaServerSettings(OpcUaSettings[Signal]):
    serves = True

    period: Seconds = 0.05  # between updates of subscriptions
    trusted: list[Path] | None = None

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.trusted is not None and self.certificate is None:
            yield "`trusted` needs an encrypted channel. Add `certificate` and `private_key`."
        if self.trusted == []:
            yield "trusted: list the clients' certificates, or remove the key to admit any."

    def exposure(self) -> str | None:
        if self.on_loopback:
            return None
        if self.trusted is None and self.username is None:
            return (
                f"there is no security, so anyone who can reach {self.address} can read and command this "
                "simulation. Set `certificate`, and `trusted` or `username`."
            )
        return None if self.certificate else _plain_password(self.address)


class OpcUaClientSettings(OpcUaSettings[RemoteNode], Polled[RemoteNode]):
    path: str = ""  # what follows the port in the server's URL
    server_certificate: Path | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if (self.certificate is None) != (self.server_certificate is None):
            yield "encryption needs `certificate`, `private_key` and `server_certificate`. Give all."
        elif self.certificate is None and "policy" in self.model_fields_set:
            yield "`policy` needs `certificate`, `private_key` and `server_certificate`. Add them."
        writers: dict[str, str] = {}
        for key, signal in self.signals():
            if not _is_node_id(signal.node):
                yield f"{key}: {signal.node!r} is not a node id, such as 'ns=2;i=7' or 'nsu=URI;s=Name'."
            if key.startswith("send.") and writers.setdefault(signal.node, key) != key:
                yield f"{key} and {writers[signal.node]} both write to {signal.node}. Change one."

    def exposure(self) -> str | None:
        plain = self.username and not self.certificate and not self.on_loopback
        return _plain_password(self.address) if plain else None


def _plain_password(address: str) -> str:
    return f"the link to {address} has no encryption, so others may read the password. Set `certificate`."
