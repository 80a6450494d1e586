"""Random multi-rate systems, packed, give cosim's own rows under other importers."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import RunError, SetupError, System
from tests.cosim.master.stepping.test_runners_agree import build, designs
from tests.support.importers import Failed, assert_same_rows, imported, under_libcosim
from tests.support.models import Mixer, table

pytestmark = pytest.mark.slow

STRONG = [{"iterate": True}, {"step_tolerance": 0.3}, {"iterate": True, "extrapolate": True}]


def compiled(design):
    return design | {"parts": {name: (*part[:2], True) for name, part in design["parts"].items()}}


@settings(max_examples=80)
@given(designs().map(compiled), st.sampled_from([2, 3]), st.sampled_from([None, None, *STRONG]), st.data())
def test_fmpy_gets_the_rows_of_cosim(tmp_path_factory, design, fmi, options, data):
    system = build(design | {"options": options or design["options"]}, compiled=True)
    free = [f"{name}.pair[0]" for name in design["parts"]]
    for at, value in data.draw(
        st.lists(st.tuples(st.sampled_from([0, 1, 1.25]), st.floats(-1, 1)), max_size=2)
    ):
        system.schedule(data.draw(st.sampled_from(free)), at=at, until=at + 1.5, set=value)
    every = data.draw(st.sampled_from([design["every"], Fraction(1, 7), Fraction(19, 13)]))
    path, signals = tmp_path_factory.mktemp("packed") / "random.fmu", ["*", "m0.u", "m0.x"]
    try:
        expected = system.run(design["stop"], every, signals=signals)
    except RunError:  # a loop with no solution
        failure = pytest.raises((SetupError, Failed), match="loop")
        with failure, imported(system.export(path, design["stop"], fmi=fmi)) as importer:
            importer.start().step_to(design["stop"])
        return
    with imported(system.export(path, design["stop"], signals=signals, fmi=fmi)) as importer:
        assert_same_rows(importer.start(), expected)


@settings(max_examples=30)
@given(designs().map(compiled), st.lists(st.sampled_from([-1.0, 0.1, 0.5]), min_size=13, max_size=13))
def test_an_input_acts_as_a_held_column_and_a_saved_state_changes_nothing(tmp_path_factory, design, levels):
    system, times = build(design, compiled=True), [k / 2 for k in range(13)]
    path = system.export(tmp_path_factory.mktemp("packed") / "random.fmu", 6)
    system.add("given", table(times, hold=True, x=levels))
    system.connect("given.x", "m0.pair[0]")
    expected = system.run(6).final
    with imported(path) as first, imported(path) as second:
        names = [name for name in expected if name in first.variables]
        first.start({"m0.pair[0]": levels[0]})
        for time, level in zip(times[1:], levels, strict=False):
            first["m0.pair[0]"] = level
            state = first.call("getFMUstate")
            second.call(
                "setFMUstate",
                copy := second.call("deSerializeFMUstate", first.call("serializeFMUstate", state)),
            )
            first.call("freeFMUstate", state), second.call("freeFMUstate", copy)
            first.step_to(time), second.step_to(time)
            assert first.row(names) == second.row(names)
        assert first.row(names) == [expected[name] for name in names]


def test_libcosim_gets_the_rows_of_cosim(tmp_path):
    runs, expected = [], []

    @settings(max_examples=12, database=None)
    @given(designs().map(compiled))
    def pack(design):
        system, step = build(design, compiled=True), design["every"]
        names = [f"{name}.{output}" for name in design["parts"] for output in ("y", "total")]
        path = system.export(tmp_path / f"random{len(runs)}.fmu", design["stop"])
        runs.append((path, step, count := int(design["stop"] / step), names, {"m0.pair[0]": 0.4}))
        frame = system.run(design["stop"], step, set={"m0.pair[0]": 0.4}).to_pandas()
        expected.append(frame[names].to_numpy()[1 : count + 1].tolist())

    pack()
    assert under_libcosim(runs) == expected


def test_a_time_that_is_summed_up_stays_on_the_communication_points(tmp_path):
    system = System(step=0.1)
    system.add("m", Mixer(), sampled=True)
    with imported(system.export(tmp_path / "sum.fmu")) as importer:
        importer.start()
        for step in range(1, 20_001):
            importer.call("doStep", importer.time, 0.1)
            importer.time += 0.1
            assert importer["m.count"] == (step + 1) % 7
