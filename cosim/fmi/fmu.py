"""An FMU file as a component."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cosim.component import Component, Description, Instance
from cosim.errors import SetupError
from cosim.fmi import scratch
from cosim.fmi.fmi2 import Fmi2
from cosim.fmi.fmi3 import Fmi3
from cosim.fmi.instance import Setup
from cosim.fmi.log import Log
from cosim.fmi.package import open_package
from cosim.fmi.parameters import checked_starts


class Fmu(Component):
    def __init__(self, path, parameters={}, *, isolate=False, time_limit=60.0, retry=True):
        self.path = Path(path).absolute()
        self._package = package = open_package(self.path)
        m = package.manifest
        self._variables = package.variables
        self._starts = checked_starts(self.path.name, self._variables, parameters, m.native)
        self.retry = retry
        self.kind = f"FMI {m.version} FMU"
        scalars = dict(self._variables.scalars)
        for name, value in self._starts.items():
            if value != scalars[name].start:
                scalars[name] = replace(scalars[name], start=value)
        self.description = Description(m.name, scalars, m.summary, m.sampled, m.variable_step, m.can_roll_back, m.can_serialize, m.start, m.stop, m.step)

    def instantiate(self, name):
        package = self._package
        with ExitStack() as cleanup:
            folder = self.path
            if not package.runs_in_place:
                folder = scratch.make_folder()
                cleanup.callback(scratch.remove_folder, folder)
                package.unpack(folder)
            log = Log(name, lambda: instance.clock())
            setup = Setup(name, package.manifest, self._variables, self._starts, self.retry, folder, log, partial(package.load, folder))
            instance = type("Starting", (), {"clock": staticmethod(float)})
            instance = {2: Fmi2, 3: Fmi3}[package.manifest.version](setup)
            instance.clock = float
            instance.cleanup.push(cleanup.pop_all())
        return instance

    def fingerprint(self):
        return hashlib.sha256(repr((self._package.digest, sorted(self._starts.items()))).encode()).hexdigest()
