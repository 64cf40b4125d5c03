"""Commands that only some real boards have: a SAMD's pin routing, and a CAN board's counters."""

from hotbed_sim.firmware.board import Board
from hotbed_sim.firmware.messages import Response, command, enumeration
from hotbed_sim.hardware.pins import Pin

_CAN_STATUS = Response("canbus_status rx_error=%u tx_error=%u tx_retries=%u canbus_bus_state=%u")
_CAN_STATES = enumeration("canbus_bus_state", "active", "warn", "passive", "off")
enumeration("bus", *(f"sercom{number}" for number in range(8)))
enumeration("sercom_pin_type", "tx", "rx", "clk")


@command("set_sercom_pin bus=%u sercom_pin_type=%u pin=%u")
def set_sercom_pin(board: Board, bus: int, role: int, pin: Pin) -> None:
    board.circuit.bus_writes.append({"sercom": bus, "role": role, "pin": pin.name})


@command("get_canbus_status", in_shutdown=True)
def get_canbus_status(board: Board) -> None:
    board.send(_CAN_STATUS, 0, 0, 0, _CAN_STATES.index("active"))
