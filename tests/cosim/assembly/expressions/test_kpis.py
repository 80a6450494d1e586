import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import Input, Model, Output, Result, Series, SetupError, System, Table


class Store(Model):
    setpoint: float = Input(0.0, "kW")
    power: float = Output(0.0, "kW")
    stored: float = Output(500.0, "kWh")

    def step(self, t, dt):
        self.power = self.setpoint
        self.stored -= self.power * dt / 3600


def trading(step="1h", prices=(10, 100, 10), asks=(0, 100, 0), hold=True, **connection):
    system = System(step)
    columns = [("price", prices, "EUR/MWh"), ("ask", asks, "kW")]
    span = len(asks) * 3600
    market = [Series(name, np.arange(len(x)) * span / len(x), x, unit) for name, x, unit in columns]
    system.add("market", Table(market, hold=hold))
    system.add("battery", Store(), native=False)
    system.connect("market.ask", "battery.setpoint", **connection)
    return system


def kpi(system, text, unit=None, **options):
    system.kpi("it", text, unit)
    result = system.run(**options)
    return result.kpis["it"], result.summary["units"]["it"]


@pytest.mark.parametrize("step", ["1h", "10min"])
@pytest.mark.parametrize("every", [None, "3h", "7min"])
def test_a_price_meets_the_power_of_its_own_step(step, every):
    assert kpi(trading(step), "integral(market.price * battery.power)", every=every) == (
        pytest.approx(10),
        "EUR",
    )


@pytest.mark.parametrize(
    ("text", "asked", "expected", "unit"),
    [
        ("integral(battery.power)", None, 100, "kWh"),
        ("integral(battery.setpoint)", "MWh", 0.1, "MWh"),
        ("mean(battery.power)", None, 100 / 3, "kW"),
        ("maximum(market.ask - battery.power)", "W", 0, "W"),
        ("maximum(battery.stored)", None, 500, "kWh"),
        ("minimum(battery.stored)", None, 400, "kWh"),
        ("integral(battery.power > 0)", None, 1, "h"),
        ("mean(market.price == 10)", "%", 200 / 3, "%"),
        ("1 - battery.stored / integral(5 * market.ask)", None, 0.2, "1"),
        ("integral(market.price * battery.power) / integral(battery.power)", "EUR/MWh", 100, "EUR/MWh"),
        ("battery.stored * 0.2[EUR/kWh]", None, 80, "EUR"),
    ],
)
def test_values_and_units(text, asked, expected, unit):
    value, found = kpi(trading(), text, asked, every="3h")
    assert (value, found) == (pytest.approx(expected), unit)


def test_extremes_take_in_the_start_and_the_stop():
    assert kpi(trading(asks=(100, 100, 100)), "maximum(battery.stored)")[0] == 500
    assert kpi(trading(asks=(100, 100, 100)), "minimum(battery.stored)")[0] == 200


def test_a_table_is_followed_row_by_row_within_a_longer_step():
    system = trading(prices=(10, 30, 100, 300, 0, 0), asks=(100, 100, 0))
    assert kpi(system, "integral(market.price * battery.power)")[0] == pytest.approx(22)
    assert kpi(system, "maximum(market.price)")[0] == 300


@pytest.mark.parametrize("step", ["7min", "10min", "20min", "45min", "3h"])
def test_held_prices_and_tariff_hours_count_for_their_true_time_at_any_step(step, caplog):
    prices = (10, 30, 100, 300, 0, 5, 7, 90, 1, 2, 3, 50)
    system = trading(step, prices, asks=(60, 60, 60))
    system.add("reader", Store(), native=False)
    system.connect("market.price", "reader.setpoint", convert=False)
    system.kpi("cost", "integral(market.price * battery.power)")
    system.kpi("dear", "integral(market.price > 50[EUR/MWh])")
    system.kpi("day", "integral(0.5 <= clock.hour < 2.25)")
    assert system.run().kpis == pytest.approx({"cost": 0.015 * sum(prices), "dear": 0.75, "day": 1.75})
    assert "no unit" not in caplog.text


def test_a_curved_function_of_an_interpolated_column():
    system = trading(prices=(-100, 100, -100), hold=False)
    assert kpi(system, "mean(max(market.price, 0))", stop="2h")[0] == pytest.approx(25)
    assert kpi(system, "mean(market.price**2)", stop="2h")[0] == pytest.approx(1e4 / 3, rel=2e-3)


@settings(max_examples=30)
@given(
    st.lists(st.floats(-100, 100), min_size=4, max_size=4),
    st.sampled_from([3600, 900, 1000]),
    st.sampled_from([None, "mean"]),
    st.integers(5000, 10800),
    st.booleans(),
)
def test_the_balance_closes_for_an_interpolated_column(asks, step, reduce, stop, kernel):
    system = trading(step, asks, asks, hold=False, reduce=reduce)
    system.kpi("given", "integral(market.ask)")
    system.kpi("error", "500 - battery.stored - given")
    system.kpi("unread", "integral(market.price)", "EUR*h/MWh")
    kpis = system.run(stop, every=777, kernel=kernel).kpis
    assert kpis["error"] == pytest.approx(0, abs=1e-9)
    hours = np.union1d([0, 1, 2, 3], [stop / 3600])
    hours = hours[hours <= stop / 3600]
    assert kpis["unread"] == pytest.approx(np.trapezoid(np.interp(hours, range(4), asks), hours), abs=1e-9)


def test_an_input_counts_as_its_slower_component_got_it():
    system = trading("1h", asks=(0, 100, 0, 0))
    system.add("slow", Store(), step="2h", native=False)
    system.connect("battery.power", "slow.setpoint")
    system.kpi("error", "integral(slow.setpoint) - integral(slow.power)")
    system.kpi("energy", "integral(slow.setpoint)")
    assert system.run().kpis == {"error": 0, "energy": 200}


def test_a_kpi_without_a_value_warns_and_keeps_the_others(caplog):
    system = trading()
    system.kpi("ratio", "mean(market.ask / battery.power)")
    system.kpi("left", "battery.stored")
    assert system.run().kpis == {"ratio": None, "left": 400}
    assert "The KPI ratio has no finite value" in caplog.text


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("integral(battery.power)", "kW", "KPI it: .* is in kWh, which cannot be converted to kW"),
        ("integral(mean(battery.power))", None, "cannot hold another result"),
        ("2 * it", None, "defined by itself"),
        ("fule", None, "no KPI or component 'fule'"),
        ("battery.powr", None, "Did you mean 'power'"),
    ],
)
def test_refusals(text, unit, message):
    with pytest.raises(SetupError, match=message):
        kpi(trading(), text, unit)


class Stopper(Model):
    def step(self, t, dt):
        if t == 7200:
            signal.raise_signal(signal.SIGINT)


def test_a_resumed_run_gives_the_same_kpis_and_a_changed_one_is_refused(tmp_path):
    system = trading("10min")
    system.add("stopper", Stopper(), native=False)
    system.kpi("sales", "integral(market.price * battery.setpoint)")
    system.kpi("peak", "maximum(battery.power)")
    with pytest.raises(KeyboardInterrupt):
        system.run(out=tmp_path, report=False)
    changed = system.with_values({})
    changed.kpi("peak", "minimum(battery.power)")
    with pytest.raises(SetupError, match="have changed: KPIs"):
        changed.run(out=tmp_path, resume=True, report=False)
    system.run(out=tmp_path, resume=True, report=False)
    assert Result.open(tmp_path).kpis == pytest.approx({"sales": 10, "peak": 100})
