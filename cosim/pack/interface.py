"""The variables that the importer of a packed system sees, and their description."""

import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element, fromstring

from cosim.assembly.expressions.trees import ports_in
from cosim.assembly.wiring import Port, variable_at
from cosim.export.description import Interface, add_element, model_description, xml_document, xml_text
from cosim.master.planning.plan import Require
from cosim.model.component import Description, Variable
from cosim.pack.access import Access
from cosim.pack.following import Following, is_parameter
from cosim.pack.operations import Script, copy

log = logging.getLogger("cosim.export")

_STRUCTURED = re.compile(r"(?:[A-Za-z_]\w*(?:\[\d+(?:,\d+)*\])?(?:\.(?!$)|$))+", re.ASCII)


@dataclass(frozen=True)
class Exposed:
    """`variable` is as the importer sees it. One with a `refusal` cannot be set."""

    variable: Variable
    given: int
    shown: int
    refusal: str = ""
    is_live: bool = False  # it may change during the run, by other means than the importer's
    bounds: tuple[float, float] = (-math.inf, math.inf)
    write: Script = field(default_factory=list)

    @property
    def is_tunable(self) -> bool:
        return self.variable.causality == "input" or self.variable.tunable


class Variables:
    """The scripts `before` and `after` surround initialisation, and `outputs` follows each step."""

    def __init__(self, access: Access, following: Following) -> None:
        self._access, self._following, setup = access, following, access.setup
        self.before, self.after, self.outputs = Script(), Script(), Script()
        self._scheduled = {event.port for event in setup.events if event.action == "set"}
        self._recorded = set(access.plan.recorded)
        settable = dict(self._settable())
        self.varying = [port for port, one in settable.items() if not one.refusal or port in following.trees]
        outputs = [port for port in access.plan.recorded if port not in settable]
        if texts := [port for port in outputs if _is_text(variable_at(setup.nodes, port))]:
            log.warning(
                "A packed system has no text variables, so it leaves out %s.", ", ".join(map(str, texts))
            )
        self.exposed = [*(self._output(port) for port in outputs if port not in texts), *settable.values()]
        for port, tree in following.trees.items():
            slot = access.memory.computed(
                tree, {one: access.given(one) for one in ports_in(tree)}, self.before
            )
            if port not in following.copies:
                low, high = _bounds(variable_at(setup.nodes, port))
                self.before.append(Require(slot, low, high, port, "its expression"))
            self.before.append(copy(slot, access.given(port)))

    def _settable(self) -> Iterator[tuple[Port, Exposed]]:
        connected = {link.target for link in self._access.setup.links}
        for name, member in self._access.members.items():
            for variable in member.node.description.variables.values():
                port = Port(name, variable.name)
                if (
                    (variable.causality == "input" or is_parameter(variable))
                    and port not in connected
                    and not _is_text(variable)
                ):
                    yield port, self._setting(port, variable)

    def _setting(self, port: Port, variable: Variable) -> Exposed:
        access, following = self._access, self._following
        is_input, is_scheduled = variable.causality == "input", port in self._scheduled
        refusal = ""
        if port in following.trees:
            refusal = f"it follows {', '.join(map(str, ports_in(following.trees[port]))) or 'an expression'}"
        elif port in following.fixed and not is_input:
            refusal = following.fixed[port]
        is_tunable = (is_input or variable.tunable) and not (
            refusal or is_scheduled or port in following.leaders
        )
        can_derive = variable.derived and port not in following.read_by_formulas
        low, high = _bounds(variable)
        low = max(low, 0.0) if variable.derived else low
        shown, is_live = access.given(port), is_scheduled or (port in self._recorded and not is_tunable)
        if not is_tunable and (variable.derived or variable.start is None or port in self._recorded):
            shown = access.read(port, self.outputs if is_live else self.after)
        seen = replace(
            _renamed(port, variable),
            causality="input" if is_input and is_tunable else "parameter",
            start=variable.type(access.start(port)),
            tunable=is_tunable and not is_input,
            derived=can_derive and not refusal,
            description="; ".join(filter(None, (variable.description, refusal))),
        )
        return Exposed(
            seen,
            access.given(port),
            shown,
            refusal and f"{refusal}. Set it before the export",
            is_live,
            (-math.inf, math.inf) if is_input and not variable.tunable else (low, high),
            access.write(port) if is_tunable else [],
        )

    def _output(self, port: Port) -> Exposed:
        variable = _renamed(port, variable_at(self._access.setup.nodes, port))
        seen = replace(variable, causality="output", start=variable.type(), min=None, max=None, derived=False)
        slot = self._access.read(port, self.outputs)
        return Exposed(replace(seen, tunable=False, choices=()), slot, slot, "it is an output", is_live=True)


def _is_text(variable: Variable) -> bool:
    return variable.type in (str, bytes)


def _renamed(port: Port, variable: Variable) -> Variable:
    return replace(variable, name=str(port), array="", size=False)


def _bounds(variable: Variable) -> tuple[float, float]:
    if numbers := [*variable.items.values()] or range(len(variable.choices)):
        return min(numbers), max(numbers)
    return (
        -math.inf if variable.min is None else variable.min,
        math.inf if variable.max is None else variable.max,
    )


def system_description(
    interface: Interface, exposed: Sequence[Exposed], experiment: Mapping[str, float | None]
) -> bytes:
    """A model's description, but all that cannot be set is calculated, and there are no sources."""
    description, is_fmi2 = interface.description, interface.fmi == 2
    calculated = {one.variable.name: one for one in exposed if one.refusal}
    variables = {
        name: replace(variable, causality="output") if name in calculated else variable
        for name, variable in description.variables.items()
    }
    root = fromstring(
        model_description(replace(interface, description=replace(description, variables=variables)))
    )
    root.set(
        "variableNamingConvention", "structured" if all(map(_STRUCTURED.fullmatch, variables)) else "flat"
    )
    _edit_capabilities(root, description)
    root.insert(
        [*root].index(_found(root, "LogCategories")) + 1, add_element(None, "DefaultExperiment", **experiment)
    )
    parameters = set()
    for index, (element, one) in enumerate(zip(_found(root, "ModelVariables"), exposed, strict=False)):
        if not one.refusal:
            continue
        element.set("initial", "calculated")
        del (element[0] if is_fmi2 else element).attrib["start"]
        if one.variable.causality == "parameter":
            element.attrib |= {
                "causality": "calculatedParameter",
                "variability": "tunable" if one.is_live else "fixed",
            }
            parameters.add(str(index + is_fmi2))
    structure = _found(root, "ModelStructure")
    outputs = structure.find("Outputs") if is_fmi2 else structure
    for entry in [] if outputs is None else outputs.findall("Unknown" if is_fmi2 else "Output"):
        if entry.get("index" if is_fmi2 else "valueReference") in parameters and outputs is not None:
            outputs.remove(entry)
    if outputs is not None and is_fmi2 and not len(outputs):
        structure.remove(outputs)
    return xml_document(root)


def _edit_capabilities(root: Element, description: Description) -> None:
    element = _found(root, "CoSimulation")
    element[:] = []
    for name in element.attrib:
        if name.startswith(("canGetAndSet", "canSerialize")):
            element.set(
                name, xml_text(description.can_roll_back if "Get" in name else description.can_serialize)
            )
    _found(root, ".//Component").set("native", "false")  # it needs its resources, and may hold foreign FMUs


def _found(root: Element, path: str) -> Element:
    element = root.find(path)
    assert element is not None
    return element
