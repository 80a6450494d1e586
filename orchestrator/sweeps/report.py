"""The report of a sweep: its KPIs against its parameters."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from cosim.results import page
from orchestrator.sweeps.plots import MOST_POINTS, Plot, Plots, is_numeric
from orchestrator.sweeps.table import CaseTable

_GRID = "display: grid; gap: 0 12px; grid-template-columns: repeat({}, minmax(0, 1fr))"
_MOST_PLOTS = 60


def write_report(
    path: Path,
    name: str,
    table: CaseTable,
    units: Mapping[str, str],
    notes: Sequence[str],
    alerts: Sequence[str] = (),
    leading: Sequence[str] = (),
    verdict: str = "",
) -> None:
    """`leading` names the KPIs of the objective and the constraints, and `verdict` tells of the best case."""
    failed = [outcome for outcome in table.outcomes if outcome.error]
    distinct = {key: set(column) - {None} for key, column in table.figures.items()}
    constant = {key: next(iter(values)) for key, values in distinct.items() if len(values) == 1}
    changing = [key for key, values in distinct.items() if len(values) > 1 and is_numeric(values)]
    changing.sort(key=lambda key: max(map(abs, distinct[key])) < 1e-9)  # round-off goes last
    changing.sort(key=lambda key: leading.index(key) if key in leading else len(leading))
    warnings = Counter(text for outcome in table.outcomes for text in outcome.warnings)
    count = len(table.outcomes)
    lead = [page.facts({"Cases": count, "Failed": len(failed), "Varied": ", ".join(table.parameters)})]
    lead += [page.banner(verdict, "note")] if verdict else []
    if failed:
        lead.append(page.banner(f"{len(failed):,} of {count:,} cases failed, and are not plotted.", "error"))
    lead += [page.banner(text, "warning") for text in alerts]
    lead += [page.banner(note, "note") for note in notes if "synthetic" in note]
    columns = {"case": table.columns["case"], **table.marks}
    columns |= {key: one for key, one in table.columns.items() if key != "error" and key not in constant}
    sections = {
        "KPIs": [
            *_plots(Plots(table, units), changing, leading[0] if leading else None),
            page.listing(constant, "The same in every case"),
        ],
        "Failed cases": [page.table(["case", "error"], [(one.case, one.error) for one in failed])],
        "Cases": [page.table(list(columns)[:100], zip(*list(columns.values())[:100], strict=True))],
        "Warnings": [page.table(["warning", "cases"], warnings.most_common(), limit=50)],
        "Notes": [page.bullets(notes)],
    }
    page.write_page(path, f"Sweep of {name}", sections, lead)


def _plots(plots: Plots, figures: Sequence[str], objective: str | None) -> Iterator[page.Html]:
    """The objective gets lines and heat maps both. Other KPIs get heat maps where lines would be too many."""
    drawn: list[Plot] = []
    count = 0
    for figure in figures:
        maps = plots.heat_maps(figure) if figure == objective or not plots.as_lines else []
        axes = [plots.along] if plots.as_lines else [] if maps else list(plots.axes)[:_MOST_PLOTS]
        if len(drawn) + len(axes) + len(maps) > _MOST_PLOTS:
            break
        drawn += [*(plots.against(figure, axis, plots.as_lines) for axis in axes), *maps]
        count += 1
    width = 3 if count and len(drawn) % count == 0 and len(drawn) // count not in (1, 2, 4) else 2
    yield page.tag("div", *(page.figure(plot, height=300) for plot in drawn), style=_GRID.format(width))
    if count < len(figures):
        yield page.paragraph(f"Not plotted, but in cases.csv: {', '.join(figures[count:])}.")
    if len(plots.rows) > MOST_POINTS and any(plot["data"][0]["type"] == "scatter" for plot in drawn):
        yield page.paragraph(f"Each plot shows {MOST_POINTS:,} of the cases. cases.csv has them all.")
