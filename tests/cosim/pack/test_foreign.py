"""Foreign FMUs in a packed system. The probe refuses every call that the standard forbids."""

import pytest

from cosim import SetupError, System
from cosim.export import export_fmu
from tests.support.fmus import binary_name, fault, probe_files, probe_fmu, write_zip
from tests.support.importers import Failed, assert_same_rows, imported
from tests.support.models import Lag, Mixer, table
from tests.support.small_fmus import input_, output, small_fmu

pytestmark = pytest.mark.slow

NO_EVENTS = {' hasEventMode="true"': ""}
SIGNALS = [
    f"probe.{name}" for name in ("y", "through", "first_u", "stop", "global_steps", "resource", "gain")
]


def around(fmu, coupling=None, **options):
    system = System(step=0.5, **(coupling or {}))
    system.add("m", Mixer(), step=0.25 if coupling is None else None)
    system.add("probe", fmu, **options)
    system.connect("m.y", "probe.u", gain=0.3)
    system.connect("probe.y", "m.u")
    return system


def probe(folder, kind="2", **options):
    return probe_fmu(folder / "probe.fmu", kind, replace=NO_EVENTS if kind == "3" else None, **options)


@pytest.mark.parametrize("kind", ["2", "3"])
@pytest.mark.parametrize("how", ["plain", "sampled", "iterate"])
def test_two_instances_side_by_side_give_the_rows_of_cosim(tmp_path, kind, how):
    coupling = {"iterate": True} if how == "iterate" else None
    system = around(probe(tmp_path, kind), coupling, parameters={"tau": 2.0}, sampled=how == "sampled")
    system.schedule("probe.gain", at=0.6, until=2, set=3.0)
    signals = [name for name in SIGNALS if how == "plain" or name != "probe.global_steps"]
    path = system.export(tmp_path / "a folder #1 é" / "both.fmu", 3.2, signals=signals)
    with imported(path) as first, imported(path) as second:
        first.start(), second.start({"probe.tau": 0.7})
        assert_same_rows(first, system.run(3.2, 0.3, signals=signals))
        assert_same_rows(second, system.run(3.2, 0.3, signals=signals, set={"probe.tau": 0.7}))
        assert first["probe.resource"] == 42
    assert not [text for text in first.messages + second.messages if "illegal" in text]


@pytest.mark.parametrize("kind", ["2", "3"])
def test_inputs_of_every_type_wait_for_the_next_step_and_are_saved(tmp_path, kind):
    system, is_3 = System(step=1), kind == "3"
    sizes = {"n": 3, "matrix": [1, 2, 3, 4, 5, 6]} if is_3 else {}
    system.add("probe", probe(tmp_path, kind, typed=True, arrays=is_3), parameters=sizes | {"String_in": "a"})
    whole = "Int16" if is_3 else "Integer"
    values = {"probe.u": 2.0, f"probe.{whole}_in": 7, "probe.Boolean_in": True}
    values |= {"probe.vector[1]": 3.0} if is_3 else {}
    signals = ["probe.y", f"probe.{whole}_out", "probe.Boolean_out", *["probe.product"] * is_3]
    path = system.export(tmp_path / "typed.fmu", 3, signals=signals)
    for name, value in values.items():
        system.schedule(name, at=0.5, set=value)
    expected = system.run(3, signals=signals).to_pandas().iloc[-1].drop("time")
    with imported(path) as importer:
        importer.start().step_to(0.5)
        for name, value in values.items():
            importer[name] = value
        importer.step_to(0.75)
        state = importer.call("getFMUstate")
        for _ in range(2):
            importer.step_to(3)
            assert importer.row(expected.index) == expected.tolist()
            importer.call("setFMUstate", state)
            importer.time = 0.75
        importer.call("freeFMUstate", state)
    assert expected[f"probe.{whole}_out"] == 7
    assert not [text for text in importer.messages if "illegal" in text]


def test_an_fmu_that_interpolates_gets_slopes(tmp_path):
    setter = (
        "static double given; fmi2Status fmi2SetRealInputDerivatives(void *c, const unsigned r[], size_t n,"
        " const int order[], const double x[]) { given = x[0]; return 0; }"
    )
    variables, flags = {"u": input_(), "y": output(0)}, 'canInterpolateInputs="true"'
    system = System(step=1, extrapolate=True)
    system.add("site", table([0, 4], x=[1, 9]))
    system.add(
        "f", small_fmu(tmp_path / "f.fmu", variables, flags=flags, top=setter, step="y = u + 100 * given;")
    )
    system.connect("site.x", "f.u")
    with imported(system.export(tmp_path / "slopes.fmu")) as importer:
        assert_same_rows(importer.start(), system.run())
        assert importer["f.y"] == 207


def test_an_fmu_of_ours_and_one_that_cannot_serialise_are_saved_too(tmp_path):
    system = around(probe_fmu(tmp_path / "p.fmu", replace={'canSerializeFMUstate="true"': ""}))
    system.add("lag", export_fmu(Lag(), tmp_path / "lag.fmu", fmi=3))
    system.connect("probe.y", "lag.u")
    signals = ["probe.y", "lag.y"]
    with imported(system.export(tmp_path / "saved.fmu", 2, signals=signals)) as importer:
        assert not importer.description.coSimulation.canSerializeFMUstate
        state = importer.start().call("getFMUstate")
        importer.step_to(1.3)
        importer.call("setFMUstate", state)
        importer.time = 0
        assert_same_rows(importer, system.run(2, signals=signals))
        importer.call("freeFMUstate", state)
    assert not [text for text in importer.messages if "illegal" in text]


@pytest.mark.parametrize("kind", ["2", "3"])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("discard", "probe discarded its step at t = 1 s"),
        ("terminate", "probe asked to end the run"),
        ("error", "probe: the pipe burst at 7.5 bar.* probe failed at t = 1 s"),
        ("nan", "probe.y is NaN"),
    ],
)
def test_anything_unusual_is_an_error(tmp_path, kind, name, words):
    system = around(probe(tmp_path, kind), parameters=fault(name, 1.2))
    with imported(system.export(tmp_path / "faulty.fmu", 3)) as importer:
        importer.start().step_to(1)
        with pytest.raises(Failed, match=words):
            importer.step_to(3)
        with pytest.raises(Failed, match="not allowed after a failure"):
            importer.step_to(3)


def test_a_sampled_fmu_that_cannot_roll_back_takes_no_late_input(tmp_path, caplog):
    system = around(probe(tmp_path, rollback=False), sampled=True)
    path = system.export(tmp_path / "late.fmu", 3, signals=["probe.y"])
    assert "probe is sampled and cannot roll back" in caplog.text
    with imported(path) as importer:
        assert not importer.description.coSimulation.canGetAndSetFMUstate
        assert_same_rows(importer.start(), system.run(3, signals=["probe.y"]))
    with imported(path) as importer:
        importer.start()["m.pair[0]"] = 1
        with pytest.raises(Failed, match="probe is sampled and cannot roll back"):
            importer.step_to(1)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("1", {}, "FMI 1"),
        ("2me", {}, "Model Exchange"),
        ("3", {}, "event mode"),
        ("2", {"isolate": True}, "process of its own"),
    ],
)
def test_what_the_packed_master_cannot_reproduce_is_refused_by_name(tmp_path, kind, options, words):
    with pytest.raises(SetupError, match=f"probe cannot be packed: .*{words}"):
        around(probe_fmu(tmp_path / "probe.fmu", kind), **options).export(tmp_path / "no.fmu", 1)
    assert not (tmp_path / "no.fmu").exists()


def test_libraries_python_and_missing_platforms_are_refused(tmp_path):
    library = binary_name(2).replace("Probe", "libhelper")
    system = around(write_zip(tmp_path / "ships.fmu", probe_files() | {library: b""}))
    system.add("slow", Lag(), native=False)
    system.add("wrapped", export_fmu(Lag(), tmp_path / "wrapped.fmu", python=True))
    system.add("site", table([0, 1], x=[0, 1]))
    with pytest.raises(SetupError) as raised:
        system.export(tmp_path / "no.fmu")
    assert [fault.partition(" ")[0] for fault in raised.value.faults] == ["probe", "slow", "wrapped"]
    assert all(
        words in str(raised.value) for words in ("ships the library", "Lag needs Python", "FMU needs Python")
    )
    with pytest.raises(SetupError, match="no binary for x86_64-windows"):
        around(probe(tmp_path)).export(tmp_path / "no.fmu", 1, platforms=["windows"])
