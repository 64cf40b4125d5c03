"""Where Klipper keeps its config and its log. It is remembered, for when Klipper is down."""

import logging
from pathlib import Path

import msgspec

from hotbed_motion._abilities import ForeignFiles
from hotbed_motion.disk import replacing
from hotbed_motion.drivers.klippy.client import Json

log = logging.getLogger(__name__)


def files_in(info: Json) -> ForeignFiles:
    """Klipper names them as its command line did. One that is not on this machine is left out."""

    def find(field: str) -> str:
        if not info.get(field):
            return ""
        path = Path(f"/proc/{info.get('process_id')}/cwd", info[field])
        try:
            return str(path.parent.resolve() / path.name) if path.is_file() else ""
        except OSError:
            return ""

    return ForeignFiles(find("config_file"), find("log_file"))


def recall(memory: Path) -> ForeignFiles:
    try:
        return msgspec.json.decode(memory.read_bytes(), type=ForeignFiles)
    except (OSError, msgspec.MsgspecError):
        return ForeignFiles()


def remember(memory: Path, files: ForeignFiles) -> None:
    try:
        with replacing(memory) as file:
            file.write(msgspec.json.encode(files))
    except OSError as error:
        log.warning("Klipper's folders could not be noted in %s: %s", memory, error.strerror)
