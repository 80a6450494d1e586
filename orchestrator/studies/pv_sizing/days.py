"""The days to size for: their measured power, its quantiles and the demand, a quarter hour at a time."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from controllers.forecast import backtest, scores, sun
from controllers.forecast.days import DAY, Array, Calendar, Day, dated
from cosim import Series, SetupError

log = logging.getLogger("cosim.pv_sizing")

STEP = 900
QUANTILES = {"q05": 0.05, "q10": 0.1, "q90": 0.9, "q95": 0.95}
LEAST_TRAINING = 90 * DAY


@dataclass(frozen=True, eq=False)
class SolarDay:
    day: Day
    pv: Array
    quantiles: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Forecasts:
    days: Sequence[SolarDay]  # those with complete data
    calibration: Mapping[str, Mapping[str, float]]  # by method, the one in use first


def solar_calendar(pv: Series) -> Calendar:
    """Days in the data's time zone or, with none, from about the sun's midnight."""
    if dated(pv).timezone not in (None, "UTC"):
        return Calendar(str(pv.timezone), STEP)
    producing = pv.seconds[pv.values > 0]
    site = sun.estimated_site(pv, producing[0] + 28 * DAY) if len(producing) else None
    return Calendar(sun.solar_zone(site[1]) if site else "UTC", STEP)


def default_span(data: Mapping[str, Series]) -> tuple[float, float]:
    """The days with quantiles, if they are given. Else from a new year, or halfway, to the end."""
    pv = data["pv"]
    calendar = solar_calendar(pv)
    if own := [dated(data[name]) for name in QUANTILES if name in data]:
        begin = max(one.begin for one in (pv, *own))
        return math.ceil(begin / STEP) * STEP, min(one.end for one in (pv, *own))
    trained = calendar.date_of(pv.begin + LEAST_TRAINING)
    new_year = float(calendar.day(date(trained.year + 1, 1, 1)).starts[0])
    halfway = float(calendar.day(calendar.date_of((pv.begin + pv.end) / 2)).starts[0])
    return new_year if new_year + LEAST_TRAINING <= pv.end else max(halfway, pv.begin), pv.end


def days_within(calendar: Calendar, pv: Series, begin: float, end: float) -> list[Day]:
    """The days whose midnight is in the run, since a plan starts there."""
    if begin < pv.begin or end > pv.end + 1e-3:
        raise SetupError(
            f"{pv.source or 'pv'} covers {pv.moment(pv.begin)} to {pv.moment(pv.end)}, but the run needs "
            f"{pv.moment(begin)} to {pv.moment(end)}. Change --start or --stop."
        )
    if begin % STEP:
        raise SetupError(f"The run starts at {pv.moment(begin)}. Start it on a quarter hour, with --start.")
    touched = calendar.days(calendar.date_of(begin), calendar.date_of(end - 1e-3))
    if not (days := [day for day in touched if day.starts[0] >= begin]):
        raise SetupError(f"The run has no midnight in {calendar.timezone} to plan at. Run at least a day.")
    return days


def before(pv: Series, begin: float) -> Series:
    """The power before the run; all of it if that is less than a month."""
    past = pv.seconds < begin
    enough = len(np.unique(pv.seconds[past & (pv.values > 0)] // DAY)) >= 28
    return replace(pv, seconds=pv.seconds[past], values=pv.values[past]) if enough else pv


def forecast(
    data: Mapping[str, Series], calendar: Calendar, days: list[Day], method: str, site: sun.Site | None
) -> Forecasts:
    """The user's quantiles if there are any, else the forecaster's."""
    pv, begin = data["pv"], float(days[0].starts[0])
    seconds, actual = np.concatenate([day.starts for day in days]), np.concatenate(calendar.means(pv, days))
    if any(name in data for name in QUANTILES):
        methods = {"own quantiles": _own_quantiles(data, calendar, days)}
        site = sun.checked_site(pv, math.inf, site)
    else:
        neighbours = [series for role, series in data.items() if role.startswith("neighbour")]
        made = backtest(
            pv,
            "solar",
            start=begin,
            end=days[-1].end,
            method=method,
            timezone=calendar.timezone,
            measured=neighbours,
            site=site,
        )
        columns = [list(made.quantiles).index(level) for level in QUANTILES.values()]
        methods = {name: table[:, columns] for name, table in made.forecasts.items()}
        site = made.task.site or (0.0, 0.0)

    used = next(iter(methods.values()))
    lit = sun.daylight(seconds + STEP / 2, *site) & np.isfinite(used).all(axis=1)
    calibration = {
        name: scores.quantile_errors(actual[lit], dict(zip(QUANTILES.values(), table[lit].T, strict=True)))
        for name, table in methods.items()
    }
    actual = np.where(np.isnan(actual) & (used[:, -1] <= 0), 0.0, actual)  # a gap at night loses nothing
    edges = np.cumsum([len(day.starts) for day in days])[:-1]
    complete = [
        SolarDay(day, power, dict(zip(QUANTILES, table.T, strict=True)))
        for day, power, table in zip(days, np.split(actual, edges), np.split(used, edges), strict=True)
        if np.isfinite(power).all() and np.isfinite(table).all()
    ]
    return Forecasts(complete, calibration)


def daily_profile(series: Series, timezone: str) -> Array:
    """The mean of each quarter hour on the clock."""
    calendar = Calendar(timezone if series.dated else "UTC", STEP)
    days = calendar.days(calendar.date_of(series.begin), calendar.date_of(series.end - 1))
    means = calendar.means(replace(series, dated=True), days)
    whole = replace(days[0], slots=np.concatenate([day.slots for day in days]))
    profile = calendar.row(whole, np.concatenate(means))
    if np.isnan(profile).any():
        raise SetupError(
            f"{series.source or series.name} lacks some times of day. Give at least a whole day."
        )
    return profile


def demand_profile(demand: Series, pv: Series, calendar: Calendar, timezone: str) -> Array:
    """The mean day. A demand from other dates than the PV is taken as a profile from elsewhere."""
    same_site = demand.dated and demand.begin < pv.end and pv.begin < demand.end
    zone = timezone or demand.timezone or (calendar.timezone if same_site else "UTC")
    profile = daily_profile(demand, zone)
    if not timezone and not demand.synthetic:
        lowest, highest = (int(find(profile)) * STEP // 3600 for find in (np.argmin, np.argmax))
        log.log(
            logging.WARNING if 8 <= lowest <= 22 else logging.INFO,
            f"On the clock of {zone}, the mean demand is lowest at {lowest}:00 and highest at {highest}:00. "
            "If its own zone is another: --set site.demand_timezone=ZONE.",
        )
    return profile


def _own_quantiles(data: Mapping[str, Series], calendar: Calendar, days: list[Day]) -> Array:
    if missing := [name for name in QUANTILES if name not in data]:
        raise SetupError(f"Give all four quantiles or none. Add --data {missing[0]}=FILE#COLUMN.")
    pv = data["pv"]
    table = np.column_stack([np.concatenate(calendar.means(data[name], days)) for name in QUANTILES])
    if (crossed := np.argwhere(np.diff(table) < 0)).size:
        row, column = crossed[0]
        lower, upper = list(QUANTILES)[column : column + 2]
        when = pv.moment(np.concatenate([day.starts for day in days])[row])
        raise SetupError(f"{lower} is above {upper} at {when}. Check the columns, or sort each row.")
    return table
