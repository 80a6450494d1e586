"""The files of an FMU: read once, however many components use them."""

import hashlib
import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property, lru_cache
from pathlib import Path

from cosim.base.errors import SetupError
from cosim.fmi.file.archive import Archive
from cosim.fmi.file.manifest import read_manifest
from cosim.fmi.file.safe_xml import parse_xml
from cosim.fmi.file.validation import schema_warnings
from cosim.fmi.file.variables import Variables
from cosim.fmi.hosting import other_platforms
from cosim.fmi.hosting.elf import has_no_globals
from cosim.fmi.hosting.library import FMI2_PLATFORM, FMI3_PLATFORM, SUFFIX, Library, binary_names
from cosim.fmi.hosting.log import logger
from cosim.fmi.hosting.python_fmus import is_python_fmu

_XML = "modelDescription.xml"
_LIBRARY = re.compile(re.escape(SUFFIX) + r"(\.[0-9]+)*$")
_shared: dict[bytes, Library] = {}


class Package:
    def __init__(self, path: Path, interface: str | None) -> None:
        self.path = path
        self.archive = Archive(path)
        self.changes_folder = False  # an instance was seen to change the process's working folder
        self._warned = False
        self._key: bytes | None = None
        self._label = f"{path}: {_XML}"
        self._root = parse_xml(self.archive.read(_XML), self._label)
        self.manifest = read_manifest(self._root, self._label, interface)
        self.variables = self.resized({})
        binary = self.binary_for(FMI3_PLATFORM)
        self._has_binary = binary is not None
        self._binary = binary or binary_names(self.manifest.identifier)[0]
        self.runs_in_place = self.manifest.native and self.archive.is_folder and self._has_binary

    def resized(self, sizes: Mapping[str, int]) -> Variables:
        return Variables(self._root, self.manifest.version, self._label, sizes)

    def binary_for(self, platform: str) -> str | None:
        names = binary_names(self.manifest.identifier, platform)
        found = next((name for name in names if name in self.archive), None)
        if found or not platform.endswith("windows"):
            return found
        in_any_case = {name.lower() for name in names}
        return next((name for name in self.archive.names() if name.lower() in in_any_case), None)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for name in self.archive.names() if self.archive.is_folder else [""]:
            with (self.path / name).open("rb") as file:
                digest.update(name.encode(errors="replace") + hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    @cached_property
    def _has_sources(self) -> bool:
        return any(name.startswith("sources/") and name.endswith(".c") for name in self.archive.names())

    def warn_once(self) -> None:
        """Say how the FMU departs from the standard. Many that do so run well."""
        if self._warned or self.manifest.native:
            return
        self._warned = True
        for warning in (*self.variables.warnings[:10], *schema_warnings(self._root)):
            logger.warning("%s: %s.", self.path.name, warning)

    def check_runnable(self) -> None:
        if not (self._has_binary or self._has_sources):
            self._other_platform()

    @cached_property
    def platform(self) -> str:
        """That of the binary which runs on this machine. Sources come before another platform's binary."""
        if self._has_binary:
            return FMI3_PLATFORM
        if not self._has_sources:
            return self._other_platform()
        try:
            self.built()
        except SetupError as unbuildable:
            with suppress(SetupError):
                return self._other_platform()
            raise unbuildable
        return FMI3_PLATFORM

    def _other_platform(self) -> str:
        lacks = {one: other_platforms.lack(one) for one in other_platforms.PLATFORMS if self.binary_for(one)}
        if ready := [platform for platform, lack in lacks.items() if not lack]:
            return ready[0]
        here = FMI3_PLATFORM if self.manifest.version == 3 else FMI2_PLATFORM
        if here in self._platform_folders():
            fault = f"binaries/{here} lacks {Path(self._binary).name}, which its modelIdentifier names"
        else:
            fault = f"has no binary for {here} and no C sources ({self._platforms_listed()})"
        fixes = [f"Export it for {here}, or with its sources.", *lacks.values()]
        raise SetupError(f"{self.path}: {fault}. {' '.join(fixes)}")

    def platform_among(self, platforms: Sequence[str]) -> str:
        """The first of a launcher's platforms that it can run on."""
        for platform in platforms:
            if self.binary_for(platform) or (platform == FMI3_PLATFORM and self._has_sources):
                return platform
        raise SetupError(
            f"{self.path}: has no binary for {platforms[0]}, where its launcher leads "
            f"({self._platforms_listed()}). Export it for that platform, or change the launcher."
        )

    def _platform_folders(self) -> list[str]:
        parts = (name.split("/") for name in self.archive.names())
        return sorted({path[1] for path in parts if path[0] == "binaries" and len(path) > 2})

    def _platforms_listed(self) -> str:
        return f"platforms: {', '.join(self._platform_folders()) or 'none'}"

    def unpack(self, folder: Path, platform: str) -> Path:
        """Give one instance its own files, and so its own copy of the library's globals. Gives the binary."""
        binary = self.binary_for(platform)
        ours = (binary or self._binary).rpartition("/")[0] + "/"
        unused = ("binaries/", "documentation/", "sources/")
        self.archive.extract(folder, lambda name: name.startswith(ours) or not name.startswith(unused))
        (folder / "resources").mkdir(exist_ok=True)  # it is given to the FMU, which may check that it exists
        if not binary:
            self._build(folder)
        return folder / (binary or self._binary)

    def load(self, folder: Path, cleanup: ExitStack) -> Library:
        if self.runs_in_place:
            return self._library_in_place
        try:
            if key := self._sharing_key(folder):
                if key not in _shared:
                    _shared[key] = Library(folder / self._binary, str(self.path))
                return _shared[key]
            library = Library(folder / self._binary, str(self.path))
        except SetupError as unloadable:
            if not (self._has_binary and self._has_sources):
                raise
            try:
                self._build(folder)
            except SetupError as unbuildable:
                raise SetupError(*unloadable.faults, *unbuildable.faults) from None
            library = Library(folder / self._binary, str(self.path))
        cleanup.callback(library.unload)
        return library

    def libraries(self, folder: Path) -> list[Path]:
        """Its binary, and then every other shared library that was unpacked with it."""
        others = (folder / name for name in self.archive.names() if _LIBRARY.search(name))
        binary = folder / self._binary
        return [binary, *(file for file in others if file != binary and file.is_file())]

    def _sharing_key(self, folder: Path) -> bytes:
        """The binary's hash, if one loaded copy can serve all instances. Many copies are slower to call.

        pythonfmu's binary keeps its instances apart, and the system cannot unload it.
        """
        if self._key is None:
            file = folder / self._binary
            binary = file.read_bytes()
            is_alone = len(list(file.parent.iterdir())) == 1 and not self.manifest.once_per_process
            is_safe = is_python_fmu(folder) or (is_alone and has_no_globals(binary))
            self._key = hashlib.sha256(binary).digest() if is_safe and sys.platform == "linux" else b""
        return self._key

    def _build(self, folder: Path) -> None:
        target = folder / self._binary
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        shutil.copy(self.built(), target)

    def built(self) -> Path:
        from cosim.fmi.file.sources import build

        return build(self.archive, self._root, self.manifest, self.digest)

    @cached_property
    def _library_in_place(self) -> Library:
        return Library(self.path / self._binary, str(self.path))


def open_package(path: Path, interface: str | None = None) -> Package:
    try:
        status = (path / _XML if path.is_dir() else path).stat()
    except (OSError, ValueError):
        return Package(path, interface)  # which says what is wrong
    stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return _cached_package(path, interface, *stamp)


@lru_cache(maxsize=64)
def _cached_package(path: Path, interface: str | None, *stamp: int) -> Package:
    return Package(path, interface)
