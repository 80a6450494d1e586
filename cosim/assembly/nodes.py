"""Turns what a user adds to a system into one of its nodes."""

import logging
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from cosim.assembly.model_component import ModelComponent
from cosim.assembly.swap import Renamed, carried_over, unwrapped
from cosim.assembly.wiring import Connection, Node, with_fallbacks
from cosim.base.duration import Duration, positive_seconds
from cosim.base.errors import SetupError, collecting, suggest
from cosim.model.component import Component, Description, Variable
from cosim.model.declaration import Model, assign
from cosim.model.description import check_definition, describe
from cosim.model.instance import copied
from cosim.model.rebuilding import rebuild
from cosim.series import Series, Table
from cosim.series.series import TextSeries
from cosim.series.table import columns_named, numeric_columns, text_column

log = logging.getLogger("cosim.system")

Source = Model | Table | Component | str | os.PathLike[str]
_OPTIONS = (
    "native",
    "isolate",
    "time_limit",
    "retry",
    "thread_safe",
    "launcher",
    "interface",
    "tolerance",
    "max_step",
)


def make_node(
    name: str,
    source: Source,
    parameters: Mapping[str, Any],
    names: Mapping[str, str],
    options: Mapping[str, Any],
    replaces: Description | None = None,
) -> Node:
    faults: list[str] = []
    with collecting(faults, f"{name}: "):
        if isinstance(source, Table):
            return replace(_table(name, source, [*parameters, *names, *options]), replaces=replaces)
        component = _component(source, parameters, dict(options))
        is_fmu = not isinstance(component, ModelComponent) and not component.external
        if names or replaces:
            component = Renamed(component, names, replaces)
        scales = component.scales if isinstance(component, Renamed) else {}
        description = component.description
        node = Node(name, component, description, None, description.sampled, replaces, scales)
        shows_locals = is_fmu and not description.names("output")
        return replace(node, shows_locals=shows_locals, thread_safe=options.get("thread_safe"))
    raise SetupError(*faults)


def swapped_in(
    old: Node,
    source: Source,
    parameters: Mapping[str, Any],
    names: Mapping[str, str],
    options: Mapping[str, Any],
) -> Node:
    def made_with(values: Mapping[str, Any]) -> Node:
        return make_node(old.name, source, values, names, options, old.description)

    new = made_with({})
    values = carried_over(_resized(old, new.description, parameters), new, parameters, names)
    try:
        node = made_with(values)
    except SetupError:  # a size that the old one only derived gives way to one that is set and contradicts it
        derived = {v.name for v in old.description.variables.values() if v.derived and not v.given}
        node = made_with(
            {name: value for name, value in values.items() if name not in derived - {*parameters}}
        )
        log.info("%s takes its size from the values that are set, and not from the old one.", old.name)
    return replace(node, step=old.step, sampled=old.sampled or node.sampled)


def _resized(old: Node, new: Description, parameters: Mapping[str, Any]) -> Description:
    """The old component at the sizes that the swap sets, so that its other sizes follow as without a swap."""
    component = None if old.is_table else unwrapped(old.component)
    if not isinstance(component, ModelComponent) or old.scales:
        return old.description
    sizes = {name: v.start for name, v in new.variables.items() if v.given} | dict(parameters)
    sizes = {
        name: value
        for name, value in sizes.items()
        if all(name in one.variables and one.variables[name].size for one in (old.description, new))
        and (name in parameters or not old.description.variables[name].given)
    }
    model = copied(component.model)
    try:
        assign(model, sizes)
        rebuild(model)
    except SetupError:
        return old.description
    resized = {name: v for name, v in describe(model).variables.items() if name in old.description.variables}
    return replace(old.description, variables={**old.description.variables, **resized})


def timed(node: Node, step: Duration | None, sampled: bool | None) -> Node:
    own_step = node.step if step is None else positive_seconds(step, f"{node.name}: step")
    return replace(node, step=own_step, sampled=node.sampled if sampled is None else sampled)


def with_cells_read(
    nodes: Mapping[str, Node], connections: Iterable[Connection], faults: list[str]
) -> tuple[dict[str, Node], list[Connection]]:
    """Tables gain the outputs that only an input can explain: "off" is a text, an item or a zero."""
    nodes, sound, worded = dict(nodes), list[Connection](), []
    connections = list(with_fallbacks(nodes, connections))
    taken: set[str] = set()  # the sources whose meaning is settled
    for connection in connections:
        owner, _, column = str(connection.source).partition(".")
        reader, _, name = str(connection.target).partition(".")
        with collecting(faults, f"{connection.source} -> {connection.target}: "):
            if owner in nodes and isinstance(table := nodes[owner].source, Table) and reader in nodes:
                inputs = [v for v in nodes[reader].description.elements(name) if v.causality == "input"]
                if inputs and (parts := _cells_for(table, column, inputs, connection)):
                    worded.append((len(sound), owner, parts, inputs[0].type))
                else:
                    taken.update(f"{owner}.{found}" for found in columns_named(table, column))
            sound.append(connection)
    for place, owner, parts, kind in worded:
        nodes[owner], source = _with_output(nodes[owner], parts, kind, taken, sound[place].target)
        sound[place] = replace(sound[place], source=source)
        elements = nodes[owner].description.elements(source.partition(".")[2])
        taken |= {source, *(f"{owner}.{variable.name}" for variable in elements)}
    read = {str(connection.source).partition(".")[0] for connection in connections}
    for node in nodes.values():
        if isinstance(node.source, Table) and node.name not in read:
            with collecting(faults, f"{node.name}: "):
                _ = node.source.series  # refuses a table that would give nothing
    return nodes, sound


def _cells_for(table: Table, name: str, inputs: list[Variable], connection: Connection) -> list[Series]:
    """A column's cells as these inputs read them. Empty if its plain numbers do, or if it is not there."""
    wanted = inputs[0]
    items = wanted.items or {choice: number for number, choice in enumerate(wanted.choices)}
    element = None if columns_named(table, name) else re.fullmatch(r"(.+)\[([0-9]{1,9})\]", name)
    is_array = len(inputs) > 1 and connection.ahead is None
    if not (items or element or is_array or wanted.type in (str, bytes)):
        return []
    if (whole := text_column(table, element[1] if element else name)) is None:
        return []
    parts = whole.split() if element or is_array else [whole]
    if element:
        if int(element[2]) >= len(parts):
            raise SetupError(f"the cells of {whole.name} hold {len(parts)} values, which count from 0.")
        parts = [parts[int(element[2])]]
    if wanted.type in (str, bytes):
        return [part.as_bytes() if wanted.type is bytes else part for part in parts]
    plain = numeric_columns(table).get(whole.name)
    if plain and parts == [whole] and not whole.needs_items(items):
        return []
    if items and connection.reduce == "mean":
        raise SetupError("the items of an enumeration have no mean.")
    return [part.as_numbers(items, table.options.decimal) for part in parts]


def _with_output(
    node: Node, parts: list[Series], kind: type, taken: set[str], target: str
) -> tuple[Node, str]:
    """The table with these as an output, and its name: the column's, unless that is read in another way."""
    name = parts[0].name.rpartition("[")[0] if parts[1:] else parts[0].name
    is_taken = f"{node.name}.{name}" in taken
    present = [node.columns[variable.name].fingerprint() for variable in node.description.elements(name)]
    if is_taken and present == [part.fingerprint() for part in parts]:
        return node, f"{node.name}.{name}"
    if is_taken or any(part.name in node.columns for part in parts if part.name != name):
        name = f"{name} for {target}"
    added = {f"{name}[{i}]": part for i, part in enumerate(parts)} if parts[1:] else {name: parts[0]}
    kind = kind if isinstance(parts[0], TextSeries) else float
    columns = {key: series for key, series in node.columns.items() if key != name} | added
    outputs = {key: variable for key, variable in node.description.variables.items() if key != name} | {
        key: Variable(key, "output", kind, unit=part.unit, array=name if parts[1:] else "")
        for key, part in added.items()
    }
    return replace(node, description=Description("table", outputs), columns=columns), f"{node.name}.{name}"


def _table(name: str, table: Table, settings: list[str]) -> Node:
    if settings:
        raise SetupError(
            f"{', '.join(settings)} cannot be set here. A table has no parameters and its columns keep "
            "their names; give reading options to the Table itself."
        )
    columns = numeric_columns(table)
    outputs = {key: Variable(key, "output", unit=series.unit) for key, series in columns.items()}
    return Node(name, table, Description("table", outputs), columns=columns)


def _component(source: Source, parameters: Mapping[str, Any], options: dict[str, Any]) -> Component:
    if unknown := [key for key in options if key not in _OPTIONS]:
        known = ("step", "parameters", "sampled", "names", *_OPTIONS)
        raise SetupError(*(f"{key!r} is not an option. {suggest(key, known)}" for key in unknown))
    native, _ = options.pop("native", None), options.pop("thread_safe", None)
    if isinstance(source, Model):
        check_definition(source)
        model = copied(source)
        assign(model, parameters)
        rebuild(model)
        return ModelComponent(model, native, **options)
    if isinstance(source, Component):
        if parameters or options:
            raise SetupError(f"give this component {', '.join([*parameters, *options])} when you make it.")
        return source
    if isinstance(source, str | os.PathLike):
        if os.fspath(source).lower().endswith((".csv", ".tsv", ".parquet", ".xlsx")):
            raise SetupError(f"a path stands for an FMU. For data, add Table({os.fspath(source)!r}).")
        from cosim.fmi import Fmu

        return Fmu(source, parameters, **options)
    if isinstance(source, type) and issubclass(source, Model):
        raise SetupError(f"add an instance, {source.__name__}(), not the class.")
    fix = " Wrap it in Table(...)." if hasattr(source, "iloc") else ""
    raise SetupError(f"expected a Model, a Table or the path of an FMU, got {type(source).__name__}.{fix}")
