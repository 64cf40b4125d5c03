"""Asks Obico's detection service about a picture, which the service fetches by its address."""

import http.client
from contextlib import closing, suppress
from typing import Annotated, Any
from urllib.parse import urlencode, urlsplit

import msgspec
from msgspec import Meta, Struct

from hotbed_farm.webhooks import CONNECTIONS
from hotbed_proto._plain_errors import why_unreachable
from hotbed_proto.errors import Invalid, Unavailable

TIMEOUT_S = 30.0
MAX_ANSWER_BYTES = 2**20


class _Answer(Struct):
    # a label, a confidence and a box
    detections: list[tuple[str, Annotated[float, Meta(ge=0, le=1)], Any]]


def check_address(field: str, address: str) -> str:
    """Returns it without a closing slash, and without the path of the call, if that was given."""
    with suppress(ValueError):
        url = urlsplit(address)
        is_plain = address.isascii() and address.isprintable() and not set(address) & set(" @?#")
        if url.scheme in CONNECTIONS and url.hostname and url.port != 0 and is_plain:
            return f"{url.scheme}://{url.netloc}{url.path.rstrip('/').removesuffix('/p')}"
    raise Invalid(f"`{field}` is not an address such as http://192.168.0.12:3333")


def score(address: str, token: str, picture_url: str) -> float:
    """The sum of its confidences in all the failures that it finds. It blocks."""
    url, headers = urlsplit(address), {"Authorization": f"Bearer {token}"} if token else {}
    try:
        with closing(CONNECTIONS[url.scheme](url.netloc, timeout=TIMEOUT_S)) as connection:
            connection.request(
                "GET", f"{url.path}/p/?{urlencode({'img': picture_url})}", None, headers
            )
            response = connection.getresponse()
            status, body = response.status, response.read(MAX_ANSWER_BYTES)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise Unavailable(f"the service cannot be reached ({why_unreachable(error)})") from None
    if status == 401:
        raise Unavailable("the service refuses the token")
    if status == 400:  # its answer has no detections, which must not pass for a good print
        site = urlsplit(picture_url).netloc
        raise Unavailable(f"the service could not fetch or read a picture from hotbed at {site}")
    with suppress(msgspec.DecodeError, RecursionError):
        if status == 200:
            return sum(found[1] for found in msgspec.json.decode(body, type=_Answer).detections)
    raise Unavailable(f"the address does not answer as Obico's detection service (status {status})")
