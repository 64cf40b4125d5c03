"""Character and graphic displays. They take what they are sent, and show it nowhere."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import command


class Hd44780(Device):
    @command(
        "config_hd44780 oid=%c rs_pin=%u e_pin=%u d4_pin=%u d5_pin=%u d6_pin=%u d7_pin=%u"
        " delay_ticks=%u"
    )
    def __init__(self, board: Board, oid: int, *pins_and_timing: object) -> None:
        super().__init__(board, oid)

    @command("hd44780_send_cmds oid=%c cmds=%*s")
    @command("hd44780_send_data oid=%c data=%*s")
    def discard(self, data: bytes) -> None:
        pass


class St7920(Device):
    @command(
        "config_st7920 oid=%c cs_pin=%u sclk_pin=%u sid_pin=%u sync_delay_ticks=%u"
        " cmd_delay_ticks=%u"
    )
    def __init__(self, board: Board, oid: int, *pins_and_timing: object) -> None:
        super().__init__(board, oid)

    @command("st7920_send_cmds oid=%c cmds=%*s")
    @command("st7920_send_data oid=%c data=%*s")
    def discard(self, data: bytes) -> None:
        pass
