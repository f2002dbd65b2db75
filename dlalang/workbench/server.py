"""The HTTP side of the workbench. It compiles and runs code, so it answers only its own page on this machine."""

import json
import os
import re
import secrets
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

from dlalang import fence, limits
from dlalang.errors import Error, InputError
from dlalang.report import page
from dlalang.workbench.actions import Actions, constants
from dlalang.workbench.folder import ConflictError, Folder

_PAGE = Path(__file__).with_name("page")
_SCRIPTS = ("shell.js", "experiments.js", "results.js", "editor.js", "stepper.js", "algorithms.js", "main.js")
_LOCAL = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
"""With any port, since ssh may forward another."""
_LONGEST_BODY = 8 * limits.SOURCE_BYTES
_POLICY = (
    "default-src 'none'; script-src 'nonce-{0}'; style-src 'nonce-{0}'; connect-src 'self'; img-src data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_STATUSES: dict[type, HTTPStatus] = {fence.OutsideError: HTTPStatus.FORBIDDEN, ConflictError: HTTPStatus.CONFLICT}


class Server(ThreadingHTTPServer):
    def __init__(self, root: Path, port: int) -> None:
        """The process moves into the folder, and is confined to it."""
        self.folder, self.token = Folder(root), secrets.token_urlsafe(24)
        self.actions = Actions(self.folder)
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on port {port}: {error}; choose another --port") from None
        os.chdir(self.folder.root)
        fence.confine(self.folder.root)

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_port}/?token={self.token}"


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self._admits(parse_qs(query).get("token", [""])[0]):
            return
        if path != "/":
            self._fail(HTTPStatus.NOT_FOUND, "there is only one page")
            return
        scripts, styles = (*page.SCRIPTS, *(_PAGE / name for name in _SCRIPTS)), (*page.STYLES, _PAGE / "style.css")
        nonce = secrets.token_urlsafe(16)
        text = page.filled(_PAGE / "index.html", constants(self.server.folder), scripts, styles, nonce=nonce)
        self._send(HTTPStatus.OK, text, "text/html", nonce)

    def do_POST(self) -> None:
        if not self._admits(self.headers.get("Authorization", "").removeprefix("Bearer ")):
            return
        name = self.path.removeprefix("/api/")
        if name.startswith("_") or name not in vars(Actions):
            self._fail(HTTPStatus.NOT_FOUND, "there is no such request")
            return
        try:
            answer = json.dumps(getattr(self.server.actions, name)(**self._fields()), allow_nan=False)
        except (Error, OSError) as error:
            self._fail(_STATUSES.get(type(error), HTTPStatus.BAD_REQUEST), str(error))
        except (TypeError, ValueError, LookupError, AttributeError, RecursionError) as error:
            self._fail(HTTPStatus.BAD_REQUEST, f"the request '{name}' is malformed: {error}")
        else:
            self._send(HTTPStatus.OK, answer, "application/json")

    def _fields(self) -> Any:
        if not 0 <= (length := int(self.headers.get("Content-Length", 0))) <= _LONGEST_BODY:
            raise InputError(f"the request is longer than the limit of {_LONGEST_BODY:,} bytes")
        return json.loads(self.rfile.read(length) or "{}")

    def _admits(self, token: str) -> bool:
        host = self.headers.get("Host", "")
        if not _LOCAL.fullmatch(host):
            refusal = "the workbench answers only to 127.0.0.1 and localhost"
        elif self.headers.get("Origin", f"http://{host}") != f"http://{host}":
            refusal = "the workbench answers only its own page"
        elif not secrets.compare_digest(token.encode(), self.server.token.encode()):
            refusal = "the token is missing or wrong: open the address that 'dlac serve' has printed"
        else:
            return True
        self._fail(HTTPStatus.FORBIDDEN, refusal)
        return False

    def _fail(self, status: HTTPStatus, message: str) -> None:
        self._send(status, message, "text/plain")

    def _send(self, status: HTTPStatus, text: str, kind: str, nonce: str = "none") -> None:
        body = text.encode(errors="replace")
        headers = {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": _POLICY.format(nonce),
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A log would hold the token."""
