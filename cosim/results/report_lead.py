"""The top of a report, which a notebook shows too."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.base.duration import format_duration
from cosim.results import page
from cosim.results.dimensions import with_unit
from cosim.results.headline import Block
from cosim.results.page import Html
from cosim.results.plots_time import TimeAxis


def lead(summary: Mapping[str, Any], link: str | None = "#warnings") -> list[Html]:
    """What was run, and all that a reader must know before believing a figure."""
    axis = TimeAxis(summary)
    reached, stop = axis.moment(summary["time_s"]), summary["stop_s"]
    blocks = [
        page.facts(
            {
                "Status": summary["status"],
                "From": axis.moment(summary["start_s"]),
                "To": reached,
                **({"Time zone": axis.zone} if axis.dated and axis.zone else {}),
                "Simulated": format_duration(round(summary["time_s"] - summary["start_s"], 9)),
                "Steps": summary["steps"],
                "Rows": summary["rows"],
                "Wall time": f"{page.shown(float(format(summary['wall_s'], '.3g')))} s",
            }
        )
    ]
    if summary["status"] != "completed":
        verb = "failed" if summary["status"] == "failed" else "was interrupted"
        early = (
            "" if stop is None or stop <= summary["time_s"] else f", before its end at {axis.moment(stop)}"
        )
        heading = f"This run {verb} at {reached}{early}."
        reason = "" if summary["error"] == "The run was interrupted." else summary["error"]
        blocks.append(page.banner(f"\n{reason}" if reason else "", "error", heading))
    if synthetic := [entry["signal"] for entry in summary["data"] if entry["synthetic"]]:
        verb = "is" if len(synthetic) == 1 else "are"
        text = f"{page.some(synthetic)} {verb} generated, in whole or in part."
        blocks.append(page.banner(text, "note", "Synthetic data."))
    if warnings := summary["warnings"]:
        count = "1 warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
        heading = page.tag("a", f"{count}:", href=link) if link else f"{count}:"
        first = page.clipped(warnings[0], 240) + (" …" if warnings[1:] else "")
        blocks.append(page.banner(page.tag("span", page.tag("strong", heading), " ", first), "warning"))
    return blocks


def tables(blocks: Sequence[Block]) -> Html:
    return page.side_by_side(
        *(
            page.table(block.columns, ([page.shown(row[0]), *row[1:]] for row in block.rows), block.title)
            if block.columns
            else page.listing({with_unit(name, unit): value for name, value, unit in block.rows}, block.title)
            for block in blocks
        )
    )
