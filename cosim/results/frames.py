"""A run as a pandas frame: its rows as they are, or the means of its intervals."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cosim.base.duration import Duration, format_duration, positive_seconds
from cosim.base.errors import SetupError
from cosim.results.decimation import Recording, numeric
from cosim.results.intervals import Rule, Totals, intervals, rules_of, span_of
from cosim.results.page import some
from cosim.results.periods import CALENDAR, edges_of
from cosim.series.zones import zone_named

log = logging.getLogger("cosim.results")

_NO_DATES = 'this run has no dates. Run it on dated data, or with a date as its start: start="2025-01-01".'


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
        origin = pd.Timestamp(summary["origin"]).tz_convert(zone_named(summary["timezone"]))
        tick = "ns" if 0 < summary["every_s"] < 1e-3 else "us"  # nanoseconds reach only 292 years
        ticks = np.rint(frame["time"].to_numpy() * (1e9 if tick == "ns" else 1e6)).astype(np.int64)
        frame.index = (origin + pd.TimedeltaIndex(ticks.astype(f"timedelta64[{tick}]"))).rename("date")
    return frame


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
    frame.attrs["estimated"] = [name for name, rule in rules.items() if not rule.exact]
    _warn_of_estimates(summary, rules)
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


def _warn_of_estimates(summary: Mapping[str, Any], rules: Mapping[str, Rule]) -> None:
    sampled = {link["from"] for link in summary["connections"] if not link["mean"]}
    known = {entry["signal"]: "on_rows" in entry or entry["signal"] in sampled for entry in summary["data"]}
    estimated = [name for name, rule in rules.items() if not rule.exact]
    every = format_duration(summary["every_s"])
    if sparse := [name for name in estimated if known.get(name, True)]:
        log.warning(
            "The means of %s are estimated from samples, since the rows, %s apart, miss values between them. "
            "For true means, set `every` to divide each step and the spacing of the data.",
            *(some(sparse), every),
        )
    if unknown := [name for name in estimated if not known.get(name, True)]:
        log.warning(
            "The means of %s are true only if the data has no points between the rows, %s apart. "
            "This run's summary does not say.",
            *(some(unknown), every),
        )
