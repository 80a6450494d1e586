"""Small system structures for tests, written as text. Their FMU is the probe: y' = (u - y) / tau, in W."""

from tests.support.fmus import probe_fmu, write_zip

NAMESPACES = " ".join(
    f'xmlns{prefix}="http://ssp-standard.org/SSP1/SystemStructure{name}"'
    for prefix, name in {
        "": "Description",
        ":c": "Common",
        ":v": "ParameterValues",
        ":m": "ParameterMapping",
        ":b": "SignalDictionary",
    }.items()
)
POWER = 'kg="1" m="2" s="-3"'
UNITS = "".join(
    f'<c:Unit name="{name}"><c:BaseUnit {base}/></c:Unit>'
    for name, base in {
        "W": POWER,
        "kW": f'{POWER} factor="1000"',
        "horse": f'{POWER} factor="750"',
        "biased": f'{POWER} factor="2" offset="10"',
        "m": 'm="1"',
    }.items()
)


def tag(kind, /, *children, **attributes):
    listed = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{kind}{listed}>{''.join(children)}</{kind}>"


def ssd(*content, version="2.0", after='<DefaultExperiment stopTime="1"/>'):
    """A file whose root system holds `content`."""
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<SystemStructureDescription {NAMESPACES} name="test" '
        f'version="{version}">\n{system("root", *content)}\n<Units>{UNITS}</Units>\n{after}\n'
        "</SystemStructureDescription>\n"
    )


def system(name, *content, **attributes):
    return tag("System", *content, name=name, **attributes)


def elements(*parts):
    return tag("Elements", *parts)


def component(name, *content, source="resources/probe.fmu", **attributes):
    return tag("Component", *content, name=name, source=source, **attributes)


def connectors(**kinds):
    """Each value is a kind, perhaps with a unit: "input kW"."""
    listed = []
    for name, text in kinds.items():
        kind, *unit = text.split()
        listed.append(
            tag("Connector", tag("c:Real", **dict(zip(["unit"], unit, strict=False))), name=name, kind=kind)
        )
    return tag("Connectors", *listed)


def connect(start, end, *content, **attributes):
    for side, signal in (("start", start), ("end", end)):
        element, _, attributes[f"{side}Connector"] = signal.rpartition(".")
        if element:
            attributes[f"{side}Element"] = element
    return tag("Connection", *content, **attributes)


def connections(*listed):
    return tag("Connections", *listed)


def linear(factor, offset=0):
    return tag("c:LinearTransformation", factor=factor, offset=offset)


def mapped(kind, table):
    entries = (tag("c:MapEntry", source=source, target=target) for source, target in table.items())
    return tag(f"c:{kind}MappingTransformation", *entries)


def parameter_set(values, after=""):
    """A value is a number, or its XML."""
    listed = (
        tag("v:Parameter", value if isinstance(value, str) else tag("v:Real", value=value), name=name)
        for name, value in values.items()
    )
    content = tag("v:Parameters", *listed) + after
    return f'<v:ParameterSet {NAMESPACES} version="2.0" name="set">{content}</v:ParameterSet>'


def binding(values=None, *content, **attributes):
    inline = tag("ParameterValues", parameter_set(values)) if values else ""
    return tag("ParameterBinding", inline, *content, **attributes)


def bindings(*listed):
    return tag("ParameterBindings", *(binding(one) if isinstance(one, dict) else one for one in listed))


def write_ssp(path, text, files=None, kind="2", **probe):
    fmu = probe_fmu(path.with_name("probe.fmu"), kind, **probe).read_bytes()
    return write_zip(path, {"SystemStructure.ssd": text, "resources/probe.fmu": fmu, **(files or {})})
