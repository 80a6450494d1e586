"""Where Python goes on, so does C, or the model is refused before the run."""

import math
import random

import numpy as np
import pytest

from cosim import Input, Model, Output, System
from cosim.export import NotTranslatable
from cosim.export.translate.program import translate
from tests.support.exporting import compiled, fails, module_from

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning")]


def ratio(a, b):
    return a / b


class Dividing(Model):
    u: float = Input(0.0)
    fault: int = Input(0)
    y: list[float] = Output([0.0] * 10)

    def initialize(self):
        self.x, self.counts, self.kept, self.own = np.array([1.0, -2.0]), np.array([3, 0]), 1.0, 1.0

    def step(self, t, dt):
        late = 1.0
        for i in range(2):
            self.y[0] = late / (self.u if i else 1.0)
            late = self.x[1]
        self.kept = np.exp(self.u)
        self.own = float(self.kept) + math.sin(t)
        self.y[1] = self.x[0] / self.u
        self.y[2] = 1 / np.sin(self.u)
        self.y[3] = ratio(self.kept, self.u)
        self.y[4] = self.x[1] % self.u
        self.y[5] = self.x[1] // self.u
        self.y[6] = self.x[1] ** 0.5
        self.y[7] = self.counts[0] / self.counts[1]
        self.y[8] = self.counts[0] // self.counts[1] + self.counts[0] % self.counts[1]
        self.y[9] = max(self.x) / self.u
        if self.fault == 1:
            self.y[0] = ratio(self.own, self.u)
        if self.fault == 2:
            local = abs(dt) * len(self.x)
            self.y[0] = local / self.u


def outputs(fmu, count):
    return [fmu[f"y[{i}]"] for i in range(count)]


def test_numpy_numbers_give_infinity_or_nan_and_one_warning_for_each_line():
    model = Dividing()
    model.initialize()
    model.step(0.0, 1.0)
    with compiled(Dividing()) as fmu:
        fmu.step(0.0, 1.0)
        np.testing.assert_array_equal(outputs(fmu, 10), model.y)
        fmu.step(1.0, 1.0)
        assert "division by zero gives -inf" in fmu.messages[0]
        assert len(fmu.messages) == len({message.split(":")[1] for message in fmu.messages}) == 10


@pytest.mark.parametrize("fault", [1, 2])
def test_pythons_own_numbers_still_raise_beside_numpy(fault):
    with compiled(Dividing(fault=fault)) as fmu:
        assert fails(lambda: fmu.step(0.0, 1.0))


class Sorting(Model):
    u: list[float] = Input([0.0] * 9)
    y: list[float] = Output([0.0] * 36)

    def step(self, t, dt):
        by_size = sorted(self.u, key=lambda x: abs(x))
        self.y = sorted(self.u) + sorted(self.u, reverse=True) + by_size + np.sort(self.u).tolist()


def test_nan_is_sorted_as_python_and_numpy_sort_it():
    generator, model = random.Random(1), Sorting()
    with compiled(Sorting()) as fmu:
        for _ in range(200):
            for i in range(9):
                number = math.nan if generator.random() < 0.2 else float(generator.randint(-4, 4))
                model.u[i] = fmu[f"u[{i}]"] = number
            model.step(0.0, 1.0)
            fmu.step(0.0, 1.0)
            np.testing.assert_array_equal(outputs(fmu, 36), model.y)


WINDOW = """
class Window(Model):
    n: int = Parameter({})
    y: float = Output(0.0)
    def initialize(self): self.items = []
    def step(self, t, dt):
        self.items.append(t)
        {}
        self.y = {}
"""
POP = "if len(self.items) > self.n: self.items.pop(0)"


@pytest.mark.parametrize("declaration", ["3", "3, max=700"])
def test_an_event_can_raise_the_bound_of_a_list(tmp_path, declaration):
    system = System(step=1)
    system.add(
        "m",
        module_from(tmp_path, WINDOW.format(declaration, POP, "sum(list(self.items))")).Window(),
        native=True,
    )
    with system.start() as simulation:
        simulation.advance(5)
        simulation["m.n"] = 700
        simulation.advance(795)
        assert simulation["m.y"] == sum(range(100, 800))


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (("3", POP, "sorted(self.items)[0]"), "a min and a max"),
        (
            ("3, min=0, max=9", "self.items = self.items[-self.n:]", "sorted(self.items)[0]"),
            "a min and a max",
        ),
        (("3, min=1, max=9", POP.replace(">", "=="), "sorted(self.items)[0]"), "a min and a max"),
        (("100, tunable=False", POP, "sorted(self.items)[0]"), "Use np.sort"),
    ],
)
def test_what_could_fail_only_in_c_is_refused(tmp_path, parts, words):
    with pytest.raises(NotTranslatable, match=words):
        translate(module_from(tmp_path, WINDOW.format(*parts)).Window())
