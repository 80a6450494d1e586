"""PV power as local days of quarter hours, each beside the quantiles that were forecast for it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from controllers.forecast import scores, sun
from controllers.forecast.backtest import backtest
from controllers.forecast.days import DAY, Array, Calendar, Day, dated
from cosim import Series, SetupError

_STEP = 900
_LEVELS = {"q05": 0.05, "q10": 0.1, "q90": 0.9, "q95": 0.95}
_LEAST_TRAINING = 90 * DAY

Calibration = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True, eq=False)
class SolarDay(Day):
    """A `date`: the `starts` of its quarter hours and its `end`, in Unix time, and their clock `slots`."""

    pv: Array
    quantiles: Mapping[str, Array]  # q05, q10, q90 and q95

    @property
    def complete(self) -> bool:
        return bool(np.isfinite([self.pv, *self.quantiles.values()]).all())


class SolarDays:
    """The days of a PV series: in its time zone or, with none, from about the sun's midnight.

    `quantiles` are forecasts of your own, named q05, q10, q90 and q95, in place of the forecaster's.
    """

    def __init__(self, pv: Series, quantiles: Mapping[str, Series] | None = None) -> None:
        self._pv, self._own = dated(pv), {name: dated(one) for name, one in (quantiles or {}).items()}
        if self._own and (missing := [name for name in _LEVELS if name not in self._own]):
            raise SetupError(f"Give all four quantiles or none. Add --data {missing[0]}=FILE#COLUMN.")
        self.timezone = pv.timezone or "UTC"
        producing = pv.seconds[pv.values > 0]
        if self.timezone == "UTC" and len(producing):
            site = sun.estimated_site(pv, producing[0] + 28 * DAY)
            self.timezone = sun.solar_zone(site[1]) if site else "UTC"
        self._calendar = Calendar(self.timezone, _STEP)

    def span(self) -> tuple[float, float]:
        """The time with quantiles, if they are given. Else from a new year, or halfway, to the end."""
        pv, calendar = self._pv, self._calendar
        if self._own:
            series = [pv, *self._own.values()]
            return math.ceil(max(one.begin for one in series) / _STEP) * _STEP, min(one.end for one in series)
        trained = calendar.date_of(pv.begin + _LEAST_TRAINING)
        new_year = float(calendar.day(date(trained.year + 1, 1, 1)).starts[0])
        halfway = float(calendar.day(calendar.date_of((pv.begin + pv.end) / 2)).starts[0])
        return new_year if new_year + _LEAST_TRAINING <= pv.end else max(halfway, pv.begin), pv.end

    def forecast(
        self,
        begin: float,
        end: float,
        *,
        method: str = "default",
        neighbours: Sequence[Series] = (),
        site: tuple[float, float] | None = None,
    ) -> tuple[list[SolarDay], Calibration]:
        """The days that begin from `begin` to `end`, and each method's scores, the one in use first."""
        days = self._days_within(begin, end)
        seconds = np.concatenate([day.starts for day in days])
        actual = np.concatenate(self._calendar.means(self._pv, days))
        if self._own:
            methods = {"own quantiles": self._own_quantiles(days)}
            site = sun.checked_site(self._pv, math.inf, site)
        else:
            made = backtest(
                self._pv,
                "solar",
                start=float(seconds[0]),
                end=days[-1].end,
                method=method,
                timezone=self.timezone,
                measured=neighbours,
                site=site,
            )
            columns = [list(made.quantiles).index(level) for level in _LEVELS.values()]
            methods = {name: table[:, columns] for name, table in made.forecasts.items()}
            site = made.task.site or (0.0, 0.0)

        used = next(iter(methods.values()))
        lit = sun.daylight(seconds + _STEP / 2, *site) & np.isfinite(used).all(axis=1)
        calibration = {
            name: scores.quantile_errors(actual[lit], dict(zip(_LEVELS.values(), table[lit].T, strict=True)))
            for name, table in methods.items()
        }
        actual = np.where(np.isnan(actual) & (used[:, -1] <= 0), 0.0, actual)  # a gap at night loses nothing
        edges = np.cumsum([len(day.starts) for day in days])[:-1]
        return [
            SolarDay(**vars(day), pv=power, quantiles=dict(zip(_LEVELS, table.T, strict=True)))
            for day, power, table in zip(days, np.split(actual, edges), np.split(used, edges), strict=True)
        ], calibration

    def mean_day(self, series: Series, timezone: str | None = None) -> Array:
        """The mean of a series in each clock slot: in `timezone`, or else in the zone of these days."""
        calendar = Calendar((timezone or self.timezone) if series.dated else "UTC", _STEP)
        days = calendar.days(calendar.date_of(series.begin), calendar.date_of(series.end - 1))
        means = calendar.means(replace(series, dated=True), days)
        whole = replace(days[0], slots=np.concatenate([day.slots for day in days]))
        profile = calendar.row(whole, np.concatenate(means))
        if np.isnan(profile).any():
            raise SetupError(
                f"{series.source or series.name} lacks some times of day. Give at least a whole day."
            )
        return profile

    def _days_within(self, begin: float, end: float) -> list[Day]:
        pv, calendar = self._pv, self._calendar
        if begin < pv.begin or end > pv.end + 1e-3:
            raise SetupError(
                f"{pv.source or 'pv'} covers {pv.moment(pv.begin)} to {pv.moment(pv.end)}, but the run needs "
                f"{pv.moment(begin)} to {pv.moment(end)}. Change --start or --stop."
            )
        if begin % _STEP:
            raise SetupError(
                f"The run starts at {pv.moment(begin)}. Start it on a quarter hour, with --start."
            )
        touched = calendar.days(calendar.date_of(begin), calendar.date_of(end - 1e-3))
        if not (days := [day for day in touched if day.starts[0] >= begin]):
            raise SetupError(f"The run has no midnight in {self.timezone} to plan at. Run at least a day.")
        return days

    def _own_quantiles(self, days: list[Day]) -> Array:
        table = np.column_stack([np.concatenate(self._calendar.means(self._own[q], days)) for q in _LEVELS])
        if (crossed := np.argwhere(np.diff(table) < 0)).size:
            row, column = crossed[0]
            lower, upper = list(_LEVELS)[column : column + 2]
            when = self._pv.moment(np.concatenate([day.starts for day in days])[row])
            raise SetupError(f"{lower} is above {upper} at {when}. Check the columns, or sort each row.")
        return table
