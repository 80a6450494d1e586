"""Rollback, and saved states in another process."""

import math
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from cosim import RunError
from cosim.fmi import Fmu
from cosim.fmi.versions.state import Timing, unwrap
from tests.support.fmus import EXCHANGE, fault, started

WITH_STATE = ["2", "3", *EXCHANGE]
SIGNALS = ["y", "time", "resets", "ticks"]


def eventful(kind):
    return {"u": 1.0} | ({} if kind == "2" else {"limit": 0.5, "period": 0.3})


def saved_elsewhere(path, parameters):
    """The state after one second, from a process that has ended since."""
    script = f"""if True:
        import sys
        from cosim.fmi import Fmu
        instance = Fmu({str(path)!r}, {parameters!r}).instantiate("probe")
        instance.enter_initialization(0.0, None)
        instance.exit_initialization()
        instance.step(0.0, 1.0)
        sys.stdout.buffer.write(instance.serialize())
        instance.close()"""
    return subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "isolate"), [*((kind, False) for kind in WITH_STATE), ("3", True)])
def test_rollback_repeats_a_step_bit_for_bit(probe, kind, isolate):
    with started(Fmu(probe(kind), eventful(kind), isolate=isolate, retry=False)) as instance:
        instance.step(0.0, 1.0)
        state, read, seen = instance.get_state(), instance.reader(SIGNALS), []
        for dt in (1.0, 2.5, 1.0):
            instance.set_state(state)
            instance.step(1.0, dt)
            seen.append(read())
        assert seen[0] == seen[2] != seen[1]
        assert instance.get("states") == 1
        del state
        assert instance.get("states") == 0


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "isolate"), [("2", False), ("3", True), ("3me", False)])
def test_a_saved_state_restores_in_a_new_process(probe, kind, isolate):
    fmu = Fmu(probe(kind), eventful(kind), isolate=isolate)
    with started(fmu) as resumed, started(fmu) as unbroken:
        resumed.deserialize(saved_elsewhere(fmu.path, eventful(kind)))
        unbroken.step(0.0, 1.0)
        for instance in (resumed, unbroken):
            instance.step(1.0, 1.0)
        assert resumed.reader(SIGNALS)() == unbroken.reader(SIGNALS)()


@pytest.mark.slow
def test_a_state_that_holds_pointers_is_refused(probe):
    fmu = Fmu(probe(), fault("pointer"))
    state = saved_elsewhere(fmu.path, fault("pointer"))
    with (
        started(fmu) as instance,
        pytest.raises(RunError, match=r"cannot be restored in a new process.*crashed"),
    ):
        instance.clock = lambda: 1.0
        instance.deserialize(state)


def test_damaged_and_foreign_states_never_reach_the_fmu(probe):
    with started(Fmu(probe())) as instance:
        state = instance.serialize()
        instance.deserialize(state)
        for damaged in (b"", state[:-1], state[:-1] + b"\x01", state[48:]):
            with pytest.raises(RunError, match="damaged"):
                instance.deserialize(damaged)
        with pytest.raises(RunError, match="newer format"):
            instance.deserialize(state[:15] + b"\x04" + state[16:])
    with pytest.raises(RunError, match="another FMU"):
        unwrap(state, "{other}")


def test_the_first_stored_format_still_opens():
    stored = bytes.fromhex((Path(__file__).parents[2] / "formats" / "fmu-state-1.hex").read_text())
    assert unwrap(stored, "{probe}") == (b"the FMU's own bytes", Timing(1.5, math.inf, False))


def test_the_second_stored_format_opens():
    stored = bytes.fromhex((Path(__file__).parents[2] / "formats" / "fmu-state-2.hex").read_text())
    timing = Timing(1.5, 2.0, False, {"k": 3.0, "b": b"\0\xff"}, {"c": 4}, {"c": [0.0, 5, 0.5]})
    assert unwrap(stored, "{probe}") == (b"the FMU's own bytes", timing)


def test_the_third_stored_format_opens():
    stored = bytes.fromhex((Path(__file__).parents[2] / "formats" / "fmu-state-3.hex").read_text())
    timing = Timing(1.5, 2.0, False, {"k": 3.0}, history=struct.pack("<4d", 60.0, 1.5, 0.25, 1e-9))
    assert unwrap(stored, "{probe}") == (b"the FMU's own bytes", timing)
