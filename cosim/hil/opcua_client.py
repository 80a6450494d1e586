"""The OPC UA client."""

# asyncua's annotations refuse plain numbers and text, and it exports its names only implicitly.
# mypy: disable-error-code="arg-type, attr-defined"

import base64
import uuid
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies

from cosim.hil.credentials import read_credentials
from cosim.hil.link import Link
from cosim.hil.nodes import NODE_ID, OpcUaClientSettings
from cosim.hil.opcua_nodes import variant
from cosim.hil.polling import poll

_MENDS = {
    "BadNodeIdUnknown": "; check `node`",
    "BadTypeMismatch": "; set `type` to the node's",
}
_IDENTIFIERS: dict[str, Callable[[str], Any]] = {"i": int, "s": str, "g": uuid.UUID, "b": base64.b64decode}


async def run(link: Link, settings: OpcUaClientSettings) -> None:
    await poll(link, settings, _Connection(link, settings))


class _Connection:
    # asyncua raises many kinds for a failed connection, cryptography's and a bare Exception among them.
    errors: tuple[type[Exception], ...] = (Exception,)

    def __init__(self, link: Link, settings: OpcUaClientSettings) -> None:
        self._link = link
        self._settings = settings
        self._credentials = read_credentials(settings)
        self._nodes: dict[str, ua.NodeId] = {}
        self._client: Client
        self._most = {"read": len(settings.receive), "write": len(settings.send)}  # nodes in one request

    async def open(self) -> None:
        settings, credentials = self._settings, self._credentials
        identity = credentials.identity
        url = f"opc.tcp://{settings.address}/{settings.path.lstrip('/')}"
        client = self._client = Client(url, settings.timeout, watchdog_intervall=max(settings.timeout, 1.0))
        client.name = client.description = f"cosim {self._link.name}"
        client.application_uri = identity.uri if identity else "urn:cosim:client"
        client.session_timeout = 30_000  # ms; a PLC has few sessions to spare for connections that broke
        if settings.username and credentials.password:
            client.set_user(settings.username)
            client.set_password(credentials.password)
        if identity:
            policy = getattr(security_policies, f"SecurityPolicy{settings.policy}")
            await client.set_security(policy, identity.certificate, identity.key, None, credentials.peers[0])
        await client.connect()
        namespaces = await client.get_namespace_array()  # their order may change when a server restarts
        signals = settings.send | settings.receive
        self._nodes = {name: _node_id(signal.node, namespaces) for name, signal in signals.items()}

    async def close(self) -> None:
        try:
            await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    async def write(self, values: Mapping[str, float]) -> bool:
        data = [ua.DataValue(variant(self._settings.send[name], value)) for name, value in values.items()]
        nodes = [self._nodes[name] for name in values]
        answers = await self._in_parts("write", self._client.uaclient.write_attributes, nodes, data)
        return sum(not self._is_good("write", *pair) for pair in zip(values, answers, strict=True)) == 0

    async def read(self) -> dict[str, object]:
        names = list(self._settings.receive)
        nodes = [self._nodes[name] for name in names]
        answers = await self._in_parts("read", self._client.uaclient.read_attributes, nodes)
        return {
            name: answer.Value.Value if answer.Value else None
            for name, answer in zip(names, answers, strict=True)
            if self._is_good("read", name, answer.StatusCode)
        }

    async def _in_parts(
        self, verb: str, service: Callable[..., Awaitable[Any]], *lists: list[Any]
    ) -> list[Any]:
        """Halve the requests until the server takes them. It need not publish its limits."""
        answers: list[Any] = []
        while (done := len(answers)) < len(lists[0]):
            parts = [items[done : done + self._most[verb]] for items in lists]
            try:
                given = await service(*parts, ua.AttributeIds.Value)
            except ua.uaerrors.BadTooManyOperations:
                if len(parts[0]) == 1:
                    raise
                self._most[verb] = (len(parts[0]) + 1) // 2
                continue
            if len(given) != len(parts[0]):
                raise ConnectionError(f"it gave {len(given)} answers for {len(parts[0])} nodes")
            answers += given
        return answers

    def _is_good(self, verb: str, name: str, status: ua.StatusCode | None) -> bool:
        if status is None or status.is_good():
            return True
        self._link.reject(f"could not {verb} {name} ({status.name}{_MENDS.get(status.name, '')})", [name])
        return False


def _node_id(text: str, namespaces: list[str]) -> ua.NodeId:
    parts = NODE_ID.fullmatch(text)
    assert parts  # the settings were checked
    if parts["uri"] and parts["uri"] not in namespaces:
        raise LookupError(f"it has no namespace {parts['uri']!r}, only {', '.join(namespaces)}")
    index = namespaces.index(parts["uri"]) if parts["uri"] else int(parts["index"] or 0)
    kind, _, name = parts["id"].partition("=")
    return ua.NodeId(_IDENTIFIERS[kind](name), index)
