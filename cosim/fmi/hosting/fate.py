"""The words for an FMU's process that is gone."""

import signal

from cosim.base.errors import RunError
from cosim.fmi.hosting.log import Log

START_LIMIT = 120.0  # s, for a process to start and to load its FMU

_HUNG = "hung past the time limit"
_EXCEPTIONS = {0xC0000005: "Access violation", 0xC00000FD: "Stack overflow", 0xC0000094: "Division by zero"}


class Lost(RunError):
    """The FMU's process crashed, ended or hung."""


def ending(status: int) -> str:
    """`status` is an exit status, or minus the number of a signal."""
    if status < 0:
        return f"crashed ({signal.strsignal(-status) if -status < signal.NSIG else -status})"
    return f"ended its process with exit status {status}"


def windows_exception(code: int) -> str:
    return f"crashed ({_EXCEPTIONS.get(code, f'exception {code:#X}')})"


def hanging(limit: float) -> str:
    return f"{_HUNG} of {limit:g} s"


def lost(fate: str, call: str, log: Log) -> Lost:
    fix = " If it is only slow, raise time_limit." if fate.startswith(_HUNG) else ""
    return Lost(f"the FMU {fate} in {call}.{fix}{log.last_words()}")
