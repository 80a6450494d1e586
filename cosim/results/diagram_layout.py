"""Places a directed graph in columns, left to right, after Sugiyama, Tagawa and Toda (1981)."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations, pairwise
from statistics import fmean

Edge = tuple[str, str]
BOX_HEIGHT = 62
_BOX_GAP = 18
_LANE = 12  # the room of a line that passes through a column
_SWEEPS = 12
_LOOSE_COLUMNS = 6


@dataclass(frozen=True)
class Layout:
    """A place is a box, by its name, or a point where lines pass through a column."""

    column: dict[Hashable, int]
    y: dict[Hashable, float]
    routes: dict[Edge, list[Hashable]]  # each from left to right, whichever way its edge points


def lay_out(names: Sequence[str], edges: Sequence[Edge]) -> Layout:
    """Where edges form a cycle, the last of them in `edges` points back. No edge may be a loop."""
    rightward = _without_cycles(names, edges)
    column: dict[Hashable, int] = {**_columns(names, rightward.values())}  # type: ignore[dict-item]
    routes: dict[Edge, list[Hashable]] = {}
    one_way = {edge for edge in edges if edge[::-1] not in rightward}
    for edge, (left, right) in rightward.items():
        # Lines from one source run together until they part.
        bundle = left if edge == (left, right) and edge in one_way else (left, right)
        passes = {(bundle, index): index for index in range(column[left] + 1, column[right])}
        column.update(passes.items())
        routes[edge] = [left, *passes, right]
    links = list(dict.fromkeys(link for route in routes.values() for link in pairwise(route)))
    columns = [[p for p in column if column[p] == index] for index in range(max(column.values()) + 1)]
    return Layout(column, _heights(_untangled(columns, links), links), routes)


def _without_cycles(names: Sequence[str], edges: Sequence[Edge]) -> dict[Edge, Edge]:
    reached = {name: {name} for name in names}
    rightward = {}
    for edge in edges:
        left, right = rightward[edge] = edge[::-1] if edge[0] in reached[edge[1]] else edge
        for others in reached.values():
            if left in others:
                others |= reached[right]
    return rightward


def _columns(names: Sequence[str], edges: Iterable[Edge]) -> dict[str, int]:
    pairs = list(edges)
    column = dict.fromkeys(names, 0)
    for _ in names:
        for left, right in pairs:
            column[right] = max(column[right], column[left] + 1)
    for name in sorted(names, key=lambda name: -column[name]):
        readers = [column[right] for left, right in pairs if left == name]
        if len(readers) > sum(right == name for _, right in pairs):  # moving right shortens more lines
            column[name] = min(readers) - 1
    connected = {name for pair in pairs for name in pair}
    width = max(max(column.values()) + 1, _LOOSE_COLUMNS)
    return column | {name: i % width for i, name in enumerate(n for n in names if n not in connected)}


def _neighbours(links: Iterable[Sequence[Hashable]]) -> dict[Hashable, list[Hashable]]:
    found: dict[Hashable, list[Hashable]] = {}
    for place, other in links:
        found.setdefault(place, []).append(other)
    return found


def _untangled(
    columns: list[list[Hashable]], links: Sequence[tuple[Hashable, Hashable]]
) -> list[list[Hashable]]:
    """Sort each column by where its neighbours are, to and fro, and keep the order with fewest crossings."""
    after, before = _neighbours(links), _neighbours(link[::-1] for link in links)
    rank = {place: index for column in columns for index, place in enumerate(column)}

    def crossings(upper: Hashable, lower: Hashable, side: Mapping[Hashable, list[Hashable]]) -> int:
        return sum(rank[a] > rank[b] for a in side.get(upper, ()) for b in side.get(lower, ()))

    def both_sides(upper: Hashable, lower: Hashable) -> int:
        return crossings(upper, lower, before) + crossings(upper, lower, after)

    tried = []
    for sweep in range(_SWEEPS):
        side = after if sweep % 2 else before
        for column in columns[:: -1 if sweep % 2 else 1]:
            column.sort(key=lambda place: fmean(rank[other] for other in side.get(place, [place])))
            rank |= {place: index for index, place in enumerate(column)}
        for column in columns * 2:
            for index in range(len(column) - 1):
                upper, lower = column[index : index + 2]
                if both_sides(lower, upper) < both_sides(upper, lower):
                    column[index : index + 2] = lower, upper
                    rank[lower], rank[upper] = index, index + 1
        count = sum(crossings(a, b, after) for column in columns for a, b in combinations(column, 2))
        tried.append((count, [list(column) for column in columns]))
    return min(tried, key=lambda attempt: attempt[0])[1]


def _heights(
    columns: Sequence[Sequence[Hashable]], links: Sequence[tuple[Hashable, Hashable]]
) -> dict[Hashable, float]:
    """Draw each place towards its neighbours, so that lines run level where there is room."""
    near = _neighbours([*links, *(link[::-1] for link in links)])
    y = {place: 0.0 for column in columns for place in column}
    for _ in range(3 * _SWEEPS):
        for column in filter(None, columns):
            rooms = [BOX_HEIGHT + _BOX_GAP if isinstance(place, str) else _LANE for place in column]
            offsets = list(accumulate(((a + b) / 2 for a, b in pairwise(rooms)), initial=0.0))
            wanted = [fmean(y[other] for other in near[place]) if place in near else 0.0 for place in column]
            bases = _rising([want - offset for want, offset in zip(wanted, offsets, strict=True)])
            y |= {place: base + offset for place, base, offset in zip(column, bases, offsets, strict=True)}
    top = min(height - (BOX_HEIGHT if isinstance(place, str) else _LANE) / 2 for place, height in y.items())
    return {place: height - top for place, height in y.items()}


def _rising(values: Sequence[float]) -> list[float]:
    """The nearest sequence that never falls, by pooling neighbours that do."""
    pools: list[list[float]] = []
    for value in values:
        pools.append([value])
        while len(pools) > 1 and fmean(pools[-2]) > fmean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return [mean for pool in pools for mean in [fmean(pool)] * len(pool)]
