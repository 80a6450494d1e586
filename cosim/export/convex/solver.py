"""The solver of native FMUs, called from Python, so that a model gives the same bits in both forms."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.base.compiler import shared_library
from cosim.export.convex.records import STATUSES, Program

HEADER = Path(__file__).with_name("active_set.h")
_EXPORTS = """#include "active_set.h"
size_t lay_out(const Qp *qp, void *memory) { return qp_lay_out(qp, memory); }
int iterations(const QpWork *w) { return w->iterations; }
int solve(const Qp *qp, QpWork *w, const double *given, int64_t *warm, double *results, double *cost) {
    return qp_solve(qp, w, given, warm, results, cost);
}
"""


class _Rows(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int), *((name, ctypes.c_void_p) for name in ("start", "column", "value")))


class _Qp(ctypes.Structure):
    _fields_ = (
        ("equalities", ctypes.c_int),
        ("matrices", _Rows * 5),
        ("watched_count", ctypes.c_int),
        ("watched", ctypes.c_void_p),
    )


@cache
def library(definitions: str = "") -> ctypes.CDLL:
    """Raises NoCompiler."""
    sources = {"solver.c": definitions + _EXPORTS, HEADER.name: HEADER.read_text("utf-8")}
    loaded = ctypes.CDLL(str(shared_library(sources, "active_set")))
    loaded.lay_out.restype = ctypes.c_size_t
    return loaded


def _address(array: NDArray[Any] | None) -> ctypes.c_void_p:
    return ctypes.c_void_p(None if array is None else array.ctypes.data)


class Solver:
    """Stands in for a cvxpy problem whose parameters and variables are records."""

    def __init__(self, program: Program, compiled: ctypes.CDLL | None = None) -> None:
        self.program, self._library, maps = program, compiled or library(), program.maps
        self._arrays = [
            (rows.start.astype(np.intc), rows.column.astype(np.intc), rows.value)
            for rows in maps.matrices.values()
        ]
        self._watched = maps.watched.astype(np.intc)
        rows = (_Rows * 5)(*(_Rows(len(parts[0]) - 1, *map(_address, parts)) for parts in self._arrays))
        self._qp = ctypes.pointer(_Qp(maps.equalities, rows, len(self._watched), _address(self._watched)))
        self._work = np.empty(self._library.lay_out(self._qp, None) // 8 + 1)
        self._library.lay_out(self._qp, _address(self._work))
        self._ends = np.cumsum([one.size for one in program.variables]).tolist()
        self.warm_start = np.zeros(maps.size + 1, np.int64)
        self.status, self.value = program.status, program.value

    @property
    def iterations(self) -> int:
        return int(self._library.iterations(_address(self._work)))

    def solve(self) -> None:
        program = self.program
        given = np.concatenate([*(np.ravel(one.value) for one in program.parameters), [1.0]], dtype=float)
        results, cost = np.empty(self._ends[-1]), np.empty(1)
        arrays = self._work, given, self.warm_start, results, cost
        self.status = STATUSES[self._library.solve(self._qp, *map(_address, arrays))]
        values = {"optimal": float(cost[0]), "infeasible": np.inf, "unbounded": -np.inf}
        self.value = program.sense * values[self.status] if self.status in values else None
        for variable, start, end in zip(program.variables, [0, *self._ends], self._ends, strict=False):
            found = results[start:end].reshape(variable.shape)
            found = np.where(variable.sign * found < 0.0, 0.0, found) if variable.sign else found
            variable.value = found if self.status == "optimal" else None
