"""The nodes that the OPC UA server shows: a folder, and in it a variable with its unit for each signal."""

# asyncua's annotations refuse plain numbers and text, and it exports its names only implicitly.
# mypy: disable-error-code="arg-type, attr-defined"

from asyncua import Node, Server, ua

from cosim.hil.nodes import VARIANT_TYPES, OpcUaServerSettings
from cosim.hil.settings import Signal

NAMESPACE = "urn:cosim"
_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
# Codes of UNECE Recommendation 20. Another unit is shown by its name alone.
_UNIT_CODES = {
    **{"1": "C62", "%": "P1", "s": "SEC", "h": "HUR", "Hz": "HTZ", "rpm": "RPM", "K": "KEL", "degC": "CEL"},
    **{"W": "WTT", "kW": "KWT", "MW": "MAW", "J": "JOU", "Wh": "WHR", "kWh": "KWH", "MWh": "MWH"},
    **{"var": "D44", "kvar": "KVR", "Mvar": "MAR", "kVA": "KVA", "W/m2": "D54", "ohm": "OHM"},
    **{"V": "VLT", "kV": "KVT", "A": "AMP", "Ah": "AMH", "Pa": "PAL", "bar": "BAR", "kg": "KGM"},
    **{"m": "MTR", "m/s": "MTS", "m3": "MTQ", "m3/s": "MQS", "L": "LTR", "L/h": "E32"},
}


def variant(signal: Signal, value: float) -> ua.Variant:
    return ua.Variant(signal.to_wire(value), ua.VariantType[VARIANT_TYPES[signal.type]])


async def add_nodes(server: Server, name: str, settings: OpcUaServerSettings) -> dict[str, ua.NodeId]:
    """Add Objects/NAME/SIGNAL for every signal, with the id `ns=2;s=SIGNAL`."""
    index = await server.register_namespace(NAMESPACE)
    folder = await server.nodes.objects.add_folder(ua.NodeId(1, index), ua.QualifiedName(name, index))
    return {
        key: await _add_variable(server, folder, key, signal, writable=key in settings.receive)
        for key, signal in (settings.send | settings.receive).items()
    }


async def _add_variable(server: Server, folder: Node, name: str, signal: Signal, writable: bool) -> ua.NodeId:
    index = folder.nodeid.NamespaceIndex
    is_bounded = signal.min is not None and signal.max is not None
    analog = ua.ObjectIds.AnalogItemType if is_bounded else ua.ObjectIds.AnalogUnitType
    access = ua.AccessLevel.CurrentRead.mask | (ua.AccessLevel.CurrentWrite.mask if writable else 0)
    value = variant(signal, 0)
    item = ua.AddNodesItem(
        ParentNodeId=folder.nodeid,
        ReferenceTypeId=ua.NodeId(ua.ObjectIds.Organizes),
        RequestedNewNodeId=ua.NodeId(name, index),
        BrowseName=ua.QualifiedName(name, index),
        NodeClass=ua.NodeClass.Variable,
        TypeDefinition=ua.NodeId(ua.ObjectIds.BaseDataVariableType if signal.type == "bool" else analog),
        NodeAttributes=ua.VariableAttributes(
            DisplayName=ua.LocalizedText(name),
            Description=ua.LocalizedText(signal.description or name),
            Value=value,
            DataType=ua.NodeId(value.VariantType.value),
            ValueRank=ua.ValueRank.Scalar,
            AccessLevel=access,
            UserAccessLevel=access,
        ),
    )
    (added,) = await server.iserver.isession.add_nodes([item])
    added.StatusCode.check()
    properties: dict[str, object] = {}
    if signal.type != "bool":
        properties["EngineeringUnits"] = _engineering_unit(signal.unit)
        if is_bounded:
            properties["EURange"] = ua.Range(*map(float, signal.limits()))
    node = server.get_node(added.AddedNodeId)
    for key, content in properties.items():
        await node.add_property(ua.NodeId(f"{name}.{key}", index), ua.QualifiedName(key, 0), content)
    return node.nodeid


def _engineering_unit(unit: str) -> ua.EUInformation:
    code = _UNIT_CODES.get(unit)
    return ua.EUInformation(
        NamespaceUri=_UNECE,
        UnitId=int.from_bytes(code.encode()) if code else -1,
        DisplayName=ua.LocalizedText(unit),
        Description=ua.LocalizedText(unit),
    )
