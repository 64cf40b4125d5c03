"""Log lines that carry the request's id, in files that cannot fill or wear out a card."""

import logging
import logging.handlers
import secrets
import sys
from contextvars import ContextVar
from pathlib import Path

from hotbed_proto.contract import printer_of

MAX_FILE_BYTES = 2 * 1024 * 1024
OLD_FILES = 2
FOLD_S = 600.0
FORMAT = "%(asctime)s %(levelname)s %(name)s [%(request_id)s] %(message)s%(repeats)s"

# Set it where a request enters. It follows the task, and every bus call that the task makes.
request_id: ContextVar[str] = ContextVar("request_id", default="")


def new_request_id() -> str:
    return secrets.token_hex(6)


class Annotate(logging.Filter):
    """Adds the request's id, and lets a repeated line through once in `FOLD_S`, with a count."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[float, int]] = {}  # line: when last written, repeats since

    def filter(self, record: logging.LogRecord) -> bool:
        repeats = 0
        if record.levelno >= logging.WARNING:
            line = record.getMessage() + (repr(record.exc_info[1]) if record.exc_info else "")
            written, repeats = self._seen.get(line, (-FOLD_S, 0))
            if 0 <= record.created - written < FOLD_S:
                self._seen[line] = (written, repeats + 1)
                return False
            if len(self._seen) >= 256:
                self._seen.clear()
            self._seen[line] = (record.created, 0)
        record.request_id = request_id.get() or "-"
        record.repeats = f" (and {repeats} times since it was last logged)" if repeats else ""
        return True


def log_file(data_dir: Path, process: str) -> Path:
    if printer := printer_of(process):  # where clients look for it, in the printer's `logs` root
        return data_dir / "printers" / printer / "logs" / "klippy.log"
    return data_dir / "logs" / f"{process}.log"


def start_logging(file: Path, level: str, console_level: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    to_file = logging.handlers.RotatingFileHandler(
        file, "a", MAX_FILE_BYTES, OLD_FILES, encoding="utf-8", errors="backslashreplace"
    )
    to_console = logging.StreamHandler(sys.stderr)
    to_console.setLevel(console_level.upper())
    for handler in (to_file, to_console):
        handler.addFilter(Annotate())
    logging.raiseExceptions = False  # a full disk must not turn each line into a traceback
    logging.basicConfig(
        format=FORMAT, level=level.upper(), handlers=[to_file, to_console], force=True
    )


def own_log_file() -> Path | None:
    """Where this process logs. Services that share a process share its file."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, logging.handlers.RotatingFileHandler):
            return Path(handler.baseFilename)
    return None
