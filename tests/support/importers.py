"""FMPy and libcosim as importers of a packed system."""

import json
import subprocess
import sys
from contextlib import contextmanager

import fmpy
from fmpy.fmi1 import FMICallException

_LIBCOSIM = """
import json, sys
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave
found = []
for path, nanoseconds, count, names, starts in json.load(sys.stdin):
    execution = CosimExecution.from_step_size(step_size=nanoseconds)
    slave = CosimLocalSlave(fmu_path=path, instance_name="system")
    index = execution.add_local_slave(slave)
    references = {v.name.decode(): v.reference for v in execution.slave_variables(index)}
    for name, value in starts.items():
        execution.real_initial_value(index, references[name], value)
    observer = CosimObserver.create_last_value()
    execution.add_observer(observer)
    found.append([])
    for _ in range(count):
        assert execution.step(1)
        found[-1].append(list(observer.last_real_values(index, [references[name] for name in names])))
print("rows", json.dumps(found))
"""


class Failed(Exception):
    """With what the FMU has logged."""


class Importer:
    """One instance under FMPy, by the names of its variables."""

    def __init__(self, path, folder):
        self.description = fmpy.read_model_description(str(path), validate=True)
        self.variables = {variable.name: variable for variable in self.description.modelVariables}
        self.messages, self.is_fmi2 = [], self.description.fmiVersion == "2.0"
        self.time = float(self.description.defaultExperiment.startTime)
        if not folder.exists():
            fmpy.extract(str(path), str(folder))
        self._log = lambda *facts: self.messages.append(facts[-1].decode())
        self.fmu = fmpy.instantiate_fmu(str(folder), self.description, logger=self._log)

    def __getitem__(self, name):
        return self.call(f"get{self.variables[name].type}", [self.variables[name].valueReference])[0]

    def __setitem__(self, name, value):
        self.call(f"set{self.variables[name].type}", [self.variables[name].valueReference], [value])

    def call(self, function, *arguments, **keywords):
        try:
            return getattr(self.fmu, function if self.is_fmi2 else function.replace("state", "State"))(
                *arguments, **keywords
            )
        except FMICallException:
            raise Failed(" ".join(self.messages)) from None

    def enter(self):
        if self.is_fmi2:
            self.call("setupExperiment", startTime=self.time)
        self.call("enterInitializationMode", **({} if self.is_fmi2 else {"startTime": self.time}))

    def start(self, values=None):
        for name, value in (values or {}).items():
            self[name] = value
        self.enter()
        self.call("exitInitializationMode")
        return self

    def step_to(self, time):
        self.call("doStep", self.time, float(time) - self.time)
        self.time = float(time)

    def row(self, names):
        return [self[name] for name in names]


@contextmanager
def imported(path, folder=None):
    importer = Importer(path, folder or path.with_suffix(".unpacked"))
    try:
        yield importer
    finally:
        importer.fmu.freeInstance()


def assert_same_rows(importer, result):
    """From the first row to the last, to the bit."""
    frame = result.to_pandas()
    shown = {
        name for name, one in importer.variables.items() if one.causality not in ("input", "independent")
    }
    names = [name for name in frame if name in shown]
    assert names
    for time, expected in zip(frame["time"], frame[names].to_numpy(float).tolist(), strict=True):
        if time > importer.time:
            importer.step_to(time)
        assert dict(zip(names, importer.row(names), strict=True)) == dict(
            zip(names, expected, strict=True)
        ), time


def under_libcosim(runs):
    """For each (path, seconds a step, steps, names, start values), the real variables after each step."""
    jobs = [(str(path), round(step * 10**9), *rest) for path, step, *rest in runs]
    done = subprocess.run(
        [sys.executable, "-c", _LIBCOSIM], input=json.dumps(jobs), capture_output=True, text=True, check=False
    )
    assert "rows " in done.stdout, done.stdout + done.stderr
    return json.loads(done.stdout.partition("rows ")[2].splitlines()[0])
