"""Passes a timelapse's steps to the farm in order, so that a video has all the frames before it."""

import asyncio
import secrets
import time
from collections.abc import Callable

from hotbed_proto._timelapse import TIMELAPSE_STEP, StepKind, TimelapseStep
from hotbed_proto.errors import HotbedError, Unavailable
from hotbed_proto.kit.bus import Bus

FRAME_PATIENCE_S = 20.0  # it outlasts a service's restart; a later picture shows another layer
PATIENCE_S = 24 * 3600.0
MAX_FRAMES_WAITING = 100
MAX_WAITING = 200
RETRY_S = 1.0


class Steps:
    def __init__(self, bus: Bus, respond: Callable[[str], None]) -> None:
        self._bus = bus
        self._respond = respond
        self._waiting = asyncio.Queue[tuple[TimelapseStep, float]]()
        self._last_complaint = ""

    def add(self, kind: StepKind, print_id: str, path: str, delay_s: float = 0.0) -> None:
        step = TimelapseStep(secrets.token_hex(8), kind, print_id, path.rpartition("/")[2][:255])
        if self._waiting.qsize() < (MAX_FRAMES_WAITING if kind == "frame" else MAX_WAITING):
            self._waiting.put_nowait((step, time.monotonic() + delay_s))
        else:
            self._complain(step, "too many are waiting for the server")

    async def deliver_forever(self) -> None:
        while True:
            step, due = await self._waiting.get()
            await asyncio.sleep(due - time.monotonic())
            try:
                await self._deliver(step, due)
                self._last_complaint = ""
            except HotbedError as error:
                self._complain(step, error.message)

    async def _deliver(self, step: TimelapseStep, due: float) -> None:
        deadline = due + (FRAME_PATIENCE_S if step.kind == "frame" else PATIENCE_S)
        failure = Unavailable("the camera or the server is too slow")
        while time.monotonic() < deadline:
            try:
                await self._bus.call(TIMELAPSE_STEP, step)
                return
            except Unavailable as error:
                failure = error
            await asyncio.sleep(RETRY_S)
        raise failure

    def _complain(self, step: TimelapseStep, why: str) -> None:
        """A fault that lasts is told once, and not at every layer."""
        what = "no frame was taken" if step.kind == "frame" else f'the step "{step.kind}" failed'
        if what != self._last_complaint:
            self._last_complaint = what
            self._respond(f"// Timelapse: {what}: {why}")
