"""A whole recorded run: its checks, its folder, its steps, and then its KPIs and report."""

import logging
import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.assembly.model_component import ModelComponent
from cosim.assembly.swap import unwrapped
from cosim.assembly.wiring import variable_at
from cosim.base.duration import format_duration
from cosim.base.errors import Interrupted, RunError, SetupError, explain
from cosim.master.planning.checks import checked
from cosim.master.planning.plan import Plan
from cosim.master.planning.planner import make_plan
from cosim.master.planning.setup import Setup, SystemSpec, table_columns
from cosim.master.stepping.engine import Engine, build_components
from cosim.results import folder as files
from cosim.results.outputs import analyse, write_extras
from cosim.results.recorder import Recorder, check_size
from cosim.results.result import SUMMARY, Result
from cosim.run.autosave import Keeper
from cosim.run.changes import with_changes
from cosim.run.checkpoint import Checkpoint
from cosim.run.interrupts import Interrupts
from cosim.run.kpis import final_kpis
from cosim.run.options import OPEN_ENDED, Context, RunOptions, thread_count
from cosim.run.progress import Display
from cosim.run.realtime import Pacer, responsive
from cosim.run.replay import with_devices
from cosim.run.resume import refuse_changes
from cosim.run.summary import final_outputs, first_summary, versions
from cosim.run.warning_times import timed_warnings
from cosim.series import Table
from cosim.series.table import source_files, split_source

if TYPE_CHECKING:
    from cosim.panel.server import Server
    from cosim.run.live import Panel

log = logging.getLogger("cosim.master")

_SHORTEST_BURST = 10


def execute(system: SystemSpec, options: RunOptions, context: Context | None = None) -> Result:
    context, folder = context or Context(), options.folder
    with context.notes.listening(), ExitStack() as stack:
        setup, plan = planned(system, options, context)
        earlier = None
        if folder:
            files.spare_inputs(folder, [*context.files, *_input_files(setup, options)])
            stack.enter_context(files.locked(folder))
            earlier = files.earlier_run(folder, options.overwrite, options.resume)
        if earlier and earlier.summary.get("late_means", True) and any(link.mean for link in setup.links):
            plan = make_plan(setup := replace(setup, late_means=True))
        build_components(setup)
        if earlier:
            _keep_python_models(setup, earlier)
        run = _Run(setup, plan, options, context)
        if earlier:
            refuse_changes(earlier, run.summary, setup, context.analysis)
            context.notes.take_back(earlier.summary)
        if earlier and earlier.status == "completed":
            return _with_missing_extras(earlier, options, context)
        if earlier and earlier.summary.get("rows_complete"):
            log.info("The rows were already complete.")
            return _concluded(earlier, options, context)
        return _concluded(run.record(_checkpoint_of(earlier, options)), options, context)


def planned(system: SystemSpec, options: RunOptions, context: Context) -> tuple[Setup, Plan]:
    """All checks that need neither the run's folder nor a started component."""
    setup = with_changes(check(system, options, context), options)
    plan = make_plan(setup)
    if plan.rows and options.stop != OPEN_ENDED:
        began = options.resume and options.folder and (options.folder / SUMMARY).exists()
        limit = math.inf if began else options.max_values  # its own rows now take up some of the disk
        check_size(plan.rows, len(plan.recorded) + 1, options.folder, limit)
    return setup, plan


def check(system: SystemSpec, options: RunOptions, context: Context) -> Setup:
    """The system as a recorded run with these options would have it."""
    open_ended = options.stop == OPEN_ENDED
    if options.threads is not None:
        system = replace(system, coupling=replace(system.coupling, threads=thread_count(options.threads)))
    setup = checked(
        system,
        options.start,
        None if open_ended else options.stop,
        options.every,
        options.signals,
        watch=options.watch,
        to_the_end=True,
        timezone=options.timezone,
        origin=context.origin,
        ignore=context.broken,
        also=context.signals,
    )
    if options.replay:
        recorded = Result.open(options.replay).summary["time_s"]
        if setup.span.stop is None or float(setup.span.stop) > recorded:
            log.info("The replay ends where its recording does, at %s.", format_duration(recorded))
            return check(system, replace(options, stop=recorded, replay=None), context)
    if setup.span.stop is None and not context.broken:
        if not open_ended:
            raise SetupError("The run has no stop time. Give one, such as --stop 1h or stop = '1h'.")
        if not options.realtime:
            raise SetupError(
                "An open-ended run would fill the disk. Pace it with --realtime, or give a stop time."
            )
    if options.overrun != RunOptions.overrun and not options.realtime and not options.replay:
        log.warning("The overrun policy has no effect, since the run is not paced. Add --realtime.")
    return setup


class _Run:
    """The stepping of one run, from its start or its checkpoint to its last row."""

    def __init__(self, setup: Setup, plan: Plan, options: RunOptions, context: Context) -> None:
        self._plan, self._options, self._context = plan, options, context
        self._setup, self._devices = with_devices(setup, options)
        self.summary = first_summary(self._setup, plan, context)
        self._pacer: Pacer | None = None
        self._panel: Panel | None = None

    def record(self, checkpoint: Checkpoint | None) -> Result:
        """Whatever the folder holds stays until the components have started."""
        setup, options = self._setup, self._options
        types = {str(port): variable_at(setup.nodes, port).type for port in self._plan.recorded}
        with (
            _panel_server(options) as server,
            closing(Recorder(types, self._plan.rows, options.folder)) as recorder,
            closing(
                Engine(setup, self._plan, recorder.buffer, options.kernel, bool(options.realtime))
            ) as engine,
        ):
            keeper = Keeper(engine, recorder, self.summary, options, self._context.notes, self._devices)
            keeper.begin(checkpoint)
            failure = self._step(engine, keeper, server)
            if self._panel:
                self._panel.close(failure)
            failure = self._store(keeper, failure)
            if self._panel:
                engine.close()  # a device gets its last values without waiting for the page
                self._panel.say_farewell()
        result = Result(self.summary, options.folder, recorder.tables)
        if failure is None:
            return result
        if isinstance(failure, RunError) or options.stop == OPEN_ENDED:
            with suppress(RunError):  # the first failure is the one to tell
                write_extras(result, (), options.csv, options.report)
        failure.result = result
        raise failure

    def _step(self, engine: Engine, keeper: Keeper, server: "Server | None") -> RunError | Interrupted | None:
        def give_up() -> None:
            self._store(keeper, Interrupted())
            os.write(2, b"\ninterrupted: a component is stuck in its step. The rows so far are kept.\n")
            os._exit(130)

        options = self._options
        if options.realtime:
            self._pacer = Pacer(float(options.realtime), options.overrun, float(engine.time))
        try:
            when_stuck = give_up if self._context.may_exit else None
            notes, control = self._context.notes, engine.machine.control
            if server:
                from cosim.run.live import Panel

                self._panel = Panel(server, engine, self._pacer, options, self._context.name, notes)
            with timed_warnings(notes, lambda: control.t) if self._pacer else nullcontext():
                _step_to_the_end(engine, keeper, self._pacer, self._panel, options.progress, when_stuck)
            self.summary |= files.plain({"final": final_outputs(engine), "kpis": final_kpis(engine)})
            self.summary |= {"threads": engine.runner.threads, "rows_complete": True}
        except RunError as error:
            return error
        except KeyboardInterrupt:
            return Interrupted()
        return None

    def _store(self, keeper: Keeper, failure: RunError | Interrupted | None) -> RunError | Interrupted | None:
        """Write the last rows, and give the failure to tell. The status is not yet `completed`."""
        if self._pacer:
            self.summary["realtime"] = self._pacer.summary()
        if failure:
            self.summary |= _status_after(failure)
        try:
            keeper.finish()
        except RunError as error:
            return failure if isinstance(failure, RunError) else error
        return failure


def _panel_server(options: RunOptions) -> AbstractContextManager["Server | None"]:
    if not options.live:
        return nullcontext()
    from cosim.panel.server import Server

    return closing(Server(0 if options.live is True or callable(options.live) else options.live))


def _step_to_the_end(
    engine: Engine,
    keeper: Keeper,
    pacer: Pacer | None,
    panel: "Panel | None",
    progress: bool | None,
    when_stuck: Callable[[], None] | None,
) -> None:
    """Raises KeyboardInterrupt after Ctrl-C, with a checkpoint if the current step could be finished."""
    clock = engine.plan.clock
    with (
        closing(Display(engine, progress)) as display,
        Interrupts(engine.machine.control, when_stuck) as interrupts,
        responsive() if pacer else nullcontext(),
    ):
        while not engine.ended and not interrupts.requested:
            if panel and not panel.attend():
                pass  # paused
            elif not pacer:
                engine.run_towards(clock.time(clock.last))
                keeper.make_room()
            elif pacer.wait(float(engine.time)):
                _run_what_is_due(engine, keeper, pacer)
            display.update()
            keeper.keep_up()
        while pacer and not interrupts.requested and not pacer.wait(float(engine.time)):
            display.update()  # the last step takes its time too
    if not engine.ended:
        keeper.save_checkpoint()
        raise KeyboardInterrupt
    engine.record_last_row()


def _run_what_is_due(engine: Engine, keeper: Keeper, pacer: Pacer) -> None:
    """One step or, when far behind, all that are late: one by one they might never catch up."""
    target = engine.after_next_instant()
    while engine.time < target and not engine.ended:
        engine.run_towards(target)
        keeper.make_room()
    if not (beat := engine.beat) or (late := pacer.overdue(float(target), float(beat))) < _SHORTEST_BURST:
        return
    engine.run_towards(target + late * beat)
    keeper.make_room()
    if count := math.ceil((engine.time - target) / beat):
        pacer.note_burst(float(target + (count - 1) * beat), count)


def _concluded(result: Result, options: RunOptions, context: Context) -> Result:
    """Add the KPIs, the CSV file and the report to whole rows. Only then is the run `completed`."""
    summary, folder = result.summary, result.folder
    try:
        summary |= {"status": "completed", "error": None}
        summary |= analyse(result, context.analyses)
        summary |= {"versions": summary["versions"] | versions(), **context.notes.by_level()}
        write_extras(result, context.analyses, options.csv, options.report)
        if folder:
            (folder / files.CHECKPOINT).unlink(missing_ok=True)
            files.write_summary(folder, summary)
        return result
    except (RunError, OSError, KeyboardInterrupt) as error:
        failure = Interrupted() if isinstance(error, KeyboardInterrupt) else RunError(explain(error))
        summary |= _status_after(failure) | context.notes.by_level()
        if folder:
            with suppress(OSError):  # a full disk leaves the earlier summary, which says `interrupted`
                files.write_summary(folder, summary)
        failure.result = result
        raise failure from error.__cause__


def _with_missing_extras(result: Result, options: RunOptions, context: Context) -> Result:
    assert result.folder
    log.info("%s is already complete.", options.out)
    csv = options.csv and not (result.folder / files.CSV).exists()
    report = options.report and not (result.folder / files.REPORT).exists()
    write_extras(result, context.analyses, csv, report)
    return result


def _status_after(failure: BaseException) -> dict[str, Any]:
    if isinstance(failure, RunError):
        return {"status": "failed", "error": str(failure)}
    return {"status": "interrupted", "error": "The run was interrupted."}


def _input_files(setup: Setup, options: RunOptions) -> Iterator[Path]:
    tables = [node.source for node in setup.nodes.values() if isinstance(node.source, Table)]
    yield from (file for table in tables for file in source_files(table))
    yield from (split_source(series.source)[0] for series in table_columns(setup.nodes).values())
    if options.replay:
        yield Path(options.replay) / files.DEVICES


def _keep_python_models(setup: Setup, earlier: Result) -> None:
    """A model that an upgrade has made translatable cannot take a pickle back as C."""
    for part in earlier.summary["components"]:
        if part["kind"] == "Python model" and part["name"] in setup.steps:
            component = setup.nodes[part["name"]].component
            if isinstance(model := unwrapped(component), ModelComponent):
                model.stay_in_python()


def _checkpoint_of(earlier: Result | None, options: RunOptions) -> Checkpoint | None:
    if not options.resume or not (folder := options.folder):
        return None
    if earlier and (folder / files.DEVICES).exists():
        raise SetupError("A run with a field device cannot be resumed. Choose another --out.")
    if earlier and (folder / files.CHECKPOINT).exists():
        return Checkpoint.read(folder / files.CHECKPOINT)
    log.info("%s holds no checkpoint, so the run starts from the beginning.", options.out)
    return None
