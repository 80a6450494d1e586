"""The first values in a cycle, found variable by variable, from which fixed-point iteration can start."""

from collections.abc import Sequence

from cosim.assembly.wiring import Link, Port
from cosim.master.stepping.starter import Starter


def find_first_values(cycle: Sequence[Starter], links: Sequence[Link]) -> None:
    """Read each exchanged variable once the inputs that it needs are known, and guess only where none is."""
    search = _Search(cycle, links)
    while left := [member for member in cycle if search.waiting[member.name]]:
        if not sum(map(search.read_what_is_ready, left)) and not search.read_with_start_inputs(left):
            search.take_declared_starts(left)


class _Search:
    def __init__(self, cycle: Sequence[Starter], links: Sequence[Link]) -> None:
        self.waiting = {member.name: dict.fromkeys(member.exchanged) for member in cycle}
        self._sources: dict[str, list[tuple[str, Port]]] = {member.name: [] for member in cycle}
        for link in links:
            self._sources[link.target.node].append((link.target.name, link.source))
        self._failed: dict[str, set[str]] = {}  # with the inputs that were unknown then

    def read_what_is_ready(self, member: Starter) -> bool:
        description, unknown = member.node.description, self._unknown(member)
        waiting = [description.variables[name] for name in self.waiting[member.name]]
        # Reading even an exact value may make an FMU evaluate all its equations.
        exact = [
            v.name for v in waiting if description.foreign and v.depends_on == () and v.start is not None
        ]
        self._take_starts(member, exact)
        needs = {
            v.name: unknown if v.depends_on is None else v.depends_on for v in waiting if v.name not in exact
        }
        ready = [name for name, inputs in needs.items() if unknown.isdisjoint(inputs)]
        return self._read(member, ready, unknown) or bool(exact)

    def read_with_start_inputs(self, members: Sequence[Starter]) -> bool:
        """Our own models go first, since they cannot crash, and then FMUs that declare no dependencies."""

        def rank(member: Starter) -> tuple[bool, bool]:
            description = member.node.description
            needs = [description.variables[name].depends_on for name in self.waiting[member.name]]
            return description.foreign, None not in needs

        unknown = {member: self._unknown(member) for member in members}
        untried = [member for member in members if self._failed.get(member.name) != unknown[member]]
        first = min(map(rank, untried), default=None)
        chosen = [member for member in untried if rank(member) == first]
        for member in chosen:
            self._read(member, list(self.waiting[member.name]), unknown[member])
        return bool(chosen)

    def take_declared_starts(self, members: Sequence[Starter]) -> None:
        """A start of zero is mostly a placeholder, so the others go first."""
        declared = {
            member: [
                name for name in self.waiting[member.name] if member.node.description.variables[name].start
            ]
            for member in members
        }
        for member in members:
            self._take_starts(
                member, declared[member] if any(declared.values()) else list(self.waiting[member.name])
            )

    def _unknown(self, member: Starter) -> set[str]:
        return {name for name, port in self._sources[member.name] if port.name in self.waiting[port.node]}

    def _read(self, member: Starter, names: list[str], unknown: set[str]) -> bool:
        if not names or self._failed.get(member.name) == unknown:
            return False
        if not member.try_to_read(names, unknown):
            self._failed[member.name] = unknown
            return False
        self._mark_known(member, names)
        return True

    def _take_starts(self, member: Starter, names: list[str]) -> None:
        member.take_starts(names)
        self._mark_known(member, names)

    def _mark_known(self, member: Starter, names: list[str]) -> None:
        for name in names:
            del self.waiting[member.name][name]
