"""Puts the time on the warnings of a paced run, where it matters when a thing happened."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic

from cosim.base.notes import MOST_KEPT, Notes, log

_QUIET_S = 1.0  # a warning that returns sooner has not gone away
_MOST_TIMES = 20


@dataclass
class _Seen:
    moment: str
    when: float
    times: int = 1


@contextmanager
def timed_warnings(notes: Notes, now: Callable[[], float]) -> Iterator[None]:
    """A text is shown only once, so a warning that keeps coming gets a text that stays the same."""
    seen: dict[str, _Seen] = {}

    def stamp(record: logging.LogRecord) -> bool:
        if record.levelno <= logging.INFO or hasattr(record, "is_timed") or not notes._hears(record):
            return True
        text, moment = record.getMessage(), f"t = {now():.12g} s ({time.strftime('%H:%M:%S')})"
        before = seen.get(text)
        if before and (monotonic() - before.when < _QUIET_S or before.times >= _MOST_TIMES):
            record.msg, before.when = f"Repeatedly since {before.moment}: {text}", monotonic()
        else:
            record.msg = f"At {moment}: {text}"
            if before or len(seen) < 10 * MOST_KEPT:
                seen[text] = _Seen(moment, monotonic(), before.times + 1 if before else 1)
        record.args, record.is_timed = (), True
        return True

    handlers = list(log.handlers)  # a logger's own filters do not see the records of those below it
    for handler in handlers:
        handler.addFilter(stamp)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(stamp)
