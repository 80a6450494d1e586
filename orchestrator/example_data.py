"""Example series on any calendar: the typical-year weather that pvlib ships, and a synthetic load."""

import csv
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from cosim import Series, SetupError
from cosim.base.errors import suggest
from cosim.series.writer import write_csv
from cosim.series.zones import zone_named
from fmus.generation.pv import PvArray, plane_irradiance

__all__ = ["Calendar", "pv_output", "synthetic_load", "weather", "write_example_year"]

HOUR, DAY = 3600, 86400
_NEW_YEAR = datetime(2025, 1, 1, tzinfo=UTC).timestamp()  # a year of 365 days, like a typical year
_UNITS = {"irradiance": "W/m2", "diffuse": "W/m2", "temperature": "degC", "wind": "m/s"}


@dataclass(frozen=True)
class _Site:
    file: str
    title: str
    latitude: float
    longitude: float
    utc_offset: int  # hours


_SITES = {
    "sand_point": _Site("703165TY.csv", "Sand Point, Alaska", 55.317, -160.517, -9),
    "greensboro": _Site("723170TYA.CSV", "Greensboro, North Carolina", 36.1, -79.95, -5),
    "miami": _Site("12839.tm2", "Miami, Florida", 25.8, -80.267, -5),
}


@dataclass(frozen=True)
class Calendar:
    """A span of time, in the seconds of a Series, and the zone of its days. Default: 2025 in UTC."""

    begin: float = _NEW_YEAR
    end: float = _NEW_YEAR + 365 * DAY
    dated: bool = True
    timezone: str | None = None

    def __post_init__(self) -> None:
        zone_named(self.timezone)  # refuses an unknown zone

    @classmethod
    def of(cls, given: Mapping[str, Series], timezone: str | None = None) -> "Calendar":
        """The calendar that covers the given series; the default year if there are none."""
        if not given:
            new_year = cls(timezone=timezone).local(np.array([_NEW_YEAR]))[0]
            begin = 2 * _NEW_YEAR - float(new_year)  # local midnight
            return cls(begin, begin + 365 * DAY, True, timezone)
        series = list(given.values())
        return cls(
            begin=min(float(one.seconds[0]) for one in series),
            end=max(float(2 * one.seconds[-1] - one.seconds[-2:][0]) for one in series),
            dated=series[0].dated,
            timezone=timezone or next((one.timezone for one in series if one.timezone), None),
        )

    def hours(self) -> NDArray[np.float64]:
        """Hourly stamps from `begin` to `end` or just past it."""
        return self.begin + HOUR * np.arange(math.ceil((self.end - self.begin) / HOUR) + 1, dtype=float)

    def local(self, seconds: NDArray[np.float64], *, summer_time: bool = True) -> NDArray[np.float64]:
        """What local clocks show, as seconds since 1970. An undated calendar starts on 1 January."""
        if not self.dated:
            return seconds + _NEW_YEAR
        if not self.timezone:
            return seconds
        zone = zone_named(self.timezone)
        moments = [datetime.fromtimestamp(second, zone) for second in seconds]
        offsets = np.array([(moment.utcoffset() or moment - moment).total_seconds() for moment in moments])
        if not summer_time:
            offsets -= [(moment.dst() or moment - moment).total_seconds() for moment in moments]
        return np.asarray(seconds + offsets, dtype=float)


def weather(calendar: Calendar, site: str = "sand_point") -> dict[str, Series]:
    """Hourly `irradiance` (global horizontal), `diffuse`, `temperature` and `wind` (at 10 m).

    The sites are "sand_point" (a windy island), "greensboro" and "miami". A site's noon is laid on the
    calendar's noon, its year repeats, and 29 February repeats the 28th.
    """
    year = _typical_year(site)
    return {name: _lay(calendar, site, name, unit, year[name]) for name, unit in _UNITS.items()}


def pv_output(
    calendar: Calendar, site: str = "sand_point", rated_power: float = 1.0, *, tilted: bool = True
) -> Series:
    """Hourly `pv` in kW from an array of `rated_power` kWp that faces south, tilted by the site's latitude.

    An array that is not tilted lies flat, which saves the second that pvlib takes to import.
    """
    year, where = _typical_year(site), _SITES[site]
    seconds = _NEW_YEAR + HOUR * (np.arange(8760.0) - where.utc_offset)
    sun, diffuse = (Series(name, seconds, year[name], dated=True) for name in ("irradiance", "diffuse"))
    if tilted:
        sun = plane_irradiance(sun, where.latitude, where.longitude, tilt=where.latitude, diffuse=diffuse)
    power = map(PvArray(rated_power=rated_power).power_at, sun.values.tolist(), year["temperature"].tolist())
    return _lay(calendar, site, "pv", "kW", np.array(list(power)))


def synthetic_load(calendar: Calendar, peak: float = 1500.0, seed: int = 0) -> Series:
    """A made-up hourly `load` in kW: a working day, an evening peak, lighter weekends, seasons and noise.

    `peak` is about the highest value of a year. A longer calendar with the same start only adds values.
    """
    seconds = calendar.hours()
    days, hour = np.divmod(calendar.local(seconds) / HOUR, 24)
    winter = np.cos(2 * np.pi * (days - 15) / 365.25)
    weekend = (days + 3) % 7 >= 5  # 1970 began on a Thursday

    def bump(centre: float | NDArray[np.float64], width: float) -> NDArray[np.float64]:
        return np.asarray(np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2))

    working_day = (0.17 * bump(10.5, 2.3) + 0.13 * bump(15.0, 2.3)) * np.where(weekend, 0.7, 1.0)
    shape = 0.52 + working_day + 0.36 * bump(20.3 - 0.6 * winter, 1.9)
    shocks = np.random.default_rng(seed).standard_normal((len(seconds), 2))
    noise = 0.02 * _persistent(shocks[:, 0], hours=48) + 0.01 * _persistent(shocks[:, 1], hours=2)
    load = peak * shape * (1 + 0.05 * winter) * (1 + noise)
    source = f"synthetic: an island's load, seed {seed}"
    return Series(
        "load", seconds, load, "kW", calendar.dated, calendar.timezone, source=source, synthetic=True
    )


def write_example_year(file: str | Path | IO[str], site: str = "sand_point") -> None:
    """Write 2025 in UTC as an hourly CSV file: a site's typical weather, and a synthetic load of 1.5 MW peak.

    The columns are `wind_speed` (at 10 m), `irradiance` (global horizontal), `temperature` and
    `synthetic_load`, each with its unit in the header.
    """
    import pandas as pd

    calendar = Calendar()
    year = weather(calendar, site)
    series = {"wind_speed": year["wind"], "irradiance": year["irradiance"]}
    series |= {"temperature": year["temperature"], "synthetic_load": synthetic_load(calendar)}
    frame = pd.DataFrame({f"{name} [{one.unit}]": one.to_pandas().round(1) for name, one in series.items()})
    write_csv(frame.rename_axis("time").reset_index(), file)


def _persistent(shocks: NDArray[np.float64], hours: int) -> NDArray[np.float64]:
    """Noise of unit variance that fades over `hours`."""
    memory = np.exp(-np.arange(6 * hours) / hours)
    return np.asarray(np.convolve(shocks, memory / np.linalg.norm(memory))[: len(shocks)], dtype=float)


def _lay(calendar: Calendar, site: str, name: str, unit: str, year: NDArray[np.float64]) -> Series:
    seconds = calendar.hours()
    local = calendar.local(seconds, summer_time=False)
    dates = (local // DAY).astype("int64").astype("datetime64[D]")
    new_year = dates.astype("datetime64[Y]")
    day = (dates - new_year).astype(int)
    is_leap = ((new_year + 1).astype("datetime64[D]") - new_year).astype(int) == 366
    hour = 24 * (day - (is_leap & (day >= 59))) + local % DAY / HOUR
    values = np.interp(hour, np.arange(8760), year, period=8760)
    source = f"example: a typical year at {_SITES[site].title} (NREL, shipped with pvlib)"
    return Series(name, seconds, values, unit, calendar.dated, calendar.timezone, source=source)


@cache
def _typical_year(site: str) -> dict[str, NDArray[np.float64]]:
    """Values at each full hour of local standard time, from midnight on 1 January."""
    if site not in _SITES:
        raise SetupError(f"{site!r} is not an example site. {suggest(site, _SITES)}")
    package = find_spec("pvlib")  # importing pvlib takes a second; reading its file does not
    if package is None or package.origin is None:
        raise SetupError("The example weather comes with pvlib. Install it: pip install pvlib")
    lines = (Path(package.origin).parent / "data" / _SITES[site].file).read_text("latin-1").splitlines()
    if _SITES[site].file.endswith(".tm2"):
        rows = [(int(x[17:21]), int(x[29:33]), int(x[67:71]) / 10, int(x[95:98]) / 10) for x in lines[1:]]
        columns = np.array(rows).T
    else:
        header = next(csv.reader(lines[1:2]))
        wanted = [header.index(x) for x in ("GHI (W/m^2)", "DHI (W/m^2)", "Dry-bulb (C)", "Wspd (m/s)")]
        columns = np.loadtxt(lines[2:], delimiter=",", usecols=wanted).T
    # A row is stamped at the end of its hour. Its irradiances are that hour's means.
    return {
        name: (np.roll(column, 1) + column) / 2 if unit == "W/m2" else np.roll(column, 1)
        for (name, unit), column in zip(_UNITS.items(), columns, strict=True)
    }
