"""[autotune_tmc STEPPER]: sets up a TMC driver from its motor's constants."""

import math
import re
from typing import Annotated

from msgspec import Meta, structs

from hotbed_motion.api import (
    Command,
    Device,
    Machine,
    Options,
    Section,
    TmcDriver,
    command,
    read_options,
)
from hotbed_motion.devices._autotune import fields as _fields
from hotbed_motion.devices._autotune.catalogue import Catalogue, MotorConstants

_TwoBits = Annotated[int, Meta(ge=0, le=3)]
_FourBits = Annotated[int, Meta(ge=0, le=15)]
_CHIPS = ("tmc2130", "tmc2208", "tmc2209", "tmc2240", "tmc2660", "tmc5160")
_RUN_COOL = ("tmc2130", "tmc2208", "tmc2209")  # so they can chop above what anyone hears
_MOVES_FAST = re.compile(r"stepper_([xy]1?|[abc])|dual_carriage")
_WEAKEST_SILENT_NM = 0.3
_SLOWEST_STALL_TURNS_PER_S = 0.75
_WARM_COUNTS = 2962  # 120 °C, the TMC2240's own default
_FORMER_OPTIONS = ("stealth", "stealth_and_spread", "voltage_margin")


class _TuningOptions(Options, kw_only=True, frozen=True):
    """AUTOTUNE_TMC may change each of these. A `toff` of 0 is worked out."""

    tuning_goal: _fields.Goal = "auto"
    voltage: Annotated[float, Meta(ge=1, le=60)] = 24.0
    extra_hysteresis: Annotated[int, Meta(ge=0, le=8)] = 0
    tbl: _TwoBits = 1
    toff: _FourBits = 0
    tpfd: _FourBits | None = None
    sgt: Annotated[int, Meta(ge=-64, le=63)] = 1
    sg4_thrs: Annotated[int, Meta(ge=0, le=255)] | None = None
    overvoltage_vth: Annotated[float, Meta(gt=0, le=60)] | None = None


class _FixedOptions(Options, kw_only=True, frozen=True):
    motor: str
    pwm_freq_target: Annotated[float, Meta(ge=10e3, le=100e3)] | None = None
    semin: _FourBits = 2
    semax: _FourBits = 4
    seup: _TwoBits = 3
    sedn: _TwoBits = 2
    seimin: Annotated[int, Meta(ge=0, le=1)] = 1


class _Autotune(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._tuning = read_options(section, _TuningOptions)
        self._fixed = read_options(section, _FixedOptions)
        section.known.update(_FORMER_OPTIONS)
        for name in section.options.keys() & _FORMER_OPTIONS:
            section.warn(f"{name} was removed from the plugin, and is passed over", name)
        sections = (machine.config.sections.get(f"{chip} {section.label}") for chip in _CHIPS)
        if (of_driver := next(filter(None, sections), None)) is None:
            raise section.error(f"needs a driver's section, such as [tmc2209 {section.label}]")
        driver = machine.load(of_driver)  # so it is wired before this one
        assert isinstance(driver, TmcDriver)
        self._driver, self._chip = driver, of_driver.kind
        # The plugin reckons with this clock for a chip whose speeds Klipper does not know.
        self._clock_hz = 12.5e6 if self._chip == "tmc2660" else driver.model.clock_hz
        usual_hz = 55e3 if self._chip in _RUN_COOL else 20e3
        self._target_hz = section.settings.setdefault("pwm_freq_target", usual_hz)
        # Above 0, a TMC2240 would home by StallGuard4, and not by `sgt`.
        self._usual_sg4 = section.settings.setdefault(
            "sg4_thrs", 0 if self._chip == "tmc2240" else 40
        )
        self._catalogue = machine.part(Catalogue)
        self._motor: MotorConstants | None = None
        self._remedy = ""

    def wire(self) -> None:
        section, tuning = self.section, self._tuning
        if not hasattr(self._driver, "motor"):
            return  # the driver's section has the error
        if tuning.overvoltage_vth and "overvoltage_vth" not in self._driver.shadow:
            section.warn("overvoltage_vth is passed over: only a TMC2240 has it", "overvoltage_vth")
        try:
            self._driver._preset(**self._guarding(tuning))
        except ValueError as error:
            raise section.error(str(error), "overvoltage_vth") from None
        try:
            self._motor = self._catalogue.find(self._fixed.motor)
            self._tuning, fields = self._tuned(tuning, self._motor)
        except (LookupError, ValueError) as error:
            self._remedy = str(error)
            section.warn(self._shortfall(self._remedy), "motor")
        else:
            self._driver._preset(**fields)

    def _shortfall(self, remedy: str) -> str:
        stepper = self.machine.config.or_empty(self.section.label)
        homes_by_stall = stepper.settings.get("endstop_pin", "").startswith("tmc")
        caution = " Watch its first homing, since stalls may read differently." * homes_by_stall
        return (
            f"has no usable constants for the motor {self._fixed.motor}, so it sets only the stall"
            f" thresholds and the protections, and the rest is as [{self._driver.name}] says."
            f" {remedy}.{caution}"
        )

    @command("AUTOTUNE_TMC", "Tune a driver again, perhaps with other settings", key="STEPPER")
    async def tune(self, line: Command) -> None:
        tuning = line.override(self._tuning)
        try:
            fields = self._guarding(tuning)
            if self._motor:
                tuning, of_motor = self._tuned(tuning, self._motor)
                fields |= of_motor
            else:
                self.machine.gcode.respond(f"[{self.name}] {self._shortfall(self._remedy)}")
        except ValueError as error:
            raise line.error(str(error)) from None
        self._tuning, driver = tuning, self._driver
        await driver._take_turn()
        for register in driver._preset(**fields):
            await driver._send(register)

    def _ticks(self, turns_per_second: float) -> int:
        driver = self._driver
        return driver._step_time(turns_per_second * driver.motor.options.rotation_distance)

    def _guarding(self, tuning: _TuningOptions) -> dict[str, int]:
        """What needs no constants: stall detection, and what protects the chip."""
        sg4 = self._usual_sg4 if tuning.sg4_thrs is None else tuning.sg4_thrs
        fields = dict(sgt=tuning.sgt, sfilt=0, sgthrs=sg4, sg4_thrs=sg4, sg4_filt_en=1)
        fields |= dict(tcoolthrs=self._ticks(_SLOWEST_STALL_TURNS_PER_S), slope_control=3)
        if tuning.overvoltage_vth and "overvoltage_vth" in self._driver.shadow:
            counts = math.ceil(tuning.overvoltage_vth / _fields.ADC_VOLTS)
            if counts * _fields.ADC_VOLTS <= tuning.voltage or tuning.overvoltage_vth > 41:
                raise ValueError(
                    f"overvoltage_vth must be above the voltage of {tuning.voltage:g},"
                    " and at most the 41 that the chip survives"
                )
            warm = self._driver.shadow["overtempprewarning_vth"] or _WARM_COUNTS
            fields |= dict(overvoltage_vth=counts, overtempprewarning_vth=warm)
        return fields

    def _tuned(
        self, tuning: _TuningOptions, motor: MotorConstants
    ) -> tuple[_TuningOptions, dict[str, int]]:
        """The fields, and the options with what was worked out, which a later command keeps."""
        amperes = self._driver._currents()[0] or motor.max_current
        drive = _fields.Drive(motor, self._clock_hz, tuning.voltage, amperes)
        period = math.ceil(self._clock_hz / self._target_hz)
        toff = tuning.toff or _fields.off_time(period)
        tbl = max(tuning.tbl, int(toff == 1))  # the shortest off time needs 24 clocks of blanking
        blank = _fields.blank_clocks(self._chip, tbl)
        tpfd = _fields.passive_decay(period, toff, blank) if tuning.tpfd is None else tuning.tpfd
        fields = dict(toff=toff, tbl=tbl, tpfd=tpfd, small_hysteresis=0, multistep_filt=1)
        fields |= _fields.hysteresis(drive, toff, blank, tuning.extra_hysteresis)
        fields |= self._stealth_chop(drive) | self._modes(tuning.tuning_goal, drive)
        fields |= {k: v for k, v in structs.asdict(self._fixed).items() if k.startswith("se")}
        fields |= dict(faststandstill=1, iholddelay=12, irundelay=0)
        return structs.replace(tuning, toff=toff, tbl=tbl, tpfd=tpfd), fields

    def _stealth_chop(self, drive: _fields.Drive) -> dict[str, int]:
        fields = dict(pwm_ofs=_fields.pwm_offset(drive), pwm_grad=_fields.pwm_gradient(drive))
        for name, most in (("pwm_ofs", 254), ("pwm_grad", 255)):
            if name in self._driver.shadow and fields[name] > most:
                raise ValueError(
                    f"{drive.volts:g} V is too little for this motor at {drive.amperes:.2f} A"
                    f" ({name} would be {fields[name]}): check voltage, run_current and the"
                    " units of the constants"
                )
        fields["pwm_freq"] = _fields.pwm_frequency(self._clock_hz, self._target_hz)
        return fields | dict(pwm_autoscale=1, pwm_autograd=1, pwm_reg=15, pwm_lim=4)

    def _modes(self, goal: _fields.Goal, drive: _fields.Drive) -> dict[str, int]:
        """Which chopper runs at which speed."""
        shadow, top = self._driver.shadow, _fields.top_turns_per_second(drive)
        if goal == "auto":
            is_strong = drive.motor.holding_torque > _WEAKEST_SILENT_NM
            is_slow = not _MOVES_FAST.fullmatch(self.section.label)
            goal = "silent" if is_strong and is_slow else "performance"
        switch_at = top / 2
        if "sgthrs" in shadow or "sg4_thrs" in shadow:  # StallGuard4 needs some of StealthChop
            switch_at = max(top / 5, 1.125 * _SLOWEST_STALL_TURNS_PER_S)
        limits = dict(silent=0, performance=self._ticks(0), autoswitch=self._ticks(switch_at))
        is_quiet = goal != "performance"
        return dict(
            tpwmthrs=limits[goal], en_pwm_mode=is_quiet, en_spreadcycle=not is_quiet,
            thigh=self._ticks(1.2 * top), vhighfs=0, vhighchm=0,
        )  # fmt: skip


load = _Autotune
OPTIONS = (_FixedOptions, _TuningOptions)
