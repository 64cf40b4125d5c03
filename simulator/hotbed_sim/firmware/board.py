"""One microcontroller: it dispatches commands, keeps its configuration, shuts down and resets."""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, TypeVar

from hotbed_sim.firmware.clock import WRAP, Clock, Timer
from hotbed_sim.firmware.messages import COMMANDS, Command, Response, claim_commands, command
from hotbed_sim.firmware.reasons import REASON_IDS, Reason, Shutdown
from hotbed_sim.firmware.wire import MAX_BLOCK, OVERHEAD, Link, decode_int
from hotbed_sim.hardware.circuit import Circuit
from hotbed_sim.timeline import Timeline

MOVE_SLOTS = 1024
_BOOT_S = 0.05
_STATS_PERIOD_S = 5.0
# Like a board that was on before its host, it starts close to the wrap of its 32-bit clock.
_FIRST_WRAP_S = 15.0
_LATE_READING_S = 0.002
_MAX_READINGS_LOST = 2

_IDENTITY = Response("identify_response offset=%u data=%.*s")
_STARTING = Response("starting")
_CONFIG = Response("config is_config=%c crc=%u is_shutdown=%c move_count=%hu")
_CLOCK = Response("clock clock=%u")
_UUID = bytes.fromhex("0e0d81e4210c")
_CANBUS_ID = Response("canbus_id canbus_uuid=%.*s canbus_nodeid=%u")
_UPTIME = Response("uptime high=%u clock=%u")
_STATS = Response("stats count=%u sum=%u sumsq=%u")
_SHUTDOWN = Response("shutdown clock=%u static_string_id=%hu")
_IS_SHUTDOWN = Response("is_shutdown static_string_id=%hu")
_MEMORY = Response("debug_result val=%u")
_PONG = Response("pong data=%*s")


class _Overtaken(Exception):
    """The board shut down or was reset in the middle of a command."""


class Device:
    """Something that the host has configured under an oid."""

    def __init_subclass__(cls) -> None:
        claim_commands(cls)

    def __init__(self, board: "Board", oid: int) -> None:
        self.board = board
        self.oid = oid

    def send(self, response: Response, *values: int | bytes) -> None:
        self.board.send(response, self.oid, *values)

    def settle(self) -> None:
        """Catches up with the clock, for a device that works lazily."""

    def shut_down(self) -> None:
        """Goes to the safe state. Its timers have already been stopped."""


class _Resident:
    """A maker's addition to the firmware. It has no oid, and runs from the board's start."""

    PREFIX: str  # of its messages as they are declared here. Other boards don't have them
    prefix: str  # and as its dictionary has them
    MOVE_SLOTS = MOVE_SLOTS
    version: str
    constants: Mapping[str, int | str]
    enumerations: Mapping[str, Sequence[str]] = {}
    lacks: Container[str] = ()  # the names or whole forms of messages that it was built without

    def __init_subclass__(cls) -> None:
        claim_commands(cls)

    def boot(self) -> None:
        """Starts afresh."""


SomeDevice = TypeVar("SomeDevice", bound=Device)


class Board:
    def __init__(self, circuit: Circuit, timeline: Timeline, dictionary: bytes) -> None:
        self.circuit = circuit
        self.clock = Clock(timeline, circuit.chip.clock_hz)
        self.link = Link()
        self.resets = 0
        self.most_slots_used = 0
        self._pins = list(circuit.pins.values())
        self._dictionary = dictionary
        self._resident: _Resident | None = None
        self._booting = False
        self._readings_lost = 0
        self._clear_memory()
        self.clock.set(WRAP - self.clock.ticks(_FIRST_WRAP_S))
        self._stats_timer = Timer(self.clock, self._send_stats, self.shut_down)
        self._stats_timer.set(self.clock.now() + self.clock.ticks(_STATS_PERIOD_S))

    def _clear_memory(self) -> None:
        self.shutdown_reason: Reason | None = None
        self.config_crc: int | None = None
        self.slots_used = 0
        self._oid_count: int | None = None
        self._devices: dict[int, Device] = {}
        self._timers: list[Timer] = []
        self._commands_since_stats = 0

    def _install(self, resident: _Resident, dictionary: bytes) -> None:
        self._resident, self._dictionary = resident, dictionary

    def receive(self, data: bytes) -> None:
        if self._booting:
            return
        for payload in self.link.receive(data):
            try:
                self._run_block(payload)
            except Shutdown as shutdown:
                self.shut_down(shutdown.reason)
            except _Overtaken:
                pass
            if self._booting:
                return

    def _run_block(self, payload: bytes) -> None:
        at = 0
        while at < len(payload) and not self._booting:
            try:
                number, at = decode_int(payload, at)
                if number not in COMMANDS:
                    raise Shutdown(Reason.UNKNOWN_COMMAND)
                declared = COMMANDS[number]
                arguments, at = declared.parse(payload, at, self._pins)
            except IndexError:
                raise Shutdown(Reason.MALFORMED_COMMAND) from None
            self._commands_since_stats += 1
            if self.shutdown_reason and not declared.in_shutdown:
                self.send(_IS_SHUTDOWN, REASON_IDS[self.shutdown_reason])
            else:
                self._dispatch(declared, arguments)

    def _dispatch(self, declared: Command, arguments: list[Any]) -> None:
        if declared.creates:
            oid = arguments[0]
            is_free = oid < (self._oid_count or 0) and oid not in self._devices
            if not is_free or self.config_crc is not None:
                raise Shutdown(Reason.OID_UNAVAILABLE)
            self._devices[oid] = declared.owner(self, *arguments)
        elif declared.takes_oid:
            arguments[0] = self.device(arguments[0], declared.owner)
            declared.handler(*arguments)
        elif issubclass(declared.owner, _Resident):
            if not isinstance(self._resident, declared.owner):
                raise Shutdown(Reason.UNKNOWN_COMMAND)
            declared.handler(self._resident, *arguments)
        else:
            declared.handler(self, *arguments)

    def send(self, response: Response, *values: int | bytes) -> None:
        if self._resident and response.form.partition(" ")[0] in self._resident.lacks:
            return
        payload = response.encode(values)
        # The firmware drops a response that does not fit in a block.
        if len(payload) + OVERHEAD <= MAX_BLOCK:
            self.link.send(payload)

    def device(self, oid: int, kind: type[SomeDevice]) -> SomeDevice:
        found = self._devices.get(oid)
        if not isinstance(found, kind):
            raise Shutdown(Reason.WRONG_OID)
        return found

    def timer(self, action: Callable[[], None]) -> Timer:
        """A timer that a shutdown or a reset stops."""
        self._timers.append(Timer(self.clock, action, self.shut_down))
        return self._timers[-1]

    def take_slot(self) -> None:
        """Takes a place in the move queue, which steps and scheduled outputs share."""
        if self.slots_used >= self.most_slots_used:
            if self._is_queue_full():
                self.catch_up_while(self._is_queue_full)
            self.most_slots_used = max(self.most_slots_used, min(self.slots_used + 1, MOVE_SLOTS))
        if self.config_crc is None or self.slots_used >= MOVE_SLOTS:
            raise Shutdown(Reason.QUEUE_OVERFLOW)
        self.slots_used += 1

    def _is_queue_full(self) -> bool:
        # Steppers release their slots only when they are settled.
        for device in self._devices.values():
            device.settle()
        return self.slots_used >= MOVE_SLOTS

    def catch_up_while(self, condition: Callable[[], bool]) -> None:
        """Catches up first, for a command that would be valid if the simulator had not lagged."""
        self.clock.timeline.catch_up_while(condition)
        if self.shutdown_reason or self._booting:
            raise _Overtaken

    def shut_down(self, reason: Reason) -> None:
        self.shutdown_reason = self.shutdown_reason or reason
        self._stop_timers()
        for device in self._devices.values():
            device.shut_down()
        self.slots_used = 0
        self.send(_SHUTDOWN, self.clock.now(), REASON_IDS[self.shutdown_reason])

    def _stop_timers(self) -> None:
        for timer in self._timers:
            timer.stop()

    @command("reset", in_shutdown=True)
    def reset(self) -> None:
        for device in self._devices.values():
            device.shut_down()
        self._stop_timers()
        self._stats_timer.stop()
        for pin in self._pins:
            pin.drive(None)
        self._clear_memory()
        self.link.restart()
        self.resets += 1
        if not self._booting:
            self._booting = True
            self.clock.timeline.call_at(self.clock.timeline.now + _BOOT_S, self._start)

    def _start(self) -> None:
        self._booting = False
        self.clock.set(0)
        self._stats_timer.set(self.clock.ticks(_STATS_PERIOD_S))
        self.send(_STARTING)
        if self._resident:
            self._resident.boot()

    def _send_stats(self) -> None:
        # Each command, and the report itself, is booked as a task of 5 µs.
        tasks, ticks = self._commands_since_stats + 1, self.clock.ticks(5e-6)
        squares = tasks * -(-ticks * ticks // 256)
        self.send(_STATS, tasks, tasks * ticks, min(squares, WRAP - 1))
        self._commands_since_stats = 0
        self._stats_timer.repeat(self.clock.ticks(_STATS_PERIOD_S))

    def _clock_for_host(self) -> int | None:
        """The clock to report. A stale or late reading would ruin the host's estimate of it.

        So the lag is added, and a request that has waited long is lost: the host asks again.
        """
        timeline = self.clock.timeline
        if timeline.input_delay_s > _LATE_READING_S and self._readings_lost < _MAX_READINGS_LOST:
            self._readings_lost += 1
            return None
        self._readings_lost = 0
        return self.clock.at(timeline.now + timeline.lag_s)

    @command("identify offset=%u count=%c", in_shutdown=True)
    def identify(self, offset: int, count: int) -> None:
        self.send(_IDENTITY, offset, self._dictionary[offset : offset + count])

    @command("get_clock", in_shutdown=True)
    def get_clock(self) -> None:
        if (ticks := self._clock_for_host()) is not None:
            self.send(_CLOCK, ticks)

    @command("get_uptime", in_shutdown=True)
    def get_uptime(self) -> None:
        if (ticks := self._clock_for_host()) is not None:
            self.send(_UPTIME, *divmod(ticks, WRAP))

    @command("get_canbus_id", in_shutdown=True)
    def get_canbus_id(self) -> None:
        self.send(_CANBUS_ID, _UUID, 0)

    @command("get_config", in_shutdown=True)
    def get_config(self) -> None:
        is_config = self.config_crc is not None
        is_shutdown = self.shutdown_reason is not None
        slots = self._resident.MOVE_SLOTS if self._resident else MOVE_SLOTS
        self.send(_CONFIG, is_config, self.config_crc or 0, is_shutdown, slots * is_config)

    @command("allocate_oids count=%c")
    def allocate_oids(self, count: int) -> None:
        if self._oid_count is not None:
            raise Shutdown(Reason.OIDS_ALLOCATED)
        self._oid_count = count

    @command("finalize_config crc=%u")
    def finalize_config(self, crc: int) -> None:
        if self.config_crc is not None:
            raise Shutdown(Reason.FINALIZED)
        self.config_crc = crc

    @command("emergency_stop", in_shutdown=True)
    def emergency_stop(self) -> None:
        raise Shutdown(Reason.REQUESTED)

    @command("clear_shutdown", in_shutdown=True)
    def clear_shutdown(self) -> None:
        if not self.shutdown_reason:
            raise Shutdown(Reason.NOT_SHUT_DOWN)
        self.shutdown_reason = None

    @command("debug_ping data=%*s", in_shutdown=True)
    def ping(self, data: bytes) -> None:
        self.send(_PONG, data)

    @command("debug_read order=%c addr=%u", in_shutdown=True)
    def read_memory(self, order: int, address: int) -> None:
        # Hosts want this command for factory calibration, of which these chips have none.
        self.send(_MEMORY, 0)

    @command("debug_nop", in_shutdown=True)
    def do_nothing(self) -> None:
        pass
