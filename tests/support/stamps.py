"""Expected stamps for tests of time series."""

from datetime import datetime


def utc(text):
    """Seconds since 1970 of an ISO date in UTC."""
    return datetime.fromisoformat(text + "+00:00").timestamp()


def hours(first, count, step=3600):
    return [utc(first) + step * n for n in range(count)]
