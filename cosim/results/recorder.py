"""Streams rows to Parquet parts, on a thread of its own so that no step waits for the disk."""

import logging
import shutil
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from cosim.errors import RunError, SetupError
from cosim.results.folder import replacing
from cosim.results.result import FORMAT, ROWS

log = logging.getLogger("cosim.results")

MAX_VALUES = 10**9
MAX_VALUES_IN_MEMORY = 250 * 10**6
_PART_VALUES = 2**20
_LARGEST_INT = float(2**63 - 1024)


def check_size(rows: int, columns: int, folder: Path | None, limit: float | None) -> None:
    """Refuse, before it starts, a run that would record too much."""
    values = rows * columns
    size = f"{rows:,} rows of {columns} columns are {values:,} values, up to {values * 8 / 1e9:,.1f} GB"
    mend = "Record less often (--every), or fewer signals (--signals, or `signals` under [record])"
    most = limit or (MAX_VALUES if folder else MAX_VALUES_IN_MEMORY)
    if values > most:
        other = "" if folder or limit else ", stream to a folder with `out`"
        raise SetupError(f"{size}; the limit is {most:,.0f} values. {mend}{other}, or raise `max_values`.")
    if folder and not limit and values > _PART_VALUES:
        free = shutil.disk_usage(
            next(path for path in (folder, *folder.absolute().parents) if path.exists())
        ).free
        if values * 8 > free:
            raise SetupError(
                f"{size}, but {folder} has {free / 1e9:,.1f} GB free. {mend}, or set `max_values`."
            )


class Recorder:
    """Owns the row buffer. A part is rewritten as it grows, so the parts never depend on timing."""

    def __init__(self, types: Mapping[str, type], rows: int | None, folder: Path | None) -> None:
        self._types = {"time": float, **types}
        self._folder = folder
        capacity = max(_PART_VALUES // len(self._types), 256)
        self.buffer = np.empty((min(capacity, rows or capacity), len(self._types)))
        self.part = 0
        self.tables: list[pa.Table] = []  # the parts of a run with no folder
        self._writer = ThreadPoolExecutor(1, "cosim-recorder")
        self._jobs: deque[Future[None]] = deque()

    @property
    def busy(self) -> bool:
        return any(not job.done() for job in self._jobs)

    def write(self, count: int, texts: Sequence[str | bytes]) -> None:
        """Store the buffer's first rows as the present part."""
        rows, part = self.buffer[:count].copy(), self.part
        if self._folder is None:
            self.tables[part:] = [self._table(rows, texts)]
        else:
            self.later(lambda: self._write_part(part, self._table(rows, texts), count == len(self.buffer)))

    def later(self, job: Callable[[], None]) -> None:
        """Run a job after all earlier ones. Few may wait, which bounds memory."""
        self.wait(leave=2)
        self._jobs.append(self._writer.submit(job))

    def wait(self, leave: int = 0) -> None:
        while len(self._jobs) > leave or (self._jobs and self._jobs[0].done()):
            try:
                self._jobs.popleft().result()
            except OSError as error:
                raise RunError(
                    f"Cannot write into {self._folder}: {error.strerror or error}. "
                    "Make room, then run the same command with --resume."
                ) from error

    def drop_parts_after(self, part: int) -> None:
        assert self._folder
        if missing := [index for index in range(part) if not self._path(index).exists()]:
            raise SetupError(
                f"{self._path(missing[0])} is missing, so the run cannot be resumed. Use --overwrite."
            )
        self.part = part
        for path in (self._folder / ROWS).glob("part-*.parquet"):
            if path.name > self._path(part).name:
                path.unlink()

    def close(self) -> None:
        self._writer.shutdown()

    def _path(self, part: int) -> Path:
        assert self._folder
        return self._folder / ROWS / f"part-{part:08d}.parquet"

    def _write_part(self, part: int, table: pa.Table, full: bool) -> None:
        self._path(part).parent.mkdir(exist_ok=True)
        with replacing(self._path(part), durable=full) as file:
            pq.write_table(table, file, compression="zstd", use_dictionary=False)

    def _table(self, rows: NDArray[np.float64], texts: Sequence[str | bytes]) -> pa.Table:
        by_column = np.ascontiguousarray(rows.T)
        columns = [
            _column(name, values, kind, texts)
            for values, (name, kind) in zip(by_column, self._types.items(), strict=True)
        ]
        return pa.Table.from_arrays(columns, list(self._types), metadata={"cosim.format": str(FORMAT)})


def _column(name: str, values: NDArray[np.float64], kind: type, texts: Sequence[str | bytes]) -> pa.Array:
    """Numbers go through buffers, since `pa.array` would import pandas."""
    if kind in (str, bytes):
        return pa.array([texts[int(index)] for index in values], pa.string() if kind is str else pa.binary())
    if kind is bool:
        arrow_type, data = pa.bool_(), np.packbits(values != 0, bitorder="little")
    elif kind is int:
        if (np.abs(values) > 2.0**53).any():
            log.warning("%s goes past 2**53, where whole numbers are rounded.", name)
        arrow_type, data = pa.int64(), np.rint(values.clip(-_LARGEST_INT, _LARGEST_INT)).astype(np.int64)
    else:
        arrow_type, data = pa.float64(), values  # type: ignore[assignment]
    return pa.Array.from_buffers(arrow_type, len(values), [None, pa.py_buffer(data)])
