"""A whole sweep: from its checks, through the cases, to the table and the report."""

import hashlib
import json
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from cosim import System
from cosim.assembly.fingerprint import is_ours
from cosim.base.duration import Duration, positive_seconds
from cosim.base.errors import RunError, SetupError
from cosim.base.notes import Notes
from cosim.results.folder import REPORT, locked
from orchestrator.loader.documents import STUDIES
from orchestrator.sweeps import store
from orchestrator.sweeps.design import SAMPLINGS, make_cases
from orchestrator.sweeps.files import digests, with_imports
from orchestrator.sweeps.goal import Goal, Verdict
from orchestrator.sweeps.job import Job, Outcome, read_job
from orchestrator.sweeps.local import LocalPool, usable_cores
from orchestrator.sweeps.memory import remembering
from orchestrator.sweeps.preflight import preflight
from orchestrator.sweeps.shipping import Parcel
from orchestrator.sweeps.system_cases import system_cases
from orchestrator.sweeps.table import CaseTable
from orchestrator.sweeps.values import Case

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("cosim.sweep")

MAX_WORKERS = 256
_MOST_SAID = 10  # failures and warnings; the table and the report have the rest
File = str | os.PathLike[str]


class Pool(Protocol):
    def run(
        self, job: Job, files: Sequence[Path], cases: Mapping[int, Case], folders: Mapping[int, Path]
    ) -> Iterator[Outcome]: ...

    def close(self) -> None: ...


def sweep(
    target: File | System,
    vary: Mapping[str, Any] | None = None,
    *,
    out: File | None = None,
    cases: Any = None,
    samples: int | None = None,
    sampling: str = SAMPLINGS[0],
    seed: int = 0,
    minimise: str | None = None,
    maximise: str | None = None,
    subject_to: str | Iterable[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    send: Iterable[File] = (),
    time_limit: Duration | None = None,
    keep: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    progress: Callable[[int, int], None] | None = None,
    **changes: Any,
) -> "pd.DataFrame":
    """Run a scenario or a System for each case, as `cosim sweep` does, and return the table of cases.csv.

    `vary` gives each parameter a list, a frozen scipy distribution, or text as after --vary. `cases` is a
    file, a frame or a list of dictionaries. `progress` is told the cases that have ended, and their total.
    `minimise` or `maximise` names a KPI, and `subject_to` holds texts like "unserved_share <= 0.001".
    They add the columns `feasible` and `best`.
    Other keywords are those of `load_scenario`; for a System, see docs/sweeps.md. A case that fails has the
    status "failed": nothing is raised.
    """
    folder, goal = None if out is None else Path(out), Goal.of(minimise, maximise, subject_to)
    if folder:
        store.refuse_loss(folder, overwrite, resume)
    elif keep or resume:
        raise SetupError(f"{'keep' if keep else 'resume'} needs the sweep's folder. Give it with --out.")
    with Notes().listening() as notes, ExitStack() as stack:
        documents = list[Path]()
        job, vary = _job(target, vary or {}, changes, documents)
        names, listed = make_cases(vary, cases, samples, sampling, seed, job.reading)
        pool = stack.enter_context(closing(_pool(workers, scheduler, time_limit, len(listed))))
        with remembering():
            found = preflight(job, names, listed)
        files = with_imports([*documents, *found.files, *_existing(send)])
        code = [str(file) for file in files if file.suffix == ".py" and not file.is_relative_to(STUDIES)]
        sources = [file for file in dict.fromkeys(found.sources) if not is_ours(file)]
        watched = [*files, *sources]
        job, hashes = replace(job, code=code), digests(watched)
        state = None
        if folder:
            store.refuse_inputs_within(folder, [*files, *([Path(cases)] if _is_path(cases) else [])])
            stack.enter_context(locked(folder))
            store.refuse_loss(folder, overwrite, resume)
            inputs = hashes | found.system | found.equations | _settings(changes, listed, keep)
            state = store.Store(folder, job.name, len(listed), inputs, resume, found.model_data)
            stack.enter_context(closing(state))
        ended = state.outcomes if state else {}
        missing = {number: case for number, case in enumerate(listed, 1) if number not in ended}
        if ended:
            log.info("%s of the %s cases have been run already.", f"{len(ended):,}", f"{len(listed):,}")
        if state and state.is_from_first_release and ended and missing and found.has_table_means:
            log.warning(
                "The cases that cosim 0.1.0 ran got a table's means one step late, and the others will not. "
                "To treat all alike, start anew with --overwrite."
            )
        folders = {number: store.case_folder(folder, number) for number in missing} if folder and keep else {}
        say = _Messenger(notes)
        unchecked = goal
        try:
            for outcome in pool.run(job, files, missing, folders) if missing else ():
                if state:
                    state.add(outcome)
                ended[outcome.case] = outcome
                say(outcome)
                if unchecked and not outcome.error:  # only a run shows which KPIs a study has
                    later = [name for name in unchecked.names if name in found.figures]
                    unchecked.check([*outcome.figures, *names, *later], found.units)
                    unchecked = None
                if progress:
                    progress(len(ended), len(listed))
        except (RunError, SetupError, KeyboardInterrupt):
            if folder:
                log.warning(
                    "%d of %d cases are saved in %s. Go on with --resume.", len(ended), len(listed), out
                )
            raise
        pool.close()
        now = digests(watched)
        alerts = [
            f"{name} changed during the sweep, so cases may differ in it."
            for name in now
            if now[name] != hashes[name]
        ]
        for alert in alerts:
            log.warning("%s", alert)
        table, verdict = CaseTable.of(names, listed, ended, bool(goal)), ""
        if goal:
            table, judged = _judged(table, goal, found.units)
            verdict, alerts = judged.text, [*alerts, *judged.warnings]
        if folder:
            table.write(folder / store.TABLE)
        if folder and report:
            from orchestrator.sweeps.report import write_report

            told = [note for note in notes.texts(warnings=False) if note != verdict]
            leading = goal.names if goal else []
            write_report(folder / REPORT, job.name, table, found.units, told, alerts, leading, verdict)
    frame = table.to_pandas()
    frame.attrs["units"] = {name: found.units[name] for name in frame if found.units.get(name)}
    if goal:
        frame.attrs |= {"objective": goal.objective, "goal": goal.names, "verdict": verdict}
    return frame


def _judged(table: CaseTable, goal: Goal, units: Mapping[str, str]) -> tuple[CaseTable, Verdict]:
    verdict = goal.judge(table, units)
    marks = {"feasible": verdict.feasible}
    if goal.objective:
        marks["best"] = [row == verdict.best for row in range(len(table.outcomes))]
    if verdict.text:
        log.info("%s", verdict.text)
    for warning in verdict.warnings:
        log.warning("%s", warning)
    return replace(table, marks=marks), verdict


def _job(
    target: object, vary: Mapping[str, Any], changes: Mapping[str, Any], documents: list[Path]
) -> tuple[Job, Mapping[str, Any]]:
    if not isinstance(vary, Mapping):
        raise SetupError("vary must be a dictionary, such as {'battery.capacity': [500, 1000]}.")
    if isinstance(target, System):
        cases, vary = system_cases(target, vary, changes)
        return Job("system", {}, {}, False, system=Parcel(cases)), vary
    if not isinstance(target, str | os.PathLike):
        raise SetupError(f"A sweep takes a System, a scenario's path or a study's name, not {target!r:.60}.")
    return read_job(target, changes, documents), vary


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _pool(workers: int | None, scheduler: str | None, time_limit: Duration | None, count: int) -> Pool:
    limit = None if time_limit is None else float(positive_seconds(time_limit, "--time-limit"))
    if scheduler is None:
        if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
            raise SetupError(f"--workers: give a whole number from 1 to {MAX_WORKERS}, not {workers!r}.")
        return LocalPool(min(workers or usable_cores(), count), limit)
    if workers is not None:
        raise SetupError(
            "--workers counts local processes. With --scheduler, the cluster's workers are used."
        )
    try:
        from orchestrator.sweeps.cluster import ClusterPool
    except ImportError:
        raise SetupError("--scheduler needs Dask. Run: pip install 'cosim-fmi[cluster]'") from None
    return ClusterPool(scheduler, limit)


def _existing(send: Iterable[File]) -> list[Path]:
    paths = [Path(send)] if isinstance(send, str | os.PathLike) else [Path(file) for file in send]
    if absent := [path for path in paths if not path.exists()]:
        raise SetupError(*(f"--send: there is no file {path}. Check the path." for path in absent))
    return paths


def _settings(changes: Mapping[str, Any], cases: Sequence[Case], keep: bool) -> dict[str, str]:
    """What a resumed sweep must share with the one that it continues, besides its files."""
    given = {key: value for key, value in changes.items() if value not in (None, {}) and value is not False}
    parts = {f"--{key}": value for key, value in given.items()}
    parts |= {"the cases": cases, "--keep": keep}
    return {
        name: hashlib.sha256(json.dumps(value, sort_keys=True, default=_as_text).encode()).hexdigest()
        for name, value in parts.items()
    }


def _as_text(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


class _Messenger:
    """Tells of the first few failures, and of each warning that is new in more than its numbers."""

    def __init__(self, notes: Notes) -> None:
        self._said, self._count = set(map(_wording, notes.kept)), 0

    def __call__(self, outcome: Outcome) -> None:
        texts = [f": {text}" for text in outcome.warnings if _wording(text) not in self._said]
        for text in [f" failed: {outcome.error}"] if outcome.error else texts:
            if self._count < _MOST_SAID:
                self._said |= set(map(_wording, outcome.warnings))
                self._count += 1
                log.warning("case %d%s", outcome.case, text)


def _wording(text: str) -> str:
    return re.sub(r"(?<![\w\[])\d[\d.,]*(e[+-]?\d+)?", "", text)
