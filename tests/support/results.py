"""Results with chosen rows, for tests of plots and reports."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from cosim import Result


def made_result(columns, units=None, every=1.0, cuts=(), **summary):
    """A completed run whose rows are `columns`, in parts that begin at the rows `cuts`."""
    rows = len(next(iter(columns.values()), ()))
    table = pa.table({"time": every * np.arange(rows), **columns})
    edges = [0, *sorted(cuts), rows]
    parts = [table.slice(begin, end - begin) for begin, end in pairwise(edges)]
    end = every * max(rows - 1, 0)
    defaults = {
        **{"format": 1, "name": "trial", "status": "completed", "error": None, "runner": "python"},
        **{"started": "2025-01-01T00:00:00+00:00", "wall_s": 1.0, "steps": rows, "rows": rows},
        **{"origin": None, "timezone": None, "start_s": 0.0, "stop_s": end, "time_s": end, "every_s": every},
        **{key: [] for key in ("warnings", "notes", "components", "connections", "events", "data")},
        **{key: {} for key in ("kpis", "tables", "parameters", "final", "versions", "inputs")},
        "coupling": "gauss-seidel",
        "signals": dict.fromkeys(columns, "1") | (units or {}),
    }
    return Result(defaults | summary, None, parts)


def component(name, model="Lag", step=1.0, sampled=False):
    return {"name": name, "kind": "Python model", "model": model, "step_s": step, "sampled": sampled}


def connection(source, target):
    return {"from": source, "to": target, "mean": False}
