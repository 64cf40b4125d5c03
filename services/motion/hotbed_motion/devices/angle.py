"""[angle NAME]: a magnetic sensor on a motor's shaft."""

from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate
from statistics import fmean
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_motion.api import (
    ALSO_HEXADECIMAL,
    AngleChip,
    ConfigFile,
    Device,
    Interrupted,
    Located,
    Machine,
    Motor,
    Motors,
    Mt6816,
    Mt6826s,
    Options,
    Pin,
    Row,
    Section,
    SpiOptions,
    Status,
    Tle5012b,
    command,
    offer_as_default,
    offer_stream,
    read_options,
    widen16,
)

TURN = 1 << 16
FULL_STEP_S = 0.01
SETTLE_S = 0.05
READING_S = 0.05
UNSEEN_S = 0.1
_CHIPS: dict[str, type[AngleChip]] = {"tle5012b": Tle5012b, "mt6816": Mt6816, "mt6826s": Mt6826s}
_MOST_CALIBRATION_TURNS = 200
Register = Annotated[int, Meta(ge=0, le=0x30), ALSO_HEXADECIMAL]
_AnyRegister = Annotated[int, Meta(ge=0, le=0x155), ALSO_HEXADECIMAL]
_Content = Annotated[int, Meta(ge=0, lt=TURN), ALSO_HEXADECIMAL]


class AngleOptions(Options, kw_only=True, frozen=True):
    sensor_type: Literal["a1333", "as5047d", "mt6816", "mt6826s", "tle5012b"]
    cs_pin: Pin
    sample_period: Annotated[float, Meta(ge=0.0001, le=0.02)] = 0.0004
    stepper: Located | None = None
    calibrate: tuple[float, ...] = ()


class Correction:
    """Undoes an off-centre magnet, given what the sensor read at each full step of a turn."""

    def __init__(self, readings: Sequence[float]) -> None:
        following = [*readings[1:], readings[0]]
        steps = [_short_way(b - a) for a, b in zip(readings, following, strict=True)]
        self._first, self._sign = readings[0], 1 if steps[0] > 0 else -1
        if min(step * self._sign for step in steps) <= 0 or round(abs(sum(steps))) != TURN:
            raise ValueError("the angles must go once round, in one direction")
        self._marks = [0.0, *accumulate(map(abs, steps[:-1])), TURN]

    def __call__(self, reading: int) -> int:
        """The true angle from the first step, which rises as the motor goes forward."""
        marks, along = self._marks, self._sign * (reading - self._first) % TURN
        step = bisect(marks, along, hi=len(marks) - 1) - 1
        share = (along - marks[step]) / (marks[step + 1] - marks[step])
        return round((step + share) * TURN / (len(marks) - 1))


class Angle(Device):
    def __new__(cls, section: Section, machine: Machine) -> "Angle":
        """Only a chip that calibrates itself has the command for it."""
        calibrates_itself = read_options(section, AngleOptions).sensor_type == "mt6826s"
        return super().__new__(_SelfCalibratingAngle if calibrates_itself and cls is Angle else cls)

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, AngleOptions)
        if options.cs_pin.rpartition(":")[2].strip() == "None":
            raise options.cs_pin.error("an angle sensor needs a cs_pin")
        kind = _CHIPS.get(options.sensor_type, AngleChip)
        self._chip = kind(self, options.sensor_type, options.cs_pin, options.sample_period)
        self._correction = Correction(options.calibrate) if options.calibrate else None
        self._motor: Motor | None = None
        self._angle = 0  # of the latest sample, with its whole turns
        self._anchor: tuple[int, int] | None = None  # the motor's steps, and the angle there
        self._batch: tuple[list[Row], Status] = [], {}
        offer_stream(self, self._chip, "angle/dump_angle", ["time", "angle"], self._fields)

    def wire(self) -> None:
        if self._options.stepper:
            self._motor = self.machine.part(Motors).named(self._options.stepper)
        offer_as_default(self, Angle)

    def status(self) -> Status:
        return {"temperature": self._chip.temperature}

    def _fields(self, rows: list[Row]) -> Status:
        if rows is not self._batch[0]:  # every subscriber asks for the same batch
            if self._batch[0] and rows[0][0] > self._batch[0][-1][0] + UNSEEN_S:
                self._anchor = None  # it may have made whole turns unseen
            data = []
            for time, reading in rows:
                angle = self._correction(reading) if self._correction else reading
                self._angle = widen16(angle, self._angle)
                data.append((time, self._angle))
            self._batch = rows, {"data": data, "position_offset": self._offset_mm(*data[-1])}
        return self._batch[1]

    def _offset_mm(self, time: float, angle: int) -> float | None:
        """The motor's position at an angle of zero."""
        motor = self._motor
        if not (self._correction and motor and motor.enabled):
            self._anchor = None
            return None
        if self._anchor is None:
            self._anchor = motor.stepper.steps_at(motor.output.board.mapping.clock_at(time)), angle
        steps, angle = self._anchor
        turn_mm = _full_step_mm(motor) * motor.options.full_steps_per_rotation
        return round(motor.stepper.position_of(steps) - angle / TURN * turn_mm, 6)

    @command("ANGLE_CALIBRATE", "Turn the motor once and back, to calibrate its sensor", key="CHIP")
    async def calibrate(self) -> None:
        if (motor := self._motor) is None:
            raise self._chip.fault('needs the option "stepper" to be calibrated')
        if not await self._chip.read(0):
            return
        rows: list[Row] = []
        listener = self._chip.listen(rows.extend)
        try:
            await listener.wait_past(motor.queue.now())
            rests = await self._step_round(motor)
            await listener.wait_past(rests[-1][1] + READING_S)
        finally:
            listener.close()
        seen: list[list[int]] = [[] for _ in range(motor.options.full_steps_per_rotation)]
        for step, time in rests:
            first, last = (bisect(rows, (each,)) for each in (time, time + READING_S))
            seen[step % len(seen)] += [angle for _, angle in rows[first:last]]
        if not all(seen):
            raise self._chip.fault("lost too many samples. Check its wiring.")
        readings = [fmean(widen16(angle, each[0]) for angle in each) % TURN for each in seen]
        try:
            self._correction, self._anchor = Correction(readings), None
        except ValueError as error:
            raise self._chip.fault(f"does not follow {motor.name}: {error}") from None
        saved = {"calibrate": ", ".join(f"{reading:.1f}" for reading in readings)}
        self.machine.part(ConfigFile).propose({self.name: saved}, quote=False)

    async def _step_round(self, motor: Motor) -> list[tuple[int, float]]:
        """Returns each full step at which the motor rested, and from when. It ends where it was."""
        queue, step_mm = motor.queue, _full_step_mm(motor)
        count, microsteps = motor.options.full_steps_per_rotation, motor.options.microsteps
        queue.settle()
        to_phase_zero = -(motor.stepper.net_steps + motor.phase_offset) % (4 * microsteps)
        at = -to_phase_zero / microsteps
        home, rests = at, []

        async def go_to(step: float) -> None:
            nonlocal at
            distance_mm, at = (step - at) * step_mm, step
            if distance_mm:
                await queue.move_alone([motor], distance_mm, step_mm / FULL_STEP_S)

        await go_to(0)
        for step in (*range(1, count + 1), *reversed(range(count))):
            if self.machine.gcode.interrupting:
                await go_to(home)
                raise Interrupted("The calibration was interrupted by a cancel")
            await go_to(step)
            rests.append((step, queue.flush() + SETTLE_S))
            await queue.dwell(SETTLE_S + READING_S)
        await go_to(home)
        return rests

    @command("ANGLE_DEBUG_READ", "Read a register of an angle sensor", key="CHIP")
    async def debug_read(self, reg: _AnyRegister | None = None) -> None:
        chip = self._chip if isinstance(self._chip, Mt6816 | Mt6826s) else self._tle5012b()
        if isinstance(chip, Mt6816):
            reg = 0x83
        elif reg is None or (isinstance(chip, Tle5012b) and reg > 0x30):
            raise chip.fault("needs REG, with the number of one of its registers")
        value = await chip.read_register(reg)
        self.machine.gcode.respond(f"ANGLE REG[{reg:#04x}] = {value:#06x}")

    @command("ANGLE_DEBUG_WRITE", "Write a register of a TLE5012B", key="CHIP")
    async def debug_write(self, reg: Register, val: _Content) -> None:
        await self._tle5012b().write_register(reg, val)

    def _tle5012b(self) -> Tle5012b:
        if not isinstance(self._chip, Tle5012b):
            raise self._chip.fault("is not a tle5012b, so its registers can't be reached")
        return self._chip


class _SelfCalibratingAngle(Angle):
    @command(
        "ANGLE_CHIP_CALIBRATE", "Have an MT6826S calibrate itself. Take the belt off", key="CHIP"
    )
    async def calibrate_chip(self) -> None:
        chip, motor, respond = self._chip, self._motor, self.machine.gcode.respond
        assert isinstance(chip, Mt6826s)
        if motor is None:
            raise chip.fault('needs the option "stepper" to be calibrated')
        # The chip learns only at a steady speed, in a band that one of its registers sets.
        least_rpm = 3200 >> (await chip.read_register(chip.CALIBRATION_SPEED) >> 4 & 7)
        turn_mm = _full_step_mm(motor) * motor.options.full_steps_per_rotation

        async def turn(count: int) -> None:
            await motor.queue.move_alone([motor], count * turn_mm, (least_rpm + 1) / 60 * turn_mm)

        await turn(2)
        await chip.write_register(chip.CALIBRATION_KEY, 0x5E)
        for turns in range(20, _MOST_CALIBRATION_TURNS, 5):
            await turn(20 if turns == 20 else 5)
            if (state := await chip.read_register(chip.CALIBRATION_STATE) >> 6) != 1:
                break
        is_done = state == 3
        respond("Calibrated: switch the sensor off and on" if is_done else "The calibration failed")


def _short_way(angle: float) -> float:
    return (angle + TURN / 2) % TURN - TURN / 2


def _full_step_mm(motor: Motor) -> float:
    return motor.stepper.step_distance * motor.options.microsteps


load = Angle
OPTIONS = (AngleOptions, SpiOptions)
