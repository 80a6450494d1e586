"""The errors that users see. Their text names the culprit and the mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class CosimError(Exception):
    """Base of every error that cosim raises on purpose."""


class SetupError(CosimError):
    """Bad input, found before anything runs. Holds every fault found, one line each."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return f"{len(self.faults)} faults:" + "".join(f"\n  - {fault}" for fault in self.faults)


class RunError(CosimError):
    """A failure during a run."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The sentence that follows "no such name": the likeliest names, or else the choice there is."""
    by_lower = {other.lower(): other for other in known}
    close = get_close_matches(name.lower(), by_lower, n=3)
    if close:
        return f"Did you mean {' or '.join(repr(by_lower[other]) for other in close)}?"
    names = list(by_lower.values())
    if not names:
        return "There are none."
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return f"Choose from {', '.join(names[:12])}{more}."
