"""Scenario files, studies, sweeps and the command line."""

from orchestrator.study import Role, Study

__all__ = ["Role", "Study"]
