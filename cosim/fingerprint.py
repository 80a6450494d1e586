"""The code and files that a model's results depend on, so that a resumed run can tell a change."""

import ast
import dis
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType

from cosim.errors import LIBRARY_FOLDERS
from cosim.model import Model, members
from cosim.series.table import split_source

_INSTALLED_BESIDE = Path(__file__).parents[1]


def contents(model: Model) -> Iterator[bytes]:
    """Its classes' files, the user's modules that those import, and the files that its parameters name."""
    for source in dict.fromkeys(_sources(model)):
        if isinstance(source, Path):
            with suppress(OSError):
                yield source.read_bytes()
        else:
            yield source


def _sources(model: Model) -> Iterator[Path | bytes]:
    for cls in type(model).__mro__:
        if cls not in Model.__mro__:
            yield from _definition(cls, set())
    for name in members(model):
        value = getattr(model, name)
        if isinstance(value, Model):
            yield from _sources(value)
        elif isinstance(value, Path):
            yield split_source(value)[0]


def _definition(value: object, seen: set[int]) -> Iterator[Path | bytes]:
    """A script or a notebook counts only by what is used of it: adding `resume=True` there is no change."""
    value = getattr(value, "fget", None) or getattr(value, "__func__", value)
    if isinstance(value, int | float | str) or (isinstance(value, tuple) and _is_plain(value)):
        yield repr(value).encode()
    if id(value) in seen or not (isinstance(value, type | FunctionType) or inspect.ismodule(value)):
        return
    seen.add(id(value))
    module = value if inspect.ismodule(value) else sys.modules.get(value.__module__)
    if (file := getattr(module, "__file__", None)) and module is not sys.modules["__main__"]:
        yield from _with_imports(Path(file))
    elif isinstance(value, FunctionType):
        yield from _instructions(value.__code__, value.__globals__, seen)
        yield from _definition(value.__defaults__, seen)
    elif isinstance(value, type):
        for name, attribute in vars(value).items():
            if name not in ("__doc__", "__firstlineno__"):
                yield from _definition(attribute, seen)


def _is_plain(values: tuple[object, ...]) -> bool:
    return all(isinstance(value, int | float | str) for value in values)


def _instructions(code: CodeType, names: dict[str, object], seen: set[int]) -> Iterator[Path | bytes]:
    for instruction in dis.get_instructions(code):
        argument = instruction.argval
        if isinstance(argument, CodeType):
            yield from _instructions(argument, names, seen)
            continue
        argument = sorted(map(repr, argument)) if isinstance(argument, frozenset) else argument
        yield repr((code.co_qualname, instruction.offset, instruction.opname, argument)).encode()
        if instruction.opname == "LOAD_GLOBAL":
            yield from _definition(names.get(instruction.argval), seen)


def _with_imports(file: Path) -> list[Path]:
    files = [file]
    for found in files:
        if not _is_installed(found):
            with suppress(OSError):
                files += [new for new in _imported_by(found, found.read_bytes()) if new not in files]
    return files


def _is_installed(file: Path) -> bool:
    package = next((folder for folder in file.parents if folder.parent == _INSTALLED_BESIDE), None)
    return str(file).startswith(LIBRARY_FOLDERS) or bool(package and (package / "py.typed").exists())


@lru_cache(maxsize=256)
def _imported_by(file: Path, source: bytes) -> list[Path]:
    """Read from the text, since a module that is imported inside `step` is not loaded yet."""
    found: list[Path] = []
    with suppress(SyntaxError, ValueError, IndexError):
        for node in ast.walk(ast.parse(source)):
            places = [str(file.parent), *sys.path]
            if isinstance(node, ast.Import):
                found += [path for alias in node.names for path in _files_along(alias.name, places)]
            elif isinstance(node, ast.ImportFrom):
                places = [str(file.parents[node.level - 1])] if node.level else places
                for alias in node.names:
                    found += _files_along(f"{node.module or ''}.{alias.name}".lstrip("."), places)
    return [path for path in dict.fromkeys(found) if not _is_installed(path)]


def _files_along(dotted_name: str, places: list[str]) -> Iterator[Path]:
    for name in dotted_name.split("."):
        if (spec := PathFinder.find_spec(name, places)) is None:
            return
        if spec.origin:
            yield Path(spec.origin)
        places = [str(Path(place, name)) for place in places]
