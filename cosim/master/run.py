"""A whole recorded run: from checks, through the stepping loop, to the summary and the report."""

import logging
import math
import os
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cosim.duration import format_duration, seconds
from cosim.errors import Interrupted, RunError, SetupError, explain
from cosim.master.checkpoint import Checkpoint
from cosim.master.checks import check
from cosim.master.display import Display
from cosim.master.engine import Engine
from cosim.master.interrupts import Interrupts
from cosim.master.options import OPEN_ENDED, Context, RunOptions
from cosim.master.pacing import Pacer, responsive
from cosim.master.plan import Plan
from cosim.master.planner import make_plan
from cosim.master.replay import DeviceLog, Logged, Replayed
from cosim.master.setup import Setup
from cosim.master.summary import final_outputs, first_summary, versions
from cosim.results import folder as files
from cosim.results.outputs import analyse, write_extras
from cosim.results.recorder import Recorder, check_size
from cosim.results.result import Result
from cosim.system import System
from cosim.wiring import Port, select_signals, variable_at

log = logging.getLogger("cosim.master")

_FLUSH_EVERY_S = 1.0


def execute(system: System, options: RunOptions, context: Context | None = None) -> Result:
    context = context or Context()
    with context.notes.listening(), ExitStack() as stack:
        setup = check(system, options, context)
        plan = make_plan(setup)
        if plan.rows and options.stop != OPEN_ENDED:
            limit = options.max_values or (math.inf if options.resume else None)  # it passed when it began
            check_size(
                plan.rows, len(plan.recorded) + 1, None if options.out is None else Path(options.out), limit
            )
        faults: list[str] = []
        watch = select_signals(
            setup.nodes, [options.watch] if isinstance(options.watch, str) else options.watch, faults
        )
        if faults:
            raise SetupError(*faults)
        run = _Run(setup, plan, options, context)
        earlier = None
        if run.folder:
            stack.enter_context(files.locked(run.folder))
            earlier = files.earlier_run(run.folder, options.overwrite, options.resume)
        if earlier:
            _refuse_changes(earlier, run.summary)
            if earlier.status == "completed":
                log.info("%s is already complete.", run.folder)
                return earlier
        stack.callback(run.recorder.close)
        return run.complete(earlier, watch)


class _Run:
    def __init__(self, setup: Setup, plan: Plan, options: RunOptions, context: Context) -> None:
        self.folder = None if options.out is None else Path(options.out)
        self._options, self._context, self._plan = options, context, plan
        self._devices: DeviceLog | None = None
        self._setup = self._with_devices(setup)
        self.summary = first_summary(self._setup, plan, context)
        types = {str(port): variable_at(setup.nodes, port).type for port in plan.recorded}
        self.recorder = Recorder(types, plan.rows, self.folder)
        self._began = time.monotonic()
        self._engine: Engine | None = None
        self._pacer: Pacer | None = None
        self._checkpoints = self.folder is not None

    def complete(self, earlier: Result | None, watch: list[Port]) -> Result:
        failure: RunError | Interrupted | None = None
        checkpoint = self._checkpoint_of(earlier)
        try:
            with closing(
                Engine(self._setup, self._plan, self.recorder.buffer, self._options.kernel)
            ) as engine:
                self._begin(engine, checkpoint)
                self._step_to_the_end(engine, watch)
        except RunError as error:
            if self._engine is None:  # it did not start, so whatever the folder holds stays
                raise
            failure = error
        except KeyboardInterrupt:
            if self._engine is None:
                raise
            failure = Interrupted()
        result = self._finish(failure)
        if failure := failure or self._analyse(result):
            failure.result = result
            raise failure
        return result

    def _with_devices(self, setup: Setup) -> Setup:
        """Put a log around each field device or, in a replay, its log in its place."""
        devices = {
            n: node for n, node in setup.nodes.items() if not node.is_table and node.component.external
        }
        nodes, options = dict(setup.nodes), self._options
        if options.replay and not devices:
            raise SetupError("This system has no field device, so there is nothing to replay.")
        if devices and not options.replay and not options.realtime:
            log.warning("The run is not paced, so it will outrun %s. Add --realtime.", ", ".join(devices))
        for name, node in devices.items():
            if options.replay:
                played = Replayed(node.component, name, Path(options.replay) / files.DEVICES)
                nodes[name] = replace(node, source=played, description=played.description)
            elif self.folder:
                self._devices = self._devices or DeviceLog(self.folder / files.DEVICES)
                nodes[name] = replace(node, source=Logged(node.component, self._devices))
        return replace(setup, nodes=nodes)

    def _checkpoint_of(self, earlier: Result | None) -> Checkpoint | None:
        if not self._options.resume or not self.folder:
            return None
        if earlier and (self.folder / files.DEVICES).exists():
            raise SetupError("A run with a field device cannot be resumed. Choose another --out.")
        if not earlier or not (self.folder / files.CHECKPOINT).exists():
            log.info("%s holds no checkpoint, so the run starts from the beginning.", self.folder)
            return None
        for level, key in ((logging.WARNING, "warnings"), (logging.INFO, "notes")):
            self._context.notes.kept |= dict.fromkeys(earlier.summary[key], level)
        return Checkpoint.read(self.folder / files.CHECKPOINT)

    def _begin(self, engine: Engine, checkpoint: Checkpoint | None) -> None:
        if checkpoint:
            checkpoint.restore(engine)
            self.recorder.drop_parts_after(checkpoint.part)
            self._began -= checkpoint.wall_s
            log.info("Resumed at %s.", format_duration(engine.time))
        elif self.folder:
            files.clear(self.folder)
        self._engine, self.summary["runner"] = engine, engine.runner.name
        self._take_checkpoint(engine)  # to name now whatever cannot save its state
        self._flush()
        self.recorder.wait()
        if self._options.realtime:
            self._pacer = Pacer(float(self._options.realtime), self._options.overrun, float(engine.time))

    def _step_to_the_end(self, engine: Engine, watch: list[Port]) -> None:
        control, clock = engine.machine.control, self._plan.clock
        checkpoint_every = float(seconds(self._options.checkpoint_every))
        flushed = saved = time.monotonic()
        if self.folder and not self._pacer and any(self._may_crash(name) for name in self._setup.steps):
            control.row_limit = control.rows + 1
        with ExitStack() as stack:
            display = stack.enter_context(closing(Display(engine, self._options.progress, watch)))
            interrupts = stack.enter_context(Interrupts(self._exit_now if self._context.may_exit else None))
            if self._pacer:
                stack.enter_context(responsive())
            while not engine.ended and not interrupts.requested:
                if not self._pacer:
                    engine.run_towards(clock.time(clock.last))
                elif self._pacer.wait(float(engine.time)):
                    target = engine.after_next_instant()
                    while engine.time < target and not engine.ended:
                        engine.run_towards(target)
                        self._make_room(engine)
                self._make_room(engine)
                display.update()
                if self.folder and not engine.ended and not self.recorder.busy:
                    if time.monotonic() - saved >= checkpoint_every:
                        self._save_checkpoint(engine)
                        saved = time.monotonic()
                    if time.monotonic() - flushed >= _FLUSH_EVERY_S:
                        self._flush()
                        flushed = time.monotonic()
            while (
                self._pacer
                and engine.ended
                and not interrupts.requested
                and not self._pacer.wait(float(engine.time))
            ):
                display.update()
        if not engine.ended:
            self._save_checkpoint(engine)
            raise KeyboardInterrupt
        engine.record_last_row()
        self.summary["final"] = files.plain(final_outputs(engine))

    def _may_crash(self, name: str) -> bool:
        return self._setup.nodes[name].component.kind not in ("native FMU", "Python model")

    def _make_room(self, engine: Engine) -> None:
        """Start a new part when the buffer is full.

        Foreign code may take the process down, so with it the first rows are written each time they double.
        """
        control, capacity = engine.machine.control, len(self.recorder.buffer)
        if control.rows < control.row_limit:
            return
        self.recorder.write(control.rows, engine.machine.texts)
        if control.rows < capacity:
            self.recorder.wait()
            control.row_limit = min(2 * control.rows, capacity)
        else:
            self.recorder.part += 1
            control.rows = 0

    def _take_checkpoint(self, engine: Engine) -> Checkpoint | None:
        if self._checkpoints:
            try:
                return Checkpoint.take(engine, self.recorder.part, time.monotonic() - self._began)
            except RunError as error:
                self._checkpoints = False
                level = logging.INFO if self._devices else logging.WARNING  # no device can
                log.log(level, "%s, so this run writes no checkpoints for --resume.", error)
        return None

    def _save_checkpoint(self, engine: Engine) -> None:
        if self.folder and (checkpoint := self._take_checkpoint(engine)):
            path = self.folder / files.CHECKPOINT
            self.recorder.later(lambda: checkpoint.write(path))

    def _flush(self) -> None:
        """Bring the rows and the summary up to date."""
        assert self._engine
        machine, clock, notes = self._engine.machine, self._plan.clock, self._context.notes
        rows = machine.control.rows
        if rows or not self.recorder.part:
            self.recorder.write(rows, machine.texts)
        reached = max(self._engine.time, clock.time(min(machine.control.now, machine.control.until)))
        self.summary |= {
            "wall_s": time.monotonic() - self._began,
            "time_s": float(reached),
            "steps": math.ceil(
                (reached - clock.start) / min(self._setup.steps.values(), default=self._setup.every or 1)
            ),
            "rows": self.recorder.part * len(self.recorder.buffer) + rows,
            "warnings": notes.texts(warnings=True),
            "notes": notes.texts(warnings=False),
        }
        if self._devices:
            self.recorder.later(self._devices.flush)
        if folder := self.folder:
            summary = dict(self.summary)
            self.recorder.later(lambda: files.write_summary(folder, summary))

    def _finish(self, failure: BaseException | None) -> Result:
        """Store every row. The status is not yet `completed`."""
        if self._pacer:
            self.summary["realtime"] = self._pacer.summary()
        if isinstance(failure, RunError):
            self.summary |= {"status": "failed", "error": str(failure)}
        elif failure:
            self.summary["error"] = "The run was interrupted."
        result = Result(self.summary, self.folder, self.recorder.tables)
        try:
            self._flush()
            self.recorder.wait()
        except RunError as error:
            self._conclude({"status": "failed", "error": str(failure or error)})
            if failure is None:
                error.result = result
                raise
        if isinstance(failure, RunError) or (failure and self._options.stop == OPEN_ENDED):
            with suppress(RunError):  # the first failure is the one to tell
                write_extras(result, None, self._options.csv, self._options.report)
        return result

    def _analyse(self, result: Result) -> RunError | None:
        analysis, options = self._context.analysis, self._options
        try:
            self.summary |= {"status": "completed", "error": None, "versions": versions()}
            self.summary |= analyse(result, analysis)
            self._conclude({}, write=False)
            write_extras(result, analysis, options.csv, options.report)
            if self.folder:
                files.write_summary(self.folder, self.summary)
                (self.folder / files.CHECKPOINT).unlink(missing_ok=True)
        except (RunError, OSError) as error:
            self._conclude({"status": "failed", "error": explain(error)})
            return RunError(explain(error))
        return None

    def _conclude(self, changes: dict[str, Any], write: bool = True) -> None:
        notes = self._context.notes
        self.summary |= changes | {
            "warnings": notes.texts(warnings=True),
            "notes": notes.texts(warnings=False),
        }
        if self.folder and write:
            with suppress(OSError):  # a full disk leaves the earlier summary, which says `interrupted`
                files.write_summary(self.folder, self.summary)

    def _exit_now(self) -> None:
        self._finish(Interrupted())
        os.write(2, b"\ninterrupted: a component did not return from its step. The rows so far are kept.\n")
        os._exit(130)


def _refuse_changes(earlier: Result, summary: dict[str, Any]) -> None:
    before, now = earlier.summary["inputs"], summary["inputs"]
    if changed := [name for name in {**before, **now} if before.get(name) != now.get(name)]:
        raise SetupError(
            f"Cannot resume {earlier.folder}: since it began, these have changed: {', '.join(changed)}. "
            "Undo that, or start anew with --overwrite or another --out."
        )
