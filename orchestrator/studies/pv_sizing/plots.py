"""The plots of the PV storage sizing."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from controllers.forecast import SolarDay
from cosim import Result

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

HOUR = 3600
COLOURS = ("#4e79a7", "#f28e2b")
SIZE_AXIS = "Storage (hours at the rated PV power)"
_LOOP = ["site.demand", "recommended.power", "recommended.soc"]


def daily_sizes(sizes: Mapping[str, NDArray[np.float64]], recommended: float) -> "Figure":
    import plotly.graph_objects as go

    figure = go.Figure()
    for (label, hours), colour in zip(sizes.items(), COLOURS, strict=False):
        figure.add_histogram(x=hours, name=label, xbins={"start": 0, "size": 0.25}, marker_color=colour)
    figure.add_vline(recommended, line_dash="dash", annotation_text=f"recommended: {recommended:g} h")
    return figure.update_layout(
        title="The storage that each day needs", xaxis_title=SIZE_AXIS, yaxis_title="Days", bargap=0.1
    )


def violations(percentages: Mapping[str, Mapping[float, float]]) -> "Figure":
    import plotly.graph_objects as go

    figure = go.Figure()
    for (label, by_size), colour in zip(percentages.items(), COLOURS, strict=False):
        sizes = sorted(by_size)
        figure.add_scatter(x=sizes, y=[by_size[size] for size in sizes], name=label, line_color=colour)
    return figure.update_layout(
        title="Violations in closed loop",
        xaxis_title=SIZE_AXIS,
        yaxis={"title": "Share of the time (%)", "rangemode": "tozero"},
    )


def sample_days(days: Sequence[SolarDay], result: Result) -> Iterator["Figure"]:
    """The sunniest day, and the one that is sunnier than a quarter of all."""
    ranked = sorted(days, key=lambda one: float(one.pv.sum()))
    yield _day("A clear day", ranked[-1], result)
    if len(ranked) > 1:
        yield _day("A cloudy day", ranked[len(ranked) // 4], result)


def _day(title: str, one: SolarDay, result: Result) -> "Figure":
    import pandas as pd
    import plotly.graph_objects as go

    midnight = float(one.starts[0])
    hours = (one.starts - midnight) / HOUR
    figure = go.Figure()
    for low, high, label in ("q05", "q95", "5-95 %"), ("q10", "q90", "10-90 %"):
        figure.add_scatter(
            x=np.append(hours, hours[::-1]),
            y=np.append(one.quantiles[high], one.quantiles[low][::-1]),
            name=f"Forecast, {label}",
            mode="none",
            fill="toself",
            fillcolor=f"rgba(78,121,167,{0.15 if low == 'q05' else 0.3})",
        )
    figure.add_scatter(x=hours, y=one.pv, name="PV", line_color="#e0a800")
    if result.origin and all(signal in result.units for signal in _LOOP):
        begin, end = (instant - result.origin.timestamp() for instant in (midnight, one.end))
        parts = (part.to_pandas() for part in result.parts(_LOOP))
        rows = pd.concat(part[part["time"].between(begin, end)] for part in parts)
        since = (rows["time"].to_numpy() - begin) / HOUR
        made_up = any(entry["synthetic"] for entry in result.summary["data"] if entry["signal"] == _LOOP[0])
        demand = "Demand (synthetic)" if made_up else "Demand"
        # A plant's row holds the power of the step before it.
        figure.add_scatter(x=since[:-1], y=rows["recommended.power"][1:], name="Output", line_color="#59a14f")
        figure.add_scatter(x=since[:-1], y=rows["site.demand"][:-1], name=demand, line_color="#e15759")
        dotted = {"color": "#777777", "dash": "dot"}
        figure.add_scatter(x=since[1:], y=rows["recommended.soc"][1:], name="SOC", line=dotted, yaxis="y2")
    return figure.update_layout(
        title=f"{title} with the recommended store, {one.date}",
        xaxis={"title": "Hours from midnight", "dtick": 3},
        yaxis={"title": "Power (kW)", "rangemode": "tozero"},
        yaxis2={
            "title": "SOC",
            "overlaying": "y",
            "side": "right",
            "range": [0, 1.02],
            "showgrid": False,
            "tickmode": "linear",
            "dtick": 0.25,
        },
        legend={"x": 1.08},
    )
