import math
import re
import shutil
import socket
import struct
import subprocess
import threading
from contextlib import closing, contextmanager

import pytest
from pymodbus.client import ModbusTcpClient

from cosim.hil import ModbusClient, ModbusServer
from tests.support.hil import register, running
from tests.support.waiting import PATIENCE, free_port, until

pytestmark = pytest.mark.usefixtures("patient_devices")

MEASUREMENTS = {
    "load": register("input", 0, "float32"),
    "swapped": register("input", 2, "float32", word_order="little"),
    "energy": register("input", 4, "int32"),
    "soc": register("input", 6, "uint16", scale=0.001),
    "cold": register("input", 7, "int16", scale=0.1),
    "far": register("input", 0, "uint16", unit_id=7),
    "alarm": register("discrete", 17),
    "status": register("holding", 5, "uint16"),
}
COMMANDS = {
    "power": register("holding", 0, "float32", min=-100, max=100),
    "mode": register("holding", 2, "uint16", max=2),
    "count": register("holding", 3, "int32", word_order="little"),
    "run": register("coil", 3),
}
VALUES = {
    **{"load": 1234.5, "swapped": -0.15625, "energy": -100_000, "soc": 0.875, "cold": -12.3},
    **{"far": 42, "alarm": True, "status": 9},
}
ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY, NO_SUCH_UNIT = 2, 3, 6, 11


def received(signals):
    return {name: {**signal, "fail_safe": 0} for name, signal in signals.items()}


def plant(port, **settings):
    settings = {"watchdog": "1h", "send": MEASUREMENTS, "receive": received(COMMANDS), **settings}
    return ModbusServer(port=port, **settings)


def controller(port, **settings):
    settings = {"watchdog": "1h", "send": COMMANDS, "receive": received(MEASUREMENTS), **settings}
    return ModbusClient(port=port, **{"period": "5ms", "timeout": PATIENCE, **settings})


def words(number):
    return list(struct.unpack(">2H", struct.pack(">f", number)))


def connect(port):
    return ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE)


@contextmanager
def served(**settings):
    port = free_port()
    with running(plant(port, **settings), **VALUES) as bench, connect(port) as peer:
        yield bench, peer


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
def test_mbpoll_reads_and_writes_the_same_numbers():
    port = free_port()

    def mbpoll(options, *values):
        command = f"mbpoll -1 -0 -o 10 -p {port} {options} 127.0.0.1 --".split() + list(values)
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        return re.findall(r"^\[\d+\]:\s+(.+)$", done.stdout, re.MULTILINE)

    with running(plant(port), **VALUES) as bench:
        assert mbpoll("-t 3:float -B -r 0") == ["1234.5"]
        assert mbpoll("-t 3:float -r 2") == ["-0.15625"]
        assert mbpoll("-t 3:int -B -r 4") == ["-100000"]
        assert mbpoll("-t 3 -r 6 -c 2") == ["875", "65413 (-123)"]
        assert mbpoll("-t 3 -r 0 -a 7") == ["42"]
        assert mbpoll("-t 1 -r 16 -c 3") == ["0", "1", "0"]
        mbpoll("-t 4:float -B -r 0", "-62.5")
        mbpoll("-t 4 -r 2", "2")
        mbpoll("-t 4:int -r 3", "-70000")
        mbpoll("-t 0 -r 3", "1")
        assert bench.step() == {
            **{"power": -62.5, "mode": 2, "count": -70000, "run": True},
            **{"connected": True, "saturated": 0, "rejected": 0},
        }


@pytest.mark.parametrize(
    ("request_of", "code"),
    [
        (lambda peer: peer.write_registers(0, words(math.nan)), ILLEGAL_VALUE),
        (lambda peer: peer.write_registers(0, words(math.inf)), ILLEGAL_VALUE),
        (lambda peer: peer.write_registers(0, words(100.1)), ILLEGAL_VALUE),
        (lambda peer: peer.write_registers(0, [*words(7), 3]), ILLEGAL_VALUE),
        (lambda peer: peer.write_register(0, 1), ILLEGAL_ADDRESS),
        (lambda peer: peer.write_registers(1, [1, 1]), ILLEGAL_ADDRESS),
        (lambda peer: peer.mask_write_register(address=1, and_mask=0, or_mask=1), ILLEGAL_ADDRESS),
        (lambda peer: peer.write_register(5, 1), ILLEGAL_ADDRESS),
        (lambda peer: peer.write_registers(3, [1, 1, 1]), ILLEGAL_ADDRESS),
        (lambda peer: peer.write_coils(3, [True, True]), ILLEGAL_ADDRESS),
        (lambda peer: peer.read_input_registers(1, count=1), ILLEGAL_ADDRESS),
        (lambda peer: peer.read_input_registers(50, count=2), ILLEGAL_ADDRESS),
        (lambda peer: peer.write_register(2, 1, device_id=3), NO_SUCH_UNIT),
    ],
)
def test_a_bad_request_gets_an_exception_and_changes_nothing(request_of, code):
    with served() as (bench, peer):
        peer.write_registers(0, [*words(5), 1])
        before = bench.step()
        assert (before["power"], before["mode"]) == (5, 1)
        assert request_of(peer).exception_code == code
        assert bench.step() == {**before, "rejected": 1}
        assert peer.read_holding_registers(0, count=7).registers == [*words(5), 1, 0, 0, 9, 0]


@pytest.mark.parametrize(
    ("request_hex", "answer_hex", "mode"),
    [
        ("17 0002 0001 0002 0001 02 0002", "17 02 0002", 2),  # the write comes before the read
        ("17 0064 0001 0002 0001 02 0002", "97 02", 0),  # nothing is at the address to read
        ("17 0001 0001 0002 0001 02 0002", "97 02", 0),  # half a value
        ("17 0002 0000 0002 0001 02 0002", "97 03", 0),
        ("17 0002 0001 0002 0001 02 0003", "97 03", 0),
        ("14 07 06 0001 0000 0002", "94 01", 0),
        ("15 09 06 0001 0000 0001 1234", "95 01", 0),
        ("18 0000", "98 01", 0),
        *((f"{code:02x}", f"{code + 128:02x} 01", 0) for code in (7, 11, 12, 17, 65)),
        ("2b 0e 01 00", "ab 01", 0),
        ("08 0004 0000", "88 01", 0),
        ("08 0000 1234", "08 0000 1234", 0),
        ("05 0003 1234", "85 03", 0),
        ("06 0002", "86 03", 0),
    ],
)
def test_raw_requests_get_the_answers_of_the_specification(request_hex, answer_hex, mode):
    port, request = free_port(), bytes.fromhex(request_hex)
    with running(plant(port), **VALUES) as bench, socket.create_connection(("127.0.0.1", port)) as peer:
        peer.sendall(struct.pack(">HHHB", 7, 0, len(request) + 1, 1) + request)
        with peer.makefile("rb") as stream:
            transaction, _, length, _ = struct.unpack(">HHHB", stream.read(7))
            assert (transaction, stream.read(length - 1)) == (7, bytes.fromhex(answer_hex))
        assert (bench.step()["mode"], bench.step()["run"]) == (mode, False)


def test_values_out_of_range_saturate_and_are_reported(caplog):
    with served() as (bench, peer):
        assert bench.step(soc=-1, cold=1e6)["saturated"] == 2
        assert peer.read_input_registers(6, count=2).registers == [0, 32767]
    assert "cold = 1000000 saturates: it can carry -3276.8 to 3276.7" in caplog.text


def test_a_server_invents_no_values_before_the_run_has_them():
    port = free_port()
    instance = plant(port).instantiate("plc")
    try:
        instance.enter_initialization(0.0, None)
        instance.exit_initialization()
        with connect(port) as peer:
            assert peer.read_input_registers(0, count=2).exception_code == BUSY
    finally:
        instance.close()


def test_values_never_tear_in_either_direction():
    send = {name: register("input", 2 * i, "uint32") for i, name in enumerate("ab")}
    receive = received({name: register("holding", 2 * i, "uint32") for i, name in enumerate("cd")})
    read = []

    def exchange(peer):
        while len(read) < 200 or read[-1] == read[0]:  # until the steps have had their turn too
            peer.write_registers(0, [(len(read) + 1) % 65536] * 4)
            read.append(peer.read_input_registers(0, count=4).registers)

    port = free_port()
    with running(plant(port, send=send, receive=receive)) as bench, connect(port) as peer:
        thread = threading.Thread(target=exchange, args=[peer], daemon=True)
        thread.start()
        n = 0
        while thread.is_alive():
            n = (n + 1) % 65536
            outputs = bench.step(a=n * 0x10001, b=n * 0x10001)
            assert outputs["c"] == outputs["d"]
            assert outputs["c"] % 0x10001 == 0
        assert bench.step()["c"] == len(read) % 65536 * 0x10001
    assert all(len(set(four)) == 1 for four in read)
    assert len({four[0] for four in read}) > 1


def test_a_peer_that_only_reads_goes_fail_safe_until_it_writes_again(watchdog_clock):
    with served(watchdog="0.2s") as (bench, peer):
        for _ in range(2):
            peer.write_register(2, 2)
            watchdog_clock.now += 0.15
            assert (bench.step()["mode"], peer.read_holding_registers(2).registers) == (2, [2])
            watchdog_clock.now += 0.15
            assert peer.read_holding_registers(2).registers == [0]
            assert (bench.step()["connected"], bench.step()["mode"]) == (False, 0)


@pytest.mark.parametrize("single_writes", [False, True])
def test_client_and_server_exchange_every_table(single_writes):
    port = free_port()
    commands = {"power": -7.5, "mode": 2, "count": -70000, "run": True}
    client = controller(port, single_writes=single_writes, wait=PATIENCE)
    with running(plant(port), **VALUES) as server, running(client, "meter", **commands) as meter:
        assert meter.first == {**VALUES, "connected": True, "saturated": 0, "rejected": 0}
        server.step_until(**commands, connected=True, saturated=0, rejected=0)


def test_a_client_writes_nothing_before_its_first_step():
    port = free_port()
    with running(plant(port)) as server:
        instance = controller(port, wait=PATIENCE).instantiate("meter")
        with closing(instance):
            instance.enter_initialization(0.0, None)
            instance.exit_initialization()  # returns after a whole poll
            assert not server.step()["connected"]


@pytest.mark.slow
def test_a_client_finds_a_late_device_and_one_that_returns(caplog, watchdog_clock):
    port = free_port()
    with running(controller(port, watchdog="0.3s", timeout="2s"), "meter") as meter:
        until(lambda: "cannot talk to" in caplog.text)
        for load in (1.0, 2.0):
            with running(plant(port), load=load):
                meter.step_until(connected=True, load=load)
            assert meter.step_until_silent(watchdog_clock)["load"] == 0


def test_a_client_reports_refusals_and_rejects_unfit_readings(caplog):
    port = free_port()
    receive = {"load": {**MEASUREMENTS["load"], "max": 1000}, "soc": MEASUREMENTS["soc"]}
    receive = received({**receive, "absent": register("input", 40, "int16")})
    client = controller(port, send={"status": MEASUREMENTS["status"]}, receive=receive)
    with running(plant(port), **VALUES), running(client, "meter") as meter:
        until(lambda: "refused to write" in caplog.text)
        outputs = meter.step_until(soc=0.875)
    assert (outputs["load"], outputs["absent"]) == (0, 0)
    assert outputs["rejected"] >= 3
    for message in ("refused to write status", "refused to read absent", "load: 1234.5 is outside"):
        assert caplog.text.count(message) == 1


def test_a_client_leaves_the_device_at_its_exit_values():
    port = free_port()
    client = controller(port, send={"power": {**COMMANDS["power"], "on_exit": -1}})
    with running(plant(port)) as server:
        with running(client, "meter", power=50):
            server.step_until(power=50)
        assert server.step()["power"] == -1
