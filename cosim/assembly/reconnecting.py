"""Connections and events that repeat or correct earlier ones, as when a notebook's cell is run again."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

from cosim.assembly.linking import resolve
from cosim.assembly.nodes import with_cells_read
from cosim.assembly.wiring import Connection, Node

Event = Mapping[str, Any]
log = logging.getLogger("cosim.system")


def without_superseded(
    nodes: Mapping[str, Node], connections: Sequence[Connection], is_interactive: bool
) -> Iterator[Connection]:
    """In a script, two sound connections into one input are both kept, so that they give an error."""

    def is_sound(connection: Connection) -> bool:
        faults: list[str] = []
        resolve(*with_cells_read(nodes, [connection], faults), faults)
        return not any(fault.startswith(f"{connection.source} -> ") for fault in faults)

    last = {str(connection.target): index for index, connection in enumerate(connections)}
    for index, old in enumerate(connections):
        if (latest := last[str(old.target)]) != index:
            new = connections[latest]
            is_corrected = is_interactive or old.source == new.source or (is_sound(new) and not is_sound(old))
            corrections = [new] if is_corrected else []
        elif _is_an_input(nodes, str(old.target)):
            corrections = []
        else:
            similar = (new for new in connections[index + 1 :] if _may_be_meant(old, new))
            corrections = [new for new in similar if is_sound(new) and not is_sound(old)]
        if not corrections:
            yield old
        elif (new := corrections[-1]) != old:
            log.log(
                logging.INFO if new.target == old.target and not is_sound(old) else logging.WARNING,
                "%s -> %s is replaced by the later %s -> %s.",
                old.source,
                old.target,
                new.source,
                new.target,
            )


def without_misspelt(nodes: Mapping[str, Node], events: Sequence[Event]) -> Iterator[Event]:
    """Drops an event on no variable if a later one differs from it only by a like name."""
    for index, old in enumerate(events):
        owner, _, name = str(old["target"]).partition(".")
        exists = owner in nodes and (nodes[owner].is_table or nodes[owner].description.elements(name))
        later = (new for new in events[index + 1 :] if new["target"] != old["target"])
        if not exists and any(
            _are_alike(old["target"], new["target"]) and repr({**old, "target": new["target"]}) == repr(new)
            for new in later
        ):
            log.warning("There is no %s, so its event gives way to the later one like it.", old["target"])
        else:
            yield old


def _is_an_input(nodes: Mapping[str, Node], signal: str) -> bool:
    owner, _, name = signal.partition(".")
    return owner in nodes and any(v.causality == "input" for v in nodes[owner].description.elements(name))


def _may_be_meant(old: Connection, new: Connection) -> bool:
    """For a connection whose target is wrong."""
    if (old.source, old.target) == (new.target, new.source):
        return True
    return old.source == new.source and _are_alike(old.target, new.target)


def _are_alike(one: object, other: object) -> bool:
    pairs = zip(str(one).partition(".")[::2], str(other).partition(".")[::2], strict=True)
    return all(SequenceMatcher(None, *pair).ratio() >= 0.75 for pair in pairs)
