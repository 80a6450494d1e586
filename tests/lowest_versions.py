"""Runs the studies briefly on the lowest versions that pyproject.toml allows. `make lowest` calls it.

The project is installed as a user gets it, from a wheel, into an environment of its own under build/.
"""

import ast
import os
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
ENVIRONMENT = ROOT / "build" / "lowest"
RUNS = {
    "frequency": "frequency --stop 2s",
    "island": "island --stop 1d",
    "microgrid": "microgrid --stop 3d",
    "prosumer": "prosumer --stop 3d",
    "prosumer-mpc": "prosumer --stop 1d --set dispatch.model=controllers.EconomicMpc",
    "pv-sizing": "pv-sizing --stop 3d",
    "wind-mpc": "wind-mpc --stop 10min",
}


def index_of_pip():
    """pip's settings for the package index, as variables for uv, which does not read them itself."""
    listing = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
    listed = dict(line.split("=", 1) for line in listing.splitlines())

    def setting(name):
        keys = [key for section in (":env:", "install", "global") if (key := f"{section}.{name}") in listed]
        return ast.literal_eval(listed[keys[0]]) if keys else ""

    variables = {
        "UV_INDEX_URL": setting("index-url"),
        "UV_EXTRA_INDEX_URL": " ".join(setting("extra-index-url").split()),
        "UV_FIND_LINKS": ",".join(setting("find-links").split()),
        "UV_INSECURE_HOST": " ".join(setting("trusted-host").split()),
        "UV_INDEX_STRATEGY": "unsafe-best-match",  # look at every index, as pip does
        "SSL_CERT_FILE": setting("cert"),
        "ALL_PROXY": setting("proxy"),
    }
    return {name: value for name, value in variables.items() if value}


def install():
    def uv(*arguments):
        subprocess.run([sys.executable, "-m", "uv", *arguments], cwd=ROOT, env=variables, check=True)

    variables = os.environ | index_of_pip()
    uv("venv", "--quiet", "--clear", "--python", sys.executable, ENVIRONMENT)
    lowest = ("--resolution", "lowest-direct", "--reinstall-package", "cosim-fmi")
    # Named as a file, so that uv counts the project's dependencies as direct.
    wanted = ("--requirements", "pyproject.toml", "--extra", "hil", "--extra", "cluster", ".")
    uv("pip", "install", "--quiet", "--python", ENVIRONMENT, *lowest, *wanted)


def passes(name):
    variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    command = [ENVIRONMENT / "bin" / "cosim", "run", *shlex.split(RUNS[name]), "--out", "out"]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, check=False)
        passed = done.returncode == 0 and Path(folder, "out", "report.html").exists()
    print(f"{name}: passed" if passed else f"{name}: FAILED\n{done.stdout}{done.stderr}", flush=True)
    return passed


if __name__ == "__main__":
    install()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sys.exit(0 if all(list(pool.map(passes, RUNS))) else 1)
