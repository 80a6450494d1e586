"""Running FMUs from any tool."""

from cosim.fmi.fmu import Fmu

__all__ = ["Fmu"]
