"""Where the sun is, and where a PV system must be, given when it produces."""

import logging

import numpy as np
from numpy.typing import NDArray

from controllers.forecast.days import DAY, HOUR, Array
from cosim import Series, SetupError

log = logging.getLogger("cosim.forecast")

Site = tuple[float, float]  # latitude and longitude
LEAST_DAYS = 7


def elevation_sine(seconds: Array, latitude: float, longitude: float) -> Array:
    """The sine of the sun's elevation at these Unix times; negative at night."""
    from pvlib import solarposition

    day = _day_of_year(seconds)
    solar_time = seconds + 240 * longitude + 60 * solarposition.equation_of_time_spencer71(day)
    hour_angle = 2 * np.pi * (solar_time % DAY / DAY - 0.5)
    declination = solarposition.declination_spencer71(day)
    zenith = solarposition.solar_zenith_analytical(np.radians(latitude), hour_angle, declination)
    return np.asarray(np.nan_to_num(np.cos(zenith), nan=1.0))  # rounding, with the sun straight overhead


def daylight(seconds: Array, latitude: float, longitude: float) -> NDArray[np.bool_]:
    """Whether the sun is over 5° high. Below that, output is mostly zero, and so is any good forecast."""
    return np.asarray(elevation_sine(seconds, latitude, longitude) > np.sin(np.radians(5.0)))


def extraterrestrial(seconds: Array, latitude: float, longitude: float) -> Array:
    """Irradiance on a horizontal plane above the atmosphere, in W/m²."""
    from pvlib import irradiance

    normal = irradiance.get_extra_radiation(_day_of_year(seconds))
    return np.asarray(normal * elevation_sine(seconds, latitude, longitude).clip(0.0))


def checked_site(power: Series, before: float, given: Site | None) -> Site:
    """The given site, if the output before a Unix time agrees with it; else the one that the output shows."""
    label, found = power.source or power.name, estimated_site(power, before)
    if given and found and abs((given[1] - found[1] + 180) % 360 - 180) > 30:
        raise SetupError(
            f"{label}: its hours with output belong to longitude {found[1]:g}, not {given[1]:g}. Check the "
            "sign (east is positive), and name the time zone if the stamps are in local time."
        )
    if given:
        return given
    if not found:
        raise SetupError(
            f"{label}: finding the site takes over {LEAST_DAYS} days with output before the first forecast. "
            "Start later, or give the latitude and longitude."
        )
    log.info(f"The hours with output put the site near latitude {found[0]:g}, longitude {found[1]:g}.")
    return found


def estimated_site(power: Series, before: float) -> Site | None:
    """Where daylight best matches the times with output, before a Unix time. None with too few days."""
    used = np.isfinite(power.values) & (power.seconds < before)
    seconds, values = power.seconds[used] + (power.step or 0.0) / 2, power.values[used]
    if len(np.unique(seconds[values > 0] // DAY)) < LEAST_DAYS:
        return None
    every = 1 + len(seconds) // 40_000
    seconds, producing = seconds[::every], values[::every] > 0.003 * np.quantile(values[values > 0], 0.99)
    noon = np.angle(np.exp(2j * np.pi * seconds[producing] / DAY).sum(), deg=True)
    longitude = -float(noon) % 360 - 180

    def mismatch(latitude: float) -> int:
        return int(((elevation_sine(seconds, latitude, longitude) > 0.02) != producing).sum())

    rough = min(range(-70, 71, 10), key=mismatch)
    return float(min(range(rough - 8, rough + 9, 2), key=mismatch)), round(longitude, 1)


def solar_zone(longitude: float) -> str:
    """The whole offset from UTC whose midnight is nearest the sun's."""
    return f"UTC{round(longitude * DAY / 360 / HOUR):+03d}:00"


def _day_of_year(seconds: Array) -> Array:
    return seconds / DAY % 365.2425 + 1
