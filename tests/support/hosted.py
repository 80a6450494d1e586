"""The probe FMU on each route to the C host: on this machine, for other platforms, and through a launcher."""

import sys
from functools import cache
from pathlib import Path

import pytest

from cosim.base.compiler import cached_build, compile_library
from cosim.fmi.hosting.library import FMI3_PLATFORM, binary_names, fmpy_folder
from cosim.fmi.hosting.other_platforms import LINUX32, PLATFORMS, WINDOWS, lack, under_wine
from cosim.fmi.hosting.programs import host_program
from tests.support.fmus import binary_name, probe_files, probe_sources, write_zip

ROUTES = ["isolate", "32-bit", "wine", "relay", "relay to windows"]

# Like ssh, it prints a banner, joins its arguments for a shell in another folder, and copies the streams.
_RELAY = """
import os, subprocess, sys, threading
print("Welcome. cosim-host is not here.", end="", flush=True)
far = subprocess.Popen(
    " ".join(sys.argv[1:]), shell=True, cwd="/", stdin=-1, stdout=-1, bufsize=0, start_new_session=True
)
def copy(source, target):
    try:
        while data := os.read(source, 1 << 16):
            while data:
                data = data[os.write(target, data):]
    except OSError:
        pass
    os.close(target)
threading.Thread(target=copy, args=(0, far.stdin.fileno()), daemon=True).start()
copy(far.stdout.fileno(), 1)
os._exit(far.wait() % 256)
"""
RELAY = [sys.executable, "-S", "-c", _RELAY]

_FOR_WINDOWS = """
#include <stdio.h>
#include <unistd.h>
void __stdcall Sleep(unsigned long);
int __stdcall MultiByteToWideChar(unsigned, unsigned long, const char *, int, wchar_t *, int);
static FILE *open_utf8(const char *path) {
    wchar_t wide[4096];
    MultiByteToWideChar(65001, 0, path + (*path == '/'), -1, wide, 4096);
    return _wfopen(wide, L"r");
}
#define fopen(path, mode) open_utf8(path)
#define pause() Sleep(1000)
"""


def need(platform):
    if platform not in PLATFORMS:
        pytest.skip(f"{platform} binaries do not run on {FMI3_PLATFORM}")
    if reason := lack(platform):
        pytest.skip(reason)


def routed(route, path, kind="2", files=(), **description):
    """Writes the probe for this route, and gives its path and the options that take it there."""
    platform = {"32-bit": LINUX32, "wine": WINDOWS, "relay to windows": WINDOWS}.get(route)
    members, version = probe_files(kind, **description) | dict(files), int(kind[0])
    if platform:
        need(platform)
        del members[binary_name(version)]
        members[binary_names("Probe", platform)[version < 3]] = _binary(version, platform)
    options = {"isolate": {"isolate": True}, "relay": {"launcher": RELAY}}.get(route, {})
    if route == "relay to windows":
        command, environment = under_wine(host_program(WINDOWS))
        settings = [f"{name}={value}" for name, value in environment.items() if name.startswith("WINE")]
        options = {"launcher": ["env", *settings, *RELAY, *command]}
    return write_zip(path, members), options


@cache
def _binary(version, platform):
    files = probe_sources(version)
    files[f"fmi{version}.c"] = _FOR_WINDOWS * (platform == WINDOWS) + files[f"fmi{version}.c"]
    name = Path(binary_names("Probe", platform)[0]).name

    def build(folder):
        for file, text in files.items():
            (folder / file).write_text(text)
        headers = [fmpy_folder() / "c-code"]
        compile_library([folder / f"fmi{version}.c"], folder / name, headers, platform=platform)

    return (cached_build("Probe", files | {"platform": platform}, build) / name).read_bytes()
