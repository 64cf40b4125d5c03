"""[canbus_stats BOARD]: the errors that a board sees on its CAN bus. Each CAN board has one."""

from contextlib import suppress

from hotbed_motion.api import BoardError, Device, Located, Machine, Section, Status, Wiring

_COUNTERS = ("rx_error", "tx_error", "tx_retries")
_PERIOD_S = 1.0


class _CanbusStats(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._board = machine.part(Wiring).board(Located.of(section.label, section))
        self._channel = self._board.channel()
        self._status: Status = dict.fromkeys((*_COUNTERS, "bus_state"))

    async def start(self) -> None:
        if self._board.dictionary.has("get_canbus_status"):  # since v0.13
            self.machine.spawn(self._poll())

    async def _poll(self) -> None:
        while True:
            with suppress(BoardError):  # whether a silent board is lost is for its link to say
                reply = await self._channel.query("get_canbus_status", "canbus_status")
                state = self._board.dictionary.name("canbus_bus_state", reply["canbus_bus_state"])
                totals = {name: self._status[name] or 0 for name in _COUNTERS}
                for name in _COUNTERS:  # the board's own counters wrap
                    totals[name] += (reply[name] - totals[name]) % (1 << 32)
                self._status = {**totals, "bus_state": state}
            await self.machine.clock.sleep(_PERIOD_S)

    def stop(self) -> None:
        if self._status["bus_state"]:
            self._status = {**self._status, "bus_state": "unknown"}

    def status(self) -> Status:
        return self._status


load = _CanbusStats
