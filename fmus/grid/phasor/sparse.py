"""Sparse Gaussian elimination, ordered once by least degree (Tinney and Walker 1967).

An entry is a real 2 by 2 block [[a, b], [c, d]]. It holds a complex admittance, or a part of a Jacobian.
"""

import heapq
from collections.abc import Sequence


class SparseSystem:
    """Entry i is on the diagonal, for i < size. `solve` replaces the right side (x, y) with the solution."""

    def __init__(self, size: int, edges: Sequence[tuple[int, int]]) -> None:
        self.size = size
        self.order: list[int] = []
        self.first = [0]  # where each pivot's pairs of entries begin
        self.pivot: list[int] = []  # of each pair
        self.other: list[int] = []
        for bus, neighbours in _eliminations(size, edges):
            self.order.append(bus)
            self.pivot += [bus] * len(neighbours)
            self.other += neighbours
            self.first.append(len(self.other))
        entries = self.entries()
        self.targets = [
            entries[row, column]
            for begin, end in zip(self.first, self.first[1:], strict=False)
            for row in self.other[begin:end]
            for column in self.other[begin:end]
        ]
        self.a, self.b, self.c, self.d = ([0.0] * len(entries) for _ in range(4))
        self.x, self.y = [0.0] * size, [0.0] * size

    def entries(self) -> dict[tuple[int, int], int]:
        """The entry at each row and column, in the order of the entries."""
        places = [(bus, bus) for bus in range(self.size)]
        for pivot, other in zip(self.pivot, self.other, strict=True):
            places += [(pivot, other), (other, pivot)]
        return {place: entry for entry, place in enumerate(places)}

    def put(self, entry: int, a: float, b: float, c: float, d: float) -> None:
        self.a[entry], self.b[entry], self.c[entry], self.d[entry] = a, b, c, d

    def add(self, entry: int, a: float, b: float, c: float, d: float) -> None:
        self.put(entry, self.a[entry] + a, self.b[entry] + b, self.c[entry] + c, self.d[entry] + d)

    def factor(self) -> bool:
        """In place. False if the matrix is singular."""
        update = 0
        for position in range(self.size):
            bus = self.order[position]
            a, b, c, d = self.a[bus], self.b[bus], self.c[bus], self.d[bus]
            determinant = a * d - b * c
            if not 1e-40 < abs(determinant) < 1e100:
                return False
            self.put(bus, d / determinant, -b / determinant, -c / determinant, a / determinant)
            begin, end = self.first[position], self.first[position + 1]
            for pair in range(begin, end):
                a, b, c, d = self._product(bus, self.size + 2 * pair)
                self.put(self.size + 2 * pair, a, b, c, d)
            for row in range(begin, end):
                for column in range(begin, end):
                    a, b, c, d = self._product(self.size + 2 * row + 1, self.size + 2 * column)
                    self.add(self.targets[update], -a, -b, -c, -d)
                    update += 1
            for pair in range(begin, end):
                a, b, c, d = self._product(self.size + 2 * pair + 1, bus)
                self.put(self.size + 2 * pair + 1, a, b, c, d)
        return True

    def solve(self) -> None:
        for pair in range(len(self.pivot)):
            entry, known, row = self.size + 2 * pair + 1, self.pivot[pair], self.other[pair]
            x, y = self.x[known], self.y[known]
            self.x[row] -= self.a[entry] * x + self.b[entry] * y
            self.y[row] -= self.c[entry] * x + self.d[entry] * y
        for bus in range(self.size):
            x, y = self.x[bus], self.y[bus]
            self.x[bus], self.y[bus] = self.a[bus] * x + self.b[bus] * y, self.c[bus] * x + self.d[bus] * y
        for pair in range(len(self.pivot) - 1, -1, -1):
            entry, known, row = self.size + 2 * pair, self.other[pair], self.pivot[pair]
            x, y = self.x[known], self.y[known]
            self.x[row] -= self.a[entry] * x + self.b[entry] * y
            self.y[row] -= self.c[entry] * x + self.d[entry] * y

    def _product(self, i: int, j: int) -> tuple[float, float, float, float]:
        return (
            self.a[i] * self.a[j] + self.b[i] * self.c[j],
            self.a[i] * self.b[j] + self.b[i] * self.d[j],
            self.c[i] * self.a[j] + self.d[i] * self.c[j],
            self.c[i] * self.b[j] + self.d[i] * self.d[j],
        )


def _eliminations(size: int, edges: Sequence[tuple[int, int]]) -> list[tuple[int, list[int]]]:
    """Each bus in its turn, with the neighbours that it has by then."""
    graph: dict[int, set[int]] = {bus: set() for bus in range(size)}
    for start, end in edges:
        graph[start].add(end)
        graph[end].add(start)
    waiting, found = sorted((len(neighbours), bus) for bus, neighbours in graph.items()), []
    while waiting:
        degree, bus = heapq.heappop(waiting)
        if bus in graph and degree == len(graph[bus]):
            neighbours = graph.pop(bus)
            found.append((bus, sorted(neighbours)))
            for other in neighbours:
                graph[other] = (graph[other] | neighbours) - {bus, other}
                heapq.heappush(waiting, (len(graph[other]), other))
    return found
