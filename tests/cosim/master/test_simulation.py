import numpy as np
import pytest

from cosim import Input, Model, Output, Parameter, RunError, SetupError, System
from tests.support.models import Breaks, Integrator, Lag, Stopwatch, column, table


def single(model, step=1, **options):
    system = System(step)
    system.add("m", model, **options)
    return system


def test_reading_between_steps_shows_no_future(native):
    with single(Stopwatch(), step=2, native=native).start() as sim:
        seen = []
        for _ in range(9):
            sim.advance(0.5)
            seen.append(sim["m.y"])
        assert (sim.time, seen) == (4.5, [0, 0, 0, 2, 2, 2, 2, 4, 4])


@pytest.mark.slow
def test_what_if_branches_from_one_snapshot(native):
    with single(Integrator(u=1.0), native=native).start() as sim:
        sim.advance(5)
        fork = sim.snapshot()
        for u in (2, -1):
            sim["m.u"] = u
            sim.advance(10)
            assert (sim.time, sim["m.y"]) == (15, 5 + 10 * u)
            sim.restore(fork)
        sim.advance(1)
        assert (sim["m.y"], sim["m.u"]) == (6, 1)


@pytest.mark.slow
def test_a_snapshot_rescues_a_failed_simulation(native):
    with single(Breaks(), native=native).start() as sim:
        before = sim.snapshot()
        with pytest.raises(RunError, match=r"m failed at t = 3 s: .*division by zero"):
            sim.advance(5)
        with pytest.raises(RunError, match="Restore a snapshot"):
            sim.advance(1)
        sim.restore(before)
        sim["m.at"] = 10.0
        sim.advance(6)
        assert sim["m.y"] == 0.2
    with pytest.raises(RunError, match="closed"):
        sim["m.y"]


def test_nan_stops_the_run_with_signal_and_time_and_keeps_the_rows(native):
    with pytest.raises(RunError, match=r"m\.y is NaN at t = 4 s") as raised:
        single(Breaks(nan=True), native=native).run(9)
    assert raised.value.result.status == "failed"
    assert column(raised.value.result, "time") == [0, 1, 2, 3]


def test_what_cannot_be_set_or_reached_is_refused():
    system = single(Lag())
    system.add("site", table([0, 5], x=[1, 1]))
    system.connect("site.x", "m.u")
    with system.start() as sim:
        for name, value, hint in (("m.u", 1, "unconnected"), ("m.tau", -1, "minimum"), ("m.tua", 1, "'tau'")):
            with pytest.raises(SetupError, match=hint):
                sim[name] = value
        with pytest.raises(SetupError, match="the end of the data"):
            sim.advance("1h")


class Talker(Model):
    sampled = True
    word: str = Parameter("a")
    heard: str = Input("nothing")
    said: str = Output("")

    def step(self, t, dt):
        self.said = f"{self.word}{t:g} after {self.heard}"


@pytest.mark.parametrize("kernel", [True, False])
def test_text_passes_through_connections_and_rows(kernel):
    system = single(Talker())
    system.add("echo", Talker(word="b"))
    system.connect("m.said", "echo.heard")
    assert column(system.run(2, kernel=kernel), "echo.said")[:2] == [
        "b0 after a0 after nothing",
        "b1 after a1 after nothing",
    ]


class Forgetful(Model):
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y = None


def test_an_output_that_is_no_number_is_named():
    with pytest.raises(RunError, match="y must be a number, but is None"):
        single(Forgetful()).run(2)


def test_a_system_can_run_again_and_leaves_the_users_model_alone(native):
    model = Lag(tau=2.0)
    system = single(model, native=native)
    assert system.run(3).final == system.run(3).final == {"m.y": 0.125}
    assert model.y == 1.0


def test_an_output_that_has_blown_up_is_named():
    result = single(Lag(tau=1e-9)).run(35)
    assert "m.y has become infinite" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"step": 1}, "when you make the System"),
        ({"realtime": "fast"}, "not a factor"),
        ({"signals": [3]}, "list of names"),
        ({"max_values": -1}, "above zero"),
        ({"out": 3}, "paths"),
    ],
)
def test_a_wrong_option_of_a_run_is_named(options, hint):
    with pytest.raises(SetupError, match=hint):
        single(Lag()).run(1, **options)


def test_numpy_times_and_single_names_are_taken():
    result = single(Lag()).run(np.timedelta64(2, "m"), start=np.datetime64("2016-01-01"), signals="m.y")
    assert (result.origin.year, result.to_pandas("m.y").shape) == (2016, (121, 2))


class Rated(Model):
    RATE = 1.0
    count: int = Parameter(1)
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y += self.RATE * self.count


@pytest.mark.slow
def test_each_run_takes_constants_as_they_then_are(native, monkeypatch):
    system = single(Rated(), native=native)
    assert system.run(3).final == {"m.y": 3}
    monkeypatch.setattr(Rated, "RATE", 10.0)
    assert system.run(3).final == {"m.y": 30}


def test_a_value_set_as_an_attribute_is_checked(native):
    model = Rated()
    model.count = 2.5
    with pytest.raises(SetupError, match="count: expected a whole number"):
        single(model, native=native)


def test_a_delayed_signal_is_not_early_between_two_communication_points():
    system = System(1)
    system.add("watch", Stopwatch(), native=False)
    system.schedule("watch.y", at=0, delay=2)
    with system.start() as simulation:
        simulation.advance(5.5)
        assert simulation["watch.y"] == 3
