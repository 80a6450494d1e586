"""Building the two ends of a hosted FMU: the host program that holds it, and the proxy that we call."""

import ctypes
import hashlib
import os
import shutil
import sys
from ctypes import c_bool, c_char_p, c_int, c_size_t, c_void_p
from functools import cache
from pathlib import Path

from cosim.base.compiler import cached_build, compile_library, compile_program, platform_tuples
from cosim.base.errors import SetupError
from cosim.fmi.hosting.library import FMI3_PLATFORM, SUFFIX

HOST = "cosim-host"


@cache
def _sources() -> dict[str, str]:
    return {file.name: file.read_text("utf-8") for file in Path(__file__).with_name("c").glob("*.[ch]")}


@cache
def protocol() -> str:
    """A host that was built from other sources may not understand us."""
    return hashlib.sha256(repr(sorted(_sources().items())).encode()).hexdigest()[:12]


def _write_sources(folder: Path) -> None:
    for name, text in _sources().items():
        (folder / name).write_text(text, "utf-8")


@cache
def proxy_library() -> ctypes.CDLL:
    if sys.platform == "win32":
        raise SetupError("A launcher cannot be used from Windows. Run cosim under WSL.")

    def build(folder: Path) -> None:
        _write_sources(folder)
        compile_library([folder / "proxy.c"], folder / f"proxy{SUFFIX}")

    try:
        library = ctypes.CDLL(str(cached_build("proxy", _sources(), build) / f"proxy{SUFFIX}"))
    except OSError as error:
        raise SetupError(f"{error}. Set COSIM_CACHE to a folder where programs may run.") from None
    library.proxy_size.restype, library.proxy_function_name.restype = c_size_t, c_char_p
    library.proxy_function.restype, library.proxy_request.restype = c_void_p, c_bool
    library.proxy_since_interrupt.restype = ctypes.c_double
    library.proxy_request.argtypes = c_void_p, c_int, c_char_p, c_size_t
    return library


def host_program(platform: str, portable: bool = True) -> Path:
    """One that is not `portable` is for this machine alone, and is built by its own compiler."""
    name = f"{HOST}.exe" if platform.endswith("windows") else HOST
    target = platform if portable or platform != FMI3_PLATFORM else None
    main = f'#define GREETING "{HOST} {protocol()} {platform}"\n#include "host.c"\n'

    def build(folder: Path) -> None:
        _write_sources(folder)
        (folder / "main.c").write_text(main)
        compile_program(folder / "main.c", folder / name, target)

    return cached_build("host", {"main.c": main, "target": str(target)}, build) / name


def write_host(platform: str, folder: str | os.PathLike[str] = ".") -> Path:
    """Write the program that a `launcher` can start on a machine with no POSIX shell, and give its path.

    `platform` is "windows", "linux" or an FMI 3 platform tuple.
    """
    first, *others = platform_tuples([platform])
    if others:
        raise SetupError(f"{platform!r} is several platforms. Choose from {', '.join([first, *others])}.")
    program = host_program(first)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(program, folder))
    except OSError as error:
        raise SetupError(f"{folder}: {program.name} cannot be written there: {error.strerror}.") from None
