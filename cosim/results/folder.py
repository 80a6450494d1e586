"""A run's folder: who may write into it, and what a new run replaces."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cosim.base.errors import SetupError
from cosim.results.result import PARTS, ROWS, SUMMARY, Result
from cosim.results.writing import plain as plain
from cosim.results.writing import replacing as replacing

CHECKPOINT = "checkpoint.zip"
DEVICES = "devices.jsonl"
CHANGES = "panel_changes.json"
REPORT = "report.html"
CSV = "results.csv"
LOCK = ".lock"
_FILES = (SUMMARY, CHECKPOINT, DEVICES, CHANGES, REPORT, CSV, ROWS)
_WORTH_KEEPING_S = 10.0  # a run that failed sooner is replaced by the next try


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and hold it. The system drops the lock when the process ends, however it ends."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise SetupError(f"Another run is writing into {folder}. Wait, or choose another --out.") from None
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise SetupError(f"Cannot write into {folder}: {reason}. Choose another --out.") from None
    try:
        yield
    finally:
        lock.release()


def spare_inputs(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder in which the run would replace what it reads, even with --overwrite."""
    outputs = {os.path.realpath(folder / name) for name in _FILES}
    for path in (Path(os.path.realpath(path)) for path in set(inputs)):
        if {str(path), str(path.parent)} & outputs:
            raise SetupError(f"The run reads {path}, and would write over it. Choose another --out.")
    strays = [path for path in (folder / ROWS).glob("[!._]*") if not path.match(PARTS)]
    if strays:
        raise SetupError(f"{strays[0]} is not part of a run. Move it, or choose another --out.")


def earlier_run(folder: Path, overwrite: bool, resume: bool) -> Result | None:
    """The run to resume, if any. Refuses a folder whose content would be lost unasked."""
    found = [name for name in _FILES if (folder / name).exists()]
    if found and not _has_held_a_run(folder):
        raise SetupError(
            f"{folder} already holds {found[0]}, which no run wrote. Move it, or choose another --out."
        )
    if not found or (overwrite and not resume):
        return None
    fix = "Choose another --out, or replace it with --overwrite."
    if SUMMARY not in found:
        raise SetupError(f"{folder} already holds {found[0]}. {fix}")
    try:
        earlier = Result.open(folder)
    except SetupError as error:
        raise SetupError(str(error) if resume else f"{folder} already holds a {SUMMARY}. {fix}") from None
    if resume:
        return earlier
    if earlier.status == "completed":
        raise SetupError(f"{folder} holds a finished run. {fix}")
    if earlier.status == "failed" and earlier.summary["wall_s"] < _WORTH_KEEPING_S and DEVICES not in found:
        return None
    raise SetupError(f"{folder} holds an unfinished run. Go on with --resume. Or {fix[0].lower()}{fix[1:]}")


def _has_held_a_run(folder: Path) -> bool:
    """Its summary may be damaged, so its rows count too."""
    with suppress(OSError, ValueError, AttributeError):
        if {"format", "status", "rows_complete"} <= json.loads((folder / SUMMARY).read_bytes()).keys():
            return True
    return any((folder / ROWS).glob(PARTS))


def start_anew(folder: Path, summary: dict[str, Any]) -> None:
    """Remove what an earlier run wrote, and nothing else, in an order that a kill may cut anywhere."""
    (folder / CHECKPOINT).unlink(missing_ok=True)
    write_summary(folder, summary)
    stale = [
        folder / name for name in _FILES if name not in (SUMMARY, CHANGES)
    ]  # those are this run's by now
    for path in [*stale, *(folder / ROWS).glob(PARTS)]:
        if not path.is_dir():
            path.unlink(missing_ok=True)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    with replacing(folder / SUMMARY) as file:
        file.write(json.dumps(summary, indent=1, allow_nan=False).encode())
