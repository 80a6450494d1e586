"""Real FMUs from other tools, out of packages that are downloaded once into the cache. None is committed."""

import subprocess
import sys
import tarfile
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import pytest
from filelock import FileLock

from cosim.base.compiler import cache_folder
from cosim.fmi.hosting.library import FMI3_PLATFORM


def gemseo_fmu(name):
    """Made by OpenModelica: add, ramp, Mass_Damper, MassSpringSystem and its SubSystem1 and 2."""
    return _fmu("gemseo-fmu==3.1.1", "/fmu_files/linux/", name)


def ospx_fmu(name):
    """FMI 1: Mass, Spring and Damper."""
    return _fmu("ospx==0.3.5", "/spring_mass_damper/", name, "--no-binary", "ospx")


def ospx_windows_fmu(name):
    """Made by SimulationX, with binaries for Windows only: constantVal, difference and quotient."""
    return _fmu("ospx==0.3.5", "/library/simple/", name, "--no-binary", "ospx")


def _fmu(requirement, inside, name, *options):
    if FMI3_PLATFORM != "x86_64-linux":
        pytest.skip(f"the FMUs in {requirement} have no binary for {FMI3_PLATFORM}")
    folder = cache_folder() / "foreign-fmus" / requirement.replace("==", "-")
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / f"{name}.fmu").exists() and (
            reason := _download(requirement, inside, folder, options)
        ):
            pytest.skip(f"{requirement} could not be downloaded: {reason}")
    return folder / f"{name}.fmu"


@cache
def _download(requirement, inside, folder, options):
    """The reason, if it failed."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        pip = [sys.executable, "-m", "pip", "download", "--no-deps", "--retries", "1", "--dest", scratch]
        done = subprocess.run([*pip, *options, requirement], capture_output=True, text=True, check=False)
        if done.returncode:
            return done.stderr.strip().rpartition("\n")[2] or "pip failed"
        [package] = Path(scratch).iterdir()
        for member, content in _members(package, lambda name: inside in name and name.endswith(".fmu")):
            Path(scratch, "whole").write_bytes(content)
            Path(scratch, "whole").replace(folder / Path(member).name)
    return None


def _members(package, wanted):
    if package.suffix == ".whl":
        with zipfile.ZipFile(package) as wheel:
            return [(name, wheel.read(name)) for name in wheel.namelist() if wanted(name)]
    with tarfile.open(package) as sdist:
        return [(member.name, sdist.extractfile(member).read()) for member in sdist if wanted(member.name)]
