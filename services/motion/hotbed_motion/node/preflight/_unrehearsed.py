"""Preflight for a printer that can't be rehearsed. The farm compares the file's metadata."""

import asyncio
import time

from hotbed_motion._abilities import Hardware
from hotbed_proto.errors import HotbedError, NotFound
from hotbed_proto.files import FileRef
from hotbed_proto.kit.bus import Bus
from hotbed_proto.preflight import _SUITABILITY, Preflight, _AskSuitability

ASK_AGAIN_S = 0.2


async def check(bus: Bus, file: FileRef, hardware: Hardware, wait_s: float) -> Preflight:
    materials = list(dict.fromkeys(filter(None, hardware.materials)))
    question = _AskSuitability(
        file.sha256,
        file.plate,
        hardware.model,
        hardware.volume,
        hardware.nozzle,
        materials,
        hardware.driver,
    )
    deadline = time.monotonic() + wait_s
    while True:
        try:
            return await bus.call(_SUITABILITY, question)
        except HotbedError as error:
            # NotFound means that a new file has yet to be scanned.
            if not isinstance(error, NotFound) or time.monotonic() > deadline:
                why = f"the file's metadata is not known ({error})"
                return Preflight(False, [], None, False, False, why, rehearsed=False)
        await asyncio.sleep(ASK_AGAIN_S)
