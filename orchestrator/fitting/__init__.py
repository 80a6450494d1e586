"""Identifies model parameters from measurements."""

from orchestrator.fitting.cell import CellFit, fit_cell
from orchestrator.fitting.curves import DischargeCurve, read_discharge_curves

__all__ = ["CellFit", "DischargeCurve", "fit_cell", "read_discharge_curves"]
