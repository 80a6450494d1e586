"""Forecast each day of a series from the days before it."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import TYPE_CHECKING

import numpy as np

from controllers.forecast import scores, sun
from controllers.forecast.days import DAY, Array, Calendar, Day, dated
from controllers.forecast.forecaster import Forecaster
from controllers.forecast.kinds import kind_named, method_name
from controllers.forecast.saved import Fitted, Quantity, Task
from cosim import Series, SetupError
from cosim.series.zones import zone_named

if TYPE_CHECKING:
    import pandas as pd

Start = float | str | date | None


@dataclass(frozen=True, eq=False)
class Backtest:
    """Forecasts beside what happened, a row an interval."""

    task: Task
    seconds: Array  # Unix time at the start of each interval
    actual: Array  # NaN at gaps
    forecasts: Mapping[str, Array]  # by method, the chosen one first; for solar, a column a quantile
    model: Fitted | None  # the first fit

    @property
    def quantiles(self) -> dict[float, Array]:
        """By level, for solar power."""
        chosen = self.forecasts[self.task.method]
        return {level: chosen[:, i] for i, level in enumerate(kind_named(self.task.kind).levels)}

    @property
    def forecast(self) -> Array:
        """The chosen method's forecast; for solar power, its median."""
        return self.quantiles.get(0.5, self.forecasts[self.task.method])

    def to_pandas(self) -> "pd.DataFrame":
        """The columns of forecast.csv: `time`, `actual`, `forecast`, and for solar power `q05` to `q95`."""
        actual = Series("actual", self.seconds, self.actual, dated=True, timezone=self.task.timezone)
        quantiles = {scores.quantile_name(level): values for level, values in self.quantiles.items()}
        return actual.to_pandas().reset_index().assign(forecast=self.forecast, **quantiles)

    def scores(self) -> dict[str, dict[str, float]]:
        """Each method's errors over the same measured intervals; for solar power, those in daylight."""
        kind = kind_named(self.task.kind)
        if self.task.site is None:
            return {name: scores.errors(self.actual, made) for name, made in self.forecasts.items()}
        lit = sun.daylight(self.seconds + kind.step / 2, *self.task.site)
        return {
            name: scores.quantile_errors(self.actual[lit], dict(zip(kind.levels, made[lit].T, strict=True)))
            for name, made in self.forecasts.items()
        }


def backtest(
    history: Series,
    kind: str = "load",
    *,
    start: Start = None,
    end: float | None = None,
    method: str = "default",
    timezone: str | None = None,
    measured: Sequence[Series] = (),
    known: Sequence[Series] = (),
    site: tuple[float, float] | None = None,
    refit_days: float = 0,
    saved: str | os.PathLike[str] | None = None,
    baselines: bool = True,
) -> Backtest:
    """Forecast each local day from `start` (a date or Unix time) to `end` (Unix time) at its midnight.

    `kind` is "load", "price" or "solar". `measured` inputs, such as temperature, are used up to that
    midnight. `known` inputs are taken to be published by then, and are used for the day itself too.
    `refit_days` of 0 is the method's own interval, and `math.inf` fits once. `site` is a solar array's
    latitude and longitude. `saved` is a model.json to start from.
    """
    if any(one.fingerprint() == history.fingerprint() for one in known):
        raise SetupError(f"{history.name} is what is forecast, so it cannot be a known input. Leave it out.")
    inputs = tuple(map(Quantity.of, measured)), tuple(map(Quantity.of, known))
    task = Task(kind, method, timezone or "", Quantity.of(dated(history)), *inputs, site)
    if site and not (abs(site[0]) <= 90 and abs(site[1]) <= 180):
        raise SetupError(f"No site is at {site}. Give a latitude within ±90° and a longitude within ±180°.")
    fitted = Fitted.open(saved) if saved else None
    task = fitted.task_for(task, saved) if fitted and saved else _completed(task, history, start)
    forecasters = {task.method: Forecaster(task, refit_days, fitted)}
    for name in kind_named(kind).baselines if baselines else ():
        forecasters.setdefault(name, Forecaster(replace(task, method=name, measured=(), known=())))
    chosen = forecasters[task.method]
    calendar = chosen.calendar
    days = calendar.days(
        calendar.date_of(history.begin), calendar.date_of(min(end or math.inf, history.end) - 1e-3)
    )
    first = calendar.date_of(_instant(start, task.timezone, history))
    if not days or not days[0].date <= first <= days[-1].date:
        raise SetupError(
            f"{history.source or history.name} runs from {history.moment(history.begin)} to "
            f"{history.moment(history.end)}, so it cannot be forecast from {first}. Choose a day within it."
        )
    values = calendar.means(history, days)
    measured_by_day, known_by_day = (
        [_input(calendar, s, days) for s in group] for group in (measured, known)
    )
    made: dict[str, list[Array]] = {name: [] for name in forecasters}
    for i, day in enumerate(days):
        for name, forecaster in forecasters.items():
            forecaster.open_day(day, [column[i] for column in known_by_day if forecaster is chosen])
            if day.date >= first:
                rows = forecaster.forecast() or [_flat(values[i], kind)]
                made[name].append(rows[0][day.slots])
            forecaster.close_day(
                day, values[i], [column[i] for column in measured_by_day if forecaster is chosen]
            )
        fitted = fitted or chosen.fitted
    tested = slice((first - days[0].date).days, None)
    seconds, actual = np.concatenate([day.starts for day in days[tested]]), np.concatenate(values[tested])
    return Backtest(
        task, seconds, actual, {name: np.concatenate(rows) for name, rows in made.items()}, fitted
    )


def day_ahead(
    history: Series,
    kind: str = "load",
    *,
    start: Start = None,
    method: str = "default",
    timezone: str | None = None,
    temperature: Series | None = None,
    known: Sequence[Series] = (),
    refit_days: float = 0,
) -> Series:
    """The forecast of `backtest` as a series. The first day, with no past, is flat at its first value."""
    made = backtest(
        history,
        kind,
        start=start,
        method=method,
        timezone=timezone,
        measured=[temperature] if temperature else [],
        known=known,
        refit_days=refit_days,
        baselines=False,
    )
    return replace(
        history,
        name=f"{history.name}_forecast",
        seconds=made.seconds,
        values=made.forecast,
        timezone=made.task.timezone,
        interpolation="hold",
    )


def _completed(task: Task, history: Series, start: Start) -> Task:
    """With the method, site and time zone that were left to their defaults."""
    zone, site = task.timezone or history.timezone or "UTC", None
    if task.kind == "solar":
        before = _instant(start, zone, history) - DAY  # a day early, as the zone may not be settled yet
        site = sun.checked_site(history, before, task.site)
        if not task.timezone and zone == "UTC":
            zone = sun.solar_zone(site[1])
    return replace(task, method=method_name(task.kind, task.method), timezone=zone, site=site)


def _instant(start: Start, timezone: str, history: Series) -> float:
    if start is None:
        return history.begin
    if not isinstance(start, str | date):
        return float(start)
    try:
        moment = datetime.fromisoformat(start) if isinstance(start, str) else start
        moment = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
        instant = moment.replace(tzinfo=moment.tzinfo or zone_named(timezone)).timestamp()
        datetime.fromtimestamp(instant, zone_named(timezone))
    except (ValueError, OverflowError):
        raise SetupError(f"{start!r} is not a date. Write the first day to forecast as 2014-01-31.") from None
    return instant


def _input(calendar: Calendar, series: Series, days: list[Day]) -> list[Array]:
    means = calendar.means(series, days)
    if not any(np.isfinite(day).any() for day in means):
        raise SetupError(
            f"{series.source or series.name} has no values from {days[0].date} to {days[-1].date}. "
            "Give an input that covers those days, or leave it out."
        )
    return means


def _flat(values: Array, kind: str) -> Array:
    levels, step = kind_named(kind).levels, kind_named(kind).step
    return np.full((DAY // step, len(levels)) if levels else DAY // step, values[np.isfinite(values)][0])
