"""The power switches near a printer: when they may be switched, and when that is automatic."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import msgspec

from hotbed_motion.driver import CommandError, Driver
from hotbed_motion.node.background import Background
from hotbed_motion.node.doors.bus_door import BusDoor
from hotbed_motion.node.power._since_boot import SinceBoot
from hotbed_motion.node.settings import (
    AnySwitchSettings,
    GcodeSwitchSettings,
    HttpSwitchSettings,
    _AnyMainsSettings,
    _DirectSettings,
    _GpioSettings,
    _MqttSettings,
    _ShellySettings,
    _TasmotaSettings,
)
from hotbed_motion.node.status import Refresh
from hotbed_proto import computer
from hotbed_proto.computer import PowerAction, PowerDevice, PowerState
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Conflict, HotbedError, NotFound
from hotbed_proto.kit.bus import Bus

_RETRY_S = 5.0  # a plug may join the network later than this computer

log = logging.getLogger(__name__)


class _Switch(ABC):
    def __init__(
        self,
        name: str,
        settings: AnySwitchSettings,
        driver: Driver,
        announce: Callable[[PowerDevice], None],
    ) -> None:
        self.name = name
        self.settings = settings
        self.state: PowerState = "init"
        self.turn = asyncio.Lock()
        self._driver = driver
        self._announce = announce

    def describe(self) -> PowerDevice:
        kind = str(self.settings.__struct_config__.tag)
        return PowerDevice(self.name, self.state, self.settings.locked_while_printing, kind)

    def note(self, state: PowerState) -> None:
        if state != self.state:
            self.state = state
            self._announce(self.describe())

    async def work(self, command: str) -> None:
        """Send `on`, `off` or `status`, and record the resulting state."""
        try:
            self.note("on" if await self._send(command) else "off")
        except (CommandFailed, CommandError) as error:
            self.note("error")
            raise CommandFailed(f"the power device {self.name} failed: {error}") from None

    @abstractmethod
    async def _send(self, command: str) -> bool:
        """Whether the switch is on afterwards."""


class _Contact(Protocol):
    def send(self, command: str) -> bool:
        """Send `on`, `off` or `status`, and say whether the switch is then on. It blocks."""


def _contact(name: str, settings: _DirectSettings) -> _Contact:
    # Imported here, so that a node with no such switch loads no HTTP client.
    if isinstance(settings, _GpioSettings):
        from hotbed_motion.node.power._gpio import Relay

        return Relay(settings)
    from hotbed_motion.node.power import _plugs, http_switch

    if isinstance(settings, HttpSwitchSettings):
        return http_switch.HttpSwitch(name, settings)
    if isinstance(settings, _TasmotaSettings):
        return _plugs.Tasmota(settings)
    if isinstance(settings, _ShellySettings):
        return _plugs.Shelly(settings)
    return _plugs.HomeAssistant(settings)


class _MainsSwitch(_Switch):
    settings: _AnyMainsSettings
    release: asyncio.Task[None] | None = None  # ends a relay's pulse


class _DirectSwitch(_MainsSwitch):
    def __init__(self, name: str, settings: _DirectSettings, *others: Any) -> None:
        super().__init__(name, settings, *others)
        self._contact = _contact(name, settings)

    async def _send(self, command: str) -> bool:
        return await asyncio.to_thread(self._contact.send, command)


class _MqttSwitch(_MainsSwitch):
    def __init__(self, name: str, settings: _MqttSettings, bus: Bus, *others: Any) -> None:
        from hotbed_motion.node.power._mqtt_plug import MqttPlug

        super().__init__(name, settings, *others)
        self.plug = MqttPlug(name, settings, bus, self.note)

    async def _send(self, command: str) -> bool:
        return await self.plug.send(command)


class _GcodeSwitch(_Switch):
    settings: GcodeSwitchSettings

    def follow(self) -> None:
        try:
            self.note("on" if self._is_on() else "off")
        except CommandError:
            self.note("error" if self._driver.state == "ready" else "init")

    async def _send(self, command: str) -> bool:
        self._is_on()  # check first, because a missing macro would be skipped silently
        if command != "status":
            kind, name = self.settings.object_name.split()
            target = f"SET_PIN PIN={name}" if kind == "output_pin" else name
            await self._driver.run_script(f"{target} VALUE={int(command == 'on')}")
        return self._is_on()

    def _is_on(self) -> bool:
        if self._driver.state != "ready":
            raise CommandError("the printer is not ready")
        fields = self._driver.status(self.settings.object_name) or {}
        if "value" not in fields:
            raise CommandError(f"there is no [{self.settings.object_name}] with a value")
        return bool(fields["value"])


class Power:
    def __init__(
        self,
        settings: Mapping[str, AnySwitchSettings],
        driver: Driver,
        door: BusDoor,
        is_printing: Callable[[], bool],
        background: Background,
        _states_file: Path | None = None,
    ) -> None:
        self._since_boot = SinceBoot(_states_file) if _states_file else None
        self._saving = asyncio.Lock()
        self._driver = driver
        self._door = door
        self._is_printing = is_printing
        self._background = background
        self._switches: dict[str, _Switch] = {}
        for name, options in settings.items():
            if isinstance(options, GcodeSwitchSettings):
                self._switches[name] = _GcodeSwitch(name, options, driver, self._announce)
            elif isinstance(options, _MqttSettings):
                self._switches[name] = _MqttSwitch(name, options, door._bus, driver, self._announce)
            else:
                self._switches[name] = _DirectSwitch(name, options, driver, self._announce)
        self._shutdown_timers: list[asyncio.Task[None]] = []

    async def serve(self) -> None:
        await self._door.serve(computer.POWER_DEVICES, self._list)
        await self._door.serve(computer.POWER_STATE, self._get)
        await self._door.serve(computer.SET_POWER, self._set)
        for switch in self._switches.values():
            if isinstance(switch, _MqttSwitch):
                self._background.spawn(switch.plug.follow())
            if isinstance(switch, _MainsSwitch):
                self._background.spawn(self._poll(switch))

    def follow(self, refresh: Refresh) -> None:
        while refresh.state and self._shutdown_timers:
            self._shutdown_timers.pop().cancel()
        for switch in self._switches.values():
            if isinstance(switch, _GcodeSwitch):
                switch.follow()
            elif isinstance(switch, _MainsSwitch):
                options = switch.settings
                if refresh.state == "shutdown" and options.off_when_shutdown:
                    cut = self._cut(switch, options.off_when_shutdown_delay)
                    self._shutdown_timers.append(self._background.spawn(cut))

    def switch_on_for_print(self) -> bool:
        """Switch the printer on.

        Returns whether any switch was off, so that the caller should wait.
        """
        wanted = [each for each in self._switches.values() if each.settings.on_when_job_queued]
        for switch in wanted:
            self._background.spawn(self._try(switch, "on"))
        return any(switch.state != "on" for switch in wanted)

    def set_from_macro(self, params: dict[str, Any]) -> None:
        """Moonraker's remote method `set_device_power`."""
        state = params.get("state")
        action = {True: "on", False: "off"}[state] if isinstance(state, bool) else state
        wanted = {"device": params.get("device"), "action": str(action).lower()}
        try:
            request = msgspec.convert(wanted, computer.SetPower)
            switch = self._find(request.device)
        except (msgspec.ValidationError, NotFound) as error:
            log.warning("set_device_power: %s", error)
            return
        force = bool(params.get("force"))
        self._background.spawn(self._try(switch, request.action, force=force))

    def _announce(self, device: PowerDevice) -> None:
        self._door.publish(computer.POWER_CHANGED, device)

    def _find(self, name: str) -> _Switch:
        if name not in self._switches:
            raise NotFound(f"there is no power device {name[:80]!r}")
        return self._switches[name]

    async def _list(self, _request: Empty) -> computer.PowerDevices:
        return computer.PowerDevices([switch.describe() for switch in self._switches.values()])

    async def _get(self, request: computer.PowerQuery) -> PowerDevice:
        switch = self._find(request.device)
        if isinstance(switch, _MainsSwitch):
            await self._ask(switch)
        return switch.describe()

    async def _set(self, request: computer.SetPower) -> PowerDevice:
        switch = self._find(request.device)
        await self._switch(switch, request.action)
        return switch.describe()

    async def _ask(self, switch: _Switch) -> None:
        async with switch.turn:
            try:
                await switch.work("status")
            except CommandFailed as error:  # the state says so
                log.warning("%s", error)

    async def _poll(self, switch: _MainsSwitch) -> None:
        options = switch.settings
        if isinstance(options, _GpioSettings):
            await self._take_pin(switch, options)
            return
        await self._ask(switch)
        while switch.state == "error":
            await asyncio.sleep(_RETRY_S)
            with suppress(CommandFailed):  # the first failure is in the log
                async with switch.turn:
                    await switch.work("status")
        if options.initial_state and await self._last_set(switch) is None:
            if self._is_printing():
                await self._remember(switch)
            else:
                await self._try(switch, options.initial_state)
        while not isinstance(options, _MqttSettings) and options.poll_interval:
            await asyncio.sleep(options.poll_interval)
            await self._ask(switch)

    async def _take_pin(self, switch: _MainsSwitch, options: _GpioSettings) -> None:
        """A pin forgets its level with the process, so it is set again as it was."""
        async with switch.turn:
            was_on = await self._last_set(switch)
            is_on = options.initial_state == "on" if was_on is None else was_on
            try:
                await switch.work("on" if is_on else "off")
            except CommandFailed as error:
                log.warning("%s", error)
                return
            await self._switched(switch, powered_up=False)

    async def _last_set(self, switch: _MainsSwitch) -> bool | None:
        if self._since_boot is None:
            return None
        return (await asyncio.to_thread(self._since_boot.read)).get(switch.name)

    async def _remember(self, switch: _MainsSwitch) -> None:
        options = switch.settings
        if self._since_boot and (options.initial_state or isinstance(options, _GpioSettings)):
            async with self._saving:
                await asyncio.to_thread(self._since_boot.note, switch.name, switch.state == "on")

    async def _try(
        self, switch: _Switch, action: PowerAction, after_s: float = 0.0, force: bool = False
    ) -> None:
        await asyncio.sleep(after_s)
        try:
            await self._switch(switch, action, force)
        except HotbedError as error:
            log.warning("%s", error)

    async def _cut(self, switch: _Switch, after_s: float) -> None:
        """A heater may be running away, so one lost request must not leave the power on."""
        await self._try(switch, "off", after_s, force=True)
        while switch.state != "off":
            await asyncio.sleep(_RETRY_S)
            with suppress(HotbedError):  # the first failure is in the log
                await self._switch(switch, "off", force=True)

    async def _switch(self, switch: _Switch, action: PowerAction, force: bool = False) -> None:
        async with switch.turn:
            if action == "toggle":
                await switch.work("status")
                action = "off" if switch.state == "on" else "on"
            if switch.settings.locked_while_printing and self._is_printing() and not force:
                if action == switch.state:
                    return
                raise Conflict(f"the power device {switch.name} is locked during a print")
            was_on = switch.state == "on"
            await switch.work(action)
            if isinstance(switch, _MainsSwitch):
                await self._switched(switch, powered_up=switch.state == "on" and not was_on)

    async def _switched(self, switch: _MainsSwitch, powered_up: bool) -> None:
        options = switch.settings
        if switch.release and switch.release is not asyncio.current_task():
            switch.release.cancel()
        if isinstance(options, _GpioSettings) and options.timer and switch.state == "on":
            ending = self._try(switch, "off", options.timer, force=True)
            switch.release = self._background.spawn(ending)
        if powered_up and options.restart_klipper_when_powered:
            self._background.spawn(self._restart_firmware(options.restart_delay))
        await self._remember(switch)

    async def _restart_firmware(self, after_s: float) -> None:
        await asyncio.sleep(after_s)
        if self._driver.state != "ready":
            with suppress(CommandError):  # the printer's state tells why
                await self._driver.restart(firmware=True)
