"""A system together with the settings of its run."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cosim import Result, SetupError, Simulation, System
from cosim.base.notes import Notes
from cosim.master.planning.checks import checked
from cosim.master.simulation import simulate
from cosim.run.options import OPEN_ENDED, Context, RunOptions


@dataclass(frozen=True)
class Scenario:
    """A loaded scenario. Its `system` may be changed further before `run` or `start`."""

    system: System
    options: Mapping[str, Any]
    context: Context
    files: Sequence[Path]  # every file that it was made from

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        set: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Result:
        """Run it. The options are those of `System.run`, and go over the scenario's."""
        from cosim.run.execute import execute

        if set and self.context.analysis:
            raise SetupError(
                "A study prepares its run from the parameters, so give `set` to load_scenario()."
            )
        notes = Notes()
        notes.kept |= self.context.notes.kept
        settings = RunOptions.of({**self.options, "out": out, **options})
        with notes.listening():
            spec = (self.system if set is None else self.system.with_values(set)).spec()
        return execute(spec, settings, replace(self.context, notes=notes, files=self.files))

    def start(self) -> Simulation:
        """Initialise it for your own loop, as `System.start` does."""
        options = RunOptions.of(self.options)
        stop = None if options.stop == OPEN_ENDED else options.stop
        setup = checked(
            self.system.spec(), options.start, stop, timezone=options.timezone, origin=self.context.origin
        )
        return simulate(setup)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        fmi: int = 2,
        platforms: Sequence[str] = (),
        overwrite: bool = False,
    ) -> Path:
        """Write it as one FMU, as `System.export` does, with its own times and recorded signals."""
        from cosim.pack.export import export_system

        options, spec = RunOptions.of(self.options), self.system.spec()
        stop = None if options.stop == OPEN_ENDED else options.stop
        dates: dict[str, Any] = {"timezone": options.timezone, "origin": self.context.origin}
        setup = checked(spec, options.start, stop, options.every, options.signals, to_the_end=True, **dates)
        fixed = dict.fromkeys(self.context.prepared_from, "the study has prepared the system from its value")
        return export_system(setup, spec.parts, path, fmi, platforms, overwrite, fixed)
