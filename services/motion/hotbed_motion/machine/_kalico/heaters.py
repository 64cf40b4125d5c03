"""Each heater's profiles and control, and the commands that Kalico has for heaters."""

from typing import Literal

from msgspec import structs

from hotbed_kernel.config.options import Options, option_fields, read_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine._kalico.controls import VelocityPid
from hotbed_motion.machine._kalico.model import MpcOptions
from hotbed_motion.machine._kalico.mpc import MpcHeater
from hotbed_motion.machine.heat.control import PID_SCALE, Pid
from hotbed_motion.machine.heat.heater import Heater
from hotbed_motion.machine.heat.heaters import Heaters
from hotbed_motion.machine.heat.pid_calibrate import PidCalibrate
from hotbed_motion.machine.printing.config_file import ConfigFile, check_section_name

DEFAULT = "default"
MAX_PROFILES = 100


class _PidProfile(Options, kw_only=True, frozen=True):
    """`pid_target` and `pid_tolerance` only tell how the gains were found."""

    control: Literal["pid", "pid_v"]
    pid_kp: float
    pid_ki: float
    pid_kd: float
    smooth_time: Positive | None = None
    pid_version: Literal[1] = 1
    pid_target: float | None = None
    pid_tolerance: float | None = None


class HeaterTuning(Device):
    SECTION = "heater_tuning"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._heaters = machine.part(Heaters)
        self._tuners: dict[Heater, _Tuner] = {}
        for name, heater in self._heaters.by_name.items():
            with machine.gather():
                tuner = self._tuners[heater] = _Tuner(heater, machine)
                for owner in filter(None, (tuner, tuner.mpc)):
                    machine.gcode.add_all(owner, name)
        machine.part(PidCalibrate)._keep = self._keep_gains
        machine.gcode._urgent["HEATER_INTERRUPT"] = self.interrupt

    def _keep_gains(self, heater: Heater, line: Command, gains: dict[str, str]) -> None:
        self._tuners[heater].calibrated(line, *(float(gains[f"pid_K{k}"]) for k in "pid"))

    @command("HEATER_INTERRUPT", "Break off a wait for a temperature (Kalico)", always=True)
    def interrupt(self) -> None:
        self._heaters._interruptions += 1


class _Tuner:
    def __init__(self, heater: Heater, machine: Machine) -> None:
        self._heater, self._machine = heater, machine
        section, kind = heater.section, heater.options.control
        # Kalico's calibrations leave the options of one control behind when they save another.
        for group in (_PidProfile, MpcOptions):
            section.known.update(field.name for field in option_fields(group))
        section.known.add("max_delta")
        self.mpc = MpcHeater(heater, machine) if kind == "mpc" else None
        self._own = self.mpc.control if self.mpc else heater.control  # unless that is a PID
        self._profiles = {
            each.name.split(" ", 2)[2]: read_options(each, _PidProfile)
            for each in machine.config.of_kind("pid_profile")
            if each.name.startswith(f"pid_profile {heater.name} ")
        }
        if kind in ("pid", "pid_v"):
            self._profiles[DEFAULT] = read_options(section, _PidProfile)
        self._use(DEFAULT, self._profiles.get(DEFAULT))
        heater._more_status = self._status

    def _status(self) -> Status:
        is_modelled = self.mpc and self._profile is None
        stats = {"control_stats": self.mpc.status()} if self.mpc and is_modelled else {}
        return {"pid_profile": self._name, **stats}

    def _use(self, name: str, profile: _PidProfile | None) -> None:
        heater, self._name, self._profile = self._heater, name, profile
        if profile is None:
            heater.control, heater._refusal = self._own, self.mpc.refusal if self.mpc else None
            return
        kind = VelocityPid if profile.control == "pid_v" else Pid
        smooth_time = profile.smooth_time or heater.options.smooth_time
        gains = profile.pid_kp, profile.pid_ki, profile.pid_kd
        control = kind(*gains, smooth_time, heater.options.max_power)
        if isinstance(control, VelocityPid):
            control._power = heater.power
        heater.control, heater._refusal = control, None

    def _section_name(self, name: str) -> str:
        heater = self._heater
        return heater.section.name if name == DEFAULT else f"pid_profile {heater.name} {name}"

    def _save(self, line: Command, name: str, profile: _PidProfile) -> None:
        check_section_name(section := self._section_name(name))
        if name not in self._profiles and len(self._profiles) >= MAX_PROFILES:
            raise line.error(f"there are already {MAX_PROFILES} profiles")
        values = {
            key: f"{value:.3f}" if isinstance(value, float) else str(value)
            for key, value in structs.asdict(profile).items()
            if value is not None and (key != "smooth_time" or name != DEFAULT)
        }
        self._machine.part(ConfigFile).propose({section: values})
        self._profiles[name] = profile

    def calibrated(self, line: Command, kp: float, ki: float, kd: float) -> None:
        control = self._profile.control if self._profile else "pid"
        target = line.get("TARGET", float)
        profile = _PidProfile(control=control, pid_kp=kp, pid_ki=ki, pid_kd=kd, pid_target=target)
        name = line.parameters.get("PROFILE") or DEFAULT
        self._save(line, name, profile)
        self._use(name, profile)

    def _current(self, line: Command) -> _PidProfile:
        if self._profile is None:
            raise line.error(f"{self._heater.name} is not under PID control")
        return self._profile

    @command(
        "SET_HEATER_PID", "Change a heater's gains until the next restart (Kalico)", key="HEATER"
    )
    def set_gains(
        self,
        line: Command,
        kp: float | None = None,
        ki: float | None = None,
        kd: float | None = None,
    ) -> None:
        self._current(line)
        for name, gain in {"_kp": kp, "_ki": ki, "_kd": kd}.items():
            if gain is not None:
                setattr(self._heater.control, name, gain / PID_SCALE)
        if isinstance(control := self._heater.control, VelocityPid):
            control._last = None  # or the new gains would make its output jump

    @command(
        "PID_PROFILE", "Load, save, show, set or remove a heater's gains (Kalico)", key="HEATER"
    )
    def manage(
        self,
        line: Command,
        load: str = "",
        save: str = "",
        get_values: str = "",
        set_values: str = "",
        remove: str = "",
        default: str = "",
        keep_target: bool = False,
        load_clean: bool = False,
    ) -> None:
        if load:
            if load != self._name or load_clean:
                self._load(line, load, default)
                self._heater.target *= keep_target
        elif save:
            self._save(line, save, self._current(line))
            self._name = save
        elif get_values:
            values = structs.asdict(self._current(line)).items()
            words = " ".join(f"{key}={value}" for key, value in values if value is not None)
            self._machine.gcode.respond(f"Profile {self._name}: {words}")
        elif set_values:
            profile = self._given(line)
            self._save(line, set_values, profile)
            self._use(set_values, profile)
            self._heater.target *= keep_target
        elif remove == DEFAULT or not remove:
            raise line.error("it needs LOAD, SAVE, GET_VALUES, SET_VALUES, or a profile to REMOVE")
        elif self._profiles.pop(remove, None):
            self._machine.part(ConfigFile).propose({self._section_name(remove): None})
        else:
            self._machine.gcode.respond(f'There is no profile "{remove}" to remove')

    def _load(self, line: Command, name: str, fallback: str) -> None:
        known = {DEFAULT, *self._profiles}
        chosen = name if name in known else fallback
        if chosen not in known:
            raise line.error(f'there is no profile "{name}"{suggestion(name, known)}')
        self._use(chosen, self._profiles.get(chosen))

    def _given(self, line: Command) -> _PidProfile:
        if missing := [key for key in ("TARGET", "KP", "KI", "KD") if key not in line.parameters]:
            raise line.error(f"{missing[0]} is missing")
        base = self._profile or _PidProfile(control="pid", pid_kp=0, pid_ki=0, pid_kd=0)
        names = ("kp", "ki", "kd", "target", "tolerance")
        return line.override(base, **{f"pid_{name}": name.upper() for name in names})
