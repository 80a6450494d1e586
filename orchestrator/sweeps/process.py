"""A process that runs cases, so that one which crashes or hangs is only a failed case."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

from cosim.base.errors import RunError
from orchestrator.sweeps.job import Job, Outcome
from orchestrator.sweeps.values import Case

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "COSIM_THREADS"),
    "1",
)
_LOST = (OSError, ValueError, EOFError, pickle.UnpicklingError)


class CaseProcess:
    """Starts at once, and anew after a crash. One thread may `run` while another calls `close`."""

    def __init__(self, time_limit: float | None, folder: Path | None = None) -> None:
        self._time_limit, self._folder = time_limit, folder
        self._guard = threading.RLock()
        self._closed = self._timed_out = False
        self._start()

    def run(self, job: Job, number: int, case: Case, keep_in: Path | None) -> Outcome:
        """A case that loses its process gets a new one, as an earlier case or a user may be to blame."""
        for _ in range(2):
            self._make_ready(job)
            try:
                return self._run(number, case, keep_in)
            except _LOST:
                fate = self._fate()
            if self._timed_out:
                break
        return Outcome(number, f"The case {fate}.")

    def close(self) -> None:
        with self._guard:
            self._closed = True
            self._end()

    def _start(self) -> None:
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        self._has_job = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "orchestrator.sweeps.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._folder,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": paths, "PYTHONHASHSEED": "0"},
            start_new_session=True,  # Ctrl-C is for the sweep, and must not fail a case
        )

    def _make_ready(self, job: Job) -> None:
        for _ in range(3):
            with self._guard:
                if self._closed:
                    raise RunError("The sweep has ended.")
                if self._process.returncode is not None:
                    self._start()
            try:
                if not self._has_job:
                    self._ask(job)
                self._has_job = True
                return
            except _LOST:
                fate = self._fate()
        raise RunError(f"A worker {fate} before its first case. Check that `cosim run` works there.")

    def _run(self, number: int, case: Case, keep_in: Path | None) -> Outcome:
        request, self._timed_out = (number, case, keep_in and str(keep_in)), False
        if self._time_limit is None:
            return cast(Outcome, self._ask(request))
        timer = threading.Timer(min(self._time_limit, threading.TIMEOUT_MAX), self._time_out)
        timer.start()
        try:
            return cast(Outcome, self._ask(request))
        finally:
            timer.cancel()
            timer.join()

    def _ask(self, request: Any) -> Any:
        requests, replies = cast(IO[bytes], self._process.stdin), cast(IO[bytes], self._process.stdout)
        requests.write(pickle.dumps(request))
        requests.flush()
        return pickle.load(replies)

    def _time_out(self) -> None:
        self._timed_out = True
        self._end()

    def _fate(self) -> str:
        self._end()
        status = self._process.returncode
        if self._closed:
            raise RunError("The sweep has ended.")
        if self._timed_out:
            return f"passed the time limit of {self._time_limit:g} s"
        if status < 0:
            return f"crashed ({signal.strsignal(-status)})"
        return f"ended its process with exit status {status}"

    def _end(self) -> None:
        with self._guard:
            if self._process.returncode is None:  # else its id may be somebody else's by now
                with suppress(ProcessLookupError, PermissionError):
                    if sys.platform == "win32":
                        self._process.kill()
                    else:
                        os.killpg(self._process.pid, signal.SIGKILL)  # with whatever the case started
                self._process.wait()
            for pipe in (self._process.stdin, self._process.stdout):
                with suppress(OSError):
                    cast(IO[bytes], pipe).close()
