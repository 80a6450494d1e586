"""The parts of `DynamicGrid`. Subclass these to add a machine, an exciter or a governor of your own."""

from fmus.grid.phasor.blocks import Integrator
from fmus.grid.phasor.exciters import Exciter
from fmus.grid.phasor.governors import Governor
from fmus.grid.phasor.machines import Machine

__all__ = ["Exciter", "Governor", "Integrator", "Machine"]
