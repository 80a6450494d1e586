"""Runs side by side: their KPIs, the settings in which they differ, and their signals on one time axis."""

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.base.duration import format_duration
from cosim.base.errors import SetupError
from cosim.results import page, plots
from cosim.results.compare_runs import Run
from cosim.results.compare_tables import Row, kpi_rows, setting_rows
from cosim.results.dimensions import dimension, gain, is_power, with_unit
from cosim.results.headline import Block, RoundOff, totals
from cosim.results.intervals import rules_of, span_of
from cosim.results.notebook import fragment
from cosim.results.page import Html
from cosim.results.periods import DAY, HOUR
from cosim.results.plots import Line
from cosim.results.plots_long import LONGEST, Overview
from cosim.results.plots_style import COLOURS, as_text
from cosim.results.plots_time import TimeAxis

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

log = logging.getLogger("cosim.results")

TITLE = "Comparison of runs"
_MOST_CANDIDATES, _MOST_PANELS, _MOST_DURATION_CURVES = 48, 16, 4
_PLOTS_BYTES = 6_000_000


class Comparison:
    """What `compare` gives."""

    def __init__(self, runs: Sequence[Run], align: str) -> None:
        self._runs = runs
        self._results = {run.name: run.result for run in runs if run.result}
        with_rows = [(name, result) for name, result in self._results.items() if result.summary["rows"]]
        self._plotted = dict(with_rows[: len(COLOURS)])
        self._alignment = _Alignment([result.summary for result in self._plotted.values()], align)

    @property
    def names(self) -> list[str]:
        return [run.name for run in self._runs]

    @property
    def kpis(self) -> "pd.DataFrame":
        """A row for each KPI, with a column for each run and then the `unit` that they share."""
        return self._frame(self._kpi_rows)

    @property
    def settings(self) -> "pd.DataFrame":
        """The same for the settings that differ."""
        return self._frame(self._setting_rows)

    @property
    def warnings(self) -> list[str]:
        """Why the KPIs may not be comparable."""
        summaries = {name: result.summary for name, result in self._results.items()}
        texts = []
        unfinished = [name for name, summary in summaries.items() if summary["status"] != "completed"]
        if unfinished := list(dict.fromkeys(unfinished + [run.name for run in self._runs if run.error])):
            texts.append(
                f"{page.some(unfinished)} failed or did not finish, so there are no KPIs to compare."
            )
        lengths = {
            format_duration(round(summary["time_s"] - summary["start_s"], 9)): None
            for name, summary in summaries.items()
            if name not in unfinished
        }
        if len(lengths) > 1:
            texts.append(f"The runs last {page.some(list(lengths))}, so their totals are not comparable.")
        return texts

    def plot(self, *signals: str) -> "Figure":
        """A panel for each signal or pattern, with a line for each run. Default: signals that differ."""
        panels, remarks = self._panels(signals)
        if not panels:
            raise SetupError(f"plot: {' '.join(remarks)}")
        for text in remarks:
            log.warning("%s", text)
        figure = self._overlay(panels)
        for index, (signal, lines) in enumerate(panels):
            title = as_text(signal) + (f"<br>{as_text(lines[0].unit)}" if lines[0].unit else "")
            figure["layout"][f"yaxis{index + 1 if index else ''}"]["title"] = {"text": title}
        return plots.as_figure(figure)

    def write_report(self, path: str | os.PathLike[str], signals: Sequence[str] = ()) -> None:
        """One offline page with the tables and the plots."""
        panels, remarks = self._panels([signals] if isinstance(signals, str) else signals)
        figures = []
        for signal, lines in panels:
            figure = self._overlay([(signal, lines)])
            figure["layout"]["title"] = as_text(with_unit(signal, lines[0].unit))
            figures.append(page.figure(figure, _PLOTS_BYTES // len(panels), 280))
        kpis, settings = self._tables()
        sections = {
            "KPIs": [kpis],
            "Settings that differ": [settings],
            "Duration curves": self._duration_curves(panels),
            "Signals": [page.paragraph(" ".join(remarks)) if remarks else Html(), *figures],
        }
        page.write_page(Path(path).expanduser(), TITLE, sections, self._banners())

    def blocks(self) -> list[Block]:
        """The two tables, as the terminal and the page show them."""
        kpis = [[with_unit(row.name, row.unit), *row.values] for row in self._kpi_rows]
        change = ["Change (%)"] if len(self._runs) == 2 else []
        if change:
            kpis = [[*row, _change(*row[1:])] for row in kpis]
        settings = [[with_unit(row.name, row.unit), *_exact(row.values)] for row in self._setting_rows]
        return [
            Block("KPIs", kpis, ["", *self.names, *change]),
            Block("Settings that differ", settings, ["", *self.names]),
        ]

    def _repr_html_(self) -> str:
        return fragment(*self._banners(), *self._tables(captions=True))

    def __repr__(self) -> str:
        return f"<Comparison of {page.some(self.names)}>"

    @cached_property
    def _kpi_rows(self) -> list[Row]:
        return kpi_rows(self._runs)

    @cached_property
    def _setting_rows(self) -> list[Row]:
        return setting_rows(self._runs)

    def _frame(self, rows: Sequence[Row]) -> "pd.DataFrame":
        import pandas as pd

        values = [[float(v) if isinstance(v, RoundOff) else v for v in row.values] for row in rows]
        frame = pd.DataFrame(values, [row.name for row in rows], self.names)
        frame.insert(len(self._runs), "unit", [row.unit for row in rows], allow_duplicates=True)
        return frame

    def _tables(self, captions: bool = False) -> list[Html]:
        return [
            page.table(block.columns, block.rows, block.title * captions, limit=50_000 // len(self._runs))
            or page.paragraph(f"{block.title}: none.")
            for block in self.blocks()
        ]

    def _banners(self) -> list[Html]:
        banners = [page.banner(text, "warning") for text in self.warnings]
        data = {name: result.summary["data"] for name, result in self._results.items()}
        if synthetic := [name for name, entries in data.items() if any(e["synthetic"] for e in entries)]:
            banners.append(page.banner(f"It is used in {page.some(synthetic)}.", "note", "Synthetic data."))
        if warned := [name for name, result in self._results.items() if result.summary["warnings"]]:
            banners.append(
                page.banner(f"{page.some(warned)} gave warnings, which each summary holds.", "note")
            )
        return banners

    def _panels(self, patterns: Sequence[str]) -> tuple[list[tuple[str, list[Line]]], list[str]]:
        """Each signal's lines, named for their runs, and what a reader must be told about them."""
        if not self._plotted:
            return [], [
                "No rows were kept, so there are no plots. A sweep keeps its cases' rows with --keep."
            ]
        counts = Counter(name for result in self._plotted.values() for name in result.units)
        wanted = plots.matching(counts, patterns) if patterns else self._usual_signals(counts)
        candidates, remarks = wanted[:_MOST_CANDIDATES], list(self._alignment.remarks)
        lines: dict[str, list[Line]] = {name: [] for name in candidates}
        points = plots.MAX_POINTS // len(self._plotted) * max(len(candidates) // _MOST_PANELS, 1)
        for (run, result), shift in zip(self._plotted.items(), self._alignment.shifts, strict=True):
            for line in plots.lines_of(result, [name for name in candidates if name in result.units], points):
                lines[line.signal].append(replace(line, signal=run, seconds=line.seconds + shift))
        panels = [(signal, group) for signal, found in lines.items() for group in _by_dimension(found)]
        if not patterns:
            alone = Counter(signal for signal, _ in panels)
            differing = [(s, group) for s, group in panels if alone[s] > 1 or not _all_equal(group)]
            panels = (differing or panels)[:_MOST_PANELS]
        if left := [name for name in wanted if name not in dict(panels)]:
            remarks.append(f"Not plotted: {page.some(left)}. Name the signals that you want to see.")
        if missing := [name for name in self.names if name not in self._plotted]:
            remarks.append(
                f"The plots leave out {page.some(missing)}: they show {len(COLOURS)} runs with rows at most."
            )
        return panels, remarks if wanted else ["The runs have no recorded signal in common."]

    def _usual_signals(self, counts: Mapping[str, int]) -> list[str]:
        """Those that runs share, but for sizes and arrays: powers first, then states of charge and totals."""
        summaries = [result.summary for result in self._plotted.values()]
        sizes = {name for summary in summaries for name in summary["parameters"]}
        summed = {name for summary in summaries for name in totals(summary)}
        shared = [n for n, count in counts.items() if count > 1 and n not in sizes and not n.endswith("]")]
        return sorted(
            shared, key=lambda n: (not n.endswith(".power"), not n.endswith(".soc"), n not in summed)
        )

    def _overlay(self, panels: Sequence[tuple[str, Sequence[Line]]]) -> dict[str, Any]:
        """A run has one colour, and one entry in the legend for all its lines."""
        figure = plots.stacked([lines for _, lines in panels], self._alignment.axis)
        colours, listed = dict(zip(self._plotted, COLOURS, strict=False)), set()
        for trace, line in zip(figure["data"], (line for _, lines in panels for line in lines), strict=True):
            trace["line"]["color"] = colours[line.signal]
            trace |= {
                "legend": "legend",
                "legendgroup": colours[line.signal],
                "showlegend": line.signal not in listed,
            }
            listed.add(line.signal)
        figure["layout"] = {
            key: value for key, value in figure["layout"].items() if not key.startswith("legend")
        }
        return figure

    def _duration_curves(self, panels: Sequence[tuple[str, Sequence[Line]]]) -> list[Html]:
        """Of the first few powers, for runs whose lines are too dense to tell apart."""
        summaries = [result.summary for result in self._plotted.values()]
        if not all(
            7 * DAY <= np.ptp(span_of(one)) <= LONGEST and one["every_s"] <= HOUR for one in summaries
        ):
            return []
        powers = [(signal, lines) for signal, lines in panels if is_power(lines[0].unit)][
            :_MOST_DURATION_CURVES
        ]
        traces: dict[str, list[dict[str, Any]]] = {signal: [] for signal, _ in powers}
        layouts = {}
        for (run, result), colour in zip(self._plotted.items(), COLOURS, strict=False):
            units = {signal: line.unit for signal, lines in powers for line in lines if line.signal == run}
            rules = rules_of(result.summary, list(units))
            overview = Overview(result, rules) if units else None
            for signal, unit in units.items():
                assert overview
                plot = overview.duration([signal])
                (trace,), name = (
                    plot["data"],
                    as_text(run) + ("" if rules[signal].exact else " (from samples)"),
                )
                y = trace["y"] * gain(result.units[signal], unit)
                traces[signal].append(trace | {"name": name, "y": y, "line": {"color": colour}})
                yaxis = plot["layout"]["yaxis"] | {"title": {"text": as_text(unit)}}
                layouts[signal] = plot["layout"] | {"title": as_text(with_unit(signal, unit)), "yaxis": yaxis}
        return [
            page.figure({"data": traces[signal], "layout": layouts[signal]}, height=280) for signal in traces
        ]


class _Alignment:
    """One time axis for the runs, and what to add to each run's times to lie on it."""

    def __init__(self, summaries: Sequence[Mapping[str, Any]], align: str) -> None:
        dated = {bool(summary["origin"]) for summary in summaries}
        if align == "time" and len(dated) > 1:
            raise SetupError(
                "align: only some of the runs have dates, so they can be aligned only by 'start'."
            )
        origins = np.array(
            [datetime.fromisoformat(s["origin"]).timestamp() if s["origin"] else 0.0 for s in summaries]
        )
        starts, ends = (np.array([summary[key] for summary in summaries]) for key in ("start_s", "time_s"))
        self.remarks: list[str] = []
        if align == "auto" and summaries:
            begins = origins + starts
            overlap = len(dated) == 1 and (np.ptp(begins) == 0 or begins.max() < (origins + ends).min())
            align = "time" if overlap else "start"
            if not overlap:
                why = (
                    "Only some of the runs have dates" if len(dated) > 1 else "The runs cover different times"
                )
                self.remarks.append(f"{why}, so each is drawn from its own start.")
        self.shifts = origins - origins[:1] if align == "time" else -starts
        first = summaries[0] if summaries and align == "time" else {"origin": None, "timezone": None}
        times = {
            "start_s": min(starts + self.shifts, default=0.0),
            "time_s": max(ends + self.shifts, default=0.0),
            "every_s": min((summary["every_s"] for summary in summaries), default=0.0),
        }
        self.axis = TimeAxis({**first, **times})
        if align == "start":
            self.axis.title = self.axis.title.replace("Time", "Time since the start")


def _by_dimension(lines: Sequence[Line]) -> list[list[Line]]:
    groups: dict[object, list[Line]] = {}
    for line in plots.in_common_units(lines):
        groups.setdefault(dimension(line.unit), []).append(line)
    return list(groups.values())


def _all_equal(lines: Sequence[Line]) -> bool:
    first = lines[0]
    return all(
        np.array_equal(line.seconds, first.seconds)
        and np.array_equal(line.values, first.values, equal_nan=True)
        for line in lines
    )


def _change(before: Any, after: Any) -> float | None:
    """Relative to the size of the first, so that a rise is positive also for a negative cost."""
    numbers = isinstance(before, int | float) and isinstance(after, int | float)
    if not numbers or not before or isinstance(before, RoundOff | bool):
        return None
    return float(round(100 * (after - before) / abs(before), 2)) + 0.0


def _exact(values: Sequence[Any]) -> list[Any]:
    """Settings as text with all their digits, since the last may be what differs."""

    def text(value: Any) -> str:
        if isinstance(value, list):
            return page.clipped(f"[{', '.join(map(text, value))}]", 200)
        return (
            f"{value:.15g}"
            if isinstance(value, float)
            else str(value).lower()
            if isinstance(value, bool)
            else str(value)
        )

    return [None if value is None else text(value) for value in values]
