"""The time axis that a run's plots share: its local calendar, or else the time since zero."""

from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.series.zones import zone_named

_DAY = 86400
_QUARTER_HOUR = 900  # clocks change only on these
_HOURS_FROM_S = 2 * 3600
_FINEST_DATE_S = 1e-3
_FIRST_DATE_S = -62e9  # shortly after the year 1
_LAST_DATE_S = 250e9  # shortly before the year 10000


class TimeAxis:
    def __init__(self, summary: Mapping[str, Any]) -> None:
        self.zone: str | None = summary["timezone"]
        self._origin: float | None = None
        self._unit = 3600 if max(summary["time_s"], -summary["start_s"]) > _HOURS_FROM_S else 1
        self.title = "Time (h)" if self._unit == 3600 else "Time (s)"
        if summary["origin"] and not 0 < summary["every_s"] < _FINEST_DATE_S:
            origin = datetime.fromisoformat(summary["origin"]).timestamp()
            if origin + summary["start_s"] > _FIRST_DATE_S and origin + summary["time_s"] < _LAST_DATE_S:
                self._origin, self.title = origin, f"Time ({self.zone})" if self.zone else "Time"
                span = origin + summary["start_s"], origin + summary["time_s"]
                self._changes, self._offsets = _clock_changes(zone_named(self.zone), *span)

    @property
    def dated(self) -> bool:
        return self._origin is not None

    def positions(self, seconds: ArrayLike) -> NDArray[Any]:
        """Where the run's times lie on the axis. Dates carry no zone, as plotly knows none."""
        return self.place(self.local(seconds))

    def local(self, seconds: ArrayLike) -> NDArray[np.float64]:
        """What the local clock shows, in seconds since 1970. Without dates, the times as they are."""
        times: NDArray[np.float64] = np.asarray(seconds, dtype=float)
        if self._origin is None:
            return times
        stamps = self._origin + times
        return np.asarray(stamps + self._offsets[np.searchsorted(self._changes, stamps, side="right")])

    def place(self, local: NDArray[np.float64]) -> NDArray[Any]:
        if self._origin is None:
            return local / self._unit
        return np.rint(local * 1e3).astype(np.int64).astype("datetime64[ms]")

    def moment(self, seconds: float) -> str:
        if self._origin is None:
            return f"{seconds / self._unit:.9g} {'h' if self._unit == 3600 else 's'}"
        return str(self.positions([seconds])[0]).replace("T", " ").removesuffix(".000").removesuffix(":00")


def _clock_changes(zone: tzinfo, begin: float, end: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """When the zone's offset from UTC changes, and the offsets before, between and after."""

    def offset(stamp: int) -> float:
        ahead = datetime.fromtimestamp(stamp, zone).utcoffset()
        return ahead.total_seconds() if ahead else 0.0

    days = range(int(begin // _DAY) * _DAY, int(end) + _DAY, _DAY)
    changes, offsets = [], [offset(days[0])]
    for day in days:
        if (later := offset(day + _DAY)) != offsets[-1]:
            changes.append(next(t for t in range(day, day + _DAY + 1, _QUARTER_HOUR) if offset(t) == later))
            offsets.append(later)
    return np.array(changes, dtype=float), np.array(offsets)
