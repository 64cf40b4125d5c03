"""Turns motors off and on by command. A motor also comes on by itself, before its first step."""

import math

from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device, Signal
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.motors.motor import Motor, Motors
from hotbed_motion.machine.movement.toolhead import Toolhead

ONLY_EXTRUDER = {"E"}
BUZZES = 10
BUZZ_SPEED = 4.0


class StepperEnable(Device):
    SECTION = "stepper_enable"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        self._motors = machine.part(Motors).by_name
        self.all_off: Signal[[]] = Signal()
        machine.config.or_empty("force_move").settings.setdefault("enable_force_move", False)

    def status(self) -> Status:
        return {"steppers": {name: motor.enabled for name, motor in self._motors.items()}}

    def motor(self, name: str) -> Motor:
        if name not in self._motors:
            raise CommandError(f'There is no stepper "{name}"{suggestion(name, self._motors)}')
        return self._motors[name]

    def turn_all_off(self) -> None:
        self._switch(list(self._motors.values()), on=False)
        self._toolhead.unhome()
        self.all_off.send()

    @command("M18")
    @command("M84")
    def turn_off(self, line: Command) -> None:
        # Prusa's start code sends `M84 E` after homing, and then expects to move.
        if line.parameters.keys() == ONLY_EXTRUDER:
            motors = [m for name, m in self._motors.items() if name.startswith("extruder")]
            self._switch(motors, on=False)
        else:
            self.turn_all_off()

    @command("SET_STEPPER_ENABLE", "Turn one motor on or off")
    def set_enable(self, stepper: str, enable: bool = True) -> None:
        self._switch([self.motor(stepper)], enable)

    @command("STEPPER_BUZZ", "Move one motor back and forth by 1 mm, to see which it is")
    async def buzz(self, stepper: str) -> None:
        motor = self.motor(stepper)
        was_on = motor.enabled
        unit = math.radians(1) if motor._is_angular else 1.0
        for distance, rest in [(unit, 0.05), (-unit, 0.45)] * BUZZES:
            await self._turn(motor, distance, BUZZ_SPEED * unit)
            await self._toolhead.queue.dwell(rest)
        self._switch([motor], was_on)

    async def _turn(self, motor: Motor, distance: float, speed: float, accel: float = 0.0) -> None:
        """In step with the toolhead's moves, even if the motor has a queue of its own."""
        if not motor.enabled:
            self._switch([motor], on=True)
        motor.queue.planner.hold_until(self._toolhead.queue.settle())
        await motor.queue.move_alone([motor], distance, speed, accel)
        await self._toolhead.queue.wait_for(motor.queue)

    def _switch(self, motors: list[Motor], on: bool) -> None:
        for queue in dict.fromkeys(motor.queue for motor in motors):
            queue.planner.hold_until(self._toolhead.queue.settle())
            queue.switch_motors([motor for motor in motors if motor.queue is queue], on)
