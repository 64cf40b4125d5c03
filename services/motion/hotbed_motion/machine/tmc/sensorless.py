"""Homing by a driver's stall detection: the pin `tmc2209_stepper_x:virtual_endstop`."""

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_motion.board import chip
from hotbed_motion.board.errors import PinError
from hotbed_motion.machine.motors.rail import Switch
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.tmc.driver import SLOWEST, TmcDriver
from hotbed_motion.machine.wiring.boards import Wiring


class DiagOptions(Options, kw_only=True, frozen=True):
    diag_pin: Pin | None = None


class TwoDiagOptions(Options, kw_only=True, frozen=True):
    diag0_pin: Pin | None = None
    diag1_pin: Pin | None = None


class StallChip(chip.Chip):
    def __init__(self, driver: TmcDriver) -> None:
        section, machine = driver.section, driver.machine
        super().__init__(f"{section.kind}_{section.label.split()[-1]}")
        self._driver = driver
        self._endstop: chip.Endstop | None = None
        self._usual: dict[str, int] = {}
        if "diag0_stall" in driver.shadow:
            pins = read_options(section, TwoDiagOptions)
            self._pin = pins.diag0_pin or pins.diag1_pin
            self._routing = {"diag0_stall" if pins.diag0_pin else "diag1_stall": 1}
        else:
            self._pin, self._routing = read_options(section, DiagOptions).diag_pin, {}
        machine.part(Wiring).pins.add_chip(self, Pin.of("", section).origin)
        machine.part(Homing).seek_begins.listen(self._prepare)
        machine.part(Homing).seek_ends.listen(self._restore)

    def endstop(self, pin: chip.Pin) -> chip.Endstop:
        if pin.name != "virtual_endstop" or pin.inverted or pin.pull:
            raise PinError(pin.where, f"this driver's only pin is {self.name}:virtual_endstop")
        if not self._pin:
            raise PinError(pin.where, f"[{self._driver.name}] needs its diag pin for this")
        diag = self._driver.machine.part(Wiring).input(self._pin)
        self._endstop = diag.chip.endstop(diag)
        return self._endstop

    async def _prepare(self, switches: list[Switch]) -> None:
        if not any(switch.endstop is self._endstop for switch in switches):
            return
        driver, shadow = self._driver, self._driver.shadow
        # StallGuard4 works only in stealthChop, and StallGuard2 only outside it.
        if "sgthrs" in shadow or ("sg4_thrs" in shadow and shadow["sg4_thrs"] > 0):
            fields = {"en_spreadcycle": 0, "en_pwm_mode": 1, "tpwmthrs": 0}
        else:
            fields = {"en_pwm_mode": 0}
        fields |= {**self._routing, "tcoolthrs": shadow["tcoolthrs"] or SLOWEST, "thigh": 0}
        self._usual = {name: shadow[name] for name in fields if name in shadow}
        await driver.motor.queue.wait_for_moves()
        await driver.write(**fields)

    async def _restore(self, switches: list[Switch]) -> None:
        usual, self._usual = self._usual, {}
        await self._driver.write(**usual)
