"""What the stepping thread and the server's threads share.

The stepping thread waits for nothing here. Each field is a deque, an event, or replaced whole by one writer.
"""

import json
import math
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from cosim.assembly.wiring import Port
from cosim.base.duration import format_duration
from cosim.base.errors import SetupError, suggest
from cosim.master.planning.changes import as_events, resolve_change
from cosim.master.planning.events import Change
from cosim.master.planning.plan import Plan
from cosim.master.planning.setup import Setup
from cosim.panel.catalogue import first_trends, plottable

MOST_TRENDS = 24
_KEPT_SAMPLES = 6000
_SAMPLES_IN_AN_ANSWER = 300
_MOST_WAITING = 100
_SHOWN = 50  # of the latest changes and messages


class Sample(NamedTuple):
    number: int
    time: float
    lateness_ms: float  # the worst since the sample before
    ports: Sequence[Port]
    values: Sequence[float]


class Board:
    def __init__(self, setup: Setup, plan: Plan) -> None:
        self._setup = setup
        self._plottable = {str(port): port for port in plottable(setup, plan)}
        # From the page
        self.trends = first_trends(setup, plan)[:MOST_TRENDS]
        self.wants_pause = False
        self.requests: deque[Change] = deque()
        self.asked = threading.Event()  # wakes a run that is paused
        self.told_the_end = threading.Event()
        # From the run
        self.status = "running"
        self.has_time = threading.Event()  # set whenever the next step is as far off as it gets
        self.locked = ""  # why no change can be made now
        self.samples: deque[Sample] = deque(maxlen=_KEPT_SAMPLES)
        self.changes: Sequence[Change] = ()
        self.settings: Mapping[Port, Any] = {}  # those that may differ from their start values
        self.messages: deque[str] = deque(maxlen=_SHOWN)
        self.timing: Callable[[], Mapping[str, Any] | None] = lambda: None
        self.devices: Callable[[], Sequence[Mapping[str, Any]]] = list

    def ask(self, what: str, given: Mapping[str, Any]) -> None:
        """Take a request from the page. A SetupError says why not."""
        if what == "change":
            if self.locked or len(self.requests) >= _MOST_WAITING:
                raise SetupError(self.locked or "Too many changes are waiting for the step to end.")
            self.requests.append(resolve_change(self._setup, given))
        elif what == "trends":
            self.trends = self._chosen(given.get("signals"))
        else:
            self.wants_pause = what == "pause"
        self.asked.set()

    def state(self, after: int) -> str:
        """As JSON, with the samples that follow number `after`.

        Each is encoded by itself, because no other thread can run during one call of the encoder.
        """
        status, changes, samples = self.status, self.changes, self.samples.copy()
        fresh = [sample for sample in samples if sample.number > after]
        faults = [event for event in as_events(changes) if event.until is None and event.action != "set"]
        state = {
            "status": "pausing" if status == "running" and self.wants_pause else status,
            "time": samples[-1].time if samples else float(self._setup.span.start),
            "locked": self.locked,
            "timing": self.timing(),
            "devices": self.devices(),
            "trends": [str(port) for port in self.trends],
            "settings": {str(port): _finite(value) for port, value in self.settings.items()},
            "faults": [_shown(event) for event in faults],
            "change_count": len(changes),
            "changes": [_shown(change) for change in changes[-_SHOWN:]],
            "waiting": len(self.requests),
            "messages": list(self.messages.copy()),
            "has_more": len(fresh) > _SAMPLES_IN_AN_ANSWER,
        }
        rows = ",".join(_encoded(sample) for sample in fresh[:_SAMPLES_IN_AN_ANSWER])
        return f'{json.dumps(state)[:-1]}, "samples": [{rows}]}}'

    def _chosen(self, names: object) -> list[Port]:
        if not isinstance(names, list) or len(names) > MOST_TRENDS:
            raise SetupError(f"The panel shows up to {MOST_TRENDS} trends. Remove one first.")
        for name in map(str, names):
            if name not in self._plottable:
                raise SetupError(f"{name!r:.80} cannot be shown. {suggest(name, self._plottable)}")
        return [self._plottable[name] for name in dict.fromkeys(map(str, names))]


def _shown(change: Any) -> dict[str, Any]:
    value = format_duration(change.value) if change.action == "delay" else change.value
    return {"time": float(change.at), "target": str(change.port), "action": change.action, "value": value}


def _encoded(sample: Sample) -> str:
    values = {str(port): _finite(value) for port, value in zip(sample.ports, sample.values, strict=True)}
    return json.dumps([sample.number, sample.time, sample.lateness_ms, values])


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
