"""Runs a scenario for many cases, in local processes or on a Dask cluster."""

from orchestrator.sweeps.campaign import sweep
from orchestrator.sweeps.plots import plot_sweep

__all__ = ["plot_sweep", "sweep"]
