"""The tables of a comparison, with a column for each run: its KPIs, and the settings that differ."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from cosim.base.duration import format_duration
from cosim.results.compare_runs import Run
from cosim.results.diagram import whole_arrays
from cosim.results.dimensions import dimension, gain
from cosim.results.headline import RoundOff, final_values, tidied, totals, units_of
from cosim.results.plots_time import TimeAxis

Summary = Mapping[str, Any]
Values = Mapping[str, tuple[Any, str]]  # each with its unit

_HASHED: dict[str, tuple[str, tuple[str, ...]]] = {
    "connections": ("gains, offsets or units of connections", ("source of ",)),
    "economics": ("prices and rates of the costs", ()),
    "KPIs": ("definitions of KPIs", ()),
    "events": ("seeds of events", ("events on ",)),
    "steps and coupling": (
        "order of components, or tolerances",
        ("step of ", "model of ", "sampled: ", "coupling"),
    ),
}
_SAID_IN_FULL = ("start and stop", "recording")


class Row(NamedTuple):
    """None stands for a run that lacks it."""

    name: str
    unit: str
    values: Sequence[Any]


def kpi_rows(runs: Sequence[Run]) -> list[Row]:
    """The KPIs and, unless all runs have some, the totals or else the final values."""
    summaries = [run.result.summary for run in runs if run.result]
    names = [name for summary in summaries for name in summary.get("own_kpis", ())]
    names += [name for summary in summaries for name in summary["kpis"]]
    names += [name for run in runs if not run.result for name in run.figures if not name.endswith("]")]
    if not all(summary["kpis"] for summary in summaries if summary["status"] == "completed"):
        summed = [name for summary in summaries for name in totals(summary)]
        names += summed or [name for summary in summaries for name in final_values(summary)]
    wanted = dict.fromkeys(names)

    def figures(run: Run) -> Values:
        summary = run.result.summary if run.result else _as_summary(run.figures)
        units, known = units_of(summary), summary["final"] | summary["kpis"]
        values = tidied(summary, {name: known[name] for name in wanted if name in known})
        return {name: (value, units.get(name, "")) for name, value in values.items()}

    own = {name for summary in summaries for name in summary.get("own_kpis", ())}
    rows = _rows(list(wanted), [figures(run) for run in runs])
    return [r for r in rows if r.name in own or not all(isinstance(v, RoundOff | None) for v in r.values)]


def setting_rows(runs: Sequence[Run]) -> list[Row]:
    summaries = [run.result.summary if run.result else None for run in runs]
    parameters = [_parameters(summary) if summary else {} for summary in summaries]
    varied = [
        {name: own.get(name, (value, "")) for name, value in run.varied.items()}
        for run, own in zip(runs, parameters, strict=True)
    ]
    given = [{**one, **own} for one, own in zip(varied, parameters, strict=True)]
    rows = [row for row in _merged(_rows([name for one in given for name in one], given)) if _differs(row)]
    described = [dict(_structure(summary)) if summary else None for summary in summaries]
    for name in dict.fromkeys(name for one in described for name in one or ()):
        absent = None if name.startswith(("step of ", "sampled: ", "run as: ")) else "none"
        row = Row(name, "", [one and one.get(name, absent) for one in described])
        if _differs(row):
            rows.append(row)
    rows += _unexplained(summaries, rows)
    return _steps_as_one(rows, summaries)


def _steps_as_one(rows: list[Row], summaries: Sequence[Summary | None]) -> list[Row]:
    """If each run has one step for all its components."""
    steps = [
        {c["step_s"] for c in summary["components"]} - {None} if summary else set() for summary in summaries
    ]
    others = [row for row in rows if not row.name.startswith("step of ")]
    if len(rows) - len(others) < 2 or any(len(found) > 1 for found in steps):
        return rows
    return [*others, Row("step", "", [format_duration(found.pop()) if found else None for found in steps])]


def _as_summary(figures: Mapping[str, Any]) -> Summary:
    """A sweep's figures are KPIs, or final values, which have a dot in their names."""
    final = {name: value for name, value in figures.items() if "." in name}
    kpis = {name: value for name, value in figures.items() if name not in final}
    return {"signals": {}, "parameters": {}, "final": final, "kpis": kpis}


def _rows(names: Sequence[str], columns: Sequence[Values]) -> list[Row]:
    """In the first run's unit. A unit that cannot be converted to that gets a row of its own."""
    rows = []
    for name in dict.fromkeys(names):
        cells = [column.get(name) for column in columns]
        units = list(dict.fromkeys(cell[1] for cell in cells if cell))
        if len(set(units) - {""}) == 1:  # older runs and a sweep's table give no units
            rows.append(Row(name, max(units), [cell and cell[0] for cell in cells]))
            continue
        targets: dict[object, str] = {}
        for unit in units:
            targets.setdefault(dimension(unit), unit)
        for kind, target in targets.items():
            values = [
                _scaled(cell[0], gain(cell[1], target)) if cell and dimension(cell[1]) == kind else None
                for cell in cells
            ]
            rows.append(Row(name, target, values))
    return rows


def _merged(rows: Sequence[Row]) -> Iterator[Row]:
    """A parameter whose units cannot be converted differs, so its rows become one of text."""
    by_name: dict[str, list[Row]] = {}
    for row in rows:
        by_name.setdefault(row.name, []).append(row)
    for name, (first, *others) in by_name.items():
        texts = (
            [None if v is None else f"{v} {row.unit}".strip() for v in row.values] for row in (first, *others)
        )
        yield (
            Row(name, "", [next(filter(None, cells), None) for cells in zip(*texts, strict=True)])
            if others
            else first
        )


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [_scaled(item, factor) for item in value]
    is_number = isinstance(value, int | float) and not isinstance(value, RoundOff)
    return value * factor if is_number and factor != 1 else value


def _differs(row: Row) -> bool:
    def same(a: Any, b: Any) -> bool:
        if isinstance(a, list) and isinstance(b, list):
            return len(a) == len(b) and all(map(same, a, b))
        return (
            math.isclose(a, b, rel_tol=1e-14)
            if isinstance(a, float) and isinstance(b, float)
            else bool(a == b)
        )

    given = [value for value in row.values if value is not None]
    return not all(same(given[0], value) for value in given)


def _parameters(summary: Summary) -> Values:
    """With an array as one list."""
    units, found = units_of(summary), dict[str, tuple[Any, str]]()
    for name, value in summary["parameters"].items():
        value = "not finite" if value is None else value
        if element := re.fullmatch(r"(.*)\[[0-9, ]+\]", name):
            found.setdefault(element[1], ([], units.get(name, "")))[0].append(value)
        else:
            found[name] = value, units.get(name, "")
    return found


def _structure(summary: Summary) -> Iterator[tuple[str, str]]:
    axis, start = TimeAxis(summary), summary["start_s"]
    date = datetime.fromisoformat(summary["origin"]).strftime("%z") if summary["origin"] else ""
    yield "start", axis.moment(start) if axis.dated else format_duration(start)
    yield "time zone", summary["timezone"] or ("UTC" if date else "none")
    yield "simulated", format_duration(round(summary["time_s"] - start, 9))
    yield "a row every", format_duration(summary["every_s"])
    yield "coupling", summary["coupling"]
    for component in summary["components"]:
        name = component["name"]
        yield f"model of {name}", component["model"] if component["step_s"] else "a table"
        if component["step_s"]:
            yield f"step of {name}", format_duration(component["step_s"])
            yield f"sampled: {name}", "yes" if component["sampled"] else "no"
            yield f"run as: {name}", component["kind"]
    sources: dict[str, dict[str, None]] = {}
    links = [{**link, "from": link.get("expression", link["from"])} for link in summary["connections"]]
    for source, target, mean in whole_arrays(links):
        sources.setdefault(target, {})[f"mean of {source}" if mean else source] = None
    yield from ((f"source of {target}", ", ".join(found)) for target, found in sources.items())
    for entry in summary["data"]:
        marks = [mark for mark, key in (("synthetic", "synthetic"), ("held", "hold")) if entry.get(key)]
        yield f"data of {entry['signal']}", ", ".join([entry["source"] or "given in Python", *marks])
    events: dict[str, list[str]] = {}
    for event in summary["events"]:
        until = "" if event["until_s"] is None else f" until {format_duration(event['until_s'])}"
        text = f"{event['action']} {event['value']} at {format_duration(event['at_s'])}{until}"
        events.setdefault(event["target"], []).append(text)
    yield from ((f"events on {target}", "; ".join(texts)) for target, texts in events.items())
    yield "version of cosim", summary["versions"].get("cosim", "none")


def _unexplained(summaries: Sequence[Summary | None], rows: Sequence[Row]) -> Iterator[Row]:
    """What the summaries hold only as a hash, where two runs differ in it and in nothing that explains it."""
    hashes = [{**one["inputs"], **one.get("model_data", {})} if one else {} for one in summaries]
    for key in dict.fromkeys(key for one in hashes for key in one if key not in _SAID_IN_FULL):
        label, causes = _meaning(key)
        related = [row for row in rows if row.name.startswith(causes)]
        seen: dict[str, set[str]] = {}
        for index, one in enumerate(hashes):
            if key in one:
                seen.setdefault(repr([row.values[index] for row in related]), set()).add(one[key])
        if any(len(found) > 1 for found in seen.values()):
            yield Row(f"{label} (hash)", "", [one[key][:8] if key in one else None for one in hashes])


def _meaning(key: str) -> tuple[str, tuple[str, ...]]:
    """What a hash stands for, and how the rows begin that would explain a change in it."""
    if found := re.fullmatch(r"(?:component|study|parameters of) (.*)", key):
        name = found[1]
        return f"code or start values of {name}", (f"{name}.", f"model of {name}", f"run as: {name}")
    if found := re.fullmatch(r"data (([^.]*).*)", key):
        return f"values of {found[1]}", (
            f"data of {found[1]}",
            f"{found[2]}.",
            "start",
            "simulated",
            "time zone",
        )
    return _HASHED.get(key, (key, ()))
