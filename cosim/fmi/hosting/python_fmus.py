"""Keeping the modules of pythonfmu FMUs apart, as they all import into the one interpreter."""

import ctypes
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cosim.fmi.hosting.library import Library


def release_interpreter(library: Library) -> None:
    """pythonfmu frees its handle on the interpreter twice at exit. A running one needs no handle."""
    if release := library.find("finalizePythonInterpreter"):
        release()


def is_python_fmu(folder: Path) -> bool:
    return (folder / "resources" / "slavemodule.txt").is_file()


def needs_interpreter(folder: Path, libraries: Sequence[Path]) -> bool:
    """Whether it uses the Python of the process that loads it."""
    return is_python_fmu(folder) or any(b"PyGILState_Ensure" in file.read_bytes() for file in libraries)


def helper_modules(folder: Path) -> list[str]:
    """The modules and packages that it ships beside its main one, and may import at any time."""
    resources = folder / "resources"
    names = {file.relative_to(resources).parts[0].removesuffix(".py") for file in resources.rglob("*.py")}
    main = (resources / "slavemodule.txt").read_text("utf-8", "replace").strip()
    others = names - {main, "pythonfmu", "pythonfmu3"} - sys.stdlib_module_names
    return sorted(filter(str.isidentifier, others))


def is_importable(name: str) -> bool:
    """A bare folder of that name does not count, since any module wins over it."""
    spec = None if name in sys.modules else find_spec(name)
    return name in sys.modules or bool(spec and spec.origin)


@contextmanager
def own_modules(folder: Path, cleanup: ExitStack, alone: bool) -> Iterator[None]:
    """Around instantiation: the FMU finds its own `model.py`, and nobody else finds it afterwards.

    Its late imports come before all others if it is `alone` in its process, and else after them.
    """
    if not is_python_fmu(folder):
        yield
        return
    resources = folder / "resources"
    names = {file.stem for file in resources.glob("*.py")} - sys.stdlib_module_names
    hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
    path = list(sys.path)
    cleanup.callback(_forget, resources)
    sys.path.insert(0, str(resources))
    try:
        yield
    finally:
        added = [entry for entry in sys.path if entry not in path]
        added = list(dict.fromkeys(added))
        sys.path[:] = [*added, *path] if alone else [*path, *added]  # so that late imports work
        for name, namespace in _evict(resources).items():
            if name in names:  # pythonfmu releases its module's globals once too often
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(namespace))
            if name in names or name.startswith("pythonfmu"):  # and keeps references that pin all these
                cleanup.callback(namespace.clear)
        sys.modules.update(hidden)


def _evict(resources: Path) -> dict[str, dict[str, Any]]:
    """Unlist the modules that came from there, and give their globals."""
    evicted = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")  # not getattr: it wakes lazy modules
        if isinstance(file, str) and _is_within(file, resources):
            evicted[name] = vars(sys.modules.pop(name))
    return evicted


def _forget(resources: Path) -> None:
    _evict(resources)
    sys.path[:] = [entry for entry in sys.path if not _is_within(entry, resources)]
    for entry in [entry for entry in sys.path_importer_cache if _is_within(entry, resources)]:
        del sys.path_importer_cache[entry]


def _is_within(path: str, resources: Path) -> bool:
    return resources.parent.name in str(path) and Path(path).resolve().is_relative_to(resources)
