"""Free ports, patient waits, and devices that are stepped by hand."""

import socket
import time
from contextlib import contextmanager

PATIENCE = 120.0  # s; only a failing test waits this long


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return result


class Bench:
    def __init__(self, component, instance):
        self.instance = instance
        self._outputs = component.description.names("output")

    def step(self, **inputs):
        self.instance.writer(list(inputs))(list(inputs.values()))
        self.instance.step(0.0, 1.0)
        return dict(zip(self._outputs, self.instance.reader(self._outputs)(), strict=True))

    def step_until(self, **wanted):
        """The first outputs that include those wanted."""
        return until(lambda: wanted.items() <= (outputs := self.step()).items() and outputs)


@contextmanager
def running(component, name="plc", **inputs):
    instance = component.instantiate(name)
    try:
        instance.enter_initialization(0.0, None)
        instance.exit_initialization()
        bench = Bench(component, instance)
        bench.first = bench.step(**inputs)
        yield bench
    finally:
        instance.close()


def register(table, address, kind=None, **more):
    return {"table": table, "address": address, **({"type": kind} if kind else {}), **more}
