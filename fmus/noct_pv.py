"""A PV plant by the nominal operating cell temperature (NOCT) model."""

from cosim import Input, Model, Output, Parameter
from fmus.converter import Converter

NOCT_IRRADIANCE = 800.0  # W/m²
NOCT_AIR_TEMPERATURE = 20.0  # °C


class NoctPv(Model):
    """A PV array and its converter. The defaults are the 28 × 9 modules of 300 W of Bento et al. (2019)."""

    sampled = True  # there is no state, so the power follows the sun at once

    rated_power: float = Parameter(75.6, "kW", min=0.0, description="DC power at 1000 W/m² and 25 °C")
    noct: float = Parameter(49.0, "degC", min=20.0, description="Nominal operating cell temperature")
    temperature_coefficient: float = Parameter(-0.0029, "1/K", description="Relative change of power")
    tracking_efficiency: float = Parameter(
        0.99, "1", min=0.0, max=1.0, description="Share of the maximum power that the tracker finds"
    )
    converter = Converter()

    irradiance: float = Input(0.0, "W/m2", description="Irradiance on the modules")
    temperature: float = Input(20.0, "degC", description="Air temperature")

    cell_temperature: float = Output(20.0, "degC", description="Cell temperature")
    dc_power: float = Output(0.0, "kW", description="Power of the array")
    power: float = Output(0.0, "kW", description="Power after the converter")
    energy: float = Output(0.0, "kWh", description="Energy after the converter")

    def initialize(self) -> None:
        self.convert()

    def step(self, t: float, dt: float) -> None:
        self.convert()
        self.energy += self.power * dt / 3600

    def convert(self) -> None:
        irradiance = max(self.irradiance, 0.0)
        heating = (self.noct - NOCT_AIR_TEMPERATURE) * irradiance / NOCT_IRRADIANCE
        self.cell_temperature = self.temperature + heating
        derating = max(1 + self.temperature_coefficient * (self.cell_temperature - 25), 0.0)
        self.dc_power = self.tracking_efficiency * self.rated_power * irradiance / 1000 * derating
        self.power = self.converter.to_ac(self.dc_power)
