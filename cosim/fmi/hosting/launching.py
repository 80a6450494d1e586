"""Starting and ending the C host: on this machine, or wherever a launcher leads."""

import os
import re
import select
import shlex
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from cosim.base.errors import SetupError
from cosim.fmi.hosting import other_platforms
from cosim.fmi.hosting.fate import START_LIMIT
from cosim.fmi.hosting.programs import HOST, host_program, protocol, proxy_library

_GRACE = 5.0  # s, for a host to clear up after itself
_TICK = 0.1  # s
_WINE_ATTEMPTS = 4
_MOST_NOISE = 2**20  # bytes of banners before a greeting
_ASK_PLATFORM = b'echo; echo "cosim-shell $(uname -m) $(uname -s)"\n'
# One line, so that the shell has read all of it before the program follows. It holds no name from the user.
_RECEIVE_HOST = (
    'd=$(mktemp -d "${{TMPDIR:-/tmp}}/cosim-host-XXXXXXXX") || exit; echo cosim-ready; '
    'head -c {size} > "$d/cosim-host" && chmod 700 "$d/cosim-host" && "$d/cosim-host"; '
    's=$?; rm -rf "$d"; exit $s\n'
)


def checked_launcher(launcher: object) -> list[str]:
    is_list = isinstance(launcher, list | tuple)
    words = [os.fspath(w) if isinstance(w, os.PathLike) else w for w in launcher] if is_list else []  # type: ignore[attr-defined]
    if not (words and words[0] and all(isinstance(word, str) and "\0" not in word for word in words)):
        raise SetupError(
            f'launcher: {launcher!r} is not a list of a program and its arguments, such as ["ssh", "lab"].'
        )
    return words


class Host:
    """A started process, and our ends of its standard streams, which do not block."""

    def __init__(
        self, command: Sequence[str], label: str, fix: str, environment: Mapping[str, str] | None
    ) -> None:
        proxy_library()  # without which there is no point in starting
        self.platform = ""
        self.folder = ""  # its own, if it does not share our disk
        self._label, self._fix, self._heard = label, fix, b""
        (theirs_in, self.requests), (self.replies, theirs_out) = os.pipe(), os.pipe()
        try:
            # Ctrl-C is for the master, which may still want to save the state. A session of its own also
            # keeps ssh and Wine off the terminal, but Linux schedules it apart, which slows round trips.
            is_bare = Path(command[0]).name == HOST
            self.process = subprocess.Popen(
                command,
                stdin=theirs_in,
                stdout=theirs_out,
                env=environment,
                start_new_session=not is_bare,
                process_group=0 if is_bare else None,
            )
        except OSError as error:
            os.close(self.requests)
            os.close(self.replies)
            raise SetupError(f"{label} cannot be started: {error.strerror}. {fix}") from None
        finally:
            os.close(theirs_in)
            os.close(theirs_out)
        os.set_blocking(self.requests, False)
        os.set_blocking(self.replies, False)

    @property
    def is_windows(self) -> bool:
        return self.platform.endswith("windows")

    def path_of(self, file: Path, root: Path) -> str:
        """What the host calls a file in our folder `root`."""
        if self.folder:
            return ("\\" if self.is_windows else "/").join([self.folder, *file.relative_to(root).parts])
        return other_platforms.wine_path(file) if self.is_windows else str(file)

    def end(self, at_once: bool = False) -> int:
        """Safe to call twice. Gives the exit status of the process that we started."""
        if self.requests < 0:
            return self.process.returncode
        is_ours = self.platform and not (self.folder or self.is_windows)
        try:
            if is_ours:  # it would take a closed stream for our death, and remove our folder
                self.process.terminate()
            else:
                self._close_requests()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(2 * _TICK if at_once else _GRACE)
        finally:
            if self.process.returncode is None:  # or else its id may be somebody else's by now
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self.process.pid, signal.SIGKILL)
            self._close_requests()
            os.close(self.replies)
        return self.process.wait()

    def _close_requests(self) -> None:
        if self.requests >= 0:
            os.close(self.requests)
        self.requests = -1

    @contextmanager
    def starting(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.end(at_once=True)
            raise

    def say(self, data: bytes) -> None:
        left = memoryview(data)
        with suppress(BrokenPipeError):  # `hear` tells how it ended
            while left:
                self._await(self.requests, select.POLLOUT)
                left = left[os.write(self.requests, left) :]

    def hear(self, word: str) -> str:
        """The rest of the line that begins with this word. Whatever comes before it is a login banner."""
        pattern = re.compile(rb"^%b(?: (.*?))?\r?\n" % word.encode(), re.MULTILINE)
        while not (match := pattern.search(self._heard)):
            self._await(self.replies, select.POLLIN)
            if not (more := os.read(self.replies, 2**16)):
                raise self._failure(f"ended with exit status {self.end()}")
            self._heard += more
            if len(self._heard) > _MOST_NOISE:
                raise self._failure("printed other things")
        self._heard = self._heard[match.end() :]
        return os.fsdecode(match[1] or b"")

    def hear_greeting(self) -> None:
        version, platform, folder = (self.hear(HOST) + "  ").split(" ", 2)
        if version != protocol():
            raise SetupError(
                f"{self._label} starts a {HOST} from another version of cosim. "
                "Replace it with the one that cosim.fmi.write_host gives."
            )
        self.platform, self.folder = platform, folder.rstrip(" ")

    def _await(self, descriptor: int, event: int) -> None:
        poller = select.poll()
        poller.register(descriptor, event)
        for _ in range(round(START_LIMIT / _TICK)):
            has_ended = self.process.poll() is not None
            if poller.poll(1000 * _TICK):
                return
            if has_ended:  # and something that it started holds the stream open
                raise self._failure(f"ended with exit status {self.end()}")
        raise self._failure(f"was silent for {START_LIMIT:g} s")

    def _failure(self, what: str) -> SetupError:
        return SetupError(f"{self._label} {what} before the FMU could be loaded. {self._fix}")


def start_here(platform: str, scratch_folder: Path | None) -> Host:
    """The host removes `scratch_folder` if we are killed."""
    program = host_program(platform, portable=False)
    if platform.endswith("windows"):
        return _start_under_wine(program)
    command = [str(program), "--local", *([str(scratch_folder)] if scratch_folder else [])]
    host = Host(command, str(program), "Set COSIM_CACHE to a folder where programs may run.", None)
    with host.starting():
        host.hear_greeting()
    return host


def _start_under_wine(program: Path, attempts: int = _WINE_ATTEMPTS) -> Host:
    """Wine's server shuts down after its last program, and one that starts just then may be turned away."""
    command, environment = other_platforms.under_wine(program)
    host = Host([*command, "--local"], "Wine", "Check that it runs 64-bit programs.", environment)
    try:
        with host.starting():
            host.hear_greeting()
    except SetupError:
        if attempts == 1 or host.process.returncode < 0:
            raise
        time.sleep(5 * _TICK)
        return _start_under_wine(program, attempts - 1)
    return host


def start_through(launcher: Sequence[str], choose: Callable[[Sequence[str]], str]) -> Host:
    """`choose` picks one of the platforms that the other machine can run, or raises.

    A launcher that does not end in a host of its own is given `sh` to run, which receives ours.
    """
    has_host = re.search(rf"(^|[/\\ ]){HOST}(\.exe)?[\"']?$", launcher[-1])
    label = f"the launcher `{shlex.join(launcher)}`"
    fix = "Its own messages are on standard error. Check that it works in a terminal, with no password."
    host = Host(launcher if has_host else [*launcher, "sh"], label, fix, None)
    with host.starting():
        if not has_host:
            host.say(_ASK_PLATFORM)
            program = host_program(choose(_platforms(host.hear("cosim-shell")))).read_bytes()
            host.say(_RECEIVE_HOST.format(size=len(program)).encode())
            host.hear("cosim-ready")
            host.say(program)
        host.hear_greeting()
        choose([host.platform])
    return host


def _platforms(uname: str) -> list[str]:
    machine, _, system = uname.lower().partition(" ")
    machine = {"arm64": "aarch64", "amd64": "x86_64", "i686": "x86", "i386": "x86"}.get(machine, machine)
    if system not in ("linux", "darwin") or machine not in ("x86_64", "aarch64", "x86"):
        raise SetupError(
            f"the launcher leads to {uname!r}, to which cosim cannot send its host. "
            f"For Windows, copy {HOST}.exe there from cosim.fmi.write_host, and end the launcher with it."
        )
    platform = f"{machine}-{system}"
    return [platform, other_platforms.LINUX32] if platform == "x86_64-linux" else [platform]
