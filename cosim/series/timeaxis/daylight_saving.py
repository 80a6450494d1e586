"""From what a local clock showed to UTC, across the skipped and the repeated hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from cosim.series.sheet.cells import Floats, Mask
from cosim.series.sheet.dates import DAY
from cosim.series.zones import fixed_zone, zone_named

# One zone for each common rule of summer time.
USUAL_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Pacific/Auckland",
    "America/Santiago",
)


@dataclass(frozen=True)
class Clock:
    """A zone's changes around some stamps."""

    changes: Floats  # in seconds since 1970 UTC
    offsets: Floats  # before the first change, and after each

    @classmethod
    def of(cls, name: str, stamps: Floats) -> "Clock":
        zone = zone_named(name)

        def offset(stamp: float) -> float:
            moment = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=stamp)).astimezone(zone)
            return (moment.utcoffset() or timedelta()).total_seconds()

        probes = np.arange(stamps.min() // DAY - 2, stamps.max() // DAY + 10, 7) * DAY
        changes, offsets = [], [offset(probes[0])]
        for high in probes[1:].tolist():
            if offset(high) != offsets[-1]:
                low = high - 7 * DAY
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
                changes.append(high)
                offsets.append(offset(high))
        return cls(np.array(changes), np.array(offsets))

    def offset_at(self, utc: Floats) -> Floats:
        return self.offsets[np.searchsorted(self.changes, utc, "right")]

    def to_utc(self, wall: Floats) -> tuple[Floats, Mask]:
        """UTC for stamps in their order of time, and which of them the clock skipped."""
        before, after = self.offsets[:-1], self.offsets[1:]
        early = np.searchsorted(self.changes + np.maximum(before, after), wall, "right")
        late = np.searchsorted(self.changes + np.minimum(before, after), wall, "right")
        offset = self.offsets[early]
        twice = np.flatnonzero(self.offsets[late] < offset)
        for change in np.unique(early[twice]):
            rows = twice[early[twice] == change]
            offset[rows[_second_pass(wall[rows])]] = self.offsets[change + 1]
        return wall - offset, np.asarray(self.offsets[late] > self.offsets[early])

    def odd_hours(self) -> list[tuple[float, float, bool]]:
        """For each change, the stretch of the local clock that it touches, and whether that is skipped."""
        pairs = zip(self.changes, self.offsets[:-1], self.offsets[1:], strict=True)
        return [(change + min(a, b), change + max(a, b), b > a) for change, a, b in pairs]


def _second_pass(wall: Floats) -> Mask:
    """Which rows of the repeated hour are its second pass: those after the clock goes back."""
    back = np.diff(wall, prepend=-np.inf) <= 0
    if back.sum() <= 1:
        return np.asarray(np.cumsum(back) > 0)
    second = np.ones(len(wall), bool)  # the file is sorted by its clock: 02:00, 02:00, 02:15, 02:15
    second[np.unique(wall, return_index=True)[1]] = False
    return second


def zone_with(utc: Floats, offset: Floats, likely: Sequence[str] = ()) -> str | None:
    """A zone that has these offsets at these times, for the sake of local days."""
    zones = (*likely, *([fixed_zone(offset[0])] if offset.min() == offset.max() else USUAL_ZONES))
    return next((z for z in zones if np.array_equal(Clock.of(z, utc).offset_at(utc), offset)), None)


def zones_changing(wall: float) -> tuple[str, ...]:
    """Those of the usual zones whose clocks change within a day of this stamp."""
    clocks = {zone: Clock.of(zone, np.array([wall])) for zone in USUAL_ZONES}
    return tuple(
        zone for zone, clock in clocks.items() if any(abs(h[0] - wall) < DAY for h in clock.odd_hours())
    )


def is_repeated_hour(zones: list[str], first: float, last: float) -> bool:
    """Whether the clocks of these or of the usual zones show this stretch twice."""
    hours = (
        hour for zone in (*zones, *USUAL_ZONES) for hour in Clock.of(zone, np.array([first])).odd_hours()
    )
    return any(not skipped and begin <= first and last <= end for begin, end, skipped in hours)


def unzoned_change(wall: Floats, empty: Mask, step: float, numbered: bool) -> tuple[int, str] | None:
    """A row where stamps with no zone show a clock change, and what is seen there."""
    rows = np.flatnonzero(~empty)
    rows = rows[np.argsort(wall[rows], kind="stable")]
    stamps = wall[rows]
    spacing = np.diff(stamps)
    repeats = np.flatnonzero(spacing == 0)
    holes = np.flatnonzero(np.abs(spacing - step - 3600) < step / 2)
    if step > 3600 or not (repeats.size or holes.size):
        return None
    for zone in USUAL_ZONES:
        for begin, end, skipped in Clock.of(zone, stamps).odd_hours():
            if skipped:
                starts = stamps[holes] + step
                seen = holes[(starts >= begin) & (starts < begin + step + (step < 3600) * step)]
                if numbered and not seen.size:  # a day of 23 numbered hours lacks the last
                    seen = holes[starts == begin // DAY * DAY + 23 * 3600]
                if seen.size:
                    return int(rows[seen[0] + 1]), "an hour is skipped"
            else:
                that_day = repeats[np.abs(stamps[repeats] - begin) < DAY / 2]
                if that_day.size and ((stamps[that_day] >= begin) & (stamps[that_day] <= end)).all():
                    return int(rows[that_day[0] + 1]), "an hour is repeated"
    return None
