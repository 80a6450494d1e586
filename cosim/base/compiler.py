"""Finding a C compiler, and a cache of what it built."""

import hashlib
import importlib.util
import json
import os
import platform as host
import shlex
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from cosim.base.errors import SetupError, suggest

# No fused multiply-add, and no compile-time stand-ins for libm: C must round exactly as Python does.
_INEXACT = "pow exp exp2 expm1 log log2 log10 log1p sin cos tan asin acos atan atan2 sinh cosh tanh"
FLAGS = ("-O2", "-ffp-contract=off", "-fno-math-errno", *(f"-fno-builtin-{f}" for f in _INEXACT.split()))

_ZIG_TARGETS = {
    "x86_64-linux": "x86_64-linux-gnu.2.17",
    "aarch64-linux": "aarch64-linux-gnu.2.17",
    "x86_64-windows": "x86_64-windows-gnu",
    "x86_64-darwin": "x86_64-macos.11.0",
    "aarch64-darwin": "aarch64-macos.11.0",
}
_PROGRAM_TARGETS = _ZIG_TARGETS | {"x86-linux": "x86-linux-gnu.2.17"}  # to host FMUs that others built
_ALIASES = {
    "linux": "x86_64-linux",
    "linux64": "x86_64-linux",
    "windows": "x86_64-windows",
    "win64": "x86_64-windows",
    "darwin64": "x86_64-darwin",
}
_CHECKSUMS = ".checksums"
_INSTALL_ZIG = "pip install 'cosim-fmi[cross]'"


class NoCompiler(SetupError):
    """No working C compiler was found. The text is one line, with the fix."""


class CompileError(SetupError):
    """A working compiler refused the sources."""


def host_platform() -> str:
    """This machine as an FMI 3 platform tuple, such as "x86_64-linux"."""
    machine = host.machine().lower()
    system = {"win32": "windows"}.get(sys.platform, sys.platform)
    return f"{ {'amd64': 'x86_64', 'arm64': 'aarch64'}.get(machine, machine) }-{system}"


def platform_tuples(names: Sequence[str]) -> list[str]:
    """What users call platforms ("windows", "macos", "linux64", "all") as FMI 3 platform tuples."""
    both_macs = ["x86_64-darwin", "aarch64-darwin"]
    known = {name: [name] for name in (*_ZIG_TARGETS, host_platform())}
    known |= {alias: [name] for alias, name in _ALIASES.items()}
    known |= {"macos": both_macs, "darwin": both_macs, "all": list(_ZIG_TARGETS)}
    words = [word.strip().lower() for name in names for word in name.split(",")]
    if unknown := [word for word in words if word not in known]:
        raise SetupError(*(f"{word!r} is not a platform. {suggest(word, known)}" for word in unknown))
    return list(dict.fromkeys(found for word in words for found in known[word]))


def library_suffix(platform: str | None = None) -> str:
    system = (platform or host_platform()).partition("-")[2]
    return {"windows": ".dll", "darwin": ".dylib"}.get(system, ".so")


def cache_folder() -> Path:
    """Where compiled code is kept: COSIM_CACHE, or else the user's cache. Safe to delete between runs."""
    if chosen := os.environ.get("COSIM_CACHE"):
        folder = Path(chosen).expanduser().absolute()
    else:
        import platformdirs

        folder = platformdirs.user_cache_path("cosim")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None
    return folder


def cached_build(name: str, content: Mapping[str, str], build: Callable[[Path], None]) -> Path:
    """The cache's folder for this content, which `build` fills if it is new or damaged.

    A folder appears whole, by one rename, so processes that race only repeat each other's work.
    """
    key = repr((sorted(content.items()), FLAGS, host_platform(), os.environ.get("CC", "")))
    folder = cache_folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"
    if _is_intact(folder):
        return folder
    try:
        with tempfile.TemporaryDirectory(prefix=".building-", dir=folder.parent) as scratch:
            fresh = Path(scratch, "fresh")
            fresh.mkdir()
            build(fresh)
            files = sorted(path.relative_to(fresh).as_posix() for path in fresh.rglob("*") if path.is_file())
            (fresh / _CHECKSUMS).write_text(json.dumps({file: _checksum(fresh / file) for file in files}))
            try:
                fresh.rename(folder)
            except OSError:  # another process was first, or the folder is damaged
                for file in [] if _is_intact(folder) else [*files, _CHECKSUMS]:
                    (folder / file).parent.mkdir(parents=True, exist_ok=True)
                    (fresh / file).replace(folder / file)
    except OSError as error:
        raise _unwritable(folder.parent, error) from None
    return folder


def _is_intact(folder: Path) -> bool:
    """Cache cleaners remove files one by one, and a full disk or a power cut truncates them."""
    try:
        checksums = json.loads((folder / _CHECKSUMS).read_bytes())
        return all(_checksum(folder / file) == checksum for file, checksum in checksums.items())
    except (OSError, ValueError, AttributeError):
        return False


def _checksum(file: Path) -> int:
    return zlib.crc32(file.read_bytes())


def shared_library(sources: Mapping[str, str], name: str) -> Path:
    """The library built from `sources` (file name -> text), from the cache if it was built before."""
    library = name + library_suffix()

    def build(folder: Path) -> None:
        for file, text in sources.items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_text(text, "utf-8")
        c_files = [folder / file for file in sources if file.endswith(".c")]
        compile_library(c_files, folder / library, includes=[folder])

    with falling_back_to_python():
        return cached_build(name, sources, build) / library


@contextmanager
def falling_back_to_python() -> Iterator[None]:
    """For builds that a run can do without: says so in the one line that the user sees."""
    try:
        yield
    except NoCompiler as error:
        raise NoCompiler(f"Everything runs in Python, which is slower. {error}") from None


def compile_library(
    c_files: Sequence[Path],
    output: Path,
    includes: Sequence[Path] = (),
    defines: Sequence[str] = (),
    platform: str | None = None,
    options: Sequence[str] = (),
) -> None:
    """Build a shared library, for this machine or, through ziglang, for an FMI 3 platform tuple."""
    arguments = [*(f"-I{Path(path).absolute()}" for path in includes), *(f"-D{name}" for name in defines)]
    arguments += [*options, *(str(Path(file).absolute()) for file in c_files)]
    _compile([*_as_library(platform), *arguments], output, platform)


def compile_program(c_file: Path, output: Path, platform: str | None = None) -> None:
    """Build a program that may load libraries and use threads."""
    libraries = ["-ldl", "-lpthread"] if library_suffix(platform) == ".so" else []
    _compile([str(c_file.absolute()), *libraries], output, platform)


def _compile(arguments: list[str], output: Path, platform: str | None) -> None:
    problem = f"No C compiler was found. Install one (gcc or clang), or run: {_INSTALL_ZIG}"
    for command, fix in _compilers(platform):
        complaint = _run(command, arguments, output)
        if complaint is None:
            return
        if _works(command, platform):
            raise CompileError(f"{output.name} could not be compiled. The compiler said:\n{complaint}")
        problem = fix
    raise NoCompiler(problem)


def _compilers(platform: str | None) -> Iterator[tuple[list[str], str]]:
    """Commands to try in turn, each with what to say if it cannot compile at all."""
    zig = [sys.executable, "-m", "ziglang", "cc", "-s"] if importlib.util.find_spec("ziglang") else None
    broken_zig = "ziglang cannot compile. Fix it with: pip install --force-reinstall ziglang"
    if platform in _PROGRAM_TARGETS:
        if zig:
            yield [*zig, "-target", _PROGRAM_TARGETS[platform]], broken_zig
            return
        if platform != host_platform():
            raise NoCompiler(f"Building for {platform} needs ziglang. Run: {_INSTALL_ZIG}")
    if chosen := os.environ.get("CC", "").strip():
        try:
            command = [chosen] if shutil.which(chosen) else shlex.split(chosen, posix=os.name != "nt")
        except ValueError:
            command = [chosen]
        yield command, f"CC={chosen!r} is not a working C compiler. Unset CC, or set it to gcc or clang."
        return
    if shutil.which("cc"):
        yield ["cc"], f"cc cannot compile. Install the C library's headers, or run: {_INSTALL_ZIG}"
    if zig:
        yield [*zig, "-mcpu=baseline"], broken_zig


def _run(command: list[str], arguments: list[str], output: Path) -> str | None:
    """Compile; gives the compiler's complaint if it failed. Its by-products stay in a scratch folder."""
    with tempfile.TemporaryDirectory(prefix="cosim-cc-") as scratch:
        built = Path(scratch, output.name)
        folder = scratch if "ziglang" in command else None  # it cannot write to a path with a %
        environment = os.environ | {"TMPDIR": "."} if folder else None
        line = [*command, *FLAGS, *arguments, "-o", f"./{built.name}" if folder else str(built), "-lm"]
        try:
            done = subprocess.run(
                line,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                errors="replace",
                check=False,
            )
        except OSError as error:
            return str(error)
        if done.returncode or not built.exists():
            return "\n".join(done.stderr.strip().splitlines()[:20])
        output.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(built, output)
    return None


def _works(command: list[str], platform: str | None) -> bool:
    with tempfile.TemporaryDirectory(prefix="cosim-cc-") as scratch:
        probe = Path(scratch, "probe.c")
        probe.write_text("#include <math.h>\ndouble probe(double x) { return exp(x); }\n")
        library = probe.with_suffix(library_suffix(platform))
        return _run(command, [*_as_library(platform), str(probe)], library) is None


def _as_library(platform: str | None) -> list[str]:
    return ["-shared"] if library_suffix(platform) == ".dll" else ["-fPIC", "-shared"]


def _unwritable(folder: Path, error: OSError) -> NoCompiler:
    return NoCompiler(
        f"Compiled code cannot be kept in {folder} ({error.strerror}). Set COSIM_CACHE to a writable folder."
    )
