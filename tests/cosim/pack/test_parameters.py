"""A parameter of a packed system acts as `set` does in cosim, or is refused."""

import math

import pytest

from cosim import Input, Model, Output, Parameter, System
from fmus import IdealStorage, LiIonBattery
from tests.support.importers import Failed, assert_same_rows, imported
from tests.support.models import Gain, Lag, table

pytestmark = pytest.mark.slow


class Prepared(Model):
    width: float = Parameter(2.0)
    gain: float = Parameter(1.0)
    y: float = Output(0.0)

    def __init__(self, **values):
        super().__init__(**values)
        self.area = self.width**2

    def step(self, t, dt):
        self.y = self.gain * self.area


class Root(Model):
    shift: float = Parameter(0.0)
    u: float = Input(-1.0)
    y: float = Output(0.0)

    def initialize(self):
        self.y = math.sqrt(self.u + self.shift)

    def step(self, t, dt):
        self.y = math.sqrt(self.u + self.shift)


def stores():
    system = System(step=60)
    system.add("site", table([0, 600], "kW", power=[900, -300]))
    system.add("cells", LiIonBattery(capacity=400))
    quarter = {"capacity": 1000, "initial_soc": 0.5, "max_power": {"from": "tank.capacity / 4"}}
    system.add("tank", IdealStorage(), parameters=quarter)
    system.add("spare", like="tank", parameters={"capacity": 2000})
    system.add("twin", like="cells")
    for name in ("cells", "tank", "spare", "twin"):
        system.connect("site.power", f"{name}.setpoint")
    return system


@pytest.fixture(scope="module")
def packed_stores(tmp_path_factory):
    return stores().export(tmp_path_factory.mktemp("stores") / "stores.fmu")


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"cells.capacity": 700.0},
        {"cells.max_power": 50.0},
        {"tank.capacity": 360.0, "tank.initial_soc": 0.8},
    ],
)
def test_derived_sizes_expressions_and_likes_follow(packed_stores, values):
    with imported(packed_stores) as importer:
        assert_same_rows(importer.start(values), stores().run(set=values))
        assert importer["tank.max_power"] == values.get("tank.capacity", 1000) / 4
        assert importer["spare.max_power"] == 500


def test_a_size_that_was_read_during_initialisation_still_follows(packed_stores):
    with imported(packed_stores) as importer:
        importer.enter()
        before = importer["twin.max_power"]
        importer["cells.capacity"] = 4000
        importer.call("exitInitializationMode")
        assert importer["twin.max_power"] == importer["cells.max_power"] > 2 * before > 0


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("tank.max_power", "it follows tank.capacity"),
        ("twin.capacity", "it follows cells.capacity"),
        ("cells.soc", "it is an output"),
    ],
)
def test_what_is_calculated_cannot_be_set(packed_stores, name, words):
    with imported(packed_stores) as importer, pytest.raises(Failed, match=f"{name} cannot be set: {words}"):
        importer[name] = 1.0


def test_a_value_out_of_bounds_is_an_error(packed_stores):
    with imported(packed_stores) as importer, pytest.raises(Failed, match=r"tank\.initial_soc is set to 7"):
        importer.start({"tank.initial_soc": 7.0})


def test_what_cannot_follow_fixes_its_leaders(tmp_path):
    system = System(step=1)
    system.add("cells", LiIonBattery(capacity=400))
    system.add("gain", Gain(), parameters={"gain": {"from": "cells.max_power / 1[kW]"}})
    system.add("lead", Gain(offset=3))
    system.add("made", Prepared(), parameters={"width": {"from": "lead.offset"}})
    with imported(system.export(tmp_path / "fixed.fmu", 2)) as importer:
        for name, words in {
            "cells.capacity": "gain.gain was worked out from it",
            "made.width": "before it is compiled",
            "lead.offset": "made.width was worked out from it",
        }.items():
            assert importer.variables[name].causality == "calculatedParameter"
            with pytest.raises(Failed, match=words):
                importer[name] = 5.0
        assert_same_rows(importer.start({"made.gain": 2.0}), system.run(2, set={"made.gain": 2.0}))
        assert importer["made.y"] == 18


def test_the_export_names_the_parameters_that_the_code_is_made_for(tmp_path, caplog):
    caplog.set_level("INFO", "cosim")
    system = System(step=1)
    system.add("free", Gain())
    system.export(tmp_path / "free.fmu", 2)
    assert "cannot set" not in caplog.text
    system.add("made", Prepared())
    system.export(tmp_path / "made.fmu", 2)
    assert caplog.text.count("present value of made.width, so an importer cannot set") == 1


def test_a_tunable_parameter_acts_as_an_event_unless_another_follows_it(tmp_path):
    system = System(step=1)
    system.add("a", Gain(u=2), sampled=True)
    system.add("b", Gain(), parameters={"gain": {"from": "a.offset + 1"}})
    system.connect("a.y", "b.u")
    with imported(system.export(tmp_path / "tuned.fmu", 5)) as importer:
        importer.start().step_to(2)
        importer["a.gain"] = 4
        importer.step_to(3)
        assert (importer["b.y"], importer["a.gain"]) == (8, 4)
        with pytest.raises(Failed, match=r"a\.offset is fixed once"):
            importer["a.offset"] = 1


def test_a_swapped_component_keeps_its_names_and_signs(tmp_path):
    system = System(step=1)
    system.add("x", Lag(tau=5))
    system.swap("x", Lag(), names={"u": "-u", "y": "-y"})
    system.schedule("x.tau", at=2, until=4, set=3.0)
    with imported(system.export(tmp_path / "swapped.fmu", 6)) as importer:
        values = {"x.u": 2.5, "x.tau": 7.0}
        assert_same_rows(importer.start(values), system.run(6, set=values))


@pytest.mark.parametrize("iterate", [False, True])
def test_a_cycle_is_initialised_with_the_importers_values(tmp_path, iterate):
    system = System(step=1, iterate=iterate)
    system.add("root", Root())  # it fails with its start value, so cosim starts it again
    system.add("line", Gain(gain=0.5, offset=3))
    system.connect("root.y", "line.u")
    system.connect("line.y", "root.u")
    path = system.export(tmp_path / "cycle.fmu", 3)
    with imported(path) as importer:
        assert_same_rows(importer.start({"line.offset": 8.0}), system.run(3, set={"line.offset": 8.0}))
        assert not [text for text in importer.messages if "domain" in text]
    with imported(path) as importer, pytest.raises(Failed, match="cycle of root in another order"):
        importer.start({"root.shift": 2.0})
