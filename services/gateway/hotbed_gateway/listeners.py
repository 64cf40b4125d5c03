"""The gateway's ports and its TLS files."""

import errno
import socket
import ssl
from pathlib import Path
from typing import Any

from hotbed_gateway.kit.call import Gateway
from hotbed_proto.errors import Invalid


class PortTaken(Invalid):
    """Something listens there already."""


def check_takeover(old: Gateway, new: Gateway) -> None:
    """Check that the new gateway will be able to listen, while the old one still serves."""
    tls_files(new)
    for port in new.ports:
        try:
            listen(new.settings.host, port).close()
        except PortTaken:
            if port not in old.ports:
                raise


def tls_files(gateway: Gateway) -> dict[str, Any]:
    options = gateway.settings
    if not options.tls_certificate:
        return {}
    certificate, key = (
        str(gateway.data_dir / Path(name).expanduser())
        for name in (options.tls_certificate, options.tls_key or options.tls_certificate)
    )
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        cause = (
            "they are not a matching pair in PEM format"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise Invalid(f"tls_certificate {certificate} and tls_key {key}: {cause}") from None
    return {"ssl_certfile": certificate, "ssl_keyfile": key}


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen()
    except OSError as error:
        listener.close()
        refusal = PortTaken if error.errno == errno.EADDRINUSE else Invalid
        raise refusal(f"cannot listen on {host} port {port}: {error.strerror}") from None
    return listener
