"""Reads a target into a scenario document: plain tables in one shape, with absolute paths."""

import logging
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cosim.assembly.expressions.parameters import is_formula
from cosim.base.encoding import wide_encoding
from cosim.base.errors import SetupError, suggest
from orchestrator.schema import FORMAT, KINDS, Tables

log = logging.getLogger("cosim.scenario")

STUDIES = Path(__file__).parents[1] / "studies"
MAX_BYTES = 20 * 2**20

SYSTEM_FILES = ("scenario.toml", "SystemStructure.ssd", "OspSystemStructure.xml")
_QUOTED_PATH = re.compile(r'"[^"\n]{1,500}"')
_ENDS_AS_FILE = re.compile(r'\.[A-Za-z][A-Za-z0-9]{1,6}([#:][^"]*)?"$')
_TOML_SLIPS = (
    ("[\u2018\u2019\u201c-\u201e]", "Use straight quotes, not curly ones."),
    ("[\xa0\u2000-\u200f\u202f\u2212\ufeff]", "It holds a special space or minus sign. Type it anew."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*-?(\d+,\d|\.\d|\d+\.(?!\d))", "Write a number with a digit on each side of a point, as 0.5."),
    (r"^(//|;)", "A comment begins with #."),
    (r"\\", "Write a path with / or in single quotes."),
)


class Located(str):
    """Text from a file, which as a path is relative to that file's `folder`."""

    folder: Path


def study_names() -> list[str]:
    return sorted(path.parent.name.replace("_", "-") for path in STUDIES.glob("*/scenario.toml"))


def study_folder(name: str) -> Path:
    if name.replace("_", "-") not in study_names():
        raise SetupError(f"There is no study {name!r}. {suggest(name, study_names())}")
    return STUDIES / name.replace("-", "_")


def find_target(target: str, folder: Path) -> Path:
    """The file that a study's name, a system's folder or a path stands for."""
    path = resolved(target, folder)
    if _is_file(path):
        return path
    if target.replace("_", "-") in study_names():
        if _is_file(path / "scenario.toml"):
            raise SetupError(
                f"{target!r} is both a study and a folder here. For the folder, write ./{target}."
            )
        return study_folder(target) / "scenario.toml"
    inside = [name for name in SYSTEM_FILES if _is_file(path / name)]
    if "scenario.toml" not in inside and _is_file(path / "modelDescription.xml"):
        return path
    if inside:
        if inside[1:] and inside[0] != "scenario.toml":
            log.warning(
                "%s holds both %s and %s. The first is used; for the other, name its file.", target, *inside
            )
        return path / inside[0]
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        held = _system_files(path)
        fix = f"Name one of its files: {', '.join(held[:8])}." if held else "Check the path."
        raise SetupError(f"The folder {target!r} holds none of {', '.join(SYSTEM_FILES)}. {fix}")
    nearby = _system_files(path.parent)
    raise SetupError(f"There is no file or study {target!r}. {suggest(path.name, [*nearby, *study_names()])}")


def resolved(text: str, folder: Path = Path()) -> Path:
    """A path from a file written on any system."""
    folder = getattr(text, "folder", folder)
    if "\0" in text:
        raise SetupError(f"{text!r} is not a path.")
    path = folder / (Path.home() / text[2:] if text.startswith("~/") else text)
    return (path if "\\" not in text or _is_file(path) else folder / text.replace("\\", "/")).absolute()


def read_toml(path: Path) -> Tables:
    text = ""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise SetupError(f"{path} is over {MAX_BYTES // 2**20} MB. Put data in a table file.")
        text = re.sub(r"\r\n?", "\n", _decoded(path.read_bytes()))
        tables = tomllib.loads(_QUOTED_PATH.sub(_with_slashes, text))
    except OSError as error:
        raise SetupError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise SetupError(f"{path} is not valid TOML: {error}.{_toml_fix(str(error), text)}") from None
    if isinstance(tables.get("format"), int) and tables["format"] > FORMAT:
        raise SetupError(f"{path} has format {tables['format']}, from a newer cosim. Upgrade cosim.")
    return tables


def read_document(path: Path, files: list[Path]) -> Tables:
    """An SSP, an OSP system, or a scenario laid over its `base`. Each file read is added to `files`."""
    if path in files:
        raise SetupError(f"{path} is its own base. Remove one `base` from the cycle.")
    files.append(path)
    if path.suffix.lower() in (".ssp", ".ssd"):
        from orchestrator.ssp import read_ssp

        return normalized(read_ssp(path), path.parent)
    if path.suffix.lower() == ".xml":
        from orchestrator.osp.reader import read_osp

        return normalized(read_osp(path, files), path.parent)
    document = normalized(read_toml(path), path.parent)
    for component in _tables_in(document, "components", "swap"):
        if isinstance(file := component.get("parameters"), str):
            files.append(resolved(file, path.parent))
            component["parameters"] = parameter_file(files[-1])
    base = document.pop("base") if isinstance(document.get("base"), str) else None
    if base is not None:
        document = _laid_over(read_document(find_target(base, path.parent).resolve(), files), document)
    return document


def normalized(document: Tables, folder: Path) -> Tables:
    """Expand the short forms, and tie text to `folder`. Wrong shapes are left for the schema to name."""
    document = dict(_located(document, folder))
    if isinstance(document.get("connections"), dict):
        document["connections"] = dict(_connections(document["connections"], ""))
    if isinstance(data := document.get("data"), dict):
        document["data"] = {role: {"file": e} if isinstance(e, str) else e for role, e in data.items()}
    if isinstance(kpis := document.get("kpis"), dict):
        document["kpis"] = {name: {"value": e} if isinstance(e, str) else e for name, e in kpis.items()}
    for entry in _tables_in(document, "data"):
        _make_absolute(entry, "file", "#")
    for component in _tables_in(document, "components", "swap"):
        for key, mark in (("fmu", "\0"), ("table", "#"), ("model", ".py:"), ("study", ".py:")):
            if key in ("fmu", "table") or mark in str(component.get(key)):
                _make_absolute(component, key, mark)
    return document


def flattened(values: Mapping[str, Any], prefix: str = "") -> Tables:
    """TOML reads the key a.b as a table a that holds b. This undoes it."""
    flat: Tables = {}
    for key, value in values.items():
        is_nested = isinstance(value, dict) and not is_formula(value)
        flat |= flattened(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}
    return flat


def _system_files(folder: Path) -> list[str]:
    patterns = ("*.toml", "*.fmu", "*.ssp", "*.ssd", "OspSystemStructure*.xml")
    return sorted(file.name for pattern in patterns for file in folder.glob(pattern))


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name that is too long
        return False


def _decoded(raw: bytes) -> str:
    if wide := wide_encoding(raw):
        return raw.decode(wide)
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")


def _toml_fix(error: str, text: str) -> str:
    """The line at error, and the mistake that it most likely holds."""
    number = re.search(r"at line (\d+)", error)
    line = (text if number else text.rstrip()).split("\n")[int(number[1]) - 1 if number else -1].strip()
    if "overwrite" in error or "twice" in error:
        fix = "That key or table is given twice. Keep one."
    else:
        found = (fix for pattern, fix in _TOML_SLIPS if re.search(pattern, line))
        fix = next(found, "Write KEY = VALUE on one line, with text and durations in straight quotes.")
    return f" The line is {line[:120]!r}. {fix}"


def _with_slashes(quoted: re.Match[str]) -> str:
    """In "data\\new.csv", the backslash parts folders, although TOML would read a line break."""
    if not _ENDS_AS_FILE.search(quoted[0]):
        return quoted[0]
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", "/", quoted[0])


def _located(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {
            key: [_located(one, folder) for one in item]
            if key == "table" and isinstance(item, list)
            else _located(item, folder)
            for key, item in value.items()
        }
    if isinstance(value, str):
        value = Located(value)
        value.folder = folder
    return value


def _make_absolute(table: Tables, key: str, mark: str) -> None:
    """`mark` begins what follows the path, such as a column or a class."""

    def absolute(text: Any) -> Any:
        if not isinstance(text, Located):
            return text
        path, found, rest = text.partition(mark)
        return f"{resolved(path, text.folder)}{found}{rest}"

    if key in table:
        table[key] = list(map(absolute, table[key])) if isinstance(table[key], list) else absolute(table[key])


def _tables_in(document: Tables, *sections: str) -> list[Tables]:
    found = [document[section] for section in sections if isinstance(document.get(section), dict)]
    return [entry for entries in found for entry in entries.values() if isinstance(entry, dict)]


def _connections(entries: Tables, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, entry in entries.items():
        if isinstance(entry, dict) and entry and "." not in prefix + key and "from" not in entry:
            yield from _connections(entry, f"{prefix}{key}.")
        else:
            yield prefix + key, {"from": entry} if isinstance(entry, str) else entry


def parameter_file(path: Path) -> Tables:
    parameters = read_toml(path).get("parameters")
    if not isinstance(parameters, dict):
        raise SetupError(f"{path} has no [parameters] table. Add that line above the values.")
    located: Tables = _located(parameters, path.parent)
    return located


def _laid_over(base: Tables, top: Tables) -> Tables:
    """Tables merge and `false` drops an entry. A component of a new kind, or new data, starts afresh."""
    laid = merged(base, top)
    if isinstance(base.get("events"), list) and isinstance(top.get("events"), list):
        laid["events"] = base["events"] + top["events"]
    for section in ("components", "swap", "connections", "data", "kpis"):
        for name, entry in top[section].items() if isinstance(top.get(section), dict) else ():
            if entry is False:
                if not isinstance(base.get(section), dict) or name not in base[section]:
                    known = base[section] if isinstance(base.get(section), dict) else ()
                    raise SetupError(
                        f"The base has no {name!r} in [{section}] to drop. {suggest(name, known)}"
                    )
                del laid[section][name]
            elif section in ("connections", "data", "kpis"):
                laid[section][name] = entry
            elif isinstance(entry, dict) and any(kind in entry for kind in (*KINDS, "like")):
                old = base[section].get(name) if isinstance(base.get(section), dict) else None
                stays_like = isinstance(old, dict) and "like" in old and ("model" in entry or "fmu" in entry)
                laid[section][name] = {"like": old["like"], **entry} if stays_like and old else entry
    return laid


def merged(base: Tables, top: Tables) -> Tables:
    both = {
        key: merged(base[key], top[key])
        for key in top
        if isinstance(base.get(key), dict) and isinstance(top[key], dict)
    }
    return base | top | both
