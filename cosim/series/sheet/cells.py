"""A column of text cells, worked on a shape at a time rather than a cell at a time.

A cell's shape is its text with every digit replaced by 0. A column of a million dates or numbers has a
handful of shapes, so Python can study each at leisure, and numpy then picks the digits out of all its cells.

Arrays cross between Arrow and numpy by their buffers, since Arrow's own conversions import pandas.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]

LONGEST_VALUE = 100  # characters: anything longer is text
_PADDING = ' \t\n\0"\ufeff\u200b'
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_PLAIN = dict(
    zip("\xa0\u2009\u202f\u3000−–’．－：／０１２３４５６７８９", "    --'.-:/0123456789", strict=True)
)
_TO_SHAPE = str.maketrans({**_PLAIN, **dict.fromkeys("123456789１２３４５６７８９", "0")})


def shape_of(cell: str) -> str:
    return cell.translate(_TO_SHAPE).strip(_PADDING)


@dataclass(frozen=True)
class Shape:
    """The cells of a column that have one shape."""

    text: str
    rows: Rows
    _data: NDArray[np.uint8]
    _starts: NDArray[np.int64]

    def character(self, place: int) -> NDArray[np.uint8]:
        return self._data[self._starts + len(self.text[:place].encode())]

    def integer(self, span: tuple[int, int]) -> Floats:
        """The digits at these places, as a number for each cell."""
        number = np.zeros(len(self.rows))
        for place in range(*span):
            number = number * 10 + (self.character(place) - ord("0"))
        return number

    def number(self, places: Sequence[int | str]) -> Floats:
        """The number that is spelled by the characters at these places and by these literal ones."""
        text = np.empty((len(self.rows), len(places)), np.uint8)
        for column, place in enumerate(places):
            text[:, column] = ord(place) if isinstance(place, str) else self.character(place)
        offsets = np.arange(len(self.rows) + 1, dtype=np.int64) * len(places)
        return _numpy(_strings(offsets, text).cast(pa.float64()), np.float64)


class Cells:
    """A column of text, trimmed, with typographic spaces, signs and digits made plain."""

    def __init__(self, array: Any) -> None:
        array = array.cast(pa.large_string())
        if isinstance(array, pa.ChunkedArray):
            array = pa.concat_arrays(array.chunks) if array.num_chunks else arrow_text([])
        offsets, data = _buffers(array)
        is_ascii = not data.size or data.max() < 128
        self._written = None if is_ascii else array
        if not is_ascii:
            raw = data.tobytes()
            for odd, plain in _PLAIN.items():
                if odd.encode() in raw:
                    array = pc.replace_substring(array, odd, plain)
        ends = (data.take(places, mode="clip") for places in (offsets, offsets - 1))
        is_trimmed = is_ascii and (not data.size or all(end.min() > ord('"') for end in ends))
        self._array = array if is_trimmed else pc.utf8_trim(array, _PADDING)

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        return cls(arrow_text(texts))

    @classmethod
    def of_numbers(cls, numbers: Floats) -> "Cells":
        """Written so that they read back exactly. An exponent shows that 1.234 has no thousands mark."""
        array = pa.Array.from_buffers(pa.float64(), len(numbers), [None, pa.py_buffer(numbers)])
        texts = pc.replace_substring_regex(array.cast(pa.string()), r"^(-?\d{1,3}\.\d{3})$", r"\1e0")
        return cls(pc.replace_substring(texts, "nan", ""))

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(pa.concat_arrays([p._array if p._written is None else p._written for p in parts]))

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, row: int) -> str:
        return str(self._array[int(row)].as_py())

    def texts(self) -> list[str]:
        return list(self._array.to_pylist())

    def take(self, rows: Rows) -> "Cells":
        return Cells((self._array if self._written is None else self._written).take(arrow_rows(rows)))

    def sample(self, size: int = 200) -> list[str]:
        """Cells that are not empty, from all over the column."""
        filled = np.flatnonzero(~self.empty())
        return self.take(filled[np.linspace(0, len(filled) - 1, min(size, len(filled))).astype(int)]).texts()

    def empty(self) -> Mask:
        return np.asarray(np.diff(_buffers(self._array)[0]) == 0)

    def matches(self, pattern: str) -> Mask:
        found = pc.match_substring_regex(self._array, pattern)
        return _numpy(found.cast(pa.uint8()), np.uint8).astype(bool)

    def count(self, text: str) -> NDArray[np.int64]:
        return _numpy(pc.count_substring(self._array, text), np.int64)

    def distinct(self) -> tuple[list[str], NDArray[np.int32]]:
        """The different texts, and for each cell the place of its own among them."""
        return _distinct(self._array)

    def distinct_as_written(self) -> tuple[list[str], NDArray[np.int32]]:
        """Like `distinct`, but trimmed only, so that a text keeps its dashes and apostrophes."""
        return _distinct(self._array if self._written is None else pc.utf8_trim(self._written, _PADDING))

    def plain_numbers(self) -> Floats | None:
        """The values if every cell is empty or a number as programs write them, else None."""
        filled = ~self.empty()
        array = self._array if filled.all() else self._array.take(arrow_rows(np.flatnonzero(filled)))
        values = np.full(len(self), np.nan)
        try:
            array[:100].cast(pa.float64())  # a cast that fails is slow
            values[filled] = _numpy(array.cast(pa.float64()), np.float64)
        except pa.ArrowInvalid:
            return None
        return values

    def shapes(self) -> Iterator[Shape]:
        offsets, data = _buffers(self._array)
        texts, order, bounds = self._grouped
        for text, (first, after) in zip(texts, pairwise(bounds), strict=True):
            yield Shape(text, order[first:after], data, offsets[order[first:after]])

    @cached_property
    def _grouped(self) -> tuple[list[str], Rows, list[int]]:
        offsets, data = _buffers(self._array)
        texts, codes = _distinct(_strings(offsets, data.tobytes().translate(_ZEROS)))
        order = np.argsort(codes.astype(np.uint16) if len(texts) < 2**16 else codes, kind="stable")
        return texts, order, [0, *np.cumsum(np.bincount(codes)).tolist()]


def arrow_text(texts: Sequence[str]) -> Any:
    encoded = [text.encode(errors="replace") for text in texts]
    return _strings(np.cumsum([0, *map(len, encoded)], dtype=np.int64), b"".join(encoded))


def arrow_rows(rows: Rows) -> Any:
    return pa.Array.from_buffers(pa.int64(), len(rows), [None, pa.py_buffer(rows.astype(np.int64))])


def _strings(offsets: NDArray[np.int64], data: Any) -> Any:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def _buffers(array: Any) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    if not len(array):
        return np.zeros(1, np.int64), np.zeros(0, np.uint8)
    _, offsets, data = array.buffers()
    return np.frombuffer(offsets, np.int64, len(array) + 1, array.offset * 8), np.frombuffer(
        data or b"", np.uint8
    )


def _numpy(array: Any, kind: Any) -> NDArray[Any]:
    if not len(array):
        return np.zeros(0, kind)
    return np.frombuffer(array.buffers()[1], kind, len(array), array.offset * np.dtype(kind).itemsize)


def _distinct(array: Any) -> tuple[list[str], NDArray[np.int32]]:
    encoded = array.dictionary_encode()
    return encoded.dictionary.to_pylist(), _numpy(encoded.indices, np.int32)
