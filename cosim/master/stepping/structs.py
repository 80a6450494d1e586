"""The compiled kernel, and mirrors of its structs."""

import ctypes
from ctypes import c_bool, c_double, c_int, c_int32, c_int64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from cosim.base.compiler import shared_library
from cosim.master.planning import plan

_OPERATIONS = (
    plan.Publish, plan.ReadTable, plan.Convert, plan.Integrate, plan.Mean, plan.Remember, plan.Delay,
    plan.Disturb, plan.Apply, plan.Require, plan.Trend, plan.Extrapolate, plan.Fetch, plan.Step, plan.Record,
    plan.Group,
)  # fmt: skip
KINDS: dict[type, int] = {operation: kind for kind, operation in enumerate(_OPERATIONS, 1)}
PYTHON, PUBLISH, FIRST_CALLING = 0, KINDS[plan.Publish], KINDS[plan.Fetch]
BATCH, SHARED_STEP, PLAIN_STEP = range(len(KINDS) + 1, len(KINDS) + 4)
PYTHON_IS_DUE, STEP_NEEDS_PYTHON, TRANSFER_FAILED, NOT_A_NUMBER = range(1, 5)


def fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class Transfer(ctypes.Structure):
    _fields_ = fields(
        (c_void_p, "function references slots in_place"), (c_int32, "n_references n_values ctype version")
    )


class Op(ctypes.Structure):
    _fields_ = fields(
        (c_int32, "kind source target state"),
        (c_void_p, "handle do_step"),
        (c_double, "dt"),
        (c_int64, "last"),
        (Transfer, "set get"),
        (c_void_p, "setters getters end"),
        (c_double, "last_dt"),
        (c_int32, "version saves_state"),
        (c_void_p, "get_state free_state saved_state python_from"),
        (c_int64, "due_every"),
        (c_int32, "lazy setting"),
        (c_int64, "period count lead row batch"),
        (c_double, "gain offset ahead span stop grain low high cost"),
        (c_void_p, "times values slopes integrals slots loop"),
    )


class Member(ctypes.Structure):
    _fields_ = fields((c_void_p, "feed step rest get_state set_state free_state"), (c_void_p * 2, "saved"))


class Loop(ctypes.Structure):
    _fields_ = fields(
        (c_void_p, "members signals outputs reals work"),
        (c_int64, "n_members n_signals n_outputs n_reals depth max_iterations is_jacobi iterates"),
        (c_double, "loop_tolerance step_tolerance"),
    )


class Outcome(ctypes.Structure):
    _fields_ = fields(
        (c_int64, "status slot"), (c_double, "last_time"), (c_bool, "event terminate early_return")
    )


class Kernel(ctypes.Structure):
    _fields_ = fields(
        (c_void_p, "control values rows buffer ops order program periods pool run_inlined inlined_order"),
        (c_int64, "inlined_until"),
        (c_int64, "n_all_ops largest_transfer n_periods every lazy_period first numerator denominator"),
        (c_int64, "stride same_until review_at position op culprit shared_batches"),
        (Outcome, "outcome"),
    )


def kernel_sources() -> dict[str, str]:
    return {file.name: file.read_text("utf-8") for file in Path(__file__).parent.glob("kernel*.[ch]")}


@cache
def library() -> ctypes.CDLL:
    library = ctypes.CDLL(str(shared_library(kernel_sources(), "kernel")))
    library.cosim_run.argtypes = library.cosim_stop_threads.argtypes = [c_void_p]
    library.cosim_start_threads.argtypes = [c_void_p, c_int, c_int, c_int]
    return library
