"""What modelDescription.xml says of an FMU as a whole, for FMI 1, 2 and 3."""

import logging
import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from cosim.base.errors import SetupError
from cosim.base.units import BaseUnit, conversion

log = logging.getLogger("cosim.fmu")

_PROBLEMS = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")
INTERFACES = {"co-simulation": "CoSimulation", "model-exchange": "ModelExchange"}


@dataclass(frozen=True)
class Manifest:
    version: int
    exchange: bool  # Model Exchange is in use
    interfaces: tuple[str, ...]  # those that it offers
    name: str
    summary: str
    identifier: str
    token: str
    variable_step: bool
    can_roll_back: bool
    can_serialize: bool
    takes_slopes: bool  # of its inputs
    has_event_mode: bool
    needs_completed_step: bool
    once_per_process: bool
    problem_categories: tuple[str, ...]  # the log categories of warnings and worse that it declares
    mime_type: str
    sampled: bool
    native: bool  # made by our exporter: never discards, and its instances share nothing
    derived: tuple[str, ...]  # in an FMU of ours, the variables that follow others unless they are set
    sizes: tuple[str, ...]  # and the sizes that its family shares
    time_unit: float  # in seconds
    start: float | None  # like `stop` and `step`, in seconds
    stop: float | None
    step: float | None
    tolerance: float | None
    states: int  # FMI 1 and 2 only; an FMI 3 instance is asked
    indicators: int


def read_manifest(root: Element, label: str, wanted: str | None = None) -> Manifest:
    """For the `wanted` interface. The default is Co-Simulation, where the FMU offers it."""
    version = _version(root, label)
    offered = _interfaces(root, version, label)
    if wanted is not None and wanted not in offered:
        raise SetupError(
            f"{label}: offers only {next(iter(offered))}. Leave out `interface`, or export it for {wanted}."
        )
    interface = offered[wanted or next(iter(offered))]
    identifier = (root if version == 1 else interface).get("modelIdentifier", "").strip()
    if not identifier or any(character in identifier for character in "/\\:"):
        raise SetupError(f"{label}: the modelIdentifier {identifier!r} is not a name. Export the FMU again.")
    exchange = interface.tag == "ModelExchange"
    state = "FMUState" if version == 3 else "FMUstate"
    can_roll_back = flag(interface, f"canGetAndSet{state}")
    ours = first(root, "*/Tool[@name='cosim']/Component", "Annotations/Annotation[@type='cosim']/Component")
    experiment = first(root, "DefaultExperiment")
    time_unit = _time_unit(root, version, label)
    step = _positive(experiment, "stepSize") or _positive(interface, "fixedInternalStepSize")
    times = number(experiment, "startTime"), number(experiment, "stopTime"), step
    start, stop, step = (
        time if time_unit == 1 else time and float(f"{time * time_unit:.15g}") for time in times
    )
    return Manifest(
        version=version,
        exchange=exchange,
        interfaces=tuple(offered),
        name=root.get("modelName") or identifier,
        summary=root.get("description", ""),
        identifier=identifier,
        token=root.get("instantiationToken" if version == 3 else "guid", ""),
        variable_step=exchange or flag(interface, "canHandleVariableCommunicationStepSize"),
        can_roll_back=can_roll_back,
        can_serialize=can_roll_back and flag(interface, f"canSerialize{state}"),
        takes_slopes=version == 2 and not exchange and flag(interface, "canInterpolateInputs"),
        has_event_mode=flag(interface, "hasEventMode"),
        needs_completed_step=flag(interface, "needsCompletedIntegratorStep")
        if version == 3
        else not flag(interface, "completedIntegratorStepNotNeeded"),
        once_per_process=flag(interface, "canBeInstantiatedOnlyOncePerProcess"),
        problem_categories=tuple(
            name for name in _PROBLEMS if root.find(f"LogCategories/Category[@name='{name}']") is not None
        ),
        mime_type=first(root, "Implementation/*/Model").get("type", "application/x-fmu-sharedlibrary"),
        sampled=flag(ours, "sampled"),
        native=flag(ours, "native"),
        derived=tuple(ours.get("derived", "").split()),
        sizes=tuple(ours.get("sizes", "").split()),
        time_unit=time_unit,
        start=start,
        stop=stop if stop is not None and stop > (start or 0.0) else None,
        step=step,
        tolerance=_positive(experiment, "tolerance"),
        states=int(_positive(root, "numberOfContinuousStates") or 0)
        if version == 1
        else len(root.findall("ModelStructure/Derivatives/Unknown")),
        indicators=int(_positive(root, "numberOfEventIndicators") or 0),
    )


def first(parent: Element, *paths: str) -> Element:
    """The first match, or an empty element, whose attributes all read as absent."""
    return next((found for path in paths for found in parent.iterfind(path)), Element("none"))


def flag(element: Element, attribute: str) -> bool:
    return element.get(attribute, "").strip().lower() in ("true", "1")


def number(element: Element, attribute: str) -> float | None:
    try:
        value = float(element.get(attribute, ""))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def unit_definitions(root: Element) -> dict[str | None, BaseUnit]:
    return {
        unit.get("name"): BaseUnit(
            tuple(int(number(base, name) or 0) for name in ("kg", "m", "s", "A", "K", "mol", "cd")),
            number(base, "factor") or 1.0,
            number(base, "offset") or 0.0,
        )
        for unit in root.iterfind("UnitDefinitions/Unit")
        if (base := unit.find("BaseUnit")) is not None
    }


def _time_unit(root: Element, version: int, label: str) -> float:
    """The standard gives every time in the unit of the independent variable."""
    variable = first(root, "ModelVariables/*[@causality='independent']")
    typed = variable if version == 3 else first(variable, "Real")
    types = (
        one for one in root.iterfind("TypeDefinitions/*") if one.get("name") == typed.get("declaredType")
    )
    declared = next(types, typed)
    unit = typed.get("unit") or declared.get("unit") or first(declared, "Real").get("unit") or "s"
    try:
        return conversion(unit, "s", unit_definitions(root).get(unit))[0]
    except ValueError:
        log.warning("%s: its independent variable is in %s, so 1 s stands for 1 %s.", label, unit, unit)
        return 1.0


def _positive(element: Element, attribute: str) -> float | None:
    value = number(element, attribute)
    return value if value is not None and value > 0 else None


def _version(root: Element, label: str) -> int:
    text = root.get("fmiVersion", "").strip()
    if root.tag != "fmiModelDescription":
        raise SetupError(f"{label}: its root is <{root.tag}>, not <fmiModelDescription>. Is it an FMU?")
    if text.partition(".")[0] not in ("1", "2", "3") or text.startswith(("3.0-alpha", "3.0-beta")):
        raise SetupError(
            f"{label}: FMI version {text!r} is not supported. Export it for FMI 1.0, 2.0 or 3.0."
        )
    return int(text[0])


def _interfaces(root: Element, version: int, label: str) -> dict[str, Element]:
    """The element that holds each interface's capabilities."""
    if version == 1:
        if root.find("Implementation") is None:
            return {"model-exchange": Element("ModelExchange")}
        return {"co-simulation": first(root, "Implementation/*/Capabilities")}
    if found := {name: one for name, tag in INTERFACES.items() if (one := root.find(tag)) is not None}:
        return found
    scheduled = root.find("ScheduledExecution") is not None
    offer = "only Scheduled Execution, which is not supported" if scheduled else "no interface"
    raise SetupError(f"{label}: offers {offer}. Export it for Co-Simulation or Model Exchange.")
