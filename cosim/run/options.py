"""The options of a run. docs/python.md explains each."""

import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from cosim.base.duration import Duration, positive_seconds
from cosim.base.errors import SetupError, suggest
from cosim.base.notes import Notes
from cosim.master.planning.setup import Moment
from cosim.model.component import Variable
from cosim.model.declaration import checked_value
from cosim.results.outputs import Analysis
from cosim.run.realtime import POLICIES

OPEN_ENDED = "never"
_ELSEWHERE = dict.fromkeys(("step", "coupling"), "Give it when you make the System or load the scenario.")


@dataclass(frozen=True)
class RunOptions:
    stop: Moment | None = None
    every: Duration | None = None
    signals: Sequence[str] | None = None
    start: Moment | None = None
    timezone: str | None = None
    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    resume: bool = False
    csv: bool = False
    report: bool = True
    progress: bool | None = None
    realtime: float | None = None
    overrun: str = POLICIES[0]
    watch: Sequence[str] = ()
    live: bool | int | Callable[[str], object] | None = None
    replay: str | os.PathLike[str] | None = None
    checkpoint_every: Duration = 10
    max_values: float | None = None
    kernel: bool | None = None
    threads: int | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        known = [option.name for option in fields(cls)]
        if unknown := [name for name in options if name not in known]:
            fixes = {name: _ELSEWHERE.get(name) or suggest(name, known) for name in unknown}
            raise SetupError(*(f"{name!r} is not an option of a run. {fix}" for name, fix in fixes.items()))
        lists = {name: [options[name]] for name in ("signals", "watch") if isinstance(options.get(name), str)}
        paced = {"realtime": 1.0} if options.get("live") and options.get("realtime") is None else {}
        return cls(**{**options, **lists, **paced})

    def __post_init__(self) -> None:
        positive_seconds(self.checkpoint_every, "checkpoint_every")
        if self.overrun not in POLICIES:
            raise SetupError(
                f"overrun: {self.overrun!r} is not a policy. {suggest(str(self.overrun), POLICIES)}"
            )
        if self.realtime is not None and self.realtime is not False and not _between(self.realtime, 0, 1e12):
            raise SetupError(
                f"realtime: {self.realtime!r} is not a factor. Give 1 for real time, 10 for ten times that."
            )
        is_port = isinstance(self.live, int) and 0 < self.live < 2**16
        if not (self.live is None or self.live is False or is_port or callable(self.live)):
            raise SetupError(
                f"live: {self.live!r} should be True, a port from 1 to 65535, or a function that takes the "
                "panel's address."
            )
        if self.max_values is not None and not _between(self.max_values, 0, math.inf):
            raise SetupError(f"max_values: {self.max_values!r} should be a number above zero, such as 5e9.")
        for name, patterns in (("signals", self.signals or ()), ("watch", self.watch or ())):
            if not isinstance(patterns, Collection) or not all(isinstance(one, str) for one in patterns):
                raise SetupError(f"{name}: give a list of names or patterns, such as ['battery.*'].")
        if not all(isinstance(path, str | os.PathLike | None) for path in (self.out, self.replay)):
            raise SetupError("out and replay must be paths of folders.")
        if self.out is None and (needy := [name for name in ("resume", "csv") if getattr(self, name)]):
            raise SetupError(f"{needy[0]} needs the run's folder. Give it with --out.")

    @cached_property
    def folder(self) -> Path | None:
        """Absolute, since a model or an FMU may change the working directory."""
        return None if self.out is None else Path(self.out).expanduser().absolute()


def thread_count(value: object) -> int:
    count: int = checked_value("threads", Variable("threads", "parameter", int, min=1, max=1024), value)
    return count


def _between(value: object, above: float, most: float) -> bool:
    return isinstance(value, numbers.Real) and above < float(value) <= most


@dataclass(frozen=True)
class Context:
    """What a scenario adds to a run."""

    name: str = "run"
    origin: float | None = None
    broken: tuple[str, ...] = ()  # components that could not be loaded, which checks pass over
    analysis: Analysis | None = None  # the study
    appraisal: Analysis | None = None
    signals: Sequence[str] = ()  # that the appraisal needs recorded
    parameters: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)  # of those parameters, and of the analysis' KPIs
    hashes: Mapping[str, str] = field(default_factory=dict)
    files: Sequence[Path] = ()  # its inputs, which a run must not write over
    prepared_from: Collection[str] = ()  # the components' start values that the study may have read
    notes: Notes = field(default_factory=Notes)
    may_exit: bool = False  # whether Ctrl-C may end the process, when a component never returns

    @property
    def analyses(self) -> list[Analysis]:
        return [one for one in (self.analysis, self.appraisal) if one is not None]
