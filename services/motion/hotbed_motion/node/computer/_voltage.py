"""A Pi 5's undervoltage. It has only the kernel's alarm, which tells of the last two seconds."""

import asyncio
import logging
import os
from pathlib import Path

FIRMWARE = "/sys/devices/platform/soc/soc:firmware/get_throttled"  # it remembers a dip by itself
MONITORS = Path("/sys/class/hwmon")
LOOK_S = 1.0
BOOT_S = 30.0  # the node may start before the monitor's module is loaded

log = logging.getLogger(__name__)


class VoltageAlarm:
    def __init__(self) -> None:
        self.is_low: bool | None = None  # None if this computer has no such alarm
        self.was_low = False

    async def watch(self) -> None:
        """A dip comes when the heaters do, whether or not anyone looks. Other computers return."""
        if os.access(FIRMWARE, os.R_OK):
            return
        if (alarm := _find()) is None:
            await asyncio.sleep(BOOT_S)
            alarm = _find()
        while alarm:
            self.is_low = _read(alarm) == "1"
            if self.is_low and not self.was_low:
                self.was_low = True
                log.warning("this computer's supply voltage is too low")
            await asyncio.sleep(LOOK_S)


def _find() -> Path | None:
    alarms = MONITORS.glob("*/in0_lcrit_alarm")
    return next((each for each in alarms if _read(each.with_name("name")) == "rpi_volt"), None)


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
