"""Time as an integer count of ticks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from cosim.base.duration import format_duration
from cosim.base.errors import SetupError

MAX_TICKS = 2**53  # below this, a tick count becomes seconds with a single rounding
NEVER = 2**62


@dataclass(frozen=True)
class Clock:
    """Tick 0 is the start of the run. An open-ended run has no `stop`."""

    tick: Fraction
    start: Fraction
    stop: Fraction | None

    @classmethod
    def covering(cls, start: Fraction, stop: Fraction | None, periods: Iterable[Fraction]) -> "Clock":
        """The clock whose tick is the greatest common divisor of everything given."""
        periods = sorted(set(periods))
        if stop is not None and stop < start:
            raise SetupError(
                f"The data ends at {format_duration(stop)}, before the start at {format_duration(start)}."
            )
        lengths = [*periods, start, stop or Fraction(0)]
        denominator = math.lcm(*(length.denominator for length in lengths))
        tick = Fraction(math.gcd(*(int(length * denominator) for length in lengths)) or 1, denominator)
        if max(map(abs, lengths)) * tick.denominator >= MAX_TICKS or tick.denominator >= MAX_TICKS:
            raise SetupError(
                f"The steps ({', '.join(map(format_duration, periods))}) and the stop time share a tick of "
                f"{float(tick):.3g} s, and the run would take more than {MAX_TICKS:.0e} ticks. "
                "Shorten the run, or give steps with fewer digits or as fractions, such as '1/60s'."
            )
        return cls(tick, start, stop)

    @property
    def last(self) -> int:
        return NEVER if self.stop is None else self.tick_at(self.stop)

    def count(self, length: Fraction) -> int:
        """The ticks in a length of time, rounded up."""
        return math.ceil(length / self.tick)

    def tick_at(self, time: Fraction) -> int:
        """The first tick that is not before `time`."""
        return self.count(time - self.start)

    def tick_before(self, time: Fraction) -> int:
        """The last tick that is not after `time`."""
        return (time - self.start) // self.tick

    def time(self, tick: int) -> Fraction:
        return self.start + tick * self.tick

    def last_step(self, period: int, can_vary: bool) -> tuple[int, float]:
        """The tick at which a period's last step begins, and its length; 0 if it cannot be taken."""
        begin = (self.last - 1) // period * period
        length = float((self.last - begin) * self.tick)
        if not can_vary:
            return begin, length if self.last - begin == period else 0.0
        t, stop = float(self.time(begin)), float(self.time(self.last))
        return begin, length if t + length <= stop else stop - t  # not past the stop by a rounding either
