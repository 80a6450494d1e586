"""COMTRADE, the format of fault recorders, relays and transient simulators."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cosim.base.errors import SetupError
from cosim.base.spelling import unit_named
from cosim.series.formats.delimited import as_utf8
from cosim.series.formats.opening import as_file, damage, literal_grid
from cosim.series.options import ReadOptions, check_size
from cosim.series.sheet.cells import Cells
from cosim.series.sheet.grid import Column, Grid

COMBINED = re.compile(rb"\W{0,4}--- *file type: *CFG", re.IGNORECASE)
_CONFIGURATION = re.compile(rb".*\n *\d+ *, *\d+ *A *, *\d+ *D", re.IGNORECASE)
_SETTINGS = {"use_numpy_arrays": True, "use_double_precision": True, "ignore_warnings": True}


def pair_of(path: Path) -> tuple[Path, Path] | None:
    """The .cfg and .dat files of a record, given either. Alone, a .dat would pass for an unscaled table."""
    if path.suffix.lower() not in (".cfg", ".dat"):
        return None
    with suppress(OSError, ValueError):
        beside = {other.suffix.lower(): other for other in path.parent.iterdir() if other.stem == path.stem}
        if ".cfg" in beside:
            with beside[".cfg"].open("rb") as file:
                if _CONFIGURATION.match(file.read(1000)):
                    return beside[".cfg"], beside.get(".dat", path.with_suffix(".dat"))
    return None


def read_pair(label: str, configuration: bytes, samples: bytes, options: ReadOptions) -> Grid:
    import comtrade

    text = as_utf8(label, configuration, options.encoding)[0].decode()
    with damage(label, "COMTRADE"):
        declared = comtrade.Cfg(**_SETTINGS)
        declared.read(text)
        check_size(label, declared.sample_rates[-1][1] * declared.channels_count)
        record = comtrade.Comtrade(**_SETTINGS)
        record.read(text, samples)
        return _grid(label, record)


def read_combined(label: str, data: bytes) -> Grid:
    import comtrade

    with damage(label, "COMTRADE"), as_file(data, "record.cff") as path:
        return _grid(label, comtrade.load(path, **_SETTINGS))


def _grid(label: str, record: Any) -> Grid:
    time, channels = np.asarray(record.time), record.cfg.analog_channels
    if len(time) > 1 and not time[-1]:  # the library leaves zeros where the samples run out
        raise SetupError(f"{label}: has fewer than the {len(time)} samples that it declares. Copy it again.")
    columns: list[tuple[str, Column]] = [
        (channel.name, np.asarray(values)) for channel, values in zip(channels, record.analog, strict=True)
    ]
    words = Cells.of(["off", "on"])  # which are held between samples
    for name, values in zip(record.status_channel_ids, record.status, strict=True):
        columns.append((name, words.take(np.asarray(values) != 0)))
    grid = literal_grid(label, "COMTRADE", time, columns, {})
    grid.units = {0: "s"} | {n: unit_named(one.uu) or one.uu for n, one in enumerate(channels, 1)}
    grid.note(f"starts at {record.start_timestamp}, and was triggered {record.trigger_time:g} s later.")
    secondary = [one for one in channels if one.pors.upper() == "S" and one.primary != one.secondary]
    if ratios := [f"{one.name} ({one.primary:g}:{one.secondary:g})" for one in secondary]:
        text = f"these are secondary values, not scaled by their transformers' ratios: {', '.join(ratios)}."
        grid.warn(text)
    return grid
