"""Compiles the usual communication point of a long run, with its native models, as one piece of code.

The usual point is the one at which only the shortest period is due. The code works on the kernel's own
instances and operations, with the same arithmetic, so the kernel can change between the two at any point.
"""

import ctypes
import logging
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from cosim.assembly.model_component import ModelComponent
from cosim.assembly.swap import unwrapped
from cosim.base import compiler
from cosim.base.errors import SetupError
from cosim.master.planning.plan import Step
from cosim.master.stepping import structs
from cosim.master.stepping.lowering import Lowered
from cosim.master.stepping.memory import Machine

log = logging.getLogger("cosim.master")

_SAVED_S = 15e-9  # by each step of a model, as measured on the island
_COMPILING_S = 0.3  # for each class of model, and once more for the rest
_LOADING_S = 0.02
_MOST_OPERATIONS = 400  # more would not stay in the processor's cache
_HIDDEN = '__attribute__((visibility("hidden")))'


class _NotWorthIt(Exception):
    pass


def inlined_points(machine: Machine, lowered: Lowered) -> int | None:
    """The address of the function, if the run is long enough to repay it, or if COSIM_INLINE is 1."""
    plan, choice = machine.plan, os.environ.get("COSIM_INLINE")
    finest = plan.task_periods[0]
    program = [index for index, task in enumerate(plan.tasks) if task.period == finest and not task.lazy]
    folders = {index: folder for index in program if (folder := _sources_of(machine, lowered, index))}
    if choice == "0" or not folders or finest == plan.every or len(program) > _MOST_OPERATIONS:
        return None
    usual_share = 1 - sum(finest / period for period in plan.task_periods[1:])
    points = plan.clock.last / finest * usual_share if plan.rows else 0
    saving = float("inf") if choice == "1" else points * len(folders) * _SAVED_S
    if saving < _LOADING_S:
        return None
    sources = _sources(lowered, program, folders)
    try:
        library = _built(sources, saving > _COMPILING_S * (1 + len({*folders.values()})))
        return ctypes.cast(_loaded(library).cosim_run_inlined, ctypes.c_void_p).value
    except _NotWorthIt:
        return None
    except (SetupError, OSError) as error:
        log.info("The models are not compiled as one, which is a little slower: %s", error)
        return None


def _sources_of(machine: Machine, lowered: Lowered, index: int) -> Path | None:
    """For the step of a model that runs natively in this process, and exchanges only reals."""
    step = lowered.operations[index]
    if not isinstance(step, Step) or lowered.ops[index].kind != structs.PLAIN_STEP:
        return None
    component = unwrapped(machine.nodes[step.node].component)
    fmu = component.fmu if isinstance(component, ModelComponent) else None
    return fmu.path / "sources" if fmu and not (fmu.isolate or fmu.launcher) else None


def _sources(lowered: Lowered, program: list[int], folders: Mapping[int, Path]) -> dict[str, str]:
    """They hold no number but slots and references, so a sweep compiles them once."""
    units = {folder: f"model{number}" for number, folder in enumerate(dict.fromkeys(folders.values()))}
    sources, declarations, point = structs.kernel_sources(), [], []
    for folder, unit in units.items():
        sources |= {f"{unit}/{file.name}": file.read_text("utf-8") for file in folder.iterdir()}
        sources[f"{unit}/fmi2_shell.h"] = "#define MODEL_UNIT\n" + sources["kernel_inlined.h"]
        sources[f"{unit}.c"] = f'#include "{unit}/model.c"\n'
    for place, index in enumerate(program):
        op, known = lowered.ops[index], ""
        if index in folders:
            head = f"int step{place}(void *handle, double *restrict values, double t, double dt)"
            sources[f"{units[folders[index]]}.c"] += f"\n{_HIDDEN} {head} {{\n{_step_body(op)}}}\n"
            declarations.append(f"{_HIDDEN} {head};\n")
            call = f"conclude_step(kernel, op, t, step{place}(op->handle, values, t, op->dt))"
        elif structs.PYTHON < op.kind < structs.FIRST_CALLING:
            fields = (
                "kind",
                "source",
                "target",
                "state",
                "setting",
                *["count"] * (op.kind == structs.PUBLISH),
            )
            known = "".join(f"KNOWN({field}, {getattr(op, field)}) " for field in fields)
            call = "compute(op, values, now, t)"
        else:
            call = "perform(kernel, op, NULL, values, kernel->buffer, now, t)"
        point.append(f"op = ops + {index}; {known}AT_PLACE({place}, {call})\n")
    return sources | {
        "point.h": "".join(point),
        "points.c": "".join([*declarations, '#include "kernel_inlined.h"\n']),
    }


def _step_body(op: structs.Op) -> str:
    inputs, outputs = _moved(op.set), _moved(op.get)
    lines = [
        "Instance *instance = handle;",
        *(f"VARIABLE({reference}) = values[{slot}];" for reference, slot in inputs),
        *["instance->state.changed = true;"] * bool(inputs),
        f"if (!step_quietly(instance, t, dt)) return {structs.STEP_NEEDS_PYTHON};",
        *(f"values[{slot}] = VARIABLE({reference});" for reference, slot in outputs),
        *(f"if (UNLIKELY(isnan(values[{slot}]))) return {structs.NOT_A_NUMBER};" for _, slot in outputs),
        "return 0;",
    ]
    return "".join(f"    {line}\n" for line in lines)


def _moved(transfer: structs.Transfer) -> list[tuple[int, int]]:
    """Each value reference with its slot."""
    if not (count := transfer.n_values):
        return []
    references = (ctypes.c_uint * count).from_address(transfer.references)
    return list(zip(references, (ctypes.c_int32 * count).from_address(transfer.slots), strict=True))


def _built(sources: Mapping[str, str], may_compile: bool) -> Path:
    name = "inlined" + compiler.library_suffix()

    def build(folder: Path) -> None:
        if not may_compile:
            raise _NotWorthIt
        for file, text in sources.items():
            (folder / file).parent.mkdir(exist_ok=True)
            (folder / file).write_text(text, "utf-8")
        units = [folder / "points.c", *sorted(folder.glob("model*.c"))]
        try:
            compiler.compile_library(units, folder / name, options=["-flto"])
        except compiler.CompileError:  # not every linker can inline across files
            compiler.compile_library(units, folder / name)

    return compiler.cached_build("inlined", sources, build) / name


@cache
def _loaded(library: Path) -> ctypes.CDLL:
    return ctypes.CDLL(str(library))
