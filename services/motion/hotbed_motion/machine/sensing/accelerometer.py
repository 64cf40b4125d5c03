"""What all accelerometers share: their axes, their recordings and their commands."""

from abc import abstractmethod
from array import array
from bisect import bisect
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import ALSO_HEXADECIMAL
from hotbed_motion.board.buses import I2cDevice, SpiDevice
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.sensing.bulk import Row
from hotbed_motion.machine.sensing.free_running import FreeRunningSensor
from hotbed_motion.machine.sensing.offers import offer_as_default, offer_stream
from hotbed_motion.machine.sensing.results import run_name, save_result

GRAVITY_MM_S2 = 9806.65
MAX_RECORDING_S = 1500  # 96 MB at 3200 samples a second
HEADER = ["time", "x_acceleration", "y_acceleration", "z_acceleration"]
_SPI_READ = 0x80

Axis = Literal["x", "y", "z", "-x", "-y", "-z"]
Register = Annotated[int, Meta(ge=0, le=127), ALSO_HEXADECIMAL]
_Content = Annotated[int, Meta(ge=0, le=255), ALSO_HEXADECIMAL]


class MountingOptions(Options, kw_only=True, frozen=True):
    axes_map: tuple[Axis, Axis, Axis] = ("x", "y", "z")


class AccelerometerChip(FreeRunningSensor):
    IDENTITY: ClassVar[tuple[int, int]]  # a register, and what it holds
    _OTHER_IDS: ClassVar[tuple[int, ...]] = ()  # of chips that work alike
    MM_S2_PER_COUNT: ClassVar[tuple[float, float, float]]

    def __init__(self, owner: Device, bus: SpiDevice | I2cDevice, rate_hz: float) -> None:
        super().__init__(owner, bus.channel, rate_hz)
        self.bus = bus
        self._mounting = []
        for name in read_options(owner.section, MountingOptions).axes_map:
            axis = "xyz".index(name[-1])
            self._mounting.append((axis, self.MM_S2_PER_COUNT[axis] * (-1 if "-" in name else 1)))

    @abstractmethod
    def _counts(self, data: bytes) -> Iterator[tuple[int, ...] | None]:
        """Each sample along the chip's own axes, or None if it is unreadable."""

    async def read_register(self, register: int) -> int:
        with self.talking():
            if isinstance(self.bus, SpiDevice):
                reply = (await self.bus.transfer(bytes((register | _SPI_READ, 0))))[1:]
            else:
                reply = await self.bus.read(bytes((register,)), 1)
        return int.from_bytes(reply)

    async def write_register(self, register: int, value: int) -> None:
        with self.talking():
            if isinstance(self.bus, SpiDevice):
                self.bus.send(bytes((register, value)))
            else:
                await self.bus.write(bytes((register, value)))
        if (held := await self.read_register(register)) != value:
            raise self.fault(
                f"register {register:#x} holds {held:#x} after {value:#x} was written."
                " Check its wiring."
            )

    async def _identify(self) -> None:
        register, expected = self.IDENTITY
        # The first transfer can be garbled if the bus was last used in another mode.
        for _ in range(2):
            if (found := await self.read_register(register)) in (expected, *self._OTHER_IDS):
                return
        raise self.fault(
            f"does not answer: its id reads {found:#x}, not {expected:#x}."
            " Check that it is plugged in, and its wiring."
        )

    def _decode(self, first: int, data: bytes) -> Iterator[Row]:
        (x, x_scale), (y, y_scale), (z, z_scale) = self._mounting
        for number, counts in enumerate(self._counts(data), first):
            if counts is None:
                self.errors += 1
                continue
            yield (
                self.clock.time_of(number),
                round(counts[x] * x_scale, 3),
                round(counts[y] * y_scale, 3),
                round(counts[z] * z_scale, 3),
            )


class Recording:
    """Samples in compact arrays, from now until `finish`."""

    def __init__(self, chip: AccelerometerChip) -> None:
        self.chip = chip
        self.times = array("d")
        self.axes = [array("f") for _ in "xyz"]
        self.is_full = False
        self.listener = chip.listen(self._add)

    async def finish(self, start: float, end: float) -> None:
        """Keep what lies between two machine times."""
        try:
            if not self.is_full:
                await self.listener.wait_past(end)
        finally:
            self.listener.close()
        first, last = bisect(self.times, start), bisect(self.times, end)
        for column in (self.times, *self.axes):
            del column[last:], column[:first]

    def csv(self) -> Iterator[str]:
        yield "#time,accel_x,accel_y,accel_z"
        for time, x, y, z in zip(self.times, *self.axes, strict=True):
            yield f"{time:.6f},{x:.3f},{y:.3f},{z:.3f}"

    def _add(self, rows: list[Row]) -> None:
        for column, values in zip((self.times, *self.axes), zip(*rows, strict=True), strict=True):
            column.extend(values)
        if self.times[-1] - self.times[0] > MAX_RECORDING_S:
            self.is_full = True
            self.listener.close()
            self.chip.machine.gcode.respond(
                f"[{self.chip.name}] stopped recording after {MAX_RECORDING_S} s"
            )


class Accelerometer(Device):
    """The chip is not touched until it is needed, so the printer runs with it unplugged."""

    _STREAM = ""  # its name, if that is not the kind of its section

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.chip = self._build_chip()
        self._measuring: tuple[Recording, float] | None = None
        stream = self._STREAM or section.kind
        offer_stream(self, self.chip, f"{stream}/dump_{stream}", HEADER)

    def _build_chip(self) -> AccelerometerChip:
        raise NotImplementedError

    def wire(self) -> None:
        self._queue = self.machine.part(Toolhead).queue
        offer_as_default(self, Accelerometer)

    @command("ACCELEROMETER_QUERY", "Report what an accelerometer feels", key="CHIP")
    async def query(self) -> None:
        self._queue.woke.send()
        await self._queue.wait_for_moves()
        if rows := await self.chip.read(0.1):
            values = ", ".join(f"{value:.6f}" for value in rows[-1][1:])
            self.machine.gcode.respond(f"accelerometer values (x, y, z): {values}")

    @command("ACCELEROMETER_MEASURE", "Start recording, or stop and write a file", key="CHIP")
    async def measure(self, name: str | None = None) -> None:
        name = run_name(name)
        if self._measuring is None:
            await self.chip.read(0)
            self._measuring = Recording(self.chip), self._queue.flush()
            self.machine.gcode.respond("accelerometer measurements started")
            return
        await self._queue.wait_for_moves()
        (recording, start), self._measuring = self._measuring, None
        await recording.finish(min(start, now := self._queue.now()), now)
        stem = "-".join([*self.section.name.split(), name])
        await save_result(self.machine, "Raw accelerometer data", f"{stem}.csv", recording.csv())

    @command("ACCELEROMETER_DEBUG_READ", "Read a register of an accelerometer", key="CHIP")
    async def debug_read(self, reg: Register) -> None:
        value = await self.chip.read_register(reg)
        self.machine.gcode.respond(f"Accelerometer REG[{reg:#x}] = {value:#x}")

    @command("ACCELEROMETER_DEBUG_WRITE", "Write a register of an accelerometer", key="CHIP")
    async def debug_write(self, reg: Register, val: _Content) -> None:
        await self.chip.write_register(reg, val)
