"""`cosim.compare`."""

import logging
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from cosim.base.errors import SetupError, suggest
from cosim.results.compare_runs import Source, opened

if TYPE_CHECKING:
    from cosim.results.comparison import Comparison

_ALIGNMENTS = ("auto", "time", "start")


def compare(*runs: Source | Iterable[Source] | Mapping[str, Source], align: str = "auto") -> "Comparison":
    """Compare Results, folders of runs, or the cases in a sweep's folder. A dict gives them names.

    Signals are overlaid at the same `"time"`, or by the time since each run's `"start"`. By default it is
    the same time, if the runs overlap. See docs/report.md.
    """
    from cosim.results.comparison import Comparison  # slow to import

    if align not in _ALIGNMENTS:
        raise SetupError(f"align: {align!r} is not known. {suggest(str(align), _ALIGNMENTS)}")
    comparison = Comparison(opened(runs), align)
    for text in comparison.warnings:
        logging.getLogger("cosim.results").warning("%s", text)
    return comparison
