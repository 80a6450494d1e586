"""Reads a pandas frame into a grid."""

import re
from datetime import date, time, timedelta
from typing import TYPE_CHECKING

import numpy as np

from cosim.base.errors import SetupError
from cosim.series.sheet.cells import Cells
from cosim.series.sheet.grid import Column, Grid, Stamps
from cosim.series.sheet.headers import names_time

if TYPE_CHECKING:
    import pandas as pd


def read_frame(label: str, frame: "pd.DataFrame") -> Grid:
    import pandas as pd

    if frame.empty:
        raise SetupError(f"{label}: has no rows of data.")
    named = [
        (" ".join(map(str, name)) if isinstance(name, tuple) else str(name), v) for name, v in frame.items()
    ]
    index = frame.index
    counts_rows = index.name is None and pd.api.types.is_integer_dtype(index)
    if counts_rows and len(steps := set(np.diff(index))) == 1 and abs(min(steps)) > 1:  # 0, 60, 120 ...
        counts_rows = any(names_time(name) or values.dtype.kind in "Mm" for name, values in named)
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if not counts_rows:
        named[:0] = [
            ("time" if level.name is None else str(level.name), level.to_series()) for level in levels
        ]
    headers, columns = [name.strip() for name, _ in named], [_typed(values) for _, values in named]
    units = {n: "s" for n, (_, values) in enumerate(named) if pd.api.types.is_timedelta64_dtype(values)}
    lines = np.arange(len(frame)) + 1
    return Grid(label, headers, columns, lines, "a frame", "row", units, decimal=".", measured=False)


def _typed(values: "pd.Series") -> Column:
    import pandas as pd

    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if pd.api.types.is_datetime64_any_dtype(values):
        zone = values.dt.tz
        wall = (values.dt.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        if zone is None:
            return Stamps.local(wall, has_clock=bool(np.nansum(wall % 86400)))
        offset = (values.dt.tz_localize(None) - values.dt.tz_convert(None)).dt.total_seconds().to_numpy()
        name = getattr(zone, "key", None) or getattr(zone, "zone", None)
        return Stamps(wall, offset, zone=None if name == "UTC" else name)
    if pd.api.types.is_timedelta64_dtype(values):
        values = values.dt.total_seconds()
    if values.dtype.kind in "iuf":  # booleans go as words, which mark a switch
        return np.array(values.to_numpy(dtype=float, na_value=np.nan))
    return Cells.of([as_text(cell) for cell in values.astype(object).where(values.notna(), None)])


def as_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell}e0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", str(cell)) else str(cell)  # no thousands mark
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return cell.isoformat() if isinstance(cell, date | time) else "" if cell is None else str(cell)
