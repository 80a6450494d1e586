"""Plant models, a file each. Power is positive into the grid, and state of charge is 0..1."""

from typing import TYPE_CHECKING

from cosim.base.lazy import lazy_attributes
from cosim.base.moved import keep_importable

if TYPE_CHECKING:
    from fmus.converter import Converter, LinearConverter
    from fmus.generation.diesel import DieselFleet
    from fmus.generation.diesel_plant import DieselPlant
    from fmus.generation.noct_pv import NoctPv
    from fmus.generation.pv import PvArray, plane_irradiance
    from fmus.generation.wind_farm import WindFarm
    from fmus.generation.wind_turbine import TabulatedWindTurbine, WindTurbine
    from fmus.grid.balance import GridBalance
    from fmus.grid.band_meter import BandMeter
    from fmus.grid.bus import Bus
    from fmus.grid.connection_point import ConnectionPoint
    from fmus.grid.dynamic_grid import DynamicGrid
    from fmus.grid.frequency import GridFrequency
    from fmus.grid.power_flow import PowerFlow
    from fmus.grid.power_meter import PowerMeter
    from fmus.storage.flow_battery import FlowBattery
    from fmus.storage.ideal_storage import IdealStorage
    from fmus.storage.kinetic_battery import KineticBattery
    from fmus.storage.li_ion import LiIonBattery
    from fmus.storage.pumped_hydro import PumpedHydro
    from fmus.storage.tremblay import TremblayBattery
else:
    __getattr__ = lazy_attributes(
        __name__,
        {
            "BandMeter": "grid.band_meter",
            "Bus": "grid.bus",
            "ConnectionPoint": "grid.connection_point",
            "Converter": "converter",
            "DieselFleet": "generation.diesel",
            "DieselPlant": "generation.diesel_plant",
            "DynamicGrid": "grid.dynamic_grid",
            "FlowBattery": "storage.flow_battery",
            "GridBalance": "grid.balance",
            "GridFrequency": "grid.frequency",
            "IdealStorage": "storage.ideal_storage",
            "KineticBattery": "storage.kinetic_battery",
            "LiIonBattery": "storage.li_ion",
            "LinearConverter": "converter",
            "NoctPv": "generation.noct_pv",
            "PowerFlow": "grid.power_flow",
            "PowerMeter": "grid.power_meter",
            "PumpedHydro": "storage.pumped_hydro",
            "PvArray": "generation.pv",
            "TabulatedWindTurbine": "generation.wind_turbine",
            "TremblayBattery": "storage.tremblay",
            "WindFarm": "generation.wind_farm",
            "WindTurbine": "generation.wind_turbine",
            "plane_irradiance": "generation.pv",
        },
    )

__all__ = [
    "BandMeter",
    "Bus",
    "ConnectionPoint",
    "Converter",
    "DieselFleet",
    "DieselPlant",
    "DynamicGrid",
    "FlowBattery",
    "GridBalance",
    "GridFrequency",
    "IdealStorage",
    "KineticBattery",
    "LiIonBattery",
    "LinearConverter",
    "NoctPv",
    "PowerFlow",
    "PowerMeter",
    "PumpedHydro",
    "PvArray",
    "TabulatedWindTurbine",
    "TremblayBattery",
    "WindFarm",
    "WindTurbine",
    "plane_irradiance",
]

keep_importable(
    __name__,
    {
        "connection_point": "grid.connection_point",
        "diesel": "generation.diesel",
        "flow_battery": "storage.flow_battery",
        "ideal_storage": "storage.ideal_storage",
        "kinetic_battery": "storage.kinetic_battery",
        "li_ion": "storage.li_ion",
        "li_ion_cell": "storage.li_ion_cell",
        "meter": "grid.band_meter",
        "noct_pv": "generation.noct_pv",
        "power_flow": "grid.power_flow",
        "power_flow_network": "grid.power_flow_network",
        "power_meter": "grid.power_meter",
        "pumped_hydro": "storage.pumped_hydro",
        "pv": "generation.pv",
        "store": "storage.store",
        "tremblay": "storage.tremblay",
        "wind_farm": "generation.wind_farm",
        "wind_turbine": "generation.wind_turbine",
    },
)
