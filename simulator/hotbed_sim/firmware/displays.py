"""The two displays whose pins the firmware drives itself."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import command
from hotbed_sim.hardware._screens import hd44780, st7920
from hotbed_sim.hardware.pins import Part, Pin


class Hd44780(Device):
    @command(
        "config_hd44780 oid=%c rs_pin=%u e_pin=%u d4_pin=%u d5_pin=%u d6_pin=%u d7_pin=%u"
        " delay_ticks=%u"
    )
    def __init__(self, board: Board, oid: int, *pins_and_timing: object) -> None:
        super().__init__(board, oid)
        self._screen = _screen_on(pins_and_timing[1], hd44780.Hd44780)
        self._clock_out(False, b"\0")  # by which the firmware times itself

    @command("hd44780_send_cmds oid=%c cmds=%*s")
    def _send_instructions(self, data: bytes) -> None:
        self._clock_out(False, data)

    @command("hd44780_send_data oid=%c data=%*s")
    def _send_data(self, data: bytes) -> None:
        self._clock_out(True, data)

    def _clock_out(self, is_data: bool, data: bytes) -> None:
        if self._screen:
            for byte in data:
                self._screen.take_nibble(is_data, byte >> 4)
                self._screen.take_nibble(is_data, byte & 0x0F)
        else:
            self.discard(data)

    def discard(self, data: bytes) -> None:
        """What a board with no screen on these pins does."""


class St7920(Device):
    @command(
        "config_st7920 oid=%c cs_pin=%u sclk_pin=%u sid_pin=%u sync_delay_ticks=%u"
        " cmd_delay_ticks=%u"
    )
    def __init__(self, board: Board, oid: int, *pins_and_timing: object) -> None:
        super().__init__(board, oid)
        self._screen = _screen_on(pins_and_timing[2], st7920.St7920)
        self._clock_out(False, b"\x20")  # by which the firmware times itself

    @command("st7920_send_cmds oid=%c cmds=%*s")
    def _send_instructions(self, data: bytes) -> None:
        self._clock_out(False, data)

    @command("st7920_send_data oid=%c data=%*s")
    def _send_data(self, data: bytes) -> None:
        self._clock_out(True, data)

    def _clock_out(self, is_data: bool, data: bytes) -> None:
        if self._screen:
            for byte in data:
                self._screen.take(is_data, byte)
        else:
            self.discard(data)

    def discard(self, data: bytes) -> None:
        """What a board with no screen on these pins does."""


def _screen_on(pin: object, kind: type[Part]) -> Part | None:
    return pin.find(kind) if isinstance(pin, Pin) else None
