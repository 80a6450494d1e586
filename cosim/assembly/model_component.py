"""A Model as a component: run as a native FMU where it can be, and else in Python."""

import hashlib
import logging
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.assembly.fingerprint import contents, equations, is_ours
from cosim.base.errors import SetupError
from cosim.model.component import Component, Instance
from cosim.model.declaration import Model, assign, set_values
from cosim.model.description import describe
from cosim.model.instance import PythonInstance, copied

if TYPE_CHECKING:
    from cosim.fmi import Fmu

log = logging.getLogger("cosim.models")


class ModelComponent(Component):
    """`native` is True to insist on the compiled form, False for Python, None for the best there is."""

    def __init__(self, model: Model, native: bool | None = None, **fmu_options: Any) -> None:
        assign(model, set_values(model))  # values that were set as attributes are not checked yet
        self.model = model
        self.description = describe(model)
        self._native = native
        if native is False and fmu_options.get("isolate"):
            raise SetupError("only an FMU can be isolated. Export the model with --python, and use that FMU.")
        if foreign := [
            key for key in ("launcher", "interface", "tolerance", "max_step") if key in fmu_options
        ]:
            raise SetupError(f"{foreign[0]} is an option of FMU files. A model's own go in `parameters`.")
        self._fmu_options = fmu_options
        self.why_python = ""  # known once `kind` has been read
        self._step: float | None = 1.0
        self._changing = frozenset[str]()

    def refresh(self) -> None:
        vars(self).pop("_fmu", None)  # its constants may have changed since the last run

    def expect(self, step: float | None, changing: Iterable[str]) -> None:
        """The run's step, unless that varies, and the variables that it may set."""
        self._step, self._changing = step, frozenset(() if self._native else changing)

    def as_expected(self) -> AbstractContextManager[None]:
        """Within this, a translation is made for the run that `expect` has described."""
        from cosim.export.convex.expected import Expected, expecting

        return expecting(Expected(self._step, self._changing))

    def stay_in_python(self) -> None:
        """For this run only, which goes on from the state of a Python model."""
        if not self._native and not self._fmu_options.get("isolate") and self._fmu:
            vars(self)["_fmu"] = None
            self._runs_in_python("the run that is resumed began with it in Python.")

    def _runs_in_python(self, reason: str) -> None:
        self.why_python = reason
        log.info("%s runs in Python, which is slower: %s", self.description.name, reason)

    @cached_property
    def _fmu(self) -> "Fmu | None":
        from cosim.export.translate import curves

        curves.check_model(self.model)
        self.why_python = ""
        if self._native is False:
            self.why_python = "native=False is set."
            return None
        from cosim.export import NoCompiler, NotTranslatable
        from cosim.export.convex.built import builds_problems
        from cosim.export.native import cached_build
        from cosim.fmi import Fmu

        # Bundled models that were written for Python keep numpy's last digits, and set up their solvers once.
        file = getattr(sys.modules.get(type(self.model).__module__), "__file__", None)
        is_bundled = bool(file and is_ours(Path(file)))
        as_declared = is_bundled and not getattr(self.model, "_is_written_for_c", False)
        try:
            with self.as_expected():
                build = cached_build(self.model, as_declared=as_declared)
        except (NoCompiler, NotTranslatable) as error:
            if self._native:
                raise
            if self._fmu_options.get("isolate"):
                raise SetupError(f"Only an FMU can be isolated. {error}") from None
            if isinstance(error, NoCompiler):
                self.why_python = "there is no working C compiler."
                log.warning("%s", error)
            else:
                has_no_form = is_bundled and not builds_problems(type(self.model))
                self._runs_in_python("this bundled model has no C form." if has_no_form else error.reason)
            return None
        starts = {name: variable.start for name, variable in self.description.unresolved().variables.items()}
        return Fmu(build.folder, starts | build.starts, **self._fmu_options)

    @property
    def fmu(self) -> "Fmu | None":
        """Its compiled form, if it has one."""
        return self._fmu

    @property
    def kind(self) -> str:  # type: ignore[override]
        return "native FMU" if self._fmu else "Python model"

    def instantiate(self, name: str) -> Instance:
        if self._fmu:
            return self._fmu.instantiate(name)
        return PythonInstance(copied(self.model), self.description)

    def fingerprint(self) -> str:
        return self._hash("native" if self._fmu else "")

    def first_fingerprints(self) -> list[str]:
        """That release counted the compiled FMU too, which the cache may still hold."""
        if not self._fmu:
            return [self.fingerprint()]
        from cosim.fmi import Fmu

        hashes, prefix = [], self._fmu.path.name.rpartition("-")[0]
        for folder in self._fmu.path.parent.glob(f"{prefix}-*"):
            with suppress(SetupError, OSError):
                hashes.append(self._hash(Fmu(folder, self._fmu.parameters).fingerprint()))
        return hashes

    def equations(self) -> dict[str, str]:
        return equations(self.model)

    def build(self) -> str:
        return self._fmu.fingerprint() if self._fmu else ""

    def _hash(self, form: str) -> str:
        starts = [(name, variable.start) for name, variable in self.description.variables.items()]
        return hashlib.sha256(
            b"".join([repr(starts).encode(), form.encode(), *contents(self.model)])
        ).hexdigest()
