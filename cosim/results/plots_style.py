"""How plots look, in a notebook and in a page."""

from html import escape
from typing import Any

# The first seven are those of Okabe and Ito (2008), which most colour-blind readers can tell apart.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#222222"),
    *("#7b52ab", "#8c6d31", "#9aa5b1", "#a4c639", "#b2182b"),
)
LEGEND_ON_TOP = {"orientation": "h", "x": 0, "xanchor": "left", "y": 1.01, "yanchor": "bottom"}
_AXIS = {
    "gridcolor": "#e9edf1",
    "linecolor": "#c5ccd4",
    "zerolinecolor": "#c5ccd4",
    "zerolinewidth": 1,
    "automargin": True,
    "ticklabelstandoff": 4,
    "exponentformat": "power",
    "minexponent": 6,
    "title": {"standoff": 8, "font": {"size": 12}},
}
TEMPLATE: dict[str, Any] = {
    "layout": {
        "colorway": COLOURS,
        "font": {"family": "system-ui, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif", "color": "#39434e"},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hoverlabel": {"namelength": -1},
        "xaxis": {**_AXIS, "showline": True, "zeroline": False},
        "yaxis": {**_AXIS, "separatethousands": True},
    },
    "data": {"scatter": [{"line": {"width": 1.4}}]},
}


def as_text(label: str) -> str:
    """A label that plotly shows as it is: not as its own markup, LaTeX or a template."""
    return escape(label, quote=False).replace("$", "&#36;").replace("%{", "%&#123;")
