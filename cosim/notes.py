"""What a run says: notes and warnings, logged under "cosim" and kept for its summary."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

MOST_KEPT = 200

log = logging.getLogger("cosim")
if log.level == logging.NOTSET:
    log.setLevel(logging.INFO)


class Notes(logging.Handler):
    """Keeps each text once, with its level. It also prints it, unless the program has set up logging."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.kept: dict[str, int] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text in self.kept:
            return
        if len(self.kept) < MOST_KEPT:
            self.kept[text] = record.levelno
        if log.handlers[0] is self and not (log.propagate and logging.getLogger().handlers):
            print(f"{'warning' if record.levelno > logging.INFO else 'note'}: {text}", file=sys.stderr)

    def texts(self, warnings: bool) -> list[str]:
        return [text for text, level in self.kept.items() if (level > logging.INFO) == warnings]

    @contextmanager
    def listening(self) -> Iterator["Notes"]:
        log.addHandler(self)
        try:
            yield self
        finally:
            log.removeHandler(self)
