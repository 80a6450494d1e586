"""An FMU instance in a Python process of its own, for where the C host cannot serve.

That is Model Exchange, an FMU that needs an interpreter, a machine with no compiler, and Windows.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any, cast

from cosim.base.errors import RunError
from cosim.fmi.hosting.fate import START_LIMIT, Lost, ending, hanging, lost
from cosim.fmi.hosting.log import Log, logger
from cosim.model.component import Instance, Reader, Writer

_TICK = 0.1  # s


class _RemoteState:
    def __init__(self, key: int, dropped: list[int]) -> None:
        self.key, self._dropped = key, dropped

    def __del__(self) -> None:
        self._dropped.append(self.key)  # it goes with the next call, as this may run in the middle of one


class IsolatedInstance(Instance):
    """Forwards each call to cosim.fmi.worker, which makes the instance from `recipe`."""

    def __init__(self, recipe: tuple[Any, ...], log: Log, time_limit: float) -> None:
        self.cleanup = ExitStack()  # the owner's, run last
        self._log, self._time_limit = log, time_limit
        self._dropped: list[int] = []
        self._calls = 0  # odd while one is under way
        self._limit, self._timed_out = START_LIMIT, False
        self._ended, self._ending = threading.Event(), threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cosim.fmi.worker", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)},  # noqa: PTH100
            start_new_session=True,  # Ctrl-C is for the master, which may still want to save the state
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)
        threading.Thread(target=self._watch, daemon=True).start()
        try:
            self._call("prepare", *recipe, logger.level)
            self._limit = time_limit
            self._call("instantiate")
        except BaseException:
            self._end()
            raise

    def enter_initialization(self, start: float, stop: float | None) -> None:
        self._call("enter_initialization", start, stop)

    def exit_initialization(self) -> None:
        self._call("exit_initialization")

    def reader(self, names: Sequence[str]) -> Reader:
        key = self._call("reader", list(names))
        return lambda: self._call("read", key)

    def writer(self, names: Sequence[str]) -> Writer:
        key = self._call("writer", list(names))
        # Plain numbers, or the worker would have to import numpy to unpickle them.
        return lambda values: self._call("write", key, [_plain(value) for value in values])

    def get(self, name: str) -> Any:
        return self._call("get", name)

    def set_for_next_step(self, name: str, value: Any) -> None:
        self._call("set_for_next_step", name, _plain(value))

    def expect_rollback(self, expected: bool) -> None:
        self._call("expect_rollback", expected)

    def step(self, t: float, dt: float) -> None:
        self._call("step", float(t), float(dt))

    def get_state(self) -> object:
        return _RemoteState(self._call("get_state"), self._dropped)

    def set_state(self, state: object) -> None:
        assert isinstance(state, _RemoteState)
        self._call("set_state", state.key)

    def serialize(self) -> bytes:
        return bytes(self._call("serialize"))

    def deserialize(self, state: bytes) -> None:
        self._call("deserialize", state)

    def close(self) -> None:
        with self.cleanup:
            try:
                if not self._ended.is_set():
                    self._call("close")
            except Lost as error:  # the results stand
                logger.warning("%s: %s", self._log.name, error)
            finally:
                self._end()

    def _call(self, method: str, *arguments: Any) -> Any:
        if self._ended.is_set():
            raise RunError("the FMU's process has ended.")
        dropped = [self._dropped.pop() for _ in range(len(self._dropped))]
        self._calls += 1
        try:
            self._requests.write(pickle.dumps((method, arguments, dropped)))
            self._requests.flush()
            while (reply := pickle.load(self._replies))[0] == "log":
                self._log.add(*reply[1])
        except (OSError, EOFError, pickle.UnpicklingError):
            self._end()
            fate = hanging(self._limit) if self._timed_out else ending(self._process.returncode)
            raise lost(fate, method.replace("_", " "), self._log) from None
        except BaseException:  # interrupted halfway, so the next reply would be the wrong one
            self._end()
            raise
        finally:
            self._calls += 1
        if reply[0] == "raise":
            raise reply[1]
        return reply[1]

    def _watch(self) -> None:
        """Counts its own ticks and not the clock, so a run that was suspended is not taken for hung."""
        seen, waited = 0, 0.0
        while not self._ended.wait(_TICK):
            waited = waited + _TICK if self._calls == seen and seen % 2 else 0.0
            seen = self._calls
            if waited >= self._limit:
                self._timed_out = True
                self._kill()
                return

    def _kill(self) -> None:
        with self._ending, suppress(ProcessLookupError, PermissionError):
            if self._process.returncode is not None:  # its id may be somebody else's by now
                return
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL)  # with whatever the FMU started

    def _end(self) -> None:
        self._ended.set()
        self._kill()
        with self._ending:
            self._process.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
