"""FMI 2 FMUs from a few lines of C, in which each variable goes by its name."""

import subprocess
from pathlib import Path

from cosim.fmi.hosting.library import FMI2_PLATFORM, SUFFIX, fmpy_folder
from tests.support.fmus import SOURCES, write_zip

HOOKS = (
    "create",
    "initialize",
    "outputs",
    "reading",
    "step",
    "derivatives",
    "directional",
    "indicators",
    "event",
    "completed",
)
BINARIES = f"binaries/{FMI2_PLATFORM}"


def input_(start=0):
    return "input", start, None


def parameter(start):
    return "parameter", start, None


def output(start=None, needs=None):
    """With a `start` it is exact. `needs` are the inputs that it declares as its dependencies."""
    return "output", start, needs


def library(path, code, *flags):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-x", "none", "-o", path, *flags, "-lm"]
    subprocess.run(command, input=code.encode(), check=True)
    return Path(path)


def small_fmu(path, variables, *, states=0, indicator_count=0, flags="", top="", link=(), files=(), **hooks):
    """With `step` it offers Co-Simulation, and with `derivatives` Model Exchange of the first `states`."""
    code = [top, *(f"#define {hook.upper()} {hooks.get(hook, '')}" for hook in HOOKS)]
    code += [f"#define {name} v[{index}]" for index, name in enumerate(variables)]
    code += [f"#define STARTS {', '.join(str(start or 0) for _, start, _ in variables.values())}"]
    headers = [f"-I{SOURCES}", f"-I{fmpy_folder() / 'c-code'}", "-include", "fmi2Functions.h"]
    binary = library(
        Path(path).with_suffix(SUFFIX), "\n".join([*code, '#include "small.h"']), *headers, *link
    )
    tags = ["CoSimulation"] * ("step" in hooks or not states) + ["ModelExchange"] * bool(states)
    description = _description(variables, sorted(tags, reverse=True), states, indicator_count, flags)
    members = {"modelDescription.xml": description, f"{BINARIES}/small{SUFFIX}": binary.read_bytes()}
    return write_zip(path, members | dict(files))


def _description(variables, tags, states, indicators, flags):
    index = {name: position for position, name in enumerate(variables, 1)}
    scalars, outputs, unknowns = "", "", ""
    for name, (causality, start, needs) in variables.items():
        kind = {"parameter": ' variability="tunable"', "output": ' initial="exact"' * (start is not None)}
        value = "" if start is None else f' start="{start}"'
        scalars += f'<ScalarVariable name="{name}" valueReference="{index[name] - 1}" causality="{causality}"'
        scalars += f"{kind.get(causality, '')}><Real{value}/></ScalarVariable>"
        listed = "" if needs is None else f' dependencies="{" ".join(str(index[one]) for one in needs)}"'
        outputs += f'<Unknown index="{index[name]}"/>' * (causality == "output")
        unknowns += f'<Unknown index="{index[name]}"{listed}/>' * (start is None)
    derivatives = "".join(f'<Unknown index="{len(variables) + i + 1}"/>' for i in range(states))
    for i in range(states):
        scalars += f'<ScalarVariable name="der{i}" valueReference="{31 - i}">'
        scalars += f'<Real derivative="{i + 1}"/></ScalarVariable>'
    groups = {"Outputs": outputs, "Derivatives": derivatives, "InitialUnknowns": unknowns + derivatives}
    structure = "".join(f"<{tag}>{content}</{tag}>" for tag, content in groups.items() if content)
    variable_step = {"CoSimulation": 'canHandleVariableCommunicationStepSize="true"', "ModelExchange": ""}
    interfaces = "".join(f'<{tag} modelIdentifier="small" {variable_step[tag]} {flags}/>' for tag in tags)
    return (
        f'<fmiModelDescription fmiVersion="2.0" modelName="small" guid="0" '
        f'numberOfEventIndicators="{indicators}">'
        f"{interfaces}<ModelVariables>{scalars}</ModelVariables><ModelStructure>{structure}</ModelStructure>"
        "</fmiModelDescription>"
    )
