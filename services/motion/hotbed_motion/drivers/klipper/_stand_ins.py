"""The parts that `hotbed plan` and a rehearsal use in place of those that need hardware.

An offline printer has boards that never answer (board/offline.py) and a clock that nothing can wait
on (clock.py), and runs nothing in the background. A command that needs an answer or a wait simply
ends there. That is right for most devices, so they need not know. The parts here must go on,
because the rest of the print depends on them.
"""

from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any

from hotbed_kernel.planning.planner import Planner
from hotbed_kernel.planning.settings import Kinematics, Limits, Position
from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.core.gcode.source import Source
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.extrusion.extruder import Extruder
from hotbed_motion.machine.heat.heater import Heater
from hotbed_motion.machine.heat.pid_calibrate import PidCalibrate
from hotbed_motion.machine.heat.relay import Relay
from hotbed_motion.machine.kinematics.base import HomingPlan
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.motors.queue import MAX_OFFLINE_BATCH_S, MIN_OFFLINE_BATCH_S, StepQueue
from hotbed_motion.machine.motors.rail import Switch
from hotbed_motion.machine.motors.seek import Contact
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.printing.config_file import ConfigFile
from hotbed_motion.machine.printing.disk import Disk
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard
from hotbed_motion.machine.sensing.recorder import Recorder


class _Queue(StepQueue):
    """There is no "now", so steps are written as soon as they are known."""

    after_planning: Callable[[Planner], None] | None = None  # before any steps are made of it

    @staticmethod
    def _new_planner(limits: Limits, reach: Kinematics, history_s: float) -> Planner:
        return Planner(limits, reach, history_s=0.0)

    async def _read_position(self, motor: Motor) -> None:
        pass

    def _full_at(self) -> float:
        return self._sent_until + MAX_OFFLINE_BATCH_S

    def _follow_up(self) -> None:
        if self.after_planning:
            self.after_planning(self.planner)
        if (ready := self.planner.ready_time) >= self._sent_until + MIN_OFFLINE_BATCH_S:
            self.send_until(ready)
            self._sent_until = max(self._sent_until, self.planner.ready_time)

    async def _wait_out_most_of(self, seconds: float) -> float:
        return seconds

    async def _sleep_until(self, time: float) -> None:
        pass


class _TimingQueue(_Queue):
    """Works out how long the moves take, and makes no steps."""

    @staticmethod
    def _new_planner(limits: Limits, reach: Kinematics, history_s: float) -> Planner:
        return Planner(limits, reach, history_s=0.0, timing_only=True)

    def at_end_of_moves(self, action: Callable[[float], None]) -> None:
        """Outputs take no time, so they are left out."""


class _Homing(Homing):
    """There are no switches. The toolhead is where the planner thinks, over a flat bed."""

    async def _find_home(self, plan: HomingPlan) -> None:
        self._toolhead.set_position(homed=plan.axes)
        await self._toolhead.move(plan.rails[0].options.homing_speed, *self._at(plan.home)[:3])
        self._toolhead.queue.flush()

    async def _is_triggered(self, switch: Switch) -> bool:
        return False

    async def _lower_probe(
        self, switch: Switch, speed: float, must_move: bool, expected_z: float, floor: float = 0.0
    ) -> float:
        await self._toolhead.move(speed, z=expected_z)
        return expected_z

    async def seek(
        self, switches: list[Switch], target: Position, speed: float, triggered: bool = True
    ) -> Contact:
        """The switches trigger at the target, which is reached at once."""
        motors = [motor for switch in switches for motor in switch.motors]
        queue = motors[0].queue
        start = {motor.stepper: motor.position_at(queue.planner.position) for motor in motors}
        with queue.planning():
            queue.planner.set_position(target)
        end = {motor.stepper: motor.position_at(target) for motor in motors}
        return Contact(start, end, end, [])


class _HotExtruder(Extruder):
    @property
    def can_extrude(self) -> bool:
        return True


class _Card(VirtualSdcard):
    async def _wait_for_disk(self, source: Source) -> None:
        """Nothing else runs, so the file is read as it is needed."""

    def _check_endless_loop(self) -> None:
        raise CommandError("An endless loop can't be planned")


class _PidCalibrate(PidCalibrate):
    async def _swing(self, heater: Heater, target: float) -> Relay:
        raise _OfflineError


class _UnsavedConfig(ConfigFile):
    async def _save_and_restart(self) -> None:
        pass


class _UnwrittenDisk(Disk):
    async def store(self, path: Path, data: bytes) -> None:
        pass


class _Recorder(Recorder):
    """Makes the moves, so that they are timed, and records nothing."""

    async def check(self, chips: Sequence[object]) -> None:
        pass

    async def record(
        self,
        chips: Sequence[object],
        moves: Callable[[], Awaitable[None]] | None = None,
        seconds: float = 0.0,
    ) -> list[Any]:
        if moves:
            await moves()
            self.machine.head().queue.flush()
        return []


def stand_ins(timing_only: bool) -> dict[type, type]:
    return {
        StepQueue: _TimingQueue if timing_only else _Queue,
        Homing: _Homing,
        Extruder: _HotExtruder,
        VirtualSdcard: _Card,
        PidCalibrate: _PidCalibrate,
        ConfigFile: _UnsavedConfig,
        Disk: _UnwrittenDisk,
        Recorder: _Recorder,
    }
