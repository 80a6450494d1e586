"""Binaries of other platforms that this machine can run: 32-bit Linux, and 64-bit Windows under Wine."""

import os
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

from cosim.base.compiler import cache_folder
from cosim.base.errors import SetupError
from cosim.fmi.hosting.library import FMI3_PLATFORM
from cosim.fmi.hosting.log import logger

LINUX32, WINDOWS = "x86-linux", "x86_64-windows"
PLATFORMS = (LINUX32, WINDOWS) if FMI3_PLATFORM == "x86_64-linux" else ()

_LOADER32 = Path("/lib/ld-linux.so.2")
_SET_UP_LIMIT = 600.0  # s


def lack(platform: str) -> str:
    """The sentence that says what to install for it, or nothing."""
    if platform == WINDOWS:
        binary, needs = "Windows", [] if _wine() else ["Wine (apt install wine wine64)"]
    else:
        binary = "32-bit"
        needs = [] if _LOADER32.exists() else ["the 32-bit C library (apt install libc6-i386)"]
    needs += [] if find_spec("ziglang") else ["ziglang (pip install 'cosim-fmi[cross]')"]
    return f"To run its {binary} binary here, install {' and '.join(needs)}." if needs else ""


def _wine() -> str | None:
    return shutil.which("wine64") or shutil.which("wine")


def under_wine(program: Path) -> tuple[list[str], dict[str, str]]:
    """The command and its environment. Unless the user has chosen a prefix, it is one of our own."""
    overrides = "mscoree,mshtml=;winemenubuilder.exe="  # no downloads, and no entries in the desktop's menu
    environment = {"WINEDEBUG": "-all,err+module"} | dict(os.environ)  # which names a DLL that is missing
    environment["WINEDLLOVERRIDES"] = ";".join(filter(None, [overrides, os.environ.get("WINEDLLOVERRIDES")]))
    wine = _wine() or "wine"
    if not environment.get("WINEPREFIX"):
        environment["WINEPREFIX"] = str(cache_folder() / "wine")
        _set_up(wine, environment)
    return [wine, str(program)], environment


def _set_up(wine: str, environment: dict[str, str]) -> None:
    """Once, and not by several workers of a sweep at the same time."""
    from filelock import FileLock

    prefix = Path(environment["WINEPREFIX"])
    done = prefix / ".set-up"
    with FileLock(prefix.with_suffix(".lock")):
        if done.exists():
            return
        logger.info("Setting up Wine in %s. This is done once.", prefix)
        shutil.rmtree(prefix, ignore_errors=True)  # an attempt that was interrupted
        nowhere = subprocess.DEVNULL
        try:
            subprocess.run(
                [wine, "wineboot", "--init"],
                env=environment | {"WINEARCH": "win64"},
                stdin=nowhere,
                stdout=nowhere,
                stderr=nowhere,
                timeout=_SET_UP_LIMIT,
                check=True,
            )
            done.touch()
        except (OSError, subprocess.SubprocessError):
            raise SetupError(
                f"Wine could not be set up in {prefix}. Check that `wine wineboot` works, "
                "and that its 64-bit part is installed (apt install wine64)."
            ) from None


def wine_path(path: Path) -> str:
    return "Z:" + str(path).replace("/", "\\")
