"""The part of RepRapFirmware's object model that hotbed reads, and what it means."""

from typing import Any

from msgspec import Struct, field

from hotbed_motion.driver import State
from hotbed_motion.drivers.network._report import Description, Heater, Job, JobState, Report

IN_A_JOB = ("processing", "pausing", "paused", "resuming", "cancelling")
HALTED = "The firmware has halted, as after an emergency stop. Restart it"
TROUBLES: dict[str, tuple[State, str]] = {
    "halted": ("shutdown", HALTED),
    "starting": ("startup", "The board is starting"),
    "updating": ("startup", "The board is updating its firmware"),
    "disconnected": ("error", "DuetSoftwareFramework has lost its board"),
    "off": ("error", "The board has no power for its motors and heaters"),
}
NO_READING = -273.0  # a broken sensor reads absolute zero


class _Part(Struct, rename="camel"):
    pass


class _Board(_Part):
    name: str | None = None
    firmware_name: str | None = None
    firmware_version: str | None = None
    unique_id: str | None = None


class _Heater(_Part):
    current: float | None = None
    active: float = 0
    standby: float = 0
    avg_pwm: float | None = None
    state: str = "off"
    max: float | None = None


class _Heat(_Part):
    heaters: list[_Heater | None] = []
    bed_heaters: list[int] = []
    chamber_heaters: list[int] = []


class _Tool(_Part):
    number: int = 0
    heaters: list[int] = []
    fans: list[int] = []
    extruders: list[int] = []


class _Fan(_Part):
    requested_value: float | None = None


class _Axis(_Part):
    letter: str = ""
    homed: bool = False
    user_position: float | None = None
    min: float = 0
    max: float = 0


class _Extruder(_Part):
    factor: float | None = None


class _Kinematics(_Part):
    name: str = ""


class _Move(_Part):
    axes: list[_Axis] = []
    extruders: list[_Extruder] = []
    speed_factor: float | None = None
    kinematics: _Kinematics = field(default_factory=_Kinematics)


class _File(_Part):
    file_name: str | None = None
    size: int | None = None
    num_layers: int | None = None


class _Job(_Part):
    file: _File | None = None
    file_position: int | None = None
    duration: float | None = None
    warm_up_duration: float | None = None
    pause_duration: float | None = None
    raw_extrusion: float | None = None
    layer: int | None = None
    times_left: dict[str, float | None] = {}
    last_file_name: str | None = None
    last_duration: float | None = None
    last_file_aborted: bool | None = None  # a board on its own lacks these three
    last_file_cancelled: bool | None = None
    last_file_simulated: bool | None = None


class _MessageBox(_Part):
    message: str = ""


class _State(_Part):
    status: str
    current_tool: int = -1
    message_box: _MessageBox | None = None


class Volume(_Part):
    mounted: bool = True
    free_space: int | None = None


class Model(_Part):
    state: _State
    boards: list[_Board] = []
    fans: list[_Fan | None] = []
    heat: _Heat = field(default_factory=_Heat)
    job: _Job = field(default_factory=_Job)
    move: _Move = field(default_factory=_Move)
    tools: list[_Tool | None] = []
    volumes: list[Volume] = []

    @property
    def tool(self) -> _Tool | None:
        """The one in use, or else the first."""
        tools = [each for each in self.tools if each]
        chosen = [each for each in tools if each.number == self.state.current_tool]
        return next(iter(chosen or tools), None)

    def heater_numbers(self) -> dict[str, int]:
        """By Klipper's names. Several tools may share a heater."""
        of_tools = dict.fromkeys(number for tool in self.tools if tool for number in tool.heaters)
        numbers = {f"extruder{index or ''}": number for index, number in enumerate(of_tools)}
        places = {"heater_bed": self.heat.bed_heaters, "chamber": self.heat.chamber_heaters}
        numbers |= {name: found[0] for name, found in places.items() if found}
        return {name: number for name, number in numbers.items() if _at(self.heat.heaters, number)}


def overlaid(old: Any, new: Any) -> Any:
    """The live values leave out the other fields, also inside the items of a list."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: overlaid(old.get(key), value) for key, value in new.items()}
    if isinstance(old, list) and isinstance(new, list):
        return [overlaid(_at(old, index), item) for index, item in enumerate(new)]
    return new


def describe(model: Model) -> Description:
    board = model.boards[0] if model.boards else _Board()
    axes = {axis.letter: axis for axis in model.move.axes}
    volume = None
    if all(letter in axes for letter in "XYZ"):
        volume = (axes["X"].max - axes["X"].min, axes["Y"].max - axes["Y"].min, axes["Z"].max)
    return Description(
        firmware=" ".join(filter(None, (board.firmware_name, board.firmware_version))),
        serial=board.unique_id or "",
        volume_mm=volume,
        is_bed_round="delta" in model.move.kinematics.name.lower(),
    )


def report_of(model: Model) -> Report:
    status, tool = model.state.status, model.tool
    heaters = {name: model.heat.heaters[number] for name, number in model.heater_numbers().items()}
    faulty = [name for name, heater in heaters.items() if heater and heater.state == "fault"]
    fault = f"The heater {faulty[0]} has a fault. Find its cause, then send M562" if faulty else ""
    job = _job_of(model, fault)
    state, message = TROUBLES.get(status, ("ready", fault))
    axes = {axis.letter: axis for axis in model.move.axes}
    x, y, z = (axes.get(letter, _Axis()).user_position for letter in "XYZ")
    fan = _at(model.fans, tool.fans[0] if tool and tool.fans else 0)
    extruder = _at(model.move.extruders, tool.extruders[0] if tool and tool.extruders else 0)
    return Report(
        state=state,
        message=message,
        job=job,
        is_busy=(status != "idle" or bool(fault)) and not (job and job.is_active),
        heaters={
            name: Heater(heater.current, _target(heater), heater.avg_pwm)
            for name, heater in heaters.items()
            if heater and heater.current is not None and heater.current > NO_READING
        },
        fan=fan.requested_value if fan else None,
        speed_factor=model.move.speed_factor,
        flow_factor=extruder.factor if extruder else None,
        position=None if x is None or y is None or z is None else (x, y, z),
        homed_axes="".join(each.lower() for each in "XYZ" if each in axes and axes[each].homed),
    )


def _job_of(model: Model, fault: str) -> Job | None:
    job, status, file = model.job, model.state.status, model.job.file or _File()
    # Without power the status is `off`, which hides that the job is only paused.
    is_held = status in ("off", "busy", "changingTool") and job.duration is not None
    if status in IN_A_JOB or (is_held and file.file_name):
        box, idle_s = model.state.message_box, job.warm_up_duration or 0
        idle_s += job.pause_duration or 0
        estimates = (job.times_left.get(kind) for kind in ("slicer", "filament", "file"))
        return Job(
            _short(file.file_name or job.last_file_name or ""),
            "paused" if status in ("paused", "off") else "printing",
            progress=min(1, (job.file_position or 0) / file.size) if file.size else None,
            elapsed_s=job.duration,
            printing_s=None if job.duration is None else max(0, job.duration - idle_s),
            remaining_s=next((each for each in estimates if each is not None), None),
            filament_mm=job.raw_extrusion,
            size=file.size,
            position=job.file_position,
            layer=job.layer,
            layers=file.num_layers or None,
            message=fault or (box.message if box else ""),
        )
    if status == "halted" and file.file_name:
        return Job(_short(file.file_name), "error", message=HALTED)
    if not job.last_file_name or job.last_file_simulated or status == "simulating":
        return None
    name, ending = _short(job.last_file_name), _ending(job)
    if ending == "completed":
        return Job(name, ending, progress=1.0, elapsed_s=job.last_duration)
    if status == "halted":
        return Job(name, "error", message=HALTED)
    aborted = "The firmware aborted the print" if ending == "error" else ""
    return Job(name, ending, message=fault or aborted)


def _ending(job: _Job) -> JobState:
    """The firmware gives a duration only to a print that has reached its end."""
    if job.last_file_aborted:
        return "error"
    if job.last_file_cancelled or job.last_duration == 0:
        return "cancelled"
    return "completed" if job.last_duration or job.last_file_cancelled is False else "cancelled"


def _short(path: str) -> str:
    return path.removeprefix("0:").removeprefix("/").removeprefix("gcodes/")


def _target(heater: _Heater) -> float:
    return max(0, {"active": heater.active, "standby": heater.standby}.get(heater.state, 0))


def _at(items: list[Any], index: int) -> Any:
    return items[index] if 0 <= index < len(items) else None
