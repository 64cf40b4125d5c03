"""Looks up printers' names, each on a thread of its own.

The loop looks up two names at a time, and the `.local` name of a printer that is switched off takes
seconds to fail. A few of those would make all the others seem out of reach.
"""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor

from aiohttp.abc import AbstractResolver, ResolveResult

_NUMERIC = socket.NI_NUMERICHOST | socket.NI_NUMERICSERV


async def look_up(host: str, port: int, family: int = socket.AF_UNSPEC) -> list[ResolveResult]:
    def ask() -> list[ResolveResult]:
        return [
            ResolveResult(
                hostname=host,
                host=socket.getnameinfo(address, _NUMERIC)[0],
                port=port,
                family=kind,
                proto=protocol,
                flags=socket.AI_NUMERICHOST | socket.AI_NUMERICSERV,
            )
            for kind, _, protocol, _, address in socket.getaddrinfo(
                host, port, family, socket.SOCK_STREAM
            )
        ]

    thread = ThreadPoolExecutor(1, "look-up")
    try:
        return await asyncio.get_running_loop().run_in_executor(thread, ask)
    finally:
        thread.shutdown(wait=False)


class Resolver(AbstractResolver):
    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        return await look_up(host, port, family)

    async def close(self) -> None:
        """It holds nothing."""
