"""Calls into one FMU instance, with their statuses checked."""

import ctypes
from collections.abc import Callable
from ctypes import c_void_p
from functools import partial
from typing import Any
from weakref import WeakSet

from cosim.base.errors import RunError
from cosim.fmi.hosting.library import Library
from cosim.fmi.hosting.log import Log

OK, WARNING, DISCARD, ERROR, FATAL = range(5)
_STATUS_NAMES = {DISCARD: "Discard", ERROR: "Error", FATAL: "Fatal", 5: "Pending"}


class Binding:
    """Functions go by their names without the prefix: "DoStep" is fmi2DoStep or fmi3DoStep."""

    def __init__(self, library: Library, version: int, identifier: str, log: Log) -> None:
        self.library, self.version, self.log = library, version, log
        self.prefix = "fmi" if version == 1 else f"fmi{version}"
        self.handle = c_void_p()
        self.worst = OK  # the standard limits what may be called after Error and Fatal
        self._identifier = identifier
        self._calls: WeakSet[Any] = WeakSet()

    def find(self, name: str) -> Any:
        name = self.prefix + name
        return self.library.find(name) or self.library.find(f"{self._identifier}_{name}")

    def function(self, name: str) -> Any:
        found = self.find(name)
        if found is None:
            raise RunError(f"the FMU's binary lacks {self.prefix}{name}. Export it again.")
        return found

    def address(self, name: str) -> int:
        return ctypes.cast(self.function(name), c_void_p).value or 0

    def instantiate(self, name: str, *arguments: Any) -> None:
        function = self.function(name)
        function.restype = c_void_p
        self.handle.value = function(*arguments)
        if not self.handle:
            reason = self.log.last_words() or (
                " It gives no reason. Usually a licence, a program or a resource file that it needs is "
                "missing, or its modelDescription.xml belongs to another build."
            )
            raise RunError(f"the FMU refused to start ({self.prefix}{name}).{reason}")

    def bound(self, name: str, *arguments: Any) -> Callable[[], int]:
        """The call with its arguments fixed, for what runs at every step. It returns the status."""
        call = partial(self.function(name), self.handle, *arguments)
        self._calls.add(call)
        return call

    def call(self, name: str, *arguments: Any) -> None:
        if not self.handle:
            closed()
        self.check(name, self.function(name)(self.handle, *arguments))

    def check(self, name: str, status: int) -> None:
        if status not in (OK, WARNING):
            self.worst = max(self.worst, status if status in (DISCARD, FATAL) else ERROR)
            name, status = self.library.culprit() or (self.prefix + name, status)
            answer = _STATUS_NAMES.get(status, f"the unknown status {status}")
            raise RunError(f"{name} returned {answer}.{self.log.last_words()}")

    def disarm(self) -> None:
        """After the instance is freed, a reader that somebody kept must raise and not crash."""
        self.handle.value = None
        for call in list(self._calls):
            call.__setstate__((closed, (), {}, None))


def closed() -> int:
    raise RunError("the FMU instance is closed.")
