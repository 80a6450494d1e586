"""A made-up load and price for the prosumer."""

import numpy as np
from numpy.typing import NDArray

from cosim import Series
from orchestrator.example_data import Calendar, synthetic_load, weather

HOUR = 3600


def prosumer_data(calendar: Calendar) -> dict[str, Series]:
    """Greensboro's typical weather, a synthetic load of about 100 kW and a synthetic price."""
    data = weather(calendar, "greensboro")
    del data["diffuse"]
    return {
        **data,
        "load": synthetic_load(calendar, peak=150.0),
        "price": _price(calendar, data["irradiance"]),
    }


def _price(calendar: Calendar, irradiance: Series) -> Series:
    """Two daily peaks, cheap weekends, a dip with the sun that can go below zero, and lasting noise."""
    days, hour = np.divmod(calendar.local(irradiance.seconds) / HOUR, 24)
    weekend = (days + 3) % 7 >= 5  # 1970 began on a Thursday
    winter = np.cos(2 * np.pi * (days - 15) / 365.25)

    def peak(centre: float, width: float) -> NDArray[np.float64]:
        return np.asarray(np.exp(-0.5 * ((hour - centre) / width) ** 2))

    shocks = np.random.default_rng(1).standard_normal(len(hour))
    noise = np.convolve(shocks, 0.93 ** np.arange(100))[: len(hour)]
    peaks = 20 * peak(9.0, 2.5) + 26 * peak(19.0, 2.2)
    price = 29 + 3 * winter + np.where(weekend, 0.5 * peaks - 8, peaks) - 0.02 * irradiance.values + 2 * noise
    source = "synthetic: a day-ahead price"
    return Series(
        "price", irradiance.seconds, price, "EUR/MWh", calendar.dated, calendar.timezone, "hold", source, True
    )
