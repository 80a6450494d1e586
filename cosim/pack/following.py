"""Which parameters follow others in a packed system, and which are fixed so that none goes stale."""

from collections.abc import Iterable, Iterator, Mapping
from graphlib import TopologicalSorter
from typing import Any

from cosim.assembly.expressions.trees import Tree, ports_in
from cosim.assembly.parts import Part, formula_trees
from cosim.assembly.swap import Renamed
from cosim.assembly.wiring import Port
from cosim.export.native import cached_build
from cosim.export.translate.program import translate
from cosim.export.translate.setup import constructor_parameters
from cosim.model.component import Variable
from cosim.model.declaration import Model
from cosim.model.origin import ORIGIN
from cosim.pack.members import Member

_BAKED_IN = "the model works with its value before it is compiled"


class Following:
    """`trees` gives each follower's value, leaders first. `fixed` says why a parameter cannot be set."""

    def __init__(
        self, parts: Mapping[str, Part], members: Mapping[str, Member], fixed: Mapping[str, str]
    ) -> None:
        self._parts, self._members = parts, members
        self._variables = {
            Port(name, variable.name): variable
            for name, member in members.items()
            for variable in member.node.description.unresolved().variables.values()
        }
        self.fixed = {port: fixed[str(port)] for port in self._variables if str(port) in fixed}
        for name in members:
            self.fixed |= {Port(name, own): why for own, why in self._fixed_within(name)}
        trees, formulas = dict[Port, Tree](), formula_trees(parts)
        for name in members:
            trees |= self._likeness(name, {port.name for port, _ in formulas if port.node == name})
        self.copies, self.read_by_formulas = set(trees), set[Port]()
        for port, tree in formulas:
            self._add_formula(port, tree, trees)
        order = [*TopologicalSorter({port: ports_in(tree) for port, tree in trees.items()}).static_order()]
        for port in reversed(order):
            if port in trees and port in self.fixed:
                self._fix(ports_in(trees.pop(port)), port)
        self.trees = {port: trees[port] for port in order if port in trees}
        self.leaders = {leader for tree in self.trees.values() for leader in ports_in(tree)}

    @property
    def built_in(self) -> list[str]:
        """The parameters that are fixed because a model's C code is made for them. An array is named once."""
        found = [(port.node, self._variables[port]) for port, why in self.fixed.items() if why == _BAKED_IN]
        return [*dict.fromkeys(f"{node}.{one.array or one.name}" for node, one in found if is_parameter(one))]

    def _fix(self, leaders: Iterable[Port], follower: Port) -> None:
        for leader in leaders:
            self.fixed.setdefault(leader, f"{follower} was worked out from it")

    def _is_plain(self, name: str) -> bool:
        """It has neither been swapped in nor renamed."""
        return not isinstance(self._members[name].node.component, Renamed)

    def _fixed_within(self, name: str) -> Iterator[tuple[str, str]]:
        member = self._members[name]
        baked = _baked_in(member.model, member.fmu.parameters) if member.model else set()
        carried = [v for node in self._parts[name].nodes[:-1] for v in node.description.variables.values()]
        carries_sizes = any(v.derived and not v.given for v in carried)
        for variable in member.node.description.variables.values():
            slot = member.slots[variable.name]
            if member.own_names[variable.name] in baked:
                yield variable.name, _BAKED_IN
            elif slot.structural or not (slot.settable or member.manifest.native):
                yield variable.name, "the FMU calculates it, or it gives the size of an array"
            elif (variable.size and carries_sizes) or (
                variable.derived and variable.name in member.node.scales
            ):
                yield variable.name, "a swap has carried sizes over"

    def _likeness(self, name: str, computed: set[str]) -> dict[Port, Tree]:
        """A value that is set on the original reaches all that the other has not set for itself."""
        part = self._parts[name]
        if (
            not part.like
            or part.like.original not in self._members
            or self._parts[part.like.original].nodes[1:]
        ):
            return {}
        original, own = (
            self._members[part.like.original],
            {*_flat_names(part.recipes[0].parameters), *computed},
        )
        is_same = self._is_plain(name) and self._is_plain(original.node.name)
        is_same = is_same and original.node.description.name == part.nodes[0].description.name
        trees: dict[Port, Tree] = {}
        for ours, key in original.own_names.items():
            leader, follower = Port(original.node.name, ours), Port(name, key)
            theirs, variable = self._variables[leader], part.settable(0).variables.get(key)
            if not is_parameter(theirs) or variable is None or {key, variable.array} & own:
                continue
            if is_same and _can_copy(theirs, self._variables.get(follower)):
                trees[follower] = leader
            else:
                self._fix([leader], follower)
        return trees

    def _add_formula(self, port: Port, tree: Tree, trees: dict[Port, Tree]) -> None:
        leaders = ports_in(tree)
        self.read_by_formulas |= {*leaders}
        variables = [self._variables[leader] for leader in leaders]
        derived = {
            leader.node
            for leader, v in zip(leaders, variables, strict=True)
            if not is_parameter(v) or (v.derived and not v.given)
        }
        sources = [p for p, v in self._variables.items() if p.node in derived and not v.tunable]
        self._fix(sources, port)
        target = self._variables.get(port)
        is_real_parameter = target and is_parameter(target) and target.type is float
        if is_real_parameter and self._is_plain(port.node) and not derived:
            trees[port] = tree
        else:
            self.fixed.setdefault(port, "an expression has given its value")
            self._fix(leaders, port)


def is_parameter(variable: Variable) -> bool:
    """An output that gives a size counts as one if it was set, as it then keeps its value."""
    is_set_size = variable.causality == "output" and variable.size and variable.derived and variable.given
    return variable.causality == "parameter" or is_set_size


def _can_copy(leader: Variable, follower: Variable | None) -> bool:
    facts = [v and (is_parameter(v), v.type, v.start, v.unit) for v in (leader, follower)]
    return facts[0] == facts[1] and leader.type not in (str, bytes)


def _baked_in(model: Model, starts: Mapping[str, Any]) -> set[str]:
    """What `__init__` has read, and what the C code was made for."""
    names = {*constructor_parameters(model), *getattr(vars(model).get(ORIGIN), "places", ())}
    if cached_build(model).is_specific:
        names |= {*translate(model, exported=True).unchangeable}
    return names | {name for name in starts if name.rpartition("[")[0] in names}


def _flat_names(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in parameters.items():
        yield from _flat_names(value, f"{prefix}{name}.") if isinstance(value, Mapping) else [prefix + name]
