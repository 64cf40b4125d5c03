"""HTTP for a `Remote`: with limits, a pinned certificate, and the errors of `_faults`."""

import asyncio
import errno
import os
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import aiohttp
import msgspec
from yarl import URL

from hotbed_motion.drivers.network._faults import (
    CardFull,
    NoAnswer,
    RemoteError,
    Unreachable,
    UploadCut,
    WrongKey,
    WrongKind,
)
from hotbed_motion.drivers.network._lookup import Resolver
from hotbed_motion.drivers.network._remote import Access, Progress

CONNECT_S = 5.0
ANSWER_S = 10.0
STALL_S = 30.0  # an upload that makes no progress for so long is cut
STORING_S = 300.0  # for the answer to an upload: a printer may first scan the file
MAX_ANSWER_BYTES = 8 << 20
PIECE_BYTES = 128 << 10

T = TypeVar("T")


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes
    headers: Mapping[str, str]

    def json(self, kind: type[T]) -> T:
        try:
            text = self.body.decode(errors="replace")  # a file's name may be in any encoding
            with suppress(msgspec.ValidationError):
                return msgspec.json.decode(text, type=kind, strict=False)
            return understood(msgspec.json.decode(text), kind)
        except (msgspec.DecodeError, RecursionError) as error:
            raise WrongKind(f"The printer's answer can't be understood ({error})") from None

    @property
    def text(self) -> str:
        """The start of the body, on one line, for a message."""
        return " ".join(self.body[:300].decode(errors="replace").split())


def understood(value: Any, kind: type[T]) -> T:
    """A field that is null where `kind` has no None counts as left out."""
    with suppress(msgspec.ValidationError):
        return msgspec.convert(value, kind, strict=False)
    try:
        return msgspec.convert(_without_nulls(value), kind, strict=False)
    except (msgspec.ValidationError, RecursionError) as error:
        raise WrongKind(f"The printer's answer can't be understood ({error})") from None


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return list(map(_without_nulls, value)) if isinstance(value, list) else value


@cache
def unverified_tls() -> ssl.SSLContext:
    """Printers sign their own certificates, so `Access.check_certificate` judges them."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def unreachable(address: str, error: BaseException) -> Unreachable:
    """Words the failure of a connection, of any protocol."""
    if isinstance(error, socket.gaierror):
        why = "its name is not known"
    elif isinstance(error, ssl.SSLError):
        why = f"it does not speak TLS ({error.reason})"
    elif isinstance(error, TimeoutError):
        why = "it does not answer; is it switched off?"
    elif (number := getattr(error, "errno", None)) == errno.ECONNREFUSED:
        why = "the connection was refused; is it switched on, and is the port right?"
    else:
        why = f"{os.strerror(number) if number else 'the connection failed'}; is it switched off?"
    return Unreachable(f"Cannot reach the printer at {address}: {why}")


class _Pin(aiohttp.Fingerprint):
    """aiohttp asks it after the handshake, and before it sends a request."""

    def __init__(self, access: Access) -> None:
        super().__init__(bytes(32))
        self._access = access

    def check(self, transport: asyncio.Transport) -> None:
        if tls := transport.get_extra_info("ssl_object"):
            try:
                self._access.check_certificate(tls.getpeercert(binary_form=True))
            except RemoteError:
                transport.abort()
                raise


class Http:
    """Make it on the running loop. It follows no redirect, since the key would go along."""

    def __init__(
        self,
        access: Access,
        headers: Mapping[str, str] | None = None,
        middlewares: Sequence[aiohttp.ClientMiddlewareType] = (),
    ) -> None:
        self._address = access.address
        self.session = aiohttp.ClientSession(
            # With a limit, scripts that wait for heat would hold up an emergency stop.
            connector=aiohttp.TCPConnector(ssl=_Pin(access), limit=0, resolver=Resolver()),
            headers=headers,
            middlewares=(self._only_to_the_printer, *middlewares),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(connect=CONNECT_S),
        )
        # aiohttp repeats a GET or a PUT whose connection broke, and those start prints too.
        self.session._retry_connection = False

    async def close(self) -> None:
        await self.session.close()

    async def _only_to_the_printer(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        """aiohttp can't be told to follow no redirect of a websocket."""
        if request.url.origin() != self.url("/").origin():
            raise WrongKind(f"What answers at {self._address} redirects to another server")
        return await send(request)

    def url(self, path: str) -> URL:
        """The path must be quoted already, as by `urllib.parse.quote`."""
        return URL(f"{URL(self._address)}".rstrip("/") + path, encoded=True)

    async def ask(
        self, method: str, path: str, *, timeout_s: float | None = ANSWER_S, **request: Any
    ) -> Answer:
        """Gives any answer but 401, which is `WrongKey`. The rest is as for aiohttp's `request`."""
        if self.session.closed:  # the link has given up on it, in the middle of a command
            raise Unreachable(f"The connection to the printer at {self._address} was lost")
        with self.faults():
            async with (
                asyncio.timeout(timeout_s),
                self.session.request(
                    method, self.url(path), allow_redirects=False, **request
                ) as response,
            ):
                body = bytearray()
                async for piece in response.content.iter_any():
                    body += piece
                    if len(body) > MAX_ANSWER_BYTES:
                        raise WrongKind(f"The printer's answer is over {MAX_ANSWER_BYTES} bytes")
        if response.status == 401:
            raise self.wrong_key()
        return Answer(response.status, bytes(body), response.headers)

    async def call(self, method: str, path: str, **request: Any) -> Answer:
        """As `ask`, but any status from 300 on is an error."""
        return self.accept(await self.ask(method, path, **request))

    def accept(self, answer: Answer) -> Answer:
        if answer.status == 403:
            raise self.wrong_key()
        if answer.status in (413, 507):
            raise CardFull(f"The printer has no room for the file ({answer.text})")
        if answer.status in (502, 504):  # from a proxy, which may have passed the request on
            raise NoAnswer(f"The server at {self._address} can't reach the printer behind it")
        if answer.status >= 300:
            raise RemoteError(f"The printer answered with status {answer.status}: {answer.text}")
        return answer

    async def upload(
        self,
        method: str,
        path: str,
        file: Path,
        progress: Progress,
        *,
        form: Mapping[str, str] | None = None,
        filename: str = "",
        headers: Mapping[str, str] | None = None,
        **request: Any,
    ) -> Answer:
        """As `ask`. The file is the body, or with `form` its last field, which is named `file`."""
        size = (await asyncio.to_thread(file.stat)).st_size
        body = _FileBody(file, size, *_around_file(form, filename))
        headers = {"Content-Type": body.content_type, **(headers or {})}
        try:
            async with asyncio.timeout(STALL_S) as patience:

                def note(sent: int) -> None:
                    if not patience.expired():
                        wait_s = STALL_S if sent < size else STORING_S
                        patience.reschedule(asyncio.get_running_loop().time() + wait_s)
                    progress(sent, size)

                body.note = note
                return await self.ask(
                    method, path, timeout_s=None, data=body, headers=headers, **request
                )
        except (NoAnswer, TimeoutError):
            raise UploadCut(f"The upload was cut off after {body.sent} of {size} bytes") from None

    def wrong_key(self) -> WrongKey:
        return WrongKey(f"The printer at {self._address} refuses the key: it is wrong or missing")

    @contextmanager
    def faults(self) -> Iterator[None]:
        """Wraps any other use of `session`. aiohttp's own words may quote a URL with the key."""
        try:
            yield
        except aiohttp.ClientConnectorError as error:
            raise unreachable(self._address, error.os_error) from None
        except aiohttp.ConnectionTimeoutError as error:
            raise unreachable(self._address, error) from None
        except aiohttp.ClientResponseError as error:
            if error.status in (401, 403):
                raise self.wrong_key() from None
            raise WrongKind(f"What answers at {self._address} is not such a printer") from None
        except TimeoutError:
            raise NoAnswer(f"The printer at {self._address} does not answer") from None
        except (aiohttp.ClientError, OSError):
            raise NoAnswer(f"The connection to the printer at {self._address} broke") from None


def _around_file(form: Mapping[str, str] | None, filename: str) -> tuple[bytes, bytes, str]:
    """What goes before and after the file, and the type of the whole."""
    if form is None:
        return b"", b"", "application/octet-stream"
    boundary = os.urandom(16).hex()
    opening = f"--{boundary}\r\nContent-Disposition: form-data; name="
    name = filename.translate({ord(each): "_" for each in '"\\\r\n'})
    head = "".join(f'{opening}"{key}"\r\n\r\n{value}\r\n' for key, value in form.items())
    head += f'{opening}"file"; filename="{name}"\r\nContent-Type: application/octet-stream\r\n\r\n'
    tail = f"\r\n--{boundary}--\r\n"
    return head.encode(), tail.encode(), f"multipart/form-data; boundary={boundary}"


class _FileBody(aiohttp.Payload):
    """It has a length, which printers need, and can be sent again after a digest's challenge."""

    _autoclose = True

    def __init__(self, file: Path, size: int, head: bytes, tail: bytes, content_type: str) -> None:
        super().__init__(file, content_type=content_type)
        self.sent = 0
        self.note: Callable[[int], None] = lambda sent: None
        self._file, self._head, self._tail = file, head, tail
        self._size = len(head) + size + len(tail)

    async def _pieces(self) -> AsyncIterator[bytes]:
        with await asyncio.to_thread(self._file.open, "rb") as file:
            while piece := await asyncio.to_thread(file.read, PIECE_BYTES):
                yield piece

    async def write(self, writer: aiohttp.abc.AbstractStreamWriter) -> None:
        self.sent = 0
        await writer.write(self._head)
        async for piece in self._pieces():
            await writer.write(piece)
            self.sent += len(piece)
            self.note(self.sent)
        await writer.write(self._tail)

    def decode(self, encoding: str = "utf-8", errors: str = "strict") -> str:
        raise TypeError("a file is not read into memory")
