"""Weather stations' formats that pvlib reads. The columns have its names; units and stamps are added here."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cosim.series.formats.opening import as_file, literal_grid
from cosim.series.sheet.grid import Grid, Stamps
from cosim.series.zones import fixed_zone

if TYPE_CHECKING:
    import pandas as pd

_UNITS = {
    name: unit
    for unit, names in {
        "W/m2": "ghi dni dhi uw_solar dw_ir uw_ir dpir par netsolar netir totalnet ETR ETRN GHI DNI DHI",
        "mW/m2": "uvb",
        "degC": "temp_air temp_dew temp_cell SURFACE_TEMPERATURE SOIL_TEMPERATURE_5 DryBulb DewPoint",
        "%": "relative_humidity RHum",
        "m/s": "wind_speed Wspd",
        "deg": "wind_direction solar_zenith Wdir",
        "mbar": "pressure Pressure",
        "mm": "PRECIPITATION Pwat",
        "lx": "GHillum DNillum DHillum",
        "cd/m2": "Zenithlum",
        "tenths": "TotCld OpqCld",
        "km": "Hvis",
        "m": "CeilHgt",
        "cm": "SnowDepth",
        "d": "LastSnowfall",
        "1": "AOD",
    }.items()
    for name in names.split()
}
# pvlib leaves TMY2's whole numbers as they are: their divisors, and their codes for no value.
_TMY2_DIVISORS = {"DryBulb": 10, "DewPoint": 10, "Wspd": 10, "Hvis": 10, "AOD": 1000, "Zenithlum": 0.1}
_TMY2_DIVISORS |= dict.fromkeys(("GHillum", "DNillum", "DHillum"), 0.01)
_TMY2_CODES = {
    "Hvis": [7777, 9999],
    "CeilHgt": [77777, 88888, 99999],
    "SnowDepth": [999],
    "LastSnowfall": [99],
}
_TMY2_ALIASES = {
    "DryBulb": "temp_air",
    "DewPoint": "temp_dew",
    "RHum": "relative_humidity",
    "Wspd": "wind_speed",
    "Wdir": "wind_direction",
}


def _surfrad(label: str, data: bytes) -> Grid:
    from pvlib.iotools import read_surfrad

    with as_file(data) as path:
        frame = read_surfrad(path)[0]
    frame = frame.drop(columns=["year", "jday", "month", "day", "hour", "minute", "dt"])
    return _with_flags_noted(_grid(label, "SURFRAD", frame, ending=True), frame)


def _solrad(label: str, data: bytes) -> Grid:
    from pvlib.iotools import read_solrad

    is_wide = len(data.split(b"\n", 3)[2].split()) > 22
    with as_file(data, "msn" if is_wide else "data") as path:  # pvlib tells the layout by the name
        frame = read_solrad(path)[0].loc[:, "solar_zenith" : "dpird_flag" if is_wide else "uvb_temp_flag"]
    return _with_flags_noted(_grid(label, "SOLRAD", frame, ending=True), frame)


def _uscrn(label: str, data: bytes) -> Grid:
    from pvlib.iotools import read_crn

    with as_file(data) as path:
        frame = read_crn(path)
    frame = frame.loc[:, "temp_air":].drop(columns="ST_TYPE")
    frame.index -= np.timedelta64(5, "m")  # the stamps are ends, and sparse rows would not show the step
    return _with_flags_noted(_grid(label, "USCRN", frame), frame)


def _srml(label: str, data: bytes) -> Grid:
    from pvlib.iotools import read_srml

    frame = read_srml(io.StringIO(data.decode()))
    units = {name: _UNITS.get(re.sub(r"_\d$", "", name), "") for name in frame}  # ghi_0 is the first sensor
    return _grid(label, "SRML", frame, units=units)


def _tmy2(label: str, data: bytes) -> Grid:
    from pvlib.iotools import read_tmy2

    # pvlib splits the first line at spaces, which the name of a city may hold.
    data = re.sub(rb"^ *(\d{5}) .*( \S\S +-?\d+ [NS] )", rb" \1 city\2", data.rstrip(), count=1)
    with as_file(data) as path:
        frame = read_tmy2(path)[0]
    frame = frame[[name for name in frame if name in _UNITS]]
    for name in frame:
        frame[name] = frame[name].mask(frame[name].isin(_TMY2_CODES.get(name, []))) / _TMY2_DIVISORS.get(
            name, 1
        )
    return replace(_grid(label, "TMY2", frame), typical=True, aliases=lambda: _TMY2_ALIASES)


def _grid(
    label: str, form: str, frame: "pd.DataFrame", ending: bool = False, units: Mapping[str, str] = _UNITS
) -> Grid:
    """Unless they are `ending`, the stamps are already the starts of their intervals."""
    wall = (frame.index.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    stamps = Stamps.local(wall, interval=not ending, ending=ending)
    grid = literal_grid(label, form, stamps, [(name, frame[name].to_numpy(float)) for name in frame], units)
    return replace(grid, zone=fixed_zone(frame.index[0].utcoffset().total_seconds()))


def _with_flags_noted(grid: Grid, frame: "pd.DataFrame") -> Grid:
    names = [name for name in frame if f"{name}_flag" in frame]
    if doubtful := [name for name in names if (frame[name].notna() & (frame[f"{name}_flag"] > 0)).any()]:
        grid.warn(f"the station flags some values of {', '.join(doubtful)} as doubtful. They are kept.")
    return grid


FORMATS: dict[str, tuple[bytes, Callable[[str, bytes], Grid]]] = {  # by how their files begin
    "SURFRAD": (rb".*\n.* version +\d+ *\n *\d{4}( +[-.\d]+){47} *(\n|$)", _surfrad),
    "SOLRAD": (rb".*\n.* version +\d+ *\n *\d{4}( +[-.\d]+){21}(( +[-.\d]+){9})? *(\n|$)", _solrad),
    "USCRN": (rb"\d{5} \d{8} \d{4} \d{8} \d{4}( +\S+){18} *(\n|$)", _uscrn),
    "SRML": (rb"\d{5}\t(19|20)\d\d(\t\d{4}\t0)+\t?\n *\d{1,3}\t *\d{1,4}\t", _srml),
    "TMY2": (rb" ?\d{5} .* [NS] .* [EW] .*\n \d{16}.{120}", _tmy2),
}
