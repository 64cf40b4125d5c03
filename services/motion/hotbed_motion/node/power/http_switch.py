"""A switch that is controlled over HTTP, with templates like those of Moonraker's `http` type."""

import base64
import http.client
import json
import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

from jinja2 import TemplateSyntaxError
from jinja2.sandbox import SandboxedEnvironment

from hotbed_motion.node.settings import HttpSwitchSettings
from hotbed_proto._plain_errors import why_unreachable
from hotbed_proto.errors import CommandFailed, Invalid

TIMEOUT_S = 5.0
MAX_BODY_BYTES = 1024 * 1024
CONNECTIONS = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Response:
    """What a template sees of an answer."""

    status_code: int
    headers: dict[str, str]
    content: bytes

    @property
    def text(self) -> str:
        return self.content.decode(errors="replace")

    def json(self) -> Any:
        return json.loads(self.content)

    def has_error(self) -> bool:
        return not 200 <= self.status_code < 300

    def raise_for_status(self, message: str | None = None) -> None:
        if self.has_error():
            raise CommandFailed(message or f"it answered with HTTP status {self.status_code}")


class Request:
    """A template's `http_request`."""

    def __init__(self, url: str) -> None:
        self._first_url = url
        self._response: Response | None = None
        self.reset()

    def reset(self) -> None:
        self._method, self._url = "GET", self._first_url
        self._headers: dict[str, str] = {}
        self._body: bytes | None = None

    def set_method(self, method: str) -> None:
        self._method = method.upper()

    def set_url(self, url: str) -> None:
        self._url = url

    def add_header(self, name: str, value: str) -> None:
        self._headers[name] = value

    def set_headers(self, headers: Mapping[str, str]) -> None:
        self._headers = dict(headers)

    def set_body(self, body: object) -> None:
        if not isinstance(body, str):
            self._headers["Content-Type"] = "application/json"
        self._body = (body if isinstance(body, str) else json.dumps(body)).encode()

    def last_response(self) -> Response | None:
        return self._response

    def send(self) -> Response:
        url, headers = urlsplit(self._url), dict(self._headers)
        if url.scheme not in CONNECTIONS or not url.hostname:
            raise CommandFailed("its address is not an http or https one")
        if url.username:
            login = f"{unquote(url.username)}:{unquote(url.password or '')}"
            headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        connection = CONNECTIONS[url.scheme](url.netloc.rpartition("@")[2], timeout=TIMEOUT_S)
        try:
            target = (url.path or "/") + (f"?{url.query}" if url.query else "")
            connection.request(self._method, target, self._body, headers)
            answer = connection.getresponse()
            content = answer.read(MAX_BODY_BYTES)
        except (OSError, ValueError, http.client.HTTPException) as error:
            # Some of these quote the address or a header, and so perhaps a password.
            raise CommandFailed(f"it could not be reached: {why_unreachable(error)}") from None
        finally:
            connection.close()
        self._response = Response(answer.status, dict(answer.headers), content)
        return self._response


class HttpSwitch:
    def __init__(self, name: str, settings: HttpSwitchSettings) -> None:
        self._urls = {"on": settings.on_url, "off": settings.off_url, "status": settings.status_url}
        environment = SandboxedEnvironment("{%", "%}", "{", "}", extensions=["jinja2.ext.do"])
        request = settings.request_template or "{% do http_request.send().raise_for_status() %}"
        try:
            self._request = environment.from_string(request)
            self._response = environment.from_string(settings.response_template)
        except TemplateSyntaxError as error:
            raise Invalid(f"a template of the power device {name} is invalid: {error}") from None

    def send(self, command: str) -> bool:
        """Send `on`, `off` or `status`, and say whether the switch is then on. It blocks."""
        context = {
            "command": command,
            "urls": self._urls,
            "http_request": Request(self._urls[command]),
            "async_sleep": time.sleep,
            "log_debug": log.debug,
        }
        try:
            self._request.render(context)
            state = self._response.render(context).strip().lower()
        except CommandFailed:
            raise
        except Exception as error:  # a template can raise anything on an answer it didn't expect
            raise CommandFailed(f"its template failed: {error}") from None
        if state not in ("on", "off"):
            raise CommandFailed(f'its response_template gave {state[:40]!r}, not "on" or "off"')
        return state == "on"
