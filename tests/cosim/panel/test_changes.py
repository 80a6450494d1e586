"""Changes in the live panel: what they do, and that a replay and a resumed run repeat them."""

import json
import signal
import threading
from fractions import Fraction
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import Input, Model, Output, Parameter, Result, RunError, SetupError, System
from cosim.hil import ModbusServer
from tests.cosim.master.stepping.test_runners_agree import build, designs
from tests.support.hil import register
from tests.support.models import Breaks, Gain, Integrator, Lag, Stopwatch, column, table
from tests.support.panel import Operator, Remote, operating, paused
from tests.support.waiting import PATIENCE, free_port

pytestmark = pytest.mark.usefixtures("wall")


@pytest.fixture(autouse=True)
def prompt_answers(monkeypatch):
    """These requests come from within a step, so waiting for its end would only take time."""
    monkeypatch.setattr("cosim.panel.server._LONGEST_WAIT_S", 0)


class Valve(Model):
    opening: float = Parameter(0.5, min=0, max=1, tunable=True)
    label: str = Parameter("a", tunable=True)
    size: float = Parameter(1.0, tunable=False)
    flow: float = Input(0.0, unit="kW", min=-5, max=50)
    spare: float = Input(0.0)
    seen: str = Output("")

    def step(self, t, dt):
        self.seen = self.label


def plant():
    """`gain.y` is the time, until something is changed."""
    system = System(1)
    system.add("operator", Operator(), native=False)
    system.add("watch", Stopwatch(), native=False)
    system.add("gain", Gain(), sampled=True, native=False)
    system.add("valve", Valve(), native=False)
    system.connect("watch.y", "gain.u")
    system.connect("watch.last_dt", "valve.flow")
    return system


def operated(system, script, stop=8, **options):
    """A change that `script` holds for time t is asked for during the step at t, so it is made after it."""
    remote = Remote()

    def change(*request):
        assert remote.change(*request) == ""

    steps = {t: [one if callable(one) else partial(change, *one) for one in all] for t, all in script.items()}
    with operating(steps):
        return system.run(stop, live=remote, report=False, **options)


def bits(result):
    return {
        name: values.to_numpy().tobytes()
        for name, values in result.to_pandas().select_dtypes(exclude=[object, "string"]).items()
    }


@pytest.mark.parametrize(
    ("target", "action", "value", "during"),
    [
        ("gain.u", "override", -1, [-1, -1, -1]),
        ("gain.u", "freeze", None, [3, 3, 3]),
        ("watch.y", "bias", 0.5, [3.5, 4.5, 5.5]),
        ("watch.y", "delay", "2s", [1, 2, 3]),
        ("gain.y", "override", 9, [9, 9, 9]),
    ],
)
def test_a_fault_lasts_from_the_next_communication_point_until_it_is_lifted(target, action, value, during):
    result = operated(plant(), {2: [(target, action, value)], 5: [(target, "lift", action)]})
    assert column(result, "gain.y")[:8] == [0, 1, 2, *during, 6, 7]
    (event,) = result.summary["events"]
    assert (event["target"], event["action"], event["at_s"], event["until_s"]) == (target, action, 3, 6)
    assert (event["panel"], result.summary["panel_changes"]) == (True, 2)


def test_parameters_inputs_and_text_are_set_and_replayed(tmp_path):
    script = {1: [("gain.gain", "set", 10), ("valve.label", "set", "<b>é")], 3: [("gain.gain", "set", 2)]}
    result = operated(plant(), script, stop=6, out=tmp_path)
    assert column(result, "gain.y")[:6] == [0, 1, 20, 30, 8, 10]
    assert column(result, "valve.seen")[2:4] == ["a", "<b>é"]
    again = plant().run(6, replay=tmp_path)
    assert again.to_pandas().equals(result.to_pandas())
    assert again.summary["events"] == result.summary["events"]


def test_an_operators_fault_lies_over_an_events_and_leaves_it_in_force():
    system = plant()
    system.schedule("gain.u", at=1, until=7, bias=100)
    system.schedule("gain.u", at=5, until=6, override=-5)
    script = {
        1: [("gain.u", "bias", 10)],
        2: [("gain.u", "bias", 20)],
        3: [("gain.u", "override", -1), ("gain.u", "lift", "freeze")],  # there is no freeze to lift
        5: [("gain.u", "lift", "override")],
    }
    result = operated(system, script)
    assert column(result, "gain.y")[:8] == [0, 101, 112, 123, -1, -1, 126, 27]
    assert result.summary["panel_changes"] == 4


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        (("valve.opening", "set", 1.5), "valve.opening: 1.5 is above the maximum of 1."),
        (("valve.opening", "set", "0,5"), "expected a number"),
        (("valve.spare", "set", float("inf")), "finite"),
        (("valve.spare", "set", float("nan")), "expected a number"),
        (("valve.spare", "set", 10**400), "valve.spare: "),
        (("valve.spare", "set", [1]), "expected a number"),
        (("valve.size", "set", 2), "fixed once the run starts"),
        (("valve.flow", "set", 2), "only tunable parameters and unconnected inputs"),
        (("valve.flow", "override", 51), "above the maximum of 50 kW"),
        (("valve.flow", "noise", -1), "below the minimum"),
        (("valve.flow", "delay", "1h"), "longest delay is 1000s"),
        (("valve.flow", "delay", {}), "valve.flow: "),
        (("valve.flow", "lift", "set"), "name the fault"),
        (("valve.flow", ["set"], 1), "not an action"),
        (("valve.spare", "bias", 1), "takes no faults"),
        (("valve.label", "set", "\ud800"), "JSON object"),
        (("valve.opnening", "set", 1), "opening"),
        ((None, "set", 1), "no component"),
    ],
)
def test_an_unfit_change_is_refused_with_its_reason_and_changes_nothing(request_, reason):
    answers = []
    result = plant().run(2, live=Remote(lambda remote: answers.append(remote.change(*request_))))
    assert reason in answers[0]
    assert (result.summary["panel_changes"], result.summary["events"]) == (0, [])


FAULTS = [("override", 1), ("freeze", None), ("bias", 0.25), ("delay", 0.7), ("noise", 0.1)]


@pytest.mark.slow
@settings(max_examples=20)
@given(designs(), st.data())
def test_random_changes_equal_the_same_events_and_replay_bit_for_bit(tmp_path_factory, design, data):
    def system():
        built = build(design, compiled=True)
        built.add("operator", Operator(), step=Fraction(1, 2), native=False)
        return built

    times = {"stop": design["stop"], "every": design["every"]}
    assert bits(operated(system(), {}, **times)) == bits(system().run(**times))

    taken = {target for target, *_ in design["events"]}
    free = sorted({*design["links"], "m0.y", "m0.total"} - taken) or ["operator.y"]
    script = {}
    for target in data.draw(st.lists(st.sampled_from(free), min_size=1, max_size=3, unique=True)):
        action, value = data.draw(st.sampled_from(FAULTS))
        begin = data.draw(st.sampled_from([0, 0.5, 2]))
        script.setdefault(begin, []).append((target, action, value))
        script.setdefault(begin + 2.5, []).append((target, "lift", action))
    out = tmp_path_factory.mktemp("live")
    result = operated(system(), script, out=out, **times)
    for kernel in (True, False):
        assert bits(system().run(replay=out, kernel=kernel, **times)) == bits(result)

    scheduled, changes = system(), json.loads((out / "panel_changes.json").read_text())["changes"]
    for one in (change for change in changes if change["action"] != "lift"):
        (end,) = [x["time"] for x in changes if (x["target"], x["action"]) == (one["target"], "lift")]
        action = {one["action"]: True if one["action"] == "freeze" else one["value"]}
        scheduled.schedule(one["target"], at=one["time"], until=end, seed=one.get("seed", 0), **action)
    assert scheduled.run(**times).to_pandas().equals(result.to_pandas())


def test_the_panel_alone_changes_no_bit_of_a_tables_mean_or_of_a_zero():
    system = System(1)
    system.add("site", table([0, 0.3, 1.7, 9], x=[0, 5, -2, 1]))
    system.add("meter", Gain(), sampled=True, step=2, native=False)
    system.add("sign", Gain(gain=-1.0, offset=-0.0), native=False)
    system.connect("site.x", "meter.u", reduce="mean")
    assert bits(system.run(8, live=Remote())) == bits(system.run(8))


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [{"iterate": True}, {"step_tolerance": 1e-3}])
def test_components_that_are_stepped_together_take_faults_as_from_events(tmp_path, coupling):
    def loop():
        system = System(1, **coupling)
        system.add("operator", Operator(), native=False)
        system.add("a", Lag(tau=3.0))
        system.add("b", Lag(tau=5.0))
        system.connect("a.y", "b.u")
        system.connect("b.y", "a.u", gain=-1.0)
        return system

    assert bits(operated(loop(), {})) == bits(loop().run(8))
    result = operated(loop(), {1: [("a.y", "bias", 2)], 3: [("a.u", "delay", 2)]}, out=tmp_path)
    scheduled = loop()
    scheduled.schedule("a.y", at=2, bias=2)
    scheduled.schedule("a.u", at=4, delay=2)
    assert bits(result) == bits(loop().run(8, replay=tmp_path)) == bits(scheduled.run(8))


def test_a_kpi_follows_a_fault_within_a_slow_components_step():
    system = plant()
    system.add("slow", Gain(offset=1.0), step=8, sampled=True, native=False)
    system.kpi("area", "integral(slow.y)")
    result = operated(system, {1: [("slow.y", "override", 3)], 4: [("slow.y", "lift", "override")]})
    assert result.kpis["area"] == pytest.approx(5 * 1 + 3 * 3)


def summing():
    system = plant()
    system.add("sum", Integrator(), native=False)
    system.connect("gain.y", "sum.u")
    return system


EARLY = {1: [("gain.gain", "set", 2), ("watch.y", "delay", 2)], 2: [("sum.u", "noise", 1)]}
LATE = {5: [("watch.y", "lift", "delay"), ("gain.offset", "set", 7)]}
CTRL_C = partial(signal.raise_signal, signal.SIGINT)


@pytest.mark.usefixtures("patient")
@pytest.mark.parametrize("with_panel", [True, False])
def test_a_resumed_run_keeps_the_changes_and_replays_as_a_whole(tmp_path, with_panel):
    late = LATE if with_panel else {}
    expected = bits(operated(summing(), EARLY | late))
    with pytest.raises(KeyboardInterrupt):
        operated(summing(), EARLY | {3: [CTRL_C]}, out=tmp_path)
    options = {"out": tmp_path, "resume": True}
    result = operated(summing(), late, **options) if with_panel else summing().run(8, report=False, **options)
    assert "Resumed at 4s." in result.summary["notes"]
    assert bits(result) == bits(summing().run(8, replay=tmp_path)) == expected
    assert result.summary["panel_changes"] == 3 + 2 * with_panel


@pytest.mark.usefixtures("patient")
@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_changes_after_the_checkpoint_are_made_again_before_any_new_one(tmp_path, has_checkpoint):
    checkpoint = tmp_path / "checkpoint.zip"
    with pytest.raises(KeyboardInterrupt):
        operated(summing(), EARLY | {3: [CTRL_C]}, out=tmp_path)
    older = checkpoint.read_bytes()
    with pytest.raises(KeyboardInterrupt):
        operated(summing(), LATE | {6: [CTRL_C]}, out=tmp_path, resume=True)
    checkpoint.write_bytes(older) if has_checkpoint else checkpoint.unlink()  # as a kill leaves it
    answers = []
    remote = Remote(lambda remote: answers.append(remote.change("gain.gain", "set", 0)))
    result = summing().run(8, live=remote, out=tmp_path, resume=True, report=False)
    assert answers == ["The run is repeating its recorded changes until 6s."]
    assert bits(result) == bits(operated(summing(), EARLY | LATE))


@pytest.mark.usefixtures("patient")
def test_a_run_that_began_without_a_panel_takes_values_but_no_faults(tmp_path):
    with operating({3: [CTRL_C]}), pytest.raises(KeyboardInterrupt):
        plant().run(8, out=tmp_path, realtime=1)
    answers = []
    requests = [("gain.u", "delay", 2), ("gain.gain", "set", 2)]
    remote = Remote(lambda remote: answers.extend(remote.change(*request) for request in requests))
    result = plant().run(8, live=remote, out=tmp_path, resume=True, report=False)
    assert "takes no faults" in answers[0]
    assert column(result, "gain.y")[:8] == [0, 1, 2, 3, 8, 10, 12, 14]
    assert bits(plant().run(8, replay=tmp_path)) == bits(result)


def test_a_failed_run_keeps_its_changes_and_a_new_run_does_not_inherit_them(tmp_path):
    system = plant()
    system.add("breaks", Breaks(at=4), native=False)
    with pytest.raises(RunError):
        operated(system, {1: [("gain.gain", "set", 2)]}, out=tmp_path)
    assert column(system.run(8, replay=tmp_path), "gain.y")[:4] == [0, 1, 4, 6]
    plant().run(2, out=tmp_path, overwrite=True, report=False)
    assert not (tmp_path / "panel_changes.json").exists()
    with pytest.raises(SetupError, match="nothing to replay"):
        plant().run(2, replay=tmp_path)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda text: "", "missing or damaged"),
        (lambda text: "[]", "missing or damaged"),
        (lambda text: json.dumps(json.loads(text) | {"changes": []}), "0 of the run's 2 changes"),
        (lambda text: text.replace('"2s"', '"5s"'), "out of order"),
        (lambda text: text.replace('"format": 1', '"format": 99'), "format 99, from a newer cosim"),
        (lambda text: text.replace("gain.gain", "pump.gain"), "no component 'pump'"),
    ],
)
def test_a_damaged_record_is_refused(tmp_path, damage, reason):
    operated(plant(), {1: [("gain.gain", "set", 2)], 2: [("gain.gain", "set", 3)]}, out=tmp_path)
    path = tmp_path / "panel_changes.json"
    path.write_text(damage(path.read_text()))
    with pytest.raises(SetupError, match=reason):
        plant().run(8, replay=tmp_path)


def test_a_replay_shows_its_changes_and_takes_no_others(tmp_path):
    operated(plant(), {1: [("gain.gain", "set", 2)]}, out=tmp_path / "first")
    with paused(partial(plant().run, 8), replay=tmp_path / "first", out=tmp_path / "second") as remote:
        assert remote.change("gain.gain", "set", 0) == "A replay takes no changes."
    assert bits(plant().run(8, replay=tmp_path / "second")) == bits(Result.open(tmp_path / "first"))
    assert "gain.gain" in (tmp_path / "second" / "report.html").read_text().partition("Until")[2]


def test_a_pause_is_not_lateness_and_changes_are_made_in_it(wall):
    remote = Remote()

    def during_the_pause():
        remote.state_when(lambda state: state["status"] == "paused")
        wall.now += 500
        remote.change("gain.gain", "set", 2)
        seen.append(remote.state_when(lambda state: state["changes"]))
        remote.post("resume")

    seen, helper = [], threading.Thread(target=during_the_pause, daemon=True)
    with operating({2: [partial(remote.post, "pause"), helper.start]}):
        result = plant().run(5, live=remote, overrun="stop")
    assert (seen[0]["time"], seen[0]["settings"]) == (3, {"gain.gain": 2})
    assert column(result, "gain.y")[:5] == [0, 1, 2, 6, 8]
    realtime = result.summary["realtime"]
    assert (realtime["overruns"], realtime["instants"], realtime["paused_s"]) == (0, 6, pytest.approx(500))
    assert realtime["lateness_max_ms"] < 1
    assert wall.now - 100 == pytest.approx(505, abs=0.01)


@pytest.mark.usefixtures("patient_devices", "watchdog_clock")
def test_a_devices_state_shows_in_a_pause_and_it_replays_with_the_changes(tmp_path):
    from pymodbus.client import ModbusTcpClient

    port, system = free_port(), System(1)
    system.add("plc", ModbusServer(port=port, receive={"ask": register("holding", 0, "uint16", fail_safe=0)}))
    system.add("gain", Gain(), sampled=True, native=False)
    system.connect("plc.ask", "gain.u")
    with paused(partial(system.run, 3), out=tmp_path, report=False) as remote:
        assert [(one["name"], one["connected"]) for one in remote.state()["devices"]] == [("plc", False)]
        with ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE) as peer:
            peer.write_register(0, 7)
        assert remote.state()["devices"][0]["connected"]
        remote.change("plc.ask", "bias", 2)
    assert column(remote.result, "gain.y") == [9] * 4
    assert bits(system.run(3, replay=tmp_path)) == bits(remote.result)
