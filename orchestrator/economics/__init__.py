"""What a simulated system costs over a project's life. docs/economics.md gives the keys and the equations."""

from orchestrator.economics.analysis import Appraisal, appraisal, appraise
from orchestrator.economics.costing import Costing

__all__ = ["Appraisal", "Costing", "appraisal", "appraise"]
