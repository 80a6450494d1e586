"""Writing a model to an .fmu file."""

import logging
import os
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path

from cosim.base import compiler
from cosim.base.errors import SetupError
from cosim.export import native
from cosim.export.translate import curves
from cosim.model.declaration import Model
from cosim.model.description import describe
from cosim.model.instance import copied

log = logging.getLogger("cosim.export")


def export_fmu(
    model: Model,
    path: str | os.PathLike[str],
    *,
    python: bool = False,
    fmi: int = 2,
    platforms: Sequence[str] = (),
    overwrite: bool = False,
) -> Path:
    """Write a co-simulation FMU whose start values are the instance's.

    It is native (C sources and binaries) unless `python` is set. `platforms` are names such as "linux",
    "windows" and "macos"; the default is this machine.
    """
    target = Path(path)
    faults: list[str] = []
    if not isinstance(model, Model):
        faults.append(f"Expected an instance of a Model, such as Lag(), got {model!r}.")
    tuples = checked_target(target, fmi, platforms, overwrite, faults)
    if faults:
        raise SetupError(*faults)
    model = copied(model)  # in which all that __init__ derives is up to date
    curves.check_model(model)
    for warning in describe(model).warnings:
        log.warning("%s: %s", type(model).__name__, warning)
    with tempfile.TemporaryDirectory(prefix="cosim-export-") as scratch:
        if python:
            from cosim.export import wrapped

            wrapped.write_fmu(Path(scratch), model, fmi, tuples)
        else:
            native.write_fmu(Path(scratch), model, fmi, tuples)
        pack(Path(scratch), target)
    return target


def checked_target(
    target: Path, fmi: int, platforms: Sequence[str], overwrite: bool, faults: list[str]
) -> list[str]:
    """The platforms as tuples. What is wrong with the arguments of an export is added to `faults`."""
    if fmi not in (2, 3):
        faults.append(f"FMI {fmi} cannot be exported. Choose 2 or 3.")
    if target.suffix != ".fmu" or os.path.isdir(target):  # noqa: PTH112 (never raises)
        faults.append(f"{target}: the output must be a file whose name ends in .fmu.")
    elif os.path.lexists(target) and not overwrite:
        faults.append(f"{target} exists. Choose another name, or replace it with --overwrite.")
    try:
        return compiler.platform_tuples([platforms] if isinstance(platforms, str) else platforms)
    except SetupError as error:
        faults += error.faults
        return []


def pack(folder: Path, target: Path) -> None:
    """The archive appears whole or not at all. It has no dates, so equal content gives equal bytes."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".cosim-", dir=target.parent) as beside:
            with zipfile.ZipFile(Path(beside, "new.fmu"), "w") as archive:
                for file in sorted(path for path in folder.rglob("*") if path.is_file()):
                    entry = zipfile.ZipInfo(file.relative_to(folder).as_posix())
                    entry.external_attr = 0o100644 << 16
                    archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)
            Path(beside, "new.fmu").replace(target)
    except OSError as error:
        raise SetupError(f"{target} cannot be written ({error.strerror}). Choose another place.") from None
