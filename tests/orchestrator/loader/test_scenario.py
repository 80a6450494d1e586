import json
import os
import re
import shlex
import subprocess
import tomllib

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import SetupError
from orchestrator import load_scenario
from orchestrator.loader.documents import study_names
from tests.support.command import command as command
from tests.support.models import column

LAG = '''
from cosim import Input, Model, Output, Parameter

class Lag(Model):
    """First-order lag."""
    tau: float = Parameter(100.0, unit="s", min=0.0)
    u: float = Input(0.0, unit="kW")
    y: float = Output(0.0, unit="kW")
    def step(self, t, dt):
        self.y += dt * (self.u - self.y) / self.tau
'''
SCENARIO = """# Température
[run]
stop = "4s"
step = 1

[components.site]
table = "data/new load.csv"

[components.lag]
model = "lag.py:Lag"
parameters = { tau = 2.0 }

[connections]
"lag.u" = "site.load"
"""
EXPECTED = [0, 4, 6, 7, 7.5]  # 8 (1 - 0.5**k)


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "new load.csv").write_text("time,load [W]\n0,8000\n10,8000\n")
    (tmp_path / "lag.py").write_text(LAG)
    (tmp_path / "s.toml").write_text(SCENARIO, encoding="utf-8")
    return tmp_path / "s.toml"


def lag_of(path, **changes):
    return column(load_scenario(path, **changes).run(), "lag.y")


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", ['"data\\new load.csv"', '"data\\\\new load.csv"', "'data\\new load.csv'"])
def test_files_saved_on_windows(scenario, encoding, path):
    text = SCENARIO.replace('"data/new load.csv"', path).replace('"lag.u"', "lag.u").replace("\n", "\r\n")
    scenario.write_bytes(text.encode(encoding))
    assert lag_of(scenario) == EXPECTED


def test_overrides(scenario, tmp_path):
    (tmp_path / "other.csv").write_text("time,a,b [MW]\n0,1,0.016\n10,1,0.016\n")
    assert lag_of(scenario, set={"lag.tau": 1}, stop=2) == [0, 8, 8]
    assert lag_of(scenario, step=2, every=4) == [0, 8]
    assert lag_of(scenario, data={"load": f"{tmp_path}/other.csv#b"}) == [2 * y for y in EXPECTED]


def test_a_scenario_on_a_base_with_a_parameter_file(scenario, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "fit.toml").write_text("format = 1\n[parameters]\nu = 4.0\n")
    (tmp_path / "case" / "s.toml").write_text(
        'base = "../s.toml"\n[components.lag]\nparameters = "fit.toml"\n[connections]\n"lag.u" = false\n'
    )
    assert lag_of(tmp_path / "case" / "s.toml") == [y / 2 for y in EXPECTED]
    (tmp_path / "slip.toml").write_text('base = "s.toml"\n[connections]\n"lag.v" = false\n')
    with pytest.raises(SetupError, match=r"no 'lag.v' in \[connections\] to drop. Did you mean 'lag.u'"):
        load_scenario(tmp_path / "slip.toml")
    scenario.write_text('base = "case/s.toml"')
    with pytest.raises(SetupError, match="its own base"):
        load_scenario(scenario)


@pytest.mark.parametrize(
    ("right", "wrong", "hint"),
    [
        ("stop", "stpo", "run.stpo is not a known key. Did you mean 'stop'"),
        ("[connections]", "[conections]", "Did you mean 'connections'"),
        (
            "parameters",
            "paramters",
            "components.lag: paramters is not a known key. Did you mean 'parameters'",
        ),
        ('"site.load"', '{ from = "site.load", gian = 2 }', "Did you mean 'gain'"),
        ("tau", "tua", "Did you mean 'tau'"),
        (":Lag", ":Lga", "Did you mean 'Lag'"),
        ("lag.py", "lags.py", "Did you mean 'lag.py'"),
        ('"4s"', "4s", "line 3.*'stop = 4s'.*straight quotes"),
        ('"4s"', "\u201c4s\u201d", "not curly"),
        ("step = 1", "step = 0,5", "as 0.5"),
        ("step = 1", "step = 1\nstep = 2", "given twice"),
        ("step = 1", "iterate = True", "lower case"),
        ("2.0", '"2 min"', "bare number in s"),
        ('"site.load"', '{ from = "site.load", gain = true }', "gain should be a valid number"),
        ('"lag.u" = "site.load"', '"site.load" = "lag.u"', "ends are reversed"),
        ("step = 1", "step = 1\nstart = 5", r"stop \(4s\) is before start .* stop at 9s"),
        ("step = 1", 'step = 1\ntimezone = "Europe/Berln"', "Europe/Berlin"),
        ('"4s"', '"4 fortnights"', "stop: '4 fortnights' is not a duration"),
        ("[run]", "format = 2\n[run]", "newer cosim"),
    ],
)
def test_a_slip_is_named_with_its_mend(scenario, right, wrong, hint):
    scenario.write_text(SCENARIO.replace(right, wrong), encoding="utf-8")
    with pytest.raises(SetupError, match=hint):
        lag_of(scenario)


def test_faults_in_components_and_wiring_come_together(scenario, command):
    scenario.write_text(
        SCENARIO + '"lag.v" = "site.lod"\n"plant.x" = "lag.y"\n[components.plant]\nfmu = "Gone.fmu"\n'
    )
    text = command("run", scenario, status=2).stderr
    assert all(part in text for part in ("3 errors", "Gone.fmu", "no column 'lod'", "no input 'v'"))


VALUES = st.sampled_from(
    [
        0,
        -1,
        1e300,
        True,
        "",
        "x",
        "lag.y",
        "lag.py:Lag",
        "1s",
        ".",
        "/",
        "\0",
        "a" * 300,
        [],
        [1],
        ["x"],
        [{}],
        {},
        {"x": 1},
        {"from": 1},
        {"from": "lag.y", "ahead": 1},
        {"file": "s.toml"},
        [{"target": "lag.u", "at": 1, "bias": []}],
    ]
)
SECTIONS = {
    "": "format base run record data components connections events",
    "run.": "stop start step coupling timezone max_iterations checkpoint_every",
    "record.": "every signals watch",
    "data.": "load",
    "connections.": "lag",
    "components.": "x lag site.table site.hold site.step",
    "components.lag.": "model fmu step names parameters parameters.tau time_limit",
}
KEYS = st.sampled_from([section + key for section, keys in SECTIONS.items() for key in keys.split()])


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def runs_or_is_refused(path):
    try:
        return load_scenario(path).run().status == "completed"
    except SetupError as error:
        return bool(str(error))


@pytest.mark.slow
@settings(max_examples=400)
@given(key=KEYS, value=VALUES)
def test_any_value_for_any_key_runs_or_is_refused(scenario, key, value):
    document = table = tomllib.loads(SCENARIO.replace("tau = 2.0", "tau = 2.0, y = 0"))
    *parents, last = key.split(".")
    for parent in parents:
        table = table.setdefault(parent, {})
    table[last] = 1 if (last, value) == ("tau", 0) else value  # tau = 0 is a failure of the run
    scenario.write_text("\n".join(f"{name} = {as_toml(item)}" for name, item in document.items()))
    assert runs_or_is_refused(scenario)


@pytest.mark.slow
@settings(max_examples=150)
@given(place=st.integers(0, len(SCENARIO)), junk=st.binary(max_size=4), cut=st.integers(0, 9))
def test_a_damaged_file_runs_or_is_refused(scenario, place, junk, cut):
    raw = SCENARIO.encode()
    scenario.write_bytes(raw[:place] + junk + raw[place + cut :])
    assert runs_or_is_refused(scenario)


def test_a_run_writes_rows_summary_and_csv_with_names_as_text(scenario, command, tmp_path):
    scenario.write_text(
        SCENARIO.replace("components.lag", 'components."=lag"').replace('"lag.u"', '"=lag.u"')
    )
    command("run", scenario, "--out", "out", "--csv", "--no-report")
    assert pd.read_parquet(tmp_path / "out" / "results.parquet")["=lag.y"].tolist() == EXPECTED
    assert (
        (tmp_path / "out" / "results.csv").read_text().startswith("time,site.load,'=lag.y\n0.0,8000.0,0.0\n")
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["format"], summary["status"], summary["steps"], summary["rows"]) == (1, "completed", 4, 5)
    assert {"component =lag", "data site.load"} <= set(summary["inputs"])


def test_a_failure_in_the_run_has_status_one(scenario, command, tmp_path):
    text = command("run", scenario, "--set", "lag.tau=0", "--out", "out", "--no-report", status=1).stderr
    assert "lag failed at t = 0 s" in text
    assert "lag.py" in text
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["status"] == "failed"


@pytest.mark.slow
def test_a_lone_fmu_runs_on_an_input_file_and_can_be_swapped_in(scenario, command, tmp_path):
    command("export", "lag.py:Lag", "-o", "Other.fmu")
    (tmp_path / "in.csv").write_text("time,u\n0,8\n4,8\n")
    command(*shlex.split("run Other.fmu --input in.csv --stop 4 --step 1 --set tau=2 --out a --no-report"))
    assert pd.read_parquet(tmp_path / "a" / "results.parquet")["Other.y"].tolist() == EXPECTED
    swap = {"lag": tmp_path / "Other.fmu"}
    assert lag_of(scenario, swap=swap) == EXPECTED
    assert lag_of(scenario, swap=swap, set={"lag.tau": 1}, isolate=True) == [0, 8, 8, 8, 8]


def test_a_lone_model_steps_by_the_length_of_its_run_and_by_its_data(scenario, tmp_path):
    target = f"{tmp_path}/lag.py:Lag"
    (tmp_path / "in.csv").write_text("time,u\n" + "".join(f"{k},1\n" for k in range(2000)))
    assert load_scenario(target, stop="1h").run().summary["every_s"] == 7.2
    assert load_scenario(target, inputs=f"{tmp_path}/in.csv").run().summary["every_s"] == 1


def test_data_that_begins_after_zero_starts_the_run_there(scenario, tmp_path):
    (tmp_path / "late.csv").write_text("time,load [kW]\n2,8\n9,8\n")
    result = load_scenario(scenario, data={"site": tmp_path / "late.csv"}).run()
    assert (column(result, "time"), column(result, "lag.y")) == ([2, 3, 4], EXPECTED[:3])


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--set lag.u=3", "that input is connected"),
        ("--set lag.step=1 --step 2", "every component names its own"),
        ("--isolate", "without an FMU file"),
        ("--overrun stop", "not paced"),
    ],
)
def test_a_flag_that_changes_nothing_says_so(scenario, command, flags, warning):
    assert warning in command("run", scenario, "--no-report", *flags.split()).stderr


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("run lag.py", "lag.py:CLASS"),
        ("run 'data/new load.csv'", "cosim data"),
        ("run s.toml --out lag.py", "it is a file"),
        ("run s.toml --signals lag.y,lag.z", "recording 'lag.z'"),
        ("check s.toml --set record.watch=lag.z", "watching 'lag.z'"),
        ("check s.toml --every 1e-9", "4,000,000,001 rows"),
        ("check island --stop 400d", "data load: .* but the run needs"),
        ("info s.toml", "cosim check"),
        ("info LiIonBattery", "Did you mean 'fmus.LiIonBattery'"),
    ],
)
def test_a_slip_in_a_command_is_named_and_leaves_nothing(scenario, command, tmp_path, line, hint):
    assert re.search(hint, command(*shlex.split(line), status=2).stderr)
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("keywords", "hint"),
    [({"stpo": 1}, "Did you mean 'stop'"), ({"out": "x"}, "to run"), ({"set": ["a=1"]}, "dictionary")],
)
def test_a_wrong_keyword_is_named(scenario, keywords, hint):
    with pytest.raises(SetupError, match=hint):
        load_scenario(scenario, **keywords)


def test_with_no_out_each_run_gets_the_next_folder_and_resume_the_latest(scenario, command, tmp_path):
    (tmp_path / "runs" / "s-2").mkdir(parents=True)
    assert "runs/s-3" in command("run", scenario, "--no-report").stdout
    assert "runs/s-3 is already complete" in command("run", scenario, "--no-report", "--resume").stderr


@pytest.mark.slow
def test_with_no_compiler_it_runs_in_python_and_says_so_once(scenario, cosim_command, tmp_path):
    (tmp_path / "ziglang.py").write_text("raise ImportError")
    environment = os.environ | {
        "PATH": "",
        "CC": "",
        "COSIM_CACHE": str(tmp_path / "cache"),
        "PYTHONPATH": str(tmp_path),
    }
    arguments = [cosim_command, "run", scenario, "--out", tmp_path / "out", "--no-report"]
    done = subprocess.run(arguments, env=environment, capture_output=True, text=True, check=True)
    assert len([line for line in done.stderr.splitlines() if "in Python" in line]) == 1
    assert pd.read_parquet(tmp_path / "out" / "results.parquet")["lag.y"].tolist() == EXPECTED


def test_check_shows_the_order_and_where_a_cycle_is_broken(scenario, command):
    scenario.write_text(
        SCENARIO.replace("site.load", "b.y") + '"b.u" = "lag.y"\n[components.b]\nmodel = "lag.py:Lag"\n'
    )
    text = command("check", scenario).stdout
    assert "The cycle lag -> b -> lag is broken at lag.u" in text
    assert text.index("  lag ") < text.index("  b ")


def test_list_and_info(scenario, command):
    assert all(name in command("list").stdout for name in ("island", "fmus.LiIonBattery"))
    assert "tau tunable float 100 s 0.." in " ".join(command("info", "lag.py:Lag").stdout.split())
    island = " ".join(command("info", "island").stdout.split())
    assert "--data ROLE" in island
    assert "location parameter float[] deg [latitude, longitude]" in island  # empty until it is set
    assert "Did you mean 'island'" in command("run", "iland", status=2).stderr


@pytest.mark.parametrize("spec", ["unloaded:Lag", "unloaded.Lag"])
def test_a_file_named_as_a_module_gets_its_spelling(tmp_path, command, spec):
    (tmp_path / "unloaded.py").write_text(LAG)  # other tests leave a lag.py that can be imported
    assert "write unloaded.py:Lag" in command("info", spec, status=2).stderr


def test_a_run_names_its_report_if_it_wrote_one(scenario, command):
    assert "report.html" in command("run", scenario, "--out", "with").stdout
    assert "report.html" not in command("run", scenario, "--out", "without", "--no-report").stdout


@pytest.mark.slow
@pytest.mark.parametrize("study", study_names())
def test_a_copy_of_a_study_gives_the_same_figures(command, tmp_path, study):
    command("new", study, "copy")
    stop = {"wind-mpc": "10min", "frequency": "2s"}.get(study, "2d")
    original, copy = (load_scenario(target, stop=stop).run() for target in (study, tmp_path / "copy"))
    assert copy.kpis == pytest.approx(original.kpis, rel=1e-9, abs=1e-9)
    assert {d["signal"] for d in copy.summary["data"] if d["synthetic"]} == {
        d["signal"] for d in original.summary["data"] if d["synthetic"]
    }
    assert "not empty" in command("new", study, "copy", status=2).stderr
    # A second one, commented out, would invite the user to declare the table twice.
    assert (tmp_path / "copy" / "scenario.toml").read_text("utf-8").count("[data]") == 1
    assert "cosim check copy" in command("info", "copy", status=2).stderr
