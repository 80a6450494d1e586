"""The product as it is installed, away from the checkout, and the names that it promises to keep."""

import ast
import importlib
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("cosim", "fmus", "controllers", "orchestrator")
PROMISED = [line.split() for line in Path(__file__).with_name("public_names.txt").read_text().splitlines()]


@pytest.mark.slow
def test_a_wheel_holds_every_file_and_runs_the_island_elsewhere(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    sources = {path.relative_to(ROOT).as_posix() for name in PACKAGES for path in (ROOT / name).rglob("*.*")}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in sources if "__pycache__" not in name} <= set(archive.namelist())
        archive.extractall(tmp_path / "site")
    program = "import cosim, orchestrator.cli as cli; print(cosim.__file__); cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "run", "island", "--stop", "1d"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.startswith(str(tmp_path / "site"))
    assert "Mean daily peak (kW)" in done.stdout
    assert (tmp_path / "runs" / "island-1" / "report.html").exists()


@pytest.mark.parametrize("line", PROMISED, ids=lambda line: line[0])
def test_the_public_names_are_those_promised(line):
    """A name may be added to public_names.txt, and never taken out."""
    module = importlib.import_module(line[0])
    assert sorted(module.__all__) == sorted(line[1:])
    assert all(getattr(module, name) is not None for name in module.__all__)


def test_what_users_copy_imports_only_public_names():
    public = {f"{module}.{name}" for module, *names in PROMISED for name in names}
    copied = [*(ROOT / "orchestrator" / "studies").glob("*/*.py"), *(ROOT / "examples").rglob("*.py")]
    imported = {
        f"{node.module}.{alias.name}"
        for path in copied
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in PACKAGES
        if not node.module.startswith(f"orchestrator.studies.{path.parent.name}")
        for alias in node.names
    }
    assert "cosim.Series" in imported
    assert sorted(imported - public) == []


@pytest.mark.slow
def test_a_tiny_scenario_imports_no_heavy_library(tmp_path):
    (tmp_path / "load.csv").write_text("time,load [MW]\n0,1\n9,2\n")
    (tmp_path / "s.toml").write_text(
        '[run]\nstep = 1\n[components.site]\ntable = "load.csv"\n'
        '[components.meter]\nmodel = "fmus.PowerMeter"\n'
        '[connections]\n"meter.power" = "site.load"\n'
    )
    command = [sys.executable, "-X", "importtime", "-m", "orchestrator", "run", "s.toml", "--no-report"]
    for _ in ("cold", "warm"):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pyarrow" in loaded
    assert loaded & {"pandas", "scipy", "pint", "cvxpy", "plotly", "pvlib", "sklearn", "fmpy"} == set()
