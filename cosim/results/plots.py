"""Plots of recorded signals, in panels that each hold one dimension."""

import logging
import math
from bisect import bisect
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.assembly.wiring import matches_pattern
from cosim.base.errors import SetupError, suggest
from cosim.results.decimation import Array, Recording, decimated, numeric
from cosim.results.dimensions import common_units, gain
from cosim.results.headline import some_of_each
from cosim.results.plots_style import COLOURS, TEMPLATE, as_text
from cosim.results.plots_time import TimeAxis

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

log = logging.getLogger("cosim.results")

MAX_SIGNALS = 120
MAX_POINTS = 220_000  # 21 bytes each in a page
_MAX_POINTS_A_SIGNAL = 20_000
_PANEL_HEIGHT = 260
# Signals without a unit share a panel only if of like size, so that an accumulator flattens no fraction.
_REAL_SIZES = (0.05, 1.5, 100.0)
_WHOLE_SIZES = (20.0,)


@dataclass(frozen=True)
class Line:
    signal: str
    unit: str
    seconds: Array
    values: Array
    whole: bool
    held: bool
    synthetic: bool

    @property
    def label(self) -> str:
        return f"{self.signal} (synthetic)" if self.synthetic else self.signal

    @cached_property
    def limits(self) -> tuple[float, float]:
        finite = self.values[np.isfinite(self.values)]
        return (float(finite.min()), float(finite.max())) if len(finite) else (math.nan, math.nan)

    @property
    def size(self) -> float:
        return max(map(abs, self.limits))

    @cached_property
    def only_rises(self) -> bool:
        return bool(self.values[-1] > self.values[0] and (self.values[1:] >= self.values[:-1]).all())


@dataclass(frozen=True)
class Drawing:
    """What is drawn of some signals, and what is not."""

    panels: list[list[Line]]
    text: list[str]
    surplus: list[str]


def plot_signals(result: Recording, patterns: Sequence[str]) -> "Figure":
    drawing = draw(result, matching(result.units, patterns))
    if drawing.text and not drawing.panels:
        raise SetupError(f"{', '.join(drawing.text)}: text cannot be plotted. Read it with to_pandas().")
    if drawing.surplus:
        log.warning("The plot leaves out %d signals. Name at most %d.", len(drawing.surplus), MAX_SIGNALS)
    return as_figure(stacked(drawing.panels, TimeAxis(result.summary)))


def as_figure(figure: dict[str, Any]) -> "Figure":
    from plotly.graph_objects import Figure

    style = {"template": TEMPLATE, "margin": {"t": 60, "b": 50}}
    return Figure({"data": figure["data"], "layout": figure["layout"] | style})


def draw(result: Recording, signals: Sequence[str]) -> Drawing:
    if not any(map(len, result.parts([]))):
        return Drawing([], [], [])
    numbers = list(numeric(result, signals))
    chosen = some_of_each(numbers, result.units.__getitem__, MAX_SIGNALS)
    lines = lines_of(result, chosen, MAX_POINTS)
    text = set(signals).difference(numbers)
    surplus = [name for name in numbers if name not in chosen]
    return Drawing(_panels(in_common_units(lines)), [name for name in signals if name in text], surplus)


def lines_of(result: Recording, signals: Sequence[str], max_points: int) -> list[Line]:
    """Of those signals that hold numbers."""
    units, summary, types = result.units, result.summary, numeric(result, signals)
    points = min(max_points // max(len(types), 1), _MAX_POINTS_A_SIGNAL)
    sampled = {component["name"] for component in summary["components"] if component["sampled"]}
    data = {entry["signal"]: entry for entry in summary["data"]}
    lines = []
    for name, (seconds, values) in decimated(result, list(types), points).items():
        whole, entry = types[name] != "double", data.get(name, {})
        held = whole or name.partition(".")[0] in sampled or entry.get("hold", False)
        unit = "" if units[name] == "1" else units[name]
        lines.append(Line(name, unit, seconds, values, whole, held, entry.get("synthetic", False)))
    return lines


def in_common_units(lines: Sequence[Line]) -> list[Line]:
    units = common_units(line.unit for line in lines)
    return [
        line
        if (unit := units[line.unit]) == line.unit
        else replace(line, unit=unit, values=line.values * gain(line.unit, unit), whole=False)
        for line in lines
    ]


def stacked(panels: Sequence[Sequence[Line]], axis: TimeAxis) -> dict[str, Any]:
    """A plotly figure as a dict: the panels one above the other, each with its legend, on one time axis."""
    count = max(len(panels), 1)
    layout: dict[str, Any] = {
        "xaxis": {
            "title": {"text": as_text(axis.title)},
            "type": "date" if axis.dated else "linear",
            "anchor": f"y{count}" if count > 1 else "y",
        },
        "hovermode": "x unified",
        "showlegend": True,
        "meta": {"shared_time": True},  # a page zooms such figures together
    }
    if count > 1:
        layout["height"] = _PANEL_HEIGHT * count + 110
    traces = []
    for index, panel in enumerate(panels):
        number, top = str(index + 1) if index else "", 1 - index / count
        layout[f"yaxis{number}"] = {"title": {"text": as_text(panel[0].unit)}, "hoverformat": ",.6~g"}
        if all(line.whole and line.size <= 5 for line in panel):
            layout[f"yaxis{number}"]["dtick"] = 1
        if count > 1:
            layout[f"yaxis{number}"]["domain"] = [top - 0.9 / count, top]
            layout[f"legend{number}"] = {"y": top, "yanchor": "top"}
        traces += [
            {
                "type": "scatter",
                "name": as_text(line.label),
                "x": axis.positions(line.seconds),
                "y": line.values,
                "mode": "lines" if len(line.values) > 1 else "markers",
                "line": {"shape": "hv" if line.held else "linear", "color": colour},
                "yaxis": f"y{number}",
                "legend": f"legend{number}",
            }
            for line, colour in zip(panel, COLOURS, strict=False)
        ]
    return {"data": traces, "layout": layout}


def matching(recorded: Collection[str], patterns: Sequence[str]) -> list[str]:
    """A name may be that of a signal or of an array, or a pattern."""
    names, faults = [], []
    for pattern in patterns:
        if not isinstance(pattern, str):
            raise SetupError(f'plot: {pattern!r} is not a name. Give names one by one: plot("a.x", "b.*").')
        found = [
            name for name in recorded if matches_pattern(name, pattern) or name.startswith(f"{pattern}[")
        ]
        names += [pattern] if pattern in recorded else found
        if not found:
            faults.append(f"plot: no recorded signal matches {pattern!r}. {suggest(pattern, recorded)}")
    if faults:
        raise SetupError(*faults)
    return list(dict.fromkeys(names if patterns else recorded))


def _panels(lines: Sequence[Line]) -> list[list[Line]]:
    """Lines by unit and scale, in the order named, and no more to a panel than there are colours."""
    largest_level: dict[str, float] = {}
    for line in lines:
        if not line.only_rises:
            largest_level[line.unit] = max(largest_level.get(line.unit, 0.0), line.size)

    def scale(line: Line) -> object:
        if line.unit:  # running totals stand apart once they dwarf the rest
            rising = [other.size for other in lines if other.unit == line.unit and other.only_rises]
            return line.only_rises and max(rising) > 4 * largest_level.get(line.unit, 0.0) > 0
        return line.whole, bisect(_WHOLE_SIZES if line.whole else _REAL_SIZES, line.size or 1.0)

    groups: dict[str, dict[object, list[Line]]] = {}
    for line in lines:
        groups.setdefault(line.unit, {}).setdefault(scale(line), []).append(line)
    panels = []
    for group in (group for by_scale in groups.values() for group in by_scale.values()):
        each = math.ceil(len(group) / math.ceil(len(group) / len(COLOURS)))
        panels += [group[start : start + each] for start in range(0, len(group), each)]
    return panels
