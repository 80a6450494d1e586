"""The process that runs cases, one at a time. It serves `process.py` over its standard streams."""

import logging
import os
import pickle
import queue
import random
import signal
import sys
import threading
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from cosim import Result
from cosim.base.errors import explain
from cosim.base.notes import Notes
from cosim.results.outputs import Analysis
from cosim.run.execute import execute  # noqa: F401 (imported before any case's time counts)
from orchestrator.sweeps.job import Job, Outcome, case_scenario
from orchestrator.sweeps.memory import remembering
from orchestrator.sweeps.values import Case
from orchestrator.sweeps.workplace import own_working_folder

_RARELY = "365d"  # between rows, where only the final values are wanted


class _FiguresOnly:
    def __init__(self, study: Analysis) -> None:
        self.figures = study.figures

    def tables(self, result: Result) -> Mapping[str, Any]:
        return {}

    def plots(self, result: Result) -> Iterable[Any]:
        return ()


def run_case(job: Job, number: int, case: Case, folder: str | None) -> Outcome:
    """With a `folder`, the case's rows are kept there."""
    random.seed(number)
    np.random.seed(number)
    ran_in_python = True
    with Notes().listening() as notes:
        try:
            result, has_study = _run(job, case, folder, notes)
            outcome = Outcome(number, figures=result.kpis or result.final)
            ran_in_python = has_study or any(
                component["kind"] == "Python model" for component in result.summary["components"]
            )
        except BaseException as error:  # sys.exit() too
            outcome = Outcome(number, " ".join(explain(error).split()) or type(error).__name__)
    if ran_in_python:
        _forget(job.code)
    return replace(outcome, warnings=notes.texts(warnings=True)[:10])


def _run(job: Job, case: Case, folder: str | None, notes: Notes) -> tuple[Result, bool]:
    scenario = case_scenario(job, case, notes, [], [])
    context, options = scenario.context, dict[str, Any]()
    if folder is None and context.analyses:
        study, costs = (one and _FiguresOnly(one) for one in (context.analysis, context.appraisal))
        context = replace(context, analysis=study, appraisal=costs)
    elif folder is None:
        options["every"] = _RARELY
    has_fmus = any(node.description.foreign for node in scenario.system.spec().nodes.values())
    out = None if folder is None else Path(folder).absolute()
    with own_working_folder(out and out / "files") if has_fmus and not job.alone else nullcontext():
        result = replace(scenario, context=context).run(
            out, overwrite=True, report=False, progress=False, **options
        )
    return result, context.analysis is not None


def _forget(code: list[str]) -> None:
    """The user's modules are run afresh, so that what one case leaves in them cannot reach the next."""
    own = set(code)
    for name, module in list(sys.modules.items()) if own else ():
        if getattr(module, "__dict__", {}).get("__file__") in own:
            del sys.modules[name]


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes when the sweep's process ends, however it ends. So do we then, even in a hung case."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        if sys.platform != "win32" and os.getpgrp() == os.getpid():
            os.killpg(os.getpid(), signal.SIGKILL)
        os._exit(1)


def _serve() -> None:
    # A model must neither read our requests nor print into our replies.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    logging.getLogger("cosim").addHandler(logging.NullHandler())
    logging.getLogger("cosim").propagate = False
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()

    def reply(content: Any) -> None:
        sys.stdout.flush()
        try:
            replies.write(pickle.dumps(content))
            replies.flush()
        except OSError:
            os._exit(1)

    job = inbox.get()
    reply(None)
    with remembering():
        while True:
            reply(run_case(job, *inbox.get()))


if __name__ == "__main__":
    _serve()
