"""[buzzer NAME]: a buzzer on a digital pin, which BEEP sounds."""

from hotbed_motion.api import (
    Device,
    Machine,
    Options,
    Paced,
    Pin,
    Positive,
    Section,
    Status,
    Toolhead,
    Wiring,
    command,
    read_options,
)


class BuzzerOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    seconds: Positive = 0.2


class Buzzer(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, BuzzerOptions)
        pin = machine.part(Wiring).output(self._options.pin)
        output = pin.chip.digital_out(pin, start=False, shutdown=False)
        self._is_on = Paced(machine, False, output.set)
        self._queue = machine.part(Toolhead).queue
        self._beeps = 0

    def status(self) -> Status:
        return {"beeps": self._beeps}

    @command("BEEP", "Sound a buzzer", key="BUZZER")
    async def beep(self, seconds: Positive | None = None) -> None:
        self._is_on.set_after_moves(True)
        try:
            await self._queue.dwell(seconds or self._options.seconds)
        finally:  # a cancel may end the dwell early
            self._is_on.set_after_moves(False)
        self._beeps += 1


OPTIONS = (BuzzerOptions,)
