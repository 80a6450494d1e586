"""Serves the page on loopback, to those who have its token and come from the page itself."""

import base64
import hashlib
import hmac
import json
import logging
import os
import re
import secrets
import socketserver
import threading
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs

from cosim.base.errors import SetupError
from cosim.panel.board import Board
from cosim.results.writing import plain

log = logging.getLogger("cosim.panel")

_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?")  # any port, since a tunnel may have its own
_LONGEST_BODY = 65_536
_LONGEST_WAIT_S = 0.12  # for a step to end; a paced run looks in more often than that while it waits
_REQUESTS = ("/change", "/trends", "/pause", "/resume")
_JSON = "application/json"


class Server(socketserver.ThreadingTCPServer):
    """It has its port from the start, and answers once `serve` is called."""

    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # on Windows it would take a port from a live server
    request_queue_size = 32
    board: Board
    catalogue: str

    def __init__(self, port: int) -> None:
        self.token = secrets.token_urlsafe(24)
        self.page, self.policy = _page()
        self.is_watched = False
        self._thread = threading.Thread(
            target=self.serve_forever, args=[0.1], name="cosim-panel", daemon=True
        )
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise SetupError(
                f"The live panel cannot listen on port {port}: {error.strerror}. Choose another port."
            ) from None

    @property
    def address(self) -> str:
        return f"http://127.0.0.1:{self.server_address[1]}/?token={self.token}"

    def serve(self, board: Board, catalogue: Mapping[str, Any]) -> None:
        self.board, self.catalogue = board, json.dumps(plain(catalogue))
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self.shutdown()
        self.server_close()

    def process_request(self, request: Any, client_address: Any) -> None:
        """Begin just after a step, so as not to hold the interpreter when the next one is due."""
        if self.board.status == "running":
            self.board.has_time.clear()
            self.board.has_time.wait(_LONGEST_WAIT_S)
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("A request to the live panel failed.", exc_info=True)  # as when a tab is closed


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 60

    def do_GET(self) -> None:
        path, query = self._target()
        if not self._is_admitted(query, is_page=path == "/"):
            return
        board = self.server.board
        if path == "/":
            self._answer(HTTPStatus.OK, self.server.page, "text/html")
        elif path == "/catalogue":
            self._answer(HTTPStatus.OK, self.server.catalogue, _JSON)
        elif path == "/state" and re.fullmatch("[0-9]{1,15}", after := query.get("after", "0")):
            self.server.is_watched, has_ended = True, board.status not in ("running", "paused")
            self._answer(HTTPStatus.OK, board.state(int(after)), _JSON)
            if has_ended:
                board.told_the_end.set()
        else:
            self._answer(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        path, query = self._target()
        length = self.headers.get("Content-Length", "0")
        if not re.fullmatch("[0-9]{1,9}", length) or int(length) > _LONGEST_BODY:
            self._answer(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "The request is too long.")
            return
        body = self.rfile.read(int(length))  # first, or a refusal may be lost when the connection is reset
        if not self._is_admitted(query, is_page=False):
            return
        if path not in _REQUESTS:
            self._answer(HTTPStatus.NOT_FOUND, "There is no such request.")
            return
        try:
            self.server.board.ask(path[1:], _object_in(body))
        except SetupError as error:
            self._answer(HTTPStatus.UNPROCESSABLE_ENTITY, str(error))
        else:
            self._answer(HTTPStatus.ACCEPTED, "")

    def log_message(self, format: str, *args: Any) -> None:
        pass  # its lines would hold the token

    def _target(self) -> tuple[str, dict[str, str]]:
        path, _, query = self.path.partition("?")
        return path, {key: values[0] for key, values in parse_qs(query).items()}

    def _is_admitted(self, query: Mapping[str, str], is_page: bool) -> bool:
        """A link on another site, such as a notebook's, may open the page, but can do nothing else."""
        host, site = self.headers.get("Host", ""), self.headers.get("Sec-Fetch-Site", "none")
        is_link = is_page and self.headers.get("Sec-Fetch-Dest") == "document"
        if (
            not _HOST.fullmatch(host)
            or self.headers.get("Origin", f"http://{host}") != f"http://{host}"
            or not (site in ("same-origin", "none") or is_link)
        ):
            refusal = "The panel answers only its own page, on 127.0.0.1 or localhost."
        elif not hmac.compare_digest(query.get("token", "").encode(), self.server.token.encode()):
            refusal = "Open the whole address that this run printed, with its token."
        else:
            return True
        self._answer(HTTPStatus.FORBIDDEN, refusal)
        return False

    def _answer(self, status: HTTPStatus, text: str, kind: str = "text/plain") -> None:
        body = text.encode(errors="replace")
        self.send_response(status)
        for name, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": self.server.policy,
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def _object_in(body: bytes) -> dict[str, Any]:
    try:
        given = json.loads(body or b"{}")
        json.dumps(given, ensure_ascii=False).encode()  # half a surrogate pair could not be recorded
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise SetupError("The request must be a JSON object.")
    return given


def _page() -> tuple[str, str]:
    """The page, which holds none of the user's text, and a policy that lets it load nothing else."""
    page, style, *scripts = (
        files("cosim.panel").joinpath(name).read_text(encoding="utf-8")
        for name in ("page.html", "page.css", "trends.js", "page.js")
    )
    script = "\n".join(scripts)
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (style, script)
    )
    policy = (
        f"default-src 'none'; style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}'; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    return page.replace("/* style */", style).replace("/* script */", script), policy
