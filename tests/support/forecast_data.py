"""Synthetic series for the forecasts' tests."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from cosim import Series


def instant(text, zone="UTC"):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp()


def series(name, begin, values, step=3600, unit=""):
    return Series(name, begin + step * np.arange(len(values)), values, unit, dated=True)


def load_and_temperature(days, begin="2021-03-01", zone="UTC", step=3600):
    """A load with a daily shape and low weekends, which follows the temperature of 24 hours before."""
    seconds = instant(begin, zone) + np.arange(0, 86400 * days, step)
    clocks = [datetime.fromtimestamp(second, ZoneInfo(zone)) for second in seconds]
    hour, weekend = np.array([(c.hour, c.weekday() >= 5) for c in clocks]).T
    random, a_day = np.random.default_rng(1), 86400 // step
    weather = np.repeat(random.normal(10, 3, days + 1), a_day)
    load = 900 + 200 * np.sin(hour / 24 * 2 * np.pi - 2) - 150 * weekend - 15 * weather[:-a_day]
    load += random.normal(0, 5, len(load))
    return series("load", seconds[0], load, step, "kW"), series(
        "air", seconds[0], weather[a_day:], step, "degC"
    )


def solar_power(days, begin="2021-02-01", latitude=40.0, longitude=0.0, seed=2):
    """Quarter-hourly power under clouds that change by the day and the quarter hour."""
    seconds = instant(begin) + np.arange(0, 86400 * days, 900)
    declination = -0.409 * np.cos(2 * np.pi * (seconds / 86400 + 10) / 365.25)
    angle, north = 2 * np.pi * ((seconds + 450) / 86400 + longitude / 360), np.radians(latitude)
    height = np.sin(north) * np.sin(declination) - np.cos(north) * np.cos(declination) * np.cos(angle)
    random = np.random.default_rng(seed)
    clouds = np.repeat(random.uniform(0.5, 1, days), 96) * random.uniform(0.5, 1, len(seconds))
    return series("pv", seconds[0], 4 * height.clip(0) * clouds, 900, "kW")


def changed_from(one, when, gaps=False):
    """The same series with another future."""
    noise = np.random.default_rng(3).uniform(0.2, 3, len(one.values))
    future = np.where(gaps & (noise > 2), np.nan, one.values * noise + 1)
    return replace(one, values=np.where(one.seconds >= when, future, one.values))


def with_gap(one, begin, end):
    return replace(one, values=np.where((one.seconds >= begin) & (one.seconds < end), np.nan, one.values))


def write(path, *columns):
    import pandas as pd

    names = {one.name: f"{one.name} [{one.unit}]" if one.unit else one.name for one in columns}
    pd.concat([one.to_pandas() for one in columns], axis=1).rename(columns=names).to_csv(path)
    return path
