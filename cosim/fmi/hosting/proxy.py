"""An FMU's library in a host process. Its functions are those of c/proxy.c, so that C can call them too."""

import ctypes
import itertools
import os
import struct
import sys
from collections.abc import Generator
from contextlib import ExitStack
from ctypes import CFUNCTYPE, c_double, c_int, c_int64, c_void_p
from functools import cache, partial
from pathlib import Path, PureWindowsPath
from typing import Any, NoReturn
from urllib.parse import quote

from cosim.base.errors import SetupError
from cosim.fmi.hosting import fate
from cosim.fmi.hosting.launching import Host
from cosim.fmi.hosting.library import Library, load_with_siblings
from cosim.fmi.hosting.log import Log, logger
from cosim.fmi.hosting.programs import proxy_library

_STORE, _LOAD, _BIND, _INSTANTIATE, _UNLOAD = range(0x6D69736F + 1, 0x6D69736F + 6)
_SILENT, _DIED, _GARBLED, _GIVEN_UP = range(1, 5)
_EXITED, _SIGNALLED, _EXCEPTION = range(3)
_CHUNK = 2**22  # bytes of a file in one request
_PATIENCE = 0.35  # s after Ctrl-C, a little longer than a run waits for its step to end
_Attend = CFUNCTYPE(c_int, c_void_p)

# Where the name, token, location, MIME type, interface, logging, event mode and early return are among the
# arguments of each function. The order of the functions is that of `enum Instantiation`.
_INSTANTIATIONS = {
    "fmiInstantiateSlave": (0, 1, 2, 3, None, 8, None, None),
    "fmiInstantiateModel": (0, 1, None, None, None, 3, None, None),
    "fmi2Instantiate": (0, 2, 3, None, 1, 6, None, None),
    "fmi3InstantiateModelExchange": (0, 1, 2, None, None, 4, None, None),
    "fmi3InstantiateCoSimulation": (0, 1, 2, None, None, 4, 5, 6),
}


class _Proxy(ctypes.Structure):
    _fields_ = (
        ("attend", _Attend),
        ("waited", c_double),
        *((name, c_int64) for name in ("requests", "replies", "loss", "death", "death_code")),
        *((name, c_int64) for name in ("culprit", "culprit_status", "round_trips")),
        ("reply", c_void_p),
        ("reply_end", c_void_p),
    )


@cache
def _function_names() -> list[str]:
    names = map(proxy_library().proxy_function_name, itertools.count())
    return [name.decode() for name in itertools.takewhile(bool, names)]


class HostedLibrary(Library):
    """It serves one instance, whose handle is the proxy. Once the host is lost, every call returns Fatal."""

    def __init__(self, host: Host, log: Log, time_limit: float, cleanup: ExitStack) -> None:
        cleanup.callback(self.unload)
        self.time_limit = time_limit
        self._host, self._log, self._c = host, log, proxy_library()
        self._functions = {}
        self._error: BaseException | None = None
        self._is_loaded = self._was_told = False
        self._stage = "loading"
        self._attendant = self._attend()
        next(self._attendant)
        self._callback = _Attend(self._attendant.send)
        self.proxy = _Proxy.from_buffer(ctypes.create_string_buffer(self._c.proxy_size()))
        self.proxy.attend, self.proxy.requests, self.proxy.replies = (
            self._callback,
            host.requests,
            host.replies,
        )

    def load(self, folder: Path, file: Path, identifier: str, label: str) -> "HostedLibrary":
        """`file` is the binary, in the unpacked FMU `folder`."""
        self._folder = folder
        if self._host.folder:
            self._send_files(label)
        load_with_siblings(file, label, self._open, self._host.platform)
        reply = self._request(_BIND, *(name.encode() for name in (identifier, *_INSTANTIATIONS)))
        present = (has for (has,) in struct.iter_unpack("<Q", reply))
        for index, (name, has) in enumerate(
            zip([*_function_names(), *_INSTANTIATIONS], present, strict=True)
        ):
            if has and name in _INSTANTIATIONS:
                self._functions[name] = partial(self._instantiate, name)
            elif has:
                self._functions[name] = CFUNCTYPE(c_int)(self._c.proxy_function(index))
        self._is_loaded = True
        return self

    def find(self, name: str) -> Any:
        return self._functions.get(name)

    def culprit(self) -> tuple[str, int] | None:
        """Raises if the host is lost."""
        if self.proxy.loss:
            self._raise_loss()
        index = self.proxy.culprit
        return None if index < 0 else (_function_names()[index], self.proxy.culprit_status)

    def unload(self) -> None:
        try:
            if not self.proxy.loss:
                self._stage = "close"
                self._request(_UNLOAD)
            elif not self._was_told or self._place() == "close":  # the adapters pass over errors there
                self._raise_loss()
        except fate.Lost as error:  # the results stand
            logger.warning("%s: %s", self._log.name, error)
        finally:
            self._c.proxy_close(ctypes.byref(self.proxy))
            self._host.end()

    def _attend(self) -> Generator[bool, int | None, None]:
        """The proxy calls this with each log message, and ten times a second while it waits.

        A generator is within its `try` from the first instruction, so Ctrl-C cannot get lost in the callback.
        """
        has_ended = False
        try:
            while True:
                if message := (yield False):
                    self._log_message(message)
                elif has_ended:  # and something that it started holds the stream open
                    break
                has_ended = self._host.process.poll() is not None
                if self.proxy.waited >= (limit := self.time_limit if self._is_loaded else fate.START_LIMIT):
                    raise fate.lost(fate.hanging(limit), self._place(), self._log)
                is_kernels_thread = sys._getframe().f_back is None
                if is_kernels_thread and _PATIENCE < self._c.proxy_since_interrupt() < self.proxy.waited:
                    raise fate.lost("was interrupted", self._place(), self._log)
        except GeneratorExit:
            return
        except BaseException as error:
            self._error = error
        yield True

    def _log_message(self, address: int) -> None:
        status = c_int.from_address(address).value
        text = ctypes.string_at(address + 16).decode(errors="replace")  # after the status and its length
        self._log.add(status, text if "fmi3FreeInstance" in self._functions else self._log.with_names(text))

    def _place(self) -> str:
        name = _function_names()[self.proxy.culprit] if self.proxy.culprit >= 0 else self._stage
        return "close" if "Terminate" in name or name.endswith("Instance") else name

    def _raise_loss(self) -> NoReturn:
        """The first time, an interruption is raised as it came."""
        proxy, self._was_told = self.proxy, True
        status = self._host.end(at_once=not isinstance(self._error, fate.Lost | None))
        if self._error is None:
            if proxy.loss == _GARBLED:
                words = "damaged its process's replies"
            elif proxy.loss != _DIED:
                words = fate.ending(status)
                if self._host.folder:
                    words = f"was cut off or ended its process (its launcher's exit status is {status})"
            elif proxy.death == _EXCEPTION:
                words = fate.windows_exception(proxy.death_code)
            else:
                words = fate.ending(proxy.death_code * (-1 if proxy.death == _SIGNALLED else 1))
            self._error = fate.lost(words, self._place(), self._log)
        error = self._error
        if not isinstance(error, fate.Lost):
            self._error = fate.Lost("the FMU's process has ended, as a call to it was interrupted.")
        raise error

    def _request(self, kind: int, *items: int | bytes | memoryview | None) -> bytes:
        content = b"".join(map(_packed, items))
        if not self._c.proxy_request(ctypes.byref(self.proxy), kind, content, len(content)):
            self._raise_loss()
        return ctypes.string_at(self.proxy.reply, self.proxy.reply_end - self.proxy.reply)

    def _problem(self, kind: int, file: Path, *items: memoryview | None) -> str:
        reply = self._request(kind, os.fsencode(self._host.path_of(file, self._folder)), *items)
        return reply[8:].rstrip(b"\0").decode(errors="replace").strip().rstrip(".")

    def _open(self, file: Path) -> None:
        if problem := self._problem(_LOAD, file):
            raise OSError(problem)

    def _send_files(self, label: str) -> None:
        def store(path: Path, content: memoryview | None) -> None:
            if problem := self._problem(_STORE, path, content):
                name = path.relative_to(self._folder).as_posix()
                raise SetupError(f"{label}: {name} cannot be written to {self._host.folder}: {problem}.")

        for path in sorted(self._folder.rglob("*")):
            if path.is_dir():
                store(path, None)
                continue
            with path.open("rb") as file:
                for _ in range(path.stat().st_size // _CHUNK + 1):
                    store(path, memoryview(file.read(_CHUNK)))

    def _instantiate(self, function: str, *arguments: Any) -> int | None:
        """The host brings its own callbacks."""
        given = [None if place is None else arguments[place] for place in _INSTANTIATIONS[function]]
        name, token, location, mime = (text or b"" for text in given[:4])
        if self._host.folder or self._host.is_windows:
            location = self._location(function)
        kind, self._stage = list(_INSTANTIATIONS).index(function), function
        flags = (int(flag or 0) for flag in given[4:])
        reply = self._request(_INSTANTIATE, function.encode(), kind, name, token, location, mime, *flags)
        return ctypes.addressof(self.proxy) if any(reply) else None

    def _location(self, function: str) -> bytes:
        """FMI 1 wants the FMU's folder as a URI, FMI 2 its resources as a URI, and FMI 3 those as a path."""
        folder = self._folder / "resources" if function.startswith(("fmi2", "fmi3")) else self._folder
        path, is_windows = self._host.path_of(folder, self._folder), self._host.is_windows
        if function.startswith("fmi3"):
            return os.fsencode(path + ("\\" if is_windows else "/"))
        return (
            PureWindowsPath(path).as_uri() if is_windows else f"file://{quote(os.fsencode(path))}"
        ).encode()


def _packed(item: int | bytes | memoryview | None) -> bytes:
    """A number, a text, the content of a file, or a null pointer."""
    if item is None or isinstance(item, int):
        return struct.pack("<q", -1 if item is None else item)
    data = item + b"\0" if isinstance(item, bytes) else item
    return b"".join([struct.pack("<q", len(data)), data, bytes(-len(data) % 8)])
