"""Finding, loading and unloading an FMU's shared library."""

import _ctypes
import ctypes
import os
import platform
import re
import shutil
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cosim.base.compiler import library_suffix
from cosim.base.errors import SetupError
from cosim.fmi.hosting import scratch

_SYSTEM = {"win32": "windows", "darwin": "darwin"}.get(sys.platform, "linux")
_MACHINE = {"amd64": "x86_64", "arm64": "aarch64"}.get(platform.machine().lower(), platform.machine())
SUFFIX = {"windows": ".dll", "darwin": ".dylib", "linux": ".so"}[_SYSTEM]
FMI2_PLATFORM = {"windows": "win64", "darwin": "darwin64", "linux": "linux64"}[_SYSTEM]
FMI3_PLATFORM = f"{_MACHINE}-{_SYSTEM}"
_MISSING_DLL = "missing DLL"  # as c/host_windows.h says it


def binary_names(identifier: str, platform: str = FMI3_PLATFORM) -> list[str]:
    """Where a platform's binary may be. Tools use either version's folder name."""
    machine, _, system = platform.partition("-")
    old_name = system.replace("windows", "win") + ("32" if machine == "x86" else "64")
    suffix = library_suffix(platform)
    return [f"binaries/{folder}/{identifier}{suffix}" for folder in (platform, old_name)]


def fmpy_folder() -> Path:
    """Where FMPy keeps its headers and binaries. Importing it would take longer than a small run."""
    package = find_spec("fmpy")
    return Path(package.origin if package and package.origin else "fmpy/missing").parent


class Library:
    """A loaded library, whose functions are looked up when first needed."""

    def __init__(self, file: Path, label: str) -> None:
        self._functions: dict[str, Any] = {}
        self._loaded: list[ctypes.CDLL] = []
        load_with_siblings(file, label, lambda one: self._loaded.append(ctypes.CDLL(str(one))), FMI3_PLATFORM)

    def find(self, name: str) -> Any:
        """The function, or None. It has no declared argument types, which makes calls quicker."""
        if name not in self._functions:
            try:
                self._functions[name] = self._loaded[-1][name]
            except AttributeError:
                self._functions[name] = None
        return self._functions[name]

    def unload(self) -> None:
        self._functions.clear()
        release = getattr(_ctypes, "FreeLibrary" if sys.platform == "win32" else "dlclose")
        for library in reversed(self._loaded):
            release(library._handle)

    def culprit(self) -> tuple[str, int] | None:
        """After a bad status: the function that really failed and its status, if it was an earlier one."""
        return None


def load_with_siblings(
    file: Path, label: str, load: Callable[[Path], None], platform: str, depth: int = 0
) -> None:
    """`load` raises OSError with the system's reason. The file itself is the last that it loads."""
    tried = set()
    while True:
        try:
            return load(file)
        except OSError as error:
            reason = str(error).rpartition(f"/{file.name}: ")[2]
        if reason == _MISSING_DLL:
            raise SetupError(
                f"{label}: {file.name} needs a DLL that is not installed. Wine names it on standard error. "
                "Install the runtime of the tool that made the FMU, or export it with that runtime included."
            )
        missing = re.match(r"([^/]+?): cannot open shared object file", reason)
        if not missing:
            raise SetupError(
                f"{label}: {file.name} cannot be loaded: {reason}. Ask for a build for {platform}."
            )
        sibling = file.with_name(missing[1])
        if sibling in tried or depth > 20 or not sibling.is_file():
            build = "" if platform == FMI3_PLATFORM else f" for {platform}"
            raise SetupError(
                f"{label}: its binary needs the shared library {missing[1]}{build}, which is not installed. "
                "Install it, or add its folder to LD_LIBRARY_PATH."
            )
        tried.add(sibling)  # shipped beside the binary, which was linked without a path to it
        load_with_siblings(sibling, label, load, platform, depth + 1)


def is_loaded(name: str) -> bool:
    """Whether a binary that asks for a library of this name would get one that is already in the process."""
    if sys.platform == "win32":
        return bool(ctypes.windll.kernel32.GetModuleHandleW(name))
    try:
        _ctypes.dlclose(_ctypes.dlopen(name, os.RTLD_NOLOAD | os.RTLD_LAZY))
    except OSError:
        return False
    return True


def load_copy(file: Path) -> ctypes.CDLL:
    """Load a library with globals of its own, for as long as the process lives."""
    if sys.platform == "win32":  # a loaded file cannot be removed there
        return ctypes.CDLL(str(file))
    folder = scratch.make_folder()
    try:
        return ctypes.CDLL(str(shutil.copy(file, folder)))
    finally:
        scratch.remove_folder(folder)
