"""Keeps the rows, the summary and the checkpoint of a run up to date while it goes."""

import logging
import math
import time
from contextlib import suppress
from typing import Any

from cosim.base.duration import format_duration, seconds
from cosim.base.errors import RunError
from cosim.base.notes import Notes
from cosim.master.planning.changes import as_events
from cosim.master.stepping.engine import Engine
from cosim.results import folder as files
from cosim.results.recorder import Recorder
from cosim.run.changes import COUNT, write_changes
from cosim.run.checkpoint import Checkpoint
from cosim.run.options import RunOptions
from cosim.run.replay import DeviceLog
from cosim.run.summary import described_event

log = logging.getLogger("cosim.master")

_FLUSH_EVERY_S = 1.0
_OUR_KINDS = ("native FMU", "Python model")


class Keeper:
    """Its methods are called between two communication points. The recorder's thread does the writing."""

    def __init__(
        self,
        engine: Engine,
        recorder: Recorder,
        summary: dict[str, Any],
        options: RunOptions,
        notes: Notes,
        devices: DeviceLog | None,
    ) -> None:
        self._engine, self._recorder, self._summary = engine, recorder, summary
        self._notes, self._devices, self._folder = notes, devices, options.folder
        self._control = engine.machine.control
        self._can_checkpoint = self._folder is not None
        self._checkpoint_every = float(seconds(options.checkpoint_every))
        self._began = self._flushed = self._saved = time.monotonic()
        self._resumes, self._changes_written = options.resume, -1
        kinds = {engine.setup.nodes[name].component.kind for name in engine.setup.steps}
        self._may_crash = bool(self._folder and not options.realtime and kinds.difference(_OUR_KINDS))

    def begin(self, checkpoint: Checkpoint | None) -> None:
        """Go on from a checkpoint, or else take the place of whatever run the folder holds."""
        self._summary["runner"] = self._engine.runner.name
        if checkpoint:
            checkpoint.restore(self._engine)
            self._recorder.go_on_at(checkpoint.part)
            self._began -= checkpoint.wall_s
            log.info("Resumed at %s.", format_duration(self._engine.time))
        elif folder := self._folder:
            if not self._resumes:
                self._recorder.later(lambda: (folder / files.CHANGES).unlink(missing_ok=True))
            self._save_changes()
            self._recorder.later(lambda: files.start_anew(folder, self._summary))
            self._recorder.wait()
        self._take_checkpoint()  # to name now whatever cannot save its state
        self.flush()
        self._recorder.wait()
        if self._may_crash:
            self._control.row_limit = self._control.rows + 1

    def make_room(self) -> None:
        """Start a new part when the buffer is full.

        Foreign code may take the process down, so with it the first rows are written each time they double.
        """
        control, recorder, capacity = self._control, self._recorder, len(self._recorder.buffer)
        if control.rows < control.row_limit:
            return
        self._save_changes()
        recorder.write(control.rows, self._engine.machine.texts)
        if control.rows < capacity:
            recorder.wait()
            control.row_limit = min(2 * control.rows, capacity)
        else:
            control.rows = 0
            recorder.next_part()

    def keep_up(self) -> None:
        """Write what is due, unless the disk is still busy."""
        self._engine.machine.forget_texts()
        if not self._folder or self._engine.ended or self._recorder.busy:
            return
        if time.monotonic() - self._saved >= self._checkpoint_every:
            self.save_checkpoint()
        if time.monotonic() - self._flushed >= _FLUSH_EVERY_S:
            self.flush()

    def save_checkpoint(self) -> None:
        # A component that has asked to end must not be stepped again, so the checkpoint before that stays.
        if self._folder and not self._engine.machine.ended_by and (checkpoint := self._take_checkpoint()):
            path = self._folder / files.CHECKPOINT
            self._save_changes()
            self._recorder.later(lambda: checkpoint.write(path))
        self._saved = time.monotonic()

    def flush(self) -> None:
        """Bring the rows and the summary up to date."""
        self._save_changes()
        self._update_summary()
        if self._control.rows or not self._recorder.part:
            self._recorder.write(self._control.rows, self._engine.machine.texts)
        if self._devices:
            self._recorder.later(self._devices.flush)
        if folder := self._folder:
            summary = dict(self._summary)
            self._recorder.later(lambda: files.write_summary(folder, summary))
        self._flushed = time.monotonic()

    def finish(self) -> None:
        """Store every row. If that fails, the summary says how many there are."""
        try:
            self.flush()
            self._recorder.wait()
        except RunError as error:
            self._summary |= {"rows": self._recorder.stored, "rows_complete": False, "status": "failed"}
            self._summary["error"] = str(error)
            if self._folder:
                with suppress(OSError):  # a full disk leaves the earlier summary, which says `interrupted`
                    files.write_summary(self._folder, self._summary)
            raise

    def _save_changes(self) -> None:
        """Before any row or checkpoint that they have had a part in."""
        engine = self._engine
        if engine.setup.changes is None:
            return
        if self._summary.get(COUNT) != len(made := engine.changes):
            own = [event for event in self._summary["events"] if "panel" not in event]
            added = [files.plain(described_event(event)) | {"panel": True} for event in as_events(made)]
            self._summary |= {COUNT: len(made), "events": own + added}
        if self._folder and self._changes_written != len(engine.timeline.changes):
            path, known = self._folder / files.CHANGES, list(engine.timeline.changes)
            self._recorder.later(lambda: write_changes(path, engine.setup.armed, known))
            self._changes_written = len(known)

    def _update_summary(self) -> None:
        engine, control, clock = self._engine, self._control, self._engine.plan.clock
        reached = max(engine.time, clock.time(min(control.now, control.until)))
        shortest = min(engine.setup.steps.values(), default=engine.setup.every or 1)
        self._summary |= {
            "wall_s": time.monotonic() - self._began,
            "time_s": float(reached),
            "steps": math.ceil((reached - clock.start) / shortest),
            "rows": self._recorder.part * len(self._recorder.buffer) + control.rows,
            **self._notes.by_level(),
        }

    def _take_checkpoint(self) -> Checkpoint | None:
        if self._can_checkpoint:
            rows, wall_s = self._recorder.rows(self._control.rows), time.monotonic() - self._began
            try:
                return Checkpoint.take(self._engine, self._recorder.part, rows, wall_s)
            except RunError as error:
                self._can_checkpoint = False
                level = logging.INFO if self._devices else logging.WARNING  # no device can
                log.log(level, "%s, so this run writes no checkpoints for --resume.", error)
        return None
