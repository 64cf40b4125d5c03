"""Speaks Spoolman's REST API. Its errors never quote the address, which may hold a password."""

import asyncio
import logging
import re
import ssl
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import httpx
import msgspec

from hotbed_proto._links import SpoolmanAnswer
from hotbed_proto._plain_errors import why_unreachable
from hotbed_proto.errors import Invalid, NotFound, OutcomeUnknown, Unavailable

TIMEOUT_S = 30.0
CONNECT_S = 5.0
MAX_ANSWER_BYTES = 16 * 1024 * 1024
PASSED_HEADERS = ("Content-Type", "Date", "X-Total-Count")


class SpoolmanClient:
    """Unavailable means that a request had no effect, and OutcomeUnknown that it may have."""

    def __init__(self, server: str) -> None:
        for name in ("httpx", "httpcore"):  # they log each address
            logging.getLogger(name).setLevel(logging.WARNING)
        try:
            url = httpx.URL(server if "://" in server else f"http://{server}")
        except httpx.InvalidURL:
            url = httpx.URL()
        if not url.host or url.query or url.fragment or not 0 < (url.port or 80) < 65536:
            raise Invalid("`server` is not an address such as http://192.168.0.12:7912")
        self.public_url = str(url.copy_with(userinfo=b"")).rstrip("/")
        self._http = httpx.AsyncClient(
            auth=(url.username, url.password) if url.username else None,
            headers={"Accept-Encoding": "identity"},
            timeout=httpx.Timeout(None, connect=CONNECT_S, pool=CONNECT_S),
            # A kept connection may die just as a report is sent, and leave its fate in doubt.
            limits=httpx.Limits(max_connections=20, max_keepalive_connections=0),
            trust_env=False,
            verify=ssl.create_default_context(),
        )

    async def close(self) -> None:
        await self._http.aclose()

    async def check_health(self) -> None:
        answer = await self.request("GET", "/v1/health", timeout_s=CONNECT_S)
        if answer.status != 200 or _field(answer, "status") != "healthy":
            raise Unavailable(f"the server does not answer as Spoolman (status {answer.status})")

    async def used_mm(self, spool: int) -> float:
        answer = await self.request("GET", f"/v1/spool/{spool}")
        # The 404 of a proxy, or of a path that is wrong, has no such message.
        if answer.status == 404 and re.search(rf"\b{spool}\b", str(_field(answer, "message"))):
            raise NotFound(f"Spoolman has no spool {spool}")
        if answer.status != 200 or not isinstance(mm := _field(answer, "used_length"), int | float):
            raise Unavailable(f"Spoolman did not describe spool {spool} (status {answer.status})")
        return mm

    async def use(self, spool: int, mm: float) -> None:
        answer = await self.request("PUT", f"/v1/spool/{spool}/use", body={"use_length": mm})
        if 300 <= answer.status < 500:
            raise Unavailable(f"Spoolman refused the use of spool {spool} (status {answer.status})")
        if answer.status != 200 or _field(answer, "id") != spool:
            raise OutcomeUnknown(f"Spoolman did not confirm a report (status {answer.status})")

    async def request(
        self, verb: str, path: str, query: str = "", body: Any = None, timeout_s: float = 0.0
    ) -> SpoolmanAnswer:
        if not re.fullmatch(r"/v1/[^\\#]*", path) or ".." in unquote(path).split("/"):
            raise Invalid("a path of Spoolman's starts with /v1/, and stays below that")
        url = f"{self.public_url}/api{path}" + (f"?{query}" if query else "")
        try:
            async with (
                asyncio.timeout(timeout_s or TIMEOUT_S),
                self._http.stream(verb, url, json=body) as response,
            ):
                content = await _read(response)
        except httpx.InvalidURL:
            raise Invalid("the path or the query has characters that a URL cannot hold") from None
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout) as error:
            raise Unavailable(f"Spoolman cannot be reached: {why_unreachable(error)}") from None
        except (httpx.HTTPError, TimeoutError) as error:
            failure = Unavailable if verb == "GET" else OutcomeUnknown
            raise failure(f"Spoolman gave no whole answer: {why_unreachable(error)}") from None
        headers = {
            name: response.headers[name] for name in PASSED_HEADERS if name in response.headers
        }
        with suppress(ValueError, RecursionError):
            return SpoolmanAnswer(response.status_code, msgspec.json.decode(content), headers)
        return SpoolmanAnswer(response.status_code, None, headers)


async def _read(response: httpx.Response) -> bytearray:
    content = bytearray()
    async for chunk in response.aiter_raw():
        content += chunk
        if len(content) > MAX_ANSWER_BYTES:
            raise OutcomeUnknown(f"Spoolman's answer is over {MAX_ANSWER_BYTES} bytes")
    return content


def _field(answer: SpoolmanAnswer, name: str) -> object:
    return answer.body.get(name) if isinstance(answer.body, dict) else None
