"""Passes on the remote methods that the farm runs. A macro never waits for them."""

import asyncio
import secrets
import time
from collections.abc import Callable
from typing import Any, Literal

import msgspec

from hotbed_proto._links import MACRO_CALL, MacroCall
from hotbed_proto.errors import HotbedError, Unavailable
from hotbed_proto.kit.bus import Bus

Name = Literal["notify", "publish_mqtt_topic"]

# For how long a call waits for the farm. A message may switch something, so it must not come late.
PATIENCE_S: dict[Name, float] = {"notify": 3600.0, "publish_mqtt_topic": 10.0}
MAX_WAITING = 100
RETRY_S = 1.0


class FarmMethod:
    def __init__(self, name: Name, bus: Bus, respond: Callable[[str], None]) -> None:
        self.name = name
        self._bus = bus
        self._respond = respond
        self._waiting = asyncio.Queue[tuple[MacroCall, float]](MAX_WAITING)

    def call(self, params: dict[str, Any]) -> None:
        try:
            # This copies the values too, which the macro may still change.
            params = msgspec.json.decode(msgspec.json.encode(params, enc_hook=_plain))
            call = MacroCall(secrets.token_hex(8), self.name, params)
            self._waiting.put_nowait((call, time.monotonic() + PATIENCE_S[self.name]))
        except (TypeError, ValueError, OverflowError, RecursionError):
            self._complain("JSON cannot hold its arguments")
        except asyncio.QueueFull:
            self._complain(f"{MAX_WAITING} calls are already waiting")

    async def deliver_forever(self) -> None:
        while True:
            try:
                await self._deliver(*await self._waiting.get())
            except HotbedError as error:
                self._complain(error.message)

    async def _deliver(self, call: MacroCall, deadline: float) -> None:
        failure = Unavailable("the calls before it took too long")
        while time.monotonic() < deadline:
            try:
                await self._bus.call(MACRO_CALL, call)
                return
            except Unavailable as error:
                failure = error
            await asyncio.sleep(RETRY_S)
        raise failure

    def _complain(self, why: str) -> None:
        self._respond(f"// {self.name} failed: {why}")


def _plain(value: object) -> str:
    """Jinja's filters give subclasses of str."""
    if isinstance(value, str):
        return "".join(value)
    raise TypeError(type(value).__name__)
