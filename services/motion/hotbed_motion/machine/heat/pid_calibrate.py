"""PID_CALIBRATE"""

import asyncio
import tempfile
from collections.abc import Callable
from pathlib import Path

from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.disk import replacing
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.heat.heater import Heater
from hotbed_motion.machine.heat.heaters import Heaters
from hotbed_motion.machine.heat.relay import BAND, Relay, Sample
from hotbed_motion.machine.printing.config_file import ConfigFile

LONGEST_SWING_S = 1800
LOG_NAME = "heattest.txt"


class PidCalibrate(Device):
    SECTION = "pid_calibrate"
    _keep: Callable[[Heater, Command, dict[str, str]], None] | None = None  # saves the gains

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._heaters = machine.part(Heaters)
        self._config = machine.part(ConfigFile)

    @command("PID_CALIBRATE", "Find a heater's PID gains")
    async def calibrate(
        self, line: Command, heater: str, target: float, write_file: bool = False
    ) -> None:
        if (found := self._heaters.by_name.get(heater)) is None:
            hint = suggestion(heater, self._heaters.by_name)
            raise line.error(f'there is no heater "{heater}"{hint}')
        low, high = max(found.options.min_temp, 0) + BAND, found.options.max_temp
        if not low < target < high:
            raise line.error(f"TARGET must be above {low:g} and below {high:g}")
        relay = await self._swing(found, target)
        kp, ki, kd = (f"{gain:.3f}" for gain in relay.gains())
        self.machine.gcode.respond(f"PID parameters: pid_Kp={kp} pid_Ki={ki} pid_Kd={kd}")
        gains = {"control": "pid", "pid_Kp": kp, "pid_Ki": ki, "pid_Kd": kd}
        if self._keep:
            self._keep(found, line, gains)
        else:
            self._config.propose({found.section.name: gains})
        if write_file:
            await asyncio.to_thread(_write_log, relay.samples)

    async def _swing(self, heater: Heater, target: float) -> Relay:
        relay = Relay(target, heater.options.max_power, heater.set_target)
        usual = heater.control, heater._refusal
        heater.control, heater._refusal = relay, None
        try:
            await self._heaters.heat(heater, target)
            await self._heaters.wait_until(
                lambda: (
                    relay.is_done
                    or not heater.target
                    or relay.seconds_since_switch > LONGEST_SWING_S
                )
            )
            if not relay.is_done:
                stuck = f"did not swing by {BAND:g} °C in {LONGEST_SWING_S // 60} minutes"
                reason = stuck if heater.target else "was turned off"
                raise CommandError(f"PID_CALIBRATE gave up: {heater.name} {reason}")
        finally:
            heater.control, heater._refusal = usual
            heater.set_target(0.0)
        return relay


def _write_log(samples: list[Sample]) -> None:
    path = Path(tempfile.gettempdir()) / LOG_NAME
    try:
        with replacing(path) as file:
            file.write("".join("{:.3f} {:.3f} {:.3f}\n".format(*s) for s in samples).encode())
    except OSError as error:
        raise CommandError(f"{path} can't be written: {error.strerror}") from None
