"""Time zones, by the names that people and files give them."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from cosim.base.errors import SetupError, suggest

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_HOURS = r"(1[0-5]|0?[0-9])(?:(\.(?:[27]?5|0)0*)|[:.]?([0-5][0-9]))?"  # 5, 5.5, 05:30, 0530 or 5.30
# Hours from UTC. CST and IST are left out: each stands for several zones.
ABBREVIATIONS = {
    name: hours
    for hours, names in {
        0: "Z UT UTC GMT WET",
        1: "CET MEZ WEST BST",
        2: "CEST MESZ EET SAST",
        3: "EEST MSK",
        8: "AWST",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -4: "EDT",
        -5: "EST CDT",
        -6: "MDT",
        -7: "MST PDT",
        -8: "PST AKDT",
        -9: "AKST",
        -10: "HST",
    }.items()
    for name in names.split()
}
_WITH_SUMMER_TIME = {
    name: zone
    for zone, names in {
        "Europe/Brussels": "CET CEST MEZ MESZ",
        "Europe/Helsinki": "EET EEST",
        "Europe/Lisbon": "WET",
        "Europe/London": "BST",
        "America/New_York": "EDT EPT",
        "America/Chicago": "CDT CPT",
        "America/Denver": "MDT MPT",
        "America/Los_Angeles": "PDT PPT",
        "Australia/Sydney": "AEDT",
    }.items()
    for name in names.split()
}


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
        known = sorted(_known_zones())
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


def fixed_zone(offset: float) -> str:
    """The name of the zone that is always `offset` seconds from UTC."""
    hours, minutes = divmod(round(abs(offset) / 60), 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def offset_in(text: str) -> float:
    """The seconds from UTC in "-0500", "UTC+1", "5.5" or "CEST". NaN for any other text."""
    written = re.fullmatch(rf"(?:UTC|GMT)? ?([+-]?){_HOURS}", text)
    if not written:
        return ABBREVIATIONS.get(text.upper(), math.nan) * 3600
    return int(written[1] + "1") * (float(written[2] + (written[3] or "")) * 3600 + int(written[4] or 0) * 60)


def zone_in(text: str) -> str | None:
    """The zone that a header such as "MTU (CET/CEST)", "utc_timestamp" or "Time (GMT+1)" names."""
    for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_/]+", text):
        if name in _known_zones():
            return str(name)
    if fixed := re.search(rf"(?:UTC|GMT) ?[+-]{_HOURS}(?![0-9])", text.upper()):
        return fixed_zone(offset_in(fixed[0]))
    names = re.findall(r"[A-Z]+", re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text).upper())
    names = [name for name in names if name not in ("Z", "WEST", "EST", "UT") or name in text]
    if {"UT", "UTC"} & {*names} or re.search(r"(TIME|DATE|STAMP)_?(UTC|GMT)", text.upper()):
        return "UTC"
    summer = [_WITH_SUMMER_TIME[name] for name in names if name in _WITH_SUMMER_TIME]
    plain = [
        fixed_zone(ABBREVIATIONS[name] * 3600) for name in names if name in ABBREVIATIONS and name != "Z"
    ]
    return next(iter(summer + plain), None)


@cache
def _known_zones() -> set[str]:
    return available_timezones()
