"""Our OPC UA client and server against node-opcua, which shares no code with asyncua."""

import json
import os
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from cosim.hil import OpcUaClient, OpcUaServer
from tests.support.hil import Bench, running
from tests.support.waiting import PATIENCE, free_port, until

HERE = Path(__file__).parent
MODULES = Path(os.environ.get("COSIM_NODE_MODULES", HERE.parents[2] / "build" / "node" / "node_modules"))

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("patient_devices"),
    pytest.mark.skipif(
        not (shutil.which("node") and (MODULES / "node-opcua").exists()),
        reason="needs Node.js and node-opcua: npm install --prefix build/node --no-package-lock node-opcua",
    ),
]


@contextmanager
def node(script, port, home):
    """Gives a function that sends the script a command, and returns its answer."""
    environment = {"PATH": os.environ["PATH"], "NODE_PATH": str(MODULES), "HOME": str(home)}
    command = ["node", HERE / "node_opcua" / script, str(port)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        answers = (json.loads(line[3:]) for line in process.stdout if line.startswith("=> "))

        def ask(*request):
            print(json.dumps(request), file=process.stdin, flush=True)
            return next(answers)

        try:
            next(answers)
            yield ask
        finally:
            process.kill()


def test_our_client_exchanges_every_kind_of_node_with_a_server_that_takes_two_at_a_time(tmp_path):
    nodes = {
        "byte": ("s=Byte", "uint8", 200),
        "signed": ("s=SByte", "int8", -100),
        "text": ("s=a;b=c", "float32", 0.25),
        "guid": ("g=72962B91-FA75-4AE6-8D28-B404DC7DAF63", "bool", True),
        "opaque": ("b=AQID", "uint32", 4_000_000_000),
    }
    send = {name: {"node": f"ns=1;{node}", "type": kind} for name, (node, kind, _) in nodes.items()}
    values = {name: value for name, (_, _, value) in nodes.items()}
    receive = {f"{name}_back": {**signal, "fail_safe": 0} for name, signal in send.items()}
    receive["large"] = {"node": "ns=1;i=3000000000", "fail_safe": 0}
    port = free_port()
    client = OpcUaClient(
        port=port, send=send, receive=receive, watchdog="1h", timeout=PATIENCE, wait=PATIENCE
    )
    with node("server.js", port, tmp_path), running(client, **values) as bench:
        assert bench.first["large"] == 12.5
        outputs = bench.step_until(**{f"{name}_back": value for name, value in values.items()})
        assert (outputs["connected"], outputs["rejected"]) == (True, 0)
        bench.step(byte=300)
        assert bench.step_until(byte_back=255)["saturated"]


def test_our_server_takes_writes_and_reports_a_slow_drift_past_a_deadband(tmp_path):
    port = free_port()
    send = {"level": {"min": -100, "max": 100}}
    receive = {"mode": {"type": "uint8", "max": 200, "fail_safe": 0}}
    instance = OpcUaServer(port=port, send=send, receive=receive, watchdog="1h").instantiate("plc")
    with closing(instance), node("client.js", port, tmp_path) as ask:
        bench = Bench(OpcUaServer(send=send, receive=receive), instance)
        assert ask("monitor", "absolute", "level", 1, 10) == "Good"
        assert ask("monitor", "percent", "level", 2, 7.5) == "Good"  # of 200, so 15
        for level in [*range(-50, -13, 6), 100]:
            bench.step(level=level)
            assert ask("read", "level") == level
        until(lambda: 100 in ask("reports", "absolute") and 100 in ask("reports", "percent"))
        # The first report, if it came before the listener did, says that there is no value yet.
        assert [v for v in ask("reports", "absolute") if v is not None] == [-50, -38, -26, -14, 100]
        assert [v for v in ask("reports", "percent") if v is not None] == [-50, -32, -14, 100]
        assert ask("write", "mode", "Byte", 200) == "Good"
        assert ask("write", "mode", "Byte", 201) == "BadOutOfRange"
        assert ask("write", "mode", "Int16", 1) == "BadTypeMismatch"
        assert ask("write", "level", "Double", 1) == "BadNotWritable"
        assert bench.step()["mode"] == 200
