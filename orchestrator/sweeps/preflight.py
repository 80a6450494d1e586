"""Tells a sweep that cannot work from one with some bad cases, before any case runs."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from cosim.assembly.hosted_equations import hosted_equations
from cosim.assembly.model_data import model_data
from cosim.base.errors import SetupError, collecting
from cosim.base.notes import Notes
from cosim.master.planning.planner import make_plan
from cosim.master.planning.setup import reads_coming_mean
from cosim.run.execute import check
from cosim.run.options import RunOptions
from cosim.run.summary import first_summary
from orchestrator.sweeps.files import named_file
from orchestrator.sweeps.job import Job, case_scenario, names_data
from orchestrator.sweeps.values import Case

_MOST_TRIALS = 60
_FILE_KEYS = ("table", "fmu", "parameters", "model")
_LIKE_A_FILE = re.compile(r".+\.(py:\w+|[a-z][a-z0-9]{1,6}(#.*)?|FMU|CSV)")


@dataclass
class Findings:
    files: list[Path] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)
    equations: dict[str, str] = field(default_factory=dict)
    system: dict[str, str] = field(default_factory=dict)  # hashes of a System's parts
    has_table_means: bool = False
    model_data: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    figures: set[str] = field(default_factory=set)  # that the table may get, as far as is known


def preflight(job: Job, names: Sequence[str], cases: Sequence[Case]) -> Findings:
    """Sets up a few cases, until each parameter is in one that is sound. No component is started.

    An error that all of a parameter's cases share is not in their values, so the sweep is refused.
    """
    found, faults = Findings(), list[str]()
    for name in names:
        with collecting(faults):
            found.files += _files_among(job, name, [case[name] for case in cases if name in case])
    if faults:
        raise SetupError(*faults)
    sound: set[str] = set()
    for name in names:
        shared: list[str] | None = None
        for case in () if name in sound else islice(_unlike(name, cases), _MOST_TRIALS):
            own: list[str] = []
            with collecting(own):
                _try(job, case, found)
                sound |= set(case)
            shared = own if shared is None else [fault for fault in shared if fault in own]
            if not own:
                break
        if shared and not _blames_a_rare_value(shared, name, cases):
            raise SetupError(*shared)
    for name in (name for name in names if job.system and name.endswith(".model")):
        for case in {repr(case.get(name)): case for case in cases}.values():  # so that each model is hashed
            with suppress(SetupError):
                _try(job, case, found)
    return found


def _blames_a_rare_value(faults: list[str], name: str, cases: Sequence[Case]) -> bool:
    """In a file of cases, a parameter may be set only once. Its bad value is then just one bad case."""
    value = next(case[name] for case in cases if name in case)
    quoted = re.compile(rf"(?<![\w.]){re.escape(str(value))}(?!\w)")
    return any(name not in case for case in cases) and all(map(quoted.search, faults))


def _files_among(job: Job, name: str, values: Sequence[object]) -> list[Path]:
    """The files that a parameter's values name. Where some do, all that look like one must."""
    texts = {text: named_file(text) for text in dict.fromkeys(v for v in values if isinstance(v, str))}
    key = name.rpartition(".")[2]
    names_files = key in _FILE_KEYS or names_data(job, name)
    files = {text: named[0] for text, named in texts.items() if named and (names_files or named[0].is_file())}
    missing = [
        text
        for text in texts
        if text not in files and (".py:" in text if key == "model" else _LIKE_A_FILE.fullmatch(text))
    ]
    if missing and (names_files or files):
        raise SetupError(
            *(f"{name}: there is no file for {text!r}. Check the path." for text in missing[:20])
        )
    return list(files.values())


def _unlike(name: str, cases: Sequence[Case]) -> Iterator[Case]:
    """The cases that set a parameter and bring a new value of any, from both ends inwards."""
    chosen = [case for case in cases if name in case]
    seen: set[tuple[str, str]] = set()
    for case in (case for pair in zip(chosen, reversed(chosen), strict=True) for case in pair):
        values = {(key, repr(value)) for key, value in case.items()}
        if not values <= seen:
            seen |= values
            yield case


def _try(job: Job, case: Case, found: Findings) -> None:
    scenario = case_scenario(job, case, Notes(), found.files, found.sources)
    setup = check(scenario.system.spec(), RunOptions.of(scenario.options), scenario.context)
    faults: list[str] = []
    for name in setup.steps:
        with collecting(faults, f"{name}: "):
            if setup.nodes[name].component.external:
                raise SetupError("a sweep cannot use a field device. Put a model in its place with --swap.")
            setup.nodes[name].component.check()
            setup.nodes[name].component.fingerprint()  # compiles it once, for all local workers
            component = setup.nodes[name].component
            found.equations |= component.equations() | hosted_equations(component)
            found.model_data |= model_data(name, component)
    if faults:
        raise SetupError(*faults)
    plan = make_plan(setup)
    if job.system:  # it has no files to hash
        for label, value in first_summary(setup, plan, scenario.context)["inputs"].items():
            found.system[label] = hashlib.sha256((found.system.get(label, "") + value).encode()).hexdigest()
    found.units |= {kpi.name: kpi.unit for kpi in setup.kpis}
    found.has_table_means |= any(reads_coming_mean(setup, link) for link in setup.links)
    found.units |= scenario.context.units
    found.figures |= scenario.context.units.keys() - scenario.context.parameters.keys()
    for node in setup.nodes.values():
        found.units |= {f"{node.name}.{key}": one.unit for key, one in node.description.variables.items()}
