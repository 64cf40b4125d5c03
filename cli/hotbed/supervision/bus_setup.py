"""What `hotbed init` leaves in DIR/bus/: a folder for the server, and one for each identity.

All of it is derived from the keys in DIR/auth/, and is rewritten at each start. A container mounts
only its own folder.
"""

import json
import socket
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hotbed.data_folder import write_identity, write_private
from hotbed.supervision._leaf_setup import write_leaf
from hotbed_auth.bus_certificate import ensure_certificate
from hotbed_auth.bus_keys import SYSTEM, BusKeys
from hotbed_auth.bus_rights import SHELL
from hotbed_proto.contract import ALL_SERVICES, node_identity
from hotbed_proto.kit.settings import BusSettings

CONFIG = """\
listen: {listen}
ping_interval: "5s"
max_control_line: 16384
authorization {{ timeout: 10 }}
jetstream {{ store_dir: {store} }}
operator: {operator}
system_account: {system}
resolver {{ type: full, dir: {accounts} }}
resolver_preload: {preload}
"""
# Clients on this machine may connect without TLS. Every other client insists on it.
TLS = """\
tls {{ cert_file: {file}, key_file: {file}, timeout: 10 }}
allow_non_tls: true
"""


def write_all(data_dir: Path, options: BusSettings, printers: Iterable[str]) -> tuple[Path, str]:
    """Returns the server's config file, and its URL for this machine's own processes."""
    keys = BusKeys(data_dir)
    certificate, secret = ensure_certificate(data_dir) if options.listen else ("", "")
    _write_identities(data_dir, options, printers)

    folder = data_dir / "bus" / "nats"
    folder.mkdir(mode=0o700, exist_ok=True)
    host, port = options.listening_at() or ("127.0.0.1", _loopback_port(folder / "port"))
    values = {
        "listen": f"{_bracketed(host)}:{port}",
        "store": str(data_dir / "nats"),
        "operator": keys.operator_jwt(),
        "system": keys.system_account,
        "accounts": str(data_dir / "nats" / "accounts"),
        "preload": keys.account_jwts(),
        "file": str(folder / "server.pem"),
    }
    if certificate:
        write_private(folder / "server.pem", certificate + secret)
    quoted = {name: json.dumps(value, ensure_ascii=False) for name, value in values.items()}
    config = (CONFIG + (TLS if certificate else "")).format(**quoted)
    if options.leaf_port:
        config += write_leaf(data_dir, options, f"{_bracketed(host)}:{options.leaf_port}")
    write_private(folder / "nats.conf", config)
    near = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return folder / "nats.conf", f"nats://{_bracketed(near)}:{port}"


def _write_identities(data_dir: Path, options: BusSettings, printers: Iterable[str]) -> None:
    """Each key holds its own rights, so a running server needs no word of new ones."""
    keys = BusKeys(data_dir)
    certificate = ensure_certificate(data_dir)[0] if options.listen else ""
    for identity in (*ALL_SERVICES, SHELL, *map(node_identity, printers)):
        write_identity(data_dir, identity, keys.credentials(identity), certificate)
    write_private(data_dir / "bus" / "auth" / f"{SYSTEM}.creds", keys.credentials(SYSTEM))


def _loopback_port(file: Path) -> int:
    """Reuse the previous port if it is free, because local nodes were given that one."""
    with suppress(OSError, ValueError, OverflowError):
        return _try_port(int(file.read_text()))
    port = _try_port(0)
    write_private(file, f"{port}\n")
    return port


def _try_port(port: int) -> int:
    with socket.create_server(("127.0.0.1", port)) as probe:
        return int(probe.getsockname()[1])


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host
