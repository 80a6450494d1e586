"""What one model changes is no constant to another: the master must give Python's numbers."""

import runpy

import pytest

from cosim import System
from cosim.export import NotTranslatable
from cosim.export.native import cached_fmu
from tests.support.exporting import HEADER, assert_follows, compiled, module_from

SOURCE = """
import types
import numpy as np
PRICE, TABLE, ROWS = 0.0, {{"price": 0.0}}, [[0.0]]
settings = types.ModuleType("settings")
settings.price = 0.0

def publish(value):
    global PRICE
    PRICE = value

class Market(Model):
    price, history = 0.0, [0.0]

class Writer(Market):
    sampled = True
    def step(self, t, dt): {write}

class Reader(Market):
    y: float = Output(0.0)
    def step(self, t, dt): self.y += {read}
"""


@pytest.mark.parametrize(
    ("write", "read"),
    [
        ("publish(t)", "PRICE"),
        ("TABLE['price'] = t", "TABLE['price']"),
        ("ROWS[0][0] = t", "ROWS[0][0]"),
        ("settings.price = t", "settings.price"),
        ("Market.price = t", "self.price"),
        ("type(self).price = t", "Writer.price"),
        ("self.history.append(t)", "self.history[-1]"),
    ],
)
def test_a_value_that_another_model_changes_is_followed(tmp_path, write, read):
    module = module_from(tmp_path, SOURCE.format(write=write, read=read))
    with pytest.raises(NotTranslatable, match=r"plant\.py:23: .* is changed at plant\.py:\d+.* Input"):
        cached_fmu(module.Reader())
    system = System(step=1)
    system.add("writer", module.Writer())
    system.add("reader", module.Reader())
    assert system.run(stop=4).final["reader.y"] == 0 + 1 + 2 + 3


def test_what_nobody_changes_still_translates(tmp_path):
    source = SOURCE.format(
        write="ROWS = np.append([], t); ROWS[0] = 1", read="np.abs(t) + ROWS[0][0] + PRICE"
    )
    model = module_from(tmp_path, source).Reader()
    with compiled(model) as driver:
        assert_follows(driver, model, [{}] * 3)


def test_a_nested_model_can_be_called(tmp_path):
    source = """
        class Gain(Model):
            k: float = Parameter(2.0)
            def __call__(self, x): return self.k * x

        class Plant(Model):
            gain = Gain(k=3.0)
            y: float = Output(0.0)
            def step(self, t, dt): self.y += self.gain(t)
    """
    model = module_from(tmp_path, source).Plant()
    with compiled(model) as driver:
        assert_follows(driver, model, [{}] * 3)


def test_a_script_that_was_edited_after_it_ran(tmp_path):
    source = HEADER + "class Plant(Model):\n y: float = Output(0.0)\n def step(self, t, dt): self.y = t + 1\n"
    (script := tmp_path / "script.py").write_text(source)
    plant = runpy.run_path(str(script))["Plant"]()
    script.write_text(source.replace("+ 1", "- 1"))
    with pytest.raises(NotTranslatable, match="has changed since it was imported"):
        cached_fmu(plant)
