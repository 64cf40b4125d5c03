"""A multipart form whose file goes on to the files service as it arrives.

Browsers put the file before the fields that say where it belongs, so it waits there as an upload
until the form has ended.
"""

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from urllib.parse import unquote, unquote_to_bytes

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import Request

from hotbed_proto.errors import Invalid, TooLarge
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.text import decode
from hotbed_proto.kit.transfer import Sender

MAX_OTHER_BYTES = 1024 * 1024  # the limit for all parts of a form except its file
MAX_PARTS = 64
STALL_S = 120.0
MIN_BYTES_PER_S = 1024


@dataclass
class Form:
    upload: Sender
    filename: str = ""
    fields: dict[str, str] = field(default_factory=dict)


async def paced(request: Request) -> AsyncIterator[bytes]:
    """Yield the body, and fail if it arrives too slowly. Our own processing time is not counted."""
    chunks, credit_s, clock = request.stream(), STALL_S, asyncio.get_running_loop().time
    while True:
        asked = clock()
        try:
            async with asyncio.timeout(credit_s):
                chunk = await anext(chunks, None)
        except TimeoutError:
            raise Invalid(
                f"The upload stalled for {STALL_S:.0f} s, or came at under {MIN_BYTES_PER_S} "
                "bytes a second; nothing was stored"
            ) from None
        if chunk is None:
            return
        credit_s = min(credit_s - (clock() - asked) + len(chunk) / MIN_BYTES_PER_S, STALL_S)
        yield chunk


@asynccontextmanager
async def receive_body(
    bus: Bus, request: Request, watch: Callable[[bytes], object] = len
) -> AsyncIterator[Sender]:
    """Receive a body that is the file itself. It is dropped unless the block commits it."""
    async with Sender(bus, size_hint=int(request.headers.get("content-length", 0))) as upload:
        async for chunk in paced(request):
            watch(chunk)
            await upload.write(chunk)
        await upload.flush()
        yield upload


@asynccontextmanager
async def receive_form(
    bus: Bus, request: Request, unless: str = "", watch: Callable[[memoryview], object] = len
) -> AsyncIterator[Form]:
    """Read a form with a part named `file`. Its upload is dropped unless the block commits it.

    A form with the field `unless` needs no file.
    """
    kind, options = parse_options_header(request.headers.get("content-type"))
    if kind != b"multipart/form-data" or not options.get(b"boundary"):
        raise Invalid('An upload must be multipart/form-data, with a part named "file"')
    async with Sender(bus, size_hint=int(request.headers.get("content-length", 0))) as upload:
        form = Form(upload)
        try:
            reader = _FormReader(options[b"boundary"], form)
            chunks = paced(request)
            while not reader.ended:
                chunk = await anext(chunks, None)
                if chunk is None:
                    raise Invalid("The upload was cut off before its end; nothing was stored")
                for piece in reader.feed(chunk):
                    watch(piece)
                    await upload.write(piece)
        except FormParserError as error:
            raise Invalid(f"The upload's form is malformed: {error}") from None
        if not form.filename and not (unless and unless in form.fields):
            raise Invalid('The form has no part named "file" with a file name')
        await upload.flush()
        yield form


class _FormReader:
    """Fills in a form's fields, and hands back the pieces of its file."""

    def __init__(self, boundary: bytes, form: Form) -> None:
        self.ended = False
        self._form = form
        self._parts = 0
        self._other_bytes = 0
        self._pieces: list[memoryview] = []
        self._header = bytearray()
        self._disposition = b""
        self._name = ""
        self._value = bytearray()
        self._parser = MultipartParser(
            boundary,
            {
                "on_header_field": self._on_header,
                "on_header_value": self._on_header,
                "on_header_end": self._on_header_end,
                "on_headers_finished": self._on_part_start,
                "on_part_data": self._on_data,
                "on_part_end": self._on_part_end,
                "on_end": self._on_end,
            },
        )

    def feed(self, chunk: bytes) -> list[memoryview]:
        self._parser.write(chunk)
        pieces, self._pieces = self._pieces, []
        self._other_bytes += len(chunk) - sum(map(len, pieces))
        if self._other_bytes > MAX_OTHER_BYTES:
            raise TooLarge(f'Apart from its "file", a form may have {MAX_OTHER_BYTES} bytes')
        return pieces

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def _on_header_end(self) -> None:
        name = b"content-disposition"
        if self._header[: len(name)].lower() == name:
            self._disposition = bytes(self._header[len(name) :])
        self._header.clear()

    def _on_part_start(self) -> None:
        self._parts += 1
        if self._parts > MAX_PARTS:
            raise TooLarge(f"A form may have {MAX_PARTS} parts")
        disposition, self._disposition = self._disposition, b""
        options = parse_options_header(disposition)[1]
        self._name = decode(options.get(b"name", b""))
        if self._name == "file":
            if self._form.filename:
                raise Invalid("An upload takes one file")
            self._form.filename = _filename(disposition, options.get(b"filename", b""))
            if not self._form.filename:
                raise Invalid('The part named "file" has no file name')

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        if self._name == "file":
            self._pieces.append(memoryview(data)[start:end])
        else:
            self._value += data[start:end]

    def _on_part_end(self) -> None:
        if self._name != "file":
            self._form.fields[self._name] = decode(bytes(self._value))
        self._value.clear()

    def _on_end(self) -> None:
        self.ended = True


def _filename(disposition: bytes, plain: bytes) -> str:
    # .NET and older Python clients give a name that is not ASCII in the form of RFC 5987.
    if extended := re.search(rb";\s*filename\*=[\w-]*'[\w-]*'([^;\s\"]+)\s*(;|\Z)", disposition):
        return decode(unquote_to_bytes(extended[1]))
    # Browsers and curl escape just these three, and leave "%" as it is.
    return re.sub("%22|%0D|%0A", lambda escape: unquote(escape[0]), decode(plain))
