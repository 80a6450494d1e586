"""The run's side of the live panel. It acts between two communication points, in the time to spare."""

import logging
import sys
from collections.abc import Callable, Sequence
from time import monotonic
from typing import Any

from cosim.assembly.wiring import Port
from cosim.base.duration import format_duration
from cosim.base.notes import Notes
from cosim.master.planning.changes import as_events
from cosim.master.planning.events import LIFT, Change
from cosim.master.stepping.engine import Engine
from cosim.panel.board import Board, Sample
from cosim.panel.catalogue import catalogue
from cosim.panel.server import Server
from cosim.run.options import RunOptions
from cosim.run.realtime import Pacer

log = logging.getLogger("cosim.master")

_SAMPLE_EVERY_S = 0.1
_NAP_S = 0.1  # in a pause, between looks for Ctrl-C
_FAREWELL_S = 0.6  # for an open page to learn how the run ended


class Panel:
    def __init__(
        self,
        server: Server,
        engine: Engine,
        pacer: Pacer | None,
        options: RunOptions,
        name: str,
        notes: Notes,
    ) -> None:
        self._server, self._engine, self._pacer, self._notes = server, engine, pacer, notes
        self._is_replay = bool(options.replay)
        self._board = board = Board(engine.setup, engine.plan)
        self._ports: Sequence[Port] = ()
        self._read: Callable[[], list[float]] = list
        self._sampled_time, self._sampled_at, self._count = engine.time, monotonic(), 0
        self._fired, self._notes_seen = -1, 0
        board.devices = self._devices
        if pacer:
            board.timing = pacer.figures
        self._publish()
        server.serve(board, catalogue(name, engine.setup, engine.plan))
        if callable(options.live):
            options.live(server.address)
        else:  # not logged, since the token would then be in the run's summary
            print(f"The live panel is at {server.address}", file=sys.stderr, flush=True)

    def attend(self) -> bool:
        """Make the changes that wait, and show the run. In a pause it gives False after a short wait."""
        board, engine = self._board, self._engine
        if not engine.is_at_a_point:  # an event has stopped it on the way
            return True
        board.asked.clear()
        is_paused, is_changed = board.wants_pause, bool(board.requests)
        for _ in range(len(board.requests)):
            self._make(board.requests.popleft())
        is_new = engine.time != self._sampled_time
        is_due = is_paused or monotonic() - self._sampled_at >= _SAMPLE_EVERY_S
        if is_changed or board.trends is not self._ports or (is_new and is_due):
            self._publish()
        if self._pacer:
            self._pacer.hold(is_paused)
        board.status = "paused" if is_paused else "running"
        if not board.has_time.is_set():
            board.has_time.set()
        if is_paused:
            self._copy_warnings()
            board.asked.wait(_NAP_S)
        return not is_paused

    def close(self, failure: BaseException | None) -> None:
        board = self._board
        board.locked = "The run is over."
        if board.requests:
            log.warning("The run ended before %d of the panel's changes were made.", len(board.requests))
            board.requests.clear()
        if failure is None:
            self._sample()
        self._copy_warnings()
        if failure is None or isinstance(failure, KeyboardInterrupt):
            board.status = "interrupted" if failure else "ended"
        else:
            board.messages.append(str(failure))
            board.status = "failed"

    def say_farewell(self) -> None:
        if self._server.is_watched:
            self._board.told_the_end.wait(_FAREWELL_S)

    def _make(self, change: Change) -> None:
        if change.action == LIFT:  # two pages may lift the same fault
            in_force = {(e.port, e.action) for e in as_events(self._engine.changes) if e.until is None}
            if (change.port, change.value) not in in_force:
                return
        self._engine.make(change)

    def _publish(self) -> None:
        board, engine = self._board, self._engine
        self._sample()
        self._copy_warnings()
        if (fired := engine.timeline.fired) == self._fired:
            return
        self._fired, made, known = fired, engine.changes, engine.timeline.changes
        events = [event for event in engine.setup.events if event.at <= engine.time]
        ports = {one.port for group in (events, made) for one in group if one.action == "set"}
        board.settings = {port: engine.value(port) for port in ports}
        board.changes = made
        if self._is_replay:
            board.locked = "A replay takes no changes."
        elif len(made) < len(known):
            board.locked = f"The run is repeating its recorded changes until {format_duration(known[-1].at)}."
        else:
            board.locked = ""

    def _sample(self) -> None:
        if (ports := self._board.trends) is not self._ports:
            self._ports, self._read = ports, self._engine.reader(ports)
        self._count += 1
        self._sampled_time, self._sampled_at = self._engine.time, monotonic()
        lateness = self._pacer.take_recent_worst() if self._pacer else 0.0
        self._board.samples.append(
            Sample(self._count, float(self._sampled_time), lateness, ports, self._read())
        )

    def _copy_warnings(self) -> None:
        kept = list(self._notes.kept.items())[self._notes_seen :]
        self._notes_seen += len(kept)
        self._board.messages.extend(text for text, level in kept if level > logging.INFO)

    def _devices(self) -> list[dict[str, Any]]:
        """Called by the server, so that it is true in a pause and during a long step too."""
        nodes = self._engine.setup.nodes
        return [
            {"name": name, "summary": nodes[name].description.summary, **report()}
            for name, instance in self._engine.machine.instances.items()
            if (report := getattr(instance, "connection", None))
        ]
