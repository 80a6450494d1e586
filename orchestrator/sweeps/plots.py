"""A sweep's KPIs against its parameters: as lines, points or heat maps."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cosim.base.errors import SetupError, suggest
from cosim.results.page import shown
from cosim.results.plots_style import COLOURS, TEMPLATE, as_text
from orchestrator.sweeps.goal import is_number
from orchestrator.sweeps.table import CaseTable, Column

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

MOST_POINTS = 2000  # a plot
_MOST_LINES = 8
_MOST_MAPS = 4
_KINDS = ("lines", "heatmap")
_STAR = {"symbol": "star", "size": 17, "color": "#ffd43b", "line": {"color": "#222222", "width": 1.2}}
_CROSS = {"symbol": "x-thin", "size": 9, "line": {"color": "#b2182b", "width": 1.8}}
Plot = dict[str, Any]  # a plotly figure


def plot_sweep(
    table: "pd.DataFrame", kpi: str | None = None, *, x: str | None = None, kind: str = "lines"
) -> "Figure":
    """Plot a KPI from a sweep's table: by default, the one that was minimised or maximised.

    `x` is the parameter on the horizontal axis. "lines" has a line for each value of the others, and
    "heatmap" needs a grid of two numeric parameters. It marks the best case and those that are not feasible.
    """
    import plotly.graph_objects as go

    cases = CaseTable.from_pandas(table)
    kpi = kpi or table.attrs.get("objective")
    numeric = [name for name, column in cases.figures.items() if any(map(is_number, column))]
    if kpi is None or kpi not in numeric:
        wrong = "Name the KPI to plot." if kpi is None else f"The sweep has no numeric KPI {kpi!r}."
        raise SetupError(f"{wrong} {suggest(str(kpi or ''), numeric)}")
    if kind not in _KINDS:
        raise SetupError(f"kind: {kind!r} is not known. {suggest(str(kind), _KINDS)}")
    plots = Plots(cases, table.attrs.get("units", {}), x)
    if kind == "lines":
        plot = plots.against(kpi, plots.along, as_lines=plots.is_grid)
        plot["layout"].setdefault("yaxis", {})["title"] = {"text": plot["layout"].pop("title")}
    elif len(maps := plots.heat_maps(kpi)) == 1:
        plot = maps[0]
    else:
        raise SetupError(
            "A heat map needs a full grid of just two numeric parameters, but this table varies "
            f"{', '.join(plots.axes)}. Choose its rows first, as in table[table[NAME] == VALUE]."
        )
    return go.Figure(_as_text(plot)).update_layout(template=TEMPLATE)


class Plots:
    """A small grid is lines along its longest axis. All else is points against each parameter."""

    def __init__(self, table: CaseTable, units: Mapping[str, str], along: str | None = None) -> None:
        self._table, self._units = table, units
        self.axes = {
            name: _as_axis(column) for name, column in table.parameters.items() if len(set(column)) > 1
        } or {"case": table.columns["case"]}
        if along is not None and along not in self.axes:
            raise SetupError(f"x: the sweep does not vary {along!r}. {suggest(str(along), self.axes)}")
        sizes = {name: len(set(column)) for name, column in self.axes.items()}
        longest = sorted(sizes, key=lambda name: (is_numeric(self.axes[name]), sizes[name]), reverse=True)
        self.along = along or longest[0]
        self._others = [name for name in sizes if name != self.along]
        self._across = next((name for name in longest if name != self.along), self.along)
        self.is_grid = (
            len(set(zip(*self.axes.values(), strict=True)))
            == math.prod(sizes.values())
            == len(table.outcomes)
        )
        self.as_lines = (
            self.is_grid
            and math.prod(sizes[name] for name in self._others) <= _MOST_LINES
            and len(table.outcomes) <= MOST_POINTS
        )
        self.rows = [row for row, outcome in enumerate(table.outcomes) if not outcome.error]

    def against(self, figure: str, axis: str, as_lines: bool) -> Plot:
        x, y = self.axes[axis], [float(v) if is_number(v) else None for v in self._table.figures[figure]]
        numeric = is_numeric(x)
        if as_lines:  # a failed case leaves a gap in its line
            groups = self._grouped(self._others)
            groups = {
                label: sorted(rows, key=x.__getitem__) if numeric else rows for label, rows in groups.items()
            }
        else:
            groups = {"": sorted(random.Random(0).sample(self.rows, min(len(self.rows), MOST_POINTS)))}
        traces = [
            self._points(label, rows, x, y)
            | {
                "mode": "lines+markers" if numeric and as_lines else "markers",
                "marker": {"size": 7 if len(rows) < 100 else 4, "color": COLOURS[index % len(COLOURS)]},
                "showlegend": bool(label),
            }
            for index, (label, rows) in enumerate(groups.items())
        ]
        traces += self._marks([row for rows in groups.values() for row in rows], x, y, self.rows)
        spans_decades = (
            numeric and min(x) > 0 and max(x) >= 100 * min(x) and sorted(x)[len(x) // 2] < max(x) / 4
        )
        kind = "log" if spans_decades else "linear" if numeric else "category"
        xaxis = {"title": {"text": self._label(axis)}, "type": kind, "dtick": 1 if spans_decades else None}
        layout: Plot = {"title": self._label(figure), "xaxis": xaxis, "showlegend": len(traces) > 1}
        layout |= {"yaxis": {"exponentformat": "SI"}} if any(abs(v or 0) >= 1e6 for v in y) else {}
        return {"data": traces, "layout": layout | {"hovermode": "closest"}}

    def heat_maps(self, figure: str) -> list[Plot]:
        """Over two numeric axes of a grid, one for each value of the rest. Empty for any other design."""
        x, y, z = self.axes[self.along], self.axes[self._across], self._table.figures[figure]
        groups = self._grouped([name for name in self._others if name != self._across])
        values = [value for value in z if is_number(value)]
        is_plane = self.is_grid and self._others and is_numeric(x) and is_numeric(y)
        if not (is_plane and values and len(groups) <= _MOST_MAPS):
            return []
        # The cells are evenly spaced, whatever the values are, so that each case shows at the same size.
        (columns, x_axis), (lines, y_axis) = (self._cells(name) for name in (self.along, self._across))
        maps = []
        for label, rows in groups.items():
            cells: list[list[Any]] = [[None] * len(set(x)) for _ in set(y)]
            texts = [[""] * len(set(x)) for _ in set(y)]
            for row in rows:
                cells[lines[row]][columns[row]] = float(z[row]) if is_number(z[row]) else None
                texts[lines[row]][columns[row]] = f"{self._case(row)}: {shown(x[row])}, {shown(y[row])}"
            heat = {"type": "heatmap", "z": cells, "zmin": min(values), "zmax": max(values), "text": texts}
            heat |= {"hoverinfo": "text+z", "colorbar": {"thickness": 14}}
            heat |= {"colorscale": [[0, "#f1f6fb"], [0.5, "#8fbfe0"], [1, "#0b5394"]], "xgap": 1, "ygap": 1}
            marks = [mark | {"hoverinfo": "skip"} for mark in self._marks(rows, columns, lines, rows)]
            layout = {"xaxis": x_axis, "yaxis": y_axis, "legend": {"orientation": "h", "x": 0, "y": 1.08}}
            title = ", ".join(filter(None, (self._label(figure), label)))
            maps.append({"data": [heat, *marks], "layout": layout | {"title": title, "showlegend": True}})
        return maps

    def _cells(self, name: str) -> tuple[list[int], dict[str, Any]]:
        """Each row's place along an axis of a heat map, and that axis."""
        values = sorted(set(self.axes[name]))
        places = {value: place for place, value in enumerate(values)}
        ticks = values[:: math.ceil(len(values) / 12)]
        axis = {"tickvals": [places[v] for v in ticks], "ticktext": [shown(v) for v in ticks]}
        look = {"range": [-0.5, len(values) - 0.5], "showgrid": False, "zeroline": False}
        return [places[v] for v in self.axes[name]], {"title": {"text": self._label(name)}, **axis, **look}

    def _marks(self, rows: Sequence[int], x: Column, y: Column, for_best: Sequence[int]) -> list[Plot]:
        feasible, best = (self._table.marks.get(name) for name in ("feasible", "best"))
        refused = [
            row for row in rows if feasible and not feasible[row] and not self._table.outcomes[row].error
        ]
        kinds = ("not feasible", refused, _CROSS), ("best", [r for r in for_best if best and best[r]], _STAR)
        return [
            self._points(name, marked, x, y) | {"mode": "markers", "marker": marker}
            for name, marked, marker in kinds
            if marked
        ]

    def _points(self, name: str, rows: Sequence[int], x: Column, y: Column) -> Plot:
        places = {"x": [x[row] for row in rows], "y": [y[row] for row in rows]}
        return {"type": "scatter", "name": name, **places, "text": [self._case(row) for row in rows]}

    def _case(self, row: int) -> str:
        return f"case {self._table.outcomes[row].case}"

    def _grouped(self, names: Sequence[str]) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for row in range(len(self._table.outcomes)):
            groups.setdefault(", ".join(f"{name} = {self.axes[name][row]}" for name in names), []).append(row)
        return groups

    def _label(self, name: str) -> str:
        unit = self._units.get(name, "")
        return name if unit in ("", "1") else f"{name} ({unit})"


def is_numeric(values: Column | set[Any]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def _as_axis(column: Column) -> Column:
    """Finite numbers, or else all text."""
    if all(type(value) in (int, float) and abs(value) < 1e300 for value in column):
        return column
    return ["as in the scenario" if value is None else shown(value) for value in column]


def _as_text(value: Any) -> Any:
    """A page escapes a plot's labels itself, but a notebook does not."""
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return as_text(value) if isinstance(value, str) else value
