"""Checks the changes that an operator asks for during a run, and works out what they amount to."""

import math
import zlib
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from cosim.assembly.wiring import Port, find_ports, variable_at
from cosim.base.duration import format_duration
from cosim.base.errors import SetupError, suggest
from cosim.master.planning.events import ACTIONS, LIFT, Change, Event, checked_action
from cosim.master.planning.setup import Setup
from cosim.model.component import Variable
from cosim.model.declaration import checked_value

FAULTS = tuple(action for action in ACTIONS if action != "set")
_SEED = Variable("seed", "parameter", int, min=0, max=2**32)


def resolve_change(setup: Setup, given: Mapping[str, Any], at: Fraction = Fraction(0)) -> Change:
    """From `target`, `action`, `value` and perhaps `seed`. A SetupError says why it cannot be made."""
    target, action, value = (given.get(key) for key in ("target", "action", "value"))
    port, *others = find_ports(setup.nodes, str(target))
    if others:
        raise SetupError(f"{target} is an array. Name one element, such as {port}.")
    try:
        if action not in (*ACTIONS, LIFT):
            raise SetupError(f"{action!r:.40} is not an action. {suggest(str(action), (*ACTIONS, LIFT))}")
        seed = checked_value("seed", _SEED, given.get("seed", zlib.crc32(str(port).encode())))
        return Change(port, at, action, _checked(setup, port, action, value), seed * (action == "noise"))
    except SetupError as error:
        raise SetupError(f"{port}: {str(error).removeprefix(f'{action}: ')}") from None


def _checked(setup: Setup, port: Port, action: str, value: Any) -> Any:
    variable = variable_at(setup.nodes, port)
    if action == LIFT:
        if value not in FAULTS:
            raise SetupError(f"name the fault to lift, one of {', '.join(FAULTS)}.")
    else:
        connected = any(link.target == port for link in setup.links)
        value = checked_action(action, variable, connected, True if action == "freeze" else value)
    if isinstance(value, float) and not math.isfinite(value):
        raise SetupError("give a finite number.")
    if action != "set" and port not in setup.armed:
        raise SetupError("this signal takes no faults during this run. Disturb one that it is connected to.")
    if action == "delay" and value > setup.armed[port]:
        raise SetupError(f"its longest delay is {format_duration(setup.armed[port])}.")
    # Unlike an event, this is typed in haste and may reach a device.
    return checked_value(action, variable, value) if action == "override" else value


def as_events(changes: Iterable[Change]) -> list[Event]:
    """Each lasts until it is lifted or replaced. An override and a freeze replace each other."""
    listed = list(changes)
    until: dict[int, Fraction | None] = {}
    latest: dict[tuple[Port, str], int] = {}
    for index, change in enumerate(listed):
        kind = change.value if change.action == LIFT else change.action
        key = change.port, "override" if kind == "freeze" else kind
        if key in latest:
            until[latest.pop(key)] = change.at
        if change.action != LIFT:
            latest[key], until[index] = index, None
    return [
        Event(one.port, one.at, until[index], one.action, one.value, one.seed)
        for index, one in enumerate(listed)
        if index in until
    ]
