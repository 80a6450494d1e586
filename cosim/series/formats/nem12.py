"""NEM12, the interval data of Australian meters: a record for each channel, then one for each day."""

import csv
import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from cosim.base.errors import SetupError
from cosim.series.formats.opening import literal_grid
from cosim.series.sheet.cells import Cells, Floats
from cosim.series.sheet.dates import DAY
from cosim.series.sheet.grid import Grid, Stamps

# Some networks leave out the header. A spreadsheet may have saved the file with another delimiter.
START = re.compile(rb'(?m)^"?(?:100"?([,;\t]) ?"?NEM1[23]|200([,;\t]).*\n300\2 ?\d{8}\2)')
_MARKET_TIME = "UTC+10:00"  # in every state, all year


class _Day(NamedTuple):
    channel: list[str]
    line: int
    midnight: float
    values: Floats
    updated: str  # as yyyymmddhhmmss


def read_nem12(label: str, data: bytes, start: re.Match[bytes]) -> Grid:
    channel: list[str] = []
    days: list[_Day] = []
    delimiter, first = (start[1] or start[2]).decode(), data.count(b"\n", 0, start.start()) + 1
    for line, text in enumerate(data[start.start() :].decode().split("\n"), first):
        try:
            record = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter), [])] or [""]
            if record[0] == "200":
                channel = record
            elif record[0] == "300":
                midnight = datetime.strptime(record[1], "%Y%m%d").replace(tzinfo=UTC).timestamp()
                count = 1440 // int(channel[8])
                updated = "".join(record[count + 5 : count + 6])
                days.append(_Day(channel, line, midnight, _day(record, count), updated))
            elif record[0] == "400" and record[3].startswith("N"):  # these intervals of the day have no data
                days[-1].values[int(record[1]) - 1 : int(record[2])] = np.nan
            elif re.match(r"[-.\d]", record[0]) and record[0] not in (
                "100",
                "400",
                "500",
                "900",
                "250",
                "550",
            ):
                raise ValueError(f"there is no record type {record[0]!r:.20}")
        except (ValueError, IndexError, ZeroDivisionError, csv.Error) as error:
            cause = error if isinstance(error, ValueError) else "a field or the channel's record is missing"
            raise SetupError(
                f"{label}, line {line}: is not valid NEM12: {cause}. Download it again."
            ) from None
    if not days:
        raise SetupError(
            f"{label}: has no interval data. Ask for a NEM12 file, since NEM13 holds only totals."
        )
    days, replaced = _latest(days)
    channels, lines, midnights, values, _ = zip(*days, strict=True)
    has_meters = len({record[1] for record in channels}) > 1
    names = [f"{record[1]} {record[4]}" if has_meters else record[4] for record in channels]
    rows = np.repeat(np.arange(len(days)), [len(day) for day in values])
    wall = np.concatenate(
        [m + np.arange(len(v)) * (DAY / len(v)) for m, v in zip(midnights, values, strict=True)]
    )
    grid = literal_grid(
        label,
        "NEM12",
        Stamps.local(wall, interval=True),
        [
            ("channel", Cells.of(names).take(rows)),
            ("value", np.concatenate(values)),
            ("unit", Cells.of([record[7] for record in channels]).take(rows)),
        ],
        {},
    )
    if replaced:
        text = f"the day at line {replaced[0]} is issued again, and its latest version is read"
        grid.warn(f"{text} ({len(replaced)} in all).")
    return replace(grid, lines=np.array(lines)[rows], line_word="line", labels=1, zone=_MARKET_TIME)


def _latest(days: list[_Day]) -> tuple[list[_Day], list[int]]:
    """The last update of each channel's day, and the lines of those that it replaces."""
    by_update = sorted(days, key=lambda day: day.updated)
    kept = {(day.channel[1], day.channel[4], day.midnight): day.line for day in by_update}
    lines = {*kept.values()}
    return [day for day in days if day.line in lines], [day.line for day in days if day.line not in lines]


def _day(record: list[str], count: int) -> Floats:
    cells, quality = record[2 : 2 + count], "".join(record[2 + count : 3 + count])
    if (
        len(cells) < count
        or re.match(r"[-.\d]", quality)
        or any(cell[:1].isalpha() for cell in cells)
        or not count
    ):
        raise ValueError(f"the day does not have the {count} values that its channel states")
    return np.array(
        [float(cell.replace(",", ".")) if cell and quality[:1] != "N" else np.nan for cell in cells]
    )
