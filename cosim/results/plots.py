"""Plots of recorded signals."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from html import escape
from typing import TYPE_CHECKING

from cosim.results.result import Result

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def plot_signals(result: Result, patterns: Sequence[str]) -> "Figure":
    from plotly.graph_objects import Figure

    names = [n for p in patterns or ["*"] for n in result.units if n == p or fnmatchcase(n, p)]
    rows = result.to_pandas(list(dict.fromkeys(names)))
    rows = rows[:: len(rows) // 5000 + 1]
    return Figure([{"x": rows["time"], "y": rows[name], "name": escape(name)} for name in rows.columns[1:]])
