"""Scenario files, studies, sweeps and the command line."""

from orchestrator.scenario import Scenario, load_scenario
from orchestrator.study import Role, Study

__all__ = ["Role", "Scenario", "Study", "load_scenario"]
