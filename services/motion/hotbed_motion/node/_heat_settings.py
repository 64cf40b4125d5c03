"""Temperature offsets, and each heater's active and standby temperatures."""

import asyncio
from collections.abc import Awaitable, Callable

from hotbed_motion._abilities import Offsetting
from hotbed_motion.driver import Driver, StateError, Status, UnsupportedError
from hotbed_motion.node.status import Refresh, StatusTracker
from hotbed_proto._adjustments import HeatSettings, SetHeater, SetOffsets
from hotbed_proto._operations import Heat, Operate
from hotbed_proto.contract import Empty
from hotbed_proto.errors import NotFound
from hotbed_proto.status_objects import Heater, Heaters


class HeatAdjustments:
    def __init__(
        self, driver: Driver, status: StatusTracker, operate: Callable[[Operate], Awaitable[Empty]]
    ) -> None:
        self._driver = driver
        self._status = status
        self._operate = operate
        self._turn = asyncio.Lock()
        self._offsets: dict[str, float] = {}
        self._active: dict[str, float] = {}
        self._standby: dict[str, float] = {}
        self._on_standby: set[str] = set()
        self._changing = ""  # the heater whose new target is on its way
        self._fields = self._describe()
        status.add(HeatSettings.NAME, lambda: self._fields)
        status.listeners.add(self._follow)

    async def set_offsets(self, request: SetOffsets) -> Empty:
        if not isinstance(self._driver, Offsetting):
            raise UnsupportedError("Another host reads this printer's files, so it has no offsets")
        for name in request.offsets:
            self._target(name)
        self._offsets = {k: v for k, v in (self._offsets | request.offsets).items() if v}
        self._driver._offset_heat(self._offsets)
        self._show()
        return Empty()

    async def set_heater(self, request: SetHeater) -> Empty:
        name = request.heater
        async with self._turn:
            self._note(name, now := self._target(name))
            active = self._active.get(name, 0.0) if request.active is None else request.active
            standby = self._standby.get(name, 0.0) if request.standby is None else request.standby
            mode = request.mode
            if mode is None and name in self._on_standby:
                mode = "standby"
            elif mode is None and request.active is not None:
                mode = "active"
            if mode:
                target = {"off": 0.0, "standby": standby, "active": active}[mode]
                if target != now or request.mode:
                    await self._heat(name, target)
            self._active[name], self._standby[name] = active, standby
            if mode == "standby":
                self._on_standby.add(name)
            else:
                self._on_standby.discard(name)
            self._show()
        return Empty()

    async def _heat(self, name: str, target: float) -> None:
        self._changing = name
        try:
            await self._operate(Operate(Heat({name: target})))
        finally:
            self._changing = ""

    def _target(self, name: str) -> float:
        if self._driver.state != "ready":
            raise StateError(self._driver.state_message)
        if name not in Heaters(self._status.query({"heaters": None})).available_heaters:
            raise NotFound(f"this printer has no heater {name[:80]!r}")
        return Heater(self._status.query({name: None}), name).target

    def _follow(self, refresh: Refresh) -> None:
        """A file, a macro or another client may set a target too."""
        for name in Heaters(self._status.objects).available_heaters:
            if "target" in refresh.changes.get(name, ()) and name != self._changing:
                self._note(name, refresh.changes[name]["target"])

    def _note(self, name: str, target: float) -> None:
        if name in self._on_standby and abs(target - self._standby[name]) < 1:  # Marlin rounds
            return
        self._on_standby.discard(name)
        if target:
            self._active[name] = target
        self._show()

    def _show(self) -> None:
        if (fields := self._describe()) != self._fields:
            self._fields = fields
            self._status.refresh_soon()

    def _describe(self) -> Status:
        return {
            "offsets": dict(self._offsets),
            "active": dict(self._active),
            "standby": dict(self._standby),
            "on_standby": sorted(self._on_standby),
        }
