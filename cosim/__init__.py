"""Co-simulation on the FMI standard."""

from cosim.errors import CosimError, Interrupted, RunError, SetupError
from cosim.master.simulation import Simulation
from cosim.model import Input, Model, Output, Parameter, State
from cosim.results.result import Result
from cosim.series import Series, Table
from cosim.system import System

__version__ = "0.1.0"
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
]
