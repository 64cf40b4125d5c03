"""Ends a node that has been asked to restart on new code, at a moment when that costs nothing."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress

from hotbed_motion.driver import Driver
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.printing._states import Phase
from hotbed_proto.kit._release import restart_request
from hotbed_proto.kit.service import Context

LOOK_EVERY_S = 3.0  # for the request; each look wakes a thread
WATCH_EVERY_S = 0.25
QUIET_S = 3.0  # for a print's last moves to end, and for the farm to begin its eject

log = logging.getLogger(__name__)


async def leave_when_asked(
    context: Context, driver: Driver, prints: PrintLife, leave: Callable[[], object]
) -> None:
    request = restart_request(context.data_dir, context.bus.identity)
    while not await asyncio.to_thread(request.exists):  # noqa: ASYNC110
        await asyncio.sleep(LOOK_EVERY_S)
    busy_at = time.monotonic()
    while True:
        await asyncio.sleep(WATCH_EVERY_S)
        if reason := _reason_to_stay(driver, prints):
            busy_at = time.monotonic()
        context._note = f"restarts once it is idle{': ' if reason else ''}{reason}"
        if time.monotonic() - busy_at >= QUIET_S:
            break
    # Nothing is awaited from the last look to `leave`, so no print can start between them.
    log.info("the printer is idle, so its node restarts on the new code")
    with suppress(OSError):
        request.write_text(driver.state)
    leave()


def _reason_to_stay(driver: Driver, prints: PrintLife) -> str:
    def read(name: str, field: str) -> object:
        return (driver.status(name) or {}).get(field)

    if prints.phase is not Phase.IDLE:
        return f"it is {prints.phase}"
    if driver.state == "shutdown":  # a restart would make it ready, and the queue could use it
        return "it has shut down, and waits for a person to restart it"
    if prints.admission.is_restart_pending():  # only this process would undo a push that fails
        return "a change of its config is being applied"
    if driver.state != "ready":
        return ""
    if hold := prints.admission.hold():
        return hold[1]
    if read("idle_timeout", "state") == "Printing":
        return "it is moving"
    heaters = (driver.status("heaters") or {}).get("available_heaters")
    if any(read(heater, "target") for heater in heaters or ("extruder", "heater_bed")):
        return "a heater is on"
    unsaved = (driver.status("configfile") or {}).get("save_config_pending_items") or {}
    # Many printers measure a mesh before each print, and never save it.
    if any(not section.startswith("bed_mesh") for section in unsaved):
        return "a calibration waits for SAVE_CONFIG"
    if not prints.all_recorded:  # after a restart, the farm could not eject that print
        return "the farm has not heard of its last print yet"
    return ""
