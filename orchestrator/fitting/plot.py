"""The plot of a cell fit."""

import html
from itertools import cycle

import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots

from orchestrator.fitting.cell import UNITS, CellFit

MOST_POINTS = 2000  # of a curve


def plot_fit(fit: CellFit, source: str) -> go.Figure:
    """Measured and fitted voltage against charge drawn, above the error."""
    figure = make_subplots(rows=2, shared_xaxes=True, row_heights=[0.7, 0.3], vertical_spacing=0.04)
    for curve, colour in zip(fit.curves, cycle(qualitative.D3)):
        shown = slice(None, None, 1 + len(curve.drawn) // MOST_POINTS)
        drawn, measured, fitted = curve.drawn[shown], curve.voltage[shown], fit.voltage(curve)[shown]
        name = f"{curve.current.mean():.4g} A"
        style = {
            "x": drawn,
            "legendgroup": name,
            "line_color": colour,
            "marker": {"color": colour, "size": 5},
        }
        figure.add_scatter(y=measured, mode="markers", name=f"{name}, data", row=1, col=1, **style)
        label = f"{name}, fit ({1e3 * fit.rms(curve):.1f} mV)"
        figure.add_scatter(y=fitted, mode="lines", name=label, row=1, col=1, **style)
        error = 1e3 * (fitted - measured)
        figure.add_scatter(y=error, mode="lines", name=name, showlegend=False, row=2, col=1, **style)
    figure.update_yaxes(title="Voltage (V)", row=1)
    figure.update_yaxes(title="Fit less data (mV)", row=2)
    figure.update_xaxes(title="Charge drawn (Ah)", row=2)
    values = ", ".join(
        f"{name} = {value:.5g} {UNITS[name]}" for name, value in fit.parameters.items() if name in UNITS
    )
    title = f"Tremblay-Dessaint fit to {html.escape(source, quote=False)}: RMS error {1e3 * fit.rms():.1f} mV"
    return figure.update_layout(template="plotly_white", title={"text": title, "subtitle": {"text": values}})
