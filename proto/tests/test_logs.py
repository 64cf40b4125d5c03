import logging
import re

import pytest

from hotbed_proto.kit import logs


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(logging, "raiseExceptions", True)
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logs, "MAX_FILE_BYTES", 1000)
    level = logging.root.level
    logs.start_logging(tmp_path / "demo.log", "info", "error")
    yield tmp_path / "demo.log"
    for handler in logging.root.handlers:
        handler.close()
    logging.root.setLevel(level)


async def test_a_line_carries_the_request_id(file):
    logs.request_id.set("abc123")
    logging.info("uploaded")
    assert "[abc123] uploaded" in file.read_text()


def test_the_files_never_grow_past_their_cap(file):
    for number in range(500):
        logging.info("line %d", number)
    assert sum(each.stat().st_size for each in file.parent.iterdir()) <= 3 * 1000
    assert "line 499" in file.read_text()


def test_a_repeated_error_is_written_once_and_counted_later(file, monkeypatch):
    for _ in range(100):
        logging.warning("no board")
    assert file.read_text().count("no board") == 1
    monkeypatch.setattr(logs, "FOLD_S", 0)
    logging.warning("no board")
    assert "no board (and 99 times" in file.read_text()


def test_in_the_background_a_stuck_disk_holds_nobody_up_and_the_loss_is_told(file, monkeypatch):
    monkeypatch.setattr(logs, "_MAX_WAITING_LINES", 3)
    logs.start_logging(file, "info", "error", in_background=True)
    (background,) = logging.root.handlers
    assert logs.own_log_file() == file
    with background.handlers[-1].lock:  # as while a write is under way
        for number in range(10):
            logging.info("line %d", number)
    monkeypatch.setattr(logs, "_MAX_WAITING_LINES", 100)
    logging.info("the last")
    background.close()
    assert re.search(r"line 2\n.*\([67] lines were dropped.*the last", file.read_text(), re.S)
