"""What the network sees of a machine or a converter."""

from typing import Any, ClassVar

from fmus.grid.phasor.blocks import Constant, Dynamic, Integrator


class Unit(Dynamic):
    """A current source beside an admittance, per unit of its own rating.

    Phasors and angles are relative to a frame that turns with the grid's centre of inertia.
    """

    forms_grid: ClassVar[bool] = True

    rating: float = Constant(1000.0, "kVA", "Rated apparent power", min=1e-6)

    angle = Integrator()
    speed = Integrator()  # the deviation, per unit

    _power = 0j  # that it gave when it last responded

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self._phasors = tuple(name for name, value in vars(self).items() if isinstance(value, complex))

    def claim_storage(self) -> None:
        """Changes nothing. See `DynamicGrid._claim_storage`."""
        for name in self._phasors:
            setattr(
                self, name, getattr(self, name) * (self.rating / self.rating)
            )  # a factor that is no constant

    def weight(self) -> float:
        """Its inertia constant, as its weight in the centre of inertia."""
        return 0.0

    def admittance(self) -> complex:
        return 0j

    def most_current(self) -> float:
        """To which the network limits it; 0 for no limit."""
        return 0.0

    def start(self, voltage: complex, power: complex, speed: float) -> None:
        """Take the steady state in which it gives this power."""
        raise NotImplementedError

    def source(self) -> complex:
        """The current that its states would drive into a short circuit."""
        raise NotImplementedError

    def respond(self, voltage: complex, frame: float, nominal: float) -> None:
        """Set the states' rates. `frame` is the frame's speed deviation, and `nominal` is in rad/s."""
        raise NotImplementedError

    def power(self) -> complex:
        """In kW and kvar."""
        return self._power * self.rating
