"""What a push socket is told, and in which order."""

import asyncio
import json
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from hotbed_gateway.octoprint import push
from hotbed_proto._timelapse import FRAME_MACRO
from hotbed_proto.kit.printer_client import Connected


@pytest.fixture
def printer():
    return SimpleNamespace(status={})


@pytest.fixture
def heard():
    return []


@pytest.fixture
def listener(printer, heard, monkeypatch):
    monkeypatch.setattr(push, "text_frame", json.loads)
    call = Mock(printer=printer)
    call.gateway.part().of_selected.return_value = {}
    return push.Listener(call, Mock(may_hear=True, send=heard.append), is_sockjs=False)


def enter(printer, listener, job_state):
    printer.status = {"webhooks": {"state": "ready"}, "print_stats": {"state": job_state}}
    listener.hear(Connected())


@pytest.mark.parametrize("found", ["printing", "paused"])
def test_a_print_that_is_found_under_way_is_no_news_until_it_ends(printer, listener, heard, found):
    for state in (found, "complete", "printing"):
        enter(printer, listener, state)
    events = [message["event"]["type"] for message in heard if "event" in message]
    assert [name for name in events if name != "PrinterStateChanged"] == [
        "PrintDone",
        "PrintStarted",
    ]


def test_a_head_that_is_parked_for_a_timelapse_is_no_pause(printer, listener, heard):
    enter(printer, listener, "printing")
    for is_parked, pauses in (True, 0), (False, 1):
        printer.status |= {
            "print_stats": {"state": "paused"},
            FRAME_MACRO: {"is_paused": is_parked},
        }
        listener.hear(Connected())
        assert str(heard).count("PrintPaused") == pauses


async def test_nothing_current_comes_before_the_history(printer, listener, heard, monkeypatch):
    async def let_the_timer_run():
        for _ in range(3):
            await asyncio.sleep(0)

    async def slow_history(*_):
        enter(printer, listener, "standby")
        await let_the_timer_run()
        return []

    monkeypatch.setattr(push, "history", slow_history)
    listener.interval_s = 0
    sending = asyncio.create_task(listener.keep_sending())
    await listener.send_history()
    await let_the_timer_run()
    sending.cancel()
    assert [next(iter(message)) for message in heard[:3]] == ["event", "history", "current"]
