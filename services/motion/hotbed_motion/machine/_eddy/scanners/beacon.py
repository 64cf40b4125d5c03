"""[beacon]."""

from typing import Annotated, Literal

from msgspec import Meta, structs

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Point
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine._eddy.scanners import beacon_accelerometer
from hotbed_motion.machine._eddy.scanners.beacon_contact import Contact, ContactOptions
from hotbed_motion.machine._eddy.scanners.beacon_feed import BeaconBoardOptions, BeaconFeed
from hotbed_motion.machine._eddy.scanners.beacon_homing import BeaconHoming, HomingOptions
from hotbed_motion.machine._eddy.scanners.model_commands import ModelCommands
from hotbed_motion.machine._eddy.scanners.modelled import (
    CoilOptions,
    ModelledProbe,
    ModelOptions,
    _Sampling,
    within,
)
from hotbed_motion.machine._eddy.scanners.sections import load_part
from hotbed_motion.machine.bed.grid import GridOptions
from hotbed_motion.machine.bed.probe import OffsetOptions, Reading, SamplingOptions
from hotbed_motion.machine.wiring.boards import McuOptions, Wiring

ProbeMethod = Literal["proximity", "contact"]


class BeaconOptions(Options, kw_only=True, frozen=True):
    """hotbed never looks for newer firmware. The last two options must keep their defaults."""

    default_probe_method: ProbeMethod = "proximity"
    contact_mesh_min: Point | None = None
    contact_mesh_max: Point | None = None
    trsync_timeout: Annotated[float, Meta(gt=0, le=0.25)] = 0.025
    skip_firmware_version_check: bool = False
    register_as_probe: bool = True
    prefixed_probe_commands: bool = False


class Beacon(ModelledProbe):
    SCAN_METHOD = "beacon"
    CALIBRATE = "BEACON_CALIBRATE or BEACON_AUTO_CALIBRATE"

    def __init__(self, section: Section, machine: Machine) -> None:
        self._own = own = read_options(section, BeaconOptions)
        if own.prefixed_probe_commands or not own.register_as_probe:
            raise section.error("can only be the printer's one probe, under the usual commands")
        if "mcu" in section.options:
            raise section.error('is a board itself: give it "serial" in place of "mcu"', "mcu")
        feed = BeaconFeed(section, machine, machine.part(Wiring).boards[section.name])
        super().__init__(section, machine, feed, read_options(section, CoilOptions), "beacon_coil")
        self.trigger.relay_timeout = own.trsync_timeout
        self._contact = Contact(self, feed)
        self._result: Status = {"last_z_result": 0, "last_probe_position": (0, 0)}
        for commands in (ModelCommands(self), self._contact):
            self.offer(commands, "BEACON_", ["BEACON_"])
        if (homing := read_options(section, HomingOptions)).home_xy_position:
            self._homing.procedure = BeaconHoming(self, self._contact, homing).home
        machine.add_object("beacons", lambda: {"sensors": [None]})
        beacon_accelerometer.load(section, machine, feed.board)

    def _own_status(self) -> Status:
        return {**super()._own_status(), **self._result, **self._contact.results}

    def _wants_contact(self, line: Command) -> bool:
        return (
            line.get("PROBE_METHOD", ProbeMethod) or self._own.default_probe_method
        ) == "contact"

    def sampling(self, line: Command) -> SamplingOptions:
        sampling = super().sampling(line)
        return structs.replace(sampling, contact=line if self._wants_contact(line) else None)

    def _offsets_for(self, sampling: SamplingOptions) -> OffsetOptions:
        is_contact = isinstance(sampling, _Sampling) and sampling.contact
        return OffsetOptions(z_offset=0.0) if is_contact else self.offsets

    async def measure(self, sampling: SamplingOptions) -> Reading:
        if isinstance(sampling, _Sampling) and sampling.contact:
            return self._corrected(await self._contact.measure(sampling.contact))
        return await super().measure(sampling)

    def scans(self, line: Command) -> bool:
        return super().scans(line) and not self._wants_contact(line)

    def _mesh_options(
        self, line: Command, configured: GridOptions, asked: GridOptions
    ) -> GridOptions:
        if not (configured.mesh_min and configured.mesh_max) or configured.mesh_radius:
            return asked
        # By default, the nozzle keeps to where it also is during a scan.
        offsets = self.offsets.x_offset, self.offsets.y_offset
        x0, y0 = (at - min(by, 0) for at, by in zip(configured.mesh_min, offsets, strict=True))
        x1, y1 = (at - max(by, 0) for at, by in zip(configured.mesh_max, offsets, strict=True))
        low, high = self._own.contact_mesh_min or (x0, y0), self._own.contact_mesh_max or (x1, y1)
        if self._wants_contact(line):
            return line.override(structs.replace(asked, mesh_min=low, mesh_max=high))
        asked = super()._mesh_options(line, configured, asked)
        return within(asked, low, high) if line.get("USE_CONTACT_AREA", bool) else asked

    @command("PROBE", "Measure the bed's height here")
    async def probe(self, line: Command) -> None:
        with self._contact.noting_result():
            await super().probe(line)
        offsets, (x, y, _) = self._offsets_for(self.sampling(line)), self._last.nozzle
        position = x - offsets.x_offset, y - offsets.y_offset  # macros expect this sign
        self._result = {"last_z_result": self._last.bed[2], "last_probe_position": position}

    @command("BEACON_CALIBRATE", "Make a model of the coil, from a sheet of paper")
    async def calibrate_coil(self, line: Command, model_name: str = "default") -> None:
        await self.calibrate_by_hand(line, self.descent(line, "DESCEND_SPEED"), model_name)


def _load_beacon(section: Section, machine: Machine) -> Device:
    if section.label.startswith("sensor ") and not section.saved:
        raise section.error("is a further Beacon, and hotbed supports only the one in [beacon]")
    return load_part(section, machine, Beacon, lambda label: label.startswith("model "))


_BEACON_OPTIONS = (
    *(McuOptions, CoilOptions, BeaconOptions, ContactOptions, HomingOptions, BeaconBoardOptions),
    *(beacon_accelerometer.AccelerometerOptions, ModelOptions),
)
