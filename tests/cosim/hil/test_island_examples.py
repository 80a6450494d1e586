"""examples/hil: the island plant, with its EMS in another process."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from asyncua.sync import Client
from pandas.testing import assert_frame_equal
from pymodbus.client import ModbusTcpClient

from cosim import Result
from orchestrator import load_scenario
from tests.support.hil import PATIENCE, free_port, until

EXAMPLES = Path(__file__).parents[3] / "examples" / "hil"
TOLERANCE = {
    "diesel.energy": 0.0001,
    "diesel.fuel": 0.0001,
    "battery.charged_energy": 0.01,
    "battery.discharged_energy": 0.01,
}

pytestmark = pytest.mark.parametrize("protocol", ["modbus", "opcua"])


@contextmanager
def process(*command):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as child:
        try:
            yield child
        finally:
            child.kill()


def plc(protocol, port, pause):
    return process(sys.executable, EXAMPLES / f"{protocol}_plc.py", "127.0.0.1", port, "--pause", pause)


@contextmanager
def scan_counter(protocol, port):
    if protocol == "modbus":
        with ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE) as client:
            yield lambda: client.read_holding_registers(3).registers[0]
    else:
        with Client(f"opc.tcp://127.0.0.1:{port}", timeout=PATIENCE, watchdog_intervall=PATIENCE) as client:
            yield client.get_node("ns=2;s=scan").read_value


@pytest.fixture(scope="module")
def in_process():
    return load_scenario("island", stop="1d", set={"site.forecast": "perfect"}).run().final


def test_the_plc_gives_the_results_of_the_ems_in_the_process(protocol, in_process):
    """In place of a clock, which a busy machine cannot keep, the PLC may lag by up to 5 simulated minutes."""
    port = free_port()
    scenario = load_scenario(
        EXAMPLES / f"island_{protocol}.toml", set={"ems.port": port, "ems.watchdog": "1h"}
    )
    with plc(protocol, port, 0.003), scenario.start() as sim, scan_counter(protocol, port) as scans:
        while not sim.ended:
            sim.advance("5min")
            fresh = scans() + 2  # the scan under way may have read the old values
            until(lambda fresh=fresh: scans() >= fresh)
        assert (sim["ems.rejected"], sim["ems.saturated"]) == (0, 0)
        for name, tolerance in TOLERANCE.items():
            assert in_process[name] > 50
            assert sim[name] == pytest.approx(in_process[name], rel=tolerance), name


def test_a_killed_plc_means_fail_safe_then_recovery_and_the_run_replays(protocol, cosim_command, tmp_path):
    port, scenario, out = free_port(), tmp_path / "no_plan.toml", tmp_path / "run"
    # With no diesel plan the EMS always asks for power, so a request of 0 can only be the fail-safe.
    scenario.write_text(
        f"base = '{EXAMPLES / f'island_{protocol}.toml'}'\n"
        "run.stop = '7d'\n"
        "connections = { 'ems.setpoint' = false, 'ems.ceiling' = false }\n"
    )
    log, seen = out / "devices.jsonl", 0

    def await_outputs(condition, *processes):
        """Follow what the run has taken from the device, from where the last wait ended."""

        def reached():
            nonlocal seen
            assert [child.poll() for child in processes] == [None] * len(processes)
            outputs = {}
            for number, line in enumerate(log.read_text().split("\n")[1:-1] if log.exists() else []):
                outputs |= json.loads(line)["outputs"]
                if number >= seen and condition(outputs):
                    seen = number
                    return True
            return False

        until(reached)

    command = [cosim_command, "run", scenario, "--out", out, "--no-report", "--set", f"ems.port={port}"]
    with process(*command, "--realtime", 1200) as run:
        for _ in range(2):
            with plc(protocol, port, 0.05) as controller:
                await_outputs(
                    lambda outputs: outputs["connected"] and outputs["request"] != 0, run, controller
                )
            await_outputs(lambda outputs: not outputs["connected"], run)
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 130

    frame = Result.open(out).to_pandas()
    connected = frame["ems.connected"].astype(bool)
    assert (frame.loc[~connected, ["ems.request", "ems.mode"]] == 0).all(axis=None)
    assert (connected & ~connected.shift(fill_value=False)).sum() >= 2
    assert frame["battery.power"].max() > 100
    assert (frame.loc[~connected & ~connected.shift(fill_value=False), "battery.power"].abs() < 1).all()
    stop = frame["time"].iloc[-1]
    replayed = load_scenario(scenario, stop=stop).run(replay=out).to_pandas()
    assert_frame_equal(replayed[:-1], frame[:-1], check_exact=True)
