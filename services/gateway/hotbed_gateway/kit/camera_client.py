"""Reads a camera over HTTP."""

import asyncio
import ssl
from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import cache

import httpx
from python_multipart.multipart import parse_options_header

from hotbed_gateway.kit.mjpeg import Splitter, check_size
from hotbed_proto.errors import Unavailable

SNAPSHOT_EVERY_S = 0.2


async def pictures(address: str) -> AsyncGenerator[bytes, None]:
    """Yield a stream's pictures as they arrive. An address that serves one picture is polled."""
    try:
        async with aclosing(_read(address)) as read:
            async for picture in read:
                yield picture
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        # The error's text is left out: it may quote the address, which may contain a password.
        raise Unavailable(f"The camera could not be read ({type(error).__name__})") from None


async def _read(address: str) -> AsyncGenerator[bytes, None]:
    headers = {"Accept-Encoding": "identity"}
    client = httpx.AsyncClient(headers=headers, timeout=None, trust_env=False, verify=_trust())
    async with client:
        while True:
            async with client.stream("GET", address, follow_redirects=False) as response:
                _check_status(response)
                kind, options = parse_options_header(response.headers.get("content-type"))
                if kind.lower() == b"multipart/x-mixed-replace":
                    splitter = Splitter(options.get(b"boundary", b""))
                    async for chunk in response.aiter_raw():
                        for part in splitter.feed(chunk)[-1:]:
                            yield part
                else:
                    yield await _whole_body(response)
            await asyncio.sleep(SNAPSHOT_EVERY_S)


def _check_status(response: httpx.Response) -> None:
    if response.is_redirect:
        raise Unavailable("The camera redirects, which is not followed: set its final address")
    if response.status_code != 200:
        raise Unavailable(f"The camera answered with status {response.status_code}")


async def _whole_body(response: httpx.Response) -> bytes:
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += chunk
        check_size(len(body))
    return bytes(body)


@cache
def _trust() -> ssl.SSLContext:
    return ssl.create_default_context()
