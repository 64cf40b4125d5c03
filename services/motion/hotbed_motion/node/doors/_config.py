"""The config's versions on the bus, in the status, and as a command for the console."""

import re
from pathlib import Path

from msgspec.structs import asdict

from hotbed_motion.driver import Status
from hotbed_motion.node.background import Background
from hotbed_motion.node.config._capture import Folder
from hotbed_motion.node.config._editing import Editing
from hotbed_motion.node.config._pushes import Pushes
from hotbed_motion.node.config._restarts import Restarts
from hotbed_motion.node.config._store import Store
from hotbed_motion.node.config._versions import Versions
from hotbed_motion.node.doors.bus_door import BusDoor
from hotbed_motion.node.doors.endpoints import Endpoints
from hotbed_motion.node.preflight.rehearsals import Rehearsals
from hotbed_motion.node.storage.roots import Roots
from hotbed_proto import _config_editing as editing, config_versions as config
from hotbed_proto.contract import Empty
from hotbed_proto.roots import clean_path

_RESTORE = re.compile(rf"\s*{config.RESTORE_COMMAND}\s*(;.*\s*)?", re.IGNORECASE)


class ConfigDoor:
    def __init__(
        self, endpoints: Endpoints, roots: Roots, folder: Path, background: Background
    ) -> None:
        driver, prints, console = endpoints.driver, endpoints.prints, endpoints.console
        status, file = endpoints.status, endpoints.config_file
        self._endpoints = endpoints
        self.versions = versions = Versions(
            driver, Folder(roots._config, file), Store(folder), console, background
        )
        self._pushes = Pushes(versions, prints.files, Rehearsals(status, file, background))
        self._restarts = Restarts(
            driver, prints, versions, self._pushes, folder / "push-v1.json", console, background
        )
        self._editing = Editing(versions, roots, file.name)
        self._fields: Status = asdict(config.ConfigState())
        status.add(config.CONFIG_VERSIONS, lambda: self._fields)
        versions.changes.add(lambda _: self._show())
        versions.written.add(lambda paths: background.spawn(roots._notice(paths)))
        roots._keeping = versions.changing
        prints.admission.is_restart_pending = lambda: self._restarts.is_pending
        endpoints._own_commands.append(self._take_offer)

    async def serve(self, door: BusDoor) -> None:
        await self._restarts.load()
        await door.serve(config.LIST_VERSIONS, self._list)
        await door.serve(config.READ_VERSION, self.versions.read)
        await door.serve(config.COMPARE_VERSIONS, self.versions.compare)
        await door.serve(config.RESTORE_VERSION, self._restore)
        await door.serve(config.RESTART_AFTER_PRINT, self._restart)
        await door.serve(config.CANCEL_PENDING, self._cancel)
        await door.serve(config.TRY_FILE, self._try)
        await door.serve(config.PUSH_FILE, self._push)
        await door.serve(editing.LIST_CONFIG_FILES, self._editing.files)
        await door.serve(editing.READ_CONFIG_TEXT, self._editing.read)
        await door.serve(editing.CHECK_DRAFT, self._editing.check)
        await door.serve(editing.WRITE_CONFIG_TEXT, self._editing.write)

    def follow_driver(self) -> None:
        self._restarts.follow_driver()
        self.versions.follow_driver()
        self._show()

    def _state(self) -> config.ConfigState:
        return self._restarts.describe(self.versions.state())

    def _show(self) -> None:
        self._fields = asdict(self._state())
        self._endpoints.status.refresh_soon()

    async def _list(self, _request: Empty) -> config.ConfigHistory:
        versions = await self.versions.listing()
        return config.ConfigHistory(self._state(), versions)

    async def _restore(self, request: config.Restore) -> config.Restored:
        self._endpoints._controls.require("config")
        number, notes = await self.versions.restore(request.version)
        restored = config.Restored(number, self._state().current or number, "no", notes)
        if request.restart:
            with self._endpoints._typed_errors():
                is_done = await self._restarts.restart(self._endpoints.driver.state == "shutdown")
            restored.restart = "now" if is_done else "after_print"
        return restored

    async def _take_offer(self, script: str) -> bool:
        """An operator may send G-code but not write the config, so only the offer can be taken."""
        if not (_RESTORE.fullmatch(script) and (offer := self._state().offer)):
            return False
        restored = await self._restore(config.Restore(offer))
        for line in (f"The config is back at version {offer}", *restored.notes):
            self._endpoints.console.respond(f"// {line}")
        return True

    async def _restart(self, request: config.RestartLater) -> Empty:
        self._endpoints._controls.require("restart")
        with self._endpoints._typed_errors():
            await self._restarts.restart(request.firmware)
        return Empty()

    async def _cancel(self, _request: Empty) -> Empty:
        await self._restarts.cancel()
        return Empty()

    async def _push(self, request: config.PushFile) -> config.Pushed:
        self._endpoints._controls.require("config")
        return await self._restarts.push(request)

    async def _try(self, request: config.TryFile) -> config.Trial:
        self._endpoints._controls.require("config")
        self._restarts.require_room(clean_path(request.path))
        return await self._pushes.trial(request)
