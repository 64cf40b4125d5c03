"""Log lines that carry the request's id, in files that cannot fill or wear out a card."""

import logging
import logging.handlers
import queue
import random
import sys
import threading
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path

from hotbed_proto.contract import printer_of
from hotbed_proto.errors import DiskFailed, NotFound

MAX_FILE_BYTES = 2 * 1024 * 1024
OLD_FILES = 2
FOLD_S = 600.0
_MAX_WAITING_LINES = 10_000
_LAST_LINES_S = 5.0
FORMAT = "%(asctime)s %(levelname)s %(name)s [%(request_id)s] %(message)s%(repeats)s"

# Set it where a request enters. It follows the task, and every bus call that the task makes.
request_id: ContextVar[str] = ContextVar("request_id", default="")


def new_request_id() -> str:
    return f"{random.getrandbits(48):012x}"  # no secret, and the system's source is slow


class Annotate(logging.Filter):
    """Adds the request's id, and logs a repeated line only once in `FOLD_S`, with a count."""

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


class _Background(logging.Handler):
    """Hands lines to a thread, so that whoever logs never waits for a disk or a terminal."""

    def __init__(self, handlers: list[logging.Handler]) -> None:
        super().__init__()
        self.handlers = handlers
        self._lines: queue.SimpleQueue[logging.LogRecord | None] = queue.SimpleQueue()
        self._dropped = 0
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= _MAX_WAITING_LINES:
            self._dropped += 1
            return
        try:
            text = self.format(record)  # now, while its arguments are as they were
        except Exception:
            self.handleError(record)
            return
        if self._dropped:
            text = f"({self._dropped} lines were dropped: the disk is too slow)\n{text}"
        self._dropped = 0
        self._lines.put(logging.makeLogRecord({"msg": text, "levelno": record.levelno}))

    def close(self) -> None:
        self._lines.put(None)
        self._writer.join(_LAST_LINES_S)
        super().close()

    def _write(self) -> None:
        while record := self._lines.get():
            for handler in self.handlers:
                if record.levelno >= handler.level:
                    handler.handle(record)


def start_logging(file: Path, level: str, console_level: str, in_background: bool = False) -> None:
    with suppress(OSError):  # a process on a read-only disk logs to its console alone
        file.parent.mkdir(parents=True, exist_ok=True)
        file.open("a").close()
    to_file = logging.handlers.RotatingFileHandler(
        file, "a", MAX_FILE_BYTES, OLD_FILES, "utf-8", delay=True, errors="backslashreplace"
    )
    to_console = logging.StreamHandler(sys.stderr)
    to_console.setLevel(console_level.upper())
    handlers: list[logging.Handler] = [to_console, to_file]
    if in_background:
        handlers = [_Background(handlers)]
    for handler in handlers:
        handler.addFilter(Annotate())
    logging.raiseExceptions = False  # a full disk must not turn each line into a traceback
    logging.basicConfig(format=FORMAT, level=level.upper(), handlers=handlers, force=True)


def own_log_file() -> Path | None:
    """Where this process logs. Services that share a process share its file."""
    handler = _file_handler()
    return Path(handler.baseFilename) if handler else None


def _roll_over() -> None:
    """Begin a new log file. It blocks."""
    if not (handler := _file_handler()):
        raise NotFound("this process has no log file")
    handler.acquire()
    try:
        handler.doRollover()
        Path(handler.baseFilename).touch()
    except OSError as error:
        raise DiskFailed(f"the log cannot be rolled over: {error}") from None
    finally:
        handler.release()


def _file_handler() -> logging.handlers.RotatingFileHandler | None:
    for outer in logging.getLogger().handlers:
        for handler in outer.handlers if isinstance(outer, _Background) else [outer]:
            if isinstance(handler, logging.handlers.RotatingFileHandler):
                return handler
    return None
