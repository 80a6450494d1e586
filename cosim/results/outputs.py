"""What is made from a run's rows: KPIs, the CSV file and the report."""

import io
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from cosim.base.errors import RunError, explain
from cosim.results import folder as files
from cosim.results.result import Result
from cosim.series import write_csv

log = logging.getLogger("cosim.master")


class Analysis(Protocol):
    """What turns a finished run into KPIs: a study, or an appraisal of costs."""

    def figures(self, result: Result) -> Mapping[str, float]: ...

    def tables(self, result: Result) -> Mapping[str, Any]: ...

    def plots(self, result: Result) -> Iterable[Any]: ...


def analyse(result: Result, analyses: Sequence[Analysis]) -> dict[str, Any]:
    """The summary's `kpis` and `tables`. The user's own KPIs come first, and keep their names."""
    summary, tables = result.summary, dict[str, Any]()
    own = {name: summary["kpis"][name] for name in summary.get("own_kpis", ())}
    summary["kpis"] = dict(own)
    try:
        for analysis in analyses:
            summary["kpis"] |= (figures := analysis.figures(result))
            for name in own.keys() & figures.keys():
                log.warning(
                    "Your KPI %s hides the built-in one of that name. Rename yours to see both.", name
                )
            tables |= {
                title: {"index_name": frame.index.name, **frame.to_dict("split")}
                for title, frame in analysis.tables(result).items()
            }
    except Exception as error:
        raise RunError(f"The rows are complete, but the study's KPIs failed: {explain(error)}") from error
    finally:
        summary["kpis"] = files.plain(summary["kpis"] | own)
    return {"kpis": summary["kpis"], "tables": files.plain(tables)}


def write_extras(result: Result, analyses: Sequence[Analysis], csv: bool, report: bool) -> None:
    if result.folder is None:
        return
    try:
        if csv:
            _write_csv(result, result.folder / files.CSV)
        if report:
            from cosim.results.report import write_report

            plots = [plot for analysis in analyses for plot in analysis.plots(result)]
            write_report(result, result.folder / files.REPORT, plots)
    except Exception as error:
        reason = error.strerror if isinstance(error, OSError) and error.strerror else explain(error)
        raise RunError(f"The rows are kept, but the CSV file or the report failed: {reason}") from error


def _write_csv(result: Result, path: Path) -> None:
    with files.replacing(path) as binary, io.TextIOWrapper(binary, encoding="utf-8", newline="") as file:
        for index, part in enumerate(result.parts()):
            write_csv(part.to_pandas(), file, header=index == 0)
