"""Keeping the modules of pythonfmu FMUs apart, as they all import into the one interpreter."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def own_modules(resources: Path, cleanup: ExitStack) -> Iterator[None]:
    """Around instantiation: the FMU finds its own `model.py`, and nobody else finds it afterwards."""
    if not (resources / "slavemodule.txt").is_file():
        yield
        return
    names = {file.stem for file in resources.glob("*.py")} - sys.stdlib_module_names
    hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
    path = list(sys.path)
    cleanup.callback(_forget, resources)
    sys.path.insert(0, str(resources))
    try:
        yield
    finally:
        added = [entry for entry in sys.path if entry not in path]
        sys.path[:] = [*path, *dict.fromkeys(added)]  # last, so that late imports work and shadow nothing
        _evict(resources)
        sys.modules.update(hidden)


def _evict(resources: Path) -> None:
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")  # not getattr: it wakes lazy modules
        if isinstance(file, str) and _is_within(file, resources):
            del sys.modules[name]


def _forget(resources: Path) -> None:
    _evict(resources)
    sys.path[:] = [entry for entry in sys.path if not _is_within(entry, resources)]
    for entry in [entry for entry in sys.path_importer_cache if _is_within(entry, resources)]:
        del sys.path_importer_cache[entry]


def _is_within(path: str, resources: Path) -> bool:
    return resources.parent.name in str(path) and Path(path).resolve().is_relative_to(resources)
