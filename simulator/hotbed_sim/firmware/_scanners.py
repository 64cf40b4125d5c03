"""Puts a maker's firmware on each board that is a probe."""

from hotbed_sim.firmware._beacon import Beacon
from hotbed_sim.firmware._cartographer import Cartographer
from hotbed_sim.firmware.board import Board
from hotbed_sim.firmware.dictionary import build_dictionary
from hotbed_sim.hardware._coil import Coil
from hotbed_sim.hardware._scanner_coil import ScannerCoil
from hotbed_sim.hardware.bed import Bed
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.toolhead import Toolhead


def install_scanners(
    boards: dict[str, Board], wiring: Wiring, bed: Bed, toolhead: Toolhead, single_adc_reports: bool
) -> dict[str, Coil]:
    """Returns their coils, by section."""
    coils: dict[str, Coil] = {}
    for board in boards.values():
        if section := board.circuit._scanner:
            coils[section.title] = coil = ScannerCoil(section, wiring, bed, board.clock.timeline)
            firmware = (
                Beacon(board, coil, toolhead)
                if section.kind == "beacon"
                else Cartographer(board, coil, section, wiring.config)
            )
            dictionary = build_dictionary(board.circuit, single_adc_reports, _resident=firmware)
            board._install(firmware, dictionary)
    return coils
