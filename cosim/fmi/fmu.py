"""An FMU file as a component."""

import hashlib
import math
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

from cosim.base.duration import Duration, positive_seconds
from cosim.base.errors import RunError, SetupError, suggest
from cosim.fmi.file.manifest import INTERFACES
from cosim.fmi.file.package import open_package
from cosim.fmi.hosting import crash, scratch, sharing
from cosim.fmi.hosting.fate import Lost
from cosim.fmi.hosting.isolation import IsolatedInstance
from cosim.fmi.hosting.launching import checked_launcher, start_here, start_through
from cosim.fmi.hosting.library import FMI3_PLATFORM, Library
from cosim.fmi.hosting.log import Log, logger
from cosim.fmi.hosting.proxy import HostedLibrary
from cosim.fmi.hosting.python_fmus import needs_interpreter
from cosim.fmi.versions.exchange.adapters import Exchange1, Exchange2, Exchange3
from cosim.fmi.versions.fmi1 import Fmi1
from cosim.fmi.versions.fmi2 import Fmi2
from cosim.fmi.versions.fmi3 import Fmi3
from cosim.fmi.versions.instance import FmuInstance, Setup
from cosim.fmi.versions.parameters import checked_starts
from cosim.model.component import Component, Description, Instance, Terminated
from cosim.model.derived import UNSET

SOLVER_OPTIONS = ("interface", "tolerance", "max_step")
OPTIONS = ("isolate", "time_limit", "retry", "launcher", *SOLVER_OPTIONS)
_ADAPTERS: dict[tuple[int, bool], Callable[[Setup], FmuInstance]] = {
    (1, False): Fmi1,
    (2, False): Fmi2,
    (3, False): Fmi3,
    (1, True): Exchange1,
    (2, True): Exchange2,
    (3, True): Exchange3,
}


class Fmu(Component):
    """An .fmu file, or the folder it was unpacked into. No code of the FMU runs before `instantiate`.

    `parameters` are start values, of inputs and states too. With `isolate`, each instance has its own
    process, and a call that outlasts `time_limit` fails. With `retry`, an FMU that can roll back has
    its state saved before each step, so that a discarded step can be taken again in smaller ones.
    `interface` is "co-simulation" or "model-exchange". `tolerance` replaces that of the default experiment,
    and `max_step` is the longest step of the Model Exchange solver. `launcher` is a command that leads to
    the machine where each instance is to run, such as ["ssh", "lab"].
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        parameters: Mapping[str, Any] = MappingProxyType({}),
        *,
        isolate: bool = False,
        time_limit: Duration = 60.0,
        retry: bool = True,
        interface: str | None = None,
        tolerance: float | None = None,
        max_step: Duration | None = None,
        launcher: Sequence[str] | None = None,
    ) -> None:
        self.path = Path(path).absolute()
        if interface not in (None, *INTERFACES):
            raise SetupError(f"interface: {interface!r} is not known. {suggest(str(interface), INTERFACES)}")
        if tolerance is not None and not (isinstance(tolerance, float) and 0 < tolerance < 1):
            raise SetupError(f"tolerance: {tolerance!r} is not a number between 0 and 1, such as 1e-6.")
        self.interface, self.tolerance = interface, tolerance
        self.max_step = None if max_step is None else float(positive_seconds(max_step, "max_step"))
        self.isolate, self.retry = isolate, retry
        self.launcher = None if launcher is None else checked_launcher(launcher)
        self.time_limit = float(positive_seconds(time_limit, f"{self.path.name}: time_limit"))
        self._read(parameters)
        self._package.warn_once()
        if max_step is not None and not self._package.manifest.exchange:
            logger.warning(
                "%s: max_step has no effect, as it applies to Model Exchange only.", self.path.name
            )

    def instantiate(self, name: str) -> Instance:
        return self._instantiate(Log(name), self.isolate)

    def check(self) -> None:
        """Raise a SetupError if there is neither a binary that runs here nor sources to build one."""
        if not self.launcher:
            self._package.check_runnable()

    def fingerprint(self) -> str:
        solver = [(name, value) for name in SOLVER_OPTIONS if (value := getattr(self, name)) is not None]
        return hashlib.sha256(
            repr((self._package.digest, sorted(self.parameters.items()), *solver)).encode()
        ).hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("path", "parameters", *OPTIONS)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(dict.fromkeys(("launcher", *SOLVER_OPTIONS)) | state)
        self._read(self.parameters)

    def _read(self, given: Mapping[str, Any]) -> None:
        self._package = package = open_package(self.path, self.interface)
        manifest, variables = package.manifest, package.variables
        label = manifest.name if package.runs_in_place else self.path.name
        sizes = {
            name: given[name] for name, slot in variables.slots.items() if slot.structural and name in given
        }
        if sizes:
            variables = package.resized(checked_starts(label, variables, sizes, manifest.native))
        self._variables = variables
        self.parameters = checked_starts(label, variables, given, manifest.native)
        changed = {
            name: replace(old, start=value, given=True)
            for name, value in self.parameters.items()
            if value != (old := variables.scalars[name]).start
        }
        scalars = variables.scalars | changed
        for name in scalars.keys() & manifest.derived:
            scalars[name] = replace(scalars[name], derived=True, given=scalars[name].start != UNSET)
        for name in scalars.keys() & manifest.sizes:
            scalars[name] = replace(scalars[name], size=True)
        self.kind = f"FMI {manifest.version} {'Model Exchange ' if manifest.exchange else ''}FMU"
        self.description = Description(
            name=manifest.name,
            variables=scalars,
            summary=manifest.summary,
            sampled=manifest.sampled,
            variable_step=manifest.variable_step,
            can_roll_back=manifest.can_roll_back,
            can_serialize=manifest.can_serialize,
            default_start=manifest.start,
            default_stop=manifest.stop,
            default_step=manifest.step,
            foreign=not manifest.native,
        )

    def _instantiate(self, log: Log, isolate: bool) -> FmuInstance | IsolatedInstance:
        with ExitStack() as cleanup:
            folder = self.path
            if self.launcher or not self._package.runs_in_place:
                folder = scratch.make_folder()
                cleanup.callback(scratch.remove_folder, folder)
            instance = self._place(log, folder, isolate, cleanup)
            instance.cleanup.push(cleanup.pop_all())
        instance.clock = float  # the master puts its own
        log.clock = lambda: instance.clock()
        return instance

    def _place(
        self, log: Log, folder: Path, isolate: bool, cleanup: ExitStack
    ) -> FmuInstance | IsolatedInstance:
        """Start it on the machine and in the process where it belongs."""
        package, name = self._package, log.name
        if self.launcher:
            return self._start(log, folder, alone=True, load=partial(self._load_remotely, log, folder))
        if not package.runs_in_place:
            package.unpack(folder, package.platform)
        if package.platform != FMI3_PLATFORM:
            logger.info("%s runs its binary for %s in a process of its own.", name, package.platform)
            return self._hosted(log, folder, self.time_limit)
        if isolate:
            return self._isolated(log, folder, self.time_limit)
        if not package.manifest.native:
            if reason := self._claim_process(folder, cleanup):
                logger.info("%s runs in a process of its own, which is slower: %s.", name, reason)
                return self._isolated(log, folder, math.inf)
            crash.suspect(name)
        return self._start(log, folder, alone=False)

    def _isolated(self, log: Log, folder: Path, time_limit: float) -> FmuInstance | IsolatedInstance:
        """Model Exchange goes to a Python process, where the solver needs no round trips to the FMU."""
        package = self._package
        can_host = sys.platform != "win32" and not package.manifest.exchange
        if can_host and not needs_interpreter(folder, package.libraries(folder)):
            with suppress(SetupError):  # no compiler, or a binary that Python may yet load or rebuild
                return self._hosted(log, folder, time_limit)
        return IsolatedInstance((self, log.name, folder), log, time_limit)

    def _hosted(self, log: Log, folder: Path, time_limit: float) -> FmuInstance:
        package = self._package
        binary = package.binary_for(package.platform)

        def load(cleanup: ExitStack) -> Library:
            host = start_here(package.platform, None if package.runs_in_place else folder)
            library = HostedLibrary(host, log, time_limit, cleanup)
            file = folder / binary if binary else package.libraries(folder)[0]
            return library.load(folder, file, package.manifest.identifier, str(self.path))

        return self._start(log, folder, alone=True, load=load)

    def _load_remotely(self, log: Log, folder: Path, cleanup: ExitStack) -> Library:
        package = self._package
        host = start_through(self.launcher or [], package.platform_among)
        library = HostedLibrary(host, log, self.time_limit, cleanup)
        file = package.unpack(folder, host.platform)
        return library.load(folder, file, package.manifest.identifier, str(self.path))

    def _claim_process(self, folder: Path, cleanup: ExitStack) -> str:
        """The reason why it cannot run in this process, if there is one."""
        package, alone = self._package, object()
        if package.changes_folder:
            return "it changes the working folder"
        once = package.manifest.once_per_process
        return sharing.claim(
            folder, package.libraries(folder)[1:], lambda: alone if once else package.digest, cleanup
        )

    def _start(
        self, log: Log, folder: Path, alone: bool, load: Callable[[ExitStack], Library] | None = None
    ) -> FmuInstance:
        """`alone` is for a process that holds nothing else."""
        package = self._package
        manifest = replace(package.manifest, tolerance=self.tolerance or package.manifest.tolerance)
        log.variable_name = self._variables.name_of
        is_guest = not (alone or manifest.native)
        may_move = is_guest and sharing.may_change_folder(folder, package.libraries(folder))
        setup = Setup(
            name=log.name,
            manifest=manifest,
            variables=self._variables,
            starts=self.parameters,
            retry=self.retry,
            max_step=self.max_step,
            folder=folder,
            log=log,
            load=load or partial(package.load, folder),
            alone=alone,
            rehearse=self._rehearse if is_guest else None,
            guard=sharing.FolderGuard(partial(setattr, package, "changes_folder", True))
            if may_move
            else None,
        )
        return _ADAPTERS[manifest.version, manifest.exchange](setup)

    def _rehearse(self, state: bytes, start: float, stop: float | None, now: float) -> None:
        """Some FMUs serialise raw pointers. Find that out in a process that we can afford to lose."""
        with closing(self._instantiate(Log("trial", muted=True), isolate=True)) as trial:
            trial.enter_initialization(start, stop)
            trial.exit_initialization()
            try:
                trial.deserialize(state)
                trial.reader(self.description.names("output"))()
                trial.step(now, self.description.default_step or 1e-3)
            except Lost as error:
                raise RunError(
                    f"its saved state cannot be restored in a new process: {error} Run again from the start."
                ) from None
            except (RunError, Terminated):
                return  # harmless: if it matters, the real instance will say the same
