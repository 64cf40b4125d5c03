"""A relay on a pin of the node's own computer."""

from periphery import GPIO, GPIOError

from hotbed_motion.node.settings import _GpioSettings
from hotbed_proto.errors import CommandFailed


class Relay:
    """It takes the pin at the first command, so that the pin never shows a level nobody chose."""

    def __init__(self, settings: _GpioSettings) -> None:
        chip, _, line = settings.pin.removeprefix("!").rpartition("/")
        self._chip, self._line = f"/dev/{chip or 'gpiochip0'}", int(line.removeprefix("gpio"))
        self._is_inverted = settings.pin.startswith("!")
        self._pin: GPIO | None = None
        self._is_on = False

    def send(self, command: str) -> bool:
        wanted = self._is_on if command == "status" else command == "on"
        level = wanted != self._is_inverted
        try:
            if self._pin is None:
                self._pin = GPIO(self._chip, self._line, "high" if level else "low", label="hotbed")
            else:
                self._pin.write(level)
        except GPIOError as error:
            raise CommandFailed(f"line {self._line} of {self._chip}: {error.strerror}") from None
        self._is_on = wanted
        return wanted
