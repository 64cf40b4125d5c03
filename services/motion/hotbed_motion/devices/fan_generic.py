"""[fan_generic NAME]: a fan that G-code or a template sets."""

from hotbed_motion.api import Command, FanDevice, FanOptions, Following, NonNegative, command


class GenericFan(FanDevice):
    def wire(self) -> None:
        self._following = self.machine.part(Following)

    @command("SET_FAN_SPEED", "Set a fan's speed", key="FAN")
    def set_speed(
        self, line: Command, speed: NonNegative | None = None, template: str | None = None
    ) -> None:
        if (speed is None) == (template is None):
            raise line.error("it needs either SPEED or TEMPLATE")
        if speed is None:
            self._following.assign(line, {self: lambda numbers: self.run_soon(numbers[0])})
        else:
            self.run_after_moves(speed)


load = GenericFan
OPTIONS = (FanOptions,)
