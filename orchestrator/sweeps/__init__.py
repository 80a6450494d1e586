"""Runs a scenario for many cases, in local processes or on a Dask cluster."""

from orchestrator.sweeps.campaign import sweep

__all__ = ["sweep"]
