"""What a run leaves: its rows and its summary."""

import json
import os
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.base.duration import Duration
from cosim.base.errors import SetupError, suggest

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from plotly.graph_objects import Figure

FORMAT = 1
SUMMARY = "summary.json"
ROWS = "results.parquet"
PARTS = "part-*.parquet"


class Result:
    """A run's rows and summary, in memory or in a folder. docs/results.md describes the summary."""

    def __init__(
        self, summary: dict[str, Any], folder: Path | None = None, parts: Sequence["pa.Table"] = ()
    ) -> None:
        self.summary = summary
        self.folder = folder
        self._parts = parts

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> "Result":
        """Open the folder of an earlier run."""
        path = Path(folder) / SUMMARY
        try:
            summary = json.loads(path.read_text(encoding="utf-8"))
            newer = summary["format"] > FORMAT
        except OSError as error:
            raise SetupError(f"{path} cannot be read: {error.strerror}. Give the folder of a run.") from None
        except (ValueError, KeyError, TypeError):
            newer, summary = False, {}
        if not newer and not {"status", "signals", "inputs", "wall_s"} <= summary.keys():
            raise SetupError(f"{path} is damaged, or is not the summary of a run. Give the folder of a run.")
        if newer:
            raise SetupError(f"{path} has format {summary['format']}, from a newer cosim. Upgrade cosim.")
        return cls(summary, Path(folder))

    @property
    def status(self) -> str:
        """One of "completed", "failed" and "interrupted"."""
        return str(self.summary["status"])

    @property
    def kpis(self) -> dict[str, float]:
        """The KPIs, where the scenario has a study."""
        return dict(self.summary["kpis"])

    @property
    def final(self) -> dict[str, Any]:
        """Every output at the end of the run, recorded or not, and every recorded local."""
        return dict(self.summary["final"])

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter at the start of the run, as `component.parameter`."""
        return dict(self.summary["parameters"])

    @property
    def units(self) -> dict[str, str]:
        """The unit of each recorded signal."""
        return dict(self.summary["signals"])

    @property
    def origin(self) -> datetime | None:
        """The date at time 0, where the data or the run gave one."""
        return datetime.fromisoformat(self.summary["origin"]) if self.summary["origin"] else None

    def parts(self, signals: Sequence[str] | None = None) -> Iterator["pa.Table"]:
        """The rows in order, a part at a time, for runs too large for memory."""
        import pyarrow.parquet as pq

        if signals is not None:
            signals = [signals] if isinstance(signals, str) else [name for name in signals if name != "time"]
        for name in signals or ():
            if name not in self.summary["signals"]:
                raise SetupError(f"{name!r} was not recorded. {suggest(name, self.summary['signals'])}")
        columns = ["time", *(self.summary["signals"] if signals is None else signals)]
        if self.folder is None:
            yield from (part.select(columns) for part in self._parts)
            return
        if not (paths := sorted((self.folder / ROWS).glob(PARTS))):
            raise SetupError(f"{self.folder / ROWS} holds no rows: the run never began, or they were moved.")
        for path in paths:
            with pq.ParquetFile(path) as file:
                yield file.read().select(columns) if signals is None else file.read(columns)

    def to_pandas(
        self, signals: Sequence[str] | None = None, *, dates: bool = False, means: bool | Duration = False
    ) -> "pd.DataFrame":
        """A frame with `time` in seconds, then a column for each signal. `dates` indexes it by local date.

        A row holds a plant's last step beside the others' coming one, so sum and multiply `means` instead:
        True for each interval between two rows, or a length such as "1d", "month" or "year".
        """
        from cosim.results.frames import as_frame

        return as_frame(self, signals, dates, means)

    def plot(
        self,
        *signals: str,
        kind: str = "lines",
        load: str | Sequence[str] = (),
        start: Duration | date | None = None,
        stop: Duration | date | None = None,
    ) -> "Figure":
        """A zoomable plot of signals or patterns such as "battery.*", grouped by dimension. Default: all.

        For long runs, `kind` may be "dispatch", "monthly", "duration" or "heatmap". These take the span from
        `start` to `stop`, and the first two draw `load` as a line. See docs/report.md.
        """
        from cosim.results.plots import plot_signals
        from cosim.results.plots_long import plot_long

        if kind != "lines":
            return plot_long(self, kind, signals, load, start, stop)
        if load or start is not None or stop is not None:
            raise SetupError('plot: load, start and stop need a kind, such as kind="dispatch".')
        return plot_signals(self, signals)

    def _repr_html_(self) -> str:
        from cosim.results.notebook import result_html

        return result_html(self.summary)

    def __repr__(self) -> str:
        return f"<Result {self.status}, {len(self.summary['signals'])} signals>"
