"""Plant models, a file each. Power is positive into the grid, and state of charge is 0..1."""

from typing import TYPE_CHECKING

from cosim.lazy import lazy_attributes

if TYPE_CHECKING:
    from fmus.connection_point import ConnectionPoint
    from fmus.converter import Converter, LinearConverter
    from fmus.diesel import DieselFleet
    from fmus.flow_battery import FlowBattery
    from fmus.grid import GridBalance, GridFrequency
    from fmus.ideal_storage import IdealStorage
    from fmus.kinetic_battery import KineticBattery
    from fmus.li_ion import LiIonBattery
    from fmus.meter import BandMeter
    from fmus.noct_pv import NoctPv
    from fmus.power_flow import PowerFlow
    from fmus.power_meter import PowerMeter
    from fmus.pumped_hydro import PumpedHydro
    from fmus.pv import PvArray, plane_irradiance
    from fmus.tremblay import TremblayBattery
    from fmus.wind_farm import WindFarm
    from fmus.wind_turbine import TabulatedWindTurbine, WindTurbine
else:
    __getattr__ = lazy_attributes(
        __name__,
        {
            "BandMeter": "meter",
            "ConnectionPoint": "connection_point",
            "Converter": "converter",
            "DieselFleet": "diesel",
            "FlowBattery": "flow_battery",
            "GridBalance": "grid",
            "GridFrequency": "grid",
            "IdealStorage": "ideal_storage",
            "KineticBattery": "kinetic_battery",
            "LiIonBattery": "li_ion",
            "LinearConverter": "converter",
            "NoctPv": "noct_pv",
            "PowerFlow": "power_flow",
            "PowerMeter": "power_meter",
            "PumpedHydro": "pumped_hydro",
            "PvArray": "pv",
            "TabulatedWindTurbine": "wind_turbine",
            "TremblayBattery": "tremblay",
            "WindFarm": "wind_farm",
            "WindTurbine": "wind_turbine",
            "plane_irradiance": "pv",
        },
    )

__all__ = [
    "BandMeter",
    "ConnectionPoint",
    "Converter",
    "DieselFleet",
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
