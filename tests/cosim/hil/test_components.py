import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from cosim.base.errors import RunError, SetupError
from cosim.hil import ModbusClient, ModbusServer, OpcUaClient, OpcUaServer, device
from tests.support.hil import register, running
from tests.support.waiting import free_port, until

WORD = register("holding", 0, "int16")
SIGNAL = {ModbusServer: WORD, ModbusClient: WORD, OpcUaServer: {}, OpcUaClient: {"node": "ns=2;s=x"}}


@pytest.fixture
def taken_port():
    """It takes connections, and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


def test_signals_become_variables():
    plc = device(
        "modbus-server",
        {
            "send": {"load": register("input", 0, "int16", unit="kW"), "on": register("discrete", 0)},
            "receive": {
                "mode": register("holding", 0, "uint16", max=2, fail_safe=1),
                "power": register("holding", 1, "int16", scale=0.1, unit="kW", min=-5, fail_safe=0),
            },
        },
        Path(),
    )
    description = plc.description
    assert plc.external
    assert description.sampled
    assert description.names("input") == ["load", "on"]
    assert description.names("output") == ["mode", "power", "connected", "saturated", "rejected"]
    mode, power = description.variables["mode"], description.variables["power"]
    assert (mode.type, mode.start, mode.max) == (int, 1, 2)
    assert (power.type, power.unit, power.min) == (float, "kW", -5)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("modbus", {}, "Did you mean 'modbus-"),
        ("modbus-server", {}, "no signals"),
        ("modbus-server", {"prot": 1}, "Did you mean 'port'"),
        ("modbus-server", {"port": 70000}, "port"),
        ("modbus-server", {"watchdog": "soon"}, "not a duration"),
        ("modbus-server", {"send": {"a": {**WORD, "scael": 2}}}, "Did you mean 'scale'"),
        ("modbus-server", {"send": {"a": {**WORD, "scale": 0}}}, "cannot be 0"),
        ("modbus-server", {"send": {"a": register("input", 0)}}, "send.a: add `type`"),
        ("modbus-server", {"send": {"a": register("coil", 0, "int16")}}, "holds bits"),
        ("modbus-server", {"send": {"a": register("input", 65535, "int32")}}, "past the last"),
        ("modbus-server", {"send": {"connected": WORD}}, "choose a name"),
        ("modbus-server", {"send": {"a": {**WORD, "min": 2, "max": 1}}}, "leave no value"),
        ("modbus-server", {"send": {"a": {**WORD, "on_exit": 0}}}, "that a client sends"),
        ("modbus-server", {"receive": {"a": WORD}}, "add `fail_safe`"),
        ("modbus-server", {"receive": {"a": {**WORD, "max": 2, "fail_safe": 3}}}, "fail_safe 3 is outside"),
        ("modbus-server", {"receive": {"a": register("discrete", 0, fail_safe=False)}}, "cannot write"),
        ("modbus-server", {"send": {"a": WORD}, "heartbeat": "a"}, "is not received"),
        (
            "modbus-server",
            {"send": {"a": register("holding", 4, "float32")}, "receive": {"b": {**WORD, "address": 5}}},
            r"send.a \(4 to 5\) overlaps receive.b \(address 5\)",
        ),
        ("modbus-client", {"send": {"a": register("input", 0, "int16")}}, "cannot write"),
        ("modbus-client", {"send": {"a": WORD}, "period": "2s"}, "between polls"),
        ("modbus-client", {"send": {"a": WORD}, "host": "127.0.0.1:502"}, "port goes in"),
        ("opcua-client", {"send": {"a": {"node": "Load"}}}, "not a node id"),
        ("opcua-client", {"send": {"a": {"node": "i=4294967296"}}}, "not a node id"),
        ("opcua-client", {"send": {"a": {"node": "ns=65536;i=1"}}}, "not a node id"),
        ("opcua-client", {"send": {"a": {"node": "b=AQI"}}}, "not a node id"),
        ("modbus-server", {"send": {"a": {**WORD, "type": "uint8"}}}, "Use uint16"),
        ("opcua-client", {"send": {"a": {"node": "i=1"}, "b": {"node": "i=1"}}}, "both write"),
        ("opcua-client", {"certificate": "a", "private_key": "b"}, "server_certificate"),
        ("opcua-server", {"username": "plc"}, "password_env"),
        ("opcua-server", {"password_env": "X"}, "username"),
        ("opcua-server", {"trusted": ["a.der"]}, "encrypted channel"),
        ("opcua-server", {"trusted": []}, "list the clients"),
    ],
)
def test_bad_settings_are_named(kind, settings, message):
    with pytest.raises(SetupError, match=message):
        device(kind, settings, Path())


def test_a_password_in_the_settings_is_refused_and_not_repeated():
    with pytest.raises(SetupError, match="password_env") as caught:
        OpcUaServer(send={"x": {}}, username="plc", password="open sesame")
    assert "sesame" not in str(caught.value)


def test_one_address_may_serve_in_other_tables_and_units():
    send = {"a": WORD, "b": {**WORD, "table": "input"}, "c": {**WORD, "unit_id": 2}}
    assert ModbusServer(send=send).fingerprint() != ModbusServer(send=send, unit_id=3).fingerprint()
    with pytest.raises(SetupError, match="overlaps"):
        ModbusServer(send=send, unit_id=2)


@pytest.mark.slow
def test_without_the_extra_only_running_fails():
    script = """
import sys
sys.modules.update(pymodbus=None, asyncua=None, cryptography=None)
from cosim.base.errors import SetupError
from cosim.hil import ModbusServer, OpcUaServer
for plc in ModbusServer(send={"x": {"table": "coil", "address": 0}}), OpcUaServer(send={"x": {}}):
    try:
        plc.instantiate("plc")
    except SetupError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.count("pip install 'cosim-fmi[hil]'") == 2


@pytest.mark.parametrize("server", [ModbusServer, OpcUaServer])
@pytest.mark.parametrize(("host", "warns"), [({}, False), ({"host": "0.0.0.0"}, True)])
def test_a_port_in_use_is_named_and_only_a_wide_host_warns(server, host, warns, taken_port, caplog):
    with pytest.raises(SetupError, match=rf":{taken_port}: the port is in use.*--set plc.port="):
        server(port=taken_port, send={"x": SIGNAL[server]}, **host).instantiate("plc")
    assert ("no security" in caplog.text) == warns


@pytest.mark.parametrize("client", [ModbusClient, OpcUaClient])
def test_a_mute_device_holds_up_neither_steps_nor_closing(client, taken_port):
    before = set(threading.enumerate())
    component = client(port=taken_port, timeout="1h", receive={"x": {**SIGNAL[client], "fail_safe": 3}})
    with running(component) as bench:
        for _ in range(1000):
            assert bench.step() == {"x": 3, "connected": False, "saturated": 0, "rejected": 0}
    bench.instance.close()
    until(lambda: set(threading.enumerate()) <= before)


def test_waiting_for_a_peer_that_never_comes_fails():
    plc = ModbusServer(port=free_port(), wait="20ms", send={"x": WORD})
    with pytest.raises(RunError, match="no sign of life"), running(plc):
        pass


def test_a_crash_of_the_network_thread_ends_the_run(monkeypatch, taken_port):
    monkeypatch.setattr("cosim.hil.modbus_client._Connection.open", lambda _: 1 / 0)
    client = ModbusClient(port=taken_port, send={"x": WORD})
    with pytest.raises(RunError, match="ZeroDivisionError"), running(client) as bench:
        bench.step_until(connected=True)
