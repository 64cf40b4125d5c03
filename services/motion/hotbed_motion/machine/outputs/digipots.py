"""Digital potentiometers and DACs, with which older boards set their motor currents."""

from collections.abc import Callable

from msgspec import structs

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine


class ScaleOptions(Options, kw_only=True, frozen=True):
    scale: Positive = 1.0


class Digipots(Device):
    """Sets its channels once, at the start. `channels` has an option for each, in order."""

    def __init__(
        self,
        section: Section,
        machine: Machine,
        channels: type[Options],
        send: Callable[[int, float], None],
    ) -> None:
        super().__init__(section, machine)
        self.scale = read_options(section, ScaleOptions).scale
        self.send = send  # a channel's number, and its share of full scale
        self._values = structs.asdict(read_options(section, channels))
        for name, value in self._values.items():
            if value is not None and value > self.scale:
                raise section.error(f"{name} must be at most scale ({self.scale:g})", name)

    async def start(self) -> None:
        for channel, value in enumerate(self._values.values()):
            if value is not None:
                self.send(channel, value / self.scale)
