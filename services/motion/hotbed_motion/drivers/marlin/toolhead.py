"""[printer]: follows the firmware's toolhead, and passes on the G-code that no device takes."""

import math
import re
import time
from collections import deque

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.marlin_lines import next_line
from hotbed_kernel.planning.reports import Stop
from hotbed_kernel.planning.settings import Position
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.core.device import Coord, Device, Signal
from hotbed_motion.core.gcode.commands import Command, Declaration, Handler, command
from hotbed_motion.core.gcode.dispatcher import Entry
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.drivers.marlin import replies
from hotbed_motion.drivers.marlin._bed import Bed
from hotbed_motion.drivers.marlin._doubt import MAX_ASKINGS
from hotbed_motion.drivers.marlin._motors import Motors, axes_named
from hotbed_motion.drivers.marlin._reading import read, whole
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.heaters import Heaters, extruder_name
from hotbed_motion.drivers.marlin.moves import MOVES, REPORTED_WITHIN, Moves
from hotbed_motion.drivers.marlin.text import number, sendable
from hotbed_motion.machine.printing.print_stats import Print, PrintStats

BATCH_S = 0.25  # seconds of motion that we queue at once; more would delay a pause
BATCH_MOVES = 32
BATCH_LINES = 1000  # including comments and excluded moves
POSITION_POLL_S = 2.0
MOVES_BY_ITSELF = re.compile(
    r"G(5|12|26|27|28|29|30|3[2-5]|38\.\d|42|53|5[4-9]|61|76|80|92\.\d|425)"
    r"|M(48|125|206|410|428|600|70[12])|T\d+"
)
_FAILED = re.compile(r"error:.*(homing|probing) failed", re.IGNORECASE)
_NOT_DONE = re.compile(r"invalid|unknown command|home .* first", re.IGNORECASE)
# Every printer.cfg that an earlier release wrote has these, whatever its printer.
_PLACEHOLDER = Bed((0.0, 0.0, 0.0), (200.0, 200.0, 180.0))
_BED_UNKNOWN = (
    "The firmware does not report the size of its bed (M211, M115), so preflight can't refuse a"
    " part that is outside it: set axis_minimum and axis_maximum in [printer]"
)


class PrinterOptions(Options, kw_only=True, frozen=True):
    kinematics: str = "cartesian"
    axis_minimum: tuple[float, float, float] = (0.0, 0.0, 0.0)
    axis_maximum: tuple[float, float, float] = (200.0, 200.0, 180.0)
    max_velocity: Positive = 300.0
    max_accel: Positive = 1500.0


class Toolhead(Device):
    SECTION = "printer"
    name = "toolhead"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, PrinterOptions)
        self._firmware = machine.part(Firmware)
        self._heaters = machine.part(Heaters)
        self._moves = machine.part(Moves)
        self._motors = machine.part(Motors)
        self._bed = Bed(options.axis_minimum, options.axis_maximum)
        self.is_fed = False
        self.is_board_printing = False
        self.woke: Signal[[]] = Signal()
        self._limits = {"max_velocity": options.max_velocity, "max_accel": options.max_accel}
        self._fan_speed = 0.0
        self._reported: Position | None = None
        self._reported_at = 0.0
        self._plain_moves_pass = True
        self._bytes_fed = 0
        self._fed: deque[tuple[int, int]] = deque(maxlen=1000)  # a ticket, and the bytes before it
        self._firmware.listeners.append(self._on_line)
        self.woke.listen(self._motors.used)
        machine.gcode.firmware = Entry(Declaration(""), {None: self._pass_on})
        machine.add_object("fan", lambda: {"speed": self._fan_speed, "rpm": None})
        machine.add_object("motion_report", self._motion_report)

    async def start(self) -> None:
        self._plain_moves_pass = self.machine.gcode.replaced.isdisjoint(MOVES)
        self._settle_bed()
        await self.locate()
        if self._firmware.capabilities.get("AUTOREPORT_POS"):
            self._firmware.send("M154 S1")
        self.machine.spawn(self._follow_the_display())

    def _settle_bed(self) -> None:
        """Use the config's bed size if it has one, and otherwise the firmware's."""
        (low, high), reported = self._bed, self._firmware.bed
        is_configured = high != _PLACEHOLDER.high
        self._firmware.is_bed_known = is_configured or bool(reported)
        if reported and not is_configured:
            self._bed = Bed(reported.low if low == _PLACEHOLDER.low else low, reported.high)
        elif not is_configured:
            self.machine.gcode.respond(_BED_UNKNOWN)

    def stop(self) -> None:
        self.homed_axes = ""

    @property
    def homed_axes(self) -> str:
        return self._motors.homed_axes

    @homed_axes.setter
    def homed_axes(self, axes: str) -> None:
        self._motors.homed_axes = axes

    @property
    def queue(self) -> "Toolhead":
        return self

    @property
    def is_busy(self) -> bool:
        """Whether it is busy.

        A paused card print is not, so that the idle timeout cools its nozzle.
        """
        link, state = self._firmware.link, self.machine.part(PrintStats).state
        is_card_running = self.is_board_printing and state is not Print.PAUSED
        return is_card_running or link.is_held or not link.is_idle

    @property
    def can_extrude(self) -> bool:
        """False while the nozzle cools to a standby target, which files set before a pause."""
        if not self._heaters._can_extrude:
            return False
        hotend = self._heaters.hotend()
        return hotend.target >= hotend.min_extrude_temp

    @property
    def filament_fed_mm(self) -> float:
        return self._moves.filament_fed_mm

    @property
    def unconfirmed_bytes(self) -> int:
        """How much of the file has been read, but not yet run by the firmware."""
        done = self._firmware.link.done
        return next((self._bytes_fed - at for ticket, at in self._fed if ticket > done), 0)

    def exclude_moves(self, excluding: bool) -> None:
        self._moves.excluding = excluding

    def status(self) -> Status:
        return {
            **self._limits,
            "axis_minimum": Coord((*self._bed.low, 0.0)),
            "axis_maximum": Coord((*self._bed.high, 0.0)),
            "homed_axes": self.homed_axes,
            "position": Coord(self._moves.position),
            "extruder": self._heaters.hotend().name if "extruder" in self._heaters.by_name else "",
        }

    def _motion_report(self) -> Status:
        is_fresh = time.monotonic() - self._reported_at < POSITION_POLL_S
        live = self._reported if self._reported and is_fresh else self._moves.position
        return {"live_position": Coord(live)}

    def feed(self, data: bytes, offset: int, is_last: bool) -> tuple[Stop, int, int]:
        link, seconds = self._firmware.link, 0.0
        try:
            for _ in range(BATCH_LINES):
                line, end = next_line(data, offset, is_last)
                if end == offset:
                    return Stop.END_OF_DATA, offset, offset
                if line:
                    taken = self._try_move(line)
                    self._fed.append((link.issued + (taken is None), self._bytes_fed))
                    if taken is None:
                        self._bytes_fed += end - offset
                        return Stop.OTHER_COMMAND, offset, end
                    seconds += taken
                self._bytes_fed += end - offset
                offset = end
                if seconds > BATCH_S or len(link.backlog) >= BATCH_MOVES:
                    break
            return Stop.TIME_REACHED, offset, offset
        finally:
            self.flush()

    def _try_move(self, line: bytes) -> float | None:
        try:
            return self._moves.run(line) if self._plain_moves_pass else None
        except CommandError:
            return None  # the dispatcher runs the line again, and reports the error with its place

    def flush(self) -> None:
        self.woke.send()
        self._firmware.flush()

    async def room(self) -> None:
        await self._firmware.room()

    async def wait_for_moves(self) -> None:
        await self._firmware.finished(self._firmware.send("M400"))

    def turn_all_off(self) -> None:
        self._firmware.send("M84")
        self._motors.released(set("xyz"))

    def _on_line(self, line: str) -> bool:
        if position := replies.position(line):
            self._reported, self._reported_at = position, time.monotonic()
        return position is not None

    async def locate(self, is_homed: bool = False) -> None:
        """Take the position from the firmware. Call it within a turn."""
        await self._firmware.finished()
        reports = [self._moves.position]  # a report that matches our position needs no second one
        for _ in range(MAX_ASKINGS):
            self._reported = None
            await self._firmware.finished(self._firmware.send("M114"))
            if report := self._reported:
                if any(math.dist(report[:3], other[:3]) < 2 * REPORTED_WITHIN for other in reports):
                    return self._moves.locate(report, is_homed)
                reports.append(report)
        if len(reports) == 1:
            raise CommandError("The firmware does not report its position (M114)")
        return self._moves.locate(reports[-1], is_homed)  # it is moving, as in a card's print

    async def _follow_the_display(self) -> None:
        """Read the position while idle, since the display's knob can move the nozzle too."""
        gcode = self.machine.gcode
        while True:
            await self.machine.clock.sleep(POSITION_POLL_S)
            if self.is_fed or self.is_board_printing or gcode.busy:
                self._motors.used()
            elif not self.is_busy:
                async with gcode.reported_turn():
                    self._motors.follow_timeout()
                    await self.locate()

    def handler(self, name: str) -> Handler:
        """Sends the firmware's own command, whatever a macro has renamed it to."""

        async def run(line: Command) -> None:
            await self._pass_on(Command(name, line.arguments))

        return run

    async def _pass_on(self, line: Command) -> None:
        if line.name in ("M28", "M29", "M928"):
            raise line.error("use BOARD_SD_UPLOAD to write to the printer's card")
        text = sendable(line.name, line.arguments)
        self.woke.send()
        if not MOVES_BY_ITSELF.fullmatch(line.name):
            self._firmware.send(text)
            return await self._firmware.room()
        answer = await self._firmware.ask(text, quietly=False)
        if failure := next(filter(_FAILED.match, answer), None):
            raise line.error(failure[6:].strip())
        if not any(map(_NOT_DONE.search, answer)):
            self._follow(line)
        return await self.locate(is_homed=line.name == "G28")

    def _follow(self, line: Command) -> None:
        if line.name[0] == "T":
            self._heaters.tool = int(line.name[1:])
        elif line.name == "G28":
            self._motors.hold()
            self._motors.homed(axes_named(read(line)))

    @command("G28")
    async def home(self, line: Command) -> None:
        await self._pass_on(Command("G28", line.arguments))

    @command("M81")
    async def _power_off(self, line: Command) -> None:
        await self._pass_on(Command("M81", line.arguments))
        self._motors.released(set("xyz"))

    @command("M601")
    async def _pause_as_prusa(self, line: Command) -> None:
        """The firmware answers `ok` before it has parked, so hold the next line back."""
        await self._pass_on(Command("M601", line.arguments))
        await self.wait_for_moves()

    @command("M400")
    async def finish_moves(self) -> None:
        await self.wait_for_moves()

    @command("M18")
    @command("M84")
    async def release_motors(self, line: Command) -> None:
        await self._pass_on(Command("M84", line.arguments))
        words = read(line)
        if (seconds := words.get("S")) is not None:
            self._motors.timeout_set(seconds)
        else:
            self._motors.released(axes_named(words, "XYZE"))

    @command("M106")
    async def _m106(self, line: Command) -> None:
        words = read(line)
        speed = words.get("S")
        await self.set_fan(line, 255.0 if speed is None else max(speed, 0), whole(words, "P") or 0)

    @command("M107")
    async def _m107(self, line: Command) -> None:
        await self.stop_fan(line, whole(read(line), "P") or 0)

    async def set_fan(self, line: Command, s: NonNegative = 255.0, p: int = 0) -> None:
        await self._pass_on(Command("M106", line.arguments))
        self._fan_speed = self._fan_speed if p else min(s / 255, 1.0)

    async def stop_fan(self, line: Command, p: int = 0) -> None:
        await self._pass_on(Command("M107", line.arguments))
        self._fan_speed = self._fan_speed if p else 0.0

    @command("T-1")
    async def _put_tool_away(self) -> None:
        """RepRapFirmware uses this to put the tool away."""
        self._firmware.send("T-1")
        await self.locate()

    @command("TX")
    @command("TC")
    @command("T?")
    async def choose_filament(self, line: Command) -> None:
        """These select a filament on Prusa's multi-material unit."""
        self._firmware.send(line.name.capitalize())
        await self.locate()

    @command("ACTIVATE_EXTRUDER", "Change to another tool")
    async def activate(self, line: Command, extruder: str) -> None:
        tools = {extruder_name(tool): tool for tool in range(10)}
        if extruder not in tools or extruder not in self._heaters.by_name:
            raise line.error(f'there is no extruder "{extruder}"')
        await self._pass_on(Command(f"T{tools[extruder]}", ""))

    @command("SET_VELOCITY_LIMIT", "Set the limits of velocity (M203) and acceleration (M204)")
    def set_limits(self, velocity: Positive | None = None, accel: Positive | None = None) -> None:
        if velocity:
            # RepRapFirmware counts in mm/min.
            limit = velocity * (60 if "RepRapFirmware" in self._firmware.firmware_name else 1)
            self._firmware.send(f"M203 X{number(limit)} Y{number(limit)}")
            self._limits = {**self._limits, "max_velocity": velocity}
        if accel:
            self._firmware.send(f"M204 P{number(accel)} T{number(accel)}")
            self._limits = {**self._limits, "max_accel": accel}

    @command("SET_PRESSURE_ADVANCE", "Set the firmware's linear advance (M900)")
    def set_advance(self, advance: NonNegative) -> None:
        self._firmware.send(f"M900 K{number(advance)}")
