"""How the labels of a column take turns in time, which tells several sensors from the states of one."""

from collections.abc import Sequence

import numpy as np

from cosim.series.sheet.cells import Floats, Mask, Rows
from cosim.series.sheet.dates import DAY


class Turns:
    """For rows in the file's order: their times, and the places of their labels."""

    def __init__(self, times: Floats, codes: Rows) -> None:
        self.codes = codes
        known = np.flatnonzero(~np.isnan(times))
        self._order = known[np.argsort(times[known], kind="stable")]
        self._times, self._codes = times[self._order], codes[self._order]
        self._steps, self._changes = np.diff(self._times), np.diff(self._codes) != 0
        self._counts = np.bincount(codes)
        self._labels = np.count_nonzero(self._counts)
        self.span = float(self._steps.sum())

    def meeting(self) -> tuple[float, float]:
        """The first and last time at which several labels have begun and not ended; reversed if none."""
        firsts = np.unique(self._codes, return_index=True)[1]
        lasts = len(self._codes) - 1 - np.unique(self._codes[::-1], return_index=True)[1]
        if len(firsts) < 2:
            return np.inf, -np.inf
        return float(self._times[np.sort(firsts)[1]]), float(self._times[np.sort(lasts)[-2]])

    def follow_each_other(self) -> bool:
        return bool(self._changes.sum() <= self._labels)

    def in_blocks(self) -> bool:
        return bool(np.count_nonzero(np.diff(self.codes)) < self._labels)

    def alternate(self, share: float = 0.6) -> bool:
        """Whether that share of the rows has another label than the row before."""
        return bool(self._changes.mean() >= share)

    def are_mixed(self, share: float = 0.5) -> bool:
        """Whether the rarer labels come in spells of a few rows at most. By chance, the share is about 1."""
        return bool(self._changes.sum() >= max(share * (len(self.codes) - self._counts.max()), 3))

    def log_changes(self) -> bool:
        """Whether each row changes the label, at no steady pace. Sensors keep a pace, or repeat by chance."""
        if not self._changes.all() or np.sum(self._counts**2) < 8 * len(self.codes):  # repeats by chance
            return False
        paces = [self._within_labels(self._times), self._steps[self._codes[:-1] == self._codes[0]]]
        return all(np.median(np.abs(pace - np.median(pace))) > 0.2 * np.median(pace) for pace in paces)

    def share_a_clock(self) -> bool:
        """Whether the rows keep their usual step where the label changes."""
        usual = float(np.median(self._steps))
        return usual >= DAY or bool(_near(self._steps[self._changes], usual).mean() >= 0.75)

    def are_polled(self) -> bool:
        """Whether all labels are read in quick succession, with a long pause before the next round."""
        if not self.alternate():
            return False
        own = self._within_labels(self._times)
        return bool(0 < np.quantile(self._steps[self._changes], 0.25) * 10 * self._labels < np.median(own))

    def zigzag(self, columns: Sequence[Floats], any_one: bool) -> bool:
        """Whether values move far more from row to row than among the rows of one label."""
        ordered = [values[self._order] for values in columns]
        count = sum(np.nansum(np.abs(np.diff(v))) > 3 * np.nansum(self._within_labels(v)) for v in ordered)
        return bool(count > 0 and (any_one or 3 * count >= len(columns)))

    def _within_labels(self, values: Floats) -> Floats:
        by_label = np.argsort(self._codes, kind="stable")
        return np.asarray(np.abs(np.diff(values[by_label]))[np.diff(self._codes[by_label]) == 0])


def is_even(times: Floats) -> bool:
    steps = np.diff(times)
    return not steps.size or bool(steps[0] != 0 and _near(steps, float(steps[0])).all())


def _near(steps: Floats, usual: float) -> Mask:
    return np.asarray(np.abs(steps - usual) <= 0.1 * abs(usual))
