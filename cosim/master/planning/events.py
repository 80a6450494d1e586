"""Timed events: set a parameter, or disturb a signal, and later lift that."""

from collections.abc import Callable, Collection, Iterable, Mapping, MutableSequence, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from cosim.assembly.wiring import Link, Node, Port, find_ports, variable_at
from cosim.base.duration import positive_seconds, signed_seconds
from cosim.base.errors import SetupError, collecting, suggest
from cosim.master.planning.plan import Disturbance, Plan
from cosim.model.component import Variable
from cosim.model.declaration import checked_value

ACTIONS = ("set", "override", "freeze", "bias", "delay", "noise")
LIFT = "lift"


@dataclass(frozen=True)
class Event:
    port: Port
    at: Fraction
    until: Fraction | None
    action: str
    value: Any
    seed: int


@dataclass(frozen=True)
class Change:
    """An operator's act during a run: an event's action, or the `lift` of the fault that `value` names."""

    port: Port
    at: Fraction
    action: str
    value: Any
    seed: int = 0


def resolve_events(
    nodes: Mapping[str, Node], links: Iterable[Link], given: Iterable[Mapping[str, Any]], faults: list[str]
) -> list[Event]:
    """Events in order of their start, one for each scalar and action."""
    connected = {link.target for link in links}
    events: list[Event] = []
    for settings in given:
        with collecting(faults, f"event on {settings['target']}: "):
            events += _resolve(nodes, connected, dict(settings))
    return sorted(events, key=lambda event: event.at)


def _resolve(nodes: Mapping[str, Node], connected: set[Port], settings: dict[str, Any]) -> Iterable[Event]:
    ports = find_ports(nodes, settings.pop("target"))
    at, until = signed_seconds(settings.pop("at"), "at"), settings.pop("until")
    until = None if until is None else signed_seconds(until, "until")
    seed = checked_value("seed", Variable("seed", "parameter", int, min=0, max=2**32), settings.pop("seed"))
    if until is not None and until <= at:
        raise SetupError("`until` must be later than `at`.")
    if not settings:
        raise SetupError(f"it does nothing. Give one of {', '.join(ACTIONS)}.")
    for action, value in settings.items():
        if action not in ACTIONS:
            raise SetupError(f"{action!r} is not an action. {suggest(action, ACTIONS)}")
        values = value if isinstance(value, list | tuple) else [value] * len(ports)
        if len(values) != len(ports):
            raise SetupError(f"{len(values)} values were given for {len(ports)}.")
        for index, (port, one) in enumerate(zip(ports, values, strict=True)):
            checked = checked_action(action, variable_at(nodes, port), port in connected, one)
            yield Event(port, at, until, action, checked, seed + (index << 33))


def settable(variable: Variable, connected: bool) -> None:
    """Refuse a variable that cannot be set during a run."""
    if variable.causality == "parameter" and not variable.tunable and variable.fixed_by:
        raise SetupError(
            f"this parameter is fixed once the run starts, since a value is derived from it "
            f"({variable.fixed_by}). Set it before, or derive that value in step()."
        )
    if variable.causality == "parameter" and not variable.tunable:
        raise SetupError("this parameter is fixed once the run starts. Set it before, or declare it tunable.")
    if connected or variable.causality not in ("parameter", "input"):
        raise SetupError(
            "only tunable parameters and unconnected inputs can be set. Override a signal instead."
        )


def takes_faults(variable: Variable) -> bool:
    return (variable.causality == "input" or variable.reported) and variable.type not in (str, bytes)


def checked_action(action: str, variable: Variable, connected: bool, value: Any) -> Any:
    if action == "set":
        settable(variable, connected)
        return checked_value(action, variable, value)
    if not takes_faults(variable):
        raise SetupError(f"only numeric inputs and outputs take `{action}`. For a parameter, use `set`.")
    if action == "delay":
        return positive_seconds(value, action)
    if action == "freeze":
        if value is not True:
            raise SetupError("write freeze = true, and end it with `until`.")
        return None
    if action == "override":  # a fault may well be out of bounds
        return checked_value(action, replace(variable, min=None, max=None), value)
    return checked_value(action, Variable(action, "parameter", min=0 if action == "noise" else None), value)


def state_blocks(events: Sequence[Event], armed: Collection[Port]) -> dict[str, Sequence[float]]:
    """The slots that events and an operator's changes need in the plan: their names and first values."""
    idle = Disturbance(bias=-0.0)  # adding this changes no bit, not even the sign of a zero
    return {
        **{f"{block} {port}": idle for port in armed for block in ("disturbance", "operator's fault on")},
        **{f"disturbance {e.port}": Disturbance() for e in events if e.action != "set"},
        "events": [0.0] * (1 + len(events)),
        "changes": [0.0],
    }


class Timeline:
    """Fires events, and an operator's changes after the events of the same time.

    Its state is in the plan's values: how many of each have fired, a kept value for each event, and the
    operator's faults, which lie over those of the events.
    """

    def __init__(
        self,
        events: Sequence[Event],
        changes: Iterable[Change],
        plan: Plan,
        values: MutableSequence[float],
        read: Callable[[Port], float],
        write: Callable[[Port, float], None],
        encode: Callable[[Any], float],
    ) -> None:
        self._events, self._plan, self._values = events, plan, values
        self._read, self._write, self._encode = read, write, encode
        self._done = plan.state["events"].start
        self.changes, self._made = list(changes), plan.state["changes"].start
        begins = [(event.at, True, index) for index, event in enumerate(events)]
        ends = [(event.until, False, index) for index, event in enumerate(events) if event.until is not None]
        self._edges = sorted(begins + ends)
        self._on_port: dict[Port, list[int]] = {}
        for index, event in enumerate(events):
            self._on_port.setdefault(event.port, []).append(index)

    @property
    def made(self) -> int:
        """How many of `changes` have been made."""
        return int(self._values[self._made])

    @property
    def fired(self) -> int:
        return int(self._values[self._done]) + self.made

    @property
    def next_time(self) -> Fraction | None:
        done = int(self._values[self._done])
        event = self._edges[done][0] if done < len(self._edges) else None
        if self.made == len(self.changes):
            return event
        return self.changes[self.made].at if event is None else min(event, self.changes[self.made].at)

    def fire_next(self) -> None:
        done = int(self._values[self._done])
        if done == len(self._edges) or self._edges[done][0] != self.next_time:
            self._values[self._made] += 1
            self._make(self.changes[self.made - 1])
            return
        _, begins, index = self._edges[done]
        self._values[self._done] += 1
        event = self._events[index]
        if event.action == "set":
            self._set(index, begins, self._active(event.port, setting=True))
            return
        if begins and event.action == "freeze":
            self._values[self._kept(index)] = self._read(event.port)
        self._disturb(event.port)

    def _active(self, port: Port, setting: bool) -> list[int]:
        """The events in force on a port, either those that set it or those that disturb it."""
        if not (done := int(self._values[self._done])):
            return []
        edge = self._edges[done - 1]
        return [
            index
            for index in self._on_port.get(port, ())
            if (self._events[index].at, True, index) <= edge
            and ((until := self._events[index].until) is None or (until, False, index) > edge)
            and (self._events[index].action == "set") == setting
        ]

    def _kept(self, index: int) -> int:
        return int(self._done) + 1 + index

    def _set(self, index: int, begins: bool, active: list[int]) -> None:
        """The latest event in force gives the value; with none, the value from before them returns."""
        port, kept = self._events[index].port, self._kept(index)
        if begins:
            self._values[kept] = self._values[self._kept(active[0])] if len(active) > 1 else self._read(port)
        self._write(port, self._encode(self._events[active[-1]].value) if active else self._values[kept])

    def _make(self, change: Change) -> None:
        if change.action == "set":
            self._write(change.port, self._encode(change.value))
            return
        is_lifted, state = change.action == LIFT, self._operators_fault(change.port)
        action, value = (change.value, 0) if is_lifted else (change.action, change.value)
        value = self._read(change.port) if change.action == "freeze" else value
        state = self._with(
            state._replace(bias=0.0) if action == "bias" else state, action, value, change.seed
        )
        if is_lifted and action in ("override", "freeze"):
            state = state._replace(overridden=0.0)
        self._store(f"operator's fault on {change.port}", state)
        self._disturb(change.port)

    def _disturb(self, port: Port) -> None:
        state = Disturbance()
        for index in self._active(port, setting=False):
            event = self._events[index]
            value = self._values[self._kept(index)] if event.action == "freeze" else event.value
            state = self._with(state, event.action, value, event.seed)
        top = self._operators_fault(port)
        state = state._replace(bias=state.bias + top.bias, delay=top.delay or state.delay)
        if top.overridden:
            state = state._replace(overridden=1.0, value=top.value)
        if top.noise:
            state = state._replace(noise=top.noise, seed=top.seed)
        self._store(f"disturbance {port}", state)

    def _with(self, state: Disturbance, action: str, value: Any, seed: int) -> Disturbance:
        if action in ("override", "freeze"):
            return state._replace(overridden=1.0, value=value)
        if action == "bias":
            return state._replace(bias=state.bias + value)
        if action == "noise":
            return state._replace(noise=value, seed=seed)
        return state._replace(delay=self._plan.clock.count(value))

    def _operators_fault(self, port: Port) -> Disturbance:
        block = self._plan.state.get(f"operator's fault on {port}")
        return Disturbance(*self._values[block]) if block else Disturbance()

    def _store(self, block: str, state: Disturbance) -> None:
        for slot, value in enumerate(state, self._plan.state[block].start):
            self._values[slot] = float(value)
