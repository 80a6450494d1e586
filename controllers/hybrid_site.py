"""What dispatchers know of a site with a battery, pumped hydro, diesel and perhaps a grid."""

from cosim import Input, Model, Output, Parameter


class StoreRatings(Model):
    """A store as a planner sees it."""

    capacity: float = Parameter(100.0, "kWh", min=1e-6, description="Capacity")
    min_soc: float = Parameter(0.15, "1", min=0.0, max=1.0, description="Lowest state of charge")
    rated_power: float = Parameter(100.0, "kW", min=1e-6, description="Largest power, either way")
    min_load: float = Parameter(0.0, "1", min=0.0, max=1.0, description="Lowest power, as a share of that")
    best_efficiency: float = Parameter(0.9, "1", min=0.01, max=1.0, description="Best one-way efficiency")


class HybridSite(Model):
    """The ratings and measurements of a site. The defaults are the prosumer of Bento et al. (2019)."""

    sampled = True

    battery = StoreRatings(capacity=131.3305)
    hydro = StoreRatings(capacity=2384.375, rated_power=150.0, min_load=0.1, best_efficiency=0.973)
    diesel_power: float = Parameter(132.0, "kW", min=0.0, description="Rated power of all gensets")
    fuel_price: float = Parameter(0.91, "EUR/L", min=0.0, description="Price of diesel")
    best_consumption: float = Parameter(0.2668, "L/kWh", min=0.0, description="Of any genset, at any load")
    import_fee: float = Parameter(0.0, "EUR/MWh", min=0.0, description="Paid on imports, on top of the price")
    unserved_price: float = Parameter(3000.0, "EUR/MWh", min=0.0, description="Cost of load not served")

    load: float = Input(0.0, "kW", description="Load of this step")
    renewable: list[float] = Input([0.0] * 3, "kW", description="Power of wind and sun in this step")
    grid_limit: float = Input(0.0, "kW", description="Largest import and export; zero when off-grid")
    battery_soc: float = Input(0.5, "1", description="State of charge of the battery")
    hydro_soc: float = Input(0.5, "1", description="Fill of the reservoir")


class Dispatcher(HybridSite):
    """The ports that dispatchers share, so that one can stand in for another."""

    price_ahead: list[float] = Input([0.0] * 24, "EUR/MWh", description="Forecast, from this hour on")
    hour: float = Input(0.0, "1", description="Hour of the local day")
    battery_max_charge: float = Input(0.0, "kW", description="What the battery can take in this step")
    battery_max_discharge: float = Input(0.0, "kW", description="What the battery can give in this step")
    hydro_max_charge: float = Input(0.0, "kW", description="What the pump can take in this step")
    hydro_max_discharge: float = Input(0.0, "kW", description="What the turbine can give in this step")

    battery_setpoint: float = Output(0.0, "kW", description="Positive to discharge")
    hydro_setpoint: float = Output(0.0, "kW", description="Positive to run the turbine, negative to pump")
    diesel_setpoint: float = Output(0.0, "kW", description="For all gensets together")
    curtailment: float = Output(0.0, "kW", description="Renewable power to dump because of a negative price")
