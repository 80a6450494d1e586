"""Time zones and clock changes."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from cosim.errors import SetupError, suggest

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@cache
def zone_named(name: str | None) -> tzinfo:
    """The zone for "Europe/Berlin", "UTC+01:00" or "+1". None is UTC."""
    if name is None or name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    fixed = re.fullmatch(r"(?:UTC|GMT)?\s*([+-])([01]?[0-9])(?::?([0-5][0-9]))?", name, re.IGNORECASE)
    if fixed:
        return timezone(int(fixed[1] + "1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(available_timezones())
    cities = [zone for zone in known if name.lower() in (zone.lower(), zone.lower().rpartition("/")[2])]
    hint = f"Did you mean {cities[0]!r}?" if cities else suggest(name, known)
    raise SetupError(f"timezone: {name!r} is not a zone such as Europe/Berlin, UTC or UTC+01:00. {hint}")


def format_moment(stamp: float, zone: str | None) -> str:
    """Seconds since 1970 as a date for people. With no zone it is the file's own clock."""
    try:
        moment = (_EPOCH + timedelta(seconds=float(stamp))).astimezone(zone_named(zone))
    except (OverflowError, ValueError):
        return f"{stamp:.12g} s after 1970"
    shown = moment if zone else moment.replace(tzinfo=None)
    text = shown.isoformat(" ", "auto" if moment.second or moment.microsecond else "minutes")
    return text.replace("+00:00", " UTC")
