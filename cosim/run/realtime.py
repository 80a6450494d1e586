"""Soft real time: each step waits for its absolute deadline on the monotonic clock, so nothing drifts."""

import gc
import math
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cosim.base.errors import RunError

POLICIES = ("catch-up", "rebase", "stop")
_LONGEST_SLEEP_S = 0.1
_BIN_RATIO = 1.005  # percentiles come from a histogram, which keeps memory flat
_PLOT_POINTS = 1000


class Pacer:
    """An overrun is a communication point whose deadline passed while the previous one was still running."""

    def __init__(self, factor: float, policy: str, start: float) -> None:
        self._factor, self._policy = factor, policy
        self._start, self._wall_start = start, math.nan
        self._waited = False
        self._overruns, self._worst = 0, 0.0
        self._behind = 0.0  # seconds, where a burst begins
        self._bins: Counter[int] = Counter()
        self._points: list[tuple[float, float]] = []  # the time and the worst lateness of `_stride` notes
        self._stride, self._count = 1, 0
        self._recent_worst = 0.0
        self._held_since: float | None = None
        self._paused_s = 0.0

    def wait(self, t: float) -> bool:
        """Sleep until the deadline of t. False after a part of a long wait: call again."""
        if math.isnan(self._wall_start):
            self._wall_start, self._waited = time.monotonic(), True
        deadline = self._deadline(t)
        if (left := deadline - time.monotonic()) > 0:
            # A part leaves half of the time at least, so that what the caller does next makes nothing late.
            time.sleep(left if left <= _LONGEST_SLEEP_S else min(left / 2, _LONGEST_SLEEP_S))
            self._waited = True
            if left > _LONGEST_SLEEP_S:
                return False
        lateness = max(time.monotonic() - deadline, 0.0)
        overrun, self._waited = not self._waited, False
        self._note(t, lateness * 1e3, overrun)
        if overrun and self._policy == "stop":
            raise RunError(
                f"The step at t = {t:.12g} s began {lateness * 1e3:.3g} ms late, and the overrun policy is "
                "'stop'. Lower the real-time factor, lengthen the step, or choose 'catch-up' or 'rebase'."
            )
        if overrun and self._policy == "rebase":
            self._wall_start += lateness
        return True

    def hold(self, is_paused: bool) -> None:
        """Every deadline moves by the length of a pause, so a pause is never counted as lateness."""
        if self._held_since is None and not is_paused:
            return
        now = time.monotonic()
        if self._held_since is not None:
            self._wall_start += now - self._held_since
            self._paused_s += now - self._held_since
        self._held_since = now if is_paused else None

    def take_recent_worst(self) -> float:
        """The worst lateness in ms since this was last called."""
        worst, self._recent_worst = self._recent_worst, 0.0
        return worst

    def overdue(self, t: float, period: float) -> int:
        """How many communication points from t on may be run in one go, because they are all late by now."""
        self._behind = time.monotonic() - self._deadline(t)
        return int(self._behind * self._factor / period) if self._policy == "catch-up" else 0

    def note_burst(self, t: float, count: int) -> None:
        """Count the late points that ran in one burst up to t. Each gets the lateness of the first or
        the last of them, whichever is greater."""
        self._note(t, max(self._behind, time.monotonic() - self._deadline(t)) * 1e3, True, count)

    def figures(self) -> dict[str, Any]:
        """Another thread may call this."""
        bins = dict.copy(self._bins)
        return {
            "factor": self._factor,
            "overrun_policy": self._policy,
            "instants": sum(bins.values()),
            "overruns": self._overruns,
            "lateness_p50_ms": self._percentile(bins, 0.5),
            "lateness_p99_ms": self._percentile(bins, 0.99),
            "lateness_max_ms": self._worst,
            **({"paused_s": self._paused_s} if self._paused_s else {}),
        }

    def summary(self) -> dict[str, Any]:
        lateness = {"time": [t for t, _ in self._points], "max_ms": [ms for _, ms in self._points]}
        return {**self.figures(), "lateness": lateness}

    def _deadline(self, t: float) -> float:
        return self._wall_start + (t - self._start) / self._factor

    def _note(self, t: float, ms: float, overrun: bool, instants: int = 1) -> None:
        self._overruns += overrun * instants
        self._worst, self._recent_worst = max(self._worst, ms), max(self._recent_worst, ms)
        self._bins[math.ceil(math.log(max(ms, 1e-4), _BIN_RATIO))] += instants
        if self._count % self._stride:
            self._points[-1] = (self._points[-1][0], max(self._points[-1][1], ms))
        else:
            if len(self._points) == _PLOT_POINTS:
                pairs = zip(self._points[::2], self._points[1::2], strict=True)
                self._points, self._stride = [(a[0], max(a[1], b[1])) for a, b in pairs], self._stride * 2
            self._points.append((t, ms))
        self._count += 1

    def _percentile(self, bins: dict[int, int], share: float) -> float:
        seen, total = 0, sum(bins.values())
        for index in sorted(bins):
            seen += bins[index]
            if seen >= share * total:
                return min(_BIN_RATIO**index, self._worst)
        return 0.0


@contextmanager
def responsive() -> Iterator[None]:
    """Make other threads hand over quickly, and spare the collector all that exists by now."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)
