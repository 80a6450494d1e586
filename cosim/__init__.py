"""Co-simulation on the FMI standard."""

from cosim.errors import CosimError, RunError, SetupError
from cosim.model import Input, Model, Output, Parameter, State
from cosim.results.result import Result
from cosim.series.series import Series

__all__ = [
    "CosimError",
    "Input",
    "Model",
    "Output",
    "Parameter",
    "Result",
    "RunError",
    "Series",
    "SetupError",
    "State",
]
