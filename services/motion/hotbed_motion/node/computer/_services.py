"""The services that clients may start and stop: the printer's host, and those that are listed."""

import asyncio
import logging
import os
import pwd
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from hotbed_motion.node.settings import NodeSettings
from hotbed_proto._upkeep import ServiceAction, ServiceOrder, ServiceState, SudoInfo, SudoQuery
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Conflict, Forbidden, OutcomeUnknown

HOST = "klipper"  # what clients call the program that drives the printer
RUNNING, STOPPED = ServiceState("active", "running"), ServiceState("inactive", "dead")
UNKNOWN = ServiceState("unknown", "unknown")
LOOK_EVERY_S = 5.0
LOOK_WITHIN_S = 2.0
ACT_WITHIN_S = 100.0  # systemd gives a service 90 s to stop

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PrinterHost:
    """What stands in for Klipper's service."""

    is_printing: Callable[[], bool]
    is_stopped: Callable[[], bool]
    restart: Callable[[], Awaitable[None]]
    stop: Callable[[], Awaitable[None]]


class Services:
    def __init__(
        self,
        settings: NodeSettings,
        host: PrinterHost,
        announce: Callable[[dict[str, ServiceState]], None],
    ) -> None:
        self.listed = tuple(dict.fromkeys(settings.services))
        self._systemctl = settings.systemctl_command
        self._sudo = ("sudo", "-n") if settings.services_use_sudo else ()
        self._host = host
        self._announce = announce
        self._states: dict[str, ServiceState] = {}
        self._looked_at = -LOOK_EVERY_S
        self._looking = asyncio.Lock()

    async def states(self, max_age_s: float = LOOK_EVERY_S) -> dict[str, ServiceState]:
        """Also announces those that have changed."""
        async with self._looking:
            states = dict(self._states)
            if HOST not in self.listed:
                states[HOST] = STOPPED if self._host.is_stopped() else RUNNING
            if self.listed and (
                not self._states or time.monotonic() >= self._looked_at + max_age_s
            ):
                states |= await self._ask_systemd()
                self._looked_at = time.monotonic()
            if changed := {
                name: states[name] for name, was in self._states.items() if states[name] != was
            }:
                self._announce(changed)
            self._states = states
            return states

    async def obey(self, order: ServiceOrder) -> Empty:
        name, action = order.name, order.action
        if name != HOST and name not in self.listed:
            raise Forbidden(
                f"the service {name[:80]!r} may not be controlled: add it to `services` under "
                "[node] in the hotbed.toml of this printer's computer"
            )
        await self.states()
        if action != "start" and _drives_printer(name) and self._host.is_printing():
            raise Conflict(f"a {action} of {name} would end the print: cancel that first")
        log.warning("%s of the service %s", action, name)
        try:
            if name in self.listed:
                command = [*self._sudo, *self._systemctl, "--no-ask-password", action, _unit(name)]
                await _run(command, ACT_WITHIN_S)
            else:
                await self._move_host(action)
        finally:
            await self.states(max_age_s=0)
        return Empty()

    async def sudo_info(self, query: SudoQuery) -> SudoInfo:
        """sudo reports failed attempts, so it is tried only if the operator has asked for it."""
        user, has_access = str(os.geteuid()), False if query.check_access else None
        with suppress(KeyError):
            user = pwd.getpwuid(os.geteuid()).pw_name
        if query.check_access and self._sudo:
            with suppress(CommandFailed, OutcomeUnknown):
                await _run([*self._sudo, "--list"], LOOK_WITHIN_S)
                has_access = True
        return SudoInfo(user, has_access)

    async def _move_host(self, action: ServiceAction) -> None:
        if action == "stop":
            await self._host.stop()
        elif action == "restart" or self._host.is_stopped():
            await self._host.restart()

    async def _ask_systemd(self) -> dict[str, ServiceState]:
        show = [*self._systemctl, "show", "--property=LoadState,ActiveState,SubState"]
        states = dict.fromkeys(self.listed, UNKNOWN)
        try:
            text = await _run([*show, *map(_unit, self.listed)], LOOK_WITHIN_S)
        except (CommandFailed, OutcomeUnknown) as error:
            log.warning("the services' states are not known: %s", error)
            return states
        for name, block in zip(self.listed, text.strip().split("\n\n"), strict=False):
            facts = dict(line.partition("=")[::2] for line in block.splitlines())
            if facts.get("LoadState") == "not-found":
                states[name] = ServiceState("inactive", "not-found")
            elif "ActiveState" in facts and "SubState" in facts:
                states[name] = ServiceState(facts["ActiveState"], facts["SubState"])
        return states


def _drives_printer(name: str) -> bool:
    """klipper, klipper-mcu and klipper_2 do. KlipperScreen does not."""
    rest = name.lower().removeprefix(HOST)
    return rest != name.lower() and not rest[:1].isalpha()


def _unit(name: str) -> str:
    return f"{name}.service"


async def _run(command: Sequence[str], within_s: float) -> str:
    import subprocess

    words = " ".join(command)
    try:
        done = await asyncio.to_thread(
            subprocess.run,
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=within_s,
        )
    except OSError as error:
        raise CommandFailed(f"`{words}` cannot run: {error}") from None
    except subprocess.TimeoutExpired:
        raise OutcomeUnknown(f"`{words}` did not end within {within_s:g} s") from None
    if done.returncode:
        raise CommandFailed(f"`{words}` ended with {done.returncode}: {done.stderr.strip()[-500:]}")
    return done.stdout
