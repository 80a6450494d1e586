"""Scenarios: loading one, with the changes that a command asks for, and running it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cosim import Result, Simulation, System
from cosim.duration import Duration
from cosim.errors import SetupError, collecting
from cosim.master.checks import check
from cosim.master.engine import Engine
from cosim.master.options import OPEN_ENDED, Context, RunOptions
from cosim.master.planner import make_plan
from cosim.master.setup import Moment
from cosim.notes import Notes
from cosim.settings import validated
from cosim.system import checked
from orchestrator import schema
from orchestrator.builder import Builder
from orchestrator.overrides import apply_data, apply_settings, apply_swaps
from orchestrator.targets import open_target


@dataclass(frozen=True)
class Scenario:
    """A loaded scenario. Its `system` may be changed further before `run` or `start`."""

    system: System
    _options: Mapping[str, Any]
    _context: Context
    _files: Sequence[Path]  # every file that it was made from

    def run(self, out: str | os.PathLike[str] | None = None, **options: Any) -> Result:
        """Run it. The options are those of `System.run`, and go over the scenario's."""
        from cosim.master.run import execute

        notes = Notes()
        notes.kept |= self._context.notes.kept
        settings = RunOptions.of({**self._options, "out": out, **options})
        return execute(self.system, settings, replace(self._context, notes=notes))

    def start(self) -> Simulation:
        """Initialise it for your own loop, as `System.start` does."""
        options = RunOptions.of(self._options)
        stop = None if options.stop == OPEN_ENDED else options.stop
        setup = checked(
            self.system, options.start, stop, timezone=options.timezone, origin=self._context.origin
        )
        return Simulation(Engine(setup, make_plan(setup)))


def load_scenario(
    target: str | os.PathLike[str],
    *,
    set: Mapping[str, Any] | None = None,
    data: Mapping[str, str] | None = None,
    start: Moment | None = None,
    stop: Moment | None = None,
    step: Duration | None = None,
    every: Duration | None = None,
    swap: Mapping[str, str | os.PathLike[str]] | None = None,
    names: Mapping[str, str] | None = None,
    inputs: str | None = None,
    isolate: bool = False,
    **reading: Any,
) -> Scenario:
    """Load a study by name, a scenario file, an SSP, or a lone FMU or model, as `cosim run` does.

    The keywords are that command's flags (`names` is --map, `inputs` is --input), then the reading options.
    """
    notes, files = Notes(), list[Path]()
    with notes.listening():
        name, tables = open_target(os.fspath(target), inputs, reading, files)
        where = str(files[0]) if files and Path(target).suffix else os.fspath(target)
        validated(schema.Document, tables, where)  # first alone, so that overrides meet the right shapes
        times = {"start": start, "stop": stop, "step": step, "timezone": reading.get("timezone")}
        for section, values in (("run", times), ("record", {"every": every})):
            tables.setdefault(section, {}).update({key: v for key, v in values.items() if v is not None})
        apply_data(tables, data or {})
        apply_swaps(tables, swap or {}, names or {})
        apply_settings(tables, set or {})
        builder = Builder(tables, validated(schema.Document, tables, where), reading, isolate)
        builder.build()
        context = replace(builder.context, name=name, notes=notes, broken=tuple(builder.broken))
        if builder.faults:
            with collecting(builder.faults):
                check(builder.system, RunOptions.of(builder.options), context)
            raise SetupError(*builder.faults)
    return Scenario(builder.system, builder.options, context, [*files, *builder.files])
