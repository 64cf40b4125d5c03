"""Reads a camera over HTTP."""

import asyncio
import ssl
from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import cache

import httpx

from hotbed_gateway.kit._node_cameras import SNAPSHOT_EVERY_S, split
from hotbed_proto._plain_errors import why_unreachable
from hotbed_proto.errors import Unavailable


async def pictures(address: str) -> AsyncGenerator[bytes, None]:
    """Yield a stream's pictures as they arrive. An address that serves one picture is polled."""
    try:
        async with aclosing(_read(address)) as read:
            async for picture in read:
                yield picture
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        # The error's text is left out: it may quote the address, which may contain a password.
        raise Unavailable(f"The camera could not be read: {why_unreachable(error)}") from None


async def _read(address: str) -> AsyncGenerator[bytes, None]:
    headers = {"Accept-Encoding": "identity"}
    client = httpx.AsyncClient(headers=headers, timeout=None, trust_env=False, verify=_trust())
    async with client:
        while True:
            async with client.stream("GET", address, follow_redirects=False) as response:
                _check_status(response)
                async for picture in split(
                    response.headers.get("content-type"), response.aiter_raw()
                ):
                    yield picture
            await asyncio.sleep(SNAPSHOT_EVERY_S)


def _check_status(response: httpx.Response) -> None:
    if response.is_redirect:
        raise Unavailable("The camera redirects, which is not followed: set its final address")
    if response.status_code != 200:
        raise Unavailable(f"The camera answered with status {response.status_code}")


@cache
def _trust() -> ssl.SSLContext:
    return ssl.create_default_context()
