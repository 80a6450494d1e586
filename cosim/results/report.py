"""The report of one run."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from cosim.results.result import Result

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def write_report(result: Result, path: Path, figures: Sequence["Figure"] = ()) -> None:
    rows = "".join(f"<tr><td>{escape(name)}<td>{value}" for name, value in result.kpis.items())
    plots = "".join(f.to_html(full_html=False, include_plotlyjs=not i) for i, f in enumerate(figures))
    page = f"<!doctype html><meta charset=utf-8><h1>{result.status}</h1><table>{rows}</table>{plots}"
    path.write_text(page, encoding="utf-8")
