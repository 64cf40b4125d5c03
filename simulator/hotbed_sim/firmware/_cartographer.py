"""Cartographer's firmware. Its messages are those in the dictionaries of versions 4.0 and 5.1."""

import struct

from hotbed_sim.config import Config, Section
from hotbed_sim.firmware._scanner import ADC_READINGS, Scanner
from hotbed_sim.firmware.board import Board
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.hardware._scanner_coil import ScannerCoil

_DATA = Response("cartographer_data clock=%u data=%u temp=%u")
_BASE = Response("cartographer_base_data bytes=%*s offset=%hu")
_OLD_HOME = "cartographer_home trsync_oid=%c trigger_reason=%c trigger_invert=%c"
_HOME = f"{_OLD_HOME} threshold=%u trigger_method=%u"
_NOISE = 600  # a lower threshold of touch is met at once


class Cartographer(Scanner):
    THERMISTOR_BETA = 4041
    PREFIX = "cartographer_"

    def __init__(self, board: Board, coil: ScannerCoil, section: Section, config: Config) -> None:
        super().__init__(board, coil, board.clock.nominal_hz / 2)
        saved, touch = coil.model, config["cartographer touch_model default"]
        is_old = section.kind == "cartographer" and ("mcu" not in section or "model_coef" in saved)
        newest = touch.text("mcu_version", "CARTOGRAPHER 5.1.0")
        newest = saved.text("model_fw_version", saved.text("mcu_version", newest))
        self.version = "Cartographer 4.0.0" if is_old else newest
        self.prefix = f"{section.text('sensor', 'cartographer').lower()}_"  # IDM's is the same
        self.constants = {f"{self.prefix.upper()}ADC_SMOOTH_COUNT": ADC_READINGS}
        # To fit into its chip, it was built without these reports.
        self.lacks = {"starting", "shutdown", "is_shutdown", _HOME if is_old else _OLD_HOME}
        # The touch is felt once the nozzle presses as hard as the owner's offset says.
        self._give_mm = section.number("scanner_touch_z_offset", -touch.number("z_offset", -0.05))
        threshold = section.number("scanner_touch_threshold", touch.number("threshold", _NOISE))
        self._noise = min(threshold, _NOISE)

    def report(self) -> None:
        temperature = self.thermistor(self.coil.body.temperature())
        self.board.send(_DATA, self.board.clock.now(), self.count(), temperature)

    @command("cartographer_stream en=%u")
    def switch_stream(self, on: int) -> None:
        self.stream(bool(on))

    @command("cartographer_set_threshold trigger=%u untrigger=%u")
    def set_threshold(self, trigger: int, untrigger: int) -> None:
        self.threshold = trigger

    @command(_OLD_HOME)
    def home_by_distance(self, trsync_oid: int, reason: int, invert: int) -> None:
        self.watch(self.is_near, trsync_oid, reason)

    @command(_HOME)
    def home(self, trsync_oid: int, reason: int, invert: int, threshold: int, touch: int) -> None:
        def is_pressed() -> bool:
            if self.is_numb():
                return False
            return threshold < self._noise or self.coil.nozzle_gap(self.now) < -self._give_mm

        self.watch(is_pressed if touch else self.is_near, trsync_oid, reason)

    @command("cartographer_stop_home")
    def stop_home(self) -> None:
        self.stop_watching()

    @command("cartographer_base_read len=%c offset=%hu")
    def read_base(self, length: int, offset: int) -> None:
        coil = self.coil
        base = struct.pack("<IH", self.count_of(coil.free_hz), self.thermistor(coil.model_c))
        self.board.send(_BASE, base[:length], offset)
