"""MAT files: the results of Modelica tools, and what Simulink logs as arrays or structures."""

import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim.base.errors import SetupError
from cosim.series.formats.opening import damage, literal_grid, only_table
from cosim.series.options import ReadOptions
from cosim.series.sheet.cells import Floats
from cosim.series.sheet.dates import DAY
from cosim.series.sheet.grid import Grid, Stamps

# Version 4 has no signature: a matrix's type, rows, columns, "not complex", and then its name.
START = re.compile(
    rb"MATLAB \d\.\d MAT-file|[\0-\x34]\0\0\0.{8}\0\0\0\0[\2-\x40]\0\0\0[A-Za-z]\w*\0", re.DOTALL
)
_FIX = "Log the signals as 'Structure With Time' or 'Array', and save them with save(..., '-v7')."
_DATENUM_1950, _DATENUM_1970, _DATENUM_2100 = 712224, 719529, 767011
_Table = tuple[Floats, list[tuple[str, Floats]]]


def read_mat(label: str, data: bytes, options: ReadOptions) -> Grid:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise SetupError(f"{label}: is a MAT file of version 7.3, which is not read. {_FIX}")
    with damage(label, "a MAT file"):
        if any(name == "Aclass" for name, *_ in whosmat(io.BytesIO(data))):
            return _modelica(label, loadmat(io.BytesIO(data), chars_as_strings=False))
        contents = loadmat(io.BytesIO(data), simplify_cells=True)
        tables = dict(_tables({name: value for name, value in contents.items() if name[0] != "_"}, ""))
    if not tables:
        raise SetupError(
            f"{label}: holds no arrays with a time. Objects such as timeseries cannot be read. {_FIX}"
        )
    name = only_table(label, list(tables), options.sheet)
    time, columns = tables[name]
    dates = None if options.time_unit else _datenums(time)
    grid = literal_grid(label, f"MAT file, {name}", time if dates is None else dates, columns, {})
    if dates is not None:
        grid.warn("its times are read as MATLAB's date numbers. If they are seconds, give time_unit='s'.")
    if complex_names := [*_complex(contents, "")]:
        text = (
            f"complex arrays are left out: {', '.join(complex_names)}. Save their real and imaginary parts."
        )
        grid.warn(text)
    if left_out := [n for n, value in contents.items() if type(value).__name__ == "MatlabOpaque"]:
        grid.warn(f"objects ({len(left_out)} or more) are left out. {_FIX}")
    return grid


def _datenums(time: Floats) -> Stamps | None:
    """Days since the year 0. A run that starts after eight days, with steps of a second or less, is rarer."""
    if len(time) < 2 or not np.all((time >= _DATENUM_1950) & (time < _DATENUM_2100)):
        return None
    wall = np.round((time - _DATENUM_1970) * DAY, 3)  # a date number resolves about 10 microseconds
    return Stamps.local(wall) if np.median(np.diff(time)) <= 1 else None


def _complex(variables: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _complex(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind == "c":
            yield prefix + name


def _modelica(label: str, contents: Mapping[str, Any]) -> Grid:
    """Each variable is a signed column of data_2, or of data_1 if it is constant."""
    is_transposed = "binTrans" in _texts(contents["Aclass"])
    matrices = {n: m.T if is_transposed else m for n, m in contents.items() if isinstance(m, np.ndarray)}
    if "dataInfo" not in matrices:  # version 1.0, which plots are exported in
        data, names = matrices["data"].astype(float), _texts(matrices["names"])
        return literal_grid(label, "Modelica result", data[:, 0], [*zip(names, data.T, strict=True)][1:], {})
    time = matrices["data_2"][:, 0].astype(float)
    columns, units = [], {}
    about = zip(_texts(matrices["name"]), _texts(matrices["description"]), matrices["dataInfo"], strict=True)
    for name, description, (block, place, *_) in about:
        if block == 0 or name.lower() == "time":
            continue
        values = matrices[f"data_{block}"][:, abs(int(place)) - 1].astype(float) * np.sign(place)
        columns.append((name, np.broadcast_to(values[0], time.shape) if block == 1 else values))
        # As in "Speed [rad/s]", or "[K|degC]" with the unit for display, or "[m:#(type=...)]".
        if unit := re.search(r"\[([A-Za-z1%][\w./()%-]*)(?:[|:][^\[\]]*)?\]$", description):
            units[name] = unit[1]
    return literal_grid(label, "Modelica result", time, columns, units)


def _texts(matrix: Any) -> list[str]:
    return ["".join(row).rstrip("\0 ") for row in matrix.tolist()]


def _tables(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, _Table]]:
    """A time vector with the arrays of its length, each structure that has one, or a matrix with its time."""
    arrays = {
        name: value.astype(float)
        for name, value in variables.items()
        if isinstance(value, np.ndarray)
        and value.dtype.kind in "fiub"
        and value.ndim in (1, 2)
        and value.size
    }
    clocks = [name for name in arrays if name.lower() in ("time", "tout", "t") and arrays[name].ndim == 1]
    clock = min(clocks, key=lambda name: (name == "T", -len(name)), default=None)  # T may be a temperature
    if clock:
        time = arrays.pop(clock)
        signals = variables.get("signals", [])
        for number, signal in enumerate([signals] if isinstance(signals, dict) else signals, 1):
            name = signal["label"] if len(signal.get("label", "")) else f"signal{number}"
            arrays[f"{name} {number}" if name in arrays else name] = np.asarray(signal["values"], float)
        if columns := [column for name in arrays for column in _columns(name, arrays[name], len(time))]:
            yield prefix.rstrip(".") or clock, (time, columns)
    for name, matrix in () if clock else arrays.items():
        # The To File block writes the time in the first row, and tables have it in the first column.
        ways = [m for m in (matrix, matrix.T) if m.ndim == 2 and _is_time(m[:, 0])]
        if ways:
            matrix = max(ways, key=len)
            yield prefix + name, (matrix[:, 0], _columns(name, matrix[:, 1:], len(matrix)))
    for name, value in variables.items():
        if isinstance(value, dict) and not (clock and name == "signals"):
            yield from _tables(value, f"{prefix}{name}.")


def _is_time(values: Floats) -> bool:
    return bool(values[-1] > values[0] and np.all(np.diff(values) >= 0))


def _columns(name: str, values: Floats, length: int) -> list[tuple[str, Floats]]:
    if values.ndim not in (1, 2) or length not in values.shape:
        return []
    matrix = (values if len(values) == length else values.T).reshape(length, -1)
    return [(f"{name}[{n}]" if matrix.shape[1] > 1 else name, column) for n, column in enumerate(matrix.T, 1)]
