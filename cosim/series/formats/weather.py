"""What the weather formats EPW, TMY3 and PVGIS leave unsaid: units, zones and codes for no value."""

import io
import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from cosim.base.spelling import key
from cosim.series.formats.frame import read_frame
from cosim.series.sheet.dates import midnights
from cosim.series.sheet.grid import Column, Grid, Stamps
from cosim.series.zones import fixed_zone

# By pvlib's names: the unit, and the value from which a cell means "missing" (EnergyPlus data dictionary).
# Radiation is Wh/m2 over the hour, which is its mean in W/m2.
_EPW = {
    "temp_air": ("degC", 99.9),
    "temp_dew": ("degC", 99.9),
    "relative_humidity": ("%", 999),
    "atmospheric_pressure": ("Pa", 999999),
    **dict.fromkeys(("etr", "etrn", "ghi_infrared", "ghi", "dni", "dhi"), ("W/m2", 9999)),
    **dict.fromkeys(("global_hor_illum", "direct_normal_illum", "diffuse_horizontal_illum"), ("lx", 999900)),
    "zenith_luminance": ("cd/m2", 9999),
    "wind_direction": ("deg", 999),
    "wind_speed": ("m/s", 999),
    **dict.fromkeys(("total_sky_cover", "opaque_sky_cover"), ("tenths", 99)),
    "visibility": ("km", 9999),
    "ceiling_height": ("m", 99999),
    "precipitable_water": ("mm", 999),
    "aerosol_optical_depth": ("1", 0.999),
    "snow_depth": ("cm", 999),
    "days_since_last_snowfall": ("d", 99),
    "albedo": ("1", 999),
    "liquid_precipitation_depth": ("mm", 999),
    "liquid_precipitation_quantity": ("h", 99),
}
_TMY3_SITE = re.compile(
    r"\W*\d+\W.*?[,;\t] ?\"?(-?\d+(?:[.,]\d+)?)\"?([,;\t] ?\"?-?\d+([.,]\d+)?\"?){3}(?![\d.])"
)


def read_epw(label: str, data: bytes) -> Grid:
    import pandas as pd
    from pvlib.iotools import read_epw

    frame, site = read_epw(io.StringIO(data.decode()))
    year, month, day, hour, minute = (
        frame[n].to_numpy(float) for n in ("year", "month", "day", "hour", "minute")
    )
    wall = midnights(year, month, day) + (hour - 1) * 3600
    wall += np.where(minute == 0, 60, minute) * 60 if len(np.unique(minute)) > 1 else 3600
    columns: list[Column] = [Stamps.local(wall, ending=True)]
    for name, (_, code) in _EPW.items():
        values = pd.to_numeric(frame[name]).to_numpy(float)
        columns.append(np.where(values >= code, np.nan, values))
    units = {column: unit for column, (unit, _) in enumerate(_EPW.values(), 1)}
    grid = Grid(label, ["time", *_EPW], columns, np.arange(len(wall)) + 9, "EPW", units=units)
    return replace(grid, zone=fixed_zone(site["TZ"] * 3600), typical=True)


def read_pvgis_json(label: str, data: bytes) -> Grid:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    source = json.loads(data)
    part, read = (
        ("hourly", read_pvgis_hourly) if "hourly" in source["outputs"] else ("tmy_hourly", read_pvgis_tmy)
    )
    frame = read(io.StringIO(data.decode()), pvgis_format="json", map_variables=False)[0]
    grid = read_frame(label, frame.rename_axis("time"))
    variables = source["meta"]["outputs"][part]["variables"]
    grid.prose = [f"{name}: ({about.get('units', '')})" for name, about in variables.items()]
    return replace(grid, form="PVGIS JSON", typical=part != "hourly", aliases=partial(_pvlib_names, "pvgis"))


def with_conventions(grid: Grid) -> Grid:
    """TMY3 and PVGIS files are ordinary tables, but for what their manuals say."""
    names = {key(header) for header in grid.headers}
    from_pvgis = any("PVGIS" in line for line in grid.prose) or "ws10m" in names
    if from_pvgis and names & {"time", "timeutc"} and names & {"gh", "gi", "gbi"}:
        return replace(grid, form=f"PVGIS ({grid.form})", zone="UTC", aliases=partial(_pvlib_names, "pvgis"))
    if not {"datemmddyyyy", "timehhmm", "ghisource"} <= names:
        return grid
    sites = [site for line in grid.prose[:5] if (site := _TMY3_SITE.match(line[:200]))]
    hours = float(sites[0][1].replace(",", ".")) if sites else np.inf
    grid.form, grid.zone = f"TMY3 ({grid.form})", fixed_zone(hours * 3600) if abs(hours) < 15 else None
    return replace(grid, ending=True, typical=True, missing=(-9900.0,), aliases=partial(_pvlib_names, "tmy"))


def _pvlib_names(module: str) -> Mapping[str, str]:
    return dict(import_module(f"pvlib.iotools.{module}").VARIABLE_MAP)
