"""Which columns hold the parts of a date and time: by their names, or by the order they are listed in."""

import re
from collections.abc import Sequence

import numpy as np

from cosim.base.spelling import key
from cosim.series.sheet.headers import Heading
from cosim.series.sheet.values import Sheet

_PARTS = {
    "year": "year yr yyyy yy jahr annee an ano anno jaar ar",
    "month": "month mo mon mm monat mois mes mese maand",
    "day": "day dy dd tag jour dia giorno dag",
    "day of year": "doy dayofyear yday jday julianday",
    "hour": "hour hours hr hh h he hourending hourbeginning hourofday deliveryhour oprhr "
    "stunde heure heures hora ora uur timme godzina",
    "minute": "minute minutes min mi mn minuto minuut",
    "second": "second seconds sec ss sekunde",
    "period": "period settlementperiod tradingperiod sp periodo periode interval quarterhour halfhour ptu "
    "deliveryinterval cuarto",
}
PART_OF = {word: part for part, names in _PARTS.items() for word in names.split()}
_LETTERS = {"y": "year", "m": "month", "d": "day"}
_CLOCK = ("hour", "minute", "second")


def parts_by_name(headings: Sequence[Heading], columns: Sequence[int]) -> dict[str, int]:
    parts: dict[str, int] = {}
    for column in columns:
        name = re.sub(r"(utc|gmt|lst|cet|local)$", "", key(re.split(r"[(\[]", headings[column].name)[0]))
        part = "minute" if name == "mm" and "hour" in parts else PART_OF.get(name)
        if part and not (name == "h" and headings[column].unit):
            parts.setdefault(part, column)
    return parts


def date_among(sheet: Sheet, columns: Sequence[int]) -> Sequence[int]:
    """The first three in a row whose values are those of a date, with the year first or last."""

    def within(column: int, low: int, high: int) -> bool:
        has_unit = sheet.headings[column].unit and key(sheet.grid.headers[column]) not in PART_OF  # as MM has
        if has_unit or (values := sheet.read(column).numbers) is None:
            return False
        known = values[~np.isnan(values)]
        return bool(known.size and np.isin(known, np.arange(low, high + 1)).all())

    for place in range(len(columns) - 2):
        trio = columns[place : place + 3]
        for limits in (((1900, 2100), (1, 12), (1, 31)), ((1, 31), (1, 31), (1900, 2100))):
            if all(within(column, *limit) for column, limit in zip(trio, limits, strict=True)):
                return trio
    return []


def parts_by_order(sheet: Sheet, columns: Sequence[int], dated: bool) -> dict[str, int]:
    """For columns of numbers that the user lists: the date unless the rows are `dated`, then the clock."""
    if dated:
        return dict(zip(_CLOCK, columns, strict=False)) if len(columns) > 1 else {}
    values = [found for column in columns[:3] if (found := sheet.plain(column)) is not None]
    if len(values) < max(len(columns[:3]), 2):
        return {}
    low = [np.nanmin(found, initial=np.inf) for found in values]
    high = [np.nanmax(found, initial=-np.inf) for found in values]
    years = [place for place in range(len(values)) if low[place] >= 1600 and high[place] <= 2400]
    if order := sheet.options.date_order:
        date = [_LETTERS[letter] for letter in order]
    elif years[:1] == [0] and (high[1] > 12 or (len(values) > 2 and (low[2] < 1 or high[2] > 31))):
        date = ["year", "day of year"]
    elif years[:1] == [0]:
        date = ["year", "month", "day"]
    elif years == [2] and (high[0] > 12) != (high[1] > 12):
        date = ["day", "month", "year"] if high[0] > 12 else ["month", "day", "year"]
    elif len(values) > 2 and max(high[:2]) < 100:
        raise sheet.grid.fault(
            "the time columns do not show which of them is the year, the month and the day. Give "
            "date_order='ymd', date_order='dmy' or date_order='mdy', or name them in a header."
        )
    else:
        return {}
    return dict(zip([*date, *_CLOCK], columns, strict=False))
