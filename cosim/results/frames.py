"""A run as a pandas frame: its rows as they are, or the means of its intervals."""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cosim.base.duration import Duration, format_duration, positive_seconds
from cosim.base.errors import SetupError
from cosim.results.decimation import Array, Recording, numeric
from cosim.results.intervals import Rule, Totals, intervals, rules_of, span_of, unclear_inputs
from cosim.results.page import some
from cosim.results.periods import CALENDAR, DAY, edges_of
from cosim.series.zones import zone_named

log = logging.getLogger("cosim.results")

_NO_DATES = 'this run has no dates. Run it on dated data, or with a date as its start: start="2025-01-01".'
_SPARSE = (
    "are estimated from samples, since the rows, {} apart, miss values between them. "
    "For true means, set `every` to divide each step and the spacing of the data."
)
_UNKNOWN = (
    "are estimates if the data or its readers change between the rows, {} apart. The summary does not say."
)
_UNCLEAR = "are estimates, since rows do not show when a plant got another plant's output. Take that output."


def as_frame(
    result: Recording, signals: Sequence[str] | None, dates: bool, means: bool | Duration
) -> pd.DataFrame:
    summary = result.summary
    if dates and not summary["origin"]:
        raise SetupError(f"dates: {_NO_DATES}")
    if means is False or means is None:
        frame = pa.concat_tables(result.parts(signals)).to_pandas()
    else:
        frame = _means(result, [signals] if isinstance(signals, str) else signals, means)
    if dates:
        frame.index = _dates(summary, frame["time"].to_numpy())
    return frame


def _dates(summary: Mapping[str, Any], seconds: Array) -> pd.DatetimeIndex:
    origin = datetime.fromisoformat(summary["origin"])
    years = [origin.year + summary[key] / (365 * DAY) for key in ("start_s", "time_s")]
    if years[0] < 2 or years[1] > 9998:
        raise SetupError("dates: the run goes beyond the years 1 to 9999.")
    in_ns = 0 < summary["every_s"] < 1e-3 and years[0] > 1680 and years[1] < 2260  # all that ns can hold
    tick, per_second = ("ns", 1e9) if in_ns else ("us", 1e6)
    offsets = pd.TimedeltaIndex(np.rint(seconds * per_second).astype(np.int64).astype(f"timedelta64[{tick}]"))
    return (pd.Timestamp(origin).tz_convert(zone_named(summary["timezone"])) + offsets).rename("date")


def _means(result: Recording, signals: Sequence[str] | None, means: bool | Duration) -> pd.DataFrame:
    summary, names = result.summary, list(numeric(result, signals))
    length = None if means is True else _length(summary, means)
    if text := [name for name in signals or () if name not in (*names, "time")]:
        raise SetupError(f"{some(text)}: text has no mean. Leave it out.")
    rules = rules_of(summary, names)
    begin, end = span_of(summary)
    if end <= begin:
        times, lengths, values = np.empty(0), np.empty(0), np.empty((len(names), 0))
    elif length is None:
        pieces = [(t[:-1], np.diff(t), left / 2 + right / 2) for t, left, right in intervals(result, rules)]
        times, lengths, values = (np.concatenate(column, axis=-1) for column in zip(*pieces, strict=True))
    else:
        totals = Totals(result, rules, edges_of(summary, length, begin, end))
        covered = totals.seconds > 0
        times, lengths = totals.edges[:-1][covered], totals.seconds[covered]
        values = (totals.positive + totals.negative)[:, covered] / lengths
    frame = pd.DataFrame({"time": times, "duration": lengths, **dict(zip(names, values, strict=True))})
    doubts = _doubts(summary, rules)
    frame.attrs["estimated"] = list(doubts)
    for doubt in dict.fromkeys(doubts.values()):
        concerned = some([name for name in doubts if doubts[name] == doubt])
        log.warning("The means of %s %s", concerned, doubt.format(format_duration(summary["every_s"])))
    return frame


def _length(summary: Mapping[str, Any], means: Duration) -> float | str:
    if isinstance(means, str) and means in CALENDAR:
        if not summary["origin"]:
            raise SetupError(f"means={means!r}: {_NO_DATES} Or give a length, such as '30d'.")
        return means
    try:
        length = float(positive_seconds(means, "means"))
    except SetupError as error:
        raise SetupError(f"{error} Or give True, 'month' or 'year'.") from None
    if length < summary["every_s"] * (1 - 1e-9):
        raise SetupError(
            f"means: {format_duration(length)} is shorter than the {format_duration(summary['every_s'])} "
            "between two rows. Give a longer interval, or record more often with `every`."
        )
    return length


def _doubts(summary: Mapping[str, Any], rules: Mapping[str, Rule]) -> dict[str, str]:
    """A column with points between rows is in doubt even if no component saw them, since KPIs do."""
    on_rows = {entry["signal"]: entry.get("on_rows") for entry in summary["data"]}
    unclear, doubts = unclear_inputs(summary), {}
    for name, rule in rules.items():
        if name in unclear:
            doubts[name] = _UNCLEAR
        elif name in on_rows and on_rows[name] is None:
            doubts[name] = _UNKNOWN
        elif not rule.exact or not on_rows.get(name, True):
            doubts[name] = _SPARSE
    return doubts
