"""What all the drivers do: set up, follow their motor, watch for faults, and take commands."""

import asyncio
import logging
from contextlib import suppress
from typing import Annotated, NamedTuple, Protocol

from msgspec import Meta, defstruct, structs

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.motors.motor import Motors
from hotbed_motion.machine.motors.rail import Switch
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.tmc.currents import Scaler
from hotbed_motion.machine.tmc.registers import Layout, Shadow

log = logging.getLogger(__name__)
FAULTS = {
    "ot": "it is overheated",
    **dict.fromkeys(("s2ga", "s2gb"), "a motor wire is shorted to ground"),
    **dict.fromkeys(("s2vsa", "s2vsb"), "a motor wire is shorted to the supply"),
    **dict.fromkeys(("reset", "register_reset"), "it has lost power, and its settings"),
    **dict.fromkeys(("uv_cp", "vm_uvlo"), "its supply voltage is too low"),
    "drv_err": "it has switched itself off",
}
CHECK_S = 1.0
CONFIRMATIONS = 3  # one bad reading may be noise on the wire
STEP_PULSE_S = 100e-9
SLOWEST = 0xFFFFF


class Bus(Protocol):
    """Reads and writes registers. Both raise CommandError if the chip doesn't answer."""

    async def read(self, address: int) -> int: ...

    async def write(self, address: int, word: int) -> None: ...


class TmcModel(NamedTuple):
    layout: Layout
    tuning: type[Options]  # from `tuning_options`
    clock_hz: float
    max_current: float


class CurrentOptions(Options, kw_only=True, frozen=True):
    run_current: Positive
    hold_current: Positive | None = None
    interpolate: bool = True


class ThresholdOptions(Options, kw_only=True, frozen=True):
    """In mm/s, where the chip has them."""

    stealthchop_threshold: NonNegative | None = None
    coolstep_threshold: NonNegative | None = None
    high_velocity_threshold: NonNegative | None = None


def tuning_options(layout: Layout, defaults: dict[str, int]) -> type[Options]:
    """An option `driver_FIELD` for each field that has a default."""
    fields: list[tuple[str, object, object]] = []
    for name, default in defaults.items():
        low, high = layout.writable[name].limits
        kind = bool if high == 1 else Annotated[int, Meta(ge=low, le=high)]
        fields.append((f"driver_{name}", kind, bool(default) if high == 1 else default))
    return defstruct("TuningOptions", fields, bases=(Options,), kw_only=True, frozen=True)  # type: ignore[return-value]


class TmcDriver(Device):
    _home_current: float | None = None  # set only for a config of Kalico's

    def __init__(
        self, section: Section, machine: Machine, model: TmcModel, bus: Bus, scaler: Scaler
    ) -> None:
        super().__init__(section, machine)
        self.options = options = read_options(section, CurrentOptions)
        self._thresholds = read_options(section, ThresholdOptions)
        tuning = structs.asdict(read_options(section, model.tuning))
        if options.run_current > model.max_current:
            raise section.error(
                f"run_current must be at most {model.max_current:.2f}", "run_current"
            )
        if (options.hold_current or 0) > model.max_current:
            message = f"hold_current must be at most {model.max_current:.2f}"
            raise section.error(message, "hold_current")
        self.model, self.bus, self._scaler = model, bus, scaler
        self.shadow = Shadow(model.layout)
        self.shadow.update(pdn_disable=1, mstep_reg_select=1, intpol=options.interpolate)
        self.shadow.update(**{name.removeprefix("driver_"): v for name, v in tuning.items()})
        self._hold = section.settings.setdefault("hold_current", model.max_current)
        self.wanted_current = options.run_current
        self._current = scaler(options.run_current, self._hold)
        self.shadow.update(**self._current.fields)
        self._off_time = self.shadow["toff"]
        self._findings: dict[str, int] | None = None
        self._temperature: float | None = None
        self._has_phase = False
        self._follower: asyncio.Task[None] | None = None
        machine.part(Homing).seek_ends.listen(self._after_seek)
        machine.became_ready.listen(lambda: machine.spawn(self._read_first_phase()))

    def wire(self) -> None:
        section, thresholds = self.section, self._thresholds
        self.motor = motor = self.machine.part(Motors).named(Located.of(section.label, section))
        microsteps = motor.options.microsteps
        if microsteps > 256 or microsteps.bit_count() != 1:
            raise section.error(f"can't make {microsteps} microsteps: use 1, 2, 4 and so on to 256")
        motor.output.both_edges = True
        if motor.output.pulse_time is None:
            motor.output.pulse_time = STEP_PULSE_S
        motor.switched.listen(self._on_switch)
        is_quiet = thresholds.stealthchop_threshold is not None
        self.shadow.update(mres=9 - microsteps.bit_length(), tpwmthrs=SLOWEST)
        self.shadow.update(en_pwm_mode=is_quiet, en_spreadcycle=not is_quiet, tcoolthrs=0, thigh=0)
        fields = ("tpwmthrs", "tcoolthrs", "thigh")
        for field, (option, speed) in zip(fields, structs.asdict(thresholds).items(), strict=True):
            if speed is not None and field not in self.shadow:
                raise section.error(f"this chip has no {option}", option)
            if speed is not None:
                self.shadow.update(**{field: self._step_time(speed)})

    async def start(self) -> None:
        self.shadow.update(dedge=self.motor.output.both_edges)
        if not self.motor.has_own_enable_pin:
            self.shadow.update(toff=0)
        try:
            await self._write_all()
        except CommandError as error:  # motor power is often switched on later
            log.warning("%s", error)

    def status(self) -> Status:
        offset = self.motor.phase_offset if self._has_phase else None
        position = None if offset is None else self.motor.stepper.position_of(offset)
        run, hold = self._currents()
        return {
            "mcu_phase_offset": offset,
            "phase_offset_position": position,
            "run_current": run,
            "hold_current": hold,
            "drv_status": self._findings,
            "temperature": self._temperature,
        }

    def _currents(self) -> tuple[float, float | None]:
        return self._current.run, self._current.hold

    async def read(self, register: str) -> dict[str, int]:
        layout = self.model.layout
        return layout.decode(register, await self.bus.read(layout.registers[register].address))

    async def write(self, **fields: int) -> None:
        for register in self.shadow.update(**fields):
            await self._send(register)

    def _preset(self, **fields: int) -> list[str]:
        """Change the settings without sending them. Returns the registers that hold them."""
        self._off_time = fields.get("toff", self._off_time)
        if not (self.motor.has_own_enable_pin or self.motor.enabled):
            fields["toff"] = 0  # this is what keeps such a motor off
        return self.shadow.update(**fields)

    async def _send(self, register: str) -> None:
        address = self.model.layout.registers[register].address
        await self.bus.write(address, self.shadow.words[register])

    async def _write_all(self) -> None:
        for register in list(self.shadow.words):
            await self._send(register)

    def _step_time(self, speed: float) -> int:
        """The chip's clocks between 1/256 steps, which is how it measures speed."""
        step_mm = self.motor.step_distance / (1 << self.shadow["mres"])
        return min(int(self.model.clock_hz * step_mm / speed + 0.5), SLOWEST) if speed else SLOWEST

    def _on_switch(self, time: float, on: bool) -> None:
        if self._follower:
            self._follower.cancel()
        self._follower = self.machine.spawn(self._run() if on else self._rest(time))

    async def _rest(self, time: float) -> None:
        self._findings = self._temperature = None
        if not self.motor.has_own_enable_pin:
            await self.machine.clock.sleep(max(time - self.motor.queue.now(), 0.0))
            await self.write(toff=0)

    async def _run(self) -> None:
        # It may have had no power since the start. The first step is due soon, so it is enabled
        # anyway.
        await self.write(toff=self._off_time)
        await self._write_all()
        await self.clear_faults()
        self._has_phase = False  # a loss of power would have reset it
        shown = self.model.layout.fields_of["DRV_STATUS"]
        while True:
            was_warm = "otpw" in (self._findings or {})
            for _ in range(CONFIRMATIONS):
                findings = await self.examine()
                self._findings = {key: value for key, value in findings.items() if key in shown}
                if not (causes := dict.fromkeys(FAULTS[f] for f in findings if f in FAULTS)):
                    break
            else:
                flags = " ".join(flag for flag in findings if flag in FAULTS)
                raise CommandError(f"[{self.name}] reports a fault ({flags}): {'; '.join(causes)}")
            if "otpw" in findings and not was_warm:
                self.machine.gcode.respond(f"[{self.name}] is close to overheating")
            self._temperature = await self.read_temperature()
            if not self._has_phase:
                await self._read_phase()
            await self.machine.clock.sleep(CHECK_S)

    async def clear_faults(self) -> None:
        fields = self.model.layout.fields_of["GSTAT"]
        await self.bus.write(self.model.layout.registers["GSTAT"].address, (1 << len(fields)) - 1)

    async def examine(self) -> dict[str, int]:
        return await self.read("DRV_STATUS") | await self.read("GSTAT")

    async def read_temperature(self) -> float | None:
        return None

    async def read_microstep(self) -> int:
        """Its position within four full steps, from 0 to 1023."""
        return (await self.read("MSCNT")).get("mscnt", 0)

    async def _after_seek(self, switches: list[Switch]) -> None:
        if any(self.motor in switch.motors for switch in switches):
            self._set_phase(await self.read_microstep())

    async def _read_first_phase(self) -> None:
        with suppress(CommandError):  # motor power may still be off
            await self._read_phase()

    async def _read_phase(self) -> None:
        """Read the phase, which is valid only if the motor stands still throughout."""
        queue = self.motor.queue
        if not queue.is_busy:
            rests_since, count = queue.busy_until, await self.read_microstep()
            if not queue.is_busy and queue.busy_until == rests_since:
                self._set_phase(count)

    def _set_phase(self, count: int) -> None:
        motor, phases = self.motor, 4 * self.motor.options.microsteps
        # The chip counts down while its direction pin is high.
        phase = int((count if motor.output.dir_inverted else 1023 - count) / 1024 * phases + 0.5)
        motor.phase_offset, self._has_phase = (phase - motor.stepper.net_steps) % phases, True

    async def use_current(self, run: float) -> None:
        self._current = self._scaler(run, self._hold)
        await self.write(**self._current.fields)

    async def _take_turn(self) -> None:
        """After the moves so far. It counts as work, so that a resting current follows it."""
        self.motor.queue.woke.send()
        await self.motor.queue.wait_for_moves()

    @command("INIT_TMC", "Write all of a driver's registers again", key="STEPPER")
    async def initialise(self) -> None:
        await self._take_turn()
        await self._write_all()

    def _most_current(self) -> float:
        return self.model.max_current

    @command("SET_TMC_CURRENT", "Set a driver's currents, in amperes RMS", key="STEPPER")
    async def set_current(
        self, line: Command, current: NonNegative | None = None, holdcurrent: Positive | None = None
    ) -> None:
        home = self._home_current and (line.get("HOMECURRENT", Positive) or self._home_current)
        if max(current or 0, holdcurrent or 0, home or 0) > (most := self._most_current()):
            raise line.error(f"this driver gives at most {most:.2f} A")
        self._home_current = home
        if current is not None or holdcurrent:
            await self._take_turn()
            self._hold = holdcurrent or self._hold
            self.wanted_current = self.wanted_current if current is None else current
            await self.use_current(self.wanted_current)
        run, hold = self._currents()
        held = "" if hold is None else f" Hold Current: {hold:.2f}A"
        homing = f" Home Current: {home:.2f}A" if home else ""
        self.machine.gcode.respond(f"Run Current: {run:.2f}A{held}{homing}")

    @command("SET_TMC_FIELD", "Set a field of a driver's registers", key="STEPPER")
    async def set_field(
        self,
        line: Command,
        field: str,
        value: int | None = None,
        velocity: NonNegative | None = None,
    ) -> None:
        name, writable = field.lower(), self.model.layout.writable
        if name not in writable or writable[name].register == "GSTAT":
            raise line.error(
                f'"{field}" is not a field that can be set{suggestion(name, writable)}'
            )
        if velocity is not None and value is None:
            value = self._step_time(velocity)
        elif velocity is not None or value is None:
            raise line.error("it needs either VALUE or VELOCITY")
        low, high = writable[name].limits
        if not low <= value <= high:
            raise line.error(f"{name} goes from {low} to {high}")
        await self._take_turn()
        self._off_time = value if name == "toff" else self._off_time
        await self.write(**{name: value})

    @command("DUMP_TMC", "Report a driver's registers", key="STEPPER")
    async def dump(self, line: Command, register: str = "") -> None:
        layout, written, lines = self.model.layout, dict(self.shadow.words), []
        for name, (address, access, _) in layout.registers.items():
            if register.upper() not in ("", name):
                continue
            if "r" in access:
                lines.append(layout.describe(name, await self.bus.read(address)))
            elif name in written:
                lines.append(layout.describe(name, written[name]))
        if not lines:
            raise line.error(f"no such register{suggestion(register, layout.registers)}")
        self.machine.gcode.respond("\n".join(lines))
