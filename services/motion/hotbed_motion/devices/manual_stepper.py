"""[manual_stepper NAME]: a motor outside the kinematics, with a planner of its own."""

from typing import TYPE_CHECKING, Literal

from hotbed_motion.api import (
    Command,
    CommandError,
    Device,
    Endstops,
    Homing,
    Limits,
    Linear,
    Machine,
    Motor,
    MotorOptions,
    NonNegative,
    Options,
    Pin,
    Planner,
    Positive,
    Section,
    Status,
    StepQueue,
    Switch,
    Toolhead,
    Wiring,
    command,
    read_homing,
    read_options,
)

if TYPE_CHECKING:
    from hotbed_motion.api import _GcodeAxis

NO_RAMP = 1e9  # mm/s²
OLD_STOPS = {
    "1": "home",
    "2": "try_home",
    "-1": "inverted_home",
    "-2": "try_inverted_home",
}
Stop = Literal[
    "home", "try_home", "inverted_home", "try_inverted_home",
    "probe", "try_probe", "inverted_probe", "try_inverted_probe",
    "1", "2", "-1", "-2",
]  # fmt: skip


class ManualOptions(Options, kw_only=True, frozen=True):
    velocity: Positive = 5.0
    accel: NonNegative = 0.0
    endstop_pin: Pin | None = None
    position_min: float | None = None
    position_max: float | None = None


class ManualStepper(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, ManualOptions)
        if self._options.endstop_pin:
            read_homing(section)  # Klipper takes them here, and uses none
            section.settings.setdefault("position_endstop", 0.0)
            section.settings.setdefault("homing_positive_dir", False)
        self._homing = machine.part(Homing)
        self._motor = Motor(section, machine)
        self._motor.drive = Linear(x=1)
        self._toolhead = machine.part(Toolhead).queue
        self._queue = StepQueue(Planner(Limits(1, 1), None), machine)
        self._queue.motors.append(self._motor)
        self._queue.woke.listen(self._toolhead.woke.send)
        self._switch: Switch | None = None
        self._axis: _GcodeAxis | None = None

    def wire(self) -> None:
        if self._options.endstop_pin:
            pin = self.machine.part(Wiring).input(self._options.endstop_pin)
            self._switch = Switch(self.name, pin.chip.endstop(pin), [self._motor])
            self.machine.part(Endstops).extra.append(self._switch)

    async def start(self) -> None:
        await self._queue.start()

    def stop(self) -> None:
        self._queue.stop()

    def status(self) -> Status:
        axis = self._axis
        position = axis.position if axis and axis.letter else self._queue.planner.position[0]
        return {"position": position, "enabled": self._motor.enabled}

    @command("MANUAL_STEPPER", "Move, home or switch a manual stepper", key="STEPPER")
    async def run(
        self,
        line: Command,
        enable: bool | None = None,
        set_position: float | None = None,
        move: float | None = None,
        speed: Positive | None = None,
        accel: NonNegative | None = None,
        stop_on_endstop: Stop | None = None,
        sync: bool | None = None,
        gcode_axis: str | None = None,
    ) -> None:
        if gcode_axis is not None:
            await self._gcode_axis().run(line, gcode_axis.upper())
            return
        if self._axis and self._axis.letter:
            raise line.error(
                f"it is the axis {self._axis.letter}: first release it with GCODE_AXIS="
            )
        options, queue = self._options, self._queue
        queue.planner.hold_until(self._toolhead.settle())
        if enable is not None:
            queue.switch_motors([self._motor], enable)
        if set_position is not None:
            self._set_position(set_position)
        if stop_on_endstop and move is None:
            raise line.error("MOVE is missing")
        if move is not None:
            self._check_range(move)
            speed, accel = speed or options.velocity, options.accel if accel is None else accel
            with queue.planning():
                queue.planner.limits = Limits(speed, accel or NO_RAMP, 0, 0)
            if stop_on_endstop:
                await self._seek(move, speed, OLD_STOPS.get(stop_on_endstop, stop_on_endstop))
            else:
                with queue.planning():
                    queue.planner.move((move, 0, 0, 0), speed)
                queue.flush()
        if sync or (sync is None and move is not None):
            await self._toolhead.wait_for(queue)

    def _gcode_axis(self) -> "_GcodeAxis":
        if self._axis is None:
            from hotbed_motion.api import _GcodeAxis

            options, toolhead = self._options, self.machine.part(Toolhead)
            span = options.position_min, options.position_max
            self._axis = _GcodeAxis(self._motor, toolhead, span, options.accel)
        return self._axis

    def _check_range(self, position: float) -> None:
        low, high = self._options.position_min, self._options.position_max
        if (low is not None and position < low) or (high is not None and position > high):
            raise CommandError(f"Move out of range: {self.section.label} to {position:g}")

    def _set_position(self, position: float) -> None:
        with self._queue.planning():
            self._queue.planner.set_position((position, 0, 0, 0))

    async def _seek(self, target: float, speed: float, how: str) -> None:
        if self._switch is None:
            raise CommandError(f"[{self.name}] has no endstop_pin")
        await self._toolhead.wait_for_moves()
        contact = await self._homing.touch(
            [self._switch],
            (target, 0, 0, 0),
            speed,
            triggered="inverted" not in how,
            if_missed=None if how.startswith("try") else "No trigger on {} after full movement",
            if_still=None,
        )
        if how.endswith("home"):
            stepper = self._motor.stepper
            self._set_position(target + contact.rest[stepper] - contact.trigger[stepper])


load = ManualStepper
OPTIONS = (ManualOptions, MotorOptions)
