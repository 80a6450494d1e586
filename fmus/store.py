"""The ports that energy stores share, so that one can stand in for another."""

from cosim import Input, Model, Output, Parameter, State


class Store(Model):
    """A store that follows an AC setpoint as far as its limits allow, at any step."""

    initial_soc: float = Parameter(0.5, "1", min=0.0, max=1.0, description="State of charge at the start")
    min_soc: float = Parameter(0.15, "1", min=0.0, max=1.0, description="It discharges no further than this")
    horizon: float = Parameter(
        3600.0, "s", min=1e-3, description="How long max_charge and max_discharge can be kept up"
    )

    setpoint: float = Input(0.0, "kW", description="Power asked for, positive to discharge")

    power: float = Output(0.0, "kW", description="Power over the last step, positive when discharging")
    soc: float = Output(0.0, "1", description="State of charge")
    max_charge: float = Output(0.0, "kW", description="Largest power it can take from now on")
    max_discharge: float = Output(0.0, "kW", description="Largest power it can give from now on")
    charged_energy: float = Output(0.0, "kWh", description="Energy taken")
    discharged_energy: float = Output(0.0, "kWh", description="Energy given")
    lost_energy: float = Output(0.0, "kWh", description="Energy lost in conversion")
    stored_change: float = Output(0.0, "kWh", description="Energy in store, less that at the start")

    initial_energy: float = State(0.0, "kWh", description="Energy in store at the start")

    def stored(self) -> float:
        """The energy in store, in kWh."""
        raise NotImplementedError

    def exchange(self, hours: float) -> None:
        """Follow the setpoint: set `power` and `soc`, and add to `lost_energy`."""
        raise NotImplementedError

    def publish_limits(self, hours: float) -> None:
        """Set `max_charge` and `max_discharge`."""
        raise NotImplementedError

    def begin(self) -> None:
        """Call this at the end of `initialize`."""
        self.soc = self.initial_soc
        self.initial_energy = self.stored()
        self.publish_limits(self.horizon / 3600)

    def step(self, t: float, dt: float) -> None:
        hours = dt / 3600
        self.exchange(hours)
        self.charged_energy += max(-self.power, 0.0) * hours
        self.discharged_energy += max(self.power, 0.0) * hours
        self.stored_change = self.stored() - self.initial_energy
        self.publish_limits(self.horizon / 3600)
