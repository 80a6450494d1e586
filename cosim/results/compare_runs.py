"""Opens what is to be compared: results, the folders of runs, and the cases in a sweep's folder."""

import csv
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cosim.base.errors import SetupError, collecting
from cosim.results.result import SUMMARY, Result

Source = Result | str | os.PathLike[str]

MAX_RUNS = 1000
_SWEEP_STATE, _SWEEP_TABLE, _SWEEP_CASES = "sweep.jsonl", "cases.csv", "cases"  # see docs/sweeps.md


@dataclass(frozen=True)
class Run:
    """A case whose folder was not kept has no result, but only what its sweep's table holds."""

    name: str
    result: Result | None
    varied: Mapping[str, Any] = field(default_factory=dict)
    figures: Mapping[str, Any] = field(default_factory=dict)
    error: str = ""
    folder: Path | None = None


def opened(sources: Iterable[Source | Iterable[Source] | Mapping[str, Source]]) -> list[Run]:
    """Each under a name of its own."""
    runs, faults = list[Run](), list[str]()
    for number, (name, source) in enumerate(_listed(sources), start=1):
        with collecting(faults):
            runs += _open(source, name, number)
    if faults:
        raise SetupError(*faults)
    if len(runs) < 2:
        raise SetupError("compare needs at least two runs, or the folder of a sweep with at least two cases.")
    _check_count(len(runs))
    counts = Counter(run.name for run in runs)
    runs = [replace(r, name=f"{r.folder}") if counts[r.name] > 1 and r.folder else r for r in runs]
    counts = Counter(run.name for run in runs)
    return [
        replace(r, name=f"{r.name} #{i}") if counts[r.name] > 1 else r for i, r in enumerate(runs, start=1)
    ]


def _listed(sources: Iterable[Any]) -> Iterator[tuple[str, Any]]:
    for source in sources:
        if isinstance(source, Mapping):
            yield from ((str(name), one) for name, one in source.items())
        elif isinstance(source, list | tuple):
            yield from _listed(source)
        else:
            yield "", source


def _open(source: Source, name: str, number: int) -> list[Run]:
    if not isinstance(source, Result | str | os.PathLike):
        raise SetupError(
            f"compare: a {type(source).__name__} is not a run. "
            "Give a Result, or the folder of a run or a sweep."
        )
    if not isinstance(source, Result):
        folder = Path(source).expanduser()
        if (folder / _SWEEP_STATE).exists() and not (folder / SUMMARY).exists():
            return [replace(case, name=f"{name}: {case.name}") if name else case for case in _cases(folder)]
        if not folder.is_dir():
            what = "is a file" if folder.exists() else "does not exist"
            raise SetupError(f"{folder} {what}. Give the folder of a run or of a sweep.")
        source = Result.open(folder)
    if name or not source.folder:
        return [Run(name or source.summary["name"] or f"run {number}", source)]
    own = source.folder.absolute().name
    return [
        Run(f"case {own}" if source.folder.parent.name == _SWEEP_CASES else own, source, folder=source.folder)
    ]


def _cases(folder: Path) -> list[Run]:
    try:
        with (folder / _SWEEP_TABLE).open(encoding="utf-8-sig", newline="") as file:
            header, *rows = csv.reader(file)
        names = header[1 : header.index("status")]
        cases = {int(row[0]): dict(zip(names, row[1 : 1 + len(names)], strict=True)) for row in rows}
        outcomes = _outcomes(folder / _SWEEP_STATE)
    except FileNotFoundError:
        raise SetupError(f"{folder} holds a sweep with no {_SWEEP_TABLE}. Finish it with --resume.") from None
    except (OSError, ValueError, IndexError, csv.Error):
        raise SetupError(
            f"{folder / _SWEEP_TABLE} is not as the sweep wrote it. Repeat the sweep with --resume."
        ) from None
    _check_count(len(cases))
    runs = []
    for number, cells in cases.items():
        kept, outcome = folder / _SWEEP_CASES / str(number), outcomes.get(number)
        if outcome is None:
            raise SetupError(f"{folder / _SWEEP_STATE} lacks case {number}. Finish the sweep with --resume.")
        varied = {name: _value(cell) for name, cell in cells.items()}
        label = ", ".join(f"{name}={cell}" for name, cell in cells.items() if cell)
        runs.append(
            Run(
                label if 0 < len(label) <= 48 else f"case {number}",
                Result.open(kept) if (kept / SUMMARY).exists() else None,
                varied,
                outcome.get("figures", {}),
                outcome.get("error", ""),
                kept,
            )
        )
    return runs


def _outcomes(path: Path) -> dict[int, Mapping[str, Any]]:
    outcomes = {}
    for line in path.read_bytes().splitlines()[1:]:
        with suppress(ValueError, KeyError, TypeError):  # a line that a crash cut short
            outcome = json.loads(line)
            outcomes[outcome["case"]] = outcome
    return outcomes


def _value(cell: str) -> Any:
    with suppress(ValueError):
        return json.loads(cell.lower() if cell in ("True", "False") else cell)
    return cell or "as in the scenario"


def _check_count(count: int) -> None:
    if count > MAX_RUNS:
        raise SetupError(
            f"{count:,} runs are more than the {MAX_RUNS:,} that compare takes. Name some: SWEEP/cases/7."
        )
