"""Messages and errors as bytes and headers."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast, get_args, get_origin

import msgspec

from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.contract import Attached
from hotbed_proto.errors import BY_CODE, HotbedError, Invalid

MAX_MESSAGE_BYTES = 512 * 1024
MAX_REPLY_BYTES = 128 * 1024 * 1024
MAX_PAYLOAD_BYTES = MAX_MESSAGE_BYTES - 4096  # the rest is for the headers

CONTRACT_HEADER = "Hotbed-Contract"
REQUEST_ID_HEADER = "Hotbed-Request"
ERROR_HEADER = "Hotbed-Error"
PART_HEADER = "Hotbed-Part"

T = TypeVar("T")

_encode_json = msgspec.json.Encoder().encode


class ErrorBody(msgspec.Struct):
    message: str
    details: dict[str, Any] = {}


def encode(message: object) -> bytes:
    """JSON; bytes as they are; an Attached message as one line of JSON and then its bytes."""
    if isinstance(message, bytes):
        return message
    if isinstance(message, Attached):
        return b"%b\n%b" % (encode(message.message), message.data)
    try:
        return _encode_json(message)
    except UnicodeEncodeError:
        raise Invalid("the text is not valid Unicode") from None
    except RecursionError:
        raise Invalid("the message is nested too deeply") from None


def decode(payload: bytes, kind: type[T]) -> T:
    try:
        return cast(T, _decoder(cast(Any, kind))(payload))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Invalid(what_is_invalid(error)) from None
    except RecursionError:
        raise Invalid("the message is nested too deeply") from None


@cache
def _decoder(kind: Any) -> Callable[[bytes], Any]:
    if kind is bytes:
        return bytes
    if get_origin(kind) is not Attached:
        return msgspec.json.Decoder(kind).decode
    decode_line = _decoder(get_args(kind)[0])

    def decode_attached(payload: bytes) -> Attached[Any]:
        line, _, data = payload.partition(b"\n")
        return Attached(decode_line(line), data)

    return decode_attached


def encode_error(error: HotbedError) -> tuple[bytes, dict[str, str]]:
    message = error.message.encode(errors="replace").decode()
    return encode(ErrorBody(message, error.details)), {ERROR_HEADER: " ".join(error.codes())}


def decode_error(payload: bytes, codes: str) -> HotbedError:
    kind = next((BY_CODE[code] for code in codes.split() if code in BY_CODE), HotbedError)
    body = decode(payload, ErrorBody)
    return kind(body.message, **body.details)
