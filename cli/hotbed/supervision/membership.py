"""node.json: the farm that this computer's node has joined, and the printer that it drives."""

from pathlib import Path

import msgspec


class Membership(msgspec.Struct):
    printer: str
    url: str
    driver: str


def membership_file(data_dir: Path) -> Path:
    return data_dir / "node.json"


def find_membership(data_dir: Path) -> Membership | None:
    try:
        return msgspec.json.decode(membership_file(data_dir).read_bytes(), type=Membership)
    except (FileNotFoundError, msgspec.DecodeError):
        return None
