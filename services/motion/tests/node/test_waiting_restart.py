"""A restart that waits for the print, on a driver that does not read printer.cfg itself."""

import pytest

from harness.waiting import until
from hotbed_motion.node.config import _restarts
from hotbed_proto import config_versions as config
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Unsupported
from hotbed_proto.printer import GCODE_RESTART, PRINT_START, StartPrint, availability_of


@pytest.fixture(autouse=True)
async def waiting(driver, printer, library, monkeypatch):
    monkeypatch.setattr(_restarts, "AFTER_PRINT_S", 0.0)
    monkeypatch.setattr(_restarts, "POLL_S", 0.01)
    library.add("a.gcode", b"G28\n")
    await printer.call(PRINT_START, StartPrint("a.gcode"))
    await printer.call(config.RESTART_AFTER_PRINT, config.RestartLater(firmware=True))
    await shows(printer, pending="restart", waits_because="the printer is busy with a print")


async def shows(printer, **fields):
    await until(lambda: fields.items() <= printer.status.get(config.CONFIG_VERSIONS, {}).items())


async def takes_a_job(printer):
    await until(lambda: availability_of(printer.status).takes_job)


async def test_it_comes_when_the_print_has_ended(driver, printer):
    driver.finish()
    await takes_a_job(printer)
    assert driver.ran == ["FIRMWARE_RESTART"]


async def test_it_can_be_called_off(driver, printer):
    await printer.call(config.CANCEL_PENDING, Empty())
    driver.finish()
    await takes_a_job(printer)
    assert driver.ran == []
    with pytest.raises(Conflict):
        await printer.call(config.CANCEL_PENDING, Empty())


async def test_a_printer_that_has_shut_down_is_left_for_a_person(driver, printer):
    driver.enter("shutdown")
    driver.finish("klippy_shutdown")
    await shows(printer, pending="restart", waits_because="the printer is not ready")
    await printer.call(GCODE_RESTART, Empty())
    await takes_a_job(printer)
    assert driver.ran == ["RESTART"]


async def test_such_a_printer_says_that_it_has_no_versions(printer):
    with pytest.raises(Unsupported):
        await printer.call(config.LIST_VERSIONS, Empty())
    with pytest.raises(Unsupported):
        await printer.call(config.PUSH_FILE, config.PushFile("printer.cfg", b""))
