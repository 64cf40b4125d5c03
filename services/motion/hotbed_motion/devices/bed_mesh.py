"""[bed_mesh]: follows an uneven bed. [bed_mesh NAME] is a saved profile."""

import json
from typing import Annotated, Any

from msgspec import Meta, structs

from hotbed_motion.api import (
    Command,
    CommandError,
    ConfigError,
    ConfigFile,
    Device,
    GridOptions,
    Machine,
    Mesh,
    MeshCalibration,
    Options,
    Profile,
    ReferenceOptions,
    Section,
    Status,
    SurveyOptions,
    Toolhead,
    check_section_name,
    command,
    find_probe,
    read_options,
    suggestion,
)

NO_MESH = "Bed has not been probed"


class FollowingOptions(Options, kw_only=True, frozen=True):
    fade_start: float = 1.0
    fade_end: float = 0.0
    fade_target: float | None = None
    split_delta_z: Annotated[float, Meta(ge=0.01)] = 0.025
    move_check_distance: Annotated[float, Meta(ge=3)] = 5.0


class BedMesh(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, FollowingOptions)
        self._calibration = MeshCalibration(section, machine)
        self._zero_reference = self._calibration._zero  # [z_calibration] probes there
        self._toolhead = machine.part(Toolhead)
        self._config = machine.part(ConfigFile)
        self._profiles = _read_profiles(section, machine)
        self._active: tuple[str, Profile, Mesh] | None = None
        self._status: Status | None = None
        machine.endpoints["bed_mesh/dump_mesh"] = self._dump

    def status(self) -> Status:
        if self._status is None:
            name, profile, mesh = self._active or ("", None, Mesh([[]], (0.0, 0.0), (0.0, 0.0)))
            self._status = {
                "profile_name": name,
                "mesh_min": mesh.minimum,
                "mesh_max": mesh.maximum,
                "probed_matrix": profile.points if profile else [[]],
                "mesh_matrix": mesh.heights,
                "profiles": {key: each.status() for key, each in self._profiles.items()},
            }
        return self._status

    def _use(self, name: str, profile: Profile) -> None:
        try:
            self._follow(name, profile, profile.mesh()._replace(**structs.asdict(self._options)))
        except ValueError as error:
            raise CommandError(f"bed_mesh: {error}") from None

    def _follow(self, name: str, profile: Profile, mesh: Mesh) -> None:
        self._toolhead.planner.set_mesh(mesh)
        self._active, self._status = (name, profile, mesh), None

    def _remember(self) -> tuple[str, Profile, Mesh] | None:
        return self._active

    def _recall(self, active: tuple[str, Any, Any] | None) -> None:
        if active:
            self._follow(active[0], Profile._rebuild(*active[1]), Mesh(*active[2]))
        else:
            self.clear()

    def _save(self, name: str) -> None:
        if self._active is None:
            self.machine.gcode.respond(f"{NO_MESH}, so there is no mesh to save")
            return
        profile = self._active[1]
        self._config.propose({f"bed_mesh {name}": profile.as_options()}, quote=False)
        self._profiles[name], self._status = profile, None

    @command("BED_MESH_CLEAR", "Stop following the mesh")
    def clear(self) -> None:
        self._toolhead.planner.set_mesh(None)
        self._active = self._status = None

    @command("BED_MESH_CALIBRATE", "Measure the bed, and follow it from now on")
    async def calibrate(
        self, line: Command, profile: str = "default", adaptive: bool = False
    ) -> None:
        check_section_name(f"bed_mesh {profile}")
        self.clear()
        grid = self._calibration.grid_for(line)
        adaptive = adaptive and bool(self._calibration._outline())

        def deliver(measured: Profile) -> None:
            self._use("adaptive" if adaptive else profile, measured)
            self.machine.gcode.respond("Mesh Bed Leveling Complete")
            if not adaptive:  # an adaptive mesh fits no other print
                self._save(profile)

        await self._calibration.measure(line, grid, deliver)

    @command("BED_MESH_PROFILE", "Load, save or remove a mesh")
    def manage(self, line: Command, load: str = "", save: str = "", remove: str = "") -> None:
        if not line.parameters.keys() & {"LOAD", "SAVE", "REMOVE"}:
            self.machine.gcode.respond("BED_MESH_PROFILE needs LOAD, SAVE or REMOVE")
        elif not (load or save or remove):
            raise line.error("it needs the name of a profile")
        elif load and load not in self._profiles:
            raise line.error(f'there is no profile "{load}"{suggestion(load, self._profiles)}')
        elif load:
            self._use(load, self._profiles[load])
        elif save == "default":
            self.machine.gcode.respond(
                'Only BED_MESH_CALIBRATE saves as "default": use another name'
            )
        elif save:
            self._save(save)
        elif self._profiles.pop(remove, None):
            self._config.propose({f"bed_mesh {remove}": None})
            self._status = None
        else:
            self.machine.gcode.respond(f'There is no profile "{remove}" to remove')

    @command("BED_MESH_OFFSET", "Shift the mesh, for a tool that sits elsewhere")
    def _shift_command(self, line: Command) -> None:
        self.shift(*(line.get(name, float) for name in ("X", "Y", "ZFADE") if self._active))

    def shift(
        self, x: float | None = None, y: float | None = None, zfade: float | None = None
    ) -> None:
        if self._active is None:
            self.machine.gcode.respond(NO_MESH)
            return
        name, profile, mesh = self._active
        pairs = zip((x, y, zfade), mesh.offset, strict=True)
        x, y, zfade = (old if new is None else new for new, old in pairs)
        self._follow(name, profile, mesh._replace(offset=(x, y, zfade)))

    @command("BED_MESH_OUTPUT", "Report the probed heights; with PGP=1, the points")
    def report(self, pgp: bool = False) -> None:
        if pgp:
            spots = enumerate(self._calibration.grid.spots)
            lines = [f"{n:<4}| ({x:.1f}, {y:.1f})" for n, (x, y) in spots]
        elif self._active:
            rows = (" ".join(f"{z:.6f}" for z in row) for row in self._active[1].points)
            lines = ["Mesh Leveling Probed Z positions:", *rows]
        else:
            lines = [NO_MESH]
        self.machine.gcode.respond("\n".join(lines))

    @command("BED_MESH_MAP", "Report the mesh as JSON")
    def report_json(self) -> None:
        if self._active is None:
            self.machine.gcode.respond(NO_MESH)
            return
        _, profile, mesh = self._active
        output = {"mesh_min": mesh.minimum, "mesh_max": mesh.maximum, "z_positions": profile.points}
        self.machine.gcode.respond_raw(f"mesh_map_output {json.dumps(output)}")

    async def _dump(self, params: Status) -> Status:
        overrides, current = params.get("mesh_args") or {}, {}
        if not isinstance(overrides, dict):
            raise CommandError("mesh_args must be an object")
        line = Command("BED_MESH_CALIBRATE", "")
        line.parameters = {key.upper(): str(value).strip("[]") for key, value in overrides.items()}
        if self._active:
            name, profile, mesh = self._active
            current = {
                "name": name,
                "probed_matrix": profile.points,
                "mesh_matrix": mesh.heights,
                "mesh_params": profile.status()["mesh_params"],
            }
        probe, toolhead = find_probe(self.machine), self._toolhead.status()
        return {
            "current_mesh": current,
            "profiles": self.status()["profiles"],
            "calibration": self._calibration.describe(self._calibration.grid_for(line)),
            "probe_offsets": structs.astuple(probe.offsets) if probe else (0, 0, 0),
            "axis_minimum": toolhead["axis_minimum"],
            "axis_maximum": toolhead["axis_maximum"],
        }


def _read_profiles(main: Section, machine: Machine) -> dict[str, Profile]:
    profiles = {}
    for section in machine.config.of_kind(main.kind):
        if section is not main:
            try:
                profiles[section.label] = Profile.read(section)
            except ConfigError as error:  # the owner can measure it again
                section.known.update(section.options)
                section.warn(f"is left out: {error.problems[0].message.partition('] ')[2]}")
    return profiles


def load(section: Section, machine: Machine) -> Device:
    return (BedMesh if section.name == section.kind else Device)(section, machine)


OPTIONS = (GridOptions, ReferenceOptions, FollowingOptions, SurveyOptions)
