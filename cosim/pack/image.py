"""Structs in memory as one file, in which each pointer is an offset. c/image.h turns them back."""

import ctypes
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from cosim.pack.members import CELL_BITS, LINK

_HEADER_WORDS = 4


def image_of(blocks: Sequence[Any], root: int) -> bytes:
    """`blocks` are ctypes arrays that point only into each other, and never just past an end."""
    starts = [_HEADER_WORDS]
    for block in blocks:
        starts.append(starts[-1] + -(-ctypes.sizeof(block) // 8))
    words = np.zeros(starts[-1], np.uint64)
    places = sorted(
        (ctypes.addressof(block), 8 * start) for block, start in zip(blocks, starts, strict=False)
    )
    addresses = [address for address, _ in places]

    def offset_of(pointer: int) -> int:
        address, offset = places[bisect_right(addresses, pointer) - 1]
        return offset + pointer - address

    pointers, links = [], []
    for block, start in zip(blocks, starts, strict=False):
        ctypes.memmove(words[start:].ctypes.data, block, ctypes.sizeof(block))
        rows = start + np.arange(len(block))[:, None] * (ctypes.sizeof(block._type_) // 8)
        found = (rows + np.array(_pointer_words(block._type_), int)).ravel()
        for place in found[words[found] != 0].tolist():
            if (pointer := int(words[place])) & LINK:
                links.append(((pointer - LINK) >> CELL_BITS, pointer % 2**CELL_BITS, 8 * place))
                words[place] = 0
            else:
                pointers.append(8 * place)
                words[place] = offset_of(pointer)
    words[1:_HEADER_WORDS] = offset_of(root), len(pointers), len(links)
    linking = [number for part, cell, offset in sorted(links) for number in (offset, part, cell)]
    words = np.concatenate([words, np.array([*pointers, *linking], np.uint64)])
    words[0] = (words[1:] * np.arange(1, 2 * len(words) - 2, 2, dtype=np.uint64)).sum()
    return words.tobytes()


@cache
def _pointer_words(kind: Any) -> tuple[int, ...]:
    return tuple(offset // 8 for offset in _pointer_offsets(kind))


def _pointer_offsets(kind: Any) -> Iterator[int]:
    if kind is ctypes.c_void_p:
        yield 0
    for name, inner in getattr(kind, "_fields_", ()):
        yield from (getattr(kind, name).offset + offset for offset in _pointer_offsets(inner))
