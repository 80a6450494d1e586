"""What a system's nodes were made from, so that they can be made again with other values."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, NamedTuple, Self

from cosim.assembly.expressions.parameters import Formula, parameter_tree, parameter_value, split_formulas
from cosim.assembly.expressions.sources import tell
from cosim.assembly.expressions.trees import Tree, ports_in
from cosim.assembly.model_component import ModelComponent
from cosim.assembly.nodes import Source, make_node, swapped_in, timed
from cosim.assembly.swap import Renamed, unwrapped
from cosim.assembly.wiring import Node, Port, convertible
from cosim.base.duration import Duration
from cosim.base.errors import SetupError, collecting, suggest
from cosim.model.component import Description, Variable
from cosim.model.declaration import Model
from cosim.model.digest import digest
from cosim.model.instance import copied

_MOST_PASSES = 20  # a size that a model derives may carry a change to a formula that was already worked out


class Like(NamedTuple):
    """In place of a component: the `original`'s, or else `source`, with the values that are set on it."""

    original: str
    source: Source | None = None


@dataclass(frozen=True)
class Recipe:
    """One call of `add` or `swap`. `parameters` holds numbers and Formulas, under flat names if they are."""

    source: Source
    parameters: Mapping[str, Any]
    names: Mapping[str, str]
    options: Mapping[str, Any]
    step: Duration | None
    sampled: bool | None

    @classmethod
    def of(cls, label: str, source: Any, parameters: Any, names: Any, *rest: Any) -> Self:
        if not isinstance(parameters or {}, Mapping) or not isinstance(names or {}, Mapping):
            raise SetupError(f"{label}: give parameters and names as dictionaries, such as {{'tau': 30}}.")
        return cls(source, _with_formulas(parameters or {}), dict(names or {}), *rest)

    def node(self, name: str, old: Node | None) -> Node:
        values = {key: value for key, value in self.parameters.items() if not isinstance(value, Formula)}
        if old:
            node = swapped_in(old, self.source, values, self.names, self.options)
        else:
            node = make_node(name, self.source, values, self.names, self.options)
        # An input that is set, if only to its default, does not read the clock.
        variables = node.description.variables
        if kept := [key for key in values if key in variables and variables[key].default_source]:
            variables = {**variables, **{key: replace(variables[key], default_source="") for key in kept}}
            node = replace(node, description=replace(node.description, variables=variables))
        return timed(node, self.step, self.sampled)

    def beneath(self, values: Mapping[str, Any]) -> "Recipe":
        """With these values, which are set last."""
        kept = {key: value for key, value in self.parameters.items() if key not in values}
        return replace(self, parameters=kept | dict(values))


@dataclass(frozen=True)
class Part:
    """A component as it was added and then swapped, with its node after each. These leave formulas out."""

    name: str
    recipes: tuple[Recipe, ...] = ()
    nodes: tuple[Node, ...] = field(default=(), repr=False)
    like: Like | None = None

    def then(self, recipe: Recipe) -> "Part":
        """The recipe that is kept does not change with the user's object or the working folder."""
        node = recipe.node(self.name, self.nodes[-1] if self.nodes else None)
        if isinstance(recipe.source, Model):
            made = unwrapped(node.component)
            assert isinstance(made, ModelComponent)
            recipe = replace(recipe, source=copied(recipe.source) if self.nodes else made.model)
        elif isinstance(recipe.source, str | os.PathLike):
            recipe = replace(recipe, source=Path(recipe.source).absolute())
        return replace(self, recipes=(*self.recipes, recipe), nodes=(*self.nodes, node))

    def with_values(self, stage: int, values: Mapping[str, Any]) -> "Part":
        part = replace(self, recipes=self.recipes[:stage], nodes=self.nodes[:stage]).then(
            self.recipes[stage].beneath(values)
        )
        for recipe in self.recipes[stage + 1 :]:
            part = part.then(recipe)
        return part

    def digest(self) -> str:
        """Of the component as it was added."""
        recipe, node = self.recipes[0], self.nodes[0]
        columns = {name: series.fingerprint() for name, series in node.columns.items()}
        source = columns if node.is_table else recipe.source
        return digest([source, recipe.parameters, recipe.names, recipe.options, node.step, node.sampled])

    def settable(self, stage: int) -> Description:
        """Under the names that this stage's `parameters` use."""
        node = self.nodes[stage]
        return node.description if stage or node.is_table else unwrapped(node.component).description


def added_like(name: str, like: Like, recipe: Recipe, parts: Mapping[str, Part]) -> Part:
    if like.source is not None:
        return Part(name, like=like).then(replace(recipe, source=like.source))
    if like.original not in parts:
        raise SetupError(
            f"{name}: there is no component {like.original!r} to be like. {suggest(like.original, parts)}"
        )
    first = parts[like.original].recipes[0]
    recipe = replace(
        recipe,
        source=first.source,
        names={**first.names, **recipe.names},
        options={**first.options, **recipe.options},
        step=first.step if recipe.step is None else recipe.step,
        sampled=first.sampled if recipe.sampled is None else recipe.sampled,
    )
    return Part(name, like=like).then(recipe)


def with_own_values(part: Part) -> Part:
    """What its model was made with counts as set on it, so that nothing which it is like overrules that."""
    variables = part.settable(0).variables.values()
    given = {v.name: v.start for v in variables if v.given and v.causality == "parameter"}
    return replace(
        part, recipes=(replace(part.recipes[0], parameters={**given, **part.recipes[0].parameters}),)
    )


def with_values(parts: Mapping[str, Part], values: Mapping[str, Any]) -> dict[str, Part]:
    """A copy with values by "component.variable"."""
    if not isinstance(values, Mapping):
        raise SetupError("set must be a dictionary, such as set={'battery.capacity': 800}.")
    changed, faults = dict(parts), list[str]()
    by_owner: dict[str, dict[str, Any]] = {}
    for path, value in _with_formulas(values).items():
        owner, _, name = str(path).partition(".")
        if owner not in parts or not name:
            fix = "Write it as COMPONENT.PARAMETER." if owner in parts else suggest(owner, parts)
            faults.append(f"set {path}: there is no such component or parameter. {fix}")
            continue
        first, *swaps = parts[owner].nodes
        if not swaps and isinstance(first.source, Renamed):  # `add` takes the component's own names and signs
            if name in first.scales:
                value = replace(value, text=f"-({value.text})") if isinstance(value, Formula) else -value
            name = first.source.own_names.get(name, name)
        by_owner.setdefault(owner, {})[name] = value
    for owner, own in by_owner.items():
        with collecting(faults):
            changed[owner] = parts[owner].with_values(len(parts[owner].nodes) - 1, own)
    if faults:
        raise SetupError(*faults)
    return changed


def nodes_of(parts: Mapping[str, Part]) -> dict[str, Node]:
    """With what each takes from the component that it is like, and with its formulas worked out."""
    return _Formulas(_inherited(parts)).worked_out()


def formula_trees(parts: Mapping[str, Part]) -> list[tuple[Port, Tree]]:
    """Each variable that a formula gives, under the name that it had then, with that formula."""
    return _Formulas(_inherited(parts)).trees()


def _inherited(parts: Mapping[str, Part]) -> dict[str, Part]:
    done: dict[str, Part] = {}
    for name in parts:
        _inherit(name, parts, done, ())
    return {name: done[name] for name in parts}


def _with_formulas(parameters: Mapping[str, Any]) -> dict[str, Any]:
    plain, formulas = split_formulas(parameters)
    return plain | formulas


def _inherit(name: str, parts: Mapping[str, Part], done: dict[str, Part], path: tuple[str, ...]) -> Part:
    part = parts[name]
    if name in done or not part.like:
        return done.setdefault(name, part)
    leader = part.like.original
    if leader not in parts or leader in (*path, name):
        raise SetupError(f"{name} is like {leader}, which is missing or is like {name}. Remove or add one.")
    original = _inherit(leader, parts, done, (*path, name))
    first, own, theirs = part.recipes[0], part.settable(0), original.settable(0)
    is_a_copy = part.like.source is None
    taken = {
        key: replace(value, originals=(*value.originals, leader)) if isinstance(value, Formula) else value
        for key, value in original.recipes[0].parameters.items()
        if is_a_copy or own.name == theirs.name or _is_shared(key, own, theirs)
    }
    if not is_a_copy:
        taken = _shared_values(leader, original, own) | taken
    source = original.recipes[0].source if is_a_copy else first.source
    merged = replace(first, source=source, parameters=taken).beneath(first.parameters)
    part = replace(part, recipes=(merged, *part.recipes[1:]))
    return done.setdefault(name, part.with_values(0, {}) if taken or is_a_copy else part)


def _shared_values(leader: str, original: Part, own: Description) -> dict[str, Any]:
    """What is set on the original, for another model with those parameters, in whatever unit."""
    values: dict[str, Any] = {}
    for name, theirs in original.settable(0).variables.items():
        ours = own.variables.get(name)
        is_set = theirs.given or name in original.recipes[0].parameters
        if not (ours and is_set and ours.causality == theirs.causality == "parameter") or ours.given:
            continue
        if ours.unit == theirs.unit and len(own.elements(ours.array)) == len(
            original.settable(0).elements(ours.array)
        ):
            values[name] = theirs.start
        elif not ours.array and convertible(theirs, ours):
            values[name] = Formula(f"{leader}.{name}")
    return values


def _is_shared(name: str, one: Description, other: Description) -> bool:
    ours, theirs = one.elements(name), other.elements(name)
    return bool(ours and theirs) and ours[0].unit == theirs[0].unit


class _Place(NamedTuple):
    owner: str
    stage: int
    name: str

    def __str__(self) -> str:
        return f"{self.owner}.{self.name}"


class _Formulas:
    def __init__(self, parts: dict[str, Part]) -> None:
        self._parts = parts
        self._nodes = {name: part.nodes[-1] for name, part in parts.items()}
        self._formulas = {
            _Place(name, stage, key): value
            for name, part in parts.items()
            for stage, recipe in enumerate(part.recipes)
            for key, value in recipe.parameters.items()
            if isinstance(value, Formula)
        }
        self._values: dict[_Place, Any] = {}

    def worked_out(self) -> dict[str, Node]:
        batches = self._in_order()
        for _ in range(_MOST_PASSES):
            if not (changed := [place for batch in batches for place in self._update(batch)]):
                for place in self._formulas:
                    tell(self._tree(place)[1], self._label(place))
                return self._nodes
        raise SetupError(
            f"{self._label(changed[0])}: the model derives what this reads from it. Set that too."
        )

    def trees(self) -> list[tuple[Port, Tree]]:
        return [(Port(place.owner, place.name), self._tree(place)[0]) for place in self._formulas]

    def _label(self, place: _Place) -> str:
        return f"{place} = {self._formulas[place].text}"

    def _wanted(self, place: _Place) -> Variable:
        description = self._parts[place.owner].settable(place.stage)
        if place.name not in description.variables:
            is_array = description.elements(place.name)
            fix = (
                f"Name an element, as {place.name}[0]."
                if is_array
                else suggest(place.name, description.variables)
            )
            raise SetupError(f"{description.name} has no single value {place.name!r}. {fix}")
        return description.variables[place.name]

    def _tree(self, place: _Place) -> tuple[Tree, dict[str, int]]:
        return parameter_tree(self._nodes, place.owner, self._formulas[place], self._wanted(place))

    def _in_order(self) -> list[tuple[_Place, ...]]:
        by_name, faults = {str(place): place for place in self._formulas}, list[str]()
        sorter: TopologicalSorter[_Place] = TopologicalSorter()
        for place in self._formulas:
            with collecting(faults, f"{self._label(place)}: "):
                read = map(str, ports_in(self._tree(place)[0]))
                sorter.add(place, *(by_name[name] for name in read if name in by_name))
        if faults:
            raise SetupError(*faults)
        try:
            sorter.prepare()
        except CycleError as error:
            circle = " -> ".join(map(str, error.args[1]))
            raise SetupError(
                f"These parameters follow each other in a circle: {circle}. Give one a number."
            ) from None
        batches = []
        while ready := sorter.get_ready():
            batches.append(ready)
            sorter.done(*ready)
        return batches

    def _update(self, batch: tuple[_Place, ...]) -> list[_Place]:
        """A component takes its values together, since one alone may contradict the defaults of others."""
        changes: dict[tuple[str, int], dict[_Place, Any]] = {}
        faults: list[str] = []
        for place in batch:
            with collecting(faults, f"{self._label(place)}: "):
                value = parameter_value(self._nodes, self._tree(place)[0], self._wanted(place))
                if value != self._values.get(place):
                    changes.setdefault(place[:2], {})[place] = self._values[place] = value
        for (owner, stage), values in changes.items():
            with collecting(faults, f"{', '.join(map(self._label, values))}: "):
                part = self._parts[owner].with_values(stage, {place.name: x for place, x in values.items()})
                self._parts[owner], self._nodes[owner] = part, part.nodes[-1]
        if faults:
            raise SetupError(*faults)
        return [place for values in changes.values() for place in values]
