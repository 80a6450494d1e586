"""A plotly figure as the JSON that page.js draws: restyled, with its labels as text, and of bounded size."""

import base64
import json
from collections.abc import Mapping
from datetime import datetime
from html import unescape
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cosim.results.decimation import extremes, stride_for
from cosim.results.plots_style import LEGEND_ON_TOP, TEMPLATE
from cosim.results.writing import plain

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_EPOCH = datetime(1970, 1, 1)
_FEWEST_POINTS = 400
_MARKUP_KEYS = ("hovertemplate", "texttemplate", "operation")  # where < and > are plotly's own syntax
# Equal side margins line up the time axes of a page's plots.
_MARGIN = {"l": 76, "r": 28, "t": 8, "b": 24}


def fitted(figure: "Figure | Mapping[str, Any]", max_bytes: int, height: int) -> tuple[str, str | None]:
    """The figure's title, and its JSON, or None if no decimation makes it fit."""
    if isinstance(figure, Mapping):
        traces, layout = list(figure.get("data", ())), dict(figure.get("layout", {}))
    else:
        traces, layout = [trace.to_plotly_json() for trace in figure.data], figure.layout.to_plotly_json()
    traces = [{**trace, "x": _wall_clock(trace["x"])} if "x" in trace else trace for trace in traces]
    title = layout.pop("title", "")  # a caption wraps in a narrow window, and plotly's title does not
    title = unescape(title.get("text", "") if isinstance(title, Mapping) else title)
    layout = {"height": height, **layout, "template": TEMPLATE, "margin": _MARGIN, "width": None}
    if "legend2" not in layout:
        layout["legend"] = {"traceorder": "normal", **layout.get("legend", {}), **LEGEND_ON_TOP}
    lengths = [len(trace["y"]) if _is_line(trace) else 0 for trace in traces]
    points = max(min(max(lengths, default=0), max_bytes // 8), _FEWEST_POINTS)
    while True:
        data = [_thinned(t, points) if n > points else t for t, n in zip(traces, lengths, strict=True)]
        text = json.dumps(_encoded({"data": data, "layout": layout}), separators=(",", ":"))
        text = text.replace("<", "\\u003c")
        if len(text) <= max_bytes or points == _FEWEST_POINTS:
            return title, text if len(text) <= max_bytes else None
        points = max(int(0.9 * points * max_bytes / len(text)), _FEWEST_POINTS)


def _wall_clock(values: Any) -> Any:
    """Date objects as one array of what their own clocks show, which is also how plotly reads them."""
    if not len(values) or isinstance(values, Mapping) or not all(isinstance(v, datetime) for v in values):
        return values
    seconds = [(v.replace(tzinfo=None) - _EPOCH).total_seconds() for v in values]
    return np.rint(np.array(seconds) * 1e3).astype("datetime64[ms]")


def _is_line(trace: Mapping[str, Any]) -> bool:
    """Whether it is numbers along an x that runs forward, but for clocks being put back."""
    if trace.get("type", "scatter") not in ("scatter", "scattergl") or trace.get("stackgroup"):
        return False
    try:
        y = np.asarray(trace["y"], dtype=float)
        x = np.asarray(trace.get("x", np.arange(len(y))))
        return y.ndim == 1 and x.shape == y.shape and (x[1:] < x[:-1]).sum() <= len(x) // 100
    except (KeyError, TypeError, ValueError):
        return False


def _thinned(trace: Mapping[str, Any], points: int) -> dict[str, Any]:
    y = np.asarray(trace["y"], dtype=float)
    rows = np.union1d(extremes(y, stride_for(len(y), points)), [0, len(y) - 1])

    def taken(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: taken(item) for key, item in value.items()}
        per_row = isinstance(value, np.ndarray | list | tuple) and len(value) == len(y)
        return np.asarray(value)[rows] if per_row else value

    implied = {} if "x" in trace else {"x": _implied_x(trace, rows)}
    return {**taken(trace), **implied, "y": y[rows]}


def _implied_x(trace: Mapping[str, Any], rows: NDArray[Any]) -> Any:
    start, offsets = trace.get("x0", 0), trace.get("dx", 1) * rows
    if isinstance(start, int | float):
        return start + offsets
    return np.datetime64(start, "ms") + offsets.astype("timedelta64[ms]")


def _encoded(value: Any) -> Any:
    """Strict JSON values, with arrays of numbers and dates in base64."""
    if isinstance(value, Mapping):
        return {key: plain(item) if key in _MARKUP_KEYS else _encoded(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fiu":
        return _packed(value)
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind == "M":
        return {**_packed((value - np.datetime64(0, "ms")) / np.timedelta64(1, "ms")), "dates": True}
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype == np.float32:
        return {**_packed(value, "f4"), "shape": "{},{}".format(*value.shape)}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [_encoded(item) for item in value]
    value = str(value) if isinstance(value, np.datetime64) else plain(value)
    # Entities are left alone, since result.plot() has escaped its labels already.
    return value.replace("<", "&lt;").replace(">", "&gt;") if isinstance(value, str) else value


def _packed(numbers: NDArray[Any], dtype: str = "f8") -> dict[str, Any]:
    return {"dtype": dtype, "bdata": base64.b64encode(numbers.astype(f"<{dtype}").tobytes()).decode()}
