"""Connections that repeat or correct earlier ones, as they do when a notebook's cell is run again."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher

from cosim.assembly.linking import resolve
from cosim.assembly.nodes import with_cells_read
from cosim.assembly.wiring import Connection, Node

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
            log.warning(
                "%s -> %s is replaced by the later %s -> %s.", old.source, old.target, new.source, new.target
            )


def _is_an_input(nodes: Mapping[str, Node], signal: str) -> bool:
    owner, _, name = signal.partition(".")
    return owner in nodes and any(v.causality == "input" for v in nodes[owner].description.elements(name))


def _may_be_meant(old: Connection, new: Connection) -> bool:
    """For a connection whose target is wrong."""
    if (old.source, old.target) == (new.target, new.source):
        return True
    pairs = zip(str(old.target).partition(".")[::2], str(new.target).partition(".")[::2], strict=True)
    return old.source == new.source and all(SequenceMatcher(None, *pair).ratio() >= 0.75 for pair in pairs)
