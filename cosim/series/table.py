"""Tables of time series."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import SetupError, suggest
from cosim.series.options import ReadOptions
from cosim.series.series import Series

_UNITS = {
    "kw": "kW",
    "mw": "MW",
    "w": "W",
    "m_s": "m/s",
    "c": "degC",
    "eur_mwh": "EUR/MWh",
    "w_m2": "W/m2",
    "pu": "1",
    "w_per_kwp": "W/kWp",
    "a": "A",
    "v": "V",
    "ah": "A*h",
    "s": "s",
    "deg": "deg",
}


def _name(text: str) -> tuple[str, str, str]:
    if m := re.fullmatch(r"(.*?)\s*[\[(](.*)[\])]", text):
        return m[1], m[2], m[1]
    for s in sorted(_UNITS, key=len, reverse=True):
        if text.lower().endswith("_" + s):
            return text, _UNITS[s], text[: -len(s) - 1]
    return text, "", text


class Table:
    """Time series from a file, a frame or Series."""

    def __init__(self, source: Any, **options: Any) -> None:
        import pandas as pd

        self.options = o = ReadOptions.of(options)
        self.max_gap = o.max_gap
        label, column = "frame", ""
        if isinstance(source, str | os.PathLike):
            label, _, column = str(source).partition("#")
            if not Path(label).is_file():
                raise SetupError(f"{label}: no such file.")
            source = pd.read_csv(label, float_precision="round_trip")
        if isinstance(source, pd.DataFrame):
            if isinstance(source.index, pd.DatetimeIndex) or source.index.name:
                source = source.reset_index()
            t = source.iloc[:, 0]
            dated = not pd.api.types.is_numeric_dtype(t)
            zone = o.timezone or (str(t.dt.tz) if getattr(t.dtype, "tz", None) else None)
            if dated:
                t = (pd.to_datetime(t, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
            source = [
                Series(
                    *_name(c)[:1],
                    t.to_numpy(float),
                    source[c].to_numpy(float),
                    _name(c)[1],
                    dated,
                    zone,
                    source=f"{label}#{c}",
                )
                for c in source.columns[1:]
            ]
        self.series = {s.name: s for s in source}
        for name, unit in o.units.items():
            self.series[self[name].name] = replace(self[name], unit=unit)
        for name in list(self.series) if o.hold is True else o.hold or ():
            self.series[self[name].name] = replace(self[name], interpolation="hold")
        if column or o.columns:
            self.series = {self[n].name: self[n] for n in ([column] if column else o.columns)}

    def find(self, name: str) -> Series | None:
        return self.series.get(name) or next(
            (s for n, s in self.series.items() if name.lower() in (n.lower(), _name(n)[2].lower())), None
        )

    def __getitem__(self, name: str) -> Series:
        if found := self.find(name):
            return found
        raise SetupError(f"no column {name!r}. {suggest(name, self.series)}")


def read_series(source: Any, **options: Any) -> Series:
    table = Table(source, **options)
    if len(table.series) != 1:
        raise SetupError(f"choose a column with FILE#COLUMN: {', '.join(table.series)}")
    return next(iter(table.series.values()))


def read_columns(source: Any, **options: Any) -> dict[str, tuple[np.ndarray, str]]:
    import pandas as pd

    return {_name(c)[0]: (v.to_numpy(float), _name(c)[1]) for c, v in pd.read_csv(source).items()}
