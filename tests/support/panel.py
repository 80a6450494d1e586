"""Working the live panel of a run, as its page does."""

import json
import logging
import queue
import threading
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from types import SimpleNamespace
from urllib.parse import urlsplit

from cosim import Model, Output
from tests.support.waiting import PATIENCE, until


class Remote:
    """Give it as `live=`, and it learns the panel's address."""

    def __init__(self, at_start=lambda remote: None):
        self._at_start = at_start

    def __call__(self, address):
        self.address, self._parts = address, urlsplit(address)
        self._at_start(self)

    def request(self, method, path, body=None, query=None, **headers):
        connection = HTTPConnection("127.0.0.1", self._parts.port, timeout=PATIENCE)
        try:
            query = self._parts.query if query is None else query
            headers = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request(method, f"{path}?{query}", body, headers)
            answer = connection.getresponse()
            return SimpleNamespace(status=answer.status, text=answer.read().decode(), headers=answer.headers)
        finally:
            connection.close()

    def post(self, what, **given):
        """The reason for a refusal, or nothing."""
        return self.request("POST", f"/{what}", json.dumps(given)).text

    def change(self, target, action, value=None, **more):
        return self.post("change", target=target, action=action, value=value, **more)

    def state(self):
        return json.loads(self.request("GET", "/state").text)

    def state_when(self, condition):
        return until(lambda: condition(state := self.state()) and state)


class Operator(Model):
    """Gives `operating` its turn in each step, so that no test depends on when a request arrives."""

    sampled = True
    y: float = Output(0.0)

    def step(self, t, dt):
        logging.getLogger("operator").debug(round(t, 6))


@contextmanager
def operating(script):
    """Calls the functions that `script` holds for each time. A resumed run would notice them in the model."""
    logger = logging.getLogger("operator")

    def act(record):
        for action in script.get(record.msg, ()):
            action()

    logger.setLevel(logging.DEBUG)
    logger.addFilter(act)
    try:
        yield
    finally:
        logger.removeFilter(act)


@contextmanager
def paused(run, **options):
    """A run on another thread, paused before its first step. Afterwards `remote.result` is what it gave."""
    started, outcome = queue.Queue(), {}
    remote = Remote(lambda remote: started.put(remote.post("pause")))

    def work():
        try:
            outcome["result"] = run(live=remote, **options)
        except BaseException as error:
            outcome["error"] = error
            started.put("failed")

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    assert not started.get(timeout=PATIENCE), outcome
    remote.state_when(lambda state: state["status"] == "paused")
    try:
        yield remote
    finally:

        def resumed_to_the_end():
            with suppress(OSError, HTTPException):
                remote.post("resume")
            return not thread.is_alive()

        until(resumed_to_the_end)
    if "error" in outcome:
        raise outcome["error"]
    remote.result = outcome["result"]
