"""Co-simulation on the FMI standard."""

from cosim.base.errors import CosimError, Interrupted, RunError, SetupError
from cosim.base.moved import keep_importable
from cosim.base.version import __version__ as __version__
from cosim.master.simulation import Simulation
from cosim.model.declaration import Input, Model, Output, Parameter, State
from cosim.results.compare import compare
from cosim.results.result import Result
from cosim.series import Series, Table
from cosim.system import System

__all__ = [
    "CosimError",
    "Input",
    "Interrupted",
    "Model",
    "Output",
    "Parameter",
    "Result",
    "RunError",
    "Series",
    "SetupError",
    "Simulation",
    "State",
    "System",
    "Table",
    "compare",
]

keep_importable(__name__, {"errors": "base.errors", "component": "model.component"})
