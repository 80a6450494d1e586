"""Running FMUs from any tool."""

from cosim.fmi.fmu import Fmu
from cosim.fmi.hosting.crash import crash_hint
from cosim.fmi.hosting.programs import write_host

__all__ = ["Fmu", "crash_hint", "write_host"]
