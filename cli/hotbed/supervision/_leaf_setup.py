"""DIR/bus/leaf/: all that a NATS leaf node needs to carry a hall's printers to this bus."""

import json
from pathlib import Path
from urllib.parse import urlsplit

from hotbed.data_folder import write_private
from hotbed_auth.bus_certificate import _ensure_named_certificate, ensure_certificate
from hotbed_auth.bus_keys import BusKeys
from hotbed_proto.kit.settings import BusSettings

HUB = """\
leafnodes {{
  listen: {listen}
  no_advertise: true
  tls {{ cert_file: {file}, key_file: {file}, timeout: 10 }}
}}
"""
# The link of the system account brings revocations to the leaf.
LEAF = """\
# Run `nats-server -c nats.conf` in this folder.
listen: "0.0.0.0:4222"
ping_interval: "5s"
max_control_line: 16384
authorization {{ timeout: 10 }}
tls {{ cert_file: "server.pem", key_file: "server.pem", timeout: 10 }}
operator: {operator}
system_account: {system}
resolver {{ type: full, dir: "accounts", interval: "10s" }}
resolver_preload: {preload}
leafnodes {{
  remotes: [
    {{ url: {url}, account: {farm}, credentials: "farm.creds", tls {{ ca_file: "hub.pem" }} }}
    {{ url: {url}, account: {system}, credentials: "system.creds", tls {{ ca_file: "hub.pem" }} }}
  ]
}}
"""


def write_leaf(data_dir: Path, options: BusSettings, listen: str) -> str:
    """Returns what the server's own config needs."""
    keys, folder = BusKeys(data_dir), data_dir / "bus" / "leaf"
    hub = urlsplit(options.url_for_nodes())
    # Unlike a node, nats-server insists on a certificate that names its host.
    certificate, secret = _ensure_named_certificate(data_dir, hub.hostname or "")
    own = data_dir / "bus" / "nats" / "leaves.pem"
    write_private(own, certificate + secret)
    accounts = keys.account_jwts()
    values = {
        "operator": keys.operator_jwt(),
        "system": keys.system_account,
        "farm": (accounts.keys() - {keys.system_account}).pop(),
        "preload": accounts,
        "url": f"tls://{hub.netloc.rpartition(':')[0]}:{options.leaf_port}",
        "listen": listen,
        "file": str(own),
    }
    quoted = {name: json.dumps(value, ensure_ascii=False) for name, value in values.items()}
    folder.mkdir(mode=0o700, exist_ok=True)
    for name, text in {
        "nats.conf": LEAF.format(**quoted),
        "server.pem": "".join(ensure_certificate(data_dir)),
        "hub.pem": certificate,
        "farm.creds": keys._leaf_credentials(of_system=False),
        "system.creds": keys._leaf_credentials(of_system=True),
    }.items():
        write_private(folder / name, text)
    return HUB.format(**quoted)
