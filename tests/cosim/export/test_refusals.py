"""Code that C would give another meaning is refused, with the place and the way out."""

import importlib
import textwrap

import pytest

from cosim import Model, Output, SetupError
from cosim.export import NotTranslatable
from cosim.export.native import cached_fmu
from tests.support.exporting import HEADER, module_from

FRAME = """
import functools, random
import numpy as np
LOG = []
def again(n): return again(n - 1) if n else 0
@functools.cache
def remembered(x): return x

class Plant(Model):
    x: float = State(0.0)
    n: int = State(0)
    on: bool = State(False)
    a: list[float] = State([0.0, 1.0])
    b: list[float] = State([0.0, 1.0])

    def renew(self):
        self.a = [1.0, 2.0]

    def step(self, t, dt):
"""
LAST_LINE = {
    "self.n = self.x": "Plant.n holds int, and this can be float",
    "self.on = self.n": "Wrap it in bool()",
    "self.x = self.a[self.x]": "an index must be a whole number",
    "self.x = self.other": "Plant.other is never set",
    "self.x = np.linalg.eigvals(np.eye(2))[0]": "eigvals() has no translation",
    "import scipy.optimize\nscipy.optimize.minimize(abs, 0, bounds=[(0, 1)] * 2)": "minimize() has no",
    "self.x = missing": "'missing' is not defined",
    "self.a = self.b": "needs a list of its own",
    "self.a = self.b = [0.0, 0.0]": "assigned whole while it is in use",
    "self.a = [1.0]": "exactly 2 items",
    "for v in self.a:\n    self.renew()": "assigned whole while it is in use",
    "self.a.append(1.0)": "keeps its length in C",
    "LOG[0] = 1.0": "Declare it as a State",
    "w = [0.0, 1.0] * self.n": "must be known before the run",
    "print(self.a)": "C cannot print",
    "self.x = np.argsort(self.a)[0]": 'Add kind="stable"',
    "self.x = sorted(self.a, key=lambda v: hash(v))[0]": "hash() has no translation",
    "self.x = round(np.exp(t), 2)": "Wrap the number in float()",
    "self.x = random.random()": "Make one in initialize()",
    "self.x = remembered(self.a)[0]": "remembered() has no translation",
    "self.x = (np.exp(t) > 0) + (np.exp(dt) > 0)": "another meaning for numpy",
    "self.on = self.n is self.n": "`is` can only test for None",
    "self.n = 2**64": "does not fit in 64 bits",
    "with open('f') as f: pass": "outside the subset",
    "import not_loaded": "Import it at the top",
}


def refusal(folder, body):
    module = module_from(folder, FRAME + textwrap.indent(body, " " * 8))
    with pytest.raises(NotTranslatable) as caught:
        cached_fmu(module.Plant())
    assert "--python" in str(caught.value)
    return caught.value.reason


@pytest.mark.slow
@pytest.mark.parametrize(("body", "words"), LAST_LINE.items())
def test_a_refusal_names_its_line(tmp_path, capsys, body, words):
    reason = refusal(tmp_path, body)
    assert reason.startswith(f"plant.py:{len((HEADER + FRAME + body).splitlines())}: ")
    assert words in reason
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("self.n = again(3)", "plant.py:7: again() calls itself"),
        ("global LOG\nLOG = 1", "'LOG' is shared"),
        ("try:\n    self.x = 1 / t\nexcept OSError:\n    pass", "C can catch only"),
    ],
)
def test_refusals_in_helpers_and_blocks(tmp_path, body, words):
    assert words in refusal(tmp_path, body)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ("def __init__(self): super().__init__(); self.b = self.a", "shared with another variable"),
        ("def __setattr__(self, name, value): vars(self)[name] = value", "defines __setattr__"),
        ("n: int = State(2**40)", "32 bits"),
    ],
)
def test_classes_that_c_cannot_hold(tmp_path, members, words):
    source = f"""
        class Plant(Model):
            GAIN = 1
            a: list[float] = State([0.0])
            b: list[float] = State([0.0])
            {members}
            def step(self, t, dt):
                self.a[0] = self.GAIN
    """
    with pytest.raises(NotTranslatable) as caught:
        cached_fmu(module_from(tmp_path, source).Plant())
    assert words in caught.value.reason


def test_a_class_without_source():
    scope = {"Model": Model, "Output": Output}
    exec("class Typed(Model):\n y: float = Output(0.0)\n def step(self, t, dt): self.y = t", scope)
    with pytest.raises(NotTranslatable, match=r"the source of Typed\.step cannot be found"):
        cached_fmu(scope["Typed"]())


def test_a_file_that_was_edited_after_its_import(tmp_path, monkeypatch):
    source = HEADER + "class Plant(Model):\n y: float = Output(0.0)\n def step(self, t, dt): self.y = t + 1\n"
    (tmp_path / "edited_plant.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    plant = importlib.import_module("edited_plant").Plant()
    (tmp_path / "edited_plant.py").write_text(source.replace("+ 1", "- 1"))
    with pytest.raises(SetupError, match="has changed since it was imported"):
        cached_fmu(plant)
