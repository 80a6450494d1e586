"""Sweeps over a System that was built in Python."""

import json
import subprocess
import sys
import threading

import pytest

from controllers import CycleCharging, LoadFollowing
from cosim import Model, Output, Parameter, Result, SetupError, System
from fmus import Bus, DieselPlant, IdealStorage
from orchestrator import appraise, sweep

pytestmark = pytest.mark.slow

PROGRAM = """
from cosim import Model, Output, Parameter, System
from orchestrator import sweep
import constants
from lag import Lag

OFFSET = 0.5

class Ramp(Model):
    slope: float = Parameter(1.0, "kW/s")
    y: float = Output(0.0, "kW")

    def step(self, t, dt):
        self.y += dt * self.slope + OFFSET * constants.GAIN

STARTS = []

class Counter(Model):
    starts: int = Output(0, "1")

    def step(self, t, dt):
        STARTS.append(1)
        self.starts = len(STARTS)

constants.GAIN = 4.0
system = System(step=1)
system.add("ramp", Ramp(), native=True)
system.add("counter", Counter(), native=False)
system.add("lag", Lag(u=5.0), native=True)
table = sweep(system, {"ramp.slope": [1, 2, 3, 4]}, stop=10, workers=2, set={"lag.tau": 1})
assert table["error"].tolist() == [""] * 4, table["error"][0]
assert table["ramp.y"].tolist() == [30, 40, 50, 60], table
assert table["counter.starts"].tolist() == [10] * 4, table
assert table["lag.y"].tolist() == [10] * 4, table
OFFSET = 0.0
assert system.run(stop=10).final["ramp.y"] == 10
"""


def test_a_script_sweeps_its_own_classes_as_they_are_now(project):
    (project / "script.py").write_text(PROGRAM)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_a_notebook_sweeps_its_own_classes_in_c(project):
    pytest.importorskip("IPython")
    rerun = 'system.connect("ramp.y", "lag.u"); system.connect("ramp.y", "lag.u", gain=0, offset=5)\n'
    rerun += (
        'table = sweep(system, {"lag.tau": [1]}, stop=10)\nassert table["lag.y"][0] == 10, table["error"][0]'
    )
    shell = "from IPython import InteractiveShell as Shell\nimport sys\nsys.path.append('.')\n"
    shell += f"for cell in {[PROGRAM, rerun]!r}: Shell.instance().run_cell(cell).raise_error()"
    done = subprocess.run([sys.executable, "-c", shell], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def island():
    system = System(step="1h")
    system.add("rule", LoadFollowing())
    system.add("diesel", DieselPlant(ratings=[1000.0], net_demand=350.0))
    follows = {"max_power": {"from": "battery.capacity / 4"}}
    system.add("battery", IdealStorage(capacity=1000), parameters=follows)
    system.add("bus", Bus(demand=350.0))
    for name in ("soc", "max_charge", "max_discharge"):
        system.connect(f"battery.{name}", f"rule.{name}")
    system.connect("rule.orders", "diesel.orders")
    system.connect("diesel.residual", "battery.setpoint")
    system.connect("diesel.power + battery.power", "bus.generation")
    system.kpi("starts", "diesel.starts")
    return system


COSTS = {"diesel": {"fuel": 1.0, "om_per_hour": 0.05}, "battery": {"capital": 100, "power_capital": 50}}


def test_rules_sizes_and_prices_vary_as_in_single_runs(tmp_path):
    rules = [LoadFollowing, CycleCharging(setpoint_soc=0.5), CycleCharging(setpoint_soc=0.9)]
    vary = {"rule.model": rules, "battery.capacity": [1000, 4000], "battery.costs.capital": [200]}
    options = {"stop": "10d", "costs": COSTS, "economics": {"years": 10}, "minimise": "net_present_cost"}
    table = sweep(island(), vary, **options, out=tmp_path, keep=True, workers=2)
    assert table["rule.model"][::2].tolist() == [
        "LoadFollowing",
        "CycleCharging(setpoint_soc=0.5)",
        "CycleCharging(setpoint_soc=0.9)",
    ]
    system = island()
    system.swap("rule", CycleCharging(setpoint_soc=0.9))
    result = system.run(stop="10d", set={"battery.capacity": 4000})
    costs = COSTS | {"battery": {"capital": 200, "power_capital": 50}}
    expected = result.kpis | appraise(result, costs, years=10).kpis
    assert dict(table.iloc[5][list(expected)]) == expected
    assert table["capital_cost"][5] == 200 * 4000 + 50 * 1000
    assert table["net_present_cost"][1::2].nunique() == 3
    assert Result.open(tmp_path / "cases" / "6").kpis == expected


def test_a_model_keeps_its_own_settings_over_those_of_the_one_that_it_replaces():
    system = System(step="1h")
    system.add("store", IdealStorage(capacity=100, initial_soc=1.0))
    table = sweep(system, {"store.model": {"low": IdealStorage(initial_soc=0.25)}}, stop="1h")
    assert (table["store.model"][0], table["store.stored"][0]) == ("low", 25)


def test_it_resumes_unless_the_system_has_changed(tmp_path):
    def run(system, soc=0.5):
        vary = {
            "rule.model": {"a": LoadFollowing(), "b": CycleCharging(setpoint_soc=soc), "c": LoadFollowing()}
        }
        return sweep(system, vary, stop="1d", out=tmp_path, resume=True, workers=1, report=False)

    first = run(island())
    lines = (tmp_path / "sweep.jsonl").read_text().splitlines()
    assert json.loads(lines[-1])["case"] == 3
    (tmp_path / "sweep.jsonl").write_text("\n".join(lines[:-1]) + "\n")
    assert run(island()).equals(first)
    with pytest.raises(SetupError, match="have changed: component bus"):
        run(island().with_values({"bus.demand": 300}))
    with pytest.raises(SetupError, match="have changed: component rule"):
        run(island(), soc=0.6)


LOCK = threading.Lock()


class Locked(Model):
    gain: float = Parameter(1.0, "1")
    y: float = Output(0.0, "1")

    def step(self, t, dt):
        with LOCK:
            self.y = self.gain


def test_what_cannot_be_sent_is_refused():
    system = System(step=1)
    system.add("a", Locked(), native=False)
    with pytest.raises(SetupError, match="cannot be sent to the workers"):
        sweep(system, {"a.gain": [1, 2]}, stop=1)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"battery.capcity": [1, 2]}, {}, "Did you mean 'capacity'"),
        ({"battery.capacity": [1]}, {"stpo": 1}, "Did you mean 'stop'"),
        ({"battery.costs.captal": [1]}, {}, "Did you mean 'capital'"),
        ({"battery.capacity": [1]}, {"costs": {"battery": 5}}, "must be a dictionary"),
        ({"rule.model": [5]}, {}, "is not a model"),
        ({"rule.model": [LoadFollowing, LoadFollowing]}, {}, "same label"),
        (["battery.capacity"], {}, "vary must be a dictionary"),
    ],
)
def test_bad_input_is_refused_before_any_case(vary, options, message):
    with pytest.raises(SetupError, match=message):
        sweep(island(), vary, stop="1d", workers=1, **options)
