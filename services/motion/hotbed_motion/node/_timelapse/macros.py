"""Answers the macros' remote methods, and keeps their settings and the hyperlapse up to date."""

import asyncio
from collections.abc import Callable
from typing import Any

from hotbed_motion.driver import CommandError, Driver, PrintEnd, Status
from hotbed_motion.node._timelapse.holds import Hold
from hotbed_motion.node._timelapse.pauses import LostPauses
from hotbed_motion.node._timelapse.steps import Steps
from hotbed_motion.node.background import Background
from hotbed_motion.node.doors.remote_methods import RemoteMethods
from hotbed_motion.node.printing._life import PrintLife
from hotbed_proto._timelapse import FRAME_MACRO, MACRO_SETUP, MacroSetup, StepKind
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError
from hotbed_proto.farm import PrintFact
from hotbed_proto.kit.bus import Bus

RETRY_S = 2.0
STUCK_S = 30.0  # a parking this long has failed to resume, and people must hear of the pause
LEAST_PRINTING_S = 2  # between two parkings of a hyperlapse, or the print would never go on


class Timelapse:
    def __init__(
        self,
        bus: Bus,
        driver: Driver,
        prints: PrintLife,
        respond: Callable[[str], None],
        background: Background,
    ) -> None:
        self._bus = bus
        self._driver = driver
        self._prints = prints
        self._respond = respond
        self._background = background
        self._steps = Steps(bus, respond)
        self._parking = Hold("TIMELAPSE_TAKE_FRAME", "takingframe", driver, background)
        self._rendering = Hold("TIMELAPSE_RENDER", "render", driver, background)
        self._parked = Hold("TIMELAPSE_TAKE_FRAME", "is_paused", driver, background, STUCK_S)
        self._lost_pauses = LostPauses(driver, prints, background)
        self._setup = MacroSetup()
        self._is_stale = asyncio.Event()
        self._has_macros = False
        self._cycle_s = 0  # of the hyperlapse that this node has started
        prints.starts.add(self._print_started)
        prints.ends.add(self._print_ended)

    def offer_to_macros(self, methods: RemoteMethods) -> None:
        methods.register("timelapse_newframe", self._new_frame)
        methods.register("timelapse_render", self._render)
        methods.register("timelapse_saveFrames", lambda _params: self._tell("save"))

    def start(self) -> None:
        self._background.spawn(self._steps.deliver_forever())
        self._background.spawn(self._set_up_forever())

    async def refresh(self, _request: Empty) -> Empty:
        self._is_stale.set()
        return Empty()

    def follow(self) -> None:
        """Call it whenever the status has been read."""
        had_macros = self._has_macros
        self._has_macros = self._driver.state == "ready" and bool(self._status(FRAME_MACRO))
        if not self._has_macros:
            return
        if not had_macros:
            self._is_stale.set()
            # Klipper may have kept one going while this node was down.
            hyperlapse = self._status("gcode_macro HYPERLAPSE")
            self._cycle_s = hyperlapse.get("cycle", 0) if hyperlapse.get("run") else 0
        self._parking.follow()
        self._rendering.follow()
        self._parked.follow()
        self._lost_pauses.follow()
        self._steer_hyperlapse()

    def _status(self, name: str) -> Status:
        return self._driver.status(name) or {}

    def _new_frame(self, params: dict[str, Any]) -> None:
        self._parked.forget()  # the last parking may have ended unseen
        park = params.get("macropark")
        if isinstance(park, dict) and park.get("enable"):
            seconds = park.get("time")
            is_valid = isinstance(seconds, int | float) and seconds >= 0
            self._parking.release_after(park["time"] if is_valid else 0.0)
        if self._setup.enabled:
            self._tell("frame", self._setup.stream_delay_compensation)

    def _render(self, params: dict[str, Any]) -> None:
        if params.get("byrendermacro"):
            self._rendering.release_after(0.0)
            self._respond("// Timelapse: the server renders the video, so the printer goes on")
        self._tell("render")

    def _tell(self, kind: StepKind, delay_s: float = 0.0) -> None:
        path = self._status("print_stats").get("filename") or ""
        self._steps.add(kind, self._prints.last_id, path, delay_s)

    def _print_started(self, fact: PrintFact) -> None:
        if self._has_macros:
            self._is_stale.set()  # in case the news of a change was lost
            self._steps.add("start", fact.id, fact.file.path)

    def _print_ended(self, end: PrintEnd) -> None:
        if self._has_macros and end.outcome == "completed":
            self._tell("complete")
        # Also one that the print's own G-code started must not park the head after the print.
        if self._has_macros and self._status("gcode_macro HYPERLAPSE").get("run"):
            self._run_hyperlapse(0)

    def _steer_hyperlapse(self) -> None:
        setup, state = self._setup, self._status("print_stats").get("state")
        # A frame ends with a resume, so none may be taken in a pause that is someone else's.
        is_printing = state == "printing" or (
            state == "paused" and self._status(FRAME_MACRO).get("is_paused")
        )
        cycle_s = 0
        if is_printing and setup.enabled and setup.mode == "hyperlapse":
            least_s = int(setup.park_time) + 1 + LEAST_PRINTING_S if setup.parkhead else 1
            cycle_s = max(setup.hyperlapse_cycle, least_s)
        if cycle_s != self._cycle_s:
            self._run_hyperlapse(cycle_s)

    def _run_hyperlapse(self, cycle_s: int) -> None:
        self._cycle_s = cycle_s
        action = f"START CYCLE={cycle_s}" if cycle_s else "STOP"
        self._background.spawn(self._run(f"HYPERLAPSE ACTION={action}"))

    async def _set_up_forever(self) -> None:
        while True:
            await self._is_stale.wait()
            self._is_stale.clear()
            if not self._has_macros:
                continue
            try:
                self._setup = await self._bus.call(MACRO_SETUP, Empty())
            except HotbedError:
                self._is_stale.set()
                await asyncio.sleep(RETRY_S)
            else:
                await self._run(_setup_command(self._setup))

    async def _run(self, command: str) -> None:
        try:
            await self._driver.run_script(command)
        except CommandError as error:
            if self._driver.state == "ready":
                self._respond(f"// Timelapse: {command.split()[0]} failed: {error}")


def _setup_command(setup: MacroSetup) -> str:
    parameters = {
        "ENABLE": setup.enabled,
        "VERBOSE": setup.gcode_verbose,
        "PARK_ENABLE": setup.parkhead,
        "PARK_POS": setup.parkpos,
        "PARK_TIME": setup.park_time,
        "CUSTOM_POS_X": setup.park_custom_pos_x,
        "CUSTOM_POS_Y": setup.park_custom_pos_y,
        "CUSTOM_POS_DZ": setup.park_custom_pos_dz,
        "TRAVEL_SPEED": setup.park_travel_speed,
        "FW_RETRACT": setup.fw_retract,
        "RETRACT_DISTANCE": setup.park_retract_distance,
        "RETRACT_SPEED": setup.park_retract_speed,
        "EXTRUDE_DISTANCE": setup.park_extrude_distance,
        "EXTRUDE_SPEED": setup.park_extrude_speed,
    }
    return " ".join(["_SET_TIMELAPSE_SETUP", *(f"{k}={v}" for k, v in parameters.items())])
