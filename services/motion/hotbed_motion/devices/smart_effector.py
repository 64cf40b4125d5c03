"""[smart_effector]: Duet3D's effector, whose strain gauge feels the nozzle touch the bed."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    CommandError,
    Machine,
    NonNegative,
    OffsetOptions,
    Options,
    Pin,
    SamplingOptions,
    Section,
    Wiring,
    _ScriptedOptions,
    _ScriptedProbe,
    command,
    read_options,
)

_BIT_S = 0.001
_SET_SENSITIVITY, _FACTORY_RESET = 105, 131
_Rest = Annotated[float, Meta(ge=0, le=3600)]


class _EffectorOptions(Options, kw_only=True, frozen=True):
    control_pin: Pin | None = None
    probe_accel: NonNegative = 0.0
    recovery_time: _Rest = 0.4


def _frame(byte: int) -> str:
    """A start pattern, then each half of the byte, followed by the opposite of its last bit."""
    return "0010" + "".join(f"{half:04b}{1 - half % 2}" for half in divmod(byte, 16))


class _SmartEffector(_ScriptedProbe):
    def __init__(self, section: Section, machine: Machine) -> None:
        options = read_options(section, _EffectorOptions)
        super().__init__(section, machine)
        self._accel, self._recovery_s = options.probe_accel, options.recovery_time
        self._control = None
        if options.control_pin:
            pin = machine.part(Wiring).output(options.control_pin)
            self._control = pin.chip.digital_out(pin)
        else:
            self._absent_commands = ("RESET_SMART_EFFECTOR",)

    async def _descend(self, speed: float, must_move: bool = True) -> float:
        """The gauge feels jolts too, so it rests first, and starts gently."""
        planner = self.toolhead.planner
        usual = planner.limits.max_accel
        await self.toolhead.queue.dwell(self._recovery_s)
        planner.limits = planner.limits._replace(max_accel=self._accel or usual)
        try:
            return await super()._descend(speed, must_move)
        finally:
            planner.limits = planner.limits._replace(max_accel=usual)

    async def _program(self, *message: int) -> None:
        if self._control is None:
            raise CommandError("[smart_effector] needs a control_pin to set the sensitivity")
        queue, bits = self.toolhead.queue, "".join(map(_frame, message)) + "0"
        await queue.wait_for_moves()
        start = queue.settle()
        for place in range(1, len(bits)):
            if bits[place] != bits[place - 1]:
                self._control.set(start + place * _BIT_S, bits[place] == "1")
        await queue.dwell(len(bits) * _BIT_S)
        await queue.wait_for_moves()

    @command("SET_SMART_EFFECTOR", "Set the effector's sensitivity, and how gently it probes")
    async def configure(
        self,
        sensitivity: Annotated[int, Meta(ge=0, le=255)] | None = None,
        accel: Annotated[float, Meta(ge=0, le=1e9)] | None = None,
        recovery_time: _Rest | None = None,
    ) -> None:
        if sensitivity is not None:
            await self._program(_SET_SENSITIVITY, sensitivity, 255 - sensitivity)
            self.machine.gcode.respond(f"sensitivity: {sensitivity}")
        self._accel = self._accel if accel is None else accel
        self._recovery_s = self._recovery_s if recovery_time is None else recovery_time
        self.machine.gcode.respond(
            f"probe_accel: {self._accel:.3f}\nrecovery_time: {self._recovery_s:.3f}"
        )

    @command("RESET_SMART_EFFECTOR", "Give the effector its factory's sensitivity")
    async def reset(self) -> None:
        await self._program(_FACTORY_RESET, _FACTORY_RESET)
        self.machine.gcode.respond("The effector has its factory's sensitivity again")


load = _SmartEffector
OPTIONS = (_EffectorOptions, _ScriptedOptions, OffsetOptions, SamplingOptions)
