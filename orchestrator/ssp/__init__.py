"""Systems in the SSP standard: reading them as scenarios, and writing scenarios as them."""

from orchestrator.ssp.export import export_ssp
from orchestrator.ssp.reader import read_ssp

__all__ = ["export_ssp", "read_ssp"]
