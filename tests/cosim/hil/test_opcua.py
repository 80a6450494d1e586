import asyncio
import logging
import math
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from cosim.base.errors import SetupError
from cosim.hil import OpcUaClient, OpcUaServer, device
from tests.support.hil import running
from tests.support.waiting import PATIENCE, free_port, until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("patient_devices")]

PASSWORD = "sésame 42"
SIGNALS = {
    "send": {"load": {"unit": "kW", "description": "The island's load"}, "alarm": {"type": "bool"}},
    "receive": {
        "power": {"unit": "MW", "min": -1, "max": 2, "fail_safe": 0},
        "mode": {"type": "int16", "fail_safe": 0},
    },
}
REMOTE = {
    "send": {"power": {"node": "ns=2;s=power"}, "mode": {"node": "nsu=urn:cosim;s=mode", "type": "int16"}},
    "receive": {"load": {"node": "ns=2;s=load", "fail_safe": -1}},
}


@contextmanager
def served(folder, **settings):
    port = free_port()
    plant = device("opcua-server", {"port": port, "watchdog": "1h", **SIGNALS, **settings}, folder)
    with running(plant, load=1234.5) as bench:
        bench.port = port
        yield bench


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    (folder / "trusted").mkdir()
    (folder / "password.txt").write_text(PASSWORD + "\r\n", encoding="utf-8-sig")
    now = datetime.now(UTC)
    for name, days_left in {"plant": 1, "plc": 1, "stranger": 1, "expired": -1}.items():
        key = rsa.generate_private_key(65537, 2048)
        subject = x509.Name.from_rfc4514_string(f"CN={name}")
        certificate = (
            x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
            .not_valid_before(now - timedelta(2))
            .not_valid_after(now + timedelta(days_left))
            .add_extension(
                x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:{name}")]), False
            )
            .sign(key, hashes.SHA256())
        )
        pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
        (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
        (folder / f"{name}-key.pem").write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
        )
        if name in ("plc", "expired"):
            (folder / "trusted" / f"{name}.der").write_bytes(
                certificate.public_bytes(serialization.Encoding.DER)
            )
    return folder


def identity(name):
    return {"certificate": f"{name}.pem", "private_key": f"{name}-key.pem"}


@pytest.fixture(scope="module")
def plain(keys):
    with served(keys) as bench:
        yield bench


@pytest.fixture(scope="module")
def locked(keys):
    login = {"username": "plc", "password_file": "password.txt"}
    with served(keys, **identity("plant"), trusted=["trusted"], **login) as bench:
        yield bench


async def client_of(bench, keys=None, name=None, user=None, password=None):
    client = Client(f"opc.tcp://127.0.0.1:{bench.port}", PATIENCE, watchdog_intervall=PATIENCE)
    if name:
        files = [keys / file for file in identity(name).values()]
        await client.set_security(SecurityPolicyBasic256Sha256, *files)
    if user:
        client.set_user(user)
        client.set_password(password)
    return client


def visit(bench, action, *credentials):
    async def session():
        async with await client_of(bench, *credentials) as client:
            return await action(client)

    return asyncio.run(session())


def write(name, value, attribute=ua.AttributeIds.Value):
    data = value if isinstance(value, ua.DataValue) else ua.DataValue(value)
    return lambda client: client.get_node(f"ns=2;s={name}").write_attribute(attribute, data)


def test_nodes_are_browsable_with_units_and_ranges(plain):
    async def browse(client):
        folder = await client.nodes.objects.get_child("2:plc")
        nodes = {(await node.read_browse_name()).Name: node for node in await folder.get_children()}
        assert list(nodes) == ["load", "alarm", "power", "mode"]
        assert await nodes["load"].read_value() == 1234.5
        assert (await nodes["load"].read_description()).Text == "The island's load"
        unit = await (await nodes["load"].get_child("0:EngineeringUnits")).read_value()
        assert (unit.DisplayName.Text, unit.UnitId) == ("kW", 4937556)  # from the OPC Foundation's table
        assert await (await nodes["power"].get_child("0:EURange")).read_value() == ua.Range(-1, 2)
        assert await nodes["power"].read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
        assert await nodes["mode"].read_data_type_as_variant_type() == ua.VariantType.Int16
        return [
            name
            for name, node in nodes.items()
            if ua.AccessLevel.CurrentWrite in await node.get_access_level()
        ]

    assert visit(plain, browse) == ["power", "mode"]


def test_subscribers_see_new_values(plain):
    async def subscribe(client):
        changes = asyncio.Queue()
        handler = SimpleNamespace(datachange_notification=lambda _, value, __: changes.put_nowait(value))
        await client.get_node("ns=2;s=alarm").read_value()  # or it may not yet hold the first step's value
        subscription = await client.create_subscription(10, handler)
        await subscription.subscribe_data_change(client.get_node("ns=2;s=alarm"))
        first = await asyncio.wait_for(changes.get(), PATIENCE)
        plain.step(alarm=1.0)
        return first, await asyncio.wait_for(changes.get(), PATIENCE)

    assert visit(plain, subscribe) == (False, True)


def test_a_deadband_counts_from_the_last_value_reported(plain):
    async def subscribe(client):
        changes, load = [], client.get_node("ns=2;s=load")
        handler = SimpleNamespace(datachange_notification=lambda _, value, __: changes.append(value))
        subscription = await client.create_subscription(10, handler)
        for value in [*range(-50, -13, 6), 1234.5]:
            plain.step(load=value)
            assert await load.read_value() == value
            if value == -50:
                await subscription.deadband_monitor(load, 10, queuesize=100)
        await asyncio.to_thread(until, lambda: 1234.5 in changes)
        return changes

    assert visit(plain, subscribe) == [-50, -38, -26, -14, 1234.5]


@pytest.mark.parametrize(
    ("action", "status"),
    [
        (write("power", math.nan), "BadOutOfRange"),
        (write("power", 2.5), "BadOutOfRange"),
        (write("power", "1"), "BadTypeMismatch"),
        (write("power", [1.0]), "BadTypeMismatch"),
        (write("power", None), "BadTypeMismatch"),
        (write("power", ua.DataValue(1.0, ua.StatusCode(ua.StatusCodes.BadSensorFailure))), "BadWriteNot"),
        (write("load", 1.0), "BadNotWritable"),
        (write("power.EURange", ua.Range(0, 9)), "BadNotWritable"),
        (write("power", ua.LocalizedText("x"), ua.AttributeIds.DisplayName), "BadNotWritable"),
    ],
)
def test_a_bad_write_gets_a_status_and_changes_nothing(plain, action, status):
    visit(plain, write("power", 1.5))
    before = plain.step()
    assert (before["power"], before["connected"]) == (1.5, True)
    with pytest.raises(ua.UaStatusCodeError, match=status):
        visit(plain, action)
    assert plain.step() == {**before, "rejected": before["rejected"] + 1}
    assert visit(plain, lambda client: client.get_node("ns=2;s=power").read_value()) == 1.5


def test_clients_cannot_change_the_address_space(plain):
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        visit(plain, lambda client: client.get_node("ns=2;s=load").delete())
    with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
        visit(plain, write("load", 1.0), None, None, "admin", "admin")


@pytest.mark.parametrize(
    "credentials",
    [
        ("plc", None, None),
        ("plc", "plc", "wrong"),
        ("plc", "plc", ""),
        ("plc", "admin", PASSWORD),
        ("stranger", "plc", PASSWORD),
        ("expired", "plc", PASSWORD),
    ],
)
def test_a_locked_server_wants_both_certificate_and_password(locked, keys, credentials):
    visit(locked, write("power", 0.5), keys, "plc", "plc", PASSWORD)
    with pytest.raises((ua.uaerrors.BadUserAccessDenied, ua.uaerrors.BadIdentityTokenRejected)):
        visit(locked, write("power", 1.0), keys, *credentials)
    assert locked.step()["power"] == 0.5


def test_the_plain_channel_of_a_locked_server_is_for_discovery_alone(locked, keys, monkeypatch):
    monkeypatch.setattr(Client, "find_endpoint", staticmethod(lambda endpoints, *_: endpoints[0]))
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        visit(locked, write("power", 1.0), keys, None, "plc", PASSWORD)

    async def with_the_token_of(member):
        other = await client_of(locked)
        await other.connect_sessionless()
        try:
            other.uaclient.session.restore_authentication_token(member.uaclient.session.authentication_token)
            with pytest.raises(ua.UaStatusCodeError):
                await other.activate_session()
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await write("power", 1.0)(other)
        finally:
            await other.disconnect_sessionless()

    visit(locked, with_the_token_of, keys, "plc", "plc", PASSWORD)
    assert locked.step()["power"] != 1.0


def secure_client(bench, keys, **changes):
    settings = {"port": bench.port, "timeout": PATIENCE, "watchdog": "1h", **REMOTE, **identity("plc")}
    settings |= {"server_certificate": "plant.pem", "username": "plc", "password_env": "PLC_PASSWORD"}
    return device("opcua-client", settings | changes, keys)


@pytest.mark.parametrize(
    ("mode", "policy"), list(enumerate(["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"], 1))
)
def test_our_client_logs_in_and_keeps_the_password_to_itself(locked, keys, mode, policy, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "cosim")
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    component = secure_client(locked, keys, policy=policy)
    with running(component, "meter", power=0.25, mode=mode) as meter:
        meter.step_until(connected=True, load=1234.5, rejected=0)
        locked.step_until(power=0.25, mode=mode)
    assert PASSWORD not in caplog.text + repr(vars(component))


def test_our_client_says_why_it_cannot_log_in(locked, keys, monkeypatch, caplog):
    monkeypatch.setenv("PLC_PASSWORD", "guess")
    with running(secure_client(locked, keys), "meter") as meter:
        until(lambda: "BadUserAccessDenied" in caplog.text)
        assert not meter.step()["connected"]
    assert "guess" not in caplog.text


def test_our_client_refuses_a_server_with_another_certificate(locked, keys, monkeypatch, caplog):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    with running(
        secure_client(locked, keys, server_certificate="stranger.pem", timeout=0.5), "meter"
    ) as meter:
        until(lambda: "cannot talk to" in caplog.text)
        assert not meter.step()["connected"]


def test_a_password_can_be_required_without_certificates(keys, caplog):
    with served(keys, username="plc", password_file="password.txt") as bench:
        for user, password in [(None, None), ("plc", "wrong")]:
            with pytest.raises(ua.UaStatusCodeError, match=r"BadIdentityTokenRejected|BadUserAccessDenied"):
                visit(bench, write("power", 1.0), None, None, user, password)
        visit(bench, write("power", 2.0), None, None, "plc", PASSWORD)
        assert bench.step()["power"] == 2.0
    assert "refused a client: wrong user name or password" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (identity("absent"), "cannot read"),
        (identity("expired"), "valid only from"),
        ({**identity("plant"), "private_key": "plc-key.pem"}, "is not the key of"),
        ({**identity("plant"), "private_key": "plant.pem"}, "Give an RSA key"),
        ({**identity("plant"), "trusted": ["password.txt"]}, "is not a certificate"),
        ({"username": "plc", "password_env": "COSIM_NOT_SET"}, "is not set"),
    ],
)
def test_bad_credentials_are_refused_at_the_start(keys, settings, message):
    component = device("opcua-server", {"port": free_port(), **SIGNALS, **settings}, keys)
    for start in (component.check, lambda: component.instantiate("plc")):
        with pytest.raises(SetupError, match=message):
            start()


def test_a_client_reports_what_the_server_refuses(plain, caplog):
    send = {"mode": {"node": "ns=2;s=mode"}}
    receive = {**REMOTE["receive"], "absent": {"node": "ns=2;i=99", "fail_safe": 7}}
    client = OpcUaClient(port=plain.port, timeout=PATIENCE, watchdog="1h", send=send, receive=receive)
    with running(client, "meter") as meter:
        assert meter.step_until(load=1234.5)["absent"] == 7
        until(lambda: "could not write" in caplog.text)
    assert "could not write mode (BadTypeMismatch; set `type`" in caplog.text
    assert "could not read absent (BadNodeIdUnknown" in caplog.text


def test_a_client_goes_fail_safe_and_finds_a_restarted_server(watchdog_clock):
    port = free_port()
    with running(
        OpcUaClient(port=port, period="20ms", timeout="3s", watchdog="0.5s", **REMOTE), "meter"
    ) as meter:
        for load in (1.0, 2.0):
            with running(OpcUaServer(port=port, **SIGNALS), load=load):
                meter.step_until(connected=True, load=load)
            assert meter.step_until_silent(watchdog_clock)["load"] == -1
