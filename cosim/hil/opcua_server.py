"""The OPC UA server: who may connect, and what they may write."""

# asyncua's annotations refuse plain numbers and text, and it exports its names only implicitly.
# mypy: disable-error-code="arg-type, attr-defined"

import asyncio
import hmac
from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType, ServerItemCallback
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.uacrypto import x509_from_der
from asyncua.server.address_space import AddressSpace, AttributeService
from asyncua.server.internal_server import InternalServer
from asyncua.server.user_managers import UserManager

from cosim.hil.credentials import Credentials, der, is_current, read_credentials
from cosim.hil.link import Link
from cosim.hil.nodes import VARIANT_TYPES, OpcUaServerSettings
from cosim.hil.opcua_nodes import add_nodes, variant
from cosim.hil.opcua_subscriptions import Subscriptions
from cosim.hil.worker import cannot_listen

_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
_OURSELVES = User(UserRole.Admin)


async def run(link: Link, settings: OpcUaServerSettings) -> None:
    credentials = read_credentials(settings)
    identity = credentials.identity
    server = Server(_Core(_Doorkeeper(link, settings, credentials)))
    await server.init()
    server.set_endpoint(f"opc.tcp://{settings.address}")
    server.set_server_name(f"cosim {link.name}")
    await server.set_application_uri(identity.uri if identity else "urn:cosim:server")
    server.set_security_policy(_ENCRYPTED if identity else [ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.UserNameIdentityToken if settings.username else ua.AnonymousIdentityToken])
    if identity:
        await server.load_certificate(identity.certificate, "der")
        await server.load_private_key(identity.key, format="der")
    values = _Values(server.iserver.aspace, link, settings, await add_nodes(server, link.name, settings))
    server.iserver.attribute_service = values
    server.subscribe_server_callback(CallbackType.PreRead, values.before_read)
    await values.refresh()
    try:
        await server.start()
    except OSError as error:
        raise cannot_listen(link.name, settings, error) from None
    try:
        link.ready.set()
        while True:
            await asyncio.sleep(settings.period)
            await values.refresh()
            if server.iserver.asyncio_transports and server.iserver.subscription_service.subscriptions:
                link.touch()
    finally:
        if clock := server.iserver.time_task:  # stop() would wait out its sleep of a second
            clock.cancel()
            server.iserver.time_task = None
        await server.stop()


class _Core(InternalServer):
    """Without two services that asyncua offers to clients that have not logged in."""

    def __init__(self, users: UserManager) -> None:
        super().__init__(users)
        self.subscription_service = self.isession.subscription_service = Subscriptions(self.aspace, self)

    def lookup_external_session(self, auth_token: ua.NodeId) -> None:
        # asyncua's session tokens are consecutive numbers, and a channel that names one keeps that session
        # even when its login fails. So a new channel must start a new session.
        return None

    def register_server(self, *_: Any, **__: Any) -> None:
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)


class _Doorkeeper(UserManager):
    def __init__(self, link: Link, settings: OpcUaServerSettings, credentials: Credentials) -> None:
        self._link = link
        self._settings = settings
        self._password = credentials.password
        self._trusted = credentials.peers

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        if refusal := self._refusal(username, password, certificate):
            self._link.warn(refusal, f"refused a client: {refusal}.")
            return None
        self._link.met = True
        return User(UserRole.User)

    def _refusal(self, username: str | None, password: str | None, certificate: bytes | None) -> str | None:
        # asyncua opens a plain channel for discovery whatever the policies, and would log a client in on it.
        if self._settings.certificate and not certificate:
            return "its channel is not encrypted"
        if self._trusted:
            shown = x509_from_der(certificate)
            if der(shown) not in self._trusted:
                return "its certificate is not in `trusted`"
            if not is_current(shown):
                return "its certificate is out of date"
        if self._password is not None:
            matches = hmac.compare_digest((password or "").encode(), self._password.encode())
            if not matches or username != self._settings.username:
                return "wrong user name or password"
        return None


class _Values(AttributeService):
    """Keeps the nodes up with the link, and passes clients' writes to it."""

    def __init__(
        self, space: AddressSpace, link: Link, settings: OpcUaServerSettings, nodes: dict[str, ua.NodeId]
    ) -> None:
        super().__init__(space)
        self._link = link
        self._signals = settings.send | settings.receive
        self._nodes = nodes
        self._writable = {nodes[name]: name for name in settings.receive}
        self._shown: dict[str, float | None] = {}

    async def refresh(self) -> None:
        values = {**(self._link.sent or {}), **self._link.held()}
        now = datetime.now(UTC)
        for name, node in self._nodes.items():
            value = values.get(name)
            if name in self._shown and self._shown[name] == value:
                continue
            self._shown[name] = value
            if value is None:
                data = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadWaitingForInitialData))
            else:
                data = ua.DataValue(
                    variant(self._signals[name], value), SourceTimestamp=now, ServerTimestamp=now
                )
            await self._aspace.write_attribute_value(node, ua.AttributeIds.Value, data)

    async def before_read(self, event: ServerItemCallback, _: object) -> None:
        if event.is_external:
            self._link.touch()
            await self.refresh()

    async def write(self, params: ua.WriteParameters, user: User = _OURSELVES) -> list[ua.StatusCode]:
        if user.role == UserRole.Admin:  # never a client
            return await super().write(params, user)
        checked: dict[str, float] = {}
        answers = [ua.StatusCode(self._check(item, checked)) for item in params.NodesToWrite]
        self._link.accept(checked)
        return answers

    def _check(self, item: ua.WriteValue, checked: dict[str, float]) -> int:
        """The status code for one write. A good value is added to `checked`."""
        name = self._writable.get(item.NodeId)
        if name is None or item.AttributeId != ua.AttributeIds.Value:
            node = item.NodeId.to_string()
            self._link.reject(f"refused a write to {node!r:.80}: only values under `receive` can be written")
            return ua.StatusCodes.BadNotWritable
        given, wanted = item.Value.Value, VARIANT_TYPES[self._signals[name].type]
        if item.Value.StatusCode is not None and not item.Value.StatusCode.is_good():
            self._link.reject(f"rejected a value of {name}: its quality is not good", [name])
            return ua.StatusCodes.BadWriteNotSupported
        if given is None or given.VariantType.name != wanted or given.is_array or item.IndexRange:
            self._link.reject(f"rejected a value of {name}: it must be one {wanted}", [name])
            return ua.StatusCodes.BadTypeMismatch
        value = self._link.check(name, given.Value)
        if value is None:
            return ua.StatusCodes.BadOutOfRange
        checked[name] = value
        return ua.StatusCodes.Good
