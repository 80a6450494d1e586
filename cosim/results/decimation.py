"""Min/max decimation: of each run of rows, keep the lowest and the highest, each at its own time."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pyarrow as pa

Array = NDArray[np.float64]


class Recording(Protocol):
    """What a plot needs of a Result."""

    summary: dict[str, Any]

    @property
    def units(self) -> dict[str, str]: ...

    def parts(self, signals: Sequence[str] | None = None) -> Iterator["pa.Table"]: ...


def numeric(result: Recording, signals: Sequence[str] | None) -> dict[str, str]:
    """Those of the signals that are not text, with their Arrow types."""
    first = next(result.parts(signals), None)
    types = {} if first is None else {field.name: str(field.type) for field in list(first.schema)[1:]}
    return {name: kind for name, kind in types.items() if kind not in ("string", "binary")}


def stride_for(rows: int, points: int) -> int:
    """The rows to a bucket that leave at most `points`, of which two are the first and the last row."""
    return 1 if rows <= points else math.ceil(rows / max((points - 2) // 2, 1))


def extremes(values: Array, stride: int) -> NDArray[np.intp]:
    """The rows that hold each bucket's extremes, in order. A bucket with a gap keeps one row of that too."""
    if stride == 1 or not len(values):
        return np.arange(len(values))
    if short := -len(values) % stride:
        values = np.append(values, np.full(short, values[-1]))  # a tie goes to the first, so never to these
    buckets = values.reshape(-1, stride)
    finite = np.isfinite(buckets)
    if finite.all():
        picks = [buckets.argmin(axis=1), buckets.argmax(axis=1)]
    else:
        lowest = np.where(finite, buckets, np.inf).argmin(axis=1)
        highest = np.where(finite, buckets, -np.inf).argmax(axis=1)
        picks = [lowest, highest, np.where(finite.all(axis=1), lowest, finite.argmin(axis=1))]
    rows = (np.sort(np.column_stack(picks)) + stride * np.arange(len(buckets))[:, None]).ravel()
    return np.asarray(rows[np.diff(rows, prepend=-1) > 0])


def decimated(result: Recording, signals: Sequence[str], points: int) -> dict[str, tuple[Array, Array]]:
    """Each numeric signal's times and values, about `points` at most. Rows are read a part at a time."""
    stride = stride_for(result.summary["rows"], points)
    kept: dict[str, list[Array]] = {name: [] for name in signals}

    def keep(block: Array, first: bool, last: bool) -> None:
        ends = [0] * first + [block.shape[1] - 1] * last
        for index, name in enumerate(kept, start=1):
            rows = extremes(block[index], stride)
            rows = np.union1d(rows, ends) if ends else rows
            kept[name].append(np.stack([block[0, rows], block[index, rows]]))

    waiting, first = np.empty((len(kept) + 1, 0)), True  # the rows of a bucket that the next part may fill
    for part in result.parts(list(kept)):
        block = np.empty((len(waiting), waiting.shape[1] + len(part)))
        block[:, : waiting.shape[1]] = waiting
        for index, column in enumerate(part.columns):
            block[index, waiting.shape[1] :] = floats(column)
        whole = max(block.shape[1] - 1, 0) // stride * stride
        if whole:
            keep(block[:, :whole], first, last=False)
            first = False
        waiting = block[:, whole:].copy()
    if not waiting.shape[1]:
        return {name: (np.empty(0), np.empty(0)) for name in kept}
    keep(waiting, first, last=True)
    joined = {name: np.concatenate(pieces, axis=1) for name, pieces in kept.items()}
    return {name: (pairs[0], pairs[1]) for name, pairs in joined.items()}


def floats(column: "pa.ChunkedArray") -> Array:
    """Through the buffer, since `to_numpy` would import pandas."""
    if not len(column):
        return np.empty(0)
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if array.type != "double":
        array = array.cast("double", safe=False)
    return np.frombuffer(array.buffers()[1], np.float64, len(array), 8 * array.offset)
