"""Foreign FMUs for tests, built from the C in probe/ and owing nothing to our exporter.

The probe is the lag y' = (u - y) / tau, with u in W. It refuses every call that the standard forbids, by an
error that begins "illegal". Its `fault` parameter makes steps that pass `fault_time` misbehave.
"""

import zipfile
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import Mock

import pytest

from cosim.base.compiler import NoCompiler, shared_library
from cosim.fmi.hosting.library import FMI2_PLATFORM, FMI3_PLATFORM, SUFFIX, fmpy_folder
from cosim.fmi.versions.exchange import c_stepper

SOURCES = Path(__file__).with_name("probe")
CO_SIMULATION = ["1", "2", "3"]
EXCHANGE = ["2me", "3me"]
KINDS = CO_SIMULATION + EXCHANGE

_FAULTS = (
    "none error fatal warning discard terminate nan segfault abort exit0 exit3 hang overflow chatter print "
    "pointer stall crash_on_free"
)
_PARAMETERS = {"tau": 1, "gain": 1, "fault": 0, "fault_time": 0, "max_step": 1e30, "limit": 1e30, "period": 0}
_OUTPUTS = "y through first_u time start stop steps global_steps resource resets ticks states"
INTEGERS = [f"{sign}Int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "U")]
TYPES = {
    1: ["Integer", "Boolean", "String", "Enumeration"],
    2: ["Integer", "Boolean", "String", "Enumeration"],
    3: ["Float32", *INTEGERS, "Boolean", "String", "Binary", "Enumeration"],
}
_ARRAYS = """
<UInt64 name="n" valueReference="50" causality="structuralParameter" variability="fixed" start="2" max="8"/>
<Float64 name="vector" valueReference="51" causality="input" start="0">
  <Dimension valueReference="50"/></Float64>
<Float64 name="matrix" valueReference="52" causality="parameter" variability="fixed" start="0 0 0 0">
  <Dimension start="2"/><Dimension valueReference="50"/></Float64>
<Float64 name="product" valueReference="53" causality="output"><Dimension start="2"/></Float64>"""


def fault(name, after=0.0):
    """The parameters that make the probe misbehave."""
    return {"fault": _FAULTS.split().index(name), "fault_time": after}


def probe_fmu(path, kind="2", **options):
    """Write the probe as an archive. See `probe_files` for the options."""
    return write_zip(path, probe_files(kind, **options))


def write_zip(path, files):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return Path(path)


def probe_files(kind="2", *, define="", replace=None, **description):
    """Member name -> content. `replace` maps pieces of the XML to others."""
    version, xml = int(kind[0]), probe_xml(kind, **description)
    for old, new in (replace or {}).items():
        assert old in xml, old
        xml = xml.replace(old, new)
    return {
        "modelDescription.xml": xml,
        binary_name(version): _binary(version, define),
        "resources/number.txt": "42",
    }


def binary_name(version):
    return f"binaries/{FMI3_PLATFORM if version == 3 else FMI2_PLATFORM}/Probe{SUFFIX}"


def probe_sources(version):
    return {name: (SOURCES / name).read_text() for name in ("model.h", f"fmi{version}.c")}


@contextmanager
def started(fmu, start=0.0, stop=None, name="probe"):
    """An initialised instance."""
    with closing(fmu.instantiate(name)) as instance:
        instance.enter_initialization(start, stop)
        instance.exit_initialization()
        yield instance


@contextmanager
def stepping_in(language):
    """With "python", Model Exchange finds no compiler."""
    with pytest.MonkeyPatch.context() as patch:
        if language == "python":
            patch.setattr(c_stepper, "_compiled", Mock(side_effect=NoCompiler("No C compiler was found.")))
        yield


@cache
def _binary(version, define):
    files = probe_sources(version)
    files |= {header.name: header.read_text("utf-8") for header in (fmpy_folder() / "c-code").glob("*.h")}
    if define:
        files[f"fmi{version}.c"] = f"#define {define}\n" + files[f"fmi{version}.c"]
    return shared_library(files, "Probe").read_bytes()


def probe_xml(kind="2", *, typed=False, arrays=False, rollback=True):
    """`typed` adds an input `Integer_in` and an output `Integer_out`, and so on for each type."""
    version, interface = int(kind[0]), "ModelExchange" if kind.endswith("me") else "CoSimulation"
    real = "Float64" if version == 3 else "Real"
    rows = [("u", real, 0, "input", "continuous", 'start="0" unit="W"')]
    for reference, (name, start) in enumerate(_PARAMETERS.items(), 1):
        facts = f'start="{start}"' + (' min="1e-9"' if name == "tau" else "")
        rows.append((name, real, reference, "parameter", "tunable" if name == "gain" else "fixed", facts))
    for reference, name in enumerate(_OUTPUTS.split(), 8):
        facts = 'start="0" declaredType="Power"' if name == "y" else ""
        rows.append((name, real, reference, "output", "continuous", facts))
    derivative = {1: "", 2: 'derivative="9"', 3: 'derivative="8"'}[version]
    rows.append(("der(y)", real, 20, "local", "continuous", derivative))
    for i, name in enumerate(TYPES[version] if typed else []):
        declared = 'declaredType="Mode"' if name == "Enumeration" else ""
        start = {"Boolean": "false", "String": "", "Binary": "", "Enumeration": "1"}.get(name, "0")
        rows.append((f"{name}_in", name, 100 + 2 * i, "input", "discrete", f'start="{start}" {declared}'))
        rows.append((f"{name}_out", name, 101 + 2 * i, "output", "discrete", declared))
    variables = "\n".join(_variable(version, *row) for row in rows)
    outputs = [(index, row[2]) for index, row in enumerate(rows, 1) if row[3] == "output"]
    if version == 1:
        return _FMI1.format(variables=variables, implementation=_FMI1_SLAVE * (interface == "CoSimulation"))
    state = "FMUState" if version == 3 else "FMUstate"
    flags = f'canGetAndSet{state}="true" canSerialize{state}="true"' if rollback else ""
    if interface == "CoSimulation":
        flags += ' canHandleVariableCommunicationStepSize="true"' + ' hasEventMode="true"' * (version == 3)
    elif version == 3:
        flags += ' needsCompletedIntegratorStep="true" providesDirectionalDerivatives="true"'
    head = f'<{interface} modelIdentifier="Probe" {flags}/>\n{_UNITS}'
    if version == 2:
        listed = "".join(f'<Unknown index="{index}"/>' for index, _ in outputs)
        initial = listed.replace('<Unknown index="9"/>', "").replace('"20"/>', '"20"/><Unknown index="21"/>')
        return _FMI2.format(head=head, variables=variables, outputs=listed, initial=initial)
    references = [reference for _, reference in outputs] + [53] * arrays
    listed = "".join(f'<Output valueReference="{reference}"/>' for reference in references)
    initial = "".join(f'<InitialUnknown valueReference="{r}"/>' for r in sorted([*references[1:], 20]))
    return _FMI3.format(head=head, variables=variables + _ARRAYS * arrays, outputs=listed, initial=initial)


def _variable(version, name, kind, reference, causality, variability, facts):
    initial = ' initial="exact"' if name == "y" and version > 1 else ""
    if version == 1:
        variability = "parameter" if causality == "parameter" else variability
        causality = causality if causality in ("input", "output") else "internal"
    common = f'name="{name}" valueReference="{reference}" causality="{causality}" variability="{variability}"'
    if version < 3:
        return f"<ScalarVariable {common}{initial}><{kind} {facts}/></ScalarVariable>"
    if kind in ("String", "Binary") and "start" in facts:
        return f'<{kind} {common}><Start value=""/></{kind}>'
    return f"<{kind} {common}{initial} {facts}/>"


_UNITS = '<UnitDefinitions><Unit name="W"><BaseUnit kg="1" m="2" s="-3"/></Unit></UnitDefinitions>'
_FMI1 = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="1.0" modelName="Probe" modelIdentifier="Probe" guid="{{probe}}"
  numberOfContinuousStates="1" numberOfEventIndicators="2">
<TypeDefinitions><Type name="Power"><RealType unit="W"/></Type>
<Type name="Mode"><EnumerationType><Item name="off"/><Item name="on"/>
</EnumerationType></Type></TypeDefinitions>
<DefaultExperiment startTime="0" stopTime="2"/>
<ModelVariables>{variables}</ModelVariables>
{implementation}
</fmiModelDescription>"""
_FMI1_SLAVE = """<Implementation><CoSimulation_StandAlone>
<Capabilities canHandleVariableCommunicationStepSize="true"/></CoSimulation_StandAlone></Implementation>"""
_FMI2 = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Probe" guid="{{probe}}" numberOfEventIndicators="2">
{head}
<TypeDefinitions><SimpleType name="Power"><Real unit="W"/></SimpleType><SimpleType name="Mode">
<Enumeration><Item name="off" value="1"/><Item name="on" value="2"/></Enumeration>
</SimpleType></TypeDefinitions>
<DefaultExperiment startTime="0" stopTime="2" stepSize="0.25"/>
<ModelVariables>{variables}</ModelVariables>
<ModelStructure><Outputs>{outputs}</Outputs><Derivatives><Unknown index="21"/></Derivatives>
<InitialUnknowns>{initial}</InitialUnknowns></ModelStructure>
</fmiModelDescription>"""
_FMI3 = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="Probe" instantiationToken="{{probe}}">
{head}
<TypeDefinitions><Float64Type name="Power" unit="W"/><EnumerationType name="Mode">
<Item name="off" value="1"/><Item name="on" value="2"/></EnumerationType></TypeDefinitions>
<DefaultExperiment startTime="0" stopTime="2" stepSize="0.25"/>
<ModelVariables>{variables}
<Float64 name="clock" valueReference="49" causality="independent" variability="continuous"/></ModelVariables>
<ModelStructure>{outputs}<ContinuousStateDerivative valueReference="20"/>{initial}</ModelStructure>
</fmiModelDescription>"""
