import copy
import os
import random
import traceback

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.support import random_programs
from tests.support.exporting import compiled, fails, module_from, same, values_of

pytestmark = pytest.mark.slow

PROGRAMS = {"Base": 20, "Rich": 10, "Numeric": 10, "Idioms": 7, "Science": 7}  # in a batch
BATCHES = int(os.environ.get("COSIM_TEST_BATCHES", "2"))
FAILURES = (ArithmeticError, ValueError, IndexError, NameError, AssertionError, KeyError, RuntimeError)


@pytest.mark.parametrize("base", ["Base", "Rich", "Numeric"])
@settings(max_examples=BATCHES, phases=[Phase.generate])  # each try is a compile: too slow to shrink
@given(seed=st.integers(0, 2**32))
def test_random_programs_do_the_same_in_python_and_c(tmp_path_factory, base, seed):
    compare(tmp_path_factory.mktemp("programs"), base, seed)


@pytest.mark.parametrize("seed", range(1, BATCHES))  # one batch has every statement, and takes long
@pytest.mark.parametrize("base", ["Idioms", "Science"])
def test_random_programs_that_call_libraries_do_the_same(tmp_path, base, seed):
    compare(tmp_path, base, seed)


def compare(folder, base, seed):
    generator = random.Random(seed)
    count = PROGRAMS[base]
    model = module_from(folder, random_programs.module(generator, count, base)).All()
    outcomes = []
    with compiled(model) as fmu:
        for number in range(count):
            fmu["which"] = number
            program = getattr(model, f"m{number}")
            for k in range(12):
                program.u = fmu[f"m{number}.u"] = generator.choice([0.0, 1.0, generator.uniform(-5, 5)])
                program.k = fmu[f"m{number}.k"] = generator.randint(-3, 3)
                before, saved = copy.deepcopy(program), fmu.save()
                try:
                    program.step(k * 0.5, 0.5)
                    failed, divided_at = False, None
                except FAILURES as error:
                    program, failed = before, True
                    line = traceback.extract_tb(error.__traceback__)[-1].lineno
                    divided_at = line if isinstance(error, ZeroDivisionError) else None
                where = f"Program{number} in {folder}, step {k}"
                stopped = fails(lambda k=k: fmu.step(k * 0.5, 0.5))
                # Beside numpy, C may not know whose number is divided by zero. It then warns of that line.
                went_on = base in random_programs.WITH_NUMPY and any(
                    one.startswith(f"plant.py:{divided_at}: ") and "in numpy" in one for one in fmu.messages
                )
                assert stopped == failed or went_on, (where, fmu.messages[-1:])
                if failed:
                    fmu.restore(saved)
                fmu.free(saved)
                for name, value in values_of(program).items():
                    found = fmu[f"m{number}.{name}"]
                    is_near = base in random_programs.WITH_NUMPY and found == pytest.approx(
                        value, rel=1e-7, abs=1e-9
                    )
                    assert same(found, value) or is_near, (where, name)
                outcomes.append(failed)
    assert (base == "Base") <= sum(outcomes) < 0.7 * len(outcomes)
