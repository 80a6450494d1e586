"""Checks connections and resolves them into links between scalars, with their unit conversions."""

import logging
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from cosim.assembly.expressions.sources import Expression, ExpressionLink, as_expression, feeding
from cosim.assembly.expressions.trees import is_linear, ports_in
from cosim.assembly.wiring import (
    UNSCALED,
    Connection,
    Link,
    Node,
    Port,
    Scale,
    convertible,
    find_ports,
    unit_scale,
    variable_at,
)
from cosim.base.duration import positive_seconds
from cosim.base.errors import MOST_FAULTS, SetupError, collecting
from cosim.base.units import kind_of_power
from cosim.model.component import Variable
from cosim.series import Series
from cosim.series.series import header_unit

log = logging.getLogger("cosim.system")


def resolve(nodes: Mapping[str, Node], connections: Iterable[Connection], faults: list[str]) -> list[Link]:
    """The links of the sound connections. Every other one adds to `faults`."""
    links: list[Link] = []
    fed: dict[Port, str] = {}
    for connection in connections:
        if len(faults) > MOST_FAULTS:  # each suggestion searches every name
            break
        with collecting(faults, f"{connection.source} -> {connection.target}: "):
            found = links_of(nodes, connection)
            if taken := next((link.target for link in found if link.target in fed), None):
                raise SetupError(
                    f"{taken} is already fed by {fed[taken]}. Connect it once; a source may be a sum."
                )
            links += found
            fed |= {link.target: link.label for link in found}
    return links


def with_driven_parameters(nodes: Mapping[str, Node], connections: Iterable[Connection]) -> dict[str, Node]:
    """To the master, a tunable parameter that a connection drives is an input."""
    nodes = dict(nodes)
    for connection in connections:
        owner, _, name = str(connection.target).partition(".")
        if owner in nodes and (driven := [v for v in nodes[owner].description.elements(name) if v.tunable]):
            description = nodes[owner].description
            variables = {**description.variables}
            for variable in description.elements(driven[0].array) or driven:  # FMI 3 sets an array only whole
                variables[variable.name] = replace(variable, causality="input", size=False, discrete=False)
            nodes[owner] = replace(nodes[owner], description=replace(description, variables=variables))
    return nodes


def links_of(nodes: Mapping[str, Node], connection: Connection) -> list[Link]:
    faults, wrong_target, wanted = list[str](), list[str](), None
    with collecting(wrong_target):
        targets = find_ports(nodes, connection.target, "input")
        wanted = variable_at(nodes, targets[0])
    with collecting(faults):
        expression = as_expression(nodes, connection, wanted)
        sources = [] if expression else find_ports(nodes, connection.source, "output")
    faults += wrong_target
    if len(faults) == 2 and _is_reversed(nodes, connection):
        faults = ["the ends are reversed. Write connect(source, input), or in a scenario input = source."]
    if faults:
        raise SetupError(*faults)
    if connection.reduce not in (None, "last", "mean"):
        raise SetupError(f"reduce is {connection.reduce!r}. Choose 'mean', or 'last', the default.")
    if not all(
        isinstance(x, numbers.Real) and math.isfinite(x) for x in (connection.gain, connection.offset)
    ):
        raise SetupError("gain and offset must be finite numbers.")
    if expression:
        return list(
            _expression_links(nodes, connection, feeding(nodes, connection, *expression, targets[0]), targets)
        )
    return list(_links(nodes, connection, sources, targets))


def _is_reversed(nodes: Mapping[str, Node], connection: Connection) -> bool:
    try:
        find_ports(nodes, connection.source, "input")
        find_ports(nodes, connection.target, "output")
    except SetupError:
        return False
    return True


def _guessed_scale(column: Series, given: Variable, wanted: Variable, owner: str) -> Scale:
    """For a column whose header alone may state its unit, which in T_c or f(s) may be part of a name."""
    if (guess := header_unit(column)) is None:
        return unit_scale(given, wanted)
    name, target = guess.header, f"{owner}.{wanted.array or wanted.name}"
    label = column.source or name
    if name in (wanted.name, wanted.array):
        if not guess.other and (not convertible(given, wanted) or unit_scale(given, wanted) != UNSCALED):
            log.info(
                "%s is named exactly like %s, so it is taken to be in %s. To have it converted, state its "
                "unit, as in '%s [%s]'.",
                *(label, target, wanted.unit or "that input's unit", name),
                given.unit if convertible(given, wanted) else "UNIT",
            )
        gain, offset = unit_scale(replace(given, unit=guess.other), wanted) if guess.other else UNSCALED
        return gain / guess.factor, offset
    if not guess.is_ending:
        return unit_scale(given, wanted)
    fix = f"If it is in {wanted.unit}, state that, as in '{name} [{wanted.unit}]'."
    if wanted.unit and not convertible(given, wanted):
        raise SetupError(
            f"{given.unit} cannot be converted to {wanted.unit}. The unit of {name} is read from the end "
            f"of its name. {fix}"
        )
    if (scale := unit_scale(given, wanted)) != UNSCALED:
        is_one_letter = not name[-2:].isalnum()
        log.log(
            logging.WARNING if is_one_letter else logging.INFO,
            "%s is taken to be in %s, by the end of its name, and is converted to %s for %s. %s",
            *(label, given.unit, wanted.unit, target, fix),
        )
    return scale


def _warn_of_other_meanings(connection: Connection, given: Variable, wanted: Variable) -> None:
    """Where the two ends take the same number for different things."""
    kinds = kind_of_power(given.unit), kind_of_power(wanted.unit)
    if all(kinds) and kinds[0] != kinds[1]:
        log.warning(
            "%s is %s (%s), but %s is %s (%s). If that is meant, set convert = false and a gain.",
            *(connection.source, kinds[0], given.unit, connection.target, kinds[1], wanted.unit),
        )
    arriving = {name: number * connection.gain + connection.offset for name, number in given.items.items()}
    if moved := [name for name, number in arriving.items() if wanted.items.get(name, number) != number]:
        log.warning(
            "%s gives %s as %g, but %s takes it as %d. A connection carries the number, so match them with "
            "gain and offset, or use an SSP, which goes by name.",
            *(connection.source, moved[0], arriving[moved[0]], connection.target, wanted.items[moved[0]]),
        )


def _links(
    nodes: Mapping[str, Node], connection: Connection, sources: list[Port], targets: list[Port]
) -> Iterable[Link]:
    user_gain, user_offset = float(connection.gain), float(connection.offset)
    spacing = _spacing(nodes, connection, sources)
    sources = sources * len(targets) if spacing else sources
    if len(sources) != len(targets):
        raise SetupError(f"{len(sources)} values cannot feed {len(targets)}. Name elements, as in x[0].")
    for index, (source, target) in enumerate(zip(sources, targets, strict=True)):
        given = variable_at(nodes, source)
        wanted = variable_at(nodes, target)
        column = nodes[source.node].columns.get(source.name)
        if connection.convert and column:
            gain, offset = _guessed_scale(column, given, wanted, target.node)
        else:
            gain, offset = unit_scale(given, wanted if connection.convert else replace(wanted, unit=""))
        if connection.convert and not index:
            _warn_of_other_meanings(connection, given, wanted)
        scale = (gain * user_gain, offset * user_gain + user_offset)
        mean = connection.reduce == "mean"
        if given.type in (str, bytes) and (mean or scale != UNSCALED):
            raise SetupError("text has no mean, gain or offset.")
        yield Link(source, target, scale, mean, index * spacing)


def _expression_links(
    nodes: Mapping[str, Node], connection: Connection, expression: Expression, targets: list[Port]
) -> Iterator[Link]:
    ports = ports_in(expression.tree)
    varying = {port for port in ports if variable_at(nodes, port).causality != "parameter"}
    spacing, mean = _spacing(nodes, connection, varying), connection.reduce == "mean"
    if targets[1:] and not spacing:
        raise SetupError(f"one value cannot feed {len(targets)}. Name elements, as in x[0].")
    if mean and not is_linear(expression.tree, varying.__contains__):
        raise SetupError(
            "the mean is taken of each signal, which is right only for a sum of scaled signals. Leave out "
            "`reduce`, and shorten the reader's step."
        )
    for index, target in enumerate(targets):
        for port in ports:
            moves = port in varying
            yield ExpressionLink(
                port, target, UNSCALED, mean and moves, index * spacing * moves, expression=expression
            )


def _spacing(nodes: Mapping[str, Node], connection: Connection, sources: Iterable[Port]) -> Fraction:
    if connection.ahead is None:
        return Fraction(0)
    spacing = positive_seconds(connection.ahead, "ahead")
    if not all(nodes[port.node].is_table for port in sources):
        raise SetupError("only a table's future is known, so only a table can be read with `ahead`.")
    return spacing
