"""The data folder: where it is, what `init` puts there, and what a running `up` leaves in run/."""

import os
from pathlib import Path

from hotbed_proto.errors import Unavailable

FIRST_SETTINGS = """\
# hotbed's settings. HOTBED_* variables override them, and flags override both.

# [gateway]
# host = "0.0.0.0"  # reachable from other machines
# port = 7125

# [printers.voron]
# driver = "klipper:/home/pi/printer_data/config/printer.cfg"
"""


def locate(flag: Path | None) -> Path:
    share = os.environ.get("XDG_DATA_HOME") or "~/.local/share"
    return Path(flag or os.environ.get("HOTBED_DATA") or f"{share}/hotbed").expanduser().resolve()


def make(data_dir: Path) -> None:
    from hotbed_proto.kit.settings import FILE_NAME  # not at the top, where `plan` would load it

    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name in ("run", "logs"):
        (data_dir / name).mkdir(exist_ok=True)
    if not (data_dir / FILE_NAME).exists():
        (data_dir / FILE_NAME).write_text(FIRST_SETTINGS)


def write_private(file: Path, text: str) -> None:
    """Write a file that only its owner reads, and that is never seen half written."""
    draft = file.with_name(f".{file.name}")
    draft.touch(mode=0o600)
    draft.write_text(text)
    draft.replace(file)


def write_identity(data_dir: Path, identity: str, credentials: str, certificate: str) -> None:
    """Write the files that one process needs to join the bus."""
    from hotbed_proto.kit.settings import CERTIFICATE_FILE

    folder = data_dir / "bus" / identity
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_private(folder / f"{identity}.creds", credentials)
    if certificate:
        write_private(folder / CERTIFICATE_FILE, certificate)
    else:
        (folder / CERTIFICATE_FILE).unlink(missing_ok=True)


def url_file(data_dir: Path, name: str) -> Path:
    return data_dir / "run" / f"{name}.url"


def running_url(data_dir: Path, name: str) -> str:
    """The address of the "gateway" or the "bus" of the `hotbed up` that runs on this folder."""
    try:
        return url_file(data_dir, name).read_text().strip()
    except FileNotFoundError:
        raise Unavailable(f"hotbed is not running on {data_dir}; start `hotbed up`") from None
