"""Controllers that need the date or the hour read the run's clock, unless the user gives it."""

from dataclasses import replace

import numpy as np
import pytest

from controllers import CostDispatch, LoadForecaster, PriceForecaster, PriceMpc
from cosim import SetupError, System, Table
from cosim.assembly.equations import equations_hash
from cosim.assembly.fingerprint import EQUATIONS, FIRST_RELEASE, ROOT
from orchestrator.example_data import Calendar, synthetic_load


@pytest.mark.parametrize(
    ("kind", "port", "unit"), [(LoadForecaster, "load", "kW"), (PriceForecaster, "price", "EUR/MWh")]
)
def test_a_forecaster_with_no_time_connected_forecasts_as_one_that_has(kind, port, unit):
    measured = replace(synthetic_load(Calendar()), name="measured", unit=unit)

    def forecast(by_hand):
        system = System(step="1h")
        system.add(
            "site", Table([measured, replace(measured, name="unix", values=measured.seconds, unit="s")])
        )
        system.add("forecast", kind(method="yesterday"))
        system.connect("site.measured", f"forecast.{port}")
        if by_hand:
            system.connect("site.unix", "forecast.time")
        return system.run(start="2025-06-01", stop="3d").to_pandas()

    rows = forecast(by_hand=False)
    assert list(rows["forecast.forecast"]) == list(forecast(by_hand=True)["forecast.forecast"])
    assert np.allclose(rows["forecast.forecast"][48:72], rows["site.measured"][24:48])


def test_a_forecaster_in_a_run_with_no_dates_is_an_error():
    system = System(step="1h")
    system.add("forecast", LoadForecaster())
    with pytest.raises(SetupError, match="date"):
        system.run(stop="1d")


@pytest.mark.parametrize(
    "make", [CostDispatch, lambda **hour: PriceMpc(stored=0, room=0, max_power=0, efficiency=1, **hour)]
)
def test_the_hour_is_the_local_one_unless_it_is_set(make):
    def hours(**given):
        system = System(step="1h")
        system.add("m", make(**given))
        result = system.run(
            start="2025-06-01 22:00", timezone="Europe/Brussels", stop="3h", signals=["m.hour"]
        )
        return list(result.to_pandas()["m.hour"])

    assert hours() == [22, 23, 0, 1]
    assert hours(hour=5) == [5] * 4


@pytest.mark.parametrize("kind", [CostDispatch, LoadForecaster, PriceForecaster])
def test_runs_of_the_first_release_still_resume(kind):
    name = kind.__name__
    assert equations_hash(ROOT, kind.__module__, name) == FIRST_RELEASE[EQUATIONS + name]
