"""Threads. An explicit count makes the kernel share every batch, so nothing here depends on timing."""

import numpy as np
import pytest

from cosim import RunError, System
from cosim.fmi.hosting.threads import seems_thread_safe
from cosim.master.planning.checks import checked
from cosim.master.planning.planner import make_plan
from cosim.master.stepping.sharing import in_batches
from tests.support.fmus import fault, probe_fmu
from tests.support.models import Lag, column
from tests.support.small_fmus import input_, library, output, small_fmu


def batches(system, unsafe=()):
    plan = make_plan(checked(system.spec(), None, 1))
    order = in_batches(plan, lambda index: plan.tasks[index].op.node not in unsafe)
    assert sorted(np.hstack(order)) == list(range(len(plan.tasks)))
    return [{plan.tasks[index].op.node for index in entry} for entry in order if isinstance(entry, list)]


def test_only_steps_that_exchange_no_newest_values_share_a_batch():
    def diamond(**coupling):
        system = System(1, **coupling)
        for name in "abcde":
            system.add(name, Lag(), native=False)
        for source, target in (("a.y", "b.u"), ("a.y", "c.u"), ("b.y + c.y", "d.u")):
            system.connect(source, target)
        return system

    assert batches(diamond()) == [{"a", "e"}, {"b", "c"}]
    assert batches(diamond(), unsafe="b") == [{"a", "e"}]
    assert batches(diamond(coupling="jacobi")) == [set("abcde")]


def ring(sources, threads, **options):
    system = System(1, coupling="jacobi", threads=threads)
    for index, (source, parameters) in enumerate(sources):
        system.add(f"m{index}", source, parameters=parameters, **options)
        system.connect(f"m{(index + 1) % len(sources)}.y", f"m{index}.u", convert=False, offset=index)
    return system


def test_many_steps_on_threads_give_the_same_bits():
    sources = [(Lag(), {"tau": 3 + index}) for index in range(7)]
    results = [ring(sources, threads).run(20_000, every=1000) for threads in (1, 2, 5)]
    assert [result.summary["threads"] for result in results] == [1, 2, 5]
    assert results[0].final == results[1].final == results[2].final


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["2", "3"])
@pytest.mark.parametrize(
    "trouble",
    [
        {"max_step": 0.3},
        {"period": 0.7},
        *(fault(name, 2.5) for name in ("error", "nan", "terminate", "warning")),
    ],
)
def test_discards_events_and_errors_end_as_they_do_without_threads(tmp_path, kind, trouble):
    def outcome(threads):
        fmu = probe_fmu(tmp_path / "probe.fmu", kind)
        system = ring([(fmu, {}), (fmu, trouble), (fmu, trouble)], threads, thread_safe=True)
        system.schedule("m0.gain", at=1, set=2)
        try:
            result = system.run(6)
        except RunError as error:
            return str(error)
        assert result.summary["threads"] == threads
        return column(result, "m0.y"), result.final, sorted(result.summary["warnings"])

    assert outcome(3) == outcome(1)


@pytest.mark.parametrize(
    ("code", "stated", "threads"), [("y += u;", None, 2), ("y += u;", False, 1), ("y += rand();", None, 1)]
)
def test_an_fmu_with_hidden_state_stays_on_one_thread(tmp_path, code, stated, threads):
    variables = {"u": input_(), "y": output(0)}
    fmu = small_fmu(tmp_path / "m.fmu", variables, step=code, top="#include <stdlib.h>")
    assert ring([(fmu, {})] * 2, 2, thread_safe=stated).run(3).summary["threads"] == threads


@pytest.mark.slow
def test_isolated_fmus_share_threads_whatever_they_call(tmp_path):
    variables = {"u": input_(), "y": output(0)}
    fmu = small_fmu(tmp_path / "m.fmu", variables, step="y += rand() % 7 - u;", top="#include <stdlib.h>")
    one, two = (ring([(fmu, {})] * 2, threads, isolate=True).run(9) for threads in (1, 2))
    assert (two.summary["threads"], two.final) == (2, one.final)


def test_an_fmu_that_ships_or_needs_another_library_is_not_taken_as_safe(tmp_path):
    helper = library(tmp_path / "elsewhere" / "libhelper.so", "int help(void) { return 1; }")
    library(tmp_path / "a" / "m.so", "int f(void) { return 1; }")
    assert seems_thread_safe(tmp_path / "a")
    library(
        tmp_path / "b" / "m.so",
        "int help(void); int f(void) { return help(); }",
        f"-L{helper.parent}",
        "-lhelper",
    )
    library(tmp_path / "a" / "libhelper.so", "int help(void) { return 1; }")
    assert not seems_thread_safe(tmp_path / "a")
    assert not seems_thread_safe(tmp_path / "b")
