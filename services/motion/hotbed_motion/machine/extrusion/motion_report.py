"""Where the toolhead is at this moment, and streams of its planned motion and steps."""

from collections.abc import Callable

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Coord, Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status, Unsubscribe
from hotbed_motion.machine.extrusion.tools import Tools
from hotbed_motion.machine.motors.motor import Motor, Motors
from hotbed_motion.machine.movement.toolhead import Toolhead

BATCH_S = 0.5
Send = Callable[[Status], None]


class MotionReport(Device):
    SECTION = "motion_report"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        self._queue = self._toolhead.queue
        self._motors = machine.part(Motors).by_name
        self._extruders = machine.part(Tools).extruders
        machine.streams["motion_report/dump_stepper"] = self._dump_stepper
        machine.streams["motion_report/dump_trapq"] = self._dump_phases

    def wire(self) -> None:
        manual = [name for name in self._motors if name.startswith("manual_stepper ")]
        queues = sorted([*self._extruders, *manual, "toolhead"])
        self._names = {"steppers": sorted(self._motors), "trapq": queues}

    def status(self) -> Status:
        planner, now = self._queue.planner, self._queue.now()
        position, velocity, extruder_velocity = planner.motion_at(now)
        extra = (axis.trajectory.motion_at(now)[0][0] for axis in planner._extra_axes.values())
        return {
            "live_position": Coord((*position, *extra)),
            "live_velocity": velocity,
            "live_extruder_velocity": extruder_velocity,
            **self._names,
        }

    def _name(self, params: Status, kind: str) -> str:
        if (name := params.get("name")) not in self._names[kind]:
            raise CommandError(f"name must be one of: {', '.join(self._names[kind])}")
        return str(name)

    async def _dump_stepper(self, params: Status, send: Send) -> tuple[Status, Unsubscribe]:
        motor = self._motors[self._name(params, "steppers")]
        end = self._stream(lambda start, end: _runs(motor, start, end), send)
        return {"header": ["interval", "count", "add"]}, end

    async def _dump_phases(self, params: Status, send: Send) -> tuple[Status, Unsubscribe]:
        name = self._name(params, "trapq")
        header = [
            "time",
            "duration",
            "start_velocity",
            "acceleration",
            "start_position",
            "direction",
        ]
        return {"header": header}, self._stream(lambda *span: self._phases(name, *span), send)

    def _stream(self, batch: Callable[[float, float], Status | None], send: Send) -> Unsubscribe:
        """Stream only past motion, since a homing move discards what was only planned."""
        start = self._queue.now()

        def send_batch() -> None:
            nonlocal start
            start, message = (end := self._queue.now()), batch(start, end)
            if message:
                send(message)

        return self.machine.every(BATCH_S, send_batch)

    def _phases(self, name: str, start: float, end: float) -> Status | None:
        rows = []
        is_active = self._toolhead.tool is not None and self._toolhead.tool.name == name
        queue = self._queue if name in (*self._extruders, "toolhead") else self._motors[name].queue
        letter = self._toolhead._axis_letters.get(name)
        path = queue.planner._extra_axes[letter].trajectory if letter else queue.planner
        for time, duration, velocity, accel, at, heading in path.phases(start, end):
            if name not in self._extruders and any(heading[:3]):
                rows.append([time, duration, velocity, accel, at[:3], heading[:3]])
            elif is_active and (share := heading[3]):
                rows.append(
                    [time, duration, velocity * share, accel * share, (at[3], 0, 0), (1, 0, 0)]
                )
        return {"data": rows} if rows else None


def _runs(motor: Motor, start: float, end: float) -> Status | None:
    mapping, stepper = motor.output.board.mapping, motor.stepper
    runs = stepper.runs(mapping.clock_at(start), mapping.clock_at(end))
    if not runs:
        return None
    first, last = runs[0], runs[-1]
    first_time, last_time = mapping.time_at(first.first_clock), mapping.time_at(last.last_clock)
    return {
        "data": [[run.interval, run.steps, run.add] for run in runs],
        "first_clock": first.first_clock,
        "last_clock": last.last_clock,
        "first_time": first_time,
        "last_time": last_time,
        "first_position": first.position,
        # Klipper itself, and so its tools, use these names.
        "first_step_time": first_time,
        "last_step_time": last_time,
        "start_mcu_position": first.position,
        "start_position": stepper.position_of(first.position),
        "step_distance": stepper.step_distance,
    }
