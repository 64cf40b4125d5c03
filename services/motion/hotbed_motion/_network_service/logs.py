"""Copies each node's lines from the shared log to its own, where clients look for them."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from contextvars import ContextVar
from functools import cache
from logging.handlers import RotatingFileHandler
from pathlib import Path

from hotbed_proto.kit.logs import FORMAT, MAX_FILE_BYTES, OLD_FILES, Annotate

_file: ContextVar[Path | None] = ContextVar("log_file", default=None)


def copy_to(file: Path) -> None:
    """For this task, and all that it starts."""
    _install()
    _file.set(file)


@cache
def _install() -> None:
    logging.getLogger().addHandler(_Copier())


class _Copier(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter(FORMAT))
        self.addFilter(lambda _record: _file.get() is not None)
        self.addFilter(Annotate())
        self._writer = ThreadPoolExecutor(1, "node-logs")

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(RuntimeError):  # the process is ending
            if file := _file.get():
                self._writer.submit(_append, file, self.format(record))


def _append(file: Path, text: str) -> None:
    """The file is closed again, since hundreds of nodes seldom log."""
    options = ("a", MAX_FILE_BYTES, OLD_FILES, "utf-8", False, "backslashreplace")
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        with closing(RotatingFileHandler(file, *options)) as handler:
            handler.emit(logging.makeLogRecord({"msg": text}))
