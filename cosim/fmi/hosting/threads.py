"""Tells from an FMU's files whether its instances can step on other threads, beside each other."""

import re
from pathlib import Path

# Functions with hidden state that all threads share, state that belongs to one thread, and loaded runtimes.
_UNSAFE = re.compile(
    rb"(?:rand|random|rand48|strtok|setlocale|localtime|gmtime|chdir|setenv|putenv|dlopen|pthread_getspecific"
    rb"|__tls_get_addr|JNI_\w+|Py_\w+|_gfortran_\w+)\0"
)
_LIBRARY = re.compile(rb"\0(lib[\w+.-]+?)\.so[\d.]*(?=\0)")
_SYSTEM_LIBRARIES = {b"libc", b"libm", b"libstdc++", b"libgcc_s", b"libpthread", b"libdl", b"librt"}


def seems_thread_safe(folder: Path) -> bool:
    """Each instance has its own copy of the binary, so what counts is what the binary shares with others."""
    binaries = [file for file in folder.rglob("*.so*") if file.is_file()]
    if not binaries or any(file.stem != binaries[0].stem for file in binaries):
        return False
    own = binaries[0].stem.encode()
    return not any(
        _UNSAFE.search(code) or set(_LIBRARY.findall(code)) - _SYSTEM_LIBRARIES - {own, b"lib" + own}
        for code in map(Path.read_bytes, binaries)
    )
