"""What is known at a midnight. A method is handed this and nothing else, so it cannot see the future."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from controllers.forecast.days import Array

LONGEST_BRIDGED_GAP = 1 / 12  # of a day


@dataclass(frozen=True, eq=False)
class Past:
    """The days before `date`, oldest first, with gaps filled. An input is NaN until its first value."""

    date: date
    values: Array  # day, slot
    measured: Array  # input, day, slot
    known: Array  # input, day, slot, with one more day: the one to forecast
    utc_offsets: Array  # day, with one more too

    def advanced(self, forecast: Array) -> "Past":
        """The past of the next day, with a forecast in place of the day that has yet to happen."""
        return Past(
            self.date + timedelta(1),
            np.vstack([self.values, forecast]),
            np.concatenate([self.measured, self.measured[:, -1:]], axis=1),
            np.concatenate([self.known, ago(self.known, 7)[:, None]], axis=1),
            np.append(self.utc_offsets, self.utc_offsets[-1]),
        )


def ago(rows: Array, days: int) -> Array:
    """The row `days` from the end, where 1 is the last; the oldest if there are fewer."""
    return rows[..., -min(days, rows.shape[-2]), :]


class Rows:
    """One series, a row a day. Each row's gaps are filled when it arrives, and so never from a later day."""

    def __init__(self, gain: float = 1.0, offset: float = 0.0) -> None:
        self.gain, self.offset = gain, offset  # to the unit of the fitted model
        self.raw: list[Array] = []
        self.filled: list[Array] = []

    def append(self, row: Array) -> None:
        row = row * self.gain + self.offset
        self.raw.append(row)
        self.filled.append(self._fill(row) if np.isnan(row).any() else row)

    def _fill(self, row: Array) -> Array:
        """Bridge short gaps. Take long ones from a week before, or else a day before."""
        present = np.flatnonzero(np.isfinite(row))
        slots = np.arange(len(row))
        bridged = np.interp(slots, present, row[present]) if len(present) else row
        earlier = [self.filled[-n] for n in (7, 1) if len(self.filled) >= n]
        donor = next((other for other in earlier if np.isfinite(other).all()), bridged)
        edges = np.concatenate([[-1], present, [len(row)]])
        gap = (np.diff(edges) - 1)[np.searchsorted(present, slots)]
        return np.where(np.isnan(row) & (gap > LONGEST_BRIDGED_GAP * len(row)), donor, bridged)
