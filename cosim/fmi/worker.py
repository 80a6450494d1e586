"""The process that holds an isolated FMU. It serves hosting/isolation.py over its standard streams."""

import ctypes
import itertools
import os
import pickle
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from cosim.base.errors import CosimError, RunError
from cosim.fmi.fmu import Fmu
from cosim.fmi.hosting.log import Log, logger
from cosim.model.component import Terminated


class _Worker:
    def __init__(self) -> None:
        # The FMU must neither read our requests nor print into our replies.
        self._requests, self._replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self._sending = threading.Lock()  # an FMU may log from threads of its own
        self._kept: dict[int, Any] = {}
        self._keys = itertools.count()
        self._private_folder: Path | None = None

    def serve(self) -> NoReturn:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                method, arguments, dropped = pickle.load(self._requests)
                for key in dropped:
                    del self._kept[key]
                try:
                    self.send("return", self._answer(method, *arguments))
                except (CosimError, Terminated, KeyError) as error:
                    self.send("raise", error)
                except Exception as error:
                    self.send("raise", RunError(f"{type(error).__name__}: {error}"))
        self.leave()

    def send(self, kind: str, content: Any) -> None:
        try:
            with self._sending:
                self._replies.write(pickle.dumps((kind, content)))
                self._replies.flush()
        except OSError:
            self.leave()

    def leave(self) -> NoReturn:
        """The master has gone without closing us, so its clean-up falls to us."""
        if self._private_folder:
            shutil.rmtree(self._private_folder, ignore_errors=True)
            with suppress(OSError):
                self._private_folder.parent.rmdir()
        if sys.platform != "win32" and os.getpgrp() == os.getpid():
            os.killpg(os.getpid(), signal.SIGKILL)
        os._exit(1)

    def _answer(self, method: str, *arguments: Any) -> Any:
        if method == "prepare":
            return self._prepare(*arguments)
        if method == "instantiate":
            self._instance = self._fmu._start(self._log, self._folder, alone=True)
            return None
        if method in ("read", "write"):
            return self._kept[arguments[0]](*arguments[1:])
        if method == "set_state":
            arguments = (self._kept[arguments[0]],)
        result = getattr(self._instance, method)(*arguments)
        if method in ("reader", "writer", "get_state"):
            self._kept[key := next(self._keys)] = result
            return key
        if method == "close":  # we are killed next
            sys.stdout.flush()
            ctypes.CDLL("msvcrt" if sys.platform == "win32" else None).fflush(None)
        return result

    def _prepare(self, fmu: Fmu, name: str, folder: Path, log_level: int) -> None:
        self._fmu, self._folder, self._log = fmu, folder, _ForwardedLog(name, self)
        self._private_folder = None if folder == fmu.path else folder
        logger.setLevel(log_level)


class _ForwardedLog(Log):
    def __init__(self, name: str, worker: _Worker) -> None:
        super().__init__(name)
        self._worker = worker

    def _emit(self, status: int, text: str) -> None:
        self._worker.send("log", (status, text))  # at once, as a crash may follow


def _outlive(master: int, worker: _Worker) -> None:
    """Leave when the master is gone, even while the FMU hangs."""
    if sys.platform == "win32":
        import _winapi

        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, master), _winapi.INFINITE)
    else:
        while os.getppid() == master:
            time.sleep(0.1)
    worker.leave()


if __name__ == "__main__":
    this = _Worker()
    threading.Thread(target=_outlive, args=(int(sys.argv[1]), this), daemon=True).start()
    this.serve()
