"""Divides a run into hours, days or months of its local calendar. Times are seconds from time 0."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from cosim.base.duration import Duration, signed_seconds
from cosim.base.errors import SetupError
from cosim.results.decimation import Array
from cosim.series.zones import zone_named

HOUR, DAY = 3600.0, 86400.0
CALENDAR = ("month", "year")


def edges_of(summary: Mapping[str, Any], length: float | str, begin: float, end: float) -> Array:
    """`begin`, the start of each later period, and `end`.

    Whole days, and lengths that divide a day, count from local midnight. Others count from `begin`.
    """
    if isinstance(length, str):
        starts = _midnights(summary, begin, end, length)
    elif length % DAY == 0:
        starts = _midnights(summary, begin, end)[:: int(length // DAY)]
    elif is_multiple(DAY, length):
        days = pairwise(_midnights(summary, begin, end))
        starts = np.concatenate([_multiples(a, length, max(a, begin), min(b, end)) for a, b in days])
    else:
        starts = _multiples(begin, length, begin, end)
    margin = 1e-6 * (DAY if isinstance(length, str) else min(length, DAY))
    return np.concatenate([[begin], starts[(starts > begin + margin) & (starts < end - margin)], [end]])


def is_multiple(length: float, of: float) -> bool:
    return of > 0 and round(length / of) >= 1 and math.isclose(length / of, round(length / of), rel_tol=1e-9)


def time_of(summary: Mapping[str, Any], moment: Duration | date, what: str) -> float:
    """A duration from time 0, or a date, which is local unless it has an offset."""
    text = str(moment).strip()
    if text[4:5] != "-" or not text[:4].isdigit():
        assert not isinstance(moment, date)
        return float(signed_seconds(moment, what))
    if not summary["origin"]:
        raise SetupError(f"{what}: this run has no dates. Give a duration from time 0, such as '30d'.")
    with suppress(ValueError, OverflowError):
        stamp = datetime.fromisoformat(text)
        stamp = stamp if stamp.tzinfo else stamp.replace(tzinfo=zone_named(summary["timezone"]))
        return stamp.timestamp() - datetime.fromisoformat(summary["origin"]).timestamp()
    raise SetupError(f"{what}: {moment!r} is not a date. Write 2016-01-31 or 2016-01-31T12:00.")


def _multiples(zero: float, length: float, begin: float, end: float) -> Array:
    counts = np.arange(math.floor((begin - zero) / length), math.ceil((end - zero) / length - 1e-9))
    return np.asarray(zero + length * counts, dtype=float)


def _midnights(summary: Mapping[str, Any], begin: float, end: float, first_of: str = "") -> Array:
    """From the last at or before `begin` to the first after `end`. Without dates, time 0 is a midnight."""
    if not summary["origin"]:
        return DAY * np.arange(begin // DAY, end // DAY + 2)
    zone, origin = zone_named(summary["timezone"]), datetime.fromisoformat(summary["origin"]).timestamp()
    try:
        first, last = (datetime.fromtimestamp(origin + t, zone).date() for t in (begin, end))
        days = [first + timedelta(count) for count in range((last - first).days + 2)]
    except (OverflowError, ValueError):
        raise SetupError("The run goes beyond the years 1 to 9999, so it has no calendar.") from None
    if first_of:
        days = [day for day in days if day.day == 1 and (first_of == "month" or day.month == 1)]
    return np.array([datetime.combine(day, time(), zone).timestamp() - origin for day in days])
