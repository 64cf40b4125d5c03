"""TLS to a Bambu. Its certificate is pinned, and is checked before the access code is sent."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import cache, partial
from typing import Any

from cryptography import x509

from hotbed_motion.drivers.network._bambu.address import SERIAL
from hotbed_motion.drivers.network._http import unreachable
from hotbed_motion.drivers.network._lookup import look_up

CONNECT_S = 10.0  # the small processor of a P1 takes seconds over a handshake

Check = Callable[[bytes], None]  # raises unless it trusts the certificate


class _CheckedSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        super().do_handshake(block)
        assert isinstance(self.context, CheckingContext)
        try:
            self.context.check(self.getpeercert(binary_form=True) or b"")
        except BaseException:
            self.close()
            raise


class CheckingContext(ssl.SSLContext):
    """For libraries that open their own sockets. It loads no authorities, so it is small."""

    sslsocket_class = _CheckedSocket

    def __new__(cls, *_: Any) -> "CheckingContext":
        return super().__new__(cls, ssl.PROTOCOL_TLS_CLIENT)

    def __init__(self, check: Check) -> None:
        self.check = check
        _suit_printers(self)


def _suit_printers(context: ssl.SSLContext) -> ssl.SSLContext:
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_ciphers("DEFAULT")  # Python leaves out key exchange by RSA, which printers use
    return context


@cache
def _shared_context() -> ssl.SSLContext:
    return _suit_printers(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))


@asynccontextmanager
async def connected(
    host: str, port: int, check: Check
) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    try:
        async with asyncio.timeout(CONNECT_S):
            reader, writer = await _open(host, port)
    except OSError as error:
        raise unreachable(f"{host}:{port}", error) from None
    try:
        check(certificate_of(writer))
        yield reader, writer
    finally:
        writer.transport.abort()


async def _open(host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    *others, last = await look_up(host, port)
    attempt = partial(asyncio.open_connection, ssl=_shared_context(), server_hostname=host)
    for each in others:
        with suppress(OSError):
            return await attempt(each["host"], port)
    return await attempt(last["host"], port)


def certificate_of(writer: asyncio.StreamWriter) -> bytes:
    der: bytes = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
    return der


def serial_in(der: bytes) -> str:
    """A printer's certificate is issued to its serial number."""
    try:
        subject = x509.load_der_x509_certificate(der).subject
        names = [str(each.value) for each in subject.get_attributes_for_oid(x509.OID_COMMON_NAME)]
    except (ValueError, x509.InvalidVersion):
        return ""
    return next(filter(SERIAL.fullmatch, names), "")
