"""A chain of addressable LEDs."""

from hotbed_sim.hardware.pins import Pin


class LedStrip:
    def __init__(self, pin: Pin) -> None:
        self.shown = b""
        pin.parts.append(self)
