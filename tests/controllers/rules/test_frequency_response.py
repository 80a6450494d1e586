"""Against closed forms. With no secondary control, a load step dP settles at -dP / stiffness."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.signal import step as step_response

from controllers import FrequencyDroop, LoadShedding
from cosim import CosimError, SetupError, System
from cosim.export.native import remembering_translations
from fmus import GridBalance, GridFrequency, IdealStorage, LiIonBattery

RATING, LOAD = 2000.0, 1000.0
STIFFNESS = RATING * (1 + 1 / 0.04) / 50  # kW/Hz, of the default damping and governor droop


@pytest.fixture(autouse=True, scope="module")
def translated_once():
    with remembering_translations():
        yield


def with_droop(droop, store, jump, step="0.01s", nominal=50.0):
    system = System(step=step)
    machine = {"restoration": 0, "nominal": nominal, "base_power": 1.0000001 * RATING}
    system.add("grid", GridBalance(model_frequency=True, load=LOAD, machine=machine))
    system.add("droop", droop, native=True)
    system.add("store", store)
    system.connect("grid.frequency", "droop.frequency")
    system.connect("store.max_power", "droop.max_power")
    system.connect("droop.setpoint", "store.setpoint")
    system.connect("store.power", "grid.battery")
    system.schedule("grid.load", at="1s", set=LOAD + jump)
    return system.run(stop="60s", every="60s").final


def battery(max_power=500.0):
    return LiIonBattery(capacity=2 * max_power, max_power=max_power, lag=0.1)


@settings(max_examples=20)
@given(
    jump=st.floats(-400, 400),
    droop=st.floats(0.01, 0.1),
    deadband=st.sampled_from([0.0, 0.02, 0.2]),
    max_power=st.sampled_from([20.0, 500.0]),
)
def test_the_frequency_settles_where_governor_load_and_store_share_the_step(jump, droop, deadband, max_power):
    final = with_droop(FrequencyDroop(droop=droop, deadband=deadband), battery(max_power), jump)
    gain = max_power / (droop * 50)
    from_store = np.sign(jump) * np.clip(
        gain * (abs(jump) - STIFFNESS * deadband) / (STIFFNESS + gain), 0, max_power
    )
    assert final["store.power"] == approx(from_store, abs=1e-4)
    assert final["grid.frequency"] == approx(50 - (jump - final["store.power"]) / STIFFNESS, abs=1e-6)


def test_the_nadir_is_that_of_the_transfer_function():
    """An instant store adds its gain to the damping."""
    damping = 1 + 500 / 0.04 / RATING
    system = ([0.5, 1], np.polyadd(np.polymul([4, damping], [0.5, 1]), [1 / 0.04]))
    _, response = step_response(system, T=np.linspace(0, 5, 5001))
    store = IdealStorage(capacity=1000, max_power=500, initial_soc=0.5)
    final = with_droop(FrequencyDroop(), store, 300, step="0.001s")
    assert 50 - final["grid.nadir"] == approx(50 * 300 / RATING * response.max(), rel=1e-3)


def test_a_schedule_and_the_response_together_stay_within_the_rating():
    for frequency, setpoint in [(50, 80), (51, 30), (49, 100)]:
        droop = FrequencyDroop(frequency=frequency, max_power=100, schedule=80)
        droop.step(0, 0.1)
        assert droop.setpoint == approx(setpoint)


def test_a_long_step_warns_and_a_wrong_nominal_frequency_is_an_error(caplog):
    with_droop(FrequencyDroop(), battery(), 100, step="1s")
    assert "reads the frequency only every 1 s" in caplog.text
    with pytest.raises(CosimError, match="starts at 60 Hz, but the settings are for about 50 Hz"):
        with_droop(FrequencyDroop(), battery(), 100, nominal=60)
    final = with_droop(FrequencyDroop(nominal=60), battery(), 100, nominal=60)
    assert final["grid.frequency"] == approx(60 - 100 / (STIFFNESS * 50 / 60 + 500 / 2.4))


def overloaded(relay, demand, *, restoration=30.0, until=None, stop="200s"):
    system = System(step="0.02s")
    system.add("grid", GridFrequency(restoration=restoration))
    system.add("relay", relay, native=True)
    system.connect("grid.frequency", "relay.frequency")
    system.connect("relay.load", "grid.demand")
    system.schedule("relay.demand", at="1s", until=until, set=demand)
    return system.run(stop=stop, every="0.02s")


@pytest.mark.parametrize(("demand", "stages"), [(2000, 0), (2150, 1), (2350, 2), (2600, 3)])
def test_shedding_stops_at_the_first_stage_that_ends_an_overload(demand, stages):
    final = overloaded(LoadShedding(demand=1900), demand, restoration=0).final
    left = demand * (1 - 0.1 * stages)
    assert final["relay.trips"] == stages
    assert final["relay.load"] == approx(left)
    assert final["grid.frequency"] == approx(50 - (left - 1900) / STIFFNESS)


def test_a_slight_overload_that_load_relief_covers_sheds_nothing():
    final = overloaded(LoadShedding(demand=1990), 2020).final
    assert final["relay.trips"] == 0
    assert final["grid.frequency"] == approx(50 * (1 + (1 - 2020 / RATING)))


def test_a_stage_trips_after_its_delay_and_the_last_is_reconnected_first():
    relay = LoadShedding(
        demand=1900, thresholds=[49, 48.5], shares=[0.05, 0.2], delay=0.2, reconnect_delay=30
    )
    result = overloaded(relay, 2400, until="20s")
    rows = result.to_pandas().set_index("time")
    changes = rows["relay.shed_share"][rows["relay.shed_share"].diff().fillna(0) != 0]
    assert list(changes) == approx([0.05, 0.25, 0.05, 0])
    assert changes.index[0] - (rows["grid.frequency"] < 49).idxmax() == approx(0.2)
    low = rows.index[rows["grid.frequency"] < 49.8]
    for moment in changes.index[2:]:
        assert moment - low[low < moment][-1] == approx(30.02)
    shed = np.where((rows.index >= 1) & (rows.index < 20), 2400, 1900) - rows["relay.load"]
    assert result.final["relay.shed_energy"] == approx(shed.sum() * 0.02 / 3600)


def test_a_dip_shorter_than_the_delay_trips_nothing():
    relay = LoadShedding(delay=0.3)
    relay.initialize()
    for relay.frequency in [50, 48.9, 48.9, 48.9, 50, 48.9, 48.9, 48.9]:
        relay.step(0, 0.1)
    assert relay.trips == 0
    relay.step(0, 0.1)
    assert relay.trips == 1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"shares": [0.1]}, "equally long"),
        ({"thresholds": [48, 49, 47]}, "must fall"),
        ({"shares": [0.2, 0.4, 0.6]}, "more than 1"),
    ],
)
def test_stages_that_make_no_sense_are_refused(values, message):
    with pytest.raises(SetupError, match=message):
        LoadShedding(**values)
