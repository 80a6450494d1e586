"""The report of one run. docs/report.md describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.base.duration import format_duration
from cosim.results import page, plots
from cosim.results.diagram import whole_arrays, wiring_diagram
from cosim.results.dimensions import with_unit
from cosim.results.headline import headline, units_of
from cosim.results.page import Html
from cosim.results.plots_style import as_text
from cosim.results.plots_time import TimeAxis
from cosim.results.report_lead import lead, tables
from cosim.results.report_long import long_run_plots
from cosim.results.result import Result

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Summary = Mapping[str, Any]

# With plotly.js (5 MB), these, the plots for long runs and the capped tables, a report stays under 16 MB.
_STUDY_PLOTS_BYTES = 3_000_000
_SIGNALS_BYTES = 5_000_000
_PANEL_HEIGHT = 200
_HEIGHT_A_LINE = 14
_MARKED_EVENTS = 20
_HOW_TO_ZOOM = (
    "Drag to zoom all time plots, and double-click to go back. "
    "In a legend, click a name to hide it, or double-click to see it alone."
)


def write_report(result: Result, path: Path, figures: Sequence["Figure"] = ()) -> None:
    summary, axis = result.summary, TimeAxis(result.summary)
    sections = {
        **_outcome(summary),
        "Study plots": [page.figure(figure, _STUDY_PLOTS_BYTES // len(figures)) for figure in figures],
        "Power and energy": long_run_plots(result),
        "Real time": _real_time(summary, axis),
        "Wiring": _wiring(summary),
        "Signals": _signals(result, axis),
        "Events": [_events(summary, axis)],
        "Warnings": [page.bullets(summary["warnings"])],
        "Notes": [page.bullets(summary["notes"])],
        "Provenance": _provenance(summary),
    }
    page.write_page(path, summary["name"] or "cosim run", sections, lead(summary))


def _outcome(summary: Summary) -> dict[str, list[Html]]:
    blocks, units = headline(summary, always_totals=True), units_of(summary)
    if not summary["kpis"] and not summary["tables"]:
        return {"Final values": [tables(blocks)]}
    every = page.listing({with_unit(name, units.get(name, "")): v for name, v in summary["kpis"].items()})
    is_whole = summary["kpis"].keys() <= {
        row[0] for block in blocks if not block.columns for row in block.rows
    }
    folded = Html() if is_whole else page.folded("All KPIs, by their names in summary.json", every)
    untitled = [replace(block, title="") if block.title == "KPIs" else block for block in blocks]
    return {"KPIs": [tables(untitled), folded]}


def _real_time(summary: Summary, axis: TimeAxis) -> list[Html]:
    if not (paced := summary.get("realtime")):
        return []
    facts = {
        "Speed": f"{paced['factor']:g} × the wall clock",
        "Overruns": f"{paced['overruns']:,} of {paced['instants']:,} communication points",
        "After an overrun": paced["overrun_policy"],
        "Median lateness": f"{paced['lateness_p50_ms']:,.3f} ms",
        "99th percentile": f"{paced['lateness_p99_ms']:,.3f} ms",
        "Worst": f"{paced['lateness_max_ms']:,.3f} ms",
    }
    times, worst = (np.array(paced["lateness"][key], dtype=float) for key in ("time", "max_ms"))
    if not len(times):
        return [page.facts(facts)]
    line = plots.Line("lateness", "ms", times, worst, whole=False, held=True, synthetic=False)
    title = "Lateness: how long after its deadline each step began"
    if len(times) < paced["instants"]:
        title += ", the worst of each short interval"
    return [page.facts(facts), _panel([line], title, _SIGNALS_BYTES, summary, axis)]


def _wiring(summary: Summary) -> list[Html]:
    components = [
        (c["name"], c["model"], c["kind"], c["step_s"] and format_duration(c["step_s"]), _yes(c["sampled"]))
        for c in summary["components"]
    ]
    links = [(source, target, _yes(mean)) for source, target, mean in whole_arrays(summary["connections"])]
    return [
        wiring_diagram(summary["components"], summary["connections"]),
        page.folded("Components", page.table(("Name", "Model", "Runs as", "Step", "Sampled"), components)),
        page.folded("Connections", page.table(("From", "To", "Time mean"), links)),
    ]


def _signals(result: Result, axis: TimeAxis) -> list[Html]:
    summary, drawing = result.summary, plots.draw(result, list(result.units))
    lines = [line for panel in drawing.panels for line in panel]
    remarks = []
    if lines:
        remarks.append(_HOW_TO_ZOOM)
        if _event_marks(summary, axis):
            remarks.append("Dotted lines mark events.")
        if len(lines[0].values) < summary["rows"]:
            remarks.append(
                f"The {summary['rows']:,} rows are thinned to the lowest and highest of each short interval, "
                "so every recorded peak is kept."
            )
    elif not drawing.text:
        remarks.append("No rows were recorded." if result.units else "No signals were recorded.")
    blocks = [page.paragraph(" ".join(remarks))] if remarks else []
    if drawing.surplus:
        text = (
            f"{len(drawing.surplus):,} of the {len(result.units):,} signals are not plotted: "
            f"{page.some(drawing.surplus)}. "
            "They are in results.parquet, and result.plot() draws those you name."
        )
        blocks.append(page.banner(text, "note"))
    for panel in drawing.panels:
        size = _SIGNALS_BYTES * len(panel) // len(lines)
        blocks.append(_panel(panel, _title(panel), size, summary, axis))
    if drawing.text:
        blocks.append(page.paragraph(f"Text is not plotted: {page.some(drawing.text)}."))
    ranges = [(line.label, line.unit, *line.limits, float(line.values[-1])) for line in lines]
    columns = ("Signal", "Unit", "Lowest", "Highest", "Last")
    return [*blocks, page.folded("Lowest, highest and last recorded values", page.table(columns, ranges))]


def _panel(lines: Sequence[plots.Line], title: str, size: int, summary: Summary, axis: TimeAxis) -> Html:
    figure = plots.stacked([lines], axis)
    figure["layout"] |= {
        "title": as_text(title),
        "showlegend": len(lines) > 1,
        "shapes": _event_marks(summary, axis),
    }
    if axis.dated:
        del figure["layout"]["xaxis"]["title"]  # the top of the page names the zone
    return page.figure(figure, size, _PANEL_HEIGHT + _HEIGHT_A_LINE * len(lines))


def _title(panel: Sequence[plots.Line]) -> str:
    if len(panel) == 1:
        return with_unit(panel[0].label, panel[0].unit)
    if panel[0].unit:
        return f"Signals in {panel[0].unit}"
    return "States and counts" if panel[0].whole else "Signals without a unit"


def _event_marks(summary: Summary, axis: TimeAxis) -> list[dict[str, Any]]:
    times = {event[key] for event in summary["events"] for key in ("at_s", "until_s")} - {None}
    inside = sorted(time for time in times if summary["start_s"] <= time <= summary["time_s"])
    line = {"color": "#66737f", "width": 1, "dash": "dot"}
    return [
        {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": line}
        for x in axis.positions(inside if len(inside) <= _MARKED_EVENTS else [])
    ]


def _events(summary: Summary, axis: TimeAxis) -> Html:
    rows = [
        (
            axis.moment(event["at_s"]),
            "the end" if event["until_s"] is None else axis.moment(event["until_s"]),
            event["target"],
            event["action"],
            format_duration(event["value"]) if event["action"] == "delay" else event["value"],
        )
        for event in summary["events"]
    ]
    return page.table(("From", "Until", "Target", "Action", "Value"), rows)


def _provenance(summary: Summary) -> list[Html]:
    data = [(d["signal"], d["source"] or None, _yes(d["synthetic"])) for d in summary["data"]]
    run = {
        "started": summary["started"],
        "coupling": summary["coupling"],
        "runner": summary["runner"],
        "a row every": format_duration(summary["every_s"]) if summary["every_s"] else None,
        **summary["versions"],
    }
    units = units_of(summary)
    parameters = {with_unit(n, units.get(n, "")): _exact(v) for n, v in summary["parameters"].items()}
    final = {with_unit(name, units.get(name, "")): value for name, value in summary["final"].items()}
    hashes = [(name, page.tag("code", digest)) for name, digest in summary["inputs"].items()]
    return [
        page.table(("Signal", "Source", "Synthetic"), data, "Data"),
        page.listing(run, "Run and versions"),
        page.folded("Parameters", page.listing(parameters)),
        page.folded("Every output at the end", page.listing(final)),
        page.folded("Hashes of the inputs", page.table(("Input", "SHA-256"), hashes)),
    ]


def _exact(value: object) -> object:
    return f"{value:.15g}" if isinstance(value, float) else value


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"
