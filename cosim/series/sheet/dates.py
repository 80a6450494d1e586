"""Dates and times of day, in the forms that files have them."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from cosim.series.sheet.cells import LONGEST_VALUE, Cells, Floats, Shape
from cosim.series.sheet.grid import Grid, Stamps
from cosim.series.zones import ABBREVIATIONS, zone_in

DAY = 86400.0
YEARLESS = 2000  # stands in for a year that is not given; it has a 29 February
_MONTHS = (
    "january januar janvier enero gennaio januari janeiro jän",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
# On shapes, in which every digit is 0. The order of a, b and c takes the whole column to settle.
_DATES = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>0000)(?P<mark>[-/. _]) ?(?P<month>00?)(?P=mark) ?(?P<day>00?)(?!0)\.?",
        r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?:(?P<year>0000)(?!0)|(?P<c>00)(?![0:]))",
        r"(?P<a>00)(?P<mark> )(?P<b>00) (?P<year>0000)(?![0.,])",
        r"(?P<year>0000) ?[年년] ?(?P<month>00?) ?[月월] ?(?P<day>00?) ?[日일]",
        rf"(?P<day>00?)(?:st|nd|rd|th)?[-./ ]*{_NAME}[-,/ ]*(?P<year>0000|00(?![0:]))",
        rf"{_NAME}[-/ ]*(?P<day>00?)(?:st|nd|rd|th)?[-,/ ]+(?P<year>0000)",
        rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[t:_ -]0|$|00$|00:00|0000$|000000$)",
        r"(?P<year>0000)[-/m](?P<month>00)$",
        r"(?P<month>00?)/(?P<year>0000)$",
        rf"{_NAME}[- ](?P<year>0000)$",
        r"(?P<a>00?)(?P<mark>[-/.])(?P<b>00?)\.?(?= +00?:00)",
        rf"{_NAME} +(?P<day>00?)(?=,? +00?:00)",
        rf"(?P<day>00?)[-. ]+{_NAME}(?=,? +00?:00)",
    )
]
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|(?:mo|di|mi|do|fr|sa|so)\.?,? +")
_SECONDS = r"(?P<second>00)(?:(?:[.,]|:(?=000))(?P<fraction>0{1,12}))?"
_HALF = r"(?: ?(?P<half>[ap])(?:\.?m\b(?:\.(?P<fraction2>0{1,12})?)?|$)| uhr)"
_AGAIN = r"(?: ?\*| b$)"  # the hour that repeats is 2A:00 and 2B:00, 02:00 A and 02:00 B, or 02:00*
_COLON = r"(?:[ab]?[:h]|(?<=^00)(?=00 ?(?:utc|gmt|z)$))"  # 0100 UTC needs none
_CLOCK = re.compile(rf"(?P<hour>0{{1,4}}){_COLON}(?P<minute>00)(?::{_SECONDS})?{_HALF}?{_AGAIN}?(?!0)")
_DAYS = re.compile(r"(?P<days>0{1,4})(?: ?d(?:ays?)?,? +|[-.](?=00:00:00))")  # 2d 03:00:00 or 2-03:00:00
_CLOCK_AFTER_DATE = re.compile(rf"(?P<hour>00?)(?:[. ]?(?P<minute>00)(?:[. ]?{_SECONDS})?)?{_HALF}?(?![0:])")
_HOURS = re.compile(r"(?P<hour>00?)h? ?- ?00?h?|(?P<hour2>00?) ?(?:(?P<half>[ap])m|[時时시])")
_JOINT = re.compile(r" - |,? +|[t_:-]|")
_OFFSET = re.compile(r" ?\(?(?:utc|gmt)?(?P<sign>[+-])(?P<hours>00?)(?::?(?P<minutes>00))?\)?(?![0:./-]0|0)")
_ZONE = re.compile(r" ?\(?(?!to\b|bis\b)(?P<zone>z|ut|[a-z]{3,4})\b\)?")
_LAST_YEAR = re.compile(r" (?P<year>0000)$")  # as in Thu Mar 14 00:00:00 2024
_UNTIL = re.compile(r" ?(?:-|—|/|~|to|bis|à) ?")


@dataclass
class DateForm:
    """Where the parts of a stamp are in its shape."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    words: dict[str, str] = field(default_factory=dict)
    interval: bool = False

    @property
    def has_date(self) -> bool:
        return "year" in self.spans or "a" in self.spans or "day" in self.spans

    def add(self, match: re.Match[str]) -> int:
        for name, text in match.groupdict().items():
            if text and text[0] == "0":
                self.spans[name.rstrip("2")] = match.span(name)
            elif text:
                self.words[name] = text
        return match.end()


@lru_cache(maxsize=4096)
def date_form(shape: str) -> DateForm | None:
    """The form of a date, a time of day, both, or an interval of those."""
    text = shape.lower()
    if len(text) > LONGEST_VALUE or len(text) != len(shape) or "0" not in text:
        return None
    form = DateForm()
    if hours := _HOURS.fullmatch(text):
        form.add(hours)
        form.interval = "-" in text
        return form
    end = _one_stamp(text, form)
    if end and (until := _UNTIL.match(text, end)):
        rest = text[until.end() :]
        last = DateForm()
        form.interval = bool(rest) and (_one_stamp(rest, last) == len(rest) or rest == "00")
        if "zone" in last.words:
            form.words["closing zone"] = last.words["zone"]
    return form if end == len(text) or form.interval else None


def _one_stamp(text: str, form: DateForm) -> int:
    weekday = _WEEKDAY.match(text)
    end = 0
    for pattern in _DATES:
        date = pattern.match(text, weekday.end() if weekday else 0)
        if date and (not date.groupdict().get("name") or _month(date["name"])):
            end = form.add(date)
            break
    if not end:
        days = _DAYS.match(text)
        clock = _CLOCK.match(text, form.add(days) if days else 0)
        end = form.add(clock) if clock else 0
        # A minus after a bare time of day is more often "until" than an offset.
        offset = _OFFSET.match(text, end) if text[end:].lstrip().startswith("+") else None
        zone = (offset or _ZONE.match(text, end)) if end else None
        return form.add(zone) if zone else end
    joint = _JOINT.match(text, end)
    start = joint.end() if joint else end
    clock = _CLOCK.match(text, start) or _CLOCK_AFTER_DATE.match(text, start)
    if not clock or any(pattern.match(text, start) for pattern in _DATES[:2]):
        return end
    end = form.add(clock)
    zone = _OFFSET.match(text, end) or _ZONE.match(text, end)
    end = form.add(zone) if zone else end
    if "year" not in form.spans and "day" in form.spans and (year := _LAST_YEAR.match(text, end)):
        return form.add(year)
    return len(text) if re.fullmatch(r" ?\[[a-z_/]+\]", text[end:]) else end


@lru_cache(maxsize=256)
def _month(name: str) -> int | None:
    months = [n for n, names in enumerate(_MONTHS, 1) if any(full.startswith(name) for full in names.split())]
    return months[0] if len(months) == 1 else None


def midnights(year: Floats, month: Floats, day: Floats) -> Floats:
    """Seconds since 1970 at the start of each date. NaN where there is no such date."""
    valid = (year >= 1600) & (year <= 2400) & (month >= 1) & (month <= 12) & (day >= 1)
    if not valid.any():
        return np.full(len(valid), np.nan)
    months = np.where(valid, (year - 1600) * 12 + month - 1, 0).astype(np.intp)
    firsts = np.arange("1600-01", "2401-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days = firsts[months] + day - 1
    return np.where(valid & (days < firsts[months + 1]), days * DAY, np.nan)


def read_stamps(grid: Grid, column: int, cells: Cells, order: str | None) -> Stamps:
    """The column's stamps. `order` is that of day, month and year, where the cells leave it open."""
    parts: dict[str, Floats] = {}
    clock, offset = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    forms = [(shape, form) for shape in cells.shapes() if (form := date_form(shape.text))]
    has_date = any(form.has_date for _, form in forms)
    forms = [(shape, form) for shape, form in forms if form.has_date == has_date]
    for shape, form in forms:
        for name, value in _date_parts(shape, form).items():
            if name not in parts:
                parts[name] = np.full(len(cells), np.nan)
            parts[name][shape.rows] = value
        clock[shape.rows] = _time_of_day(shape, form)
        offset[shape.rows] = _offset(shape, form)
    interval = any(form.interval for _, form in forms)
    if _ends_of_intervals(clock, offset, [form for _, form in forms]):
        interval, offset = True, np.full(len(cells), np.nan)
    dotted = all(form.words.get("mark", ".") == "." for _, form in forms)
    dashed = any(form.words.get("mark") == "-" for _, form in forms)
    days = _days(grid, column, parts, clock, order, dotted, dashed) if has_date else 0.0
    named = {text.upper() for _, form in forms for name, text in form.words.items() if "zone" in name}
    if unclear := named - {*ABBREVIATIONS}:
        grid.warn(f"{min(unclear)} in the stamps does not name one time zone, so it is ignored.")
    return Stamps(
        days + clock,
        offset,
        has_date=has_date,
        has_clock=any("hour" in form.spans for _, form in forms),
        has_year=all("year" in form.spans or "c" in form.spans for _, form in forms),
        interval=interval,
        zone=zone_in(" ".join(sorted(named))) if np.isnan(offset).any() else None,
        ending=not interval and bool((clock == DAY).any() and not (clock == 0).any()),
    )


def _date_parts(shape: Shape, form: DateForm) -> dict[str, Floats | float]:
    if not form.has_date:
        return {}
    parts: dict[str, Floats | float] = {"year": YEARLESS, "month": np.nan, "day": 1}
    for name in ("year", "month", "day", "a", "b", "c"):
        if name in form.spans:
            parts[name] = shape.integer(form.spans[name])
    if "name" in form.words:
        parts["month"] = _month(form.words["name"]) or np.nan
    return parts


def _time_of_day(shape: Shape, form: DateForm) -> Floats:
    days, hour, minute, second, fraction = (
        shape.integer(form.spans.get(name, (0, 0)))
        for name in ("days", "hour", "minute", "second", "fraction")
    )
    valid = (minute < 60) & (second <= 60)
    if "half" in form.words:
        valid &= (hour <= 12) | (form.words["half"] == "p")
        hour = hour % 12 + 12 * (form.words["half"] == "p")
    first, after = form.spans.get("fraction", (0, 0))
    clock = days * DAY + hour * 3600 + minute * 60 + second + fraction / 10 ** (after - first)
    return np.where(valid & ((clock < DAY + 3600) | (not form.has_date)), clock, np.nan)


def _offset(shape: Shape, form: DateForm) -> Floats | float:
    if "sign" not in form.words:
        return ABBREVIATIONS.get(form.words.get("zone", "").upper(), np.nan) * 3600
    size = shape.integer(form.spans["hours"]) * 3600 + shape.integer(form.spans.get("minutes", (0, 0))) * 60
    return size if form.words["sign"] == "+" else -size


def _ends_of_intervals(clock: Floats, offset: Floats, forms: list[DateForm]) -> bool:
    """Whether what follows the dash in "2024-01-01 05:00-06:00" moves with the clock, as no offset does."""
    if not forms or any(form.words.get("sign") != "-" for form in forms):
        return False
    lengths = ((-offset - clock) % DAY)[~np.isnan(clock)]
    return len(np.unique(offset[~np.isnan(clock)])) > 1 and bool(np.mean(lengths == np.median(lengths)) > 0.9)


def on_the_minute(seconds: Floats, decimals: int = 3) -> Floats:
    """A few decimals of a day or an hour miss the whole minute."""
    minutes = np.round(seconds / 60) * 60
    is_near = np.nanmax(np.abs(seconds - minutes), initial=0) < 5
    is_apart = len(np.unique(minutes)) == len(np.unique(seconds))
    return minutes if is_near and is_apart else np.round(seconds, decimals)


def full_year(year: Floats) -> Floats:
    return np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)


def _days(
    grid: Grid,
    column: int,
    parts: dict[str, Floats],
    clock: Floats,
    order: str | None,
    dotted: bool,
    dashed: bool,
) -> Floats:
    plain = midnights(full_year(parts["year"]), parts["month"], parts["day"])
    if "a" not in parts:
        return plain
    a, b = parts["a"], parts["b"]
    c = np.where(np.isnan(parts["c"]), parts["year"], parts["c"]) if "c" in parts else parts["year"]
    orders = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    readings = {
        name: np.where(np.isnan(a), plain, midnights(full_year(year), month, day))
        for name, (year, month, day) in orders.items()
        if name != "ymd" or "c" in parts
    }
    if stated := order or _order_in(grid.headers[column] + " " + grid.units.get(column, "")):
        return readings.get(stated, plain)
    failures = {name: int(np.isnan(days).sum()) for name, days in readings.items()}
    fit = {name: days for name, days in readings.items() if failures[name] == min(failures.values())}
    if len(fit) > 1 and all(
        np.array_equal(d, next(iter(fit.values())), equal_nan=True) for d in fit.values()
    ):
        return next(iter(fit.values()))
    by_dots = dotted and {"dmy", "mdy"} <= {*fit} and _keep_to_dots(grid, fit, clock, a)
    even = _only_even({name: days + clock for name, days in fit.items()})
    days_run_last = not even and _days_run_last(fit)
    if (
        days_run_last and np.mean(np.diff(fit["ymd"]) == 0) >= 0.5
    ):  # many rows on each day, not one day a year
        even = "ymd"
    is_yearly = np.all((a == 1) & (b == 1)) or np.all((a + b == 43) & (np.minimum(a, b) == 12))
    if not even and not dashed and len(fit) > 1 and (is_yearly or not days_run_last):
        fit.pop("ymd", None)
    if even:
        words = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[even]
        text = f"dates are read {words}, because only that puts the rows in order. `date_order` overrides it."
        grid.note(text)
    is_settled = bool(even) or len(fit) == 1
    grid.shown["date_order"] = even or next(iter(fit)) if is_settled and not by_dots else None
    if is_settled:
        return fit[even or next(iter(fit))]
    first, second = list(fit.values())[:2]
    row = int(np.argmax((first != second) & ~np.isnan(a)))
    raise grid.fault(
        f"{grid.cell(column, row)} is ambiguous: no date in the file tells the day from the month. "
        f"Give {' or '.join(f'date_order={name!r}' for name in fit)} (d is day, m month, y year).",
        row,
    )


def _keep_to_dots(grid: Grid, fit: dict[str, Floats], clock: Floats, first: Floats) -> bool:
    """No country puts the month first with dots, but some programs do. Gives whether a doubt remains."""
    even = _only_even({name: fit[name] + clock for name in ("dmy", "mdy")})
    has_points = grid.decimal == "."  # which those who write the day first with dots rarely have
    if even == "mdy" and has_points and np.any(first != 1):  # not the first day of each month
        return False
    del fit["mdy"]
    if even != "dmy":
        tell = grid.warn if even or has_points else grid.note
        tell("dates with dots are read day first. If the month comes first, give date_order='mdy'.")
    return even != "dmy"


def _days_run_last(readings: dict[str, Floats]) -> bool:
    """Whether dates such as 24/03/14, 24/03/15 follow day by day with the year first, else year by year."""
    if "ymd" not in readings or len(readings) < 2:
        return False
    steps = np.abs(np.diff(readings["ymd"]))
    return bool((steps > 0).any() and np.median(steps[steps > 0]) <= 7 * DAY)


def _order_in(header: str) -> str | None:
    """The order that a header such as "Date (MM/DD/YYYY)" states."""
    for order, pattern in {
        "dmy": r"(dd|tt|jj)\Wmm\W[yja]",
        "mdy": r"mm\Wdd\Wy",
        "ymd": r"yy\Wmm\Wdd",
    }.items():
        if re.search(pattern, header.lower()):
            return order
    return None


def _only_even(readings: dict[str, Floats]) -> str | None:
    """The one reading in which the rows are evenly spaced, if every other has great leaps."""
    leaps = {}
    for name, wall in readings.items():
        spacing = np.diff(np.unique(wall[~np.isnan(wall)]))
        leaps[name] = spacing.max() / np.median(spacing) if spacing.size > 1 else 1.0
    ranked = sorted(leaps, key=leaps.__getitem__)
    return ranked[0] if len(ranked) > 1 and leaps[ranked[1]] > 10 * leaps[ranked[0]] else None
