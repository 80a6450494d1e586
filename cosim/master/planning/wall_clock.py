"""The built-in component `clock`: a table of the run's own time and its local calendar."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, tzinfo
from itertools import pairwise

import numpy as np

from cosim.assembly.nodes import make_node
from cosim.assembly.wiring import Connection, Link, Node, Port
from cosim.base.errors import SetupError
from cosim.master.planning.plan import Floats
from cosim.master.planning.setup import Span
from cosim.series import Series, Table
from cosim.series.zones import zone_named

log = logging.getLogger("cosim.master")

CLOCK = "clock"
_UNITS = {"time": "s", "unix": "s", "hour": "h", "weekday": "", "day": "", "month": ""}
_HOUR, _DAY = 3600.0, 86400.0
_LONGEST_S = 200 * 365.25 * _DAY
_OPEN_ENDED_S = 30 * 365.25 * _DAY


def is_named_in(texts: Iterable[object]) -> bool:
    return any(re.search(rf"(?<![\w.]){CLOCK}\.", str(text)) for text in texts)


def default_connections(nodes: Mapping[str, Node], taken: Collection[str]) -> list[Connection]:
    """For the inputs that read the clock unless the user has set them, or they are among the `taken`."""
    return [
        Connection(variable.default_source, f"{node.name}.{name}")
        for node in nodes.values()
        for name, variable in node.description.variables.items()
        if variable.default_source and not variable.given and f"{node.name}.{name}" not in taken
    ]


def blank_clock() -> Node:
    """It has the outputs, so that connections can be checked before the run's span is known."""
    table = Table([Series(name, np.zeros(1), np.zeros(1), unit) for name, unit in _UNITS.items()])
    return replace(make_node(CLOCK, table, {}, {}, {}), columns={}, is_clock=True)


def can_serve(port: Port, span: Span) -> bool:
    return span.origin is not None or port.name in ("time", "hour")


def running_clock(blank: Node, needed: Collection[Port], links: Iterable[Link], span: Span) -> Node:
    """With those of its outputs that are needed, from the start until as far as any link looks ahead."""
    names = {port.name for port in needed if port.node == CLOCK}
    if undated := sorted(name for name in names if not can_serve(Port(CLOCK, name), span)):
        raise SetupError(f"clock.{undated[0]} needs the date, but the run has none. Give `start` as a date.")
    begin, last = float(span.start), span.data_end if span.stop is None else span.stop
    ahead = float(max((link.ahead for link in links), default=0))
    end = (begin + _OPEN_ENDED_S if last is None else float(last)) + ahead
    if span.origin is None and "hour" in names:
        log.info("The run has no dates, so the clock takes time 0 as midnight.")
    line, origin = np.array([begin, end + 1]), span.origin or 0.0
    series = {"time": (line, line), "unix": (line, line + origin)}
    if not series.keys() >= names:
        if end - begin > _LONGEST_S:
            raise SetupError("The clock's calendar covers 200 years at most. Shorten the run.")
        zone = zone_named(None if span.origin is None else span.timezone)
        calendar = _calendar(begin + origin, end + origin, zone)
        series |= {name: (stamps - origin, values) for name, (stamps, values) in calendar.items()}
    columns = {
        name: Series(
            name, *series[name], unit, interpolation="linear" if unit else "hold", source="the clock"
        )
        for name, unit in _UNITS.items()
        if name in names
    }
    variables = {name: blank.description.variables[name] for name in columns}
    return replace(blank, columns=columns, description=replace(blank.description, variables=variables))


def _calendar(begin: float, end: float, zone: tzinfo) -> dict[str, tuple[Floats, Floats]]:
    """A row at each whole local hour, so that those are exact, and at each change of the clocks."""
    starts, locals_ = [], []
    for (first, offset), (following, _) in pairwise([*_offsets(begin, end, zone), (end + _HOUR, 0.0)]):
        whole = np.arange((first + offset) // _HOUR + 1, np.ceil((following + offset) / _HOUR)) * _HOUR
        locals_.append(np.append(first + offset, whole))
        starts.append(locals_[-1] - offset)
    stamps, local = np.concatenate(starts), np.concatenate(locals_)
    hours = local % _DAY / _HOUR
    days = (local // _DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    reached = hours[:-1] + np.diff(stamps) / _HOUR
    jumps = np.flatnonzero(np.abs(reached - hours[1:]) > 1e-6)  # two rows with one stamp
    return {
        "hour": (
            np.insert(stamps, jumps + 1, stamps[jumps + 1]),
            np.insert(hours, jumps + 1, reached[jumps]),
        ),
        "weekday": (stamps, (local // _DAY + 3) % 7),
        "day": (stamps, (days - months).astype(float) + 1),
        "month": (stamps, months.astype(float) % 12 + 1),
    }


def _offsets(begin: float, end: float, zone: tzinfo) -> list[tuple[float, float]]:
    """(from when, seconds ahead of UTC), beginning at the last whole local hour."""

    def offset_at(moment: float) -> float:
        offset = datetime.fromtimestamp(moment, zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    first = int(begin - (begin + offset_at(begin)) % _HOUR)
    found = [(float(first), offset_at(first))]
    for low, high in pairwise([*range(first, int(end), int(_DAY)), int(end) + 1]):
        if offset_at(high) != found[-1][1]:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset_at(middle) == found[-1][1] else (low, middle)
            found.append((float(high), offset_at(high)))
    return found
