"""G28 as [beacon] does it, when it has a home_xy_position."""

from typing import Literal, get_args

from hotbed_kernel.config.options import Options, Script
from hotbed_kernel.values import Point, Positive
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.templates import Template
from hotbed_motion.machine._eddy.scanners.beacon_contact import Contact
from hotbed_motion.machine._eddy.scanners.modelled import ModelledProbe
from hotbed_motion.machine.movement.homing import named_axes

Method = Literal["contact", "proximity", "proximity_if_available"]


class HomingOptions(Options, kw_only=True, frozen=True):
    """With `home_xy_position`, the section takes the place of [safe_z_home]."""

    home_xy_position: Point | None = None
    home_xy_move_speed: Positive = 50.0
    home_y_before_x: bool = False
    home_z_hop: float = 0.0
    home_z_hop_speed: Positive = 15.0
    home_method: Method = "proximity"
    home_method_when_homed: Method | None = None
    home_autocalibrate: Literal["always", "unhomed", "never"] = "always"
    home_gcode_pre_xy: Script = Script("")
    home_gcode_post_xy: Script = Script("")
    home_gcode_pre_x: Script = Script("")
    home_gcode_post_x: Script = Script("")
    home_gcode_pre_y: Script = Script("")
    home_gcode_post_y: Script = Script("")
    home_gcode_pre_z: Script = Script("")
    home_gcode_post_z: Script = Script("")


class BeaconHoming:
    def __init__(self, probe: ModelledProbe, contact: Contact, options: HomingOptions) -> None:
        for rival in ("safe_z_home", "homing_override"):
            if rival in probe.machine.config.sections:
                message = f"home_xy_position can't be used with [{rival}]"
                raise probe.section.error(message, "home_xy_position")
        probe.section.settings.setdefault("home_method_when_homed", options.home_method)
        self._probe, self._contact, self._options = probe, contact, options
        self._hooks = {
            name: Template(getattr(options, f"home_gcode_{name}"), probe.machine)
            for axes in ("xy", "x", "y", "z")
            for name in (f"pre_{axes}", f"post_{axes}")
        }

    async def home(self, line: Command) -> None:
        options, axes = self._options, named_axes(line)
        method = _word(line, "METHOD")
        if method not in (None, *get_args(Method)):
            raise line.error(f"METHOD must be one of: {', '.join(get_args(Method))}")

        async def hook(name: str) -> None:
            await self._hooks[name].run(line._context)

        await self._probe.hop(options.home_z_hop, options.home_z_hop_speed)
        if axes != "z":
            await hook("pre_xy")
            for axis in "yx" if options.home_y_before_x else "xy":
                if axis in axes:
                    await hook(f"pre_{axis}")
                    await self._probe._homing.home(axis)
                    await hook(f"post_{axis}")
            await hook("post_xy")
        if "z" in axes:
            await hook("pre_z")
            await self._home_z(method, _word(line, "CALIBRATE"))
            await self._probe.hop(options.home_z_hop, options.home_z_hop_speed)
            await hook("post_z")

    async def _home_z(self, method: str | None, calibrate: str | None) -> None:
        probe, options = self._probe, self._options
        probe.check_homed("xy")
        assert options.home_xy_position
        (x, y), speed = options.home_xy_position, options.home_xy_move_speed
        is_homed = "z" in probe.toolhead.homed_axes
        method = method or (is_homed and options.home_method_when_homed) or options.home_method
        if method == "proximity" or (method != "contact" and probe.models.active):
            await probe.toolhead.move(speed, x - probe.offsets.x_offset, y - probe.offsets.y_offset)
            await probe._homing.home("z")
            return
        if calibrate is None:
            skips = options.home_autocalibrate in ("never", "unhomed" if is_homed else "never")
        else:
            skips = calibrate in ("0", "no", "false")
        await probe.toolhead.move(speed, x, y)
        await self._contact.auto_calibrate(Command("G28", ""), skip_model_creation=skips)


def _word(line: Command, name: str) -> str | None:
    """G28 knows no NAME=value, so its reader splits a value such as `=CONTACT` off as a word."""
    pairs = (word.lower().partition("=") for word in line.arguments.partition(";")[0].split())
    return next((value for key, _, value in pairs if key == name.lower()), None)
