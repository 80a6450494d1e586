"""datetime and timedelta as a whole number of microseconds. The two classes are translated, and never run."""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

_SECOND = 10**6
_DAY = 86_400 * _SECOND


@dataclass
class Span:
    """A timedelta."""

    _micro: int

    def total_seconds(self) -> float:
        return self._micro / _SECOND

    @property
    def days(self) -> int:
        return self._micro // _DAY

    @property
    def seconds(self) -> int:
        return self._micro % _DAY // _SECOND


@dataclass
class Moment:
    """A datetime without a time zone. It counts from Monday, 1 January of the year 1."""

    _micro: int

    def weekday(self) -> int:
        return self._micro // _DAY % 7

    def isoweekday(self) -> int:
        return self.weekday() + 1

    def time(self) -> "Clock":
        return Clock(self._micro % _DAY)

    def date(self) -> "Day":
        return Day(self._micro // _DAY * _DAY)

    def timetuple(self) -> "Calendar":
        return Calendar(self._micro)

    @property
    def second(self) -> int:
        return self._micro // _SECOND % 60

    @property
    def minute(self) -> int:
        return self._micro // (60 * _SECOND) % 60

    @property
    def hour(self) -> int:
        return self._micro // (3600 * _SECOND) % 24

    @property
    def day(self) -> int:
        return _date(self._micro // _DAY)[2]

    @property
    def month(self) -> int:
        return _date(self._micro // _DAY)[1]

    @property
    def year(self) -> int:
        return _date(self._micro // _DAY)[0]


@dataclass
class Day(Moment):
    """A date."""


@dataclass
class Clock:
    """A time of day."""

    _micro: int


@dataclass
class Calendar:
    """What timetuple() gives."""

    _micro: int

    @property
    def tm_yday(self) -> int:
        years = _date(self._micro // _DAY)[0] - 1
        return self._micro // _DAY - (365 * years + years // 4 - years // 100 + years // 400) + 1


def _date(days: int) -> tuple[int, int, int]:
    """It counts in years that start in March, so that a leap day comes last."""
    era, rest = divmod(days + 306, 146_097)
    years = (rest - rest // 1460 + rest // 36_524 - rest // 146_096) // 365
    day = rest - (365 * years + years // 4 - years // 100)
    months = (5 * day + 2) // 153
    return 400 * era + years + months // 10, (months + 2) % 12 + 1, day - (153 * months + 2) // 5 + 1


def _added(total: int, fraction: float, count: float, unit: int) -> tuple[int, float]:
    part = (count - int(count)) * float(unit)
    return total + int(count) * unit + int(part), fraction + (part - int(part))


def new_span(
    days: float = 0,
    seconds: float = 0,
    microseconds: float = 0,
    milliseconds: float = 0,
    minutes: float = 0,
    hours: float = 0,
    weeks: float = 0,
) -> Span:
    """timedelta(), which adds the fractions in this order and rounds a half to even."""
    total, fraction = _added(0, 0.0, microseconds, 1)
    total, fraction = _added(total, fraction, milliseconds, 1000)
    total, fraction = _added(total, fraction, seconds, _SECOND)
    total, fraction = _added(total, fraction, minutes, 60 * _SECOND)
    total, fraction = _added(total, fraction, hours, 3600 * _SECOND)
    total, fraction = _added(total, fraction, days, _DAY)
    total, fraction = _added(total, fraction, weeks, 7 * _DAY)
    odd = total % 2 if math.fabs(round(fraction) - fraction) == 0.5 else 0
    return Span(total + round(fraction + odd) - odd)


def counted(thing: object) -> tuple[type, int] | None:
    """The class that stands for a constant, and its microseconds."""
    if type(thing) is timedelta:
        return Span, thing // timedelta.resolution
    if type(thing) is datetime and thing.tzinfo in (None, UTC):
        return Moment, (thing.replace(tzinfo=None) - datetime.min) // timedelta.resolution
    if type(thing) is date:
        return Day, (thing.toordinal() - 1) * _DAY
    if type(thing) is time and thing.tzinfo is None:
        return Clock, (datetime.combine(date.min, thing) - datetime.min) // timedelta.resolution
    return None
