"""What a file states of its stamps elsewhere: their zone, and whether they are the ends of intervals.

A line of the preamble that seems to speak of either, but is not understood, gives a warning.
"""

import re
from collections.abc import Sequence

import numpy as np

from cosim.base.spelling import key
from cosim.series.sheet.cells import Cells
from cosim.series.sheet.grid import Grid, quoted
from cosim.series.sheet.prose import details
from cosim.series.sheet.values import Sheet
from cosim.series.timeaxis.hours import Time
from cosim.series.zones import ABBREVIATIONS, fixed_zone, offset_in, zone_in

_ZONE_HEADER = re.compile(r"timezone|zeitzone|^tz|(utc|gmt).*offset|offset.*(utc|gmt)")
_ZONE_CELL = re.compile(r"(?!WES?T)[A-Z]{3,4}|(\+[01]|-0)\d:?(00|30|45)")
_ZONE = re.compile(
    r"(?i)(?:time ?(?:zone|reference|standard)|zeitzone|fuseau horaire|dates.*\d in"
    r"|\b(?:times?|timestamps|stamps|hours)(?: are)?(?: given)? in)\b(.{1,40})"
)
_OFFSET = re.compile(r"(?i)\W*(?:UTC|GMT)[ _-]?offset\W*?([+-]?\d[\d.:]*)(?: ?h(?:ours?)?)?[\s,;\"]*")
_NO_ZONES = ("Z", "UT", "UTC", "GMT", "WET", "WEST")  # words, or UTC anyway
_OF_ZONES = re.compile(
    r"(?i:time[ _]?zone|\btz\b|zeitzone|\b(local|standard|summer|winter|solar|market)[ _]time|daylight.saving"
    r"|(orts|sommer|winter|normal)zeit|(heure|hora) local)|\b(UTC|GMT) ?[+-]"
    rf"|\b({'|'.join(sorted({*ABBREVIATIONS, 'CST', 'IST'} - {*_NO_ZONES}))})\b"
)
# Two offsets, or a place behind its winter offset, as Windows lists zones.
_SEASONAL = re.compile(
    r"(?i)(UTC|GMT) ?[+-]\d.*(UTC|GMT) ?[+-]\d|\((UTC|GMT) ?[+-][\d:]+\) *[a-z]{3}|with (daylight|dst|summer)"
)
_FIXED = re.compile(r"(?i)\b(no|not|without|standard|fixed|all year|coordinated)\b")
_SPAN = r"(?:[\w-]+ ){0,3}(?:period|interval|step|hour|timestep)s?\b"
_DATE = r"(\d+[-/.]\d+[-/.]\d|(\d+\w{0,2}\W+)?(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\W+\d)"
_MOMENT = re.compile(rf"(?i)\b{_DATE}|\d:\d\d:\d")
_ENDS = re.compile(
    r"(?i)\bend of (the |each )?(period|interval)\b(?!\W*\d)"
    rf"|\b(hour|interval|period)[ -]end(ing|ed)\b(?!\W*{_DATE})"
    rf"|(stamp|time|date|label).*\b(end(s|ing)?( times?)? of {_SPAN}|(period|interval)[ -]end\b)(?!\W*\d)"
    r"|\b(values|data) are (the )?(average|mean|sum|total)s? (of|over|for) the "
    r"preceding (\S+ )?(hour|min|interval)"
    r"|zeit.*(intervallende|ende de[sr] \w*(intervall|periode|zeitraum))"
)
_STARTS = re.compile(r"(?i)\b(start|beginning)\b.{0,60}\b(not|rather than|and|or|to)\b.{0,10}\bend\b")
_BACKWARDS = re.compile(
    r"(?i)(?<![a-z])(end(s|ing|ed)?|fin(al)?|eind\w*|prece\w+|previous|prior|trailing|backward\w*|right|vorher\w+)"
    r"(?![a-z])|(intervall|perioden|zeitraum|\b)ende"
)
_OF_STAMPS = re.compile(r"(?i)stamp|stempel|horodat|label|interval|period|averag|mittel|mean|hour|minute")


def with_zone_column(grid: Grid, time: Time) -> Time:
    """With the zones or offsets of a column such as "Time Zone", for clock times that state none."""
    stamps = time.stamps
    is_stated = stamps.zone or any(zone_in(grid.headers[column]) for column in time.columns)
    is_clock = stamps.has_date and stamps.has_clock and time.numbers is None
    if is_stated or not is_clock or not np.isnan(stamps.offset).all():
        return time
    for column, (header, cells) in enumerate(zip(map(key, grid.headers), grid.columns, strict=True)):
        # Under other headers, EST may mean "estimated" and -1000 a power.
        may_follow = column == max(time.columns) + 1 and header in ("", "zone", "time", "offset")
        if not isinstance(cells, Cells):
            continue
        if not (_ZONE_HEADER.search(header) or (may_follow and _are_zones(cells))):
            continue
        texts, codes = cells.distinct()
        offsets = np.array([*map(offset_in, texts)])
        zone = zone_in(" ".join(texts[:10]))
        if zone and len(texts) == 1:  # as in a header, "CET" alone has a summer time
            return time.changed(column, zone=zone)
        if not np.isnan(offsets).any():
            return time.changed(column, offset=offsets[codes])
        if zone and len(texts) == 2 and "/" not in "".join(texts):  # CST is unclear, but CDT tells
            return time.changed(column, offset=offsets[codes], zone=zone)
    return time


def _are_zones(cells: Cells) -> bool:
    texts = cells.distinct()[0] if _ZONE_CELL.fullmatch(cells[0]) else [""]
    return all(map(_ZONE_CELL.fullmatch, texts)) and bool(np.ptp([*map(offset_in, texts)]) <= 3600)


def stated_zone(sheet: Sheet, time: Time) -> str | None:
    """The zone that the format, the time column's header or legend, or the preamble gives the stamps."""
    grid, given, names = sheet.grid, sheet.options.timezone, sheet.headings
    texts = (text for c in time.columns for text in (grid.headers[c], grid.units.get(c, ""), names[c].legend))
    if zone := time.stamps.zone or next(filter(None, (zone_in(text[:300]) for text in texts)), grid.zone):
        return zone
    lines = [line[:300] for line in grid.prose[:100]]
    zone = _zone_said(dict(reversed(details(grid.prose))), lines)
    if zone and zone.startswith("UTC") and any(map(_is_seasonal, lines)):
        zone, doubt = None if given else zone, "the preamble suggests a zone with summer time"
    else:
        line = "" if zone or not time.stamps.has_clock else _first(grid, lines, _OF_ZONES)
        doubt = line and f"{line} may give another zone"
    if doubt and not given and time.stamps.has_date and np.isnan(time.stamps.offset).any():
        fix = "Give the `timezone` of the place."
        grid.warn(f"its stamps are read in {zone or 'UTC'} all year, but {doubt}. {fix}")
    return zone


def _zone_said(known: dict[str, str], lines: list[str]) -> str | None:
    """The zone that is said to be that of the stamps; not just any that is mentioned."""
    seconds = known.get("utcoffsetseconds", "")
    if re.fullmatch(r"[+-]?\d+(\.\d+)?", seconds) and abs(float(seconds)) <= 15 * 3600:
        return fixed_zone(float(seconds))
    offsets = (said[1] for line in lines if (said := _OFFSET.fullmatch(line)))
    names = (said[1].split(", ")[0] for line in lines if (said := _ZONE.search(line)))
    hours = np.array([*map(offset_in, (known.get("timezone", ""), *offsets))])
    zones = (
        zone_in(known.get("timezone", "")),
        *map(zone_in, names),
        *map(fixed_zone, hours[~np.isnan(hours)]),
    )
    return next(filter(None, zones), None)


def _is_seasonal(line: str) -> bool:
    return bool(_ZONE.search(line) and _SEASONAL.search(line) and not _FIXED.search(line))


def ends_said(grid: Grid) -> tuple[bool, str]:
    """Whether the preamble says that stamps are ends, and a line that may say so."""
    lines = [line[:1000] for line in grid.prose]
    lines = [line for line in lines if _BACKWARDS.search(line) and not _STARTS.search(line)]
    return any(map(_ENDS.search, lines)), _first(grid, lines, _OF_STAMPS)


def _first(grid: Grid, lines: Sequence[str], pattern: re.Pattern[str]) -> str:
    """Not the header, nor a line with a date, which is about one moment such as that of the export."""
    header = key("".join(grid.headers)[:2000])[:100]
    found = (line for line in lines if pattern.search(line) and not _MOMENT.search(line))
    return next((quoted(line.strip('#,;\t "')) for line in found if key(line)[:100] != header), "")
