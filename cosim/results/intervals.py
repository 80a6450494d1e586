"""What each signal was between two rows, by the timing rules of docs/time.md, and its integrals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from cosim.results.decimation import Array, Recording, floats
from cosim.results.periods import is_multiple

Summary = Mapping[str, Any]


@dataclass(frozen=True)
class Rule:
    """How rows give a signal's course: held from the `start` of each step, or back from its `end`, as a
    straight `line`, or as the `rate` at which it rises. It is `exact` if nothing happened between rows.
    """

    kind: Literal["start", "end", "line", "rate"]
    rows_a_step: int = 1
    exact: bool = True


class Intervals(NamedTuple):
    """Each signal's values at the two ends of the intervals between `times`."""

    times: Array
    left: Array
    right: Array


def rules_of(summary: Summary, signals: Sequence[str]) -> dict[str, Rule]:
    """An interpolated column is taken as a component gets it, held over a step, so that balances close."""
    components = {component["name"]: component for component in summary["components"]}
    columns = {entry["signal"]: entry for entry in summary["data"]}
    unclear = unclear_inputs(summary)
    set_by_events = {event["target"] for event in summary["events"]} - summary["final"].keys()
    inputs = {link["to"] for link in summary["connections"]} | set_by_events | summary["parameters"].keys()
    read_every: dict[str, float] = {}  # by the quickest of the components that sample it
    for link in summary["connections"]:
        step = components.get(link["to"].partition(".")[0], {}).get("step_s")
        if step and not link["mean"]:
            read_every[link["from"]] = min(step, read_every.get(link["from"], step))

    def rule(name: str) -> Rule:
        if column := columns.get(name):
            read = stepped("start", read_every[name], summary) if name in read_every else None
            on_rows = column.get("on_rows", False)
            if column.get("hold"):
                return Rule("start", exact=on_rows or bool(read and read.exact))
            return read or Rule("line", exact=on_rows)
        owner = components.get(name.partition(".")[0])
        if not owner or not owner["step_s"] or name in unclear:
            return Rule("line", exact=False)
        return stepped("start" if owner["sampled"] or name in inputs else "end", owner["step_s"], summary)

    return {name: rule(name) for name in signals}


def unclear_inputs(summary: Summary) -> set[str]:
    """Those of a plant that another plant feeds: the stepping order decides which row's value it got."""
    plants = {c["name"] for c in summary["components"] if c["step_s"] and not c["sampled"]}
    return {
        link["to"]
        for link in summary["connections"]
        if summary["coupling"] != "jacobi"
        and {link[end].partition(".")[0] for end in ("from", "to")} <= plants
    }


def stepped(kind: Literal["start", "end"], step: float, summary: Summary) -> Rule:
    """Unless each step has a row, a line through the samples is the estimate."""
    if is_multiple(step, summary["every_s"]):
        return Rule(kind, round(step / summary["every_s"]))
    return Rule("line", exact=False)


def lies_on_rows(seconds: Array, start: Fraction, stop: Fraction | None, every: Fraction | None) -> bool:
    """Whether a table's column has no point between two rows of a run: `on_rows` in the summary's `data`."""
    inside = seconds[(seconds > float(start)) & (seconds < (np.inf if stop is None else float(stop)))]
    rows = (inside - float(start)) / float(every or 1)
    return bool(every) and bool((np.abs(rows - np.rint(rows)) < 1e-4).all())


def intervals(result: Recording, rules: Mapping[str, Rule]) -> Iterator[Intervals]:
    """All intervals in order, a part of the rows at a time."""
    reach = max((rule.rows_a_step for rule in rules.values()), default=1)
    ended = result.summary.get("rows_complete") or result.summary["status"] == "completed"
    block = np.empty((len(rules) + 1, 0))  # the rows from `first` on, with the times on top
    first = done = 0

    def take(until: int) -> Intervals:
        rows, last = np.arange(done, until), block.shape[1] - 1
        here, after = slice(done - first, until - first), slice(done - first + 1, until - first + 1)
        left, right = np.empty((2, len(rules), len(rows)))
        for index, (values, rule) in enumerate(zip(block[1:], rules.values(), strict=True)):
            if rule.kind == "line":
                left[index], right[index] = values[here], values[after]
            elif rule.kind == "rate":
                left[index] = right[index] = (values[after] - values[here]) / (
                    block[0, after] - block[0, here]
                )
            else:
                at = (rows // rule.rows_a_step + (rule.kind == "end")) * rule.rows_a_step - first
                taken = values[np.minimum(at, last)]  # the last step is cut short, unless the run broke off
                left[index] = right[index] = taken if ended else np.where(at > last, np.nan, taken)
        return Intervals(block[0, done - first : until - first + 1], left, right)

    for part in result.parts(list(rules)):
        block = np.concatenate([block, np.array([floats(column) for column in part.columns])], axis=1)
        if (until := first + block.shape[1] - reach) > done:
            yield take(until)
            done, keep = until, max(until - reach, first)
            block, first = block[:, keep - first :], keep
    if (until := first + block.shape[1] - 1) > done:
        yield take(until)


class Totals:
    """Each signal's time integrals between `edges`, above and below zero apart, and its extremes."""

    def __init__(self, result: Recording, rules: Mapping[str, Rule], edges: Array) -> None:
        self.rules, self.edges = dict(rules), edges
        self.index = {name: index for index, name in enumerate(rules)}
        self.positive, self.negative = np.zeros((2, len(rules), len(edges) - 1))
        self.seconds = np.zeros(len(edges) - 1)  # that the rows cover
        self.lowest, self.highest = np.full(len(rules), np.inf), np.full(len(rules), -np.inf)
        for times, left, right in cut(result, rules, edges):
            bins = np.searchsorted(edges, times[:-1], side="right") - 1
            firsts = np.flatnonzero(np.diff(bins, prepend=-1))
            lengths = np.diff(times)
            with np.errstate(invalid="ignore", over="ignore"):
                areas = (left + right) * (lengths / 2)
                self.positive[:, bins[firsts]] += np.add.reduceat(np.maximum(areas, 0), firsts, axis=1)
                self.negative[:, bins[firsts]] += np.add.reduceat(np.minimum(areas, 0), firsts, axis=1)
            self.seconds[bins[firsts]] += np.add.reduceat(lengths, firsts)
            self.lowest = np.fmin(self.lowest, np.fmin.reduce(np.fmin(left, right), axis=1))
            self.highest = np.fmax(self.highest, np.fmax.reduce(np.fmax(left, right), axis=1))

    def net(self, name: str) -> Array:
        return np.asarray(self.positive[self.index[name]] + self.negative[self.index[name]])


def cut(result: Recording, rules: Mapping[str, Rule], edges: Array) -> Iterator[Intervals]:
    """The intervals from the first edge to the last, each divided where it holds an edge."""
    for whole in intervals(result, rules):
        times, left, right = whole
        if times[0] >= edges[-1]:
            return
        knots = np.union1d(times, edges[np.searchsorted(edges, times[0]) : np.searchsorted(edges, times[-1])])
        knots = knots[(knots >= edges[0]) & (knots <= edges[-1])]
        if np.array_equal(knots, times):
            yield whole
        elif len(knots) > 1:
            rows = np.searchsorted(times, knots[:-1], side="right") - 1
            left, right = left[:, rows], right[:, rows]
            with np.errstate(invalid="ignore", over="ignore"):
                slope = np.where(left == right, 0.0, right - left) / np.diff(times)[rows]
                ends = [left + slope * (at - times[rows]) for at in (knots[:-1], knots[1:])]
            yield Intervals(knots, *ends)


def span_of(summary: Summary) -> tuple[float, float]:
    """The times that the rows cover, which end early if the run broke off."""
    begin = summary["start_s"]
    return begin, min(
        summary["time_s"], begin + max(summary["rows"] - 1, 0) * summary["every_s"] * (1 + 1e-15)
    )
