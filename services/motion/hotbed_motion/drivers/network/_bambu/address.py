"""Where a Bambu's servers are: `HOST[:PORT][?ftp=PORT&camera=PORT&rtsp=PORT&serial=SERIAL]`."""

import re
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from hotbed_motion.drivers.network._faults import RemoteError

USER = "bblp"
SERIAL = re.compile(r"[0-9A-Z]{12,24}")
PORTS = {"mqtt": 8883, "ftp": 990, "camera": 6000, "rtsp": 322}


@dataclass(frozen=True)
class Address:
    host: str
    mqtt: int
    ftp: int
    camera: int
    rtsp: int
    serial: str  # empty unless it was given


def parse_address(text: str) -> Address:
    try:
        parts = urlsplit(text if "://" in text else f"//{text}")
        options = dict(parse_qsl(parts.query, strict_parsing=bool(parts.query)))
        serial = options.pop("serial", "")
        ports = PORTS | ({"mqtt": parts.port} if parts.port else {})
        ports |= {name.removesuffix("_port"): int(port) for name, port in options.items()}
        is_known = ports.keys() == PORTS.keys() and all(0 < n < 65536 for n in ports.values())
        is_bare = not parts.path.strip("/") and "@" not in parts.netloc
        if parts.hostname and is_known and is_bare and re.fullmatch(r"[\w-]{0,40}", serial):
            parts.hostname.encode("idna")
            return Address(parts.hostname, serial=serial, **ports)
    except ValueError:
        pass
    raise RemoteError(
        "A Bambu Lab printer's address is its host, such as 192.168.1.40. "
        "Other ports and its serial number may follow, as in HOST:8883?ftp=990&serial=NUMBER"
    )
