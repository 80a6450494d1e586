"""Running FMUs from any tool."""

from cosim.fmi.crash import crash_hint
from cosim.fmi.fmu import Fmu

__all__ = ["Fmu", "crash_hint"]
