"""Pictures out of what a camera sends. No I/O."""

import re

from hotbed_proto.errors import Unavailable

MAX_PICTURE_BYTES = 8 * 1024 * 1024

_SIGNATURES = {
    "image/jpeg": re.compile(rb"\xff\xd8\xff"),
    "image/png": re.compile(rb"\x89PNG\r\n\x1a\n"),
    "image/gif": re.compile(rb"GIF8[79]a"),
    "image/webp": re.compile(rb"RIFF....WEBP", re.DOTALL),
}
_HEAD_END = re.compile(rb"\r?\n\r?\n")
_LENGTH = re.compile(rb"(?im)^content-length:[ \t]*(\d{1,12})")


def picture_type(data: bytes) -> str:
    """Detect the type from the content, not the camera's header, so that no script is passed on."""
    for media_type, signature in _SIGNATURES.items():
        if signature.match(data):
            return media_type
    raise Unavailable("The camera sent something other than a JPEG, PNG, GIF or WebP picture")


def check_size(size: int) -> None:
    if size > MAX_PICTURE_BYTES:
        raise Unavailable(f"The camera sent a picture of over {MAX_PICTURE_BYTES} bytes")


class Splitter:
    """Cuts a `multipart/x-mixed-replace` body into its parts.

    A strict multipart parser won't do: cameras disagree on the dashes before a boundary and on the
    line ends, and a part that states its length should not wait for the next one to begin.
    """

    def __init__(self, boundary: bytes) -> None:
        self._boundary = boundary.strip(b"-")
        self._held = bytearray()
        if not self._boundary:
            raise Unavailable("The camera's stream names no boundary between its pictures")

    def feed(self, chunk: bytes) -> list[bytes]:
        self._held += chunk
        parts = list(iter(self._take_part, None))
        check_size(len(self._held))
        return parts

    def _take_part(self) -> bytes | None:
        held = self._held
        start = held.find(self._boundary)
        head = _HEAD_END.search(held, start) if start >= 0 else None
        if head is None:
            return None
        if length := _LENGTH.search(held, start, head.end()):
            end = head.end() + int(length[1])
            if end > len(held):
                return None
            part = held[head.end() : end]
        elif (end := held.find(self._boundary, head.end())) >= 0:
            part = held[head.end() : end].rstrip(b"-").removesuffix(b"\n").removesuffix(b"\r")
        else:
            return None
        del held[:end]
        return bytes(part)
