"""A checked system with its times: all that a plan is made from."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from fractions import Fraction
from typing import Any

import numpy as np

from cosim.assembly.expressions.kpis import Definitions, Kpi
from cosim.assembly.expressions.sources import ExpressionLink
from cosim.assembly.parts import Part
from cosim.assembly.wiring import Connection, Link, Node, Port, variable_at
from cosim.base.duration import Duration, format_duration, signed_seconds
from cosim.base.errors import SetupError, collecting
from cosim.master.planning.events import Change, Event
from cosim.master.planning.plan import Coupling
from cosim.series import Series, Table
from cosim.series.zones import zone_named

log = logging.getLogger("cosim.master")

Moment = Duration | date


@dataclass(frozen=True)
class SystemSpec:
    """A system as its user has built it, not yet checked."""

    nodes: Mapping[str, Node]
    connections: Sequence[Connection]
    events: Sequence[Mapping[str, Any]]
    step: Fraction | None
    coupling: Coupling
    kpis: Definitions = field(default_factory=dict)
    is_interactive: bool = False  # so that the later of two connections into one input wins
    parts: Mapping[str, Part] = field(default_factory=dict, repr=False)  # what the nodes were made from


@dataclass(frozen=True)
class Span:
    """`origin` is time 0 in seconds since 1970, where there are dates."""

    start: Fraction
    stop: Fraction | None
    origin: float | None = None
    timezone: str | None = None
    data_end: Fraction | None = None

    def offset_of(self, series: Series) -> float:
        """What to add to simulation time to get the series' seconds."""
        return (self.origin or 0.0) if series.dated else 0.0

    @property
    def origin_date(self) -> datetime | None:
        return None if self.origin is None else datetime.fromtimestamp(self.origin, zone_named(self.timezone))


@dataclass(frozen=True)
class Setup:
    nodes: Mapping[str, Node]
    links: Sequence[Link]
    events: Sequence[Event]
    steps: Mapping[str, Fraction]
    coupling: Coupling
    span: Span
    columns: Mapping[Port, Series]  # cut to the run, without gaps
    every: Fraction | None
    recorded: Sequence[Port]
    watched: Sequence[Port] = ()
    held: Mapping[Port, Series] = field(default_factory=dict)  # columns as inputs that only jump read them
    late_means: bool = False  # as in a run that cosim 0.1.0 began, where a table's means came a step late
    kpis: Sequence[Kpi] = ()
    overridable: Sequence[Port] = ()  # inputs that read the clock only until the user's own loop sets them
    armed: Mapping[Port, Fraction] = field(default_factory=dict)  # for faults, with their longest delays
    changes: Sequence[Change] | None = None  # those recorded so far; None where no panel has a part


def find_span(
    start: Moment | None,
    stop: Moment | None,
    used: Iterable[Series],
    zone: str | None = None,
    origin: float | None = None,
    endless: Collection[Series] = (),
) -> Span:
    """Place the run on its data. Time 0 is the start date, or else where all dated series have begun.

    The `endless` ones among the series repeat, so they do not end the run.
    """
    used = list(used)
    zone_named(zone)  # refuses a misspelt one, even where nothing has a date
    dated = [series for series in used if series.dated]
    zone = zone or next((series.timezone for series in dated if series.timezone), None)
    start_date = _as_date(start, zone)
    begin = Fraction(0)
    if start is None:
        begin = _default_start([series for series in used if not series.dated], stop, zone)
    elif start_date is None:
        begin = _as_duration(start, "start")
    origin = origin if start_date is None else start_date
    if origin is None and dated:
        origin = max(series.begin for series in dated)
    ends = [
        series.end - ((origin or 0.0) if series.dated else 0.0) for series in used if series not in endless
    ]
    earliest = min(begin, Fraction(0))
    data_end = max(signed_seconds(round(min(ends), 9)), earliest) if ends and np.isfinite(min(ends)) else None
    if stop is None:
        return Span(begin, None, origin, zone, data_end)
    stop_date = _as_date(stop, zone)
    if stop_date is not None and (origin is None or stop_date < origin + earliest):
        raise SetupError(f"stop is the date {stop}, so the run needs an earlier date as its start.")
    end = _as_duration(stop if stop_date is None else stop_date - (origin or 0.0), "stop")
    if end < begin:
        fix = (
            f"to run for {format_duration(end)}, stop at {format_duration(begin + end)}"
            if end > 0
            else "give an earlier start or a later stop"
        )
        raise SetupError(
            f"stop ({format_duration(end)}) is before start ({format_duration(begin)}). Both count from "
            f"time 0: {fix}."
        )
    return Span(begin, end, origin, zone, data_end)


def _default_start(undated: Sequence[Series], stop: Moment | None, zone: str | None) -> Fraction:
    """Where all data has begun. That is before time 0 only if the run could not start at 0."""
    begin = signed_seconds(round(max((series.begin for series in undated), default=0.0), 9))
    ends = [series.end for series in undated]
    if stop is not None and _as_date(stop, zone) is None:
        ends.append(float(_as_duration(stop, "stop")))
    if begin < 0 <= min(ends, default=0.0):
        text = format_duration(begin)
        log.info(
            "The data begins at %s, but the run starts at 0. For all of it, give --start=%s.", text, text
        )
        return Fraction(0)
    if begin:
        log.info("The data begins at %s, so the run starts there.", format_duration(begin))
    return begin


def table_columns(nodes: Mapping[str, Node]) -> dict[Port, Series]:
    return {Port(name, key): series for name, node in nodes.items() for key, series in node.columns.items()}


def cut_columns(
    nodes: Mapping[str, Node], links: Sequence[Link], needed: set[Port], span: Span, faults: list[str]
) -> tuple[dict[Port, Series], dict[Port, Series]]:
    """Each column over the run, and again, held, if an input that only jumps reads it.

    One that does not cover the run is an error if needed, and else left out.
    """
    readers: dict[Port, list[Link]] = {}
    for link in links:
        readers.setdefault(link.source, []).append(link)
    columns, held = {}, {}
    lacking: dict[tuple[str, str], list[Port]] = {}  # the columns of a file often share a gap
    for port, series in table_columns(nodes).items():
        table, offset = nodes[port.node].source, span.offset_of(series)
        assert isinstance(table, Table)
        last = span.data_end if span.stop is None else span.stop
        own = readers.get(port, [])
        stepwise = replace(series, interpolation="hold") if own else series
        only_jumps = all(variable_at(nodes, link.target).discrete and is_held(nodes, link) for link in own)
        found: list[str] = []
        with collecting(found):
            end = series.end if last is None else float(last) + offset
            end = max(end, min(end + float(max((link.ahead for link in own), default=0)), series.end))
            cut = float(span.start) + offset, end, table.max_gap
            columns[port] = (stepwise if only_jumps else series).window(*cut)
            if any(is_held(nodes, link) for link in own):  # cut anew, since a gap is filled differently
                held[port] = columns[port] if columns[port].interpolation == "hold" else stepwise.window(*cut)
        if port in needed:
            for fault in found:
                label = series.source or series.name
                lacking.setdefault((port.node, fault.replace(label, "\0")), []).append(port)
        elif found:
            log.info("%s is unused and does not cover the run, so it is not recorded.", port)
    for (_, fault), ports in lacking.items():
        first = nodes[ports[0].node].columns[ports[0].name]
        label = first.source or first.name
        fault = fault.replace("\0", label.partition("#")[0] if ports[1:] else label)
        faults.append(f"{', '.join(map(str, ports))}: {fault}")
    return columns, held


def reads_coming_mean(setup: Setup, link: Link) -> bool:
    """A table's future is known, so a plant gets its mean over the step that it is about to take."""
    is_plant = not setup.nodes[link.target.node].sampled
    return link.mean and is_plant and link.source in setup.columns and not setup.late_means


def is_held(nodes: Mapping[str, Node], link: Link) -> bool:
    """Whether a link reads a column without interpolating. There is no mode 1.5 between two rows."""
    target = variable_at(nodes, link.target)
    if isinstance(link, ExpressionLink) and link.expression.is_truth:
        return False
    if nodes[link.source.node].is_clock:  # only a whole number of hours, and only as it is, is held
        return target.type is int and link.source.name == "hour" and type(link) is Link and not link.mean
    return target.discrete or (target.type is not float and not link.mean)


def _as_duration(moment: Any, what: str) -> Fraction:
    try:
        return signed_seconds(moment, what)
    except SetupError as error:
        raise SetupError(f"{error} Or give a date, as 2016-01-31 or 2016-01-31T12:00.") from None


def _as_date(moment: Moment | None, zone: str | None) -> float | None:
    """Seconds since 1970 for a date, which is local to `zone` unless it has an offset."""
    if isinstance(moment, date | np.datetime64):
        moment = str(moment)
    if not isinstance(moment, str) or moment[4:5] != "-" or not moment[:4].isdigit():
        return None
    try:
        stamp = datetime.fromisoformat(moment.strip())
        return (stamp if stamp.tzinfo else stamp.replace(tzinfo=zone_named(zone))).timestamp()
    except (ValueError, OverflowError):
        raise SetupError(f"{moment!r} is not a date. Write 2016-01-31 or 2016-01-31T12:00.") from None
