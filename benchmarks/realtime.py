"""How late the island's steps begin at a period of 10 ms, beside a bare sleep loop.

    python benchmarks/realtime.py [--seconds 60] [--protocols] [--live]

The bare loop runs half before and half after the island. --protocols adds the island serving the stand-in
PLCs of examples/hil. --live adds short runs without and with the live panel, in turns so that both meet the
same load. Another process polls the panel as its page does, and makes a change each second.
"""

import argparse
import json
import multiprocessing
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from itertools import count
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from orchestrator import load_scenario

PERIOD = 0.01  # s
TARGET_MS = 0.5  # above the bare loop's p99
ROUNDS = 10
EXAMPLES = Path(__file__).resolve().parents[1] / "examples" / "hil"


def bare_loop(seconds):
    """The lateness of each wake-up, in ms."""
    lateness, start = [], time.monotonic()
    for i in range(1, round(seconds / PERIOD) + 1):
        deadline = start + i * PERIOD
        time.sleep(max(deadline - time.monotonic(), 0.0))
        lateness.append((time.monotonic() - deadline) * 1e3)
    return lateness


def paced(target, seconds, settings, **options):
    """p50, p99 and worst lateness in ms, and overruns, with every step recorded to disk."""
    scenario = load_scenario(target, stop=seconds, step=PERIOD, every=PERIOD, set=settings)
    with tempfile.TemporaryDirectory() as folder:
        figures = scenario.run(Path(folder) / "run", realtime=1.0, report=False, **options).summary[
            "realtime"
        ]
    return [figures[key] for key in ("lateness_p50_ms", "lateness_p99_ms", "lateness_max_ms", "overruns")]


def with_plc(protocol, seconds):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        sys.executable,
        EXAMPLES / f"{protocol}_plc.py",
        "127.0.0.1",
        str(port),
        "--pause",
        str(PERIOD),
    ]
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(command, stdout=subprocess.DEVNULL) as plc:
        scenario = Path(folder) / "fast.toml"
        base = (EXAMPLES / f"island_{protocol}.toml").as_posix()
        scenario.write_text(f'base = "{base}"\ncomponents.ems.step = {PERIOD}\n', encoding="utf-8")
        try:
            return paced(scenario, seconds, {"ems.port": port})
        finally:
            plc.kill()


def operator(addresses):
    """Works the panel of one run after another."""

    def ask(address, path, body=None, query=""):
        connection = HTTPConnection(address.netloc)
        connection.request(
            "POST" if body else "GET", f"{path}?{address.query}{query}", body and json.dumps(body)
        )
        return connection.getresponse().read()

    for address in map(urlsplit, iter(addresses.get, None)):
        with suppress(OSError, HTTPException):  # the run has ended
            ask(address, "/")
            last = 0
            for poll in count():
                samples = json.loads(ask(address, "/state", query=f"&after={last}"))["samples"]
                last = samples[-1][0] if samples else last
                if poll % 5 == 0:
                    refusal = ask(address, "/change", {"target": "ems.load", "action": "bias", "value": poll})
                    assert refusal in (b"", b"The run is over."), refusal
                time.sleep(0.2)


def with_and_without_panel(seconds):
    """Over the rounds: the medians of p50 and p99, the worst lateness, and the sum of overruns."""
    addresses = multiprocessing.Queue()
    multiprocessing.Process(target=operator, args=[addresses], daemon=True).start()
    kinds = {"in turns, no panel": None, "in turns, live panel": addresses.put}
    rounds = [
        [paced("island", seconds / ROUNDS, {}, live=live) for live in kinds.values()] for _ in range(ROUNDS)
    ]
    return {
        name: [np.median(p50), np.median(p99), max(worst), int(sum(overruns))]
        for name, (p50, p99, worst, overruns) in zip(kinds, np.transpose(rounds, (1, 2, 0)), strict=True)
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60.0, help="length of each run")
    parser.add_argument("--protocols", action="store_true", help="also run with a Modbus and an OPC UA PLC")
    parser.add_argument("--live", action="store_true", help="also run with the live panel in use")
    options = parser.parse_args()

    bare = bare_loop(options.seconds / 2)
    rows = {"island": paced("island", options.seconds, {})}
    bare += bare_loop(options.seconds / 2)
    if options.protocols:
        rows["island, Modbus PLC"] = with_plc("modbus", options.seconds)
        rows["island, OPC UA PLC"] = with_plc("opcua", options.seconds)
    if options.live:
        rows |= with_and_without_panel(options.seconds)

    floor = [*np.percentile(bare, [50, 99, 100]), sum(ms > PERIOD * 1e3 for ms in bare)]
    print(f"{'lateness, ms':20}{'p50':>8}{'p99':>8}{'max':>8}{'overruns':>10}{'p99 - bare':>12}")
    for name, (median, p99, worst, overruns) in {"bare sleep loop": floor, **rows}.items():
        print(f"{name:20}{median:8.3f}{p99:8.3f}{worst:8.2f}{overruns:10}{p99 - floor[1]:12.3f}")
    met = rows["island"][1] - floor[1] <= TARGET_MS
    print(f"Target, the island's p99 within {TARGET_MS} ms of the bare loop's: {'met' if met else 'MISSED'}")
    if options.live:
        added = np.subtract(rows["in turns, live panel"][:2], rows["in turns, no panel"][:2])
        print(
            f"The panel adds {added[0]:.3f} ms to the median, and {added[1]:.3f} ms to the 99th percentile."
        )


if __name__ == "__main__":
    main()
