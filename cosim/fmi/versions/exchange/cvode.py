"""CVode's BDF method with root finding, from the SUNDIALS libraries that FMPy ships."""

from contextlib import ExitStack
from ctypes import CFUNCTYPE, POINTER, byref, c_char_p, c_double, c_int, c_int64, c_void_p, cast
from functools import cache
from typing import Any

from cosim.base.errors import RunError, SetupError

_BDF, ONE_STEP, ROOT_FOUND = 2, 2, 2
_ErrorHandler = CFUNCTYPE(None, c_int, c_char_p, c_char_p, c_char_p, c_int, c_void_p, c_void_p)


class Pointer(c_void_p):
    """As a result type, ctypes leaves a subclass as it is, ready to be passed on."""


@cache
def sundials(name: str, result: Any = c_int) -> Any:
    try:
        from fmpy.sundials import libraries
    except OSError as error:
        raise SetupError(
            f"Model Exchange needs CVode, which FMPy lacks here ({error}). Export the FMU for Co-Simulation."
        ) from None
    for part in ("cvode", "nvecserial", "sunmatrixdense", "sunlinsoldense", "core"):
        if hasattr(library := getattr(libraries, f"sundials_{part}"), name):
            function = library[name]  # our own object, so FMPy's declarations stay as they are
            function.restype = result
            return function
    raise SetupError(f"FMPy's CVode lacks {name}. Fix it with: pip install --upgrade fmpy")


class Cvode:
    """Owns the solver's memory. The equations are C functions. With no `jacobian` it takes differences."""

    def __init__(
        self, size: int, roots: int, derivatives: Any, indicators: Any, jacobian: Any, user_data: Any = None
    ) -> None:
        self._owned = ExitStack()
        self._complaint = ""
        self._callbacks = derivatives, indicators, jacobian
        self._handler = _ErrorHandler(lambda line, function, file, text, *_: self._note(text))
        context = c_void_p()
        sundials("SUNContext_Create")(0, byref(context))
        self._owned.callback(sundials("SUNContext_Free"), byref(context))
        sundials("SUNContext_ClearErrHandlers")(context)
        sundials("SUNContext_PushErrHandler")(context, self._handler, None)
        length = c_int64(size)
        self.state_vector = self._made("N_VNew_Serial", "N_VDestroy", length, context)
        self.tolerance_vector = self._made("N_VNew_Serial", "N_VDestroy", length, context)
        matrix = self._made("SUNDenseMatrix", "SUNMatDestroy", length, length, context)
        solver = self._made("SUNLinSol_Dense", "SUNLinSolFree", self.state_vector, matrix, context)
        self.memory = sundials("CVodeCreate", Pointer)(_BDF, context)
        self._owned.callback(sundials("CVodeFree"), byref(self.memory))
        self.states, self.absolute_tolerances = (
            cast(sundials("N_VGetArrayPointer", Pointer)(vector), POINTER(c_double * size)).contents
            for vector in (self.state_vector, self.tolerance_vector)
        )
        self.states[:] = [0.0] * size
        self.call("CVodeInit", derivatives, c_double(0.0), self.state_vector)
        self.call("CVodeSetUserData", user_data)
        self.call("CVodeRootInit", roots, indicators)
        self.call("CVodeSetLinearSolver", solver, matrix)
        self.call("CVodeSetJacFn", jacobian)
        self.call("CVodeSetNoInactiveRootWarn")
        self.call("CVodeSetMaxHnilWarns", -1)

    def call(self, name: str, *arguments: Any) -> None:
        if (flag := sundials(name)(self.memory, *arguments)) < 0:
            raise self.failure(flag)

    def failure(self, flag: int) -> RunError:
        return RunError(f"the solver failed: {self._complaint or f'CVode returned {flag}.'}")

    def close(self) -> None:
        self._owned.close()

    def _made(self, create: str, destroy: str, *arguments: Any) -> Any:
        made = sundials(create, Pointer)(*arguments)
        if not made:
            self.close()
            raise RunError("there is not enough memory for the solver. Export the FMU for Co-Simulation.")
        self._owned.callback(sundials(destroy), made)
        return made

    def _note(self, text: bytes | None) -> None:
        self._complaint = (text or b"").decode(errors="replace")
