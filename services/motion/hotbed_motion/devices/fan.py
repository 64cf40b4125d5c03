"""[fan]: the part-cooling fan."""

from hotbed_motion.api import FanDevice, FanOptions, NonNegative, command


class Fan(FanDevice):
    @command("M106")
    def set_speed(self, s: NonNegative = 255.0) -> None:
        self.run_after_moves(s / 255)

    @command("M107")
    def turn_off(self) -> None:
        self.run_after_moves(0.0)


load = Fan
OPTIONS = (FanOptions,)
