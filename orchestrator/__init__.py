"""Scenario files, studies, sweeps and the command line."""

import importlib
from typing import TYPE_CHECKING

_MODULES = {
    "Role": "study",
    "Scenario": "scenario",
    "Study": "study",
    "appraise": "economics",
    "load_scenario": "loader.load",
    "plot_sweep": "sweeps",
    "sweep": "sweeps",
}

if TYPE_CHECKING:
    from orchestrator.economics import appraise
    from orchestrator.loader.load import load_scenario
    from orchestrator.scenario import Scenario
    from orchestrator.study import Role, Study
    from orchestrator.sweeps import plot_sweep, sweep
else:
    # Not through cosim.lazy: the command must be ready for Ctrl-C before it spends time importing cosim.
    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


__all__ = ["Role", "Scenario", "Study", "appraise", "load_scenario", "plot_sweep", "sweep"]
