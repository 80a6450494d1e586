"""The forecasters as components: they learn from what they measure while the system runs."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from controllers.forecast.days import HOUR, Array, dated
from controllers.forecast.forecaster import Forecaster
from controllers.forecast.kinds import method_name
from controllers.forecast.saved import Fitted, Quantity, Task
from cosim import Input, Model, Output, Parameter, Series, SetupError

_METHODS = ("default", "regression", "network", "yesterday", "last-week")
_ABSOLUTE_ZERO = -273.15
_LONGEST_DAY = 25  # hours


class _HourlyForecaster(Model):
    sampled = True
    _default_sources: ClassVar[dict[str, str]] = {"time": "clock.unix"}
    _kind: ClassVar[str]
    _target: ClassVar[Quantity]

    method: str = Parameter("default", choices=_METHODS, description="Forecasting method")
    timezone: str = Parameter("", description="Zone of the local days; if empty, the history's or UTC")
    horizon: int = Parameter(24, "h", min=1, max=48, description="Length of `ahead`, set at construction")
    refit_days: int = Parameter(0, "d", min=0, description="Days between fits; 0 is the method's own")
    saved: Path | None = Parameter(None, description="A model.json of `cosim forecast` to start from")
    history: Path | None = Parameter(
        None, description="FILE#COLUMN, of which the part before the run is used"
    )
    time: float = Input(0.0, "s", description="Unix time")
    fitted: bool = Output(False, "1", description="Whether a fitted model, not a baseline, made the forecast")

    ahead: list[float]
    forecast: float
    mae: float

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self.ahead = [0.0] * self.horizon
        self._remembered: dict[str, Series] = {}

    def initialize(self) -> None:
        if len(self.ahead) != self.horizon:
            raise SetupError(f"Give horizon at construction: {type(self).__name__}(horizon={self.horizon}).")
        if self.history:
            self._remember(**{self._kind: _read(self.history)})
        self._forecaster = self._new_forecaster()
        self._errors, self._relative_errors = _Mean(), _Mean()
        self._replay(round(self.time, 3))
        self._hours: list[float] = []  # issued at the first step, when the inputs have settled
        self.ahead = [self._read_now()[0]] * self.horizon
        self.forecast = self.ahead[0]

    def step(self, t: float, dt: float) -> None:
        now = round(self.time, 3)
        readings = self._read_now()
        if now < self._day.starts[0]:
            raise ValueError(f"time went back to {now:.0f} s. Connect it to a rising Unix time.")
        if now >= self._day.end or not self._hours:
            self._begin_day(now, readings[0])
        since_midnight = now - self._midnight
        hour = int(since_midnight // HOUR)
        self.ahead = self._hours[hour : hour + self.horizon]
        self.forecast = self.ahead[0]
        for counted in self._samples[hour : max(hour + 1, int((since_midnight + dt) // HOUR))]:
            for mean, reading in zip(counted, readings, strict=True):
                mean.add(reading)
        error = abs(self.forecast - readings[0])
        self.mae = self._errors.add(error)
        if readings[0]:
            self._relative_errors.add(error / abs(readings[0]))

    def _read_now(self) -> list[float]:
        """The target, then the measured inputs."""
        raise NotImplementedError

    def _available(self) -> tuple[tuple[Quantity, ...], tuple[Quantity, ...]]:
        """The measured and the known inputs that are connected."""
        raise NotImplementedError

    def _published(self) -> list[float]:
        """The known input, from the present hour on."""
        return []

    def _remember(self, **series: Series | None) -> None:
        self._remembered |= {name: dated(one) for name, one in series.items() if one is not None}

    def _new_forecaster(self) -> Forecaster:
        task = Task(self._kind, self.method, self.timezone, self._target, *self._available())
        if self.saved:
            fitted = Fitted.open(self.saved)
            needed = fitted.task  # an input that it does not need is left unread
            task = replace(
                task, measured=task.measured[: len(needed.measured)], known=task.known[: len(needed.known)]
            )
            return Forecaster(fitted.task_for(task, self.saved), self.refit_days, fitted)
        history = self._remembered.get(self._kind)
        zone = self.timezone or (history and history.timezone) or "UTC"
        return Forecaster(
            replace(task, method=method_name(self._kind, self.method), timezone=zone), self.refit_days
        )

    def _replay(self, now: float) -> None:
        """Take in what was remembered of the time before `now`, and open the present day."""
        forecaster, calendar = self._forecaster, self._forecaster.calendar
        today = calendar.date_of(now)
        history = self._remembered.get(self._kind)
        days = calendar.days(min(calendar.date_of(history.begin), today) if history else today, today)

        def recalled(quantity: Quantity, name: str) -> list[Array]:
            if name not in self._remembered:
                return [np.full(len(day.starts), np.nan) for day in days]
            series = self._remembered[name].to(quantity.unit)
            return calendar.means(
                replace(series, values=np.where(series.seconds < now, series.values, np.nan)), days
            )

        task = forecaster.task
        columns = [recalled(self._target, self._kind), *(recalled(q, q.name) for q in task.measured)]
        known = [recalled(quantity, quantity.name) for quantity in task.known]
        for i, day in enumerate(days[:-1]):
            forecaster.open_day(day, [column[i] for column in known])
            forecaster.close_day(day, columns[0][i], [column[i] for column in columns[1:]])
        self._day = days[-1]
        self._samples = [
            [_Mean(value) for value in hour] for hour in zip(*(c[-1] for c in columns), strict=True)
        ]

    def _begin_day(self, now: float, reading: float) -> None:
        forecaster, calendar = self._forecaster, self._forecaster.calendar
        is_open = bool(self._hours)
        while now >= self._day.end:
            if not is_open:
                self._open(now)
            values, *measured = np.array([[mean.value for mean in hour] for hour in self._samples]).T
            forecaster.close_day(self._day, values, measured)
            self._day, is_open = calendar.day(self._day.date + timedelta(1)), False
            self._samples = [[_Mean() for _ in range(1 + len(measured))] for _ in self._day.starts]
        self._open(now)
        self._midnight = float(self._day.starts[0])
        days = [self._day]
        while sum(len(day.starts) for day in days[1:]) < self.horizon - 1:
            days.append(calendar.day(days[-1].date + timedelta(1)))
        rows = forecaster.forecast(len(days)) or [np.full(calendar.slots, reading)] * len(days)
        self._hours = np.concatenate([row[day.slots] for row, day in zip(rows, days, strict=True)]).tolist()
        self.fitted = forecaster.fitted is not None and not forecaster.on_baseline

    def _open(self, now: float) -> None:
        hours = len(self._day.starts)
        gone = min(int((now - self._day.starts[0]) // HOUR), hours)
        published = np.array([*[np.nan] * gone, *self._published(), *[np.nan] * hours][:hours])
        self._forecaster.open_day(self._day, [published] * len(self._forecaster.task.known))


class LoadForecaster(_HourlyForecaster):
    """Day-ahead load forecast, issued at each local midnight from the hours before it."""

    _kind = "load"
    _target = Quantity("load", "kW")

    temperature_history: Path | None = Parameter(None, description="FILE#COLUMN, to go with `history`")
    load: float = Input(0.0, "kW", description="Load over the step that begins now")
    temperature: float = Input(_ABSOLUTE_ZERO, "degC", description="Air temperature; may be left unconnected")
    ahead: list[float] = Output(
        [0.0] * 24, "kW", description="Mean load in this clock hour and the next ones"
    )
    forecast: float = Output(0.0, "kW", description="Forecast for the present hour")
    mae: float = Output(0.0, "kW", description="Mean absolute error so far")
    mape: float = Output(0.0, "%", description="Mean absolute percentage error so far")

    def remember(self, load: Series, temperature: Series | None = None) -> None:
        """Give history before a run. Only the part that precedes the run is used."""
        self._remember(load=load, temperature=temperature)

    def initialize(self) -> None:
        if self.temperature_history:
            self._remember(temperature=_read(self.temperature_history))
        super().initialize()

    def step(self, t: float, dt: float) -> None:
        super().step(t, dt)
        self.mape = 100 * self._relative_errors.value if self._relative_errors.count else 0.0

    def _read_now(self) -> list[float]:
        return [self.load, self.temperature] if self._forecaster.task.measured else [self.load]

    def _available(self) -> tuple[tuple[Quantity, ...], tuple[Quantity, ...]]:
        return (Quantity("temperature", "degC"),) * (self.temperature > _ABSOLUTE_ZERO), ()


class PriceForecaster(_HourlyForecaster):
    """Day-ahead price forecast, issued at each local midnight from the hours before it."""

    _kind = "price"
    _target = Quantity("price", "EUR/MWh")

    price: float = Input(0.0, "EUR/MWh", description="Price over the step that begins now")
    load_forecast: list[float] = Input(
        [0.0] * _LONGEST_DAY,
        "MW",
        description="Published system load forecast by the hour; may be left unconnected",
    )
    ahead: list[float] = Output(
        [0.0] * 24, "EUR/MWh", description="Price in this clock hour and the next ones"
    )
    forecast: float = Output(0.0, "EUR/MWh", description="Forecast for the present hour")
    mae: float = Output(0.0, "EUR/MWh", description="Mean absolute error so far")

    def remember(self, price: Series, load_forecast: Series | None = None) -> None:
        """Give history before a run. Only the part that precedes the run is used."""
        self._remember(price=price, load_forecast=load_forecast)

    def _read_now(self) -> list[float]:
        return [self.price]

    def _available(self) -> tuple[tuple[Quantity, ...], tuple[Quantity, ...]]:
        return (), (Quantity("load_forecast", "MW"),) * any(self.load_forecast)

    def _published(self) -> list[float]:
        return self.load_forecast


class _Mean:
    def __init__(self, first: float = np.nan) -> None:
        self.count = int(first == first)
        self.total = first if self.count else 0.0

    def add(self, value: float) -> float:
        self.count += 1
        self.total += value
        return self.total / self.count

    @property
    def value(self) -> float:
        return self.total / self.count if self.count else np.nan


def _read(source: Path) -> Series:
    from cosim.series import read_series

    return read_series(str(source))
