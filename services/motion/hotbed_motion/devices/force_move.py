"""[force_move]: moves that ignore homing and limits, for diagnosis and rescue."""

from hotbed_motion.api import (
    Device,
    Machine,
    NonNegative,
    Options,
    Positive,
    Section,
    StepperEnable,
    Toolhead,
    command,
    read_options,
)


class ForceMoveOptions(Options, kw_only=True, frozen=True):
    enable_force_move: bool = False


class ForceMove(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        self._motors = machine.part(StepperEnable)

    @command("FORCE_MOVE", "Turn one motor, unchecked; home again afterwards")
    async def force_move(
        self, stepper: str, distance: float, velocity: Positive, accel: NonNegative = 0.0
    ) -> None:
        await self._motors._turn(self._motors.motor(stepper), distance, velocity, accel)

    @command("SET_KINEMATIC_POSITION", "Declare where the toolhead is, and that it is homed")
    def set_position(
        self,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
        set_homed: str = "xyz",
        clear_homed: str | None = None,
        clear: str = "",
    ) -> None:
        self._toolhead.set_position(x, y, z, homed="".join(set(set_homed.lower()) & set("xyz")))
        self._toolhead.unhome((clear if clear_homed is None else clear_homed).lower())


def load(section: Section, machine: Machine) -> Device:
    enabled = read_options(section, ForceMoveOptions).enable_force_move
    return (ForceMove if enabled else Device)(section, machine)


OPTIONS = (ForceMoveOptions,)
